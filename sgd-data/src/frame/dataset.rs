//! From a frame and a design to the rows of a fit.

use std::ops::Range;

use rayon::prelude::*;
use sgd_core::{Dataset, Scalar, Source};

use super::groups::Groups;
use crate::design::Coders;
use crate::error::{Error, Result};
use crate::response::Value;
use crate::table::{Block, CHUNK, Rows, in_order};
use crate::{Design, Frame, Response};

/// The most bytes in a window of rows that are streamed.
const MAX_WINDOW: usize = 16 << 20;
const MIN_WINDOW_ROWS: usize = 64;

impl Frame {
    /// The rows for fitting. `respond` makes a response from the numbers that the request's
    /// [`Outcome`](crate::Outcome) describes; [`typed_dataset`](Self::typed_dataset) gives them names.
    pub fn dataset<'a, T: Scalar, Y: Send + Sync + 'a>(
        &'a self,
        design: &'a Design,
        respond: impl Fn(&[f64]) -> Y + Send + Sync + 'a,
    ) -> Result<Dataset<'a, T, Y>> {
        self.assemble(design, move |value: Value<'_>| value.as_numbers(&respond))
    }

    /// The rows for fitting, with each response handed to `respond` in the [`Response`] type of its outcome.
    ///
    /// Plain numeric columns are borrowed. Rows that do not fit the memory budget are streamed, and built
    /// afresh for each pass.
    pub fn typed_dataset<'a, T: Scalar, R: Response, Y: Send + Sync + 'a>(
        &'a self,
        design: &'a Design,
        respond: impl Fn(R) -> Y + Send + Sync + 'a,
    ) -> Result<Dataset<'a, T, Y>> {
        design.require_outcome_of::<R>()?;
        self.assemble(design, move |value| respond(R::from_value(value).expect("the outcome suits the type")))
    }

    fn assemble<'a, T: Scalar, Y: Send + Sync + 'a>(
        &'a self,
        design: &'a Design,
        respond: impl Fn(Value<'_>) -> Y + Send + Sync + 'a,
    ) -> Result<Dataset<'a, T, Y>> {
        self.require_rows()?;
        self.require_columns_of(design)?;
        if design.libsvm.map(|layout| layout.zero_based) != self.plan.design.libsvm.map(|layout| layout.zero_based) {
            return Err(Error::Data("the design counts its indices from another base than this frame".into()));
        }
        let (table, rows) = (&self.table, self.rows());
        let row_bytes = table.bytes() / rows
            + design.row_bytes::<T>(&self.schema, table.entries() / rows, table.precision())
            + design.observation_bytes();
        let builder = Builder {
            frame: self,
            design,
            coders: Coders::new(design, &self.schema),
            clusters: Groups::of(self, &design.clusters)?,
            respond,
            window: ((self.budget / 8).min(MAX_WINDOW) / row_bytes).max(MIN_WINDOW_ROWS),
        };
        let data = if table.is_in_memory() && row_bytes.saturating_mul(rows) <= self.budget {
            builder.build(table.read_range(0..rows)?)?
        } else {
            Dataset::streamed(builder).map_err(|error| self.explain(error))?
        };
        let mut data = if design.has_any_intercept() { data } else { data.without_intercept() };
        for predictor in design.own_columns() {
            data = data.with_predictor(predictor)?;
        }
        Ok(if design.libsvm.is_some() { data } else { data.with_names(design.names())? })
    }
}

impl Design {
    /// Refuses a type that the response cannot be handed over in.
    pub(crate) fn require_outcome_of<R: Response>(&self) -> Result<()> {
        if R::OUTCOMES.contains(&self.outcome) && self.inputs.is_empty() {
            return Ok(());
        }
        let (outcome, asked) = (self.outcome, std::any::type_name::<R>());
        Err(Error::Formula(format!("the outcome {outcome:?} cannot be handed over as {asked}")))
    }
}

/// Builds the model's rows: all at once, or as a [`Source`] a window at a time.
struct Builder<'a, F> {
    frame: &'a Frame,
    design: &'a Design,
    coders: Coders,
    clusters: Option<Groups>,
    respond: F,
    window: usize,
}

impl<Y: Send, F: Fn(Value<'_>) -> Y + Sync> Builder<'_, F> {
    fn build<'b, T: Scalar>(&self, block: Block<'b>) -> Result<Dataset<'b, T, Y>> {
        let (design, schema) = (self.design, &*self.frame.schema);
        let rows = block.rows(schema);
        let responses = self.responses(rows)?;
        let (weights, offsets) = (design.weights(&self.coders, rows)?, design.offsets(rows)?);
        let by_line = |all: &[f64]| {
            block.places.iter().map(|place| all.get(place.number() - 1).copied().unwrap_or(f64::NAN)).collect()
        };
        let weights = self.frame.line_weights.as_deref().map(by_line).or(weights);
        let (frequencies, clusters) =
            (design.frequencies(rows)?, self.clusters.as_ref().map(|clusters| clusters.numbers(rows)));
        let mut data = Dataset::new(design.features(&self.coders, schema, block)?, responses)?;
        if let Some(weights) = weights {
            data = data.with_weights(weights)?;
        }
        if let Some(frequencies) = frequencies {
            data = data.with_frequencies(frequencies)?;
        }
        if let Some(offsets) = offsets {
            data = data.with_offsets(offsets)?;
        }
        if let Some(clusters) = clusters {
            data = data.with_clusters(clusters)?;
        }
        Ok(data)
    }

    /// A stretch at a time, so that the responses are held only once.
    fn responses(&self, rows: Rows<'_>) -> Result<Vec<Y>> {
        const STRETCH: usize = 64 * CHUNK;
        let mut all = Vec::with_capacity(rows.len());
        for start in (0..rows.len()).step_by(STRETCH) {
            let rows = rows.slice(start..rows.len().min(start + STRETCH));
            let chunks = in_order(rows.chunks(CHUNK).map(|rows| self.design.responses(&self.coders, rows)))?;
            all.par_extend(
                (0..rows.len())
                    .into_par_iter()
                    .with_min_len(CHUNK)
                    .map(|row| (self.respond)(chunks[row / CHUNK].get(row % CHUNK))),
            );
        }
        Ok(all)
    }
}

impl<T: Scalar, Y: Send, F: Fn(Value<'_>) -> Y + Send + Sync> Source<T, Y> for Builder<'_, F> {
    fn rows(&self) -> usize {
        self.frame.rows()
    }

    fn window(&self) -> usize {
        self.window
    }

    fn read(&self, ranges: &[Range<usize>]) -> std::result::Result<Dataset<'static, T, Y>, sgd_core::Error> {
        let data = self.frame.table.read(ranges).and_then(|block| self.build(block.into_owned()));
        data.map_err(|error| sgd_core::Error::Source(Box::new(error)))
    }
}
