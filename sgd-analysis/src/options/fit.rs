//! The options of a single fit.

use clap::Args;
use serde::{Deserialize, Serialize};
use sgd_core::__private::Rule;
use sgd_data::{Design, Input, Request};

use super::PlotKind;
use super::bounds::BoundOptions;
use super::field::{Field, Fields, fields};
use super::inference::InferenceOptions;
use super::marginal::MarginalOptions;
use super::model::ModelOptions;
use super::penalty::PenaltyOptions;
use super::settings::Given;
use super::solver::SolverOptions;
use crate::Rows;
use crate::error::{Result, usage};
use crate::estimator::{Panel, Tuning};
use crate::refusal;
use crate::warnings::{self, Warning};

/// The options of [`fit`](crate::fit) and of a [`Stream`](crate::Stream).
#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
pub struct FitOptions {
    // This comes first, because each later field takes its values out of the parser's matches.
    #[command(flatten)]
    pub(super) given: Given,
    #[command(flatten)]
    pub(crate) model: ModelOptions,
    #[command(flatten)]
    pub(crate) solver: SolverOptions,
    /// Two-stage least squares, with instruments for some terms, such as 'price ~ tax + cost'
    #[arg(long, value_name = "TERMS ~ INSTRUMENTS", help_heading = "Model")]
    instruments: Option<String>,
    /// Strength of the elastic-net penalty
    #[arg(long, help_heading = "Penalty")]
    lambda: Option<f64>,
    /// The lasso's share of the penalty [default: 1, or 0 for the hinge model]
    #[arg(long, help_heading = "Penalty")]
    alpha: Option<f64>,
    #[command(flatten)]
    penalty: PenaltyOptions,
    #[command(flatten)]
    bounds: BoundOptions,
    #[command(flatten)]
    marginal: MarginalOptions,
    #[command(flatten)]
    pub(crate) inference: InferenceOptions,
    #[arg(skip)]
    pub(crate) keeps_trace: bool,
}

impl Fields for FitOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: instruments, lambda, alpha; model, solver, penalty, bounds, marginal, inference)
    }

    fn record_given(&mut self, flags: Vec<String>) {
        self.given = flags.into_iter().collect();
    }
}

impl FitOptions {
    /// Refuses options that do not go together. Reading and fitting do so too.
    pub fn check(&self) -> Result<()> {
        self.model.check()?;
        self.solver.check()?;
        if let (None, Some(flag)) = (self.lambda, self.needing_penalty()) {
            return usage(format!("--{flag} is about a penalty, so it needs --lambda"));
        }
        if self.is_clustered() && self.lambda.is_some_and(|lambda| lambda > 0.0) {
            return usage(refusal::PENALTY_HAS_NO_ERRORS);
        }
        if self.instruments.is_some() && !self.model.entry().has_normal_errors {
            return Err(sgd_core::Error::from(Rule::InstrumentsNeedLeastSquares).into());
        }
        self.inference.check(self.is_clustered())
    }

    /// Whether the rows are labelled, by clusters or by times.
    pub(crate) fn has_labels(&self) -> bool {
        self.is_clustered() || self.inference.time.is_some()
    }

    /// By `--cluster`, or by `cluster()` in the formula.
    pub(crate) fn is_clustered(&self) -> bool {
        !self.inference.cluster.is_empty()
            || self.model.valid_formula().is_some_and(|formula| formula.cluster().is_some())
    }

    fn needing_penalty(&self) -> Option<&'static str> {
        let flags = [
            ("alpha", self.alpha.is_some()),
            ("penalty-factor", !self.penalty.penalty_factor.is_empty()),
            ("group", self.penalty.group),
        ];
        let given = flags.into_iter().find_map(|(flag, is_given)| is_given.then_some(flag));
        given.or_else(|| self.model.parameters.needing_penalty())
    }

    /// What is doubtful in the options alone. An analysis's warnings begin with these.
    pub fn warnings(&self) -> Vec<String> {
        warnings::texts(self.doubts())
    }

    pub(crate) fn doubts(&self) -> Vec<Warning> {
        self.solver.warnings()
    }

    /// Refuses a plot that the fit will not have, and has the fit record what the plot needs.
    pub fn prepare_plot(&mut self, kind: Option<PlotKind>) -> Result<()> {
        let kind = PlotKind::for_fit(kind, self.inference.is_bootstrap(), self.model.entry().has_risk_sets)?;
        self.keeps_trace |= kind == PlotKind::Trace;
        Ok(())
    }

    /// The number of passes, if it is fixed.
    pub fn passes(&self) -> Option<usize> {
        self.solver.passes
    }

    /// Whether the fit needs each row only once, so that a [`Stream`](crate::Stream) can do it.
    pub fn can_stream(&self) -> bool {
        self.solver.is_one_pass() && !self.model.entry().has_risk_sets
    }

    /// Reads all rows of the columns that the fit uses.
    pub fn read(&self, input: Input) -> Result<Rows> {
        self.check()?;
        Rows::read(input.single_precision(self.solver.is_single_precision()), &self.request()?)
    }

    pub(crate) fn request(&self) -> Result<Request> {
        let request = self.instruments.iter().fold(self.model.request()?, Request::instruments);
        Ok(match &self.inference.time {
            Some(column) => request.time(column),
            None => request.clusters(&self.inference.cluster),
        })
    }

    pub(crate) fn tuning(&self, design: &Design) -> Result<Tuning<'_>> {
        let alpha = self.alpha.unwrap_or(self.model.entry().default_alpha);
        Ok(Tuning {
            solver: &self.solver,
            memory: usize::MAX,
            standardize: !self.penalty.no_standardize,
            penalty: self.lambda.map(|lambda| self.penalty.elastic_net(lambda, alpha, design)).transpose()?,
            standard_errors: self.inference.standard_errors(self.is_clustered()),
            bounds: self.bounds.bounds(design),
            panel: Panel {
                has_small_sample_factor: self.inference.small_sample,
                skips_level_errors: self.inference.no_level_errors,
                ..Panel::of(design)
            },
            marginal: self.marginal.terms(design)?,
            observers: Vec::new(),
        })
    }
}
