//! A few weighted nodes on which every polynomial has the same sum as on many values.
//!
//! Gauss's rule with `m` nodes is exact to the degree `2m - 1`. Its nodes are the eigenvalues of the matrix of the values'
//! three-term recurrence, and its weights the squared first entries of the eigenvectors (Golub and Welsch 1969). Two
//! rules merge into the rule of their nodes together, so means, variances and orthogonal polynomials take one pass.

use serde::{Deserialize, Serialize};
use sgd_core::nalgebra::DMatrix;

use super::polynomial::MAX_DEGREE;

/// The norm of the highest orthogonal polynomial is a sum of twice its degree.
const NODES: usize = MAX_DEGREE + 1;

/// Up to so many values are kept as they are. The recurrence loses its digits if they are hardly more than the nodes.
const MAX_KEPT: usize = 16 * NODES;

/// A step of the recurrence below this share of the range is rounding: the values have no more directions.
const EXHAUSTED: f64 = 1e-14;

/// Rising values, each with its weight.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Quadrature(Vec<(f64, f64)>);

impl Quadrature {
    pub(super) fn new(mut pairs: Vec<(f64, f64)>) -> Self {
        pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        pairs.dedup_by(|next, kept| {
            kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
            next.0 == kept.0
        });
        if pairs.len() > MAX_KEPT {
            pairs = gauss_rule(&pairs);
            pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        }
        Self(pairs)
    }

    pub(super) fn merge(&mut self, other: Self) {
        *self = Self::new([&self.0[..], &other.0].concat());
    }

    pub(super) fn sum(&self, term: impl Fn(f64) -> f64) -> f64 {
        self.0.iter().map(|&(value, weight)| weight * term(value)).sum()
    }

    /// The node of the greatest weight.
    pub(super) fn typical(&self) -> f64 {
        self.0.iter().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(f64::NAN, |&(value, _)| value)
    }
}

/// By Lanczos's iteration, on the values about their median and over their range.
fn gauss_rule(pairs: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let (centre, range) = (pairs[pairs.len() / 2].0, pairs[pairs.len() - 1].0 / 2.0 - pairs[0].0 / 2.0);
    let total: f64 = pairs.iter().map(|pair| pair.1).sum();
    let x: Vec<f64> = pairs.iter().map(|pair| (pair.0 - centre) / range).collect();
    let (mut q, mut before): (Vec<f64>, _) =
        (pairs.iter().map(|pair| (pair.1 / total).sqrt()).collect(), vec![0.0; x.len()]);
    let (mut jacobi, mut size, mut step) = (DMatrix::zeros(NODES + 1, NODES + 1), 0, 0.0);
    while size < NODES && (size == 0 || step > EXHAUSTED) {
        let mean: f64 = x.iter().zip(&q).map(|(x, q)| x * q * q).sum();
        before.iter_mut().zip(x.iter().zip(&q)).for_each(|(before, (x, q))| *before = (x - mean) * q - step * *before);
        step = before.iter().map(|next| next * next).sum::<f64>().sqrt();
        before.iter_mut().for_each(|next| *next /= step);
        std::mem::swap(&mut q, &mut before);
        (jacobi[(size, size)], jacobi[(size + 1, size)], jacobi[(size, size + 1)]) = (mean, step, step);
        size += 1;
    }
    let eigen = jacobi.view((0, 0), (size, size)).clone_owned().symmetric_eigen();
    (0..size)
        .map(|node| (centre + range * eigen.eigenvalues[node], total * eigen.eigenvectors[(0, node)].powi(2)))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_rules_sum_polynomials_as_their_values_do() {
        let skewed = |row: usize| 1.7e9 + (8.0 * (row as f64 * 0.618).fract()).exp();
        let mut values: Vec<f64> = (0..20_000).map(skewed).chain([1.7e9 + 1e5]).collect();
        values.sort_by(f64::total_cmp);
        let mut rule = Quadrature::default();
        values.chunks(450).for_each(|part| rule.merge(Quadrature::new(part.iter().map(|&x| (x, 1.0)).collect())));
        assert!(rule.0.len() <= MAX_KEPT);
        for power in [0, 1, 2, 6, 20] {
            let term = |x: f64| (x - 1.7e9).powi(power);
            let exact: f64 = values.iter().map(|&x| term(x)).sum();
            assert!((rule.sum(term) / exact - 1.0).abs() < 1e-8, "{power}: {} and {exact}", rule.sum(term));
        }
    }
}
