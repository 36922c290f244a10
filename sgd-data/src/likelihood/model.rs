//! A [`TextLikelihood`] as the solvers see it.

use sgd_core::__private::tape::Inputs;
use sgd_core::__private::{Properties, ScalarUser, Sealed, Smoothing, Terms, corner};
use sgd_core::{Dispersion, Error, Keeper, Likelihood, Model, Real, Result, Sample};

use super::TextLikelihood;

/// A score jumps at the response if it has most of its fall right there, compared with a span so many times as wide.
const MOST: f64 = 0.9;
const FURTHER: f64 = 1e3;

/// A fall of less than this share of the scores, or of 1, may be their rounding.
const ROUNDING: f64 = 1e-9;

impl TextLikelihood {
    fn is_scalar(&self) -> bool {
        self.predictors.len() == 1
    }

    fn dispersion(&self) -> Dispersion {
        if self.definition.loglik.is_some() { Dispersion::Fixed } else { Dispersion::Unknown }
    }

    /// Whether a row's terms say that it is outside the support, where a formula's derivatives may still be finite.
    #[inline(always)]
    fn is_outside(&self, value: f64, score: &[f64]) -> bool {
        self.definition.loglik.is_some()
            && (value.is_nan() || (value == f64::NEG_INFINITY && score.iter().all(|&own| own == 0.0)))
    }

    /// One row's log-likelihood, its score by `eta`, and its curvature in `eta`.
    fn along_first(&self, lanes: &[f64], y: &Inputs) -> [f64; 3] {
        let (mut terms, first_information) = ([0.0; 3], 1 + lanes.len());
        self.terms.run_one(lanes, y, |output, value| match output {
            0 | 1 => terms[output] = value,
            _ if output == first_information => terms[2] = value,
            _ => {}
        });
        if self.is_outside(terms[0], &terms[1..2]) { [terms[0], f64::NAN, f64::NAN] } else { terms }
    }

    /// The starting values, with this one for `eta`.
    fn lanes_with(&self, eta: f64) -> Vec<f64> {
        let mut lanes = self.starts.clone();
        lanes.resize(self.predictors.len(), 0.0);
        lanes[0] = eta;
        lanes
    }

    fn exact_terms(&self, eta: &[f64], y: &[Inputs], out: &mut Terms<'_>) {
        let k = self.predictors.len();
        self.terms.run(eta, y, &mut |output, first, values| {
            let spread = |into: &mut [f64], width: usize, place: usize| match width {
                1 => into[first..][..values.len()].copy_from_slice(values),
                _ => into[first * width..]
                    .chunks_exact_mut(width)
                    .zip(values)
                    .for_each(|(row, &value)| row[place] = value),
            };
            match output.checked_sub(1 + k) {
                None if output == 0 => spread(out.log_likelihood, 1, 0),
                None => spread(out.score, k, output - 1),
                Some(entry) => {
                    let row = ((8 * entry + 1).isqrt() - 1) / 2;
                    let column = entry - row * (row + 1) / 2;
                    spread(out.information, k * k, row * k + column);
                    if column < row {
                        spread(out.information, k * k, column * k + row);
                    }
                }
            }
        });
        if self.definition.loglik.is_some() && !out.log_likelihood.iter().sum::<f64>().is_finite() {
            for (score, &value) in out.score.chunks_exact_mut(k).zip(&*out.log_likelihood) {
                if self.is_outside(value, score) {
                    score.fill(f64::NAN);
                }
            }
        }
    }
}

impl Sealed for TextLikelihood {}

impl Likelihood for TextLikelihood {
    type Observation = Inputs;

    fn properties(&self) -> Properties {
        Properties {
            name: Self::NAME,
            predictors: self.predictors.len(),
            labels: if self.is_scalar() { Vec::new() } else { self.predictors.clone() },
            starts: self.starts.clone(),
            is_joint: !self.is_scalar(),
            dispersion: self.dispersion(),
            presumes_likelihood: self.definition.loglik.is_some(),
            ..Properties::default()
        }
    }

    fn check_parameters(&self) -> Result<()> {
        Ok(())
    }

    /// A part such as `log(y)` that is not finite is no fault in a branch that is not taken. So a row is refused only if its
    /// score is not finite either, at any of the usual predictors.
    #[inline]
    fn check_row(&self, row: usize, y: &Inputs) -> Result<()> {
        if !y[0].is_finite() {
            return Err(Error::invalid_response(row, Some(y[0]), "finite"));
        }
        let mut fault = None;
        if !self.suspect_names.is_empty() {
            self.suspects
                .run_one(&[], y, |suspect, value| fault = fault.or((!value.is_finite()).then_some((suspect, value))));
        }
        let Some((suspect, value)) = fault else { return Ok(()) };
        let is_defined = |eta: f64| {
            let [value, score, _] = self.along_first(&self.lanes_with(eta), y);
            score.is_finite() && !value.is_infinite()
        };
        match [self.starts.first().copied().unwrap_or(0.0), 0.5, y[0], y[0].ln()].into_iter().any(is_defined) {
            true => Ok(()),
            false => Err(Error::invalid_value(row, &self.suspect_names[suspect], value, "finite")),
        }
    }

    fn terms(&self, eta: &[f64], y: &[Inputs], smoothing: Smoothing, mut out: Terms<'_>) {
        let is_smoothed = self.may_have_corner && matches!(smoothing, Smoothing::Round(_) | Smoothing::Kernel(_));
        if is_smoothed && self.is_scalar() {
            return Likelihood::terms(&Scalar(self), eta, y, smoothing, out);
        }
        self.exact_terms(eta, y, &mut out);
        if is_smoothed {
            let kink = |row: usize| self.corner(&y[row]).map(|[at, ..]| at);
            let evaluate = |row: usize, lanes: &[f64], score: &mut [f64], information: &mut [f64]| {
                self.evaluate_row(lanes, &y[row], score, information)
            };
            corner::smooth(eta, smoothing, &kink, &evaluate, &mut out);
        }
    }

    fn means(&self, eta: &[f64]) -> Vec<f64> {
        let mut means = Vec::new();
        self.mean.run_one(eta, &[], |output, value| means.extend((output == 0).then_some(value)));
        means
    }

    fn target(&self, y: &Inputs) -> Option<Vec<f64>> {
        Some(vec![y[0]])
    }

    fn guess(&self, y: &Inputs, eta: &mut [f64]) -> bool {
        self.is_scalar() && Scalar(self).guess(y, eta)
    }

    fn response_keeper(&self) -> Option<Keeper<Inputs>> {
        Some(Keeper::packing(|y| y.to_vec(), |numbers| (!numbers.is_empty()).then(|| Self::respond(numbers))))
    }

    fn has_log_likelihood(&self, _: &Inputs) -> bool {
        self.definition.loglik.is_some()
    }

    fn best_log_likelihood(&self, _: &Inputs) -> Option<f64> {
        None
    }

    fn whole_log_likelihood(&self, sum: f64, _: &Sample<'_, Inputs>) -> Option<f64> {
        self.definition.loglik.is_some().then_some(sum)
    }

    fn with_scalar<U: ScalarUser<Inputs>>(&self, user: U) -> Result<U::Output, U> {
        if self.is_scalar() { Ok(user.run(&Scalar(self))) } else { Err(user) }
    }

    fn typical_information(&self, y: &Inputs) -> f64 {
        if self.is_scalar() { Scalar(self).typical_information(y) } else { 1.0 }
    }

    /// A text declares no corner, so one is looked for where `eta` is the response.
    #[inline]
    fn corner(&self, y: &Inputs) -> Option<[f64; 3]> {
        if !self.may_have_corner {
            return None;
        }
        let (at, mut lanes) = (y[0], self.lanes_with(0.0));
        let mut score = |eta: f64| {
            lanes[0] = eta;
            self.along_first(&lanes, y)[1]
        };
        let [left, right] = corner::beside(at).map(&mut score);
        let jump = Some(left - right).filter(|jump| jump.is_finite() && *jump > ROUNDING * left.abs().max(1.0))?;
        let [far_left, far_right] = corner::beside(at).map(|near| score(at + FURTHER * (near - at)));
        (jump > MOST * (far_left - far_right)).then_some([at, left, right])
    }
}

/// A text with one predictor as a [`Model`], which gives it that trait's steps for single rows.
struct Scalar<'a>(&'a TextLikelihood);

impl Model for Scalar<'_> {
    type Response = Inputs;

    fn score<S: Real>(&self, eta: S, y: &Inputs) -> S {
        let [_, score, curvature] = self.0.along_first(&[eta.value()], y);
        eta.with_derivatives(&[score, -curvature])
    }

    fn log_likelihood<S: Real>(&self, eta: S, y: &Inputs) -> Option<S> {
        self.0.definition.loglik.as_ref()?;
        let [value, score, curvature] = self.0.along_first(&[eta.value()], y);
        Some(eta.with_derivatives(&[value, score, -curvature]))
    }

    fn inverse_link<S: Real>(&self, eta: S) -> S {
        let mut mean = [0.0; 3];
        self.0.mean.run_one(&[eta.value()], &[], |output, value| mean[output] = value);
        eta.with_derivatives(&mean)
    }

    fn kink(&self, y: &Inputs) -> Option<f64> {
        self.0.corner(y).map(|[at, ..]| at)
    }

    fn observed(&self, y: &Inputs) -> Option<f64> {
        Some(y[0])
    }
}
