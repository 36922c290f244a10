//! Simulation helpers for the examples, tests and benchmarks.

#![allow(dead_code, reason = "each program uses some of them")]

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;
use sgd::method::Method;
use sgd::{Dataset, Features, Model, Order, Sgd, StandardErrors};

/// A seeded generator.
pub struct Draw(Xoshiro256PlusPlus);

impl Draw {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    pub fn normals(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| self.normal()).collect()
    }

    pub fn exponential(&mut self) -> f64 {
        self.0.sample(rand_distr::Exp1)
    }

    pub fn bernoulli(&mut self, probability: f64) -> f64 {
        f64::from(self.uniform() < probability)
    }

    pub fn poisson(&mut self, mean: f64) -> f64 {
        self.0.sample(rand_distr::Poisson::new(mean).expect("the mean is positive"))
    }

    /// Rows of these predictors, one after another, with a response for each `x' truth`.
    pub fn dataset<Y>(
        &mut self,
        x: Vec<f64>,
        truth: &[f64],
        mut respond: impl FnMut(&mut Self, f64) -> Y,
    ) -> Dataset<'static, f64, Y> {
        let y: Vec<Y> = x.chunks(truth.len()).map(|row| respond(self, dot(row, truth))).collect();
        Features::row_major(x, y.len(), truth.len()).and_then(|x| Dataset::new(x, y)).expect("the shapes agree")
    }

    /// The same with independent standard normal predictors.
    pub fn regression<Y>(
        &mut self,
        rows: usize,
        truth: &[f64],
        respond: impl FnMut(&mut Self, f64) -> Y,
    ) -> Dataset<'static, f64, Y> {
        let x = self.normals(rows * truth.len());
        self.dataset(x, truth, respond)
    }
}

/// Runs a simulation once for each seed, on all cores.
pub fn replicate<R: Send>(count: usize, simulate: impl Fn(&mut Draw) -> R + Sync) -> Vec<R> {
    (0..count as u64).into_par_iter().map(|seed| simulate(&mut Draw::new(seed))).collect()
}

/// One pass as the papers define it: raw columns, no intercept, and the rows as they come.
pub fn textbook<M: Model>(model: M, method: impl Method) -> Sgd<M> {
    Sgd::new(model)
        .method(method)
        .intercept(false)
        .standardize(false)
        .passes(1)
        .order(Order::Given)
        .standard_errors(StandardErrors::None)
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) = values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

pub fn variance(values: impl IntoIterator<Item = f64>) -> f64 {
    let values: Vec<f64> = values.into_iter().collect();
    let center = mean(values.iter().copied());
    values.iter().map(|value| (value - center).powi(2)).sum::<f64>() / (values.len() - 1) as f64
}

pub fn quantile(values: impl IntoIterator<Item = f64>, probability: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[(probability * (values.len() - 1) as f64).round() as usize]
}
