//! The options of a regularisation path.

use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};
use sgd_core::{CrossValidation, Lambdas, Measure, StandardErrors};
use sgd_data::{Design, Frame, Input, Request};

use super::PlotKind;
use super::bounds::BoundOptions;
use super::field::{Field, Fields, fields};
use super::marginal::MarginalOptions;
use super::model::ModelOptions;
use super::penalty::PenaltyOptions;
use super::single::choices;
use super::solver::SolverOptions;
use crate::Rows;
use crate::error::{Result, usage};
use crate::estimator::{Panel, Tuning};
use crate::warnings::{self, Warning};

/// The default of `--lambda-count`.
const LAMBDA_COUNT: usize = 100;

/// The options of [`path`](crate::path).
#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
pub struct PathOptions {
    #[command(flatten)]
    pub(crate) model: ModelOptions,
    #[command(flatten)]
    pub(crate) solver: SolverOptions,
    /// Comma-separated strengths [default: automatic]
    #[arg(long, value_delimiter = ',', help_heading = "Penalty")]
    lambda: Vec<f64>,
    /// The lasso's share; with cross-validation, a comma-separated grid [default: 1, or 0 for the hinge model]
    #[arg(long, value_delimiter = ',', help_heading = "Penalty")]
    alpha: Vec<f64>,
    /// Number of automatic lambdas [default: 100]
    #[arg(long, value_name = "N", help_heading = "Penalty")]
    lambda_count: Option<usize>,
    /// The last automatic lambda over the first [default: 0.0001, or 0.01 for wide data]
    #[arg(long, value_name = "RATIO", help_heading = "Penalty")]
    lambda_ratio: Option<f64>,
    #[command(flatten)]
    penalty: PenaltyOptions,
    #[command(flatten)]
    bounds: BoundOptions,
    /// Cross-validate on this many random, stratified folds
    #[arg(long, value_name = "K", help_heading = "Cross-validation")]
    folds: Option<usize>,
    /// Cross-validate on the folds that this column labels
    #[arg(long, value_name = "COLUMN", help_heading = "Cross-validation")]
    fold_column: Option<String>,
    /// What cross-validation scores [default: deviance]
    #[arg(long, help_heading = "Cross-validation")]
    measure: Option<MeasureName>,
    /// Accepted for symmetry with fit: a path has no standard errors
    #[arg(long, hide = true)]
    se: Option<NoErrors>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum MeasureName {
    Deviance,
    Mse,
    Mae,
    ErrorRate,
    Auc,
}

/// The values of `--se` that ask a path for no standard errors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum NoErrors {
    Auto,
    None,
}

choices!(MeasureName, NoErrors);

impl Fields for PathOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: lambda, alpha, lambda_count, lambda_ratio, folds, fold_column, measure, se;
            model, solver, penalty, bounds)
    }
}

impl PathOptions {
    fn is_validated(&self) -> bool {
        self.folds.is_some() || self.fold_column.is_some()
    }

    /// Refuses options that do not go together. Reading and fitting do so too.
    pub fn check(&self) -> Result<()> {
        self.model.check()?;
        self.solver.check()?;
        if !self.lambda.is_empty() && (self.lambda_count.is_some() || self.lambda_ratio.is_some()) {
            return usage("--lambda cannot be used with --lambda-count or --lambda-ratio");
        }
        if self.folds.is_some() && self.fold_column.is_some() {
            return usage("--folds cannot be used with --fold-column");
        }
        if self.measure.is_some() && !self.is_validated() {
            return usage("--measure is what cross-validation scores, so it needs --folds or --fold-column");
        }
        if self.alpha.len() > 1 && !self.is_validated() {
            return usage("a grid of --alpha is chosen from by cross-validation, so it needs --folds or --fold-column");
        }
        Ok(())
    }

    /// What is doubtful in the options alone. An analysis's warnings begin with these.
    pub fn warnings(&self) -> Vec<String> {
        warnings::texts(self.doubts())
    }

    pub(crate) fn doubts(&self) -> Vec<Warning> {
        self.solver.warnings()
    }

    /// Refuses a plot that the path will not have.
    pub fn check_plot(&self, kind: Option<PlotKind>) -> Result<()> {
        PlotKind::for_path(kind, self.is_validated()).map(drop)
    }

    /// Reads all rows of the columns that the path uses.
    pub fn read(&self, input: Input) -> Result<Rows> {
        self.check()?;
        Rows::read(input.single_precision(self.solver.is_single_precision()), &self.request()?)
    }

    pub(crate) fn request(&self) -> Result<Request> {
        Ok(self.fold_column.iter().fold(self.model.request()?, Request::folds))
    }

    pub(crate) fn tuning(&self, design: &Design) -> Result<Tuning<'_>> {
        let alpha = self.alpha.first().copied().unwrap_or(self.model.entry().default_alpha);
        Ok(Tuning {
            solver: &self.solver,
            memory: usize::MAX,
            standardize: !self.penalty.no_standardize,
            // The path puts its own lambdas in place of this one.
            penalty: Some(self.penalty.elastic_net(1.0, alpha, design)?),
            standard_errors: StandardErrors::Auto,
            bounds: self.bounds.bounds(design),
            panel: Panel::of(design),
            marginal: MarginalOptions::default().terms(design)?,
            observers: Vec::new(),
        })
    }

    pub(crate) fn lambdas(&self) -> Lambdas {
        let count = self.lambda_count.unwrap_or(LAMBDA_COUNT);
        match (&self.lambda[..], self.lambda_ratio) {
            ([], None) => Lambdas::automatic(count),
            ([], Some(ratio)) => Lambdas::automatic(count).ratio(ratio),
            (given, _) => Lambdas::given(given.iter().copied()),
        }
    }

    pub(crate) fn validation(&self, frame: &Frame) -> Result<Option<CrossValidation>> {
        Ok(frame
            .folds()?
            .map(CrossValidation::given)
            .or(self.folds.map(CrossValidation::folds))
            .map(|plan| self.scored(plan)))
    }

    /// The same on a cluster, where a fold column has so many labels.
    pub(crate) fn validation_by_count(&self, labels: usize) -> Option<CrossValidation> {
        self.is_validated().then(|| self.scored(CrossValidation::folds(self.folds.unwrap_or(labels))))
    }

    fn scored(&self, mut plan: CrossValidation) -> CrossValidation {
        if let Some(measure) = self.measure {
            plan = plan.measure(match measure {
                MeasureName::Deviance => Measure::Deviance,
                MeasureName::Mse => Measure::Mse,
                MeasureName::Mae => Measure::Mae,
                MeasureName::ErrorRate => Measure::ErrorRate,
                MeasureName::Auc => Measure::Auc,
            });
        }
        plan.alphas(self.alpha.clone())
    }
}
