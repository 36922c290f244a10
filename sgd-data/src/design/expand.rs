//! Building the model's rows.
//!
//! A term is a product of factors and numbers. In a row, its factors pick one cell of the term's columns, and its
//! numbers give the values there: one, or several if a basis is among them.

use std::any::Any;
use std::borrow::Cow;

use rayon::prelude::*;
use sgd_core::{Features, Scalar, Term};

use super::coder::Coder;
use super::smooth::{Call, Smooth};
use super::{Coders, Coding, Design, Part, Variable};
use crate::error::Result;
use crate::table::{Block, CHUNK, Floats, Rows, Schema, Slot, in_order};
use crate::values::Scope;

/// About so many of the model's values are built together, while their inputs are in cache.
const TILE: usize = 1 << 15;

/// The cell of a row that has a first level without a column.
pub(super) const NO_CELL: u32 = Term::NO_COLUMN;

/// A variable on some rows.
#[derive(Clone)]
pub(super) enum Coded {
    Levels(Vec<u32>),
    /// The variable's width in numbers for each row.
    Numbers(Vec<f64>),
}

/// A term on some rows. Row `i` has `values[i * offsets.len() + k]` in the term's column `cells[i] + offsets[k]`.
pub(super) struct Product<'a> {
    /// `None` without factors, when all are 0.
    pub(super) cells: Option<Vec<u32>>,
    offsets: Vec<usize>,
    /// `None` without numbers, when all are 1.
    values: Option<Cow<'a, [f64]>>,
}

impl<'a> Product<'a> {
    /// `coded` gives a variable by its index.
    pub(super) fn of(design: &Design, term: &[Part], coded: impl Fn(usize) -> &'a Coded) -> Self {
        let mut product = Self { cells: None, offsets: vec![0], values: None };
        for (part, stride) in term.iter().zip(design.strides(term)) {
            let width = design.part_width(part);
            match coded(part.variable) {
                Coded::Levels(levels) => {
                    product.cross_levels(levels, design.dropped_levels(part) as u32, stride as u32)
                }
                Coded::Numbers(numbers) => product.cross_numbers(numbers, width, stride),
            }
        }
        product
    }

    fn cross_levels(&mut self, levels: &[u32], dropped: u32, stride: u32) {
        for (cell, &level) in self.cells.get_or_insert_with(|| vec![0; levels.len()]).iter_mut().zip(levels) {
            *cell = if level < dropped || *cell == NO_CELL { NO_CELL } else { *cell + (level - dropped) * stride };
        }
    }

    fn cross_numbers(&mut self, numbers: &'a [f64], width: usize, stride: usize) {
        let crossed = |values: Cow<'_, [f64]>| {
            let rows = values.chunks_exact(self.offsets.len()).zip(numbers.chunks_exact(width));
            rows.flat_map(|(left, right)| right.iter().flat_map(move |b| left.iter().map(move |a| a * b))).collect()
        };
        self.values = Some(self.values.take().map_or(numbers.into(), crossed));
        self.offsets =
            (0..width).flat_map(|column| self.offsets.iter().map(move |offset| offset + column * stride)).collect();
    }

    /// The values of a term that is one column of numbers.
    pub(super) fn plain(&self) -> Option<&[f64]> {
        self.values.as_deref().filter(|_| self.cells.is_none() && self.offsets.len() == 1)
    }

    /// Calls `emit(row, k, column, value)`. A row without a cell has zeros in the first.
    #[inline(always)]
    pub(super) fn for_each_entry(&self, rows: usize, mut emit: impl FnMut(usize, usize, usize, f64)) {
        for (k, offset) in self.offsets.iter().enumerate() {
            for row in 0..rows {
                let cell = self.cells.as_ref().map_or(0, |cells| cells[row]);
                let value = self.values.as_ref().map_or(1.0, |values| values[row * self.offsets.len() + k]);
                let (cell, value) = if cell == NO_CELL { (0, 0.0) } else { (cell as usize, value) };
                emit(row, k, cell + offset, value);
            }
        }
    }
}

/// The same values if they have the precision `T`, and otherwise a copy that has.
fn in_precision<'a, S: Scalar + Into<f64>, T: Scalar>(values: Cow<'a, [S]>) -> Cow<'a, [T]> {
    type Conversion<S, T> = for<'a> fn(Cow<'a, [S]>) -> Cow<'a, [T]>;
    // Borrowed values cannot be asked their type, but a function on them can.
    let identity: Conversion<S, S> = |values| values;
    match (&identity as &dyn Any).downcast_ref::<Conversion<S, T>>() {
        Some(identity) => identity(values),
        None => values.par_iter().map(|&value| T::of(value.into())).collect::<Vec<T>>().into(),
    }
}

fn matrix_of<'a, T: Scalar>(matrix: Floats<Cow<'a, [f64]>, Cow<'a, [f32]>>) -> Cow<'a, [T]> {
    match matrix {
        Floats::Double(values) => in_precision(values),
        Floats::Single(values) => in_precision(values),
    }
}

impl Variable {
    pub(super) fn code(&self, coder: &Coder, scope: Scope<'_>) -> Result<Coded> {
        Ok(Coded::Numbers(match &self.coding {
            Coding::Levels(_) => return coder.levels(self, scope).map(Coded::Levels),
            Coding::Number => coder.numbers(self, scope)?,
            Coding::Spline(spline) => spline.basis(&coder.numbers(self, scope)?),
            Coding::Polynomial(polynomial) => polynomial.basis(&coder.numbers(self, scope)?),
            Coding::Smooth(smooth) => {
                let call = Call::of(&self.expression).expect("a smooth comes from its call");
                smooth.basis(&Smooth::coordinates(call, scope)?)
            }
        }))
    }
}

impl Design {
    /// Whether the model's columns are the schema's matrix as it stands.
    fn is_plain(&self, schema: &Schema) -> bool {
        self.terms.iter().all(|term| !self.has_factor(term)) && self.has_plain_numbers(schema)
    }

    /// Whether those that are not of factors alone are.
    fn has_plain_numbers(&self, schema: &Schema) -> bool {
        let slots = self
            .terms
            .iter()
            .filter(|term| self.has_number(term))
            .map(|term| Some(schema.find(self.plain_column(term)?)?.1));
        slots.eq((0..schema.widths.matrix).map(|at| Some(Slot::Matrix(at))))
    }

    /// The entries that a term has in each row.
    pub(super) fn term_length(&self, term: &[Part]) -> usize {
        let numbers = term.iter().filter(|part| !self.is_factor(part.variable));
        numbers.map(|part| self.part_width(part)).fold(1, usize::saturating_mul).min(self.term_width(term))
    }

    /// The entries in each row, if they are few enough to store rows as sparse.
    fn sparse_length(&self) -> Option<usize> {
        (self.width() > 4 * self.row_length().max(8)).then(|| self.row_length())
    }

    fn row_length(&self) -> usize {
        self.terms.iter().map(|term| self.term_length(term)).sum()
    }

    /// Whether compact rows save a fifth of the memory, or more. Random effects are always read from their codes.
    fn is_worth_compacting(&self) -> bool {
        self.sparse_length().is_some() || !self.random.is_empty() || 4 * self.width() > 5 * self.row_length().max(32)
    }

    fn has_factor(&self, term: &[Part]) -> bool {
        term.iter().any(|part| self.is_factor(part.variable))
    }

    fn has_number(&self, term: &[Part]) -> bool {
        term.iter().any(|part| !self.is_factor(part.variable))
    }

    /// The terms that have columns.
    fn present_terms(&self) -> impl Iterator<Item = &[Part]> + Clone {
        self.terms.iter().map(Vec::as_slice).filter(|term| self.term_width(term) > 0)
    }

    /// Whether a term is one run of its factors' cells for each column of its bases.
    fn has_runs_of_cells(&self, term: &[Part]) -> bool {
        let cells = self.term_width(term) / self.term_length(term);
        let is_basis = |part: &Part| !self.is_factor(part.variable) && self.part_width(part) > 1;
        term.iter().zip(self.strides(term)).all(|(part, stride)| !is_basis(part) || stride >= cells)
    }

    /// The codes and the numbers in each row, if rows can be compact. Each run of cells takes a code.
    fn compact_lengths(&self) -> Option<(usize, usize)> {
        let factors = self.present_terms().filter(|term| self.has_factor(term));
        let numbers = self.present_terms().filter(|term| self.has_number(term)).map(|term| self.term_length(term));
        let is_compact = self.is_worth_compacting() && factors.clone().all(|term| self.has_runs_of_cells(term));
        is_compact.then(|| (factors.map(|term| self.term_length(term)).sum(), numbers.sum()))
    }

    /// The bytes that a row of the model takes besides the raw one, whose matrix has `entries` of `precision` bytes.
    pub(crate) fn row_bytes<T>(&self, schema: &Schema, entries: usize, precision: usize) -> usize {
        if self.libsvm.is_some() || self.is_plain(schema) {
            return if precision == size_of::<T>() { 0 } else { entries * size_of::<T>() };
        }
        if let Some((codes, numbers)) = self.compact_lengths() {
            let numbers = if self.has_plain_numbers(schema) && precision == size_of::<T>() { 0 } else { numbers };
            return codes * size_of::<u32>() + numbers * size_of::<T>();
        }
        self.sparse_length().map_or(self.width() * size_of::<T>(), |length| {
            length * (size_of::<T>() + size_of::<u32>()) + size_of::<usize>()
        })
    }

    pub(crate) fn features<'a, T: Scalar>(
        &self,
        coders: &Coders,
        schema: &Schema,
        block: Block<'a>,
    ) -> Result<Features<'a, T>> {
        let (count, width) = (block.places.len(), self.width());
        if self.libsvm.is_some() {
            return Ok(Features::compressed(block.starts, block.indices, matrix_of(block.matrix), width)?);
        }
        if self.is_plain(schema) {
            return Ok(Features::row_major(matrix_of(block.matrix), count, width)?);
        }
        match (self.compact_lengths(), self.sparse_length()) {
            (Some((factors, _)), _) if self.has_plain_numbers(schema) => {
                let (codes, _) = self.compact::<T>(coders, block.rows(schema), (factors, 0))?;
                Ok(Features::compact(&self.compact_terms(), codes, matrix_of(block.matrix), count)?)
            }
            (Some(lengths), _) => {
                let (codes, numbers) = self.compact::<T>(coders, block.rows(schema), lengths)?;
                Ok(Features::compact(&self.compact_terms(), codes, numbers, count)?)
            }
            (None, Some(length)) => self.sparse(coders, block.rows(schema), length),
            (None, None) => self.dense(coders, block.rows(schema)),
        }
    }

    fn dense<T: Scalar>(&self, coders: &Coders, rows: Rows<'_>) -> Result<Features<'static, T>> {
        let (width, starts) = (self.width(), self.term_starts());
        let (mut values, tile) = (vec![T::of(0.0); rows.len() * width], tile_rows(width));
        in_order(rows.chunks(tile).zip(values.par_chunks_mut(tile * width.max(1))).map(|(rows, out)| {
            let coded = self.code(coders, rows)?;
            for (term, start) in self.terms.iter().zip(&starts).filter(|(term, _)| self.term_width(term) > 0) {
                let product = Product::of(self, term, |index| &coded[index]);
                match (&product.cells, &product.values) {
                    (None, Some(values)) if term.len() == 1 => {
                        for (out, values) in out.chunks_exact_mut(width).zip(values.chunks_exact(product.offsets.len()))
                        {
                            out[*start..].iter_mut().zip(values).for_each(|(out, &value)| *out = T::of(value));
                        }
                    }
                    _ => product.for_each_entry(rows.len(), |row, _, column, value| {
                        out[row * width + start + column] = T::of(value)
                    }),
                }
            }
            Ok(())
        }))?;
        Ok(Features::row_major(values, rows.len(), width)?)
    }

    fn sparse<T: Scalar>(&self, coders: &Coders, rows: Rows<'_>, length: usize) -> Result<Features<'static, T>> {
        let (starts, tile) = (self.term_starts(), tile_rows(length));
        let (mut indices, mut values) = (vec![0_u32; rows.len() * length], vec![T::of(0.0); rows.len() * length]);
        let outputs = indices.par_chunks_mut(tile * length).zip(values.par_chunks_mut(tile * length));
        in_order(rows.chunks(tile).zip(outputs).map(|(rows, (indices, values))| {
            let (coded, mut filled) = (self.code(coders, rows)?, 0);
            for (term, start) in self.terms.iter().zip(&starts).filter(|(term, _)| self.term_width(term) > 0) {
                Product::of(self, term, |index| &coded[index]).for_each_entry(rows.len(), |row, k, column, value| {
                    indices[row * length + filled + k] = (start + column) as u32;
                    values[row * length + filled + k] = T::of(value);
                });
                filled += self.term_length(term);
            }
            Ok(())
        }))?;
        let row_starts: Vec<usize> = (0..=rows.len()).map(|row| row * length).collect();
        Ok(Features::compressed(row_starts, indices, values, self.width())?)
    }

    /// The codes and the numbers of compact rows. With a `length` of 0 the numbers are left out.
    fn compact<T: Scalar>(
        &self,
        coders: &Coders,
        rows: Rows<'_>,
        (factors, length): (usize, usize),
    ) -> Result<(Vec<u32>, Vec<T>)> {
        let tile = tile_rows(factors + length);
        let (mut codes, mut numbers) = (vec![0_u32; rows.len() * factors], vec![T::of(0.0); rows.len() * length]);
        let mut tiles: Vec<&mut [T]> = numbers.chunks_mut((tile * length).max(1)).collect();
        tiles.resize_with(rows.len().div_ceil(tile), Default::default);
        let outputs = codes.par_chunks_mut(tile * factors).zip(tiles);
        in_order(rows.chunks(tile).zip(outputs).map(|(rows, (codes, numbers))| {
            let (coded, mut factor, mut number) = (self.code_some(coders, rows, length > 0)?, 0, 0);
            for product in self
                .present_terms()
                .filter(|term| length > 0 || self.has_factor(term))
                .map(|term| Product::of(self, term, |index| &coded[index]))
            {
                if let Some(cells) = &product.cells {
                    codes
                        .chunks_exact_mut(factors)
                        .zip(cells)
                        .for_each(|(row, &cell)| row[factor..][..product.offsets.len()].fill(cell));
                    factor += product.offsets.len();
                }
                if let Some(values) = &product.values {
                    for (row, values) in
                        numbers.chunks_exact_mut(length).zip(values.chunks_exact(product.offsets.len()))
                    {
                        row[number..].iter_mut().zip(values).for_each(|(out, &value)| *out = T::of(value));
                    }
                    number += product.offsets.len();
                }
            }
            Ok(())
        }))?;
        Ok((codes, numbers))
    }

    fn compact_terms(&self) -> Vec<Term> {
        let terms = |term: &[Part]| match (self.has_factor(term), self.has_number(term)) {
            (true, true) => {
                let runs = self.term_length(term);
                let name = |run: usize| self.term_label(term) + &if runs > 1 { run.to_string() } else { String::new() };
                (1..=runs).map(|run| Term::factor_by_number(name(run), self.term_width(term) / runs)).collect()
            }
            (true, false) => vec![Term::factor(self.term_label(term), self.term_width(term))],
            (false, _) => vec![Term::number(); self.term_width(term)],
        };
        self.present_terms().flat_map(terms).collect()
    }

    pub(super) fn code(&self, coders: &Coders, rows: Rows<'_>) -> Result<Vec<Coded>> {
        self.code_some(coders, rows, true)
    }

    /// Without `numbers`, only the factors have any rows.
    fn code_some(&self, coders: &Coders, rows: Rows<'_>, numbers: bool) -> Result<Vec<Coded>> {
        let scope = self.scope(rows);
        let coded = self.variables.iter().zip(&coders.variables).map(|(variable, coder)| match variable.levels() {
            None if !numbers => Ok(Coded::Numbers(Vec::new())),
            _ => variable.code(coder, scope),
        });
        coded.collect()
    }

    /// For each row, the `bs()` terms whose boundary knots it lies beyond.
    pub(crate) fn extrapolations(&self, rows: Rows<'_>) -> Result<Vec<Vec<String>>> {
        let mut terms = vec![Vec::new(); rows.len()];
        for variable in &self.variables {
            let Coding::Spline(spline) = &variable.coding else { continue };
            for (terms, value) in terms.iter_mut().zip(self.scope(rows).numbers(variable.operand())?) {
                terms.extend(spline.extrapolates(value).then(|| variable.expression.to_string()));
            }
        }
        Ok(terms)
    }

    /// For each row, the smooths whose variables' ranges it lies beyond.
    pub(crate) fn beyond_smooths(&self, rows: Rows<'_>) -> Result<Vec<Vec<String>>> {
        let mut terms = vec![Vec::new(); rows.len()];
        for (call, smooth) in self.variables.iter().filter_map(Variable::smooth) {
            let coordinates = Smooth::coordinates(call, self.scope(rows))?;
            for (row, terms) in terms.iter_mut().enumerate() {
                let label = smooth.extrapolates(&coordinates, row).then(|| call.label());
                terms.extend(label.filter(|label| !terms.contains(label)));
            }
        }
        Ok(terms)
    }
}

/// Each tile pays for a look at every variable, so even very wide ones have some rows.
fn tile_rows(length: usize) -> usize {
    (TILE / length.max(1)).clamp(32, CHUNK)
}
