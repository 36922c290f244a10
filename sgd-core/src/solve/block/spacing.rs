//! Keeps parameters that must increase apart, while the anchor is sought.
//!
//! Only the rows of a class keep its two cut points in order. Until it has any, they would cross and run off, and rows would
//! be retired at nonsense. So each gap gets the part of a row's log-likelihood that does this: its logarithm.

use crate::numerics::Matrix;
use crate::objective::Objective;
use crate::pass::sums::Summary;

pub(super) struct Spacing {
    /// The places of each two neighbours.
    pairs: Vec<[usize; 2]>,
    weight: f64,
    /// At the coefficients that were last prepared for.
    gaps: Vec<f64>,
}

impl Spacing {
    /// With the weight of one row for each gap. At a weight of 0 it does nothing.
    pub(super) fn new(objective: &Objective<'_>, weight: f64) -> Self {
        let place = |lane: usize| lane * objective.scaling.width() + objective.scaling.columns();
        let lanes = objective.properties.increasing().filter(|_| weight > 0.0).unwrap_or_default();
        let pairs = lanes.skip(1).map(|lane| [place(lane - 1), place(lane)]).collect();
        Self { pairs, weight, gaps: Vec::new() }
    }

    pub(super) fn allows(&self, theta: &[f64]) -> bool {
        self.pairs.iter().all(|&[low, high]| theta[low] < theta[high])
    }

    pub(super) fn prepare(&mut self, theta: &[f64]) {
        self.gaps = self.pairs.iter().map(|&[low, high]| theta[high] - theta[low]).collect();
    }

    pub(super) fn add_to(&self, summary: &mut Summary) {
        for (&[low, high], &gap) in self.pairs.iter().zip(&self.gaps) {
            summary.log_likelihood += self.weight * gap.max(0.0).ln();
            summary.gradient[low] -= self.weight / gap;
            summary.gradient[high] += self.weight / gap;
        }
    }

    /// Adds its curvature to a matrix on these places.
    pub(super) fn add_curvature(&self, places: &[usize], matrix: &mut Matrix) {
        for (pair, gap) in self.pairs.iter().zip(&self.gaps) {
            let ends = pair.map(|place| places.iter().position(|&own| own == place));
            let [Some(low), Some(high)] = ends else { continue };
            for (entry, sign) in [((low, low), 1.0), ((high, high), 1.0), ((low, high), -1.0), ((high, low), -1.0)] {
                matrix[entry] += sign * self.weight / (gap * gap);
            }
        }
    }
}
