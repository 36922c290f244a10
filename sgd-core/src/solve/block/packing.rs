//! Kept rows in compact form: their numbers, and one entry for each factor.
//!
//! A factor is any run of columns of which no kept row has two that are not 0. Runs are found from the rows themselves, so
//! the fit has the same bits whether they came dense, sparse or compact.

use std::ops::Range;

/// A run of fewer columns than a vector holds is faster as plain numbers.
const LEAST_RUN: usize = crate::numerics::simd::LANES;

/// A row's entry in a factor. A row without one has a 0 in the first column.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Level {
    /// The column within the factor.
    pub(super) code: u32,
    pub(super) value: f64,
}

/// The default has no factor, and so suits any row.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Packing {
    /// The columns of each, rising.
    pub(super) factors: Vec<Range<usize>>,
}

impl Packing {
    /// The longest runs that these dense rows allow.
    pub(super) fn find<'a>(columns: usize, rows: impl Iterator<Item = &'a [f64]>) -> Self {
        // For each column, the first that a run with it may start at.
        let mut earliest = vec![0; columns];
        for row in rows {
            let mut after_last = 0;
            for column in (0..columns).filter(|&column| row[column] != 0.0) {
                earliest[column] = earliest[column].max(after_last);
                after_last = column + 1;
            }
        }
        let (mut factors, mut start) = (Vec::new(), 0);
        for end in 1..=columns {
            if earliest.get(end).is_none_or(|&earliest| earliest > start) {
                factors.extend((end - start >= LEAST_RUN).then_some(start..end));
                start = end;
            }
        }
        Self { factors }
    }

    /// Whether it fits so many columns, as one from a file might not.
    pub(super) fn is_consistent(&self, columns: usize) -> bool {
        self.factors.iter().all(|factor| factor.start < factor.end)
            && self.gaps(columns).all(|gap| gap.start <= gap.end)
    }

    /// The columns of all factors.
    pub(super) fn levels(&self) -> usize {
        self.factors.iter().map(Range::len).sum()
    }

    /// The plain columns before each factor, and after the last.
    pub(super) fn gaps(&self, columns: usize) -> impl Iterator<Item = Range<usize>> {
        let starts = std::iter::once(0).chain(self.factors.iter().map(|factor| factor.end));
        starts.zip(self.factors.iter().map(|factor| factor.start).chain([columns])).map(|(start, end)| start..end)
    }

    /// Appends the parts of a dense row. Returns whether they are all of it.
    pub(super) fn pack(&self, row: &[f64], numbers: &mut Vec<f64>, levels: &mut Vec<Level>) -> bool {
        self.gaps(row.len()).for_each(|gap| numbers.extend_from_slice(&row[gap]));
        self.factors.iter().all(|factor| {
            let run = &row[factor.clone()];
            // Sums, since a search would end at a place that cannot be predicted.
            let marks = run.iter().zip(0_u64..).map(|(&value, code)| if value == 0.0 { (0, 0) } else { (1, code) });
            let (count, code) = marks.fold((0_u64, 0), |sums, mark| (sums.0 + mark.0, sums.1 + mark.1));
            levels.extend((count <= 1).then(|| Level { code: code as u32, value: run[code as usize] }));
            count <= 1
        })
    }

    /// The same for a row's rising entries, into parts that are all 0.
    pub(super) fn pack_entries(
        &self,
        entries: impl Iterator<Item = (usize, f64)>,
        numbers: &mut [f64],
        levels: &mut [Level],
    ) -> bool {
        let (mut next, mut passed) = (0, 0);
        for (column, value) in entries.filter(|&(_, value)| value != 0.0) {
            while let Some(factor) = self.factors.get(next).filter(|factor| factor.end <= column) {
                next += 1;
                passed += factor.len();
            }
            match self.factors.get(next).and_then(|factor| column.checked_sub(factor.start)) {
                Some(_) if levels[next].value != 0.0 => return false,
                Some(code) => levels[next] = Level { code: code as u32, value },
                None => numbers[column - passed] = value,
            }
        }
        true
    }

    /// Writes the dense row that has these parts.
    pub(super) fn unpack(&self, mut numbers: &[f64], levels: &[Level], row: &mut [f64]) {
        for gap in self.gaps(row.len()) {
            let (own, rest) = numbers.split_at(gap.len());
            row[gap].copy_from_slice(own);
            numbers = rest;
        }
        for (factor, level) in self.factors.iter().zip(levels) {
            row[factor.clone()].fill(0.0);
            row[factor.start + level.code as usize] = level.value;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A number, a factor of 9 columns, a slope for each of 8 levels, a factor too short to pack, and a number.
    fn row(index: usize) -> Vec<f64> {
        let mut row = vec![0.0; 22];
        for (first, levels, value) in [(1, 10, 1.0), (10, 9, 0.5 + index as f64), (18, 4, 1.0)] {
            (index % levels).checked_sub(1).into_iter().for_each(|code| row[first + code] = value);
        }
        (row[0], row[21]) = (-1.0, 2.0);
        row
    }

    #[test]
    fn factors_are_found_and_rows_come_back() {
        let rows: Vec<_> = (0..400).map(row).collect();
        let packing = Packing::find(22, rows.iter().map(Vec::as_slice));
        assert_eq!(packing.factors, [1..10, 10..18]);
        for row in &rows {
            let (mut numbers, mut levels, mut back) = (Vec::new(), Vec::new(), vec![7.0; 22]);
            assert!(packing.pack(row, &mut numbers, &mut levels));
            packing.unpack(&numbers, &levels, &mut back);
            let mut parts = (vec![0.0; 5], vec![Level::default(); 2]);
            assert!(packing.pack_entries(row.iter().copied().enumerate(), &mut parts.0, &mut parts.1));
            assert_eq!((&back, parts), (row, (numbers, levels)));
        }
    }

    #[test]
    fn a_row_with_two_levels_is_refused() {
        let (packing, row) = (Packing { factors: vec![0..8, 8..16] }, [1.0; 16]);
        assert!(!packing.pack(&row, &mut Vec::new(), &mut Vec::new()));
        assert!(!packing.pack_entries(row.into_iter().enumerate(), &mut [], &mut [Level::default(); 2]));
    }
}
