//! Estimating equations and the generalised method of moments, for models with no linear predictor.

use std::fmt;

use nalgebra::{DMatrix, DVector};

use crate::infer::{Reference, Uncertainty};
use crate::model::{ROW_TOLERANCE, find_root};
use crate::numerics::random::{hash, shuffle};
use crate::{CALIBRATION_ROWS, Ending, Error, Optimality, Report, StandardErrors};

/// The distances from the root, in standard errors, that count as converged and that leave the printed digits right.
const TOLERANCE: f64 = 0.01;
const AIM: f64 = 1e-7;

/// A step below this share of the coefficients is their rounding.
const ROUNDING: f64 = 1e-13;

/// Gauss and Newton's method needs a few steps, or a few dozen from afar. So many halvings shrink one to rounding.
const MAX_STEPS: usize = 200;
const HALVINGS: i32 = 40;

/// Solves `mean of m(theta, row) = 0`, exactly if there are as many equations as parameters and by GMM
/// if there are more. A gradient of any smooth loss is such an `m`.
///
/// The stochastic stage moves along the explicit direction `d = A m(theta)` by an implicit scale `s`,
/// which solves `s |d|^2 = d' A m(theta + g s d)` (Toulis 2016, section 2.7). `A` comes from a numerical
/// Jacobian on a sample, so neither the sign nor the units of `m` matter. Gauss-Newton steps then
/// certify the solution, and the standard errors are the sandwich.
///
/// ```
/// use sgd_core::equations::Equations;
///
/// let mean_and_variance = Equations::new(2, |theta: &[f64], y: &f64, m: &mut [f64]| {
///     m[0] = y - theta[0];
///     m[1] = (y - theta[0]).powi(2) - theta[1];
/// });
/// let fit = mean_and_variance.fit(&[1.0, 2.0, 3.0, 6.0], &[0.0, 1.0])?;
/// assert!((fit.estimates()[0] - 3.0).abs() < 1e-6 && (fit.estimates()[1] - 3.5).abs() < 1e-6);
/// # Ok::<(), sgd_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Equations<F> {
    count: usize,
    moments: F,
    weight: Option<DMatrix<f64>>,
    passes: Option<usize>,
    seed: u64,
}

impl<F> fmt::Debug for Equations<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Equations").field("count", &self.count).finish_non_exhaustive()
    }
}

impl<F> Equations<F> {
    /// `moments(theta, row, out)` writes one row's `count` moments.
    pub fn new<Row>(count: usize, moments: F) -> Self
    where
        F: Fn(&[f64], &Row, &mut [f64]),
    {
        Self { count, moments, weight: None, passes: None, seed: 0 }
    }

    /// The GMM weight matrix. The default is the efficient one, estimated at a first solution.
    #[must_use]
    pub fn weight_matrix(self, weight: DMatrix<f64>) -> Self {
        Self { weight: Some(weight), ..self }
    }

    /// Runs this many averaged stochastic passes, with no finish.
    #[must_use]
    pub fn passes(self, passes: usize) -> Self {
        Self { passes: Some(passes), ..self }
    }

    /// The seed of the shuffles.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Estimates the parameters, which are named `theta1`, `theta2`, and so on.
    pub fn fit<Row>(&self, rows: &[Row], start: &[f64]) -> Result<Report, Error>
    where
        F: Fn(&[f64], &Row, &mut [f64]),
    {
        self.validate(rows.len(), start)?;
        let all = System { moments: &self.moments, count: self.count, rows: rows.iter().collect() };
        let mut theta = DVector::from_column_slice(start);
        let at_start = all.squares(&theta)?;
        let even =
            || DMatrix::from_diagonal(&at_start.diagonal().map(|square| if square > 0.0 { 1.0 / square } else { 1.0 }));
        let mut weight = self.weight.clone().unwrap_or_else(even);
        let averaged = all.stochastic(&theta, &weight, self.passes.unwrap_or(1), self.seed);
        match self.passes {
            Some(_) => theta = averaged?,
            None => {
                theta = averaged
                    .ok()
                    .filter(|averaged| all.objective(averaged, &weight) < all.objective(&theta, &weight))
                    .unwrap_or(theta);
                theta = all.gauss_newton(theta, &weight)?;
                if self.weight.is_none() && self.count > start.len() {
                    weight = all.squares(&theta)?.try_inverse().unwrap_or(weight);
                    theta = all.gauss_newton(theta, &weight)?;
                }
            }
        }
        let (_, covariance, distance) = all.linearize(&theta, &weight)?;
        let ending = if distance <= TOLERANCE {
            Ending::Converged
        } else {
            self.passes.map_or(Ending::Stalled, |_| Ending::PassesDone)
        };
        let covariance = covariance.column_iter().map(|column| column.iter().copied().collect()).collect();
        Ok(Report {
            model: "estimating equations".into(),
            method: if self.passes.is_some() { "ai-sgd" } else { "auto" }.into(),
            names: (1..=start.len()).map(|index| format!("theta{index}")).collect(),
            estimates: theta.as_slice().to_vec(),
            rows: rows.len(),
            passes: self.passes.unwrap_or(1),
            ending,
            optimality: if distance.is_finite() { Optimality::Decrement(distance) } else { Optimality::Unknown },
            uncertainty: Some(Uncertainty::from_covariance(StandardErrors::Sandwich, Reference::Normal, covariance)),
            ..Report::empty()
        })
    }

    fn validate(&self, rows: usize, start: &[f64]) -> Result<(), Error> {
        Error::require(
            (1..=self.count).contains(&start.len()),
            "the number of parameters",
            start.len() as f64,
            "between 1 and the number of equations",
        )?;
        Error::require(self.count <= 4096, "the number of equations", self.count as f64, "at most 4,096")?;
        Error::require(self.passes != Some(0), "the number of passes", 0.0, "at least 1")?;
        start.iter().try_for_each(|&value| Error::require_finite("a starting value", value))?;
        if self
            .weight
            .as_ref()
            .is_some_and(|weight| weight.shape() != (self.count, self.count) || weight.clone().cholesky().is_none())
        {
            return Err(Error::unsupported("the weight matrix must be positive definite, with one row per equation"));
        }
        if rows == 0 { Err(Error::NoRows) } else { Ok(()) }
    }
}

struct System<'a, F, Row> {
    moments: &'a F,
    count: usize,
    rows: Vec<&'a Row>,
}

impl<F: Fn(&[f64], &Row, &mut [f64]), Row> System<'_, F, Row> {
    fn mean(&self, theta: &DVector<f64>) -> DVector<f64> {
        let (mut sum, mut one) = (DVector::zeros(self.count), DVector::zeros(self.count));
        for row in &self.rows {
            (self.moments)(theta.as_slice(), row, one.as_mut_slice());
            sum += &one;
        }
        sum / self.rows.len() as f64
    }

    /// The mean outer product of the moments.
    fn squares(&self, theta: &DVector<f64>) -> Result<DMatrix<f64>, Error> {
        let (mut sum, mut one) = (DMatrix::zeros(self.count, self.count), DVector::zeros(self.count));
        for (index, row) in self.rows.iter().enumerate() {
            (self.moments)(theta.as_slice(), row, one.as_mut_slice());
            if let Some(at) = one.iter().position(|moment: &f64| !(moment * moment).is_finite()) {
                return Err(Error::not_finite(index, format!("moment {}", at + 1), one[at]));
            }
            sum.ger(1.0, &one, &one, 1.0);
        }
        Ok(sum / self.rows.len() as f64)
    }

    fn objective(&self, theta: &DVector<f64>, weight: &DMatrix<f64>) -> f64 {
        let mean = self.mean(theta);
        mean.dot(&(weight * &mean))
    }

    /// The matrix `A = -(G' W G)^-1 G' W` that turns moments into a Gauss-Newton step.
    fn gain(&self, theta: &DVector<f64>, weight: &DMatrix<f64>) -> Result<DMatrix<f64>, Error> {
        let slope = |j: usize| {
            let mut step = 1e-5 * (theta[j].abs() + 1e-3);
            let moved =
                |by: f64| self.mean(&DVector::from_fn(theta.len(), |i, _| theta[i] + if i == j { by } else { 0.0 }));
            loop {
                let (ahead, behind) = (moved(step), moved(-step));
                // A parameter at 0 says nothing of its units, and the step may be lost in rounding.
                let is_lost = ahead.iter().zip(&behind).all(|(a, b)| (a - b).abs() <= 1e-9 * a.abs());
                if !is_lost || step > 1e100 {
                    return (ahead - behind) / (2.0 * step);
                }
                step *= 1e3;
            }
        };
        let jacobian = DMatrix::from_columns(&(0..theta.len()).map(slope).collect::<Vec<_>>());
        let weighted = jacobian.tr_mul(weight);
        let singular = || {
            Error::InvalidData("the equations do not determine every parameter here: their Jacobian is singular".into())
        };
        Ok(-crate::numerics::Cholesky::new(&(&weighted * jacobian)).ok_or_else(singular)?.inverse() * weighted)
    }

    /// The Gauss-Newton step, the covariance, and the step's length in standard errors.
    fn linearize(
        &self,
        theta: &DVector<f64>,
        weight: &DMatrix<f64>,
    ) -> Result<(DVector<f64>, DMatrix<f64>, f64), Error> {
        let gain = self.gain(theta, weight)?;
        let step = &gain * self.mean(theta);
        let covariance = &gain * self.squares(theta)? * gain.transpose() / self.rows.len() as f64;
        let is_rounding = step.amax() <= ROUNDING * theta.amax();
        let distance =
            covariance.clone().cholesky().map_or(f64::INFINITY, |factor| step.dot(&factor.solve(&step)).sqrt());
        Ok((step, covariance, if is_rounding { 0.0 } else { distance }))
    }

    fn gauss_newton(&self, mut theta: DVector<f64>, weight: &DMatrix<f64>) -> Result<DVector<f64>, Error> {
        for _ in 0..MAX_STEPS {
            let ((step, _, distance), now) = (self.linearize(&theta, weight)?, self.objective(&theta, weight));
            let mut trials =
                (0..HALVINGS).map(|halvings| &theta + &step * 0.5_f64.powi(halvings)).take_while(|_| distance > AIM);
            match trials.find(|trial| self.objective(trial, weight) < now) {
                Some(better) => theta = better,
                None => break,
            }
        }
        Ok(theta)
    }

    fn stochastic(
        &self,
        start: &DVector<f64>,
        weight: &DMatrix<f64>,
        passes: usize,
        seed: u64,
    ) -> Result<DVector<f64>, Error> {
        let (mut rows, size) = (self.rows.clone(), start.len() as f64);
        let (mut theta, mut average, mut update) = (start.clone(), start.clone(), 0_u64);
        let (mut moments, mut direction) = (DVector::zeros(self.count), DVector::zeros(start.len()));
        let scratch = std::cell::RefCell::new((start.clone(), moments.clone(), start.clone()));
        for pass in 0..passes {
            shuffle(&mut rows, usize::MAX, hash(seed, pass as u64));
            let sample = Self { rows: rows[..rows.len().min(CALIBRATION_ROWS)].to_vec(), ..*self };
            let (gain, burn_in) = (sample.gain(&average, weight)?, if pass == 0 { rows.len() / 32 } else { 0 });
            for (position, row) in rows.iter().enumerate() {
                update += 1;
                let rate = (1.0 + update as f64 / (10.0 * size)).powf(-2.0 / 3.0) / (4.0 * size);
                (self.moments)(theta.as_slice(), row, moments.as_mut_slice());
                gain.mul_to(&moments, &mut direction);
                let excess = |scale: f64| {
                    let (moved, moments, pull) = &mut *scratch.borrow_mut();
                    moved.copy_from(&theta);
                    moved.axpy(rate * scale, &direction, 1.0);
                    (self.moments)(moved.as_slice(), row, moments.as_mut_slice());
                    gain.mul_to(moments, pull);
                    scale - direction.dot(pull) / direction.norm_squared()
                };
                // The chord's slope makes this exact at once for linear moments. A row that would
                // push the scale above 1 takes the explicit step.
                let chord = excess(1.0) + 1.0;
                let scale =
                    if chord <= 1.0 { 1.0 } else { find_root(|scale| (excess(scale), chord), 1.0, ROW_TOLERANCE) };
                theta.axpy(rate * scale, &direction, 1.0);
                let share = 1.0 / (position.saturating_sub(burn_in) + 1) as f64;
                average.axpy(share, &theta, 1.0 - share);
            }
        }
        if average.iter().all(|value| value.is_finite()) { Ok(average) } else { Err(Error::diverged(update, false)) }
    }
}
