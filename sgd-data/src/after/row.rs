//! How one row's response stands to its prediction.

use sgd_core::Dispersion;

use super::Subject;
use super::model::RowTerms;
use super::subject::ModelRow;
use crate::error::{Error, Result};
use crate::{Observed, Outcome};

/// Probabilities of counts must sum to 1 within this, and a score must be linear in the response within this share.
const AGREEMENT: f64 = 1e-6;

/// Probabilities are summed up to so many times the mean and so much further, and never past the last.
const REACH: [f64; 3] = [200.0, 1000.0, 1e7];

/// A row with its fitted lanes.
pub(super) struct FittedRow<'a> {
    subject: &'a Subject<'a>,
    pub(super) observed: &'a Observed,
    pub(super) lanes: Vec<f64>,
    pub(super) means: Vec<f64>,
    /// The response on the scale of the means, if it has one there.
    pub(super) target: Option<Vec<f64>>,
    pub(super) terms: RowTerms,
}

/// What the probabilities of all counts show.
pub(super) struct Counts {
    /// Of a count below the response, of the response, and of one above it.
    pub(super) probabilities: [f64; 3],
    mean: f64,
    variance: f64,
}

impl<'a> FittedRow<'a> {
    /// `None` if the row has no prediction. A response that the model does not take is an error.
    pub(super) fn new(subject: &'a Subject<'a>, row: ModelRow<'_>, observed: &'a Observed) -> Result<Option<Self>> {
        let (model, lanes) = (&subject.model, subject.lanes(row)?);
        model.check(&observed.response).map_err(|error| match error {
            sgd_core::Error::InvalidResponse { requirement, .. } => {
                Error::Data(format!("the response must be {requirement}"))
            }
            sgd_core::Error::InvalidValue { column, requirement, .. } => {
                Error::Data(format!("{column} must be {requirement}"))
            }
            other => other.into(),
        })?;
        let means = model.means(&lanes);
        if (subject.traits.is_positive && lanes[0] <= 0.0) || !means.iter().all(|mean| mean.is_finite()) {
            return Ok(None);
        }
        let target = model.target(&observed.response).filter(|target| target.len() == means.len());
        Ok(Some(Self { subject, observed, terms: model.terms(&lanes, &observed.response), lanes, means, target }))
    }

    fn terms_with_response(&self, value: f64) -> RowTerms {
        self.subject.model.terms(&self.lanes, &[&[value], &self.observed.response[1..]].concat())
    }

    /// The largest log-likelihood that the response can have: the model's own word, or else its maximum over the first predictor.
    pub(super) fn saturated(&self) -> f64 {
        self.subject.model.saturated(&self.observed.response).unwrap_or_else(|| self.climb().unwrap_or(f64::NAN))
    }

    /// Goes uphill by doubling steps, and then halves the last. `None` if there is no top.
    fn climb(&self) -> Option<f64> {
        /// Enough doublings and halvings to cross the range of any predictor.
        const MAX_STEPS: usize = 200;
        /// A step that can gain no more than this share of the log-likelihood, or of 1, is lost in its rounding.
        const NEGLIGIBLE: f64 = 1e-14;
        let (mut lanes, mut best, mut slope) = (self.lanes.clone(), self.terms.log_likelihood, self.terms.score[0]);
        let (mut step, mut has_passed) = (slope.signum(), false);
        for _ in 0..MAX_STEPS {
            if (slope * step).abs() <= NEGLIGIBLE * best.abs().max(1.0) {
                return Some(best);
            }
            let mut next = lanes.clone();
            next[0] += step;
            let terms = self.subject.model.terms(&next, &self.observed.response);
            if terms.score[0] * step >= 0.0 && terms.log_likelihood.is_finite() && terms.log_likelihood >= best {
                (lanes, best, slope) = (next, terms.log_likelihood, terms.score[0]);
            } else {
                has_passed = true;
            }
            step *= if has_passed { 0.5 } else { 2.0 };
        }
        None
    }

    /// The deviance of one case of weight 1. It is NaN if the model has none.
    pub(super) fn deviance(&self) -> f64 {
        let deviance = 2.0 * (self.saturated() - self.terms.log_likelihood);
        if deviance < 0.0 { 0.0 } else { deviance }
    }

    /// The variance of a response of weight 1 at a dispersion of 1, if the model shows it.
    ///
    /// In an exponential family the score is `(y - mean) / variance` times the mean's slope, and the information at `y = mean` is the
    /// expected one. Any other model needs to be one of counts, whose probabilities can be summed.
    pub(super) fn variance(&self) -> Option<f64> {
        let (subject, &[y], &[mean]) = (self.subject, self.target.as_deref()?, &self.means[..]) else { return None };
        if !subject.has_variances() {
            return None;
        }
        let eta = Vec::from_iter(self.lanes[..subject.report.predictors()].iter().map(|&eta| vec![eta]));
        let (slope, information) =
            (subject.mean_curves(&eta, false)[0].first[0][0], self.terms_with_response(mean).information[0]);
        let (variance, score) = (slope * slope / information, self.terms.score[0]);
        let rounding = 4.0 * f64::EPSILON * y.abs().max(mean.abs()) + AGREEMENT * ((y - mean).abs() + variance.sqrt());
        if variance > 0.0
            && (score * variance / slope - (y - mean)).abs() <= rounding
            && self.is_linear_at_next(slope, variance)
        {
            return Some(variance);
        }
        self.counts()
            .filter(|counts| (counts.mean - mean).abs() <= 100.0 * AGREEMENT * mean.abs())
            .map(|counts| counts.variance)
    }

    /// Whether the score is also linear a standard deviation above the mean, since the response alone may be too near the mean to show it.
    fn is_linear_at_next(&self, slope: f64, variance: f64) -> bool {
        let (mean, deviation) = (self.means[0], variance.sqrt());
        let score = self.terms_with_response(mean + deviation).score[0];
        !score.is_finite()
            || (score * variance / slope - deviation).abs()
                <= 100.0 * AGREEMENT * deviation + 4.0 * f64::EPSILON * mean.abs()
    }

    /// `None` unless the likelihood is a distribution of the counts from 0, with all its constants.
    pub(super) fn counts(&self) -> Option<Counts> {
        let (y, model) = (self.observed.response[0], &self.subject.model);
        let probability = |count: f64| {
            let is_taken = model.check(&[&[count], &self.observed.response[1..]].concat()).is_ok();
            Some(is_taken.then(|| self.terms_with_response(count).log_likelihood.exp())?).filter(|own| own.is_finite())
        };
        if y < 0.0 || y.fract() != 0.0 || probability(-1.0).is_some_and(|own| own > AGREEMENT) {
            return None;
        }
        let [times, further, last] = REACH;
        let (mut probabilities, mut moments) = ([0.0; 3], [0.0; 3]);
        for count in (0..(times * self.means[0].abs().max(y) + further).min(last) as u32).map(f64::from) {
            let own = probability(count).unwrap_or(0.0);
            probabilities[usize::from(count >= y) + usize::from(count > y)] += own;
            moments.iter_mut().zip(0..).for_each(|(moment, power)| *moment += own * (count - y).powi(power));
            let is_spent = count > y && moments[0] > 1.0 - AGREEMENT && own <= AGREEMENT.powi(2) * probabilities[2];
            if is_spent || moments[0] > 1.0 + AGREEMENT {
                break;
            }
        }
        let [total, shift, square] = moments;
        ((total - 1.0).abs() <= AGREEMENT).then_some(Counts {
            probabilities,
            mean: y + shift,
            variance: square - shift * shift,
        })
    }
}

impl Subject<'_> {
    /// Whether the model is a likelihood of one number, whose variance may be known.
    pub(super) fn has_variances(&self) -> bool {
        let is_number = matches!(self.design.outcome, Outcome::Number | Outcome::Binary);
        is_number && self.outputs == 1 && self.properties.dispersion != Dispersion::Unknown
    }
}
