//! Rows in the order of their predictions, in bounded memory.
//!
//! Each distinct prediction has a cell. Past a limit, predictions that share their leading bits share a cell. The bits that are kept
//! are the most that fit, so the cells do not depend on the order of the rows or on how they were split.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

/// The most cells. The area under the curve is exact up to so many distinct predictions, and beyond that to about five digits.
const MAX_CELLS: usize = 1 << 17;

/// Weighted sums over some rows.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Cell {
    pub(super) rows: f64,
    pub(super) weight: f64,
    pub(super) observed: f64,
    pub(super) predicted: f64,
    /// The variance of `observed`.
    pub(super) variance: f64,
}

impl Cell {
    pub(super) fn add(&mut self, other: &Self) {
        self.rows += other.rows;
        self.weight += other.weight;
        self.observed += other.observed;
        self.predicted += other.predicted;
        self.variance += other.variance;
    }

    pub(super) fn total(cells: &[Self]) -> Self {
        let mut total = Self::default();
        cells.iter().for_each(|cell| total.add(cell));
        total
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Ranking {
    /// The trailing bits that are dropped from each key.
    dropped: u32,
    cells: HashMap<u64, Cell>,
}

/// An integer in the same order as the number.
fn ordered(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }
}

impl Ranking {
    pub(super) fn add(&mut self, prediction: f64, cell: &Cell) {
        self.cells.entry(ordered(prediction) >> self.dropped).or_default().add(cell);
    }

    /// The cells by rising keys, in which order their sums are the same from run to run.
    fn sorted(&self) -> BTreeMap<u64, Cell> {
        self.cells.iter().map(|(&key, &cell)| (key, cell)).collect()
    }

    fn add_cells(&mut self, other: &Self) {
        let further = self.dropped - other.dropped;
        other.sorted().iter().for_each(|(key, cell)| self.cells.entry(key >> further).or_default().add(cell));
    }

    fn coarsen(&mut self, dropped: u32) {
        if dropped > self.dropped {
            let finer = std::mem::replace(self, Self { dropped, cells: HashMap::new() });
            self.add_cells(&finer);
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.coarsen(other.dropped);
        self.add_cells(other);
        if self.cells.len() > MAX_CELLS {
            let keys = Vec::from_iter(self.sorted().into_keys());
            let fits = |&further: &u32| keys.chunk_by(|a, b| a >> further == b >> further).count() <= MAX_CELLS;
            self.coarsen(self.dropped + (1..u64::BITS).find(fits).expect("few keys differ in their first bit alone"));
        }
    }

    /// From the least prediction to the greatest.
    pub(super) fn cells(&self) -> Vec<Cell> {
        self.sorted().into_values().collect()
    }
}

/// At most so many runs of cells, of about equal weight. Equal predictions stay together.
pub(super) fn bins(cells: &[Cell], count: usize) -> Vec<Cell> {
    let (total, mut before, mut bins) = (Cell::total(cells).weight, 0.0, BTreeMap::<usize, Cell>::new());
    for cell in cells {
        bins.entry(((before + 0.5 * cell.weight) / total * count as f64) as usize).or_default().add(cell);
        before += cell.weight;
    }
    bins.into_values().collect()
}

/// The chance that a success has a higher prediction than a failure, where ties count half. `None` unless there are both.
pub(super) fn area_under_curve(cells: &[Cell]) -> Option<f64> {
    let (mut area, mut successes, mut failures) = (0.0, 0.0, 0.0);
    for cell in cells {
        let own_failures = cell.weight - cell.observed;
        area += cell.observed * (failures + 0.5 * own_failures);
        successes += cell.observed;
        failures += own_failures;
    }
    (successes > 0.0 && failures > 0.0).then(|| area / (successes * failures))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of predictions that are uniform and true, the area is 5/6.
    #[test]
    fn past_the_limit_the_cells_are_coarser_and_the_same_in_any_order() {
        let rows = 2 * MAX_CELLS;
        let part = |start: usize| {
            let mut ranking = Ranking::default();
            for mean in (start..rows).step_by(4).map(|row| (row as f64 + 0.5) / rows as f64) {
                ranking.add(mean, &Cell { rows: 1.0, weight: 1.0, observed: mean, ..Cell::default() });
            }
            ranking
        };
        let [forwards, backwards] = [[0, 1, 2, 3], [3, 2, 1, 0]].map(|order| {
            let mut total = Ranking::default();
            order.into_iter().for_each(|start| total.merge(&part(start)));
            total
        });
        assert!(forwards.cells.len() <= MAX_CELLS);
        assert!(forwards.sorted().keys().eq(backwards.sorted().keys()));
        assert!((area_under_curve(&forwards.cells()).unwrap() - 5.0 / 6.0).abs() < 1e-8);
    }
}
