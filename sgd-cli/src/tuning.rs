//! From flags to the library's settings.

use sgd_core::method::{self, Method};
use sgd_core::rate::{self, Rate};
use sgd_core::text::list;
use sgd_core::{Bootstrap, Likelihood, Order, Penalty, Perturbation, Sgd, StandardErrors};
use sgd_data::Design;

use crate::arguments::{self, BootstrapWeights, Common, ErrorKind, Solver, spelling};
use crate::failure::{Result, usage, warn};

impl Solver {
    /// Whether the method is one that a learning rate applies to.
    pub fn is_gradient(&self) -> bool {
        use arguments::Method::{Auto, PointSaga, Saga, Svrg};
        !matches!(self.method, Auto | Saga | PointSaga | Svrg) || (self.method == Auto && self.passes == Some(1))
    }

    pub fn check(&self) -> Result<()> {
        use arguments::Method::{AiSgd, Asgd, Auto, Momentum, Nesterov};
        use arguments::Rate::{Constant, OneDim, Power};
        let constants = [
            ("--rate-initial", self.rate_initial, &[OneDim, Power, Constant][..]),
            ("--rate-decay", self.rate_decay, &[OneDim]),
            ("--rate-exponent", self.rate_exponent, &[OneDim, Power]),
        ];
        if let Some((flag, ..)) =
            constants.iter().find(|(_, value, owners)| value.is_some() && !owners.contains(&self.rate))
        {
            return usage(format!("--rate {} does not take {flag}", spelling(self.rate)));
        }
        let has_rate = self.rate != OneDim || constants.iter().any(|(_, value, _)| value.is_some());
        let is_averaged = self.is_gradient() && matches!(self.method, Auto | AiSgd | Asgd);
        let idle = [
            ("the learning rate", has_rate && !self.is_gradient()),
            ("--rate-scale", self.rate_scale != 1.0 && self.method == Auto && !self.is_gradient()),
            ("--burn-in", self.burn_in.is_some() && !is_averaged),
            ("--momentum", self.momentum != arguments::MOMENTUM && !matches!(self.method, Momentum | Nesterov)),
        ];
        for (setting, _) in idle.into_iter().filter(|&(_, is_idle)| is_idle) {
            warn(format!("with --method {}, {setting} has no effect", spelling(self.method)));
        }
        Ok(())
    }

    fn method(&self) -> Box<dyn Method> {
        use arguments::Method as Name;
        match self.method {
            Name::Auto => Box::new(method::Auto),
            Name::AiSgd => Box::new(method::AiSgd),
            Name::Implicit => Box::new(method::Implicit),
            Name::Asgd => Box::new(method::Asgd),
            Name::Sgd => Box::new(method::Explicit),
            Name::Momentum => Box::new(method::Momentum::new(self.momentum)),
            Name::Nesterov => Box::new(method::Nesterov::new(self.momentum)),
            Name::Saga => Box::new(method::Saga),
            Name::PointSaga => Box::new(method::PointSaga),
            Name::Svrg => Box::new(method::Svrg),
        }
    }

    fn rate(&self) -> Box<dyn Rate> {
        use arguments::Rate as Name;
        use rate::{Constant, OneDim, Power};
        match self.rate {
            Name::OneDim => {
                let rate = set(set(OneDim::new(), self.rate_initial, OneDim::initial), self.rate_decay, OneDim::decay);
                Box::new(set(rate, self.rate_exponent, OneDim::exponent))
            }
            Name::Power => {
                Box::new(set(set(Power::new(), self.rate_initial, Power::initial), self.rate_exponent, Power::exponent))
            }
            Name::Constant => Box::new(set(Constant::new(), self.rate_initial, Constant::initial)),
            Name::Eigen => Box::new(rate::Eigen),
            Name::Adagrad => Box::new(rate::AdaGrad),
            Name::Rmsprop => Box::new(rate::RmsProp),
            Name::Fisher => Box::new(rate::Fisher),
            Name::FullFisher => Box::new(rate::FullFisher),
        }
    }
}

/// Calls a builder's method if its option was given.
pub fn set<B, V>(builder: B, value: Option<V>, method: impl FnOnce(B, V) -> B) -> B {
    match value {
        Some(value) => method(builder, value),
        None => builder,
    }
}

impl Common {
    pub fn configure<M: Likelihood>(&self, sgd: Sgd<M>) -> Sgd<M> {
        let solver = &self.solver;
        let order = if solver.order == arguments::Order::Given { Order::Given } else { Order::Shuffled };
        let sgd = sgd
            .method(solver.method())
            .rate(solver.rate())
            .rate_scale(solver.rate_scale)
            .tolerance(solver.tolerance)
            .order(order)
            .seed(solver.seed);
        let sgd = set(
            set(set(sgd, solver.passes, Sgd::passes), solver.max_passes, Sgd::max_passes),
            solver.burn_in,
            Sgd::burn_in,
        );
        sgd.standardize(!self.no_standardize)
    }

    pub fn penalty(&self, lambda: f64, alpha: Option<f64>, design: &Design) -> Result<Penalty> {
        let penalty = Penalty::elastic_net(lambda, alpha.unwrap_or(self.model.default_alpha())).grouped(self.group);
        if self.penalty_factor.is_empty() {
            return Ok(penalty);
        }
        let (names, mut factors) = (design.names(), vec![1.0; design.width()]);
        for (term, factor) in &self.penalty_factor {
            let columns: Vec<usize> = match design.columns_of(term) {
                Some(columns) => columns.collect(),
                None => (0..names.len()).filter(|&column| names[column] == *term).collect(),
            };
            if columns.is_empty() {
                return usage(format!("--penalty-factor: there is no term {term:?}; the terms are {}", list(&names)));
            }
            columns.into_iter().for_each(|column| factors[column] = *factor);
        }
        Ok(penalty.with_factors(factors))
    }
}

impl arguments::Fit {
    pub fn check(&self) -> Result<()> {
        let common = &self.common;
        let needs_lambda = [
            ("--alpha", self.alpha.is_some()),
            ("--penalty-factor", !common.penalty_factor.is_empty()),
            ("--group", common.group),
            ("--symmetric", common.model.symmetric),
        ];
        match needs_lambda.into_iter().find(|&(_, is_given)| is_given && self.lambda.is_none()) {
            Some((flag, _)) => usage(format!("{flag} is about a penalty, so it needs --lambda")),
            None if self.cluster.is_some() && self.lambda.is_some_and(|lambda| lambda > 0.0) => {
                usage("--cluster is about standard errors, and a penalised fit has none")
            }
            None if self.se != ErrorKind::Bootstrap
                && (self.replicates.is_some() || self.bootstrap_weights.is_some()) =>
            {
                usage("--replicates and --bootstrap-weights need --se bootstrap")
            }
            None => Ok(()),
        }
    }

    pub fn standard_errors(&self) -> StandardErrors {
        let weights = self.bootstrap_weights.map(|weights| match weights {
            BootstrapWeights::DoubleOrNothing => Perturbation::DoubleOrNothing,
            BootstrapWeights::Exponential => Perturbation::Exponential,
            BootstrapWeights::Poisson => Perturbation::Poisson,
        });
        match self.se {
            ErrorKind::Auto => StandardErrors::Auto,
            ErrorKind::Model => StandardErrors::Model,
            ErrorKind::Sandwich if self.cluster.is_some() => StandardErrors::Cluster,
            ErrorKind::Sandwich => StandardErrors::Sandwich,
            ErrorKind::PlugIn => StandardErrors::PlugIn,
            ErrorKind::Bootstrap => StandardErrors::Bootstrap(set(
                self.replicates.map_or(Bootstrap::default(), Bootstrap::new),
                weights,
                Bootstrap::weights,
            )),
            ErrorKind::RandomScaling => StandardErrors::RandomScaling,
            ErrorKind::LastIterate => StandardErrors::LastIterate,
            ErrorKind::None => StandardErrors::None,
        }
    }
}
