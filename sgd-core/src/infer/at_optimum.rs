//! Standard errors from full passes at the estimate: the inverse information, and sandwiches with it as their bread.

use std::sync::Arc;

use super::eliminated::{Eliminated, Need};
use super::factored::Levels;
use super::failure::{Failure, Inferred, singular, unavailable};
use super::lone_units::{Units, aliased_without_a_cluster};
use super::panel::Clustered;
use super::reduced::Reduced;
use super::validity::Withheld;
use super::{Evidence, Reference, StandardErrors, TwoStage, Uncertainty, agreement};
use crate::Error;
use crate::model::{Curvature, Dispersion};
use crate::numerics::{Matrix, Pivoted, axpy, dot, sandwich};
use crate::objective::{Factorization, Objective, Reuse, Scope};
use crate::pass::Selection;
use crate::pass::sums::{CrossProducts, Weighting};

/// An estimate, with the inverse of its information.
pub(super) struct Optimum<'a> {
    evidence: &'a Evidence<'a>,
    whole: &'a Objective<'a>,
    /// The objective with its statistical curvature, and the same with any levels projected out.
    statistical: Objective<'a>,
    rows: Reduced<'a>,
    /// It is 0 for coefficients that are held because the data does not pin them down. That leaves the variance of every
    /// term that the data does pin down as it is.
    bread: Matrix,
    /// What smooth terms add to a sandwich's meat, so that its intervals allow for their bias as model-based ones do.
    prior: Option<Matrix>,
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
        let mut factor = information.factor(&[], &self.held);
        if objective.is_coupled() && factor.has_levels() {
            factor = Arc::new(objective.coupled_factor(theta, &factor)?);
        }
        Ok((factor.is_finite() && factor.is_accurate).then_some(factor))
    }
}

impl<'a> Optimum<'a> {
    /// Terms that the information says nothing of, or nothing true, are added to `withheld`.
    pub(super) fn new(
        whole: &'a Objective<'a>,
        evidence: &'a Evidence<'a>,
        kind: StandardErrors,
        scope: Scope<'_>,
        withheld: &mut Withheld<'_>,
    ) -> Inferred<Self> {
        let (outcome, theta) = (evidence.outcome, &evidence.outcome.theta);
        let objective = whole.with_statistical_curvature(theta, Selection::All)?;
        withheld.tied(&objective, theta)?;
        let inverter = Inverter { scope, held: outcome.held(whole) };
        let mut factor_of = |objective: &Objective<'_>, curvature: Curvature| {
            let factor = inverter.factor(objective, theta, curvature)?.ok_or_else(singular)?;
            withheld.uninformed(&factor.flat());
            Ok::<_, Failure>(factor)
        };
        // The expected information is infinite on the edge.
        let (factor, free) = match outcome.barrier {
            Some(barrier) => {
                let free = factor_of(&objective, objective.observed())?;
                (factor_of(&objective.smoothed(barrier), objective.observed())?, Some(free))
            }
            None => (factor_of(&objective, Curvature::Expected)?, None),
        };
        let need = match kind {
            _ if kind.has_level_errors(whole) && !evidence.panel.skips_level_errors => Need::Errors,
            // A term that rests on one row rests on one cluster, which is looked for anyway. A row on the edge is different.
            _ if kind.is_clustered() && outcome.barrier.is_none() => Need::Nothing,
            _ => Need::Leverage,
        };
        let eliminated = factor.has_levels().then(|| Eliminated::new(whole, Arc::clone(&factor), need));
        let rows = match (&eliminated, factor.places()) {
            (None, _) => Reduced::whole(objective.clone(), theta),
            (Some(own), _) if whole.predictors() > 1 => Reduced::mapped(&objective, theta, &factor, &own.terms),
            (_, slots) => {
                Reduced::projected(&objective, theta, &factor, slots, &Matrix::identity(slots.len(), slots.len()))
            }
        };
        let variances = |factor: &Factorization| match &eliminated {
            Some(eliminated) => eliminated.variances(&rows, factor),
            None => rows.variances(&factor.inverse()),
        };
        if let Some(free) = free {
            withheld.held_by_the_edge(variances(&free), variances(&factor));
        } else if !outcome.flat.is_empty() && objective.properties().is_joint {
            // Rows that run off leave the others' information as it is. But a scale that runs off to 0 takes it along.
            let mut further = outcome.flat.unit_step(&objective)?;
            axpy(1.0, theta, &mut further);
            let further = inverter.factor(&objective, &further, Curvature::Expected)?;
            withheld.unsettled(variances(&factor), further.map(|factor| variances(&factor)));
        }
        let prior = whole.roughness().map(|roughness| roughness.matrix(factor.places()) * roughness.dispersion);
        Ok(Self { evidence, whole, statistical: objective, rows, bread: factor.inverse(), prior, eliminated })
    }

    pub(super) fn has_level_errors(&self) -> bool {
        self.eliminated.as_ref().is_some_and(|own| own.level_errors().is_some())
    }

    /// For two-stage least squares. The rows are the first stage's fitted values, with the structural residuals.
    pub(super) fn of_two_stages(
        whole: &'a Objective<'a>,
        evidence: &'a Evidence<'a>,
        stages: &'a TwoStage<'a>,
    ) -> Self {
        let eliminated = Some(Eliminated::new(whole, Arc::clone(&stages.factor), Need::Nothing));
        let (rows, bread) = (stages.fitted_rows(), stages.bread.clone());
        Self { evidence, whole, statistical: whole.clone(), rows, bread, prior: None, eliminated }
    }

    fn among_all_terms<T: Clone + Default>(&self, own: Vec<T>) -> Vec<T> {
        match &self.eliminated {
            Some(eliminated) => eliminated.among_all_terms(own),
            None => own,
        }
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
        let own = Uncertainty::from_matrix(kind, reference, &self.rows.covariance_of_terms(&covariance));
        let own = Uncertainty { clusters, ..own }.finite()?;
        match &self.eliminated {
            Some(eliminated) => Ok(eliminated.spread(own, self.levels(eliminated, kind)?)),
            None => Ok(own),
        }
    }

    /// The errors of eliminated levels, if they get any.
    fn levels(&self, eliminated: &Eliminated<'_>, kind: StandardErrors) -> Inferred<Levels> {
        let Some(errors) = eliminated.level_errors() else { return Ok(Levels::default()) };
        let sandwich = |weighting: Weighting| {
            let meat = self.statistical.products_with_levels(&self.evidence.outcome.theta, weighting);
            meat.map(|meat| errors.sandwich(&self.bread, &meat))
        };
        let (own, factor) = match kind {
            StandardErrors::Model if self.whole.has_row_curvature() => (errors.model_based(), self.dispersion()?),
            StandardErrors::Model if self.whole.predictors() == 1 => (sandwich(Weighting::CornerVariance)?, 1.0),
            StandardErrors::Hc1 => (sandwich(Weighting::Scores)?, self.hc1_factor()),
            _ => (sandwich(Weighting::Scores)?, 1.0),
        };
        Ok(eliminated.levels(errors, own, factor, &self.rows)?)
    }

    fn hc1_factor(&self) -> f64 {
        (self.evidence.cases - self.evidence.separated.cases) as f64 / self.evidence.freedom()
    }

    /// For least squares, the sum of squares that the other columns explain beyond the fixed effects. `None` if there are none,
    /// or if some other factor is eliminated.
    pub(super) fn explained_within(&self) -> Option<f64> {
        let (whole, effects) = (self.whole, &self.evidence.panel.fixed_effects);
        let is_effect = |slot: usize| effects.iter().any(|(_, columns)| columns.contains(&slot));
        let are_all_effects = whole.large_factors().iter().all(|factor| is_effect(factor.columns.start));
        let is_plain = whole.is_least_squares() && self.evidence.two_stage.is_none() && self.prior.is_none();
        (is_plain && !effects.is_empty() && (are_all_effects || self.eliminated.is_none())).then_some(())?;
        let (reported, estimates) =
            (whole.coordinates().reported(), whole.coordinates().terms(&self.evidence.outcome.theta));
        let terms = self.eliminated.as_ref().map_or_else(|| (0..reported.len()).collect(), |own| own.terms.clone());
        let is_slope =
            |&at: &usize| reported[terms[at]].0 < whole.scaling().columns() && !is_effect(reported[terms[at]].0);
        let slopes = Vec::from_iter((0..terms.len()).filter(is_slope));
        let covariance = self.rows.covariance_of_terms(&self.bread).select_rows(&slopes).select_columns(&slopes);
        let values = Vec::from_iter(slopes.iter().map(|&at| estimates[terms[at]]));
        let mut solved = values.clone();
        Pivoted::new(&covariance).solve(&mut solved);
        Some(dot(&values, &solved))
    }

    /// Withholds the terms that rest on few rows.
    pub(super) fn withhold_on_few_rows(&self, withheld: &mut Withheld<'_>) -> Inferred<()> {
        if !self.withhold_beside_levels(withheld)? {
            let [on_rows, _] = Units::examine(&self.rows, &self.bread, None)?;
            withheld.on_few_rows(self.among_all_terms(on_rows));
        }
        Ok(())
    }

    /// The same by the whole leverage of rows whose levels are eliminated. Returns whether that is known.
    fn withhold_beside_levels(&self, withheld: &mut Withheld<'_>) -> Inferred<bool> {
        let Some(eliminated) = &self.eliminated else { return Ok(false) };
        let found = eliminated.on_few_rows(&self.statistical, &self.evidence.outcome.theta, &self.bread)?;
        Ok(found.map(|on_rows| withheld.on_few_rows(on_rows)).is_some())
    }

    /// Withholds the terms that rest on few rows, or on few clusters of some way. The ways have so many each.
    fn withhold_on_few_clusters(&self, counts: &[usize], withheld: &mut Withheld<'_>) -> Inferred<()> {
        let (panel, whole) = (self.evidence.panel, self.whole);
        let slots = if self.eliminated.is_some() { whole.slots_beside_levels() } else { whole.scaling().slots() };
        for ((objective, whole), &count) in
            panel.each_way(&self.rows.objective).into_iter().zip(panel.each_way(whole)).zip(counts)
        {
            let rows = Reduced { objective, ..self.rows.clone() };
            let [on_rows, on_clusters] = Units::examine(&rows, &self.bread, Some(count))?;
            withheld.on_few_rows(self.among_all_terms(on_rows));
            withheld.on_few_clusters(self.among_all_terms(on_clusters));
            withheld.on_few_clusters(aliased_without_a_cluster(&whole, &slots)?);
        }
        Ok(())
    }

    /// The dispersion of a model with one predictor.
    fn dispersion(&self) -> Inferred<f64> {
        match self.whole.properties().dispersion {
            Dispersion::Pearson => Ok(self.evidence.summary.ok_or_else(singular)?.pearson[0] / self.evidence.freedom()),
            _ => Ok(1.0),
        }
    }

    fn model_based(&self, withheld: &mut Withheld<'_>) -> Inferred<(Matrix, Reference)> {
        let (Reduced { objective, theta, .. }, bread) = (&self.rows, &self.bread);
        if !objective.has_row_curvature() {
            // Powell's (1991) sandwich, with the variance that the score has if the model is right. Only that of a single lane is
            // known in that way.
            let meat = match objective.predictors() {
                1 => objective.cross_products(
                    theta,
                    &objective.scaling().slots(),
                    Weighting::CornerVariance,
                    Selection::All,
                )?,
                _ => self.rows.meat()?,
            };
            // Its bread is a density of residuals, which a row that is fitted exactly overstates.
            self.withhold_on_few_rows(withheld)?;
            return Ok((sandwich(bread, &meat), Reference::Normal));
        }
        withheld.warnings.extend(agreement::warning(&self.rows, bread)?);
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
        Units::anticipate(&self.rows, &self.bread, kind.is_clustered())?;
        let Clustered { matrix, counts } = match self.meat(kind) {
            // This is how an author's coupling says that it does not give its rows' influence.
            Err(Error::Unsupported(reason)) if self.whole.is_coupled() => return Err(unavailable(reason)),
            meat => meat?,
        };
        let fewest = counts.iter().copied().min();
        match fewest {
            Some(1) => return Err(unavailable("there is only one cluster")),
            Some(_) => {
                self.withhold_beside_levels(withheld)?;
                self.withhold_on_few_clusters(&counts, withheld)?;
            }
            None => self.withhold_on_few_rows(withheld)?,
        }
        let reference = match fewest {
            Some(clusters) if kind == StandardErrors::ClusterT => Reference::Student((clusters - 1) as f64),
            _ => Reference::Normal,
        };
        let matrix = self.prior.iter().fold(matrix, |meat, prior| meat + prior);
        Ok((sandwich(&self.bread, &matrix), reference, fewest))
    }

    fn meat(&self, kind: StandardErrors) -> crate::Result<Clustered> {
        let (Reduced { objective, theta, .. }, evidence) = (&self.rows, self.evidence);
        let matrix = match kind {
            StandardErrors::Hc3 => {
                let pass =
                    CrossProducts::leave_one_out(objective.scaling(), &objective.scaling().slots(), self.bread.clone());
                objective.ask(pass, theta, Selection::All)?.matrix(1.0)
            }
            StandardErrors::Hc1 => self.rows.meat()? * self.hc1_factor(),
            _ if kind.is_clustered() => {
                let meat = evidence.panel.meat(objective, theta, self.rows.map(), kind.grouping())?;
                let coefficients = evidence.coefficients().ceil() as usize;
                let factor = evidence.panel.small_sample_factor(self.whole, evidence.counted_cases(), coefficients)?;
                return Ok(Clustered { matrix: meat.matrix * factor, ..meat });
            }
            _ => self.rows.meat()?,
        };
        Ok(Clustered { matrix, counts: Vec::new() })
    }
}
