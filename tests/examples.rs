//! The examples' own tests, in one program, so that what they share is compiled and linked once.

#![allow(dead_code, reason = "only the tests run, and not each `main`")]
#![allow(clippy::duplicate_mod, reason = "each example is a whole program, with its own helpers")]

#[path = "../examples/adaptive_filter.rs"]
mod adaptive_filter;
#[cfg(feature = "data")]
#[path = "../examples/air_pollution.rs"]
mod air_pollution;
#[path = "../examples/asymptotic_variance.rs"]
mod asymptotic_variance;
#[path = "../examples/beta_regression.rs"]
mod beta_regression;
#[path = "../examples/bivariate_poisson.rs"]
mod bivariate_poisson;
#[path = "../examples/constant_rate.rs"]
mod constant_rate;
#[path = "../examples/contaminated_normal.rs"]
mod contaminated_normal;
#[path = "../examples/coverage.rs"]
mod coverage;
#[path = "../examples/cox_simulation.rs"]
mod cox_simulation;
#[path = "../examples/extreme_quantile.rs"]
mod extreme_quantile;
#[path = "../examples/heteroscedastic.rs"]
mod heteroscedastic;
#[path = "../examples/huber_path.rs"]
mod huber_path;
#[path = "../examples/instrumental_variables.rs"]
mod instrumental_variables;
#[path = "../examples/lasso_correlations.rs"]
mod lasso_correlations;
#[path = "../examples/log_cosh.rs"]
mod log_cosh;
#[path = "../examples/mcp.rs"]
mod mcp;
#[path = "../examples/mixed_coverage.rs"]
mod mixed_coverage;
#[path = "../examples/one_pass_coverage.rs"]
mod one_pass_coverage;
#[path = "../examples/random_graph.rs"]
mod random_graph;
#[cfg(feature = "data")]
#[path = "../examples/smooth_coverage.rs"]
mod smooth_coverage;
#[path = "../examples/sparse_binary.rs"]
mod sparse_binary;
#[path = "../examples/text_classification.rs"]
mod text_classification;
#[path = "../examples/tobit.rs"]
mod tobit;
#[path = "../examples/wide_streams.rs"]
mod wide_streams;

#[test]
fn every_example_is_here() {
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        // The crate in `shipped` has tests of its own, and the jobs are among Python's.
        assert!(
            ["common", "jobs", "shipped"].contains(&name.as_str())
                || include_str!("examples.rs").contains(&format!("/{name}\"")),
            "{name} is not tested"
        );
    }
}
