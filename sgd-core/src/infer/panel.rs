//! What a panel's author asks of clustered errors: several ways of clustering, and the usual small-sample factor.

use std::collections::HashMap;
use std::ops::{AddAssign, Range};
use std::sync::Arc;

use super::Uncertainty;
use crate::numerics::{Matrix, Pivoted};
use crate::objective::{Grouping, Meat, Objective};
use crate::pass::Selection;
use crate::pass::sums::{Nested, RowMap};
use crate::{Error, Result};

/// Each set of ways costs a pass.
const MAX_WAYS: usize = 4;

#[derive(Clone, Default)]
pub(crate) struct Panel {
    /// For each way, the cluster of each of the rows' labels. With none, the labels are the clusters.
    pub(crate) ways: Vec<Arc<[u32]>>,
    /// The factors that are only controlled for, each with its name and the columns of its dummies.
    pub(crate) fixed_effects: Vec<(String, Range<usize>)>,
    pub(crate) has_small_sample_factor: bool,
}

/// The meat of a clustered sandwich, and the number of clusters in each way.
pub(super) struct Clustered {
    pub(super) matrix: Matrix,
    pub(super) counts: Vec<usize>,
}

impl Panel {
    pub(crate) fn validate(&self, columns: usize) -> Result<()> {
        Error::require(
            self.ways.len() <= MAX_WAYS,
            "the number of ways of clustering",
            self.ways.len() as f64,
            "at most 4",
        )?;
        self.ways
            .iter()
            .try_for_each(|way| Error::require_length("a way of clustering", self.ways[0].len().max(1), way.len()))?;
        self.fixed_effects.iter().try_for_each(|(_, own)| {
            Error::require(
                own.start <= own.end && own.end <= columns,
                "the end of a fixed effect's columns",
                own.end as f64,
                "within the data",
            )
        })
    }

    /// The objective as each way clusters it.
    pub(super) fn each_way<'a>(&self, objective: &Objective<'a>) -> Vec<Objective<'a>> {
        match &self.ways[..] {
            [] => vec![objective.clone()],
            ways => ways.iter().map(|way| objective.with_clusters(way)).collect(),
        }
    }

    /// The clusters that the ways in a set have in common. The set has a bit for each way.
    fn intersection(&self, set: usize) -> Vec<u32> {
        let ways = self.ways.iter().enumerate().filter(|(way, _)| set >> way & 1 == 1);
        ways.fold(vec![0; self.ways.first().map_or(0, |way| way.len())], |so_far, (_, way)| {
            let mut numbers = HashMap::new();
            let number = |pair: (u32, &u32)| {
                let next = numbers.len() as u32;
                *numbers.entry((pair.0, *pair.1)).or_insert(next)
            };
            so_far.into_iter().zip(way.iter()).map(number).collect()
        })
    }

    /// The ways' meats by inclusion and exclusion (Cameron, Gelbach and Miller 2011).
    ///
    /// Each part has its own `G / (G - 1)`, as in R's `vcovCL`, except over times and for coupled rows, as in `coxph`. With the
    /// small-sample factor all have that of the fewest clusters, as in fixest.
    pub(super) fn meat(
        &self,
        objective: &Objective<'_>,
        theta: &[f64],
        map: Option<&RowMap>,
        grouping: Grouping,
    ) -> Result<Clustered> {
        let adjustment = |clusters: usize| clusters as f64 / (clusters as f64 - 1.0);
        let has_own_factors =
            grouping == Grouping::Clusters && !objective.is_coupled() && !self.has_small_sample_factor;
        let (mut total, mut counts) = (None, Vec::new());
        for set in 1_usize..1 << self.ways.len().max(1) {
            let Meat { mut matrix, clusters } =
                objective.with_clusters(&self.intersection(set)).meat(theta, map, grouping)?;
            matrix *= if set.count_ones() % 2 == 1 { 1.0 } else { -1.0 };
            matrix *= clusters.filter(|_| has_own_factors).map_or(1.0, adjustment);
            counts.extend(clusters.filter(|_| set.is_power_of_two()));
            total = Some(total.map_or_else(|| matrix.clone(), |total| total + &matrix));
        }
        let fewest = counts.iter().copied().min().filter(|_| self.has_small_sample_factor);
        Ok(Clustered { matrix: total.unwrap_or_default() * fewest.map_or(1.0, adjustment), counts })
    }

    /// `(n - 1) / (n - K)` if it was asked for, and else 1. Fixed effects that are nested in the clusters are not among the `K`
    /// coefficients.
    pub(super) fn small_sample_factor(
        &self,
        objective: &Objective<'_>,
        cases: usize,
        coefficients: usize,
    ) -> Result<f64> {
        if !self.has_small_sample_factor {
            return Ok(1.0);
        }
        let mut counted = coefficients;
        for (_, columns) in &self.fixed_effects {
            let homes =
                self.each_way(objective).into_iter().map(|way| way.ask_design(Nested(columns.clone()), Selection::All));
            if homes.collect::<Result<Vec<_>>>()?.iter().any(|homes| homes.is_nested) {
                counted -= columns.clone().filter(|&slot| objective.scaling().is_free(0, slot)).count();
            }
        }
        Ok((cases - 1) as f64 / (cases - counted) as f64)
    }
}

/// A difference of meats need not be positive semi-definite. If the covariance of the terms that have errors is not, this makes it
/// so, and returns true.
///
/// The numbers' own block is mended first, and the factors' levels give way to it. Otherwise a slope's error would depend on
/// whether the levels were eliminated.
pub(super) fn mend(uncertainty: &mut Uncertainty, objective: &Objective<'_>, panel: &Panel) -> bool {
    let (reported, intercept) = (objective.coordinates().reported(), objective.scaling().columns());
    let factors = objective.task().shape().factors.iter().map(|factor| &factor.columns);
    let levels = Vec::from_iter(factors.chain(panel.fixed_effects.iter().map(|(_, columns)| columns)));
    // The intercept is the reference level's effect.
    let is_level = |slot: usize| levels.iter().any(|own| own.contains(&slot) || slot == intercept);
    let (rest, mut terms): (Vec<_>, Vec<_>) =
        uncertainty.terms_in_matrix().into_iter().partition(|&term| is_level(reported[term].0));
    let numbers = terms.len();
    terms.extend(rest);
    let faulty = uncertainty.covariance_of(&terms).filter(|own| Pivoted::new(own).most_negative().is_some());
    faulty.inspect(|own| uncertainty.set_covariance(&terms, &mended_in_turn(own, numbers))).is_some()
}

/// The first so many rows' block without its negative eigenvalues, and then what they leave of the others' without its own.
fn mended_in_turn(matrix: &Matrix, first: usize) -> Matrix {
    let rest = matrix.nrows() - first;
    let leading = without_negative_eigenvalues(matrix.view((0, 0), (first, first)).into_owned());
    let regressions = matrix.view((first, 0), (rest, first)) * Pivoted::new(&leading).inverse();
    let left = matrix.view((first, first), (rest, rest)) - &regressions * &leading * regressions.transpose();
    let mut loadings = Matrix::identity(matrix.nrows(), first);
    loadings.rows_mut(first, rest).copy_from(&regressions);
    let mut mended = &loadings * leading * loadings.transpose();
    mended.view_mut((first, first), (rest, rest)).add_assign(without_negative_eigenvalues(left));
    mended
}

fn without_negative_eigenvalues(matrix: Matrix) -> Matrix {
    if Pivoted::new(&matrix).most_negative().is_none() {
        return matrix;
    }
    let mut eigen = matrix.symmetric_eigen();
    eigen.eigenvalues.apply(|value| *value = value.max(0.0));
    eigen.recompose()
}
