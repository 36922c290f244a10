//! Who is at risk at each event time.
//!
//! Event times run from the latest to the earliest within each stratum, so that a risk set is the
//! one before it with some rows added and, for spells that start late, some removed.

use std::ops::Range;

use sgd_core::{Error, Sample};

use super::{Survival, Ties};

/// Marks a row that is in no risk set, or never leaves.
pub(super) const NEVER: u32 = u32::MAX;

pub(super) struct EventTime {
    pub(super) time: f64,
    pub(super) stratum: u32,
    /// Whether it is the first, that is the latest, of its stratum.
    pub(super) is_first: bool,
    /// Ranges of [`RiskSets::entering`]: the rows that join without an event now, and with one.
    pub(super) censored: Range<usize>,
    pub(super) events: Range<usize>,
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
    pub(super) leaving: Vec<u32>,
}

/// A row's sort key.
#[derive(Clone, Copy)]
struct Exit {
    stop: f64,
    stratum: u32,
    row: u32,
    event: bool,
}

impl RiskSets {
    pub(super) fn new(sample: &Sample<'_, Survival>, ties: Ties) -> Result<Self, Error> {
        let (mut spells, mut exits, mut starts) = (Vec::new(), Vec::new(), Vec::new());
        sample.for_each(|y, weight| {
            if y.start.is_finite() {
                starts.resize(spells.len(), f64::NEG_INFINITY);
                starts.push(y.start);
            }
            // Adding 0 turns -0 into 0, which the sort would tell apart.
            exits.extend((weight > 0.0).then_some(Exit {
                stop: y.stop + 0.0,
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
        exits.sort_unstable_by(|a, b| {
            a.stratum.cmp(&b.stratum).then(b.stop.total_cmp(&a.stop)).then(a.event.cmp(&b.event))
        });
        let mut sets =
            Self { ties, spells, times: Vec::new(), entering: Vec::with_capacity(exits.len()), leaving: Vec::new() };
        for stratum in exits.chunk_by(|a, b| a.stratum == b.stratum) {
            sets.add_stratum(stratum, |row| starts.get(row as usize).copied().unwrap_or(f64::NEG_INFINITY));
        }
        Ok(sets)
    }

    fn add_stratum(&mut self, exits: &[Exit], start: impl Fn(u32) -> f64) {
        let (first_time, first_entry, mut waiting) = (self.times.len(), self.entering.len(), 0..0);
        for tied in exits.chunk_by(|a, b| a.stop == b.stop && a.event == b.event) {
            waiting.end += tied.len();
            if !tied[0].event {
                continue;
            }
            let (time, began) = (tied[0].stop, self.entering.len());
            for exit in exits[waiting.clone()].iter().filter(|exit| start(exit.row) < time) {
                self.spells[exit.row as usize].first = self.times.len() as u32;
                self.entering.push(exit.row);
            }
            let events = self.entering.len() - tied.len()..self.entering.len();
            self.times.push(EventTime {
                time,
                stratum: tied[0].stratum,
                is_first: self.times.len() == first_time,
                censored: began..events.start,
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

    /// The rows that join at an event time, those with an event last.
    pub(super) fn joining(&self, time: &EventTime) -> &[u32] {
        &self.entering[time.censored.start..time.events.end]
    }

    /// The next earlier event time of the same stratum.
    pub(super) fn earlier(&self, index: usize) -> Option<usize> {
        self.times.get(index + 1).filter(|time| !time.is_first).map(|_| index + 1)
    }
}
