//! Rates that are one number.

use super::{Calibration, Rate};
use crate::{Error, Real};

fn require_positive(name: &'static str, value: Option<f64>) -> Result<(), Error> {
    value.map_or(Ok(()), |value| Error::require(value > 0.0, name, value, "positive"))
}

fn require_exponent(exponent: Option<f64>) -> Result<(), Error> {
    exponent.map_or(Ok(()), |c| Error::require((0.0..=1.0).contains(&c), "the rate's exponent", c, "between 0 and 1"))
}

/// Xu's rate `g0 * (1 + a * g0 * n)^-c`. The default.
///
/// | constant | averaged method | other |
/// | --- | --- | --- |
/// | `g0` | [`Calibration::initial`] | the same |
/// | `a` | a quarter of the mean eigenvalue; at a corner, all of it | half the least eigenvalue |
/// | `c` | 2/3 | 1 |
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct OneDim {
    initial: Option<f64>,
    decay: Option<f64>,
    exponent: Option<f64>,
}

impl OneDim {
    /// With automatic constants.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets `g0`.
    #[must_use]
    pub fn initial(self, g0: f64) -> Self {
        Self { initial: Some(g0), ..self }
    }

    /// Sets `a`.
    #[must_use]
    pub fn decay(self, a: f64) -> Self {
        Self { decay: Some(a), ..self }
    }

    /// Sets `c`.
    #[must_use]
    pub fn exponent(self, c: f64) -> Self {
        Self { exponent: Some(c), ..self }
    }
}

impl Rate for OneDim {
    fn name(&self) -> &'static str {
        "one-dim"
    }

    fn at(&self, update: u64, calibration: &Calibration) -> f64 {
        let initial = self.initial.unwrap_or(calibration.initial) * calibration.scale;
        let least = calibration.eigenvalues.first().map_or(calibration.curvature / 5.0, |&least| least);
        let decay = self.decay.unwrap_or(if calibration.averaged { calibration.decay } else { least / 2.0 });
        let exponent = self.exponent.unwrap_or(if calibration.averaged { 2.0 / 3.0 } else { 1.0 });
        initial * libm::pow(1.0 + decay * initial * update as f64, -exponent)
    }

    fn validate(&self) -> Result<(), Error> {
        require_positive("the initial rate", self.initial)?;
        require_positive("the rate's decay", self.decay)?;
        require_exponent(self.exponent)
    }
}

/// The rate `g1 * n^-c` of the theory.
///
/// By default `c` is 2/3 for an averaged method and otherwise 1, and the rate is [`OneDim`]'s
/// asymptote, capped at [`Calibration::initial`].
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Power {
    first: Option<f64>,
    exponent: Option<f64>,
}

impl Power {
    /// With automatic constants.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets `g1`, and lifts the cap.
    #[must_use]
    pub fn initial(self, g1: f64) -> Self {
        Self { first: Some(g1), ..self }
    }

    /// Sets `c`.
    #[must_use]
    pub fn exponent(self, c: f64) -> Self {
        Self { exponent: Some(c), ..self }
    }
}

impl Rate for Power {
    fn name(&self) -> &'static str {
        "power"
    }

    fn at(&self, update: u64, calibration: &Calibration) -> f64 {
        const FAR: u64 = 1 << 60;
        let exponent = self.exponent.unwrap_or(if calibration.averaged { 2.0 / 3.0 } else { 1.0 });
        match self.first {
            Some(first) => calibration.scale * first * libm::pow(update as f64, -exponent),
            None => (OneDim::new().exponent(exponent).at(FAR, calibration)
                * libm::pow(FAR as f64 / update as f64, exponent))
            .min(calibration.initial()),
        }
    }

    fn validate(&self) -> Result<(), Error> {
        require_positive("the initial rate", self.first)?;
        require_exponent(self.exponent)
    }
}

/// A rate that does not decay. The last iterate never settles, which suits tracking a moving target.
///
/// The default forgets the start within a fraction of a pass, or of 100,000 rows on a stream.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Constant(Option<f64>);

impl Constant {
    /// With an automatic value.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the value.
    #[must_use]
    pub fn initial(self, rate: f64) -> Self {
        Self(Some(rate))
    }
}

impl Rate for Constant {
    fn name(&self) -> &'static str {
        "constant"
    }

    fn at(&self, _: u64, calibration: &Calibration) -> f64 {
        let memories = if calibration.averaged { 100.0 } else { 8.0 };
        let automatic = memories / (calibration.curvature * calibration.rows.unwrap_or(100_000) as f64);
        calibration.scale * self.0.unwrap_or(automatic.min(calibration.initial))
    }

    fn validate(&self) -> Result<(), Error> {
        require_positive("the rate", self.0)
    }
}

/// The rate `g1 / n` whose last iterate has the least total variance (Toulis 2016, equation 2.9).
///
/// `g1` minimises the sum of `g1^2 e / (2 g1 e - 1)` over the eigenvalues `e` of the information.
/// The count starts late enough that the first rate is [`Calibration::initial`].
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Eigen;

impl Eigen {
    /// The best `g1` for these positive eigenvalues.
    fn optimal(eigenvalues: &[f64]) -> f64 {
        // The sum is convex, and its minimum is between 1 / (2 least) and 1 / least.
        let least = eigenvalues.iter().copied().fold(f64::INFINITY, f64::min);
        let (mut low, mut high) = (0.5 / least, 1.0 / least);
        for _ in 0..24 {
            let x = 0.5 * (low + high);
            let slope: f64 = eigenvalues.iter().map(|e| e * (x * e - 1.0) / Real::powi(2.0 * x * e - 1.0, 2)).sum();
            if slope < 0.0 { low = x } else { high = x }
        }
        high
    }
}

impl Rate for Eigen {
    fn name(&self) -> &'static str {
        "eigen"
    }

    fn at(&self, update: u64, calibration: &Calibration) -> f64 {
        let first = if calibration.eigenvalues.is_empty() {
            10.0 / calibration.curvature
        } else {
            Self::optimal(&calibration.eigenvalues)
        };
        first / (update as f64 + first / calibration.initial())
    }
}
