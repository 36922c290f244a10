//! The estimator that takes one row at a time.

mod state;

use nalgebra::allocator::Allocator;
use nalgebra::constraint::{SameNumberOfRows, ShapeConstraint};
use nalgebra::{Const, DefaultAllocator, Dim, Dyn, OVector, RawStorage, U1, Vector};
use state::{State, Terms};

use crate::method::{AiSgd, Method, Move, Route};
use crate::model::{ROW_TOLERANCE, increases, solve_step};
use crate::rate::{OneDim, Rate, checked_rate, is_due};
use crate::{Error, Likelihood, Model, Sample, Scalar};

/// An estimator that is updated one row at a time, in the precision `T` and the dimension `D`.
///
/// With a static dimension it never allocates. By default it is AI-SGD with an intercept, and
/// standardises and calibrates its rate from the rows so far. For penalties, conditioned rates and
/// standard errors, use a [`Stream`](crate::Stream).
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(bound(
        serialize = "M: serde::Serialize, R: serde::Serialize, T: serde::Serialize, OVector<T, D>: serde::Serialize, OVector<f64, D>: serde::Serialize",
        deserialize = "M: serde::Deserialize<'de>, R: serde::Deserialize<'de>, T: serde::Deserialize<'de>, OVector<T, D>: serde::Deserialize<'de>, OVector<f64, D>: serde::Deserialize<'de>"
    ))
)]
pub struct Online<M, T: Scalar = f64, D: Dim = Dyn, R = OneDim>
where
    DefaultAllocator: Allocator<D>,
{
    model: M,
    rate: R,
    #[cfg_attr(feature = "serde", serde(deserialize_with = "State::checked"))]
    state: State<T, D>,
}

impl<M: Model, T: Scalar, const N: usize> Online<M, T, Const<N>> {
    /// For rows of type `SVector<T, N>`.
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
            marks: std::array::from_fn(|_| Terms::zeros(dimension)),
            mean: vector(),
            variance: vector(),
            sums: [0.0; 4],
            row: vector(),
            direction: Terms::zeros(dimension),
            next: Terms::zeros(dimension),
        };
        Ok(Self { model, rate: OneDim::new(), state })
    }
}

impl<M: Model, T: Scalar, D: Dim, R: Rate> Online<M, T, D, R>
where
    DefaultAllocator: Allocator<D>,
{
    /// Uses another stochastic gradient method.
    pub fn with_method(mut self, method: impl Method) -> Result<Self, Error> {
        self.state.update = method.update();
        if self.state.update.route != Route::Stochastic {
            return Err(Error::unsupported(format!("the method {} needs all rows at once", method.name())));
        }
        self.state.update.validate().map(|()| self)
    }

    /// Uses another rate, which must have no conditioner.
    pub fn with_rate<S: Rate>(self, rate: S) -> Result<Online<M, T, D, S>, Error> {
        if rate.conditioner().is_some() {
            return Err(Error::unsupported(format!(
                "the rate {} keeps state of its own; use Sgd::stream",
                rate.name()
            )));
        }
        rate.validate().map(|()| Online { model: self.model, rate, state: self.state })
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
        self.state.standardize = standardize;
        self
    }

    /// Starts from these values in place of zeros.
    pub fn with_start(mut self, intercept: T, coefficients: OVector<T, D>) -> Result<Self, Error> {
        Error::require_length("the starting values", self.state.row.len(), coefficients.len())?;
        coefficients
            .iter()
            .chain([&intercept])
            .try_for_each(|value| Error::require(true, "a starting value", value.value(), "finite"))?;
        self.state.theta = Terms { intercept, slopes: coefficients };
        Ok(self)
    }

    /// Takes in one row. After an error the estimator is as it was before.
    pub fn update<N: Dim>(
        &mut self,
        x: &Vector<T, N, impl RawStorage<T, N>>,
        y: impl Into<M::Response>,
    ) -> Result<(), Error>
    where
        ShapeConstraint: SameNumberOfRows<D, N>,
    {
        let (state, y) = (&mut self.state, &y.into());
        let (index, count) = (state.updates as usize, state.updates + 1);
        Error::require_length("a row of predictors", state.row.len(), x.len())?;
        self.model.check_row(index, y)?;
        state.row.iter_mut().zip(x.iter()).for_each(|(own, &value)| *own = value);
        let norm = state.aim();
        if !norm.is_finite() {
            let column = x.iter().position(|value| !(*value * *value).is_finite()).unwrap_or(0);
            let value = x.iter().nth(column).map_or(f64::NAN, |value| value.value());
            return Err(Error::InvalidValue {
                row: index,
                column: format!("x{}", column + 1),
                value,
                requirement: "finite, as must its square",
            });
        }
        if count == 1 && increases(|eta| self.model.score(eta, y)) {
            return Err(Error::IncreasingScore { model: self.model.name() });
        }
        let rate = if is_due(count) {
            checked_rate(&self.rate, count, &state.calibration(norm.value()))?
        } else {
            state.current_rate
        };

        state.next.merge(&state.theta, |_, now| now);
        for step in state.update.moves() {
            let eta = state.next.dot(&state.row);
            let (along, factor) = match step {
                Move::Coast(momentum) => (&state.velocity, T::of(momentum)),
                Move::Explicit(share) => (&state.direction, T::of(rate * share) * self.model.score(eta, y)),
                Move::Implicit(share) => {
                    (&state.direction, solve_step(&self.model, eta, y, T::of(rate * share), norm, ROW_TOLERANCE))
                }
            };
            state.next.merge(along, |next, along| next + factor * along);
        }
        let eta = state.next.dot(&state.row);
        if !eta.is_finite() {
            return Err(Error::diverged(count, state.update.has_explicit()));
        }
        if count <= 2048 || count.is_multiple_of(32) {
            state.sample(&self.model, eta.value(), y, norm.value());
        }
        state.commit(rate);
        Ok(())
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

    /// The linear predictor of a row.
    pub fn predict_link<N: Dim>(&self, x: &Vector<T, N, impl RawStorage<T, N>>) -> Result<T, Error>
    where
        ShapeConstraint: SameNumberOfRows<D, N>,
    {
        Error::require_length("a row of predictors", self.state.row.len(), x.len())?;
        x.iter().enumerate().try_fold(self.intercept(), |sum, (j, &value)| {
            Error::require(true, "a predictor's value", value.value(), "finite")
                .map(|()| sum + value * self.state.estimate(Some(j)))
        })
    }

    /// The prediction for a row on the scale of the response.
    pub fn predict<N: Dim>(&self, x: &Vector<T, N, impl RawStorage<T, N>>) -> Result<T, Error>
    where
        ShapeConstraint: SameNumberOfRows<D, N>,
    {
        self.predict_link(x).map(|eta| self.model.inverse_link(eta))
    }
}
