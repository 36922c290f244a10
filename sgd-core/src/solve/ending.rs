//! How a fit ended, and how far from the optimum.

use std::fmt;

/// Why a fit stopped.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Ending {
    /// The optimum was certified to the tolerance.
    Converged,
    /// The passes that were asked for were run, and did not reach a certified optimum.
    PassesDone,
    /// The limit on passes came first.
    PassLimit,
    /// No step improves the fit, yet it is not at an optimum.
    Stalled,
    /// No optimum exists: the likelihood keeps rising as some coefficients grow without bound.
    #[non_exhaustive]
    Separation {
        /// The names of those coefficients.
        terms: Vec<String>,
    },
    /// An observer stopped it.
    Cancelled,
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Converged => f.write_str("converged"),
            Self::PassesDone => f.write_str("ran the passes asked for, without a certified optimum"),
            Self::PassLimit => f.write_str("did not reach the optimum within the limit on passes"),
            Self::Stalled => f.write_str(
                "stalled short of an optimum; the loss may be flat there, or have a corner or an edge that the model does not declare",
            ),
            Self::Separation { terms } => write!(
                f,
                "no optimum exists (separation, or a monotone likelihood): the fit improves without end along {}",
                crate::text::list(terms)
            ),
            Self::Cancelled => f.write_str("cancelled"),
        }
    }
}

/// A measured distance from the optimum.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Optimality {
    /// The Newton decrement, proximal under a penalty: to second order, no combination of coefficients
    /// is more than this many standard errors from the optimum. For a loss with a corner it is the
    /// duality gap, expressed in the same unit.
    Decrement(f64),
    /// For wide data: the largest violation of a coefficient's optimality condition, in standard
    /// errors of its score. Converged means a tenth of the tolerance.
    KktViolation(f64),
    /// For wide data: a bound on the mean objective's excess, in units of the dispersion. Converged
    /// means a thousandth of the squared tolerance, or with a corner a hundredth of the tolerance.
    DualityGap(f64),
    /// It was not measured.
    Unknown,
    /// After one pass: the likely distance from the exact fit in standard errors, as a sample of the rows shows it. For the
    /// block method it is that of the term where it is largest, and for a named method that of all terms jointly.
    Estimate(f64),
}

/// A violation sees one coefficient at a time, and correlated ones add up. So it must be below this share of the tolerance.
const VIOLATION_SHARE: f64 = 0.1;

/// A gap is a mean over the rows, and must be below this share of the squared tolerance: by default 1e-7 of the objective.
const GAP_SHARE: f64 = 1e-3;

impl Optimality {
    /// The number, if there is one.
    pub fn value(self) -> Option<f64> {
        match self {
            Self::Decrement(value) | Self::KktViolation(value) | Self::DualityGap(value) | Self::Estimate(value) => {
                Some(value)
            }
            Self::Unknown => None,
        }
    }

    pub(crate) fn is_within(self, tolerance: f64) -> bool {
        match self {
            Self::Decrement(distance) | Self::Estimate(distance) => distance <= tolerance,
            Self::KktViolation(violation) => violation <= VIOLATION_SHARE * tolerance,
            Self::DualityGap(gap) => gap <= GAP_SHARE * tolerance * tolerance,
            Self::Unknown => false,
        }
    }
}

impl fmt::Display for Optimality {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            // Smaller distances are rounding, which differs between machines.
            Self::Decrement(distance) | Self::Estimate(distance) if distance <= 1e-6 => {
                f.write_str("within 1e-6 standard errors of the optimum")
            }
            Self::Decrement(distance) if distance < 0.01 => {
                write!(f, "within {distance:.1e} standard errors of the optimum")
            }
            Self::Decrement(distance) => {
                write!(f, "{} standard errors from the optimum", crate::text::significant(distance, 2))
            }
            Self::Estimate(distance) => {
                write!(f, "about {} standard errors from the optimum", crate::text::significant(distance, 2))
            }
            Self::KktViolation(violation) => write!(f, "largest KKT violation {violation:.1e} standard errors"),
            Self::DualityGap(gap) => write!(f, "relative duality gap {gap:.1e}"),
            Self::Unknown => f.write_str("distance from the optimum not measured"),
        }
    }
}
