//! The smooth objectives that stand in for a model's own: at a corner, at the edge of a domain, and for a start.

use crate::Real;

/// What a pass evaluates in place of the model's own log-likelihood.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Smoothing {
    /// Nothing: the model as it is.
    Exact,
    /// At a corner, `sqrt(r^2 + width^2)` for `|r|`.
    Round(f64),
    /// At a corner, the same score, and its jump spread into a curvature by a normal kernel of this bandwidth.
    Kernel(f64),
    /// The model and a barrier at the edge of its domain.
    Barrier(Barrier),
    /// Not the model, but a convex loss on the distance from each row's [guess](super::Model::start): quadratic up to
    /// about this width, and linear beyond.
    Convex(f64),
}

/// The open interval of linear predictors at which a model is defined. An end that is no edge is the largest number.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Domain {
    pub low: f64,
    pub high: f64,
}

impl Domain {
    pub const UNBOUNDED: Self = Self { low: f64::MIN, high: f64::MAX };

    /// The predictor nearest to 0 that is 1 from the edges, or else the middle.
    pub fn inside(self) -> f64 {
        let margin = (0.5 * self.high - 0.5 * self.low).min(1.0);
        0.0_f64.max(self.low + margin).min(self.high - margin)
    }

    /// The predictor at a signed distance from [`inside`](Self::inside). Towards an edge the distance is in the logarithm
    /// of the slack, so that it resolves a predictor of any size.
    pub fn at(self, distance: f64) -> f64 {
        match if distance < 0.0 { self.low } else { self.high } {
            edge if edge.abs() < f64::MAX => edge + (self.inside() - edge) * libm::exp(-distance.abs()),
            _ => self.inside() + distance,
        }
    }
}

/// A logarithmic barrier that fades out, so that it leaves the rows away from the edge alone.
///
/// For a slack `u * reach` with `u < 1` it adds `strength * (ln u - 2u + u^2 / 2 + 3 / 2)`, which is concave and has
/// two continuous derivatives.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Barrier {
    pub domain: Domain,
    pub strength: f64,
    pub reach: f64,
}

/// One row's terms of an objective.
#[derive(Clone, Copy, Debug, Default)]
pub struct RowTerms {
    pub value: f64,
    pub score: f64,
    pub curvature: f64,
    /// The row's part of the duality gap.
    pub gap: f64,
}

impl Barrier {
    pub fn weakened(self, strength: f64, reach: f64) -> Self {
        Self { strength: strength * self.strength, reach: reach * self.reach, ..self }
    }

    /// What it adds at a predictor; NaN outside the domain.
    pub fn at(&self, eta: f64) -> RowTerms {
        let mut terms = RowTerms::default();
        for (slack, inwards) in [(eta - self.domain.low, 1.0), (self.domain.high - eta, -1.0)] {
            if slack < self.reach {
                let u = if slack > 0.0 { slack / self.reach } else { f64::NAN };
                let gap = self.strength * Real::powi(1.0 - u, 2);
                terms.value += self.strength * (libm::log(u) - 2.0 * u + 0.5 * u * u + 1.5);
                terms.score += inwards * gap / slack;
                terms.curvature += self.strength * (1.0 - u * u) / (slack * slack);
                terms.gap += gap;
            }
        }
        terms
    }
}

/// The pseudo-Huber loss `width^2 * (sqrt(1 + (r / width)^2) - 1)` of a residual, as a log-likelihood.
pub fn convex(residual: f64, width: f64) -> RowTerms {
    let root = libm::hypot(residual / width, 1.0);
    RowTerms {
        value: -residual * residual / (root + 1.0),
        score: residual / root,
        curvature: Real::powi(root, -3),
        gap: 0.0,
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn scores_and_curvatures_are_the_derivatives() {
        let barrier = Barrier { domain: Domain { low: 0.0, high: 1.0 }, strength: 0.3, reach: 0.6 };
        let objectives: [&dyn Fn(f64) -> RowTerms; 2] = [&|eta| barrier.at(eta), &|eta| convex(0.2 - eta, 0.4)];
        for (objective, eta) in objectives.into_iter().flat_map(|f| [0.01, 0.3, 0.5, 0.9].map(|eta| (f, eta))) {
            let [below, at, above] = [eta - 1e-6, eta, eta + 1e-6].map(objective);
            assert_relative_eq!(at.score, (above.value - below.value) / 2e-6, epsilon = 1e-6);
            assert_relative_eq!(at.curvature, (below.score - above.score) / 2e-6, max_relative = 1e-6);
        }
    }
}
