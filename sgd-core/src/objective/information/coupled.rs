//! Systems with the information of coupled rows beside large factors.
//!
//! Risk sets link every level to every other, so that information has no sparse form. But its product with a vector is a
//! difference of two gradients, and the information that the rows would have if they were independent differs from it in few
//! directions. With that as the preconditioner, conjugate gradients need a few products.

use super::{Factorization, Information};
use crate::Result;
use crate::numerics::random::{hash, uniform};
use crate::numerics::{Matrix, axpy, difference, dot};
use crate::objective::{Flat, Objective};

/// A difference moves a predictor by about this much to either side, which leaves it eight digits.
const MOVE: f64 = 1e-4;

/// The share of its residual that a system is solved to: for a Newton step, for the rank and for standard errors.
const FOR_STEP: f64 = 1e-3;
const FOR_RANK: f64 = 1e-4;
const FOR_ERRORS: f64 = 1e-6;

const MAX_ITERATIONS: usize = 200;

/// A direction with less than this share of the curvature that independent rows would give it has none.
const NULL: f64 = 1e-9;

/// The information of an objective at some coefficients, with the ridges of a factor.
struct Coupled<'a> {
    objective: &'a Objective<'a>,
    theta: &'a [f64],
    independent: &'a Factorization,
}

impl Coupled<'_> {
    fn product(&self, vector: &[f64]) -> Result<Vec<f64>> {
        // A dummy's entry is its factor, and that of another standardised column is about 1.
        let factors = &self.objective.scaling().factor;
        let levels = self.independent.levels().iter().map(|&slot| vector[slot] * factors[slot]);
        let others = self.independent.places().iter().map(|&slot| vector[slot]);
        let step = MOVE / levels.chain(others).fold(f64::MIN_POSITIVE, |reach, own| own.abs().max(reach));
        let gradient = |by: f64| {
            let mut theta = self.theta.to_vec();
            axpy(by, vector, &mut theta);
            self.objective.summarize(&theta).map(|summary| summary.gradient)
        };
        let fall = difference(&gradient(-step)?, &gradient(step)?);
        let entry = |(place, fall): (usize, f64)| 0.5 * fall / step + self.independent.ridge(place) * vector[place];
        Ok(fall.into_iter().enumerate().map(entry).collect())
    }

    /// The solution in the coefficients that `precondition` moves, and whether it has this accuracy.
    fn solve(
        &self,
        side: &[f64],
        accuracy: f64,
        precondition: impl Fn(&[f64]) -> Vec<f64>,
    ) -> Result<(Vec<f64>, bool)> {
        let (mut solution, mut residual) = (vec![0.0; side.len()], side.to_vec());
        let mut direction = precondition(&residual);
        let mut square = dot(&residual, &direction);
        let goal = accuracy * accuracy * square;
        for _ in 0..MAX_ITERATIONS {
            if square <= goal {
                return Ok((solution, true));
            }
            let bent = self.product(&direction)?;
            let curvature = dot(&direction, &bent);
            // What is left lies along a direction whose curvature has been lost in rounding.
            if curvature <= NULL * square || curvature.is_nan() {
                return Ok((solution, curvature.is_finite()));
            }
            axpy(square / curvature, &direction, &mut solution);
            axpy(-square / curvature, &bent, &mut residual);
            let mut next = precondition(&residual);
            let smaller = dot(&residual, &next);
            axpy(smaller / square, &direction, &mut next);
            (direction, square) = (next, smaller);
        }
        Ok((solution, false))
    }

    fn solve_whole(&self, side: &[f64], accuracy: f64) -> Result<(Vec<f64>, bool)> {
        self.solve(side, accuracy, |residual| self.independent.solve(residual).0)
    }

    /// A direction that is null if any is, with its curvature as a share of the diagonal's. `None` if the systems could not be solved.
    fn weakest(&self) -> Result<Option<(Vec<f64>, f64)>> {
        let independent = self.independent;
        let noise = Vec::from_iter((0..self.theta.len() as u64).map(|place| uniform(hash(0, place)) - 0.5));
        let mut left = independent.solve(&noise).0;
        // Conjugate gradients leave alone the part of a vector that is in the null space. Two rounds leave little else.
        for _ in 0..2 {
            let (solved, true) = self.solve_whole(&self.product(&left)?, FOR_RANK)? else { return Ok(None) };
            left = difference(&left, &solved);
        }
        let places = independent.levels().iter().chain(independent.places());
        let diagonal = independent.level_matrix().diagonal().iter().chain(&independent.squares);
        let size: f64 = places.zip(diagonal).map(|(&place, entry)| entry * left[place].powi(2)).sum();
        let share = if size > 0.0 { dot(&left, &self.product(&left)?) / size } else { 1.0 };
        Ok(Some((left, share)))
    }
}

impl Objective<'_> {
    /// The Newton step for a gradient at `theta`, from the factor of the information there, and whether it is accurate.
    pub(crate) fn newton_step(
        &self,
        theta: &[f64],
        factor: &Factorization,
        gradient: &[f64],
    ) -> Result<(Vec<f64>, bool)> {
        if !(self.is_coupled() && factor.has_levels()) {
            return Ok(factor.solve(gradient));
        }
        Coupled { objective: self, theta, independent: factor }.solve_whole(gradient, FOR_STEP)
    }

    /// The product of a vector with the information at `theta` and the ridges of its factor.
    pub(crate) fn information_product(
        &self,
        theta: &[f64],
        information: &Information,
        factor: &Factorization,
        vector: &[f64],
    ) -> Result<Vec<f64>> {
        if self.is_coupled() && factor.has_levels() {
            return Coupled { objective: self, theta, independent: factor }.product(vector);
        }
        let with_ridge = |(place, own): (usize, f64)| own + factor.ridge(place) * vector[place];
        Ok(information.product(vector).into_iter().enumerate().map(with_ridge).collect())
    }

    /// The factor of the coupled rows' own information at `theta`, from that of independent ones.
    pub(crate) fn coupled_factor(&self, theta: &[f64], independent: &Factorization) -> Result<Factorization> {
        let (coupled, places) = (Coupled { objective: self, theta, independent }, independent.places());
        let (mut directions, mut products, mut is_accurate) = (Vec::new(), Vec::new(), true);
        for index in 0..places.len() {
            let mut direction =
                independent.direction(&Vec::from_iter((0..places.len()).map(|at| f64::from(at == index))));
            let (excess, is_solved) = coupled
                .solve(&coupled.product(&direction)?, FOR_ERRORS, |residual| independent.solve_levels(residual))?;
            axpy(-1.0, &excess, &mut direction);
            products.push(coupled.product(&direction)?);
            directions.push(direction);
            is_accurate &= is_solved;
        }
        let entry = |i: usize, j: usize| dot(&directions[i], &products[j]).midpoint(dot(&directions[j], &products[i]));
        Ok(independent.with_directions(&directions, Matrix::from_fn(places.len(), places.len(), entry), is_accurate))
    }

    /// Whether coupled rows leave every direction a curvature, given that independent ones would. Strata take it from the levels
    /// that they are unions of, and from a column that is constant within them.
    pub(in crate::objective) fn has_coupled_rank(&self, theta: &[f64], independent: &Factorization) -> Result<bool> {
        Ok(Coupled { objective: self, theta, independent }.weakest()?.is_some_and(|(_, share)| share >= NULL))
    }

    /// A direction in which coupled rows have no curvature at `theta` though independent ones would, as a level has whose events
    /// all come first.
    pub(crate) fn coupled_flat(&self, theta: &[f64], independent: &Factorization) -> Result<Flat> {
        if !(self.is_coupled() && independent.has_levels()) {
            return Ok(Flat::default());
        }
        let null = Coupled { objective: self, theta, independent }.weakest()?.filter(|(_, share)| *share < NULL);
        Ok(null.map_or_else(Flat::default, |(direction, _)| Flat::along(direction)))
    }
}
