//! Rows in which a factor is one integer, however many columns it stands for.

use std::borrow::Cow;
use std::ops::Range;

use crate::Error;
use crate::Result;

/// One term of a [compact](crate::Features::compact) design. It has one entry in each row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Term {
    /// `None` for a plain number.
    factor: Option<(String, usize)>,
    has_number: bool,
}

impl Term {
    /// The code of a row that is 0 in all of a factor's columns, as the reference level is.
    pub const NO_COLUMN: u32 = u32::MAX;

    /// One column, which holds the row's next number.
    pub fn number() -> Self {
        Self { factor: None, has_number: true }
    }

    /// So many columns, of which the row's next code picks the one that is 1.
    pub fn factor(name: impl Into<String>, columns: usize) -> Self {
        Self { factor: Some((name.into(), columns)), has_number: false }
    }

    /// The same with the row's next number in place of the 1: a slope for each level.
    pub fn factor_by_number(name: impl Into<String>, columns: usize) -> Self {
        Self { has_number: true, ..Self::factor(name, columns) }
    }
}

/// Columns of which at most one is not 0 in any row.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Factor {
    pub(crate) name: String,
    pub(crate) columns: Range<usize>,
    /// Whether its columns are slopes, and not dummies.
    #[cfg_attr(feature = "serde", serde(default))]
    pub(crate) has_numbers: bool,
}

/// Where a term is in the design, and in a row's codes and numbers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub(crate) first: usize,
    pub(crate) columns: usize,
    pub(crate) code: Option<usize>,
    pub(crate) number: Option<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Compact<'a> {
    pub(crate) places: Vec<Place>,
    pub(crate) factors: Vec<Factor>,
    /// By rows, one for each factor.
    pub(crate) codes: Cow<'a, [u32]>,
    /// The numbers in a row.
    pub(crate) numbers: usize,
}

impl<'a> Compact<'a> {
    pub(super) fn new(terms: &[Term], codes: Cow<'a, [u32]>, rows: usize) -> Result<Self> {
        let mut compact = Self { places: Vec::new(), factors: Vec::new(), codes, numbers: 0 };
        for Term { factor, has_number } in terms {
            let (first, columns) = (compact.columns(), factor.as_ref().map_or(1, |factor| factor.1));
            Error::require(
                (1..Term::NO_COLUMN as usize).contains(&columns),
                "a factor's columns",
                columns as f64,
                "from 1 to 2^32 - 2",
            )?;
            let code = factor.as_ref().map(|_| compact.factors.len());
            compact.places.push(Place { first, columns, code, number: has_number.then_some(compact.numbers) });
            let coded = |(name, _)| Factor { name, columns: first..first + columns, has_numbers: *has_number };
            compact.factors.extend(factor.clone().map(coded));
            compact.numbers += usize::from(*has_number);
        }
        Error::require_length("the codes", rows.saturating_mul(compact.factors.len()), compact.codes.len())?;
        compact.check_codes().map(|()| compact)
    }

    fn check_codes(&self) -> Result<()> {
        let limits: Vec<u32> = self.factors.iter().map(|factor| factor.columns.len() as u32).collect();
        for (row, codes) in self.codes.chunks_exact(limits.len().max(1)).enumerate() {
            // The code for no column wraps round to 0.
            if let Some(at) = codes.iter().zip(&limits).position(|(code, &limit)| code.wrapping_add(1) > limit) {
                let (column, value) = (self.factors[at].name.clone(), codes[at].into());
                return Err(Error::invalid_value(row, column, value, "a code below the number of its columns"));
            }
        }
        Ok(())
    }

    pub(super) fn columns(&self) -> usize {
        self.places.last().map_or(0, |last| last.first + last.columns)
    }

    /// Whether the first so many columns are plain numbers, and so a row's first numbers.
    pub(crate) fn starts_with_numbers(&self, columns: usize) -> bool {
        self.places.get(..columns).is_some_and(|places| places.iter().all(|place| place.code.is_none()))
    }

    /// A term's column in a row, and where its number is if it has one. `None` if the row has no column of it.
    pub(crate) fn entry(&self, row: usize, place: &Place) -> Option<(usize, Option<usize>)> {
        let code = place.code.map_or(0, |at| self.codes[row * self.factors.len() + at]);
        (code != Term::NO_COLUMN).then(|| (place.first + code as usize, place.number.map(|at| row * self.numbers + at)))
    }
}
