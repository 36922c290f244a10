//! Which rows could run off to an infinite predictor, and which coefficients could take them there.

use crate::error::Result;
use crate::model::Gain;
use crate::pass::{Block, Merge, Pass, View};

/// A distance in the linear predictor beyond which a link's mean has reached its limit to double precision.
const FAR: f64 = 40.0;

/// A predictor beyond any response, under a link whose mean has no limit.
const BEYOND_ANY: f64 = 1e30;

/// Whether a row's log-likelihood rises for ever as its predictor rises, and as it falls: far that way, its score has
/// faded without changing its sign.
fn runs_off(block: &Block<'_>, row: usize) -> [bool; 2] {
    let score = |eta: f64| {
        let mut score = [0.0];
        block.window.loss.steps(block.local(row), &[eta], Gain::explicit(&[1.0]), &mut score);
        score[0]
    };
    let reach = FAR + block.eta[row].abs();
    let fades = |sign: f64| {
        let (far, near, behind) = (sign * score(sign * reach), sign * score(0.0), sign * score(-sign * reach));
        let turns_back = sign * score(sign * BEYOND_ANY) < 0.0;
        // A score that redescends is 0, or points back, on the other side as well.
        near > 0.0 && behind > 0.0 && (0.0..=0.5 * near).contains(&far) && !turns_back
    };
    [fades(1.0), fades(-1.0)]
}

/// Whether any row could run off, for a model with one predictor.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Runaways;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Any(pub(crate) bool);

impl Pass for Runaways {
    type Answer = Any;

    fn empty(&self, _: &View<'_>) -> Any {
        Any(false)
    }

    fn add(&self, _: &View<'_>, Any(any): &mut Any, block: &mut Block<'_>) -> Result<()> {
        *any = *any || block.weighted().any(|(row, _)| runs_off(block, row).contains(&true));
        Ok(())
    }
}

impl Merge for Any {
    fn merge(&mut self, later: Self) {
        self.0 |= later.0;
    }
}

/// For a model with one predictor.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Resistance;

/// For each slot, whether some row resists its rise, and whether some row resists its fall.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Resisted(pub(crate) Vec<[bool; 2]>);

impl Pass for Resistance {
    type Answer = Resisted;

    fn empty(&self, view: &View<'_>) -> Resisted {
        Resisted(vec![[false; 2]; view.theta.len()])
    }

    fn add(&self, _: &View<'_>, Resisted(resisted): &mut Resisted, block: &mut Block<'_>) -> Result<()> {
        for (row, _) in block.weighted() {
            let is_free = runs_off(block, row);
            block.row(row).for_each(|slot, value| {
                resisted[slot][0] |= value != 0.0 && !is_free[usize::from(value < 0.0)];
                resisted[slot][1] |= value != 0.0 && !is_free[usize::from(value > 0.0)];
            });
        }
        Ok(())
    }
}

impl Merge for Resisted {
    fn merge(&mut self, later: Self) {
        self.0.iter_mut().zip(later.0).for_each(|(own, later)| *own = [own[0] | later[0], own[1] | later[1]]);
    }
}
