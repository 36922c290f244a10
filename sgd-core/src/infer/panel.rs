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

/// A negative variance that is mended to less than this share of its size has become 0.
const NOTHING_LEFT: f64 = 1e-9;

#[derive(Clone, Default)]
pub(crate) struct Panel {
    /// For each way, the cluster of each of the rows' labels. With none, the labels are the clusters.
    pub(crate) ways: Vec<Arc<[u32]>>,
    /// The factors that are only controlled for, each with its name and the columns of its dummies.
    pub(crate) fixed_effects: Vec<(String, Range<usize>)>,
    pub(crate) has_small_sample_factor: bool,
    pub(crate) skips_level_errors: bool,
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

    /// Whether each level of the factor that has these columns lies within one cluster of some way.
    fn nests(&self, objective: &Objective<'_>, columns: &Range<usize>) -> Result<bool> {
        for way in self.each_way(objective) {
            if way.ask_design(Nested(columns.clone()), Selection::All)?.is_nested {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether that is so for every large factor.
    pub(super) fn nests_large_factors(&self, objective: &Objective<'_>) -> Result<bool> {
        objective
            .large_factors()
            .iter()
            .try_fold(true, |all, factor| Ok(all && self.nests(objective, &factor.columns)?))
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
            if self.nests(objective, columns)? {
                counted -= columns.clone().filter(|&slot| objective.scaling().is_free(0, slot)).count();
            }
        }
        Ok((cases - 1) as f64 / (cases - counted) as f64)
    }
}

/// A difference of meats need not be positive semi-definite. If the covariance of the terms that have errors is not, this makes it
/// so, and returns true.
///
/// The numbers' own block is mended first, and then each factor's in turn, from the smallest. Otherwise a term's error would
/// depend on whether a larger factor was eliminated. A term that is left with no variance gets no error.
pub(super) fn mend(uncertainty: &mut Uncertainty, objective: &Objective<'_>, panel: &Panel) -> bool {
    let (reported, mut terms) = (objective.coordinates().reported(), uncertainty.terms_in_matrix());
    let turn = |&term: &usize| turn(objective, panel, reported[term]);
    terms.sort_by_cached_key(turn);
    let Some(faulty) = uncertainty.covariance_of(&terms).filter(|own| Pivoted::new(own).most_negative().is_some())
    else {
        return false;
    };
    let mended = mended_in_turn(&faulty, &Vec::from_iter(terms.chunk_by(|a, b| turn(a) == turn(b)).map(<[_]>::len)));
    uncertainty.set_covariance(&terms, &mended);
    for (j, &term) in terms.iter().enumerate() {
        if faulty[(j, j)] < 0.0 && mended[(j, j)] <= NOTHING_LEFT * -faulty[(j, j)] {
            uncertainty.std_errors[term] = f64::INFINITY;
        }
    }
    true
}

/// The block that a slot's coefficient in a lane is mended in, in the order of the blocks.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    Number,
    /// A factor's size and its first column.
    Slope(usize, usize),
    Dummy(usize, usize),
    /// An intercept or a cut point beside factors, which is the reference level's effect.
    Reference,
}

fn turn(objective: &Objective<'_>, panel: &Panel, (slot, lane): (usize, usize)) -> Turn {
    let factors = objective.task().shape().factors.iter().map(|factor| (&factor.columns, factor.has_numbers));
    let mut all = factors.chain(panel.fixed_effects.iter().map(|(_, columns)| (columns, false)));
    if slot == objective.scaling().columns() {
        let is_linear = lane < objective.properties().linear_predictors();
        let is_cut = objective.properties().increasing().is_some_and(|lanes| lanes.contains(&lane));
        let has_levels =
            all.any(|(own, _)| is_cut || (is_linear && objective.scaling().has_columns(lane, own.clone())));
        return if has_levels { Turn::Reference } else { Turn::Number };
    }
    match all.find(|(own, _)| own.contains(&slot)) {
        Some((own, true)) => Turn::Slope(own.len(), own.start),
        Some((own, false)) => Turn::Dummy(own.len(), own.start),
        None => Turn::Number,
    }
}

/// The first block without its negative eigenvalues, and then what it leaves of the other blocks, which have these sizes too.
fn mended_in_turn(matrix: &Matrix, sizes: &[usize]) -> Matrix {
    let Some((&first, later)) = sizes.split_first() else { return matrix.clone() };
    let rest = matrix.nrows() - first;
    let leading = without_negative_eigenvalues(matrix.view((0, 0), (first, first)).into_owned());
    let regressions = matrix.view((first, 0), (rest, first)) * Pivoted::new(&leading).inverse();
    let left = matrix.view((first, first), (rest, rest)) - &regressions * &leading * regressions.transpose();
    let mut loadings = Matrix::identity(matrix.nrows(), first);
    loadings.rows_mut(first, rest).copy_from(&regressions);
    let mut mended = &loadings * leading * loadings.transpose();
    mended.view_mut((first, first), (rest, rest)).add_assign(mended_in_turn(&left, later));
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
