//! Who is at risk at each event time.
//!
//! Event times run from the latest to the earliest within each stratum, so that a risk set is the
//! one before it with some rows added and, for spells that start late, some removed.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use rayon::prelude::*;
use sgd_core::{Error, Sample};

use super::partial::Sweep;
use super::{Survival, Ties};

/// Marks a row that is in no risk set, or never leaves.
pub(super) const NEVER: u32 = u32::MAX;

/// Times this close, relative to their size, are tied: a computed `end - start` is seldom exact.
pub(super) const TIE: f64 = 1e-10;

pub(super) struct EventTime {
    pub(super) time: f64,
    pub(super) stratum: u32,
    /// Whether it is the first, that is the latest, of its stratum.
    pub(super) is_first: bool,
    /// Ranges of [`RiskSets::entering`]: the rows that join without an event now, and with one.
    pub(super) censored: Range<usize>,
    pub(super) events: Range<usize>,
    /// The events, with each row counted as often as its frequency says.
    pub(super) cases: usize,
    /// A range of [`RiskSets::leaving`].
    pub(super) left: Range<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct Spell {
    pub(super) weight: f64,
    /// The row is at risk at the event times `first..end`.
    pub(super) first: u32,
    pub(super) end: u32,
    pub(super) event: bool,
}

pub(super) struct RiskSets {
    pub(super) ties: Ties,
    pub(super) spells: Vec<Spell>,
    pub(super) times: Vec<EventTime>,
    pub(super) entering: Vec<u32>,
    /// The weights of the entering rows.
    pub(super) weights: Vec<f64>,
    pub(super) leaving: Vec<u32>,
    pub(super) last_sweep: Mutex<Option<Arc<Sweep>>>,
}

/// The end of a row's spell.
#[derive(Clone, Copy)]
struct Exit {
    stop: f64,
    stratum: u32,
    row: u32,
    event: bool,
}

/// An integer in the same order as the number, which sorts faster.
pub(super) fn ordered(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }
}

/// Sorts by stratum, then latest first, then events last, then by row. Three sorts by one integer each are quicker than
/// one by all of these.
fn sort(exits: &mut [Exit]) {
    exits.par_sort_unstable_by_key(|exit| exit.stratum);
    exits.par_chunk_by_mut(|a, b| a.stratum == b.stratum).for_each(|stratum| {
        stratum.par_sort_unstable_by_key(|exit| !ordered(exit.stop));
        merge_near_ties(stratum);
        stratum.par_chunk_by_mut(|a, b| a.stop == b.stop).for_each(|tied| {
            tied.sort_unstable_by_key(|exit| u64::from(exit.event) << u32::BITS | u64::from(exit.row))
        });
    });
}

/// Gives falling exits that differ by rounding alone the same time.
fn merge_near_ties(exits: &mut [Exit]) {
    for next in 1..exits.len() {
        let (later, exit) = (exits[next - 1].stop, &mut exits[next]);
        if later - exit.stop <= TIE * later.abs() {
            exit.stop = later;
        }
    }
}

impl RiskSets {
    pub(super) fn new(sample: &Sample<'_, Survival>, ties: Ties) -> Result<Self, Error> {
        let (mut spells, mut exits, mut starts) = (Vec::new(), Vec::new(), Vec::new());
        let mut counts = Vec::new();
        sample.for_each_counted(|y, weight, count| {
            let weight = weight * count;
            if count != 1.0 {
                counts.resize(spells.len(), 1);
                counts.push(count as usize);
            }
            if y.start.is_finite() {
                starts.resize(spells.len(), f64::NEG_INFINITY);
                starts.push((y.start + 2.0 * TIE * y.start.abs()).min(y.stop.next_down()));
            }
            exits.extend((weight > 0.0).then_some(Exit {
                stop: y.stop,
                stratum: y.stratum,
                row: spells.len() as u32,
                event: y.event,
            }));
            spells.push(Spell { weight, first: NEVER, end: NEVER, event: y.event });
        });
        Error::require(
            spells.len() < NEVER as usize,
            "the number of rows",
            spells.len() as f64,
            "below 2^32 for the Cox model",
        )?;
        if !exits.iter().any(|exit| exit.event) {
            return Err(Error::InvalidData(
                "there is no event: every row is censored, so the Cox model has nothing to fit".into(),
            ));
        }
        sort(&mut exits);
        let mut sets = Self {
            ties,
            spells,
            times: Vec::new(),
            entering: Vec::with_capacity(exits.len()),
            weights: Vec::new(),
            leaving: Vec::new(),
            last_sweep: Mutex::default(),
        };
        for stratum in exits.chunk_by(|a, b| a.stratum == b.stratum) {
            sets.add_stratum(stratum, |row| starts.get(row as usize).copied().unwrap_or(f64::NEG_INFINITY));
        }
        sets.weights = sets.entering.iter().map(|&row| sets.weight(row)).collect();
        for time in sets.times.iter_mut().filter(|_| !counts.is_empty()) {
            time.cases =
                sets.entering[time.events.clone()].iter().map(|&row| counts.get(row as usize).unwrap_or(&1)).sum();
        }
        let events = sets.times.iter().map(|time| time.cases as f64).sum();
        let requirement = "at most 4e9 for Efron's ties, which take a step for each; use Breslow's";
        Error::require(ties == Ties::Breslow || events <= 4e9, "the number of events", events, requirement)
            .map(|()| sets)
    }

    fn add_stratum(&mut self, exits: &[Exit], start: impl Fn(u32) -> f64) {
        let (first_time, first_entry, mut waiting) = (self.times.len(), self.entering.len(), 0..0);
        for tied in exits.chunk_by(|a, b| a.stop == b.stop && a.event == b.event) {
            waiting.end += tied.len();
            if !tied[0].event {
                continue;
            }
            let (time, began) = (tied[0].stop, self.entering.len());
            self.entering.extend(exits[waiting.clone()].iter().map(|exit| exit.row).filter(|&row| start(row) < time));
            self.entering[began..].iter().for_each(|&row| self.spells[row as usize].first = self.times.len() as u32);
            let events = self.entering.len() - tied.len()..self.entering.len();
            self.times.push(EventTime {
                time,
                stratum: tied[0].stratum,
                is_first: self.times.len() == first_time,
                censored: began..events.start,
                cases: events.len(),
                events,
                left: 0..0,
            });
            waiting.start = waiting.end;
        }
        let mut late: Vec<u32> =
            self.entering[first_entry..].iter().copied().filter(|&row| start(row).is_finite()).collect();
        late.sort_unstable_by(|&a, &b| start(b).total_cmp(&start(a)));
        let mut late = late.into_iter().peekable();
        for (index, time) in self.times.iter_mut().enumerate().skip(first_time) {
            let began = self.leaving.len();
            while let Some(row) = late.next_if(|&row| start(row) >= time.time) {
                self.spells[row as usize].end = index as u32;
                self.leaving.push(row);
            }
            time.left = began..self.leaving.len();
        }
    }

    pub(super) fn weight(&self, row: u32) -> f64 {
        self.spells[row as usize].weight
    }

    /// The next earlier event time of the same stratum.
    pub(super) fn earlier(&self, index: usize) -> Option<usize> {
        self.times.get(index + 1).filter(|time| !time.is_first).map(|_| index + 1)
    }
}
