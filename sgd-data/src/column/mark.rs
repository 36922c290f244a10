//! The decimal mark. `1.459` is a thousand times larger under one than under the other, so it takes evidence.

use serde::{Deserialize, Serialize};

use super::number::number;

/// A column lends its mark to others only if one cell in so many shows it. Fewer could be slips.
const LENDING_SHARE: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mark {
    Point,
    Comma,
    /// Nothing has shown it, and a point is the convention. A comma is refused.
    Presumed,
    /// Nothing has shown it, and either is likely. A cell that reads both ways is refused.
    Unknown,
}

/// How a column was written in the file that a model was fitted to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Notation {
    pub(crate) decimal_comma: bool,
    /// `None` for a file without one.
    pub(crate) delimiter: Option<char>,
}

impl Mark {
    fn of(decimal_comma: bool) -> Self {
        if decimal_comma { Self::Comma } else { Self::Point }
    }

    pub(crate) fn notation(self, delimiter: Option<char>) -> Option<Notation> {
        matches!(self, Self::Point | Self::Comma).then(|| Notation { decimal_comma: self == Self::Comma, delimiter })
    }

    /// Whether `1.459` means what it does in a program.
    pub(crate) fn is_plain(self) -> bool {
        matches!(self, Self::Point | Self::Presumed)
    }

    /// `Ok(None)` if the text is no number under either mark.
    pub(super) fn read(self, text: &str) -> Result<Option<f64>, &'static str> {
        if self.is_plain()
            && let Ok(plain) = fast_float2::parse(text)
        {
            return Ok(Some(plain));
        }
        if self == Self::Comma
            && let Some(comma) = number(text, true)
        {
            return Ok(Some(comma));
        }
        match (self, number(text, false), number(text, true)) {
            (_, None, None) => Ok(None),
            (Self::Presumed | Self::Unknown, Some(point), Some(comma)) if point != comma => {
                Err("which is ambiguous; say whether the decimal mark is a point or a comma with --decimal")
            }
            (Self::Point | Self::Presumed | Self::Unknown, Some(point), _) => Ok(Some(point)),
            (Self::Unknown, None, comma) => Ok(comma),
            _ => Err("whose decimal mark is not that of the rest; correct it, or name the mark with --decimal"),
        }
    }
}

/// What a column's cells say of its mark. Each pair is for a point and for a comma.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Votes {
    cells: usize,
    /// Cells like `1.5`, which only this mark can read.
    clear: [usize; 2],
    /// Cells like `1.459`, which this mark would take for thousands.
    inflated: [usize; 2],
    /// Whether a cell like `1,200.5` has both signs, which no slip would produce.
    is_proven: [bool; 2],
}

impl Votes {
    /// Counts a cell, and returns its value under some mark if it is a number.
    pub(super) fn count(&mut self, text: &str) -> Option<f64> {
        let readings = match (fast_float2::parse(text).ok(), text.rfind('.')) {
            (Some(plain), None) => [Some(plain); 2],
            // Only a point with three digits after it could separate thousands.
            (Some(plain), Some(point)) if point + 4 != text.len() => [Some(plain), None],
            _ => [number(text, false), number(text, true)],
        };
        match readings {
            [None, None] => return None,
            [Some(point), Some(comma)] if point.abs() > comma.abs() => self.inflated[0] += 1,
            [Some(point), Some(comma)] => self.inflated[1] += usize::from(comma.abs() > point.abs()),
            [_, comma] => {
                let mark = usize::from(comma.is_some());
                self.clear[mark] += 1;
                self.is_proven[mark] |= text.contains('.') && text.contains(',');
            }
        }
        self.cells += 1;
        readings[0].or(readings[1])
    }

    /// Whether most clear cells have a comma, if any cell is clear.
    fn leaning(&self) -> Option<bool> {
        (self.clear != [0, 0]).then_some(self.clear[1] > self.clear[0])
    }

    /// The leaning, if it rests on more cells than it would multiply by a thousand.
    fn verdict(&self) -> Option<bool> {
        self.leaning().filter(|&comma| {
            let mark = usize::from(comma);
            self.is_proven[mark] || self.clear[mark] > self.inflated[mark]
        })
    }

    /// The verdict, if it also rests on more cells than read both ways. Fewer could be slips, as `4,12` is among `1,350`
    /// and `2,780`.
    fn firm_verdict(&self) -> Option<bool> {
        self.verdict().filter(|&comma| {
            let mark = usize::from(comma);
            self.is_proven[mark] || self.clear[mark] > self.ambiguous()
        })
    }

    fn ambiguous(&self) -> usize {
        self.inflated[0] + self.inflated[1]
    }

    fn loan(&self) -> Option<bool> {
        self.verdict().filter(|&comma| LENDING_SHARE * self.clear[usize::from(comma)] >= self.cells)
    }
}

/// A column's mark in one file.
#[derive(Clone, Copy)]
pub(crate) struct Choice {
    pub(crate) mark: Mark,
    /// Whether any cell has a mark, or what may be one.
    pub(crate) is_used: bool,
    /// Whether the value of any cell depends on the choice.
    pub(crate) is_decisive: bool,
    /// Why the choice could be wrong, to follow the column's name.
    pub(crate) doubt: Option<&'static str>,
}

const BORROWED_THOUSANDS: &str = "points were read as separating thousands, since other columns have decimal commas";
const THIN_COMMA: &str = "the comma in cells like 1,350 was read as a decimal mark, which only a few cells show and which a mistyped one would too";
const THIN_POINT: &str = "the point in cells like 1.350 was read as a decimal mark, which only a few cells show and which a mistyped one would too";
const CHANGED: &str = "the decimal mark is not that of the earlier rows, and some cells could be read with either";

/// The mark of each numeric column that is used, from its votes and the notation that a model saved for it.
///
/// The first of these decides: the user, the column's own cells if they are firm, the saved notation if the file is of
/// the same kind, the column's own cells, the other columns if they agree, and the convention.
pub(crate) fn choose_marks(
    columns: &[(Votes, Option<Notation>)],
    delimiter: Option<char>,
    decimal_comma: Option<bool>,
) -> Vec<Choice> {
    let mut loans = columns.iter().filter_map(|(votes, _)| votes.loan());
    let loan = loans.next().filter(|&first| loans.all(|other| other == first));
    let is_firm = [false, true].map(|comma| columns.iter().any(|(votes, _)| votes.firm_verdict() == Some(comma)));
    let choose = |&(votes, saved): &(Votes, Option<Notation>)| {
        let alike = saved.filter(|saved| delimiter.is_none() || saved.delimiter == delimiter);
        let alike = alike.map(|saved| saved.decimal_comma);
        let known = decimal_comma.or(votes.firm_verdict()).or(alike);
        let borrowed = loan.filter(|&comma| votes.leaning().is_none_or(|own| own == comma));
        let is_open = delimiter == Some(';') || saved.is_some_and(|saved| saved.decimal_comma);
        let comma = known.or(votes.verdict()).or(borrowed);
        let doubt = match comma {
            _ if decimal_comma.is_some() || votes.ambiguous() == 0 => None,
            _ if known.is_some() => alike.is_some_and(|before| Some(before) != comma).then_some(CHANGED),
            Some(true) if votes.verdict().is_none() && votes.inflated[1] > 0 => Some(BORROWED_THOUSANDS),
            Some(true) if !is_firm[1] => Some(THIN_COMMA),
            Some(false) if !is_firm[0] && (is_open || is_firm[1]) => Some(THIN_POINT),
            _ => None,
        };
        Choice {
            mark: comma.map_or(if is_open { Mark::Unknown } else { Mark::Presumed }, Mark::of),
            is_used: votes.leaning().is_some() || votes.ambiguous() > 0,
            is_decisive: votes.ambiguous() > 0,
            doubt,
        }
    };
    columns.iter().map(choose).collect()
}
