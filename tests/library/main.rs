//! Tests of the library through its public API.

#[path = "../../examples/common/mod.rs"]
mod common;

#[path = "../../examples/common/trial.rs"]
mod trial;

#[path = "../../examples/common/wide.rs"]
mod wide;

mod bounds;
#[cfg(feature = "serde")]
mod cluster;
mod derive;
mod diagonal;
mod exact;
mod factors;
mod formulas;
mod implicit_step;
mod inference;
mod input;
mod joint;
mod lanes;
mod mixed;
mod one_pass;
mod online;
mod sandwich_level;
mod shortcuts;
mod smooths;
mod solvers;
mod starts;
#[cfg(feature = "data")]
mod text;

use proptest::test_runner::{Config, RngSeed};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// The largest difference between two fits, in the second's standard errors.
fn distance(fit: &sgd::Report, exact: &sgd::Report) -> f64 {
    let differences = fit.estimates().iter().zip(exact.estimates()).map(|(a, b)| (a - b).abs());
    differences
        .zip(exact.std_errors().expect("the exact fit has errors"))
        .map(|(difference, error)| difference / error)
        .fold(0.0, f64::max)
}
