//! The rows and the coefficients that standard errors are computed in.
//!
//! Without large factors or instruments they are the objective's own. Otherwise each coefficient of a few stands for a
//! *direction* in all, and the rows are projected on those (Frisch, Waugh and Lovell).

use crate::Result;
use crate::numerics::{Aligned, Matrix};
use crate::objective::{Factorization, Grouping, Meat, Objective};
use crate::pass::sums::RowMap;
use crate::pass::{Projection, Scaling};

#[derive(Clone)]
pub(super) struct Reduced<'a> {
    pub(super) objective: Objective<'a>,
    /// The estimate, in that objective's coordinates.
    pub(super) theta: Vec<f64>,
    /// With several lanes the objective stays whole, and these stand for a projection.
    pub(super) mapped: Option<Mapped>,
}

#[derive(Clone)]
pub(super) struct Mapped {
    pub(super) rows: RowMap,
    /// The map from the few coefficients to their terms.
    to_terms: Matrix,
}

impl<'a> Reduced<'a> {
    pub(super) fn whole(objective: Objective<'a>, theta: &[f64]) -> Self {
        Self { objective, theta: theta.to_vec(), mapped: None }
    }

    /// For a model with one lane. Each of these slots stands for a column of `loadings`, which is a move of the factor's dense
    /// block, with the move of the levels that makes up for it.
    pub(super) fn projected(
        whole: &Objective<'a>,
        theta: &[f64],
        factor: &Factorization,
        slots: &[usize],
        loadings: &Matrix,
    ) -> Self {
        let columns: Vec<usize> = slots.iter().copied().filter(|&slot| slot < whole.scaling().columns()).collect();
        let has_intercept = columns.len() < slots.len();
        let scaling = Scaling { has_intercept, ..whole.scaling().select(&columns) };
        let (width, mut map) = (scaling.width(), Aligned::zeros(whole.scaling().width() * scaling.width()));
        for (place, loading) in scaling.slots().into_iter().zip(loadings.column_iter()) {
            let direction = factor.direction(loading.as_slice());
            map[place..].iter_mut().step_by(width).zip(direction).for_each(|(out, value)| *out = value);
        }
        let projection = Projection { whole: whole.scaling().clone(), columns, map, fixed: theta.to_vec() };
        let objective = whole.rows_alone(Scaling { projection: Some(Box::new(projection)), ..scaling });
        Self::whole(objective.smoothed(whole.smoothing()), &vec![0.0; width])
    }

    /// For a model with several lanes, and the coefficients of a factor's dense block, which have these terms.
    pub(super) fn mapped(whole: &Objective<'a>, theta: &[f64], factor: &Factorization, terms: &[usize]) -> Self {
        let (places, size) = (factor.places(), factor.places().len());
        let (mut unit, mut to_terms) = (vec![0.0; whole.dimension()], Vec::new());
        for &place in places {
            unit[place] = 1.0;
            let all = whole.scaling().restore(&unit);
            to_terms.extend(terms.iter().map(|&term| all[term]));
            unit[place] = 0.0;
        }
        let (rows, to_terms) = (factor.row_map(), Matrix::from_vec(terms.len(), size, to_terms));
        Self { mapped: Some(Mapped { rows, to_terms }), ..Self::whole(whole.clone(), theta) }
    }

    pub(super) fn map(&self) -> Option<&RowMap> {
        self.mapped.as_ref().map(|mapped| &mapped.rows)
    }

    /// The outer products of the rows' scores.
    pub(super) fn meat(&self) -> Result<Matrix> {
        self.objective.meat(&self.theta, self.map(), Grouping::Rows).map(|Meat { matrix, .. }| matrix)
    }

    /// A matrix with a row for each coefficient, as one with a row for each of their terms.
    pub(super) fn in_terms(&self, matrix: &Matrix) -> Matrix {
        match &self.mapped {
            Some(mapped) => &mapped.to_terms * matrix,
            None => self.objective.coordinates().in_terms(matrix),
        }
    }

    /// The covariance of those terms, from that of the coefficients.
    pub(super) fn covariance_of_terms(&self, covariance: &Matrix) -> Matrix {
        self.in_terms(&self.in_terms(covariance).transpose())
    }

    pub(super) fn variances(&self, covariance: &Matrix) -> Vec<f64> {
        self.covariance_of_terms(covariance).diagonal().as_slice().to_vec()
    }

    /// The map from a row's gradient to these combinations of the coefficients' own.
    pub(super) fn map_then(&self, matrix: &Matrix) -> RowMap {
        if let Some(rows) = self.map() {
            return rows.then(matrix);
        }
        let places = self.objective.coordinates().places(&self.objective.scaling().slots());
        let images = places.into_iter().zip(matrix.column_iter().map(|column| column.into_iter().copied()));
        RowMap::new(self.objective.dimension(), matrix.nrows(), images)
    }
}
