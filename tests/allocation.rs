//! Counts allocations, in a program of its own because it replaces the allocator.

#![allow(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use sgd::method::{AiSgd, Auto, Method};
use sgd::models::{Binomial, Multinomial};
use sgd::nalgebra::SVector;
use sgd::prelude::*;

thread_local! {
    static COUNT: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every request goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        COUNT.set(COUNT.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocations(work: impl FnOnce()) -> usize {
    let before = COUNT.get();
    work();
    COUNT.get() - before
}

#[test]
fn the_fixed_size_estimator_never_allocates() {
    assert_eq!(allocations(|| drop(std::hint::black_box(vec![1]))), 1);
    let count = allocations(|| {
        let mut estimator = Online::fixed(Binomial::new()).unwrap();
        let mut whitened = estimator.clone().with_full_matrix().unwrap();
        for row in 0..10_000 {
            let x = SVector::<f32, 5>::from_fn(|j, _| ((row * (j + 1)) as f32).sin());
            estimator.update(&x, f32::from(x[0] + x[4] > 0.0)).unwrap();
            whitened.update(x.as_slice(), f32::from(x[0] + x[4] > 0.0)).unwrap();
            std::hint::black_box(estimator.predict(&x).unwrap());
        }
        let slopes: SVector<f32, 5> = estimator.coefficients();
        assert!(slopes[0] > 1.0 && whitened.std_errors().is_some());
    });
    assert_eq!(count, 0);
}

#[derive(Model)]
#[model(loglik = |[mean, log_sd], y| -((y - mean) / log_sd.exp()).abs().powf(self.power) - log_sd - (1 + 1 / self.power).log_gamma())]
struct PowerErrors {
    #[param(positive, estimate)]
    power: f64,
}

#[test]
fn nor_do_its_rows_with_several_predictors_and_an_estimated_field() {
    let mut estimator = Online::fixed(PowerErrors { power: 2.0 }).unwrap();
    let count = allocations(|| {
        for row in 0..10_000 {
            let x = SVector::<f32, 2>::from_fn(|j, _| ((row * (j + 1)) as f32).sin());
            let noise = (row as f32 * 7.3).sin() + (row as f32 * 5.1).sin() + (row as f32 * 3.7).sin();
            estimator.update(&x, 2.0 * x[0] + noise).unwrap();
            std::hint::black_box(estimator.predict(&x).unwrap());
        }
    });
    assert_eq!(count, 0);
    assert!((estimator.coefficients()[0] - 2.0).abs() < 0.1);
}

const ROWS: usize = 400_000;

#[test]
fn a_batch_fit_does_not_allocate_for_each_row() {
    check_batch_fit(|| Box::new(AiSgd), 1, ROWS / 50);
    check_batch_fit(|| Box::new(Auto), 3, ROWS / 50);
}

#[test]
fn the_block_method_allocates_seldom() {
    check_batch_fit(|| Box::new(Auto), 1, ROWS / 4);
}

fn check_batch_fit(method: fn() -> Box<dyn Method>, passes: usize, most: usize) {
    let x: Vec<f64> = (0..2 * ROWS).map(|at| (at as f64).sin()).collect();
    let features = || Features::row_major(&x[..], ROWS, 2).unwrap();
    let binary = Dataset::new(features(), (0..ROWS).map(|row| f64::from(row % 3 == 0)).collect()).unwrap();
    let classes = Dataset::new(features(), (0..ROWS).map(|row| row % 3).collect()).unwrap();
    rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(|| {
        let scalar = Sgd::new(Binomial::new()).method(method()).passes(passes);
        let vector = Sgd::vector(Multinomial::new(["a", "b", "c"])).method(method()).passes(passes);
        let counts =
            [allocations(|| drop(scalar.fit(&binary).unwrap())), allocations(|| drop(vector.fit(&classes).unwrap()))];
        assert!(counts.iter().all(|&count| count < most), "{counts:?} in {passes} passes");
    });
}
