//! Choices that do not go together. Each has its reason here, and `fit/plan` says when it applies.

use alloc::format;

use crate::Error;

/// What an [`Error::Unsupported`] refuses, when that is a combination of choices. A program can match this, while the
/// wording may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Refusal {
    /// Bounds or a custom penalty do not go with the method, the penalty, or this many coefficients.
    Constraint,
    /// One pass, a stream or a half-life does not go with the method, the model, or this many coefficients.
    OnePass,
    /// The learning rate does not go with the model.
    Rate,
    /// The kind of standard error does not go with the method, the model, the penalty or the data.
    StandardErrors,
    /// Cross-validation's measure does not go with the model.
    Measure,
    /// A choice needs all rows in one process, and the rows are on a cluster.
    Cluster,
    /// Instruments do not go with the model, the method, a penalty or the kind of standard error.
    Instruments,
    /// Smooth terms do not go with the model, the method, a penalty, the kind of standard error or this many coefficients.
    Smooths,
    /// Random effects do not go with the model, the method, a penalty, the kind of standard error or this many coefficients.
    RandomEffects,
}

impl Refusal {
    /// The name that Python shows.
    pub fn name(self) -> &'static str {
        match self {
            Self::Constraint => "constraint",
            Self::OnePass => "one-pass",
            Self::Rate => "rate",
            Self::StandardErrors => "standard-errors",
            Self::Measure => "measure",
            Self::Cluster => "cluster",
            Self::Instruments => "instruments",
            Self::Smooths => "smooths",
            Self::RandomEffects => "random-effects",
        }
    }
}

macro_rules! rules {
    ($($Kind:ident { $($Name:ident = $reason:literal,)* })*) => {
        /// One reason for a refusal. It ends the error's message, which is how an error keeps its kind.
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Rule {
            $($($Name,)*)*
        }

        impl Rule {
            const ALL: &[(Self, Refusal)] = &[$($((Self::$Name, Refusal::$Kind),)*)*];

            pub fn reason(self) -> &'static str {
                match self {
                    $($(Self::$Name => $reason,)*)*
                }
            }
        }
    };
}

rules! {
    Constraint {
        ConstraintsNeedPasses = "bounds and custom penalties need several passes of the default method, SAGA or SVRG",
        GroupsTakeNoBounds = "the group lasso takes no bounds",
        CustomPenaltyTooWide = "there are too many coefficients for a custom penalty; use SAGA",
    }
    OnePass {
        HalfLifeNeedsBlock = "a half-life needs the block method or the diagonal one, which are the defaults for one pass \
            without a rate",
        BlockMakesOnePass = "method makes one pass; for more, use the default method",
        DiagonalTakesNoGroups = "it applies a penalty to one coefficient at a time, and so not the group lasso",
        BlockTooWide = "coefficients are more than its 1024",
        BlockNeedsIndependence = "this model's rows depend on each other",
        BlockHoldsResponses = "it holds some rows, and this model's response is not Clone or has no keeper",
        BlockHasNoPath = "a path makes a pass for each lambda",
        StreamIsReadOnce = "a stream is read once, so it needs the block or a stochastic gradient method, and a model whose \
            rows are independent",
    }
    Rate {
        RateMixesColumns = "this rate mixes the columns, and the model's predictors differ in theirs",
    }
    StandardErrors {
        PenaltyBiases = "a penalty biases the estimates, so the usual intervals and p-values would mislead",
        CovarianceTooLarge = "coefficients are too many; a covariance matrix is made for at most 4096 beside the levels of \
            large factors, and random scaling or the bootstrap serve wider one-pass fits",
        NoClusters = "the data has no clusters",
        IgnoresClusters = "they would ignore the data's clusters",
        OldRowsFade = "old rows count for less without being noisier; use the sandwich",
        HalfLifeHasOnePass = "a half-life goes with the plain sandwich only, and not with clusters or hc3",
        BlockHasNoReplicates = "the block method keeps no replicates; use a named method",
        DiagonalShrinks = "the diagonal method shrinks its estimates and keeps no covariances; for errors, fit without a limit \
            of one pass, or by the block method",
        NeedsSecondPass = "they need a second pass, and a stream is read once; use plug-in, random-scaling or bootstrap",
        LastIterateVaries = "the last iterate varies more than the optimum does; use an averaged method, the bootstrap, or \
            last-iterate errors after one pass",
        NotALikelihood = "this model is a loss, not a likelihood; use the sandwich",
        OnlineNeedsIndependence = "this model's rows depend on each other; use model or sandwich errors, or the default method",
        NoLeverage = "a row has no leverage of its own where rows depend on each other, or the loss has a corner; use hc1",
        OnlineTakesNoFrequencies = "a stochastic step takes in all of a row's cases at once, so its noise is not theirs; use \
            the default method",
        OnlineNeedsOnePass = "they describe one pass of a stochastic gradient method, such as ai-sgd; more passes add no \
            information",
        NeedsAverage = "they need an averaged method, such as ai-sgd",
        NeedsLastIterate = "this method reports an average, not its last iterate",
    }
    Measure {
        MeasureNeedsLikelihood = "needs a model with a log-likelihood",
        MeasureNeedsIndependence = "needs a model whose rows are independent; use the deviance",
        MeasureNeedsClasses = "needs a response that is a class",
        MeasureNeedsTwoClasses = "needs two classes",
    }
    Smooths {
        SmoothsNeedNewton = "smooth terms need the default method, or one pass by the block method",
        SmoothsTakeNoPenalty = "smooth terms do not go with another penalty, a path or instruments",
        SmoothsHaveNoReplicates = "smooth terms do not go with the bootstrap; use a sandwich",
        SmoothsNeedCurvature = "smooth terms need a log-likelihood without a corner, which a quantile and the hinge lack; use ns() or bs()",
        SmoothsNeedOneDispersion = "smooth terms do not go with several responses that each have a dispersion; fit them one at a time",
        SmoothsNeedAMatrix = "smooth terms go with at most 4096 coefficients beside the levels of large factors",
    }
    RandomEffects {
        RandomNeedsNewton = "random effects need the default method and several passes, so they go with no stream and no other method",
        RandomTakesNoPenalty = "random effects do not go with a penalty, a path, bounds or instruments",
        RandomHasModelErrors = "random effects have model-based standard errors alone; to allow for clusters, give them a random effect",
        RandomNeedsLikelihood = "random effects need a log-likelihood without a corner, which a robust loss, a quantile, the hinge and a score alone do not give",
        RandomNeedsDensity = "random effects need a whole log-likelihood with at most one dispersion, which quasi-likelihoods, the Tweedie model and several Gaussian responses do not give",
        RandomNeedsNuisance = "random effects need to set the parameter that the model refreshes; mark its field #[param(estimate)], or give the model with_nuisance",
        RandomNeedsAMatrix = "random effects go with at most 4096 fixed coefficients beside the levels of large factors",
        FrailtyNeedsAMatrix = "a frailty model takes at most 4096 coefficients and effects together; for more, use a Weibull model, or a Poisson model of intervals of time",
        QuadratureNeedsOneEffect = "quadrature needs one random effect, the criterion ml, and no smooth term, large factor or Cox model",
    }
    Instruments {
        InstrumentsNeedLeastSquares = "instruments need least squares: the Gaussian model with the identity link",
        InstrumentsAreExact = "instruments need the default method, with no penalty, bound or number of passes",
        InstrumentsHaveNoReplicates = "instruments do not go with the bootstrap; use a sandwich",
    }
    Cluster {
        NamedMethodOnCluster = "cannot run on a cluster; it takes the rows in order, so use the default",
        OnePassOnCluster = "one pass, with or without a half-life, cannot run on a cluster; it takes the rows in order",
        OnlineErrorsOnCluster = "standard errors cannot run on a cluster; they describe one pass, so use model or sandwich errors",
        GivenFoldsOnCluster = "a list of folds cannot be used on a cluster; label the rows' clusters",
        AucOnCluster = "the measure auc cannot run on a cluster; it ranks all rows, so use the deviance or the error rate",
    }
}

impl Rule {
    /// The refusal, with its reason after some words about the case at hand.
    pub fn after(self, words: impl core::fmt::Display) -> Error {
        Error::Unsupported(format!("{words} {}", self.reason()))
    }
}

impl From<Rule> for Error {
    fn from(rule: Rule) -> Self {
        Self::Unsupported(rule.reason().into())
    }
}

impl Error {
    /// What was refused, if this error is about choices that do not go together.
    pub fn refusal(&self) -> Option<Refusal> {
        let Self::Unsupported(message) = self else { return None };
        Rule::ALL.iter().find(|(rule, _)| message.ends_with(rule.reason())).map(|&(_, kind)| kind)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_rule_is_recognised_as_its_own_kind() {
        for &(rule, kind) in Rule::ALL {
            assert_eq!(rule.after("some words").refusal(), Some(kind), "{rule:?}");
        }
        assert_eq!(Error::unsupported("something else").refusal(), None);
    }
}
