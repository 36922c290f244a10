//! The exact gradient of the criterion.
//!
//! Write `u = L^-1 b`, and `V` for a level's block of the inverse in those units. The slope in a set's `L` is `L^-T M`, with
//!
//! ```text
//! M = sum over levels of  u u' / dispersion - (I - V) - (a u' + u a') / 2
//! ```
//!
//! The last term is there because the information changes with the mode. It takes one pass for the slope `t` of the log-determinant
//! in the coefficients, and one solution `a = (H + P)^-1 t`.

use std::sync::Arc;

use nalgebra::DVector;

use super::criterion::{Marginal, Point, undefined};
use super::posterior::PRECISE;
use super::prior::Parameter;
use crate::numerics::grouped::Set;
use crate::numerics::{Matrix, axpy};
use crate::pass::Selection;
use crate::pass::sums::{Differences, EffectSlopes, Regressed};
use crate::solve::marginal::slopes::ROW_STEP;
use crate::{Error, Result};

/// A parameter without a formula for its slope is differenced over this much, or this share of it if it is a large spread.
const STEP: f64 = 2e-3;

/// What the effects of one variance take up, and what its prior expects them to. They are equal at a maximum of least squares.
pub(super) struct Balance {
    /// The sum of `u u' / dispersion`.
    pub(super) squares: Matrix,
    /// The sum of `I - V`.
    pub(super) freedom: Matrix,
}

pub(super) struct Gradient {
    pub(super) parameters: DVector<f64>,
    /// Laid out like the coefficients, with 0 for those that are at their mode. It is empty if all are.
    pub(super) outer: Vec<f64>,
    /// Each set's `M`.
    pub(super) moments: Vec<Matrix>,
    /// For each parameter that was differenced, minus the second derivative.
    pub(super) curvatures: Vec<Option<f64>>,
    /// The share by which the rows' curvature bends within the effects' posterior variance.
    pub(super) bend: f64,
}

/// The sum over a set's levels of `a b'`.
fn products(set: &Set, a: &[f64], b: &[f64]) -> Matrix {
    let pairs = || a[set.rows()].chunks_exact(set.effects).zip(b[set.rows()].chunks_exact(set.effects));
    Matrix::from_fn(set.effects, set.effects, |i, j| pairs().map(|(a, b)| a[i] * b[j]).sum())
}

impl Marginal<'_> {
    /// The inverse in spherical units, from one part of any probes. Under quadrature each level's has the weight of its spread.
    pub(super) fn selected_inverse(&self, point: &Point, part: (usize, usize)) -> Result<Vec<f64>> {
        let mut inverse = point.integrated.levels.factor.selected_inverse(part).ok_or_else(undefined)?;
        let weights = point.quadrature.iter().flat_map(|own| &own.by_spread);
        inverse.iter_mut().zip(weights).for_each(|(entry, weight)| *entry *= weight);
        Ok(inverse)
    }

    /// The balance of each set.
    pub(super) fn balances(&self, point: &Point, inverse: &[f64]) -> Result<Vec<Balance>> {
        let (pattern, prior) = (&self.rows.pattern, &point.prior);
        let spherical = prior.spherical(pattern.sets(), &point.coefficients);
        let excess = point.quadrature.as_ref().map_or(0.0, |own| own.excess_square);
        let balance = |(index, set): (usize, &Set)| {
            let left = |i: usize, j: usize| {
                pattern
                    .panels(index)
                    .map(|(_, span)| f64::from(i == j) - inverse[span.start + i * set.effects + j])
                    .sum()
            };
            let squares = products(set, &spherical, &spherical).add_scalar(excess) / prior.dispersion;
            Balance { squares, freedom: Matrix::from_fn(set.effects, set.effects, left) }
        };
        let mut balances = Vec::from_iter(pattern.sets().iter().enumerate().map(balance));
        // The dense coefficients that are integrated over take some of the levels' freedom.
        if let Some(inverse) = &point.integrated.inverse {
            let regression = point.integrated.levels.regression().ok_or_else(undefined)?;
            for ((balance, set), root) in balances.iter_mut().zip(pattern.sets()).zip(&prior.roots) {
                root.iter()
                    .for_each(|[_, to_spherical]| balance.freedom -= regression.spread(set, to_spherical, inverse));
            }
        }
        Ok(balances)
    }

    /// `w S c` for one of the penalties, on the dense coefficients.
    pub(super) fn penalty_pull(&self, point: &Point, index: usize) -> DVector<f64> {
        let dense = DVector::from_column_slice(&point.coefficients[self.rows.pattern.size()..]);
        self.space.penalties.whole.parts[index].times(&dense) * point.prior.weights[index]
    }

    /// The squares and the freedom of one of the penalties.
    pub(super) fn penalty_balance(&self, point: &Point, index: usize) -> [f64; 2] {
        let (part, prior) = (&self.space.penalties.whole.parts[index], &point.prior);
        let dense = DVector::from_column_slice(&point.coefficients[self.rows.pattern.size()..]);
        let own = |inverse: &Matrix| inverse.select_rows(&part.rows).select_columns(&part.rows).dot(&part.matrix);
        let shrunk = prior.weights[index] * point.integrated.inverse.as_ref().map_or(0.0, own);
        [self.penalty_pull(point, index).dot(&dense) / prior.dispersion, prior.logarithm.gradient[index] - shrunk]
    }

    /// `t`, and the bend of the rows' curvature.
    fn determinant_slopes(&self, point: &Point, mut inverse: Vec<f64>) -> Result<(Vec<f64>, f64)> {
        let (rows, posterior) = (&self.rows, &point.integrated);
        posterior.levels.restore_inverse(&mut inverse);
        let regressed = |inverse: &Matrix| {
            let regression = Arc::clone(&posterior.levels.regression()?.coefficients);
            Some(Regressed { places: rows.places.clone(), regression, inverse: inverse.clone() })
        };
        // A standardised column shows a typical row's curvature.
        let step = |lane: usize| {
            let squares = self.pooled_information.diagonal();
            let own = rows
                .places
                .iter()
                .zip(&squares)
                .filter(|(place, _)| **place / rows.objective.scaling().width() == lane);
            let curvature = own.map(|(_, square)| square.abs()).fold(0.0, f64::max) / rows.objective.survey().weight;
            ROW_STEP * if curvature > 0.0 { (point.prior.dispersion / curvature).sqrt() } else { 1.0 }
        };
        let (levels, theta) = rows.split(&point.coefficients);
        let pass = EffectSlopes {
            effects: Arc::clone(&rows.structure.effects),
            pattern: Arc::clone(&rows.pattern),
            values: levels.to_vec(),
            inverse,
            regressed: posterior.inverse.as_ref().and_then(regressed),
            differences: Differences {
                steps: (0..rows.objective.predictors()).map(step).collect(),
                curvature: rows.objective.observed(),
            },
        };
        let sums = rows.objective.ask(pass, &theta, Selection::All)?;
        let mut slopes = rows.join(sums.effects, &sums.fixed);
        point.quadrature.iter().for_each(|own| axpy(-2.0, &own.by_center, &mut slopes[..own.by_center.len()]));
        Ok((slopes, point.prior.dispersion * sums.bend / sums.curvature))
    }

    /// The slope in the outer coefficients, as the others follow their mode.
    fn outer_gradient(&self, point: &Point, slopes: &[f64], solved: &[f64]) -> Result<Vec<f64>> {
        let (prior, mut moved) = (&point.prior, point.coefficients.clone());
        // The expansion's gradient is linear, so after this move it has the term in (H + P) a.
        axpy(-0.5 * prior.dispersion, solved, &mut moved);
        let (_, mut gradient) = self.penalize(point.expansion(), prior, &moved);
        axpy(-0.5 * prior.dispersion, slopes, &mut gradient);
        if let Some(quadrature) = &point.quadrature {
            axpy(1.0, &quadrature.excess_gradient(&self.rows, &point.coefficients)?, &mut gradient);
        }
        for (columns, _) in self.rows.structure.sets().filter(|(_, facts)| facts.is_random()) {
            gradient[columns.set.rows()].fill(0.0);
        }
        Ok(gradient.into_iter().map(|slope| slope / prior.dispersion).collect())
    }

    /// Whether a parameter's slope is had from the criterion's values.
    pub(super) fn is_differenced(&self, parameter: Parameter) -> bool {
        self.rows.objective.is_coupled()
            || parameter == Parameter::Nuisance
            || (parameter == Parameter::Dispersion && self.hermite.is_some())
    }

    /// The slope and the curvature in one parameter, from the values to either side.
    fn difference(&self, point: &Point, index: usize) -> Result<(f64, f64)> {
        let (parameter, here) = (self.space.parameters[index], point.parameters[index]);
        let is_logarithm = matches!(parameter, Parameter::Nuisance | Parameter::Dispersion);
        let step = STEP * if is_logarithm { 1.0 } else { here.abs().max(1.0) };
        let rise = |by: f64| {
            let mut parameters = point.parameters.clone();
            parameters[index] = if is_logarithm { here + by } else { parameter.confine(here + by, here) };
            Ok::<_, Error>(self.evaluate(parameters, point.guess(), false)?.ok_or_else(undefined)?.value - point.value)
        };
        let (after, before) = (rise(step)?, rise(-step)?);
        self.set_nuisance(&point.prior);
        Ok(((after - before) / (2.0 * step), -(after + before) / (step * step)))
    }

    /// From one part of any probes. Of the parameters that must be differenced, those before `first` are left at 0.
    pub(super) fn gradient(&self, point: &Point, part: (usize, usize), first: usize) -> Result<Gradient> {
        let (objective, sets, prior) = (&self.rows.objective, self.rows.pattern.sets(), &point.prior);
        self.set_nuisance(prior);
        let inverse = self.selected_inverse(point, part)?;
        let mut moments =
            Vec::from_iter(self.balances(point, &inverse)?.into_iter().map(|own| own.squares - own.freedom));
        let (size, mut outer, mut bend) = (self.rows.pattern.size(), Vec::new(), 0.0);
        let mut solved_dense = DVector::zeros(self.rows.places.len());
        if !objective.is_quadratic() && !objective.is_coupled() {
            let slopes;
            (slopes, bend) = self.determinant_slopes(point, inverse)?;
            let solved = point.integrated.solve(slopes.clone(), PRECISE).ok_or_else(undefined)?;
            let [a, u] = [&solved, &point.coefficients].map(|own| prior.spherical(sets, own));
            moments.iter_mut().zip(sets).for_each(|(moment, set)| *moment -= products(set, &a, &u).symmetric_part());
            solved_dense.copy_from_slice(&solved[size..]);
            if !self.is_joint {
                outer = self.outer_gradient(point, &slopes, &solved)?;
            }
        }
        let (mut slopes, mut curvatures) = (DVector::zeros(point.parameters.len()), vec![None; point.parameters.len()]);
        for (index, &parameter) in self.space.parameters.iter().enumerate() {
            slopes[index] = match Some(parameter).filter(|&own| !self.is_differenced(own)) {
                Some(Parameter::Dispersion) => {
                    0.5 * self.flat - point.fit / prior.dispersion + self.scale.slope(objective, prior.dispersion)?
                }
                Some(Parameter::Root { set, row, column }) => {
                    let slope = |[_, inverse]: &[Matrix; 2]| inverse.column(row).dot(&moments[set].column(column));
                    self.space.units[set][row] * prior.roots[set].as_ref().map_or(0.0, slope)
                }
                Some(Parameter::Smoothness(penalty)) => {
                    let [squares, freedom] = self.penalty_balance(point, penalty);
                    (squares - freedom - self.penalty_pull(point, penalty).dot(&solved_dense)) / point.parameters[index]
                }
                _ if index < first => 0.0,
                _ => {
                    let (slope, curvature) = self.difference(point, index)?;
                    curvatures[index] = Some(curvature);
                    slope
                }
            };
        }
        Ok(Gradient { parameters: slopes, outer, moments, curvatures, bend })
    }
}
