//! The Cholesky factor of as much of a symmetric matrix as is positive definite, and why the rest is not.
//!
//! Variables are taken in order, as R takes a model's columns. One whose pivot is not clearly positive is passed over,
//! and gives a vector `v` with `v' A v` equal to that pivot: a null vector, or a direction of negative curvature.

use super::{Cholesky, Matrix, column};

/// A pivot below this share of its scale, in size, may be rounding.
const CLEARLY_NEGATIVE: f64 = 1e-10;

#[derive(Clone)]
pub(crate) struct Pivoted {
    /// The factor of the variables that were kept.
    pub(crate) factor: Cholesky,
    pub(crate) kept: Vec<usize>,
    pub(crate) dependent: Vec<Dependent>,
}

/// A variable that was passed over.
#[derive(Clone)]
pub(crate) struct Dependent {
    pub(crate) index: usize,
    /// 1 for this variable, less its regression on those kept before it.
    pub(crate) combination: Vec<f64>,
    pub(crate) pivot: f64,
    /// The size of the terms that cancel in the pivot.
    scale: f64,
}

impl Pivoted {
    pub(crate) fn new(matrix: &Matrix) -> Self {
        let (mut factor, mut kept, mut dependent) = (Cholesky::default(), Vec::new(), Vec::new());
        factor.extend(matrix, &mut kept, &Vec::from_iter(0..matrix.nrows()), |factor, kept, index, cross| {
            let Err(refused) = factor.try_push(cross, matrix[(index, index)]) else { return true };
            let mut combination = vec![0.0; matrix.nrows()];
            kept.iter().zip(&refused.regression).for_each(|(&kept, value)| combination[kept] = -value);
            combination[index] = 1.0;
            dependent.push(Dependent { index, combination, pivot: refused.pivot, scale: refused.scale });
            false
        });
        Self { factor, kept, dependent }
    }

    /// The variable whose pivot is the most clearly negative, if any is.
    pub(crate) fn most_negative(&self) -> Option<&Dependent> {
        let negative = self.dependent.iter().filter(|found| found.pivot < -CLEARLY_NEGATIVE * found.scale);
        negative.min_by(|a, b| (a.pivot / a.scale).total_cmp(&(b.pivot / b.scale)))
    }

    /// Overwrites `b` with the solution of `A x = b` in the variables kept, and with 0 in the others.
    pub(crate) fn solve(&self, b: &mut [f64]) {
        let mut kept: Vec<f64> = self.kept.iter().map(|&index| b[index]).collect();
        self.factor.solve(&mut kept);
        b.fill(0.0);
        self.kept.iter().zip(kept).for_each(|(&index, value)| b[index] = value);
    }

    /// A generalised inverse: that of the variables kept, and 0 for the others.
    pub(crate) fn inverse(&self) -> Matrix {
        let (kept, size) = (self.factor.inverse(), self.kept.len() + self.dependent.len());
        let mut inverse = Matrix::zeros(size, size);
        for (j, &to) in self.kept.iter().enumerate() {
            self.kept.iter().zip(column(&kept, j)).for_each(|(&from, &value)| inverse[(from, to)] = value);
        }
        inverse
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;
    use nalgebra::DVector;

    use super::super::simd::tests::numbers;
    use super::*;

    #[test]
    fn a_matrix_of_several_panels_is_factored_and_inverted() {
        let size = 301;
        let source = |j: usize| if [7, 200, 300].contains(&j) { j - 5 } else { j };
        // The correlations of an autoregression have a tridiagonal inverse.
        let positions: Vec<usize> =
            (0..size).map(|j| source(j) - [7, 200].iter().filter(|&&at| at < source(j)).count()).collect();
        let pivoted =
            Pivoted::new(&Matrix::from_fn(size, size, |i, j| 0.9_f64.powi(positions[i].abs_diff(positions[j]) as i32)));
        assert!(pivoted.dependent.iter().map(|found| found.index).eq([7, 200, 300]));
        let inverse = pivoted.factor.inverse() * (1.0 - 0.81);
        for (i, j) in (0..298_usize).flat_map(|i| (0..298).map(move |j| (i, j))) {
            let right = [if i == 0 || i == 297 { 1.0 } else { 1.81 }, -0.9, 0.0][i.abs_diff(j).min(2)];
            assert_relative_eq!(inverse[(i, j)], right, epsilon = 1e-12);
        }
    }

    #[test]
    fn a_dependent_column_gives_its_null_vector() {
        let mut x = Matrix::from_vec(40, 5, numbers(200, 2));
        x.set_column(3, &(x.column(0) / 3.0 - x.column(1) * 2.0));
        let matrix = x.tr_mul(&x);
        let pivoted = Pivoted::new(&matrix);
        assert_eq!(pivoted.kept, [0, 1, 2, 4]);
        assert!(pivoted.most_negative().is_none());
        assert_relative_eq!(pivoted.dependent[0].combination[..], [-1.0 / 3.0, 2.0, 0.0, 1.0, 0.0], epsilon = 1e-12);
        assert_relative_eq!(&matrix * pivoted.inverse() * &matrix, matrix, epsilon = 1e-9);
    }

    #[test]
    fn an_indefinite_matrix_gives_a_direction_of_negative_curvature() {
        let matrix = Matrix::from_row_slice(2, 2, &[1.0, 2.0, 2.0, 1.0]);
        let pivoted = Pivoted::new(&matrix);
        let found = pivoted.most_negative().unwrap();
        let direction = DVector::from_column_slice(&found.combination);
        assert_eq!((found.pivot, direction.dot(&(matrix * &direction))), (-3.0, -3.0));
    }
}
