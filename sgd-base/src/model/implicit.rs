//! The implicit step: the root of `xi - rate * score(eta + xi * norm)`.

use super::Model;
use crate::Real;

/// The relative accuracy of a step inside a fit. An error this size acts as a change of rate.
pub const ROW_TOLERANCE: f64 = 1e-2;

/// Solves `xi = rate * score(eta + xi * norm)` to nearly full precision.
///
/// The update is then `theta += xi * C x`, where `norm` is `x' C x`. There is an answer even where
/// the score overflows or `eta` is outside its domain. If the score jumps across the root, the answer
/// is the place of the jump.
pub fn implicit_step<M: Model, S: Real>(model: &M, eta: S, y: &M::Response, rate: S, norm: S) -> S {
    solve_step(model, eta, y, rate, norm, 16.0 * S::PRECISION)
}

#[inline(always)]
pub fn solve_step<M: Model, S: Real>(model: &M, eta: S, y: &M::Response, rate: S, norm: S, tolerance: f64) -> S {
    // A branch, which the processor predicts, lets the next row start before the check is done.
    let (step, is_accurate) = quick_step(model, eta, y, rate, norm, tolerance);
    if is_accurate && step.is_finite() { step } else { guarded_step(model, eta, y, rate, norm, tolerance) }
}

/// The closed form or one Newton step, and whether it is accurate. It has no loop, so it vectorises
/// across replicates.
#[inline(always)]
pub fn quick_step<M: Model, S: Real>(
    model: &M,
    eta: S,
    y: &M::Response,
    rate: S,
    norm: S,
    tolerance: f64,
) -> (S, bool) {
    if let Some(step) = model.step(eta, y, rate, norm) {
        return (step, true);
    }
    let stiffness = rate * norm * model.curvature(eta, y);
    let step = rate * model.score(eta, y) / (S::of(1.0) + stiffness);
    let accurate = match model.smoothness() {
        Some(bound) => {
            let change = S::of(bound) * (step * norm).abs();
            (change <= S::of(1.0)) & (change * stiffness <= S::of(tolerance))
        }
        None => (step - rate * model.score(eta + step * norm, y)).abs() <= S::of(tolerance) * step.abs(),
    };
    (step, accurate & (stiffness > S::of(-1.0)))
}

#[cold]
#[inline(never)]
pub fn guarded_step<M: Model, S: Real>(model: &M, eta: S, y: &M::Response, rate: S, norm: S, tolerance: f64) -> S {
    if rate.value() == 0.0 {
        return rate;
    }
    if norm.value() == 0.0 {
        let step = rate * model.score(eta, y);
        return if step.is_finite() { step } else { norm };
    }
    let equation = |xi: S| {
        let moved = eta + xi * norm;
        (xi - rate * model.score(moved, y), S::of(1.0) + rate * norm * model.curvature(moved, y))
    };
    find_root(equation, (eta.abs() + S::of(1.0)) / norm, tolerance)
}

/// The first root found going downhill from 0, of a function that returns its value and slope.
///
/// Newton's method runs inside a bracket, and bisection takes over whenever Newton leaves it or is
/// slow. Until the far end is known the search reaches out by a growing multiple of `reach`. NaN
/// counts as being past the root. Returns NaN only if no root lies in that direction.
pub fn find_root<S: Real>(equation: impl Fn(S) -> (S, S), mut reach: S, tolerance: f64) -> S {
    let (zero, half) = (S::of(0.0), S::of(0.5));
    let (value, mut slope) = equation(zero);
    if value == zero || value.value().is_nan() {
        return zero;
    }
    // Mirror the problem so that the root is positive and the function negative before it.
    let sign = -value.signum();
    let (mut at, mut value) = (zero, sign * value);
    let (mut near, mut far) = (zero, None::<S>);
    let (mut last_move, mut shrink) = (S::of(f64::INFINITY), half);
    for _ in 0..400 {
        let newton = at - value / slope;
        let brisk = (newton - at).abs() <= half * last_move;
        let next = match far {
            _ if brisk && newton > near && newton < far.unwrap_or(near + reach) => newton,
            None => {
                reach *= S::of(4.0);
                near + reach
            }
            // The root may be any number of orders of magnitude below the far end.
            Some(far) if near == zero => {
                shrink = (shrink * shrink).max(S::of(1e-8));
                far * shrink
            }
            Some(far) if far > S::of(16.0) * near => near.sqrt() * far.sqrt(),
            Some(far) => near + half * (far - near),
        };
        if !next.is_finite() {
            break;
        }
        last_move = (next - at).abs();
        at = next;
        (value, slope) = equation(sign * at);
        value *= sign;
        if value.abs() <= S::of(tolerance) * at * slope.min(S::of(1.0)) && slope > zero {
            return sign * at;
        }
        if value <= zero {
            near = at
        } else {
            far = Some(at)
        }
        if let Some(far) = far
            && far - near <= S::of(S::PRECISION.max(1e-3 * tolerance)) * far
        {
            // Stay on the side where the score exists.
            return sign * if equation(sign * near).0.is_finite() { near } else { far };
        }
    }
    if far.is_some() { sign * near } else { S::of(f64::NAN) }
}
