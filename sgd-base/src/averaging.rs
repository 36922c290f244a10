//! What every average of iterates shares: its burn-in, and its errors by random scaling.

use crate::Real;
use crate::model::find_root;

/// The integral of a squared Brownian bridge has a mean of one over this, so it makes a squared error unbiased.
pub const BRIDGE_FACTOR: f64 = 6.0;

/// Iterates remember their past for about 1 / (rate * curvature) updates. That smooths their partial sums, and to first
/// order shrinks their squares by this many times that span's share of the run.
pub const MEMORY_FACTOR: f64 = 5.0;

/// The updates to leave out of an average: a power of two, from a 64th to a 32nd of them.
pub fn automatic_burn_in(updates: u64) -> u64 {
    (updates / 32).checked_ilog2().map_or(0, |power| 1 << power)
}

/// The two-sided p-value of W(1) / sqrt(6 Q), where Q is the integral of a squared Brownian bridge.
pub fn random_scaling_p_value(statistic: f64) -> f64 {
    // Craig's integral for the normal tail, and the Laplace transform of Q, give the mean
    // of sqrt(u / sinh u) over u = t / sin(angle).
    const NODES: u32 = 256;
    let term = |node: u32| {
        let angle = (f64::from(node) + 0.5) / f64::from(NODES) * core::f64::consts::FRAC_PI_2;
        let u = (statistic.abs() * Real::sqrt(BRIDGE_FACTOR) / Real::sin(angle)).clamp(1e-100, 1e100);
        Real::sqrt(u / Real::sinh(u))
    };
    (0..NODES).map(term).sum::<f64>() / f64::from(NODES)
}

/// The statistic at which a two-sided p-value falls to one less a confidence level.
pub fn critical_value(p_value: impl Fn(f64) -> f64, level: f64) -> f64 {
    find_root(|t: f64| (1.0 - level - p_value(t), f64::NAN), 1.0, 1e-10)
}
