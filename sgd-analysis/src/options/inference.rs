//! Standard errors, intervals and tests.

use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};
use sgd_core::{Bootstrap, Perturbation, StandardErrors};

use super::field::{Field, Fields, fields};
use super::single::choices;
use super::{LEVEL, check_level, spelling};
use crate::error::{Result, usage};
use crate::refusal;

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[command(next_help_heading = "Inference")]
pub(crate) struct InferenceOptions {
    /// Kind of standard errors
    #[arg(long, value_enum, default_value_t)]
    se: ErrorKind,
    /// Bootstrap replicates [default: 200]
    #[arg(long, value_name = "B")]
    replicates: Option<usize>,
    /// The bootstrap's weights [default: double-or-nothing online, else exponential]
    #[arg(long, value_name = "KIND")]
    bootstrap_weights: Option<BootstrapWeights>,
    /// Column of cluster labels, for cluster-robust errors; repeat it for multi-way ones
    #[arg(long, value_name = "COLUMN")]
    pub(super) cluster: Vec<String>,
    /// Column of numbers or dates, for --se hac
    #[arg(long, value_name = "COLUMN")]
    pub(super) time: Option<String>,
    /// How many times apart --se hac lets errors be correlated
    #[arg(long, value_name = "L")]
    lags: Option<usize>,
    /// Give clustered and HAC errors the small-sample factor of fixest and Stata
    #[arg(long)]
    pub(super) small_sample: bool,
    /// Give the levels of large factors no standard errors, which can save much time and memory
    #[arg(long)]
    pub(super) no_level_errors: bool,
    /// Confidence level
    #[arg(long, default_value_t = LEVEL)]
    pub(crate) level: f64,
    /// Print every term, with each level of the large factors
    #[arg(long)]
    pub(crate) all_terms: bool,
    /// Wald test that this term or coefficient is 0; repeat it for a joint test
    #[arg(long, value_name = "TERM")]
    pub(crate) test: Vec<String>,
    /// A type II Wald test of each term
    #[arg(long)]
    pub(crate) anova: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum ErrorKind {
    #[default]
    Auto,
    Model,
    Sandwich,
    Hc1,
    Hc3,
    ClusterT,
    Hac,
    PlugIn,
    Bootstrap,
    RandomScaling,
    LastIterate,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum BootstrapWeights {
    DoubleOrNothing,
    Exponential,
    Poisson,
}

choices!(ErrorKind, BootstrapWeights);

impl Default for InferenceOptions {
    fn default() -> Self {
        Self {
            se: ErrorKind::default(),
            replicates: None,
            bootstrap_weights: None,
            cluster: Vec::new(),
            time: None,
            lags: None,
            small_sample: false,
            no_level_errors: false,
            level: LEVEL,
            all_terms: false,
            test: Vec::new(),
            anova: false,
        }
    }
}

impl Fields for InferenceOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: se, replicates, bootstrap_weights, cluster, time, lags, small_sample, no_level_errors, level, all_terms, test, anova)
    }
}

impl InferenceOptions {
    pub(super) fn is_bootstrap(&self) -> bool {
        self.se == ErrorKind::Bootstrap
    }

    pub(super) fn check(&self, is_clustered: bool) -> Result<()> {
        check_level(self.level)?;
        if !self.is_bootstrap() && (self.replicates.is_some() || self.bootstrap_weights.is_some()) {
            return usage("--replicates and --bootstrap-weights need --se bootstrap");
        }
        let is_hac = self.se == ErrorKind::Hac;
        match (self.se, is_clustered) {
            _ if [self.time.is_some(), self.lags.is_some()] != [is_hac; 2] => {
                usage("--se hac, --time and --lags go together")
            }
            (ErrorKind::Hac, true) => usage("--se hac already sums the rows of each time, and takes no clusters"),
            (_, false) if self.small_sample && !is_hac => {
                usage("--small-sample is for clustered and HAC errors; without clusters, use --se hc1")
            }
            (ErrorKind::ClusterT, false) => usage(refusal::NEEDS_CLUSTERS),
            (ErrorKind::Hc1 | ErrorKind::Hc3, true) => {
                usage(format!("--se {} {}", spelling(self.se), refusal::IGNORES_CLUSTERS))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn standard_errors(&self, is_clustered: bool) -> StandardErrors {
        match self.se {
            ErrorKind::Auto => StandardErrors::Auto,
            ErrorKind::Model => StandardErrors::Model,
            ErrorKind::Sandwich if is_clustered => StandardErrors::Cluster,
            ErrorKind::Sandwich => StandardErrors::Sandwich,
            ErrorKind::Hc1 => StandardErrors::Hc1,
            ErrorKind::Hc3 => StandardErrors::Hc3,
            ErrorKind::ClusterT => StandardErrors::ClusterT,
            ErrorKind::Hac => StandardErrors::Hac { lags: self.lags.unwrap_or(0) },
            ErrorKind::PlugIn => StandardErrors::PlugIn,
            ErrorKind::Bootstrap => StandardErrors::Bootstrap(self.bootstrap()),
            ErrorKind::RandomScaling => StandardErrors::RandomScaling,
            ErrorKind::LastIterate => StandardErrors::LastIterate,
            ErrorKind::None => StandardErrors::None,
        }
    }

    fn bootstrap(&self) -> Bootstrap {
        let bootstrap = self.replicates.map_or_else(Bootstrap::default, Bootstrap::new);
        match self.bootstrap_weights {
            None => bootstrap,
            Some(BootstrapWeights::DoubleOrNothing) => bootstrap.weights(Perturbation::DoubleOrNothing),
            Some(BootstrapWeights::Exponential) => bootstrap.weights(Perturbation::Exponential),
            Some(BootstrapWeights::Poisson) => bootstrap.weights(Perturbation::Poisson),
        }
    }
}
