//! The rules that decide what a column is.

use super::{Column, Evidence, Kind, Spelling, Tally, Unit};
use crate::error::quoted;
use crate::formula::Expr;

/// Labels get a note if one in so many is a number.
const NOTABLE_SHARE: usize = 10;

/// How a request uses a column. It may do so in several ways.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Usage {
    /// As in `factor(x)`, or as a cluster.
    pub(crate) as_labels: bool,
    /// As in `log(x)`, or as a weight.
    pub(crate) as_number: bool,
    /// As whatever it is: a plain term, or in `x == "a"`.
    pub(crate) as_found: bool,
    pub(crate) is_compared: bool,
    /// Only `.` brought it in.
    pub(crate) is_swept: bool,
}

/// A decision, and what the user should be told of it, to follow the column's name.
type Decision = (Kind, Unit, Option<String>);

impl Column {
    /// The column and any note. Both a note and a refusal follow the column's name in a sentence.
    pub(crate) fn decide(name: &str, evidence: &Evidence, usage: Usage) -> Result<(Self, Option<String>), String> {
        let term = Expr::Name(name.into());
        let (kind, unit, note) = match evidence {
            Evidence::Unusable(what) => {
                return Err(format!("holds {what}, which a model cannot use; leave it out with `- {term}`"));
            }
            Evidence::Typed(kind, unit) => (*kind, unit.clone(), None),
            Evidence::Timestamps { .. } => (Kind::Number, Unit::Seconds, None),
            Evidence::Categories { .. } => (Kind::Text, Unit::Plain, None),
            Evidence::Text(tally) => tally.decide(&term, usage),
        };
        let has_other_dates = matches!(evidence, Evidence::Text(tally) if tally.is_mostly(tally.other_dates));
        if usage.is_swept && (unit.is_date() || has_other_dates) {
            return Err(format!(
                "holds dates, and `.` would make it a term; leave it out with `- {term}`, or name it in the formula"
            ));
        }
        let is_only_labels = usage.as_labels && !usage.as_number && !usage.as_found;
        let mut column = Self { is_compared: usage.is_compared, ..Self::new(name, kind, unit) };
        if is_only_labels || kind == Kind::Text {
            column.kind = Kind::Text;
            column.spelling = evidence.spelling();
            if !column.unit.is_date() {
                column.unit = Unit::Plain;
            }
        }
        Ok((column, note.filter(|_| !is_only_labels)))
    }
}

impl Evidence {
    fn spelling(&self) -> Spelling {
        match self {
            Self::Categories { has_order: true } => Spelling::Declared,
            Self::Typed(Kind::Logical, _) => Spelling::Logicals,
            Self::Typed(_, unit) if !unit.is_date() => Spelling::Numerals,
            Self::Text(tally) if !tally.is_declared && tally.numbers == tally.cells => Spelling::Numerals,
            Self::Text(tally) if !tally.is_declared && tally.logicals == tally.cells => Spelling::Logicals,
            _ => Spelling::Verbatim,
        }
    }
}

impl Tally {
    fn is_mostly(&self, count: usize) -> bool {
        2 * count > self.cells
    }

    /// A column of mostly numbers is numeric, so that a slip in it is an error and never a level.
    fn decide(&self, term: &Expr, usage: Usage) -> Decision {
        let labels = |note| (Kind::Text, Unit::Plain, note);
        let example = quoted(&self.example);
        let is_meant_as_text = self.is_declared && !usage.as_number;
        if self.numbers == self.cells {
            return self.decide_numbers(term, is_meant_as_text);
        }
        if self.logicals == self.cells && self.lone_fs < self.cells && !is_meant_as_text {
            return (Kind::Logical, Unit::Plain, None);
        }
        if self.is_mostly(self.iso_dates) {
            return (Kind::Number, if self.has_times { Unit::Seconds } else { Unit::Days }, None);
        }
        let may_be_labels =
            !usage.as_number && (usage.as_labels || self.has_few_values && self.numeric() == self.numbers);
        if self.is_mostly(self.numeric()) && !may_be_labels {
            let unit = self.unit.clone().filter(|_| self.amounts >= self.numbers).unwrap_or(Unit::Plain);
            let note = (unit == Unit::Percent).then(|| "is in percent, and was read as shares: 5% is 0.05".into());
            return (Kind::Number, unit, note);
        }
        labels(if self.is_mostly(self.other_dates) {
            Some(format!(
                "has dates such as {example}, and was read as labels; only the form 2024-01-31 is read as a date"
            ))
        } else if self.is_mostly(self.measures) {
            Some(format!(
                "has numbers with text, such as {example}, and was read as labels; for a slope, save plain numbers"
            ))
        } else if NOTABLE_SHARE * self.numeric() >= self.cells && !usage.as_labels {
            Some(format!(
                "has both numbers and text, such as {example}, and was read as labels; if that text is a missing value, list it with --na"
            ))
        } else {
            None
        })
    }

    /// Whole numbers that a writer stored as text are most likely codes.
    fn decide_numbers(&self, term: &Expr, is_meant_as_text: bool) -> Decision {
        let (kind, note) = match (is_meant_as_text, self.has_fractions) {
            (false, _) => (Kind::Number, None),
            (true, _) if self.cells == 0 => (Kind::Text, None),
            (true, true) => (
                Kind::Number,
                Some(format!("has numbers stored as text, and was read as numbers; for labels, write factor({term})")),
            ),
            (true, false) => (
                Kind::Text,
                Some(format!(
                    "has whole numbers stored as text, and was read as labels; for a slope, write as.numeric({term})"
                )),
            ),
        };
        (kind, Unit::Plain, note)
    }
}
