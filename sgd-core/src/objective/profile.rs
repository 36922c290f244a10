//! What a probe of a model's score shows of its shape, for a few responses and predictors of every size.
//!
//! Authors declare none of this. A wrong guess that a model is not concave, or has a domain, only costs time.

use std::ops::ControlFlow;

use super::derivatives;
use crate::Result;
use crate::model::{Curvature, Domain, Properties, RowTerms};
use crate::pass::{Loss, Selection, Task};

/// The responses that are probed, and the rows that they are taken from.
const RESPONSES: usize = 12;
const ROWS: usize = 2048;

/// The predictors are 0 and a row's guess, each plus and minus these powers of 3.
const POWERS: std::ops::Range<i32> = -12..24;

/// A score that rises by this share is not merely rounded.
const RISE: f64 = 1e-6;

/// A score above this, near where it stops being finite, is overflowing and not at a pole.
const OVERFLOWING: f64 = 1e50;

/// An edge within this of 0 is at 0, where the powers of the predictor overflow first.
const NEAR_ZERO: f64 = 1e-30;

/// The sizes of predictor at which no usual formula has lost its digits.
const MODERATE: std::ops::Range<f64> = 0.01..5.0;

/// The relative step of a difference of scores, and the share by which it may miss the curvature.
const STEP: f64 = 1e-5;
const SLACK: f64 = 1e-3;

/// A score jumps if it has most of its fall within a few roundings, compared with a span so many times as wide.
const MOST: f64 = 0.9;
const FEW_ROUNDINGS: f64 = 64.0 * f64::EPSILON;
const FURTHER: f64 = 1e3;

const FALSE_CURVATURE: &str = "the model's curvature is not minus the derivative of its score, so the standard errors may \
    be wrong; `.value()` in a formula hides what follows from the derivative, and an expected curvature belongs in \
    `information`";

const HIDDEN_CORNER: &str = "the model's score jumps at the response, which its curvature does not show; declare the \
    corner with `kink`, or the fit may stall and its standard errors are wrong";

#[derive(Clone, Copy, Debug)]
pub(super) struct Profile {
    pub(crate) is_concave: bool,
    /// What to ask for to get the observed information. Where that is the model's own, asking for that is quicker.
    pub(crate) observed: Curvature,
    /// The edges of the predictor, if it has any that all rows share.
    pub(crate) domain: Option<Domain>,
    /// Something amiss in the model, for a warning.
    pub(crate) flaw: Option<&'static str>,
}

impl Profile {
    /// What the model declares.
    pub(crate) fn declared(properties: &Properties) -> Self {
        Self { is_concave: properties.is_concave, observed: Curvature::Expected, domain: None, flaw: None }
    }

    pub(super) fn probe(task: &dyn Task, properties: &Properties, rows: Selection<'_>) -> Result<Self> {
        let mut profile = Self::declared(properties);
        let rows =
            if matches!(rows, Selection::Leading(_)) { rows } else { Selection::Sample { count: ROWS, seed: 0 } };
        task.visit(rows, &mut |window| {
            let positions = (0..window.len()).step_by(window.len().div_ceil(RESPONSES));
            let rows: Vec<usize> = positions.map(|at| window.local.get(at)).collect();
            if properties.is_scalar() {
                profile.include(&rows.iter().map(|&row| Curve::new(window.loss, row)).collect::<Vec<_>>());
            }
            profile.flaw = derivatives::check(window.loss, &rows, properties)?.or(profile.flaw);
            Ok(ControlFlow::Break(()))
        })?;
        Ok(profile)
    }

    fn include(&mut self, curves: &[Curve<'_>]) {
        self.is_concave |= curves.iter().all(Curve::is_concave);
        match (curves.iter().any(Curve::has_other_information), curves.iter().all(Curve::has_true_curvature)) {
            (true, true) => self.observed = Curvature::Observed,
            (false, false) => self.flaw = Some(FALSE_CURVATURE),
            _ => {}
        }
        if curves.iter().any(Curve::has_hidden_corner) {
            self.flaw = Some(HIDDEN_CORNER);
        }
        let mut domains = curves.iter().map(Curve::domain);
        self.domain = domains.next().flatten().filter(|&first| domains.all(|other| other == Some(first)));
    }
}

/// One row's log-likelihood, at rising predictors.
struct Curve<'a> {
    loss: &'a dyn Loss,
    row: usize,
    guess: Option<f64>,
    points: Vec<(f64, RowTerms)>,
}

impl<'a> Curve<'a> {
    fn new(loss: &'a dyn Loss, row: usize) -> Self {
        let mut guess = [0.0];
        let guess = loss.guess(row, &mut guess).then_some(guess[0]);
        let centers = [Some(0.0), guess].into_iter().flatten();
        let around =
            |center: f64| POWERS.flat_map(move |power| [-1.0, 1.0].map(|sign| center + sign * 3_f64.powi(power)));
        let mut etas: Vec<f64> = centers.flat_map(around).collect();
        etas.sort_by(f64::total_cmp);
        Self {
            loss,
            row,
            guess,
            points: etas.into_iter().map(|eta| (eta, loss.at(row, eta, Curvature::Observed))).collect(),
        }
    }

    fn is_defined(&self, terms: &RowTerms) -> bool {
        terms.score.is_finite() && (terms.value.is_finite() || !self.loss.has_log_likelihood(self.row))
    }

    fn defined(&self) -> impl DoubleEndedIterator<Item = (usize, f64, RowTerms)> + Clone {
        let points = self.points.iter().enumerate().filter(|(_, (_, terms))| self.is_defined(terms));
        points.map(|(index, &(eta, terms))| (index, eta, terms))
    }

    /// The points of a usual size, where no formula has lost its digits.
    fn moderate(&self) -> impl Iterator<Item = (f64, RowTerms)> {
        self.defined().filter(|(_, eta, _)| MODERATE.contains(&eta.abs())).map(|(_, eta, terms)| (eta, terms))
    }

    fn is_concave(&self) -> bool {
        let scores = self.defined().map(|(_, _, terms)| terms.score);
        scores.clone().zip(scores.skip(1)).all(|(left, right)| right - left <= RISE * left.abs().max(right.abs()))
    }

    fn has_other_information(&self) -> bool {
        self.moderate().any(|(eta, terms)| {
            (self.loss.at(self.row, eta, Curvature::Expected).curvature - terms.curvature).abs()
                > RISE * terms.curvature.abs()
        })
    }

    /// Whether the curvature is the score's slope. An author who gives the information may have hidden that slope from
    /// the dual numbers.
    fn has_true_curvature(&self) -> bool {
        self.moderate().all(|(eta, terms)| {
            let step = STEP * eta.abs();
            let [left, right] = [-step, step]
                .map(|by| (terms.score - self.loss.at(self.row, eta + by, Curvature::Observed).score) / by);
            let slack = SLACK * (terms.curvature.abs() + terms.score.abs());
            !(terms.curvature < left.min(right) - slack || terms.curvature > left.max(right) + slack)
        })
    }

    /// Whether the score falls across the row's guess as much within a few roundings as within a thousand times that.
    fn has_hidden_corner(&self) -> bool {
        let Some(guess) = self.guess.filter(|_| self.loss.corner(self.row).is_none()) else { return false };
        let score = |eta: f64| self.loss.at(self.row, eta, Curvature::Expected).score;
        let fall = |gap: f64| score(guess - gap) - score(guess + gap);
        let gap = FEW_ROUNDINGS * guess.abs();
        fall(gap).is_finite() && fall(gap) > 0.0 && fall(gap) > MOST * fall(FURTHER * gap)
    }

    fn domain(&self) -> Option<Domain> {
        let edge = |inside: Option<(usize, f64, RowTerms)>, outwards: isize| {
            let (index, inside, _) = inside?;
            self.edge(inside, self.points.get(index.checked_add_signed(outwards)?)?.0)
        };
        let (low, high) = (edge(self.defined().next(), -1), edge(self.defined().next_back(), 1));
        low.or(high).map(|_| Domain { low: low.unwrap_or(f64::MIN), high: high.unwrap_or(f64::MAX) })
    }

    /// Where the model stops being defined between two predictors, unless it merely overflows there.
    fn edge(&self, mut inside: f64, mut outside: f64) -> Option<f64> {
        let at = |eta: f64| self.loss.at(self.row, eta, Curvature::Expected);
        let (inwards, beyond) = ((inside - outside).signum(), at(outside).score);
        while (inside - outside).abs() > NEAR_ZERO && ![inside, outside].contains(&inside.midpoint(outside)) {
            let middle = inside.midpoint(outside);
            *(if self.is_defined(&at(middle)) { &mut inside } else { &mut outside }) = middle;
        }
        let edge = if outside.abs() <= NEAR_ZERO { 0.0 } else { outside };
        let is_overflow = at(edge + inwards * 1e-3 * (1.0 + edge.abs())).score.abs() > OVERFLOWING;
        // A formula with `ln(eta)` or `ln(1 - eta)` has an edge without following the convention for its score.
        (!is_overflow && (beyond == inwards * f64::INFINITY || edge.abs() <= 1.0)).then_some(edge)
    }
}
