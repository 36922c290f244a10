use std::sync::Arc;

use crate::fit::plan::{ErrorKind, Plan};
use crate::model::Properties;
use crate::objective::Objective;
use crate::pass::Scaling;
use crate::solve::block::BlockFit;
use crate::solve::diagonal::DiagonalFit;
use crate::solve::stochastic::{Run, Tracking};
use crate::{Error, Penalty, StandardErrors};

/// The version of a checkpoint's serde form. The first has no `block`, and always a `run`.
const VERSION: u32 = 2;

/// The whole state of a one-pass or stochastic fit. With the `serde` feature it can be saved, in a self-describing format
/// such as JSON that every later release reads.
///
/// That of the block or the diagonal method may hold some of the rows themselves.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Checkpoint {
    version: u32,
    model: String,
    nuisance: Option<f64>,
    pub(super) method: String,
    rate: String,
    pub(super) penalty: Option<Penalty>,
    /// The kind of standard errors, or why there are none.
    pub(super) errors: ErrorKind,
    pub(super) names: Option<Vec<String>>,
    pub(super) rows: usize,
    /// A named method's state, and its coordinates.
    pub(super) scaling: Option<Scaling>,
    pub(super) run: Option<Run>,
    /// The block method's. Beside a run, it measures that.
    #[cfg_attr(feature = "serde", serde(default))]
    pub(super) block: Option<BlockFit>,
    /// Whether that may go over to the diagonal method. A release without that method saved nothing here.
    #[cfg_attr(feature = "serde", serde(default))]
    pub(super) may_give_way: Option<bool>,
    /// The diagonal method's, which is large, and so is copied only when it changes.
    #[cfg_attr(feature = "serde", serde(default))]
    pub(super) diagonal: Option<Arc<DiagonalFit>>,
}

impl Checkpoint {
    /// With no state yet.
    pub(super) fn new(model: &Properties, plan: &Plan, errors: ErrorKind) -> Self {
        Self {
            version: VERSION,
            model: model.name.into(),
            nuisance: model.nuisance.map(|(_, value)| value),
            method: plan.wishes().method.into(),
            rate: plan.settings().rate.name().into(),
            penalty: plan.penalty().cloned(),
            errors,
            names: None,
            rows: 0,
            scaling: None,
            run: None,
            block: None,
            may_give_way: None,
            diagonal: None,
        }
    }

    /// After a run over all of an objective's rows.
    pub(in crate::fit) fn of_run(mut run: Run, objective: &Objective<'_>, plan: &Plan, errors: ErrorKind) -> Self {
        let shape = objective.task().shape();
        run.rows_before = shape.rows as u64;
        let errors = match errors {
            Ok(kind) if kind != StandardErrors::None && run.tracking == Tracking::Nothing => {
                Err("the fit that was resumed kept no online sums".into())
            }
            errors => errors,
        };
        Self {
            names: shape.names.map(<[String]>::to_vec),
            rows: objective.survey().rows.min(run.updates() as usize),
            scaling: Some(objective.scaling().clone()),
            run: Some(run),
            ..Self::new(&objective.current_properties(), plan, errors)
        }
    }

    /// A copy with another state of the block method.
    pub(super) fn with_block(&self, block: Option<BlockFit>) -> Self {
        Self {
            model: self.model.clone(),
            method: self.method.clone(),
            rate: self.rate.clone(),
            penalty: self.penalty.clone(),
            errors: self.errors.clone(),
            names: self.names.clone(),
            scaling: self.scaling.clone(),
            run: self.run.clone(),
            block,
            diagonal: self.diagonal.clone(),
            ..*self
        }
    }

    /// Refuses to go on with another model or rate.
    pub(super) fn require_same(&self, model: &Properties, rate: &str) -> Result<(), Error> {
        let problem = match model.nuisance {
            _ if !(1..=VERSION).contains(&self.version) => {
                format!("version is {}, and this release reads up to {VERSION}", self.version)
            }
            _ if self.model != model.name => format!("model is {:?}, not {:?}", self.model, model.name),
            // The block and the diagonal method have no rate, and go on estimating.
            _ if self.can_grow() => return Ok(()),
            _ if self.rate != rate => format!("rate is {:?}, not {rate:?}", self.rate),
            Some((name, value)) if self.nuisance != Some(value) => {
                format!("{name} is not this model's; resume with the model of the earlier fit, from Fit::model")
            }
            _ => return Ok(()),
        };
        Err(Error::unsupported(format!("the checkpoint's {problem}")))
    }

    /// The number of rows of positive weight taken in so far.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The name of its method.
    pub fn method_name(&self) -> &str {
        &self.method
    }

    /// Whether it is the [`Block`](crate::method::Block) method's.
    pub fn is_block(&self) -> bool {
        self.can_grow() && self.diagonal.is_none()
    }

    /// Whether it can take in new columns and classes, as the block and the [`Diagonal`](crate::method::Diagonal) method can.
    pub fn can_grow(&self) -> bool {
        self.run.is_none()
    }
}
