//! What is known of a built-in model without its type.

use super::{ResponseKind, Specification};
use crate::Family;
use crate::link::StandardLink;

/// The probability of outlasting a time (the second number) at a linear predictor, or `None` if the family is damaged.
pub type SurvivalFunction = fn(&Family, f64, f64) -> Option<f64>;

/// From a mean, a count and any trials to the probabilities of at most that count and of more.
pub type Tails = fn(&Family, f64, f64, f64) -> [f64; 2];

/// A built-in model as data. Start from [`Entry::new`] or [`Entry::glm`], and state what differs.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    /// The value of `--model`, and the name in a model file.
    pub name: &'static str,
    /// What the left-hand side of its formula means.
    pub response: ResponseKind,
    /// The links that it takes, the default first. Only a GLM has any.
    pub links: &'static [StandardLink],
    /// The names of its linear predictors, if they may have terms of their own. The formula is for the first.
    pub predictors: &'static [&'static str],
    /// Its own options. Models may share one.
    pub parameters: &'static [Parameter],
    /// For a parametric model of times.
    pub survival: Option<SurvivalFunction>,
    /// For counts whose log-likelihood leaves out a constant.
    pub tails: Option<Tails>,
    /// Adds to a model file's record what its name, link, classes and numeric parameter do not say.
    pub record: fn(&Specification, &mut Family),
    /// The lasso's share of a penalty, unless one is given.
    pub default_alpha: f64,
    /// How the uncertainty of a fit carries over to its means.
    pub intervals: Intervals,
    /// Whether a response is its mean plus a normal error. The mean then has either sign.
    pub has_normal_errors: bool,
    /// Whether rows share risk sets. The fit then has a baseline hazard, and cannot be streamed.
    pub has_risk_sets: bool,
}

impl Entry {
    /// The links of a family whose mean is a probability.
    pub const PROBABILITY_LINKS: &[StandardLink] = {
        use StandardLink::{Cloglog, Identity, Log, Logit, Probit, Sqrt};
        &[Logit, Probit, Cloglog, Log, Identity, Sqrt]
    };

    /// The links of a family whose mean is a count or an amount, with this one as the default.
    pub const fn amount_links(default: StandardLink) -> &'static [StandardLink] {
        use StandardLink::{Identity, Inverse, InverseSquare, Log, Sqrt};
        match default {
            Identity => &[Identity, Log, Inverse, InverseSquare, Sqrt],
            Log => &[Log, Identity, Inverse, InverseSquare, Sqrt],
            Inverse => &[Inverse, Identity, Log, InverseSquare, Sqrt],
            InverseSquare => &[InverseSquare, Identity, Log, Inverse, Sqrt],
            _ => panic!("no family of amounts has this link as its default"),
        }
    }

    /// A model of a number, which its one linear predictor predicts.
    pub const fn new(name: &'static str) -> Self {
        Self {
            name,
            response: ResponseKind::Number,
            links: &[],
            predictors: &[],
            parameters: &[],
            survival: None,
            tails: None,
            record: |_, _| {},
            default_alpha: 1.0,
            intervals: Intervals::ByPredictor,
            has_normal_errors: false,
            has_risk_sets: false,
        }
    }

    /// A generalised linear model.
    pub const fn glm(name: &'static str, links: &'static [StandardLink]) -> Self {
        Self { links, ..Self::new(name) }
    }
}

/// The way to the interval of a mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Intervals {
    /// Each mean is a monotone function of one linear predictor, whose interval it maps.
    ByPredictor,
    /// A mean may depend on all predictors and parameters.
    Joint,
    /// The prediction is no smooth function of them.
    None,
}

/// An option that belongs to a model.
#[derive(Clone, Copy, Debug)]
pub struct Parameter {
    /// The flag, without its dashes.
    pub name: &'static str,
    /// One line of help. The default is added to it.
    pub help: &'static str,
    /// The values that it takes.
    pub kind: ParameterKind,
}

/// The values that a [`Parameter`] takes.
#[derive(Clone, Copy, Debug)]
pub enum ParameterKind {
    /// A number, which the model file records as [`Family::parameter`].
    Number(Fallback),
    /// One of these words, the default first.
    Word(&'static [&'static str]),
    /// On or off.
    Switch {
        /// Whether the model is identified only by a penalty when it is on.
        needs_penalty: bool,
    },
}

/// What happens when a numeric [`Parameter`] is not given.
#[derive(Clone, Copy, Debug)]
pub enum Fallback {
    /// It must be given.
    Required,
    /// It has this value.
    Value(f64),
    /// It is a multiple of the model's nuisance parameter, which the fit estimates.
    Estimated {
        /// That multiple.
        multiple: f64,
        /// How help words the default.
        description: &'static str,
    },
}
