//! Standard errors beside large factors, from the columns with the levels projected out (Frisch, Waugh and Lovell).

use super::at_optimum::{Optimum, singular};
use super::factored::{Factored, Levels};
use super::lone_units::aliased_without_a_cluster;
use super::validity::Withheld;
use super::{Evidence, Inference, Uncertainty};
use crate::StandardErrors;
use crate::error::Result;
use crate::model::Curvature;
use crate::numerics::random::{hash, uniform};
use crate::numerics::{Aligned, Matrix, dot, product};
use crate::objective::{Elimination, Objective};
use crate::pass::{Projection, Scaling};
use crate::solve::ascent::Stop;
use crate::solve::certify::{Flat, Outcome};

/// The levels get errors while their covariances with the other terms are at most so many numbers, which a model file holds.
const MAX_LOADINGS: usize = 8_000_000;

pub(super) fn infer(evidence: &Evidence<'_>, kind: StandardErrors, whole: &mut Objective<'_>) -> Result<Inference> {
    let theta = &evidence.outcome.theta;
    let elimination = whole.eliminate(theta, Curvature::Expected, &[], !whole.is_small())?;
    let slots = &elimination.partition.columns;
    if !elimination.is_accurate {
        return Err(singular());
    }
    let (scaling, own_theta) = project(&whole.scaling, &elimination, theta);
    let mut objective = whole.with_other_scaling(scaling);
    let outcome = Outcome::from(Stop {
        theta: own_theta,
        ending: evidence.outcome.ending.clone(),
        optimality: evidence.outcome.optimality,
    });
    let own = Evidence { outcome: &outcome, ..*evidence };

    let (runs_off, terms): (_, Vec<_>) =
        (evidence.outcome.flat.involves(whole), slots.iter().map(|&slot| term(&whole.scaling, slot)).collect());
    let mut withheld = Withheld::new(&objective, &outcome);
    // The intercept is the reference level's own effect, and like the others' it rests on that level's rows alone.
    let is_level = |slot: usize| kind != StandardErrors::Model && slot == whole.scaling.columns();
    let is_mixed = mixed_with_levels(whole, &elimination);
    withheld.known(slots.iter().zip(&terms).map(|(&slot, &term)| runs_off[term] || is_mixed[term] || is_level(slot)));
    withheld.uninformed(&objective, &Flat::new(&elimination.factor, &objective.scaling.slots(), objective.dimension()));
    let optimum = Optimum::with_bread(&own, objective.scaling.slots(), elimination.factor.inverse());
    let (uncertainty, dispersion) =
        (optimum.uncertainty(kind, &mut objective, &mut withheld)?, optimum.dispersion(&objective)?);
    if !uncertainty.is_finite() {
        return Err(singular());
    }
    if kind.is_clustered() {
        let is_lone = aliased_without_a_cluster(whole, slots)?;
        withheld.on_few_clusters(terms.iter().map(|&term| is_lone[term]));
    }
    let Inference { uncertainty, warnings } = withheld.apply(uncertainty, &objective)?;

    let has_levels = kind == StandardErrors::Model
        && elimination.levels.is_diagonal()
        && whole.scaling.level_basis.as_ref().is_none_or(|basis| !basis.mixes_levels())
        && elimination.factor.dependent.is_empty()
        && elimination.partition.levels.len() * slots.len() <= MAX_LOADINGS;
    let levels = if has_levels { levels(&elimination, &whole.scaling, dispersion)? } else { Levels::default() };
    Ok(Inference { uncertainty: spread(uncertainty, terms, levels, &runs_off), warnings })
}

/// For each term, whether a level basis makes it depend on the coefficients that are eliminated.
fn mixed_with_levels(whole: &Objective<'_>, elimination: &Elimination) -> Vec<bool> {
    let mut theta = vec![0.0; whole.dimension()];
    elimination.partition.levels.iter().for_each(|&slot| theta[slot] = 1.0 + uniform(hash(0, slot as u64)));
    whole.scaling.restore(&theta).into_iter().map(|term| term != 0.0).collect()
}

/// The index of a slot among the terms.
fn term(scaling: &Scaling, slot: usize) -> usize {
    if slot == scaling.columns() { 0 } else { slot + usize::from(scaling.has_intercept()) }
}

/// The coordinates of the projected columns, and the coefficients in them.
fn project(whole: &Scaling, elimination: &Elimination, theta: &[f64]) -> (Scaling, Vec<f64>) {
    let slots = &elimination.partition.columns;
    let columns: Vec<usize> = slots.iter().copied().filter(|&slot| slot < whole.columns()).collect();
    let scaling = whole.select(&columns);
    let (places, width) = (scaling.slots(), scaling.width());
    let (mut map, mut fixed, mut own) =
        (Aligned::zeros(whole.width() * width), vec![0.0; whole.width()], vec![0.0; width]);
    for (&slot, &place) in slots.iter().zip(&places) {
        (map[slot * width + place], own[place]) = (1.0, theta[slot]);
    }
    let values: Vec<f64> = slots.iter().map(|&slot| theta[slot]).collect();
    for (&slot, regression) in elimination.partition.levels.iter().zip(elimination.regressions()) {
        places.iter().zip(regression).for_each(|(&place, value)| map[slot * width + place] = -value);
        fixed[slot] = theta[slot] + dot(regression, &values);
    }
    (Scaling { projection: Some(Box::new(Projection { whole: whole.clone(), columns, map, fixed })), ..scaling }, own)
}

/// A level's estimate is its own mean, less its regressions times the other terms; the two parts are independent.
fn levels(elimination: &Elimination, whole: &Scaling, dispersion: f64) -> Result<Levels> {
    let (slots, mut levels) = (&elimination.partition.columns, Levels::default());
    let mut from_terms = Matrix::zeros(slots.len(), slots.len());
    for (i, &slot) in slots.iter().enumerate() {
        let mut terms = vec![0.0; whole.terms().count()];
        terms[term(whole, slot)] = 1.0;
        let theta = whole.standardize(&terms, 1)?;
        slots.iter().enumerate().for_each(|(j, &slot)| from_terms[(i, j)] = theta[slot]);
    }
    let all = elimination.partition.levels.iter().zip(elimination.levels.diagonal()).zip(elimination.regressions());
    for ((&slot, &entry), regression) in all.filter(|((_, entry), _)| entry.recip().is_finite() && **entry > 0.0) {
        levels.terms.push(term(whole, slot));
        levels.variances.push(dispersion * whole.factor[slot].powi(2) / entry);
        levels.loadings.extend(product(&from_terms, regression).into_iter().map(|value| -whole.factor[slot] * value));
    }
    Ok(levels)
}

/// The uncertainty of some terms, as that of all.
fn spread(own: Uncertainty, terms: Vec<usize>, levels: Levels, runs_off: &[bool]) -> Uncertainty {
    let mut std_errors = vec![f64::INFINITY; runs_off.len()];
    terms.iter().zip(&own.std_errors).for_each(|(&term, &error)| std_errors[term] = error);
    let factored = Factored { terms, covariance: own.covariance.unwrap_or_default(), levels };
    for (&term, variance) in
        factored.levels.terms.iter().zip(factored.level_variances()).filter(|(term, _)| !runs_off[**term])
    {
        std_errors[term] = variance.max(0.0).sqrt();
    }
    Uncertainty { std_errors, covariance: None, factored: Some(factored), ..own }
}
