//! The kinds of standard error that can be asked for.

use crate::Perturbation;

/// A kind of standard error.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum StandardErrors {
    /// A kind that is valid for the model and the method, or none with the reason.
    #[default]
    Auto,
    /// The inverse information times the dispersion. For a loss with a corner, Powell's kernel estimate.
    Model,
    /// The HC0 sandwich.
    Sandwich,
    /// The sandwich over the data's clusters, times G / (G - 1) except for a coupled model.
    Cluster,
    /// The sandwich accumulated during one pass of an averaged method.
    PlugIn,
    /// The perturbation bootstrap.
    Bootstrap(Bootstrap),
    /// Lee, Liao, Seo and Shin's random scaling, for one pass of an averaged method.
    RandomScaling,
    /// The asymptotic variance of the last iterate after one pass at a rate `g1 / n` (Toulis 2016,
    /// Theorem 6).
    LastIterate,
    /// No standard errors.
    None,
    /// The sandwich times n / (n - p).
    Hc1,
    /// The sandwich with each row's score as it would be had the row been left out. It is the one for small samples.
    Hc3,
    /// [`Cluster`](Self::Cluster), with Student's t on G - 1 degrees of freedom for its tests and intervals.
    ClusterT,
    /// The sandwich for errors that are correlated over time. The data's cluster labels are the times, and those that occur
    /// are taken as consecutive. With one row a time it is Newey and West's, and with more, Driscoll and Kraay's.
    Hac {
        /// Scores this many times apart, or fewer, are multiplied under Bartlett's weights.
        lags: usize,
    },
}

impl StandardErrors {
    /// The name that output shows.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Model => "model",
            Self::Sandwich => "sandwich",
            Self::Cluster => "cluster",
            Self::PlugIn => "plug-in",
            Self::Bootstrap(_) => "bootstrap",
            Self::RandomScaling => "random-scaling",
            Self::LastIterate => "last-iterate",
            Self::None => "none",
            Self::Hc1 => "hc1",
            Self::Hc3 => "hc3",
            Self::ClusterT => "cluster-t",
            Self::Hac { .. } => "hac",
        }
    }

    pub(crate) fn is_clustered(self) -> bool {
        matches!(self, Self::Cluster | Self::ClusterT | Self::Hac { .. })
    }

    /// Whether it describes one pass of a stochastic gradient method, and nothing else.
    pub(crate) fn is_online(self) -> bool {
        matches!(self, Self::PlugIn | Self::RandomScaling | Self::LastIterate)
    }

    /// Whether it comes from sums over rows that the block method can keep.
    pub(crate) fn is_summed(self) -> bool {
        matches!(self, Self::Model | Self::Sandwich | Self::Hc1)
    }

    /// Whether it comes from a full pass at the estimate, and not from the run that led there.
    pub(crate) fn needs_optimum(self) -> bool {
        match self {
            Self::Model | Self::Sandwich | Self::Hc1 | Self::Hc3 => true,
            Self::Cluster | Self::ClusterT | Self::Hac { .. } => true,
            Self::Auto | Self::None | Self::PlugIn | Self::RandomScaling | Self::LastIterate | Self::Bootstrap(_) => {
                false
            }
        }
    }

    /// Whether it needs each row's leverage, and so the inverse information of all columns before its pass.
    pub(crate) fn needs_leverage(self) -> bool {
        self == Self::Hc3
    }
}

/// Settings of the perturbation bootstrap.
///
/// With a stochastic gradient method the replicates are updated as each row arrives (Fang, Xu and
/// Yang). With any other method each replicate is an exact fit under its own weights.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Bootstrap {
    pub(crate) replicates: usize,
    pub(crate) weights: Option<Perturbation>,
}

impl Default for Bootstrap {
    fn default() -> Self {
        Self::new(200)
    }
}

impl Bootstrap {
    /// With this many replicates, from 2 to 100,000. The default is 200.
    pub fn new(replicates: usize) -> Self {
        Self { replicates, weights: None }
    }

    /// Sets the weights. The default is [`Perturbation::DoubleOrNothing`] online, and
    /// [`Perturbation::Exponential`] for exact fits, which must not lose a rare level's rows.
    #[must_use]
    pub fn weights(self, weights: Perturbation) -> Self {
        Self { weights: Some(weights), ..self }
    }
}
