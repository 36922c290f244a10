//! Whether a fit is the plain dense one.

use std::mem::discriminant;

use sgd::{Ending, Error, Optimality, Report, Route, WarningKind};

use crate::Tally;
use crate::design::Problem;
use crate::ways::Optimum;

/// Each of two fits is within 0.01 standard errors of the optimum.
const ESTIMATES: f64 = 0.02;

/// The relative difference of two standard errors. At a corner they come from a kernel at a vertex that need not be unique.
const ERRORS: f64 = 2e-3;

/// On the edge of a link's domain an error is given if the edge changes it by less than this, and is known no better.
const ERRORS_ON_THE_EDGE: f64 = 0.05;

/// The difference of two mean losses, as a share of either.
const LOSSES: f64 = 1e-4;

/// The difference of two penalised fits' linear predictors, which have no standard errors.
const PREDICTORS: f64 = 5e-3;

/// One pass may be this many times the distance that it reports from the optimum, which is a root mean square.
const DISTANCES: f64 = 6.0;

/// Outcomes that differ from the dense fit's and claim no optimum. They are counted, and must stay rare.
pub const GAVE_UP: &str = "gave up, and said so";
pub const OTHER_TERMS: &str = "one pass named other separated terms";
pub const RARE_LEVEL: &str = "one pass misjudged a rare level under separation";

#[derive(Clone, Copy, PartialEq)]
pub enum Likeness {
    Same,
    /// The intercept and the levels mean something else, and the numbers' slopes do not.
    SameSlopes,
    /// It is an approximation, which must know how far off it is.
    WithinItsDistance,
}

pub struct Comparison<'a> {
    problem: &'a Problem,
    optimum: Optimum,
    dense: Result<Report, Error>,
    tally: Tally,
}

type Verdict = Result<(), String>;

fn require(holds: bool, fault: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(fault()) }
}

/// A term's name without its predictor's.
fn column(name: &str) -> &str {
    name.rsplit(':').next().unwrap()
}

fn is_slope(name: &str) -> bool {
    ["x", "z", "year"].contains(&column(name)) || column(name).starts_with("trend")
}

fn error_of(fit: &Report, term: usize) -> Option<f64> {
    fit.std_errors().map(|errors| errors[term]).filter(|error| error.is_finite() && *error > 0.0)
}

impl<'a> Comparison<'a> {
    pub fn new(problem: &'a Problem, optimum: Optimum, dense: Result<Report, Error>) -> Self {
        let mut comparison = Self { problem, optimum, dense, tally: Tally::default() };
        comparison.tally.count("dense");
        match &comparison.dense {
            Ok(dense) => {
                let is_separated = matches!(dense.ending(), Ending::Separation { .. });
                let kinds = [(is_separated, "separated"), (!dense.aliased().is_empty(), "aliased")];
                kinds.into_iter().filter(|kind| kind.0).for_each(|kind| comparison.tally.count(kind.1));
            }
            Err(_) => comparison.tally.count("refused"),
        }
        comparison
    }

    pub fn finish(self) -> Tally {
        self.tally
    }

    fn record(&mut self, way: &str, fault: String) {
        let Problem { seed, design, .. } = self.problem;
        let model = self.dense.as_ref().map_or("", |dense| dense.model_name());
        self.tally.faults.push(format!("seed {seed}, {model}, {way}: {fault}; {design:?}"));
    }

    /// Whether separated rows may have taken a rare level's place among the few held rows, in a fit that does not look sound.
    fn has_crowded_out_a_rare_level(&self, fit: &Result<Report, Error>) -> bool {
        let is_separated = |fit: &Report| matches!(fit.ending(), Ending::Separation { .. });
        let is_doubted =
            |fit: &Report| is_separated(fit) || fit.warning_kinds().any(|kind| kind == WarningKind::FarFromOptimum);
        self.problem.design.has_rare_levels
            && self.dense.as_ref().is_ok_and(is_separated)
            && fit.as_ref().is_ok_and(is_doubted)
    }

    pub fn check(&mut self, way: &str, fit: Result<Report, Error>, likeness: Likeness) {
        self.tally.count(way);
        let verdict = match (&self.dense, &fit) {
            (Ok(dense), Ok(fit)) if self.optimum == Optimum::Local && is_another_maximum(dense, fit) => {
                return self.tally.count("at another maximum");
            }
            (Ok(dense), Ok(fit)) if has_given_up(dense) || has_given_up(fit) => return self.tally.count(GAVE_UP),
            (Ok(dense), Ok(fit)) if likeness == Likeness::WithinItsDistance && names_other_terms(dense, fit) => {
                return self.tally.count(OTHER_TERMS);
            }
            (Ok(dense), Ok(fit)) => Pair { problem: self.problem, optimum: self.optimum, dense, fit, likeness }.judge(),
            (Ok(_), Err(error)) => Err(format!("it failed: {error}")),
            // A wide fit has no standard errors, and so cannot be refused for the lack of them.
            (Err(error), Ok(fit)) => {
                require(fit.std_errors().is_none(), || format!("only the dense fit failed: {error}"))
            }
            (Err(_), Err(_)) => Ok(()),
        };
        if let Err(fault) = verdict {
            if likeness == Likeness::WithinItsDistance && self.has_crowded_out_a_rare_level(&fit) {
                return self.tally.count(RARE_LEVEL);
            }
            let route = fit.as_ref().ok().and_then(Report::route).map_or("", Route::name);
            let ending = fit.map_or(String::new(), |fit| format!(" [{}, {}]", fit.ending(), fit.optimality()));
            self.record(&format!("{way} ({route})"), fault + &ending);
        }
    }
}

fn has_given_up(fit: &Report) -> bool {
    matches!(fit.ending(), Ending::Stalled | Ending::PassLimit)
}

/// Whether a fit ends in separation, but along other terms than the dense fit does.
fn names_other_terms(dense: &Report, fit: &Report) -> bool {
    matches!(fit.ending(), Ending::Separation { .. }) && fit.ending() != dense.ending()
}

fn is_another_maximum(dense: &Report, fit: &Report) -> bool {
    let differ = |(own, other): (f64, f64)| (own - other).abs() > LOSSES * own.abs();
    dense.converged() && fit.converged() && dense.mean_loss().zip(fit.mean_loss()).is_some_and(differ)
}

struct Pair<'a> {
    problem: &'a Problem,
    optimum: Optimum,
    dense: &'a Report,
    fit: &'a Report,
    likeness: Likeness,
}

impl Pair<'_> {
    fn judge(&self) -> Verdict {
        self.endings()?;
        self.ranks()?;
        // A wide fit that finds separation stops soon, and claims nothing of its estimates.
        if self.is_wide() && !self.fit.converged() {
            return Ok(());
        }
        if self.likeness != Likeness::WithinItsDistance {
            self.losses()?;
        }
        match self.problem.design.penalty {
            _ if self.optimum == Optimum::OnAFace => Ok(()),
            Some(_) if self.likeness == Likeness::WithinItsDistance || !self.dense.converged() => Ok(()),
            Some(_) => self.predictors(),
            None => {
                (0..self.dense.names().len()).try_for_each(|term| self.term(term)).and_then(|()| self.correlations())
            }
        }
    }

    fn is_wide(&self) -> bool {
        self.fit.route() == Some(Route::LimitedMemory)
    }

    fn endings(&self) -> Verdict {
        let (expected, found) = (self.dense.ending(), self.fit.ending());
        let is_approximate = self.likeness == Likeness::WithinItsDistance;
        let is_same = discriminant(expected) == discriminant(found)
            || (is_approximate && (expected, found) == (&Ending::Converged, &Ending::PassesDone));
        require(is_same, || format!("the dense fit {expected:?}, and this one {found:?}"))
    }

    /// A wide fit does not look for aliased terms, and must say so.
    fn ranks(&self) -> Verdict {
        let (dense, fit) = (self.dense, self.fit);
        if self.is_wide() {
            let is_said = fit.warning_kinds().any(|kind| kind == WarningKind::AliasesUnknown);
            return require(is_said || fit.penalty().is_some(), || "it does not warn of aliased terms".into());
        }
        let is_same = self.likeness == Likeness::SameSlopes || dense.aliased() == fit.aliased();
        require(is_same, || format!("the aliased terms are {:?}, and not {:?}", fit.aliased(), dense.aliased()))?;
        let [expected, found] = [dense, fit].map(|fit| (fit.rank(), fit.residual_freedom()));
        // One pass knows the number of separated rows from a sample, which may have none of them.
        let is_estimated = self.likeness == Likeness::WithinItsDistance && !dense.converged();
        let slack = if is_estimated { dense.rows() - dense.residual_freedom() } else { 0 };
        require(expected.0 == found.0 && expected.1.abs_diff(found.1) <= slack, || {
            format!("the rank and the degrees of freedom are {found:?}, and not {expected:?}")
        })
    }

    fn losses(&self) -> Verdict {
        let (Some(expected), Some(found)) = (self.dense.mean_loss(), self.fit.mean_loss()) else { return Ok(()) };
        // A penalised fit trades its loss against its penalty, so the loss alone is only known to the first order.
        let share = if self.dense.penalty().is_some() { LOSSES.sqrt() } else { LOSSES };
        let gap = if let Optimality::DualityGap(reported) = self.fit.optimality() { reported } else { 0.0 };
        require((expected - found).abs() <= gap.max(share * expected.abs()), || {
            format!("the mean loss is {found}, and not {expected}")
        })
    }

    /// They are taken from the first row's, since a constant cancels in Cox's model. The loss shows any other shift.
    fn predictors(&self) -> Verdict {
        let features = self.problem.design.features(&self.problem.rows);
        let predictor =
            |fit: &Report, row: usize| fit.linear_predictors(&features.row(row).collect::<Vec<_>>()).unwrap()[0];
        let mut rows =
            (0..features.rows()).filter(|&row| !self.problem.design.is_weighted || self.problem.rows[row].weight > 0.0);
        let first = rows.next().unwrap();
        rows.try_for_each(|row| {
            let [expected, found] = [self.dense, self.fit].map(|fit| predictor(fit, row) - predictor(fit, first));
            require((expected - found).abs() <= PREDICTORS, || format!("row {row} has {found}, and not {expected}"))
        })
    }

    fn term(&self, term: usize) -> Verdict {
        let name = &self.dense.names()[term];
        let is_arbitrary = self.is_wide() && !self.dense.aliased().is_empty();
        if is_arbitrary || (self.likeness == Likeness::SameSlopes && !is_slope(name)) {
            return Ok(());
        }
        let Some(error) = error_of(self.dense, term) else {
            return require(error_of(self.fit, term).is_none(), || {
                format!("{name} has an error, and none in the dense fit: {:?}", self.dense.warnings())
            });
        };
        let [expected, found] = [self.dense, self.fit].map(|fit| fit.estimates()[term]);
        let allowed = ESTIMATES + self.reported_distance().map_or(0.0, |distance| DISTANCES * distance);
        let distance = (expected - found).abs() / error;
        require(distance <= allowed || self.warns_of_its_distance(), || {
            format!("{name} is {found}, and {distance:.3} errors from {expected}, where {allowed:.3} are allowed")
        })?;
        match error_of(self.fit, term) {
            Some(_) if self.likeness == Likeness::WithinItsDistance => Ok(()),
            Some(own) => {
                let is_on_edge = self.dense.warning_kinds().any(|kind| kind == WarningKind::DomainBoundary);
                let allowed = if is_on_edge { ERRORS_ON_THE_EDGE } else { ERRORS };
                require((own / error - 1.0).abs() <= allowed, || format!("{name} has the error {own}, and not {error}"))
            }
            None => require(self.may_lack_error(name), || format!("{name} has no error: {:?}", self.fit.warnings())),
        }
    }

    /// Between the terms that have errors in both fits.
    fn correlations(&self) -> Verdict {
        let is_on_edge = self.dense.warning_kinds().any(|kind| kind == WarningKind::DomainBoundary);
        let covariances = self.dense.covariance().zip(self.fit.covariance());
        let Some((expected, found)) = covariances.filter(|_| self.likeness == Likeness::Same && !is_on_edge) else {
            return Ok(());
        };
        let both = |term: usize| Some((term, error_of(self.fit, term).and(error_of(self.dense, term))?));
        let terms = Vec::from_iter((0..self.dense.names().len()).filter_map(both));
        terms.iter().flat_map(|a| terms.iter().map(move |b| (a, b))).try_for_each(|(&(i, left), &(j, right))| {
            let difference = (found[(i, j)] - expected[(i, j)]) / (left * right);
            require(difference.abs() <= 2.0 * ERRORS, || {
                format!("the correlation of terms {i} and {j} is off by {difference}")
            })
        })
    }

    fn reported_distance(&self) -> Option<f64> {
        self.fit.optimality().value().filter(|_| self.likeness == Likeness::WithinItsDistance)
    }

    fn warns_of_its_distance(&self) -> bool {
        let is_separated = matches!(self.fit.ending(), Ending::Separation { .. });
        self.likeness == Likeness::WithinItsDistance
            && (is_separated || self.fit.warning_kinds().any(|kind| kind == WarningKind::FarFromOptimum))
    }

    /// A wide fit has no errors, and eliminated levels may have none.
    fn may_lack_error(&self, name: &str) -> bool {
        let is_eliminated = matches!(self.fit.route(), Some(Route::Eliminated | Route::ConjugateGradients));
        self.is_wide() || (is_eliminated && (!is_slope(name) || column(name).starts_with("trend")))
    }
}
