//! The fields marked `#[param(estimate)]`, and the scales on which they are estimated.

#![allow(missing_docs, missing_debug_implementations)]

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use super::PerLane;
use super::likelihood::Parameter;
use crate::error::Result;
use crate::{Error, Real};

/// The open interval that a field's constraints allow. The whole line maps onto it.
#[derive(Clone, Copy)]
pub struct Interval {
    low: f64,
    high: f64,
}

impl Interval {
    pub const ALL: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    #[inline(always)]
    #[must_use]
    pub fn above(self, low: f64) -> Self {
        Self { low: self.low.max(low), ..self }
    }

    #[inline(always)]
    #[must_use]
    pub fn below(self, high: f64) -> Self {
        Self { high: self.high.min(high), ..self }
    }

    #[inline(always)]
    fn value<S: Real>(self, lane: S) -> S {
        match (self.low.is_finite(), self.high.is_finite()) {
            (false, false) => lane,
            (true, false) => S::of(self.low) + lane.exp(),
            (false, true) => S::of(self.high) - lane.exp(),
            (true, true) => S::of(self.low) + S::of(self.high - self.low) * lane.sigmoid(),
        }
    }

    /// The inverse of [`value`](Self::value).
    fn lane(self, value: f64) -> f64 {
        match (self.low.is_finite(), self.high.is_finite()) {
            (false, false) => value,
            (true, false) => (value - self.low).ln(),
            (false, true) => (self.high - value).ln(),
            (true, true) => ((value - self.low) / (self.high - value)).ln(),
        }
    }

    /// Whether a greater value has a greater lane.
    fn keeps_order(self) -> bool {
        self.low.is_finite() || !self.high.is_finite()
    }

    fn require_inside(self, name: &'static str, value: f64) -> Result<()> {
        Error::require(self.lane(value).is_finite(), name, value, "finite and inside its range, to be estimated")
    }

    /// The formula of [`lane`](Self::lane).
    fn label(self, name: &str) -> String {
        let Self { low, high } = self;
        let excess = if low < 0.0 { format!("{name} + {}", -low) } else { format!("{name} - {low}") };
        match (low.is_finite(), high.is_finite()) {
            (false, false) => name.into(),
            (true, false) if low == 0.0 => format!("log({name})"),
            (true, false) => format!("log({excess})"),
            (false, true) => format!("log({high} - {name})"),
            (true, true) if (low, high) == (0.0, 1.0) => format!("logit({name})"),
            (true, true) if low == 0.0 => format!("logit({name} / {high})"),
            (true, true) => format!("logit(({excess}) / {})", high - low),
        }
    }
}

/// An estimated field, with the values that the model holds.
#[derive(Clone, Copy)]
pub enum Field<'a> {
    Number {
        name: &'static str,
        value: f64,
        interval: Interval,
    },
    Vector {
        name: &'static str,
        values: &'a [f64],
        interval: Interval,
        is_increasing: bool,
        names: Option<&'a [String]>,
    },
}

impl Field<'_> {
    pub(super) fn lanes(self) -> impl Iterator<Item = f64> {
        let (number, vector, interval) = match self {
            Self::Number { value, interval, .. } => (Some(value), &[][..], interval),
            Self::Vector { values, interval, .. } => (None, values, interval),
        };
        number.into_iter().chain(vector.iter().copied()).map(move |value| interval.lane(value))
    }

    pub(super) fn add_to(self, parameters: &mut Vec<Parameter>) {
        let increases = matches!(self, Self::Vector { is_increasing: true, interval, .. } if interval.keeps_order());
        let increasing = increases.then_some(parameters.len());
        let name = |index: usize| match self {
            Self::Number { name, interval, .. } => interval.label(name),
            Self::Vector { name, names, interval, .. } => interval.label(
                &names.and_then(|names| names.get(index)).cloned().unwrap_or_else(|| format!("{name}[{index}]")),
            ),
        };
        parameters.extend(self.lanes().enumerate().map(|(index, start)| Parameter {
            name: name(index),
            start,
            increasing,
        }));
    }

    /// Checks the starting values.
    pub(super) fn check(self) -> Result<()> {
        match self {
            Self::Number { name, value, interval } => interval.require_inside(name, value),
            Self::Vector { name, values, interval, is_increasing, names } => {
                Error::require_length(
                    "the names of the parameters",
                    values.len(),
                    names.map_or(values.len(), <[_]>::len),
                )?;
                values.iter().try_for_each(|&value| Error::require_finite(name, value))?;
                values.iter().try_for_each(|&value| interval.require_inside(name, value))?;
                let mut pairs = values.windows(2).filter(|_| is_increasing);
                pairs.try_for_each(|pair| Error::require(pair[0] < pair[1], name, pair[1], "above the value before it"))
            }
        }
    }
}

/// Hands out the parameters' lanes, field by field.
pub struct Lanes<'a, S>(pub &'a [S]);

impl<'a, S: Real> Lanes<'a, S> {
    #[inline(always)]
    pub fn number(&mut self, interval: Interval) -> S {
        interval.value(self.vector(1)[0])
    }

    #[inline(always)]
    pub fn vector(&mut self, length: usize) -> &'a [S] {
        let (own, rest) = self.0.split_at(length);
        self.0 = rest;
        own
    }

    pub fn bounded_vector(&mut self, length: usize, interval: Interval) -> PerLane<S> {
        self.vector(length).iter().map(|&lane| interval.value(lane)).collect()
    }
}

/// What a formula of a model with several lanes may return, where it is not the log-likelihood.
#[diagnostic::on_unimplemented(
    message = "this formula must give a number, or an array or `Vec` of numbers, not `{Self}`"
)]
pub trait Numbers {
    /// None for `None`.
    fn numbers(self) -> PerLane<f64>;
}

impl Numbers for f64 {
    fn numbers(self) -> PerLane<f64> {
        PerLane::from_slice(&[self])
    }
}

impl<const N: usize> Numbers for [f64; N] {
    fn numbers(self) -> PerLane<f64> {
        PerLane::from_slice(&self)
    }
}

impl Numbers for Vec<f64> {
    fn numbers(self) -> PerLane<f64> {
        self.into()
    }
}

impl<T: Numbers> Numbers for Option<T> {
    fn numbers(self) -> PerLane<f64> {
        self.map(T::numbers).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_scale_is_what_its_label_says() {
        for (interval, label, lane) in [
            (Interval::ALL, "p", 0.75),
            (Interval::ALL.above(0.0), "log(p)", 0.75_f64.ln()),
            (Interval::ALL.above(-2.0), "log(p + 2)", 2.75_f64.ln()),
            (Interval::ALL.below(1.0), "log(1 - p)", 0.25_f64.ln()),
            (Interval::ALL.above(0.0).below(1.0), "logit(p)", 3.0_f64.ln()),
            (Interval::ALL.above(-1.0).below(1.0), "logit((p + 1) / 2)", 7.0_f64.ln()),
        ] {
            assert_eq!(interval.label("p"), label);
            approx::assert_relative_eq!(
                [interval.lane(0.75), interval.value(lane)][..],
                [lane, 0.75][..],
                epsilon = 1e-14
            );
        }
    }
}
