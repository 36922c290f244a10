//! How a model's rows depend on each other: not at all, or through a [`Coupling`](crate::Coupling). One pass has a
//! third kind, whose rows come with a summary of others.
//!
//! It is decided once for an objective. Each method's default is the answer for independent rows.

mod coupled;
mod pooled;

use std::sync::Arc;

use super::Objective;
use crate::Measure;
use crate::error::Result;
use crate::numerics::Matrix;
use crate::pass::sums::{Classes, ClusterScores, HeldOut, Saturated, SparseClusterScores, Summary, Weighting};
use crate::pass::{InOrder, Posed, Selection, Task};

pub(super) fn of(task: &dyn Task) -> Result<Box<dyn Dependence>> {
    Ok(match task.coupling()? {
        Some(coupling) if task.remote().is_some() => Box::new(pooled::Pooled::new(Arc::from(coupling))),
        Some(coupling) => Box::new(coupled::Coupled::new(Arc::from(coupling))),
        None => independent(),
    })
}

pub(crate) fn independent() -> Box<dyn Dependence> {
    Box::new(Independent)
}

/// The meat of a sandwich.
pub(crate) struct Meat {
    pub(crate) matrix: Matrix,
    /// The number of clusters that it sums over, if not over rows.
    pub(crate) clusters: Option<usize>,
}

/// Held-out rows, and the task of the others.
pub(crate) struct Fold<'a> {
    /// The task that has them, and which of its rows they are.
    pub(crate) scored: &'a dyn Task,
    pub(crate) held_out: Selection<'a>,
    pub(crate) training: &'a dyn Task,
}

/// The scores of a fold at each lambda, or their totals, and its weight among the folds.
pub(crate) struct FoldScores {
    pub(crate) scores: Vec<f64>,
    pub(crate) weight: f64,
}

impl FoldScores {
    /// Turns totals into scores. A fold of no weight, like one without an event, has a total all the same. If there is
    /// such a fold, the weight is shared out by the folds' sizes, which leaves the mean over the folds as it is.
    pub(crate) fn from_totals(mut folds: Vec<Self>, sizes: impl Iterator<Item = usize> + Clone) -> Vec<Self> {
        if folds.iter().any(|fold| fold.weight == 0.0) {
            let per_row = folds.iter().map(|fold| fold.weight).sum::<f64>() / sizes.clone().sum::<usize>() as f64;
            folds.iter_mut().zip(sizes).for_each(|(fold, size)| fold.weight = per_row * size as f64);
        }
        for fold in &mut folds {
            fold.scores.iter_mut().for_each(|score| *score /= fold.weight);
        }
        folds
    }
}

pub(crate) trait Dependence: Send + Sync {
    /// The same dependence, with nothing computed yet.
    fn fresh(&self) -> Box<dyn Dependence>;

    /// Whether some of the rows make an objective of their own. Samples, streams and online errors need that.
    fn allows_subsets(&self) -> bool {
        true
    }

    /// Whether the information comes from the task's rows alone, and so cannot change while they do not.
    fn is_of_the_rows(&self) -> bool {
        self.allows_subsets()
    }

    /// The rows to use where a sample would do.
    fn sample<'a>(&self, rows: Selection<'a>) -> Selection<'a> {
        if self.allows_subsets() { rows } else { Selection::All }
    }

    /// Whether a constant added to all predictors cancels, so that columns are centred and there is no intercept.
    fn absorbs_intercept(&self) -> bool {
        false
    }

    /// The cross-products in which a column must be independent of the others to have a coefficient.
    fn identifying_weights(&self) -> Weighting {
        Weighting::Design
    }

    /// Computes what passes at `theta` need.
    fn prepare(&mut self, _rows: InOrder<'_>, _theta: &[f64]) -> Result<()> {
        Ok(())
    }

    /// The extra offset of each row at the coefficients prepared for, if there are any.
    fn offsets(&self) -> &[f64] {
        &[]
    }

    /// The log-likelihood there, if preparing has found it.
    fn log_likelihood(&self) -> Option<f64> {
        None
    }

    /// Turns the sums of independent rows at `theta` into the true ones. See [`Gradient`](crate::pass::sums::Gradient) for
    /// `is_pooled`.
    fn complete(&self, _summary: &mut Summary, _theta: &[f64], _is_pooled: bool) {}

    /// The cross-products there on some slots, given the way to those of independent rows.
    fn cross_products(
        &self,
        _rows: InOrder<'_>,
        _slots: &[usize],
        _weighting: Weighting,
        independent: &(dyn Fn() -> Result<Matrix> + Sync),
    ) -> Result<Matrix> {
        independent()
    }

    /// The meat of the sandwich there, over the rows or over their clusters.
    fn meat(&self, objective: &Objective<'_>, theta: &[f64], slots: &[usize], is_clustered: bool) -> Result<Meat> {
        if !is_clustered {
            let matrix = objective.outer_products(theta, slots, Weighting::Scores, Selection::All)?;
            return Ok(Meat { matrix, clusters: None });
        }
        let (matrix, clusters) = if objective.has_sparse_scores(slots.len()) {
            let pass = SparseClusterScores::new(&objective.scaling, slots, objective.predictors());
            objective.ask(pass, theta, Selection::All)?.meat()
        } else {
            let sums = objective.ask(ClusterScores { slots: slots.to_vec() }, theta, Selection::All)?;
            (objective.scaling.narrow(sums.meat(), slots), sums.len())
        };
        // The small-sample factor of `sandwich::vcovCL`.
        let factor = clusters as f64 / (clusters as f64 - 1.0);
        Ok(Meat { matrix: matrix * factor, clusters: Some(clusters) })
    }

    /// The numbers for each column that [`meat`](Self::meat) keeps, besides any sums by cluster.
    fn meat_length(&self) -> usize {
        0
    }

    /// The log-likelihood of a perfect fit, if the model gives it.
    fn saturated(&self, objective: &Objective<'_>) -> Result<Option<f64>> {
        Ok(objective.ask_responses(Saturated)?.0.filter(|_| objective.survey.has_log_likelihood))
    }

    /// How many stochastic updates may follow one [`prepare`](Self::prepare), after so many and in a pass so long.
    fn updates_per_preparation(&self, _updates: u64, _rows: usize) -> Option<usize> {
        None
    }

    /// Each row's class, if there are classes for folds to share evenly.
    fn classes(&self, objective: &Objective<'_>) -> Result<Option<Vec<u32>>> {
        Ok(objective.ask_responses(Classes)?.into_iter().collect())
    }

    /// The total score of each of these coefficient vectors on a fold.
    fn score_fold(
        &self,
        whole: &Objective<'_>,
        fold: &Fold<'_>,
        measure: Measure,
        thetas: &mut dyn Iterator<Item = Result<Vec<f64>>>,
    ) -> Result<FoldScores> {
        let mut scored = FoldScores { scores: Vec::new(), weight: 0.0 };
        let mut thetas: Box<dyn Iterator<Item = _>> = Box::new(thetas);
        if let Some(remote) = fold.scored.remote() {
            let all: Vec<Vec<f64>> = thetas.collect::<Result<_>>()?;
            all.iter().for_each(|theta| remote.anticipate(&HeldOut(measure).request(whole.view(theta), fold.held_out)));
            thetas = Box::new(all.into_iter().map(Ok));
        }
        for theta in thetas {
            let sums = HeldOut(measure).run(fold.scored, whole.view(&theta?), fold.held_out)?;
            scored.weight = sums.weight;
            scored.scores.push(sums.total(measure));
        }
        Ok(scored)
    }
}

/// A log-likelihood that is a sum over the rows.
struct Independent;

impl Dependence for Independent {
    fn fresh(&self) -> Box<dyn Dependence> {
        Box::new(Self)
    }
}
