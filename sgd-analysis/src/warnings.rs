//! The kinds of warning, and the warning that a fit's ending calls for. A report has its own about its estimates.

use sgd_core::method::{Block, Method};
use sgd_core::{Ending, Optimality, Report, WarningKind};

use crate::error::Error;
use crate::options::SolverOptions;

/// What a warning is about. A program can match this, while the wording may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Concern {
    /// The estimates or their standard errors.
    Fit(WarningKind),
    /// An option has no effect with the chosen method.
    IgnoredOption,
    /// The formula may not mean what was intended.
    DoubtfulFormula,
    /// A reader made a guess about the data, or found something doubtful in it.
    DataNote,
    /// The fit ended short of an optimum.
    NotConverged,
    /// The fit or its input was cut short.
    Interrupted,
    /// A signal could not be caught, so it would have ended the run without saving the fit.
    UncaughtSignal,
    /// An earlier model file was left as it was.
    NotSaved,
    /// The test that the options asked for could not be made.
    NoTest,
    /// A row has no prediction, because its linear predictor is outside the link's domain.
    OutsideDomain,
    /// A row's prediction has no interval.
    NoInterval,
    /// A row is beyond the boundary knots of a spline.
    Extrapolated,
    /// A row has a level that the fit did not see.
    UnseenLevel,
    /// Effects, residuals or a check leave something out, or rest on something that may not be meant.
    Remark,
}

impl Concern {
    /// The name that JSON and Python show.
    pub fn name(self) -> &'static str {
        match self {
            Self::Fit(kind) => kind.name(),
            Self::IgnoredOption => "ignored-option",
            Self::DoubtfulFormula => "doubtful-formula",
            Self::DataNote => "data-note",
            Self::NotConverged => "not-converged",
            Self::Interrupted => "interrupted",
            Self::UncaughtSignal => "uncaught-signal",
            Self::NotSaved => "not-saved",
            Self::NoTest => "no-test",
            Self::OutsideDomain => "outside-domain",
            Self::NoInterval => "no-interval",
            Self::Extrapolated => "extrapolated",
            Self::UnseenLevel => "unseen-level",
            Self::Remark => "remark",
        }
    }

    /// A warning of this kind.
    pub fn says(self, text: impl Into<String>) -> Warning {
        Warning { kind: self, text: text.into() }
    }

    /// The kind of a warning that a fit ended this way, short of an optimum.
    fn of_ending(ending: &Ending) -> Self {
        match ending {
            Ending::Cancelled => Self::Interrupted,
            Ending::Separation { .. } => Self::Fit(WarningKind::Separation),
            Ending::PassesDone => Self::Fit(WarningKind::FarFromOptimum),
            _ => Self::NotConverged,
        }
    }
}

/// Something that the user should be told.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Warning {
    /// What the warning is about.
    pub kind: Concern,
    /// Its wording.
    pub text: String,
}

pub(crate) fn texts(warnings: Vec<Warning>) -> Vec<String> {
    warnings.into_iter().map(|warning| warning.text).collect()
}

/// About an ending short of what was asked for. `detail` says how far short, or where.
pub(crate) fn about_ending(ending: &Ending, detail: &str, solver: Option<&SolverOptions>) -> Option<Warning> {
    let text = match ending {
        Ending::Converged | Ending::PassesDone => return None,
        Ending::Cancelled => Error::Interrupted.to_string(),
        Ending::Separation { .. } => ending.to_string(),
        _ => match solver.and_then(|solver| solver.advice(ending)) {
            Some(advice) => format!("the fit {ending}; {detail}; {advice}"),
            None => format!("the fit {ending}; {detail}"),
        },
    };
    Some(Concern::of_ending(ending).says(text))
}

/// For whoever predicts from a fit that is not at an optimum, and may never have seen its own warnings.
pub(crate) fn about_predicting(report: &Report) -> Option<Warning> {
    let shortfall = match report.ending() {
        Ending::Converged => return None,
        Ending::PassesDone if !is_far_off(report) => return None,
        Ending::PassesDone => format!("it ended {}", report.optimality()),
        Ending::Cancelled => Error::Interrupted.to_string(),
        ending @ Ending::Separation { .. } => ending.to_string(),
        ending => format!("it {ending}"),
    };
    let text = format!("the model did not converge, so its predictions may be far off: {shortfall}");
    Some(Concern::of_ending(report.ending()).says(text))
}

/// Whether the passes that were asked for left a fit further from the optimum than that is likely to be from the truth:
/// a standard error in the block method's worst term, or the root of the rank in all terms jointly.
fn is_far_off(report: &Report) -> bool {
    let (Optimality::Decrement(distance) | Optimality::Estimate(distance)) = report.optimality() else { return false };
    let terms = if report.method_name() == Block.name() { 0 } else { report.rank() };
    distance * distance > 1.0 + terms as f64
}
