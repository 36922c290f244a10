//! All that the block method has learnt, for another method to go on from.

use super::objective::Correction;
use super::sums::{Kind, Total};
use super::{BlockFit, Refit, Retired, Shape};
use crate::Result;
use crate::numerics::Matrix;
use crate::objective::Specification;
use crate::pass::{Scaling, Task};
use crate::solve::kept::AnyModel;

/// A column whose information is below this share of what its centre alone would give is 0 but for rounding.
const ROUNDING: f64 = 1e-9;

/// The log-likelihood of all rows so far, as a quadratic about a point near its optimum.
pub(crate) struct Digest {
    /// The coordinates of all that follows: columns less a centre.
    pub(crate) scaling: Scaling,
    pub(crate) anchor: Vec<f64>,
    pub(crate) gradient: Vec<f64>,
    pub(crate) information: Matrix,
    pub(crate) dispersion: f64,
    pub(crate) rows: u64,
    pub(crate) weight: f64,
    /// Each column's information in the first predictor, at its first centre.
    first_information: Vec<f64>,
}

impl BlockFit {
    /// Whether no row has been retired.
    pub(crate) fn holds_all(&self) -> bool {
        self.retired.is_none()
    }

    pub(crate) fn half_life(&self) -> Option<f64> {
        self.shape.half_life
    }

    /// What was wanted of its columns when it began.
    pub(crate) fn specification(&self) -> Specification {
        let Shape { intercept, standardize, .. } = self.shape;
        Specification { intercept, standardize, ..Specification::exact(None, standardize) }
    }

    /// Lends `user` the held rows in their order, with the weights that they came with.
    pub(crate) fn lend_held<R>(&self, model: &dyn AnyModel, mut user: impl FnMut(&dyn Task) -> Result<R>) -> Result<R> {
        let (shape, mut result) = (Shape { half_life: None, ..self.shape.clone() }, None);
        self.held.lend(&mut *model.fork(), &shape.lending(self.rows), &mut |task| {
            user(task).map(|own| result = Some(own))
        })?;
        Ok(result.expect("lending calls its user or fails"))
    }

    /// Lends `user` the held and the sampled rows, weighted so that they stand for all.
    pub(crate) fn lend_kept<R>(
        &self,
        model: &dyn AnyModel,
        refit: &Refit,
        mut user: impl FnMut(&dyn Task) -> Result<R>,
    ) -> Result<R> {
        self.with_kept(&mut *model.fork(), refit, Correction::On, |kept, _| user(kept.task()))
    }

    pub(crate) fn digest(&self, model: &dyn AnyModel, refit: &Refit) -> Result<Digest> {
        let mut fit = self.clone();
        fit.retire_all(&mut *model.fork(), refit)?;
        let Retired { scaling, anchor, sums, .. } = fit.retired.expect("all rows have been retired");
        let information = sums.matrix(Kind::Expected).clone();
        Ok(Digest {
            first_information: information.diagonal().as_slice()[..scaling.columns()].to_vec(),
            scaling,
            anchor: anchor.theta,
            information,
            dispersion: anchor.unit,
            rows: self.rows,
            weight: sums.total(Total::Weight),
            gradient: sums.gradient,
        })
    }
}

impl Digest {
    /// States the same quadratic for columns less other centres.
    pub(crate) fn recenter(&mut self, centers: &[f64]) {
        let (columns, width) = (self.scaling.columns(), self.scaling.width());
        for first in (0..self.anchor.len()).step_by(width) {
            let intercept = first + columns;
            let shifts = || (first..).zip(self.scaling.center.iter().zip(centers).map(|(old, new)| old - new));
            let of_intercept = self.information.column(intercept).into_owned();
            for (place, shift) in shifts() {
                self.anchor[intercept] -= shift * self.anchor[place];
                self.gradient[place] += shift * self.gradient[intercept];
                self.information.column_mut(place).axpy(shift, &of_intercept, 1.0);
            }
            for mut column in self.information.column_iter_mut() {
                shifts().for_each(|(place, shift)| column[place] += shift * column[intercept]);
            }
        }
        self.scaling.center.copy_from_slice(centers);
    }

    /// Whether some row has had a value other than the centre in a column.
    pub(crate) fn is_informed(&self, column: usize) -> bool {
        self.information[(column, column)] > ROUNDING * self.first_information[column]
    }
}
