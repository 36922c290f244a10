//! The rows whose predictions call for a warning.

use std::collections::BTreeMap;

use sgd_core::WarningKind;

use crate::options::OnUnseen;
use crate::warnings::{Concern, Warning};

/// What can be wrong with one row's prediction.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Doubt {
    OutsideDomain,
    NoInterval,
    Aliased,
    Separated,
    /// With the name of the spline.
    Extrapolated(String),
    /// With the name of the smooth term.
    BeyondSmooth(String),
    /// With the name of the grouping.
    UnseenLevel(String),
    /// With the name of the factor, and what was done.
    UnseenFixedLevel(String, OnUnseen),
    WideAverage,
    /// With the name of its column.
    NoResidual(String),
}

impl Doubt {
    fn kind(&self) -> Concern {
        match self {
            Self::OutsideDomain => Concern::OutsideDomain,
            Self::NoInterval | Self::WideAverage => Concern::NoInterval,
            Self::NoResidual(_) => Concern::Remark,
            Self::Aliased => Concern::Fit(WarningKind::Aliased),
            Self::Separated => Concern::Fit(WarningKind::Separation),
            Self::Extrapolated(_) | Self::BeyondSmooth(_) => Concern::Extrapolated,
            Self::UnseenLevel(_) | Self::UnseenFixedLevel(..) => Concern::UnseenLevel,
        }
    }

    /// Completes the sentence "the row has ...".
    fn explanation(&self) -> String {
        match self {
            Self::OutsideDomain => "no prediction: the linear predictor is outside the link's domain, or the mean \
                                    overflows; --type link prints it"
                .into(),
            Self::NoInterval => "no interval: the prediction depends on a term with no valid standard error".into(),
            Self::Aliased => "a prediction that the data do not determine: it depends on an aliased term, which was \
                              taken as 0"
                .into(),
            Self::Separated => "a prediction that runs off under separation, as on a level with no events: it is only \
                                where the climb was stopped"
                .into(),
            Self::UnseenLevel(group) => {
                format!("a level of {group} that the fit did not see, whose random effects are taken as 0")
            }
            Self::UnseenFixedLevel(factor, done) => {
                let result = match done {
                    OnUnseen::Average => "the average of its levels",
                    OnUnseen::Reference => "its first level",
                    OnUnseen::Missing | OnUnseen::Error => "no prediction",
                };
                format!("a level of {factor} that the fit did not see, and so {result}")
            }
            Self::NoResidual(name) => format!("an empty cell for {name}, which the model does not define there"),
            Self::WideAverage => "no interval: the average is over too many levels".into(),
            Self::BeyondSmooth(term) => {
                format!(
                    "a value beyond the range that {term} was fitted on, where it is extrapolated with the slope at its edge"
                )
            }
            Self::Extrapolated(term) => format!(
                "a value beyond the boundary knots of {term}, whose last polynomial is extrapolated; ns() goes on in a \
                 straight line"
            ),
        }
    }
}

/// For each doubt, the rows that raised it.
#[derive(Debug, Default)]
pub(super) struct Doubts(BTreeMap<Doubt, Tally>);

#[derive(Debug)]
struct Tally {
    rows: usize,
    first: usize,
}

impl Doubts {
    /// Rows are numbered from 1, and come in order.
    pub(super) fn count(&mut self, doubt: Doubt, row: usize) {
        self.0.entry(doubt).or_insert(Tally { rows: 0, first: row }).rows += 1;
    }

    pub(super) fn warnings(&self) -> Vec<Warning> {
        let text = |doubt: &Doubt, Tally { rows, first }: &Tally| match rows {
            1 => format!("row {first} has {}", doubt.explanation()),
            _ => format!("{rows} rows, first row {first}, have {}", doubt.explanation()),
        };
        self.0.iter().map(|(doubt, tally)| doubt.kind().says(text(doubt, tally))).collect()
    }
}
