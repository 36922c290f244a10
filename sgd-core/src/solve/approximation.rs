//! Stochastic approximation when there is no formula for the score: only a noisy oracle or a simulator.
//!
//! The equations are those of Toulis (2016), chapter 1. The rate is `g1 / n`.

use crate::Error;
use crate::numerics::random::hash;

fn validate(first_rate: f64, start: &[f64]) -> Result<(), Error> {
    Error::require(first_rate > 0.0, "the initial rate", first_rate, "positive")?;
    start.iter().try_for_each(|&value| Error::require_finite("a starting value", value))
}

fn require_finite(theta: &[f64], update: u64) -> Result<(), Error> {
    if theta.iter().all(|value| value.is_finite()) {
        Ok(())
    } else {
        Err(Error::diverged_with(update, "lower the rate, or make the updates implicit"))
    }
}

/// Finds the root of an increasing function that can only be observed with noise.
///
/// ```
/// use sgd_core::approximation::RobbinsMonro;
///
/// // Even at a rate that is far too high, the implicit procedure goes straight to the root.
/// let root = RobbinsMonro::new(100.0, 50).implicit(40).solve(&[0.0], |theta, out| out[0] = (theta[0] - 2.0).tanh())?;
/// assert!((root[0] - 2.0).abs() < 1e-3);
/// # Ok::<(), sgd_core::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct RobbinsMonro {
    first_rate: f64,
    iterations: u64,
    inner_steps: u32,
    inner_rate: Option<f64>,
}

impl RobbinsMonro {
    /// The classical procedure `theta -= g1 / n * W(theta)`.
    pub fn new(first_rate: f64, iterations: u64) -> Self {
        Self { first_rate, iterations, inner_steps: 0, inner_rate: None }
    }

    /// Makes each update implicit, by this many steps of a nested procedure (equation 1.5):
    /// `x -= a_k * (g_n W(x) + x - theta)`.
    #[must_use]
    pub fn implicit(self, inner_steps: u32) -> Self {
        Self { inner_steps, ..self }
    }

    /// Sets the nested rate to `a_k = a1 / k`. The default is `1 / (k + g_n)`, which keeps a nested
    /// step no longer than the oracle's answer however large `g_n` is.
    #[must_use]
    pub fn inner_rate(self, a1: f64) -> Self {
        Self { inner_rate: Some(a1), ..self }
    }

    /// Returns the last iterate. `oracle(theta, out)` writes one noisy observation.
    pub fn solve(&self, start: &[f64], mut oracle: impl FnMut(&[f64], &mut [f64])) -> Result<Vec<f64>, Error> {
        validate(self.first_rate, start)?;
        self.inner_rate.map_or(Ok(()), |rate| Error::require(rate > 0.0, "the inner rate", rate, "positive"))?;
        let (mut theta, mut moved, mut noisy) = (start.to_vec(), start.to_vec(), start.to_vec());
        for update in 1..=self.iterations {
            let rate = self.first_rate / update as f64;
            // One nested step of size 1 is the classical update.
            for k in (1..=self.inner_steps.max(1)).map(f64::from) {
                let step = if self.inner_steps == 0 {
                    1.0
                } else {
                    self.inner_rate.map_or(1.0 / (k + rate), |first| first / k)
                };
                oracle(&moved, &mut noisy);
                moved
                    .iter_mut()
                    .zip(noisy.iter().zip(&theta))
                    .for_each(|(x, (noisy, theta))| *x -= step * (rate * noisy + *x - theta));
            }
            theta.copy_from_slice(&moved);
            require_finite(&theta, update)?;
        }
        Ok(theta)
    }
}

/// Estimates an exponential family whose normalising constant is unknown, by matching simulated
/// sufficient statistics to observed ones (equations 1.13 to 1.16).
#[derive(Clone, Copy, Debug)]
pub struct SimulatedMoments {
    first_rate: f64,
    iterations: u64,
    grid: u32,
    seed: u64,
}

impl SimulatedMoments {
    /// The explicit procedure `theta += g1 / n * (observed - simulated)`.
    pub fn new(first_rate: f64, iterations: u64) -> Self {
        Self { first_rate, iterations, grid: 0, seed: 0 }
    }

    /// Makes each update implicit: the simulated statistic is multiplied by the one of `0, 1/grid, ...,
    /// 1` that best predicts the statistic after the update. That costs `grid + 1` more simulations.
    #[must_use]
    pub fn implicit(self, grid: u32) -> Self {
        Self { grid, ..self }
    }

    /// The seed of the choice of observations, and of the seeds given to the simulator.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Returns the last iterate. `simulate(theta, seed, out)` writes the mean statistics of a few draws.
    ///
    /// All simulations of one update get the same seed. If the simulator uses it, their noise cancels
    /// in the choice of the multiplier, which would otherwise bias the estimate.
    pub fn solve(
        &self,
        observed: &[impl AsRef<[f64]>],
        start: &[f64],
        mut simulate: impl FnMut(&[f64], u64, &mut [f64]),
    ) -> Result<Vec<f64>, Error> {
        validate(self.first_rate, start)?;
        if observed.is_empty() {
            return Err(Error::NoRows);
        }
        for (row, statistics) in observed.iter().map(AsRef::as_ref).enumerate() {
            Error::require_length("an observation's statistics", start.len(), statistics.len())?;
            statistics
                .iter()
                .find(|value| !value.is_finite())
                .map_or(Ok(()), |&value| Err(Error::not_finite(row, "a statistic", value)))?;
        }
        let (mut theta, mut before, mut after) = (start.to_vec(), start.to_vec(), start.to_vec());
        for update in 1..=self.iterations {
            let target = observed[(hash(self.seed, update) % observed.len() as u64) as usize].as_ref();
            let (rate, seed) = (self.first_rate / update as f64, hash(!self.seed, update));
            simulate(&theta, seed, &mut before);
            let moved = |share: f64| {
                (0..theta.len()).map(|j| theta[j] + rate * (target[j] - share * before[j])).collect::<Vec<f64>>()
            };
            let shares =
                (0..=self.grid).rev().filter(|_| self.grid > 0).map(|point| f64::from(point) / f64::from(self.grid));
            let misfits = shares.map(|share| {
                simulate(&moved(share), seed, &mut after);
                (share, before.iter().zip(&after).map(|(before, after)| (share * before - after).powi(2)).sum::<f64>())
            });
            theta = moved(misfits.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(1.0, |(share, _)| share));
            require_finite(&theta, update)?;
        }
        Ok(theta)
    }
}
