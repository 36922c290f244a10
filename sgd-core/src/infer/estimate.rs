//! Computing each kind of standard error.

use super::{Reference, Uncertainty, last_iterate};
use crate::error::Result;
use crate::model::Curvature;
use crate::numerics::{Cholesky, Matrix};
use crate::pass::Selection;
use crate::pass::sums::{Summary, Weighting};
use crate::solve::problem::Problem;
use crate::solve::settings::Settings;
use crate::solve::stochastic::Run;
use crate::{Dispersion, Error, StandardErrors};

/// What standard errors are computed from.
pub(crate) struct Evidence<'a> {
    pub(crate) theta: &'a [f64],
    pub(crate) summary: Option<&'a Summary>,
    pub(crate) run: Option<&'a Run>,
    pub(crate) rows: usize,
}

fn invert(information: &Matrix) -> Result<Matrix> {
    let singular = || {
        Error::unsupported(
            "the information matrix is singular at the estimate: some columns are dependent, or have no rows that inform them",
        )
    };
    Ok(Cholesky::new(information).ok_or_else(singular)?.inverse())
}

impl Evidence<'_> {
    /// `None` if an observer cancelled it. [`Error::Unsupported`] carries the reason why this kind cannot be had
    /// after all.
    pub(crate) fn uncertainty(
        &self,
        kind: StandardErrors,
        problem: &mut Problem<'_>,
        settings: &Settings,
    ) -> Result<Option<Uncertainty>> {
        let (slots, k) = (problem.scaling.slots(), problem.predictors());
        let is_online = self.run.is_some()
            && !matches!(kind, StandardErrors::Model | StandardErrors::Sandwich | StandardErrors::Cluster);
        let needed = match kind {
            StandardErrors::Model if problem.properties.dispersion == Dispersion::Fixed => 0,
            _ if is_online => (2 * slots.len()).clamp(50, 1000),
            _ => slots.len() + 1,
        };
        if self.rows < needed {
            return Err(Error::unsupported(format!("{} rows are too few; at least {needed} are needed", self.rows)));
        }
        if self.run.is_some_and(Run::is_burning_in) {
            return Err(Error::unsupported("the burn-in has not ended, so the estimate is not yet an average"));
        }
        if slots.is_empty() {
            return Err(Error::unsupported("no coefficient was estimated"));
        }
        let no_penalty = settings.shrinkage(problem, 0.0);
        let uncertainty = match (kind, self.run) {
            (StandardErrors::Bootstrap(bootstrap), run) => {
                let replicates = match run {
                    Some(run) => Some(run.replicates(&no_penalty)),
                    None => bootstrap.refit(problem, self.theta, settings)?,
                };
                let Some(replicates) = replicates else { return Ok(None) };
                if replicates.len() < 2 {
                    return Err(Error::unsupported("the run kept no replicates"));
                }
                Uncertainty::from_replicates(
                    kind,
                    replicates.iter().map(|theta| problem.scaling.restore(theta)).collect(),
                )
            }
            (StandardErrors::RandomScaling, Some(run)) => {
                // The factor 6 makes the square of the standard error unbiased for the variance.
                let bridge: Vec<_> = run
                    .bridge(&no_penalty)
                    .iter()
                    .map(|(theta, weight)| (problem.scaling.restore(theta), 6.0 * weight))
                    .collect();
                if bridge.len() < 16 {
                    return Err(Error::unsupported("too few rows came after the burn-in"));
                }
                Uncertainty::from_vectors(kind, Reference::RandomScaling, &bridge)
            }
            (StandardErrors::PlugIn | StandardErrors::LastIterate, Some(run)) => {
                let [information, squares] =
                    run.plug_in(&slots, k).ok_or_else(|| Error::unsupported("the run kept no plug-in sums"))?;
                let bread = invert(&information)?;
                let covariance = match run.rate_and_limit(&*settings.rate) {
                    _ if kind == StandardErrors::PlugIn => &bread * squares * &bread / run.averaged() as f64,
                    (rate, Some(first)) => {
                        let conditioning = run.conditioning(&*settings.rate, &slots, k, problem.scaling.width());
                        last_iterate::variance(first, conditioning, &information, &squares)? * (rate / first)
                    }
                    (_, None) => {
                        return Err(Error::unsupported(
                            "the last iterate's variance is known for a rate like g1 / n only; use the bootstrap, or an averaged method",
                        ));
                    }
                };
                Uncertainty::restore(kind, Reference::Normal, problem, &covariance)
            }
            _ => {
                let (covariance, reference) = self.at_optimum(kind, problem, &slots)?;
                Uncertainty::restore(kind, reference, problem, &covariance)
            }
        };
        let is_finite = uncertainty
            .std_errors
            .iter()
            .chain(uncertainty.covariance.iter().flatten().flatten())
            .all(|value| value.is_finite());
        if is_finite {
            Ok(Some(uncertainty))
        } else {
            Err(Error::unsupported("the variance overflows; rescale the data"))
        }
    }

    fn at_optimum(
        &self,
        kind: StandardErrors,
        problem: &mut Problem<'_>,
        slots: &[usize],
    ) -> Result<(Matrix, Reference)> {
        problem.smoothing = problem.surface.statistical_smoothing(problem, self.theta, Selection::All)?;
        let bread = invert(&problem.cross_products(
            self.theta,
            slots,
            Weighting::Information(Curvature::Expected),
            Selection::All,
        )?)?;
        let meat = match (kind, self.summary) {
            (StandardErrors::Model, _) if !problem.surface.has_row_curvature() => {
                problem.cross_products(self.theta, slots, Weighting::CornerVariance, Selection::All)?
            }
            (StandardErrors::Model, _) if problem.properties.dispersion == Dispersion::Fixed => {
                return Ok((bread, Reference::Normal));
            }
            (StandardErrors::Model, Some(summary)) => {
                let (k, freedom) = (problem.predictors(), (self.rows - slots.len()) as f64);
                let entry =
                    |i: usize, j: usize| bread[(i / k * k, j / k * k)] * summary.pearson[i % k * k + j % k] / freedom;
                return Ok((Matrix::from_fn(bread.nrows(), bread.ncols(), entry), Reference::Student(freedom)));
            }
            _ => match problem.meat(self.theta, slots, kind == StandardErrors::Cluster)? {
                meat if meat.clusters == Some(1) => return Err(Error::unsupported("there is only one cluster")),
                meat => meat.matrix,
            },
        };
        Ok((&bread * meat * &bread, Reference::Normal))
    }
}
