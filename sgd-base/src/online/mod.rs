//! The estimator that takes one row at a time, and the types that go with it.

mod bridge;
mod lanes;
mod row;
mod state;
mod warm_up;
mod whitening;

use alloc::format;

use lanes::Lanes;
use nalgebra::allocator::Allocator;
use nalgebra::constraint::{SameNumberOfRows, ShapeConstraint};
use nalgebra::{Const, DefaultAllocator, Dim, Dyn, OVector};
pub use row::Row;
use state::{State, Step, Terms};
use warm_up::WarmUp;
pub use whitening::{Diagonal, FullMatrix, Metric};

use crate::averaging::{critical_value, random_scaling_p_value};
use crate::method::{Algorithm, Method};
use crate::model::{PerLane, ScalarUser, increases};
use crate::rate::{OneDim, Rate};
use crate::{Error, Likelihood, Model, Sample, Scalar};

/// A number for the intercept, and one for each coefficient.
type ByTerm<T, D> = (T, OVector<T, D>);

/// An estimator that is updated one row at a time, in the precision `T` and the dimension `D`.
///
/// With a static dimension it never allocates. By default it is AI-SGD with an intercept, and
/// standardises and calibrates its rate from the rows so far. A model that is not concave spends its
/// first rows, 64 for each term, on a convex fit.
///
/// A model may have several linear predictors, which all take every column, and estimated fields. The room for those is
/// allocated once, when the estimator is made. Its rows then allocate nothing, if the model is derived and has at most 16
/// predictors and parameters. It also spends its first rows on finding their magnitudes.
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
    /// The predictors after the first, and the estimated parameters.
    lanes: Option<Lanes<T, D>>,
}

impl<M: Likelihood, T: Scalar, const N: usize> Online<M, T, Const<N>> {
    /// For rows such as `[T; N]` or `SVector<T, N>`.
    pub fn fixed(model: M) -> Result<Self, Error> {
        Self::with_dimension(model, Const)
    }
}

impl<M: Likelihood, T: Scalar> Online<M, T, Dyn> {
    /// For rows whose length is known at run time.
    pub fn new(model: M, columns: usize) -> Result<Self, Error> {
        Self::with_dimension(model, Dyn(columns))
    }
}

impl<M: Likelihood, T: Scalar, D: Dim> Online<M, T, D>
where
    DefaultAllocator: Allocator<D>,
{
    fn with_dimension(model: M, dimension: D) -> Result<Self, Error> {
        model.check_parameters()?;
        let properties = model.properties();
        let is_coupled = Sample::lend(&|_, _| Ok(()), |sample| !matches!(model.coupled(sample), Ok(None)))?;
        if is_coupled || properties.refreshes {
            return Err(Error::unsupported(
                "this model needs many rows at once; fix its nuisance parameter, or use Sgd::fit",
            ));
        }
        let lanes = (!properties.is_scalar()).then(|| Lanes::new(&properties, dimension));
        Ok(Self { model, rate: OneDim::new(), state: State::new(dimension), metric: None, lanes })
    }
}

impl<M: Likelihood, T: Scalar, D: Dim, R: Rate> Online<M, T, D, R>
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
        Ok(Online {
            model: self.model,
            rate: self.rate,
            state: State { standardize: true, ..self.state },
            metric,
            lanes: self.lanes,
        })
    }
}

impl<M: Likelihood, T: Scalar, D: Dim, R: Rate, C: Metric<T, D>> Online<M, T, D, R, C>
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
        rate.validate().map(|()| Online {
            model: self.model,
            rate,
            state: self.state,
            metric: self.metric,
            lanes: self.lanes,
        })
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

    /// Starts the first predictor from these values in place of zeros.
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
    pub fn update<N: Dim>(&mut self, x: &(impl Row<T, N> + ?Sized), y: impl Into<M::Observation>) -> Result<(), Error>
    where
        ShapeConstraint: SameNumberOfRows<D, N>,
    {
        let y = &y.into();
        let norm = self.load(x.values(), y)?;
        let step = ScalarStep { state: &mut self.state, rate: &self.rate, y, norm };
        match (self.model.with_scalar(step), &mut self.lanes) {
            (Ok(result), _) => result?,
            (Err(_), Some(lanes)) => lanes.update(&mut self.state, &self.model, y, &self.rate, norm)?,
            (Err(_), None) => return Err(damaged()),
        }
        self.metric.iter_mut().for_each(C::commit);
        Ok(())
    }

    /// Checks a row, and aims the step at it. Returns its `x' C x`.
    #[inline(always)]
    fn load(&mut self, x: impl ExactSizeIterator<Item = T>, y: &M::Observation) -> Result<T, Error> {
        let state = &mut self.state;
        Error::require_length("a row of predictors", state.row.len(), x.len())?;
        self.model.check_row(state.updates as usize, y)?;
        state.row.as_mut_slice().iter_mut().zip(x).for_each(|(own, value)| *own = value);
        let norm = match &mut self.metric {
            None => state.aim(),
            Some(metric) if metric.has_dimension(state.row.len()) => metric.aim(state),
            Some(_) => return Err(damaged()),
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

    /// The estimate of the first predictor's intercept. It is 0 if cut points take its place.
    pub fn intercept(&self) -> T {
        self.state.estimate(None)
    }

    /// The estimate of the first predictor's coefficients.
    pub fn coefficients(&self) -> OVector<T, D> {
        self.state.slopes()
    }

    /// The intercept and the coefficients of each linear predictor.
    pub fn predictors(&self) -> impl Iterator<Item = ByTerm<T, D>> {
        self.predictor_states().map(|state| (state.estimate(None), state.slopes()))
    }

    /// Their [standard errors](Self::std_errors).
    pub fn predictor_errors(&self) -> impl Iterator<Item = Option<ByTerm<T, D>>> {
        self.predictor_states().map(|state| state.scaled_errors(1.0))
    }

    /// The estimates of the model's `#[param(estimate)]` fields, on the scales that their constraints imply, such as the
    /// logarithm of a positive one.
    pub fn parameters(&self) -> impl Iterator<Item = T> {
        self.lanes.iter().flat_map(|lanes| &lanes.parameters).map(|state| state.estimate(None))
    }

    /// Their [standard errors](Self::std_errors).
    pub fn parameter_errors(&self) -> impl Iterator<Item = Option<T>> {
        self.lanes.iter().flat_map(|lanes| &lanes.parameters).map(|state| state.std_error(None).map(T::of))
    }

    /// A copy of the model with its fields as estimated so far, or `None` if it has one predictor and nothing else.
    pub fn fitted_model(&self) -> Option<M> {
        self.require_whole().ok()?;
        self.model.holding(&self.parameters().map(T::value).collect::<PerLane<f64>>())
    }

    fn predictor_states(&self) -> impl Iterator<Item = &State<T, D>> {
        core::iter::once(&self.state).chain(self.lanes.iter().flat_map(|lanes| &lanes.predictors))
    }

    /// A saved estimator may have been changed.
    fn require_whole(&self) -> Result<(), Error> {
        match &self.lanes {
            Some(lanes) => lanes.require_suits(&self.state, &self.model),
            None if self.model.lane_count() == 1 => Ok(()),
            None => Err(damaged()),
        }
    }

    /// The standard errors of the intercept and of the coefficients, by random scaling. There are none for a method that
    /// does not average, or in the first few rows.
    ///
    /// An estimate over its error is not normal, so take intervals from [`margins`](Self::margins).
    pub fn std_errors(&self) -> Option<ByTerm<T, D>> {
        self.state.scaled_errors(1.0)
    }

    /// The half-widths of the confidence intervals at a level such as 0.95, like [`std_errors`](Self::std_errors).
    pub fn margins(&self, level: f64) -> Result<Option<ByTerm<T, D>>, Error> {
        Error::require(level > 0.0 && level < 1.0, "the confidence level", level, "between 0 and 1")?;
        Ok(self.state.scaled_errors(critical_value(random_scaling_p_value, level)))
    }

    /// The first linear predictor of a row.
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

    /// The prediction for a row on the scale of the response; the first, if the model gives several.
    pub fn predict<N: Dim>(&self, x: &(impl Row<T, N> + ?Sized)) -> Result<T, Error>
    where
        ShapeConstraint: SameNumberOfRows<D, N>,
    {
        let first = self.predict_link(x)?;
        self.require_whole()?;
        let predictor = |state: &State<T, D>| {
            x.values().enumerate().fold(state.estimate(None), |sum, (j, value)| sum + value * state.estimate(Some(j)))
        };
        let later = self.predictor_states().skip(1).map(predictor).chain(self.parameters());
        Ok(self.model.first_mean(&core::iter::once(first).chain(later).map(T::value).collect::<PerLane<f64>>()))
    }
}

fn damaged() -> Error {
    Error::InvalidData("the saved estimator is damaged".into())
}

/// The update of a model with one predictor, for a row that has been aimed at.
struct ScalarStep<'a, T: Scalar, D: Dim, R, Y>
where
    DefaultAllocator: Allocator<D>,
{
    state: &'a mut State<T, D>,
    rate: &'a R,
    y: &'a Y,
    norm: T,
}

impl<T: Scalar, D: Dim, R: Rate, Y> ScalarUser<Y> for ScalarStep<'_, T, D, R, Y>
where
    DefaultAllocator: Allocator<D>,
{
    type Output = Result<(), Error>;

    #[inline(always)]
    fn run<M: Model<Response = Y>>(self, model: &M) -> Result<(), Error> {
        let Self { state, rate, y, norm } = self;
        let mut warm_up = state.warm_up;
        if state.updates == 0 {
            require_falling(model, y)?;
            warm_up = WarmUp::if_needed(model, y, state.terms()).filter(|_| state.theta.is_zero());
        }
        let rate = state.next_rate(rate, warm_up, norm)?;
        match &mut warm_up {
            None => state.step(model, y, rate, norm),
            Some(warm_up) => state.step_towards(model.start(y).unwrap_or(f64::NAN), warm_up, norm),
        }
        let eta = state.next_predictor()?;
        state.accept(model, y, Step { eta, norm, rate, warm_up });
        Ok(())
    }
}

fn require_falling<M: Model>(model: &M, y: &M::Response) -> Result<(), Error> {
    if increases(|eta| model.score(eta, y)) { Err(Error::increasing_score(model.name())) } else { Ok(()) }
}
