//! Raw rows, in memory or spooled to disk.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;
use std::ops::{ControlFlow, Range};
use std::sync::{Arc, Mutex, PoisonError};

use sgd_core::{Dataset, Scalar, Source};

use crate::Design;
use crate::design::{Column, Plan, Rows};
use crate::error::{Error, Result};
use crate::read::{Kind, Words};
use crate::store::Store;

/// The most distinct labels in a column.
pub(crate) const MAX_LEVELS: usize = 2_000_000;

/// A row's last cell is its line, plus this times the number of its file.
pub(crate) const LINES_PER_FILE: f64 = (1_u64 << 36) as f64;

/// What the cells of a row mean.
#[derive(Clone, Debug, Default)]
pub(crate) struct Schema {
    pub(crate) columns: Vec<Column>,
    pub(crate) words: Vec<Words>,
    /// Each file's name, and whether it has lines or rows.
    pub(crate) files: Vec<(String, &'static str)>,
    slots: HashMap<String, usize>,
    /// Numbers that label groups, by their bits.
    groups: Arc<Mutex<HashMap<u64, u32>>>,
}

impl Schema {
    pub(crate) fn new(columns: Vec<Column>) -> Self {
        let slots = columns.iter().map(|column| column.name.clone()).zip(0..).collect();
        Self { words: vec![Words::default(); columns.len()], columns, slots, ..Self::default() }
    }

    pub(crate) fn width(&self) -> usize {
        self.columns.len() + 1
    }

    pub(crate) fn slot(&self, name: &str) -> Option<usize> {
        self.slots.get(name).copied()
    }

    pub(crate) fn place(&self, cell: f64) -> String {
        let (name, unit) = self
            .files
            .get((cell / LINES_PER_FILE) as usize)
            .map_or(("the saved rows", "line"), |(name, unit)| (name, *unit));
        format!("{name} {unit} {}", cell % LINES_PER_FILE)
    }

    /// Numbers the distinct values of a column that labels groups, in order of appearance.
    fn number_groups(&self, slot: usize, rows: &Rows<'_>) {
        let mut groups = self.groups.lock().unwrap_or_else(PoisonError::into_inner);
        for label in rows.column(slot) {
            let next = groups.len() as u32;
            groups.entry((label + 0.0).to_bits()).or_insert(next);
        }
    }

    pub(crate) fn group(&self, slot: usize, label: f64) -> u32 {
        match self.columns[slot].kind {
            Kind::Number => self
                .groups
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .get(&(label + 0.0).to_bits())
                .copied()
                .unwrap_or(0),
            _ => label as u32,
        }
    }
}

/// Some rows of a frame, with their sparse entries if they have any.
pub(crate) struct Raw<'a> {
    pub(crate) cells: Cow<'a, [f64]>,
    pub(crate) indices: Cow<'a, [u32]>,
    pub(crate) values: Cow<'a, [f64]>,
}

/// The values of the requested columns as they were read, without the rows that lack one.
pub struct Frame {
    pub(crate) plan: Arc<Plan>,
    pub(crate) schema: Arc<Schema>,
    pub(crate) cells: Store<f64>,
    pub(crate) indices: Store<u32>,
    pub(crate) values: Store<f64>,
    /// The dropped rows, kept only if splines need them for their knots.
    pub(crate) incomplete: Vec<f64>,
    pub(crate) dropped: usize,
    pub(crate) notes: Vec<String>,
    pub(crate) budget: usize,
    /// Whether these are all rows of the input.
    pub(crate) is_complete: bool,
}

impl Frame {
    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.cells.len() / self.schema.width()
    }

    /// The number of rows that were dropped for a missing value.
    pub fn dropped(&self) -> usize {
        self.dropped
    }

    /// Guesses about the files that the user should be told of.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Learns factor levels and spline knots from these rows.
    pub fn design(&self) -> Result<Design> {
        self.require_rows()?;
        self.plan.learn(self, self.is_complete)
    }

    fn require_rows(&self) -> Result<()> {
        let name = self.schema.files.first().map_or("the input", |(name, _)| name);
        match (self.rows(), self.dropped) {
            (0, 0) => Err(Error::Data(format!("{name} has no rows"))),
            (0, dropped) => Err(Error::Data(format!(
                "{name} has no rows left: all {dropped} lack a value in a column that is used"
            ))),
            _ => Ok(()),
        }
    }

    /// The rows for fitting. `respond` makes a response from the numbers that the request's
    /// [`Outcome`](crate::Outcome) describes.
    ///
    /// Plain numeric columns are borrowed. Rows that do not fit the memory budget are streamed, and built
    /// afresh for each pass.
    pub fn dataset<'a, T: Scalar, Y: Send + Sync + 'a>(
        &'a self,
        design: &'a Design,
        respond: impl Fn(&[f64]) -> Y + Send + Sync + 'a,
    ) -> Result<Dataset<'a, T, Y>> {
        self.require_rows()?;
        if design.columns != self.schema.columns {
            return Err(Error::Data("the design was made for other columns than this frame has".into()));
        }
        if let Some(slot) =
            design.cluster_slot(&self.schema).filter(|&slot| self.schema.columns[slot].kind == Kind::Number)
        {
            self.for_each_chunk(|rows| Ok(ControlFlow::Continue(self.schema.number_groups(slot, &rows))))?;
        }
        let is_borrowed = size_of::<T>() == size_of::<f64>() && design.is_plain(&self.schema);
        let entries = match design.sparse_length() {
            _ if is_borrowed => 0,
            _ if design.libsvm.is_some() => self.values.len() / self.rows() * size_of::<T>(),
            Some(length) => 2 * length * (size_of::<T>() + 4),
            None => design.width() * size_of::<T>(),
        };
        let row_bytes = self.bytes() / self.rows() + entries + 8 * (2 * design.response_width() + 2);
        let data = if self.cells.in_memory().is_some() && row_bytes.saturating_mul(self.rows()) <= self.budget {
            self.build(design, self.read(std::slice::from_ref(&(0..self.rows())))?, &respond)?
        } else {
            let window = ((self.budget / 8).min(16 << 20) / row_bytes).max(64);
            Dataset::streamed(Spool { frame: self, design, respond, window }).map_err(|error| self.explain(error))?
        };
        Ok(if design.libsvm.is_some() { data } else { data.with_names(design.names())? })
    }

    fn build<'a, T: Scalar, Y>(
        &self,
        design: &Design,
        raw: Raw<'a>,
        respond: &impl Fn(&[f64]) -> Y,
    ) -> Result<Dataset<'a, T, Y>> {
        let rest = design.observations(Rows { schema: &self.schema, cells: &raw.cells }, true, true)?;
        let responses = rest.responses.chunks_exact(design.response_width()).map(respond).collect();
        let mut data = Dataset::new(design.features(&self.schema, raw)?, responses)?;
        if !rest.weights.is_empty() {
            data = data.with_weights(rest.weights)?;
        }
        if !rest.offsets.is_empty() {
            data = data.with_offsets(rest.offsets)?;
        }
        Ok(if rest.clusters.is_empty() { data } else { data.with_clusters(rest.clusters)? })
    }

    /// Each row's fold, if the request named a column for that.
    pub fn folds(&self) -> Result<Option<Vec<usize>>> {
        let Some(slot) = self.plan.folds.as_ref().and_then(|name| self.schema.slot(name)) else { return Ok(None) };
        let (mut folds, mut numbers) = (Vec::new(), HashMap::new());
        self.for_each_chunk(|rows| {
            folds.extend(rows.column(slot).map(|label| {
                let next = numbers.len();
                *numbers.entry((label + 0.0).to_bits()).or_insert(next)
            }));
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(Some(folds))
    }

    /// Restates an error from fitting these rows in the file's terms: its line, and the response's name.
    pub fn explain(&self, error: sgd_core::Error) -> Error {
        let place = |row: usize| {
            let raw = (row < self.rows()).then(|| self.read(std::slice::from_ref(&(row..row + 1))).ok()).flatten();
            raw.map_or_else(|| format!("row {}", row + 1), |raw| self.schema.place(raw.cells[self.schema.width() - 1]))
        };
        match error {
            sgd_core::Error::InvalidResponse { row, value, requirement, .. } => {
                let value = value.map(|value| format!("is {value}, but ")).unwrap_or_default();
                Error::Data(format!(
                    "{}: the response `{}` {value}must be {requirement}",
                    place(row),
                    self.plan.design.response_names().join(", ")
                ))
            }
            sgd_core::Error::InvalidValue { row, column, value, requirement, .. } => {
                Error::Data(format!("{}: {column} is {value}, but must be {requirement}", place(row)))
            }
            sgd_core::Error::Source(source) => {
                source.downcast().map_or_else(|other| sgd_core::Error::Source(other).into(), |own| *own)
            }
            other => other.into(),
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.cells.bytes() + self.indices.bytes() + self.values.bytes()
    }

    pub(crate) fn read(&self, rows: &[Range<usize>]) -> Result<Raw<'_>> {
        let width = self.schema.width();
        let cells =
            self.cells.read(&rows.iter().map(|rows| rows.start * width..rows.end * width).collect::<Vec<_>>())?;
        let (mut entries, mut rest) = (Vec::new(), &cells[..]);
        for rows in rows.iter().filter(|rows| self.plan.design.libsvm.is_some() && !rows.is_empty()) {
            let last = &rest[(rows.len() - 1) * width..];
            entries.push(rest[1] as usize..(last[1] + last[2]) as usize);
            rest = &last[width..];
        }
        Ok(Raw { indices: self.indices.read(&entries)?, values: self.values.read(&entries)?, cells })
    }

    pub(crate) fn for_each_chunk(&self, mut each: impl FnMut(Rows<'_>) -> Result<ControlFlow<()>>) -> Result<()> {
        let rows = if self.cells.in_memory().is_some() { 1 << 16 } else { (1 << 17) / self.schema.width() + 1 };
        let step = rows * self.schema.width();
        for start in (0..self.cells.len()).step_by(step) {
            let cells = self.cells.read(std::slice::from_ref(&(start..self.cells.len().min(start + step))))?;
            if each(Rows { schema: &self.schema, cells: &cells })?.is_break() {
                break;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Frame").field("rows", &self.rows()).field("dropped", &self.dropped).finish_non_exhaustive()
    }
}

/// A frame that is expanded a window at a time.
struct Spool<'a, F> {
    frame: &'a Frame,
    design: &'a Design,
    respond: F,
    window: usize,
}

impl<T: Scalar, Y, F: Fn(&[f64]) -> Y + Send + Sync> Source<T, Y> for Spool<'_, F> {
    fn rows(&self) -> usize {
        self.frame.rows()
    }

    fn window(&self) -> usize {
        self.window
    }

    fn read(&self, ranges: &[Range<usize>]) -> std::result::Result<Dataset<'static, T, Y>, sgd_core::Error> {
        let owned = |raw: Raw<'_>| Raw {
            cells: raw.cells.into_owned().into(),
            indices: raw.indices.into_owned().into(),
            values: raw.values.into_owned().into(),
        };
        let data = self.frame.read(ranges).and_then(|raw| self.frame.build(self.design, owned(raw), &self.respond));
        data.map_err(|error| sgd_core::Error::Source(Box::new(error)))
    }
}
