//! The solvers on objectives that have no rows, only added terms whose optima are known.

use std::sync::Arc;

use approx::assert_relative_eq;

use super::observer::Monitor;
use super::settings::Settings;
use super::{Ending, Solution, auto};
use crate::numerics::Matrix;
use crate::objective::penalty::Penalty;
use crate::objective::{AddedTerm, Bound, Limits, Objective, Products, Quadratic, Route, Specification};
use crate::pass::ModelData;
use crate::pass::sums::{Gradient, Summary, Weighting};
use crate::{Dataset, Dispersion, Model, Real};

/// Least squares with a known variance of 1.
pub(crate) struct UnitNormal;

impl Model for UnitNormal {
    type Response = f64;

    fn score<S: Real>(&self, eta: S, y: &f64) -> S {
        S::of(*y) - eta
    }

    fn log_likelihood<S: Real>(&self, eta: S, y: &f64) -> Option<S> {
        Some((S::of(*y) - eta) * (S::of(*y) - eta) * S::of(-0.5))
    }

    fn dispersion(&self) -> Dispersion {
        Dispersion::Fixed
    }

    fn smoothness(&self) -> Option<f64> {
        Some(0.0)
    }
}

/// A function's value, its gradient, and minus its second derivatives.
type Expansion = (f64, [f64; 2], [f64; 4]);

/// A function of two coefficients that is not concave.
struct Surface(fn(f64, f64) -> Expansion);

impl AddedTerm for Surface {
    fn add_to(&self, summary: &mut Summary, theta: &[f64], _: &Gradient) {
        let (value, gradient, _) = self.0(theta[0], theta[1]);
        summary.log_likelihood += value;
        summary.magnitude += value.abs();
        summary.gradient.iter_mut().zip(gradient).for_each(|(sum, slope)| *sum += slope);
    }

    fn add_products(&self, matrix: &mut Matrix, products: &Products<'_>) {
        let mut eigen = Matrix::from_row_slice(2, 2, &self.0(products.theta[0], products.theta[1]).2).symmetric_eigen();
        if matches!(products.weighting, Weighting::Absolute(_)) {
            eigen.eigenvalues = eigen.eigenvalues.abs();
        }
        *matrix += eigen.recompose();
    }

    fn is_concave(&self) -> bool {
        false
    }

    fn is_quadratic(&self) -> bool {
        false
    }
}

/// The quadratic with these curvatures whose top is at (3, -1).
fn bowl(objective: &Objective<'_>, curvatures: [f64; 2]) -> Quadratic {
    let padded =
        |values: [f64; 2]| values.into_iter().chain(std::iter::repeat(0.0)).take(objective.dimension()).collect();
    Quadratic { center: padded([3.0, -1.0]), curvatures: padded(curvatures) }
}

/// Solves from `start` for two coefficients, with the terms that `add` gives an objective without rows.
fn solve(wanted: &Specification, start: [f64; 2], add: impl for<'a> Fn(&Objective<'a>) -> Objective<'a>) -> Solution {
    let no_rows = Dataset::<f64, f64>::without_rows(2);
    let task = ModelData::new(Arc::new(UnitNormal), &no_rows);
    let objective = add(&Objective::without_rows(&task, wanted));
    let mut theta = vec![0.0; objective.dimension()];
    theta[..2].copy_from_slice(&start);
    auto::solve(&objective, theta, &Settings::default(), &mut Monitor::default()).unwrap()
}

fn assert_optimum(solution: &Solution, expected: [f64; 2]) {
    assert_eq!(solution.outcome.ending, Ending::Converged);
    assert_relative_eq!(solution.outcome.theta[..2], expected[..], epsilon = 1e-6);
}

fn plain() -> Specification {
    Specification::exact(None, false)
}

#[test]
fn newton_reaches_the_top_of_a_quadratic_in_one_step() {
    let solution = solve(&plain(), [50.0, 7.0], |empty| empty.plus(bowl(empty, [2.0, 1e6])));
    assert_optimum(&solution, [3.0, -1.0]);
    // A gradient and a matrix at the start, and a gradient at the top.
    assert_eq!((solution.route, solution.passes), (Route::Dense, 3));
}

#[test]
fn added_terms_compose() {
    let solution = solve(&plain(), [0.0, 0.0], |empty| {
        let towards_zero = Quadratic { center: vec![0.0; empty.dimension()], ..bowl(empty, [1.0, 3.0]) };
        empty.plus(bowl(empty, [2.0, 1.0])).plus(towards_zero)
    });
    assert_optimum(&solution, [2.0, -0.25]);
}

#[test]
fn a_lasso_is_a_soft_threshold_on_each_route() {
    for route in [Route::Dense, Route::WorkingSet, Route::LimitedMemory] {
        let wanted =
            Specification { limits: Limits::forcing(route), ..Specification::exact(Some(Penalty::lasso(2.0)), false) };
        let solution = solve(&wanted, [0.0, 0.0], |empty| empty.plus(bowl(empty, [4.0, 1.0])));
        assert_optimum(&solution, [2.5, 0.0]);
        assert_eq!((solution.route, solution.outcome.theta[1]), (route, 0.0));
    }
}

#[test]
fn a_bound_holds_its_coefficient_and_leaves_the_other() {
    let bounds = vec![Bound { term: "x1".into(), range: (f64::NEG_INFINITY, 1.0) }];
    let solution = solve(&Specification { bounds, ..plain() }, [0.0, 0.0], |empty| empty.plus(bowl(empty, [4.0, 1.0])));
    assert_optimum(&solution, [1.0, -1.0]);
}

#[test]
fn newton_follows_rosenbrocks_valley() {
    let valley = |x: f64, y: f64| {
        let across = y - x * x;
        let gradient = [2.0 * (1.0 - x) + 400.0 * x * across, -200.0 * across];
        let curvature = [2.0 - 400.0 * across + 800.0 * x * x, -400.0 * x, -400.0 * x, 200.0];
        (-(1.0 - x).powi(2) - 100.0 * across * across, gradient, curvature)
    };
    assert_optimum(&solve(&plain(), [-1.2, 1.0], |empty| empty.plus(Surface(valley))), [1.0, 1.0]);
}

#[test]
fn a_saddle_is_left_although_its_gradient_vanishes() {
    let wells = |x: f64, y: f64| {
        (-(x * x - 1.0).powi(2) - y * y, [-4.0 * x * (x * x - 1.0), -2.0 * y], [12.0 * x * x - 4.0, 0.0, 0.0, 2.0])
    };
    let solution = solve(&plain(), [0.0, 0.0], |empty| empty.plus(Surface(wells)));
    assert_optimum(&solution, [solution.outcome.theta[0].signum(), 0.0]);
}
