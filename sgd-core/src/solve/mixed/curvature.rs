//! Minus the Hessian of the criterion, in the parameters and the outer coefficients.
//!
//! Far from the maximum it is the average information (Gilmour, Thompson and Cullis 1995), which takes no pass. Near it, differences of
//! the exact gradient give the certificate and the standard errors.

use std::cmp::Ordering;

use nalgebra::DVector;

use super::criterion::{Guess, Marginal, Point, undefined};
use super::gradient::Gradient;
use super::posterior::Posterior;
use super::prior::{FLOOR, Parameter, by_rows};
use super::rows::{add_product, transposed_product};
use super::structure::Covariance;
use crate::Result;
use crate::numerics::grouped::Accuracy;
use crate::numerics::{Matrix, axpy, dot, turn_upwards};

/// The gradient is differenced over this many standard errors, on a small table and on any other.
const SMALL_STEP: f64 = 1e-3;
const STEP: f64 = 1e-2;

/// Each difference costs several passes. So beyond this many outer coefficients a long table takes their information at the mode for
/// their block, which is off by about the inverse of the rows in a level.
const MAX_DIFFERENCED: usize = 64;

/// The average information is an approximation, and a solution's error enters it as its square.
const ROUGH: Accuracy = Accuracy::Relative(1e-3);

pub(super) struct Curvature {
    /// On the parameters, and then on the directions.
    pub(super) matrix: Matrix,
    /// The posterior of all coefficients.
    pub(super) whole: Posterior,
    /// Moves of the dense coefficients that span the outer ones, in columns. Each is about one standard error long.
    pub(super) directions: Matrix,
    /// For least squares, the slope of the dense coefficients' covariance in each parameter. It is empty until they are differenced.
    pub(super) covariance_slopes: Vec<Matrix>,
}

impl Curvature {
    /// The gradient in the parameters and the directions.
    pub(super) fn reduce(&self, gradient: &Gradient) -> DVector<f64> {
        let mut reduced = Vec::from(gradient.parameters.as_slice());
        if let Some(regression) = self.whole.levels.regression().filter(|_| self.directions.ncols() > 0) {
            let (levels, dense) = gradient.outer.split_at(gradient.outer.len() - self.directions.nrows());
            let dense = DVector::from_column_slice(dense)
                - DVector::from(transposed_product(&regression.coefficients, levels, dense.len()));
            reduced.extend(&self.directions.tr_mul(&dense));
        }
        reduced.into()
    }

    /// A point's guess after a move along the directions, which the levels follow.
    pub(super) fn moved(&self, point: &Point, along: &[f64]) -> Guess {
        let mut guess = point.guess();
        if let Some(regression) = self.whole.levels.regression().filter(|_| along.iter().any(|&own| own != 0.0)) {
            let change = &self.directions * DVector::from_column_slice(along);
            let (levels, dense) = guess.coefficients.split_at_mut(point.coefficients.len() - change.len());
            axpy(1.0, change.as_slice(), dense);
            add_product(-1.0, &regression.coefficients, change.as_slice(), levels);
        }
        guess
    }

    /// The standard error that each variable would have alone. It is infinite without curvature.
    pub(super) fn units(&self) -> DVector<f64> {
        self.matrix.diagonal().map(|entry| entry.abs().sqrt().recip())
    }
}

impl Marginal<'_> {
    fn whole_posterior(&self, point: &Point) -> Result<Posterior> {
        if self.is_joint {
            return Ok(point.moved.clone());
        } else if let Some(whole) = self.posterior(point.expansion(), &point.prior, true, Some(&point.moved)) {
            return Ok(whole);
        }
        let expansion = self.rows.expand(&point.coefficients, true)?.ok_or_else(undefined)?;
        self.posterior(&expansion.into(), &point.prior, true, None).ok_or_else(undefined)
    }

    /// With `C` the prior's covariance, `dC P c` and `P dC P c` for one parameter.
    fn working_vectors(&self, point: &Point, index: usize) -> Option<[Vec<f64>; 2]> {
        let (pattern, prior) = (&self.rows.pattern, &point.prior);
        let mut both = [(); 2].map(|()| vec![0.0; point.coefficients.len()]);
        match self.space.parameters[index] {
            Parameter::Root { set, row, column } => {
                let ([root, inverse], own) = (prior.roots[set].as_ref()?, &pattern.sets()[set]);
                let mut change = Matrix::zeros(own.effects, own.effects);
                change.set_column(column, &(inverse.column(row) * self.space.units[set][row]));
                let spherical = (&change + change.transpose()) * inverse;
                for (vector, outer) in both.iter_mut().zip([root.clone(), inverse.transpose()]) {
                    vector[own.rows()].copy_from_slice(&point.coefficients[own.rows()]);
                    own.multiply(&by_rows(&spherical), vector);
                    own.multiply(&by_rows(&outer), vector);
                }
            }
            Parameter::Smoothness(penalty) => {
                let (pull, directions) = (
                    self.penalty_pull(point, penalty) * (2.0 / point.parameters[index]),
                    &self.space.penalties.directions,
                );
                let change = directions * (&prior.logarithm.inverse * directions.tr_mul(&pull));
                both.iter_mut()
                    .zip([change, pull])
                    .for_each(|(vector, dense)| vector[pattern.size()..].copy_from_slice(dense.as_slice()));
            }
            Parameter::Nuisance | Parameter::Dispersion => return None,
        }
        Some(both)
    }

    fn average_information(&self, point: &Point, whole: &Posterior) -> Result<Matrix> {
        let (count, factor) = (point.parameters.len(), 0.5 / point.prior.dispersion);
        let each = (0..count)
            .filter_map(|index| self.working_vectors(point, index).map(|[change, pull]| (index, change, pull)));
        let (indices, changes, pulls): (Vec<_>, Vec<_>, Vec<_>) = each.collect();
        let (mut matrix, mut solved) = (Matrix::zeros(count, count), pulls.clone());
        whole.solve_all(&mut solved, ROUGH).ok_or_else(undefined)?;
        for (&i, pull) in indices.iter().zip(&pulls) {
            for ((&j, change), solved) in indices.iter().zip(&changes).zip(&solved) {
                matrix[(i, j)] = factor * (dot(pull, change) - dot(pull, solved));
            }
            if let Some(j) = self.space.position(Parameter::Dispersion) {
                matrix[(i, j)] = factor * dot(pull, &point.coefficients);
                matrix[(j, i)] = matrix[(i, j)];
                matrix[(j, j)] = -2.0 * factor * point.fit;
            }
        }
        Ok(matrix.symmetric_part())
    }

    /// Adds the curvature that comes from a covariance being a square, turned downwards. It is all there is at a variance of 0.
    fn add_square(
        &self,
        matrix: &mut Matrix,
        &Covariance { set, ref effects }: &Covariance,
        point: &Point,
        gradient: &Gradient,
    ) {
        let Some([_, inverse]) = &point.prior.roots[set] else { return };
        let inverse = inverse * Matrix::from_diagonal(&self.space.units[set].clone().into());
        let slopes = inverse.tr_mul(&(&gradient.moments[set] * &inverse));
        let mut slopes = slopes.view_range(effects.clone(), effects.clone()).symmetric_part();
        turn_upwards(slopes.as_mut_slice(), effects.len());
        for column in effects.clone() {
            let entries = (column..effects.end).filter_map(|row| {
                Some((self.space.position(Parameter::Root { set, row, column })?, row - effects.start))
            });
            for (i, left) in entries.clone() {
                entries.clone().for_each(|(j, right)| matrix[(i, j)] += slopes[(left, right)]);
            }
        }
    }

    pub(super) fn approximate_curvature(&self, point: &Point, gradient: &Gradient) -> Result<Curvature> {
        let (whole, parameters) = (self.whole_posterior(point)?, &self.space.parameters);
        let mut matrix = self.average_information(point, &whole)?;
        self.rows.structure.covariances.iter().for_each(|own| self.add_square(&mut matrix, own, point, gradient));
        for (index, parameter) in parameters.iter().enumerate() {
            match parameter {
                Parameter::Smoothness(_) => {
                    matrix[(index, index)] += (gradient.parameters[index] / point.parameters[index]).abs()
                }
                Parameter::Nuisance => matrix[(index, index)] = gradient.curvatures[index].unwrap_or(0.0).abs(),
                Parameter::Dispersion | Parameter::Root { .. } => {}
            }
        }
        let directions = self.outer_directions(&whole).ok_or_else(undefined)? * point.prior.dispersion.sqrt();
        let size = parameters.len() + directions.ncols();
        matrix.resize_mut(size, size, 0.0);
        (parameters.len()..size).for_each(|index| matrix[(index, index)] = 1.0);
        Ok(Curvature { matrix, whole, directions, covariance_slopes: Vec::new() })
    }

    /// They are orthonormal in the information at the mode, and the penalised coefficients follow the others.
    fn outer_directions(&self, whole: &Posterior) -> Option<Matrix> {
        let (Some(inverse), false) = (&whole.inverse, self.is_joint) else {
            return Some(Matrix::zeros(self.rows.places.len(), 0));
        };
        let own = inverse.select_rows(&self.space.penalties.unpenalized);
        let root = own.select_columns(&self.space.penalties.unpenalized).cholesky()?.unpack();
        Some(root.solve_lower_triangular(&own)?.transpose())
    }

    /// Replaces an approximate curvature at a point by differences of the gradient.
    pub(super) fn difference_curvature(
        &self,
        point: &Point,
        gradient: &Gradient,
        curvature: &mut Curvature,
    ) -> Result<()> {
        let (count, size) = (point.parameters.len(), curvature.matrix.nrows());
        let (here, units) = (curvature.reduce(gradient), curvature.units());
        let covariance = |point: &Point| point.moved.inverse.as_ref().map(|inverse| inverse * point.prior.dispersion);
        for index in 0..if self.is_quick || size - count <= MAX_DIFFERENCED { size } else { count } {
            // For least squares the average information has the dispersion's row exactly.
            if self.rows.objective.is_quadratic() && self.space.parameters[index] == Parameter::Dispersion {
                curvature.covariance_slopes.extend(covariance(point));
                continue;
            }
            let mut moved = point.parameters.clone();
            moved.resize(size, 0.0);
            // A spread moves away from 0, and one that has no curvature by a share of its size.
            let step = units[index].min(moved[index].abs().max(1.0)) * if self.is_quick { SMALL_STEP } else { STEP };
            let step = if moved[index].abs() == FLOOR { step.max(FLOOR) } else { step }.copysign(moved[index]);
            moved[index] += step;
            let guess = curvature.moved(point, &moved.split_off(count));
            let beside = self.evaluate(moved, guess, false)?.ok_or_else(undefined)?;
            let column = (&here - curvature.reduce(&self.gradient(&beside, (0, 1), index + 1)?)) / step;
            for (row, &entry) in column.iter().enumerate() {
                let is_differenced = self.space.parameters.get(row).is_some_and(|&own| self.is_differenced(own));
                let (matrix, own) = (&mut curvature.matrix, gradient.curvatures.get(row).copied().flatten());
                matrix[(row, index)] = match row.cmp(&index) {
                    Ordering::Greater => entry,
                    Ordering::Equal => own.unwrap_or(entry),
                    Ordering::Less if is_differenced => matrix[(row, index)],
                    Ordering::Less => entry.midpoint(matrix[(row, index)]),
                };
                matrix[(index, row)] = matrix[(row, index)];
            }
            if let Some((after, before)) =
                covariance(&beside).zip(covariance(point)).filter(|_| self.rows.objective.is_quadratic())
            {
                curvature.covariance_slopes.push((after - before) / step);
            }
        }
        self.set_nuisance(&point.prior);
        Ok(())
    }
}
