//! The typed part of the method: kept responses, and the model that they are lent to.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use crate::error::Result;
use crate::model::Properties;
use crate::pass::{ModelData, Task};
use crate::{Dataset, Error, Keeper, Likelihood};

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

/// A model without its type, which makes a task of kept rows.
pub(crate) trait AnyModel {
    fn properties(&self) -> Properties;

    /// A copy, whose refreshing leaves this one as it is.
    fn fork(&self) -> Box<dyn AnyModel + '_>;

    /// An empty list for its responses, if it can keep them.
    fn responses(&self) -> Option<Box<dyn Responses>>;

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
