use rayon::prelude::*;

use crate::error::Result;
use crate::observer::Monitor;
use crate::problem::Problem;
use crate::random::{hash, uniform};
use crate::settings::Settings;
use crate::solve::solve;
use crate::stochastic::Tracking;
use crate::{Ending, Error, Optimality};

/// The distribution of the bootstrap's random weights. Each has mean 1 and variance 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Perturbation {
    /// 0 or 2. It halves the work, and implicit steps do not shrink it as they do large weights.
    DoubleOrNothing,
    /// Exponential. No row is ever left out.
    Exponential,
    /// Poisson, which is close to resampling rows.
    Poisson,
}

impl Perturbation {
    fn weight(self, bits: u64) -> f64 {
        match self {
            Self::DoubleOrNothing => 2.0 * (bits & 1) as f64,
            Self::Exponential => -libm::log(uniform(bits)),
            Self::Poisson => {
                let (mut rest, mut mass, mut count) = (uniform(bits), 1.0 / std::f64::consts::E, 0.0);
                while rest > mass && count < 20.0 {
                    (rest, count) = (rest - mass, count + 1.0);
                    mass /= count;
                }
                count
            }
        }
    }

    /// Lists the copies, out of at most 64, that a row has a positive weight in. Returns their number.
    #[inline(always)]
    pub(crate) fn draw(self, bits: u64, copies: &mut [usize], weights: &mut [f64]) -> usize {
        let mut count = 0;
        if self == Self::DoubleOrNothing {
            let mut chosen = bits >> (64 - copies.len());
            while chosen != 0 {
                (copies[count], weights[count]) = (chosen.trailing_zeros() as usize, 2.0);
                (chosen, count) = (chosen & (chosen - 1), count + 1);
            }
            return count;
        }
        for copy in 0..copies.len() {
            (copies[count], weights[count]) = (copy, self.weight(hash(bits, copy as u64)));
            count += usize::from(weights[count] > 0.0);
        }
        count
    }
}

/// Settings of the perturbation bootstrap.
///
/// With a stochastic gradient method the replicates are updated as each row arrives (Fang, Xu and
/// Yang). With any other method each replicate is an exact fit under its own weights.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Bootstrap {
    pub(super) replicates: usize,
    pub(super) weights: Option<Perturbation>,
}

impl Default for Bootstrap {
    fn default() -> Self {
        Self::new(200)
    }
}

impl Bootstrap {
    /// With this many replicates, from 2 to 100,000. The default is 200.
    pub fn new(replicates: usize) -> Self {
        Self { replicates, weights: None }
    }

    /// Sets the weights. The default is [`Perturbation::DoubleOrNothing`] online, and
    /// [`Perturbation::Exponential`] for exact fits, which must not lose a rare level's rows.
    #[must_use]
    pub fn weights(self, weights: Perturbation) -> Self {
        Self { weights: Some(weights), ..self }
    }

    /// Exact fits from `theta`, or the reason why there are none.
    pub(super) fn refit(self, problem: &Problem<'_>, theta: &[f64], settings: &Settings) -> Result<Vec<Vec<f64>>> {
        let kind = self.weights.unwrap_or(Perturbation::Exponential);
        let exact = Settings { start: Some(Vec::new()), tolerance: 0.05, is_rough: true, ..Settings::default() };
        let replicate = |index: usize| {
            if Monitor::new(&settings.observers).report(problem, theta, Optimality::Unknown).is_break() {
                return Err(Error::unsupported("the bootstrap was cancelled"));
            }
            let seed = hash(!settings.seed, index as u64);
            let weight = move |row: usize| kind.weight(hash(seed, row as u64));
            let task = problem.task.reweighted(&weight);
            let mut perturbed = Problem::with_scaling(&*task, problem.scaling.clone())?;
            match solve(&mut perturbed, theta.to_vec(), &exact, Tracking::Nothing, &mut Monitor::default())?.outcome {
                outcome if outcome.ending == Ending::Converged => Ok(outcome.theta),
                outcome => Err(Error::unsupported(format!("a bootstrap replicate failed: {}", outcome.ending))),
            }
        };
        (0..self.replicates).into_par_iter().map(replicate).collect()
    }
}
