//! Looking along a direction for a step that gains: backtracking with Armijo's condition (Nocedal and Wright 2006,
//! section 3.1).

use super::Point;
use super::lbfgs::keep_orthant;
use crate::Result;
use crate::numerics::{axpy, difference, dot};
use crate::objective::Objective;

/// The share of its first-order gain that a step must achieve. A Newton step near the optimum achieves a half.
const ENOUGH: f64 = 0.01;

/// The same where the gain is integrated from slopes, and so is less sure.
const ENOUGH_BY_SLOPES: f64 = 0.35;

/// A gain below this share of the log-likelihood's terms is lost in their rounding.
const VISIBLE_GAIN: f64 = 1e-12;

/// The failures after which the parabola through them is no longer trusted.
const PARABOLA_TRIES: usize = 3;

/// Where several trials cost no more than one, each is this share of the one before.
const RUNG: f64 = 0.25;

/// Bisection ends when the step is known to this factor.
const BRACKET: f64 = 4.0;

/// The halvings of a move off a saddle: enough for any scale of the predictor.
const ESCAPE_TRIES: i32 = 60;

pub(super) struct Search<'a> {
    pub(super) from: &'a Point,
    pub(super) objective: &'a Objective<'a>,
    /// Whether a penalised coefficient stops at zero rather than change its sign.
    pub(super) keeps_signs: bool,
}

#[derive(Default)]
pub(super) struct Found {
    /// A point that gains enough, and its share of the step.
    pub(super) point: Option<(Point, f64)>,
    /// Whether some trial was outside the model's domain.
    pub(super) has_met_wall: bool,
}

enum Trial {
    /// `is_steep` if the slope there is nearly what it was at the start.
    Gains {
        to: Box<Point>,
        is_steep: bool,
    },
    /// With the top of the parabola through what was seen, as a share of this trial.
    Fails {
        top: f64,
    },
    Outside,
    Negligible,
}

impl Search<'_> {
    /// Looks on the way to `target`.
    ///
    /// Where the curvature all but vanishes, the step may be too long by dozens of orders of magnitude. So
    /// repeated failures shrink it ever faster, and if that overdoes it, bisection in the logarithm follows.
    pub(super) fn backtrack(&self, target: &[f64], tries: usize) -> Result<Found> {
        let direction = difference(target, &self.from.theta);
        let spare_trials = self.objective.tactics().spare_trials;
        let (mut share, mut too_long, mut too_short, mut found) = (1.0_f64, 1.0, 0.0, Found::default());
        for attempt in 0..tries {
            // The target itself has the lasso's exact zeros.
            let mut theta = if attempt == 0 { target.to_vec() } else { self.along(&direction, share) };
            if self.keeps_signs {
                keep_orthant(&self.from.theta, &mut theta, self.objective.penalty());
            }
            let mut shrink = 0.1_f64.powi(1 << attempt.saturating_sub(PARABOLA_TRIES).min(4));
            match self.judge(theta)? {
                Trial::Gains { to, is_steep } => {
                    found.point = Some((*to, share));
                    too_short = if is_steep { share } else { too_long };
                }
                Trial::Negligible => too_short = share,
                Trial::Fails { top } => {
                    too_long = share;
                    if attempt < PARABOLA_TRIES && top > shrink {
                        shrink = top.min(0.7);
                    }
                }
                Trial::Outside => {
                    too_long = share;
                    found.has_met_wall = true;
                }
            }
            if attempt < spare_trials {
                shrink = RUNG;
            }
            if attempt == 0 && tries > 1 && too_short == 0.0 && !self.keeps_signs {
                for rung in 1..=spare_trials {
                    self.objective.anticipate_point(&self.along(&direction, RUNG.powi(rung as i32)))?;
                }
            }
            if too_long <= BRACKET * too_short {
                break;
            }
            share = if too_short > 0.0 { (too_short * too_long).sqrt() } else { share * shrink };
        }
        Ok(found)
    }

    /// The first point that gains at all, on halving a direction that bends upwards.
    pub(super) fn escape(&self, direction: &[f64]) -> Result<Option<Point>> {
        let sign =
            dot(&self.objective.penalty().violation(&self.from.theta, &self.from.summary.gradient), direction).signum();
        for halvings in 0..ESCAPE_TRIES {
            let to = Point::at(self.objective, self.along(direction, sign * 0.5_f64.powi(halvings)))?;
            let rise = match self.objective.survey().has_log_likelihood {
                true => to.summary.log_likelihood - self.from.summary.log_likelihood,
                false => self.integrated_rise(&to)?,
            };
            if to.summary.is_finite() && rise > self.objective.penalty().change(&self.from.theta, &to.theta) {
                return Ok(Some(to));
            }
        }
        Ok(None)
    }

    fn along(&self, direction: &[f64], share: f64) -> Vec<f64> {
        let mut theta = self.from.theta.clone();
        axpy(share, direction, &mut theta);
        theta
    }

    fn judge(&self, theta: Vec<f64>) -> Result<Trial> {
        let from = self.from;
        if theta == from.theta {
            return Ok(Trial::Negligible);
        }
        let (step, cost) = (difference(&theta, &from.theta), self.objective.penalty().change(&from.theta, &theta));
        let promised = dot(&from.summary.gradient, &step) - cost;
        if promised.is_nan() || promised <= 0.0 {
            return Ok(Trial::Fails { top: 0.25 });
        }
        let to = Point::at(self.objective, theta)?;
        if !to.summary.is_finite() {
            return Ok(Trial::Outside);
        }
        let (rise, enough) =
            if self.objective.survey().has_log_likelihood && promised > VISIBLE_GAIN * from.summary.magnitude {
                (to.summary.log_likelihood - from.summary.log_likelihood, ENOUGH)
            } else {
                (self.integrated_rise(&to)?, ENOUGH_BY_SLOPES)
            };
        let (gain, slope) = (rise - cost, dot(&to.summary.gradient, &step) - cost);
        Ok(if gain >= enough * promised {
            Trial::Gains { to: Box::new(to), is_steep: slope > 0.5 * promised }
        } else {
            Trial::Fails { top: 0.5 * promised / (promised - gain) }
        })
    }

    /// The rise in log-likelihood from its slopes, by the trapezoid rule.
    ///
    /// A redescending score is 0 far from the data, where that rule would see a gain. Simpson's rule does not.
    fn integrated_rise(&self, to: &Point) -> Result<f64> {
        let step = difference(&to.theta, &self.from.theta);
        let ends = dot(&self.from.summary.gradient, &step) + dot(&to.summary.gradient, &step);
        if self.objective.is_concave() {
            return Ok(ends / 2.0);
        }
        let middle = dot(&self.objective.summarize(&self.along(&step, 0.5))?.gradient, &step);
        Ok((ends + 4.0 * middle) / 6.0)
    }
}
