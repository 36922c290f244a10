//! The cheap part of [`check_model`](crate::check_model), which every fit runs: that the score is the slope of the
//! log-likelihood. A `.value()` in a formula breaks that in silence.

use crate::Error;
use crate::Result;
use crate::model::{Curvature, Properties};
use crate::numerics::dot;
use crate::numerics::random::{hash, uniform};
use crate::pass::Loss;

/// The distances from 0, and from a row's guess, at which it is tried. Further out, a plain formula loses its digits.
const DISTANCES: [f64; 6] = [-2.3, -0.71, -0.13, 0.17, 0.67, 1.9];

/// The step of a difference, relative to the predictor.
const STEP: f64 = 1e-5;

/// Slopes differ if they do so by this share. Differences count only where their own error is a tenth of that.
const DIFFERENT: f64 = 0.01;

/// A claimed slope, and the one that differences give.
#[derive(Clone, Copy)]
struct Slopes {
    eta: f64,
    claimed: f64,
    found: f64,
}

impl Slopes {
    fn differ(self) -> bool {
        (self.claimed - self.found).abs() > DIFFERENT * self.claimed.abs().max(self.found.abs())
    }
}

/// Fails if the score and the log-likelihood of these rows have different optima. If they differ by a factor alone, it
/// returns a warning.
pub(super) fn check(loss: &dyn Loss, rows: &[usize], properties: &Properties) -> Result<Option<&'static str>> {
    let k = properties.predictors;
    let mut tried = Vec::new();
    for &row in rows.iter().filter(|&&row| loss.has_log_likelihood(row)) {
        let mut guess = properties.origin();
        let centers = [Some(guess.clone()), loss.guess(row, &mut guess).then_some(guess)];
        for (center, distance) in
            centers.iter().flatten().flat_map(|center| DISTANCES.map(|distance| (center, distance)))
        {
            let direction: Vec<f64> =
                (0..k as u64).map(|lane| if lane == 0 { 1.0 } else { uniform(hash(row as u64, lane)) - 0.5 }).collect();
            tried.extend(slopes(loss, row, center, &direction, distance));
        }
    }
    let wrong: Vec<Slopes> = tried.iter().copied().filter(|slopes| slopes.differ()).collect();
    // One might be a formula's own rounding.
    let [first, _, ..] = wrong[..] else { return Ok(None) };
    let factor = first.found / first.claimed;
    if factor > 0.0
        && factor.is_finite()
        && !tried.iter().any(|&own| Slopes { claimed: factor * own.claimed, ..own }.differ())
    {
        return Ok(Some(
            "the score is a multiple of the log-likelihood's derivative, and not that derivative; the estimates are right, \
             but the log-likelihood or the standard errors are on another scale",
        ));
    }
    Err(Error::inconsistent_score(properties.name, first.eta, first.claimed, first.found))
}

/// The slopes along `direction`, at a distance along it from `center`; or `None` if differences cannot tell there.
fn slopes(loss: &dyn Loss, row: usize, center: &[f64], direction: &[f64], distance: f64) -> Option<Slopes> {
    let k = center.len();
    let (mut score, mut information) = (vec![0.0; k], vec![0.0; k * k]);
    let mut value = |by: f64| {
        let eta: Vec<f64> =
            center.iter().zip(direction).map(|(center, along)| center + (distance + by) * along).collect();
        loss.evaluate(row, &eta, Curvature::Expected, [&mut score, &mut information])
    };
    let step = STEP * (1.0 + 1e-4 * center[0].abs());
    let [before, after, at] = [-step, step, 0.0].map(&mut value);
    let (left, right) = ((at - before) / step, (after - at) / step);
    let slopes = Slopes { eta: center[0] + distance, claimed: dot(&score, direction), found: left.midpoint(right) };
    // The one-sided differences part at a corner, and where the value is too large to show its slope.
    let error = (left - right).abs() + 4.0 * f64::EPSILON * at.abs() / step;
    let is_clear = error <= 0.1 * DIFFERENT * slopes.claimed.abs().max(slopes.found.abs());
    (is_clear && slopes.claimed.is_finite() && slopes.found.is_finite()).then_some(slopes)
}
