//! The distributions that test statistics are compared with.

use sgd_base::averaging::{critical_value, random_scaling_p_value};
use statrs::function::{beta::checked_beta_reg, gamma::checked_gamma_ur};

use crate::Real;
use crate::numerics::normal_quantile;

/// The distribution of an estimate's error over its standard error.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
pub(crate) enum Reference {
    Normal,
    /// With these degrees of freedom.
    Student(f64),
    /// W(1) / sqrt(6 Q), where Q is the integral of a squared Brownian bridge and has mean 1/6.
    RandomScaling,
}

impl Reference {
    /// The two-sided p-value.
    pub(crate) fn p_value(self, statistic: f64) -> f64 {
        match self {
            Self::Normal => 2.0 * (-statistic.abs()).normal_cdf(),
            Self::Student(freedom) => f_tail(statistic * statistic, 1.0, freedom),
            Self::RandomScaling => random_scaling_p_value(statistic),
        }
    }

    /// The half-width of an interval in standard errors.
    pub(crate) fn critical(self, level: f64) -> f64 {
        match self {
            Self::Normal => -normal_quantile(0.5 * (1.0 - level)),
            _ => critical_value(|statistic| self.p_value(statistic), level),
        }
    }
}

pub(crate) fn chi_squared_tail(statistic: f64, freedom: f64) -> f64 {
    checked_gamma_ur(0.5 * freedom, 0.5 * statistic).unwrap_or(if statistic > 0.0 { 0.0 } else { 1.0 })
}

pub(crate) fn f_tail(statistic: f64, numerator: f64, denominator: f64) -> f64 {
    if denominator > 1e7 {
        return chi_squared_tail(statistic * numerator, numerator);
    }
    checked_beta_reg(0.5 * denominator, 0.5 * numerator, denominator / (denominator + numerator * statistic.max(0.0)))
        .unwrap_or(1.0)
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn critical_values_are_the_tabulated_ones() {
        // Abadir and Paruolo's table, as Lee, Liao, Seo and Shin use it.
        for (level, tabulated) in [(0.8, 3.875), (0.9, 5.323), (0.95, 6.747), (0.98, 8.613)] {
            assert_relative_eq!(Reference::RandomScaling.critical(level) * 6.0_f64.sqrt(), tabulated, epsilon = 6e-4);
        }
        assert_relative_eq!(Reference::Student(1.0).critical(0.95), 12.706_204_736, epsilon = 1e-7);
        assert_relative_eq!(Reference::Student(28.0).critical(0.95), 2.048_407_142, epsilon = 1e-7);
        assert_relative_eq!(Reference::Normal.critical(0.95), 1.959_963_985, epsilon = 1e-8);
    }
}
