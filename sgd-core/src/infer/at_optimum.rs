//! Standard errors from full passes at the estimate: the inverse information, and sandwiches with it as their bread.

use std::sync::Arc;

use super::eliminated::Eliminated;
use super::failure::{Failure, Inferred, singular, unavailable};
use super::lone_units::{Units, aliased_without_a_cluster};
use super::validity::Withheld;
use super::{Evidence, Reference, StandardErrors, Uncertainty, agreement};
use crate::Error;
use crate::model::{Curvature, Dispersion};
use crate::numerics::{Matrix, axpy, sandwich};
use crate::objective::{Factorization, Meat, Objective, Reuse, Scope};
use crate::pass::Selection;
use crate::pass::sums::{CrossProducts, Weighting};

/// An estimate, with the inverse of its information.
pub(super) struct Optimum<'a> {
    evidence: &'a Evidence<'a>,
    /// The objective with its statistical curvature and any levels projected out, and the estimate in its coordinates.
    objective: Objective<'a>,
    theta: Vec<f64>,
    /// It is 0 for coefficients that are held because the data does not pin them down. That leaves the variance of every
    /// term that the data does pin down as it is.
    bread: Matrix,
    eliminated: Option<Eliminated<'a>>,
}

/// What factors the information of an objective near an estimate.
struct Inverter<'a> {
    scope: Scope<'a>,
    /// The rising places of the coefficients that run off, or are on a bound.
    held: Vec<usize>,
}

impl Inverter<'_> {
    /// `None` if the information is not finite, or could not be factored accurately.
    fn factor(
        &self,
        objective: &Objective<'_>,
        theta: &[f64],
        curvature: Curvature,
    ) -> Inferred<Option<Arc<Factorization>>> {
        let reuse = if objective.is_small() { Reuse::AtTheSamePoint } else { Reuse::Nearby };
        let information = objective.information(theta, self.scope, curvature, reuse)?;
        let factor = information.factor(&[], &self.held);
        Ok((factor.is_finite() && factor.is_accurate).then_some(factor))
    }
}

impl<'a> Optimum<'a> {
    /// Terms that the information says nothing of, or nothing true, are added to `withheld`.
    pub(super) fn new(
        whole: &'a Objective<'a>,
        evidence: &'a Evidence<'a>,
        scope: Scope<'_>,
        withheld: &mut Withheld<'_>,
    ) -> Inferred<Self> {
        let (outcome, theta) = (evidence.outcome, &evidence.outcome.theta);
        let objective = whole.with_statistical_curvature(theta, Selection::All)?;
        withheld.tied(&objective, theta)?;
        let mut held = outcome.flat.pinned.clone();
        held.extend((0..theta.len()).filter(|&place| whole.coordinates().is_on_bound(theta, place)));
        held.sort_unstable();
        let inverter = Inverter { scope, held };
        let mut factor_of = |objective: &Objective<'_>, curvature: Curvature| {
            let factor = inverter.factor(objective, theta, curvature)?.ok_or_else(singular)?;
            withheld.uninformed(&factor.flat());
            Ok::<_, Failure>(factor)
        };
        if let Some(barrier) = outcome.barrier {
            // The expected information is infinite on the edge.
            let free = factor_of(&objective, objective.observed())?.inverse();
            let bread = factor_of(&objective.smoothed(barrier), objective.observed())?.inverse();
            withheld.held_by_the_edge(&free, &bread);
            return Ok(Self { evidence, objective, theta: theta.clone(), bread, eliminated: None });
        }
        let factor = factor_of(&objective, Curvature::Expected)?;
        let bread = factor.inverse();
        // Rows that run off leave the others' information as it is. But a scale that runs off to 0 takes it along.
        if !outcome.flat.is_empty() && objective.properties().is_joint {
            let mut further = outcome.flat.unit_step(&objective)?;
            axpy(1.0, theta, &mut further);
            let further = inverter.factor(&objective, &further, Curvature::Expected)?.map(|factor| factor.inverse());
            withheld.unsettled(&bread, further.as_ref());
        }
        let eliminated = factor.has_levels().then_some(Eliminated { whole, factor });
        let (objective, theta) = eliminated.as_ref().map_or((objective, theta.clone()), |levels| levels.project(theta));
        Ok(Self { evidence, objective, theta, bread, eliminated })
    }

    pub(super) fn uncertainty(&self, kind: StandardErrors, withheld: &mut Withheld<'_>) -> Inferred<Uncertainty> {
        if let Some(eliminated) = &self.eliminated {
            withheld.known(eliminated.terms_without_errors(kind));
        }
        let (covariance, reference, clusters) = match kind {
            StandardErrors::Model => {
                self.model_based(withheld).map(|(covariance, reference)| (covariance, reference, None))?
            }
            _ => self.sandwich(kind, withheld)?,
        };
        let own = Uncertainty::restore(kind, reference, self.objective.coordinates(), &covariance);
        let own = Uncertainty { clusters, ..own }.finite()?;
        match &self.eliminated {
            Some(eliminated) => Ok(eliminated.spread(own, self.dispersion()?)?),
            None => Ok(own),
        }
    }

    /// Withholds the terms that rest on few rows, or on few of so many clusters.
    pub(super) fn withhold_on_few_cases(&self, clusters: Option<usize>, withheld: &mut Withheld<'_>) -> Inferred<()> {
        let found = Units::examine(&self.objective, &self.theta, &self.bread, clusters)?;
        let [on_rows, on_clusters] = found.map(|own| match &self.eliminated {
            Some(eliminated) => eliminated.among_all_terms(own),
            None => own,
        });
        withheld.on_few_rows(on_rows);
        withheld.on_few_clusters(on_clusters);
        if clusters.is_some() {
            withheld.on_few_clusters(match &self.eliminated {
                Some(Eliminated { whole, factor }) => aliased_without_a_cluster(whole, factor.places())?,
                None => aliased_without_a_cluster(&self.objective, &self.objective.scaling().slots())?,
            });
        }
        Ok(())
    }

    /// The dispersion of a model with one predictor.
    fn dispersion(&self) -> Inferred<f64> {
        match self.objective.properties().dispersion {
            Dispersion::Pearson => Ok(self.evidence.summary.ok_or_else(singular)?.pearson[0] / self.evidence.freedom()),
            _ => Ok(1.0),
        }
    }

    fn model_based(&self, withheld: &mut Withheld<'_>) -> Inferred<(Matrix, Reference)> {
        let Self { objective, theta, bread, .. } = self;
        if !objective.has_row_curvature() {
            // Powell's (1991) sandwich, with the variance that the score has if the model is right.
            let slots = objective.scaling().slots();
            // Only the first predictor's variance is known in that way.
            let weighting = if objective.predictors() == 1 { Weighting::CornerVariance } else { Weighting::Scores };
            let meat = objective.cross_products(theta, &slots, weighting, Selection::All)?;
            // Its bread is a density of residuals, which a row that is fitted exactly overstates.
            self.withhold_on_few_cases(None, withheld)?;
            return Ok((sandwich(bread, &meat), Reference::Normal));
        }
        withheld.warnings.extend(agreement::warning(objective, theta, bread)?);
        if objective.properties().dispersion == Dispersion::Fixed {
            return Ok((bread.clone(), Reference::Normal));
        }
        let pearson = &self.evidence.summary.ok_or_else(singular)?.pearson;
        let (k, freedom) = (objective.predictors(), self.evidence.freedom());
        let entry = |i: usize, j: usize| bread[(i / k * k, j / k * k)] * pearson[i % k * k + j % k] / freedom;
        Ok((Matrix::from_fn(bread.nrows(), bread.ncols(), entry), Reference::Student(freedom)))
    }

    /// The covariance, its reference distribution, and the number of clusters.
    fn sandwich(
        &self,
        kind: StandardErrors,
        withheld: &mut Withheld<'_>,
    ) -> Inferred<(Matrix, Reference, Option<usize>)> {
        Units::anticipate(&self.objective, &self.theta, &self.bread, kind.is_clustered())?;
        let Meat { matrix, clusters } = self.meat(kind)?;
        self.withhold_on_few_cases(clusters, withheld)?;
        let reference = match clusters {
            Some(clusters) if kind == StandardErrors::ClusterT => Reference::Student((clusters - 1) as f64),
            _ => Reference::Normal,
        };
        Ok((sandwich(&self.bread, &matrix), reference, clusters))
    }

    fn meat(&self, kind: StandardErrors) -> Inferred<Meat> {
        let Self { objective, theta, evidence, .. } = self;
        let slots = objective.scaling().slots();
        if kind == StandardErrors::Hc3 {
            let pass = CrossProducts::leave_one_out(objective.scaling(), &slots, self.bread.clone());
            return Ok(Meat { matrix: objective.ask(pass, theta, Selection::All)?.matrix(1.0), clusters: None });
        }
        let mut meat = match objective.meat(theta, &slots, kind.is_clustered()) {
            // This is how an author's coupling says that it does not give its rows' influence.
            Err(Error::Unsupported(reason)) if objective.is_coupled() => return Err(unavailable(reason)),
            meat => meat?,
        };
        if kind == StandardErrors::Hc1 {
            meat.matrix *= (evidence.cases - evidence.separated.cases) as f64 / evidence.freedom();
        }
        if meat.clusters == Some(1) { Err(unavailable("there is only one cluster")) } else { Ok(meat) }
    }
}
