//! Which rows could run off to an infinite predictor, and which coefficients could take them there.

use std::cmp::Ordering;
use std::ops::Range;

use crate::Result;
use crate::data::Factor;
use crate::model::Gain;
use crate::pass::{Block, Merge, Pass, View};

/// A distance in the linear predictor beyond which a link's mean has reached its limit to double precision.
const FAR: f64 = 40.0;

/// A predictor beyond any response, under a link whose mean has no limit.
const BEYOND_ANY: f64 = 1e30;

/// A row's predictors, of which some move together while the others stay.
struct Line<'a> {
    block: &'a Block<'a>,
    row: usize,
    moving: Range<usize>,
    eta: Vec<f64>,
    scores: Vec<f64>,
}

impl<'a> Line<'a> {
    fn new(block: &'a Block<'a>, row: usize, moving: Range<usize>) -> Self {
        let k = block.eta.len() / block.len();
        Self { block, row, moving, eta: block.eta[row * k..][..k].to_vec(), scores: vec![0.0; k] }
    }

    /// The slope of the log-likelihood where the moving predictors are `eta`.
    fn score(&mut self, eta: f64) -> f64 {
        self.eta[self.moving.clone()].fill(eta);
        self.block.loss().steps(self.block.local(self.row), &self.eta, Gain::explicit(&[1.0]), &mut self.scores);
        self.scores[self.moving.clone()].iter().sum()
    }

    /// The outermost score that is more than `rounding`, on the way from 0 to `eta`. A score that redescends has changed its
    /// sign there, before it vanishes.
    fn last_score(&mut self, eta: f64, rounding: f64) -> f64 {
        let halvings = std::iter::successors(Some(eta), |&eta| (eta != 0.0).then_some(0.5 * eta));
        halvings.map(|eta| self.score(eta)).find(|score| score.abs() > rounding).unwrap_or(0.0)
    }

    /// Whether the log-likelihood rises for ever as the predictors rise, and as they fall: far that way, the score has
    /// faded without changing its sign.
    fn runs_off(mut self) -> [bool; 2] {
        let reach = FAR + self.eta.iter().fold(0.0, |largest, eta| eta.abs().max(largest));
        let at_zero = self.score(0.0);
        let (sign, near) = (at_zero.signum(), at_zero.abs());
        // Scores that cancel among the moving predictors leave their rounding errors.
        let rounding = (self.moving.len() - 1) as f64 * 4.0 * f64::EPSILON;
        let fades = near > 0.0
            && (-rounding..=0.5 * near).contains(&(sign * self.score(sign * reach)))
            && sign * self.last_score(sign * reach, rounding) > 0.0
            && (sign * self.score(sign * BEYOND_ANY)).partial_cmp(&-rounding) != Some(Ordering::Less);
        [fades && sign > 0.0, fades && sign < 0.0]
    }
}

/// Calls `each(term, value)` for a row's entries that are not 0. A factor's reference level counts as a term too: that of
/// factor `i` is `i` past the last slot.
fn for_each_term(block: &Block<'_>, row: usize, mut each: impl FnMut(usize, f64)) {
    let factors: &[Factor] = block.window.shape.factors_before(block.scaling.columns());
    let mut is_reference = vec![true; factors.len()];
    block.row(row).for_each(|slot, value| {
        if value != 0.0 {
            each(slot, value);
            let at = factors.partition_point(|factor| factor.columns.end <= slot);
            if factors.get(at).is_some_and(|factor| factor.columns.contains(&slot)) {
                is_reference[at] = false;
            }
        }
    });
    for index in (0..factors.len()).filter(|&index| is_reference[index] && !factors[index].has_numbers) {
        each(block.scaling.width() + index, 1.0);
    }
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
        *any = *any || block.weighted().any(|(row, _)| Line::new(block, row, 0..1).runs_off().contains(&true));
        Ok(())
    }
}

impl Merge for Any {
    fn merge(&mut self, later: Self) {
        self.0 |= later.0;
    }
}

/// Finds the terms that no row holds back, as each of some sets of predictors moves.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Resistance {
    pub(crate) moving: Vec<Range<usize>>,
    /// The slots and the reference levels together: see [`for_each_term`].
    pub(crate) terms: usize,
}

/// For each set of predictors and each term, whether some row resists its rise, and whether some row resists its fall.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Resisted(pub(crate) Vec<[bool; 2]>);

impl Pass for Resistance {
    type Answer = Resisted;

    fn empty(&self, _: &View<'_>) -> Resisted {
        Resisted(vec![[false; 2]; self.moving.len() * self.terms])
    }

    fn add(&self, _: &View<'_>, Resisted(all): &mut Resisted, block: &mut Block<'_>) -> Result<()> {
        for (moving, resisted) in self.moving.iter().zip(all.chunks_exact_mut(self.terms)) {
            for (row, _) in block.weighted() {
                let is_free = Line::new(block, row, moving.clone()).runs_off();
                for_each_term(block, row, |term, value| {
                    resisted[term][0] |= !is_free[usize::from(value < 0.0)];
                    resisted[term][1] |= !is_free[usize::from(value > 0.0)];
                });
            }
        }
        Ok(())
    }
}

impl Merge for Resisted {
    fn merge(&mut self, later: Self) {
        self.0.iter_mut().zip(later.0).for_each(|(own, later)| *own = [own[0] | later[0], own[1] | later[1]]);
    }
}

/// Finds the rows in which a predictor moves by more than `least` when the coefficients are taken as a step.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Moved {
    pub(crate) predictor: usize,
    pub(crate) least: f64,
    /// As for [`Resistance`].
    pub(crate) terms: usize,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct MovedRows {
    pub(crate) cases: f64,
    /// For each term, whether it has a row that stays, and whether it has one that moves.
    has_rows: Resisted,
}

impl MovedRows {
    /// The terms that only rows which move have.
    pub(crate) fn emptied_terms(&self) -> impl Iterator<Item = usize> {
        self.has_rows.0.iter().enumerate().filter(|&(_, &[stays, moves])| moves && !stays).map(|(term, _)| term)
    }
}

impl Pass for Moved {
    type Answer = MovedRows;

    fn empty(&self, _: &View<'_>) -> MovedRows {
        MovedRows { cases: 0.0, has_rows: Resisted(vec![[false; 2]; self.terms]) }
    }

    fn add(&self, view: &View<'_>, moved: &mut MovedRows, block: &mut Block<'_>) -> Result<()> {
        for (row, _) in block.weighted() {
            let eta = block.eta[row * view.predictors() + self.predictor];
            let moves = (eta - block.offset(row, self.predictor)).abs() > self.least;
            moved.cases += f64::from(moves) * block.count(row);
            for_each_term(block, row, |term, _| moved.has_rows.0[term][usize::from(moves)] = true);
        }
        Ok(())
    }
}

impl Merge for MovedRows {
    fn merge(&mut self, later: Self) {
        self.cases += later.cases;
        self.has_rows.merge(later.has_rows);
    }
}
