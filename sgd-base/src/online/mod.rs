//! The estimator that takes one row at a time, and the types that go with it.

mod bridge;
mod row;
mod state;
mod warm_up;
mod whitening;

use alloc::format;

use bridge::Bridge;
use nalgebra::allocator::Allocator;
use nalgebra::constraint::{SameNumberOfRows, ShapeConstraint};
use nalgebra::{Const, DefaultAllocator, Dim, Dyn, OVector, U1};
pub use row::Row;
use state::{State, Terms};
use warm_up::WarmUp;
pub use whitening::{Diagonal, FullMatrix, Metric};

use crate::averaging::{critical_value, random_scaling_p_value};
use crate::method::{AiSgd, Algorithm, Method};
use crate::model::increases;
use crate::rate::{CALIBRATION_ROWS, OneDim, Rate, checked_rate, is_due};
use crate::{Error, Likelihood, Model, Sample, Scalar};

/// A number for the intercept, and one for each coefficient.
type ByTerm<T, D> = (T, OVector<T, D>);

/// After as many rows as calibrate a batch fit, only one in so many adds to the calibration, which then costs nothing.
const SAMPLED_ONE_IN: u64 = 32;

#[inline]
fn is_sampled(count: u64) -> bool {
    count <= CALIBRATION_ROWS as u64 || count.is_multiple_of(SAMPLED_ONE_IN)
}

/// An estimator that is updated one row at a time, in the precision `T` and the dimension `D`.
///
/// With a static dimension it never allocates. By default it is AI-SGD with an intercept, and
/// standardises and calibrates its rate from the rows so far. A model that is not concave spends its
/// first rows, 64 for each term, on a convex fit.
///
/// It holds no rows, and so cannot tell how far it is from the exact fit. Correlated columns need
/// [`with_full_matrix`](Self::with_full_matrix). For penalties, and for rows in any order, use a `Stream`.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(bound(
        serialize = "M: serde::Serialize, R: serde::Serialize, C: serde::Serialize, T: serde::Serialize, OVector<T, D>: serde::Serialize, OVector<f64, D>: serde::Serialize",
        deserialize = "M: serde::Deserialize<'de>, R: serde::Deserialize<'de>, C: serde::Deserialize<'de>, T: serde::Deserialize<'de>, OVector<T, D>: serde::Deserialize<'de>, OVector<f64, D>: serde::Deserialize<'de>"
    ))
)]
pub struct Online<M, T: Scalar = f64, D: Dim = Dyn, R = OneDim, C = Diagonal>
where
    DefaultAllocator: Allocator<D>,
{
    model: M,
    rate: R,
    #[cfg_attr(feature = "serde", serde(deserialize_with = "State::checked"))]
    state: State<T, D>,
    metric: Option<C>,
}

impl<M: Model, T: Scalar, const N: usize> Online<M, T, Const<N>> {
    /// For rows such as `[T; N]` or `SVector<T, N>`.
    pub fn fixed(model: M) -> Result<Self, Error> {
        Self::with_dimension(model, Const)
    }
}

impl<M: Model, T: Scalar> Online<M, T, Dyn> {
    /// For rows whose length is known at run time.
    pub fn new(model: M, columns: usize) -> Result<Self, Error> {
        Self::with_dimension(model, Dyn(columns))
    }
}

impl<M: Model, T: Scalar, D: Dim> Online<M, T, D>
where
    DefaultAllocator: Allocator<D>,
{
    fn with_dimension(model: M, dimension: D) -> Result<Self, Error> {
        model.validate()?;
        let is_coupled = Sample::lend(&|_, _| Ok(()), |sample| !matches!(model.coupling(sample), Ok(None)))?;
        if is_coupled || model.refreshes() {
            return Err(Error::unsupported(
                "this model needs many rows at once; fix its nuisance parameter, or use Sgd::fit",
            ));
        }
        let vector = || OVector::zeros_generic(dimension, U1);
        let state = State {
            update: AiSgd.update(),
            has_intercept: true,
            standardize: true,
            updates: 0,
            current_rate: 0.0,
            theta: Terms::zeros(dimension),
            velocity: Terms::zeros(dimension),
            average: Terms::zeros(dimension),
            marks: core::array::from_fn(|_| Terms::zeros(dimension)),
            mean: vector(),
            variance: vector(),
            sums: [0.0; 4],
            row: vector(),
            direction: Terms::zeros(dimension),
            next: Terms::zeros(dimension),
            bridge: Some(Bridge::new(dimension)),
            warm_up: None,
        };
        Ok(Self { model, rate: OneDim::new(), state, metric: None })
    }
}

impl<M: Model, T: Scalar, D: Dim, R: Rate> Online<M, T, D, R>
where
    DefaultAllocator: Allocator<D>,
{
    /// Conditions each step by the inverse covariance of the columns, at a cost of O(p^2) a row. Correlated columns then
    /// converge like independent ones. It must come before the first row, and implies standardisation.
    pub fn with_full_matrix(self) -> Result<Online<M, T, D, R, FullMatrix<D>>, Error> {
        if self.state.updates > 0 {
            return Err(Error::unsupported("the full matrix must be chosen before the first row"));
        }
        let metric = Some(FullMatrix::new(self.state.row.shape_generic().0));
        Ok(Online { model: self.model, rate: self.rate, state: State { standardize: true, ..self.state }, metric })
    }
}

impl<M: Model, T: Scalar, D: Dim, R: Rate, C: Metric<T, D>> Online<M, T, D, R, C>
where
    DefaultAllocator: Allocator<D>,
{
    /// Uses another stochastic gradient method.
    pub fn with_method(mut self, method: impl Method) -> Result<Self, Error> {
        self.state.update = method.update();
        if self.state.update.algorithm != Algorithm::Stochastic {
            return Err(Error::unsupported(format!("the method {} needs all rows at once", method.name())));
        }
        self.state.update.validate().map(|()| self)
    }

    /// Uses another rate, which must have no conditioner.
    pub fn with_rate<S: Rate>(self, rate: S) -> Result<Online<M, T, D, S, C>, Error> {
        if rate.conditioner().is_some() {
            return Err(Error::unsupported(format!(
                "the rate {} keeps state of its own; use Sgd::stream",
                rate.name()
            )));
        }
        rate.validate().map(|()| Online { model: self.model, rate, state: self.state, metric: self.metric })
    }

    /// Whether to fit an intercept.
    #[must_use]
    pub fn with_intercept(mut self, intercept: bool) -> Self {
        self.state.has_intercept = intercept;
        self
    }

    /// Whether to condition each step by the columns' running means and variances.
    #[must_use]
    pub fn with_standardization(mut self, standardize: bool) -> Self {
        self.state.standardize = standardize || self.metric.is_some();
        self
    }

    /// Starts from these values in place of zeros.
    pub fn with_start(mut self, intercept: T, coefficients: OVector<T, D>) -> Result<Self, Error> {
        Error::require_length("the starting values", self.state.row.len(), coefficients.len())?;
        coefficients
            .iter()
            .chain([&intercept])
            .try_for_each(|value| Error::require_finite("a starting value", value.value()))?;
        self.state.theta = Terms { intercept, slopes: coefficients };
        Ok(self)
    }

    /// Takes in one row. After an error the estimator is as it was before.
    pub fn update<N: Dim>(&mut self, x: &(impl Row<T, N> + ?Sized), y: impl Into<M::Response>) -> Result<(), Error>
    where
        ShapeConstraint: SameNumberOfRows<D, N>,
    {
        let y = &y.into();
        let norm = self.load(x.values(), y)?;
        let (model, state) = (&self.model, &mut self.state);
        let (count, mut warm_up) = (state.updates + 1, state.warm_up);
        if count == 1 {
            if increases(|eta| model.score(eta, y)) {
                return Err(Error::IncreasingScore { model: model.name() });
            }
            warm_up = WarmUp::if_needed(model, y, state.terms()).filter(|_| state.theta.is_zero());
        }
        let is_stale = is_due(count) || warm_up.is_some_and(|warm_up| count == warm_up.end);
        let rate = if is_stale {
            checked_rate(&self.rate, count, &state.calibration(norm.value()))?
        } else {
            state.current_rate
        };

        match &mut warm_up {
            None => state.step(model, y, rate, norm),
            Some(warm_up) => state.step_towards(model.start(y).unwrap_or(f64::NAN), warm_up, norm),
        }
        let eta = state.next.dot(&state.row);
        if !eta.is_finite() {
            return Err(Error::diverged(count, state.update.has_explicit()));
        }
        if is_sampled(count) && warm_up.is_none_or(|warm_up| count > warm_up.end / 2) {
            state.sample(model, eta.value(), y, norm.value());
        }
        if warm_up.is_some() {
            state.warm_up = warm_up;
        }
        state.commit(rate);
        self.metric.iter_mut().for_each(C::commit);
        Ok(())
    }

    /// Checks a row, and aims the step at it. Returns its `x' C x`.
    #[inline(always)]
    fn load(&mut self, x: impl ExactSizeIterator<Item = T>, y: &M::Response) -> Result<T, Error> {
        let state = &mut self.state;
        Error::require_length("a row of predictors", state.row.len(), x.len())?;
        self.model.check_row(state.updates as usize, y)?;
        state.row.as_mut_slice().iter_mut().zip(x).for_each(|(own, value)| *own = value);
        let norm = match &mut self.metric {
            None => state.aim(),
            Some(metric) if metric.has_dimension(state.row.len()) => metric.aim(state),
            Some(_) => return Err(Error::InvalidData("the saved estimator is damaged".into())),
        };
        if norm.is_finite() {
            return Ok(norm);
        }
        let column = state.row.iter().position(|value| !(*value * *value).is_finite()).unwrap_or(0);
        Err(Error::InvalidValue {
            row: state.updates as usize,
            column: format!("x{}", column + 1),
            value: state.row.get(column).map_or(f64::NAN, |value| value.value()),
            requirement: "finite, as must its square",
        })
    }

    /// The number of rows taken in.
    pub fn rows(&self) -> u64 {
        self.state.updates
    }

    /// The estimate of the intercept.
    pub fn intercept(&self) -> T {
        self.state.estimate(None)
    }

    /// The estimate of the coefficients.
    pub fn coefficients(&self) -> OVector<T, D> {
        OVector::from_fn_generic(self.state.row.shape_generic().0, U1, |j, _| self.state.estimate(Some(j)))
    }

    /// The standard errors of the intercept and of the coefficients, by random scaling. There are none for a method that
    /// does not average, or in the first few rows.
    ///
    /// An estimate over its error is not normal, so take intervals from [`margins`](Self::margins).
    pub fn std_errors(&self) -> Option<ByTerm<T, D>> {
        self.scaled_errors(1.0)
    }

    /// The half-widths of the confidence intervals at a level such as 0.95, like [`std_errors`](Self::std_errors).
    pub fn margins(&self, level: f64) -> Result<Option<ByTerm<T, D>>, Error> {
        Error::require(level > 0.0 && level < 1.0, "the confidence level", level, "between 0 and 1")?;
        Ok(self.scaled_errors(critical_value(random_scaling_p_value, level)))
    }

    fn scaled_errors(&self, factor: f64) -> Option<ByTerm<T, D>> {
        let error = |column| self.state.std_error(column).map(|error| T::of(factor * error));
        let (intercept, dimension) = (error(None)?, self.state.row.shape_generic().0);
        Some((intercept, OVector::from_fn_generic(dimension, U1, |j, _| error(Some(j)).unwrap_or(intercept))))
    }

    /// The linear predictor of a row.
    pub fn predict_link<N: Dim>(&self, x: &(impl Row<T, N> + ?Sized)) -> Result<T, Error>
    where
        ShapeConstraint: SameNumberOfRows<D, N>,
    {
        Error::require_length("a row of predictors", self.state.row.len(), x.values().len())?;
        x.values().enumerate().try_fold(self.intercept(), |sum, (j, value)| {
            Error::require_finite("a predictor's value", value.value())
                .map(|()| sum + value * self.state.estimate(Some(j)))
        })
    }

    /// The prediction for a row on the scale of the response.
    pub fn predict<N: Dim>(&self, x: &(impl Row<T, N> + ?Sized)) -> Result<T, Error>
    where
        ShapeConstraint: SameNumberOfRows<D, N>,
    {
        self.predict_link(x).map(|eta| self.model.inverse_link(eta))
    }
}
