//! Keeps parameters that must increase apart, while the anchor is sought.
//!
//! Only the rows of a class keep its two cut points in order. Until it has any, they would cross and run off, and rows would
//! be retired at nonsense. So each gap gets the part of a row's log-likelihood that does this: its logarithm.

use crate::numerics::Matrix;
use crate::objective::{AddedTerm, Coordinates, Products};
use crate::pass::sums::{Gradient, Summary, Weighting};

pub(super) struct Spacing {
    /// The places of each two neighbours.
    pairs: Vec<[usize; 2]>,
    weight: f64,
}

impl Spacing {
    /// With the weight of one row for each gap. At a weight of 0 it does nothing.
    pub(super) fn new(coordinates: &Coordinates<'_>, weight: f64) -> Self {
        let place = |lane: usize| lane * coordinates.scaling.width() + coordinates.scaling.columns();
        let lanes = coordinates.properties.increasing().filter(|_| weight > 0.0).unwrap_or_default();
        Self { pairs: lanes.skip(1).map(|lane| [place(lane - 1), place(lane)]).collect(), weight }
    }

    pub(super) fn allows(&self, theta: &[f64]) -> bool {
        self.pairs.iter().all(|&[low, high]| theta[low] < theta[high])
    }
}

impl AddedTerm for Spacing {
    fn add_to(&self, summary: &mut Summary, theta: &[f64], _: &Gradient) {
        for &[low, high] in &self.pairs {
            let gap = theta[high] - theta[low];
            summary.log_likelihood += self.weight * gap.max(0.0).ln();
            summary.gradient[low] -= self.weight / gap;
            summary.gradient[high] += self.weight / gap;
        }
    }

    fn add_products(&self, matrix: &mut Matrix, products: &Products<'_>) {
        if !matches!(products.weighting, Weighting::Information(_) | Weighting::Absolute(_)) {
            return;
        }
        for pair in &self.pairs {
            let gap = products.theta[pair[1]] - products.theta[pair[0]];
            let ends = pair.map(|place| products.places.iter().position(|&own| own == place));
            let [Some(low), Some(high)] = ends else { continue };
            for (entry, sign) in [((low, low), 1.0), ((high, high), 1.0), ((low, high), -1.0), ((high, low), -1.0)] {
                matrix[entry] += sign * self.weight / (gap * gap);
            }
        }
    }

    fn is_quadratic(&self) -> bool {
        self.pairs.is_empty()
    }
}
