//! Cubic splines in one variable, held as their values and second derivatives at the knots.

use super::{Definition, Functions, combine, evenly};
use crate::numerics::{Matrix, vectorized};

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Cubics {
    pub(super) knots: Vec<f64>,
    /// For each knot, every function's value there, and its second derivative.
    pub(super) values: Vec<f64>,
    pub(super) bends: Vec<f64>,
    /// Otherwise the functions go on in straight lines beyond the outer knots.
    pub(super) is_cyclic: bool,
}

impl Cubics {
    /// A point's first knot, the distance from that to the next, and the share of it at which the point lies.
    #[inline(always)]
    fn locate(&self, mut x: f64) -> (usize, f64, f64) {
        let (low, high) = (self.knots[0], self.knots[self.knots.len() - 1]);
        if self.is_cyclic && !(low..=high).contains(&x) {
            x = low + (x - low).rem_euclid(high - low);
        }
        let first = self.knots[1..self.knots.len() - 1].partition_point(|&knot| knot <= x);
        let length = self.knots[first + 1] - self.knots[first];
        (first, length, (x - self.knots[first]) / length)
    }

    pub(super) fn at(&self, points: &[f64]) -> Matrix {
        self.weighted(points, |length, share| {
            let cubic = |share: f64| {
                let inside = share.clamp(0.0, 1.0);
                let (value, slope) = (inside * (inside * inside - 1.0), 3.0 * inside * inside - 1.0);
                (value + slope * (share - inside)) * length * length / 6.0
            };
            [1.0 - share, share, cubic(1.0 - share), cubic(share)]
        })
    }

    pub(super) fn slopes_at(&self, points: &[f64]) -> Matrix {
        self.weighted(points, |length, share| {
            let cubic = |share: f64| (3.0 * share.clamp(0.0, 1.0).powi(2) - 1.0) * length / 6.0;
            [-length.recip(), length.recip(), -cubic(1.0 - share), cubic(share)]
        })
    }

    /// From where a point is [located](Self::locate), `weights` gives those of the values and second derivatives at its two knots.
    #[inline(always)]
    fn weighted(&self, points: &[f64], weights: impl Fn(f64, f64) -> [f64; 4]) -> Matrix {
        let size = self.values.len() / self.knots.len();
        let mut matrix = Matrix::zeros(size, points.len());
        vectorized!(_ => for (out, &x) in matrix.as_mut_slice().chunks_exact_mut(size).zip(points) {
            let (first, length, share) = self.locate(x);
            let [a, b, c, d] = weights(length, share);
            let (values, next_values) = self.values[first * size..][..2 * size].split_at(size);
            let (bends, next_bends) = self.bends[first * size..][..2 * size].split_at(size);
            for j in 0..size {
                out[j] = a * values[j] + b * next_values[j] + c * bends[j] + d * next_bends[j];
            }
        });
        matrix
    }

    pub(super) fn combined(&self, coefficients: &Matrix) -> Self {
        let (values, bends) = (combine(&self.values, coefficients), combine(&self.bends, coefficients));
        Self { knots: self.knots.clone(), values, bends, is_cyclic: self.is_cyclic }
    }

    pub(super) fn is_consistent(&self, size: usize) -> bool {
        self.knots.len() >= 2
            && self.knots.is_sorted_by(|a, b| a < b)
            && [self.values.len(), self.bends.len()] == [size * self.knots.len(); 2]
            && [&self.knots, &self.values, &self.bends].into_iter().flatten().all(|value| value.is_finite())
    }
}

/// From matrices with a row for each knot.
pub(super) fn cubics(knots: &[f64], values: &Matrix, bends: &Matrix, is_cyclic: bool) -> Functions {
    let [values, bends] = [values, bends].map(|matrix| matrix.transpose().as_slice().to_vec());
    Functions::Cubic(Cubics { knots: knots.to_vec(), values, bends, is_cyclic })
}

/// The constant, and a straight line through these points.
fn constant_and_line(points: &[f64]) -> Matrix {
    Matrix::from_fn(points.len(), 2, |i, j| if j == 0 { 1.0 } else { points[i] - points[0] })
}

/// `B` and `D`, for which a spline has a continuous slope if `B bends = D values`. With fewer than a value for each knot, the last
/// knot is the first again.
fn continuity(knots: &[f64], size: usize) -> (Matrix, Matrix) {
    let (mut overlaps, mut differences) = (Matrix::zeros(size, size), Matrix::zeros(size, size));
    for (at, [start, end]) in knots.array_windows().enumerate() {
        let (length, next) = (end - start, (at + 1) % size);
        for (own, other) in [(at, next), (next, at)] {
            overlaps[(own, own)] += length / 3.0;
            overlaps[(own, other)] += length / 6.0;
            differences[(own, own)] -= length.recip();
            differences[(own, other)] += length.recip();
        }
    }
    (overlaps, differences)
}

/// The bends `B^-1 D`, and the root of the penalty `D' B^-1 D`.
fn bends_and_root(overlaps: Matrix, differences: &Matrix) -> Option<(Matrix, Matrix)> {
    let factor = overlaps.cholesky()?;
    Some((factor.solve(differences), factor.l().solve_lower_triangular(differences)?))
}

impl Definition {
    /// The natural cubic splines with three or more rising knots. Their coefficients are their values there.
    pub fn cubic(knots: &[f64]) -> Option<Self> {
        let (size, inner) = (knots.len(), knots.len() - 2);
        let (overlaps, differences) = continuity(knots, size);
        let (bends, root) =
            bends_and_root(overlaps.view((1, 1), (inner, inner)).into(), &differences.rows(1, inner).into())?;
        let bends = bends.insert_row(inner, 0.0).insert_row(0, 0.0);
        let functions = cubics(knots, &Matrix::identity(size, size), &bends, false);
        Some(Self { functions, root, null: constant_and_line(knots) })
    }

    /// The cubic splines that join their last knot smoothly to their first.
    pub fn cyclic(knots: &[f64]) -> Option<Self> {
        let size = knots.len() - 1;
        let (overlaps, differences) = continuity(knots, size);
        let (bends, root) = bends_and_root(overlaps, &differences)?;
        let values = Matrix::from_fn(size + 1, size, |knot, j| f64::from(knot % size == j));
        let functions = cubics(knots, &values, &(&values * bends), true);
        Some(Self { functions, root, null: Matrix::repeat(size, 1, 1.0) })
    }

    /// Four or more cubic B-splines on even knots, whose coefficients' second differences are penalised (Eilers and Marx 1996).
    pub fn p_spline(range: [f64; 2], size: usize) -> Self {
        let knots = evenly(range, size - 2);
        let band = |weights: [f64; 3]| {
            Matrix::from_fn(size - 2, size, |knot, j| {
                j.checked_sub(knot).and_then(|at| weights.get(at)).map_or(0.0, |own| *own)
            })
        };
        let root = band([1.0, -2.0, 1.0]);
        let functions = cubics(&knots, &(band([1.0, 4.0, 1.0]) / 6.0), &(&root / (knots[1] - knots[0]).powi(2)), false);
        Self { functions, root, null: constant_and_line(&evenly([0.0, 1.0], size)) }
    }
}
