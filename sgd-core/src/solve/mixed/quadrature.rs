//! Adaptive Gauss-Hermite quadrature over one effect for each level (Liu and Pierce 1994).
//!
//! A level's nodes lie about its mode, at the spread that Laplace's approximation has. They move with the parameters, and the
//! gradient allows for that, so it is exact for any number of nodes.

use std::sync::Arc;

use super::criterion::undefined;
use super::posterior::Levels;
use super::prior::Prior;
use super::rows::Rows;
use crate::Result;
use crate::numerics::Matrix;
use crate::pass::Selection;
use crate::pass::sums::{EffectNodes, NodeSums};

/// The rule for a mean over the standard normal distribution.
pub(super) struct Hermite {
    nodes: Vec<f64>,
    weights: Vec<f64>,
}

impl Hermite {
    /// Golub and Welsch's (1969) nodes. The weights come from the polynomials, since those of the far nodes must keep their digits.
    pub(super) fn new(count: usize) -> Self {
        let jacobi =
            Matrix::from_fn(count, count, |i, j| if i.abs_diff(j) == 1 { (i.max(j) as f64).sqrt() } else { 0.0 });
        let nodes: Vec<f64> = jacobi.symmetric_eigenvalues().data.into();
        let weight = |&node: &f64| {
            let (mut before, mut value, mut squares) = (0.0, 1.0, 0.0);
            for degree in (0..count).map(|degree| degree as f64) {
                squares += value * value;
                (before, value) = (value, (node * value - degree.sqrt() * before) / (degree + 1.0).sqrt());
            }
            1.0 / squares
        };
        Self { weights: nodes.iter().map(weight).collect(), nodes }
    }
}

pub(super) struct Quadrature {
    /// What it adds to Laplace's approximation.
    pub(super) correction: f64,
    /// For each level, the slope of its integral's logarithm in the centre of its nodes, and in the logarithm of their spread.
    /// Laplace's approximation has 0 and 1.
    pub(super) by_center: Vec<f64>,
    pub(super) by_spread: Vec<f64>,
    /// The sum of the levels' posterior mean squares less their squared modes, in spherical units.
    pub(super) excess_square: f64,
    pass: EffectNodes,
}

impl Quadrature {
    pub(super) fn new(
        rule: &Hermite,
        rows: &Rows<'_>,
        prior: &Prior,
        levels: &Levels,
        coefficients: &[f64],
    ) -> Result<Self> {
        let ((modes, theta), dispersion) = (rows.split(coefficients), prior.dispersion);
        let root = prior.roots[0].as_ref().map_or(1.0, |[root, _]| root[0].abs());
        let variances = levels.factor.selected_inverse((0, 1)).ok_or_else(undefined)?;
        let mut pass = EffectNodes {
            effects: Arc::clone(&rows.structure.effects),
            modes: modes.to_vec(),
            spreads: variances.iter().map(|variance| root * (dispersion * variance).sqrt()).collect(),
            nodes: rule.nodes.clone(),
            probabilities: Vec::new(),
        };
        let NodeSums { rises, scores, .. } = rows.objective.ask(pass.clone(), &theta, Selection::All)?;
        let (mut correction, mut excess_square, mut by_center, mut by_spread) = (0.0, 0.0, Vec::new(), Vec::new());
        let sums = rises.chunks_exact(rule.nodes.len()).zip(scores.chunks_exact(rule.nodes.len()));
        for ((mode, spread), (rises, scores)) in modes.iter().zip(&pass.spreads).zip(sums) {
            let excess = |node: f64| spread * node * (2.0 * mode + spread * node) / (root * root);
            let mass = |((&node, weight), rise): ((&f64, &f64), &f64)| {
                let mass = weight * ((rise - 0.5 * excess(node)) / dispersion + 0.5 * node * node).exp();
                // The model has no density at a node outside its support.
                if mass.is_nan() { 0.0 } else { mass }
            };
            let masses = Vec::from_iter(rule.nodes.iter().zip(&rule.weights).zip(rises).map(mass));
            let (total, mut slopes) = (masses.iter().sum::<f64>(), [0.0, 1.0]);
            for ((&node, score), mass) in rule.nodes.iter().zip(scores).zip(&masses).filter(|(_, mass)| **mass > 0.0) {
                let slope = mass / total * (score - (mode + spread * node) / (root * root)) / dispersion;
                slopes = [slopes[0] + slope, slopes[1] + slope * spread * node];
                excess_square += mass / total * excess(node);
            }
            correction += total.ln();
            by_center.push(slopes[0]);
            by_spread.push(slopes[1]);
            pass.probabilities.extend(masses.iter().map(|mass| mass / total));
        }
        Ok(Self { correction, by_center, by_spread, excess_square, pass })
    }

    /// The posterior mean of the rows' gradient in the fixed terms, less that at the modes.
    pub(super) fn excess_gradient(&self, rows: &Rows<'_>, coefficients: &[f64]) -> Result<Vec<f64>> {
        let sums = rows.objective.ask(self.pass.clone(), &rows.split(coefficients).1, Selection::All)?;
        Ok(rows.join(vec![0.0; rows.pattern.size()], &sums.fixed))
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn the_rule_gives_the_moments_of_the_normal_distribution() {
        for count in [4, 25, 100] {
            let Hermite { nodes, weights } = Hermite::new(count);
            for (power, moment) in [(0, 1.0), (2, 1.0), (4, 3.0), (6, 15.0)] {
                let sum: f64 = nodes.iter().zip(&weights).map(|(node, weight)| weight * node.powi(power)).sum();
                assert_relative_eq!(sum, moment, max_relative = 1e-11);
            }
        }
    }
}
