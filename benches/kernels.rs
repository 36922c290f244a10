//! `cargo bench`: the row loop, the full passes, the derive, the bootstrap and the online update.
//!
//! Set `SGD_SIMD=avx2` or `SGD_SIMD=portable` to time another instruction set.

#[path = "../examples/common/mod.rs"]
mod common;

use std::hint::black_box;
use std::time::Duration;

use common::Draw;
use criterion::{Criterion, Throughput};
use sgd::method::AiSgd;
use sgd::models::{Binomial, Gaussian};
use sgd::nalgebra::SVector;
use sgd::prelude::*;
use sgd::{Bootstrap, Order, Scalar};

const ONLINE: &str = "online update, 8 columns";

#[derive(Model)]
#[model(score = |eta, y| self.k * (y - eta) / (self.k * self.k + (y - eta).powi(2)).sqrt())]
struct Derived {
    k: f64,
}

struct ByHand {
    k: f64,
}

impl Model for ByHand {
    type Response = f64;

    #[inline(always)]
    fn score<S: Real>(&self, eta: S, y: &f64) -> S {
        let (k, residual) = (S::of(self.k), S::of(*y) - eta);
        k * residual / (k * k + residual * residual).sqrt()
    }
}

fn logistic<T: Scalar>(rows: usize, columns: usize) -> Dataset<'static, T> {
    let mut draw = Draw::new(1);
    let row = |_| {
        let x = draw.normals(columns);
        (x.iter().map(|&value| T::of(value)).collect::<Vec<T>>(), draw.bernoulli((x[0] - x[1]).sigmoid()))
    };
    Dataset::from_rows((0..rows).map(row)).expect("the data is valid")
}

fn exact<M: Model>(model: M) -> Sgd<M> {
    Sgd::new(model).standard_errors(StandardErrors::None)
}

fn one_pass<M: Model>(model: M) -> Sgd<M> {
    exact(model).method(AiSgd).passes(1).order(Order::Given)
}

fn time<M: Model<Response = f64>, T: Scalar>(
    criterion: &mut Criterion,
    group: &str,
    name: &str,
    sgd: &Sgd<M>,
    data: &Dataset<'_, T>,
) {
    criterion
        .benchmark_group(group)
        .throughput(Throughput::Elements(data.rows() as u64))
        .bench_function(name, |bencher| bencher.iter(|| sgd.fit(data).expect("the fit succeeds")));
}

fn passes<T: Scalar>(criterion: &mut Criterion, precision: &str) {
    let data = logistic::<T>(200_000, 100);
    time(criterion, "row loop", precision, &one_pass(Binomial::new()), &data);
    time(criterion, "certified fit", precision, &exact(Binomial::new()), &data);
    time(criterion, "least squares", precision, &exact(Gaussian::new()), &data);
}

fn short_rows<T: Scalar>() -> Vec<(SVector<T, 8>, f64)> {
    let mut draw = Draw::new(1);
    (0..4096).map(|_| (SVector::from_fn(|_, _| T::of(draw.normal())), draw.bernoulli(0.5))).collect()
}

fn online<T: Scalar>(criterion: &mut Criterion, name: &str, model: impl Model<Response = f64>) {
    let rows = short_rows::<T>();
    let (mut estimator, mut rows) = (Online::fixed(model).expect("the model is valid"), rows.iter().cycle());
    let mut update =
        || rows.next().map(|(x, y)| black_box::<&mut Online<_, T, sgd::nalgebra::U8>>(&mut estimator).update(x, *y));
    criterion.benchmark_group(ONLINE).bench_function(name, |bencher| bencher.iter(&mut update));
}

/// The normalised least-mean-squares filter: the implicit step alone, with no intercept, scaling, average or check.
fn bare_nlms<T: Scalar>(criterion: &mut Criterion, name: &str) {
    let (rows, mut theta, rate) = (short_rows::<T>(), SVector::<T, 8>::zeros(), T::of(0.01));
    let mut rows = rows.iter().cycle();
    let mut update = || {
        let ((x, y), theta) = (rows.next()?, black_box(&mut theta));
        *theta += x * (rate * (T::of(*y) - theta.dot(x)) / (T::of(1.0) + rate * x.dot(x)));
        Some(())
    };
    criterion.benchmark_group(ONLINE).bench_function(name, |bencher| bencher.iter(&mut update));
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_secs(1))
        .measurement_time(Duration::from_secs(3))
        .configure_from_args();
    passes::<f64>(&mut criterion, "f64");
    passes::<f32>(&mut criterion, "f32");

    let narrow = logistic::<f64>(100_000, 20);
    time(&mut criterion, "derive", "derived", &one_pass(Derived { k: 0.5 }), &narrow);
    time(&mut criterion, "derive", "by hand", &one_pass(ByHand { k: 0.5 }), &narrow);
    time(&mut criterion, "bootstrap", "no replicates", &one_pass(Binomial::new()), &narrow);
    time(
        &mut criterion,
        "bootstrap",
        "200 replicates",
        &one_pass(Binomial::new()).standard_errors(StandardErrors::Bootstrap(Bootstrap::default())),
        &narrow,
    );

    bare_nlms::<f32>(&mut criterion, "bare NLMS f32");
    bare_nlms::<f64>(&mut criterion, "bare NLMS f64");
    online::<f32>(&mut criterion, "gaussian f32", Gaussian::new());
    online::<f64>(&mut criterion, "gaussian f64", Gaussian::new());
    online::<f32>(&mut criterion, "logistic f32", Binomial::new());
    online::<f64>(&mut criterion, "logistic f64", Binomial::new());
    criterion.final_summary();
}
