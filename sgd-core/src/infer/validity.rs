//! The terms whose standard errors would be false. They get none, and the others keep theirs.

use super::at_optimum::{Optimum, singular};
use super::{Inference, Uncertainty};
use crate::error::Result;
use crate::numerics::Matrix;
use crate::pass::Selection;
use crate::pass::sums::{ClusterLeverage, ClusterSums, HighLeverage, Leverages};
use crate::solve::certify::{Flat, Outcome};
use crate::solve::problem::Problem;
use crate::{Error, text};

/// The share of a term's variance that may be in doubt: its error is then off by about 5%.
const DOUBTFUL_SHARE: f64 = 0.1;

/// A term that rests on fewer clusters than this, in effect, has no variance between clusters to speak of. A dummy for
/// one cluster against another rests on two.
const LEAST_CLUSTERS: f64 = 2.5;

/// With few clusters every term rests on few, and there is a warning for that. So it must also be under this share.
const LEAST_SHARE_OF_CLUSTERS: f64 = 0.25;

/// A quantile's response is heavily tied if this share of the rows lies on the fit. If most do, no density is left to
/// estimate.
const HEAVILY_TIED: f64 = 0.05;
const MOSTLY_TIED: f64 = 0.5;

#[derive(Clone, Copy, PartialEq)]
enum Reason {
    /// The fit's ending or its warnings say why.
    Known,
    Uninformed,
    Edge,
    FewRows,
    FewClusters,
}

impl Reason {
    const WORDED: [(Self, &str); 4] = [
        (Self::Uninformed, "the log-likelihood has no curvature there, so the estimates are not unique"),
        (Self::Edge, "the boundary holds them back, so their errors would not be normal"),
        (
            Self::FewRows,
            "they rest on rows that are fitted exactly, like a level with one row, whose residuals say nothing",
        ),
        (Self::FewClusters, "they rest on one or two clusters, like a dummy for a cluster"),
    ];
}

/// For each term, the first reason found to give it no error.
pub(super) struct Withheld {
    reasons: Vec<Option<Reason>>,
    /// What a direction without curvature means for this fit.
    without_curvature: Reason,
    pub(super) warnings: Vec<String>,
}

impl Withheld {
    pub(super) fn new(problem: &Problem<'_>, outcome: &Outcome) -> Self {
        let is_separated = matches!(outcome.ending, crate::Ending::Separation { .. });
        let reason = if is_separated { Reason::Known } else { Reason::Uninformed };
        let mut reasons: Vec<_> =
            outcome.flat.involves(problem).into_iter().map(|is_flat| is_flat.then_some(reason)).collect();
        problem.terms_on_bounds(&outcome.theta).into_iter().for_each(|(term, _)| reasons[term] = Some(Reason::Known));
        Self {
            reasons,
            without_curvature: if outcome.barrier.is_some() { Reason::Edge } else { Reason::Uninformed },
            warnings: Vec::new(),
        }
    }

    fn add(&mut self, reason: Reason, is_false: impl IntoIterator<Item = bool>) {
        for (known, _) in self.reasons.iter_mut().zip(is_false).filter(|(_, is_false)| *is_false) {
            known.get_or_insert(reason);
        }
    }

    /// Terms that need no warning of their own.
    pub(super) fn known(&mut self, is_false: impl IntoIterator<Item = bool>) {
        self.add(Reason::Known, is_false);
    }

    /// The terms that move along directions without information.
    pub(super) fn uninformed(&mut self, problem: &Problem<'_>, flat: &Flat) {
        self.add(self.without_curvature, flat.involves(problem));
    }

    /// The terms whose variance depends on whether the rows on the edge are free to leave it, or held there.
    pub(super) fn held_by_the_edge(&mut self, problem: &Problem<'_>, free: &Matrix, held: &Matrix) {
        let variances = variances(problem, free).into_iter().zip(variances(problem, held));
        self.add(Reason::Edge, variances.map(|(free, held)| (free - held).abs() > DOUBTFUL_SHARE * free));
    }

    /// The terms that rest on few rows, or on few of so many clusters.
    pub(super) fn on_few_cases(
        &mut self,
        problem: &Problem<'_>,
        optimum: &Optimum<'_>,
        clusters: Option<usize>,
    ) -> Result<()> {
        let Some(clusters) = clusters else {
            self.on_few_rows(problem, optimum, problem.ask(optimum.high_leverage(), optimum.theta(), Selection::All)?);
            return Ok(());
        };
        let (of_rows, of_clusters) = problem.ask(optimum.leverages(problem), optimum.theta(), Selection::All)?;
        self.on_few_rows(problem, optimum, of_rows);
        self.on_few_clusters(&of_clusters, clusters);
        Ok(())
    }

    /// The terms that owe much of their variance to rows with a leverage near 1.
    fn on_few_rows(&mut self, problem: &Problem<'_>, optimum: &Optimum<'_>, parts: Vec<Vec<f64>>) {
        if parts.is_empty() {
            return;
        }
        let mut owed = vec![0.0; self.reasons.len()];
        for part in parts {
            owed.iter_mut()
                .zip(&problem.in_terms(&Matrix::from_vec(part.len(), 1, part)))
                .for_each(|(owed, part)| *owed += part * part);
        }
        let shares = owed.into_iter().zip(variances(problem, &optimum.bread));
        self.add(Reason::FewRows, shares.map(|(owed, variance)| owed > DOUBTFUL_SHARE * variance));
    }

    /// The terms with a tiny effective number of clusters: one over the sum of the squares of the clusters' shares in the
    /// variance (Carter, Schnepel and Steigerwald 2017).
    fn on_few_clusters(&mut self, parts: &ClusterSums, clusters: usize) {
        let least = LEAST_CLUSTERS.min(LEAST_SHARE_OF_CLUSTERS * clusters as f64);
        let is_few = |term: usize| {
            let parts = parts.sums().map(|parts| parts[term]);
            parts.clone().sum::<f64>().powi(2) < least * parts.map(|part| part * part).sum::<f64>()
        };
        self.add(Reason::FewClusters, (0..self.reasons.len()).map(is_few).collect::<Vec<_>>());
    }

    /// A quantile's errors come from the density of the residuals at 0, and tied responses have none.
    pub(super) fn tied(&mut self, problem: &Problem<'_>, theta: &[f64]) -> Result<()> {
        if problem.surface.has_row_curvature() {
            return Ok(());
        }
        let share = problem.residuals(theta, Selection::All)?.tied_share(problem.scaling.slots().len());
        let tied = format!("the response is heavily tied: {:.0}% of the rows lie exactly on the fit", 100.0 * share);
        if share > MOSTLY_TIED {
            return Err(Error::unsupported(format!("{tied}, which leaves no density to estimate")));
        }
        if share > HEAVILY_TIED {
            self.warnings.push(format!("{tied}, so the standard errors, which assume a density there, can be far off"));
        }
        Ok(())
    }

    /// Takes the errors away, and says why. If no term keeps one, there is no uncertainty to report.
    pub(super) fn apply(mut self, mut uncertainty: Uncertainty, problem: &Problem<'_>) -> Result<Inference> {
        let names = if self.reasons.iter().any(Option::is_some) { problem.names() } else { Vec::new() };
        for (reason, words) in Reason::WORDED.into_iter().filter(|(reason, _)| self.reasons.contains(&Some(*reason))) {
            let named = names.iter().zip(&self.reasons).filter(|(_, own)| **own == Some(reason));
            self.warnings.push(format!("no standard errors for {}: {words}", text::list(named.map(|(name, _)| name))));
        }
        if self.reasons.iter().all(|reason| *reason == Some(Reason::Uninformed)) {
            return Err(singular());
        }
        for (error, _) in uncertainty.std_errors.iter_mut().zip(&self.reasons).filter(|(_, reason)| reason.is_some()) {
            *error = f64::INFINITY;
        }
        Ok(Inference { uncertainty, warnings: self.warnings })
    }
}

impl Optimum<'_> {
    fn high_leverage(&self) -> HighLeverage {
        HighLeverage::new(&self.slots, self.bread.clone())
    }

    fn leverages(&self, problem: &Problem<'_>) -> Leverages {
        let (places, map) = (problem.places(&self.slots), problem.in_terms(&self.bread));
        (self.high_leverage(), ClusterLeverage::new(&places, problem.dimension(), &map))
    }

    /// Lets the checks of a sandwich share the job of its meat.
    pub(super) fn anticipate_checks(&self, problem: &Problem<'_>, is_clustered: bool) {
        match is_clustered {
            true => problem.anticipate(self.theta(), || self.leverages(problem)),
            false => problem.anticipate(self.theta(), || self.high_leverage()),
        }
    }
}

/// The terms' variances, for a covariance of the coefficients.
fn variances(problem: &Problem<'_>, covariance: &Matrix) -> Vec<f64> {
    problem.in_terms(&problem.in_terms(covariance).transpose()).diagonal().as_slice().to_vec()
}
