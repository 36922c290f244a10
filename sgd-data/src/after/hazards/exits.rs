//! The pass for the rows that start and end at each time.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};
use sgd_core::Real;
use sgd_core::cluster::wire::{Failure, Mergeable};

use crate::after::Subject;
use crate::after::passes::{Pass, Tile, too_large};
use crate::error::Result;
use crate::response::sealed::FromValue;
use crate::{Spell, Unseen};

/// Each distinct time takes about 100 bytes.
const MAX_TIMES: usize = 20_000_000;

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::after) struct Exits {
    pub(in crate::after) unseen: Option<Unseen>,
    /// The rising columns whose means are wanted.
    pub(in crate::after) columns: Vec<usize>,
}

/// What happens at one time of one stratum. A risk is a row's weight times `exp(eta)`, and its sums are held as logarithms.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Exit {
    /// The cases whose spells start, that end, and that end in an event.
    pub(super) starting: f64,
    pub(super) leaving: f64,
    pub(super) events: f64,
    /// The risks of the same three.
    pub(super) log_starting: f64,
    pub(super) log_leaving: f64,
    pub(super) log_of_events: f64,
    /// The events' weight, and the weighted sum of their linear predictors.
    pub(super) weight: f64,
    pub(super) predictors: f64,
}

impl Default for Exit {
    fn default() -> Self {
        let [log_starting, log_leaving, log_of_events] = [f64::NEG_INFINITY; 3];
        Self {
            starting: 0.0,
            leaving: 0.0,
            events: 0.0,
            log_starting,
            log_leaving,
            log_of_events,
            weight: 0.0,
            predictors: 0.0,
        }
    }
}

fn log_sum(a: f64, b: f64) -> f64 {
    if a.min(b) == f64::NEG_INFINITY { a.max(b) } else { a.max(b) + (-(a - b).abs()).softplus() }
}

impl Exit {
    pub(super) fn joined(self, other: &Self) -> Self {
        Self {
            starting: self.starting + other.starting,
            leaving: self.leaving + other.leaving,
            events: self.events + other.events,
            log_starting: log_sum(self.log_starting, other.log_starting),
            log_leaving: log_sum(self.log_leaving, other.log_leaving),
            log_of_events: log_sum(self.log_of_events, other.log_of_events),
            weight: self.weight + other.weight,
            predictors: self.predictors + other.predictors,
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(in crate::after) struct ExitSums {
    /// By stratum and by the bits of the time.
    exits: HashMap<(u32, u64), Exit>,
    /// The rows, and the sums of the columns whose means are wanted.
    rows: f64,
    sums: Vec<f64>,
    /// The rows with a level that the fit did not see.
    pub(in crate::after) unseen: usize,
}

impl ExitSums {
    fn add(&mut self, key: (u32, u64), exit: &Exit) {
        let own = self.exits.entry(key).or_default();
        *own = own.joined(exit);
    }

    /// Each stratum's exits in the order of their times.
    pub(super) fn by_stratum(&self) -> BTreeMap<u32, Vec<(f64, Exit)>> {
        let mut strata = BTreeMap::<_, Vec<_>>::new();
        self.exits.iter().for_each(|(&(stratum, time), &exit)| {
            strata.entry(stratum).or_default().push((f64::from_bits(time), exit))
        });
        strata.values_mut().for_each(|exits| exits.sort_by(|a, b| a.0.total_cmp(&b.0)));
        strata
    }

    pub(in crate::after) fn means(&self) -> Vec<f64> {
        self.sums.iter().map(|sum| sum / self.rows).collect()
    }
}

impl Pass for Exits {
    type Sums = ExitSums;

    fn unseen(&self) -> Option<Unseen> {
        self.unseen
    }

    fn sums(&self, subject: &Subject<'_>, tile: Tile<'_>) -> Result<ExitSums> {
        let mut all = ExitSums { sums: vec![0.0; self.columns.len()], ..ExitSums::default() };
        tile.for_each_observed(|row, observed| {
            all.unseen +=
                usize::from(row.as_ref().is_none_or(|row| !row.unseen.is_empty() || row.unseen_stratum.is_some()));
            let Some(row) = row.filter(|row| row.unseen_stratum.is_none()) else { return Ok(()) };
            let (spell, eta, cases) = (
                Spell::from_numbers(&observed.response),
                subject.lanes((&row.entries, row.offset))?[0],
                observed.cases,
            );
            let (weight, key) = (observed.weight * cases, |time: f64| (spell.stratum, (time + 0.0).to_bits()));
            let log_risk = eta + weight.ln();
            let end = Exit { leaving: cases, log_leaving: log_risk, ..Exit::default() };
            let event = Exit { events: cases, log_of_events: log_risk, weight, predictors: weight * eta, ..end };
            all.add(key(spell.stop), if spell.event { &event } else { &end });
            if let Some(start) = spell.start {
                all.add(key(start), &Exit { starting: cases, log_starting: log_risk, ..Exit::default() });
            }
            all.rows += 1.0;
            row.entries.iter().for_each(|(column, value)| {
                self.columns.binary_search(column).into_iter().for_each(|at| all.sums[at] += value)
            });
            Ok(())
        })?;
        Ok(all)
    }
}

impl Mergeable for ExitSums {
    fn merge(&mut self, other: Self) -> std::result::Result<(), Failure> {
        other.exits.iter().for_each(|(&key, exit)| self.add(key, exit));
        self.sums.resize(self.sums.len().max(other.sums.len()), 0.0);
        self.sums.iter_mut().zip(other.sums).for_each(|(sum, other)| *sum += other);
        self.rows += other.rows;
        self.unseen += other.unseen;
        match self.exits.len() {
            ..=MAX_TIMES => Ok(()),
            _ => Err(too_large(format!(
                "the rows have more distinct times than the limit of {MAX_TIMES}; round them, or take a subset"
            ))),
        }
    }
}
