//! How much of each round's move to take.

use super::newton::Expansion;
use crate::numerics::{difference, dot};

/// A move has overshot if the slope along it has turned to this share of its first size.
const OVERSHOT: f64 = 0.5;

/// The share of each round's move that is taken. It falls when moves overshoot, as they do for ever around a jump in the
/// criterion's slope, such as Huber's loss gives.
pub(super) struct Damping {
    share: f64,
    last: Option<Move>,
}

struct Move {
    step: Vec<f64>,
    /// The slope along it at its start.
    slope: f64,
    /// The distance that it set out to cover, and whether the gradient was exact.
    distance: f64,
    is_exact: bool,
}

impl Default for Damping {
    fn default() -> Self {
        Self { share: 1.0, last: None }
    }
}

impl Damping {
    /// The distance from the maximum: the one that is claimed, or the length of a last move that has overshot.
    pub(super) fn learn(&mut self, here: &Expansion, distance: f64, is_exact: bool) -> f64 {
        let Some(last) = self.last.take().filter(|last| last.is_exact == is_exact) else { return distance };
        let (slope, length) = (dot(here.gradient.as_slice(), &last.step), self.share * last.distance);
        if last.slope > 0.0 && slope < -OVERSHOT * last.slope && distance > OVERSHOT * last.distance {
            self.share *= 0.5;
            return distance.min(length);
        } else if distance < (1.0 - 0.5 * self.share) * last.distance {
            self.share = (2.0 * self.share).min(1.0);
        }
        distance
    }

    /// The weights to go to.
    pub(super) fn follow(&mut self, [here, best]: &[Expansion; 2], distance: f64, is_exact: bool) -> Vec<f64> {
        let step = difference(&best.at, &here.at);
        let weights = here.at.iter().zip(&step).map(|(own, step)| (own + self.share * step).exp()).collect();
        self.last = Some(Move { slope: dot(here.gradient.as_slice(), &step), step, distance, is_exact });
        weights
    }
}
