//! The asymptotic variance of an iterate that is not averaged.

use super::failure::{Inferred, unavailable};
use crate::numerics::Matrix;

/// The limit of `n Var(theta_n)` at the rate `g1 / n`.
///
/// It solves `(g1 C I - 1/2) V + V (g1 C I - 1/2)' = g1^2 C S C`. When the variance `S` of the gradient
/// is the information `I`, that is Theorem 6 of Toulis (2016).
pub(super) fn variance(
    first_rate: f64,
    conditioning: Matrix,
    information: &Matrix,
    squares: &Matrix,
) -> Inferred<Matrix> {
    let root = conditioning.cholesky().ok_or_else(|| unavailable("the conditioning matrix is singular"))?.unpack();
    let eigen = (root.transpose() * information * &root).symmetric_eigen();
    let least = 2.0 * first_rate * eigen.eigenvalues.min() - 1.0;
    if least.is_nan() || least <= 0.0 {
        return Err(unavailable(format!(
            "2 * g1 * C * I - 1 is not positive definite (its least eigenvalue is {least:.3}), so the last iterate converges \
             more slowly than 1 / sqrt(n); raise the rate, or use an averaged method"
        )));
    }
    let basis = root * eigen.eigenvectors;
    let mut variance = basis.transpose() * squares * &basis;
    for (j, mut column) in variance.column_iter_mut().enumerate() {
        for (i, value) in column.iter_mut().enumerate() {
            *value *= first_rate * first_rate / (first_rate * (eigen.eigenvalues[i] + eigen.eigenvalues[j]) - 1.0);
        }
    }
    Ok(&basis * variance * basis.transpose())
}
