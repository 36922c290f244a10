//! The estimator that takes one row at a time.

use nalgebra::allocator::Allocator;
use nalgebra::constraint::{SameNumberOfRows, ShapeConstraint};
use nalgebra::{Const, DefaultAllocator, Dim, Dyn, OVector, RawStorage, U1, Vector};

use crate::method::{AiSgd, Method, Move, Route, Update};
use crate::model::{ROW_TOLERANCE, increases, solve_step};
use crate::rate::{Calibration, OneDim, Rate, checked_rate, is_due};
use crate::stochastic::automatic_burn_in;
use crate::{Error, Likelihood, Model, Sample, Scalar};

/// An intercept and slopes.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(bound(
        serialize = "T: serde::Serialize, OVector<T, D>: serde::Serialize",
        deserialize = "T: serde::Deserialize<'de>, OVector<T, D>: serde::Deserialize<'de>"
    ))
)]
struct Terms<T: Scalar, D: Dim>
where
    DefaultAllocator: Allocator<D>,
{
    intercept: T,
    slopes: OVector<T, D>,
}

impl<T: Scalar, D: Dim> Terms<T, D>
where
    DefaultAllocator: Allocator<D>,
{
    /// Sets each term to `combine(own, other's)`.
    #[inline(always)]
    fn merge(&mut self, other: &Self, combine: impl Fn(T, T) -> T) {
        self.intercept = combine(self.intercept, other.intercept);
        self.slopes
            .as_mut_slice()
            .iter_mut()
            .zip(other.slopes.as_slice())
            .for_each(|(own, &other)| *own = combine(*own, other));
    }

    #[inline(always)]
    fn dot(&self, x: &OVector<T, D>) -> T {
        self.intercept + self.slopes.dot(x)
    }
}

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
        serialize = "M: serde::Serialize, R: serde::Serialize, T: serde::Serialize, OVector<T, D>: serde::Serialize",
        deserialize = "M: serde::Deserialize<'de>, R: serde::Deserialize<'de>, T: serde::Deserialize<'de>, OVector<T, D>: serde::Deserialize<'de>"
    ))
)]
pub struct Online<M, T: Scalar = f64, D: Dim = Dyn, R = OneDim>
where
    DefaultAllocator: Allocator<D>,
{
    model: M,
    rate: R,
    state: State<T, D>,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(bound(
        serialize = "T: serde::Serialize, OVector<T, D>: serde::Serialize",
        deserialize = "T: serde::Deserialize<'de>, OVector<T, D>: serde::Deserialize<'de>"
    ))
)]
struct State<T: Scalar, D: Dim>
where
    DefaultAllocator: Allocator<D>,
{
    update: Update,
    has_intercept: bool,
    standardize: bool,
    updates: u64,
    current_rate: f64,
    theta: Terms<T, D>,
    velocity: Terms<T, D>,
    average: Terms<T, D>,
    /// The average after each of the last six powers of two, one of which ends the burn-in.
    marks: [Terms<T, D>; 6],
    mean: OVector<T, D>,
    variance: OVector<T, D>,
    /// Sums over sampled rows: their number, `x' C x`, the curvature, and the distance to a kink.
    sums: [f64; 4],
    /// Scratch space: the row, `C x`, and the next iterate.
    row: OVector<T, D>,
    direction: Terms<T, D>,
    next: Terms<T, D>,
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
        if is_coupled || model.nuisance().is_some() {
            return Err(Error::unsupported(
                "this model needs many rows at once; fix its nuisance parameter, or use Sgd::fit",
            ));
        }
        let vector = || OVector::zeros_generic(dimension, U1);
        let terms = || Terms { intercept: T::of(0.0), slopes: vector() };
        let state = State {
            update: AiSgd.update(),
            has_intercept: true,
            standardize: true,
            updates: 0,
            current_rate: 0.0,
            theta: terms(),
            velocity: terms(),
            average: terms(),
            marks: std::array::from_fn(|_| terms()),
            mean: vector(),
            variance: vector(),
            sums: [0.0; 4],
            row: vector(),
            direction: terms(),
            next: terms(),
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
            return Err(Error::Diverged { update: count });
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
        self.state.estimate(|terms| terms.intercept)
    }

    /// The estimate of the coefficients.
    pub fn coefficients(&self) -> OVector<T, D> {
        OVector::from_fn_generic(self.state.row.shape_generic().0, U1, |j, _| {
            self.state.estimate(|terms| terms.slopes[j])
        })
    }

    /// The linear predictor of a row.
    pub fn predict_link<N: Dim>(&self, x: &Vector<T, N, impl RawStorage<T, N>>) -> Result<T, Error>
    where
        ShapeConstraint: SameNumberOfRows<D, N>,
    {
        Error::require_length("a row of predictors", self.state.row.len(), x.len())?;
        x.iter().enumerate().try_fold(self.intercept(), |sum, (j, &value)| {
            Error::require(true, "a predictor's value", value.value(), "finite")
                .map(|()| sum + value * self.state.estimate(|terms| terms.slopes[j]))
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

impl<T: Scalar, D: Dim> State<T, D>
where
    DefaultAllocator: Allocator<D>,
{
    /// A column's mean and variance once the current row is counted. Without an intercept the mean
    /// stays 0.
    #[inline(always)]
    fn moments(mean: T, variance: T, x: T, share: T, centering: T) -> (T, T) {
        let new_mean = mean + centering * share * (x - mean);
        (new_mean, variance + share * ((x - mean) * (x - new_mean) - variance))
    }

    /// Sets `direction` to `C x` and returns `x' C x`, for the `C` that makes a step in the units of
    /// the data the same as one on standardised columns.
    #[inline(always)]
    fn aim(&mut self) -> T {
        let (zero, one) = (T::of(0.0), T::of(self.has_intercept.into()));
        let (mut norm, mut shift) = (one, zero);
        let share = T::of(1.0 / (self.updates + 1) as f64);
        let columns = self.row.as_slice().iter().zip(self.mean.as_slice()).zip(self.variance.as_slice());
        for (direction, ((&x, &mean), &variance)) in self.direction.slopes.as_mut_slice().iter_mut().zip(columns) {
            let (mean, variance) =
                if self.standardize { Self::moments(mean, variance, x, share, one) } else { (zero, T::of(1.0)) };
            *direction = if variance > zero { (x - mean) / variance } else { zero };
            // The last term is 0, unless the square overflows.
            norm += *direction * (x - mean) + zero * (x * x);
            shift += *direction * mean;
        }
        self.direction.intercept = one - shift;
        norm
    }

    /// Records the curvature after a step, where it is never absurd as it may be before.
    fn sample<M: Model>(&mut self, model: &M, eta: f64, y: &M::Response, norm: f64) {
        let curvature = Some(model.information(eta, y)).filter(|c| c.is_finite()).map_or(0.0, |c| c.max(0.0));
        let distance = model.corner(y).map_or(0.0, |[at, left, right]| (at - eta).abs() / (left - right));
        self.sums.iter_mut().zip([1.0, norm, curvature, distance]).for_each(|(sum, term)| *sum += term);
    }

    fn calibration(&self, norm: f64) -> Calibration {
        let [rows, norms, curvatures, distances] = self.sums;
        let dimension = self.row.len() + usize::from(self.has_intercept);
        let mean_norm = ((norms + norm) / (rows + 1.0)).max(f64::MIN_POSITIVE.sqrt());
        // At a kink the curvature is the residuals' density, about 0.3 over their mean size.
        let curvature = match curvatures / rows + if distances > 0.0 { 0.3 * rows / distances } else { 0.0 } {
            curvature if curvature > 0.0 => curvature,
            _ => 1.0 / (rows + 1.0),
        };
        Calibration {
            initial: if self.update.has_explicit() { 0.1 } else { 0.5 } / (curvature * mean_norm),
            scale: 1.0,
            curvature: curvature * mean_norm / dimension as f64,
            score_variance: 1.0,
            mean_square: mean_norm / dimension as f64,
            dimension,
            eigenvalues: Vec::new(),
            averaged: self.update.averaged,
            rows: None,
        }
    }

    #[inline(always)]
    fn commit(&mut self, rate: f64) {
        (self.updates, self.current_rate) = (self.updates + 1, rate);
        let (share, centering) = (T::of(1.0 / self.updates as f64), T::of(self.has_intercept.into()));
        if self.standardize {
            for ((mean, variance), &x) in
                self.mean.as_mut_slice().iter_mut().zip(self.variance.as_mut_slice()).zip(self.row.as_slice())
            {
                (*mean, *variance) = Self::moments(*mean, *variance, x, share, centering);
            }
        }
        if self.update.has_momentum() {
            self.velocity.merge(&self.next, |_, next| next);
            self.velocity.merge(&self.theta, |next, before| next - before);
        }
        self.theta.merge(&self.next, |_, next| next);
        if self.update.averaged {
            self.average.merge(&self.theta, |average, now| average + share * (now - average));
            if self.updates.is_power_of_two() {
                self.marks[self.updates.ilog2() as usize % 6].merge(&self.average, |_, average| average);
            }
        }
    }

    fn estimate(&self, term: impl Fn(&Terms<T, D>) -> T) -> T {
        if !self.update.averaged || self.updates == 0 {
            return term(&self.theta);
        }
        let (burn_in, average) = (automatic_burn_in(self.updates), term(&self.average));
        let before = term(&self.marks[burn_in.max(1).ilog2() as usize % 6]);
        average + T::of(burn_in as f64 / (self.updates - burn_in) as f64) * (average - before)
    }
}
