//! Rows that are arrays of the front end's, which a fit reads where they are.

use std::any::Any;
use std::borrow::Cow;
use std::fmt;
use std::io::Cursor;

use rayon::prelude::*;
use sgd_core::{Dataset, Features, Scalar};
use sgd_data::{Design, Format, Input};

use crate::error::{Error, Result};
use crate::estimator::Respond;

/// A design is learnt from so many responses, and from as many distinct ones, which is more than there may be classes.
const OUTLINE_ROWS: usize = 2000;

/// An array that somebody else owns.
pub struct Lent<T>(Box<dyn AsRef<[T]> + Send + Sync>);

impl<T> Lent<T> {
    /// Keeps the owner alive for as long as its values are needed.
    pub fn new(owner: impl AsRef<[T]> + Send + Sync + 'static) -> Self {
        Self(Box::new(owner))
    }

    fn as_slice(&self) -> &[T] {
        (*self.0).as_ref()
    }
}

impl<T> fmt::Debug for Lent<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{} values]", self.as_slice().len())
    }
}

/// The stored values of a matrix.
#[derive(Debug)]
pub enum Values {
    /// In `f64`.
    Double(Lent<f64>),
    /// In `f32`.
    Single(Lent<f32>),
}

/// Which entries of a matrix are stored.
#[derive(Debug)]
pub enum Layout {
    /// All, a row after a row.
    Dense {
        /// The number of rows.
        rows: usize,
    },
    /// Compressed sparse rows, as [`Features::compressed`] takes them.
    Sparse {
        /// Where each row starts, and where the last ends.
        starts: Vec<usize>,
        /// The column of each value.
        indices: Lent<u32>,
    },
}

/// Predictors without names. Like those of a LIBSVM file, they are called `x1`, `x2` and so on.
#[derive(Debug)]
pub struct Matrix {
    /// The stored values.
    pub values: Values,
    /// Their places.
    pub layout: Layout,
    /// The number of columns.
    pub columns: usize,
}

/// A matrix with a response for each row. Messages count its rows from 0.
#[derive(Debug)]
pub struct Arrays {
    /// The predictors.
    pub matrix: Matrix,
    /// Numbers, or numeric labels of classes.
    pub responses: Vec<f64>,
    /// Prior weights.
    pub weights: Option<Vec<f64>>,
}

/// Borrowed if `S` is `T`, and otherwise a copy.
fn in_precision<S: Scalar + Into<f64>, T: Scalar>(values: &Lent<S>) -> Cow<'_, [T]> {
    match (values as &dyn Any).downcast_ref::<Lent<T>>() {
        Some(same) => same.as_slice().into(),
        None => values.as_slice().par_iter().map(|&value| T::of(value.into())).collect::<Vec<_>>().into(),
    }
}

impl Matrix {
    /// The matrix in the precision `T`. It is copied only if it has the other.
    pub fn features<T: Scalar>(&self) -> Result<Features<'_, T>> {
        let values = match &self.values {
            Values::Double(values) => in_precision(values),
            Values::Single(values) => in_precision(values),
        };
        Ok(match &self.layout {
            Layout::Dense { rows } => Features::row_major(values, *rows, self.columns)?,
            Layout::Sparse { starts, indices } => {
                Features::compressed(&starts[..], indices.as_slice(), values, self.columns)?
            }
        })
    }

    /// An input of LIBSVM text, whose columns are this matrix's.
    pub fn libsvm_input(&self, text: String) -> Input {
        Input::reader("the arrays", Cursor::new(text)).format(Format::Libsvm).zero_based(false).columns(self.columns)
    }
}

impl Arrays {
    /// Refuses a response that is missing or infinite.
    pub fn check_responses(&self) -> Result<()> {
        match self.responses.iter().enumerate().find(|(_, response)| !response.is_finite()) {
            Some((row, value)) => Err(Error::Data(format!("row {row}: the response is {value}, but must be finite"))),
            None => Ok(()),
        }
    }

    /// Rows without entries that have the design of these: the same width, and the same classes.
    pub(crate) fn outline(&self) -> Input {
        let labels =
            self.responses.iter().copied().take(OUTLINE_ROWS).chain(self.distinct().into_iter().take(OUTLINE_ROWS));
        self.matrix.libsvm_input(labels.map(|label| format!("{label:?}\n")).collect())
    }

    fn distinct(&self) -> Vec<f64> {
        let mut values = self.responses.clone();
        values.par_sort_unstable_by(f64::total_cmp);
        values.dedup();
        values
    }

    /// The responses as a model takes them: for classes, their indices.
    fn coded_responses(&self, design: &Design) -> Result<Cow<'_, [f64]>> {
        let Some(classes) = design.classes() else { return Ok((&self.responses).into()) };
        let labels = self.distinct();
        if labels.len() != classes.len() {
            return Err(Error::Data("some classes differ only by rounding; give them whole numbers".into()));
        }
        Ok(self.responses.iter().map(|response| labels.partition_point(|label| label < response) as f64).collect())
    }

    pub(crate) fn dataset<T: Scalar, Y>(&self, design: &Design, respond: &Respond<Y>) -> Result<Dataset<'_, T, Y>> {
        let responses = self.coded_responses(design)?.iter().map(|&response| respond(&[response])).collect();
        let mut data = Dataset::new(self.matrix.features()?, responses)?;
        if let Some(weights) = &self.weights {
            data = data.with_weights(weights.iter().copied())?;
        }
        Ok(if design.has_intercept() { data } else { data.without_intercept() })
    }
}
