//! Checks of each row at a fit's own predictors. The first row that fails is an error, which names it wherever the rows are.

use crate::pass::{Block, Merge, Pass, View};
use crate::{Error, Result};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Soundness {
    /// The log-likelihood and the score are finite.
    Finite,
    /// The formula reads no estimated field behind the derive's back.
    Pure,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Sound;

const FINITE: &str = "finite; none of the starting values that were tried mends that, so check the row against the model's \
    support, or give other starting values";

impl Pass for Soundness {
    type Answer = Sound;

    fn empty(&self, _: &View<'_>) -> Sound {
        Sound
    }

    fn add(&self, view: &View<'_>, _: &mut Sound, block: &mut Block<'_>) -> Result<()> {
        let (k, loss) = (view.predictors(), block.window.loss);
        if let Self::Pure = self {
            let mut lanes = vec![0.0; k];
            return block.weighted().try_for_each(|(row, _)| {
                block.write_lanes(row, &mut lanes);
                loss.check_at(block.local(row), &lanes)
            });
        }
        block.evaluate(view.smoothing);
        block.weighted().try_for_each(|(row, _)| {
            let value =
                loss.has_log_likelihood(block.local(row)).then_some(("the log-likelihood", block.log_likelihood[row]));
            let scores = block.score[row * k..][..k].iter().map(|&score| ("the score", score));
            match value.into_iter().chain(scores).find(|(_, value)| !value.is_finite()) {
                Some((what, value)) => Err(Error::invalid_value(block.global(row), what, value, FINITE)),
                None => Ok(()),
            }
        })
    }
}

impl Merge for Sound {
    fn merge(&mut self, _: Self) {}
}
