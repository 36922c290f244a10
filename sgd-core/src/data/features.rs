use std::borrow::Cow;

use nalgebra::{Dim, Matrix, RawStorage};
use nalgebra_sparse::CsrMatrix;

use crate::{Error, Scalar};

#[derive(Clone, Debug)]
pub(crate) enum Layout<'a> {
    Dense { stride: usize },
    Sparse { starts: Cow<'a, [usize]>, indices: Cow<'a, [u32]> },
}

impl Layout<'_> {
    /// Where a row's values are.
    #[inline(always)]
    pub(crate) fn span(&self, row: usize, columns: usize) -> std::ops::Range<usize> {
        match self {
            Self::Dense { stride } => row * stride..row * stride + columns,
            Self::Sparse { starts, .. } => starts[row]..starts[row + 1],
        }
    }

    /// A row's columns and the positions of their values.
    pub(crate) fn entries(&self, row: usize, columns: usize) -> impl Iterator<Item = (usize, usize)> {
        self.span(row, columns).enumerate().map(move |(column, position)| match self {
            Self::Dense { .. } => (column, position),
            Self::Sparse { indices, .. } => (indices[position] as usize, position),
        })
    }
}

/// A matrix of predictors with one observation per row, dense or sparse, owned or borrowed.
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
        self.layout.entries(row, self.columns).map(|(column, position)| (column, self.values[position]))
    }

    /// The mean number of stored values in a row, if the rows are sparse.
    pub(crate) fn sparse_length(&self) -> Option<f64> {
        matches!(self.layout, Layout::Sparse { .. }).then(|| self.values.len() as f64 / self.rows.max(1) as f64)
    }
}
