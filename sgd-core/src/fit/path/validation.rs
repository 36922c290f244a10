//! K-fold cross-validation of a path.

use rayon::prelude::*;

use super::Path;
use super::folds::{self, Fold, FoldScores};
use crate::Error;
use crate::Result;
use crate::fit::plan::{Plan, Wishes, choose_measure};
use crate::numerics::random::hash;
use crate::objective::penalty::Penalty;
use crate::pass::sums::Measure;
use crate::pass::{DrawnFold, Reweight, Task};
use crate::solve::Ending;
use crate::solve::path::Lambdas;

const MAX_FOLDS: usize = 10_000;

/// How to cross-validate. Each fold is standardised on its own training rows, and folds run in parallel.
#[derive(Clone, Debug, PartialEq)]
pub struct CrossValidation {
    folds: Folds,
    measure: Option<Measure>,
    alphas: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq)]
enum Folds {
    Random(usize),
    Given(Vec<usize>),
}

/// The scores of cross-validation.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Validation {
    /// What was scored.
    pub measure: Measure,
    /// The number of folds.
    pub folds: usize,
    /// For each lambda, the weighted mean over the folds. It is infinite if a held-out row's prediction is
    /// outside the model's domain.
    #[cfg_attr(feature = "serde", serde(with = "crate::checked_serde::infinity_as_null"))]
    pub mean: Vec<f64>,
    /// For each lambda, the standard error of that mean.
    #[cfg_attr(feature = "serde", serde(with = "crate::checked_serde::infinity_as_null"))]
    pub std_error: Vec<f64>,
    /// The lambda with the best mean.
    pub lambda_min: f64,
    /// The largest lambda whose mean is within one standard error of the best.
    pub lambda_1se: f64,
    /// Each alpha that was tried, with its best mean.
    pub alphas: Vec<(f64, f64)>,
}

impl CrossValidation {
    /// Seeded random folds, from 2 to 10,000, each with its share of every class or of the events. To keep
    /// clusters together, use [`given`](Self::given).
    pub fn folds(count: usize) -> Self {
        Self { folds: Folds::Random(count), measure: None, alphas: Vec::new() }
    }

    /// The user's folds: one label for each row.
    pub fn given(labels: impl IntoIterator<Item = usize>) -> Self {
        Self { folds: Folds::Given(labels.into_iter().collect()), ..Self::folds(0) }
    }

    /// What to score. The default is the deviance, or for a model with only a score the squared error.
    #[must_use]
    pub fn measure(self, measure: Measure) -> Self {
        Self { measure: Some(measure), ..self }
    }

    /// Tries each of these alphas on the same folds, and returns the path of the best.
    #[must_use]
    pub fn alphas(self, alphas: impl IntoIterator<Item = f64>) -> Self {
        Self { alphas: alphas.into_iter().collect(), ..self }
    }

    pub(crate) fn run(&self, task: &dyn Task, wishes: &Wishes, lambdas: &Lambdas) -> Result<Path> {
        let columns = task.shape().columns;
        let plan = Plan::for_path(wishes, columns)?;
        lambdas.validate()?;
        let whole = plan.objective(task)?;
        let classes = folds::classes(&whole)?;
        let measure = choose_measure(self.measure, &whole, classes.is_some())?;
        let folds = self.split(task, classes, plan.settings().seed)?;
        let sign = if measure == Measure::Auc { -1.0 } else { 1.0 };

        let given = plan.penalty().expect("a path's plan has a penalty");
        let (mut tried, mut best) = (Vec::new(), None::<(f64, Path)>);
        let mut judge = None;
        for alpha in if self.alphas.is_empty() { vec![given.alpha] } else { self.alphas.clone() } {
            let penalty = Some(Penalty { alpha, ..given.clone() });
            let plan = Plan::for_path(&Wishes { penalty, ..wishes.clone() }, columns)?;
            let mut path = super::fit_objective(&whole.apart().with_penalty(plan.penalty().cloned()), &plan, lambdas)?;
            let values: Vec<f64> = path.points().iter().map(|point| point.lambda).collect();
            if *path.ending() == Ending::Cancelled {
                return Ok(path);
            }
            // A nuisance parameter sets the unit of the loss, so one copy of the model scores every alpha.
            let judge = judge.get_or_insert_with(|| task.reweighted(Reweight::Unchanged));
            let whole = whole.with_other_rows(&**judge)?.with_penalty(plan.penalty().cloned());
            let (scored, (endings, sizes)): (Vec<_>, (Vec<_>, Vec<_>)) =
                folds::score(&whole, &plan, &path, &folds, measure)?.into_iter().unzip();
            if endings.contains(&Ending::Cancelled) {
                path.base.ending = Ending::Cancelled;
                return Ok(path);
            }
            if let Some(ending) = endings.into_iter().find(|ending| *ending != Ending::Converged) {
                path.base.ending = ending;
            }
            let scored = FoldScores::from_totals(scored, sizes.into_iter());
            let validation = Validation::new(measure, &scored, &values, sign)?;
            let least = validation.mean.iter().map(|mean| sign * mean).fold(f64::INFINITY, f64::min);
            tried.push((alpha, sign * least));
            path.validation = Some(validation);
            best = best.filter(|(record, _)| *record <= least).or(Some((least, path)));
        }
        let (_, mut path) = best.ok_or(Error::NoRows)?;
        path.validation.iter_mut().for_each(|validation| validation.alphas.clone_from(&tried));
        Ok(path)
    }

    #[cfg(feature = "serde")]
    pub(crate) fn check_for_cluster(&self) -> Result<()> {
        crate::fit::plan::check_validation_for_cluster(matches!(self.folds, Folds::Given(_)), self.measure)?;
        let Folds::Random(count) = self.folds else { return Ok(()) };
        Error::require((2..=MAX_FOLDS).contains(&count), "the number of folds", count as f64, "from 2 to 10,000")
    }

    fn split(&self, task: &dyn Task, classes: Option<Vec<u32>>, seed: u64) -> Result<Vec<Fold>> {
        let rows = task.shape().rows;
        let require = |count: usize| {
            Error::require(
                (2..=rows.min(MAX_FOLDS)).contains(&count),
                "the number of folds",
                count as f64,
                "at least 2, and at most the number of rows or 10,000",
            )
        };
        if let (&Folds::Random(count), Some(_)) = (&self.folds, task.remote()) {
            let fold = |index| Fold::Drawn(DrawnFold { index, count, seed, is_held_out: true });
            return require(count).map(|()| (0..count).map(fold).collect());
        }
        let folds: Vec<Vec<usize>> = match &self.folds {
            Folds::Given(labels) => {
                Error::require_length("the fold labels", rows, labels.len())?;
                let mut order: Vec<usize> = (0..rows).collect();
                order.sort_by_key(|&row| labels[row]);
                order.chunk_by(|&a, &b| labels[a] == labels[b]).map(<[usize]>::to_vec).collect()
            }
            &Folds::Random(count) => {
                require(count)?;
                let key = |row: usize| (classes.as_ref().map_or(0, |own| own[row]), hash(seed, row as u64), row);
                let mut keys: Vec<_> = (0..rows).into_par_iter().map(key).collect();
                keys.par_sort_unstable();
                let (mut labels, mut folds) = (vec![0; rows], vec![Vec::new(); count]);
                keys.iter().zip((0..count).cycle()).for_each(|(&(.., row), fold)| labels[row] = fold);
                labels.iter().enumerate().for_each(|(row, &fold)| folds[fold].push(row));
                folds
            }
        };
        require(folds.len()).map(|()| folds.into_iter().map(Fold::Listed).collect())
    }
}

impl Validation {
    /// `sign` is -1 if higher is better.
    fn new(measure: Measure, folds: &[FoldScores], lambdas: &[f64], sign: f64) -> Result<Self> {
        let is_scored = |at: usize| folds.iter().all(|fold| fold.scores[at].is_finite());
        if !(0..lambdas.len()).any(is_scored) {
            return Err(Error::InvalidData(format!(
                "at every lambda the {} of some fold is not finite: it lacks a class, or a \
                 prediction is outside the model's domain; use fewer folds, or another measure",
                measure.name()
            )));
        }
        let each_lambda = |score: &dyn Fn(usize) -> f64| -> Vec<f64> {
            (0..lambdas.len()).map(|at| if is_scored(at) { score(at) } else { f64::INFINITY }).collect()
        };
        let total: f64 = folds.iter().map(|fold| fold.weight).sum();
        let average =
            |term: &dyn Fn(&FoldScores) -> f64| folds.iter().map(|fold| fold.weight * term(fold)).sum::<f64>() / total;
        let mean = each_lambda(&|at| average(&|fold| fold.scores[at]));
        let std_error = each_lambda(&|at| {
            (average(&|fold| (fold.scores[at] - mean[at]).powi(2)) / (folds.len() - 1) as f64).sqrt()
        });
        let largest_within = |bound: f64| {
            (0..lambdas.len())
                .filter(|&at| sign * mean[at] <= bound)
                .max_by(|&a, &b| lambdas[a].total_cmp(&lambdas[b]))
                .unwrap_or(0)
        };
        let best = largest_within(mean.iter().map(|mean| sign * mean).fold(f64::INFINITY, f64::min));
        let (lambda_min, lambda_1se) = (lambdas[best], lambdas[largest_within(sign * mean[best] + std_error[best])]);
        Ok(Self { measure, folds: folds.len(), mean, std_error, lambda_min, lambda_1se, alphas: Vec::new() })
    }
}
