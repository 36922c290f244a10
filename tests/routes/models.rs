//! Every built-in model, with responses that suit it.

use sgd::models::*;
use sgd::prelude::*;

use crate::Tally;
use crate::common::Draw;
use crate::design::{Problem, Twist};
use crate::ways::{Optimum, Subject};

/// The number of models that take turns.
const MODELS: u64 = 19;

/// The class whose cut points a latent value falls between.
fn class(latent: f64) -> usize {
    usize::from(latent > -0.7) + usize::from(latent > 0.7)
}

/// Fits a problem by every route, with the model whose turn it is.
pub fn examine(problem: &Problem) -> Tally {
    let normal = |draw: &mut Draw, eta: Option<f64>| eta.unwrap_or(-2.0) + draw.normal();
    let heavy =
        |draw: &mut Draw, eta| normal(draw, eta) + if draw.uniform() < 0.05 { 8.0 * draw.normal() } else { 0.0 };
    let binary = |draw: &mut Draw, eta: Option<f64>| eta.map_or(0.0, |eta| draw.bernoulli(eta.sigmoid()));
    let count = |draw: &mut Draw, eta: Option<f64>| eta.map_or(0.0, |eta| draw.poisson((eta + 1.0).exp()));
    let spread = |draw: &mut Draw, eta: Option<f64>| {
        let shock = 0.6 * draw.normal();
        count(draw, eta.map(|eta| eta + shock))
    };
    let positive = |draw: &mut Draw, eta: Option<f64>| (eta.unwrap_or(-2.0) + 0.4 * draw.normal()).exp();
    let amount = |draw: &mut Draw, eta| count(draw, eta) * (0.3 * draw.normal()).exp();
    let inflated = |draw: &mut Draw, eta: Option<f64>| draw.bernoulli(0.7) * count(draw, eta.map(|eta| eta + 0.5));
    let ordered = |draw: &mut Draw, eta: Option<f64>| eta.map_or(0, |eta| class(eta + 1.6 * draw.normal()));
    let time = |draw: &mut Draw, eta: Option<f64>| {
        let time = (draw.exponential() * (-eta.unwrap_or(0.0)).exp() * 20.0).ceil() / 20.0;
        Survival::new(time, eta.is_some() && draw.uniform() < 0.8)
    };
    let pair = |draw: &mut Draw, eta| vec![normal(draw, eta), 0.5 * normal(draw, eta)];
    // Between two distant rows of a rare level, Huber's loss is flat.
    let huber = if problem.design.has_rare_levels { Optimum::OnAFace } else { Optimum::Unique };
    let classes = ["a", "b", "c"];
    match problem.design.twist {
        Some(Twist::Instruments) => return Subject::new(problem, Gaussian::new(), normal).examine(Optimum::Unique),
        Some(Twist::Boundary) if problem.seed % 4 == 1 => {
            return Subject::new(problem, Gamma::new().with_link(link::Inverse), positive).examine(Optimum::Unique);
        }
        Some(Twist::Boundary) => {
            return Subject::new(problem, Binomial::new().with_link(link::Log), binary).examine(Optimum::Unique);
        }
        _ => {}
    }
    match problem.seed % MODELS {
        0 => Subject::new(problem, Gaussian::new(), normal).examine(Optimum::Unique),
        1 => Subject::new(problem, Binomial::new(), binary).examine(Optimum::Unique),
        2 => Subject::new(problem, Binomial::new().quasi(true), binary).examine(Optimum::Unique),
        3 => Subject::new(problem, Poisson::new(), count).examine(Optimum::Unique),
        4 => Subject::new(problem, Poisson::new().quasi(true), spread).examine(Optimum::Unique),
        5 => Subject::new(problem, NegativeBinomial::new(), spread).examine(Optimum::Unique),
        6 => Subject::new(problem, Gamma::new().with_link(link::Log), positive).examine(Optimum::Unique),
        7 => Subject::new(problem, InverseGaussian::new().with_link(link::Log), positive).examine(Optimum::Unique),
        8 => Subject::new(problem, Tweedie::new(1.5), amount).examine(Optimum::Unique),
        9 => Subject::new(problem, Huber::new(), heavy).examine(huber),
        10 => Subject::new(problem, Bisquare::with_threshold(5.0), heavy).examine(Optimum::Local),
        11 => Subject::new(problem, Quantile::new(0.3), heavy).examine(Optimum::OnAFace),
        12 => Subject::new(problem, Hinge::new(), binary).examine(Optimum::OnAFace),
        13 => Subject::new(problem, Cox::new(), time).examine(Optimum::Unique),
        14 if problem.seed.is_multiple_of(2) => Subject::new(problem, Weibull::new(), time).examine(Optimum::Unique),
        14 => Subject::new(problem, LogNormal::new(), time).examine(Optimum::Unique),
        15 => Subject::new(problem, Ordinal::new(classes), ordered).examine(Optimum::Unique),
        16 => Subject::new(problem, sgd::Vector::new(Multinomial::new(classes)), ordered).examine(Optimum::Unique),
        17 => Subject::new(problem, sgd::Vector::new(MultiGaussian::new(["a", "b"])), pair).examine(Optimum::Unique),
        _ => Subject::new(problem, ZeroInflatedPoisson::new(), inflated).examine(Optimum::Local),
    }
}
