//! Estimated parameters and several predictors.

#![forbid(unsafe_code)]

use approx::assert_relative_eq;
use sgd::method::{AiSgd, PointSaga};
use sgd::models::Ordinal;
use sgd::prelude::*;
use sgd::{Bootstrap, Error, Lambdas, Predictor, check_model};

use crate::common::Draw;
use crate::{distance, trial};

struct Spell {
    time: f64,
    ended: bool,
}

#[derive(Model)]
#[model(response = Spell, loglik = |eta, y| {
    let z = (y.time.ln() - eta) / self.scale;
    (if y.ended { z - self.scale.ln() } else { 0 }) - z.exp()
})]
struct Weibull {
    #[param(positive, estimate)]
    scale: f64,
}

fn spells(columns: &[&str]) -> Dataset<'static, f64, Spell> {
    trial::with_columns(columns, |row| Spell { time: row("stop"), ended: row("event") == 1.0 }).unwrap()
}

#[test]
fn an_estimated_scale_agrees_with_survreg_from_any_start() {
    for scale in [1.0, 1e-6, 0.01, 1e6] {
        let fit = Sgd::new(Weibull { scale }).fit(&spells(&["a", "b"])).unwrap();
        trial::assert_agrees(&fit, "weibull");
        assert_eq!(fit.names(), ["(Intercept)", "a", "b", "log(scale)"]);
        assert_relative_eq!(fit.model().scale.ln(), fit.estimates()[3], epsilon = 1e-14);
        assert_relative_eq!(fit.aic().unwrap(), 8.0 - 2.0 * fit.log_likelihood().unwrap());
        let loaded = Fit::<_>::from_report(Weibull { scale: 1.0 }, fit.report().clone()).unwrap();
        assert_eq!((loaded.model().scale, loaded.coefficients().len()), (fit.model().scale, 2));
    }
}

#[test]
fn nested_fits_are_tested_and_aliased_columns_left_out() {
    let fit = |columns: &[&str]| Sgd::new(Weibull { scale: 1.0 }).fit(&spells(columns)).unwrap();
    let (small, large, aliased) = (fit(&["a"]), fit(&["a", "b"]), fit(&["a", "b", "a"]));
    let (ratio, wald) = (large.likelihood_ratio_test(&small).unwrap(), large.test_terms(&["b"]).unwrap());
    assert_eq!((ratio.freedom, aliased.aliased()), (1, &[3][..]));
    assert_relative_eq!(ratio.statistic, wald.statistic, max_relative = 0.1);
    assert_relative_eq!(aliased.parameters(), large.parameters(), epsilon = 1e-8);
}

#[derive(Model)]
#[model(loglik = |eta, y| ((y - eta) / self.0).normal_log_pdf() - self.0.ln())]
struct Normal(#[param(positive, estimate)] f64);

#[derive(Model)]
#[model(loglik = |[mean, log_sd], y| ((y - mean) / log_sd.exp()).normal_log_pdf() - log_sd)]
struct Spread;

/// Every method nears the optimum, and every kind of error is about the model-based one.
fn assert_all_methods_agree<M: sgd::Likelihood>(sgd: &Sgd<M>, data: &Dataset<'_, f64, M::Observation>) {
    let exact = sgd.fit(data).unwrap();
    assert!(exact.converged() && exact.warnings().is_empty(), "{exact}");
    let assert_near = |sgd: Sgd<M>, within: f64, errors_within: f64| {
        let fit = sgd.fit(data).unwrap();
        assert!(distance(&fit, &exact) < within, "{fit}\n{exact}");
        assert_relative_eq!(fit.std_errors().unwrap(), exact.std_errors().unwrap(), max_relative = errors_within);
    };
    assert_near(sgd.clone().method(PointSaga), 0.02, 0.01);
    assert_near(sgd.clone().method(AiSgd).passes(5), 0.7, 0.05);
    assert_near(sgd.clone().method(AiSgd).passes(1), 1.5, 0.15);
    assert_near(sgd.clone().passes(1), 1.5, 0.15);
    assert_near(sgd.clone().warm_start(&exact), 0.01, 0.01);
    for kind in [StandardErrors::Sandwich, StandardErrors::Hc1, StandardErrors::Hc3] {
        assert_near(sgd.clone().standard_errors(kind), 1e-9, 0.1);
    }
    assert_near(sgd.clone().standard_errors(StandardErrors::Bootstrap(Bootstrap::new(40))), 1e-9, 0.35);
}

#[test]
fn every_method_fits_a_scale_in_any_units() {
    for unit in [1.0, 1e3, 1e-3] {
        let data = Draw::new(1).regression(10_000, &[0.5, -1.0], |draw, eta| unit * (3.0 + eta + draw.normal()));
        assert_all_methods_agree(&Sgd::new(Normal(1.0)), &data);
    }
}

#[test]
fn every_method_keeps_to_each_predictors_columns() {
    let data = Draw::new(2).regression(10_000, &[0.5, 0.0, 0.0], |draw, eta| 100.0 * (eta + eta.exp() * draw.normal()));
    let data = data.with_predictor(Predictor::new("log_sd", [2, 0])).unwrap();
    let data = data.with_predictor(Predictor::others([0, 1]).intercept(false)).unwrap();
    let names = ["mean:x1", "mean:x2", "log_sd:(Intercept)", "log_sd:x3", "log_sd:x1"];
    assert_eq!(Sgd::new(Spread).fit(&data).unwrap().names(), names);
    assert_all_methods_agree(&Sgd::new(Spread), &data);
}

/// With the other sign than `polr`, and written with an index and `unwrap_or`.
#[derive(Model)]
#[model(response = u8, loglik = |eta, y| {
    let k = y + 0;
    let below = if k == 0 { 0 } else { (self.cuts[k - 1] + eta).sigmoid() };
    (self.cuts.get(k).map(|cut| (cut + eta).sigmoid()).unwrap_or(1.0) - below).ln()
})]
struct Cumulative {
    #[param(increasing, estimate)]
    cuts: [f64; 3],
}

fn grades<Y>(rows: usize, respond: impl Fn(usize) -> Y) -> Dataset<'static, f64, Y> {
    let mut draw = Draw::new(3);
    let row = |_| {
        let (x, share) = (draw.normal(), draw.normal().normal_cdf());
        let latent = x + (share / (1.0 - share)).ln();
        ([2000.0 + x], respond([-1.0, 0.0, 2.0].iter().filter(|&&cut| latent > cut).count()))
    };
    Dataset::from_rows((0..rows).map(row)).unwrap()
}

#[test]
fn cut_points_take_the_place_of_the_intercept() {
    let polr = Sgd::new(Ordinal::new(["a", "b", "c", "d"]));
    let built_in = polr.fit(&grades(500, |class| class)).unwrap();
    let own = Sgd::new(Cumulative { cuts: [-1.0, 0.0, 1.0] }).fit(&grades(500, |class| class as u8)).unwrap();
    assert_eq!(own.names(), ["x1", "cuts[0]", "cuts[1]", "cuts[2]"]);
    assert_relative_eq!(own.coefficients()[0], -built_in.coefficients()[0], max_relative = 1e-7);
    assert_relative_eq!(&own.model().cuts[..], built_in.model().cuts(), max_relative = 1e-7);
    assert_all_methods_agree(&polr, &grades(10_000, |class| class));

    let absent = polr.fit(&grades(500, |class| if class == 1 { 2 } else { class }));
    assert!(absent.is_err() || absent.is_ok_and(|fit| !fit.converged()));
}

#[test]
fn a_penalty_spares_the_parameters_and_a_path_holds_them() {
    let (sgd, data) = (Sgd::new(Normal(1.0)), trial::dataset(|row| row("y")).unwrap());
    let path = sgd.path(&data, &Lambdas::given([10.0, 0.1])).unwrap();
    let null = sgd.fit(&trial::with_columns(&[], |row| row("y")).unwrap()).unwrap();
    assert_relative_eq!(path.at(10.0).unwrap().model().0, null.model().0, max_relative = 1e-6);
    // Given sigma, it is the least-squares lasso at lambda times its square.
    let fit = path.at(0.1).unwrap();
    let squares = Sgd::new(sgd::models::Gaussian::new()).penalty(Penalty::lasso(0.1 * fit.model().0.powi(2)));
    assert_relative_eq!(fit.coefficients(), squares.fit(&data).unwrap().coefficients(), max_relative = 1e-6);
}

#[test]
fn an_offset_goes_to_the_first_predictor_only() {
    let plain = Sgd::new(Spread).fit(&trial::dataset(|row| row("y")).unwrap()).unwrap();
    let shifted = trial::dataset(|row| row("y") + 5.0).unwrap().with_offsets([5.0; 400]).unwrap();
    let fit = Sgd::new(Spread).fit(&shifted).unwrap();
    assert_relative_eq!(fit.estimates(), plain.estimates(), epsilon = 1e-7);
    let x = Features::row_major(vec![1.0, 2.0], 1, 2).unwrap();
    let change = fit.predict_with_offsets(&x, &[5.0]).unwrap() - fit.predict(&x).unwrap();
    assert_relative_eq!(change.as_slice(), &[5.0, 0.0][..], epsilon = 1e-12);
}

#[derive(Model)]
#[model(loglik = |[mean, log_sd], y| ((y - mean) / Real::of(log_sd.value().exp())).normal_log_pdf() - log_sd)]
struct Hidden;

#[derive(Model)]
#[model(loglik = |[mean, log_sd], y| log_sd - ((y - mean) / log_sd.exp()).normal_log_pdf())]
struct Negated;

#[derive(Model)]
#[model(loglik = |eta, y| -(y - eta).powi(2) / self.variance() - self.sd.ln())]
struct Stale {
    #[param(positive, estimate)]
    sd: f64,
}

impl Stale {
    fn variance(&self) -> f64 {
        self.sd * self.sd
    }
}

#[test]
fn slips_are_caught() {
    let (etas, data) = ([-1.0, 0.3, 2.0], trial::dataset(|row| row("y")).unwrap());
    check_model(&Spread, &etas, &[0.5]).unwrap();
    check_model(&Ordinal::new(["a", "b", "c", "d"]), &etas, &[0, 1, 3]).unwrap();
    assert!(check_model(&Hidden, &etas, &[0.5]).is_err());
    assert!(check_model(&Negated, &etas, &[0.5]).unwrap_err().problem.contains("sign"));
    assert!(matches!(Sgd::new(Hidden).fit(&data), Err(Error::InconsistentScore { .. })));
    assert!(matches!(Sgd::new(Negated).fit(&data), Err(Error::IncreasingScore { .. })));
    assert!(Sgd::new(Stale { sd: 1.0 }).fit(&data).unwrap_err().to_string().contains("starting value"));
    assert!(Sgd::new(Normal(0.0)).fit(&data).unwrap_err().to_string().contains("positive"));
    let misnamed = data.with_predictor(Predictor::new("sd", [0])).unwrap();
    assert!(Sgd::new(Spread).fit(&misnamed).unwrap_err().to_string().contains("log_sd"));
}

#[derive(Model)]
#[model(loglik = |eta, y| -(y - eta).powi(2) / 2)]
struct Squares;

#[test]
fn a_loss_that_is_taken_for_a_likelihood_gets_a_warning() {
    for (sd, warns) in [(5.0, true), (0.2, true), (1.2, false)] {
        let fit =
            Sgd::new(Squares).fit(&Draw::new(4).regression(200, &[1.0], |draw, eta| eta + sd * draw.normal())).unwrap();
        assert_eq!(fit.warnings().iter().any(|warning| warning.contains("sandwich")), warns);
    }
}

#[derive(Clone, Model)]
#[model(loglik = |[count, zero], y| {
    let (size, log_share) = (self.size, -(count - self.size.ln()).softplus());
    let ways = (y + size).log_gamma() - size.log_gamma() - (y + 1).log_gamma();
    let counted = ways + size * log_share + y * (count - size.ln() + log_share);
    (if y > 0 { counted } else { zero + (counted - zero).softplus() }) - zero.softplus()
})]
struct InflatedNegativeBinomial {
    #[param(positive, estimate)]
    size: f64,
}

/// Where a penalty keeps the slopes near 0, this log-likelihood bends upwards along them.
#[test]
fn a_strong_penalty_does_not_slow_a_model_that_is_not_concave() {
    let mut draw = Draw::new(2);
    let data = draw.regression(2000, &[0.5], |draw, eta| {
        let mean = (1.0 + eta).exp() * 0.5 * (draw.exponential() + draw.exponential());
        draw.poisson(mean) * draw.bernoulli(0.7)
    });
    let sgd = Sgd::new(InflatedNegativeBinomial { size: 1.0 });
    let path = sgd.path(&data, &Lambdas::automatic(8)).unwrap();
    assert!(path.path().converged() && path.path().passes() <= 100, "{} passes", path.path().passes());

    let ridge = sgd.clone().penalty(Penalty::ridge(1e7)).fit(&data).unwrap();
    assert!(ridge.converged() && ridge.passes() <= 40, "{ridge}");
    let null = path.path().estimates().next().unwrap();
    assert_relative_eq!(ridge.estimates(), &null[..], epsilon = 1e-4);
}
