//! Models that are not built in: a likelihood as text, and those that an author's program ships.
//!
//! Each goes about as JSON, which is the same in a fit, on a worker and in a model file.

use std::fmt;
use std::sync::{Arc, OnceLock};

use sgd_core::{Likelihood, Portable};
use sgd_data::after::{RowModel, erase};
use sgd_data::likelihood::TextLikelihood;
use sgd_data::{Outcome, Response};
use sgd_models::registry::{Entry, Intervals, Means, Registry};

use crate::cluster::Answering;
use crate::error::{Error, Result, usage};
use crate::estimator::{Estimator, Parts, Respond, Tuning};
use crate::specification::kind_of;

/// A model of your own, for a command or a Python extension that has it beside the built-in ones.
///
/// It is asked for by its name, which is the type's unless `#[model(name = "...")]` gives another. It must implement serde's
/// `Serialize` and `Deserialize`, and so must its response. What they write is all that a fit, a model file or a worker knows of
/// it, so skip no field.
#[derive(Clone)]
pub struct OwnModel {
    name: &'static str,
    predictors: Vec<String>,
    outcome: Outcome,
    /// The outcomes that suit the type in which it takes a response.
    outcomes: &'static [Outcome],
    definition: Result<String>,
    factory: Arc<dyn Factory>,
}

impl OwnModel {
    /// `respond` makes the model's response from the formula's left-hand side, which it takes as an `f64` for a number, a `usize`
    /// for a class, a `Vec<f64>` for `cbind(a, b)`, or a [`Spell`](sgd_data::Spell) for `Surv(time, event)`.
    pub fn new<M, R>(model: M, respond: impl Fn(R) -> M::Observation + Send + Sync + 'static) -> Self
    where
        M: Likelihood<Observation: Portable> + Portable + 'static,
        R: Response,
    {
        let properties = model.properties();
        Self {
            name: properties.name,
            predictors: if properties.is_joint { properties.labels } else { Vec::new() },
            outcome: R::USUAL,
            outcomes: R::OUTCOMES,
            definition: define(&model),
            factory: Arc::new(Own::<M>(Arc::new(move |numbers| respond(R::from_numbers(numbers))))),
        }
    }

    /// Says what the left-hand side means, where its type leaves a choice. With [`Outcome::Binary`] an `f64` may come from two
    /// labels, and the model's mean is taken for the probability of the second.
    #[must_use]
    pub fn outcome(self, outcome: Outcome) -> Self {
        Self { outcome, ..self }
    }

    fn entry(&self) -> Result<Entry> {
        let Self { name, outcome, .. } = *self;
        self.factory.means(&self.definition.clone()?)?;
        let Some(response) = kind_of(outcome).filter(|_| self.outcomes.contains(&outcome)) else {
            return usage(format!(
                "the model {name} takes its response in a type that is not for the outcome {outcome:?}"
            ));
        };
        let predictors = Vec::leak(self.predictors.iter().map(|name| &*name.clone().leak()).collect());
        Ok(Entry { response, predictors, intervals: Intervals::Joint, ..Entry::new(name) })
    }
}

impl fmt::Debug for OwnModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnModel").field("name", &self.name).field("outcome", &self.outcome).finish_non_exhaustive()
    }
}

/// The models of this program. The options' grammar is made by functions without arguments, so it can find them nowhere else.
static SHIPPED: OnceLock<(Registry, Vec<OwnModel>)> = OnceLock::new();

/// Adds models to the built-in ones, for the rest of the process. It must come before any options are made, and only once.
pub fn ship(models: impl IntoIterator<Item = OwnModel>) -> Result<()> {
    let models = Vec::from_iter(models);
    let registry = Registry::with(models.iter().map(OwnModel::entry).collect::<Result<Vec<_>>>()?);
    let bearers = |name| registry.entries().chain([&TEXT]).filter(|entry| entry.name == name).count();
    if let Some(OwnModel { name, .. }) = models.iter().find(|model| bearers(model.name) > 1) {
        return usage(format!("two models are called {name}; give yours another name with #[model(name = \"...\")]"));
    }
    SHIPPED.set((registry, models)).or_else(|_| usage("this program has already been given its models"))
}

/// The models that `--model` can name.
pub(crate) fn registry() -> Registry {
    SHIPPED.get().map(|&(registry, _)| registry).unwrap_or_default()
}

/// The entry of any likelihood as text.
pub(crate) static TEXT: Entry = Entry { intervals: Intervals::Joint, ..Entry::new(TextLikelihood::NAME) };

/// The factory of a model that is not built in.
pub(crate) fn factory(name: &str) -> Option<Arc<dyn Factory>> {
    match name {
        TextLikelihood::NAME => Some(Arc::new(Own::<TextLikelihood>(Arc::new(TextLikelihood::respond)))),
        _ => shipped(name).map(|model| Arc::clone(&model.factory)),
    }
}

/// A shipped model as its author gave it.
pub(crate) fn definition(name: &str) -> Option<String> {
    shipped(name)?.definition.clone().ok()
}

fn shipped(name: &str) -> Option<&'static OwnModel> {
    SHIPPED.get()?.1.iter().find(|model| model.name == name)
}

/// A model as JSON.
pub(crate) fn define<M: Likelihood + Portable>(model: &M) -> Result<String> {
    serde_json::to_string(model)
        .or_else(|error| usage(format!("the model {} cannot be saved: {error}", model.properties().name)))
}

/// What needs the type of a model that is not built in.
pub(crate) trait Factory: Send + Sync {
    fn estimator(&self, definition: &str, tuning: Tuning<'_>) -> Result<Box<dyn Estimator>>;
    fn answer(&self, answering: Answering<'_>) -> Result<Vec<u8>>;
    fn means(&self, definition: &str) -> Result<Means>;
    fn row_model(&self, definition: &str) -> Result<Box<dyn RowModel>>;
}

struct Own<M: Likelihood>(Respond<M::Observation>);

impl<M: Likelihood<Observation: Portable> + Portable + 'static> Factory for Own<M> {
    fn estimator(&self, definition: &str, tuning: Tuning<'_>) -> Result<Box<dyn Estimator>> {
        let parts = Parts { respond: Arc::clone(&self.0), baseline: None, define: Some(define::<M>) };
        Ok(tuning.estimator_of(defined(definition)?, parts))
    }

    fn answer(&self, answering: Answering<'_>) -> Result<Vec<u8>> {
        answering.answer::<M>(&self.0)
    }

    fn means(&self, definition: &str) -> Result<Means> {
        defined::<M>(definition).map(Means::of)
    }

    fn row_model(&self, definition: &str) -> Result<Box<dyn RowModel>> {
        let respond = Arc::clone(&self.0);
        Ok(Box::new(erase(Box::new(defined::<M>(definition)?), move |numbers| respond(numbers))))
    }
}

fn defined<M: Likelihood + Portable>(definition: &str) -> Result<M> {
    let model: M = serde_json::from_str(definition)
        .map_err(|error| Error::Data(format!("the model cannot be read back from its JSON: {error}")))?;
    model.check_parameters()?;
    Ok(model)
}
