//! A task that shows only the first columns of another.
//!
//! The columns of random effects come last. All that prepares a fit, such as the scaling, the search for aliased columns and the
//! start, then works on the columns before them, wherever the rows are: a pass reads as many columns as its scaling has.

use std::sync::Arc;

use super::{
    Answer, Band, Dependence, DrawnFold, Executor, Fetched, Flow, Predict, Remote, Request, Reweight, Selection, Shape,
    Task, View, Window, Work,
};
use crate::model::Properties;
use crate::{Predictor, Result};

pub(crate) struct Leading<'a> {
    whole: Whole<'a>,
    columns: usize,
    /// The most entries that a row has in the other columns.
    hidden_entries: usize,
    predictors: Vec<Predictor>,
}

enum Whole<'a> {
    Borrowed(&'a dyn Task),
    Owned(Box<dyn Task + 'a>),
}

impl<'a> Leading<'a> {
    pub(crate) fn new(whole: &'a dyn Task, columns: usize, hidden_entries: usize) -> Self {
        let shown = |predictor: &Predictor| Predictor {
            columns: predictor.columns.iter().copied().filter(|&column| column < columns).collect(),
            name: predictor.name.clone(),
            has_intercept: predictor.has_intercept,
        };
        let predictors = whole.shape().predictors.iter().map(shown).collect();
        Self { whole: Whole::Borrowed(whole), columns, hidden_entries, predictors }
    }

    fn whole(&self) -> &dyn Task {
        match &self.whole {
            Whole::Borrowed(task) => *task,
            Whole::Owned(task) => &**task,
        }
    }

    fn whole_remote(&self) -> &dyn Remote {
        self.whole().remote().expect("it is remote only if the whole task is")
    }

    fn of_other<'s>(&self, other: Box<dyn Task + 's>) -> Box<dyn Task + 's> {
        let Self { columns, hidden_entries, .. } = *self;
        Box::new(Leading { whole: Whole::Owned(other), columns, hidden_entries, predictors: self.predictors.clone() })
    }
}

impl Executor for Leading<'_> {
    fn run(&self, request: &Request<'_>) -> Result<Answer> {
        self.whole().run(request)
    }
}

impl Task for Leading<'_> {
    fn shape(&self) -> Shape<'_> {
        let whole = self.whole().shape();
        Shape {
            columns: self.columns,
            sparse_length: whole.sparse_length.map(|length| (length - self.hidden_entries as f64).max(1.0)),
            factors: whole.factors_before(self.columns),
            names: whole.names.map(|names| &names[..self.columns]),
            predictors: &self.predictors,
            ..whole
        }
    }

    fn properties(&self) -> Properties {
        self.whole().properties()
    }

    fn visit(&self, selection: Selection<'_>, each: &mut dyn FnMut(&Window<'_>) -> Flow) -> Result<()> {
        self.whole().visit(selection, each)
    }

    fn check_parameters(&self) -> Result<()> {
        self.whole().check_parameters()
    }

    fn dependence(&self) -> Result<Option<Arc<dyn Dependence + '_>>> {
        self.whole().dependence()
    }

    fn refresh_at(&self, view: View<'_>) -> Result<()> {
        self.whole().refresh_at(view)
    }

    fn refresh(&self, predict: Predict<'_>) -> Result<()> {
        self.whole().refresh(predict)
    }

    fn set_nuisance(&self, value: f64) -> bool {
        self.whole().set_nuisance(value)
    }

    fn total_log_likelihood(&self, sum: f64) -> Result<Option<f64>> {
        self.whole().total_log_likelihood(sum)
    }

    fn reweighted<'s>(&'s self, factor: Reweight<'s>) -> Box<dyn Task + 's> {
        self.of_other(self.whole().reweighted(factor))
    }

    fn subset<'s>(&'s self, selection: Selection<'s>) -> Box<dyn Task + 's> {
        self.of_other(self.whole().subset(selection))
    }

    fn remote(&self) -> Option<&dyn Remote> {
        self.whole().remote().and(Some(self))
    }
}

impl Remote for Leading<'_> {
    fn anticipate(&self, request: &Request<'_>) {
        self.whole_remote().anticipate(request);
    }

    fn sample(&self) -> Box<dyn Task + '_> {
        self.of_other(self.whole_remote().sample())
    }

    fn fetch(&self, view: View<'_>, band: &Band, expected: f64, user: Fetched<'_>) -> Result<()> {
        self.whole_remote()
            .fetch(view, band, expected, &mut |task, is_all| user(&*self.of_other(task.subset(Selection::All)), is_all))
    }

    fn together(&self, works: Vec<Work<'_>>) -> Result<()> {
        self.whole_remote().together(works)
    }

    fn fold(&self, fold: DrawnFold) -> Box<dyn Task + '_> {
        self.of_other(self.whole_remote().fold(fold))
    }
}
