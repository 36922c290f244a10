//! The quantiles of the normal distribution.

use std::f64::consts::SQRT_2;

/// The inverse of [`Real::normal_cdf`](crate::Real::normal_cdf); NaN outside 0 to 1.
pub fn normal_quantile(probability: f64) -> f64 {
    if !(0.0..=1.0).contains(&probability) {
        return f64::NAN;
    }
    -SQRT_2 * statrs::function::erf::erfc_inv(2.0 * probability)
}

#[cfg(test)]
mod tests {
    use crate::Real;

    #[test]
    fn inverts_the_distribution_function() {
        approx::assert_relative_eq!(super::normal_quantile(0.975).normal_cdf(), 0.975, max_relative = 1e-10);
    }
}
