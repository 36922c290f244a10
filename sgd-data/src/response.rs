//! The types in which a row's response is handed over.

use crate::Outcome;

/// A time at risk, from `Surv(time, event)` or `Surv(start, stop, event)`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Spell {
    /// When the row came under observation, if the formula says.
    pub start: Option<f64>,
    /// When the event happened, or the row was censored.
    pub stop: f64,
    /// Whether the spell ended in the event.
    pub event: bool,
    /// The stratum, which [`Design::stratum_name`](crate::Design::stratum_name) names; 0 if there are none.
    pub stratum: u32,
}

/// The response of one row, whatever its type.
#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    Number(f64),
    Class(usize),
    Numbers(&'a [f64]),
    Spell(Spell),
}

impl Value<'_> {
    /// Calls `respond` with the numbers that [`Outcome`] describes.
    pub(crate) fn as_numbers<Y>(self, respond: impl FnOnce(&[f64]) -> Y) -> Y {
        match self {
            Self::Number(number) => respond(&[number]),
            Self::Class(class) => respond(&[class as f64]),
            Self::Numbers(numbers) => respond(numbers),
            Self::Spell(Spell { start, stop, event, stratum }) => {
                respond(&[start.unwrap_or(f64::NEG_INFINITY), stop, event.into(), stratum.into()])
            }
        }
    }
}

/// A type in which [`Frame::typed_dataset`](crate::Frame::typed_dataset) hands over a response.
///
/// | type | [`Outcome`] |
/// | --- | --- |
/// | `f64` | `Number`, and `Binary` as the share of successes |
/// | `usize` | `Class` and `Ordered`, as an index into [`Design::classes`](crate::Design::classes) |
/// | `Vec<f64>` | `Numbers` |
/// | [`Spell`] | `Survival` and `Duration` |
pub trait Response: sealed::FromValue {}

pub(crate) mod sealed {
    use super::{Outcome, Value};

    pub trait FromValue: Sized {
        const OUTCOMES: &[Outcome];
        /// The one of them that assumes the least about the model.
        const USUAL: Outcome = Self::OUTCOMES[0];

        /// `None` for the value of another outcome.
        fn from_value(value: Value<'_>) -> Option<Self>;

        /// From the numbers that one of its outcomes describes.
        fn from_numbers(numbers: &[f64]) -> Self;
    }
}

macro_rules! response {
    ($type:ty, $variant:ident, [$($outcome:ident),+], $from_numbers:expr) => {
        impl Response for $type {}

        impl sealed::FromValue for $type {
            const OUTCOMES: &[Outcome] = &[$(Outcome::$outcome),+];

            fn from_value(value: Value<'_>) -> Option<Self> {
                if let Value::$variant(inner) = value { Some(inner.into()) } else { None }
            }

            fn from_numbers(numbers: &[f64]) -> Self {
                let convert: fn(&[f64]) -> Self = $from_numbers;
                convert(numbers)
            }
        }
    };
}

response!(f64, Number, [Number, Binary], |numbers| numbers[0]);
response!(usize, Class, [Class, Ordered], |numbers| numbers[0] as usize);
response!(Vec<f64>, Numbers, [Numbers], <[f64]>::to_vec);
response!(Spell, Spell, [Duration, Survival], |numbers| Spell {
    start: Some(numbers[0]).filter(|start| start.is_finite()),
    stop: numbers[1],
    event: numbers[2] == 1.0,
    stratum: numbers[3] as u32,
});
