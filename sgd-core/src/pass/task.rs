//! A model bound to its data, behind a trait object.
//!
//! This is the only generic layer of a batch fit. All solvers are compiled once, and reach the model
//! a block of rows at a time.

use std::sync::{Arc, Mutex, PoisonError};

use super::dependence::{AtHand, Dependence};
use super::narrow::Narrow;
use super::tables::{Lent, Tables};
use super::window::ModelLoss;
use super::{Answer, CONTINUE, Executor, Flow, Remote, Request, Selection, View, Window};
use crate::Result;
use crate::data::Factor;
use crate::model::{Properties, Visit};
use crate::numerics::random::hash;
use crate::{Dataset, Likelihood, Perturbation, Predictor, Sample, Scalar};

/// A factor for each row's weight.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Reweight<'a> {
    /// 1 for all rows.
    Unchanged,
    /// 1 for the rows marked, and 0 for the others: the training rows of a fold.
    Only(&'a [bool]),
    /// A bootstrap replicate's weights, with their seed.
    Random(Perturbation, u64),
    /// The [`total`](Self::total) of each row.
    #[cfg_attr(not(feature = "serde"), expect(dead_code, reason = "only serialised partitions draw their own"))]
    Totals(&'a [f64]),
}

impl Reweight<'_> {
    /// The sum of the factors of the `count` cases that a row stands for.
    #[inline(always)]
    pub(super) fn total(self, row: usize, count: f64) -> f64 {
        match self {
            Self::Unchanged => count,
            Self::Only(is_kept) => count * f64::from(is_kept[row]),
            Self::Random(kind, seed) => kind.total(hash(seed, row as u64), count),
            Self::Totals(totals) => totals[row],
        }
    }
}

/// The linear predictors of a window's rows.
pub(crate) type Predict<'a> = &'a dyn Fn(&Window<'_>) -> Result<Vec<f64>>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape<'a> {
    pub(crate) rows: usize,
    pub(crate) columns: usize,
    pub(crate) sparse_length: Option<f64>,
    pub(crate) factors: &'a [Factor],
    pub(crate) clustered: bool,
    pub(crate) allows_intercept: bool,
    /// The relative precision of the stored predictors.
    pub(crate) precision: f64,
    pub(crate) names: Option<&'a [String]>,
    pub(crate) predictors: &'a [Predictor],
}

impl<'a> Shape<'a> {
    /// The factors among the first so many columns.
    pub(crate) fn factors_before(&self, columns: usize) -> &'a [Factor] {
        &self.factors[..self.factors.partition_point(|factor| factor.columns.end <= columns)]
    }

    pub(crate) fn name(&self, column: usize) -> String {
        column_name(self.names, column)
    }
}

/// A column's given name, or else `x1`, `x2` and so on.
pub(crate) fn column_name(names: Option<&[String]>, column: usize) -> String {
    names.map_or_else(|| format!("x{}", column + 1), |names| names[column].clone())
}

/// A model and its rows. As an [`Executor`] it answers requests; the other methods need the rows in this process.
pub(crate) trait Task: Executor {
    fn shape(&self) -> Shape<'_>;
    fn properties(&self) -> Properties;
    fn visit(&self, selection: Selection<'_>, each: &mut dyn FnMut(&Window<'_>) -> Flow) -> Result<()>;
    fn check_parameters(&self) -> Result<()>;
    /// How the rows depend on each other, if they do.
    fn dependence(&self) -> Result<Option<Arc<dyn Dependence + '_>>>;
    /// Replaces the model by one whose nuisance parameter suits the predictors of a view.
    fn refresh_at(&self, view: View<'_>) -> Result<()>;
    /// The same for any predictors. It goes by the rows that can be visited.
    fn refresh(&self, predict: Predict<'_>) -> Result<()>;
    /// Replaces the model by one with this nuisance parameter. Returns whether the model allows that.
    fn set_nuisance(&self, value: f64) -> bool;
    fn total_log_likelihood(&self, sum: f64) -> Result<Option<f64>>;
    /// The same rows with other weights, and a model of their own from here on.
    fn reweighted<'s>(&'s self, factor: Reweight<'s>) -> Box<dyn Task + 's>;
    /// Some of the rows, with the same model.
    fn subset<'s>(&'s self, selection: Selection<'s>) -> Box<dyn Task + 's>;

    /// Whether all rows are in this process's memory, so that a few of them are quick to reach and pass over.
    fn is_in_memory(&self) -> bool {
        false
    }

    /// The same rows with a copy of some of their columns, if they are dense and in memory.
    fn narrowed(&self, _columns: &[usize]) -> Option<Box<dyn Task + '_>> {
        None
    }

    /// If the rows are in other processes, what stands in for a visit to them.
    fn remote(&self) -> Option<&dyn Remote> {
        None
    }
}

/// The [`Task`] of a typed model and a [`Dataset`].
pub(crate) struct ModelData<'a, M: Likelihood> {
    model: Arc<Mutex<Arc<M>>>,
    data: &'a dyn Tables<M::Observation>,
    reweight: Option<Reweight<'a>>,
    /// What [`Selection::All`] means.
    all: Selection<'a>,
    /// What stands in for the data's columns.
    narrow: Option<Arc<Narrow>>,
}

type Each<'a, Y> = dyn FnMut(&Window<'_>, &[Y]) -> Flow + 'a;

impl<'a, M: Likelihood> ModelData<'a, M> {
    pub(crate) fn new<T: Scalar>(model: Arc<M>, data: &'a Dataset<'a, T, M::Observation>) -> Self {
        Self { model: Arc::new(Mutex::new(model)), data, reweight: None, all: Selection::All, narrow: None }
    }

    pub(crate) fn model(&self) -> Arc<M> {
        Arc::clone(&self.model.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub(crate) fn replace_model(&self, model: M) {
        *self.model.lock().unwrap_or_else(PoisonError::into_inner) = Arc::new(model);
    }

    /// The same rows with another model.
    pub(crate) fn with_model(&self, model: Arc<M>) -> Self {
        let (model, narrow) = (Arc::new(Mutex::new(model)), self.narrow.clone());
        Self { model, data: self.data, reweight: None, all: Selection::All, narrow }
    }

    /// The same rows and the same model, with other weights.
    #[cfg(feature = "serde")]
    pub(crate) fn sharing_model<'s>(&'s self, reweight: Option<Reweight<'s>>) -> ModelData<'s, M> {
        ModelData { model: Arc::clone(&self.model), narrow: self.narrow.clone(), reweight, ..*self }
    }

    fn windows(&self, selection: Selection<'_>, each: &mut Each<'_, M::Observation>) -> Result<()> {
        let selection = if matches!(self.all, Selection::All) { selection } else { self.all };
        let (model, shape) = (self.model(), self.shape());
        self.data.for_each(selection, &mut |table| {
            let Lent { values, layout, responses, weights, frequencies, offsets, clusters, local, global } = table;
            let (loss, reweight) = (&ModelLoss(&*model, responses), self.reweight);
            let window = Window {
                shape,
                values,
                layout,
                offsets,
                clusters,
                loss,
                local,
                global,
                weights,
                frequencies,
                reweight,
            };
            each(&self.narrow.iter().fold(window, |window, narrow| narrow.of(window)), responses)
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
                let is_weighted = window.is_weighted();
                for position in 0..window.len() {
                    let [weight, count] =
                        if is_weighted { [window.weight(position), window.count(position)] } else { [1.0; 2] };
                    let eta = eta.as_ref().map_or(&[0.0][..], |eta| &eta[position * k..][..k]);
                    each(eta, &responses[window.local.get(position)], weight, count);
                }
                CONTINUE
            })
        };
        Sample::lend(visit, user)
    }
}

impl<M: Likelihood> Executor for ModelData<'_, M> {
    fn run(&self, request: &Request<'_>) -> Result<Answer> {
        request.run_here(self)
    }
}

impl<M: Likelihood> Task for ModelData<'_, M> {
    fn shape(&self) -> Shape<'_> {
        let whole = self.data.shape();
        self.narrow.as_ref().map_or(whole, |narrow| narrow.shape(whole))
    }

    fn properties(&self) -> Properties {
        self.model().properties()
    }

    fn visit(&self, selection: Selection<'_>, each: &mut dyn FnMut(&Window<'_>) -> Flow) -> Result<()> {
        self.windows(selection, &mut |window, _| each(window))
    }

    fn check_parameters(&self) -> Result<()> {
        self.model().check_parameters()
    }

    fn dependence(&self) -> Result<Option<Arc<dyn Dependence + '_>>> {
        let coupling = self.sample(None, |sample| self.model().coupled(sample))??;
        Ok(coupling.map(|coupling| Arc::new(AtHand(coupling)) as Arc<dyn Dependence>))
    }

    fn refresh_at(&self, view: View<'_>) -> Result<()> {
        self.refresh(&|window| view.in_order(self).predict(window, &view.theta))
    }

    fn refresh(&self, predict: Predict<'_>) -> Result<()> {
        if let Some(model) = self.sample(Some(predict), |sample| self.model().refreshed(sample))? {
            self.replace_model(model);
        }
        Ok(())
    }

    fn set_nuisance(&self, value: f64) -> bool {
        self.model().at_nuisance(value).map(|model| self.replace_model(model)).is_some()
    }

    fn total_log_likelihood(&self, sum: f64) -> Result<Option<f64>> {
        self.sample(None, |sample| self.model().whole_log_likelihood(sum, sample))
    }

    fn reweighted<'s>(&'s self, factor: Reweight<'s>) -> Box<dyn Task + 's> {
        Box::new(ModelData { reweight: Some(factor), ..self.with_model(self.model()) })
    }

    fn subset<'s>(&'s self, all: Selection<'s>) -> Box<dyn Task + 's> {
        Box::new(ModelData { model: Arc::clone(&self.model), narrow: self.narrow.clone(), all, ..*self })
    }

    fn is_in_memory(&self) -> bool {
        self.data.is_in_memory() && matches!(self.all, Selection::All)
    }

    fn narrowed(&self, columns: &[usize]) -> Option<Box<dyn Task + '_>> {
        let narrow = Some(Arc::new(Narrow::new(self, columns)?));
        Some(Box::new(ModelData { model: Arc::clone(&self.model), narrow, ..*self }))
    }
}
