//! The estimators that take rows as they arrive.

use sgd::method::AiSgd;
use sgd::models::{Binomial, Gaussian, Poisson, Quantile};
use sgd::nalgebra::{DVector, U1, U3, Vector1, Vector3};
use sgd::prelude::*;
use sgd::{Order, Scalar};

use crate::common::{Draw, dot, mean, replicate};

/// Columns far from standard, and a response for the predictor `eta` of about unit size.
fn rows(count: usize, respond: fn(&mut Draw, f64) -> f64) -> Vec<([f64; 3], f64)> {
    let mut draw = Draw::new(1);
    let row = |_| {
        let z = [(); 3].map(|()| draw.normal());
        ([20.0 + 5.0 * z[0], 1e-3 * z[1], -1e3 * z[2]], respond(&mut draw, 0.5 + 0.5 * z[0] - 0.3 * z[1]))
    };
    (0..count).map(row).collect()
}

fn nears_the_exact_fit<T: Scalar, M: Model<Response = f64> + Copy>(model: M, respond: fn(&mut Draw, f64) -> f64) {
    let rows = rows(50_000, respond);
    let exact = Sgd::new(model).fit(&Dataset::from_rows(rows.clone()).unwrap()).unwrap();
    let (mut fixed, mut dynamic) = (Online::fixed(model).unwrap(), Online::new(model, 3).unwrap());
    for (x, y) in rows {
        fixed.update(&Vector3::from(x.map(T::of)), y).unwrap();
        dynamic.update(&DVector::from_column_slice(&x.map(T::of)), y).unwrap();
    }
    let slopes: Vector3<T> = fixed.coefficients();
    assert_eq!(slopes.as_slice(), dynamic.coefficients().as_slice());
    for (j, estimate) in [fixed.intercept()].iter().chain(&slopes).enumerate() {
        assert!(
            (estimate.value() - exact.estimates()[j]).abs() < exact.std_errors().unwrap()[j],
            "{estimate} for term {j} of\n{exact}"
        );
    }
}

#[test]
fn one_row_at_a_time_needs_no_tuning() {
    nears_the_exact_fit::<f64, _>(Gaussian::new(), |draw, eta| 1e3 * (eta + draw.normal()));
    nears_the_exact_fit::<f32, _>(Binomial::new(), |draw, eta| draw.bernoulli(eta.sigmoid()));
    nears_the_exact_fit::<f64, _>(Poisson::new(), |draw, eta| draw.poisson(100.0 * eta.exp()));
    nears_the_exact_fit::<f32, _>(Quantile::new(0.7), |draw, eta| 1e3 * (eta + draw.normal()));
}

#[test]
fn a_rejected_row_leaves_no_trace() {
    let (mut clean, mut abused) = (Online::new(Poisson::new(), 3).unwrap(), Online::new(Poisson::new(), 3).unwrap());
    for (x, y) in rows(100, |draw, eta| draw.poisson(eta.exp())) {
        let good = DVector::from_column_slice(&x);
        for (x, y) in [
            (good.clone(), -1.0),
            (good.clone(), f64::NAN),
            (good.add_scalar(f64::INFINITY), y),
            (&good * 1e200, y),
            (DVector::zeros(2), y),
        ] {
            assert!(abused.update(&x, y).is_err());
        }
        clean.update(&good, y).and_then(|()| abused.update(&good, y)).unwrap();
    }
    assert_eq!(
        (clean.rows(), clean.intercept(), clean.coefficients()),
        (abused.rows(), abused.intercept(), abused.coefficients())
    );
    assert!(
        Online::<_>::new(sgd::models::Huber::new(), 1).is_err()
            && Online::<_>::new(sgd::models::Cox::new(), 1).is_err()
    );
}

#[test]
fn a_stream_in_batches_is_one_pass_in_given_order() {
    let rows = rows(10_000, |draw, eta| draw.bernoulli(eta.sigmoid()));
    let batch = |span: std::ops::Range<usize>| Dataset::from_rows(rows[span].to_vec()).unwrap();
    let sgd = Sgd::new(Binomial::new());
    let mut stream = sgd.stream(&batch(0..3000)).unwrap();
    assert!(stream.update(&Dataset::from_rows([([0.0; 3], 1.0), ([0.0; 3], 7.0)]).unwrap()).is_err());
    stream.update(&batch(3000..3001)).unwrap();
    let mut resumed = sgd.resume(stream.fit().unwrap().checkpoint().unwrap().clone()).unwrap();
    resumed.update(&batch(3001..10_000)).unwrap();
    assert_eq!(
        resumed.fit().unwrap().table(0.95).unwrap(),
        sgd.passes(1).order(Order::Given).fit(&batch(0..10_000)).unwrap().table(0.95).unwrap()
    );
}

#[test]
fn a_single_precision_average_keeps_moving() {
    let (mut single, mut double) = (Online::fixed(Gaussian::new()).unwrap(), Online::fixed(Gaussian::new()).unwrap());
    let mut draw = Draw::new(2);
    for row in 0..4_000_000 {
        let x = draw.normal();
        let y = 100.0 + x + draw.normal() + f64::from(row >= 2_000_000) * 0.1;
        single.update(&Vector1::new(x as f32), y).and_then(|()| double.update(&Vector1::new(x), y)).unwrap();
    }
    let (single, double): (Online<_, f32, U1>, Online<_, f64, U1>) = (single, double);
    assert!(double.intercept() > 100.04 && (single.intercept().value() - double.intercept()).abs() < 0.005);
}

#[test]
fn a_fit_continues_only_with_its_own_model_and_rate() {
    let data = Dataset::from_rows(rows(3000, |draw, eta| draw.bernoulli(eta.sigmoid()))).unwrap();
    let fit = Sgd::new(Binomial::new()).method(AiSgd).passes(1).fit(&data).unwrap();
    let state = || fit.checkpoint().unwrap().clone();
    assert!(Sgd::new(Poisson::new()).resume::<f64>(state()).unwrap_err().to_string().contains("model is"));
    let other_rate = Sgd::new(Binomial::new()).rate(sgd::rate::AdaGrad).resume::<f64>(state());
    assert!(other_rate.unwrap_err().to_string().contains("rate is"));
    assert!(Fit::<_>::from_report(Poisson::new(), fit.report().clone()).is_err());
    assert!(Fit::<_>::from_report(Binomial::new(), fit.report().clone()).is_ok());
}

#[test]
fn a_named_method_warns_of_a_column_that_varies_only_later() {
    let rows = (0..6000).map(f64::from).map(|t| ([t.sin(), f64::from(t > 4000.0)], t.cos()));
    let (data, sgd) = (Dataset::from_rows(rows).unwrap(), Sgd::new(Gaussian::new()).method(AiSgd).passes(1));
    assert!(sgd.fit(&data).unwrap().warnings().is_empty());
    assert!(sgd.order(Order::Given).fit(&data).unwrap().warnings()[0].starts_with("x2 did not vary"));
}

#[cfg(feature = "serde")]
#[test]
fn an_online_estimator_survives_serialisation() {
    let mut estimator = Online::fixed(Gaussian::new()).unwrap();
    let mut copy = estimator.clone();
    for (x, y) in rows(100, |draw, eta| eta + draw.normal()) {
        estimator.update(&Vector3::from(x), y).and_then(|()| copy.update(&Vector3::from(x), y)).unwrap();
        copy = serde_json::from_str(&serde_json::to_string(&copy).unwrap()).unwrap();
    }
    let slopes: Vector3<f64> = copy.coefficients();
    assert_eq!(slopes, estimator.coefficients());
}

#[test]
fn arrays_slices_and_vectors_are_the_same_rows() {
    let mut estimators = [(); 3].map(|()| Online::fixed(Gaussian::new()).unwrap());
    for (x, y) in rows(100, |draw, eta| eta + draw.normal()) {
        estimators[0].update(&x, y).unwrap();
        estimators[1].update(&x[..], y).unwrap();
        estimators[2].update(&Box::new(Vector3::from(x)), y).unwrap();
    }
    let slopes: [Vector3<f64>; 3] = estimators.each_ref().map(Online::coefficients);
    assert!(slopes[0] == slopes[1] && slopes[0] == slopes[2] && estimators[0].update(&[1.0][..], 1.0).is_err());
}

#[derive(Clone, Model)]
#[model(loglik = |eta, y| -2.5 * (1 + (y - eta).powi(2) / 4).ln())]
struct Student;

/// The share of intervals that cover, for columns of this correlation.
fn coverage<M: Model<Response = f64> + Clone>(
    model: M,
    correlation: f64,
    respond: fn(&mut Draw, f64) -> f64,
    truth: [f64; 4],
) -> f64 {
    let shares = replicate(250, |draw| {
        let mut online = Online::<_, f64, U3>::fixed(model.clone()).unwrap().with_full_matrix().unwrap();
        let mut plain = Online::<_, f64, U3>::fixed(model.clone()).unwrap();
        for _ in 0..20_000 {
            let common = correlation.sqrt() * draw.normal();
            let x = [(); 3].map(|()| common + (1.0 - correlation).sqrt() * draw.normal());
            let y = respond(draw, truth[0] + dot(&x, &truth[1..]));
            if correlation > 0.0 { online.update(&x, y) } else { plain.update(&x, y) }.unwrap();
        }
        let (intercept, slopes, margins) = match correlation > 0.0 {
            true => (online.intercept(), online.coefficients(), online.margins(0.95)),
            false => (plain.intercept(), plain.coefficients(), plain.margins(0.95)),
        };
        let (first, others) = margins.unwrap().unwrap();
        let terms = [(intercept, first)].into_iter().chain(slopes.iter().copied().zip(others.iter().copied()));
        mean(terms.zip(truth).map(|((estimate, margin), truth)| f64::from((estimate - truth).abs() < margin)))
    });
    mean(shares)
}

#[test]
fn online_intervals_cover_with_correlated_columns_and_far_from_zero() {
    let student =
        |draw: &mut Draw, eta: f64| eta + draw.normal() / (0.5 * (draw.exponential() + draw.exponential())).sqrt();
    let shares = [
        coverage(Gaussian::new(), 0.0, |draw, eta| eta + draw.normal(), [1.0, 0.5, -0.5, 0.0]),
        coverage(Binomial::new(), 0.999, |draw, eta| draw.bernoulli(eta.sigmoid()), [0.2, 5.0, -5.0, 0.3]),
        coverage(Student, 0.0, student, [100.0, 30.0, -2.0, 0.0]),
    ];
    assert!(shares.iter().all(|share| (0.925..=0.975).contains(share)), "{shares:?}");
}

#[test]
fn the_full_matrix_copes_with_constant_and_repeated_columns() {
    let mut online = Online::new(Gaussian::new(), 4).unwrap().with_full_matrix().unwrap();
    let mut draw = Draw::new(1);
    for _ in 0..20_000 {
        let x = 1e3 + draw.normal();
        online.update(&[7.0, x, 0.1 * x, 0.0], 2.0 * x + draw.normal()).unwrap();
    }
    assert!((online.predict(&[7.0, 1001.0, 100.1, 0.0]).unwrap() - 2002.0).abs() < 0.05);
}
