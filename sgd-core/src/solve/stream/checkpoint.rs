use crate::model::Properties;
use crate::pass::Scaling;
use crate::solve::problem::Problem;
use crate::solve::settings::Settings;
use crate::solve::stochastic::{Run, Tracking};
use crate::{Error, Penalty, StandardErrors};

/// The version of a checkpoint's serde form.
const VERSION: u32 = 1;

/// The whole state of a stochastic fit. With the `serde` feature it can be saved, in a self-describing format
/// such as JSON that every later release reads.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Checkpoint {
    version: u32,
    model: String,
    nuisance: Option<f64>,
    pub(crate) method: String,
    rate: String,
    pub(crate) penalty: Option<Penalty>,
    /// The kind of standard errors, or why there are none.
    pub(crate) errors: Result<StandardErrors, String>,
    pub(crate) names: Option<Vec<String>>,
    pub(crate) rows: usize,
    pub(crate) scaling: Scaling,
    pub(crate) run: Run,
}

impl Checkpoint {
    /// After a run over all of a problem's rows.
    pub(crate) fn new(
        mut run: Run,
        problem: &Problem<'_>,
        settings: &Settings,
        errors: Result<StandardErrors, String>,
    ) -> Self {
        let shape = problem.task.shape();
        run.rows_before = shape.rows as u64;
        let errors = match errors {
            Ok(kind) if kind != StandardErrors::None && run.tracking == Tracking::Nothing => {
                Err("the fit that was resumed kept no online sums".into())
            }
            errors => errors,
        };
        Self {
            version: VERSION,
            model: problem.properties.name.into(),
            nuisance: problem.properties.nuisance.map(|(_, value)| value),
            method: settings.method.into(),
            rate: settings.rate.name().into(),
            penalty: settings.penalty.clone(),
            errors,
            names: shape.names.map(<[String]>::to_vec),
            rows: problem.survey.rows.min(run.updates() as usize),
            scaling: problem.scaling.clone(),
            run,
        }
    }

    /// Refuses to go on with another model or rate.
    pub(crate) fn require_same(&self, model: &Properties, rate: &str) -> Result<(), Error> {
        let problem = match model.nuisance {
            _ if self.version != VERSION => format!("version is {}, and this release reads {VERSION}", self.version),
            _ if self.model != model.name => format!("model is {:?}, not {:?}", self.model, model.name),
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
}
