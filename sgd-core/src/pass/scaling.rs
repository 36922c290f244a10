//! The standardised coordinates that solvers work in.
//!
//! A coefficient vector has one *slot* per column, then one for the intercept, then padding. A model
//! with several predictors has that many such vectors end to end.

use super::Problem;
use super::selection::Selection;
use crate::Error;
use crate::error::Result;
use crate::numerics::simd::LANES;
use crate::numerics::{Aligned, dot};

/// The map `(x - center) * factor`, which is applied as rows are read and never to a copy of the data.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Scaling {
    pub(crate) center: Aligned,
    /// 0 for a column that is left out.
    pub(crate) factor: Aligned,
    pub(crate) has_intercept: bool,
    /// Whether rows stay sparse. Only columns that seem to have no zeros are then centred.
    pub(crate) sparse: bool,
    /// Whether the map changes nothing.
    pub(crate) identity: bool,
    /// The columns of dense rows that were constant in a stream's first rows, so that their scale is a guess.
    pub(crate) guessed: Vec<usize>,
}

impl Scaling {
    pub(crate) fn identity(columns: usize, has_intercept: bool, sparse: bool) -> Self {
        Self {
            center: Aligned::zeros(columns),
            factor: vec![1.0; columns].into(),
            has_intercept,
            sparse,
            identity: true,
            guessed: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn columns(&self) -> usize {
        self.center.len()
    }

    #[inline(always)]
    pub(crate) fn width(&self) -> usize {
        (self.columns() + 1).next_multiple_of(LANES)
    }

    pub(crate) fn has_intercept(&self) -> bool {
        self.has_intercept
    }

    pub(crate) fn is_sparse(&self) -> bool {
        self.sparse
    }

    pub(crate) fn centered_sparse_columns(&self) -> Vec<u32> {
        let centers = if self.sparse && !self.identity { &self.center[..] } else { &[] };
        (0..).zip(centers).filter(|&(_, &center)| center != 0.0).map(|(column, _)| column).collect()
    }

    /// Whether the parts agree, as they might not in a file.
    pub(crate) fn is_consistent(&self) -> bool {
        self.center.len() == self.factor.len() && self.guessed.iter().all(|&column| column < self.columns())
    }

    /// The value in the intercept's slot of a row.
    pub(crate) fn intercept(&self) -> f64 {
        f64::from(self.has_intercept)
    }

    /// The slots of all reported terms, the intercept first.
    pub(crate) fn terms(&self) -> impl Iterator<Item = usize> + use<> {
        self.has_intercept.then_some(self.columns()).into_iter().chain(0..self.columns())
    }

    pub(crate) fn is_used(&self, slot: usize) -> bool {
        self.factor.get(slot).is_none_or(|&factor| factor != 0.0)
    }

    /// The slots that are estimated, the intercept first.
    pub(crate) fn slots(&self) -> Vec<usize> {
        self.terms().filter(|&slot| self.is_used(slot)).collect()
    }

    pub(crate) fn leave_out(&mut self, column: usize) {
        self.factor[column] = 0.0;
        self.identity = false;
    }

    /// Coefficients in the units of the data: for each predictor, its terms. The map is linear.
    pub(crate) fn restore(&self, theta: &[f64]) -> Vec<f64> {
        let mut original = Vec::with_capacity(theta.len());
        for theta in theta.chunks_exact(self.width()) {
            let first = original.len();
            original.extend(self.has_intercept.then_some(0.0));
            // Adding 0 turns -0 into 0.
            original.extend(theta.iter().zip(&*self.factor).map(|(theta, factor)| theta * factor + 0.0));
            if self.has_intercept {
                original[first] = theta[self.columns()] - dot(&self.center, &original[first + 1..]);
            }
        }
        original
    }

    /// The inverse of [`restore`](Self::restore).
    pub(crate) fn standardize(&self, original: &[f64], predictors: usize) -> Result<Vec<f64>> {
        let terms = self.terms().count();
        Error::require_length("the starting values", predictors * terms, original.len())?;
        let mut theta = vec![0.0; predictors * self.width()];
        for (theta, original) in theta.chunks_exact_mut(self.width()).zip(original.chunks_exact(terms.max(1))) {
            let slopes = &original[terms - self.columns()..];
            for slot in self.slots() {
                theta[slot] = slopes
                    .get(slot)
                    .map_or_else(|| original[0] + dot(&self.center, slopes), |slope| slope / self.factor[slot]);
            }
        }
        Ok(theta)
    }
}

/// What a fit wants of its coordinates.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Coordinates {
    pub(crate) intercept: bool,
    pub(crate) standardize: bool,
    pub(crate) is_penalized: bool,
    /// Whether the solver can make use of sparse rows.
    pub(crate) allow_sparse: bool,
    /// Without a penalty the scaling only conditions the problem, and a sample is enough.
    pub(crate) rows: Selection<'static>,
}

impl Problem<'_> {
    /// Sets the scaling from the columns' means and variances.
    pub(crate) fn measure_columns(&mut self, wanted: Coordinates) -> Result<()> {
        let shape = self.task.shape();
        let centered = wanted.intercept || self.is_coupled();
        // Short or well-filled rows are faster as dense ones.
        let sparse = wanted.allow_sparse
            && shape.columns > 32
            && shape.sparse_length.is_some_and(|length| length < shape.columns as f64 / 4.0);
        self.scaling = Scaling::identity(shape.columns, wanted.intercept && !self.is_coupled(), sparse);
        if !centered && !wanted.standardize {
            return Ok(());
        }
        let moments = self.accurate_moments(wanted.rows)?;
        let complete = !matches!(wanted.rows, Selection::Leading(_));
        if moments.weight == 0.0 {
            return Err(Error::NoRows);
        }
        for column in 0..shape.columns {
            let mean = self.scaling.center[column] + moments.sums[column] / moments.weight;
            let center = centered && (!sparse || (complete && moments.is_stored(column)));
            let spread = match moments.variance(column) {
                Some(variance) if center || wanted.is_penalized => variance.sqrt(),
                Some(variance) => variance.sqrt().hypot(mean),
                None if complete && (centered || mean == 0.0) => f64::INFINITY,
                None => {
                    self.scaling.guessed.extend((!complete && !sparse).then_some(column));
                    if mean == 0.0 { 1.0 } else { mean.abs() }
                }
            };
            if !moments.squares[column].is_finite()
                || spread < 1e-150
                || (moments.squares[column] == 0.0 && moments.sums[column] != 0.0)
            {
                return Err(Error::InvalidData(format!(
                    "the spread of {} is not between 1e-150 and 1e150; rescale it",
                    shape.name(column)
                )));
            }
            self.scaling.center[column] = if center { mean } else { 0.0 };
            self.scaling.factor[column] = if wanted.standardize || spread.is_infinite() { 1.0 / spread } else { 1.0 };
        }
        self.scaling.identity =
            self.scaling.center.iter().all(|&c| c == 0.0) && self.scaling.factor.iter().all(|&f| f == 1.0);
        Ok(())
    }
}
