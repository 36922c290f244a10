//! The errors of eliminated levels whose information falls into small blocks, in O(levels x other terms) time and memory.
//!
//! With `L` the levels' information and `g` their gradient, their error is `u - Z b`. Here `u = L^-1 g` is their *own part*, `Z`
//! has their regressions, and `b` is the error of the other coefficients. If the model is right, `u` is independent of `b`. With
//! a sandwich's meat `M`, and `V` the others' bread,
//!
//! ```text
//! Var(u) = L^-1 M_ll L^-1        Cov(u, b) = L^-1 (M_lb - M_ll Z) V
//! ```

use super::lone_units::DOUBTFUL_SHARE;
use crate::numerics::{LevelBlocks, Matrix, OuterSum, column, dot};
use crate::objective::{Factorization, Information};
use crate::pass::sums::RowPart;

pub(super) struct LevelErrors {
    /// `L^-1`, which is 0 for a level that has no error.
    pub(super) inverse: LevelBlocks,
    /// `Z'`.
    pub(super) regressions: Matrix,
}

/// The covariance of the levels' own parts, up to a factor.
pub(super) struct OwnParts {
    pub(super) within: LevelBlocks,
    /// With the other coefficients, in a column for each level. `None` if it is 0.
    pub(super) cross: Option<Matrix>,
}

impl LevelErrors {
    /// `None` if the blocks are not small.
    pub(super) fn new(factor: &Factorization) -> Option<Self> {
        let inverse = LevelBlocks::of(factor.level_matrix())?.inverse();
        let entries = factor.regressions().flatten().copied();
        Some(Self {
            inverse,
            regressions: Matrix::from_iterator(factor.places().len(), factor.levels().len(), entries),
        })
    }

    pub(super) fn model_based(&self) -> OwnParts {
        OwnParts { within: self.inverse.clone(), cross: None }
    }

    pub(super) fn sandwich(&self, bread: &Matrix, meat: &Information) -> OwnParts {
        let own = self.inverse.filled_from(meat.levels().1);
        let cross = bread * self.inverse.combine(&(meat.border() - own.combine(&self.regressions)));
        OwnParts { within: self.inverse.times(&own).times(&self.inverse), cross: Some(cross) }
    }

    /// What each level's variance owes to the other coefficients, if they have this covariance.
    fn shared_variances(&self, covariance: &Matrix) -> Vec<f64> {
        let spread = covariance * &self.regressions;
        (0..spread.ncols()).map(|level| dot(column(&spread, level), column(&self.regressions, level))).collect()
    }

    /// The levels' diagonal of the inverse information.
    pub(super) fn variances(&self, bread: &Matrix) -> Vec<f64> {
        let shared = self.shared_variances(bread).into_iter().enumerate();
        shared.map(|(level, shared)| shared + self.inverse.get(level, level)).collect()
    }

    /// For each level, whether it owes much of its variance to the rows that have these parts.
    pub(super) fn on_few_rows(&self, bread: &Matrix, parts: &[RowPart]) -> Vec<bool> {
        let mut products = OuterSum::new(bread.nrows());
        parts.iter().for_each(|part| products.add(&part.others, 1.0));
        let mut owed = self.shared_variances(&products.into_matrix());
        for RowPart { others, levels } in parts {
            for &(level, own) in levels {
                owed[level] += own * (own - 2.0 * dot(column(&self.regressions, level), others));
            }
        }
        owed.into_iter().zip(self.variances(bread)).map(|(owed, variance)| owed > DOUBTFUL_SHARE * variance).collect()
    }
}
