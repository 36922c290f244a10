//! Bounds on coefficients, and penalties of one's own.

use approx::assert_relative_eq;
use proptest::prelude::*;
use sgd::method::Saga;
use sgd::models::{Binomial, Gaussian, Poisson, Quantile};
use sgd::nalgebra::{DMatrix, DVector};
use sgd::prelude::*;
use sgd::{Lambdas, Regularizer};

use crate::common::Draw;
use crate::{seeded, trial};

#[test]
fn a_term_on_its_bound_acts_as_an_offset_and_has_no_error() {
    let data = trial::dataset(|row| row("y")).unwrap();
    let fit = Sgd::new(Gaussian::new()).lower("b", 0.3).upper("a", 10.0).fit(&data).unwrap();
    let rest =
        Sgd::new(Gaussian::new()).fit(&trial::with_columns(&["a"], |row| row("y") - 0.3 * row("b")).unwrap()).unwrap();
    assert_eq!((fit.converged(), fit.on_bounds(), fit.estimates()[2]), (true, &[2][..], 0.3));
    assert_relative_eq!(fit.estimates()[..2], rest.estimates()[..], max_relative = 1e-9);
    assert_relative_eq!(fit.std_errors().unwrap()[..2], rest.std_errors().unwrap()[..], max_relative = 2e-3);
    assert_eq!(fit.table(0.95).unwrap()[2].unwrap().std_error, None);
    assert!(fit.likelihood_ratio_test(&rest).is_err());

    let through_zero = Sgd::new(Gaussian::new()).upper("(Intercept)", 0.0).fit(&data).unwrap();
    let without = Sgd::new(Gaussian::new()).intercept(false).fit(&data).unwrap();
    assert_relative_eq!(through_zero.coefficients(), without.coefficients(), max_relative = 1e-9);

    let median = Sgd::new(Quantile::new(0.5)).lower("b", 0.0).fit(&data).unwrap();
    let rest = Sgd::new(Quantile::new(0.5)).fit(&trial::with_columns(&["a"], |row| row("y")).unwrap()).unwrap();
    assert!(median.converged() && median.estimates()[2] == 0.0, "{median}");
    assert_relative_eq!(median.mean_loss().unwrap(), rest.mean_loss().unwrap(), max_relative = 1e-6);
}

#[test]
fn a_bounded_lasso_agrees_with_glmnet() {
    let data = trial::with_columns(&["a", "b", "c"], |row| row("count")).unwrap();
    let sgd = Sgd::new(Poisson::new()).upper("a", 0.3).lower("b", -0.1).lower("c", 0.0).penalty(Penalty::lasso(0.05));
    let expected: Vec<f64> = serde_json::from_value(trial::answer("bounded_lasso")).unwrap();
    let path = sgd.path(&data, &Lambdas::given([1.0, 0.3, 0.05])).unwrap();
    for fit in [sgd.fit(&data), sgd.clone().method(Saga).fit(&data), path.at(0.05)] {
        assert_relative_eq!(fit.unwrap().estimates(), &expected[..], epsilon = 1e-5);
    }
}

#[test]
fn a_bound_ends_separation() {
    let data = Dataset::row_major(&[-2.0, -1.0, 1.0, 2.0], 1, &[0.0, 0.0, 1.0, 1.0]).unwrap();
    let fit = Sgd::new(Binomial::new()).upper(".", 3.0).fit(&data).unwrap();
    assert!(fit.converged() && fit.coefficients() == [3.0], "{fit}");
    assert!(!Sgd::new(Binomial::new()).lower(".", 3.0).fit(&data).unwrap().converged());
}

#[test]
fn bad_bounds_are_refused() {
    let (sgd, data) = (|| Sgd::new(Gaussian::new()), trial::dataset(|row| row("y")).unwrap());
    for (sgd, words) in [
        (sgd().lower("z", 0.0), "no term \"z\""),
        (sgd().lower("a", 1.0).upper(".", 0.0), "no number is between"),
        (sgd().lower("a", f64::NAN), "a number"),
        (sgd().lower("a", 0.0).passes(1), "several passes"),
    ] {
        assert!(sgd.fit(&data).unwrap_err().to_string().contains(words), "{words}");
    }
}

struct OwnLasso;

impl Regularizer for OwnLasso {
    fn value(&self, b: f64, lambda: f64) -> f64 {
        lambda * b.abs()
    }

    fn proximal(&self, b: f64, step: f64, lambda: f64) -> f64 {
        b - b.clamp(-step * lambda, step * lambda)
    }
}

#[test]
fn a_custom_lasso_is_the_lasso() {
    let data = trial::with_columns(&["a", "b", "c", "w"], |row| row("rare")).unwrap();
    let fit = |sgd: Sgd<Binomial>, penalty| sgd.penalty(penalty).fit(&data).unwrap();
    let sgd = Sgd::new(Binomial::new());
    let lasso = fit(sgd.clone(), Penalty::lasso(0.01));
    for (sgd, epsilon) in [(sgd.clone(), 1e-8), (sgd.method(Saga), 1e-4)] {
        let own = fit(sgd, Penalty::custom(0.01, OwnLasso));
        assert!(own.converged(), "{own}");
        assert_relative_eq!(own.estimates(), lasso.estimates(), epsilon = epsilon);
    }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn non_negative_least_squares_meets_its_optimality_conditions(seed: u64, rows in 5..60_usize, columns in 1..30_usize) {
        let mut draw = Draw::new(seed);
        let shared: Vec<f64> = (0..rows).map(|_| 10.0 * draw.normal()).collect();
        let x = DMatrix::from_fn(rows, columns, |row, _| shared[row] + draw.normal());
        let y = DVector::from_fn(rows, |row, _| shared[row] + 3.0 * draw.normal());
        let fit = Sgd::new(Gaussian::new()).lower(".", 0.0).fit(&Dataset::dense(&x, &y).unwrap()).unwrap();
        let slopes = DVector::from_column_slice(fit.coefficients());
        let gradient = x.tr_mul(&(y - &x * &slopes).add_scalar(-fit.intercept()));
        prop_assert!(fit.converged(), "{fit}");
        for (slope, gradient) in slopes.iter().zip(&gradient) {
            prop_assert!(*slope >= 0.0 && *gradient < 1e-5 && (*slope == 0.0 || *gradient > -1e-5), "{fit}");
        }
    }
}
