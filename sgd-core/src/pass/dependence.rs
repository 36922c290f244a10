//! Rows that depend on each other through one extra offset each, as in Cox's partial likelihood.
//!
//! A model's [`Coupling`] does the arithmetic. A [`Dependence`] brings it the rows, wherever they are.

use super::sums::ClusterSums;
use super::{Block, CONTINUE, InOrder, Selection, Task, View};
use crate::Coupling;
use crate::Result;
use crate::numerics::{DriftingSum, Matrix};

/// A diagonal entry that shrinks to this share in a subtraction has cancelled altogether.
const CANCELLED: f64 = 1e-13;

/// A sweep over fewer numbers is over before another thread has woken.
const LEAST_SHARED: usize = 200_000;

/// What coupled rows owe to each other at some coefficients.
pub(crate) struct Offsets {
    pub(crate) theta: Vec<f64>,
    /// The linear predictor and the extra offset of each row that the coupling sees.
    pub(crate) eta: Vec<f64>,
    pub(crate) offsets: Vec<f64>,
    pub(crate) log_likelihood: f64,
}

impl Offsets {
    pub(crate) fn new(coupling: &dyn Coupling, theta: &[f64], eta: Vec<f64>) -> Self {
        let mut offsets = vec![0.0; eta.len()];
        Self { log_likelihood: coupling.offsets(&eta, &mut offsets), theta: theta.to_vec(), eta, offsets }
    }
}

/// The way to the information that rows would have if they were independent.
pub(crate) type Independent<'a> = &'a (dyn Fn() -> Result<Matrix> + Sync);

/// A coupling and the rows that it couples.
pub(crate) trait Dependence: Send + Sync {
    fn coupling(&self) -> &dyn Coupling;

    fn offsets(&self, rows: InOrder<'_>, theta: &[f64]) -> Result<Offsets>;

    /// The information on some slots.
    fn information(
        &self,
        rows: InOrder<'_>,
        at: &Offsets,
        slots: &[usize],
        independent: Independent<'_>,
    ) -> Result<Matrix>;

    /// The outer products of the rows' influences on the gradient, or else those influences' sums by cluster.
    fn influences(
        &self,
        task: &dyn Task,
        view: View<'_>,
        at: &Offsets,
        slots: &[usize],
        is_clustered: bool,
    ) -> Result<(Matrix, ClusterSums)>;

    /// The total weight of the rows that are events.
    fn event_weight(&self, task: &dyn Task) -> Result<f64>;
}

/// The information of independent rows, less what coupling takes away. What cancels altogether, like a column that is
/// constant within strata, becomes 0 in place of rounding.
pub(crate) fn less_excess(mut information: Matrix, excess: DriftingSum) -> Matrix {
    let before = information.diagonal();
    information -= excess.into_matrix();
    for j in 0..before.len() {
        if information[(j, j)] < CANCELLED * before[j] {
            information.column_mut(j).fill(0.0);
            information.row_mut(j).fill(0.0);
        }
    }
    information
}

/// Coupled rows that this process can visit.
pub(super) struct AtHand(pub(super) Box<dyn Coupling>);

impl Dependence for AtHand {
    fn coupling(&self) -> &dyn Coupling {
        &*self.0
    }

    fn offsets(&self, rows: InOrder<'_>, theta: &[f64]) -> Result<Offsets> {
        Ok(Offsets::new(&*self.0, theta, rows.predict_all(theta)?))
    }

    fn information(
        &self,
        rows: InOrder<'_>,
        at: &Offsets,
        slots: &[usize],
        independent: Independent<'_>,
    ) -> Result<Matrix> {
        let excess = || {
            let mut excess = DriftingSum::new(slots.len());
            let mut add = |vector: &[f64], weight: f64| excess.add(vector, weight);
            rows.lend(slots, |rows| self.0.correct_information(&at.eta, rows, &mut add)).map(|()| excess)
        };
        // The excess is one sequential sweep, which leaves the other threads free.
        let is_long = at.eta.len() * slots.len() >= LEAST_SHARED;
        let (excess, information) = if is_long { rayon::join(excess, independent) } else { (excess(), independent()) };
        Ok(less_excess(information?, excess?))
    }

    fn influences(
        &self,
        task: &dyn Task,
        view: View<'_>,
        at: &Offsets,
        slots: &[usize],
        is_clustered: bool,
    ) -> Result<(Matrix, ClusterSums)> {
        let rows = view.in_order(task);
        let adjust = rows.lend(slots, |rows| self.0.score_adjustment(&at.eta, rows))?;
        let adjust = |block: &Block<'_>, row: usize, influence: &mut [f64]| adjust(block.global(row), influence);
        rows.adjusted_scores(&view.theta, view.smoothing, slots, is_clustered, &adjust)
    }

    fn event_weight(&self, task: &dyn Task) -> Result<f64> {
        let mut total = 0.0;
        task.visit(Selection::All, &mut |window| {
            let events = (0..window.len()).filter(|&position| self.0.is_event(window.global.get(position)));
            total += events.map(|position| window.weight(position)).sum::<f64>();
            CONTINUE
        })?;
        Ok(total)
    }
}
