//! Special functions that `libm` lacks.

use core::f64::consts::FRAC_1_SQRT_2;

#[cfg(not(feature = "std"))]
#[allow(unused_imports, reason = "a dependency may link `std`, whose own methods then take over")]
use num_traits::Float as _;

/// ln sqrt(2 pi).
pub(super) const LN_SQRT_TAU: f64 = 0.918_938_533_204_672_8;

pub(super) fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x * FRAC_1_SQRT_2)
}

/// Below this the normal density and distribution function are too small to divide.
const FAR_TAIL: f64 = -20.0;

pub(super) fn normal_ln_cdf(x: f64) -> f64 {
    if x > 0.0 {
        (-normal_cdf(-x)).ln_1p()
    } else if x > FAR_TAIL {
        normal_cdf(x).ln()
    } else {
        -0.5 * x * x - LN_SQRT_TAU - inverse_mills(x).ln()
    }
}

/// The normal density over the distribution function; Laplace's continued fraction in the tail.
pub(super) fn inverse_mills(x: f64) -> f64 {
    if x > FAR_TAIL {
        (-0.5 * x * x - LN_SQRT_TAU).exp() / normal_cdf(x)
    } else {
        (1..=12).rev().fold(-x, |tail, k| f64::from(k) / tail - x)
    }
}

/// Derivative `order + 1` of ln Gamma for x > 0: the recurrence up to 15, then Stirling's series.
pub(super) fn polygamma(order: i32, mut x: f64) -> f64 {
    const BERNOULLI: [f64; 6] = [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0];
    if x.is_nan() || x <= 0.0 {
        return f64::NAN;
    }
    let m = f64::from(order);
    let factorial: f64 = (1..=order).map(f64::from).product();
    let mut sum = 0.0;
    while x < 15.0 {
        sum += x.powi(-order - 1);
        x += 1.0;
    }
    let power = x.powi(-order);
    sum += if order == 0 { -x.ln() } else { power / m } + 0.5 * power / x;
    let mut term = power * (m + 1.0) / (2.0 * x * x);
    for (bernoulli, k) in BERNOULLI.iter().zip([2.0, 4.0, 6.0, 8.0, 10.0, 12.0]) {
        sum += bernoulli * term;
        term *= (k + m) * (k + m + 1.0) / ((k + 1.0) * (k + 2.0) * x * x);
    }
    if order % 2 == 0 { -factorial * sum } else { factorial * sum }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn polygamma_has_its_closed_forms_at_one() {
        assert_relative_eq!(polygamma(0, 1.0), -core::f64::consts::EULER_GAMMA, max_relative = 1e-14);
        assert_relative_eq!(polygamma(1, 1.0), core::f64::consts::PI.powi(2) / 6.0, max_relative = 1e-14);
        assert_relative_eq!(polygamma(2, 1.0), -2.0 * 1.202_056_903_159_594_3, max_relative = 1e-14);
    }

    #[test]
    fn the_tail_expansion_meets_erfc() {
        for x in [-20.5, -30.0, -37.0] {
            assert_relative_eq!(normal_ln_cdf(x), normal_cdf(x).ln(), max_relative = 1e-14);
        }
    }
}
