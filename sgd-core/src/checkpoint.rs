use crate::problem::{Problem, Scaling};
use crate::settings::Settings;
use crate::stochastic::{Run, Tracking};
use crate::{Penalty, StandardErrors};

/// The whole state of a stochastic fit. With the `serde` feature it can be saved.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Checkpoint {
    pub(crate) method: String,
    pub(crate) rate: String,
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

    /// The number of rows of positive weight taken in so far.
    pub fn rows(&self) -> usize {
        self.rows
    }
}
