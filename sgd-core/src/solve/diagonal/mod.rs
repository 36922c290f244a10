//! The diagonal method: one pass of implicit steps under a diagonal Fisher rate, with the prior chosen on the way.
//!
//! Each coefficient has a mean `w_j` and a precision `h_j`, which starts as its prior's. For a row `x`:
//!
//! 1. `v = sum x_j^2 / h_j` is the variance of its predictor, and `s` solves `s = score(x'w + s v)`.
//! 2. `w_j += s x_j / h_j`, and `h_j += c x_j^2 / (1 + c (v - x_j^2 / h_j))` with the curvature `c` at the new predictor.
//!
//! That is the implicit step of Toulis (2016), and also a Laplace filter that drops its covariances. A row costs
//! O(non-zeros). Eight *candidates* do this side by side: seven priors, and the fit without columns. Each row is scored before
//! it is learnt from, and the result is the blend of candidates that did best on the later rows.
//!
//! | file | job |
//! | --- | --- |
//! | `rows` | copies of a few rows |
//! | `calibrate` | the start, the units and the centres, from the first rows |
//! | `columns`, `translate` | each column's centre, size and factor, and a row's entries for those |
//! | `sites`, `constants` | what has been learnt of each coefficient, and of intercepts and estimated parameters |
//! | `prior` | the candidates' priors, and each factor's share of them |
//! | `filter`, `learn` | the state between rows, and the steps above |
//! | `scores`, `runs` | the progressive loss, the choice among the candidates, and signs of sorted rows |
//! | `nuisance` | a parameter that the model refreshes |
//! | `growth`, `handover` | new columns and classes, and a stream that comes from the block method |
//! | `result` | the estimate so far |

mod calibrate;
mod columns;
mod constants;
mod filter;
mod growth;
mod handover;
mod learn;
mod nuisance;
mod prior;
mod result;
mod rows;
mod runs;
mod scores;
mod sites;
mod translate;

use std::borrow::Cow;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use filter::{Filter, Rules};
use learn::Learner;
pub(crate) use result::{Estimated, Findings};
use rows::KeptRows;

use super::kept::AnyModel;
use super::observer::{Monitor, Observer};
use super::progressive::ProgressiveLoss;
use super::settings::CALIBRATION_ROWS;
use crate::Result;
use crate::data::Factor;
use crate::numerics::prefetch::prefer_huge_pages;
use crate::objective::Specification;
use crate::objective::penalty::Penalty;
use crate::pass::{CONTINUE, Selection, Task, Window, mixed_rows};
use crate::{Error, Predictor};

/// The rows between reports of progress.
pub(crate) const STRIDE: usize = 1 << 16;

/// The state of the method.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct DiagonalFit {
    shape: Shape,
    /// The rows of positive weight so far, and the cases that they stand for.
    rows: u64,
    cases: f64,
    /// Whether any came in an order that was not ours to choose.
    has_given_order: bool,
    stage: Stage,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "snake_case"))]
enum Stage {
    /// The first rows wait until they are enough to calibrate on, so that it does not matter how they were batched.
    Waiting(Box<KeptRows>),
    Filtering(Box<Filter>),
}

/// What the batches and the user have said of the columns.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Shape {
    columns: usize,
    names: Option<Vec<String>>,
    predictors: Vec<Predictor>,
    factors: Vec<Factor>,
    intercept: bool,
    standardize: bool,
    half_life: Option<f64>,
}

impl Shape {
    /// With no factors yet.
    fn new(task: &dyn Task, wanted: &Specification, half_life: Option<f64>) -> Self {
        let shape = task.shape();
        Self {
            columns: shape.columns,
            names: shape.names.map(<[String]>::to_vec),
            predictors: shape.predictors.to_vec(),
            factors: Vec::new(),
            intercept: wanted.intercept && shape.allows_intercept,
            standardize: wanted.standardize,
            half_life,
        }
    }
}

/// The model and the penalty of a pass, which its state does not hold.
#[derive(Clone, Copy)]
pub(crate) struct Given<'a> {
    pub(crate) model: &'a dyn AnyModel,
    pub(crate) penalty: Option<&'a Penalty>,
}

impl DiagonalFit {
    /// Before any row. If the model's responses cannot be kept, it is calibrated on these rows at once.
    pub(crate) fn new(
        first: (&dyn Task, Selection<'_>),
        given: Given<'_>,
        wanted: &Specification,
        half_life: Option<f64>,
    ) -> Result<Self> {
        let shape = Shape { factors: first.0.shape().factors.to_vec(), ..Shape::new(first.0, wanted, half_life) };
        let stage = match KeptRows::new(given.model) {
            Some(rows) => Stage::Waiting(Box::new(rows)),
            None => {
                let rows = match first.1 {
                    Selection::Shuffled { seed, .. } => Selection::Sample { count: CALIBRATION_ROWS, seed },
                    _ => Selection::Leading(CALIBRATION_ROWS),
                };
                Stage::Filtering(Box::new(calibrate::filter(&*first.0.subset(rows), &shape, given)?))
            }
        };
        Ok(Self { shape, rows: 0, cases: 0.0, has_given_order: false, stage })
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows as usize
    }

    /// The cases that the rows so far stand for.
    pub(crate) fn cases(&self) -> usize {
        self.cases as usize
    }

    pub(crate) fn columns(&self) -> usize {
        self.shape.columns
    }

    pub(crate) fn names(&self) -> Option<&[String]> {
        self.shape.names.as_deref()
    }

    pub(crate) fn factors(&self) -> &[Factor] {
        &self.shape.factors
    }

    /// The progressive loss on the later rows, once there is one.
    pub(crate) fn recent_loss(&self) -> Option<ProgressiveLoss> {
        match &self.stage {
            Stage::Waiting(_) => None,
            Stage::Filtering(filter) => filter.scores.recent_loss(),
        }
    }

    /// Whether a checked batch is sure to be taken in, once there is [room](Self::make_room) for it.
    pub(crate) fn is_filtering(&self) -> bool {
        matches!(self.stage, Stage::Filtering(_))
    }

    /// Takes in the selected rows, whose responses have been checked.
    pub(crate) fn take_in(
        &mut self,
        (task, rows): (&dyn Task, Selection<'_>),
        given: Given<'_>,
        observers: &[Arc<dyn Observer>],
    ) -> Result<ControlFlow<()>> {
        let shape = task.shape();
        self.make_room(task)?;
        self.shape.predictors = shape.predictors.to_vec();
        if !shape.factors.is_empty() {
            self.shape.factors = shape.factors.to_vec();
        }
        self.has_given_order |= matches!(rows, Selection::All);
        let mixed = match rows {
            Selection::Shuffled { seed, .. } if task.is_in_memory() => Some(mixed_rows(shape.rows, seed)),
            _ => None,
        };
        let (mut learner, mut done, mut flow) = (None, 0, ControlFlow::Continue(()));
        task.visit(mixed.as_deref().map_or(rows, Selection::Listed), &mut |window| {
            for start in (0..window.len()).step_by(STRIDE) {
                let positions = start..window.len().min(start + STRIDE);
                done += positions.len();
                self.take_in_some(task, (window, positions), given, &mut learner)?;
                flow = self.report_progress(given, observers, done as f64 / shape.rows as f64);
                if flow.is_break() {
                    return Ok(flow);
                }
            }
            CONTINUE
        })?;
        Ok(flow)
    }

    /// `learner` is made when it is first needed.
    fn take_in_some<'a>(
        &mut self,
        task: &dyn Task,
        (window, mut positions): (&Window<'_>, Range<usize>),
        given: Given<'a>,
        learner: &mut Option<Learner<'a>>,
    ) -> Result<()> {
        for position in positions.clone().filter(|&position| window.weight(position) > 0.0) {
            self.rows += 1;
            self.cases += window.count(position);
        }
        if let Stage::Waiting(kept) = &mut self.stage {
            while kept.enough().is_none() {
                let Some(position) = positions.next() else { return Ok(()) };
                kept.push(window, position)?;
            }
            self.begin_filtering(given)?;
            self.make_room(task)?;
        }
        let Stage::Filtering(filter) = &mut self.stage else { unreachable!("filtering has begun") };
        let learner = match learner {
            Some(learner) => learner,
            None => learner.insert(Learner::new(filter, &self.shape, given)?),
        };
        learner.take_in(filter, window, positions)
    }

    /// Sets aside memory for every column that a task's rows could bring.
    fn make_room(&mut self, task: &dyn Task) -> Result<()> {
        let (Stage::Filtering(filter), shape) = (&mut self.stage, task.shape()) else { return Ok(()) };
        let entries = shape.sparse_length.map_or(usize::MAX, |length| (length * shape.rows as f64) as usize);
        let (slots, sites) = (&mut filter.columns.slots, &mut filter.sites);
        let more = entries.min(shape.columns.saturating_sub(slots.len()));
        if slots.try_reserve(more).is_ok() && sites.all.try_reserve(more.saturating_mul(sites.linear)).is_ok() {
            prefer_huge_pages(slots);
            prefer_huge_pages(&mut sites.all);
            return Ok(());
        }
        Err(Error::InvalidData(format!(
            "one pass over {} columns needs 128 bytes for each coefficient, which is more memory than can be had; hash the \
             labels into fewer columns",
            shape.columns
        )))
    }

    /// Calibrates on the rows that have waited, and takes them in.
    fn begin_filtering(&mut self, given: Given<'_>) -> Result<()> {
        let Stage::Waiting(kept) = &self.stage else { return Ok(()) };
        let (shape, first) = (&self.shape, kept.enough().unwrap_or(kept.len()));
        let calibrate = |task: &dyn Task| calibrate::filter(&*task.subset(Selection::Leading(first)), shape, given);
        let mut filter = kept.lend(&mut *given.model.fork(), shape, calibrate)?;
        let mut learner = Learner::new(&mut filter, shape, given)?;
        kept.lend(&mut *given.model.fork(), shape, |task| {
            task.visit(Selection::All, &mut |window| {
                learner.take_in(&mut filter, window, 0..window.len()).and(CONTINUE)
            })
        })?;
        self.stage = Stage::Filtering(Box::new(filter));
        Ok(())
    }

    /// The state as it would be if the stream ended here.
    fn settled(&self, given: Given<'_>) -> Result<Cow<'_, Self>> {
        let mut fit = Cow::Borrowed(self);
        match self.stage {
            _ if self.rows == 0 => return Err(Error::NoRows),
            Stage::Waiting(_) => fit.to_mut().begin_filtering(given)?,
            Stage::Filtering(_) => {}
        }
        Ok(fit)
    }

    pub(crate) fn report_progress(
        &self,
        given: Given<'_>,
        observers: &[Arc<dyn Observer>],
        passes: f64,
    ) -> ControlFlow<()> {
        let Stage::Filtering(filter) = &self.stage else {
            let unscaled = self.shape.scaling(&given.model.properties(), None);
            let zeros = vec![0.0; given.model.properties().predictors * unscaled.width()];
            return Monitor::new(observers).report_at(passes, &unscaled, &zeros, super::Optimality::Unknown);
        };
        let rules = Rules::new(filter, &self.shape, given);
        let estimates = || {
            let (scaling, theta) = filter.coefficients(&self.shape, &rules);
            scaling.restore(&theta)
        };
        Monitor::new(observers).report_loss(passes, &estimates, filter.scores.recent_loss())
    }

    /// The state as a checkpoint holds it. Responses that have no form as numbers cannot wait in it.
    pub(crate) fn to_save(self: &Arc<Self>, given: Given<'_>) -> Result<Arc<Self>> {
        match &self.stage {
            Stage::Waiting(kept) if !kept.can_be_saved() => Ok(Arc::new(self.settled(given)?.into_owned())),
            _ => Ok(Arc::clone(self)),
        }
    }

    /// Makes a state from a checkpoint ready to go on with. Returns whether its parts agree.
    pub(crate) fn restore(&mut self, model: &dyn AnyModel) -> bool {
        let Shape { columns, names, predictors, factors, half_life, .. } = &self.shape;
        let is_whole = names.as_ref().is_none_or(|names| names.len() == *columns)
            && predictors.iter().flat_map(|predictor| &predictor.columns).all(|column| column < columns)
            && factors
                .iter()
                .all(|factor| factor.columns.start <= factor.columns.end && factor.columns.end <= *columns)
            && half_life.is_none_or(|rows| rows >= 1.0)
            && self.rows < 1 << 62;
        is_whole
            && match &mut self.stage {
                Stage::Waiting(kept) => kept.restore(model, *columns),
                Stage::Filtering(filter) => filter.restore(model, *columns),
            }
    }
}
