//! The method, its learning rate, and when it stops.

use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};
use sgd_core::method::{self, Method};
use sgd_core::rate::{self, Rate};
use sgd_core::text::printable;
use sgd_core::{Checkpoint, Ending, Likelihood, Order, Sgd};

use super::field::{Field, Fields, fields};
use super::single::choices;
use super::spelling;
use crate::error::{Result, usage};
use crate::warnings::{Concern, Warning};

/// The default of `--tolerance`.
const TOLERANCE: f64 = 0.01;

/// The default of `--momentum`.
const MOMENTUM: f64 = 0.9;

#[derive(Args, Clone, Debug, Serialize, Deserialize)]
#[command(next_help_heading = "Solver")]
pub(crate) struct SolverOptions {
    /// auto certifies the optimum; any other runs exactly that method
    #[arg(long, value_enum, default_value_t)]
    method: MethodName,
    /// Run this many passes, instead of until converged
    #[arg(long, value_name = "N")]
    pub(super) passes: Option<usize>,
    /// Give up after this many passes
    #[arg(long, value_name = "N")]
    max_passes: Option<usize>,
    /// The distance from the optimum, in standard errors, that counts as converged
    #[arg(long, value_name = "X", default_value_t = TOLERANCE)]
    tolerance: f64,
    /// Order of the rows; a stream's is always given
    #[arg(long, value_enum, default_value_t)]
    order: OrderName,
    /// The most rows that one pass holds [default: by --memory and the width]
    #[arg(long, value_name = "ROWS")]
    keep: Option<usize>,
    /// One pass forgets: a row this far back counts half
    #[arg(long, value_name = "ROWS")]
    half_life: Option<f64>,
    /// Learning rate of a stochastic gradient method [default: one-dim]
    #[arg(long)]
    rate: Option<RateName>,
    /// Multiply the automatic initial rate
    #[arg(long, value_name = "X", default_value_t = 1.0)]
    rate_scale: f64,
    /// The first rate of one-dim, power or constant
    #[arg(long, value_name = "G")]
    rate_initial: Option<f64>,
    /// The a of one-dim, G * (1 + a * G * n)^-c
    #[arg(long, value_name = "A")]
    rate_decay: Option<f64>,
    /// The c of one-dim or power
    #[arg(long, value_name = "C")]
    rate_exponent: Option<f64>,
    /// The momentum of momentum and nesterov
    #[arg(long, value_name = "X", default_value_t = MOMENTUM)]
    momentum: f64,
    /// Updates that an average leaves out [default: automatic]
    #[arg(long, value_name = "N")]
    burn_in: Option<u64>,
    /// Precision that predictors are held in while fitting
    #[arg(long, value_enum, default_value_t)]
    precision: Precision,
    /// Seed of shuffles, folds and bootstrap weights
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Whether the rows are on a cluster, where `keep` is the size of the driver's sample.
    #[arg(skip)]
    pub(crate) is_on_cluster: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum MethodName {
    #[default]
    Auto,
    Block,
    Diagonal,
    AiSgd,
    Implicit,
    Asgd,
    Sgd,
    Momentum,
    Nesterov,
    Saga,
    PointSaga,
    Svrg,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum RateName {
    #[default]
    OneDim,
    Power,
    Constant,
    Eigen,
    Adagrad,
    Rmsprop,
    Fisher,
    FullFisher,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum OrderName {
    #[default]
    Shuffled,
    Given,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum Precision {
    #[default]
    F64,
    F32,
}

choices!(MethodName, RateName, OrderName, Precision);

impl Default for SolverOptions {
    fn default() -> Self {
        Self {
            method: MethodName::default(),
            passes: None,
            max_passes: None,
            tolerance: TOLERANCE,
            order: OrderName::default(),
            keep: None,
            half_life: None,
            rate: None,
            rate_scale: 1.0,
            rate_initial: None,
            rate_decay: None,
            rate_exponent: None,
            momentum: MOMENTUM,
            burn_in: None,
            precision: Precision::default(),
            seed: 0,
            is_on_cluster: false,
        }
    }
}

impl Fields for SolverOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: method, passes, max_passes, tolerance, order, keep, half_life, rate, rate_scale, rate_initial,
            rate_decay, rate_exponent, momentum, burn_in, precision, seed)
    }
}

impl SolverOptions {
    /// Whether the method is one that a learning rate applies to.
    fn is_gradient(&self) -> bool {
        match self.method {
            MethodName::Auto => self.passes == Some(1),
            MethodName::Block | MethodName::Diagonal | MethodName::Saga | MethodName::PointSaga | MethodName::Svrg => {
                false
            }
            _ => true,
        }
    }

    pub(super) fn is_one_pass(&self) -> bool {
        matches!(self.method, MethodName::Block | MethodName::Diagonal)
            || (self.passes == Some(1) && self.is_gradient())
    }

    /// Whether the fit is the one that a stream of the same rows gives.
    pub(crate) fn is_as_stream(&self) -> bool {
        self.is_one_pass() && self.order == OrderName::Given
    }

    pub(crate) fn is_single_precision(&self) -> bool {
        self.precision == Precision::F32
    }

    /// Each constant of a rate that was given, with the rates that take it.
    fn rate_constants(&self) -> impl Iterator<Item = (&'static str, &'static [RateName])> {
        use RateName::{Constant, OneDim, Power};
        let constants: [(_, _, &[RateName]); 3] = [
            ("--rate-initial", self.rate_initial, &[OneDim, Power, Constant]),
            ("--rate-decay", self.rate_decay, &[OneDim]),
            ("--rate-exponent", self.rate_exponent, &[OneDim, Power]),
        ];
        constants.into_iter().filter_map(|(flag, value, rates)| value.map(|_| (flag, rates)))
    }

    fn names_rate(&self) -> bool {
        self.rate.is_some() || self.rate_constants().next().is_some()
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.passes.is_some() && self.max_passes.is_some() {
            return usage("--passes cannot be used with --max-passes");
        }
        let rate = self.rate.unwrap_or_default();
        match self.rate_constants().find(|(_, rates)| !rates.contains(&rate)) {
            Some((flag, _)) => usage(format!("--rate {} does not take {flag}", spelling(rate))),
            None => Ok(()),
        }
    }

    /// Refuses to resume the file called `name` with another of the methods that `auto` may have meant.
    pub(super) fn require_method(&self, name: &str, checkpoint: &Checkpoint) -> Result<()> {
        let saved = if checkpoint.can_grow() { checkpoint.method_name() } else { "ai-sgd" };
        let is_default = matches!(self.method, MethodName::Block | MethodName::Diagonal | MethodName::AiSgd);
        if is_default && spelling(self.method) != saved {
            return usage(format!("--method cannot change on resuming: {name} has {}", printable(saved)));
        }
        Ok(())
    }

    /// About settings that the method has no use for.
    pub(super) fn warnings(&self) -> Vec<Warning> {
        use MethodName::{AiSgd, Asgd, Auto, Block, Diagonal, Momentum, Nesterov};
        let has_rate = self.rate.unwrap_or_default() != RateName::OneDim || self.rate_constants().next().is_some();
        let is_averaged = self.is_gradient() && matches!(self.method, Auto | AiSgd | Asgd);
        let settings = [
            ("the learning rate", has_rate && !self.is_gradient()),
            (
                "--rate-scale",
                self.rate_scale != 1.0 && matches!(self.method, Auto | Block | Diagonal) && !self.is_gradient(),
            ),
            (
                "--keep",
                self.keep.is_some()
                    && !self.is_on_cluster
                    && !(self.is_one_pass() && matches!(self.method, Auto | Block)),
            ),
            ("--burn-in", self.burn_in.is_some() && !is_averaged),
            ("--momentum", self.momentum != MOMENTUM && !matches!(self.method, Momentum | Nesterov)),
        ];
        let idle = settings.into_iter().filter(|&(_, is_idle)| is_idle);
        let text = |setting| format!("with --method {}, {setting} has no effect", spelling(self.method));
        idle.map(|(setting, _)| Concern::IgnoredOption.says(text(setting))).collect()
    }

    /// What to change after a fit that ended short of an optimum.
    pub(crate) fn advice(&self, ending: &Ending) -> Option<&'static str> {
        match (ending, self.method) {
            (Ending::PassLimit, MethodName::Auto) => Some("raise --max-passes or --tolerance"),
            (Ending::PassLimit, _) => Some("raise --max-passes or --tolerance, or use --method auto"),
            // More passes do not move a fit that has stalled.
            (_, MethodName::Auto | MethodName::Block | MethodName::Diagonal) => None,
            _ => Some("use --method auto"),
        }
    }

    pub(crate) fn configure<M: Likelihood>(&self, mut sgd: Sgd<M>) -> Sgd<M> {
        if let Some(passes) = self.passes {
            sgd = sgd.passes(passes);
        }
        if let Some(passes) = self.max_passes {
            sgd = sgd.max_passes(passes);
        }
        if let Some(updates) = self.burn_in {
            sgd = sgd.burn_in(updates);
        }
        if let Some(rows) = self.keep {
            sgd = sgd.keep(rows);
        }
        if let Some(rows) = self.half_life {
            sgd = sgd.half_life(rows);
        }
        // With one pass, naming a rate asks for a method that has one.
        if self.names_rate() {
            sgd = sgd.rate(self.rate());
        }
        sgd.method(self.method())
            .rate_scale(self.rate_scale)
            .tolerance(self.tolerance)
            .order(if self.order == OrderName::Given { Order::Given } else { Order::Shuffled })
            .seed(self.seed)
    }

    fn method(&self) -> Box<dyn Method> {
        match self.method {
            MethodName::Auto => Box::new(method::Auto),
            MethodName::Block => Box::new(method::Block),
            MethodName::Diagonal => Box::new(method::Diagonal),
            MethodName::AiSgd => Box::new(method::AiSgd),
            MethodName::Implicit => Box::new(method::Implicit),
            MethodName::Asgd => Box::new(method::Asgd),
            MethodName::Sgd => Box::new(method::Explicit),
            MethodName::Momentum => Box::new(method::Momentum::new(self.momentum)),
            MethodName::Nesterov => Box::new(method::Nesterov::new(self.momentum)),
            MethodName::Saga => Box::new(method::Saga),
            MethodName::PointSaga => Box::new(method::PointSaga),
            MethodName::Svrg => Box::new(method::Svrg),
        }
    }

    fn rate(&self) -> Box<dyn Rate> {
        match self.rate.unwrap_or_default() {
            RateName::OneDim => {
                let rate = rate::OneDim::new();
                let rate = self.rate_initial.map_or(rate, |initial| rate.initial(initial));
                let rate = self.rate_decay.map_or(rate, |decay| rate.decay(decay));
                Box::new(self.rate_exponent.map_or(rate, |exponent| rate.exponent(exponent)))
            }
            RateName::Power => {
                let rate = rate::Power::new();
                let rate = self.rate_initial.map_or(rate, |initial| rate.initial(initial));
                Box::new(self.rate_exponent.map_or(rate, |exponent| rate.exponent(exponent)))
            }
            RateName::Constant => {
                let rate = rate::Constant::new();
                Box::new(self.rate_initial.map_or(rate, |initial| rate.initial(initial)))
            }
            RateName::Eigen => Box::new(rate::Eigen),
            RateName::Adagrad => Box::new(rate::AdaGrad),
            RateName::Rmsprop => Box::new(rate::RmsProp),
            RateName::Fisher => Box::new(rate::Fisher),
            RateName::FullFisher => Box::new(rate::FullFisher),
        }
    }
}
