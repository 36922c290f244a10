use std::borrow::Cow;
use std::fmt;

use nalgebra::constraint::{SameNumberOfRows, ShapeConstraint};
use nalgebra::{Dim, Matrix, RawStorage, Vector};
use nalgebra_sparse::CsrMatrix;

use super::{Factor, Features, Predictor, Source};
use crate::{Error, Scalar};

/// The most cases that a row, or all rows, may stand for. Their counts are then exact.
pub(crate) const MAX_FREQUENCY: f64 = 1e15;

/// Rows in memory.
pub(crate) struct Table<'a, T: Scalar, Y> {
    pub(crate) features: Features<'a, T>,
    pub(crate) responses: Vec<Y>,
    pub(crate) weights: Option<Vec<f64>>,
    pub(crate) frequencies: Option<Vec<f64>>,
    pub(crate) offsets: Option<Vec<f64>>,
    pub(crate) clusters: Option<Vec<u32>>,
}

#[expect(clippy::large_enum_variant, reason = "a data set has one, and nearly always the large one")]
pub(crate) enum Storage<'a, T: Scalar, Y> {
    Memory(Table<'a, T, Y>),
    Streamed(Box<dyn Source<T, Y> + 'a>),
}

/// Predictors stored as `T` and responses of type `Y`, with optional weights, frequencies, offsets and clusters.
///
/// Numeric responses are kept as `f64` in either precision. The predictors of a borrowed, sparse or
/// streamed matrix are checked for NaN and infinity as the fit reads them.
///
/// ```
/// use sgd_core::Dataset;
///
/// let x = [1.0, 0.5, 2.0, 0.1, 3.0, 0.7];
/// let data = Dataset::row_major(&x, 2, &[1.2, 1.9, 3.3])?.with_names(["dose", "age"])?.with_weights([1.0, 1.0, 2.0])?;
/// assert_eq!((data.rows(), data.columns()), (3, 2));
/// # Ok::<(), sgd_core::Error>(())
/// ```
pub struct Dataset<'a, T: Scalar = f64, Y = f64> {
    pub(crate) storage: Storage<'a, T, Y>,
    pub(crate) names: Option<Cow<'a, [String]>>,
    pub(crate) sparse_length: Option<f64>,
    pub(crate) factors: Vec<Factor>,
    pub(crate) clustered: bool,
    pub(crate) allows_intercept: bool,
    pub(crate) predictors: Vec<Predictor>,
    /// The relative precision that the predictors have had, at the least.
    pub(crate) precision: f64,
    rows: usize,
    columns: usize,
}

fn widen<'v, T: Scalar>(responses: impl Iterator<Item = &'v T>) -> Result<Vec<f64>, Error> {
    let checked = |(row, y): (usize, &T)| match y.value() {
        y if y.is_finite() => Ok(y),
        y => Err(Error::invalid_response(row, Some(y), "finite")),
    };
    responses.enumerate().map(checked).collect()
}

impl<'a, T: Scalar> Dataset<'a, T> {
    /// Copies a nalgebra matrix with one observation per row, and a vector of responses.
    pub fn dense<R: Dim, C: Dim, N: Dim>(
        x: &Matrix<T, R, C, impl RawStorage<T, R, C>>,
        y: &Vector<T, N, impl RawStorage<T, N>>,
    ) -> Result<Self, Error>
    where
        ShapeConstraint: SameNumberOfRows<R, N>,
    {
        Self::new(Features::dense(x), widen(y.iter())?)?.checked()
    }

    /// Borrows rows of `columns` values stored one after another, without copying them.
    pub fn row_major(x: &'a [T], columns: usize, y: &[T]) -> Result<Self, Error> {
        Self::new(Features::row_major(x, y.len(), columns)?, widen(y.iter())?)
    }

    /// Borrows a sparse matrix with one observation per row.
    pub fn sparse(x: &'a CsrMatrix<T>, y: &[T]) -> Result<Self, Error> {
        Self::new(Features::sparse(x)?, widen(y.iter())?)
    }
}

impl<'a, T: Scalar, Y> Dataset<'a, T, Y> {
    /// Any predictors with responses of any type.
    pub fn new(features: Features<'a, T>, responses: Vec<Y>) -> Result<Self, Error> {
        Error::require_length("the responses", features.rows(), responses.len())?;
        if responses.is_empty() { Err(Error::NoRows) } else { Ok(Self::of(features, responses)) }
    }

    /// No rows and no columns.
    #[cfg(feature = "serde")]
    pub(crate) fn empty() -> Self {
        Self::of(Features::dense(&nalgebra::DMatrix::from_vec(0, 0, Vec::new())), Vec::new())
    }

    /// No rows of this many columns.
    #[cfg(test)]
    pub(crate) fn without_rows(columns: usize) -> Self {
        Self::of(Features::dense(&nalgebra::DMatrix::from_vec(0, columns, Vec::new())), Vec::new())
    }

    fn of(features: Features<'a, T>, responses: Vec<Y>) -> Self {
        let (rows, columns, sparse_length) = (features.rows(), features.columns(), features.sparse_length());
        let factors = features.factors().to_vec();
        let table = Table { features, responses, weights: None, frequencies: None, offsets: None, clusters: None };
        Self {
            storage: Storage::Memory(table),
            names: None,
            sparse_length,
            factors,
            clustered: false,
            allows_intercept: true,
            predictors: Vec::new(),
            precision: T::PRECISION,
            rows,
            columns,
        }
    }

    /// Collects `(predictors, response)` pairs.
    pub fn from_rows(rows: impl IntoIterator<Item = (impl AsRef<[T]>, Y)>) -> Result<Self, Error> {
        let (mut values, mut responses, mut columns) = (Vec::new(), Vec::new(), None);
        for (row, (x, y)) in rows.into_iter().enumerate() {
            let (x, expected) = (x.as_ref(), *columns.get_or_insert(x.as_ref().len()));
            if x.len() != expected {
                return Err(Error::InvalidData(format!(
                    "row {row} has {} predictors, but row 0 has {expected}",
                    x.len()
                )));
            }
            values.extend_from_slice(x);
            responses.push(y);
        }
        Self::new(Features::row_major(values, responses.len(), columns.unwrap_or(0))?, responses)?.checked()
    }

    /// Rows that are read a window at a time. Every solver works on them as on rows in memory.
    pub fn streamed(source: impl Source<T, Y> + 'a) -> Result<Self, Error> {
        let rows = source.rows();
        if rows == 0 {
            return Err(Error::NoRows);
        }
        let Dataset { columns, sparse_length, factors, clustered, .. } =
            source.read(std::slice::from_ref(&(0..rows.min(source.window()).clamp(1, 1024))))?;
        Ok(Self {
            storage: Storage::Streamed(Box::new(source)),
            names: None,
            sparse_length,
            factors,
            clustered,
            allows_intercept: true,
            predictors: Vec::new(),
            precision: T::PRECISION,
            rows,
            columns,
        })
    }

    /// Names the columns, which are otherwise `x1`, `x2`, and so on.
    pub fn with_names(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Result<Self, Error> {
        let names: Vec<String> = names.into_iter().map(Into::into).collect();
        Error::require_length("the names", self.columns, names.len())?;
        self.names = Some(names.into());
        Ok(self)
    }

    /// Prior weights, as in R's `glm`: each multiplies its row's log-likelihood.
    pub fn with_weights(mut self, weights: impl IntoIterator<Item = f64>) -> Result<Self, Error> {
        let weights = self.per_row("the weights", weights)?;
        if let Some((row, &value)) =
            weights.iter().enumerate().find(|(_, weight)| !(0.0..f64::INFINITY).contains(*weight))
        {
            return Err(Error::invalid_value(row, "the weight", value, "finite and not negative"));
        }
        self.table()?.weights = Some(weights);
        Ok(self)
    }

    /// Makes each row stand for this many identical rows, a whole number. Every estimate, error and degree of freedom is
    /// then that of the long table.
    pub fn with_frequencies(mut self, frequencies: impl IntoIterator<Item = f64>) -> Result<Self, Error> {
        let frequencies = self.per_row("the frequencies", frequencies)?;
        let is_count = |count: &f64| (0.0..=MAX_FREQUENCY).contains(count) && count.fract() == 0.0;
        if let Some(row) = frequencies.iter().position(|count| !is_count(count)) {
            let requirement = "a whole number from 0 to 1e15";
            return Err(Error::invalid_value(row, "the frequency", frequencies[row], requirement));
        }
        self.table()?.frequencies = Some(frequencies);
        Ok(self)
    }

    /// Known terms added to the linear predictor. If there are several, a derived model adds them to the first, and a
    /// [`VectorModel`](crate::VectorModel) to each.
    pub fn with_offsets(mut self, offsets: impl IntoIterator<Item = f64>) -> Result<Self, Error> {
        let offsets = self.per_row("the offsets", offsets)?;
        if let Some(row) = offsets.iter().position(|offset| !offset.is_finite()) {
            return Err(Error::not_finite(row, "the offset", offsets[row]));
        }
        self.table()?.offsets = Some(offsets);
        Ok(self)
    }

    /// Labels groups of dependent rows, for cluster-robust standard errors.
    pub fn with_clusters(mut self, clusters: impl IntoIterator<Item = u32>) -> Result<Self, Error> {
        self.table()?.clusters = Some(self.per_row("the clusters", clusters)?);
        self.clustered = true;
        Ok(self)
    }

    /// Gives one of a model's several linear predictors only some of the columns. By default each has all.
    pub fn with_predictor(mut self, predictor: Predictor) -> Result<Self, Error> {
        let mut is_taken = vec![false; self.columns];
        for &column in &predictor.columns {
            let is_new = is_taken.get_mut(column).is_some_and(|is_taken| !std::mem::replace(is_taken, true));
            Error::require(
                is_new,
                "a predictor's column",
                column as f64,
                "below the number of columns, and listed once",
            )?;
        }
        self.predictors.retain(|earlier| earlier.name != predictor.name);
        self.predictors.push(predictor);
        Ok(self)
    }

    /// Marks the columns as complete: no fit adds an intercept to them, whatever its settings.
    #[must_use]
    pub fn without_intercept(self) -> Self {
        Self { allows_intercept: false, ..self }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns, not counting an intercept.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// Frequencies that need not be whole, since the rows are a sample.
    pub(crate) fn with_expected_counts(mut self, counts: Vec<f64>) -> Result<Self, Error> {
        self.table()?.frequencies = Some(counts);
        Ok(self)
    }

    /// The same rows in memory, with other responses.
    pub(crate) fn with_responses<Z>(self, responses: Vec<Z>) -> Result<Dataset<'a, T, Z>, Error> {
        Error::require_length("the responses", self.rows, responses.len())?;
        let Self {
            storage,
            names,
            sparse_length,
            factors,
            clustered,
            allows_intercept,
            predictors,
            precision,
            rows,
            columns,
        } = self;
        let Storage::Memory(Table { features, weights, frequencies, offsets, clusters, .. }) = storage else {
            return Err(Error::unsupported("a streamed source supplies its own responses"));
        };
        let storage = Storage::Memory(Table { features, responses, weights, frequencies, offsets, clusters });
        Ok(Dataset {
            storage,
            names,
            sparse_length,
            factors,
            clustered,
            allows_intercept,
            predictors,
            precision,
            rows,
            columns,
        })
    }

    fn per_row<V>(&self, what: &'static str, values: impl IntoIterator<Item = V>) -> Result<Vec<V>, Error> {
        let values: Vec<V> = values.into_iter().collect();
        Error::require_length(what, self.rows, values.len()).map(|()| values)
    }

    fn table(&mut self) -> Result<&mut Table<'a, T, Y>, Error> {
        match &mut self.storage {
            Storage::Memory(table) => Ok(table),
            Storage::Streamed(_) => {
                Err(Error::unsupported("a streamed source supplies its own weights, frequencies, offsets and clusters"))
            }
        }
    }

    fn checked(mut self) -> Result<Self, Error> {
        let columns = self.columns;
        let values = &self.table()?.features.values;
        match values.iter().position(|value| !value.is_finite()) {
            Some(at) => Err(Error::not_finite(at / columns, format!("x{}", at % columns + 1), values[at].value())),
            None => Ok(self),
        }
    }
}

impl<T: Scalar, Y> fmt::Debug for Dataset<'_, T, Y> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dataset").field("rows", &self.rows).field("columns", &self.columns).finish_non_exhaustive()
    }
}
