//! The models that this crate adds.

use serde::{Deserialize, Serialize};
use sgd::data::Spell;
use sgd::prelude::*;
use sgd_cli::OwnModel;

/// The generalised extreme value distribution, for yearly maxima. It predicts the level that one year in 100 exceeds.
#[derive(Model, Serialize, Deserialize)]
#[model(
    name = "gev",
    loglik = |eta, y| {
        let t = 1 + self.shape * (y - eta) / self.scale;
        -self.scale.ln() - (1 + 1 / self.shape) * t.ln() - t.powf(-1 / self.shape)
    },
    inverse_link = |eta| eta + self.scale / self.shape * ((-0.99.ln()).powf(-self.shape) - 1)
)]
struct Gev {
    #[param(positive, estimate)]
    scale: f64,
    #[param(estimate)]
    shape: f64,
}

/// Log-logistic times, each with whether it ended. It predicts the median.
#[derive(Model, Serialize, Deserialize)]
#[model(
    name = "log-logistic",
    response = (f64, bool),
    loglik = |[location, log_scale], y| {
        let z = (y.0.ln() - location) / log_scale.exp();
        if y.1 { z - log_scale - y.0.ln() - 2 * z.softplus() } else { -z.softplus() }
    },
    inverse_link = |[location, _log_scale]| [location.exp()]
)]
struct LogLogistic;

pub fn all() -> [OwnModel; 2] {
    [
        OwnModel::new(Gev { scale: 1.0, shape: 0.1 }, |y: f64| y),
        OwnModel::new(LogLogistic, |y: Spell| (y.stop, y.event)),
    ]
}
