//! Rows that depend on each other through one extra offset each, as in Cox's partial likelihood.

use std::sync::{Arc, Mutex, PoisonError};

use super::{Dependence, Fold, FoldScores, Meat};
use crate::error::Result;
use crate::model::Curvature;
use crate::numerics::{Matrix, OuterSum};
use crate::objective::Objective;
use crate::pass::sums::{ClusterSums, Summary, Weighting};
use crate::pass::{Block, CONTINUE, InOrder, Selection};
use crate::{Coupling, Measure};

/// A diagonal entry that shrinks to this share in a subtraction has cancelled altogether.
const CANCELLED: f64 = 1e-13;

/// A sweep over fewer numbers is over before another thread has woken.
const LEAST_SHARED: usize = 200_000;

/// The fewest and the most times a pass that a stochastic method has the offsets refreshed, each of which costs a pass;
/// and the fewest updates between two.
const PREPARATIONS: (usize, usize) = (4, 256);
const LEAST_STRETCH: usize = 16;

/// A coupling, and its values at the coefficients that it last saw.
pub(super) struct Coupled {
    coupling: Arc<dyn Coupling>,
    theta: Vec<f64>,
    eta: Vec<f64>,
    offsets: Vec<f64>,
    log_likelihood: f64,
    /// The information on some slots, which the search for aliased columns leaves for the first step.
    information: Mutex<Option<(Vec<usize>, Matrix)>>,
}

impl Coupled {
    pub(super) fn new(coupling: Arc<dyn Coupling>) -> Self {
        Self {
            coupling,
            theta: Vec::new(),
            eta: Vec::new(),
            offsets: Vec::new(),
            log_likelihood: f64::NAN,
            information: Mutex::default(),
        }
    }

    /// By how much the information of independent rows exceeds the true one.
    fn excess(&self, rows: InOrder<'_>, slots: &[usize]) -> Result<Matrix> {
        let mut excess = OuterSum::new(slots.len());
        rows.lend(slots, |rows| {
            self.coupling.correct_information(&self.eta, rows, &mut |vector, weight| excess.add(vector, weight))
        })?;
        Ok(excess.into_matrix())
    }

    fn event_weight(&self, objective: &Objective<'_>, rows: Selection<'_>) -> Result<f64> {
        let mut total = 0.0;
        objective.task.visit(rows, &mut |window| {
            let events = (0..window.len()).filter(|&position| self.coupling.is_event(window.global.get(position)));
            total += events.map(|position| window.weight(position)).sum::<f64>();
            CONTINUE
        })?;
        Ok(total)
    }
}

/// What cancels altogether, like a column that is constant within strata, becomes 0 in place of rounding.
pub(super) fn subtract(information: &mut Matrix, excess: &Matrix) {
    let before = information.diagonal();
    *information -= excess;
    for j in 0..before.len() {
        if information[(j, j)] < CANCELLED * before[j] {
            information.column_mut(j).fill(0.0);
            information.row_mut(j).fill(0.0);
        }
    }
}

/// As in `coxph`, clusters get no small-sample factor.
pub(super) fn meat_of((by_row, by_cluster): (Matrix, ClusterSums), is_clustered: bool) -> Meat {
    match is_clustered {
        true => Meat { matrix: by_cluster.meat(), clusters: Some(by_cluster.len()) },
        false => Meat { matrix: by_row, clusters: None },
    }
}

fn deviance(objective: &mut Objective<'_>, theta: &[f64]) -> Result<f64> {
    Ok(2.0 * (objective.saturated()?.unwrap_or(0.0) - objective.summarize(theta)?.log_likelihood))
}

impl Dependence for Coupled {
    fn fresh(&self) -> Box<dyn Dependence> {
        Box::new(Self::new(Arc::clone(&self.coupling)))
    }

    fn allows_subsets(&self) -> bool {
        false
    }

    fn is_of_the_rows(&self) -> bool {
        true
    }

    fn absorbs_intercept(&self) -> bool {
        true
    }

    fn identifying_weights(&self) -> Weighting {
        Weighting::Information(Curvature::Expected)
    }

    fn prepare(&mut self, rows: InOrder<'_>, theta: &[f64]) -> Result<()> {
        if self.theta == theta {
            return Ok(());
        }
        self.theta.clear();
        self.eta.clear();
        rows.task.visit(Selection::All, &mut |window| {
            self.eta.extend(rows.predict(window, theta)?);
            CONTINUE
        })?;
        self.offsets.resize(self.eta.len(), 0.0);
        self.log_likelihood = self.coupling.offsets(&self.eta, &mut self.offsets);
        self.theta = theta.to_vec();
        self.information = Mutex::default();
        Ok(())
    }

    fn offsets(&self) -> &[f64] {
        &self.offsets
    }

    fn log_likelihood(&self) -> Option<f64> {
        Some(self.log_likelihood)
    }

    fn complete(&self, summary: &mut Summary, _: &[f64], _: bool) {
        summary.log_likelihood = self.log_likelihood;
        summary.magnitude = self.log_likelihood.abs();
    }

    fn cross_products(
        &self,
        rows: InOrder<'_>,
        slots: &[usize],
        weighting: Weighting,
        independent: &(dyn Fn() -> Result<Matrix> + Sync),
    ) -> Result<Matrix> {
        if !matches!(weighting, Weighting::Information(_) | Weighting::Absolute(_)) {
            return independent();
        }
        let kept = || self.information.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, matrix)) = kept().as_ref().filter(|(known, _)| known == slots) {
            return Ok(matrix.clone());
        }
        // The excess is one sequential sweep, which leaves the other threads free.
        let excess = || self.excess(rows, slots);
        let is_long = self.eta.len() * slots.len() >= LEAST_SHARED;
        let (excess, matrix) = if is_long { rayon::join(excess, independent) } else { (excess(), independent()) };
        let mut matrix = matrix?;
        subtract(&mut matrix, &excess?);
        *kept() = Some((slots.to_vec(), matrix.clone()));
        Ok(matrix)
    }

    fn meat(&self, objective: &Objective<'_>, theta: &[f64], slots: &[usize], is_clustered: bool) -> Result<Meat> {
        let adjust = objective.in_order().lend(slots, |rows| self.coupling.score_adjustment(&self.eta, rows))?;
        let adjust = |block: &Block<'_>, row: usize, influence: &mut [f64]| adjust(block.global(row), influence);
        Ok(meat_of(
            objective.in_order().adjusted_scores(theta, objective.smoothing, slots, is_clustered, &adjust)?,
            is_clustered,
        ))
    }

    fn meat_length(&self) -> usize {
        self.coupling.adjustment_length()
    }

    fn saturated(&self, _: &Objective<'_>) -> Result<Option<f64>> {
        Ok(Some(self.coupling.saturated()))
    }

    /// The offsets are refreshed often while the iterate moves fast, and then four times a pass.
    fn updates_per_preparation(&self, updates: u64, rows: usize) -> Option<usize> {
        Some((updates as usize / 2).max(rows / PREPARATIONS.1).min(rows / PREPARATIONS.0).max(LEAST_STRETCH))
    }

    fn classes(&self, objective: &Objective<'_>) -> Result<Option<Vec<u32>>> {
        Ok(Some((0..objective.task.shape().rows).map(|row| u32::from(self.coupling.is_event(row))).collect()))
    }

    /// Verweij and van Houwelingen's (1993) score: the deviance of all rows less that of the training rows, per event.
    fn score_fold(
        &self,
        whole: &Objective<'_>,
        fold: &Fold<'_>,
        _: Measure,
        thetas: &mut dyn Iterator<Item = Result<Vec<f64>>>,
    ) -> Result<FoldScores> {
        let (mut all, mut training) =
            (whole.with_other_scaling(whole.scaling.clone()), whole.with_other_rows(fold.training)?);
        let mut scored = FoldScores { scores: Vec::new(), weight: self.event_weight(whole, fold.held_out)? };
        for theta in thetas {
            let theta = theta?;
            scored.scores.push(deviance(&mut all, &theta)? - deviance(&mut training, &theta)?);
        }
        Ok(scored)
    }
}
