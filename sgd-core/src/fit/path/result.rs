//! What a path returns.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

use super::Validation;
use crate::checked_serde::checked_serde;
use crate::fit::assemble;
use crate::fit::plan::Plan;
use crate::objective::Objective;
use crate::solve::path::{Reached, Traced};
use crate::text::{printable, significant, write_columns};
use crate::{Ending, Error, Fit, Likelihood, Optimality, Penalty, Report, Route, Scalar, WarningKind};

/// The solution at one lambda.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct PathPoint {
    /// The strength of the penalty.
    pub lambda: f64,
    /// The number of columns with a coefficient that is not 0.
    pub nonzero: usize,
    /// The share of the null model's deviance that is explained, if the model has a deviance.
    pub deviance_explained: Option<f64>,
    /// Why the solver stopped.
    pub ending: Ending,
    /// How far from the optimum.
    pub optimality: Optimality,
    /// The model's nuisance parameter, if it estimates one.
    pub nuisance: Option<f64>,
    /// The terms that are not 0, with their indices.
    terms: Vec<(usize, f64)>,
}

impl PathPoint {
    pub(super) fn new(objective: &Objective<'_>, Reached { lambda, outcome, explained, .. }: &Reached) -> Self {
        let is_used = |column: &usize| {
            outcome.theta[*column..].iter().step_by(objective.scaling().width()).any(|&value| value != 0.0)
        };
        Self {
            lambda: *lambda,
            nonzero: (0..objective.scaling().columns()).filter(is_used).count(),
            deviance_explained: *explained,
            ending: outcome.ending.clone(),
            optimality: outcome.optimality,
            nuisance: objective.current_properties().nuisance.map(|(_, value)| value),
            terms: objective
                .coordinates()
                .estimates(&outcome.theta)
                .into_iter()
                .enumerate()
                .filter(|&(_, value)| value != 0.0)
                .collect(),
        }
    }
}

checked_serde! {
    /// Solutions along a sequence of lambdas. `Display` prints one line for each.
    #[derive(Clone, Debug, PartialEq)]
    pub struct Path {
        /// What the points have in common.
        pub(super) base: Report,
        points: Vec<PathPoint>,
        pub(super) validation: Option<Validation>,
    }
}

impl Path {
    pub(super) fn new(objective: &Objective<'_>, plan: &Plan, points: Vec<PathPoint>, traced: Traced) -> Self {
        let worst = points.iter().map(|point| &point.ending).find(|&ending| *ending != Ending::Converged);
        let base = Report {
            ending: if traced.is_cancelled { Ending::Cancelled } else { worst.cloned().unwrap_or(Ending::Converged) },
            route: Some(traced.route),
            passes: traced.passes,
            on_bounds: Vec::new(),
            ..assemble::of_objective(objective, plan, &vec![0.0; objective.dimension()])
        };
        Self { base, points, validation: None }
    }

    #[cfg(feature = "serde")]
    fn is_consistent(&self) -> bool {
        self.points.iter().flat_map(|point| &point.terms).all(|&(term, _)| term < self.base.names.len())
            && self.validation.as_ref().is_none_or(|scores| {
                scores.mean.len() == self.points.len() && scores.std_error.len() == self.points.len()
            })
    }

    /// One point for each lambda. A cancelled path lacks the smallest.
    pub fn points(&self) -> &[PathPoint] {
        &self.points
    }

    /// The names of the terms, as in [`Report::names`].
    pub fn names(&self) -> &[String] {
        self.base.names()
    }

    /// The lasso's share of the penalty.
    pub fn alpha(&self) -> f64 {
        self.base.penalty().map_or(1.0, Penalty::alpha)
    }

    /// The number of rows of positive weight.
    pub fn rows(&self) -> usize {
        self.base.rows
    }

    /// The passes over the data for the whole path.
    pub fn passes(&self) -> usize {
        self.base.passes
    }

    /// Whether every point was certified.
    pub fn converged(&self) -> bool {
        self.base.converged()
    }

    /// The ending of the first point that did not converge, if there is one.
    pub fn ending(&self) -> &Ending {
        self.base.ending()
    }

    /// What may be wrong at some lambda that the [`ending`](Self::ending) does not show.
    pub fn warnings(&self) -> &[String] {
        self.base.warnings()
    }

    /// What each of the [`warnings`](Self::warnings) is about, in the same order.
    pub fn warning_kinds(&self) -> impl ExactSizeIterator<Item = WarningKind> {
        self.base.warning_kinds()
    }

    /// The route at the smallest lambda; see [`Report::route`].
    pub fn route(&self) -> Option<Route> {
        self.base.route()
    }

    /// The scores of cross-validation, if it was run.
    pub fn validation(&self) -> Option<&Validation> {
        self.validation.as_ref()
    }

    /// The terms at each lambda.
    pub fn estimates(&self) -> impl ExactSizeIterator<Item = Vec<f64>> {
        self.points.iter().map(|point| self.blend(&[(point, 1.0)]))
    }

    fn blend(&self, shares: &[(&PathPoint, f64)]) -> Vec<f64> {
        let mut terms = vec![0.0; self.names().len()];
        shares
            .iter()
            .for_each(|(point, share)| point.terms.iter().for_each(|&(term, value)| terms[term] += share * value));
        terms
    }

    /// The solution at any lambda within the path, by linear interpolation between its neighbours.
    pub fn report_at(&self, lambda: f64) -> Result<Report, Error> {
        let by_lambda = |a: &&PathPoint, b: &&PathPoint| a.lambda.total_cmp(&b.lambda);
        let below = self.points.iter().filter(|point| point.lambda <= lambda).max_by(by_lambda);
        // Once everything is 0 it stays so.
        let above = self
            .points
            .iter()
            .filter(|point| point.lambda >= lambda)
            .min_by(by_lambda)
            .or(below.filter(|point| point.nonzero == 0));
        let Some((below, above)) = below.zip(above).filter(|_| lambda.is_finite()) else {
            return Err(Error::invalid_parameter("lambda", lambda, "within the range of the path"));
        };
        let share =
            if above.lambda > below.lambda { (lambda - below.lambda) / (above.lambda - below.lambda) } else { 0.0 };
        let (ending, optimality) = if share == 0.0 {
            (below.ending.clone(), below.optimality)
        } else {
            (Ending::PassesDone, Optimality::Unknown)
        };
        let penalty = self.base.penalty.clone().map(|penalty| Penalty { lambda, ..penalty });
        Ok(Report {
            estimates: self.blend(&[(below, 1.0 - share), (above, share)]),
            ending,
            optimality,
            penalty,
            nuisance: self.base.nuisance.clone().zip(below.nuisance).map(|((name, _), value)| (name, value)),
            ..self.base.clone()
        })
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut header: Vec<String> = ["", "Lambda", "Non-zero", "Explained", "Converged"].map(String::from).into();
        header.extend(
            self.validation
                .iter()
                .flat_map(|scores| [format!("CV {}", scores.measure.name()), "Std. Error".into(), String::new()]),
        );
        let mut rows = vec![header];
        for (index, point) in self.points.iter().enumerate() {
            let explained =
                point.deviance_explained.map_or("-".into(), |share| format!("{:.2}%", 100.0 * share.max(0.0)));
            let converged = if point.ending == Ending::Converged { "yes" } else { "no" };
            let mut row = vec![
                (index + 1).to_string(),
                significant(point.lambda, 6),
                point.nonzero.to_string(),
                explained,
                converged.into(),
            ];
            if let Some(scores) = &self.validation {
                let chosen = [(scores.lambda_min, "min"), (scores.lambda_1se, "1se")]
                    .into_iter()
                    .filter(|&(lambda, _)| lambda == point.lambda);
                row.extend([
                    significant(scores.mean[index], 5),
                    significant(scores.std_error[index], 3),
                    chosen.map(|(_, mark)| mark).collect::<Vec<_>>().join(" "),
                ]);
            }
            rows.push(row);
        }
        write_columns(f, &rows)?;
        let kind = self.base.penalty().map(Penalty::kind).unwrap_or_default();
        write!(f, "\nModel: {}, on {} rows; {kind}", printable(&self.base.model), self.rows())?;
        if let Some(scores) = &self.validation {
            write!(
                f,
                "\nCross-validation: {} folds; lambda_min {}, lambda_1se {}",
                scores.folds,
                significant(scores.lambda_min, 6),
                significant(scores.lambda_1se, 6)
            )?;
        }
        write!(f, "\nMethod: {}, {} passes; {}", printable(&self.base.method), self.passes(), self.ending())
    }
}

/// A [`Path`] with its model. It dereferences to the path.
pub struct PathFit<M, T = f64> {
    model: Arc<M>,
    path: Path,
    precision: PhantomData<T>,
}

impl<M: Likelihood, T: Scalar> PathFit<M, T> {
    pub(crate) fn new(model: Arc<M>, path: Path) -> Self {
        let smallest = path.points.iter().map(|point| point.lambda).reduce(f64::min);
        let fitted = smallest.and_then(|lambda| model.holding(path.report_at(lambda).ok()?.parameters()));
        Self { model: fitted.map_or(model, Arc::new), path, precision: PhantomData }
    }

    /// The fit at any lambda within the path, to predict with. See [`Path::report_at`].
    pub fn at(&self, lambda: f64) -> Result<Fit<M, T>, Error> {
        Ok(Fit::new(Arc::clone(&self.model), self.path.report_at(lambda)?, None))
    }

    /// The model, with its estimated fields as at the smallest lambda; [`at`](Self::at) gives those of any other. A nuisance
    /// parameter is the last one estimated, and each [`PathPoint`] has its own.
    pub fn model(&self) -> &M {
        &self.model
    }

    /// The results without the model.
    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl<M, T> Deref for PathFit<M, T> {
    type Target = Path;

    fn deref(&self) -> &Path {
        &self.path
    }
}

impl<M, T> Clone for PathFit<M, T> {
    fn clone(&self) -> Self {
        Self { model: Arc::clone(&self.model), path: self.path.clone(), precision: PhantomData }
    }
}

impl<M, T> fmt::Debug for PathFit<M, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PathFit").field("path", &self.path).finish_non_exhaustive()
    }
}

impl<M, T> fmt::Display for PathFit<M, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.fmt(f)
    }
}
