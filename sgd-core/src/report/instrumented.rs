//! What a fit with instruments says of them.

use super::{Report, Test};
use crate::infer::{Reference, Strength, f_tail};
use crate::objective::Coordinates;
use crate::text::significant;
use crate::warning::WarningKind;

/// Below this F statistic instruments are called weak (Staiger and Stock 1997).
const WEAK: f64 = 10.0;

/// The tests of a fit with [instruments](crate::Sgd::instruments).
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Instrumented {
    /// One for each endogenous column.
    pub first_stages: Vec<FirstStage>,
    /// The test that the instruments agree with each other, if there are more than endogenous columns. It is Sargan's with
    /// model-based errors, and Hansen's with a sandwich.
    pub overidentification: Option<Test>,
}

/// The F test that the instruments say nothing of an endogenous column. It takes the first stage's errors to be independent,
/// with one variance.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct FirstStage {
    /// The column's name.
    pub name: String,
    /// The F statistic.
    pub statistic: f64,
    /// The degrees of freedom of its numerator and its denominator.
    pub freedom: (usize, usize),
    /// The p-value.
    pub p_value: f64,
}

impl Report {
    /// The tests of the instruments, if the fit had any.
    pub fn instrumented(&self) -> Option<&Instrumented> {
        self.instrumented.as_ref()
    }

    pub(crate) fn add_instruments(
        &mut self,
        coordinates: &Coordinates<'_>,
        strength: &Strength,
        overidentification: Option<(f64, usize)>,
    ) {
        let freedom = strength.freedom;
        let first_stage = |&(slot, statistic): &(usize, f64)| FirstStage {
            name: coordinates.column_name(slot),
            statistic,
            freedom,
            p_value: f_tail(statistic, freedom.0 as f64, freedom.1 as f64),
        };
        self.instrumented = Some(Instrumented {
            first_stages: strength.first_stages.iter().map(first_stage).collect(),
            overidentification: overidentification
                .map(|(statistic, count)| Test::new(statistic, count, Reference::Normal)),
        });
        self.warn((strength.least < WEAK).then(|| {
            WarningKind::WeakInstruments.says(format!(
                "the instruments are weak: the first stage's F is {} in its worst direction, and below 10 the estimates lean \
                 towards least squares and their intervals are too narrow",
                significant(strength.least, 3)
            ))
        }));
    }
}
