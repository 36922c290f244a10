//! The terms whose standard errors would be false. They get none, and the others keep theirs.

use super::Uncertainty;
use super::failure::{Inferred, singular, unavailable};
use crate::objective::{Coordinates, Flat, Objective};
use crate::pass::Selection;
use crate::solve::Ending;
use crate::solve::certify::Outcome;
use crate::text;
use crate::warning::{Warning, WarningKind};

/// The share of a term's variance that may be in doubt: its error is then off by about 5%.
const DOUBTFUL_SHARE: f64 = 0.1;

/// A variance that changes by this share over one more step out has no limit. One that has changes by a millionth.
const UNSETTLED: f64 = 0.01;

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
    Unsettled,
    FewRows,
    FewClusters,
}

impl Reason {
    const WORDED: [(Self, &str); 5] = [
        (Self::Uninformed, "the log-likelihood has no curvature there, so the estimates are not unique"),
        (Self::Edge, "the boundary holds them back, so their errors would not be normal"),
        (Self::Unsettled, "their variances depend on where the climb was stopped, as when a scale collapses to 0"),
        (
            Self::FewRows,
            "they rest on rows that are fitted exactly, like a level with one row, whose residuals say nothing",
        ),
        (Self::FewClusters, "they rest on one or two clusters, like a dummy for a cluster"),
    ];
}

/// For each term, the first reason found to give it no error.
#[derive(Clone)]
pub(super) struct Withheld<'a> {
    coordinates: &'a Coordinates<'a>,
    reasons: Vec<Option<Reason>>,
    /// What a direction without curvature means for this fit.
    without_curvature: Reason,
    pub(super) warnings: Vec<Warning>,
}

impl<'a> Withheld<'a> {
    pub(super) fn new(coordinates: &'a Coordinates<'a>, outcome: &Outcome) -> Self {
        let is_separated = matches!(outcome.ending, Ending::Separation { .. });
        let reason = if is_separated { Reason::Known } else { Reason::Uninformed };
        let mut reasons: Vec<_> =
            outcome.flat.involves(coordinates).into_iter().map(|is_flat| is_flat.then_some(reason)).collect();
        coordinates
            .terms_on_bounds(&outcome.theta)
            .into_iter()
            .for_each(|(term, _)| reasons[term] = Some(Reason::Known));
        Self {
            coordinates,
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
    pub(super) fn uninformed(&mut self, flat: &Flat) {
        self.add(self.without_curvature, flat.involves(self.coordinates));
    }

    /// The terms whose variance depends on whether the rows on the edge are free to leave it, or held there.
    pub(super) fn held_by_the_edge(&mut self, free: Vec<f64>, held: Vec<f64>) {
        let variances = free.into_iter().zip(held);
        self.add(Reason::Edge, variances.map(|(free, held)| (free - held).abs() > DOUBTFUL_SHARE * free));
    }

    /// The terms whose variance has no limit as other coefficients run off, given the variances one step further on.
    pub(super) fn unsettled(&mut self, here: Vec<f64>, further: Option<Vec<f64>>) {
        let is_settled =
            |term: usize| further.as_ref().is_some_and(|own| (own[term] - here[term]).abs() <= UNSETTLED * here[term]);
        self.add(Reason::Unsettled, (0..here.len()).map(|term| !is_settled(term)));
    }

    pub(super) fn on_few_rows(&mut self, is_false: impl IntoIterator<Item = bool>) {
        self.add(Reason::FewRows, is_false);
    }

    pub(super) fn on_few_clusters(&mut self, is_false: impl IntoIterator<Item = bool>) {
        self.add(Reason::FewClusters, is_false);
    }

    /// A quantile's errors come from the density of the residuals at 0, and tied responses have none.
    pub(super) fn tied(&mut self, objective: &Objective<'_>, theta: &[f64]) -> Inferred<()> {
        if objective.has_row_curvature() {
            return Ok(());
        }
        let share = objective.residuals(theta, Selection::All)?.tied_share(objective.scaling().slots().len());
        let tied = format!("the response is heavily tied: {:.0}% of the rows lie exactly on the fit", 100.0 * share);
        if share > MOSTLY_TIED {
            return Err(unavailable(format!("{tied}, which leaves no density to estimate")));
        }
        if share > HEAVILY_TIED {
            let text = format!("{tied}, so the standard errors, which assume a density there, can be far off");
            self.warnings.push(WarningKind::TiedResponse.says(text));
        }
        Ok(())
    }

    /// Takes the errors away, and says why. If no term keeps one, there is no uncertainty to report.
    pub(super) fn apply(mut self, mut uncertainty: Uncertainty) -> Inferred<(Uncertainty, Vec<Warning>)> {
        let names = if self.reasons.iter().any(Option::is_some) { self.coordinates.names() } else { Vec::new() };
        for (reason, words) in Reason::WORDED.into_iter().filter(|(reason, _)| self.reasons.contains(&Some(*reason))) {
            let named = names.iter().zip(&self.reasons).filter(|(_, own)| **own == Some(reason));
            let text = format!("no standard errors for {}: {words}", text::list(named.map(|(name, _)| name)));
            self.warnings.push(WarningKind::ErrorsWithheld.says(text));
        }
        if self.reasons.iter().all(|reason| *reason == Some(Reason::Uninformed)) {
            return Err(singular());
        }
        for (error, _) in uncertainty.std_errors.iter_mut().zip(&self.reasons).filter(|(_, reason)| reason.is_some()) {
            *error = f64::INFINITY;
        }
        Ok((uncertainty, self.warnings))
    }
}
