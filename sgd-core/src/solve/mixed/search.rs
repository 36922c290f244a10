//! Newton's method on the criterion, and the certificate.
//!
//! A point is a maximum if the exact gradient is small in the metric of the differenced Hessian, and that Hessian bends down in every
//! direction. The second condition is what tells a variance that belongs at 0 from one that is only near it.

use nalgebra::{DVector, Dyn, SymmetricEigen};

use super::criterion::{Marginal, Point, ROUNDING, undefined};
use super::curvature::Curvature;
use super::gradient::Gradient;
use super::posterior::PRECISE;
use super::prior::Parameter;
use super::scale::Scale;
use crate::numerics::grouped::TailMethod;
use crate::numerics::{Matrix, axpy, dot};
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;
use crate::{Ending, Optimality, Result};

const MAX_ROUNDS: usize = 200;
const MAX_HALVINGS: i32 = 16;

/// A small table aims for this share of the tolerance, which makes its printed digits right.
const SMALL_AIM: f64 = 3e-3;

/// The approximate curvature serves while each step leaves at most this share of the distance, or while that is over `FAR`.
const SLOW: f64 = 0.5;
const FAR: f64 = 10.0;
const MAX_APPROXIMATE_ROUNDS: usize = 30;

/// A differenced curvature serves within this many standard errors of where it was taken.
const SAME_CURVATURE: f64 = 0.03;

/// Curvatures that have been scaled to about 1 count as at least this much, and as negative only beyond the noise of a difference.
pub(super) const LEAST_CURVATURE: f64 = 1e-4;
const NEGATIVE: f64 = -1e-2;

/// In a step no logarithm changes by more than this, and no spread by more than this times its size.
const LONGEST: f64 = 2.0;

/// Towards 0 a spread goes less far. Twice its size would only change its sign, which leaves the criterion as it is.
const LONGEST_INWARDS: f64 = 1.5;

/// The log-determinant moves by up to this much for each standard error that the mode is off.
const DETERMINANT_SLOPE: f64 = 100.0;

/// Probes estimate the value and the gradient with different errors, so a step may lose this much for each standard error it takes.
const PROBED_SLACK: f64 = 0.2;

/// The probes' error is measured by the spread of so many parts of them.
const PARTS: usize = 4;

/// Probes are added up to this many octets, until their error is within the tolerance. An error of up to `MOST_NOISE` standard errors,
/// which adds a hundredth to a variance, still counts as converged.
const MAX_OCTETS: usize = 16;
const MOST_NOISE: f64 = 0.1;

/// Where the search ended.
pub(super) struct Summit {
    pub(super) point: Point,
    pub(super) curvature: Curvature,
    pub(super) ending: Ending,
    pub(super) optimality: Optimality,
    /// The probes' error in standard errors.
    pub(super) noise: f64,
    pub(super) bend: f64,
}

/// A curvature on some of its variables, each in units of the standard error that it would have alone.
pub(super) struct Metric {
    free: Vec<usize>,
    units: DVector<f64>,
    pub(super) eigen: SymmetricEigen<f64, Dyn>,
    size: usize,
}

impl Metric {
    /// A variable without any curvature is left out.
    pub(super) fn new(curvature: &Curvature, is_free: impl Fn(usize) -> bool) -> Self {
        let (all, size) = (curvature.units(), curvature.matrix.nrows());
        let free = Vec::from_iter((0..size).filter(|&index| is_free(index) && all[index].is_finite()));
        let units = all.select_rows(&free);
        let scaled =
            Matrix::from_fn(free.len(), free.len(), |i, j| units[i] * curvature.matrix[(free[i], free[j])] * units[j]);
        let eigen = match free.is_empty() {
            true => SymmetricEigen { eigenvectors: scaled, eigenvalues: DVector::zeros(0) },
            false => scaled.symmetric_eigen(),
        };
        Self { free, units, eigen, size }
    }

    /// Columns whose outer products sum to the inverse, with each curvature turned downwards.
    pub(super) fn root(&self) -> Matrix {
        let mut root = Matrix::zeros(self.size, self.free.len());
        for (j, value) in self.eigen.eigenvalues.iter().enumerate() {
            let length = value.abs().max(LEAST_CURVATURE).sqrt().recip();
            for (i, (&row, unit)) in self.free.iter().zip(&self.units).enumerate() {
                root[(row, j)] = unit * self.eigen.eigenvectors[(i, j)] * length;
            }
        }
        root
    }
}

/// A move of the parameters, along the directions, and of the fixed levels.
struct Step {
    variables: DVector<f64>,
    levels: Vec<f64>,
    /// Its length in standard errors.
    distance: f64,
    /// One standard error along a direction in which the criterion bends up, if there is any.
    escape: Option<DVector<f64>>,
}

struct Search<'m, 'a> {
    marginal: &'m mut Marginal<'a>,
    point: Point,
    gradient: Gradient,
    curvature: Curvature,
    /// The distance from where the curvature was differenced. `None` if it is approximate.
    drift: Option<f64>,
    tolerance: f64,
}

impl Search<'_, '_> {
    /// A nuisance parameter that leans on an end of its range stays there.
    fn metric(&self) -> Metric {
        let is_held = |index: usize| {
            let value = self.point.parameters[index];
            Parameter::Nuisance.confine(value + self.gradient.parameters[index].signum(), value) == value
        };
        let held = self.marginal.space.position(Parameter::Nuisance).filter(|&index| is_held(index));
        Metric::new(&self.curvature, |index| Some(index) != held)
    }

    fn step(&self) -> Result<Step> {
        let (metric, gradient) = (self.metric(), self.curvature.reduce(&self.gradient));
        let (root, mut levels, mut square) = (metric.root(), Vec::new(), 0.0);
        let mut variables = &root * root.tr_mul(&gradient);
        let parameters = self.marginal.space.parameters.iter().zip(&self.point.parameters);
        for ((parameter, &value), change) in parameters.zip(&mut variables).filter(|((own, _), _)| own.is_spread()) {
            *change = parameter.confine(value + *change, value) - value;
        }
        if self.marginal.rows.structure.has_fixed_levels() && !self.marginal.is_joint {
            let slopes = &self.gradient.outer[..self.marginal.rows.pattern.size()];
            levels.extend(slopes.iter().map(|slope| slope * self.point.prior.dispersion));
            self.curvature.whole.levels.solve(&mut levels, PRECISE).ok_or_else(undefined)?;
            square = dot(slopes, &levels);
        }
        let upwards = metric.eigen.eigenvalues.iter().position(|&value| value < NEGATIVE);
        let escape = upwards.map(|j| root.column(j) * root.column(j).dot(&gradient).signum());
        Ok(Step { distance: (variables.dot(&gradient) + square).abs().sqrt(), variables, levels, escape })
    }

    /// The share of a move that keeps every parameter within reach.
    fn reach(&self, variables: &DVector<f64>) -> f64 {
        let (space, values) = (&self.marginal.space, &self.point.parameters);
        let of_row = |set: usize, row: usize| {
            let own = (0..=row).filter_map(|column| space.position(Parameter::Root { set, row, column }));
            own.fold(1.0, |size: f64, index| size.max(values[index].abs()))
        };
        let size = |index: usize| match space.parameters[index] {
            Parameter::Nuisance | Parameter::Dispersion => 1.0,
            Parameter::Root { set, row, .. } => of_row(set, row),
            Parameter::Smoothness(_) => values[index].abs().max(1.0),
        };
        let is_inwards = |index: usize| space.parameters[index].is_spread() && values[index] * variables[index] < 0.0;
        let longest = |index: usize| if is_inwards(index) { LONGEST_INWARDS } else { LONGEST };
        (0..values.len()).map(|index| longest(index) * size(index) / variables[index].abs()).fold(1.0, f64::min)
    }

    /// Takes the longest part of a move that loses no more than the `slack`, and returns that share.
    fn try_move(&mut self, variables: &DVector<f64>, levels: &[f64], slack: f64) -> Result<Option<f64>> {
        let (marginal, point, reach) = (&*self.marginal, &self.point, self.reach(variables));
        let refits = matches!(marginal.scale, Scale::Normal { .. }) && marginal.hermite.is_none();
        for share in (0..MAX_HALVINGS).map(|halvings| reach * 0.5_f64.powi(halvings)) {
            let (change, own) = (variables * share, marginal.space.parameters.iter().zip(&point.parameters));
            let parameters =
                own.zip(&change).map(|((parameter, &value), change)| parameter.confine(value + change, value));
            let mut guess = self.curvature.moved(point, &change.as_slice()[point.parameters.len()..]);
            axpy(share, levels, &mut guess.coefficients[..levels.len()]);
            if let Some(next) =
                marginal.evaluate(parameters.collect(), guess, refits)?.filter(|next| next.value > point.value - slack)
            {
                self.point = next;
                self.gradient = marginal.gradient(&self.point, (0, 1), 0)?;
                return Ok(Some(share));
            }
        }
        marginal.set_nuisance(&point.prior);
        Ok(None)
    }

    /// Returns whether it has moved.
    fn advance(&mut self, step: &Step) -> Result<bool> {
        let rounding = ROUNDING * self.point.expansion().magnitude / self.point.prior.dispersion;
        let of_probes =
            if self.marginal.method == TailMethod::Dense { 0.0 } else { PROBED_SLACK * step.distance.min(1.0) };
        let slack = rounding + DETERMINANT_SLOPE * self.marginal.mode_tolerance + of_probes;
        let Some(share) = self.try_move(&step.variables, &step.levels, slack)? else { return Ok(false) };
        match &mut self.drift {
            Some(drift) => *drift += share * step.distance,
            None => self.curvature = self.marginal.approximate_curvature(&self.point, &self.gradient)?,
        }
        Ok(true)
    }

    /// Leaves a saddle. Returns whether that gained anything worth a tolerance.
    fn escape(&mut self, step: &Step) -> Result<bool> {
        let Some(direction) = &step.escape else { return Ok(false) };
        let has_moved = self.try_move(direction, &[], -0.5 * self.tolerance.powi(2))?.is_some();
        self.drift = self.drift.map(|drift| drift + f64::from(has_moved));
        Ok(has_moved)
    }

    /// Differences the curvature, unless that has been done near here. Returns whether it did.
    fn renew_curvature(&mut self) -> Result<bool> {
        match self.drift {
            Some(..=SAME_CURVATURE) => return Ok(false),
            Some(_) => self.curvature = self.marginal.approximate_curvature(&self.point, &self.gradient)?,
            None => {}
        }
        self.marginal.difference_curvature(&self.point, &self.gradient, &mut self.curvature)?;
        self.drift = Some(0.0);
        Ok(true)
    }

    /// The standard error that the probes give the maximum, in its own standard errors.
    fn noise(&self) -> Result<f64> {
        if self.marginal.method == TailMethod::Dense {
            return Ok(0.0);
        }
        let root = self.metric().root();
        let of_part = |part| {
            Ok(root.tr_mul(&self.curvature.reduce(&self.marginal.gradient(&self.point, (part, PARTS), usize::MAX)?)))
        };
        let parts = Matrix::from_columns(&(0..PARTS).map(of_part).collect::<Result<Vec<_>>>()?);
        Ok((parts.column_variance().sum() / (PARTS - 1) as f64).sqrt())
    }

    /// Takes as many probes as this noise calls for. Returns whether those are more.
    fn add_probes(&mut self, noise: f64) -> Result<bool> {
        let TailMethod::Iterations { octets, seed } = self.marginal.method else { return Ok(false) };
        let wanted = ((octets as f64 * (noise / self.tolerance).powi(2)).ceil() as usize).min(MAX_OCTETS);
        if wanted <= octets {
            return Ok(false);
        }
        self.marginal.method = TailMethod::Iterations { octets: wanted.max(2 * octets).min(MAX_OCTETS), seed };
        self.point =
            self.marginal.evaluate(self.point.parameters.clone(), self.point.guess(), false)?.ok_or_else(undefined)?;
        self.gradient = self.marginal.gradient(&self.point, (0, 1), 0)?;
        Ok(true)
    }

    /// Returns the ending, the distance that is left, and the noise.
    fn run(&mut self, settings: &Settings, monitor: &mut Monitor<'_>) -> Result<(Ending, f64, f64)> {
        let (aim, mut last) = (self.tolerance * if self.marginal.is_quick { SMALL_AIM } else { 1.0 }, f64::INFINITY);
        for round in 0..MAX_ROUNDS {
            let (mut step, is_late) = (self.step()?, round >= MAX_APPROXIMATE_ROUNDS);
            let is_slow = step.distance > SLOW * last && (step.distance < FAR || is_late);
            if (step.distance <= aim || is_slow) && self.renew_curvature()? {
                step = self.step()?;
            }
            last = step.distance;
            let rows = &self.marginal.rows;
            if monitor
                .report(&rows.objective, &rows.theta(&self.point.coefficients), Optimality::Decrement(last))
                .is_break()
            {
                return Ok((Ending::Cancelled, last, 0.0));
            } else if last > self.tolerance && settings.max_passes.is_some_and(|most| rows.objective.passes() >= most) {
                return Ok((Ending::PassLimit, last, 0.0));
            }
            // Rounding may keep the steps from the aim, and the tolerance then has to do.
            let has_arrived = last <= aim || (is_slow && is_late && last <= self.tolerance);
            if (!has_arrived && self.advance(&step)?) || self.renew_curvature()? || self.escape(&step)? {
                continue;
            }
            let noise = self.noise()?;
            if last > self.tolerance || !self.add_probes(noise)? {
                let is_maximum = last <= self.tolerance && noise <= MOST_NOISE.max(self.tolerance);
                return Ok((if is_maximum { Ending::Converged } else { Ending::Stalled }, last, noise));
            }
            last = f64::INFINITY;
        }
        Ok((Ending::Stalled, last, 0.0))
    }
}

pub(super) fn maximize(
    marginal: &mut Marginal<'_>,
    point: Point,
    settings: &Settings,
    monitor: &mut Monitor<'_>,
) -> Result<Summit> {
    let gradient = marginal.gradient(&point, (0, 1), 0)?;
    let curvature = marginal.approximate_curvature(&point, &gradient)?;
    let mut search = Search { marginal, point, gradient, curvature, drift: None, tolerance: settings.tolerance };
    let (ending, distance, noise) = search.run(settings, monitor)?;
    let Search { marginal, point, gradient, curvature, .. } = search;
    let optimality = match marginal.method {
        TailMethod::Dense => Optimality::Decrement(distance),
        TailMethod::Iterations { .. } => Optimality::Estimate(distance.hypot(noise)),
    };
    Ok(Summit { point, curvature, ending, optimality, noise, bend: gradient.bend })
}
