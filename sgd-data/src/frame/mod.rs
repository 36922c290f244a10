//! Rows as they were read, and their way to a data set.

mod backlog;
mod batches;
pub(crate) mod carried;
mod dataset;
mod dropped;
mod files;
mod groups;
mod idle;
mod predictors;
mod reading;
mod synonyms;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

pub use backlog::Backlog;
pub use batches::Batches;
pub use dropped::Gaps;
pub use predictors::{Observed, PredictorRow, ReadRow};
pub(crate) use predictors::{RowMaker, read_rows};
pub use reading::Reading;

use crate::design::{Extent, Plan, Survey};
use crate::error::{Error, Result, quoted};
use crate::table::{Schema, Table};
use crate::{Design, Growth};

/// The values of the requested columns as they were read, without the rows that lack one.
pub struct Frame {
    pub(crate) plan: Arc<Plan>,
    pub(crate) schema: Arc<Schema>,
    pub(crate) table: Table,
    pub(crate) dropped: usize,
    pub(crate) gaps: Gaps,
    /// The dropped rows themselves, if the design learns from every row that has a value.
    pub(crate) dropped_rows: Table,
    /// If no row is complete, a column that has no value at all.
    pub(crate) empty_column: Option<String>,
    pub(crate) notes: Vec<String>,
    pub(crate) extent: Extent,
    /// The bytes that raw rows and the model's rows may take together.
    pub(crate) budget: usize,
    /// See [`Input::line_weights`](crate::Input::line_weights).
    pub(crate) line_weights: Option<Arc<[f64]>>,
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

    /// The columns in which the [`dropped`](Self::dropped) rows have no value.
    pub fn gaps(&self) -> &Gaps {
        &self.gaps
    }

    /// The bytes that rows may take: see [`Input::memory`](crate::Input::memory).
    pub fn memory(&self) -> usize {
        self.budget
    }

    /// Guesses about the files that the user should be told of.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Learns factor levels, knots, centres and scales from these rows.
    pub fn design(&self) -> Result<Design> {
        self.require_rows()?;
        self.plan.learn(self.survey(), self.extent)
    }

    /// Takes this batch's new levels, classes and LIBSVM indices into the design of a [growing](crate::Input::growing)
    /// stream, and says how the earlier rows look in it. `None` means that they look the same.
    ///
    /// Levels stay in R's order, so the design ends as that of the whole input, but for knots, centres and scales.
    pub fn grow(&self, design: &mut Design) -> Result<Option<Growth>> {
        self.require_columns_of(design)?;
        design.grow(self.survey(), self.plan.design.libsvm)
    }

    /// A copy of some of the rows, with no notes and none that were dropped.
    #[doc(hidden)]
    pub fn part(&self, rows: Range<usize>) -> Result<Self> {
        Ok(Self {
            plan: Arc::clone(&self.plan),
            schema: Arc::clone(&self.schema),
            table: self.table.part(rows)?,
            dropped: 0,
            gaps: Gaps::default(),
            dropped_rows: self.dropped_rows.part(0..0)?,
            empty_column: None,
            notes: Vec::new(),
            line_weights: self.line_weights.clone(),
            ..*self
        })
    }

    pub(crate) fn survey(&self) -> Survey<'_> {
        Survey { schema: &self.schema, table: &self.table, dropped: &self.dropped_rows, facts: None }
    }

    fn require_columns_of(&self, design: &Design) -> Result<()> {
        let (theirs, ours) = (design.fit_columns(), &self.schema.columns);
        let is_alike = theirs.len() == ours.len() && design.libsvm.is_some() == self.plan.design.libsvm.is_some();
        if is_alike && theirs.iter().zip(ours).all(|(theirs, ours)| theirs.agrees_with(ours)) {
            Ok(())
        } else {
            Err(Error::Data("the design was made for other columns than this frame has".into()))
        }
    }

    pub(crate) fn require_rows(&self) -> Result<()> {
        if self.rows() > 0 { Ok(()) } else { Err(self.without_rows(self.dropped, self.empty_column.as_ref())) }
    }

    /// The error for an input that has no complete row.
    pub(crate) fn without_rows(&self, dropped: usize, empty_column: Option<&String>) -> Error {
        let name = self.schema.files.first().map_or("the input", |(name, _)| name);
        let column = empty_column.map_or("a column that is used".into(), |name| format!("column {}", quoted(name)));
        Error::Data(match dropped {
            0 if let Some(condition) = &self.plan.design.subset => format!("{name} has no rows where {condition}"),
            0 => format!("{name} has no rows"),
            _ => format!("{name} has no rows left: all {dropped} lack a value in {column}"),
        })
    }

    /// Restates an error from fitting these rows in the file's terms: its line, and the response's name.
    pub fn explain(&self, error: sgd_core::Error) -> Error {
        let place = |row: usize| {
            let block = (row < self.rows()).then(|| self.table.read_range(row..row + 1).ok()).flatten();
            block.map_or_else(|| format!("row {}", row + 1), |block| self.schema.describe(block.places[0]))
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
