//! What a one-pass method needs in order to keep rows: a check of their values, their responses, and the model without its type.

use std::any::Any;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::Result;
use crate::model::{Assessments, Properties, Stepping, Steps};
use crate::pass::{CONTINUE, ModelData, Selection, Task, Window};
use crate::{Dataset, Error, Keeper, Likelihood};

/// The square of a larger value would overflow in a sum.
pub(crate) const MAX_VALUE: f64 = 1e150;

/// Refuses a row whose values the sums cannot take.
pub(crate) fn check_values(window: &Window<'_>, position: usize) -> Result<()> {
    if window.is_within(position, MAX_VALUE) {
        return Ok(());
    }
    window.check_finite(position)?;
    let Some((column, value)) = window.entries(position).find(|(_, value)| value.abs() > MAX_VALUE) else {
        return Ok(());
    };
    let (row, column) = (window.global.get(position), window.shape.name(column));
    Err(Error::invalid_value(row, column, value, "at most 1e150 in size; rescale it"))
}

/// Finds whatever would make one pass refuse a row, before it has changed anything.
pub(crate) fn check_rows(task: &dyn Task) -> Result<()> {
    crate::objective::survey(task)?;
    task.visit(Selection::All, &mut |window| {
        (0..window.len()).try_for_each(|at| check_values(window, at)).and(CONTINUE)
    })
}

/// A list of responses of any one type.
pub(crate) trait Responses: Any + Send + Sync {
    fn len(&self) -> usize;
    fn get(&self, index: usize) -> &dyn Any;
    /// Puts a copy of a response at an index, or at the end if that is the length.
    fn put(&mut self, index: usize, response: &dyn Any);
    fn retain(&mut self, keeps: &[bool]);
    fn duplicate(&self) -> Box<dyn Responses>;
    /// Each as numbers, if they have that form.
    fn pack(&self) -> Option<Vec<Vec<f64>>>;
    fn can_pack(&self) -> bool;
    /// Replaces them by those with these numbers. Returns whether all could be read.
    fn unpack(&mut self, numbers: &[Vec<f64>]) -> bool;
}

impl Clone for Box<dyn Responses> {
    fn clone(&self) -> Self {
        self.duplicate()
    }
}

impl fmt::Debug for dyn Responses {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Responses").field("len", &self.len()).finish()
    }
}

struct Typed<Y> {
    keeper: Keeper<Y>,
    responses: Vec<Y>,
}

impl<Y> Typed<Y> {
    fn copies(&self) -> Vec<Y> {
        self.responses.iter().map(self.keeper.copy).collect()
    }
}

impl<Y: Send + Sync + 'static> Responses for Typed<Y> {
    fn len(&self) -> usize {
        self.responses.len()
    }

    fn get(&self, index: usize) -> &dyn Any {
        &self.responses[index]
    }

    fn put(&mut self, index: usize, response: &dyn Any) {
        let copy = (self.keeper.copy)(response.downcast_ref().expect("a fit has one type of response"));
        match self.responses.get_mut(index) {
            Some(own) => *own = copy,
            None => self.responses.push(copy),
        }
    }

    fn retain(&mut self, keeps: &[bool]) {
        let mut keeps = keeps.iter();
        self.responses.retain(|_| keeps.next() == Some(&true));
    }

    fn duplicate(&self) -> Box<dyn Responses> {
        Box::new(Self { keeper: self.keeper, responses: self.copies() })
    }

    fn pack(&self) -> Option<Vec<Vec<f64>>> {
        self.keeper.numbers.map(|(pack, _)| self.responses.iter().map(pack).collect())
    }

    fn can_pack(&self) -> bool {
        self.keeper.numbers.is_some()
    }

    fn unpack(&mut self, numbers: &[Vec<f64>]) -> bool {
        let responses = numbers.iter().map(|numbers| self.keeper.numbers.and_then(|(_, unpack)| unpack(numbers)));
        responses.collect::<Option<_>>().map(|responses| self.responses = responses).is_some()
    }
}

/// Responses as a fit holds them, or as a file does until a model has read them.
#[derive(Clone, Debug)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(from = "Vec<Vec<f64>>", into = "Vec<Vec<f64>>")
)]
pub(crate) struct Stored {
    list: Option<Box<dyn Responses>>,
    numbers: Vec<Vec<f64>>,
}

// A fit and a checkpoint may cross `catch_unwind`. These responses are copies of their own, which only `&mut` changes.
impl UnwindSafe for Stored {}
impl RefUnwindSafe for Stored {}

impl From<Vec<Vec<f64>>> for Stored {
    fn from(numbers: Vec<Vec<f64>>) -> Self {
        Self { list: None, numbers }
    }
}

impl From<Stored> for Vec<Vec<f64>> {
    fn from(stored: Stored) -> Self {
        stored.list.and_then(|list| list.pack()).unwrap_or(stored.numbers)
    }
}

impl Stored {
    /// No responses yet, if the model can keep any.
    pub(crate) fn new(model: &dyn AnyModel) -> Option<Self> {
        Some(Self { list: Some(model.responses()?), numbers: Vec::new() })
    }

    pub(crate) fn list(&self) -> &dyn Responses {
        self.list.as_deref().expect("a checkpoint is restored before it is used")
    }

    pub(crate) fn list_mut(&mut self) -> &mut dyn Responses {
        self.list.as_deref_mut().expect("a checkpoint is restored before it is used")
    }

    /// Gives each response, which is the index of a class, its new index.
    pub(crate) fn recode(&mut self, classes: &[usize]) -> Result<()> {
        let recoded = |numbers: Vec<f64>| match numbers[..] {
            [class] if class.fract() == 0.0 => classes.get(class as usize).map(|&class| vec![class as f64]),
            _ => None,
        };
        let numbers: Option<Vec<_>> = self.list().pack().and_then(|all| all.into_iter().map(recoded).collect());
        match numbers.is_some_and(|numbers| self.list_mut().unpack(&numbers)) {
            true => Ok(()),
            false => Err(Error::unsupported("the responses so far are not indices of the classes given")),
        }
    }

    /// Has the model read the responses of a checkpoint. Returns their number, if it could read them all.
    pub(crate) fn restore(&mut self, model: &dyn AnyModel) -> Option<usize> {
        let mut list = model.responses()?;
        let numbers: Vec<Vec<f64>> = self.clone().into();
        let is_read = list.unpack(&numbers);
        *self = Self { list: Some(list), numbers: Vec::new() };
        is_read.then_some(numbers.len())
    }
}

/// A model without its type, which makes a task of kept rows.
pub(crate) trait AnyModel: Send + Sync {
    fn properties(&self) -> Properties;

    /// A copy, whose refreshing leaves this one as it is.
    fn fork(&self) -> Box<dyn AnyModel + '_>;

    /// An empty list for its responses, if it can keep them.
    fn responses(&self) -> Option<Box<dyn Responses>>;

    /// [`Likelihood::assess_fits`] and [`Likelihood::step_fits`], for a response of the model's type.
    fn assess_fits(&self, response: &dyn Any, row: &mut Assessments);
    fn step_fits(&self, response: &dyn Any, row: &mut Steps);

    /// Lends `user` the task of these rows and responses. If that refreshes the model, it stays so.
    fn lend(
        &mut self,
        rows: Dataset<'_, f64, ()>,
        responses: &dyn Responses,
        user: &mut dyn FnMut(&dyn Task) -> Result<()>,
    ) -> Result<()>;
}

impl<M: Likelihood> AnyModel for Arc<M> {
    fn properties(&self) -> Properties {
        M::properties(self)
    }

    fn fork(&self) -> Box<dyn AnyModel + '_> {
        Box::new(Arc::clone(self))
    }

    fn responses(&self) -> Option<Box<dyn Responses>> {
        Some(Box::new(Typed { keeper: self.response_keeper()?, responses: Vec::new() }))
    }

    fn assess_fits(&self, response: &dyn Any, row: &mut Assessments) {
        M::assess_fits(self, response.downcast_ref().expect("a fit has one type of response"), row);
    }

    fn step_fits(&self, response: &dyn Any, row: &mut Steps) {
        M::step_fits(self, response.downcast_ref().expect("a fit has one type of response"), row);
    }

    fn lend(
        &mut self,
        rows: Dataset<'_, f64, ()>,
        responses: &dyn Responses,
        user: &mut dyn FnMut(&dyn Task) -> Result<()>,
    ) -> Result<()> {
        let typed: Option<&Typed<M::Observation>> = (responses as &dyn Any).downcast_ref();
        let data = rows
            .with_responses(typed.ok_or_else(|| Error::unsupported("the kept rows are another model's"))?.copies())?;
        let task = ModelData::new(Arc::clone(self), &data);
        let result = user(&task);
        *self = task.model();
        result
    }
}
