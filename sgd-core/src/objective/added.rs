//! Smooth terms that are added to the rows' log-likelihood. Any number of them compose.
//!
//! Solvers, the certificate, the search for aliased columns and the standard errors all see the sum. So a new kind of term
//! needs nothing but its own value, gradient and curvature.

use crate::numerics::Matrix;
use crate::pass::Scaling;
use crate::pass::sums::{Gradient, Summary, Weighting};

/// A function of the coefficients, in the coordinates of the objective that it is added to.
pub(crate) trait AddedTerm: Send + Sync {
    /// Adds its value and gradient at `theta` to the sums of a pass of this kind.
    fn add_to(&self, summary: &mut Summary, theta: &[f64], kind: &Gradient);

    /// Adds its part of some weighted cross-products. For an information, that is minus its second derivative.
    fn add_products(&self, matrix: &mut Matrix, products: &Products<'_>);

    fn is_concave(&self) -> bool {
        true
    }

    /// Whether its curvature is the same everywhere.
    fn is_quadratic(&self) -> bool {
        true
    }

    /// Whether it falls without bound as the coefficient at this place grows, which rules out separation along it.
    fn restrains(&self, _place: usize) -> bool {
        false
    }

    /// Its curvature at each place, if it has none between two. Such a term goes with eliminated levels.
    fn diagonal(&self) -> Option<&[f64]> {
        None
    }

    /// Whether it acts on no level of a large factor. Such a term goes with them too.
    fn spares_levels(&self) -> bool {
        false
    }

    /// Whether its observed and its expected information differ.
    fn has_two_curvatures(&self) -> bool {
        false
    }

    /// What it adds to the log-likelihood of a perfect fit.
    fn saturated(&self) -> f64 {
        0.0
    }
}

/// Which cross-products are wanted of an [`AddedTerm`].
pub(crate) struct Products<'a> {
    pub(crate) theta: &'a [f64],
    pub(crate) scaling: &'a Scaling,
    pub(crate) weighting: Weighting,
    /// The place of each row of the matrix. The design's matrix has a row for each slot of the first predictor.
    pub(crate) places: &'a [usize],
}

/// The quadratic penalty `sum_j curvature_j * (theta_j - center_j)^2 / 2`, which is subtracted from the log-likelihood.
pub(crate) struct Quadratic {
    /// Both are laid out like the coefficients.
    pub(crate) center: Vec<f64>,
    pub(crate) curvatures: Vec<f64>,
}

impl AddedTerm for Quadratic {
    fn add_to(&self, summary: &mut Summary, theta: &[f64], _: &Gradient) {
        for (place, (center, curvature)) in self.center.iter().zip(&self.curvatures).enumerate() {
            let distance = theta[place] - center;
            summary.log_likelihood -= 0.5 * curvature * distance * distance;
            summary.magnitude += 0.5 * curvature * distance * distance;
            summary.gradient[place] -= curvature * distance;
        }
    }

    fn add_products(&self, matrix: &mut Matrix, products: &Products<'_>) {
        for (j, &place) in products.places.iter().enumerate() {
            matrix[(j, j)] += match products.weighting {
                Weighting::Information(_) | Weighting::Absolute(_) => self.curvatures[place],
                // A column is not aliased if the penalty pins it down in every predictor.
                Weighting::Design => {
                    self.curvatures[place..].iter().step_by(products.scaling.width()).copied().fold(f64::MAX, f64::min)
                }
                Weighting::Scores | Weighting::CornerVariance | Weighting::ByCluster(_) => 0.0,
            };
        }
    }

    fn restrains(&self, place: usize) -> bool {
        self.curvatures[place] > 0.0
    }

    fn diagonal(&self) -> Option<&[f64]> {
        Some(&self.curvatures)
    }
}
