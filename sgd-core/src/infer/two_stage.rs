//! Two-stage least squares, from the cross-products of one design that has the instruments as its last columns.
//!
//! The levels of large factors are their own instruments, so they are eliminated as in any fit, and all that follows is algebra on
//! the dense block.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::DVector;

use super::reduced::Reduced;
use super::{Panel, StandardErrors};
use crate::model::Curvature;
use crate::numerics::{Matrix, Pivoted, axpy, dot};
use crate::objective::{Factorization, Objective, Reuse, Scope};
use crate::pass::Selection;
use crate::{Error, Result};

/// Instruments that explain less than this share of some combination of the endogenous columns explain only rounding.
const UNEXPLAINED: f64 = 1e-12;

/// The columns that are instrumented, and those that instrument them and have no coefficient.
#[derive(Clone)]
pub(crate) struct Instruments {
    pub(crate) endogenous: Vec<usize>,
    pub(crate) excluded: Range<usize>,
}

/// A solved problem. Indices are those of the factor's dense block.
pub(crate) struct TwoStage<'a> {
    /// With the instruments' columns, whose coefficients are 0.
    objective: Objective<'a>,
    pub(crate) theta: Vec<f64>,
    pub(super) factor: Arc<Factorization>,
    endogenous: Vec<usize>,
    excluded: Vec<usize>,
    /// The columns that have coefficients, each one's regression on all that are not endogenous, and the inverse of the fitted
    /// columns' cross-products.
    structural: Vec<usize>,
    fitted: Matrix,
    pub(super) bread: Matrix,
    /// The products of the columns with the residuals, before the last step.
    moments: DVector<f64>,
}

/// What the instruments explain of the endogenous columns, beyond the other columns.
pub(crate) struct Strength {
    /// For each endogenous slot, the F statistic of its first stage.
    pub(crate) first_stages: Vec<(usize, f64)>,
    pub(crate) freedom: (usize, usize),
    /// The least such statistic of any combination of them (Cragg and Donald 1993).
    pub(crate) least: f64,
}

/// The regressions of all columns on some, given the cross-products of all. The rows of the others are 0.
fn regressions(products: &Matrix, on: &[usize]) -> Matrix {
    let own = Pivoted::new(&products.select_rows(on).select_columns(on)).inverse() * products.select_rows(on);
    let mut all = Matrix::zeros(products.nrows(), products.ncols());
    on.iter().zip(own.row_iter()).for_each(|(&index, row)| all.set_row(index, &row));
    all
}

impl<'a> TwoStage<'a> {
    /// The objective is least squares on all columns, without aliased ones.
    pub(crate) fn solve(objective: Objective<'a>, instruments: &Instruments, eliminates: bool) -> Result<Self> {
        let (slots, theta) = (objective.scaling().slots(), vec![0.0; objective.dimension()]);
        let scope = if eliminates { Scope::WithLevels } else { Scope::Dense(&slots, Selection::All) };
        let factor = objective.information(&theta, scope, Curvature::Expected, Reuse::Nearby)?.factor(&[], &[]);
        let among = |is: &dyn Fn(usize) -> bool| {
            Vec::from_iter((0..factor.places().len()).filter(|&at| is(factor.places()[at])))
        };
        let structural = among(&|slot| !instruments.excluded.contains(&slot));
        let exogenous = among(&|slot| !instruments.endogenous.contains(&slot));
        let fitted = regressions(&factor.schur, &exogenous).select_columns(&structural);
        let mut stages = Self {
            endogenous: among(&|slot| instruments.endogenous.contains(&slot)),
            excluded: among(&|slot| instruments.excluded.contains(&slot)),
            bread: Pivoted::new(&(fitted.transpose() * &factor.schur * &fitted)).inverse(),
            moments: DVector::zeros(0),
            objective,
            theta,
            factor,
            structural,
            fitted,
        };
        stages.require_identified()?;
        // The second step mends the rounding of the first.
        (0..2).try_for_each(|_| stages.step())?;
        Ok(stages)
    }

    fn require_identified(&self) -> Result<()> {
        let (needed, found) = (self.endogenous.len(), self.excluded.len());
        Err(Error::InvalidData(match self.least_explained_share() {
            _ if needed == 0 => "no endogenous column is left, as each is constant or explained by other terms".into(),
            _ if found < needed => format!(
                "{needed} endogenous columns need as many instruments, and there are {found} that the other terms do not explain"
            ),
            share if share > UNEXPLAINED => return Ok(()),
            _ => "the instruments say nothing of some combination of the endogenous columns".into(),
        }))
    }

    fn step(&mut self) -> Result<()> {
        let gradient = self.objective.summarize(&self.theta)?.gradient;
        let (step, is_accurate) = self.factor.solve_by(&gradient, |rest| {
            self.moments = DVector::from_column_slice(rest);
            rest.fill(0.0);
            let own = &self.bread * self.fitted.tr_mul(&self.moments);
            self.structural.iter().zip(&own).for_each(|(&at, &value)| rest[at] = value);
        });
        axpy(1.0, &step, &mut self.theta);
        is_accurate
            .then_some(())
            .ok_or_else(|| Error::unsupported("the large factors are too weakly linked to be eliminated"))
    }

    /// The cross-products of what is left of the endogenous columns: without the instruments, and with them.
    fn unexplained(&self) -> [Matrix; 2] {
        let products = &self.factor.schur;
        [&self.excluded[..], &[]].map(|without| {
            let on = Vec::from_iter(
                (0..products.nrows()).filter(|at| !self.endogenous.contains(at) && !without.contains(at)),
            );
            (products - products * regressions(products, &on))
                .select_rows(&self.endogenous)
                .select_columns(&self.endogenous)
        })
    }

    /// The least squared canonical correlation.
    fn least_explained_share(&self) -> f64 {
        let [before, after] = self.unexplained();
        let root =
            before.clone().cholesky().filter(|_| !self.endogenous.is_empty()).and_then(|own| own.l().try_inverse());
        root.map_or(0.0, |root| (&root * (before - after) * root.transpose()).symmetric_eigenvalues().min())
    }

    pub(crate) fn strength(&self) -> Strength {
        let used = self.objective.scaling().slots().len() - self.endogenous.len();
        let freedom = (self.excluded.len(), (self.objective.survey().cases as usize).saturating_sub(used).max(1));
        let statistic = |share: f64| share / (1.0 - share).max(f64::EPSILON) * freedom.1 as f64 / freedom.0 as f64;
        let [before, after] = self.unexplained();
        let first_stage =
            |(j, &at): (usize, &usize)| (self.factor.places()[at], statistic(1.0 - after[(j, j)] / before[(j, j)]));
        let first_stages = self.endogenous.iter().enumerate().map(first_stage).collect();
        Strength { first_stages, freedom, least: statistic(self.least_explained_share()) }
    }

    /// The rows of the structural terms, with the first stage's fitted values for the endogenous ones.
    pub(super) fn fitted_rows(&self) -> Reduced<'a> {
        let slots = Vec::from_iter(self.structural.iter().map(|&at| self.factor.places()[at]));
        Reduced::projected(&self.objective, &self.theta, &self.factor, &slots, &self.fitted)
    }

    /// The statistic of the overidentifying restrictions and their number, if there are any. It is Sargan's for model-based errors,
    /// given the mean squared residual, and otherwise Hansen's.
    pub(crate) fn overidentification(
        &self,
        kind: StandardErrors,
        panel: &Panel,
        mean_square: f64,
    ) -> Result<Option<(f64, usize)>> {
        let (products, count) = (&self.factor.schur, self.excluded.len() - self.endogenous.len());
        if count == 0 {
            return Ok(None);
        }
        // The combinations of the instruments that the fitted columns leave, made orthonormal.
        let size = products.nrows();
        let left = Matrix::identity(size, size) - &self.fitted * &self.bread * self.fitted.tr_mul(products);
        let left = left.select_columns(&self.excluded);
        let eigen = (left.transpose() * products * &left).symmetric_eigen();
        let mut order = Vec::from_iter(0..self.excluded.len());
        order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
        let unit = |&j: &usize| &left * eigen.eigenvectors.column(j) / eigen.eigenvalues[j].sqrt();
        let spare = Matrix::from_columns(&Vec::from_iter(order[..count].iter().map(unit)));

        let slots = Vec::from_iter(self.excluded[..count].iter().map(|&at| self.factor.places()[at]));
        let rows = Reduced::projected(&self.objective, &self.theta, &self.factor, &slots, &spare);
        let variance = Pivoted::new(&match kind {
            StandardErrors::Model | StandardErrors::None => Matrix::identity(count, count) * mean_square,
            _ if kind.is_clustered() => panel.meat(&rows.objective, &rows.theta, None, kind.grouping())?.matrix,
            _ => rows.meat()?,
        });
        let moments = spare.tr_mul(&self.moments);
        let mut solved = moments.as_slice().to_vec();
        variance.solve(&mut solved);
        Ok(variance.dependent.is_empty().then(|| (dot(moments.as_slice(), &solved), count)))
    }
}
