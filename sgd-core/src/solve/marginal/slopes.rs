//! The slope of `log|H + S|` in the coefficients, which comes from the change of the information `H`.

use nalgebra::DVector;

use super::working::{Trial, Working};
use crate::Result;
use crate::numerics::{LevelBlocks, Matrix, Pivoted, axpy};
use crate::objective::Objective;
use crate::pass::Selection;
use crate::pass::sums::{DeterminantSlopes, Differences, HighLeverage, Inverse, QuadraticForm, RowMap};

/// A row's curvature is differenced over this share of the move that would cost a typical row a log-likelihood of 1/2.
pub(crate) const ROW_STEP: f64 = 1e-4;

/// The information of coupled rows is differenced over this many standard errors.
const COUPLED_STEP: f64 = 0.05;

impl Working<'_> {
    /// The slopes at the working point, laid out like the coefficients.
    pub(super) fn exact_slopes(&self, objective: &Objective<'_>, held: &[usize]) -> Result<Vec<f64>> {
        let trial = self.trial(&self.roughness.weights).filter(|_| objective.smoothness() != Some(0.0));
        match trial.and_then(|trial| Some((self.inverse(&trial)?, trial))) {
            None => Ok(vec![0.0; objective.dimension()]),
            Some((inverse, trial)) if objective.is_coupled() => self.of_coupled_rows(objective, &inverse, &trial, held),
            Some((inverse, _)) => self.of_independent_rows(objective, &inverse),
        }
    }

    /// One pass gives all.
    fn of_independent_rows(&self, objective: &Objective<'_>, on_free: &Matrix) -> Result<Vec<f64>> {
        let (places, scaling) = (self.factor.places(), objective.scaling());
        let mut inverse = Matrix::zeros(places.len(), places.len());
        for (values, &column) in on_free.column_iter().zip(&self.free) {
            inverse.column_mut(column).copy_from_slice(&self.on_all_rows(values.as_slice()));
        }
        let inverse = match objective.predictors() {
            1 if !self.factor.has_levels() => {
                Inverse::Plain(QuadraticForm::new(&inverse, places, scaling, objective.task().shape().factors))
            }
            _ => Inverse::Any(Box::new(self.leverage(objective, inverse))),
        };
        let steps = (0..objective.predictors()).map(|lane| ROW_STEP / self.curvature(objective, lane).sqrt()).collect();
        let pass = DeterminantSlopes { inverse, differences: Differences { steps, curvature: objective.observed() } };
        Ok(objective.ask(pass, &self.point.theta, Selection::All)?.0.to_vec())
    }

    /// The restricted likelihood integrates over the levels too. Their own determinant counts if it falls into small blocks, and
    /// crossed levels are taken at their estimates.
    fn leverage(&self, objective: &Objective<'_>, inverse: Matrix) -> HighLeverage {
        let (factor, dimension) = (&self.factor, objective.dimension());
        if !factor.has_levels() {
            return HighLeverage::new(&objective.scaling().slots(), None, inverse);
        } else if !self.integrates_all() {
            let units = (0..inverse.nrows()).map(|j| Vec::from_iter((0..inverse.nrows()).map(|i| f64::from(i == j))));
            let map = RowMap::new(dimension, inverse.nrows(), factor.places().iter().copied().zip(units));
            return HighLeverage::new(&[], Some(map), inverse);
        }
        let leverage = HighLeverage::new(&[], Some(factor.row_map()), inverse);
        match LevelBlocks::of(factor.level_matrix()) {
            Some(blocks) => leverage.with_levels(factor.levels(), dimension, blocks.inverse()),
            None => leverage,
        }
    }

    /// A typical row's curvature in a lane, as its standardised columns show it.
    fn curvature(&self, objective: &Objective<'_>, lane: usize) -> f64 {
        let squares = self.factor.places().iter().zip(&self.factor.squares);
        let own =
            squares.filter(|(place, _)| **place / objective.scaling().width() == lane).map(|(_, square)| square.abs());
        Some(own.fold(0.0, f64::max) / objective.survey().weight).filter(|&own| own > 0.0).unwrap_or(1.0)
    }

    /// Differences give the slope along each direction in which a weight moves the coefficients, and no other is needed.
    fn of_coupled_rows(
        &self,
        objective: &Objective<'_>,
        inverse: &Matrix,
        trial: &Trial,
        held: &[usize],
    ) -> Result<Vec<f64>> {
        let (rows, moves) = (objective.with_roughness(None), &trial.posterior.inverse * &trial.pulls);
        let products = trial.pulls.tr_mul(&moves);
        let mut along = vec![0.0; moves.ncols()];
        for j in (0..along.len()).filter(|&j| !self.roughness.wiggles[j].is_fixed && products[(j, j)] > 0.0) {
            let direction = self.factor.direction(&self.on_all_rows(moves.column(j).as_slice()));
            let trace = |by: f64| {
                let mut theta = self.point.theta.clone();
                axpy(by, &direction, &mut theta);
                let (_, factor) = rows.whole_factor(&theta, rows.observed(), held)?;
                Ok::<_, crate::Error>(inverse.dot(&factor.schur.select_rows(&self.free).select_columns(&self.free)))
            };
            let step = COUPLED_STEP / products[(j, j)].sqrt();
            along[j] = (trace(step)? - trace(-step)?) / (2.0 * step);
        }
        Pivoted::new(&products).solve(&mut along);
        let mut slopes = vec![0.0; objective.dimension()];
        let own = &trial.pulls * DVector::from(along);
        self.free.iter().zip(&own).for_each(|(&row, &slope)| slopes[self.factor.places()[row]] = slope);
        Ok(slopes)
    }
}
