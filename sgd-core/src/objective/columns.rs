//! Choosing the standardised coordinates, from the columns' means and variances.

use super::Objective;
use crate::Error;
use crate::error::Result;
use crate::pass::sums::{ColumnMoments, Gather, Moments};
use crate::pass::{Scaling, Selection};

/// Rows of at most this many columns are faster as dense ones.
const SHORT_ROW: usize = 32;

/// So are rows with at least this share of their entries stored.
const WELL_FILLED: f64 = 0.25;

/// The square of a smaller spread would underflow.
const LEAST_SPREAD: f64 = 1e-150;

/// What a fit wants of its coordinates.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Coordinates {
    pub(crate) intercept: bool,
    pub(crate) standardize: bool,
    pub(crate) is_penalized: bool,
    /// Whether columns may be centred, which mixes the intercept with their slopes.
    pub(crate) may_center: bool,
    /// Whether the solver can make use of sparse rows.
    pub(crate) allow_sparse: bool,
    /// Without a penalty the scaling only conditions the problem, and a sample is enough.
    pub(crate) rows: Selection<'static>,
}

impl Objective<'_> {
    /// Sets the scaling.
    pub(super) fn measure_columns(&mut self, wanted: Coordinates) -> Result<()> {
        let (shape, is_absorbed) = (self.task.shape(), self.dependence.absorbs_intercept());
        let is_sparse = wanted.allow_sparse
            && shape.columns > SHORT_ROW
            && shape.sparse_length.is_some_and(|length| length < WELL_FILLED * shape.columns as f64);
        let membership = self.membership(wanted)?;
        let is_centered = |column: usize| match &membership {
            _ if !wanted.may_center => false,
            // Centring a column shifts every predictor that has it.
            Some(own) => own.shares.iter().enumerate().all(|(lane, share)| own.can_shift(lane) || !share.uses(column)),
            None => wanted.intercept || is_absorbed,
        };
        let is_centered: Vec<bool> = (0..shape.columns).map(is_centered).collect();
        let has_intercept = membership.is_some() || (wanted.intercept && !is_absorbed);
        self.scaling = Scaling { membership, ..Scaling::identity(shape.columns, has_intercept, is_sparse) };
        if !is_centered.contains(&true) && !wanted.standardize {
            return Ok(());
        }
        let moments = self.accurate_moments(wanted.rows)?;
        if moments.weight == 0.0 {
            return Err(Error::NoRows);
        }
        (0..shape.columns).try_for_each(|column| self.scale_column(column, &moments, wanted, is_centered[column]))?;
        self.scaling.identity =
            self.scaling.center.iter().all(|&c| c == 0.0) && self.scaling.factor.iter().all(|&f| f == 1.0);
        Ok(())
    }

    fn scale_column(
        &mut self,
        column: usize,
        moments: &ColumnMoments,
        wanted: Coordinates,
        is_centered: bool,
    ) -> Result<()> {
        let scaling = &mut self.scaling;
        let is_complete = !matches!(wanted.rows, Selection::Leading(_));
        let mean = scaling.center[column] + moments.mean(column);
        // Centring would fill a sparse column's zeros.
        let centers = is_centered && (!scaling.sparse || (is_complete && moments.is_stored(column)));
        let spread = match moments.variance(column) {
            Some(variance) if centers || wanted.is_penalized => variance.sqrt(),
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
            let name = self.task.shape().name(column);
            return Err(Error::InvalidData(format!(
                "the spread of {name} is not between 1e-150 and 1e150; rescale it"
            )));
        }
        scaling.center[column] = if centers { mean } else { 0.0 };
        scaling.factor[column] = if wanted.standardize || spread.is_infinite() { 1.0 / spread } else { 1.0 };
        Ok(())
    }

    /// The moments of some rows, or of all if a column is constant in a sample. It moves the scaling's centre
    /// to where they keep their digits.
    fn accurate_moments(&mut self, mut rows: Selection<'_>) -> Result<ColumnMoments> {
        let (columns, zeros) = (0..self.scaling.columns(), vec![0.0; self.dimension()]);
        if !self.scaling.sparse {
            // A row of the data is nearly always close enough to the mean, also for a column like a timestamp.
            let first = self.ask(Gather, &zeros, Selection::Leading(1))?;
            first.iter().take(1).for_each(|row| self.scaling.center.copy_from_slice(&row.values[columns.clone()]));
        }
        let mut moments = self.ask(Moments, &zeros, rows)?;
        if matches!(rows, Selection::Sample { .. }) && columns.clone().any(|column| moments.variance(column).is_none())
        {
            rows = Selection::All;
            moments = self.ask(Moments, &zeros, rows)?;
        }
        let far: Vec<usize> = columns
            .filter(|&column| moments.is_off_center(column) && (!self.scaling.sparse || moments.is_stored(column)))
            .collect();
        if far.is_empty() {
            return Ok(moments);
        }
        far.into_iter().for_each(|column| self.scaling.center[column] += moments.mean(column));
        self.scaling.identity = false;
        self.ask(Moments, &zeros, rows)
    }
}
