//! The kinds of response, and their way from a table's numbers to a model's type.

use sgd_core::Portable;

use crate::Survival;

/// What the left-hand side of a formula means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResponseKind {
    /// One number.
    Number,
    /// One of two classes, or a share of successes.
    Binary,
    /// One of several classes, each of which gets a predicted probability.
    Class,
    /// The same, where the order of the classes counts.
    Ordered,
    /// Several numbers.
    Numbers,
    /// A time that ends in an event or in censoring.
    Survival,
    /// The same, for a model with an intercept and no strata.
    Duration,
}

impl ResponseKind {
    /// Whether the response is one of some labelled classes.
    pub fn has_classes(self) -> bool {
        matches!(self, Self::Binary | Self::Class | Self::Ordered)
    }
}

/// A model's type for one row's response.
pub trait Response: Portable {
    /// From the numbers that `sgd_data::Outcome` describes.
    fn from_numbers(numbers: &[f64]) -> Self;
}

impl Response for f64 {
    fn from_numbers(numbers: &[f64]) -> Self {
        numbers[0]
    }
}

/// The index of a class.
impl Response for usize {
    fn from_numbers(numbers: &[f64]) -> Self {
        numbers[0] as usize
    }
}

impl Response for Vec<f64> {
    fn from_numbers(numbers: &[f64]) -> Self {
        numbers.to_vec()
    }
}

impl Response for Survival {
    fn from_numbers(numbers: &[f64]) -> Self {
        let &[start, stop, event, stratum] = numbers else { panic!("a survival response is four numbers") };
        Self::new(stop, event == 1.0).with_start(start).with_stratum(stratum as u32)
    }
}
