//! A model with its options chosen, whether or not it is built in.

use std::sync::Arc;

use sgd_data::{Design, Outcome};
use sgd_models::Family;
use sgd_models::registry::{self, ResponseKind};

use crate::ModelFile;
use crate::cluster::Answering;
use crate::error::Result;
use crate::estimator::{Estimator, Solution, Tuning};
use crate::own::Factory;

/// All that is needed to build a model, and to record it.
pub(crate) struct Specification {
    /// For a model that is not built in, this is only its name and its classes.
    pub(crate) named: registry::Specification,
    /// Such a model's factory and its JSON.
    pub(crate) own: Option<(Arc<dyn Factory>, String)>,
}

impl Specification {
    pub(crate) fn estimator(&self, tuning: Tuning<'_>) -> Result<Box<dyn Estimator>> {
        match &self.own {
            Some((factory, definition)) => factory.estimator(definition, tuning),
            None => Ok(self.named.build(tuning)),
        }
    }

    /// A worker's reply.
    pub(crate) fn answer(&self, answering: Answering<'_>) -> Result<Vec<u8>> {
        match &self.own {
            Some((factory, _)) => factory.answer(answering),
            None => self.named.build(answering),
        }
    }

    pub(crate) fn model_file(&self, design: Design, solution: Solution) -> ModelFile {
        let Solution { report, checkpoint, baseline, definition, path } = solution;
        let mut family: Family =
            self.named.family(report.nuisance().map(|(_, estimate)| estimate)).with_estimates(&report);
        (family.baseline, family.definition) = (baseline, definition);
        let mut file = ModelFile::new(family, design.without_instruments(), report);
        (file.checkpoint, file.path) = (checkpoint, path);
        file
    }
}

/// The models and the readers do not know each other, so each has its own word for a kind of response.
pub(crate) fn outcome_of(kind: ResponseKind) -> Outcome {
    match kind {
        ResponseKind::Number => Outcome::Number,
        ResponseKind::Binary => Outcome::Binary,
        ResponseKind::Class => Outcome::Class,
        ResponseKind::Numbers => Outcome::Numbers,
        ResponseKind::Survival => Outcome::Survival,
        ResponseKind::Ordered => Outcome::Ordered,
        ResponseKind::Duration => Outcome::Duration,
    }
}

pub(crate) fn kind_of(outcome: Outcome) -> Option<ResponseKind> {
    use ResponseKind::{Binary, Class, Duration, Number, Numbers, Ordered, Survival};
    [Number, Binary, Class, Numbers, Survival, Ordered, Duration].into_iter().find(|&kind| outcome_of(kind) == outcome)
}
