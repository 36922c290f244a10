//! What a report needs of the maximum.

use std::sync::Arc;

use nalgebra::{DVector, DVectorView};

use super::Structure;
use super::criterion::{Marginal, undefined};
use super::posterior::{PRECISE, Posterior};
use super::prior::{FLOOR, Parameter};
use super::search::{LEAST_CURVATURE, Metric, Summit};
use super::structure::Covariance;
use crate::Result;
use crate::numerics::grouped::{Pattern, TailMethod};
use crate::numerics::{Matrix, Pivoted};
use crate::objective::{Criterion, Flat, Objective, Route};
use crate::solve::Ending;
use crate::solve::certify::{Cause, Outcome};

/// No entry of `L` that is larger than this is taken for 0, however little the criterion says of it.
const MOST_FOR_ZERO: f64 = 0.1;

/// A variance within so many of the probes' standard errors of 0 is 0.
const NOISE_FOR_ZERO: f64 = 3.0;

/// A combination of the parameters with less scaled curvature than this has none, within the noise of a difference.
const FLAT: f64 = 20.0 * LEAST_CURVATURE;

/// A direction that has lost all but this share of its information since the fit without random effects is running off.
const COLLAPSED: f64 = 1e-3;

/// The share of a standard error over which a function of the parameters is differenced.
const STEP: f64 = 1e-5;

/// A standard deviation or a correlation, with the standard error of its logarithm or of Fisher's transform.
#[derive(Clone, Copy)]
pub(crate) struct Component {
    pub(crate) value: f64,
    pub(crate) error: Option<f64>,
}

pub(crate) struct MixedSolution<'a> {
    /// The fixed terms, with any penalties at their chosen weights.
    pub(crate) objective: Objective<'a>,
    pub(crate) outcome: Outcome,
    pub(crate) route: Route,
    pub(crate) criterion: Criterion,
    pub(crate) structure: Structure,
    pub(crate) pattern: Arc<Pattern>,
    /// The criterion, if the model gives its constants, and its Monte Carlo standard error.
    pub(crate) log_likelihood: Option<f64>,
    pub(crate) log_likelihood_error: f64,
    /// The coefficients without a prior, and the parameters.
    pub(crate) parameters: usize,
    pub(crate) dispersion: Option<f64>,
    /// The standard error of the nuisance parameter's logarithm.
    pub(crate) nuisance_error: Option<f64>,
    /// For each covariance, its deviations, and then its correlations by rows of the lower triangle. One with a deviation of 0 is NaN.
    pub(crate) components: Vec<Vec<Component>>,
    /// For each covariance, whether it is singular.
    pub(crate) is_singular: Vec<bool>,
    /// Whether some combination of the parameters has next to no curvature.
    pub(crate) is_flat: bool,
    /// The share by which the rows' curvature bends within the effects' posterior variance. It is 0 under quadrature.
    pub(crate) bend: f64,
    pub(crate) dense: DenseSolution,
    pub(crate) levels: LevelSolution,
}

/// The coefficients that are no levels.
pub(crate) struct DenseSolution {
    pub(crate) places: Vec<usize>,
    /// Their terms, and the map to those.
    pub(crate) terms: Vec<usize>,
    pub(crate) map: Matrix,
    pub(crate) covariance: Matrix,
    /// For least squares, how that changes over one standard error in each of some independent directions of the parameters.
    pub(crate) covariance_changes: Vec<Matrix>,
    /// Their information without their penalties: as it is, and once the levels are eliminated.
    pub(crate) information: Matrix,
    pub(crate) schur: Matrix,
}

/// The whitened effects.
pub(crate) struct LevelSolution {
    pub(crate) effects: Vec<f64>,
    /// Their covariance given the dense coefficients, on the pattern.
    pub(crate) covariance: Vec<f64>,
    /// With several groupings, columns whose outer products are the part of that covariance that the effects' totals explain.
    pub(crate) shared: Matrix,
    /// The dense coefficients' regression on them.
    pub(crate) regression: Matrix,
}

/// The parameters, with 0 for each entry of `L` that cannot be told from it.
fn on_boundary(marginal: &Marginal<'_>, summit: &Summit, tolerance: f64) -> Vec<f64> {
    let (values, units, space) = (&summit.point.parameters, summit.curvature.units(), &marginal.space);
    let reach = tolerance.max(NOISE_FOR_ZERO * summit.noise);
    let is_small = |index: usize| values[index].abs() <= (reach * units[index]).clamp(FLOOR, MOST_FOR_ZERO);
    let is_zero = |index: usize| match space.parameters[index] {
        Parameter::Root { set, column, .. } => {
            is_small(index) && space.position(Parameter::Root { set, row: column, column }).is_some_and(is_small)
        }
        _ => false,
    };
    values.iter().enumerate().map(|(index, &value)| if is_zero(index) { 0.0 } else { value }).collect()
}

/// A covariance's deviations and correlations, in the units of the data.
fn components(marginal: &Marginal<'_>, Covariance { set, effects }: &Covariance, values: &[f64]) -> Vec<f64> {
    let columns = &marginal.rows.structure.effects.0[*set];
    let whitening = Matrix::from_row_slice(columns.effects.len(), columns.effects.len(), &columns.whitening);
    let scale = marginal.space.position(Parameter::Dispersion).map_or(1.0, |at| (0.5 * values[at]).exp());
    let root = (whitening * marginal.space.root(*set, values) * scale).rows_range(effects.clone()).into_owned();
    let deviations = Vec::from_iter(root.row_iter().map(|row| row.norm()));
    let correlation =
        |i: usize, j: usize| (root.row(i).dot(&root.row(j)) / deviations[i] / deviations[j]).clamp(-1.0, 1.0);
    let correlations = (0..effects.len()).flat_map(|i| (0..i).map(move |j| (i, j))).map(|(i, j)| correlation(i, j));
    deviations.iter().copied().chain(correlations).collect()
}

/// The same with their errors by the delta method. The parameters' covariance is `root * root'`.
fn with_errors(
    marginal: &Marginal<'_>,
    covariance: &Covariance,
    values: &[f64],
    root: Option<&Matrix>,
) -> Vec<Component> {
    let here = components(marginal, covariance, values);
    let transform =
        |index: usize, value: f64| if index < covariance.effects.len() { value.ln() } else { value.atanh() };
    let mut variances = vec![0.0; here.len()];
    for direction in root.iter().flat_map(|root| root.column_iter()) {
        let moved = Vec::from_iter(values.iter().zip(&direction).map(|(value, change)| value + STEP * change));
        for (index, (variance, moved)) in variances.iter_mut().zip(components(marginal, covariance, &moved)).enumerate()
        {
            *variance += ((transform(index, moved) - transform(index, here[index])) / STEP).powi(2);
        }
    }
    let is_inside = |index: usize| index < covariance.effects.len() || here[index].abs() < 1.0 - STEP.powi(2);
    let error = |index: usize| Some(variances[index].sqrt()).filter(|error| error.is_normal() && is_inside(index));
    (0..here.len()).map(|index| Component { value: here[index], error: error(index) }).collect()
}

/// A direction of the coefficients whose information has collapsed, as a share of extra zeros does that the effects explain.
fn runaway(marginal: &Marginal<'_>, summit: &Summit) -> Option<Vec<f64>> {
    let (rows, penalty) = (&marginal.rows, &summit.point.prior.penalty);
    (!rows.places.is_empty() && !rows.objective.is_quadratic()).then_some(())?;
    let root = (&marginal.pooled_information + penalty).cholesky()?.unpack();
    let half = root.solve_lower_triangular(&(&summit.point.expansion().dense + penalty))?;
    let eigen = root.solve_lower_triangular(&half.transpose())?.symmetric_part().symmetric_eigen();
    let least = Some(eigen.eigenvalues.iamin()).filter(|&least| eigen.eigenvalues[least].abs() < COLLAPSED)?;
    let own = root.tr_solve_lower_triangular(&eigen.eigenvectors.column(least))?;
    let dense = |coefficients: &[f64]| DVector::from_column_slice(&coefficients[rows.pattern.size()..]);
    let sign = own.dot(&(dense(&summit.point.coefficients) - dense(&rows.origin()))).signum();
    let mut direction = vec![0.0; rows.objective.dimension()];
    // What is left of the others' information tilts the direction by about its share.
    let kept = rows.places.iter().zip(&own).filter(|(_, entry)| entry.abs() > COLLAPSED.sqrt() * own.amax());
    kept.for_each(|(&place, entry)| direction[place] = sign * entry);
    Some(direction)
}

fn outcome(marginal: &Marginal<'_>, summit: &Summit, pooled: &Outcome) -> Outcome {
    let theta = marginal.rows.theta(&summit.point.coefficients);
    let own = Outcome {
        theta,
        ending: summit.ending.clone(),
        optimality: summit.optimality,
        barrier: None,
        ..pooled.clone()
    };
    if own.ending != Ending::Converged {
        return own;
    } else if matches!(pooled.ending, Ending::Separation { .. }) {
        return Outcome { ending: pooled.ending.clone(), ..own };
    }
    let Some(flat) = runaway(marginal, summit).map(Flat::along) else { return own };
    let coordinates = marginal.rows.objective.coordinates();
    let involved =
        Vec::from_iter(flat.involves(coordinates).into_iter().enumerate().filter_map(|(term, is)| is.then_some(term)));
    let (names, reported) = (coordinates.names(), coordinates.reported());
    let are_constants = involved.iter().all(|&term| reported[term].0 == coordinates.scaling.columns());
    let ending = Ending::Separation { terms: involved.iter().map(|&term| names[term].clone()).collect() };
    Outcome { ending, flat, cause: if are_constants { Cause::Constants } else { Cause::Columns }, ..own }
}

/// The posterior of all coefficients.
fn whole<'s>(marginal: &Marginal<'_>, summit: &'s Summit) -> &'s Posterior {
    if marginal.is_joint { &summit.point.moved } else { &summit.curvature.whole }
}

fn dense_solution(marginal: &Marginal<'_>, summit: &Summit, root: &Matrix) -> Result<DenseSolution> {
    let (Summit { point, curvature, .. }, whole) = (summit, whole(marginal, summit));
    let (rows, directions, size) = (&marginal.rows, &curvature.directions, marginal.rows.places.len());
    let at_mode = whole.inverse.clone().unwrap_or_else(|| Matrix::zeros(size, size)) * point.prior.dispersion;
    // The outer coefficients have the criterion's curvature in place of that at the mode.
    let outer = directions * root.rows(point.parameters.len(), directions.ncols());
    let change = |direction: DVectorView<'_, f64>| {
        curvature
            .covariance_slopes
            .iter()
            .zip(&direction)
            .fold(Matrix::zeros(size, size), |sum, (slope, &by)| sum + slope * by)
    };
    let (terms, map) = rows.map_to_terms();
    Ok(DenseSolution {
        places: rows.places.clone(),
        terms,
        map,
        covariance: (at_mode - directions * directions.transpose() + &outer * outer.transpose()).symmetric_part(),
        covariance_changes: root
            .column_iter()
            .filter(|_| !curvature.covariance_slopes.is_empty())
            .map(change)
            .collect(),
        information: point.expansion().dense.clone(),
        schur: whole.levels.regression().ok_or_else(undefined)?.schur.clone(),
    })
}

fn level_solution(marginal: &Marginal<'_>, summit: &Summit, values: &[f64]) -> Option<LevelSolution> {
    let (structure, size, dispersion) =
        (&marginal.rows.structure, marginal.rows.pattern.size(), summit.point.prior.dispersion);
    let levels = &whole(marginal, summit).levels;
    let mut covariance = levels.factor.selected_inverse((0, 1))?;
    levels.restore_inverse(&mut covariance);
    covariance.iter_mut().for_each(|entry| *entry *= dispersion);
    let (mut effects, mut totals) = (summit.point.coefficients[..size].to_vec(), Vec::new());
    let random = structure.sets().enumerate().filter(|(_, (_, facts))| facts.is_random());
    for (index, (columns, facts)) in random.clone() {
        for (effect, row) in marginal.space.root(index, values).row_iter().enumerate() {
            let own = columns.set.rows().skip(effect).step_by(columns.effects.len());
            if row.iter().all(|&entry| entry == 0.0) {
                own.for_each(|at| effects[at] = 0.0);
            } else if random.clone().count() > 1 {
                let total = totals.push_mut(vec![0.0; size]);
                own.zip(&facts.is_seen).for_each(|(at, &is_seen)| total[at] = is_seen.into());
            }
        }
    }
    let mut solved = totals.clone();
    levels.solve_all(&mut solved, PRECISE)?;
    let [totals, solved] = [totals, solved].map(|columns| Matrix::from_vec(size, columns.len(), columns.concat()));
    let Pivoted { factor, kept, .. } = Pivoted::new(&totals.tr_mul(&solved).symmetric_part());
    let mut shared = solved.select_columns(&kept).transpose() * dispersion.sqrt();
    shared.as_mut_slice().chunks_exact_mut(kept.len().max(1)).for_each(|own| factor.forward(own));
    Some(LevelSolution {
        effects,
        covariance,
        shared: shared.transpose(),
        regression: levels.regression()?.matrix(size),
    })
}

pub(super) fn gather<'a>(
    marginal: Marginal<'a>,
    summit: &Summit,
    pooled: &Outcome,
    tolerance: f64,
) -> Result<MixedSolution<'a>> {
    let (space, point, values) = (&marginal.space, &summit.point, on_boundary(&marginal, summit, tolerance));
    let is_inside = |index: usize| match space.parameters.get(index) {
        Some(own @ Parameter::Nuisance) => {
            [-STEP, STEP].iter().all(|by| own.confine(values[index] + by, 0.0) == values[index] + by)
        }
        Some(Parameter::Root { .. }) => values[index] != 0.0,
        _ => true,
    };
    let root = Metric::new(&summit.curvature, is_inside).root();
    let is_variance =
        |index: usize| matches!(space.parameters.get(index), Some(Parameter::Dispersion | Parameter::Root { .. }));
    let of_variances = Metric::new(&summit.curvature, |index| is_inside(index) && is_variance(index));
    let is_flat = of_variances.eigen.eigenvalues.iter().any(|&value| value < FLAT);
    let (covariances, has_errors) =
        (&marginal.rows.structure.covariances, summit.ending == Ending::Converged && !is_flat);
    let is_singular =
        |own: &Covariance| own.effects.clone().any(|effect| space.root(own.set, &values)[(effect, effect)] == 0.0);
    let roughness = marginal.rows.roughness.as_ref().map(|own| own.with_weights(point.prior.weights.clone()));
    let unpenalized =
        space.penalties.unpenalized.len() + marginal.rows.structure.fixed_levels() + pooled.flat.pinned.len();
    Ok(MixedSolution {
        objective: marginal
            .rows
            .objective
            .with_roughness(roughness.map(|own| own.with_dispersion(point.prior.dispersion))),
        route: if marginal.method == TailMethod::Dense { Route::Marginal } else { Route::Probed },
        criterion: marginal.criterion,
        log_likelihood: marginal.scale.constant(&marginal.rows.objective, point.prior.dispersion)?.map(|_| point.value),
        log_likelihood_error: point.error,
        parameters: unpenalized + values.len(),
        dispersion: marginal.scale.cases().map(|_| point.prior.dispersion),
        nuisance_error: space.position(Parameter::Nuisance).filter(|&at| is_inside(at)).map(|at| root.row(at).norm()),
        components: covariances
            .iter()
            .map(|own| with_errors(&marginal, own, &values, has_errors.then_some(&root)))
            .collect(),
        is_singular: covariances.iter().map(is_singular).collect(),
        is_flat,
        bend: if marginal.hermite.is_some() { 0.0 } else { summit.bend },
        dense: dense_solution(&marginal, summit, &root)?,
        levels: level_solution(&marginal, summit, &values).ok_or_else(undefined)?,
        outcome: outcome(&marginal, summit, pooled),
        structure: marginal.rows.structure,
        pattern: marginal.rows.pattern,
    })
}
