//! What may be wrong with a fit that its ending does not show.

/// What a [warning](crate::Report::warnings) is about. A program can match this, while the wording may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum WarningKind {
    /// Some terms are linear combinations of others, and were left out.
    Aliased,
    /// The columns are too many to look for aliased ones.
    AliasesUnknown,
    /// Some estimates are on their bounds.
    OnBound,
    /// Some columns did not vary in the rows that set a stream's scaling.
    GuessedScale,
    /// One pass was by AI-SGD, or went over to the diagonal method on the way, because the block method could not be used.
    MethodFallback,
    /// The model's formulas disagree with each other, or its log-likelihood does not behave like one.
    DoubtfulModel,
    /// The model gave a [`Caveat`](crate::Caveat) about its own fit.
    Caveat,
    /// The optimum is on the edge of the link's domain.
    DomainBoundary,
    /// No optimum exists, so some estimates are only where the climb was stopped.
    Separation,
    /// The estimate is further from the optimum than its standard errors allow for, or may be.
    FarFromOptimum,
    /// The fit has no standard errors.
    NoStandardErrors,
    /// Some terms have no standard error, because theirs would be false.
    ErrorsWithheld,
    /// The clusters are so few that the standard errors are likely too small.
    FewClusters,
    /// So many responses are tied that a quantile's standard errors may be far off.
    TiedResponse,
    /// One pass predicted the later rows no better than a constant did.
    NoGain,
    /// The level of the response changed along one pass, as it does in sorted rows.
    Drift,
    /// A multi-way covariance was not positive semi-definite, and was made so.
    CovarianceMended,
    /// The instruments say so little of the endogenous columns that the estimates are biased and their errors too small.
    WeakInstruments,
    /// A factor has so few rows a level that a nonlinear model's slopes are biased.
    IncidentalParameters,
    /// The levels of some factors explain a column, so it has no effect of its own.
    ExplainedByLevels,
    /// A smooth term uses nearly all the freedom that its basis has, so the basis may be too small.
    SmallBasis,
    /// A random effect's variance is 0 or a correlation is 1 or -1, which is an estimate like any other.
    SingularCovariance,
    /// The data cannot tell some variances from each other, so they have no intervals.
    UnidentifiedVariances,
    /// The levels have so little information that Laplace's approximation is biased.
    SmallGroups,
    /// Any other warning, and every warning of a model that was saved without its kinds.
    #[cfg_attr(feature = "serde", serde(other))]
    Other,
}

impl WarningKind {
    /// The name that JSON and Python show.
    pub fn name(self) -> &'static str {
        match self {
            Self::Aliased => "aliased",
            Self::AliasesUnknown => "aliases-unknown",
            Self::OnBound => "on-bound",
            Self::GuessedScale => "guessed-scale",
            Self::MethodFallback => "method-fallback",
            Self::DoubtfulModel => "doubtful-model",
            Self::Caveat => "caveat",
            Self::DomainBoundary => "domain-boundary",
            Self::Separation => "separation",
            Self::FarFromOptimum => "far-from-optimum",
            Self::NoStandardErrors => "no-standard-errors",
            Self::ErrorsWithheld => "errors-withheld",
            Self::FewClusters => "few-clusters",
            Self::TiedResponse => "tied-response",
            Self::NoGain => "no-gain",
            Self::Drift => "drift",
            Self::CovarianceMended => "covariance-mended",
            Self::WeakInstruments => "weak-instruments",
            Self::IncidentalParameters => "incidental-parameters",
            Self::ExplainedByLevels => "explained-by-levels",
            Self::SmallBasis => "small-basis",
            Self::SingularCovariance => "singular-covariance",
            Self::UnidentifiedVariances => "unidentified-variances",
            Self::SmallGroups => "small-groups",
            Self::Other => "other",
        }
    }

    pub(crate) fn says(self, text: impl Into<String>) -> Warning {
        Warning { kind: self, text: text.into() }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Warning {
    pub(crate) kind: WarningKind,
    pub(crate) text: String,
}
