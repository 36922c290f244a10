//! Rows as they were read, and their way to a data set.

mod batches;

pub use batches::{Backlog, Batches, PredictorRow};

use std::collections::HashMap;
use std::fmt;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use sgd_core::{Dataset, Scalar, Source};

use crate::design::Plan;
use crate::error::{Error, Result, quoted};
use crate::read::Kind;
use crate::response::Value;
use crate::table::{Raw, Rows, Table};
use crate::{Design, Outcome, Response, Spell};

/// The values of the requested columns as they were read, without the rows that lack one.
pub struct Frame {
    pub(crate) plan: Arc<Plan>,
    pub(crate) dropped: usize,
    /// If no row is complete, a column that has no value at all.
    pub(crate) empty_column: Option<String>,
    pub(crate) notes: Vec<String>,
    pub(crate) table: Table,
    /// Whether these are all rows of the input.
    pub(crate) is_complete: bool,
}

impl Frame {
    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.table.rows()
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
        self.plan.learn(&self.table, self.is_complete)
    }

    fn require_rows(&self) -> Result<()> {
        let name = self.table.schema.files.first().map_or("the input", |(name, _)| name);
        match (self.rows(), self.dropped) {
            (0, 0) => Err(Error::Data(format!("{name} has no rows"))),
            (0, dropped) => Err(Error::Data(format!(
                "{name} has no rows left: all {dropped} lack a value in {}",
                self.empty_column
                    .as_ref()
                    .map_or("a column that is used".into(), |name| format!("column {}", quoted(name)))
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
        self.assemble(design, move |value: Value<'_>| value.as_numbers(&respond))
    }

    /// Like [`dataset`](Self::dataset), with each response handed over in the [`Response`] type of its outcome.
    pub fn typed_dataset<'a, T: Scalar, R: Response, Y: Send + Sync + 'a>(
        &'a self,
        design: &'a Design,
        respond: impl Fn(R) -> Y + Send + Sync + 'a,
    ) -> Result<Dataset<'a, T, Y>> {
        if !R::OUTCOMES.contains(&design.outcome) {
            let (outcome, asked) = (design.outcome, std::any::type_name::<R>());
            return Err(Error::Formula(format!("the outcome {outcome:?} cannot be handed over as {asked}")));
        }
        self.assemble(design, move |value| respond(R::from_value(value).expect("the outcome suits the type")))
    }

    fn assemble<'a, T: Scalar, Y: Send + Sync + 'a>(
        &'a self,
        design: &'a Design,
        respond: impl Fn(Value<'_>) -> Y + Send + Sync + 'a,
    ) -> Result<Dataset<'a, T, Y>> {
        let respond = move |y: &[f64]| {
            respond(match (design.outcome, y) {
                (Outcome::Survival, &[start, stop, event, stratum]) => Value::Spell(Spell {
                    start: start.is_finite().then_some(start),
                    stop,
                    event: event == 1.0,
                    stratum: stratum as u32,
                }),
                (Outcome::Numbers, _) => Value::Numbers(y),
                (Outcome::Class, _) => Value::Class(y[0] as usize),
                _ => Value::Number(y[0]),
            })
        };
        self.require_rows()?;
        if design.columns != self.table.schema.columns {
            return Err(Error::Data("the design was made for other columns than this frame has".into()));
        }
        if let Some(slot) =
            design.cluster_slot(&self.table.schema).filter(|&slot| self.table.schema.columns[slot].kind == Kind::Number)
        {
            self.table.for_each_chunk(|rows| {
                self.table.schema.number_groups(slot, &rows);
                Ok(ControlFlow::Continue(()))
            })?;
        }
        let is_borrowed = size_of::<T>() == size_of::<f64>() && design.is_plain(&self.table.schema);
        let entries = match design.sparse_length() {
            _ if is_borrowed => 0,
            _ if design.libsvm.is_some() => self.table.values.len() / self.rows() * size_of::<T>(),
            Some(length) => 2 * length * (size_of::<T>() + 4),
            None => design.width() * size_of::<T>(),
        };
        let row_bytes = self.table.bytes() / self.rows() + entries + 8 * (2 * design.response_width() + 2);
        let data = if self.table.cells.in_memory().is_some()
            && row_bytes.saturating_mul(self.rows()) <= self.table.budget
        {
            self.build(design, self.table.read(std::slice::from_ref(&(0..self.rows())))?, &respond)?
        } else {
            let window = ((self.table.budget / 8).min(16 << 20) / row_bytes).max(64);
            Dataset::streamed(Spool { frame: self, design, respond, window }).map_err(|error| self.explain(error))?
        };
        let data = if design.has_intercept() { data } else { data.without_intercept() };
        Ok(if design.libsvm.is_some() { data } else { data.with_names(design.names())? })
    }

    fn build<'a, T: Scalar, Y>(
        &self,
        design: &Design,
        raw: Raw<'a>,
        respond: &impl Fn(&[f64]) -> Y,
    ) -> Result<Dataset<'a, T, Y>> {
        let rest = design.observations(Rows { schema: &self.table.schema, cells: &raw.cells }, true, true)?;
        let responses = rest.responses.chunks_exact(design.response_width()).map(respond).collect();
        let mut data = Dataset::new(design.features(&self.table.schema, raw)?, responses)?;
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
        let Some(slot) = self.plan.folds.as_ref().and_then(|name| self.table.schema.slot(name)) else {
            return Ok(None);
        };
        let (mut folds, mut numbers) = (Vec::new(), HashMap::new());
        self.table.for_each_chunk(|rows| {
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
            let raw =
                (row < self.rows()).then(|| self.table.read(std::slice::from_ref(&(row..row + 1))).ok()).flatten();
            raw.map_or_else(
                || format!("row {}", row + 1),
                |raw| self.table.schema.place(raw.cells[self.table.schema.width() - 1]),
            )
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
        let data =
            self.frame.table.read(ranges).and_then(|raw| self.frame.build(self.design, owned(raw), &self.respond));
        data.map_err(|error| sgd_core::Error::Source(Box::new(error)))
    }
}
