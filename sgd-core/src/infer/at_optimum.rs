//! Standard errors from full passes at the estimate: the inverse information, and sandwiches with it as their bread.

use super::lone_units::Units;
use super::validity::Withheld;
use super::{Evidence, Reference, Uncertainty};
use crate::error::Result;
use crate::model::{Curvature, Smoothing};
use crate::numerics::{Matrix, Pivoted, axpy, sandwich};
use crate::pass::Selection;
use crate::pass::sums::{CrossProducts, Weighting};
use crate::solve::certify::Flat;
use crate::solve::problem::{MAX_DIMENSION, Meat, Problem};
use crate::{Dispersion, Error, StandardErrors};

pub(super) fn singular() -> Error {
    Error::unsupported(
        "the information matrix is singular at the estimate: some columns are dependent, or have no rows that inform them",
    )
}

/// An estimate, with the inverse of its information.
pub(super) struct Optimum<'a> {
    evidence: &'a Evidence<'a>,
    pub(super) slots: Vec<usize>,
    /// It is 0 for coefficients that are held because the data does not pin them down. That leaves the variance of every
    /// term that it does pin down as it is.
    pub(super) bread: Matrix,
}

impl<'a> Optimum<'a> {
    /// Terms that the information says nothing of, or nothing true, are added to `withheld`.
    pub(super) fn new(problem: &mut Problem<'_>, evidence: &'a Evidence<'a>, withheld: &mut Withheld) -> Result<Self> {
        let (outcome, slots) = (evidence.outcome, problem.scaling.slots());
        problem.smoothing = problem.surface.statistical_smoothing(problem, &outcome.theta, Selection::All)?;
        let mut optimum = Self { evidence, slots, bread: Matrix::default() };
        withheld.tied(problem, &outcome.theta)?;
        let Some(barrier) = outcome.barrier else {
            optimum.bread = optimum.invert(problem, Curvature::Expected, withheld)?;
            optimum.require_limit(problem, withheld)?;
            return Ok(optimum);
        };
        // The expected information is infinite on the edge.
        let free = optimum.invert(problem, problem.profile.observed, withheld)?;
        problem.smoothing = barrier;
        optimum.bread = optimum.invert(problem, problem.profile.observed, withheld)?;
        problem.smoothing = Smoothing::Exact;
        withheld.held_by_the_edge(problem, &free, &optimum.bread);
        Ok(optimum)
    }

    /// One whose inverse information is known.
    pub(super) fn with_bread(evidence: &'a Evidence<'a>, slots: Vec<usize>, bread: Matrix) -> Self {
        Self { evidence, slots, bread }
    }

    /// As [`new`](Self::new), or `None` if there is no such inverse.
    pub(super) fn if_regular(
        problem: &mut Problem<'_>,
        evidence: &'a Evidence<'a>,
        withheld: &mut Withheld,
    ) -> Result<Option<Self>> {
        if problem.scaling.slots().len() * problem.predictors() > MAX_DIMENSION {
            return Ok(None);
        }
        match Self::new(problem, evidence, withheld) {
            Err(Error::Unsupported(_)) => Ok(None),
            other => other.map(Some),
        }
    }

    pub(super) fn theta(&self) -> &[f64] {
        &self.evidence.outcome.theta
    }

    /// Rows that run off leave the others' information as it is. But a scale that runs off to 0 takes it along.
    fn require_limit(&self, problem: &mut Problem<'_>, withheld: &mut Withheld) -> Result<()> {
        let flat = &self.evidence.outcome.flat;
        if flat.is_empty() || !problem.properties.is_joint {
            return Ok(());
        }
        let mut further = flat.unit_step(problem)?;
        axpy(1.0, self.theta(), &mut further);
        let further = self.factor(problem, &further, Curvature::Expected)?.map(|(_, inverse)| inverse);
        withheld.unsettled(problem, &self.bread, further.as_ref());
        Ok(())
    }

    fn invert(&self, problem: &mut Problem<'_>, curvature: Curvature, withheld: &mut Withheld) -> Result<Matrix> {
        let (factor, inverse) = self.factor(problem, self.theta(), curvature)?.ok_or_else(singular)?;
        withheld.uninformed(problem, &Flat::new(&factor, &problem.places(&self.slots), problem.dimension()));
        Ok(inverse)
    }

    /// The factor and the inverse of the information at `theta`, if that is finite.
    fn factor(
        &self,
        problem: &mut Problem<'_>,
        theta: &[f64],
        curvature: Curvature,
    ) -> Result<Option<(Pivoted, Matrix)>> {
        let places = problem.places(&self.slots);
        let mut information = problem.information(theta, &self.slots, curvature)?;
        let is_held =
            |place| self.evidence.outcome.flat.pinned.contains(&place) || problem.is_on_bound(self.theta(), place);
        let held: Vec<usize> = (0..places.len()).filter(|&j| is_held(places[j])).collect();
        for &j in &held {
            information.row_mut(j).fill(0.0);
            information.column_mut(j).fill(0.0);
            information[(j, j)] = 1.0;
        }
        if !information.iter().all(|entry| entry.is_finite()) {
            return Ok(None);
        }
        let factor = Pivoted::new(&information);
        let mut inverse = factor.inverse();
        held.into_iter().for_each(|j| inverse[(j, j)] = 0.0);
        Ok(Some((factor, inverse)))
    }

    pub(super) fn uncertainty(
        &self,
        kind: StandardErrors,
        problem: &mut Problem<'_>,
        withheld: &mut Withheld,
    ) -> Result<Uncertainty> {
        let (covariance, reference, clusters) = match kind {
            StandardErrors::Model => {
                let (covariance, reference) = self.model_based(problem, withheld)?;
                withheld.warnings.extend(super::agreement::warning(problem, self)?);
                (covariance, reference, None)
            }
            _ => {
                Units::anticipate(problem, self.theta(), &self.bread, kind.is_clustered());
                let Meat { matrix, clusters } = self.meat(kind, problem)?;
                withheld.on_few_cases(problem, self, clusters)?;
                let t = clusters.filter(|_| kind == StandardErrors::ClusterT).map(|clusters| (clusters - 1) as f64);
                (sandwich(&self.bread, &matrix), t.map_or(Reference::Normal, Reference::Student), clusters)
            }
        };
        Ok(Uncertainty { clusters, ..Uncertainty::restore(kind, reference, problem, &covariance) })
    }

    fn freedom(&self, problem: &Problem<'_>) -> f64 {
        (self.evidence.rows - self.evidence.separated.freedom() - problem.coefficients_per_response()) as f64
    }

    /// The dispersion of a model with one predictor.
    pub(super) fn dispersion(&self, problem: &Problem<'_>) -> Result<f64> {
        match problem.properties.dispersion {
            Dispersion::Pearson => Ok(self.evidence.summary.ok_or_else(singular)?.pearson[0] / self.freedom(problem)),
            _ => Ok(1.0),
        }
    }

    fn model_based(&self, problem: &mut Problem<'_>, withheld: &mut Withheld) -> Result<(Matrix, Reference)> {
        let bread = &self.bread;
        if !problem.surface.has_row_curvature() {
            // Powell's (1991) sandwich, with the variance that the score has if the model is right.
            let meat = problem.cross_products(self.theta(), &self.slots, Weighting::CornerVariance, Selection::All)?;
            // Its bread is a density of residuals, which a row that is fitted exactly overstates.
            withheld.on_few_cases(problem, self, None)?;
            return Ok((sandwich(bread, &meat), Reference::Normal));
        }
        if problem.properties.dispersion == Dispersion::Fixed {
            return Ok((bread.clone(), Reference::Normal));
        }
        let (k, pearson) = (problem.predictors(), &self.evidence.summary.ok_or_else(singular)?.pearson);
        let freedom = self.freedom(problem);
        let entry = |i: usize, j: usize| bread[(i / k * k, j / k * k)] * pearson[i % k * k + j % k] / freedom;
        Ok((Matrix::from_fn(bread.nrows(), bread.ncols(), entry), Reference::Student(freedom)))
    }

    fn meat(&self, kind: StandardErrors, problem: &mut Problem<'_>) -> Result<Meat> {
        if kind == StandardErrors::Hc3 {
            let pass = CrossProducts::leave_one_out(&problem.scaling, &self.slots, self.bread.clone());
            return Ok(Meat { matrix: problem.ask(pass, self.theta(), Selection::All)?.matrix(1.0), clusters: None });
        }
        let mut meat = problem.meat(self.theta(), &self.slots, kind.is_clustered())?;
        if kind == StandardErrors::Hc1 {
            meat.matrix *= (self.evidence.rows - self.evidence.separated.cases) as f64 / self.freedom(problem);
        }
        if meat.clusters == Some(1) { Err(Error::unsupported("there is only one cluster")) } else { Ok(meat) }
    }
}
