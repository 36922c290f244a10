//! One fold of cross-validation: the path of the other rows, scored on its own.

use crate::fit::plan::Plan;
use crate::numerics::{dot, product};
use crate::objective::{Objective, survey};
use crate::pass::sums::{Classes, Gradient, HeldOut, Measure, Weighting};
use crate::pass::{Askable, Dependence, DrawnFold, InOrder, Reweight, Selection, Task, View};
use crate::solve::Ending;
use crate::solve::path::Lambdas;
use crate::{Error, Result};

/// A fold's weight of events is a difference of two sums. Below this share of them it is rounding, and the fold has none.
const NO_EVENTS: f64 = 1e-12;

/// Summing a row's cross-products takes about as long as scoring it once for every so many coefficients.
const COEFFICIENTS_PER_LAMBDA: usize = 4;

/// The rows that are held out.
pub(super) enum Fold {
    /// In rising order.
    Listed(Vec<usize>),
    Drawn(DrawnFold),
}

/// The scores of a fold at each lambda, or their totals, and its weight among the folds.
pub(super) struct FoldScores {
    pub(super) scores: Vec<f64>,
    pub(super) weight: f64,
}

impl FoldScores {
    /// Turns totals into scores. A fold of no weight, like one without an event, has a total all the same. If there is
    /// such a fold, the weight is shared out by the folds' sizes, which leaves the mean over the folds as it is.
    pub(super) fn from_totals(mut folds: Vec<Self>, sizes: impl Iterator<Item = usize> + Clone) -> Vec<Self> {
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

/// Each row's class, if there are classes for folds to share evenly. Coupled rows are events or not.
///
/// Rows on a cluster draw their own folds, so a sample of them serves to show whether there are any classes.
pub(super) fn classes(whole: &Objective<'_>) -> Result<Option<Vec<u32>>> {
    let sample = whole.free_sample();
    if let (Some(dependence), None) = (whole.dependence(), &sample) {
        return Ok(Some(
            (0..whole.task().shape().rows).map(|row| dependence.coupling().is_event(row).into()).collect(),
        ));
    }
    let task = sample.as_deref().unwrap_or(whole.task());
    Ok(Classes.run(task, View::without_columns(whole.predictors()), Selection::All)?.into_iter().collect())
}

impl Fold {
    /// The total scores of the other rows' path on these rows, how that path ended, and the number of these rows.
    pub(super) fn score(
        &self,
        whole: &Objective<'_>,
        plan: &Plan,
        lambdas: &[f64],
        measure: Measure,
    ) -> Result<(FoldScores, (Ending, usize))> {
        // A score needs the fit to a small part of a standard error, and none of its digits is printed.
        let plan = &plan.with(|wishes| wishes.settings.is_rough = true);
        let score = |training: &dyn Task, scored: &dyn Task, held_out: Selection<'_>, rows: usize| {
            let path = super::fit(training, plan, &Lambdas::given(lambdas.iter().copied()))?;
            let thetas = path.estimates().map(|terms| whole.scaling().standardize(&terms, whole.predictors()));
            let scores = match whole.dependence() {
                Some(dependence) => coupled_scores(whole, dependence, training, thetas)?,
                None if has_quadratic_score(whole, measure, lambdas.len()) => {
                    let least = (0..lambdas.len()).min_by(|&a, &b| lambdas[a].total_cmp(&lambdas[b])).unwrap_or(0);
                    quadratic_scores(whole, scored, held_out, &thetas.collect::<Result<Vec<_>>>()?, least)?
                }
                None => independent_scores(whole, scored, held_out, measure, thetas)?,
            };
            Ok((scores, (path.ending().clone(), rows)))
        };
        match self {
            Self::Listed(rows) => {
                let mut is_training = vec![true; whole.task().shape().rows];
                rows.iter().for_each(|&row| is_training[row] = false);
                let training = whole.task().reweighted(Reweight::Only(&is_training));
                score(&*training, whole.task(), Selection::Listed(rows), rows.len())
            }
            &Self::Drawn(fold) => {
                let remote = whole.task().remote().expect("only remote rows draw their folds");
                let [scored, training] =
                    [true, false].map(|is_held_out| remote.fold(DrawnFold { is_held_out, ..fold }));
                score(&*training, &*scored, Selection::All, whole.survey().rows - survey(&*training)?.rows)
            }
        }
    }
}

/// The measure's total over the held-out rows of a task, at each of these coefficient vectors.
fn independent_scores(
    whole: &Objective<'_>,
    scored: &dyn Task,
    held_out: Selection<'_>,
    measure: Measure,
    thetas: impl Iterator<Item = Result<Vec<f64>>>,
) -> Result<FoldScores> {
    let mut thetas: Box<dyn Iterator<Item = _>> = Box::new(thetas);
    if let Some(remote) = scored.remote() {
        let all: Vec<Vec<f64>> = thetas.collect::<Result<_>>()?;
        all.iter().for_each(|theta| remote.anticipate(&HeldOut(measure).request(whole.view(theta, None), held_out)));
        thetas = Box::new(all.into_iter().map(Ok));
    }
    let mut fold = FoldScores { scores: Vec::new(), weight: 0.0 };
    for theta in thetas {
        let sums = HeldOut(measure).run(scored, whole.view(&theta?, None), held_out)?;
        fold.weight = sums.weight;
        fold.scores.push(sums.total(measure));
    }
    Ok(fold)
}

/// Whether the held-out rows' cross-products give all scores, and sooner. On a cluster all lambdas share one job anyway.
fn has_quadratic_score(whole: &Objective<'_>, measure: Measure, lambdas: usize) -> bool {
    let is_quick = whole.coefficients_in_use() <= COEFFICIENTS_PER_LAMBDA * lambdas && whole.task().remote().is_none();
    measure == Measure::Deviance && whole.is_quadratic() && is_quick
}

/// The total deviances from their expansion about `thetas[center]`. That should be the closest fit, so that no digits cancel.
fn quadratic_scores(
    whole: &Objective<'_>,
    scored: &dyn Task,
    held_out: Selection<'_>,
    thetas: &[Vec<f64>],
    center: usize,
) -> Result<FoldScores> {
    let Some(center) = thetas.get(center).or(thetas.last()) else {
        return Ok(FoldScores { scores: Vec::new(), weight: 0.0 });
    };
    let (slots, view) = (whole.scaling().slots(), || whole.view(center, None));
    let products = whole.products_pass(&slots, Weighting::Information(whole.observed()));
    let (grams, summary) = (products, Gradient::Plain).run(scored, view(), held_out)?;
    let at_center = HeldOut(Measure::Deviance).run(scored, view(), held_out)?;
    let (weight, deviance) = (at_center.weight, at_center.total(Measure::Deviance));
    let (information, places) = (grams.matrix(1.0), whole.coordinates().places(&slots));
    let slope: Vec<f64> = places.iter().map(|&place| summary.gradient[place]).collect();
    let score = |theta: &Vec<f64>| {
        let step: Vec<f64> = places.iter().map(|&place| theta[place] - center[place]).collect();
        deviance - 2.0 * dot(&slope, &step) + dot(&step, &product(&information, &step))
    };
    Ok(FoldScores { scores: thetas.iter().map(score).collect(), weight })
}

/// Verweij and van Houwelingen's (1993) score: the deviance of all rows less that of the training rows, per event.
fn coupled_scores(
    whole: &Objective<'_>,
    dependence: &dyn Dependence,
    training: &dyn Task,
    thetas: impl Iterator<Item = Result<Vec<f64>>>,
) -> Result<FoldScores> {
    let uncoupled = || Error::InvalidData("the model couples all rows, but not the training rows of a fold".into());
    let of_training = training.dependence()?.ok_or_else(uncoupled)?;
    let training_rows = InOrder { task: training, ..whole.in_order() };
    let score = |theta: Vec<f64>| {
        let all = dependence.coupling().saturated() - dependence.offsets(whole.in_order(), &theta)?.log_likelihood;
        let trained = of_training.coupling().saturated() - of_training.offsets(training_rows, &theta)?.log_likelihood;
        Ok(2.0 * (all - trained))
    };
    let events = dependence.event_weight(whole.task())?;
    let held_out = events - of_training.event_weight(training)?;
    let scores = thetas.map(|theta| theta.and_then(score)).collect::<Result<_>>()?;
    Ok(FoldScores { scores, weight: if held_out > NO_EVENTS * events { held_out } else { 0.0 } })
}
