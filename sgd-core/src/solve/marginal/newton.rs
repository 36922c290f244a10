//! Newton's method in a box, for the few logarithms of the weights.
//!
//! The criterion levels off exponentially as a weight goes to 0 or to infinity, and bends upwards there if it is better
//! elsewhere. So a small gradient ends the climb only where the criterion bends down.

use nalgebra::DVector;

use crate::numerics::Matrix;

const MAX_STEPS: usize = 200;
const MAX_HALVINGS: usize = 12;

/// No logarithm moves further in a step.
const LONGEST: f64 = 4.0;

/// A gain in log-likelihood below this is a ten-thousandth of a standard error.
const NO_GAIN: f64 = 1e-9;

/// A slope or a curvature below this is rounding.
const ROUNDING: f64 = 1e-11;

/// Curvatures that have been scaled to about 1 count as at least this much.
const LEAST_CURVATURE: f64 = 1e-6;

/// A function's value and derivatives at a point.
#[derive(Clone)]
pub(super) struct Expansion {
    pub(super) at: Vec<f64>,
    pub(super) value: f64,
    pub(super) gradient: DVector<f64>,
    pub(super) hessian: Matrix,
}

/// The step with each curvature turned downwards. `None` at a maximum.
fn step(here: &Expansion, limits: &[[f64; 2]]) -> Option<Vec<f64>> {
    let is_free = |&j: &usize| match here.gradient[j] {
        slope if slope > 0.0 => here.at[j] < limits[j][1],
        _ => here.at[j] > limits[j][0],
    };
    let has_say = |&j: &usize| here.gradient[j].abs().max(here.hessian[(j, j)].abs()) > ROUNDING;
    let free =
        Some(Vec::from_iter((0..limits.len()).filter(is_free).filter(has_say))).filter(|free| !free.is_empty())?;
    let gradient = here.gradient.select_rows(&free);
    let scales = DVector::from_fn(free.len(), |i, _| {
        here.hessian[(free[i], free[i])].abs().max(gradient[i].abs()).sqrt().recip()
    });
    let scaled =
        Matrix::from_fn(free.len(), free.len(), |i, j| scales[i] * here.hessian[(free[i], free[j])] * scales[j]);
    let eigen = scaled.symmetric_eigen();
    let slopes = eigen.eigenvectors.tr_mul(&gradient.component_mul(&scales));
    let moves = slopes.zip_map(&eigen.eigenvalues, |slope, curvature| slope / curvature.abs().max(LEAST_CURVATURE));
    let own = (&eigen.eigenvectors * moves).component_mul(&scales);
    let bends_down = eigen.eigenvalues.max() < LEAST_CURVATURE;
    (own.dot(&gradient) > if bends_down { NO_GAIN } else { ROUNDING }).then_some(())?;
    let (mut step, shrink) = (vec![0.0; limits.len()], (LONGEST / own.amax()).min(1.0));
    free.iter().zip(&own).for_each(|(&j, own)| step[j] = shrink * own);
    Some(step)
}

/// Climbs from a point within the limits. The function gives `None` where it is not defined.
pub(super) fn maximize(
    function: &dyn Fn(Vec<f64>) -> Option<Expansion>,
    mut here: Expansion,
    limits: &[[f64; 2]],
) -> Expansion {
    for _ in 0..MAX_STEPS {
        let Some(step) = step(&here, limits) else { break };
        let along = |halvings: usize| {
            let moved = |j: usize| (here.at[j] + step[j] / f64::from(1 << halvings)).clamp(limits[j][0], limits[j][1]);
            function((0..step.len()).map(moved).collect()).filter(|next| next.value > here.value)
        };
        let Some(next) = (0..MAX_HALVINGS).find_map(along) else { break };
        here = next;
    }
    here
}
