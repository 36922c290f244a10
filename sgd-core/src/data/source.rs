use std::ops::Range;

use super::Dataset;
use crate::{Error, Scalar};

/// Rows kept outside memory that can be read again and again. See [`Dataset::streamed`].
///
/// A fit holds two windows at a time: it reads the next while it works on one, unless it runs on a
/// worker of a rayon pool.
pub trait Source<T: Scalar, Y = f64>: Send + Sync {
    /// The number of rows.
    fn rows(&self) -> usize;

    /// The most rows to ask for at once.
    fn window(&self) -> usize;

    /// Reads these rising, disjoint ranges of rows into memory, with any weights, offsets and
    /// clusters. Wrap a failure in [`Error::Source`].
    fn read(&self, ranges: &[Range<usize>]) -> Result<Dataset<'static, T, Y>, Error>;
}
