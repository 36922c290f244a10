//! The largest eigenvalues in size of a symmetric matrix, by subspace iteration (Rutishauser 1970).

use crate::numerics::Matrix;
use crate::numerics::random::{hash, uniform};

/// The subspace has half as many vectors again as are wanted, and at least this many more.
const SPARE: usize = 12;

/// The products between two looks at the eigenvectors, and the most looks.
const PRODUCTS: usize = 3;
const MAX_LOOKS: usize = 12;

/// An eigenvector is found when its residual is this share of its eigenvalue, or is the rounding of the largest.
const ACCURACY: f64 = 1e-6;
const ROUNDING: f64 = 1e-13;

/// So many eigenvalues, and their eigenvectors in columns. The matrix is finite.
pub(super) fn largest(matrix: &Matrix, count: usize) -> (Vec<f64>, Matrix) {
    let (size, spanned) = (matrix.nrows(), matrix.nrows().min(count + SPARE.max(count / 2)));
    let mut image = Matrix::from_fn(size, spanned, |i, j| uniform(hash(j as u64, i as u64)) - 0.5);
    let mut looks = 0;
    loop {
        let mut basis = Matrix::default();
        for _ in 0..PRODUCTS {
            basis = image.qr().q();
            image = matrix * &basis;
        }
        let eigen = (basis.transpose() * &image).symmetric_eigen();
        let mut order = Vec::from_iter(0..spanned);
        order.sort_by(|&a, &b| eigen.eigenvalues[b].abs().total_cmp(&eigen.eigenvalues[a].abs()));
        let (turn, values) =
            (eigen.eigenvectors.select_columns(&order), Vec::from_iter(order.iter().map(|&at| eigen.eigenvalues[at])));
        (basis, image) = (basis * &turn, image * turn);
        let is_found = |j: usize| {
            (image.column(j) - basis.column(j) * values[j]).norm()
                <= ACCURACY * values[j].abs() + ROUNDING * values[0].abs()
        };
        looks += 1;
        if looks == MAX_LOOKS || (0..count).all(is_found) {
            return (values[..count].to_vec(), basis.columns(0, count).into());
        }
    }
}
