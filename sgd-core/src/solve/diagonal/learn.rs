//! The row loop. One thread learns from a chunk of rows, while another scores the last chunk and translates the next.

use std::ops::Range;

use super::columns::Entry;
use super::constants::{Constant, keep_in_order};
use super::filter::{Corner, Filter, Rules};
use super::nuisance::Nuisance;
use super::prior::Priors;
use super::scores::Scores;
use super::sites::Sites;
use super::translate::{Chunk, ROWS_AHEAD, Translated, Translator};
use super::{Given, Shape};
use crate::Result;
use crate::model::{Assessments, Steps};
use crate::numerics::prefetch::prefetch_value;
use crate::numerics::{Octet, vectorized};
use crate::pass::Window;
use crate::solve::kept::AnyModel;

/// A step that brings a lasso's zeros to life is solved again with those, at most so many times.
const MAX_LASSO_ROUNDS: usize = 8;

/// After so many rows, a candidate two or more places weaker than the leader is out of the running for now. Its steps are the
/// longest, and the others need not wait for them to be exact.
const SETTLED_ROWS: u64 = 1 << 15;

/// What taking in rows needs besides the filter.
pub(super) struct Learner<'a> {
    rules: Rules<'a>,
    /// The model as it was given, and with its nuisance parameter as last estimated.
    given: &'a dyn AnyModel,
    model: Box<dyn AnyModel + 'a>,
    translator: Translator,
    chunks: [Chunk; 2],
    step: Steps,
    assessed: Assessments,
    variances: Vec<Octet>,
}

impl<'a> Learner<'a> {
    pub(super) fn new(filter: &mut Filter, shape: &Shape, given: Given<'a>) -> Result<Self> {
        let rules = Rules::new(filter, shape, given);
        filter.adopt(&shape.factors, &rules);
        Ok(Self {
            given: given.model,
            model: filter.model(given.model)?,
            translator: Translator::default(),
            chunks: Default::default(),
            step: Steps::new(rules.properties.predictors, rules.properties.is_joint),
            assessed: Assessments::new(rules.properties.predictors),
            variances: Vec::new(),
            rules,
        })
    }

    pub(super) fn take_in(
        &mut self,
        filter: &mut Filter,
        window: &Window<'_>,
        mut positions: Range<usize>,
    ) -> Result<()> {
        while !positions.is_empty() {
            self.take_in_stretch(filter, window, &mut positions)?;
            if filter.columns.now == filter.next_review {
                filter.review(&self.rules);
                if let Some(nuisance) = &mut filter.nuisance {
                    nuisance.review();
                    self.model = filter.model(self.given)?;
                }
            }
        }
        Ok(())
    }

    /// Goes as far as the next review, which must see the columns as they are at that very row.
    fn take_in_stretch(
        &mut self,
        filter: &mut Filter,
        window: &Window<'_>,
        positions: &mut Range<usize>,
    ) -> Result<()> {
        let Filter { columns, sites, constants, priors, scores, corner, nuisance, next_review, .. } = filter;
        let Self { rules, model, translator, chunks: [current, next], step, assessed, variances, .. } = self;
        let (model, leader, end) = (&**model, scores.leader, *next_review);
        step.is_idle = Octet::from_fn(|candidate| f64::from(end > SETTLED_ROWS && candidate + 1 < leader));
        let mut learning =
            Learning { rules, model, window, leader, sites, constants, priors, corner, nuisance, step, variances };
        // Scores a chunk that has been learnt from, and fills it with the next rows.
        let mut renew = |chunk: &mut Chunk| {
            score(chunk, window, model, assessed, scores);
            translator.fill(chunk, columns, (window, positions), rules.terms, end)
        };
        renew(current)?;
        if !current.is_full {
            learning.take_in(current);
            return renew(current);
        }
        // Within one scope the learning stays on one thread, whose cache has the common columns.
        rayon::scope(|_| {
            while !current.rows.is_empty() {
                rayon::join(|| learning.take_in(current), || renew(next)).1?;
                std::mem::swap(current, next);
            }
            renew(next)
        })
    }
}

/// Records how the candidates predicted a chunk's rows, before they learnt from each.
fn score(chunk: &Chunk, window: &Window<'_>, model: &dyn AnyModel, assessed: &mut Assessments, scores: &mut Scores) {
    assessed.leader = scores.leader;
    vectorized!(_ => for (index, (row, eta)) in chunk.rows.iter().zip(chunk.predictors.chunks_exact(assessed.eta.len())).enumerate() {
        if let Some(later) = chunk.rows.get(index + ROWS_AHEAD) {
            prefetch_value(window.response(later.position));
        }
        assessed.eta.copy_from_slice(eta);
        model.assess_fits(window.response(row.position), assessed);
        scores.record(assessed, row.weight);
    });
}

/// The parts of the filter and of the learner that a row's step uses.
struct Learning<'f> {
    rules: &'f Rules<'f>,
    model: &'f dyn AnyModel,
    window: &'f Window<'f>,
    leader: usize,
    sites: &'f mut Sites,
    constants: &'f mut [Constant],
    priors: &'f Priors,
    corner: &'f mut Corner,
    nuisance: &'f mut Option<Nuisance>,
    step: &'f mut Steps,
    /// The variance of each of a row's coefficients, a predictor at a time.
    variances: &'f mut Vec<Octet>,
}

impl Learning<'_> {
    fn take_in(&mut self, chunk: &mut Chunk) {
        self.sites.cover(chunk.slots);
        if self.rules.terms.penalty.is_some_and(|penalty| penalty.alpha > 0.0) {
            vectorized!(_ => self.learn_each::<true>(chunk));
        } else {
            vectorized!(_ => self.learn_each::<false>(chunk));
        }
    }

    #[inline(always)]
    fn learn_each<const LASSO: bool>(&mut self, Chunk { rows, entries, predictors, .. }: &mut Chunk) {
        for (index, row) in rows.iter().enumerate() {
            if let Some(later) = rows.get(index + ROWS_AHEAD) {
                prefetch_value(self.window.response(later.position));
                for entry in &entries[later.entries.clone()] {
                    let site = &self.sites.of(entry.slot)[0];
                    prefetch_value(&site.pull);
                    prefetch_value(&site.precision);
                }
            }
            self.learn::<LASSO>(row, &entries[row.entries.clone()], predictors);
        }
    }

    /// Appends a row's predictors to those of its chunk, and then learns from it.
    #[inline(always)]
    fn learn<const LASSO: bool>(&mut self, row: &Translated, entries: &[Entry], predictors: &mut Vec<Octet>) {
        let y = self.window.response(row.position);
        if self.rules.terms.half_life.is_some() {
            self.fade(entries);
        }
        self.predict::<LASSO>(entries, row.offset);
        for &eta in &self.step.eta {
            predictors.push(eta);
        }
        (self.step.weight, self.step.corner_rate) = (row.weight, self.corner.rate());
        self.model.step_fits(y, self.step);

        if let Some(loss) = self.step.corner_loss {
            self.corner.record(loss[self.leader]);
        }
        if let Some(nuisance) = self.nuisance {
            nuisance.record(self.step.eta[0][self.leader], self.window, row.position);
        }
        for _ in 0..if LASSO { MAX_LASSO_ROUNDS } else { 0 } {
            if !self.predict_with_entering(entries, row.offset) {
                break;
            }
            self.model.step_fits(y, self.step);
        }
        self.update::<LASSO>(entries);
    }

    #[inline(always)]
    fn fade(&mut self, entries: &[Entry]) {
        for entry in entries {
            for site in self.sites.of_mut(entry.slot) {
                *site = site.faded(entry.fade);
            }
        }
        for (constant, &unit) in self.constants.iter_mut().zip(&self.priors.units) {
            constant.fade(self.rules.terms.decay, unit);
        }
    }

    /// Finds each candidate's predictors and their variances. A coefficient that the lasso holds at 0 adds to neither.
    #[inline(always)]
    fn predict<const LASSO: bool>(&mut self, entries: &[Entry], offset: f64) {
        let (sites, linear) = (&self.sites.all[..], self.sites.linear);
        if self.variances.len() < linear * entries.len() {
            self.variances.resize(linear * entries.len(), Octet::ZERO);
        }
        for (predictor, constant) in self.constants.iter().enumerate() {
            let (mut eta, mut total) = (constant.mean + self.rules.offset(predictor, offset), constant.variance());
            if predictor < linear {
                let (priors, uses) = (self.priors.of(predictor), self.rules.columns_of(predictor));
                for (entry, variance) in entries.iter().zip(&mut self.variances[predictor * entries.len()..]) {
                    let site = &sites[entry.slot as usize * linear + predictor];
                    *variance = if uses.has(entry.column) { priors.variance(entry, site) } else { Octet::ZERO };
                    let rate = *variance * entry.value;
                    eta += if LASSO { site.pull.soft_threshold(entry.lasso) } else { site.pull } * rate;
                    total += if LASSO { is_alive(site.pull, entry.lasso) * rate } else { rate } * entry.value;
                }
            }
            (self.step.eta[predictor], self.step.variance[predictor]) = (eta, total);
        }
    }

    /// The predictor is a broken line in the step, since the step may take zeros past the lasso's threshold. This finds the
    /// piece that the last step is on, and returns whether it is another than the one that gave that step.
    #[inline(always)]
    fn predict_with_entering(&mut self, entries: &[Entry], offset: f64) -> bool {
        let mut has_changed = false;
        for (predictor, constant) in self.constants[..self.sites.linear].iter().enumerate() {
            let (mut eta, mut total) = (constant.mean + self.rules.offset(predictor, offset), constant.variance());
            for (entry, &variance) in entries.iter().zip(&self.variances[predictor * entries.len()..]) {
                let pull = self.sites.of(entry.slot)[predictor].pull;
                let (change, was_alive) = (self.step.step[predictor] * entry.value, is_alive(pull, entry.lasso));
                let enters = is_alive(pull + change, entry.lasso) * (-was_alive + 1.0);
                let rate = variance * entry.value;
                eta += (pull.soft_threshold(entry.lasso)
                    + enters * ((pull + change).soft_threshold(entry.lasso) - change))
                    * rate;
                total += (was_alive + enters) * rate * entry.value;
            }
            has_changed |= total != self.step.variance[predictor];
            (self.step.eta[predictor], self.step.variance[predictor]) = (eta, total);
        }
        has_changed
    }

    /// Adds the row's quadratic, expanded at the new coefficients, to each of its sites.
    #[inline(always)]
    fn update<const LASSO: bool>(&mut self, entries: &[Entry]) {
        let (sites, linear) = (&mut self.sites.all[..], self.sites.linear);
        for predictor in 0..linear {
            let (step, total) = (self.step.step[predictor], self.step.variance[predictor]);
            let (noise, uses) = (Octet::splat(1.0) / self.step.curvature[predictor], self.rules.columns_of(predictor));
            for (entry, &variance) in entries.iter().zip(&self.variances[predictor * entries.len()..]) {
                if uses.has(entry.column) {
                    let site = &mut sites[entry.slot as usize * linear + predictor];
                    let (pull, square) = (site.pull + step * entry.value, entry.value * entry.value);
                    let mean = if LASSO { pull.soft_threshold(entry.lasso) } else { pull } * variance;
                    let own = if LASSO { is_alive(pull, entry.lasso) * variance } else { variance } * square;
                    let gain = Octet::splat(square) / (noise + (total - own).at_least(0.0));
                    site.pull = pull + gain * mean;
                    site.precision += gain;
                }
            }
        }
        for (predictor, constant) in self.constants.iter_mut().enumerate() {
            constant.learn(self.step, predictor);
        }
        if !self.rules.rising.is_empty() {
            keep_in_order(self.constants, &self.rules.rising);
        }
    }
}

/// 1 for each candidate whose pull reaches the lasso's threshold, and 0 for the others.
#[inline(always)]
fn is_alive(pull: Octet, threshold: f64) -> Octet {
    Octet::from_fn(
        #[inline(always)]
        |candidate| if pull[candidate].abs() >= threshold { 1.0 } else { 0.0 },
    )
}
