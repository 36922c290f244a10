use std::borrow::Cow;

use nalgebra::{Dim, Matrix, RawStorage};
use nalgebra_sparse::CsrMatrix;

use super::{Compact, Factor, Term};
use crate::{Error, Scalar};

#[derive(Clone, Debug)]
pub(crate) enum Layout<'a> {
    Dense { stride: usize },
    Sparse { starts: Cow<'a, [usize]>, indices: Cow<'a, [u32]> },
    Compact(Compact<'a>),
}

impl Layout<'_> {
    /// Where a row's values are.
    #[inline(always)]
    pub(crate) fn span(&self, row: usize, columns: usize) -> std::ops::Range<usize> {
        match self {
            Self::Dense { stride } => row * stride..row * stride + columns,
            Self::Sparse { starts, .. } => starts[row]..starts[row + 1],
            Self::Compact(compact) => row * compact.numbers..(row + 1) * compact.numbers,
        }
    }

    /// A row's columns and the positions of their values. One without a position is 1.
    pub(crate) fn entries(&self, row: usize, columns: usize) -> impl Iterator<Item = (usize, Option<usize>)> {
        let span = self.span(row, columns);
        let count = if let Self::Compact(compact) = self { compact.places.len() } else { span.len() };
        (0..count).filter_map(move |index| match self {
            Self::Dense { .. } => Some((index, Some(span.start + index))),
            Self::Sparse { indices, .. } => Some((indices[span.start + index] as usize, Some(span.start + index))),
            Self::Compact(compact) => compact.entry(row, &compact.places[index]),
        })
    }
}

/// A matrix of predictors with one observation per row, dense, sparse or compact, owned or borrowed.
///
/// It has no column for the intercept.
#[derive(Clone, Debug)]
pub struct Features<'a, T: Scalar> {
    pub(crate) values: Cow<'a, [T]>,
    pub(crate) layout: Layout<'a>,
    rows: usize,
    columns: usize,
}

/// The most columns there may be: a fit keeps several vectors of this length.
const MAX_COLUMNS: usize = 100_000_000;

fn check_width(columns: usize) -> Result<(), Error> {
    Error::require(columns <= MAX_COLUMNS, "the number of columns", columns as f64, "at most 100,000,000")
}

impl<'a, T: Scalar> Features<'a, T> {
    /// Copies a nalgebra matrix, which is stored by columns, into rows.
    pub fn dense<R: Dim, C: Dim, S: RawStorage<T, R, C>>(matrix: &Matrix<T, R, C, S>) -> Self {
        let (rows, columns) = matrix.shape();
        let mut values = Vec::with_capacity(rows * columns);
        for row in 0..rows {
            values.extend((0..columns).map(|column| matrix[(row, column)]));
        }
        Self { values: values.into(), layout: Layout::Dense { stride: columns }, rows, columns }
    }

    /// Rows stored one after another. A slice is borrowed, not copied.
    pub fn row_major(values: impl Into<Cow<'a, [T]>>, rows: usize, columns: usize) -> Result<Self, Error> {
        Self::strided(values, rows, columns, columns)
    }

    /// The first `columns` values of rows that are `stride` values long.
    pub fn strided(values: impl Into<Cow<'a, [T]>>, rows: usize, columns: usize, stride: usize) -> Result<Self, Error> {
        let values = values.into();
        check_width(columns)?;
        Error::require(stride >= columns, "the stride", stride as f64, "at least the number of columns")?;
        Error::require_length("the matrix", rows.saturating_mul(stride), values.len())?;
        Ok(Self { values, layout: Layout::Dense { stride }, rows, columns })
    }

    /// Borrows the values of a sparse matrix, and narrows its indices to 32 bits.
    pub fn sparse(matrix: &'a CsrMatrix<T>) -> Result<Self, Error> {
        check_width(matrix.ncols())?;
        let indices: Vec<u32> = matrix.col_indices().iter().map(|&index| index as u32).collect();
        Self::compressed(matrix.row_offsets(), indices, matrix.values(), matrix.ncols())
    }

    /// Compressed sparse rows: row `i` has the entries `starts[i]..starts[i + 1]`, with rising indices.
    pub fn compressed(
        starts: impl Into<Cow<'a, [usize]>>,
        indices: impl Into<Cow<'a, [u32]>>,
        values: impl Into<Cow<'a, [T]>>,
        columns: usize,
    ) -> Result<Self, Error> {
        let (starts, indices, values) = (starts.into(), indices.into(), values.into());
        check_width(columns)?;
        Error::require_length("the sparse values", indices.len(), values.len())?;
        Error::require_length("the sparse indices", starts.last().copied().unwrap_or(0), indices.len())?;
        for (row, span) in starts.windows(2).enumerate() {
            let valid = indices.get(span[0]..span[1]).is_some_and(|row| {
                let rising = row.windows(2).fold(true, |rising, pair| rising & (pair[0] < pair[1]));
                rising && row.last().is_none_or(|&last| (last as usize) < columns)
            });
            if !valid {
                return Err(Error::InvalidData(format!("row {row}: sparse indices must rise and be below {columns}")));
            }
        }
        Ok(Self { rows: starts.len().saturating_sub(1), values, layout: Layout::Sparse { starts, indices }, columns })
    }

    /// Rows whose factors are never expanded. The columns are those of the terms, in order.
    ///
    /// Row by row, `codes` has the column within each factor or [`Term::NO_COLUMN`], and `numbers` has the number of each
    /// term that takes one. A factor of very many levels is then eliminated from the Newton step, and the other terms get
    /// standard errors at any size.
    ///
    /// ```
    /// use sgd_core::{Features, Term};
    ///
    /// let terms = [Term::number(), Term::factor("firm", 3)];
    /// let features = Features::compact(&terms, vec![2, Term::NO_COLUMN], vec![0.5, 0.7], 2)?;
    /// assert_eq!(features.row(0).collect::<Vec<_>>(), [(0, 0.5), (3, 1.0)]);
    /// # Ok::<(), sgd_core::Error>(())
    /// ```
    pub fn compact(
        terms: &[Term],
        codes: impl Into<Cow<'a, [u32]>>,
        numbers: impl Into<Cow<'a, [T]>>,
        rows: usize,
    ) -> Result<Self, Error> {
        let (compact, values) = (Compact::new(terms, codes.into(), rows)?, numbers.into());
        check_width(compact.columns())?;
        Error::require_length("the numbers", rows.saturating_mul(compact.numbers), values.len())?;
        Ok(Self { values, rows, columns: compact.columns(), layout: Layout::Compact(compact) })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The stored `(column, value)` pairs of a row.
    ///
    /// # Panics
    ///
    /// If `row` is out of range.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, T)> {
        let value = |position: Option<usize>| position.map_or(T::of(1.0), |position| self.values[position]);
        self.layout.entries(row, self.columns).map(move |(column, position)| (column, value(position)))
    }

    /// The mean number of stored values in a row, if the rows are sparse.
    pub(crate) fn sparse_length(&self) -> Option<f64> {
        match &self.layout {
            Layout::Dense { .. } => None,
            Layout::Sparse { .. } => Some(self.values.len() as f64 / self.rows.max(1) as f64),
            Layout::Compact(compact) => Some(compact.places.len() as f64),
        }
    }

    pub(crate) fn factors(&self) -> &[Factor] {
        if let Layout::Compact(compact) = &self.layout { &compact.factors } else { &[] }
    }
}
