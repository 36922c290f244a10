//! A Cholesky factor that grows and shrinks by one variable, as an active set does.

use super::simd::{axpy_with, dot_with};
use super::{Matrix, OuterSum, column, dot, substitution, vectorized};

/// A pivot below this share of the terms that cancel in it is their rounding error.
const LOST_PIVOT: f64 = 2e-14;

/// A pivot above this share of its diagonal entry needs no closer look.
const SAFE_PIVOT: f64 = 1e-6;

/// What stands in for a lost pivot, as a share of its diagonal entry.
const SMALL_PIVOT: f64 = 1e-9;

/// New variables are solved for so many at a time, if they are at least so many.
const PANEL: usize = 128;
const LEAST_PANEL: usize = 16;

/// A new variable's cross-products with those of a factor.
pub(crate) struct Cross {
    values: Vec<f64>,
    /// How many of them have been through the forward substitution already.
    solved: usize,
}

impl From<Vec<f64>> for Cross {
    fn from(values: Vec<f64>) -> Self {
        Self { values, solved: 0 }
    }
}

/// Why a variable was not added.
pub(crate) struct Refused {
    pub(crate) pivot: f64,
    /// The size of the terms that cancel in the pivot.
    pub(crate) scale: f64,
    /// The variable's coefficients on those before it.
    pub(crate) regression: Vec<f64>,
}

/// The rows of the lower triangular L with L L' = A.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Cholesky {
    rows: Vec<Vec<f64>>,
}

impl Cholesky {
    /// The factor of a matrix, unless it is singular or indefinite to working precision.
    pub(crate) fn new(matrix: &Matrix) -> Option<Self> {
        let (mut factor, all) = (Self::default(), Vec::from_iter(0..matrix.nrows()));
        factor.extend(matrix, &mut Vec::new(), &all, |factor, members, j, cross| {
            members.len() == j && factor.try_push(cross, matrix[(j, j)]).is_ok()
        });
        (factor.rows.len() == all.len()).then_some(factor)
    }

    /// Offers `push` each of some new variables of a matrix, a panel at a time. It returns whether it has added the variable,
    /// which then joins the `members`.
    pub(crate) fn extend(
        &mut self,
        matrix: &Matrix,
        members: &mut Vec<usize>,
        new: &[usize],
        mut push: impl FnMut(&mut Self, &[usize], usize, Cross) -> bool,
    ) {
        for panel in new.chunks(PANEL) {
            let solved = if panel.len() < LEAST_PANEL { 0 } else { members.len() };
            let crosses = |j: usize, members: &[usize]| Vec::from_iter(members.iter().map(|&i| column(matrix, j)[i]));
            let mut sides: Vec<Vec<f64>> = panel.iter().map(|&j| crosses(j, &members[..solved])).collect();
            if solved > 0 {
                substitution::forward_all(&self.rows, &mut sides);
            }
            for (&j, mut values) in panel.iter().zip(sides) {
                values.extend(crosses(j, &members[solved..]));
                if push(self, members, j, Cross { values, solved }) {
                    members.push(j);
                }
            }
        }
    }

    /// A new variable's row of L, without its last entry.
    fn substitute(&self, Cross { mut values, solved }: Cross) -> Vec<f64> {
        self.forward_from(solved, &mut values);
        values
    }

    /// Adds a variable with these cross-products. A pivot that is lost in rounding becomes a small one.
    pub(crate) fn push(&mut self, cross: impl Into<Cross>, diagonal: f64) {
        let mut cross = self.substitute(cross.into());
        let pivot = diagonal - dot(&cross, &cross);
        cross.push(if pivot > LOST_PIVOT * diagonal { pivot } else { SMALL_PIVOT * diagonal }.sqrt());
        self.rows.push(cross);
    }

    /// Adds a variable if its pivot is clearly positive.
    pub(crate) fn try_push(&mut self, cross: Cross, diagonal: f64) -> Result<(), Refused> {
        let mut cross = self.substitute(cross);
        let pivot = diagonal - dot(&cross, &cross);
        if pivot.is_nan() || pivot <= SAFE_PIVOT * diagonal.abs() {
            // Rounding in A reaches the pivot through the coefficients of the regression.
            let mut regression = cross.clone();
            self.backward(&mut regression);
            let reach: f64 = regression.iter().zip(&self.rows).map(|(c, row)| c * c * dot(row, row)).sum();
            let scale = diagonal.abs() + reach;
            if pivot.is_nan() || pivot <= LOST_PIVOT * scale {
                return Err(Refused { pivot, scale, regression });
            }
        }
        cross.push(pivot.sqrt());
        self.rows.push(cross);
        Ok(())
    }

    /// Adds a row of L that was found another way.
    pub(crate) fn push_row(&mut self, row: Vec<f64>) {
        self.rows.push(row);
    }

    pub(crate) fn rows(&self) -> &[Vec<f64>] {
        &self.rows
    }

    /// The logarithm of the determinant of A.
    pub(crate) fn log_determinant(&self) -> f64 {
        self.rows.iter().map(|row| 2.0 * row[row.len() - 1].ln()).sum()
    }

    /// The least share of a variable's diagonal entry that those before it leave unexplained.
    pub(crate) fn least_pivot(&self) -> f64 {
        self.rows.iter().map(|row| row[row.len() - 1].powi(2) / dot(row, row)).fold(1.0, f64::min)
    }

    /// Drops a variable, and restores the triangle with Givens rotations.
    pub(crate) fn remove(&mut self, index: usize) {
        self.rows.remove(index);
        let mut rotations: Vec<(f64, f64)> = Vec::new();
        for row in &mut self.rows[index..] {
            for (j, &(cos, sin)) in (index..).zip(&rotations) {
                (row[j], row[j + 1]) = (cos * row[j] + sin * row[j + 1], cos * row[j + 1] - sin * row[j]);
            }
            let last = row.len() - 2;
            let length = row[last].hypot(row[last + 1]);
            rotations.push((row[last] / length, row[last + 1] / length));
            row[last] = length;
            row.pop();
        }
    }

    /// Overwrites `b` with the solution of A x = b.
    pub(crate) fn solve(&self, b: &mut [f64]) {
        self.forward(b);
        self.backward(b);
    }

    /// The inverse of A.
    pub(crate) fn inverse(&self) -> Matrix {
        substitution::inverse(&self.rows)
    }

    /// `B' A^-1 B`. It keeps the digits that a product with the inverse would lose.
    pub(crate) fn explained(&self, sides: &Matrix) -> Matrix {
        let mut solved: Vec<Vec<f64>> = (0..sides.ncols()).map(|j| column(sides, j).to_vec()).collect();
        substitution::forward_all(&self.rows, &mut solved);
        let mut sum = OuterSum::new(solved.len());
        (0..self.rows.len()).for_each(|i| sum.add(&Vec::from_iter(solved.iter().map(|side| side[i])), 1.0));
        sum.into_matrix()
    }

    /// Overwrites `b` with the solution of L x = b.
    pub(crate) fn forward(&self, b: &mut [f64]) {
        self.forward_from(0, b);
    }

    fn forward_from(&self, solved: usize, b: &mut [f64]) {
        vectorized!(simd => for (j, row) in self.rows.iter().enumerate().skip(solved) {
            b[j] = (b[j] - dot_with(simd, &row[..j], b)) / row[j];
        });
    }

    /// Overwrites `b` with the solution of L' x = b.
    pub(crate) fn backward(&self, b: &mut [f64]) {
        vectorized!(simd => for (j, row) in self.rows[..b.len()].iter().enumerate().rev() {
            b[j] /= row[j];
            axpy_with(simd, -b[j], &row[..j], b);
        });
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::super::simd::tests::numbers;
    use super::*;

    #[test]
    fn removal_leaves_the_factor_of_the_smaller_matrix() {
        let x = Matrix::from_vec(40, 11, numbers(440, 1));
        let matrix = x.tr_mul(&x);
        for index in 0..11 {
            let mut factor = Cholesky::new(&matrix).unwrap();
            factor.remove(index);
            let smaller = matrix.clone().remove_row(index).remove_column(index);
            assert_relative_eq!(factor.inverse(), smaller.try_inverse().unwrap(), epsilon = 1e-15);
        }
    }

    #[test]
    fn a_dependent_column_is_refused() {
        let mut x = Matrix::from_vec(40, 4, numbers(160, 2));
        x.set_column(3, &(x.column(0) / 3.0 - x.column(1) * 1e3));
        assert!(Cholesky::new(&x.tr_mul(&x)).is_none());
    }
}
