//! The test of proportional hazards (Grambsch and Therneau 1994), and Schoenfeld's residuals.
//!
//! It is the score test for a term times the [rank](super::Step::rank) of time. The score is taken net of that of the coefficients
//! themselves, so the test also holds on rows that the fit did not see, and after a penalty.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use sgd_core::Test;
use sgd_core::cluster::wire::{Failure, Mergeable};
use sgd_core::nalgebra::{DMatrix, DVector};

use super::{Hazards, Step};
use crate::after::passes::{Pass, Tile};
use crate::after::{Passes, Subject};
use crate::error::Result;
use crate::{TermTest, Unseen};

/// The limits on the tested coefficients, and on those times the event times. Each of the second takes 24 bytes.
const MAX_COLUMNS: usize = 512;
const MAX_SUMS: usize = 50_000_000;

/// A column's information is singular if the earlier ones leave less than this share of it.
const SINGULAR: f64 = 1e-9;

/// The scaled Schoenfeld residuals of one coefficient, which scatter about its value at each time. Not public API.
#[derive(Clone, Debug, PartialEq)]
#[expect(missing_docs, reason = "not public API")]
pub struct Schoenfeld {
    pub name: String,
    pub estimate: f64,
    /// Each event time with the mean residual there and the events' weight, in the order of time.
    pub points: Vec<[f64; 3]>,
}

/// The pass for the risk-weighted sums of the centred columns, and of their products.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::after) struct RiskSums {
    pub(in crate::after) hazards: Hazards,
    pub(in crate::after) columns: Vec<usize>,
    pub(in crate::after) centres: Vec<f64>,
    pub(in crate::after) unseen: Unseen,
}

#[derive(Default, Serialize, Deserialize)]
pub(in crate::after) struct Sums {
    /// By stratum and step, three vectors: the risk set's sum less that of the next step, the events' by risk, and the events' by weight.
    by_step: HashMap<(u32, u32), Vec<f64>>,
    /// For each of the first three powers of the rank, a square matrix.
    products: Vec<f64>,
}

fn add_to(sums: &mut Vec<f64>, length: usize, first: usize, parts: impl IntoIterator<Item = f64>) {
    sums.resize(sums.len().max(length), 0.0);
    sums[first..].iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
}

impl Mergeable for Sums {
    fn merge(&mut self, other: Self) -> std::result::Result<(), Failure> {
        other
            .by_step
            .into_iter()
            .for_each(|(key, own)| add_to(self.by_step.entry(key).or_default(), own.len(), 0, own));
        add_to(&mut self.products, other.products.len(), 0, other.products);
        Ok(())
    }
}

impl Pass for RiskSums {
    type Sums = Sums;

    fn unseen(&self) -> Option<Unseen> {
        Some(self.unseen)
    }

    fn sums(&self, subject: &Subject<'_>, tile: Tile<'_>) -> Result<Sums> {
        let (width, mut sums, mut rows, mut weights) = (self.columns.len(), Sums::default(), Vec::new(), Vec::new());
        tile.for_each_observed(|row, observed| {
            let Some(row) = row.filter(|row| row.unseen_stratum.is_none()) else { return Ok(()) };
            let Some((stratum, own)) = self.hazards.exposure(observed, subject.lanes((&row.entries, row.offset))?[0])
            else {
                return Ok(());
            };
            let mut x = Vec::from_iter(self.centres.iter().map(|centre| -centre));
            row.entries.iter().for_each(|(column, value)| {
                self.columns.binary_search(column).into_iter().for_each(|at| x[at] += value)
            });
            let mut add = |steps: usize, vector: usize, factor: f64| {
                let totals = sums.by_step.entry((stratum, steps as u32 - 1)).or_default();
                add_to(totals, 3 * width, vector * width, x.iter().map(|x| factor * x));
            };
            add(own.steps.end, 0, own.risk);
            if own.steps.start > 0 {
                add(own.steps.start, 0, -own.risk);
            }
            if own.has_event {
                add(own.steps.end, 1, own.risk);
                add(own.steps.end, 2, own.weight);
            }
            let [before, until] = [own.steps.start, own.steps.end].map(|steps| own.stratum.totals_before(steps));
            let of_event = |power: usize| own.event().map_or(0.0, |step| step.jumps[1] * step.rank.powi(power as i32));
            weights.push([0, 1, 2].map(|power| own.risk * (until[power] - before[power] - of_event(power))));
            rows.extend(x);
            Ok(())
        })?;
        let x = DMatrix::from_vec(width, weights.len(), rows);
        for power in 0..3 {
            let weighted = DMatrix::from_fn(weights.len(), width, |row, column| weights[row][power] * x[(column, row)]);
            sums.products.extend((&x * weighted).iter());
        }
        Ok(sums)
    }
}

/// Each term that is tested, with its columns that have a coefficient. Large factors and random effects stay as they were fitted.
pub(in crate::after) fn tested_columns(subject: &Subject<'_>) -> Vec<(String, Vec<usize>)> {
    let report = subject.report;
    let is_tested = |&column: &usize| {
        let is_folded = |term: usize| report.folded_factors().any(|(_, terms)| terms.contains(&term));
        report.term(0, column).is_some_and(|term| report.aliased().binary_search(&term).is_err() && !is_folded(term))
    };
    let terms = subject.design.plain_terms().map(|(name, columns)| (name, Vec::from_iter(columns.filter(is_tested))));
    terms.filter(|(_, columns)| !columns.is_empty()).collect()
}

/// The scores of the columns and of the columns times the rank, and the information of both together.
struct Scores {
    score: DVector<f64>,
    information: DMatrix<f64>,
    /// Each step's time and weight, with its sum of Schoenfeld's residuals.
    residuals: Vec<(f64, f64, DVector<f64>)>,
}

impl Scores {
    fn new(hazards: &Hazards, sums: &Sums, width: usize) -> Self {
        let mut blocks = [0, 1, 2].map(|power| {
            DMatrix::from_column_slice(width, width, &sums.products[power * width * width..][..width * width])
        });
        let (mut score, mut residuals, nothing) = (DVector::zeros(2 * width), Vec::new(), vec![0.0; 3 * width]);
        for (&index, stratum) in &hazards.strata {
            let mut at_risk = DVector::zeros(width);
            for (at, step) in stratum.steps.iter().enumerate().rev() {
                let own = sums.by_step.get(&(index, at as u32)).unwrap_or(&nothing);
                let [joining, of_events, observed] =
                    [0, 1, 2].map(|vector| DVector::from_column_slice(&own[vector * width..][..width]));
                at_risk += joining;
                let residual = observed - &at_risk * step.jumps[0] + &of_events * step.jumps[1];
                score.rows_mut(0, width).axpy(1.0, &residual, 1.0);
                score.rows_mut(width, width).axpy(step.rank, &residual, 1.0);
                subtract_means(&mut blocks, step, &at_risk, &of_events);
                residuals.push((step.time, step.weight, residual));
            }
        }
        residuals.sort_by(|a, b| a.0.total_cmp(&b.0));
        let information =
            DMatrix::from_fn(2 * width, 2 * width, |i, j| blocks[i / width + j / width][(i % width, j % width)]);
        Self { score, information, residuals }
    }

    /// `u' I^-1 u` for some of the scores, unless their information is singular.
    fn statistic(&self, chosen: &[usize]) -> Option<f64> {
        let information = self.information.select_rows(chosen).select_columns(chosen);
        let root = information.clone().cholesky()?.unpack();
        let is_regular = (0..chosen.len()).all(|at| root[(at, at)].powi(2) > SINGULAR * information[(at, at)]);
        root.solve_lower_triangular(&self.score.select_rows(chosen))
            .filter(|_| is_regular)
            .map(|whitened| whitened.norm_squared())
    }

    fn test(&self, name: &str, places: &[usize]) -> TermTest {
        let own = Vec::from_iter(0..self.score.len() / 2);
        let both = Vec::from_iter(own.iter().copied().chain(places.iter().map(|at| own.len() + at)));
        let statistic = self.statistic(&both).zip(self.statistic(&own)).map(|(both, own)| (both - own).max(0.0));
        let test = statistic.map(|statistic| Test::chi_squared(statistic, places.len()));
        TermTest {
            name: name.into(),
            test: test.ok_or_else(|| "the events of these rows do not show how it changes with time".into()),
        }
    }
}

/// Takes the products of the risk set's means, by each power of the rank, from those of the columns.
fn subtract_means(blocks: &mut [DMatrix<f64>; 3], step: &Step, at_risk: &DVector<f64>, of_events: &DVector<f64>) {
    let [plain, mixed, squared] = step.squares;
    let partners = [at_risk * plain - of_events * mixed, of_events * squared - at_risk * mixed];
    for (block, power) in blocks.iter_mut().zip(0..) {
        block.ger(-step.rank.powi(power), at_risk, &partners[0], 1.0);
        if mixed != 0.0 {
            block.ger(-step.rank.powi(power), of_events, &partners[1], 1.0);
        }
    }
}

impl RiskSums {
    /// Why the test cannot be made, if it cannot.
    pub(in crate::after) fn objection(&self) -> Option<String> {
        let (width, steps) =
            (self.columns.len(), self.hazards.strata.values().map(|own| own.steps.len()).sum::<usize>());
        match width {
            0 => Some("the model has no term to test".into()),
            1..=MAX_COLUMNS if width * steps <= MAX_SUMS => None,
            1..=MAX_COLUMNS => {
                Some(format!("its coefficients times its event times are over the limit of {MAX_SUMS}; take a subset"))
            }
            _ => Some(format!("it is for at most {MAX_COLUMNS} coefficients")),
        }
    }

    /// The test of each term and then of all, and the residuals of the first so many coefficients.
    pub(in crate::after) fn test(
        &self,
        subject: &Subject<'_>,
        passes: &Passes<'_>,
        shown: usize,
    ) -> Result<(Vec<TermTest>, Vec<Schoenfeld>)> {
        let width = self.columns.len();
        let scores = Scores::new(&self.hazards, &passes.run(subject, self)?, width);
        let places =
            |columns: &[usize]| Vec::from_iter(columns.iter().flat_map(|column| self.columns.binary_search(column)));
        let terms = tested_columns(subject).into_iter().chain([("GLOBAL".into(), self.columns.clone())]);
        let tests = terms.map(|(name, columns)| scores.test(&name, &places(&columns))).collect();

        let Some(factor) = scores.information.view((0, 0), (width, width)).cholesky() else {
            return Ok((tests, Vec::new()));
        };
        let scaling = factor.inverse() * self.hazards.events;
        let of_column = |(at, &column): (usize, &usize)| {
            let term = subject.report.term(0, column)?;
            let (name, estimate) = (subject.report.names()[term].clone(), subject.report.estimates()[term]);
            let point = |(time, weight, sum): &(f64, f64, DVector<f64>)| {
                [*time, estimate + scaling.column(at).dot(sum) / weight, *weight]
            };
            Some(Schoenfeld { name, estimate, points: scores.residuals.iter().map(point).collect() })
        };
        Ok((tests, self.columns.iter().enumerate().take(shown).filter_map(of_column).collect()))
    }
}
