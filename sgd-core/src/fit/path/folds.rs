//! One fold of cross-validation: the path of the other rows, scored on its own.

use super::Path;
use super::quadratic::QuadraticFolds;
use crate::fit::plan::Plan;
use crate::objective::{Objective, survey};
use crate::pass::sums::{Classes, HeldOut, Measure};
use crate::pass::{Askable, Dependence, DrawnFold, InOrder, Reweight, Selection, Task, View, side_by_side};
use crate::solve::Ending;
use crate::solve::method::Algorithm;
use crate::solve::path::Lambdas;
use crate::{Error, Result};

/// A fold's weight of events is a difference of two sums. Below this share of them it is rounding, and the fold has none.
const NO_EVENTS: f64 = 1e-12;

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

/// The total scores of a path on a fold, how that path ended, and the number of the fold's rows.
type Scored = (FoldScores, (Ending, usize));

/// What all folds of one path share.
struct Scoring<'a> {
    whole: &'a Objective<'a>,
    plan: Plan,
    lambdas: Lambdas,
    measure: Measure,
}

/// Scores each fold by the other rows' fits at the lambdas of a path of all rows.
pub(super) fn score(
    whole: &Objective<'_>,
    plan: &Plan,
    path: &Path,
    folds: &[Fold],
    measure: Measure,
) -> Result<Vec<Scored>> {
    let lambdas = Lambdas::given(path.points().iter().map(|point| point.lambda));
    // A score needs the fit to a small part of a standard error, and none of its digits is printed.
    let scoring = Scoring { whole, plan: plan.with(|wishes| wishes.settings.is_rough = true), lambdas, measure };
    let listed: Vec<&[usize]> = folds.iter().filter_map(Fold::listed).collect();
    let is_quadratic = plan.algorithm() == Algorithm::Auto && QuadraticFolds::suit(whole, folds.len());
    let closest = path.points().iter().zip(path.estimates()).min_by(|a, b| a.0.lambda.total_cmp(&b.0.lambda));
    let sums = closest.filter(|_| is_quadratic && listed.len() == folds.len()).map(|(_, terms)| {
        QuadraticFolds::new(whole, &listed, &whole.scaling().standardize(&terms, whole.predictors())?)
    });
    let sums = sums.transpose()?;
    side_by_side(whole.task(), folds.len(), |index| {
        let from_sums = sums.as_ref().map(|sums| scoring.of_sums(sums, index, listed[index])).transpose()?;
        from_sums.flatten().map_or_else(|| scoring.of_fold(&folds[index]), Ok)
    })
}

impl Fold {
    fn listed(&self) -> Option<&[usize]> {
        if let Self::Listed(rows) = self { Some(rows) } else { None }
    }
}

impl Scoring<'_> {
    /// A path's coefficients in the coordinates of all rows.
    fn thetas(&self, path: &Path) -> impl Iterator<Item = Result<Vec<f64>>> {
        path.estimates().map(|terms| self.whole.scaling().standardize(&terms, self.whole.predictors()))
    }

    /// `None` if the sums cannot stand for this fold's training rows.
    fn of_sums(&self, sums: &QuadraticFolds<'_>, fold: usize, rows: &[usize]) -> Result<Option<Scored>> {
        let Self { whole, plan, lambdas, measure } = self;
        let fit = |training: &Objective<'_>| super::fit_objective(training, plan, lambdas);
        let Some(path) = sums.with_training((fold, rows), plan.specification().standardize, fit)? else {
            return Ok(None);
        };
        let scores = match measure {
            Measure::Deviance => sums.deviances(fold, &self.thetas(&path).collect::<Result<Vec<_>>>()?),
            _ => independent_scores(whole, whole.task(), Selection::Listed(rows), *measure, self.thetas(&path))?,
        };
        Ok(Some((scores, (path.ending().clone(), rows.len()))))
    }

    fn of_fold(&self, fold: &Fold) -> Result<Scored> {
        let whole = self.whole;
        match fold {
            Fold::Listed(rows) => {
                let mut is_training = vec![true; whole.task().shape().rows];
                rows.iter().for_each(|&row| is_training[row] = false);
                let training = whole.task().reweighted(Reweight::Only(&is_training));
                self.of_tasks(&*training, (whole.task(), Selection::Listed(rows)), rows.len())
            }
            &Fold::Drawn(fold) => {
                let remote = whole.task().remote().expect("only remote rows draw their folds");
                let [scored, training] =
                    [true, false].map(|is_held_out| remote.fold(DrawnFold { is_held_out, ..fold }));
                self.of_tasks(&*training, (&*scored, Selection::All), whole.survey().rows - survey(&*training)?.rows)
            }
        }
    }

    fn of_tasks(
        &self,
        training: &dyn Task,
        (scored, held_out): (&dyn Task, Selection<'_>),
        rows: usize,
    ) -> Result<Scored> {
        let (whole, path) = (self.whole, super::fit(training, &self.plan, &self.lambdas)?);
        let scores = match whole.dependence() {
            Some(dependence) => coupled_scores(whole, dependence, training, self.thetas(&path))?,
            None => independent_scores(whole, scored, held_out, self.measure, self.thetas(&path))?,
        };
        Ok((scores, (path.ending().clone(), rows)))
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
