//! Thin-plate regression splines in one or two variables (Wood 2003).
//!
//! A thin-plate spline is a plane plus `sum_i d_i eta(|x - x_i|)`, with `d` orthogonal to the planes, and its penalty is `d' E d`
//! for `E_ij = eta(|x_i - x_j|)`. The basis keeps the `d` among the eigenvectors of `E` that have the largest eigenvalues.

use super::cubic::cubics;
use super::{Definition, Functions, combine, eigen};
use crate::Real;
use crate::numerics::{Matrix, orthonormal_columns, vectorized};

/// The points that are evaluated together, whose kernels stay in cache.
const STRETCH: usize = 64;

/// Thin-plate splines in two variables.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Radial {
    knots: [Vec<f64>; 2],
    center: [f64; 2],
    /// Every function's coefficient of each knot, and then of 1 and of the two centred variables.
    coefficients: Vec<f64>,
}

/// `eta` in two variables, of a squared distance and up to a factor.
#[inline(always)]
fn kernel(square: f64) -> f64 {
    square * Real::ln(square.max(f64::MIN_POSITIVE))
}

impl Radial {
    pub(super) fn at(&self, first: &[f64], second: &[f64]) -> Matrix {
        self.weighted(first, second, |[x, z]| kernel(x * x + z * z), |[x, z]| [1.0, x, z])
    }

    /// The derivatives by the first variable or by the second.
    pub(super) fn slopes_at(&self, first: &[f64], second: &[f64], axis: usize) -> Matrix {
        let slope = |[x, z]: [f64; 2]| 2.0 * [x, z][axis] * (1.0 + Real::ln((x * x + z * z).max(f64::MIN_POSITIVE)));
        self.weighted(first, second, slope, |_| [0.0, f64::from(axis == 0), f64::from(axis == 1)])
    }

    /// The coefficients' weights come from a point's place relative to each knot, and for the plane relative to the centre.
    #[inline(always)]
    fn weighted(
        &self,
        first: &[f64],
        second: &[f64],
        of_knot: impl Fn([f64; 2]) -> f64,
        of_plane: impl Fn([f64; 2]) -> [f64; 3],
    ) -> Matrix {
        let (count, [left, right]) = (self.knots[0].len(), &self.knots);
        let coefficients =
            Matrix::from_column_slice(self.coefficients.len() / (count + 3), count + 3, &self.coefficients);
        let (mut values, mut kernels) =
            (Matrix::zeros(coefficients.nrows(), first.len()), Matrix::zeros(count + 3, STRETCH));
        for (stretch, (first, second)) in first.chunks(STRETCH).zip(second.chunks(STRETCH)).enumerate() {
            vectorized!(_ => for (out, (x, z)) in kernels.as_mut_slice().chunks_exact_mut(count + 3).zip(first.iter().zip(second)) {
                for ((out, left), right) in out.iter_mut().zip(left).zip(right) {
                    *out = of_knot([x - left, z - right]);
                }
                out[count..].copy_from_slice(&of_plane([x - self.center[0], z - self.center[1]]));
            });
            values.columns_mut(stretch * STRETCH, first.len()).gemm(
                1.0,
                &coefficients,
                &kernels.columns(0, first.len()),
                0.0,
            );
        }
        values
    }

    pub(super) fn combined(&self, coefficients: &Matrix) -> Self {
        Self { knots: self.knots.clone(), center: self.center, coefficients: combine(&self.coefficients, coefficients) }
    }

    pub(super) fn is_consistent(&self, size: usize) -> bool {
        self.knots[0].len() == self.knots[1].len()
            && self.coefficients.len() == size * (self.knots[0].len() + 3)
            && self.knots.iter().flatten().chain(&self.center).chain(&self.coefficients).all(|value| value.is_finite())
    }
}

/// The `d` of the penalised functions in columns, with the root of each one's penalty. They are orthogonal in that penalty.
/// The largest kernel is 1, so that no product overflows.
fn penalized(kernels: &Matrix, planes: &Matrix, size: usize) -> Option<(Matrix, Vec<f64>)> {
    /// Points whose spread across some line is below this share of that along it lie on that line.
    const COLLINEAR: f64 = 1e-7;
    let (free, orthonormal) = (planes.ncols(), orthonormal_columns(planes.clone()));
    let has_spread = |j: usize| orthonormal.column(j).dot(&planes.column(j)) > COLLINEAR * planes.column(j).norm();
    (kernels.iter().all(|entry| entry.is_finite()) && (0..free).all(has_spread)).then_some(())?;
    let (values, vectors) = eigen::largest(kernels, size);
    let mut reflections = Matrix::identity(size, size);
    vectors.tr_mul(&orthonormal).qr().q_tr_mul(&mut reflections);
    let allowed = reflections.rows(free, size - free);
    let penalty = (allowed * Matrix::from_diagonal(&values.into()) * allowed.transpose()).symmetric_eigen();
    let roots = Vec::from_iter(penalty.eigenvalues.iter().map(|value| value.sqrt()));
    roots.iter().all(|&root| root > 0.0).then(|| (vectors * allowed.transpose() * penalty.eigenvectors, roots))
}

impl Definition {
    /// So many functions, for at least as many distinct points, given a list for each coordinate. A single list must rise.
    /// `None` if the points lie on a line, or are too unevenly spread for so many functions.
    pub fn thin_plate(knots: &[Vec<f64>], size: usize) -> Option<Self> {
        let (count, free) = (knots[0].len(), knots.len() + 1);
        let center = Vec::from_iter(knots.iter().map(|own| own.iter().sum::<f64>() / count as f64));
        let planes = Matrix::from_fn(count, free, |i, j| if j == 0 { 1.0 } else { knots[j - 1][i] - center[j - 1] });
        let gap = |axis: usize, i: usize, j: usize| (knots[axis][i] - knots[axis][j]).abs();
        let kernels = Matrix::from_fn(count, count, |i, j| match knots.len() {
            1 => gap(0, i, j).powi(3),
            _ => kernel(gap(0, i, j).powi(2) + gap(1, i, j).powi(2)),
        });
        let (weights, roots) = penalized(&(&kernels / kernels.amax()), &planes, size)?;
        // The planes are the first functions, and have no weight on any knot.
        let weights = weights.insert_columns(0, free, 0.0);
        let mut values = kernels * &weights;
        values.columns_mut(0, free).copy_from(&planes);
        let functions = match knots {
            [knots] => {
                cubics(knots, &values, &(Matrix::from_fn(count, count, |i, j| 6.0 * gap(0, i, j)) * weights), false)
            }
            _ => {
                let mut coefficients = weights.insert_rows(count, free, 0.0);
                coefficients.view_mut((count, 0), (free, free)).fill_with_identity();
                let (knots, coefficients) =
                    ([knots[0].clone(), knots[1].clone()], coefficients.transpose().data.into());
                Functions::Radial(Radial { knots, center: [center[0], center[1]], coefficients })
            }
        };
        let root = Matrix::from_diagonal(&roots.into()).insert_columns(0, free, 0.0);
        let sizes =
            nalgebra::DVector::from_iterator(size, values.column_iter().map(|own| own.norm() / (count as f64).sqrt()));
        let definition = Self { functions, root, null: Matrix::identity(size, free) };
        Some(definition.reparameterized(&Matrix::from_diagonal(&sizes.map(f64::recip)), &Matrix::from_diagonal(&sizes)))
    }
}
