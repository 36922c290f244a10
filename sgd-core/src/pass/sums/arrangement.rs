//! Where each slot goes in a Gram matrix, and the kernels that fill one from rows that are not dense.
//!
//! For compact rows the plain numbers come first, as they lie in a row. Their products with a level are then one vector,
//! and a row costs a scattered addition only for each pair of factors.

use crate::data::Factor;
use crate::numerics::Gram;
use crate::numerics::simd::LANES;
use crate::pass::{Block, CompactRows, Scaling};

/// The position of a slot that is not in the matrix.
const ABSENT: u32 = u32::MAX;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Arrangement {
    /// By slot.
    positions: Vec<u32>,
    /// If the order suits compact rows: each coded term that is in the matrix, with a spare position for its other slots.
    terms: Option<Vec<(usize, u32)>>,
    width: usize,
}

/// The entries of a block's rows, by their positions in the matrix.
#[derive(Clone, Debug, Default)]
pub(super) struct Entries {
    /// One row's, rising.
    pub(super) row: Vec<(usize, f64)>,
    /// For compact rows, each coded term's.
    pub(super) terms: Vec<TermEntries>,
}

/// One entry for each row.
#[derive(Clone, Debug, Default)]
pub(super) struct TermEntries {
    pub(super) positions: Vec<u32>,
    pub(super) values: Vec<f64>,
    column_parts: Vec<usize>,
    weighted: Vec<f64>,
}

impl Arrangement {
    /// For these slots of rows with these factors.
    pub(crate) fn new(scaling: &Scaling, factors: &[Factor], slots: &[usize]) -> Self {
        let numbers = scaling.columns().saturating_sub(factors.iter().map(|factor| factor.columns.len()).sum());
        let mut positions = vec![ABSENT; scaling.width()];
        slots.iter().zip(0..).for_each(|(&slot, position)| positions[slot] = position);
        let in_order = Self { positions, terms: None, width: slots.len().max(1).next_multiple_of(LANES) };
        // The plain numbers are all in the matrix or none is, which is waste for a small working set.
        let suits_compact = scaling.is_sparse() && !factors.is_empty() && numbers <= 2 * slots.len() + LANES;
        if suits_compact { in_order.with_numbers_first(scaling, factors) } else { in_order }
    }

    fn with_numbers_first(mut self, scaling: &Scaling, factors: &[Factor]) -> Self {
        let ends = factors.iter().map(|factor| factor.columns.start).chain([scaling.columns() + 1]);
        let starts = [0].into_iter().chain(factors.iter().map(|factor| factor.columns.end));
        let (mut next, mut terms) = (0, Vec::new());
        for slot in starts.zip(ends).flat_map(|(start, end)| start..end) {
            self.positions[slot] = next;
            next += 1;
        }
        next = next.next_multiple_of(LANES as u32);
        for (term, factor) in factors.iter().enumerate() {
            let first = next;
            for position in self.positions[factor.columns.clone()].iter_mut().filter(|position| **position != ABSENT) {
                *position = next;
                next += 1;
            }
            if next > first {
                terms.push((term, next));
                next += 1;
            }
        }
        Self { terms: Some(terms), width: (next as usize).next_multiple_of(LANES), ..self }
    }

    /// The padded size of the matrix.
    pub(crate) fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    pub(crate) fn position(&self, slot: usize) -> Option<usize> {
        let position = self.positions[slot];
        (position != ABSENT).then_some(position as usize)
    }

    /// A block's rows, if [`add_compact`](Self::add_compact) can take them.
    pub(super) fn compact<'a>(&self, block: &'a Block<'_>) -> Option<&'a CompactRows<'a>> {
        block.compact().filter(|_| self.terms.is_some())
    }

    /// Adds the outer products of sparse or compact rows, with these weights.
    pub(super) fn add(&self, gram: &mut Gram, block: &Block<'_>, weights: &[f64], entries: &mut Entries) {
        match self.compact(block) {
            Some(rows) => self.add_compact(gram, rows, weights, entries),
            None => (0..block.len()).for_each(|row| self.add_row(gram, block, row, weights[row], entries)),
        }
    }

    /// The plain way, which leaves the row's entries in `entries`.
    pub(super) fn add_row(&self, gram: &mut Gram, block: &Block<'_>, row: usize, weight: f64, entries: &mut Entries) {
        let entries = &mut entries.row;
        entries.clear();
        block.row(row).for_each(|slot, value| entries.extend(self.position(slot).map(|at| (at, value))));
        // Entries nearly always come in order, but for the intercept's.
        entries.sort_by_key(|entry| entry.0);
        gram.add_sparse(entries, weight);
    }

    /// The quick way, which leaves the coded terms' entries in `entries`.
    pub(super) fn add_compact(&self, gram: &mut Gram, rows: &CompactRows<'_>, weights: &[f64], entries: &mut Entries) {
        let terms = self.terms.as_deref().unwrap_or_default();
        gram.add_corner(rows.plain(), weights, &|_| {});
        entries.terms.resize_with(terms.len(), TermEntries::default);
        for (index, &(term, spare)) in terms.iter().enumerate() {
            let own = &mut entries.terms[index];
            own.resize(weights.len());
            for (row, ((slot, value), weight)) in rows.entries(term).zip(weights).enumerate() {
                let position = self.positions[slot].min(spare);
                (own.positions[row], own.column_parts[row]) = (position, gram.column_part(position as usize));
                (own.values[row], own.weighted[row]) = (value, weight * value);
            }
            let own = &entries.terms[index];
            gram.add_border(rows.plain(), &own.positions, &own.weighted);
            for earlier in &entries.terms[..=index] {
                gram.add_pairs((&own.positions, &own.weighted), (&earlier.column_parts, &earlier.values));
            }
        }
    }
}

impl TermEntries {
    fn resize(&mut self, rows: usize) {
        self.positions.resize(rows, 0);
        self.values.resize(rows, 0.0);
        self.column_parts.resize(rows, 0);
        self.weighted.resize(rows, 0.0);
    }
}
