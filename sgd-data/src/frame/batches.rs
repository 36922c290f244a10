//! Gathering the readers' pieces into frames.

use std::fmt;
use std::mem::discriminant;
use std::sync::Arc;

use sgd_core::CALIBRATION_ROWS;

use super::files::Files;
use super::idle::IdleRows;
use crate::column::Column;
use crate::design::{Extent, Plan};
use crate::error::{Error, Result};
use crate::formula::Expr;
use crate::read::{Options, Origin, SparseLayout};
use crate::table::{Piece, Rows, Slot, Table};
use crate::{Backlog, Design, Frame, Gaps, Reading, Request};

/// The fewest rows in the first batch of a stream, and the most cells that those may take.
const FIRST_BATCH: usize = 10_000;
const FIRST_BATCH_CELLS: usize = 2 << 20;

/// The rows that are looked at for a column that is not what it is taken for.
const GLANCE: usize = 1000;

/// The rows of an input, a [`Frame`] at a time.
///
/// The first frame has at least 10,000 rows, if the input does; for a wide table, at least
/// [`CALIBRATION_ROWS`]. It is returned even if it is empty.
pub struct Batches {
    files: Files,
    /// The calls that make a row missing if its value is not among their levels or breaks.
    partial_calls: Vec<Expr>,
    backlog: Option<Backlog>,
    idle_rows: Option<IdleRows>,
    /// Whether a design is still to be learnt from the next frame.
    is_learning: bool,
    has_begun: bool,
    /// What cut the last frame short.
    failure: Option<Error>,
}

/// A frame in the making.
struct Gathering {
    table: Table,
    /// The pieces that are yet to be copied into the table.
    waiting: Vec<Piece>,
    /// The complete rows in both.
    rows: usize,
    dropped_rows: Table,
    keeps_dropped_rows: bool,
    dropped: usize,
    gaps: Gaps,
    /// Until a row is complete, the positions of the columns that have had no value.
    empty: Vec<usize>,
    has_index_zero: bool,
    largest_index: Option<u32>,
}

impl Gathering {
    fn store(&mut self) -> Result<()> {
        self.waiting.drain(..).try_for_each(|piece| self.table.append(&piece))
    }
}

impl Batches {
    pub(crate) fn open(origins: Vec<Origin>, options: Options, request: &Request) -> Result<Self> {
        Ok(Self { is_learning: true, ..Self::of(Files::for_request(origins, options, request)?, None) })
    }

    pub(crate) fn resume(
        origins: Vec<Origin>,
        mut options: Options,
        design: &Design,
        backlog: Option<Backlog>,
    ) -> Result<Self> {
        if backlog.is_some() && options.line_weights.is_some() {
            return Err(Backlog::takes_no_weights());
        }
        if let Some(layout) = design.libsvm.filter(|_| !options.is_growing) {
            (options.zero_based, options.columns) = (Some(layout.zero_based), Some(layout.columns));
        }
        Ok(Self::of(Files::for_design(origins, options, design, design.resumed_columns())?, backlog))
    }

    pub(crate) fn for_reading(
        origins: Vec<Origin>,
        options: Options,
        design: &Design,
        reading: &Reading,
    ) -> Result<Self> {
        Ok(Self::of(Files::for_reading(origins, options, design, reading)?, None))
    }

    /// Reads some of the rows of a plan, which may have yet to learn from them. Only the first show whether a column counts the rows.
    pub(crate) fn for_plan(origins: Vec<Origin>, mut options: Options, mut plan: Plan, is_first: bool) -> Result<Self> {
        options.missing.clone_from(&plan.design.missing);
        plan.dot_header = None;
        plan.swept.retain(|_| is_first);
        let (columns, is_learning) = (plan.design.columns.clone(), !plan.is_learnt);
        options.is_predicting = plan.is_learnt;
        Ok(Self { is_learning, ..Self::of(Files::for_plan(origins, options, plan, columns)?, None) })
    }

    fn of(files: Files, backlog: Option<Backlog>) -> Self {
        Self {
            partial_calls: files.plan.design.partial_calls(),
            idle_rows: IdleRows::of(&files.plan.design, &files.schema),
            files,
            backlog,
            is_learning: false,
            has_begun: false,
            failure: None,
        }
    }

    /// The error that cut the last frame short, which would otherwise be the next item.
    #[doc(hidden)]
    pub fn take_failure(&mut self) -> Option<Error> {
        self.failure.take()
    }

    pub(crate) fn read_all(mut self) -> Result<Frame> {
        let frame = self.gather(usize::MAX, Extent::Whole);
        self.take_failure().map_or(frame, Err)
    }

    /// Reads until there are at least `rows` complete rows, or to the end.
    fn gather(&mut self, rows: usize, extent: Extent) -> Result<Frame> {
        let mut gathering = self.begin();
        if let Some(backlog) = self.backlog.take() {
            let mut piece = backlog.restore(&self.files.schema, self.files.plan.design.libsvm.is_some())?;
            self.files.translate(&mut piece)?;
            self.add(piece, &mut gathering)?;
        }
        while !self.files.is_done && gathering.rows < rows {
            let pieces = self.read_while_storing(&mut gathering)?;
            match pieces.and_then(|pieces| pieces.into_iter().try_for_each(|piece| self.add(piece, &mut gathering))) {
                Err(failure) if self.files.options.is_salvaging && gathering.rows > 0 => {
                    self.failure = Some(failure);
                    self.files.is_done = true;
                }
                other => other?,
            }
        }
        gathering.waiting.extend(self.idle_rows.iter_mut().flat_map(|idle| idle.release(&self.files.schema)));
        gathering.store()?;
        self.settle_layout(&mut gathering)?;
        let Gathering { mut table, mut dropped_rows, dropped, gaps, empty, .. } = gathering;
        for (at, codes) in self.files.settle_spellings() {
            table.recode(at, &codes)?;
            dropped_rows.recode(at, &codes)?;
        }
        self.note_orders();
        if std::mem::take(&mut self.is_learning) {
            self.note_what_is_learnt(&table)?;
        }
        let (plan, schema) = (Arc::clone(&self.files.plan), Arc::clone(&self.files.schema));
        let empty_column = empty.first().map(|&position| schema.columns[position].name.clone());
        let (notes, budget) = (self.files.take_notes(), self.files.options.memory);
        let line_weights = self.files.options.line_weights.clone();
        Ok(Frame {
            plan,
            schema,
            table,
            dropped_rows,
            dropped,
            gaps,
            empty_column,
            notes,
            extent,
            budget,
            line_weights,
        })
    }

    /// The next pieces, or the failure to read them. Storing the last ones is one thread's work, so it goes on meanwhile.
    fn read_while_storing(&mut self, gathering: &mut Gathering) -> Result<Result<Vec<Piece>>> {
        if gathering.waiting.is_empty() {
            return Ok(self.files.read());
        }
        let (stored, pieces) = rayon::join(|| gathering.store(), || self.files.read());
        stored.map(|()| pieces)
    }

    fn begin(&self) -> Gathering {
        let Files { options, plan, schema, .. } = &self.files;
        let keeps_dropped_rows = self.is_learning && plan.design.data_dependent_calls().next().is_some();
        // The rest of the budget is for the model's rows and the solver.
        let table = |eighths: usize| {
            Table::new(schema.widths, options.is_single && plan.may_narrow, options.memory / 8 * eighths)
        };
        Gathering {
            table: table(6),
            waiting: Vec::new(),
            rows: 0,
            dropped_rows: table(1),
            keeps_dropped_rows,
            dropped: 0,
            gaps: Gaps::default(),
            empty: (0..schema.columns.len()).collect(),
            has_index_zero: false,
            largest_index: None,
        }
    }

    fn add(&mut self, mut piece: Piece, gathering: &mut Gathering) -> Result<()> {
        let (plan, schema) = (Arc::clone(&self.files.plan), Arc::clone(&self.files.schema));
        let may_drop = piece.has_missing || plan.design.frequencies.is_some() || !self.partial_calls.is_empty();
        if may_drop || plan.design.subset.is_some() || gathering.rows == 0 {
            piece.join_columns();
        }
        if let Some(is_chosen) = plan.design.in_subset(&piece, &schema)? {
            piece.split_off(&is_chosen);
        }
        self.idle_rows.iter().for_each(|idle| idle.skip(&mut piece, &schema));
        if let Some(counts) = plan.design.frequencies(piece.rows(&schema))? {
            piece.split_off(&counts.into_iter().map(|count| count != 0.0).collect::<Vec<_>>());
        }
        if gathering.rows == 0 {
            gathering.empty.retain(|&position| has_no_value(piece.rows(&schema), schema.slots[position]));
        }
        let mut dropped = Vec::new();
        if piece.has_missing {
            dropped.push(piece.split_off(&piece.completeness(schema.widths)));
            dropped.iter().filter(|rows| rows.len() > 0).for_each(|rows| gathering.gaps.count(rows.rows(&schema)));
        }
        for call in &self.partial_calls {
            let undefined = piece.split_off(&plan.design.is_defined(call, piece.rows(&schema))?);
            if undefined.len() > 0 {
                gathering.gaps.add(&call.to_string(), undefined.len());
                self.files.note(format!("rows whose value is none of the levels of `{call}` were dropped, as in R"));
            }
            dropped.push(undefined);
        }
        for rows in dropped.iter().filter(|rows| rows.len() > 0) {
            gathering.dropped += rows.len();
            if gathering.keeps_dropped_rows {
                gathering.dropped_rows.append(rows)?;
            }
        }
        // A row's indices rise, so only its ends need a look.
        let mut end = 0;
        for &length in piece.lengths.iter().filter(|&&length| length > 0) {
            gathering.has_index_zero |= piece.indices[end] == 0;
            end += length as usize;
            gathering.largest_index = gathering.largest_index.max(Some(piece.indices[end - 1]));
        }
        gathering.rows += piece.len();
        match &mut self.idle_rows {
            Some(idle) => gathering.waiting.extend(idle.admit(piece, &schema)),
            None => gathering.waiting.push(piece),
        }
        Ok(())
    }

    /// Finds the base and the width of sparse rows, and counts their indices from 0. Unless the design may grow, the
    /// first frame fixes both.
    fn settle_layout(&mut self, gathering: &mut Gathering) -> Result<()> {
        let Some(before) = self.files.plan.design.libsvm else { return Ok(()) };
        let options = &mut self.files.options;
        let zero_based = options.zero_based.unwrap_or(before.zero_based || gathering.has_index_zero);
        let needed = gathering.largest_index.map_or(0, |largest| largest as usize + usize::from(zero_based));
        let shifted =
            if before.columns > 0 { before.columns + usize::from(zero_based && !before.zero_based) } else { 0 };
        let layout = SparseLayout { zero_based, columns: options.columns.unwrap_or(needed.max(shifted)) };
        if needed > layout.columns || (gathering.has_index_zero && !zero_based) {
            return Err(Error::Data(format!(
                "the indices do not fit {} columns counted from {}; say how many there are with --columns, and where they start with --index-base",
                layout.columns,
                layout.base()
            )));
        }
        if !options.is_growing {
            (options.zero_based, options.columns) = (Some(zero_based), Some(layout.columns));
        }
        if layout != before {
            Arc::make_mut(&mut self.files.plan).design.libsvm = Some(layout);
        }
        if zero_based { Ok(()) } else { gathering.table.lower_indices() }
    }

    /// A stream is told of an order when the order changes, and not with every batch.
    fn note_orders(&mut self) {
        let Files { plan, schema, follows_orders, .. } = &self.files;
        let is_changed = |(now, before): (&Column, &Column)| discriminant(&now.order) != discriminant(&before.order);
        if self.is_learning || *follows_orders && schema.columns.iter().zip(&plan.design.columns).any(is_changed) {
            plan.design.order_notes(schema).into_iter().for_each(|note| self.files.note(note));
        }
    }

    fn note_what_is_learnt(&mut self, table: &Table) -> Result<()> {
        let Files { plan, schema, is_done, .. } = &self.files;
        let mut notes = plan.doubts.clone();
        if table.rows() > 0 {
            notes.extend(plan.suspicions(table.read_range(0..table.rows().min(GLANCE))?.rows(schema)));
        }
        let calls = plan.design.data_dependent_calls().filter(|_| !is_done);
        notes.extend(calls.map(|call| format!("`{call}` is set by the first {} rows of the stream", table.rows())));
        notes.into_iter().for_each(|note| self.files.note(note));
        Ok(())
    }
}

fn has_no_value(rows: Rows<'_>, slot: Slot) -> bool {
    let is_missing = |rows: Rows<'_>| !rows.has_values(slot).contains(&true);
    is_missing(rows.slice(0..rows.len().min(1))) && is_missing(rows)
}

impl Iterator for Batches {
    type Item = Result<Frame>;

    fn next(&mut self) -> Option<Result<Frame>> {
        if let Some(failure) = self.take_failure() {
            return Some(Err(failure));
        }
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        let first_rows =
            FIRST_BATCH.min(FIRST_BATCH_CELLS / (self.files.schema.columns.len() + 1)).max(CALIBRATION_ROWS);
        let extent = if self.files.options.is_growing { Extent::Growing } else { Extent::Start };
        let frame = (!self.files.is_done).then(|| self.gather(if is_first { first_rows } else { 1 }, extent))?;
        self.files.is_done |= frame.is_err();
        Some(frame)
    }
}

impl fmt::Debug for Batches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batches").field("files", &self.files.schema.files).finish_non_exhaustive()
    }
}
