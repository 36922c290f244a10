//! Each row's levels, and the numbers that their effects multiply.

use std::ops::Range;

use crate::data::{Compact, Layout, Term};
use crate::numerics::grouped::{Pattern, Set, unrolled};
use crate::pass::Block;
use crate::text::printable;
use crate::{Error, Result};

/// The level of a row that has none.
const NO_LEVEL: u32 = u32::MAX;

/// One effect that every level of a set has.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Effect {
    /// The column of the first level. The others follow it.
    pub(crate) column: usize,
    pub(crate) lane: usize,
}

/// A set of levels, and where the rows have them.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct SetColumns {
    pub(crate) name: String,
    pub(crate) set: Set,
    pub(crate) effects: Vec<Effect>,
    /// The upper triangular `T`, by rows, for which the effects in the units of the data are `T` times those that are solved for.
    pub(crate) whitening: Vec<f64>,
    /// For each level, whether it keeps the coefficient that it has in the view. It is empty if none does.
    pub(crate) is_held: Vec<bool>,
}

/// All sets of levels, in the order of their matrix.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Effects(pub(crate) Vec<SetColumns>);

/// One set on the rows of a block.
pub(super) struct SetRows<'a> {
    pub(super) columns: &'a SetColumns,
    levels: Vec<u32>,
    /// For each row and effect.
    pub(super) numbers: Vec<f64>,
}

impl SetRows<'_> {
    /// A row's level, and its number for each effect.
    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> Option<(usize, &[f64])> {
        let size = self.columns.effects.len();
        (self.levels[row] != NO_LEVEL).then(|| (self.levels[row] as usize, &self.numbers[row * size..][..size]))
    }

    /// Calls `each(row, at, lane, number)` for every one of the [`entries`](Self::entries) of every row.
    #[inline(always)]
    pub(super) fn for_each_entry(&self, mut each: impl FnMut(usize, usize, usize, f64)) {
        let (effects, size, first) = (&self.columns.effects, self.columns.effects.len(), self.columns.set.first);
        unrolled!(size => for (row, (&level, numbers)) in self.levels.iter().zip(self.numbers.chunks_exact(size)).enumerate() {
            for effect in 0..if level == NO_LEVEL { 0 } else { size } {
                each(row, first + level as usize * size + effect, effects[effect].lane, numbers[effect]);
            }
        });
    }

    /// For each effect of a row's level: its row of the matrix, its lane and its number.
    #[inline(always)]
    pub(super) fn entries(&self, row: usize) -> impl Iterator<Item = (usize, usize, f64)> + Clone {
        let (level, numbers) = self.row(row).unwrap_or((0, &[]));
        let own = self.columns.set.level(level).zip(&self.columns.effects).zip(numbers);
        own.map(|((at, effect), &number)| (at, effect.lane, number))
    }

    #[inline(always)]
    fn note(&mut self, block: &Block<'_>, (row, effect): (usize, usize), level: usize, number: f64) -> Result<()> {
        let earlier = self.levels[row];
        if number == 0.0 || block.weights[row] == 0.0 || self.columns.is_held.get(level) == Some(&true) {
            return Ok(());
        }
        let entry = &mut self.numbers[row * self.columns.effects.len() + effect];
        if (earlier != NO_LEVEL && earlier as usize != level) || !number.is_finite() {
            return Err(self.fault(block, row));
        }
        (self.levels[row], *entry) = (level as u32, number);
        Ok(())
    }

    #[cold]
    fn fault(&self, block: &Block<'_>, row: usize) -> Error {
        block.window.check_finite(block.span.start + row).err().unwrap_or_else(|| {
            let (row, name) = (block.global(row), printable(&self.columns.name));
            Error::InvalidData(format!("row {row} has two levels of {name}, and a row can have only one"))
        })
    }

    /// Reads one effect, whose columns lie within one coded term of compact rows. Returns whether they do.
    fn read_coded(&mut self, block: &Block<'_>, compact: &Compact<'_>, effect: usize) -> Result<bool> {
        let columns = self.columns.of(effect);
        let place = &compact.places[compact.places.partition_point(|place| place.first <= columns.start) - 1];
        let Some(term) = place.code.filter(|_| columns.end <= place.first + place.columns) else { return Ok(false) };
        for row in 0..block.len() {
            let local = block.local(row);
            let code = compact.codes[local * compact.factors.len() + term];
            if code != Term::NO_COLUMN && columns.contains(&(place.first + code as usize)) {
                let number = place.number.map_or(1.0, |at| block.window.values.get(local * compact.numbers + at));
                self.note(block, (row, effect), place.first + code as usize - columns.start, number)?;
            }
        }
        Ok(true)
    }

    fn read(&mut self, block: &Block<'_>, effect: usize) -> Result<()> {
        if let Layout::Compact(compact) = block.window.layout
            && self.read_coded(block, compact, effect)?
        {
            return Ok(());
        }
        let columns = self.columns.of(effect);
        for row in 0..block.len() {
            for (column, number) in block.window.entries(block.span.start + row) {
                if columns.contains(&column) {
                    self.note(block, (row, effect), column - columns.start, number)?;
                }
            }
        }
        Ok(())
    }

    fn whiten(&mut self) {
        let (size, whitening) = (self.columns.effects.len(), &self.columns.whitening);
        unrolled!(size => for numbers in self.numbers.chunks_exact_mut(size) {
            for j in (0..size).rev() {
                numbers[j] = (0..j + 1).fold(0.0, |sum, i| sum + numbers[i] * whitening[i * size + j]);
            }
        });
    }
}

/// Where each row's block of two sets is among the values of a pattern, for the rows that have a level of both. The first set has
/// this index, and the second may be the same.
pub(super) fn blocks(
    pattern: &Pattern,
    index: usize,
    [set, other]: [&SetRows<'_>; 2],
    values: &[f64],
) -> impl Iterator<Item = (usize, usize)> + use<> {
    let rows = Vec::from_iter(
        (0..set.levels.len()).filter(|&row| set.levels[row] != NO_LEVEL && other.levels[row] != NO_LEVEL),
    );
    let first_row = |row: usize| other.columns.set.level(other.levels[row] as usize).start as u32;
    let pairs = rows.iter().map(|&row| (set.levels[row] as usize, (!std::ptr::eq(set, other)).then(|| first_row(row))));
    let positions = pattern.positions(index, pairs, values);
    rows.into_iter().zip(positions)
}

impl SetColumns {
    /// The columns of one effect.
    pub(crate) fn of(&self, effect: usize) -> Range<usize> {
        self.effects[effect].column..self.effects[effect].column + self.set.levels
    }

    fn read(&self, block: &Block<'_>) -> Result<SetRows<'_>> {
        let (levels, numbers) = (vec![NO_LEVEL; block.len()], vec![0.0; block.len() * self.effects.len()]);
        let mut rows = SetRows { columns: self, levels, numbers };
        (0..self.effects.len()).try_for_each(|effect| rows.read(block, effect))?;
        rows.whiten();
        Ok(rows)
    }
}

impl Effects {
    /// The rows of their matrix.
    pub(crate) fn size(&self) -> usize {
        self.0.last().map_or(0, |last| last.set.rows().end)
    }

    pub(super) fn read(&self, block: &Block<'_>) -> Result<Vec<SetRows<'_>>> {
        self.0.iter().map(|columns| columns.read(block)).collect()
    }

    /// Also adds the effects with these values to the block's predictors.
    pub(super) fn predict(&self, block: &mut Block<'_>, values: &[f64]) -> Result<Vec<SetRows<'_>>> {
        let (sets, lanes) = (self.read(block)?, block.eta.len() / block.len());
        for set in &sets {
            set.for_each_entry(|row, at, lane, number| block.eta[row * lanes + lane] += number * values[at]);
        }
        Ok(sets)
    }
}
