//! A model bound to its data, behind a trait object.
//!
//! This is the only generic layer of a batch fit. All solvers are compiled once, and reach the model
//! a block of rows at a time.

use std::ops::{ControlFlow, Range};
use std::sync::{Arc, Mutex, PoisonError};

use super::selection::{Rows, Selection};
use crate::data::{Layout, Storage, Table};
use crate::error::Result;
use crate::model::{Gain, Properties, Smoothing, Terms, Visit};
use crate::numerics::Values;
use crate::{Coupling, Dataset, Dispersion, Error, Likelihood, Sample, Scalar};

/// Multiplies each row's weight, for cross-validation and the bootstrap.
pub(crate) type Reweight<'a> = &'a (dyn Fn(usize) -> f64 + Sync);

/// The linear predictors of a window's rows.
pub(crate) type Predict<'a> = &'a dyn Fn(&Window<'_>) -> Result<Vec<f64>>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape<'a> {
    pub(crate) rows: usize,
    pub(crate) columns: usize,
    pub(crate) sparse_length: Option<f64>,
    pub(crate) clustered: bool,
    pub(crate) allows_intercept: bool,
    /// The relative precision of the stored predictors.
    pub(crate) precision: f64,
    pub(crate) names: Option<&'a [String]>,
}

impl Shape<'_> {
    pub(crate) fn name(&self, column: usize) -> String {
        self.names.map_or_else(|| format!("x{}", column + 1), |names| names[column].clone())
    }
}

/// What one look at the responses and weights shows.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Survey {
    /// Rows of positive weight.
    pub(crate) rows: usize,
    pub(crate) weight: f64,
    pub(crate) has_log_likelihood: bool,
    pub(crate) has_kink: bool,
    /// Whether the information depends on the response, as an expected one does not. Only Pearson's statistic
    /// needs it, so other models are not tried.
    pub(crate) has_observed_information: bool,
}

/// The model and the responses of the rows in memory. Rows are counted within their table.
pub(crate) trait Loss: Sync {
    fn terms(&self, rows: Range<usize>, eta: &[f64], smoothing: Smoothing, out: Terms<'_>);
    fn steps(&self, row: usize, eta: &[f64], gain: Gain<'_>, out: &mut [f64]);
    fn corner(&self, row: usize) -> Option<[f64; 3]>;
    fn saturated(&self, row: usize) -> Option<f64>;
    fn target(&self, row: usize) -> Option<Vec<f64>>;
    fn means(&self, eta: &[f64]) -> Vec<f64>;
}

struct Responses<'a, M: Likelihood>(&'a M, &'a [M::Observation]);

impl<M: Likelihood> Loss for Responses<'_, M> {
    fn terms(&self, rows: Range<usize>, eta: &[f64], smoothing: Smoothing, out: Terms<'_>) {
        self.0.terms(eta, &self.1[rows], smoothing, out);
    }

    fn steps(&self, row: usize, eta: &[f64], gain: Gain<'_>, out: &mut [f64]) {
        self.0.steps(eta, &self.1[row], gain, out);
    }

    fn corner(&self, row: usize) -> Option<[f64; 3]> {
        self.0.corner(&self.1[row])
    }

    fn saturated(&self, row: usize) -> Option<f64> {
        self.0.best_log_likelihood(&self.1[row])
    }

    fn target(&self, row: usize) -> Option<Vec<f64>> {
        self.0.target(&self.1[row])
    }

    fn means(&self, eta: &[f64]) -> Vec<f64> {
        self.0.means(eta)
    }
}

/// Rows that are in memory now, and the order to visit them in.
pub(crate) struct Window<'a> {
    pub(crate) shape: Shape<'a>,
    pub(crate) values: Values<'a>,
    pub(crate) layout: &'a Layout<'a>,
    pub(crate) offsets: Option<&'a [f64]>,
    pub(crate) clusters: Option<&'a [u32]>,
    pub(crate) loss: &'a dyn Loss,
    /// Each visited row's number in the table at hand, and in the whole data set.
    pub(crate) local: &'a Rows<'a>,
    pub(crate) global: &'a Rows<'a>,
    weights: Option<&'a [f64]>,
    reweight: Option<Reweight<'a>>,
}

impl Window<'_> {
    pub(crate) fn len(&self) -> usize {
        self.local.len()
    }

    #[inline(always)]
    pub(crate) fn weight(&self, position: usize) -> f64 {
        let prior = self.weights.map_or(1.0, |weights| weights[self.local.get(position)]);
        self.reweight.map_or(prior, |factor| prior * factor(self.global.get(position)))
    }

    /// Keeps `weights` as the weights of some positions; it starts empty.
    pub(crate) fn weights(&self, positions: Range<usize>, weights: &mut Vec<f64>) {
        weights.resize(positions.len(), 1.0);
        if self.weights.is_some() || self.reweight.is_some() {
            weights.iter_mut().zip(positions).for_each(|(weight, position)| *weight = self.weight(position));
        }
    }

    /// The error for the first value of a row that is not finite, if there is one.
    #[cold]
    pub(crate) fn check_finite(&self, position: usize) -> Result<()> {
        let mut entries = self.layout.entries(self.local.get(position), self.shape.columns);
        match entries.find(|&(_, at)| !self.values.get(at).is_finite()) {
            Some((column, at)) => {
                Err(Error::not_finite(self.global.get(position), self.shape.name(column), self.values.get(at)))
            }
            None => Ok(()),
        }
    }
}

pub(crate) type Flow = Result<ControlFlow<()>>;
pub(crate) const CONTINUE: Flow = Ok(ControlFlow::Continue(()));

pub(crate) trait Task: Sync {
    fn shape(&self) -> Shape<'_>;
    fn properties(&self) -> Properties;
    fn visit(&self, selection: Selection<'_>, each: &mut dyn FnMut(&Window<'_>) -> Flow) -> Result<()>;
    /// Checks the model's parameters and every response.
    fn survey(&self) -> Result<Survey>;
    fn coupling(&self) -> Result<Option<Box<dyn Coupling>>>;
    /// Replaces the model by one whose nuisance parameter suits the predictors.
    fn refresh(&self, predict: Predict<'_>) -> Result<()>;
    fn total_log_likelihood(&self, sum: f64) -> Result<Option<f64>>;
    /// The same rows with other weights, and a model of their own from here on.
    fn reweighted<'s>(&'s self, factor: Reweight<'s>) -> Box<dyn Task + 's>;
    /// Some of the rows, with the same model.
    fn subset(&self, selection: Selection<'static>) -> Box<dyn Task + '_>;
}

pub(crate) struct ModelData<'a, M: Likelihood, T: Scalar> {
    model: Arc<Mutex<Arc<M>>>,
    data: &'a Dataset<'a, T, M::Observation>,
    reweight: Option<Reweight<'a>>,
    /// What [`Selection::All`] means.
    all: Selection<'static>,
}

/// Lends `consume` the items, each made on another thread while the one before is in use.
///
/// A worker of rayon's pool makes them itself: that thread may need the pool, and would wait for ever if all
/// its workers were waiting here.
fn read_ahead<I: Send, R>(
    mut items: impl Iterator<Item = I> + Send,
    consume: impl FnOnce(&mut dyn Iterator<Item = I>) -> R,
) -> R {
    if rayon::current_thread_index().is_some() {
        return consume(&mut items);
    }
    std::thread::scope(|scope| {
        let (sender, receiver) = std::sync::mpsc::sync_channel(0);
        scope.spawn(move || items.try_for_each(|item| sender.send(item).ok()));
        consume(&mut receiver.into_iter())
    })
}

type Each<'a, Y> = dyn FnMut(&Window<'_>, &[Y]) -> Flow + 'a;

impl<'a, M: Likelihood, T: Scalar> ModelData<'a, M, T> {
    pub(crate) fn new(model: Arc<M>, data: &'a Dataset<'a, T, M::Observation>) -> Self {
        Self { model: Arc::new(Mutex::new(model)), data, reweight: None, all: Selection::All }
    }

    pub(crate) fn model(&self) -> Arc<M> {
        Arc::clone(&self.model.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn windows(&self, selection: Selection<'_>, each: &mut Each<'_, M::Observation>) -> Result<()> {
        let selection = if matches!(self.all, Selection::All) { selection } else { self.all };
        let (model, shape) = (self.model(), self.shape());
        let mut present = |table: &Table<'_, T, M::Observation>, local: &Rows<'_>, global: &Rows<'_>| {
            let window = Window {
                shape,
                values: T::erase(&table.features.values),
                layout: &table.features.layout,
                offsets: table.offsets.as_deref(),
                clusters: table.clusters.as_deref(),
                loss: &Responses(&*model, &table.responses),
                local,
                global,
                weights: table.weights.as_deref(),
                reweight: self.reweight,
            };
            each(&window, &table.responses)
        };
        let source = match &self.data.storage {
            Storage::Streamed(source) => source,
            Storage::Memory(table) => {
                return selection
                    .pieces(shape.rows, usize::MAX)
                    .try_for_each(|rows| present(table, &rows, &rows).map(drop));
            }
        };
        let read = |global: &Rows<'_>| {
            let (ranges, local) = global.gather();
            let data = source.read(&ranges)?;
            Error::require_length("the rows from the source", ranges.iter().map(Range::len).sum(), data.rows())?;
            Error::require_length("the columns from the source", shape.columns, data.columns())?;
            match data.storage {
                Storage::Memory(table) => Ok((table, local)),
                Storage::Streamed(_) => Err(Error::unsupported("a source must return rows in memory")),
            }
        };
        let loads = selection.pieces(shape.rows, source.window().max(1)).map(|global| (read(&global), global));
        read_ahead(loads, |loads| {
            for (loaded, global) in loads {
                let (table, local) = loaded?;
                if present(&table, &local, &global)?.is_break() {
                    break;
                }
            }
            Ok(())
        })
    }

    /// Lends the rows to `user`. Without `predict`, every predictor is 0.
    pub(crate) fn sample<R>(
        &self,
        predict: Option<Predict<'_>>,
        user: impl FnOnce(&Sample<'_, M::Observation>) -> R,
    ) -> Result<R> {
        let visit: &Visit<'_, M::Observation> = &|fitted, each| {
            self.windows(Selection::All, &mut |window, responses| {
                let eta = predict.filter(|_| fitted).map(|predict| predict(window)).transpose()?;
                let k = eta.as_ref().map_or(0, |eta| eta.len() / window.len());
                for position in 0..window.len() {
                    let eta = eta.as_ref().map_or(&[0.0][..], |eta| &eta[position * k..][..k]);
                    each(eta, &responses[window.local.get(position)], window.weight(position));
                }
                CONTINUE
            })
        };
        Sample::lend(visit, user)
    }
}

impl<M: Likelihood, T: Scalar> Task for ModelData<'_, M, T> {
    fn shape(&self) -> Shape<'_> {
        let Dataset { sparse_length, clustered, allows_intercept, ref names, .. } = *self.data;
        Shape {
            rows: self.data.rows(),
            columns: self.data.columns(),
            sparse_length,
            clustered,
            allows_intercept,
            precision: T::PRECISION,
            names: names.as_deref(),
        }
    }

    fn properties(&self) -> Properties {
        self.model().properties()
    }

    fn visit(&self, selection: Selection<'_>, each: &mut dyn FnMut(&Window<'_>) -> Flow) -> Result<()> {
        self.windows(selection, &mut |window, _| each(window))
    }

    fn survey(&self) -> Result<Survey> {
        let (model, mut survey) = (self.model(), Survey::default());
        model.check_parameters()?;
        let is_pearson = model.properties().dispersion == Dispersion::Pearson;
        self.windows(Selection::All, &mut |window, responses| {
            let first = &responses[window.local.get(0)];
            survey.has_log_likelihood = model.has_log_likelihood(first);
            if is_pearson {
                let information = |position| model.typical_information(&responses[window.local.get(position)]);
                let usual = information(0);
                survey.has_observed_information |= (0..window.len())
                    .step_by(window.len() / 1000 + 1)
                    .any(|position| (information(position) - usual).abs() > 1e-9 * usual.abs());
            }
            let Survey { mut rows, weight: mut total, mut has_kink, .. } = survey;
            for position in 0..window.len() {
                let (y, weight) = (&responses[window.local.get(position)], window.weight(position));
                model.check_row(window.global.get(position), y)?;
                has_kink = has_kink || model.corner(y).is_some();
                (rows, total) = (rows + usize::from(weight > 0.0), total + weight);
            }
            survey = Survey { rows, weight: total, has_kink, ..survey };
            CONTINUE
        })?;
        Error::require(true, "the sum of the weights", survey.weight, "finite")?;
        Ok(survey)
    }

    fn coupling(&self) -> Result<Option<Box<dyn Coupling>>> {
        self.sample(None, |sample| self.model().coupled(sample))?
    }

    fn refresh(&self, predict: Predict<'_>) -> Result<()> {
        if let Some(model) = self.sample(Some(predict), |sample| self.model().refreshed(sample))? {
            *self.model.lock().unwrap_or_else(PoisonError::into_inner) = Arc::new(model);
        }
        Ok(())
    }

    fn total_log_likelihood(&self, sum: f64) -> Result<Option<f64>> {
        self.sample(None, |sample| self.model().whole_log_likelihood(sum, sample))
    }

    fn reweighted<'s>(&'s self, factor: Reweight<'s>) -> Box<dyn Task + 's> {
        Box::new(ModelData { reweight: Some(factor), ..ModelData::new(self.model(), self.data) })
    }

    fn subset(&self, all: Selection<'static>) -> Box<dyn Task + '_> {
        Box::new(ModelData { model: Arc::clone(&self.model), all, ..*self })
    }
}
