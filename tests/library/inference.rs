//! Each kind of standard error has the size that theory gives it.

use approx::assert_relative_eq;
use sgd::method::{AiSgd, Implicit};
use sgd::models::{Binomial, Gaussian, Quantile};
use sgd::nalgebra::{DMatrix, DVector};
use sgd::nalgebra_sparse::CsrMatrix;
use sgd::prelude::*;
use sgd::rate::{FullFisher, Power};
use sgd::{Bootstrap, Perturbation, Report};

use crate::common::{Draw, mean, textbook};

fn mean_ratio(fit: &Report, exact: &Report) -> f64 {
    mean(fit.std_errors().unwrap().iter().zip(exact.std_errors().unwrap()).map(|(ours, exact)| ours / exact))
}

#[test]
fn the_bootstrap_has_the_sandwichs_size_with_any_weights_and_passes() {
    let data = Draw::new(1).regression(8000, &[0.5, -0.5, 0.0], |draw, eta| eta + (1.0 + eta.abs()) * draw.normal());
    let exact = Sgd::new(Gaussian::new()).standard_errors(StandardErrors::Sandwich).fit(&data).unwrap();
    for weights in [Perturbation::DoubleOrNothing, Perturbation::Exponential, Perturbation::Poisson] {
        let sgd =
            Sgd::new(Gaussian::new()).standard_errors(StandardErrors::Bootstrap(Bootstrap::default().weights(weights)));
        for sgd in [sgd.clone().method(AiSgd).passes(1), sgd.clone().method(sgd::method::Asgd).passes(4), sgd] {
            let fit = sgd.fit(&data).unwrap();
            assert!(
                (0.88..1.15).contains(&mean_ratio(&fit, &exact)) && fit.replicates().unwrap().len() == 200,
                "{weights:?}\n{fit}\n{exact}"
            );
            let ((low, high), error) = (fit.percentile_intervals(0.9).unwrap()[1], fit.std_errors().unwrap()[1]);
            assert_relative_eq!(high - low, 2.0 * 1.645 * error, max_relative = 0.2);
        }
    }
}

#[test]
fn online_errors_work_on_sparse_rows_and_for_quantiles() {
    let mut draw = Draw::new(2);
    let x = DMatrix::from_fn(40_000, 40, |_, _| draw.bernoulli(0.1));
    let y = DVector::from_fn(40_000, |i, _| x[(i, 0)] + draw.normal());
    let compressed = CsrMatrix::from(&x);
    let (data, sgd) = (Dataset::sparse(&compressed, y.as_slice()).unwrap(), Sgd::new(Quantile::new(0.5)));
    let exact = sgd.fit(&data).unwrap();
    for kind in [StandardErrors::Bootstrap(Bootstrap::new(40)), StandardErrors::PlugIn, StandardErrors::RandomScaling] {
        let fit = sgd.clone().passes(1).standard_errors(kind).fit(&data).unwrap();
        assert!((0.85..1.25).contains(&mean_ratio(&fit, &exact)), "{kind:?}: {}", mean_ratio(&fit, &exact));
    }
}

#[test]
fn the_last_iterate_has_theorem_6s_variance_or_a_reason() {
    let data = Draw::new(3).regression(50_000, &[1.0, 1.0], |draw, eta| eta + draw.normal());
    let fit = |first: f64| {
        textbook(Gaussian::new(), Implicit)
            .rate(Power::new().initial(first).exponent(1.0))
            .standard_errors(StandardErrors::LastIterate)
            .fit(&data)
    };
    assert_relative_eq!(
        fit(3.0).unwrap().std_errors().unwrap()[0],
        (9.0 / 5.0 / 50_000.0_f64).sqrt(),
        max_relative = 0.02
    );
    assert!(fit(0.4).unwrap_err().to_string().contains("not positive definite"));
    // Its default is g1 = 2 with C I = 1.
    let conditioned = Sgd::new(Gaussian::new()).method(Implicit).rate(FullFisher).passes(1).fit(&data).unwrap();
    assert_relative_eq!(conditioned.std_errors().unwrap()[1], (4.0 / 3.0 / 50_000.0_f64).sqrt(), max_relative = 0.05);
}

#[test]
fn auto_picks_a_kind_that_suits_the_estimator() {
    let data = Draw::new(4).regression(3000, &[1.0], |draw, eta| eta + draw.normal());
    let sgd = Sgd::new(Gaussian::new());
    for (sgd, kind) in [
        (sgd.clone(), StandardErrors::Model),
        (sgd.clone().method(AiSgd).passes(1), StandardErrors::PlugIn),
        (sgd.clone().method(AiSgd).passes(3), StandardErrors::Model),
        (sgd.clone().method(Implicit).passes(1), StandardErrors::LastIterate),
        (sgd.clone().method(Implicit).passes(3), StandardErrors::None),
        (sgd.penalty(Penalty::lasso(0.1)), StandardErrors::None),
    ] {
        let fit = sgd.fit(&data).unwrap();
        assert_eq!(
            (fit.standard_error_kind(), fit.why_no_standard_errors().is_some()),
            (kind, kind == StandardErrors::None)
        );
    }
    assert_eq!(Sgd::new(sgd::models::Huber::new()).fit(&data).unwrap().standard_error_kind(), StandardErrors::Sandwich);
}

#[test]
fn likelihood_ratio_tests_are_rs() {
    let answers: serde_json::Value = serde_json::from_str(include_str!("../data/answers.json")).unwrap();
    let data = |columns: &[usize], response: usize| {
        let rows = include_str!("../data/trial.csv").lines().skip(1).map(|line| {
            let cells: Vec<f64> =
                line.split(',').map(|cell| cell.parse().unwrap_or(f64::from(cell == "yes"))).collect();
            (columns.iter().map(|&column| cells[column]).collect::<Vec<_>>(), cells[response])
        });
        Dataset::from_rows(rows).unwrap()
    };
    let linear = [&[0][..], &[0, 1, 9]]
        .map(|columns| Sgd::new(Gaussian::new()).fit(&data(columns, 10)).unwrap().report().clone());
    let logistic = [&[0][..], &[0, 1, 9]]
        .map(|columns| Sgd::new(Binomial::new()).fit(&data(columns, 12)).unwrap().report().clone());
    for ([small, large], key, divisor) in [(linear, "f_test", 2.0), (logistic, "ratio_test", 1.0)] {
        let (test, expected) = (
            large.likelihood_ratio_test(&small).unwrap(),
            serde_json::from_value::<Vec<f64>>(answers["others"][key].clone()).unwrap(),
        );
        assert_relative_eq!([test.statistic / divisor, test.p_value][..], expected[..], max_relative = 1e-6);
        assert!(small.likelihood_ratio_test(&large).is_err());
        // A hypothesis about one term is that term's line of the table.
        assert_relative_eq!(
            large.test_terms(&["x3"]).unwrap().p_value,
            large.table(0.95).unwrap()[3].unwrap().p_value.unwrap(),
            max_relative = 1e-8
        );
    }
}

#[derive(Model)]
#[model(score = |eta, y| y * (-eta).exp() - 1, dispersion = pearson)]
struct GammaByScore;

#[test]
fn a_score_alone_gets_pearsons_dispersion() {
    let data =
        Draw::new(5).regression(20_000, &[0.5], |draw, eta| eta.exp() * (draw.exponential() + draw.exponential()));
    let fit = Sgd::new(GammaByScore).fit(&data).unwrap();
    // The shape is 2, and the information 1 for each row.
    assert_relative_eq!(fit.dispersion().unwrap(), 0.5, max_relative = 0.05);
    assert_relative_eq!(fit.std_errors().unwrap()[1], (0.5 / 20_000.0_f64).sqrt(), max_relative = 0.05);
}

#[test]
fn an_average_of_nothing_has_no_standard_errors() {
    let data = Draw::new(6).regression(3000, &[1.0], |draw, eta| eta + draw.normal());
    let fit = Sgd::new(Gaussian::new()).passes(1).burn_in(5000).fit(&data).unwrap();
    assert!(fit.std_errors().is_none() && fit.why_no_standard_errors().unwrap().contains("burn-in"), "{fit}");
}
