use super::task::Predict;
use super::{Answer, Executor, Flow, Request, Reweight, Selection, Shape, Task, Window};
use crate::error::Result;
use crate::model::Properties;
use crate::{Coupling, Error};

/// What is left of a stream's task once its rows have gone by.
#[derive(Clone)]
pub(crate) struct Consumed<'a> {
    pub(crate) shape: Shape<'a>,
    pub(crate) properties: Properties,
}

impl Executor for Consumed<'_> {
    fn run(&self, request: &Request<'_>) -> Result<Answer> {
        request.run_here(self)
    }
}

impl Task for Consumed<'_> {
    fn shape(&self) -> Shape<'_> {
        self.shape
    }

    fn properties(&self) -> Properties {
        self.properties.clone()
    }

    fn visit(&self, _: Selection<'_>, _: &mut dyn FnMut(&Window<'_>) -> Flow) -> Result<()> {
        Err(Error::unsupported("a stream's rows cannot be read again"))
    }

    fn check_parameters(&self) -> Result<()> {
        Ok(())
    }

    fn coupling(&self) -> Result<Option<Box<dyn Coupling>>> {
        Ok(None)
    }

    fn refresh(&self, _: Predict<'_>) -> Result<()> {
        Ok(())
    }

    fn total_log_likelihood(&self, _: f64) -> Result<Option<f64>> {
        Ok(None)
    }

    fn reweighted<'s>(&'s self, _: Reweight<'s>) -> Box<dyn Task + 's> {
        Box::new(self.clone())
    }

    fn subset<'s>(&'s self, _: Selection<'s>) -> Box<dyn Task + 's> {
        Box::new(self.clone())
    }
}
