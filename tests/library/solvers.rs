//! Every route to an optimum finds the same one, whatever the storage.

use std::ops::{ControlFlow, Range};

use approx::assert_relative_eq;
use proptest::prelude::*;
use sgd::method::{AiSgd, Asgd, Auto, Explicit, Implicit, Method, Momentum, Nesterov, PointSaga, Saga, Svrg, Update};
use sgd::models::{Binomial, Cox, Gaussian, Huber, Multinomial, Poisson, Quantile, Survival};
use sgd::nalgebra::{DMatrix, DVector};
use sgd::nalgebra_sparse::CsrMatrix;
use sgd::prelude::*;
use sgd::rate::{AdaGrad, Calibration, Conditioner, FullFisher, Rate};
use sgd::{Ending, History, Lambdas, Likelihood, Progress, Report, Source};

use crate::common::Draw;
use crate::distance;

fn zeros(fit: &Report) -> Vec<bool> {
    fit.estimates().iter().map(|&value| value == 0.0).collect()
}

fn variance_reduced_agree<M: Likelihood>(sgd: Sgd<M>, data: &Dataset<'_, f64, M::Observation>, grouped: bool) {
    let sgd = sgd.penalty(Penalty::elastic_net(0.1, 0.7).grouped(grouped).with_factors([1.0, 0.0, 2.0, 1.0, 1.0]));
    let auto = sgd.fit(data).unwrap();
    assert!(auto.converged() && zeros(&auto).contains(&true), "{auto}");
    for fit in
        [sgd.clone().method(Saga), sgd.clone().method(PointSaga), sgd.method(Svrg)].map(|sgd| sgd.fit(data).unwrap())
    {
        assert!(fit.converged() && zeros(&fit) == zeros(&auto), "{fit}\n{auto}");
        assert_relative_eq!(fit.estimates(), auto.estimates(), epsilon = 1e-4);
    }
}

const TRUTH: [f64; 5] = [0.8, -0.5, 0.3, 0.0, 0.0];

#[test]
fn saga_point_saga_and_svrg_reach_the_optimum_of_auto() {
    let mut draw = Draw::new(1);
    let noisy = draw
        .regression(500, &TRUTH, |draw, eta| 2.0 + eta + draw.normal())
        .with_weights((0..500).map(|row| f64::from(row % 4)))
        .unwrap();
    variance_reduced_agree(Sgd::new(Gaussian::new()), &noisy, false);
    variance_reduced_agree(Sgd::new(Huber::new()), &noisy, false);
    variance_reduced_agree(
        Sgd::new(Binomial::new()),
        &draw.regression(500, &TRUTH, |draw, eta| draw.bernoulli(eta.sigmoid())),
        false,
    );
    variance_reduced_agree(
        Sgd::new(Poisson::new()),
        &draw.regression(2000, &TRUTH, |draw, eta| draw.poisson(eta.exp())),
        false,
    );
    variance_reduced_agree(
        Sgd::new(Cox::new()),
        &draw.regression(900, &TRUTH, |draw, eta| Survival::new(draw.exponential() / eta.exp(), true)),
        false,
    );
    let classes = draw.regression(500, &TRUTH, |draw, eta| (eta + draw.normal() + 1.5).clamp(0.0, 2.0) as usize);
    [false, true]
        .into_iter()
        .for_each(|grouped| variance_reduced_agree(Sgd::vector(Multinomial::new(["a", "b", "c"])), &classes, grouped));
}

struct Trapezoid;

impl Method for Trapezoid {
    fn name(&self) -> &'static str {
        "trapezoid"
    }

    fn update(&self) -> Update {
        Update::new().explicit(0.5).implicit(0.5).averaged()
    }
}

struct Root;

impl Rate for Root {
    fn name(&self) -> &'static str {
        "root"
    }

    fn at(&self, update: u64, calibration: &Calibration) -> f64 {
        calibration.initial() / (update as f64).sqrt()
    }
}

#[test]
fn every_gradient_method_takes_the_elastic_net() {
    let data = Draw::new(2).regression(5000, &TRUTH, |draw, eta| draw.bernoulli(eta.sigmoid()));
    let sgd = Sgd::new(Binomial::new()).penalty(Penalty::elastic_net(0.05, 0.5));
    let exact = sgd.fit(&data).unwrap();
    let methods: [Box<dyn Method>; 7] = [
        Box::new(Explicit),
        Box::new(Implicit),
        Box::new(Asgd),
        Box::new(AiSgd),
        Box::new(Momentum::default()),
        Box::new(Nesterov::default()),
        Box::new(Trapezoid),
    ];
    for sgd in methods.map(|method| sgd.clone().method(method).passes(30)) {
        for fit in [sgd.clone().rate(AdaGrad), sgd.clone().rate(FullFisher), sgd.clone().rate(Root), sgd]
            .map(|sgd| sgd.fit(&data).unwrap())
        {
            assert!(fit.estimates().iter().zip(exact.estimates()).all(|(a, b)| (a - b).abs() < 0.04), "{fit}\n{exact}");
        }
    }
}

fn ai_sgd_nears_auto<M: Likelihood>(sgd: Sgd<M>, data: &Dataset<'_, f64, M::Observation>) {
    let (fit, exact) = (sgd.clone().method(AiSgd).passes(8).fit(data).unwrap(), sgd.fit(data).unwrap());
    assert!(
        distance(&fit, &exact) < 1.0 && fit.optimality().value().is_some_and(|measured| measured < 2.0),
        "{fit}\n{exact}"
    );
}

#[test]
fn every_kind_of_model_works_with_ai_sgd() {
    let mut draw = Draw::new(3);
    let noisy = draw.regression(10_000, &TRUTH, |draw, eta| 1e6 + 1e4 * eta + 50.0 * draw.normal());
    ai_sgd_nears_auto(Sgd::new(Huber::new()), &noisy);
    ai_sgd_nears_auto(Sgd::new(Quantile::new(0.8)), &noisy);
    ai_sgd_nears_auto(
        Sgd::new(sgd::models::Gamma::new()),
        &draw.regression(10_000, &TRUTH, |draw, eta| draw.exponential() / (8.0 + eta)),
    );
    ai_sgd_nears_auto(
        Sgd::new(sgd::models::NegativeBinomial::new()),
        &draw.regression(10_000, &TRUTH, |draw, eta| {
            let rate = draw.exponential();
            draw.poisson(rate * eta.exp())
        }),
    );
    ai_sgd_nears_auto(
        Sgd::new(Cox::new()),
        &draw.regression(10_000, &TRUTH, |draw, eta| {
            Survival::new(draw.exponential() / eta.exp(), draw.uniform() < 0.7)
        }),
    );
    ai_sgd_nears_auto(
        Sgd::vector(Multinomial::new(["a", "b", "c"])),
        &draw.regression(10_000, &TRUTH, |draw, eta| (eta + draw.normal() + 1.5).clamp(0.0, 2.0) as usize),
    );
    ai_sgd_nears_auto(
        Sgd::vector(sgd::models::MultiGaussian::new(["a", "b"])),
        &draw.regression(10_000, &TRUTH, |draw, eta| vec![eta + draw.normal(), draw.normal() - eta]),
    );
}

/// Sparse columns with non-zero means, one full column far from 0, and a binary response.
fn sparse_problem(seed: u64, rows: usize, columns: usize) -> (DMatrix<f64>, DVector<f64>) {
    let mut draw = Draw::new(seed);
    let x = DMatrix::from_fn(rows, columns, |_, j| {
        if j == 3 { 1e4 + draw.normal() } else { draw.bernoulli(0.1) * (1.0 + draw.normal()) }
    });
    let y = DVector::from_fn(rows, |i, _| draw.bernoulli((0.3 + 2.0 * x[(i, 0)] - 2.0 * x[(i, 1)]).sigmoid()));
    (x, y)
}

proptest! {
    #![proptest_config(crate::seeded(24))]

    #[test]
    fn dense_and_sparse_storage_give_the_same_answer(seed: u64, alpha in prop::sample::select(&[0.0, 0.5, 1.0][..]), lambda in prop::sample::select(&[0.0, 0.002, 0.02][..]), method in 0..4_usize) {
        let (x, y) = sparse_problem(seed, 800, 40);
        let compressed = CsrMatrix::from(&x);
        let methods: [Box<dyn Method>; 4] = [Box::new(Auto), Box::new(Saga), Box::new(PointSaga), Box::new(Svrg)];
        let sgd = Sgd::new(Binomial::new()).penalty(Penalty::elastic_net(lambda, alpha));
        let dense = sgd.fit(&Dataset::dense(&x, &y).unwrap()).unwrap();
        let sparse = sgd.method(methods.into_iter().nth(method).unwrap()).fit(&Dataset::sparse(&compressed, y.as_slice()).unwrap()).unwrap();
        prop_assert!(sparse.converged() && zeros(&sparse) == zeros(&dense), "{sparse}");
        let features = Features::sparse(&compressed).unwrap();
        prop_assert!((sparse.predict_link(&features).unwrap() - dense.predict_link(&features).unwrap()).amax() < 1e-3);
        prop_assert!((sparse.intercept() - dense.intercept()).abs() < 1e-4 * 1e4);
    }
}

#[test]
fn lazy_ai_sgd_on_sparse_rows_nears_the_optimum() {
    let (x, y) = sparse_problem(1, 20_000, 50);
    let compressed = CsrMatrix::from(&x);
    let data = Dataset::sparse(&compressed, y.as_slice()).unwrap();
    for penalty in [Penalty::lasso(0.0), Penalty::ridge(0.05), Penalty::elastic_net(0.01, 0.5)] {
        let sgd = Sgd::new(Binomial::new()).penalty(penalty);
        let (fit, exact) = (sgd.clone().method(AiSgd).passes(16).fit(&data).unwrap(), sgd.fit(&data).unwrap());
        assert_relative_eq!(fit.coefficients(), exact.coefficients(), epsilon = 0.03);
    }
}

/// The optimality conditions of the elastic net, checked from their definition.
#[test]
fn wide_fits_satisfy_the_optimality_conditions() {
    for (rows, columns, alpha) in [(60, 2000, 1.0), (60, 2000, 0.0), (2500, 2500, 0.02)] {
        let mut draw = Draw::new(4);
        let x = DMatrix::from_fn(rows, columns, |_, _| draw.normal());
        let y = DVector::from_fn(rows, |i, _| x[(i, 0)] - x[(i, 1)] + draw.normal());
        let sgd = Sgd::new(Gaussian::new()).standardize(false).penalty(Penalty::elastic_net(0.0, alpha));
        let path = sgd.path(&Dataset::dense(&x, &y).unwrap(), &Lambdas::given([0.5, 0.1, 0.02])).unwrap();
        assert!(path.converged(), "{path}");
        for (point, terms) in path.points().iter().zip(path.estimates()) {
            let beta = DVector::from_column_slice(&terms[1..]);
            let residual = (&y - &x * &beta).add_scalar(-terms[0]);
            let slope = x.tr_mul(&residual) / rows as f64 - &beta * point.lambda * (1.0 - alpha);
            let excess = slope.zip_map(&beta, |slope, beta| {
                if beta == 0.0 {
                    slope.abs() - point.lambda * alpha
                } else {
                    (slope - point.lambda * alpha * beta.signum()).abs()
                }
            });
            assert!(excess.max() < 1e-4 && residual.mean().abs() < 1e-4, "{rows} x {columns}, {point:?}");
        }
    }
}

#[test]
fn observers_see_the_iterates_and_can_cancel() {
    let data = Draw::new(5).regression(30_000, &TRUTH, |draw, eta| draw.bernoulli(eta.sigmoid()));
    let history = History::new();
    let fit = Sgd::new(Binomial::new()).observe(history.clone()).fit(&data).unwrap();
    let snapshots = history.snapshots();
    assert!(snapshots.len() > 2 && snapshots.is_sorted_by(|a, b| a.optimality.value() > b.optimality.value()));
    assert_relative_eq!(snapshots[snapshots.len() - 1].estimates[..], fit.estimates()[..], epsilon = 1e-6);
    assert!(Sgd::new(Binomial::new()).warm_start(&fit).fit(&data).unwrap().passes() < fit.passes() / 2);

    let stop = |progress: &Progress<'_>| {
        if progress.passes() > 1.2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    for sgd in
        [Sgd::new(Binomial::new()), Sgd::new(Binomial::new()).method(AiSgd), Sgd::new(Binomial::new()).method(Saga)]
    {
        let cancelled = sgd.observe(stop).fit(&data).unwrap();
        assert_eq!((cancelled.ending(), cancelled.passes()), (&Ending::Cancelled, 2));
    }
}

#[test]
fn a_fixed_start_is_where_the_first_step_begins() {
    let data = Dataset::row_major(&[2.0], 1, &[10.0]).unwrap();
    let sgd =
        crate::common::textbook(Gaussian::new(), Implicit).rate(sgd::rate::Constant::new().initial(0.25)).start([3.0]);
    assert_relative_eq!(sgd.fit(&data).unwrap().estimates()[0], 3.0 + 2.0 * 0.25 * 4.0 / 2.0);
}

#[test]
fn a_sparse_column_with_rare_zeros_gives_the_dense_answer() {
    let (mut x, y) = sparse_problem(2, 30_000, 40);
    x.column_mut(3).add_scalar_mut(10.0 - 1e4);
    [17, 12_345, 29_000].into_iter().for_each(|row| x[(row, 3)] = 0.0);
    let (compressed, sgd) = (CsrMatrix::from(&x), Sgd::new(Binomial::new()));
    let sparse = sgd.fit(&Dataset::sparse(&compressed, y.as_slice()).unwrap()).unwrap();
    assert!(distance(&sparse, &sgd.fit(&Dataset::dense(&x, &y).unwrap()).unwrap()) < 0.02, "{sparse}");
}

#[test]
fn a_wide_fit_names_a_separated_column() {
    let (rows, columns) = (15_000, 5000);
    let x = Features::compressed(
        (0..=rows).collect::<Vec<_>>(),
        (0..rows).map(|row| (row % columns) as u32).collect::<Vec<_>>(),
        vec![1.0; rows],
        columns,
    );
    let y = (0..rows).map(|row| f64::from(row < columns && row != 6)).collect();
    let fit = Sgd::new(Binomial::new()).intercept(false).fit(&Dataset::new(x.unwrap(), y).unwrap()).unwrap();
    assert!(matches!(fit.ending(), Ending::Separation { terms, .. } if terms == &["x7"]), "{}", fit.ending());
    assert!(fit.warnings()[0].contains("aliased columns are not looked for"));
}

#[derive(Model)]
#[model(score = |eta, y| if y < eta { -0.5 } else { 0.5 }, kink = |y| y)]
struct MedianByScore;

#[test]
fn a_corner_needs_no_log_likelihood() {
    let data = Draw::new(6).regression(2000, &TRUTH, |draw, eta| eta + draw.normal());
    let (exact, sgd) = (Sgd::new(Quantile::new(0.5)).fit(&data).unwrap(), Sgd::new(MedianByScore));
    assert!(distance(&sgd.fit(&data).unwrap(), &exact) < 0.02);
    assert!(distance(&sgd.method(Saga).passes(100).fit(&data).unwrap(), &exact) < 1.0);
}

/// Halves each step, and so has no state.
struct Halved;

impl Conditioner for Halved {
    fn start(&self, _: usize, _: &Calibration) -> Result<Vec<f64>, sgd::Error> {
        Ok(Vec::new())
    }

    fn apply(&self, _: &[f64], vector: &[f64], out: &mut [f64]) {
        out.iter_mut().zip(vector).for_each(|(out, value)| *out = 0.5 * value);
    }

    fn learn(&self, _: &mut [f64], _: &[f64], _: f64) {}
}

impl Rate for Halved {
    fn name(&self) -> &'static str {
        "halved"
    }

    fn at(&self, update: u64, calibration: &Calibration) -> f64 {
        2.0 * Root.at(update, calibration)
    }

    fn conditioner(&self) -> Option<&dyn Conditioner> {
        Some(self)
    }
}

#[test]
fn a_users_conditioner_scales_the_implicit_step() {
    let data = Draw::new(7).regression(3000, &TRUTH, |draw, eta| draw.poisson(eta.exp()));
    let sgd = Sgd::new(Poisson::new()).method(Implicit).passes(1).standard_errors(StandardErrors::None);
    let (halved, plain) = (sgd.clone().rate(Halved).fit(&data).unwrap(), sgd.rate(Root).fit(&data).unwrap());
    assert_relative_eq!(halved.estimates(), plain.estimates(), epsilon = 1e-6);
}

struct Windows(Vec<([f64; 1], f64)>);

impl Source<f64> for Windows {
    fn rows(&self) -> usize {
        self.0.len()
    }

    fn window(&self) -> usize {
        100
    }

    fn read(&self, ranges: &[Range<usize>]) -> Result<Dataset<'static>, sgd::Error> {
        Dataset::from_rows(ranges.iter().flat_map(|range| self.0[range.clone()].to_vec()))
    }
}

#[test]
fn a_users_source_gives_the_fit_in_memory_even_on_one_thread() {
    let mut draw = Draw::new(8);
    let rows: Vec<_> = draw.normals(3000).into_iter().map(|x| ([x], draw.poisson(x.exp()))).collect();
    let (memory, streamed) = (Dataset::from_rows(rows.clone()).unwrap(), Dataset::streamed(Windows(rows)).unwrap());
    let (sgd, pool) = (Sgd::new(Poisson::new()), rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap());
    assert!(distance(&pool.install(|| sgd.fit(&streamed)).unwrap(), &sgd.fit(&memory).unwrap()) < 1e-4);
}
