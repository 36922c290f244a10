//! A report together with its model, which can predict.

use std::borrow::Cow;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use crate::Report;
use crate::model::ScalarUser;
use crate::objective::survey;
use crate::pass::{ModelData, Scaling, View};
use crate::{Checkpoint, Dataset, Error, Features, Likelihood, Model, Real, Sample, Scalar};

/// A fitted model. It dereferences to its [`Report`], and `Display` prints the coefficient table.
pub struct Fit<M, T = f64> {
    model: Arc<M>,
    report: Report,
    coefficients: Vec<T>,
    checkpoint: Option<Checkpoint>,
}

impl<M: Likelihood, T: Scalar> Fit<M, T> {
    pub(crate) fn new(model: Arc<M>, report: Report, checkpoint: Option<Checkpoint>) -> Self {
        let model = model.holding(report.parameters()).map_or(model, Arc::new);
        let terms = (0..report.predictors).flat_map(|k| (0..report.columns()).map(move |column| (k, column)));
        let coefficients = terms.map(|(k, column)| T::of(report.coefficient(k, column))).collect();
        Self { model, report, coefficients, checkpoint }
    }

    /// Joins a model to results that were saved, in order to predict.
    pub fn from_report(model: M, report: Report) -> Result<Self, Error> {
        let properties = model.properties();
        let name = properties.name;
        if name != report.model {
            return Err(Error::unsupported(format!("the report is of the model {:?}, not {name:?}", report.model)));
        }
        Error::require_length("the linear predictors", properties.linear_predictors(), report.predictors)?;
        Error::require_length("the estimated parameters", properties.parameters.len(), report.parameters().len())?;
        Ok(Self::new(Arc::new(model), report, None))
    }

    /// The intercept (of the first predictor), or 0 if there is none.
    pub fn intercept(&self) -> T {
        T::of(if self.report.has_intercept { self.report.estimates[0] } else { 0.0 })
    }

    /// One coefficient per column, 0 if it is aliased or left out; for each predictor in turn if there are several. The
    /// column of a level has its random effect.
    pub fn coefficients(&self) -> &[T] {
        &self.coefficients
    }

    /// The model, with its parameters as estimated.
    pub fn model(&self) -> &M {
        &self.model
    }

    /// The results without the model.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The state from which [`Sgd::resume`](crate::Sgd::resume) continues, if the method was a
    /// stochastic gradient one.
    pub fn checkpoint(&self) -> Option<&Checkpoint> {
        self.checkpoint.as_ref()
    }

    /// The linear predictors, without offsets: one row per observation and one column per predictor.
    pub fn predict_link(&self, x: &Features<'_, T>) -> Result<DMatrix<T>, Error> {
        self.predict_with(x, None, |eta| eta)
    }

    /// Predictions on the scale of the response, without offsets: one row per observation.
    pub fn predict(&self, x: &Features<'_, T>) -> Result<DMatrix<T>, Error> {
        self.predict_with(x, None, |eta| self.model.means(&eta))
    }

    /// [`predict`](Self::predict), with one offset for each row.
    pub fn predict_with_offsets(&self, x: &Features<'_, T>, offsets: &[f64]) -> Result<DMatrix<T>, Error> {
        Error::require_length("the offsets", x.rows(), offsets.len())?;
        if let Some(row) = offsets.iter().position(|offset| !offset.is_finite()) {
            return Err(Error::not_finite(row, "the offset", offsets[row]));
        }
        self.predict_with(x, Some(offsets), |eta| self.model.means(&eta))
    }

    /// The prediction for one row of `(column, value)` pairs and its offset.
    pub fn predict_row(&self, row: &[(usize, f64)], offset: f64) -> Result<Vec<f64>, Error> {
        let mut eta = self.linear_predictors(row)?;
        self.add_offset(&mut eta, offset);
        Ok(self.model.means(&eta))
    }

    fn predict_with(
        &self,
        x: &Features<'_, T>,
        offsets: Option<&[f64]>,
        map: impl Fn(Vec<f64>) -> Vec<f64>,
    ) -> Result<DMatrix<T>, Error> {
        let mut rows = self.map_rows(x, |row| self.linear_predictors(row))?;
        rows.iter_mut().zip(offsets.unwrap_or_default()).for_each(|(eta, &offset)| self.add_offset(eta, offset));
        let rows: Vec<Vec<f64>> = rows.into_iter().map(map).collect();
        Ok(DMatrix::from_fn(rows.len(), rows.first().map_or(1, Vec::len), |row, column| T::of(rows[row][column])))
    }

    fn map_rows<R>(
        &self,
        x: &Features<'_, T>,
        map: impl Fn(&[(usize, f64)]) -> Result<R, Error>,
    ) -> Result<Vec<R>, Error> {
        Error::require_length("a row of predictors", self.columns(), x.columns())?;
        let one = |row: usize| {
            let entries: Vec<(usize, f64)> = x.row(row).map(|(column, value)| (column, value.value())).collect();
            match entries.iter().find(|(_, value)| !value.is_finite()) {
                Some(&(column, value)) => {
                    let term = (0..self.predictors()).find_map(|k| self.term(k, column));
                    let name = term.map_or_else(|| format!("x{}", column + 1), |term| self.names()[term].clone());
                    Err(Error::not_finite(row, name, value))
                }
                None => map(&entries),
            }
        };
        (0..x.rows()).map(one).collect()
    }

    /// Lends `user` the rows of `data` with their fitted linear predictors, for diagnostics that must
    /// also work on streamed data.
    pub fn inspect<R>(
        &self,
        data: &Dataset<'_, T, M::Observation>,
        user: impl FnOnce(&Sample<'_, M::Observation>) -> R,
    ) -> Result<R, Error> {
        Error::require_length("a row of predictors", self.columns(), data.columns())?;
        let task = ModelData::new(Arc::clone(&self.model), data);
        survey(&task)?;
        let view = self.first_predictor(data.sparse_length.is_some(), self.model.properties().predictors);
        task.sample(Some(&|window| view.in_order(&task).predict(window, &view.theta)), user)
    }

    /// The view of the unscaled columns at the estimates. Of so many predictors, all but the first are 0.
    pub(crate) fn first_predictor(&self, is_sparse: bool, predictors: usize) -> View<'static> {
        let scaling = Scaling::identity(self.columns(), self.has_intercept(), is_sparse);
        let slopes = (0..self.columns()).map(|column| self.coefficient(0, column));
        let mut theta: Vec<f64> = slopes.chain([self.estimate_or_zero(self.intercept_term(0))]).collect();
        theta.resize(predictors * scaling.width(), 0.0);
        View { scaling: Cow::Owned(scaling), theta: theta.into(), ..View::without_columns(predictors) }
    }
}

/// The least and the greatest mean within `reach` of a linear predictor, as far as the link's domain goes.
pub fn mean_interval(model: &impl Model, eta: f64, reach: f64) -> (f64, f64) {
    let [a, b] = [-reach, reach].map(|by| mean_towards(model, eta, (eta + by).clamp(f64::MIN, f64::MAX)));
    (a.min(b), a.max(b))
}

/// The mean at the predictor `to`, or as near to it as the link stays monotone on the way `from` another.
fn mean_towards(model: &impl Model, from: f64, to: f64) -> f64 {
    let slope = |eta: f64| eta.differentiate(|eta| model.inverse_link(eta));
    let (start, direction) = (model.inverse_link(from), slope(from).signum());
    let is_on_branch = |eta: f64| {
        let rise = (model.inverse_link(eta) - start) * (to - from) * direction;
        rise >= 0.0 && (slope(eta) * direction >= 0.0 || slope(eta).is_nan())
    };
    let (mut inside, mut outside) = (if is_on_branch(to) { to } else { from }, to);
    // Enough halvings to reach 0 from the largest number.
    for _ in 0..2100 {
        match inside.midpoint(outside) {
            middle if middle == inside || middle == outside => break,
            middle if is_on_branch(middle) => inside = middle,
            middle => outside = middle,
        }
    }
    model.inverse_link(inside)
}

/// The [`mean_interval`] about a linear predictor.
struct MeanInterval {
    eta: f64,
    reach: f64,
}

impl<Y> ScalarUser<Y> for MeanInterval {
    type Output = [f64; 2];

    fn run<M: Model<Response = Y>>(self, model: &M) -> [f64; 2] {
        mean_interval(model, self.eta, self.reach).into()
    }
}

impl<M: Likelihood, T: Scalar> Fit<M, T> {
    /// The lower and upper ends of confidence intervals for [`predict`](Self::predict); for its first column, if it has
    /// several.
    ///
    /// An interval stops at the edge of the link's domain, where the mean may be infinite.
    pub fn predict_interval(&self, x: &Features<'_, T>, level: f64) -> Result<(DVector<T>, DVector<T>), Error> {
        let (lows, highs) = self.predict_intervals(x, level)?;
        Ok((lows.column(0).into(), highs.column(0).into()))
    }

    /// The same for every column of [`predict`](Self::predict). They allow for the errors of all linear predictors and
    /// estimated fields, and for their correlations.
    pub fn predict_intervals(&self, x: &Features<'_, T>, level: f64) -> Result<(DMatrix<T>, DMatrix<T>), Error> {
        let critical = self.band_critical_value(level)?.unwrap_or(0.0);
        let ends = self.map_rows(x, |row| {
            let (eta, error) = (self.linear_predictors(row)?[0], self.linear_predictor_errors(row)?[0]);
            match self.model.with_scalar(MeanInterval { eta, reach: critical * error }) {
                Ok(ends) => Ok(vec![ends]),
                Err(_) => self.intervals_of(row, 0.0, critical, &|lanes| self.model.means(lanes)),
            }
        })?;
        let columns = ends.first().map_or(1, |ends| ends.len().max(1));
        let end = |side: usize, row: usize, column: usize| ends[row].get(column).map_or(f64::NAN, |ends| ends[side]);
        Ok([0, 1].map(|side| DMatrix::from_fn(ends.len(), columns, |row, column| T::of(end(side, row, column)))).into())
    }
}

impl<M, T> Deref for Fit<M, T> {
    type Target = Report;

    fn deref(&self) -> &Report {
        &self.report
    }
}

impl<M, T: Clone> Clone for Fit<M, T> {
    fn clone(&self) -> Self {
        Self {
            model: Arc::clone(&self.model),
            report: self.report.clone(),
            coefficients: self.coefficients.clone(),
            checkpoint: self.checkpoint.clone(),
        }
    }
}

impl<M, T> fmt::Debug for Fit<M, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fit").field("report", &self.report).finish_non_exhaustive()
    }
}

impl<M, T> fmt::Display for Fit<M, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.report.fmt(f)
    }
}
