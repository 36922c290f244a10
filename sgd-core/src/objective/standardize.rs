//! Choosing each column's centre and scale, from its mean and variance.

use std::borrow::Cow;

use super::{Bound, Specification, predictors};
use crate::Error;
use crate::Result;
use crate::pass::sums::{ColumnMoments, Gather, Moments};
use crate::pass::{Askable, Scaling, Selection, Task, View};

/// The square of a smaller spread would underflow.
const LEAST_SPREAD: f64 = 1e-150;

/// The scaling of a task's columns. Coupled rows absorb the intercept, so their columns are centred without one.
pub(super) fn scaling(task: &dyn Task, wanted: &Specification, is_coupled: bool) -> Result<Scaling> {
    let shape = task.shape();
    let intercept = wanted.intercept && shape.allows_intercept;
    let if_compact = if shape.factors.is_empty() { 0.0 } else { wanted.limits.well_filled_compact };
    let is_sparse = wanted.allows_sparse
        && shape.columns > wanted.limits.short_row
        && shape
            .sparse_length
            .is_some_and(|length| length < wanted.limits.well_filled.max(if_compact) * shape.columns as f64);
    let membership = predictors::membership(task, intercept, wanted.rows)?;
    // Centring mixes the intercept with the slopes, and shifts every predictor that has the column.
    let may_center = !wanted.bounds.iter().any(Bound::is_on_intercept);
    let is_centered = |column: usize| match &membership {
        _ if !may_center => false,
        Some(own) => own.shares.iter().enumerate().all(|(lane, share)| own.can_shift(lane) || !share.uses(column)),
        None => intercept || is_coupled,
    };
    let is_centered: Vec<bool> = (0..shape.columns).map(is_centered).collect();
    let has_intercept = membership.is_some() || (intercept && !is_coupled);
    let scaling = Scaling { membership, ..Scaling::identity(shape.columns, has_intercept, is_sparse) };
    if !is_centered.contains(&true) && !wanted.standardize {
        return Ok(scaling);
    }
    Standardizer { task, wanted, scaling }.measure(&is_centered)
}

/// A scaling in the making.
struct Standardizer<'a> {
    task: &'a dyn Task,
    wanted: &'a Specification,
    scaling: Scaling,
}

impl Standardizer<'_> {
    fn measure(mut self, is_centered: &[bool]) -> Result<Scaling> {
        let moments = self.accurate_moments()?;
        if moments.weight == 0.0 {
            return Err(Error::NoRows);
        }
        for (column, &is_centered) in is_centered.iter().enumerate() {
            self.scale_column(column, &moments, is_centered)?;
        }
        let Scaling { center, factor, .. } = &self.scaling;
        self.scaling.identity =
            center.iter().all(|&center| center == 0.0) && factor.iter().all(|&factor| factor == 1.0);
        Ok(self.scaling)
    }

    fn scale_column(&mut self, column: usize, moments: &ColumnMoments, is_centered: bool) -> Result<()> {
        let Self { task, wanted, scaling } = self;
        let is_complete = !matches!(wanted.rows, Selection::Leading(_));
        let mean = scaling.center[column] + moments.mean(column);
        // Centring would fill a sparse column's zeros.
        let centers = is_centered && (!scaling.sparse || (is_complete && moments.is_stored(column)));
        let spread = match moments.variance(column) {
            Some(variance) if centers || wanted.penalty.is_some() => variance.sqrt(),
            Some(variance) => variance.sqrt().hypot(mean),
            // A constant column is left out, by a factor of 0.
            None if is_complete && (is_centered || mean == 0.0) => f64::INFINITY,
            None => {
                scaling.guessed.extend((!is_complete && !scaling.sparse).then_some(column));
                if mean == 0.0 { 1.0 } else { mean.abs() }
            }
        };
        let has_underflowed = moments.squares[column] == 0.0 && moments.sums[column] != 0.0;
        if !moments.squares[column].is_finite() || spread < LEAST_SPREAD || has_underflowed {
            let name = task.shape().name(column);
            return Err(Error::InvalidData(format!(
                "the spread of {name} is not between 1e-150 and 1e150; rescale it"
            )));
        }
        scaling.center[column] = if centers { mean } else { 0.0 };
        scaling.factor[column] = if wanted.standardize || spread.is_infinite() { 1.0 / spread } else { 1.0 };
        Ok(())
    }

    /// The moments of the rows that were asked for, or of all if a column is constant in a sample. It moves the scaling's
    /// centre to where the moments keep their digits.
    fn accurate_moments(&mut self) -> Result<ColumnMoments> {
        let (columns, mut rows) = (0..self.scaling.columns(), self.wanted.rows);
        // A row of the data is nearly always close enough to the mean, also for a column like a timestamp.
        if !self.scaling.sparse
            && let Some(first) = self.ask(Gather, Selection::Leading(1))?.first()
        {
            self.scaling.center.copy_from_slice(&first.values[columns.clone()]);
        }
        let mut moments = self.ask(Moments, rows)?;
        if matches!(rows, Selection::Sample { .. }) && columns.clone().any(|column| moments.variance(column).is_none())
        {
            rows = Selection::All;
            moments = self.ask(Moments, rows)?;
        }
        let far: Vec<usize> = columns
            .filter(|&column| moments.is_off_center(column) && (!self.scaling.sparse || moments.is_stored(column)))
            .collect();
        if far.is_empty() {
            return Ok(moments);
        }
        far.into_iter().for_each(|column| self.scaling.center[column] += moments.mean(column));
        self.scaling.identity = false;
        self.ask(Moments, rows)
    }

    fn ask<P: Askable>(&self, pass: P, rows: Selection<'_>) -> Result<P::Answer> {
        let zeros = vec![0.0; self.task.properties().predictors * self.scaling.width()];
        let view = View { scaling: Cow::Borrowed(&self.scaling), theta: zeros.into(), ..View::without_columns(1) };
        pass.run(self.task, view, rows)
    }
}
