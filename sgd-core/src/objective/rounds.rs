//! Spending arithmetic to save rounds, where the rows are [`Remote`](crate::pass::Remote) and each round of passes is a job.
//!
//! Solvers do not know where the rows are. They follow the objective's [`Tactics`], and say what they expect to ask.

use super::Objective;
use super::information::Partition;
use crate::Result;
use crate::model::Curvature;
use crate::pass::sums::Weighting;
use crate::pass::{Askable, Band, Fetched, Selection, Task};

/// After a last step, standard errors need one more pass. A step of fewer standard errors than this is not worth a job.
const NOT_WORTH_A_JOB: f64 = 1e-4;

/// A step that fails is tried at this many shorter lengths in one job.
const SPARE_TRIALS: usize = 3;

/// A path is solved in up to so many stretches at once, if its matrices have at most so many rows. Larger matrices get
/// fewer, so that a job's reply stays as small.
const MOST_STRETCHES: usize = 20;
const ROWS_AT_MOST_STRETCHES: usize = 64;

/// What is worth doing, given what a pass costs.
#[derive(Clone, Copy)]
pub(crate) struct Tactics {
    /// Whether passes that are asked for together cost little more than one. A pass over a sample then saves nothing.
    pub(crate) shares_rounds: bool,
    /// Whether the whole information comes with each gradient, at no further cost.
    pub(crate) has_free_information: bool,
    /// The further points that a line search may have evaluated for the price of one.
    pub(crate) spare_trials: usize,
    /// The shortest last step that is worth taking, in standard errors, unless the tolerance is finer.
    pub(crate) least_step: f64,
    /// The parts of a path that may be solved at once, each from a start of its own.
    pub(crate) stretches: usize,
}

impl<'a> Objective<'a> {
    pub(crate) fn tactics(&self) -> Tactics {
        if self.task.remote().is_none() {
            return Tactics {
                shares_rounds: false,
                has_free_information: false,
                spare_trials: 0,
                least_step: 0.0,
                stretches: 1,
            };
        }
        // Under a penalty a solver may want a working set's matrix, or none.
        let widest = if self.has_full_rank() { self.limits.max_matrix } else { self.limits.small_matrix };
        let size = (self.scaling().slots().len() * self.predictors()).max(1);
        Tactics {
            shares_rounds: true,
            has_free_information: size <= widest,
            stretches: (MOST_STRETCHES * ROWS_AT_MOST_STRETCHES.pow(2) / size.saturating_pow(2))
                .clamp(1, MOST_STRETCHES),
            spare_trials: SPARE_TRIALS,
            least_step: if self.has_full_rank() { NOT_WORTH_A_JOB } else { 0.0 },
        }
    }

    /// A sample of the rows whose passes cost next to nothing beside those of all rows, if there is one.
    pub(crate) fn free_sample(&self) -> Option<Box<dyn Task + 'a>> {
        self.task.remote().map(|remote| remote.sample())
    }

    /// Where there is such a sample, [fetches](crate::pass::Remote::fetch) the rows that are in a band at `theta`.
    pub(crate) fn fetch(&self, theta: &[f64], band: &Band, expected: f64, user: Fetched<'_>) -> Result<()> {
        self.count_pass();
        self.task.remote().map_or(Ok(()), |remote| remote.fetch(self.view(theta, None), band, expected, user))
    }

    /// Says that a pass over all rows at `theta` will be asked for, so that it can share a round with the one before.
    pub(crate) fn anticipate<P: Askable>(&self, theta: &[f64], pass: impl FnOnce() -> P) -> Result<()> {
        if let Some(remote) = self.task.remote() {
            let offsets = self.offsets(theta)?;
            remote.anticipate(&pass().request(self.view(theta, offsets.as_deref()), Selection::All));
        }
        Ok(())
    }

    /// Anticipates what a step from `theta` needs, and what standard errors would need there.
    pub(super) fn anticipate_information(&self, theta: &[f64]) -> Result<()> {
        let tactics = self.tactics();
        if !tactics.shares_rounds {
            return Ok(());
        }
        let curvatures = [self.observed()].into_iter().chain(self.has_full_rank().then_some(Curvature::Expected));
        for weighting in curvatures.map(Weighting::Information) {
            if self.has_full_rank() && self.has_large_factors() {
                Partition::of(self).anticipate(self, theta, weighting)?;
            } else if tactics.has_free_information {
                self.anticipate(theta, || self.products_pass(&self.scaling().slots(), weighting))?;
            }
        }
        Ok(())
    }

    /// Anticipates all that is needed at another point. Coupled rows need a round of their own for each point.
    pub(crate) fn anticipate_point(&self, theta: &[f64]) -> Result<()> {
        if self.is_coupled() {
            return Ok(());
        }
        self.anticipate(theta, || self.gradient_pass())?;
        self.anticipate_information(theta)
    }
}
