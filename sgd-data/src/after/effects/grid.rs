//! Round numbers along the range that a column has in the rows.

use serde::{Deserialize, Serialize};
use sgd_core::cluster::wire::{Failure, Mergeable};

use crate::after::Subject;
use crate::after::passes::{Pass, Tile};
use crate::error::Result;
use crate::formula::Expr;

/// The most steps in a grid, which then has at least 24. That draws a smooth curve.
const MAX_STEPS: f64 = 60.0;

/// The pass for the least and the greatest value of some columns and then, if the response was read, of the rows' times.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::after) struct Ranges {
    pub(super) columns: Vec<String>,
    pub(super) has_times: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub(in crate::after) struct Extremes(pub(super) Vec<[f64; 2]>);

const NO_RANGE: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];

fn widened([low, high]: [f64; 2], [least, greatest]: [f64; 2]) -> [f64; 2] {
    [low.min(least), high.max(greatest)]
}

impl Pass for Ranges {
    type Sums = Extremes;

    fn sums(&self, _: &Subject<'_>, tile: Tile<'_>) -> Result<Extremes> {
        let (design, rows) = (&tile.plan.design, tile.rows());
        let mut columns: Vec<_> = self
            .columns
            .iter()
            .map(|name| design.scope(rows).numbers(&Expr::Name(name.clone())))
            .collect::<Result<_>>()?;
        if self.has_times {
            let responses = design.responses(tile.coders, rows)?;
            columns.push((0..rows.len()).map(|row| responses.get(row).as_numbers(|spell| spell[1])).collect());
        }
        Ok(Extremes(
            columns.into_iter().map(|own| own.into_iter().map(|value| [value; 2]).fold(NO_RANGE, widened)).collect(),
        ))
    }
}

impl Mergeable for Extremes {
    fn merge(&mut self, other: Self) -> std::result::Result<(), Failure> {
        self.0.resize(self.0.len().max(other.0.len()), NO_RANGE);
        self.0.iter_mut().zip(other.0).for_each(|(own, other)| *own = widened(*own, other));
        Ok(())
    }
}

/// The multiples of 1, 2 or 5 times a power of ten that lie in a range.
pub(super) fn grid([low, high]: [f64; 2]) -> Vec<f64> {
    let least_step = (high - low) / MAX_STEPS;
    // Dividing by a power of ten gives the number that its decimals stand for, which multiplying by the inverse does not.
    let power = least_step.log10().floor() as i32;
    let scaled = |whole: f64| if power < 0 { whole / 10_f64.powi(-power) } else { whole * 10_f64.powi(power) };
    let is_coarse = least_step.is_normal() && least_step > 1e-15 * low.abs().max(high.abs());
    let Some(multiple) = [1.0, 2.0, 5.0, 10.0].into_iter().find(|&own| is_coarse && scaled(own) >= least_step) else {
        return if low < high { vec![low, high] } else { vec![low] };
    };
    let first = (low / scaled(multiple)).floor();
    let points = (0..=MAX_STEPS as u32 + 2).map(|step| scaled((first + f64::from(step)) * multiple));
    points.filter(|point| (low..=high).contains(point)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grid_has_round_numbers_within_its_range() {
        assert_eq!(grid([18.0, 65.0]), Vec::from_iter((18..=65).map(f64::from)));
        assert_eq!(grid([-0.031, 0.9])[..4], [-0.02, 0.0, 0.02, 0.04]);
        assert_eq!(grid([3.0, 3.0]), [3.0]);
        for range in [[1.7e9, 1.7e9 + 13.0], [-4e-9, 1e-7], [0.0, 1e300]] {
            assert!((24..=61).contains(&grid(range).len()), "{range:?}");
        }
    }
}
