//! From rows to the entries that the filter learns from. It needs nothing that the filter learns, so it can run ahead.

use std::ops::Range;

use super::columns::{Columns, Entry, Terms};
use crate::Result;
use crate::numerics::Octet;
use crate::pass::Window;
use crate::solve::kept::{MAX_VALUE, check_values};

/// About so many entries make a chunk, which is a few hundred microseconds of work and fits the second cache.
const CHUNK_ENTRIES: usize = 8192;

/// Some consecutive rows of positive weight.
#[derive(Default)]
pub(super) struct Chunk {
    pub(super) rows: Vec<Translated>,
    pub(super) entries: Vec<Entry>,
    /// The number of slots, with any that these rows have brought.
    pub(super) slots: usize,
    /// Whether more rows would not have fitted.
    pub(super) is_full: bool,
    /// Once it has been learnt from: what each row's predictors were just before.
    pub(super) predictors: Vec<Octet>,
}

pub(super) struct Translated {
    /// Its position in the window.
    pub(super) position: usize,
    pub(super) weight: f64,
    pub(super) offset: f64,
    pub(super) entries: Range<usize>,
}

/// Space to work in.
#[derive(Default)]
pub(super) struct Translator {
    /// The rows' columns and values other than 0.
    values: Vec<(u32, f64)>,
    /// A sum for each group.
    shares: Vec<f64>,
}

impl Translator {
    /// Fills a chunk from the next of these positions, but not beyond `end` rows of the stream, and counts them in their columns.
    pub(super) fn fill(
        &mut self,
        chunk: &mut Chunk,
        columns: &mut Columns,
        (window, positions): (&Window<'_>, &mut Range<usize>),
        terms: Terms<'_>,
        end: u64,
    ) -> Result<()> {
        columns.prepare_shortcuts();
        self.gather(&mut chunk.rows, window, positions, end - columns.now)?;
        self.shares.resize(columns.groups.len() + 1, 0.0);
        chunk.is_full = self.values.len() + chunk.rows.len() >= CHUNK_ENTRIES;
        chunk.entries.clear();
        chunk.predictors.clear();
        for index in 0..chunk.rows.len() {
            let later =
                |rows: usize| chunk.rows.get(index + rows).map_or(&[][..], |row| &self.values[row.entries.clone()]);
            later(2 * ROWS_AHEAD).iter().for_each(|&(column, _)| columns.prefetch_shortcut(column));
            later(ROWS_AHEAD).iter().for_each(|&(column, _)| columns.prefetch_slot(column));
            let (row, first) = (&mut chunk.rows[index], chunk.entries.len());
            columns.encode(&self.values[row.entries.clone()], row.weight, terms, &mut self.shares, &mut chunk.entries);
            row.entries = first..chunk.entries.len();
        }
        chunk.slots = columns.slots.len();
        Ok(())
    }

    /// Copies the values of at most so many rows, whose `entries` are for now those values.
    fn gather(
        &mut self,
        rows: &mut Vec<Translated>,
        window: &Window<'_>,
        positions: &mut Range<usize>,
        most: u64,
    ) -> Result<()> {
        self.values.clear();
        rows.clear();
        while self.values.len() + rows.len() < CHUNK_ENTRIES && (rows.len() as u64) < most {
            let Some(position) = positions.next() else { break };
            window.look_ahead(position);
            let (weight, first) = (window.weight(position), self.values.len());
            if weight > 0.0 {
                if !window.append_nonzeros(position, MAX_VALUE, &mut self.values) {
                    check_values(window, position)?;
                }
                rows.push(Translated {
                    position,
                    weight,
                    offset: window.offset(position),
                    entries: first..self.values.len(),
                });
            }
        }
        Ok(())
    }
}

/// Memory is asked for this many rows before it is used.
pub(super) const ROWS_AHEAD: usize = 2;
