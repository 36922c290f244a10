//! Parameters of the right size to start from.
//!
//! Newton's method at most doubles a spread in a step. Fellner and Schall's update scales each variance by the ratio of what its
//! effects take up to what it expects them to (Wood and Fasiolo 2017), which finds its size in a few rounds from anywhere.

use super::criterion::{Guess, Marginal, Point, undefined};
use super::gradient::Balance;
use super::prior::Parameter;
use super::scale::Scale;
use super::structure::Covariance;
use crate::Result;
use crate::numerics::Matrix;

const MAX_ROUNDS: usize = 8;

/// A variance has its size once an update changes its logarithm by less than this.
const SETTLED: f64 = 0.2;

/// An update scales a variance by no less and no more than these.
const RATIOS: (f64, f64) = (0.1, 1e4);

/// A smaller spread is not made smaller still. The search takes it to 0 in a step if it belongs there.
const SMALL_SPREAD: f64 = 0.5;

/// These modes need be no nearer than this many standard errors.
const MODE_TOLERANCE: f64 = 0.3;

/// A likelihood that is not concave may explain the levels' differences in another way, as extra zeros can, and then has a lower
/// maximum at a small variance. So a second start has this spread, and its modes are this near.
const WIDE_SPREAD: f64 = 8.0;
const WIDE_MODE_TOLERANCE: f64 = 0.01;

/// Starts whose criteria differ by less than this are taken to lie under one maximum.
const OTHER_MAXIMUM: f64 = 1.0;

fn limited(ratio: f64, spread: f64) -> f64 {
    let least = if spread.abs() < SMALL_SPREAD { 1.0 } else { RATIOS.0 };
    if ratio > 0.0 { ratio.clamp(least, RATIOS.1) } else { least }
}

/// The factor that `L` is multiplied by, and the greatest change of a variance's logarithm.
fn update(balance: &Balance, Covariance { effects, .. }: &Covariance, spread: f64) -> Option<(Matrix, f64)> {
    let own = |matrix: &Matrix| matrix.view_range(effects.clone(), effects.clone()).symmetric_part();
    let mut freedom = own(&balance.freedom).symmetric_eigen();
    freedom.eigenvalues.apply(|value| *value = value.sqrt().recip());
    let weights = Some(freedom.recompose()).filter(|own| own.iter().all(|entry| entry.is_finite()))?;
    let mut ratios = (&weights * own(&balance.squares) * &weights).symmetric_eigen();
    ratios.eigenvalues.apply(|value| *value = limited(*value, spread));
    Some((ratios.recompose().cholesky()?.unpack(), ratios.eigenvalues.map(f64::ln).amax()))
}

/// The next parameters, and the greatest change of a variance's logarithm.
fn next(marginal: &Marginal<'_>, point: &Point) -> Result<(Vec<f64>, f64)> {
    let (space, mut values, mut greatest) = (&marginal.space, point.parameters.clone(), 0.0_f64);
    let balances = marginal.balances(point, &marginal.selected_inverse(point, (0, 1))?)?;
    for own @ &Covariance { set, ref effects } in &marginal.rows.structure.covariances {
        let position = |i: usize, j: usize| {
            space.position(Parameter::Root { set, row: effects.start + i, column: effects.start + j })
        };
        let root = Matrix::from_fn(effects.len(), effects.len(), |i, j| position(i, j).map_or(0.0, |at| values[at]));
        let Some((factor, change)) = update(&balances[set], own, root.diagonal().amin()) else { continue };
        let root = root * factor;
        for (i, j) in (0..effects.len()).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            position(i, j).into_iter().for_each(|at| values[at] = root[(i, j)]);
        }
        greatest = greatest.max(change);
    }
    for (value, parameter) in values.iter_mut().zip(&space.parameters) {
        if let &Parameter::Smoothness(penalty) = parameter {
            let [squares, freedom] = marginal.penalty_balance(point, penalty);
            let ratio = limited(squares / freedom, *value);
            (*value, greatest) = (*value * ratio.sqrt(), greatest.max(ratio.ln().abs()));
        }
    }
    Ok((values, greatest))
}

/// From random effects of this spread. `None` if they have no mode there.
fn settle(marginal: &Marginal<'_>, guess: Guess, spread: f64) -> Result<Option<Point>> {
    let nuisance = marginal.rows.objective.current_properties().nuisance.map_or(1.0, |(_, value)| value);
    let deviance = -2.0 * marginal.scale.fit(guess.expansion.log_likelihood);
    let first = |&parameter: &Parameter| match parameter {
        Parameter::Nuisance => parameter.confine(nuisance.ln(), 0.0),
        Parameter::Dispersion => (deviance / marginal.scale.cases().unwrap_or(1.0)).ln(),
        Parameter::Root { row, column, .. } if row == column => spread,
        _ => f64::from(parameter.is_spread()),
    };
    let values = marginal.space.parameters.iter().map(first).collect();
    let Some(mut point) = marginal.evaluate(values, guess, true)? else { return Ok(None) };
    for _ in 0..MAX_ROUNDS {
        let (values, change) = next(marginal, &point)?;
        if change < SETTLED {
            break;
        }
        let Some(next) = marginal.evaluate(values, point.guess(), true)?.filter(|next| next.value > point.value) else {
            break;
        };
        point = next;
    }
    Ok(Some(point))
}

/// The rounds go by Laplace's approximation, at rough modes.
pub(super) fn start(marginal: &mut Marginal<'_>, guess: Guess) -> Result<Point> {
    if marginal.rows.objective.is_quadratic() {
        return settle(marginal, guess, 1.0)?.ok_or_else(undefined);
    }
    let (is_joint, hermite, tolerance) = (marginal.is_joint, marginal.hermite.take(), marginal.mode_tolerance);
    // Without a concave log-likelihood the joint mode may not exist, as when a scale collapses on the effects.
    marginal.is_joint |= marginal.rows.objective.is_concave();
    marginal.mode_tolerance = MODE_TOLERANCE;
    let second = (!marginal.rows.objective.is_concave()).then(|| guess.clone());
    let mut point = settle(marginal, guess, 1.0)?.ok_or_else(undefined)?;
    if let Some(guess) = second {
        marginal.mode_tolerance = WIDE_MODE_TOLERANCE;
        let least = point.value + OTHER_MAXIMUM;
        point = settle(marginal, guess, WIDE_SPREAD)?.filter(|wide| wide.value > least).unwrap_or(point);
    }
    (marginal.is_joint, marginal.hermite, marginal.mode_tolerance) = (is_joint, hermite, tolerance);
    let refits = matches!(marginal.scale, Scale::Normal { .. });
    marginal.evaluate(point.parameters.clone(), point.guess(), refits)?.ok_or_else(undefined)
}
