//! A corner in the first predictor of a model with several lanes, where the size of the jump may depend on the others.
//!
//! To round it, the log-likelihood is taken at the distance `sqrt(r^2 + width^2)` on either side of the corner, and the two
//! values are blended. Where it is a straight line on each side, that is `sqrt(r^2 + width^2)` in place of `|r|`.

use alloc::vec;
use alloc::vec::Vec;

use super::{Smoothing, Terms};
use crate::Real;

/// The predictors just before and after a corner. They are not the very next numbers: beside 0 those are subnormal, and slow.
#[inline(always)]
pub fn beside(at: f64) -> [f64; 2] {
    let gap = 4.0 * f64::EPSILON * at.abs() + 1e-200;
    [at - gap, at + gap]
}

/// A row's terms with its first predictor moved.
struct Side {
    lanes: Vec<f64>,
    value: f64,
    score: Vec<f64>,
    information: Vec<f64>,
}

/// `evaluate(row, lanes, score, information)` returns a row's exact log-likelihood, and fills in the rest.
type Evaluate<'a> = dyn Fn(usize, &[f64], &mut [f64], &mut [f64]) -> f64 + 'a;

/// Replaces the exact terms in `out` by smooth ones, for the rows that have a `kink`.
pub fn smooth(
    eta: &[f64],
    smoothing: Smoothing,
    kink: &dyn Fn(usize) -> Option<f64>,
    evaluate: &Evaluate<'_>,
    out: &mut Terms<'_>,
) {
    let (Smoothing::Round(width) | Smoothing::Kernel(width)) = smoothing else { return };
    let Some(k) = eta.len().checked_div(out.log_likelihood.len()) else { return };
    out.used.fill(None);
    let mut sides =
        [(); 2].map(|()| Side { lanes: vec![0.0; k], value: 0.0, score: vec![0.0; k], information: vec![0.0; k * k] });
    for (row, lanes) in eta.chunks_exact(k).enumerate() {
        out.at_kink[row] = 0.0;
        let Some(at) = kink(row) else { continue };
        let residual = at - lanes[0];
        let (is_rounded, length) = (matches!(smoothing, Smoothing::Round(_)), Real::hypot(residual, width));
        for (side, first) in sides.iter_mut().zip(if is_rounded { [at - length, at + length] } else { beside(at) }) {
            side.lanes.copy_from_slice(lanes);
            side.lanes[0] = first;
            side.value = evaluate(row, &side.lanes, &mut side.score, &mut side.information);
        }
        let [left, right] = sides.each_ref().map(|side| side.score[0]);
        // A row whose mirror image is outside the model's support is too far from its corner to need rounding.
        if !(left - right).is_finite() {
            continue;
        }
        if is_rounded {
            blend(&sides, residual, width, row, out);
        } else {
            out.information[row * k * k] += (left - right) * (residual / width).normal_pdf() / width;
            out.at_kink[row] = if left * right < 0.0 { -left * right } else { Real::powi(out.score[row * k], 2) };
        }
    }
}

/// With `c = r / length`, the side before the corner has the share `(1 + c) / 2`, and moves by `c` for each unit of the
/// predictor. The side after it has the rest, and moves by `-c`.
fn blend([before, after]: &[Side; 2], residual: f64, width: f64, row: usize, out: &mut Terms<'_>) {
    let (k, length) = (before.score.len(), Real::hypot(residual, width));
    let (c, bend) = (residual / length, Real::powi(width / length, 2) / length);
    let excess = width * width / (length + residual.abs());
    let far = 0.5 * excess / length;
    let (early, late) = if residual > 0.0 { (1.0 - far, far) } else { (far, 1.0 - far) };
    let mixed = |before: f64, after: f64| early * before + late * after;
    let (score, information) = (&mut out.score[row * k..][..k], &mut out.information[row * k * k..][..k * k]);
    for (at, entry) in information.iter_mut().enumerate() {
        *entry = mixed(before.information[at], after.information[at]);
    }
    for lane in 1..k {
        score[lane] = mixed(before.score[lane], after.score[lane]);
        information[lane] = 0.5 * bend * (before.score[lane] - after.score[lane])
            + c * mixed(before.information[lane], -after.information[lane]);
        information[lane * k] = information[lane];
    }
    let (left, right, drop) = (before.score[0], after.score[0], before.value - after.value);
    score[0] = c * mixed(left, -right) - 0.5 * bend * drop;
    information[0] = c * c * information[0] + bend * (mixed(left, -right) + c * (left + right + 1.5 * drop / length));
    out.log_likelihood[row] = mixed(before.value, after.value);
    out.at_kink[row] = (0.5 * (left - right) * residual.abs() * excess / length).max(0.0);
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::super::{Curvature, hessian};
    use super::*;

    /// An asymmetric Laplace log-likelihood of the response 1, with a smooth part beside its corner.
    fn exact<S: Real>(lanes: &[S]) -> S {
        let z = (S::of(1.0) - lanes[0]) / lanes[1].exp();
        -z * S::of(if z.value() > 0.0 { 0.3 } else { -0.7 }) - S::of(0.1) * z * z - lanes[1]
    }

    fn rounded(lanes: [f64; 2], width: f64) -> (f64, [f64; 2], [f64; 4]) {
        let (mut value, mut score, mut information) = ([0.0], [0.0; 2], [0.0; 4]);
        let curvature = Curvature::Observed;
        let mut out = Terms {
            score: &mut score,
            information: &mut information,
            curvature,
            log_likelihood: &mut value,
            at_kink: &mut [0.0],
            used: &mut [],
        };
        let evaluate = |_, lanes: &[f64], score: &mut [f64], information: &mut [f64]| {
            hessian::formula!(2, |_, lanes| exact(lanes)).evaluate(0, lanes, score, information)
        };
        smooth(&lanes, Smoothing::Round(width), &|_| Some(1.0), &evaluate, &mut out);
        (value[0], score, information)
    }

    #[test]
    fn the_rounded_terms_are_a_function_and_its_derivatives_and_tend_to_the_exact_ones() {
        for lanes in [[-2.0, 0.3], [0.9, -0.4], [1.0, 0.0], [1.3, 0.5]] {
            let (_, score, information) = rounded(lanes, 0.4);
            for lane in 0..2 {
                let [below, above] = [-1e-5, 1e-5].map(|by| {
                    let mut moved = lanes;
                    moved[lane] += by;
                    rounded(moved, 0.4)
                });
                assert_relative_eq!(score[lane], (above.0 - below.0) / 2e-5, epsilon = 1e-8);
                for other in 0..2 {
                    assert_relative_eq!(
                        information[2 * lane + other],
                        (below.1[other] - above.1[other]) / 2e-5,
                        epsilon = 1e-8
                    );
                }
            }
            assert_relative_eq!(rounded(lanes, 1e-9).0, exact(&lanes), epsilon = 1e-8);
        }
    }
}
