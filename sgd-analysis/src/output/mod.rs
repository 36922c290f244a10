//! An analysis as a table, as JSON, as a plot and as a file.

mod compare;
mod document;
mod json;
mod levels;
mod plot;
mod text;

pub use compare::{TableFormat, compare};
pub use document::Document;
pub(crate) use json::term_test;
pub use levels::LevelTable;

/// The most terms that a table lists.
const MAX_LINES: usize = 1000;

impl crate::Analysis {
    /// The levels of the factors that a table folds into one line, and the coefficients of the smooth terms.
    pub(crate) fn folded_terms(&self) -> impl Iterator<Item = usize> {
        let of_smooths = self.report().smooths().iter().flat_map(|smooth| smooth.terms.iter().copied());
        // The ranges of a damaged file can be of any length.
        let count = self.report().names().len();
        self.report().folded_factors().flat_map(move |(_, terms)| terms.start..terms.end.min(count)).chain(of_smooths)
    }
}
