//! The information of grouped effects: a sparse symmetric matrix of small blocks, with one block row for each level.
//!
//! A [`Pattern`] says which levels share a row of the data. A [`GroupFactor`] eliminates the largest set of levels, and each set
//! that those before it are nested in, in linear time. The other sets are the *tail*. It is factored as a dense matrix if it is
//! small, and is otherwise left to conjugate gradients and random probes.
//!
//! | file | job |
//! | --- | --- |
//! | `pattern` | where the entries are, and products with the matrix |
//! | `factor` | the elimination, and solutions |
//! | `iterate` | a tail that is too large to factor |
//! | `inverse` | the entries of the inverse that the pattern has |
//! | `blocks` | arithmetic on one level's block |

mod blocks;
mod factor;
mod inverse;
mod iterate;
mod pattern;
#[cfg(test)]
mod tests;

pub(crate) use blocks::{Entry, unrolled};
pub(crate) use factor::{GroupFactor, Root, TailMethod};
pub(crate) use iterate::Accuracy;
pub(crate) use pattern::{Pattern, Set, pair};

/// The most effects that a level may have.
pub(crate) const MAX_EFFECTS: usize = 16;
