//! Small operations on dense vectors and matrices.

use rayon::prelude::*;

use super::axpy;

/// A symmetric matrix. Only columns are ever sliced, so nalgebra's layout does not matter.
pub(crate) type Matrix = nalgebra::DMatrix<f64>;

pub(crate) fn column(matrix: &Matrix, index: usize) -> &[f64] {
    &matrix.as_slice()[index * matrix.nrows()..][..matrix.nrows()]
}

/// `matrix * vector`, at no cost for the zeros of `vector`.
pub(crate) fn product(matrix: &Matrix, vector: &[f64]) -> Vec<f64> {
    let mut result = vec![0.0; matrix.nrows()];
    for (index, &factor) in vector.iter().enumerate().filter(|(_, factor)| **factor != 0.0) {
        axpy(factor, column(matrix, index), &mut result);
    }
    result
}

/// `map' * matrix * map` for a symmetric matrix, at no cost for the zeros of `map`.
pub(crate) fn congruent(matrix: &Matrix, map: &Matrix) -> Matrix {
    let times_map = |matrix: &Matrix| {
        let columns: Vec<_> = (0..map.ncols()).map(|index| product(matrix, column(map, index))).collect();
        Matrix::from_vec(matrix.nrows(), map.ncols(), columns.concat())
    };
    times_map(&times_map(matrix).transpose())
}

/// `bread * meat * bread`, a few columns on each thread.
pub(crate) fn sandwich(bread: &Matrix, meat: &Matrix) -> Matrix {
    /// Enough for the product's kernel to run at full speed.
    const COLUMNS: usize = 256;
    let (size, mut product) = (bread.nrows(), bread.clone());
    product.as_mut_slice().par_chunks_mut(COLUMNS * size.max(1)).for_each(|columns| {
        let inner = meat * nalgebra::DMatrixView::from_slice(columns, size, columns.len() / size);
        columns.copy_from_slice((bread * inner).as_slice());
    });
    product
}

pub(crate) fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

/// The quantile of sorted values, interpolated as R does by default.
pub(crate) fn quantile(sorted: &[f64], probability: f64) -> f64 {
    let position = probability * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[position.floor() as usize], sorted[position.ceil() as usize]);
    below + position.fract() * (above - below)
}

/// Makes a small symmetric matrix positive semi-definite, by turning its negative eigenvalues over.
pub(crate) fn turn_upwards(entries: &mut [f64], size: usize) {
    if size == 1 {
        entries[0] = entries[0].abs();
        return;
    }
    let matrix = Matrix::from_column_slice(size, size, entries);
    if matrix.iter().all(|entry| entry.is_finite()) && matrix.clone().cholesky().is_none() {
        let mut eigen = matrix.symmetric_eigen();
        eigen.eigenvalues.apply(|value| *value = value.abs());
        entries.copy_from_slice(eigen.recompose().as_slice());
    }
}

/// Gram and Schmidt's orthonormal columns, from independent ones. Columns that are orthogonal already keep their zeros.
pub(crate) fn orthonormal_columns(mut matrix: Matrix) -> Matrix {
    for j in 0..matrix.ncols() {
        let (earlier, mut own) = matrix.columns_range_pair_mut(..j, j);
        // The second round takes out what rounding left of the first.
        for _ in 0..2 {
            own.gemv(-1.0, &earlier, &earlier.tr_mul(&own), 1.0);
        }
        own.normalize_mut();
    }
    matrix
}
