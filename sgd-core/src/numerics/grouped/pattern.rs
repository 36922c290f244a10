//! Where the entries of a matrix of grouped effects are.
//!
//! The matrix has a row for each effect of each level of each set. It is stored by *panels*. A level's panel has a column for each
//! of its effects, and holds its own block and then the blocks that it shares with levels of later sets.

use std::ops::Range;

use rayon::prelude::*;

use super::blocks::{self, Entry, Short, unrolled};
use crate::numerics::prefetch::{prefetch_slice, prefetch_value};

/// The levels of one grouping.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Set {
    pub(crate) levels: usize,
    pub(crate) effects: usize,
    /// Its first row of the matrix.
    pub(crate) first: usize,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Pattern {
    sets: Vec<Set>,
    panels: Vec<Panels>,
    /// So many of the first sets can be eliminated without an entry outside the pattern.
    eliminated: usize,
}

/// The panels of one set.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Panels {
    /// The rising rows of each panel in turn, and where each panel starts among them.
    rows: Vec<u32>,
    starts: Vec<usize>,
    /// Where its values start among all.
    offset: usize,
}

/// Two levels that share a row of the data, by their first rows in the matrix.
#[inline(always)]
pub(crate) fn pair(earlier: u32, later: u32) -> u64 {
    u64::from(earlier) << 32 | u64::from(later)
}

fn members(pair: u64) -> (usize, usize) {
    ((pair >> 32) as usize, pair as u32 as usize)
}

impl Set {
    /// Sets of these numbers of levels and effects, one after another.
    pub(crate) fn in_turn(sizes: impl IntoIterator<Item = (usize, usize)>) -> Vec<Self> {
        let place = |next: &mut usize, (levels, effects): (usize, usize)| {
            Some(Self { levels, effects, first: std::mem::replace(next, *next + levels * effects) })
        };
        sizes.into_iter().scan(0, place).collect()
    }

    /// Its rows of the matrix.
    #[inline(always)]
    pub(crate) fn rows(&self) -> Range<usize> {
        self.first..self.first + self.levels * self.effects
    }

    /// The rows of one level.
    #[inline(always)]
    pub(crate) fn level(&self, level: usize) -> Range<usize> {
        self.first + level * self.effects..self.first + (level + 1) * self.effects
    }

    /// Multiplies each level's part of a vector by a block.
    pub(crate) fn multiply<T: Entry>(&self, block: &[f64], vector: &mut [T]) {
        let (size, scratch) = (self.effects, &mut Short::default());
        unrolled!(size => for own in vector[self.rows()].chunks_exact_mut(size) {
            blocks::multiply(block, own, scratch);
        });
    }

    /// The same with the block's transpose.
    pub(crate) fn multiply_transposed<T: Entry>(&self, block: &[f64], vector: &mut [T]) {
        let (size, scratch) = (self.effects, &mut Short::default());
        unrolled!(size => for own in vector[self.rows()].chunks_exact_mut(size) {
            blocks::multiply_transposed(block, own, scratch);
        });
    }
}

/// The pairs that the elimination of all earlier sets adds to those of this one. `None` if it would link two of its levels.
fn fill(pairs: &[u64], set: &Set) -> Option<Vec<u64>> {
    let earlier = &pairs[..pairs.partition_point(|&own| members(own).0 < set.first)];
    let mut added = Vec::new();
    for own in earlier.chunk_by(|a, b| a >> 32 == b >> 32) {
        let mut later = own.iter().map(|&own| members(own).1).skip_while(|&row| row < set.first).peekable();
        let Some(parent) = later.next_if(|row| set.rows().contains(row)) else { continue };
        later.peek().is_none_or(|row| !set.rows().contains(row)).then_some(())?;
        added.extend(later.map(|row| pair(parent as u32, row as u32)));
    }
    Some(added)
}

impl Pattern {
    /// From the [`pair`]s of levels that share a row of the data, in any order and with repeats.
    pub(crate) fn new(sets: Vec<Set>, mut pairs: Vec<u64>) -> Self {
        let (mut eliminated, mut is_sorted) = (0, false);
        loop {
            if !is_sorted {
                pairs.par_sort_unstable();
                pairs.dedup();
            }
            let Some(added) = sets.get(eliminated).and_then(|set| fill(&pairs, set)) else { break };
            (eliminated, is_sorted) = (eliminated + 1, added.is_empty());
            pairs.extend(added);
        }
        Self::of_sorted(sets, &pairs, eliminated)
    }

    /// With every entry, also between two levels of one set.
    pub(crate) fn full(sets: Vec<Set>) -> Self {
        let firsts = Vec::from_iter(sets.iter().flat_map(|set| set.rows().step_by(set.effects)).map(|row| row as u32));
        let with_later = |at: usize| firsts[at + 1..].iter().zip(std::iter::repeat(firsts[at]));
        let pairs = Vec::from_iter((0..firsts.len()).flat_map(with_later).map(|(&later, own)| pair(own, later)));
        Self::of_sorted(sets, &pairs, 0)
    }

    fn of_sorted(sets: Vec<Set>, pairs: &[u64], eliminated: usize) -> Self {
        let (mut pairs, mut panels, mut offset) = (pairs.iter().map(|&own| members(own)).peekable(), Vec::new(), 0);
        let effects = |row: usize| sets[sets.partition_point(|set| set.first <= row) - 1].effects;
        for set in &sets {
            let (mut rows, mut starts) = (Vec::new(), vec![0]);
            for own in (0..set.levels).map(|level| set.level(level)) {
                rows.extend(own.start as u32..own.end as u32);
                while let Some((_, later)) = pairs.next_if(|&(earlier, _)| earlier == own.start) {
                    rows.extend(later as u32..(later + effects(later)) as u32);
                }
                starts.push(rows.len());
            }
            let length = rows.len() * set.effects;
            panels.push(Panels { rows, starts, offset });
            offset += length;
        }
        Self { sets, panels, eliminated }
    }

    pub(crate) fn sets(&self) -> &[Set] {
        &self.sets
    }

    /// The rows of the matrix.
    pub(crate) fn size(&self) -> usize {
        self.sets.last().map_or(0, |last| last.rows().end)
    }

    /// The values that are stored.
    pub(crate) fn len(&self) -> usize {
        self.panels.iter().zip(&self.sets).map(|(panels, set)| panels.rows.len() * set.effects).sum()
    }

    /// The indices of the sets that are eliminated.
    pub(super) fn eliminated(&self) -> Range<usize> {
        0..self.eliminated
    }

    /// The indices of the other sets.
    pub(super) fn remaining(&self) -> Range<usize> {
        self.eliminated..self.sets.len()
    }

    /// The rows of the sets that are not eliminated.
    pub(crate) fn tail(&self) -> Range<usize> {
        self.sets.get(self.eliminated).map_or(self.size(), |set| set.first)..self.size()
    }

    /// The multiplications that it takes to sum the tail as a dense matrix.
    pub(crate) fn work_of_tail(&self) -> usize {
        let lengths = |set: usize| self.panels[set].starts.array_windows().map(|[start, end]| end - start);
        self.eliminated().flat_map(lengths).map(|length| length * length / 2).sum()
    }

    /// A level's rows, and where its values are.
    #[inline(always)]
    pub(crate) fn panel(&self, set: usize, level: usize) -> (&[u32], Range<usize>) {
        let (Panels { rows, starts, offset }, size) = (&self.panels[set], self.sets[set].effects);
        let (start, end) = (starts[level], starts[level + 1]);
        (&rows[start..end], offset + start * size..offset + end * size)
    }

    /// The panel of each level of a set.
    #[inline(always)]
    pub(crate) fn panels(&self, set: usize) -> impl DoubleEndedIterator<Item = (&[u32], Range<usize>)> {
        (0..self.sets[set].levels).map(move |level| self.panel(set, level))
    }

    /// The row and the column of each value in turn.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (usize, usize)> {
        let panels = self
            .sets
            .iter()
            .enumerate()
            .flat_map(|(index, set)| self.panels(index).map(|(rows, _)| (rows, set.effects)));
        panels.flat_map(|(rows, size)| {
            rows.iter().flat_map(move |&row| rows[..size].iter().map(move |&column| (row as usize, column as usize)))
        })
    }

    /// Where a level's block with another starts, whose first row this is. The other may be the level itself.
    #[inline(always)]
    pub(crate) fn position(&self, set: usize, level: usize, row: u32) -> usize {
        let (rows, values) = self.panel(set, level);
        values.start + rows.partition_point(|&own| own < row) * self.sets[set].effects
    }

    /// The [`position`](Self::position) of each of some levels' blocks with another. Each stage fetches for all of them what the
    /// next one reads, so that their waits for memory overlap. It also starts to fetch those values.
    pub(crate) fn positions(
        &self,
        set: usize,
        pairs: impl Iterator<Item = (usize, Option<u32>)>,
        values: &[f64],
    ) -> Vec<usize> {
        let panels = Vec::from_iter(pairs.map(|(level, other)| (self.panel(set, level), other)));
        for ((rows, _), _) in panels.iter().filter(|(_, other)| other.is_some()) {
            [0, rows.len() / 2, rows.len() - 1].iter().for_each(|&at| prefetch_value(&rows[at]));
        }
        let locate = |((rows, span), other): ((&[u32], Range<usize>), Option<u32>)| {
            let position =
                span.start + other.map_or(0, |row| rows.partition_point(|&own| own < row)) * self.sets[set].effects;
            prefetch_value(&values[position]);
            position
        };
        panels.into_iter().map(locate).collect()
    }

    /// Starts to fetch the entries of a vector that a later level's panel has rows for. The vector starts at the row `first`.
    #[inline(always)]
    pub(super) fn look_ahead<T>(&self, set: usize, level: usize, vector: &[T], first: usize) {
        /// The levels that are worked on while the memory answers, and the bytes of a vector that stays in cache without help.
        const AHEAD: usize = 3;
        const IN_CACHE: usize = 1 << 20;
        if size_of_val(vector) > IN_CACHE && !self.tail().is_empty() && level + AHEAD < self.sets[set].levels {
            let rows = self.panel(set, level + AHEAD).0.iter();
            rows.filter_map(|&row| vector.get((row as usize).wrapping_sub(first)))
                .for_each(|entry| prefetch_slice(std::slice::from_ref(entry)));
        }
    }

    /// The levels in one of so many parts of a set, which have about as many entries each.
    pub(super) fn part_of_levels(&self, set: usize, part: usize, parts: usize) -> Range<usize> {
        let Panels { rows, starts, .. } = &self.panels[set];
        let first = |part: usize| starts.partition_point(|&start| start < part * rows.len() / parts);
        first(part)..first(part + 1)
    }

    /// Shares the levels of a set between the threads. `work` gets some levels, their values and where those start, and the values
    /// of the later sets.
    pub(super) fn share_levels(
        &self,
        set: usize,
        values: &mut [f64],
        work: impl Fn(Range<usize>, (&mut [f64], usize), &[f64]) + Sync,
    ) {
        /// So many levels are worth a thread.
        const PART: usize = 4096;
        let (levels, start) = (self.sets[set].levels, |level: usize| {
            self.panels[set].offset + self.panels[set].starts[level] * self.sets[set].effects
        });
        let (mut own, later) = values[start(0)..].split_at_mut(start(levels) - start(0));
        let part = |first: usize| {
            let levels = first..levels.min(first + PART);
            (own.split_off_mut(..start(levels.end) - start(first)).unwrap_or_default(), levels)
        };
        let parts = Vec::from_iter((0..levels).step_by(PART).map(part));
        parts.into_par_iter().for_each(|(own, levels)| work(levels.clone(), (own, start(levels.start)), later));
    }

    /// The index of the set that has a row.
    #[inline(always)]
    pub(super) fn set_of(&self, row: u32) -> usize {
        self.sets.iter().rposition(|set| set.first <= row as usize).unwrap_or(0)
    }

    /// The levels among the rising rows of a panel: the index of each one's set, and its positions among those rows.
    #[inline(always)]
    pub(super) fn levels_among(&self, rows: &[u32]) -> impl Iterator<Item = (usize, Range<usize>)> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let set = self.set_of(*rows.get(next)?);
            next += self.sets[set].effects;
            Some((set, next - self.sets[set].effects..next))
        })
    }

    /// Overwrites a matrix `A` with `M' A M`, where `M` has one of these blocks for each level of each set.
    pub(crate) fn transform(&self, blocks: &[&[f64]], values: &mut [f64]) {
        for (set, size) in self.sets.iter().map(|set| set.effects).enumerate() {
            self.share_levels(set, values, |levels, (values, first), _| {
                let (scratch, column) = (&mut Short::default(), &mut Short::default());
                unrolled!(size => for (rows, span) in levels.map(|level| self.panel(set, level)) {
                    let panel = &mut values[span.start - first..span.end - first];
                    panel.chunks_exact_mut(size).for_each(|row| blocks::multiply_transposed(blocks[set], row, scratch));
                    for (other, at) in self.levels_among(rows) {
                        let (block, height) = (&mut panel[at.start * size..at.end * size], at.len());
                        unrolled!(height => for effect in 0..size {
                            (0..height).for_each(|row| column[row] = block[row * size + effect]);
                            blocks::multiply_transposed(blocks[other], &mut column[..height], scratch);
                            (0..height).for_each(|row| block[row * size + effect] = column[row]);
                        });
                    }
                });
            });
        }
    }

    /// Adds the product of the panels of some sets and `x` to `sums`. Both vectors start at the first of those sets.
    #[inline(always)]
    pub(crate) fn add_product<T: Entry>(&self, sets: Range<usize>, values: &[f64], x: &[T], sums: &mut [T]) {
        let first = self.sets.get(sets.start).map_or(0, |set| set.first);
        for set in sets {
            let size = self.sets[set].effects;
            unrolled!(size => for (rows, span) in self.panels(set) {
                let (own, panel) = (rows[0] as usize - first, &values[span]);
                for effect in 0..size {
                    let (factor, mut sum) = (x[own + effect], T::default());
                    (0..size).for_each(|row| sum = sum + x[own + row] * panel[row * size + effect]);
                    for (&row, entries) in rows.iter().zip(panel.chunks_exact(size)).skip(size) {
                        let row = row as usize - first;
                        sum = sum + x[row] * entries[effect];
                        sums[row] = sums[row] + factor * entries[effect];
                    }
                    sums[own + effect] = sums[own + effect] + sum;
                }
            });
        }
    }
}
