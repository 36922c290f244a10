//! The risk sets of Cox's model on some rows, from sums that can be merged.
//!
//! At an event time with `d` events of total weight `W`, let `R` be the risk-weighted size of the risk set and `E` that of the events. The
//! `k`th event sees `D_k = R - f_k E`, where `f_k` is `k / d` under Efron's ties and 0 under Breslow's, and counts `w = W / d`.

mod baselines;
mod exits;
mod proportional;

use std::collections::BTreeMap;
use std::ops::Range;

pub(super) use baselines::{Baselines, Drifts};
pub(super) use exits::Exits;
use exits::{Exit, ExitSums};
pub use proportional::Schoenfeld;
pub(super) use proportional::{RiskSums, tested_columns};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::response::sealed::FromValue;
use crate::{Observed, Spell};

/// Times this close, relative to their size, are tied, as they are in a fit.
const TIE: f64 = 1e-10;

fn just_after(time: f64) -> f64 {
    time + TIE * time.abs()
}

/// One event time of a stratum.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Step {
    time: f64,
    /// `W`.
    weight: f64,
    /// The sums over `k` of `w / D_k` and of `w f_k / D_k`. The first is the jump of the baseline hazard.
    jumps: [f64; 2],
    /// The sums of `w f_k^j / D_k^2`, for `j` from 0 to 2.
    squares: [f64; 3],
    /// One minus the Kaplan-Meier curve of all rows just before, less its mean over the events.
    rank: f64,
    /// Up to and including this time, the sums of the jump times each of the first three powers of the rank, and of the first square.
    totals: [f64; 4],
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Stratum {
    /// What is taken off each linear predictor, so that no risk overflows.
    shift: f64,
    steps: Vec<Step>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Hazards {
    strata: BTreeMap<u32, Stratum>,
    pub(super) rows: f64,
    last_time: f64,
    /// The total weight of the events.
    pub(super) events: f64,
    pub(super) log_likelihood: f64,
}

/// A row among the steps of its stratum.
struct Exposure<'a> {
    stratum: &'a Stratum,
    /// The steps at which it is at risk. If it has an event, that is the last.
    steps: Range<usize>,
    has_event: bool,
    weight: f64,
    /// Its weight times its relative risk.
    risk: f64,
}

impl Stratum {
    /// The number of event times up to a time.
    fn steps_until(&self, time: f64) -> usize {
        self.steps.partition_point(|step| step.time <= just_after(time))
    }

    fn totals_before(&self, step: usize) -> [f64; 4] {
        step.checked_sub(1).map_or([0.0; 4], |last| self.steps[last].totals)
    }

    /// From its exits in the order of their times. Also returns its part of the log partial likelihood.
    fn new(exits: &[(f64, Exit)], is_breslow: bool) -> (Self, f64) {
        let shift = exits.iter().map(|(_, exit)| exit.log_leaving).fold(f64::NEG_INFINITY, f64::max);
        let (mut at_risk, mut count, mut steps, mut log_likelihood) = (0.0, 0.0, Vec::new(), 0.0);
        for tied in exits.chunk_by(|earlier, later| later.0 <= just_after(earlier.0)).rev() {
            let exit = tied.iter().fold(Exit::default(), |sum, (_, exit)| sum.joined(exit));
            // A spell is not at risk at its start. An empty set is exactly 0, whatever was added and taken away.
            count -= exit.starting;
            at_risk = if count > 0.0 { (at_risk - (exit.log_starting - shift).exp()).max(0.0) } else { 0.0 };
            count += exit.leaving;
            at_risk += (exit.log_leaving - shift).exp();
            if exit.events > 0.0 {
                let (step, log_sizes) =
                    Step::new(tied[0].0, &exit, [at_risk, (exit.log_of_events - shift).exp()], is_breslow);
                log_likelihood += exit.predictors - exit.weight * shift - log_sizes;
                steps.push(step);
            }
        }
        steps.reverse();
        (Self { shift, steps }, log_likelihood)
    }
}

impl Step {
    /// Also returns the sum of `w ln(D_k)`.
    fn new(time: f64, exit: &Exit, [at_risk, of_events]: [f64; 2], is_breslow: bool) -> (Self, f64) {
        let (mut step, mut log_sizes) = (Self { time, weight: exit.weight, ..Self::default() }, 0.0);
        let parts = if is_breslow { 1.0 } else { exit.events };
        for share in (0..parts as u64).map(|k| k as f64 / parts) {
            let (size, weight) = (at_risk - share * of_events, exit.weight / parts);
            step.jumps.iter_mut().zip([1.0, share]).for_each(|(sum, own)| *sum += weight * own / size);
            step.squares
                .iter_mut()
                .zip([1.0, share, share * share])
                .for_each(|(sum, own)| *sum += weight * own / (size * size));
            log_sizes += weight * size.ln();
        }
        (step, log_sizes)
    }
}

/// Each distinct time of all strata together, with one minus the Kaplan-Meier curve just before it.
fn ranks(exits: &BTreeMap<u32, Vec<(f64, Exit)>>) -> Vec<(f64, f64)> {
    let mut pooled = Vec::from_iter(exits.values().flatten());
    pooled.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut at_risk: f64 = pooled.iter().map(|(_, exit)| exit.leaving - exit.starting).sum();
    let (mut survival, mut ranks) = (1.0, Vec::new());
    for tied in pooled.chunk_by(|earlier, later| later.0 <= just_after(earlier.0)) {
        ranks.push((tied[0].0, 1.0 - survival));
        let events: f64 = tied.iter().map(|(_, exit)| exit.events).sum();
        survival *= if events > 0.0 { 1.0 - events / at_risk } else { 1.0 };
        at_risk += tied.iter().map(|(_, exit)| exit.starting - exit.leaving).sum::<f64>();
    }
    ranks
}

impl Hazards {
    pub(super) fn new(sums: &ExitSums, is_breslow: bool) -> Result<Self> {
        let exits = sums.by_stratum();
        let all = || exits.values().flatten();
        let mut hazards = Self {
            strata: BTreeMap::new(),
            rows: all().map(|(_, exit)| exit.leaving).sum(),
            last_time: all().map(|(time, _)| *time).fold(f64::NEG_INFINITY, f64::max),
            events: all().map(|(_, exit)| exit.weight).sum(),
            log_likelihood: 0.0,
        };
        if hazards.events == 0.0 {
            return Err(Error::Data("there is no event in these rows, so they show nothing of the hazard".into()));
        }
        for (&index, exits) in &exits {
            let (stratum, log_likelihood) = Stratum::new(exits, is_breslow);
            hazards.strata.insert(index, stratum);
            hazards.log_likelihood += log_likelihood;
        }
        hazards.accumulate(&ranks(&exits));
        match hazards
            .strata
            .values()
            .flat_map(|own| own.steps.last())
            .all(|step| step.totals.iter().all(|own| own.is_finite()))
        {
            true => Ok(hazards),
            false => Err(Error::Data("the relative risks of these rows are too far apart to be summed".into())),
        }
    }

    /// Gives each step its rank and its totals.
    fn accumulate(&mut self, ranks: &[(f64, f64)]) {
        let rank = |time: f64| ranks[ranks.partition_point(|&(own, _)| own <= time) - 1].1;
        let steps = self.strata.values().flat_map(|stratum| &stratum.steps);
        let mean = steps.map(|step| step.weight * rank(step.time)).sum::<f64>() / self.events;
        for stratum in self.strata.values_mut() {
            let mut totals = [0.0; 4];
            for step in &mut stratum.steps {
                step.rank = rank(step.time) - mean;
                let [jump, _] = step.jumps;
                let parts = [jump, jump * step.rank, jump * step.rank.powi(2), step.squares[0]];
                totals.iter_mut().zip(parts).for_each(|(total, part)| *total += part);
                step.totals = totals;
            }
        }
    }

    /// `None` for a row that is at risk at no event time.
    fn exposure(&self, observed: &Observed, eta: f64) -> Option<(u32, Exposure<'_>)> {
        let spell = Spell::from_numbers(&observed.response);
        let stratum = self.strata.get(&spell.stratum)?;
        let steps = spell.start.map_or(0, |start| stratum.steps_until(start))..stratum.steps_until(spell.stop);
        let weight = observed.weight * observed.cases;
        let exposure =
            Exposure { stratum, steps, has_event: spell.event, weight, risk: weight * (eta - stratum.shift).exp() };
        (!exposure.steps.is_empty()).then_some((spell.stratum, exposure))
    }
}

impl Exposure<'_> {
    /// The step of its event, if it has one.
    fn event(&self) -> Option<&Step> {
        self.has_event.then(|| &self.stratum.steps[self.steps.end - 1])
    }
}
