//! The pass that sums predictions and their slopes over the rows, each with its gradient by the coefficients.
//!
//! With `m` a prediction, `x` a row's columns and a dot for the derivative by a raw column, the gradients by the coefficients of lane `l` are
//!
//! ```text
//! of m:      m_l x
//! of m.:     (sum_k m_lk eta_k.) x + m_l x.
//! ```

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::{Deserialize, Serialize};
use sgd_core::cluster::wire::{Failure, Mergeable};
use sgd_core::text::printable;

use super::estimands::Settings;
use crate::after::Subject;
use crate::after::curves::{Curve, hazard_curve};
use crate::after::passes::{Pass, Tile, too_large};
use crate::design::{CodedRows, Expansion};
use crate::error::{Error, Result};
use crate::formula::Expr;
use crate::frame::carried::cells;
use crate::table::{CHUNK, Rows};

/// The most groups of rows, and the most numbers in all their gradients, which then take about a gigabyte.
const MAX_GROUPS: usize = 1000;
const MAX_GRADIENT: usize = 40_000_000;

/// A tile's predictions and their derivatives are about so many numbers.
const TILE_NUMBERS: usize = 1 << 21;

/// Some settings of columns, and what is averaged under them.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Scenario {
    pub(super) settings: Settings,
    /// The index of each average, with the column that it is a slope in, if it is one.
    pub(super) averages: Vec<(usize, Option<String>)>,
}

/// What is predicted for a row.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Target {
    Means,
    Links,
    /// The probability of outlasting each time, by a parametric model.
    Durations(Vec<f64>),
    /// The same by Cox's model: the number of times, and each stratum's log cumulative hazard at them.
    Hazards(usize, BTreeMap<u32, Vec<f64>>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::after) struct Averages {
    pub(super) scenarios: Vec<Scenario>,
    pub(super) target: Target,
    /// For each linear predictor, each column's coefficient and then the intercept.
    pub(super) coefficients: Vec<Vec<f64>>,
}

/// Something that a sum has a derivative by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) enum Unknown {
    /// A linear predictor's coefficient of a column.
    Column(u32, u32),
    /// A linear predictor's intercept, or an estimated parameter.
    Lane(u32),
    /// The log cumulative hazard of a stratum.
    Hazard(u32),
}

/// A sum with its gradient.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Linearized {
    pub(super) value: f64,
    pub(super) gradient: HashMap<Unknown, f64>,
}

impl Linearized {
    fn add_part(&mut self, unknown: Unknown, part: f64) {
        *self.gradient.entry(unknown).or_default() += part;
    }

    pub(super) fn add(&mut self, factor: f64, other: &Self) {
        self.value += factor * other.value;
        other.gradient.iter().for_each(|(&unknown, part)| self.add_part(unknown, factor * part));
    }
}

/// The sums over one group of rows.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct GroupSums {
    pub(super) rows: f64,
    pub(super) weight: f64,
    /// For each average, one for each prediction.
    pub(super) sums: BTreeMap<usize, Vec<Linearized>>,
}

#[derive(Default, Serialize, Deserialize)]
pub(in crate::after) struct Sums {
    /// By their labels.
    pub(super) groups: BTreeMap<Vec<String>, GroupSums>,
    /// The splines and smooths that were taken beyond their ranges.
    pub(super) extrapolated: BTreeSet<String>,
}

impl Mergeable for Sums {
    fn merge(&mut self, other: Self) -> std::result::Result<(), Failure> {
        self.extrapolated.extend(other.extrapolated);
        for (labels, other) in other.groups {
            let own = self.groups.entry(labels).or_default();
            own.rows += other.rows;
            own.weight += other.weight;
            for (average, sums) in other.sums {
                let totals = own.sums.entry(average).or_insert_with(|| vec![Linearized::default(); sums.len()]);
                totals.iter_mut().zip(&sums).for_each(|(total, sum)| total.add(1.0, sum));
            }
        }
        self.require_size()
    }
}

impl Sums {
    fn require_size(&self) -> std::result::Result<(), Failure> {
        let sums = self.groups.values().flat_map(|group| group.sums.values()).flatten();
        if self.groups.len() > MAX_GROUPS {
            Err(too_large(format!("--by makes more groups than the limit of {MAX_GROUPS}")))
        } else if sums.map(|sum| sum.gradient.len() + 1).sum::<usize>() > MAX_GRADIENT {
            Err(too_large(format!(
                "the effects have more derivatives than the limit of {MAX_GRADIENT}; ask for fewer at a time"
            )))
        } else {
            Ok(())
        }
    }
}

/// The rows of one group in one scenario.
struct Situation<'a> {
    subject: &'a Subject<'a>,
    coded: &'a CodedRows<'a>,
    expansion: Expansion<'a>,
    weights: &'a [f64],
    /// Each row's, if the predictions depend on a baseline hazard.
    strata: Vec<u32>,
}

impl Pass for Averages {
    type Sums = Sums;

    fn tile_rows(&self, subject: &Subject<'_>) -> usize {
        let derivatives = subject.lane_count() * (subject.report.predictors() + 1) + 1;
        (TILE_NUMBERS / (self.target.outputs(subject) * derivatives)).clamp(1, CHUNK)
    }

    fn sums(&self, subject: &Subject<'_>, tile: Tile<'_>) -> Result<Sums> {
        let (rows, mut sums) = (tile.rows(), Sums::default());
        if tile.plan.groups.is_empty() {
            return self.add_group(subject, &tile, (Vec::new(), rows), &mut sums).map(|()| sums);
        }
        let (columns, mut groups) =
            (Vec::from_iter(tile.plan.groups.iter().map(|name| cells(rows, name))), BTreeMap::new());
        for row in 0..rows.len() {
            let labels = Vec::from_iter(columns.iter().map(|cells| cells[row].as_deref().unwrap_or_default()));
            groups.entry(labels).or_insert_with(Vec::new).push(row);
        }
        for (labels, members) in groups {
            let labels = labels.into_iter().map(String::from).collect();
            self.add_group(subject, &tile, (labels, rows.pick(&members).rows(tile.schema)), &mut sums)?;
            sums.require_size().map_err(sgd_core::Error::from)?;
        }
        Ok(sums)
    }
}

impl Target {
    pub(super) fn outputs(&self, subject: &Subject<'_>) -> usize {
        match self {
            Self::Means => subject.outputs,
            Self::Links => subject.report.predictors(),
            Self::Durations(times) => times.len(),
            Self::Hazards(times, _) => *times,
        }
    }
}

/// The cases that each row stands for, and its weight in an average.
fn weights_of(tile: &Tile<'_>, rows: Rows<'_>) -> Result<(Vec<f64>, Vec<f64>)> {
    let design = &tile.plan.design;
    let cases = design.frequencies(rows)?.unwrap_or_else(|| vec![1.0; rows.len()]);
    let Some(name) = &tile.plan.averaging else { return Ok((cases.clone(), cases)) };
    let weights = design.weights_in(&Expr::Name(name.clone()), rows)?;
    let weights = weights.into_iter().zip(&cases).map(|(weight, cases)| weight * cases).collect();
    Ok((cases, weights))
}

impl Averages {
    fn add_group(
        &self,
        subject: &Subject<'_>,
        tile: &Tile<'_>,
        (labels, rows): (Vec<String>, Rows<'_>),
        all: &mut Sums,
    ) -> Result<()> {
        let (design, (cases, weights)) = (&tile.plan.design, weights_of(tile, rows)?);
        let mut group = GroupSums { rows: cases.iter().sum(), weight: weights.iter().sum(), sums: BTreeMap::new() };
        let as_found = CodedRows::new(design, tile.coders, rows)?;
        for scenario in &self.scenarios {
            let rows = rows.with(&scenario.settings);
            let coded = as_found.recoded(tile.coders, rows)?;
            let strata =
                if let Target::Hazards(..) = self.target { design.strata(tile.coders, rows)? } else { Vec::new() };
            let situation =
                Situation { subject, coded: &coded, expansion: coded.expansion(), weights: &weights, strata };
            let eta = self.predictors(subject, &situation.expansion, design.offsets(rows)?.as_deref(), 1.0);
            let curves = self.curves(&situation, &eta, scenario.averages.iter().any(|(_, slope)| slope.is_some()));
            self.require_predictions(subject, rows, &eta[0], &curves)?;
            for (average, slope) in &scenario.averages {
                let sums = match slope {
                    Some(column) => self.sums_of_slopes(&situation, &curves, column)?,
                    None => curves.iter().map(|curve| situation.sum(&curve.values, &curve.first)).collect(),
                };
                group.sums.insert(*average, sums);
            }
            // A column that is set is the same in all rows.
            let looked_at = if scenario.settings.is_empty() { rows } else { rows.slice(0..1) };
            all.extrapolated.extend(
                design.extrapolations(looked_at)?.into_iter().chain(design.beyond_smooths(looked_at)?).flatten(),
            );
        }
        all.groups.insert(labels, group);
        Ok(())
    }

    /// Each linear predictor, with this multiple of its intercept. With 0, and the slopes of the rest, it is the predictor's slope.
    fn predictors(
        &self,
        subject: &Subject<'_>,
        expansion: &Expansion<'_>,
        offsets: Option<&[f64]>,
        ones: f64,
    ) -> Vec<Vec<f64>> {
        let mut shares = vec![0.0; self.coefficients.len()];
        subject.report.add_offset(&mut shares, 1.0);
        let predictor = |(coefficients, share): (&Vec<f64>, f64)| {
            let mut eta = vec![ones * coefficients[coefficients.len() - 1]; expansion.rows()];
            eta.iter_mut().zip(offsets.unwrap_or_default()).for_each(|(eta, offset)| *eta += share * offset);
            expansion.add_product(coefficients, &mut eta);
            eta
        };
        self.coefficients.iter().zip(shares).map(predictor).collect()
    }

    fn curves(&self, situation: &Situation<'_>, eta: &[Vec<f64>], needs_second: bool) -> Vec<Curve> {
        let subject = situation.subject;
        match &self.target {
            Target::Means => subject.mean_curves(eta, needs_second),
            Target::Links => subject.link_curves(eta),
            Target::Durations(times) => times.iter().map(|&time| subject.duration_curve(eta, time)).collect(),
            Target::Hazards(times, by_stratum) => {
                let baselines = Vec::from_iter(situation.strata.iter().map(|stratum| by_stratum.get(stratum)));
                let log_hazard =
                    |time: usize, row: usize| baselines[row].map_or(f64::NEG_INFINITY, |own| own[time] + eta[0][row]);
                (0..*times).map(|time| hazard_curve((0..baselines.len()).map(|row| log_hazard(time, row)))).collect()
            }
        }
    }

    fn require_predictions(&self, subject: &Subject<'_>, rows: Rows<'_>, eta: &[f64], curves: &[Curve]) -> Result<()> {
        let has_edge = subject.traits.is_positive && matches!(self.target, Target::Means);
        let columns = curves.iter().flat_map(|curve| curve.first.iter().chain([&curve.values]));
        let undefined = columns.filter_map(|column| column.iter().position(|value| !value.is_finite()));
        let Some(row) = undefined.chain(eta.iter().position(|&eta| has_edge && eta <= 0.0)).min() else {
            return Ok(());
        };
        let settings =
            String::from_iter(rows.settings.iter().map(|(name, value)| printable(&format!(" with {name} = {value}"))));
        Err(rows.fault(row, format!("there is no prediction{settings}: the linear predictor is outside the link's domain, or the mean overflows")))
    }

    fn sums_of_slopes(&self, situation: &Situation<'_>, curves: &[Curve], column: &str) -> Result<Vec<Linearized>> {
        let slopes = situation.coded.slopes(column)?;
        let expansion = situation.coded.slope_expansion(&slopes);
        let paces = self.predictors(situation.subject, &expansion, slopes.offsets.as_deref(), 0.0);
        let sum = |curve: &Curve| {
            let by_lane = |lane: usize| along(&paces, curve.second.iter().map(|second| &second[lane]));
            let mut sum =
                situation.sum(&along(&paces, &curve.first), &Vec::from_iter((0..curve.first.len()).map(by_lane)));
            for (predictor, first) in curve.first.iter().enumerate().take(paces.len()) {
                situation.add_columns(&expansion, predictor, &situation.weighted(first), &mut sum);
            }
            sum
        };
        let sums = Vec::from_iter(curves.iter().map(sum));
        match sums.iter().all(|sum| sum.value.is_finite()) {
            true => Ok(sums),
            false => Err(Error::Data(format!("the slope in {} overflows; rescale the data", printable(column)))),
        }
    }
}

/// In each row, the sum over the linear predictors of each one's pace times a derivative by it.
fn along<'a>(paces: &[Vec<f64>], derivatives: impl IntoIterator<Item = &'a Vec<f64>>) -> Vec<f64> {
    let mut sums = vec![0.0; paces[0].len()];
    for (paces, derivatives) in paces.iter().zip(derivatives) {
        sums.iter_mut()
            .zip(paces.iter().zip(derivatives))
            .for_each(|(sum, (pace, derivative))| *sum += pace * derivative);
    }
    sums
}

impl Situation<'_> {
    fn weighted(&self, values: &[f64]) -> Vec<f64> {
        values.iter().zip(self.weights).map(|(value, weight)| value * weight).collect()
    }

    /// Random effects are held at their predictions, so their columns have no part in a gradient.
    fn add_columns(&self, expansion: &Expansion<'_>, predictor: usize, weights: &[f64], sum: &mut Linearized) {
        let end = self.subject.report.fixed_columns();
        expansion.weighted_sums(weights, end, |column, part| {
            sum.add_part(Unknown::Column(predictor as u32, column as u32), part)
        });
    }

    /// The weighted sum of a value in each row, which has these derivatives by the row's lanes.
    fn sum(&self, values: &[f64], derivatives: &[Vec<f64>]) -> Linearized {
        let mut sum = Linearized { value: self.weighted(values).iter().sum(), gradient: HashMap::new() };
        for (lane, derivatives) in
            derivatives.iter().enumerate().filter(|(_, own)| own.iter().any(|&value| value != 0.0))
        {
            let weights = self.weighted(derivatives);
            sum.add_part(Unknown::Lane(lane as u32), weights.iter().sum());
            if lane < self.subject.report.predictors() {
                self.add_columns(&self.expansion, lane, &weights, &mut sum);
            }
            // A log cumulative hazard adds to the linear predictor of its stratum's rows.
            self.strata.iter().zip(&weights).for_each(|(&stratum, &part)| sum.add_part(Unknown::Hazard(stratum), part));
        }
        sum
    }
}
