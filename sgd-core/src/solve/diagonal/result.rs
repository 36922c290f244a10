//! The estimate so far, with its record and what is amiss in it.

use rayon::prelude::*;

use super::columns::UNSEEN;
use super::filter::{Filter, Rules};
use super::scores::Blend;
use super::{DiagonalFit, Given, Shape, Stage};
use crate::Error;
use crate::Result;
use crate::pass::{Scaling, column_name};
use crate::solve::kept::AnyModel;
use crate::solve::progressive::{Prior, Progressive};

/// A gain over the constant of fewer standard errors than this may be chance.
const CLEAR_GAIN: f64 = 2.0;

/// Rows in random order stray from the constant by about one standard error, in each of up to a few hundred stretches.
const CLEAR_DRIFT: f64 = 6.0;

/// Fewer columns than this are not worth another thread.
const COLUMNS_A_THREAD: usize = 8192;

/// The name of the prior of all columns outside factors.
const PLAIN_COLUMNS: &str = "(columns)";

pub(crate) struct Estimated {
    pub(crate) scaling: Scaling,
    pub(crate) theta: Vec<f64>,
    pub(crate) progressive: Progressive,
    pub(crate) findings: Findings,
}

/// What the user should be told.
pub(crate) struct Findings {
    /// Whether some responses were above the constant and some below.
    pub(crate) response_varies: bool,
    pub(crate) beats_constant: bool,
    /// Whether the responses' level changed along the rows, with no half-life to follow it.
    pub(crate) drifts: bool,
    /// The rows whose prediction was outside the model's domain.
    pub(crate) undefined: u64,
    /// The rows that came as the block method's summary, and were not scored.
    pub(crate) inherited: Option<u64>,
    pub(crate) flaw: Option<String>,
}

impl DiagonalFit {
    /// The fit to the rows so far. It leaves the model with its nuisance parameter as estimated.
    pub(crate) fn estimate(&self, model: &mut dyn AnyModel, penalty: Option<&crate::Penalty>) -> Result<Estimated> {
        let given = Given { model, penalty };
        let fit = self.settled(given)?;
        let Stage::Filtering(filter) = &fit.stage else { unreachable!("a settled fit is filtering") };
        let rules = Rules::new(filter, &self.shape, given);
        let (scaling, theta) = filter.coefficients(&self.shape, &rules);
        let lost = theta.iter().position(|value| !value.is_finite()).map(|place| place % scaling.width());
        if let Some(column) = filter.columns.underflowed().or(lost) {
            let name =
                if column < self.shape.columns { column_name(self.names(), column) } else { "the response".into() };
            return Err(Error::InvalidData(format!(
                "the values of {name} are too small or too large for one pass; rescale it"
            )));
        }
        let scores = &filter.scores;
        let findings = Findings {
            response_varies: scores.runs.has_both_sides(),
            beats_constant: scores.recent_gain() > CLEAR_GAIN || scores.has_presumed(),
            drifts: self.has_given_order
                && self.shape.half_life.is_none()
                && self.shape.intercept
                // The constant follows sorted classes so fast that only their runs give them away.
                && (scores.drift() > CLEAR_DRIFT || scores.runs.are_sorted()),
            undefined: scores.undefined,
            inherited: filter.inherited,
            flaw: filter.flaw.clone(),
        };
        let progressive = scores.progressive(filter.chosen_priors(&rules));
        filter.nuisance.iter().try_for_each(|nuisance| nuisance.refresh(model))?;
        Ok(Estimated { scaling, theta, progressive, findings })
    }
}

impl Filter {
    /// A penalty's zeros are those of one candidate, and a blend would have fewer.
    fn blend(&self, rules: &Rules<'_>) -> Blend {
        if rules.terms.penalty.is_some() { self.scores.best_alone() } else { self.scores.best_blend() }
    }

    /// The coefficients of the best blend, and the centres that they go with. Those of a factor are contrasts with its
    /// reference level.
    pub(super) fn coefficients(&self, shape: &Shape, rules: &Rules<'_>) -> (Scaling, Vec<f64>) {
        let (columns, weights) = (&self.columns, self.blend(rules).weights());
        let mut scaling = Scaling { identity: false, ..shape.scaling(&rules.properties, self.cut_points.clone()) };
        for &column in &columns.centered {
            scaling.center[column as usize] = columns.slots[columns.index[column as usize] as usize].center;
        }
        let mut theta = vec![0.0; self.constants.len() * scaling.width()];
        for (predictor, theta) in theta.chunks_exact_mut(scaling.width()).enumerate() {
            theta[shape.columns] = self.constants[predictor].mean.dot(weights);
            if predictor >= self.sites.linear {
                continue;
            }
            let mean = |slot: u32, column: usize| {
                let entry = columns.resting(slot, column as u32, rules.terms);
                let site = self.sites.of(slot)[predictor].faded(entry.fade);
                self.priors.of(predictor).mean(&entry, &site).dot(weights)
            };
            let each = theta.par_iter_mut().zip(&columns.index).enumerate().with_min_len(COLUMNS_A_THREAD);
            each.filter(|&(_, (_, &slot))| slot != UNSEEN)
                .for_each(|(column, (theta, &slot))| *theta = mean(slot, column));
            for (factor, slot) in columns.groups.iter().filter_map(|group| Some((&group.factor, group.reference?))) {
                let (reference, levels) = (mean(slot, 0), factor.columns.clone());
                theta[shape.columns] += reference * (1.0 - scaling.center[levels.clone()].iter().sum::<f64>());
                theta[levels].iter_mut().for_each(|level| *level -= reference);
            }
        }
        (scaling, theta)
    }

    /// One for each group of columns that a predictor has.
    fn chosen_priors(&self, rules: &Rules<'_>) -> Vec<Prior> {
        let (columns, blend, mut priors) = (&self.columns, self.blend(rules), Vec::new());
        for predictor in (0..self.sites.linear).filter(|_| rules.terms.penalty.is_none()) {
            let mut is_present = vec![false; columns.groups.len() + 1];
            for (column, _) in (0..).zip(&columns.index).filter(|&(_, &slot)| slot != UNSEEN) {
                is_present[columns.group_of(column as usize) as usize] |= rules.columns_of(predictor).has(column);
            }
            let names = std::iter::once(PLAIN_COLUMNS).chain(columns.groups.iter().map(|group| &*group.factor.name));
            for (group, name) in names.enumerate().filter(|&(group, _)| is_present[group]) {
                let name =
                    rules.properties.labels.get(predictor).map_or(name.into(), |label| format!("{label}:{name}"));
                let rows = self.priors.worth(blend, group, predictor);
                priors.push(Prior { name, rows, precision: rows * self.priors.units[predictor] });
            }
        }
        priors
    }
}
