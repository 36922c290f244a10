//! `log |B + sum_j w_j S_j|`, with its first two derivatives in the logarithms of the weights.

use nalgebra::DVector;

use crate::numerics::{Cholesky, Matrix};

/// A matrix that is 0 outside some rows and the same columns.
#[derive(Clone)]
pub(crate) struct Part {
    pub(crate) rows: Vec<usize>,
    pub(crate) matrix: Matrix,
}

impl Part {
    /// From a positive semi-definite matrix.
    pub(crate) fn of(whole: &Matrix) -> Self {
        let rows = Vec::from_iter((0..whole.nrows()).filter(|&row| whole[(row, row)] > 0.0));
        Self { matrix: whole.select_rows(&rows).select_columns(&rows), rows }
    }

    /// The part that is within these rising rows, which are numbered anew.
    pub(crate) fn within(&self, kept: &[usize]) -> Self {
        let (own, rows): (Vec<usize>, Vec<usize>) =
            self.rows.iter().enumerate().filter_map(|(own, row)| Some((own, kept.binary_search(row).ok()?))).unzip();
        Self { matrix: self.matrix.select_rows(&own).select_columns(&own), rows }
    }

    /// The part on some directions, which are the columns of a matrix.
    pub(crate) fn along(&self, directions: &Matrix) -> Self {
        let own = directions.select_rows(&self.rows);
        Self::of(&(own.transpose() * (&self.matrix * own)))
    }

    pub(crate) fn times(&self, vector: &DVector<f64>) -> DVector<f64> {
        let mut product = DVector::zeros(vector.len());
        self.rows
            .iter()
            .zip(&(&self.matrix * vector.select_rows(&self.rows)))
            .for_each(|(&row, &value)| product[row] = value);
        product
    }
}

pub(crate) struct Determinant {
    pub(crate) base: Matrix,
    pub(crate) parts: Vec<Part>,
}

/// The log-determinant at some weights.
pub(crate) struct Logarithm {
    pub(crate) value: f64,
    pub(crate) gradient: DVector<f64>,
    pub(crate) hessian: Matrix,
    pub(crate) inverse: Matrix,
}

impl Determinant {
    pub(crate) fn sum(&self, weights: &[f64]) -> Matrix {
        let mut sum = self.base.clone();
        for (Part { rows, matrix }, weight) in self.parts.iter().zip(weights) {
            for (values, &column) in matrix.column_iter().zip(rows) {
                rows.iter().zip(values).for_each(|(&row, value)| sum[(row, column)] += weight * value);
            }
        }
        sum
    }

    /// `None` if the sum is not positive definite.
    pub(crate) fn at(&self, weights: &[f64]) -> Option<Logarithm> {
        let factor = Cholesky::new(&self.sum(weights))?;
        let value = factor.log_determinant();
        let (inverse, count) = (factor.inverse(), self.parts.len());
        // The columns of `w_j A^-1 S_j` that are not 0.
        let share = |(part, &weight): (&Part, &f64)| inverse.select_columns(&part.rows) * &part.matrix * weight;
        let shares = Vec::from_iter(self.parts.iter().zip(weights).map(share));
        let rows = |j: usize| self.parts[j].rows.iter().copied().enumerate();
        let gradient = DVector::from_fn(count, |j, _| rows(j).map(|(own, row)| shares[j][(row, own)]).sum());
        let trace = |j: usize, k: usize| {
            let of_row = |(a, left): (usize, usize)| {
                rows(k).map(|(b, right)| shares[j][(right, a)] * shares[k][(left, b)]).sum::<f64>()
            };
            rows(j).map(of_row).sum::<f64>()
        };
        let hessian = Matrix::from_diagonal(&gradient) - Matrix::from_fn(count, count, trace);
        Some(Logarithm { value, gradient, hessian, inverse })
    }
}
