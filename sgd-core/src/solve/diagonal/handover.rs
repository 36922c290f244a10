//! Going on with a stream that has outgrown the block method.
//!
//! Rows that the block method still holds all of are simply taken in, so the result is that of starting here. Otherwise its
//! quadratic summary is maximised under each candidate's prior, and only then are the cross terms dropped.

use super::columns::{Entry, Terms, UNSEEN};
use super::filter::{Filter, Rules};
use super::prior::CONSTANT;
use super::rows::KeptRows;
use super::scores::Scores;
use super::sites::Site;
use super::translate::{Chunk, Translator};
use super::{DiagonalFit, Given, Shape, Stage, calibrate};
use crate::Result;
use crate::numerics::{Octet, vectorized};
use crate::pass::{CONTINUE, Selection, Task};
use crate::solve::block::{BlockFit, Digest, Refit};

/// Sweeps over the coefficients. Predictions settle within a few, and later ones only share a constant among dummies.
const SWEEPS: usize = 30;

impl DiagonalFit {
    pub(crate) fn from_block(block: &BlockFit, given: Given<'_>, refit: &Refit) -> Result<Self> {
        let specification = block.specification();
        let shape = |task: &dyn Task| Shape::new(task, &specification, block.half_life());
        let (shape, stage) = if block.holds_all() {
            let mut kept = KeptRows::new(given.model).expect("the block method has kept responses");
            let shape = block.lend_held(given.model, |task| {
                task.visit(Selection::All, &mut |window| {
                    (0..window.len()).try_for_each(|position| kept.push(window, position)).and(CONTINUE)
                })?;
                Ok(shape(task))
            })?;
            (shape, Stage::Waiting(Box::new(kept)))
        } else {
            let (shape, mut filter) = block.lend_kept(given.model, refit, |task| {
                let shape = shape(task);
                measure_columns(task, &shape, given).map(|filter| (shape, filter))
            })?;
            filter.inherit(block.digest(given.model, refit)?, &shape, given);
            (shape, Stage::Filtering(Box::new(filter)))
        };
        Ok(Self { shape, rows: block.rows() as u64, cases: block.cases() as f64, has_given_order: true, stage })
    }
}

/// A filter that is calibrated on rows which stand for all, and knows their columns' sizes.
fn measure_columns(rows: &dyn Task, shape: &Shape, given: Given<'_>) -> Result<Filter> {
    let mut filter = calibrate::filter(rows, shape, given)?;
    // The rows' weights have faded already, and a half-life without end still has every value counted.
    let (mut translator, mut chunk, terms) =
        (Translator::default(), Chunk::default(), Terms::new(Some(f64::INFINITY), None));
    rows.visit(Selection::All, &mut |window| {
        let mut positions = 0..window.len();
        while !positions.is_empty() {
            translator.fill(&mut chunk, &mut filter.columns, (window, &mut positions), terms, u64::MAX)?;
        }
        CONTINUE
    })?;
    Ok(filter)
}

/// One coefficient of the summary.
struct Unknown {
    place: usize,
    predictor: usize,
    /// `None` for an intercept.
    entry: Option<Entry>,
}

impl Filter {
    fn inherit(&mut self, mut digest: Digest, shape: &Shape, given: Given<'_>) {
        let (rules, width) = (Rules::new(self, shape, given), digest.scaling.width());
        let mut centers = vec![0.0; shape.columns];
        for (column, center) in centers.iter_mut().enumerate() {
            *center = self.columns.slots.get(self.columns.index[column] as usize).map_or(0.0, |slot| slot.center);
        }
        digest.recenter(&centers);
        // The kept rows may lack a level that the summary has.
        for column in (0..shape.columns).filter(|&column| digest.is_informed(column)) {
            self.columns.slot(column);
        }
        self.inherited = Some(digest.rows);
        self.columns.stand_for(digest.rows, digest.weight);
        self.sites.cover(self.columns.slots.len());
        self.schedule_review(shape.half_life);

        let unknowns = self.unknowns(&rules, width);
        let mut theta: Vec<Octet> = vec![Octet::ZERO; digest.anchor.len()];
        for (predictor, constant) in self.constants.iter().enumerate() {
            // An estimated parameter stays where the summary was expanded, since it may be far from quadratic.
            let place = predictor * width + shape.columns;
            theta[place] =
                if predictor < self.sites.linear { constant.mean } else { Octet::splat(digest.anchor[place]) };
        }
        let gradient = self.maximize(&digest, &unknowns, &mut theta);
        let freedom = self.keep_diagonal(&digest, &unknowns, &theta, &gradient);
        for (predictor, constant) in self.constants.iter_mut().enumerate() {
            let place = predictor * width + shape.columns;
            let (mean, precision) = (theta[place], digest.information[(place, place)]);
            constant.mean =
                Octet::from_fn(
                    |candidate| if candidate == CONSTANT { constant.mean[candidate] } else { mean[candidate] },
                );
            constant.precision = constant.precision.at_least(precision);
        }
        // Akaike's estimate of the loss on new rows. The summary's slope falls in a straight line from the anchor.
        let gain =
            |place: usize| (theta[place] - digest.anchor[place]) * (gradient[place] + digest.gradient[place]) * 0.5;
        self.scores =
            Scores::presuming((0..theta.len()).fold(freedom * digest.dispersion, |loss, place| loss - gain(place)));
    }

    fn unknowns(&self, rules: &Rules<'_>, width: usize) -> Vec<Unknown> {
        let mut unknowns = Vec::new();
        for predictor in 0..self.sites.linear {
            let first = predictor * width;
            if self.constants[predictor].is_free {
                unknowns.push(Unknown { place: first + self.columns.index.len(), predictor, entry: None });
            }
            for (column, &slot) in (0..).zip(&self.columns.index) {
                if slot != UNSEEN && rules.columns_of(predictor).has(column) {
                    let entry = Some(self.columns.resting(slot, column, rules.terms));
                    unknowns.push(Unknown { place: first + column as usize, predictor, entry });
                }
            }
        }
        unknowns
    }

    /// Coordinate ascent on the summary under each candidate's prior. Returns the summary's gradient at the end.
    fn maximize(&self, digest: &Digest, unknowns: &[Unknown], theta: &mut [Octet]) -> Vec<Octet> {
        let mut gradient: Vec<Octet> = digest.gradient.iter().map(|&slope| Octet::splat(slope)).collect();
        let follow = |gradient: &mut [Octet], place: usize, change: Octet| {
            let column = &digest.information.as_slice()[place * gradient.len()..];
            vectorized!(_ => for (slope, &entry) in gradient.iter_mut().zip(column) {
                *slope = *slope - change * entry;
            });
        };
        (0..theta.len()).for_each(|place| follow(&mut gradient, place, theta[place] - digest.anchor[place]));
        for &Unknown { place, predictor, entry } in unknowns.iter().cycle().take(SWEEPS * unknowns.len()) {
            let site = site_at(digest, place, theta, &gradient);
            let best = entry.map_or(site.pull / site.precision, |entry| self.priors.of(predictor).mean(&entry, &site));
            let change = (best - theta[place]).finite_or_zero();
            theta[place] += change;
            follow(&mut gradient, place, change);
        }
        gradient
    }

    /// Gives each coefficient its site, and returns each candidate's effective number of coefficients.
    fn keep_diagonal(&mut self, digest: &Digest, unknowns: &[Unknown], theta: &[Octet], gradient: &[Octet]) -> Octet {
        let mut freedom = Octet::ZERO;
        for &Unknown { place, predictor, entry } in unknowns {
            let Some(entry) = entry else { continue };
            let mut site = site_at(digest, place, theta, gradient);
            let variance = self.priors.of(predictor).variance(&entry, &site);
            // Other coefficients have moved since this one's turn, and it must read back as the value that they moved with.
            let pull =
                theta[place] / variance + Octet::from_fn(|candidate| entry.lasso.copysign(theta[place][candidate]));
            site.pull = Octet::from_fn(|candidate| match theta[place][candidate] {
                0.0 => site.pull[candidate].clamp(-entry.lasso, entry.lasso),
                _ => pull[candidate],
            });
            freedom += site.precision * variance;
            self.sites.of_mut(entry.slot)[predictor] = site;
        }
        freedom
    }
}

/// The summary along one coefficient, with the others where they are.
fn site_at(digest: &Digest, place: usize, theta: &[Octet], gradient: &[Octet]) -> Site {
    let precision = digest.information[(place, place)].max(0.0);
    Site { pull: gradient[place] + theta[place] * precision, precision: Octet::splat(precision) }
}
