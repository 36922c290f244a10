//! Models whose one formula has several predictors, estimated parameters, or both.
//!
//! `#[derive(Model)]` implements [`Joint`], and [`joint_likelihood!`](crate::joint_likelihood) makes a
//! [`Likelihood`](super::Likelihood) of that from the functions here. The *lanes* are the linear predictors followed by
//! the parameters, each on the scale on which it is estimated.

#![allow(missing_docs, missing_debug_implementations)]

use alloc::format;
use alloc::string::ToString;
use alloc::vec::Vec;

use super::fields::Field;
use super::hessian::formula;
use super::likelihood::{Properties, Terms};
use super::scalar::short_name;
use super::{Dispersion, Keeper, PerLane, Smoothing, corner};
use crate::error::Result;
use crate::numerics::Dual;
use crate::{Error, Real};

/// A row's information is a square matrix of this side.
const MAX_LANES: usize = 256;

/// The first predictors at which each row is tried for a use of a field that the derive did not see. They reach a formula's
/// branches on either side of a usual response, and a batch fit also tries its own.
const TRIED_PREDICTORS: [f64; 3] = [0.3, -30.0, 30.0];

pub trait Joint: Send + Sync + Sized {
    type Response: Send + Sync + 'static;

    /// The names of the linear predictors; none if there is just `eta`.
    const PREDICTORS: &'static [&'static str];

    /// Whether the formula calls a method of the model, passes the model on, or has a macro.
    const MAY_READ_FIELDS: bool;

    fn log_likelihood<S: Real>(&self, lanes: &[S], y: &Self::Response) -> S;
    fn for_each_field(&self, each: &mut dyn FnMut(Field<'_>));
    /// With these values of the parameters' lanes.
    fn with_estimates(&self, estimates: &[f64]) -> Self;
    fn validate(&self) -> Result<()>;
    fn dispersion(&self) -> Dispersion;
    fn keeper(&self) -> Option<Keeper<Self::Response>>;

    fn name(&self) -> &'static str {
        short_name::<Self>()
    }

    fn presumes_likelihood(&self) -> bool {
        false
    }

    fn inverse_link(&self, lanes: &[f64]) -> PerLane<f64> {
        lanes[..linear::<Self>()].into()
    }

    fn check_response(&self, _y: &Self::Response) -> core::result::Result<(), &'static str> {
        Ok(())
    }

    fn observed(&self, y: &Self::Response) -> Option<PerLane<f64>> {
        number(y).map(|y| PerLane::from_slice(&[y]))
    }

    fn start(&self, _y: &Self::Response) -> Option<PerLane<f64>> {
        None
    }

    fn kink(&self, _y: &Self::Response) -> Option<f64> {
        None
    }

    fn saturated(&self, _y: &Self::Response) -> Option<f64> {
        None
    }
}

fn linear<M: Joint>() -> usize {
    M::PREDICTORS.len().max(1)
}

fn number(y: &dyn core::any::Any) -> Option<f64> {
    y.downcast_ref().copied()
}

/// The lanes for these linear predictors, with the parameters that the model holds.
fn lanes(model: &impl Joint, predictors: &[f64]) -> PerLane<f64> {
    let mut lanes = PerLane::from_slice(predictors);
    model.for_each_field(&mut |field| lanes.extend(field.lanes()));
    lanes
}

pub fn lane_count<M: Joint>(model: &M) -> usize {
    linear::<M>() + lanes(model, &[]).len()
}

pub fn properties<M: Joint>(model: &M) -> Properties {
    let mut parameters = Vec::new();
    model.for_each_field(&mut |field| field.add_to(&mut parameters));
    Properties {
        name: model.name(),
        predictors: linear::<M>() + parameters.len(),
        labels: M::PREDICTORS.iter().map(ToString::to_string).collect(),
        parameters,
        is_joint: true,
        may_read_fields: M::MAY_READ_FIELDS && lane_count(model) > linear::<M>(),
        dispersion: model.dispersion(),
        presumes_likelihood: model.presumes_likelihood(),
        ..Properties::default()
    }
}

pub fn check_parameters<M: Joint>(model: &M) -> Result<()> {
    let mut verdict = model.validate();
    model.for_each_field(&mut |field| verdict = core::mem::replace(&mut verdict, Ok(())).and_then(|()| field.check()));
    let count = lane_count(model);
    Error::require(count <= MAX_LANES, "the number of predictors and parameters", count as f64, "at most 256")?;
    match model.dispersion() {
        Dispersion::Pearson => Err(Error::unsupported("a Pearson dispersion needs one predictor and no parameter")),
        _ => verdict,
    }
}

pub fn check_row<M: Joint>(model: &M, row: usize, y: &M::Response) -> Result<()> {
    let value = number(y);
    let verdict = if value.is_some_and(|y| !y.is_finite()) { Err("finite") } else { model.check_response(y) };
    verdict.map_err(|requirement| Error::InvalidResponse { row, value, requirement })?;
    if !M::MAY_READ_FIELDS {
        return Ok(());
    }
    let mut at = lanes(model, &PerLane::from_elem(TRIED_PREDICTORS[0], linear::<M>()));
    TRIED_PREDICTORS.into_iter().try_for_each(|first| {
        at[0] = first;
        check_at(model, &at, y)
    })
}

/// Fails if the log-likelihood at the same lanes changes with the values in the model's own fields.
pub fn check_at<M: Joint>(model: &M, at: &[f64], y: &M::Response) -> Result<()> {
    let others: PerLane<f64> =
        lanes(model, &[]).iter().map(|value| value + 0.1 * (1.0 + value.abs()).min(10.0)).collect();
    let [own, other] = [model, &model.with_estimates(&others)].map(|model| model.log_likelihood(at, y));
    if own == other || own.is_nan() {
        return Ok(());
    }
    Err(Error::Unsupported(format!(
        "the formula of {} reads an estimated field through a method or a macro, which sees only its starting value; \
         pass the field as an argument, or bind it with `let` first",
        model.name()
    )))
}

pub fn terms<M: Joint>(model: &M, eta: &[f64], y: &[M::Response], smoothing: Smoothing, mut out: Terms<'_>) {
    let formula = formula!(linear::<M>(), |row, lanes| model.log_likelihood(lanes, &y[row]));
    formula.fill(eta, &mut out);
    let evaluate = |row: usize, lanes: &[f64], score: &mut [f64], information: &mut [f64]| {
        formula.evaluate(row, lanes, score, information)
    };
    corner::smooth(eta, smoothing, &|row| model.kink(&y[row]), &evaluate, &mut out);
}

/// It is NaN outside the model's support.
pub fn score_along<M: Joint, S: Real>(model: &M, lanes: &[f64], lane: usize, value: S, y: &M::Response) -> S {
    let mut point: PerLane<Dual<S>> = lanes.iter().map(|&lane| Dual::of(lane)).collect();
    point[lane] = Dual::variable(value);
    let result = model.log_likelihood(&point, y);
    if result.value.is_finite() { result.slope } else { S::of(f64::NAN) }
}

/// The scores on either side are those at the model's starting values.
pub fn corner<M: Joint>(model: &M, y: &M::Response) -> Option<[f64; 3]> {
    let at = model.kink(y)?;
    let lanes = lanes(model, &PerLane::from_elem(0.0, linear::<M>()));
    let [left, right] = corner::beside(at).map(|first| score_along(model, &lanes, 0, first, y));
    Some([at, left, right])
}

/// `eta` may lack the parameters' lanes.
pub fn means<M: Joint>(model: &M, eta: &[f64]) -> PerLane<f64> {
    if eta.len() > linear::<M>() { model.inverse_link(eta) } else { model.inverse_link(&lanes(model, eta)) }
}

pub fn guess<M: Joint>(model: &M, y: &M::Response, eta: &mut [f64]) -> bool {
    let is_usable = |guess: &PerLane<f64>| guess.len() == linear::<M>() && guess.iter().all(|value| value.is_finite());
    model.start(y).filter(is_usable).map(|guess| eta.copy_from_slice(&lanes(model, &guess))).is_some()
}

/// Implements `Likelihood` for a [`Joint`] model. A blanket implementation would overlap with that for `Model`.
#[doc(hidden)]
#[macro_export]
macro_rules! joint_likelihood {
    ([$($parameters:tt)*] $Model:ty [$($conditions:tt)*]) => {
        const _: () = {
            use ::core::{option::Option, result::Result};
            use $crate::__private::Vec;
            use $crate::__private::joint::{self as __joint, Joint as __Joint};

            impl $($parameters)* $crate::__private::Sealed for $Model $($conditions)* {}

            impl $($parameters)* $crate::Likelihood for $Model $($conditions)* {
                type Observation = <Self as __Joint>::Response;

                fn properties(&self) -> $crate::__private::Properties {
                    __joint::properties(self)
                }

                fn check_parameters(&self) -> Result<(), $crate::Error> {
                    __joint::check_parameters(self)
                }

                fn check_row(&self, row: usize, y: &Self::Observation) -> Result<(), $crate::Error> {
                    __joint::check_row(self, row, y)
                }

                fn terms(
                    &self,
                    eta: &[f64],
                    y: &[Self::Observation],
                    smoothing: $crate::__private::Smoothing,
                    out: $crate::__private::Terms<'_>,
                ) {
                    __joint::terms(self, eta, y, smoothing, out);
                }

                fn means(&self, eta: &[f64]) -> Vec<f64> {
                    __joint::means(self, eta).into_vec()
                }

                fn first_mean<__S: $crate::Real>(&self, lanes: &[f64]) -> __S {
                    __S::of(__joint::means(self, lanes).first().copied().unwrap_or(f64::NAN))
                }

                fn score_along<__S: $crate::Real>(&self, lanes: &[f64], lane: usize, value: __S, y: &Self::Observation) -> __S {
                    __joint::score_along(self, lanes, lane, value, y)
                }

                fn lane_count(&self) -> usize {
                    __joint::lane_count(self)
                }

                fn check_at(&self, lanes: &[f64], y: &Self::Observation) -> Result<(), $crate::Error> {
                    __joint::check_at(self, lanes, y)
                }

                fn corner(&self, y: &Self::Observation) -> Option<[f64; 3]> {
                    __joint::corner(self, y)
                }

                fn target(&self, y: &Self::Observation) -> Option<Vec<f64>> {
                    __Joint::observed(self, y).map($crate::__private::PerLane::into_vec)
                }

                fn guess(&self, y: &Self::Observation, eta: &mut [f64]) -> bool {
                    __joint::guess(self, y, eta)
                }

                fn response_keeper(&self) -> Option<$crate::Keeper<Self::Observation>> {
                    __Joint::keeper(self)
                }

                fn has_log_likelihood(&self, _: &Self::Observation) -> bool {
                    true
                }

                fn best_log_likelihood(&self, y: &Self::Observation) -> Option<f64> {
                    __Joint::saturated(self, y)
                }

                fn whole_log_likelihood(&self, sum: f64, _: &$crate::Sample<'_, Self::Observation>) -> Option<f64> {
                    (__Joint::dispersion(self) == $crate::Dispersion::Fixed).then_some(sum)
                }

                fn holding(&self, estimates: &[f64]) -> Option<Self> {
                    Option::Some(__Joint::with_estimates(self, estimates))
                }
            }
        };
    };
}
