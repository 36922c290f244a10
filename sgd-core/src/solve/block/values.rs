//! The columns of kept rows.

use std::borrow::Cow;

use super::packing::{Level, Packing};
use crate::Result;
use crate::pass::Window;
use crate::{Features, Term};

/// Drops the rows, of so many items each, that are not marked.
pub(super) fn retain_rows<T: Copy>(items: &mut Vec<T>, keeps: &[bool]) {
    let (length, mut kept) = (items.len() / keeps.len().max(1), 0);
    for row in (0..keeps.len()).filter(|&row| keeps[row]) {
        items.copy_within(row * length..(row + 1) * length, kept * length);
        kept += 1;
    }
    items.truncate(kept * length);
}

/// Puts a row at an index among rows of its length, or at the end if that is their number.
pub(super) fn put_row<T: Copy>(items: &mut Vec<T>, index: usize, row: &[T]) {
    match items.get_mut(index * row.len()..(index + 1) * row.len()) {
        Some(own) => own.copy_from_slice(row),
        None => items.extend_from_slice(row),
    }
}

/// Rows one after another. They do not know their number, since they may have no column.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Values {
    columns: usize,
    #[cfg_attr(feature = "serde", serde(default))]
    packing: Packing,
    #[cfg_attr(feature = "serde", serde(rename = "values"))]
    numbers: Vec<f64>,
    #[cfg_attr(feature = "serde", serde(default))]
    levels: Vec<Level>,
}

impl Values {
    pub(super) fn new(columns: usize, packing: Packing) -> Self {
        Self { columns, packing, numbers: Vec::new(), levels: Vec::new() }
    }

    pub(super) fn columns(&self) -> usize {
        self.columns
    }

    pub(super) fn packing(&self) -> &Packing {
        &self.packing
    }

    /// The numbers and the levels in a row.
    fn lengths(&self) -> (usize, usize) {
        (self.columns - self.packing.levels(), self.packing.factors.len())
    }

    pub(super) fn numbers(&self, row: usize) -> &[f64] {
        let length = self.lengths().0;
        &self.numbers[row * length..][..length]
    }

    #[inline(always)]
    pub(super) fn levels(&self, row: usize) -> &[Level] {
        let length = self.packing.factors.len();
        &self.levels[row * length..][..length]
    }

    pub(super) fn is_consistent(&self, rows: usize) -> bool {
        let is_inside = |(level, factor): (&Level, &std::ops::Range<usize>)| (level.code as usize) < factor.len();
        self.packing.is_consistent(self.columns)
            && Some(self.numbers.len()) == rows.checked_mul(self.lengths().0)
            && Some(self.levels.len()) == rows.checked_mul(self.lengths().1)
            && self.levels.iter().zip(self.packing.factors.iter().cycle()).all(is_inside)
    }

    /// Adds a row of a window, if it suits the packing. Returns whether it did.
    pub(super) fn push(&mut self, window: &Window<'_>, position: usize) -> bool {
        let (numbers, levels) = (self.numbers.len(), self.levels.len());
        let suits = if let Some(row) = window.dense_row(position) {
            self.packing.pack(row, &mut self.numbers, &mut self.levels)
        } else {
            self.numbers.resize(numbers + self.lengths().0, 0.0);
            self.levels.resize(levels + self.lengths().1, Level::default());
            let entries = window.entries(position);
            self.packing.pack_entries(entries, &mut self.numbers[numbers..], &mut self.levels[levels..])
        };
        if !suits {
            self.numbers.truncate(numbers);
            self.levels.truncate(levels);
        }
        suits
    }

    /// Puts a copy of another's row, of the same packing, at an index or at the end.
    pub(super) fn put(&mut self, index: usize, from: &Self, row: usize) {
        put_row(&mut self.numbers, index, from.numbers(row));
        put_row(&mut self.levels, index, from.levels(row));
    }

    /// These rows, and then others of the same packing.
    pub(super) fn joined(&self, other: &Self) -> Self {
        Self {
            numbers: [&self.numbers[..], &other.numbers].concat(),
            levels: [&self.levels[..], &other.levels].concat(),
            ..Self::new(self.columns, self.packing.clone())
        }
    }

    pub(super) fn retain(&mut self, keeps: &[bool]) {
        retain_rows(&mut self.numbers, keeps);
        retain_rows(&mut self.levels, keeps);
    }

    /// Calls `each` with so many rows, as dense ones.
    fn for_each_row(&self, rows: usize, mut each: impl FnMut(&[f64])) {
        let mut dense = vec![0.0; self.columns];
        for row in 0..rows {
            self.packing.unpack(self.numbers(row), self.levels(row), &mut dense);
            each(&dense);
        }
    }

    /// The same rows in another packing, which must suit them.
    pub(super) fn repacked(&self, rows: usize, packing: &Packing) -> Self {
        let mut new = Self::new(self.columns, packing.clone());
        new.numbers.reserve_exact(rows * new.lengths().0);
        self.for_each_row(rows, |row| assert!(packing.pack(row, &mut new.numbers, &mut new.levels)));
        new
    }

    /// Dense rows with the columns that `column(old row, index)` makes.
    pub(super) fn restated(&self, rows: usize, columns: usize, column: impl Fn(&[f64], usize) -> f64) -> Self {
        let mut numbers = Vec::with_capacity(rows * columns);
        self.for_each_row(rows, |row| numbers.extend((0..columns).map(|index| column(row, index))));
        Self { numbers, ..Self::new(columns, Packing::default()) }
    }

    /// The rows without their factors.
    pub(super) fn plain_features(&self, rows: usize) -> Result<Features<'_, f64>> {
        Features::row_major(&self.numbers[..], rows, self.lengths().0)
    }

    /// The whole rows.
    pub(super) fn features(&self, rows: usize) -> Result<Features<'_, f64>> {
        if self.packing.factors.is_empty() {
            return self.plain_features(rows);
        }
        let has_slopes = self.levels.iter().any(|level| level.value != 0.0 && level.value != 1.0);
        let factor = if has_slopes { Term::factor_by_number } else { Term::factor };
        let mut terms = Vec::new();
        for (index, gap) in self.packing.gaps(self.columns).enumerate() {
            terms.extend(gap.map(|_| Term::number()));
            terms.extend(self.packing.factors.get(index).map(|columns| factor("a factor", columns.len())));
        }
        let code = |level: &Level| if level.value == 0.0 { Term::NO_COLUMN } else { level.code };
        let numbers = if has_slopes { Cow::Owned(self.with_slopes(rows)) } else { Cow::Borrowed(&self.numbers[..]) };
        Features::compact(&terms, self.levels.iter().map(code).collect::<Vec<_>>(), numbers, rows)
    }

    /// Each row's numbers, with the value of each of its levels in that factor's place.
    fn with_slopes(&self, rows: usize) -> Vec<f64> {
        let mut all = Vec::with_capacity(self.numbers.len() + self.levels.len());
        for row in 0..rows {
            let (mut numbers, mut levels) = (self.numbers(row).iter(), self.levels(row).iter());
            for gap in self.packing.gaps(self.columns) {
                all.extend(numbers.by_ref().take(gap.len()));
                all.extend(levels.next().map(|level| level.value));
            }
        }
        all
    }
}
