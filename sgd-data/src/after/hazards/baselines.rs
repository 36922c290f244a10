//! The baseline hazards at some times, with what the errors of survival curves need.
//!
//! A log cumulative hazard has an error of its own, from the counts of events, and an independent one from the coefficients (Tsiatis 1981).

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};
use sgd_core::cluster::wire::{Failure, Mergeable};

use super::{Exits, Hazards};
use crate::Setting;
use crate::after::passes::{Pass, Tile};
use crate::after::{Passes, Subject};
use crate::error::Result;

/// The pass for the derivatives of the hazards by the coefficients.
///
/// A row adds its risk times its columns times the sum of `w / D^2` over its event times so far. That sum is the stratum's until the row
/// leaves, and then fixed. So a row is counted once for each end of its spell, and not once for each time.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::after) struct Drifts {
    hazards: Hazards,
    times: Vec<f64>,
}

/// By stratum, column, and the first time at which a sum is fixed: the parts before that time, and from it on.
#[derive(Default, Serialize, Deserialize)]
pub(in crate::after) struct DriftSums(HashMap<(u32, u32, u32), [f64; 2]>);

impl DriftSums {
    fn add(&mut self, key: (u32, u32, u32), parts: [f64; 2]) {
        self.0.entry(key).or_default().iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
    }
}

impl Mergeable for DriftSums {
    fn merge(&mut self, other: Self) -> std::result::Result<(), Failure> {
        other.0.into_iter().for_each(|(key, parts)| self.add(key, parts));
        Ok(())
    }
}

impl Pass for Drifts {
    type Sums = DriftSums;

    fn sums(&self, subject: &Subject<'_>, tile: Tile<'_>) -> Result<DriftSums> {
        let mut sums = DriftSums::default();
        tile.for_each_observed(|row, observed| {
            let Some(row) = row else { return Ok(()) };
            let Some((index, own)) = self.hazards.exposure(observed, subject.lanes((&row.entries, row.offset))?[0])
            else {
                return Ok(());
            };
            let of_event = own.event().map_or(0.0, |step| step.squares[1]);
            let ends = [(own.steps.end, own.risk, of_event), (own.steps.start, -own.risk, 0.0)];
            for (steps, risk, less) in ends.into_iter().filter(|&(steps, ..)| steps > 0) {
                let fixed_from = self.times.partition_point(|&time| own.stratum.steps_until(time) < steps) as u32;
                let total = own.stratum.totals_before(steps)[3] - less;
                for &(column, value) in
                    row.entries.iter().filter(|(column, _)| *column < subject.report.fixed_columns())
                {
                    sums.add((index, column as u32, fixed_from), [risk * value, risk * value * total]);
                }
            }
            Ok(())
        })?;
        Ok(sums)
    }
}

pub(in crate::after) struct Baselines {
    hazards: Hazards,
    times: Vec<f64>,
    /// For each stratum and column, minus the derivative of the shifted cumulative hazard at each time.
    drifts: BTreeMap<(u32, u32), Vec<f64>>,
    pub(in crate::after) notes: Vec<String>,
}

impl Baselines {
    /// At rising times.
    pub(in crate::after) fn new(subject: &Subject<'_>, passes: &Passes<'_>, times: &[f64]) -> Result<Self> {
        let exits = passes.run(subject, &Exits { unseen: None, columns: Vec::new() })?;
        let pass = Drifts { hazards: Hazards::new(&exits, subject.traits.is_breslow)?, times: times.to_vec() };
        let sums = BTreeMap::from_iter(passes.run(subject, &pass)?.0);
        let Drifts { hazards, times } = pass;
        let mut baselines = Self { hazards, times, drifts: BTreeMap::new(), notes: Vec::new() };
        let squares = baselines.per_stratum(|totals, _| totals[3]);
        for ((stratum, column, fixed_from), [open, fixed]) in sums {
            let drifts = baselines.drifts.entry((stratum, column)).or_insert_with(|| vec![0.0; baselines.times.len()]);
            for (time, drift) in drifts.iter_mut().enumerate() {
                *drift += if time < fixed_from as usize { open * squares[&stratum][time] } else { fixed };
            }
        }
        baselines.notes = baselines.doubts(subject);
        Ok(baselines)
    }

    fn doubts(&self, subject: &Subject<'_>) -> Vec<String> {
        let Hazards { rows, last_time, .. } = self.hazards;
        let other_rows = (rows != subject.report.rows() as f64).then(|| {
            format!("the baseline hazard comes from these {rows} rows, and the fit had {}", subject.report.rows())
        });
        let beyond = (self.times.last() > Some(&last_time)).then(|| {
            format!(
                "no row is followed beyond the time {}, after which the curves are taken to be flat",
                Setting::Number(last_time)
            )
        });
        other_rows.into_iter().chain(beyond).collect()
    }

    /// For each stratum and time, a function of the totals until then and of the stratum's shift.
    fn per_stratum(&self, value: impl Fn([f64; 4], f64) -> f64) -> BTreeMap<u32, Vec<f64>> {
        let of = |own: &super::Stratum| {
            self.times.iter().map(|&time| value(own.totals_before(own.steps_until(time)), own.shift)).collect()
        };
        self.hazards.strata.iter().map(|(&index, stratum)| (index, of(stratum))).collect()
    }

    pub(in crate::after) fn log_hazards(&self) -> BTreeMap<u32, Vec<f64>> {
        self.per_stratum(|totals, shift| totals[0].ln() - shift)
    }

    /// `None` before a stratum's first event.
    fn totals(&self, stratum: u32, time: usize) -> Option<[f64; 4]> {
        let own = self.hazards.strata.get(&stratum)?;
        Some(own.totals_before(own.steps_until(self.times[time]))).filter(|totals| totals[0] > 0.0)
    }

    /// The variance of a log cumulative hazard if the coefficients were known.
    pub(in crate::after) fn own_variance(&self, stratum: u32, time: usize) -> f64 {
        self.totals(stratum, time).map_or(0.0, |totals| totals[3] / totals[0].powi(2))
    }

    /// Its derivative by each column's coefficient.
    pub(in crate::after) fn gradient(&self, stratum: u32, time: usize) -> impl Iterator<Item = (u32, f64)> {
        let (totals, drifts) = (self.totals(stratum, time), self.drifts.range((stratum, 0)..=(stratum, u32::MAX)));
        drifts.filter_map(move |(&(_, column), drifts)| Some((column, -drifts[time] / totals?[0])))
    }
}
