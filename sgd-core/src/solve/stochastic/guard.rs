//! Keeps an implicit method stable when its rows depend on each other.
//!
//! Each step is implicit in its own row, but the dependence is held fixed through a stretch of rows, and in that the method
//! is explicit: one extreme row can take over a Cox risk set unseen. The true log-likelihood is known after each stretch. If
//! it has fallen by more than noise, the stretch is taken again from the best point so far, with the rate capped at half.
//! A decaying rate falls below the cap in the end, so the method's limit is unchanged.

use super::Run;
use crate::numerics::Aligned;
use crate::rate::{Calibration, Conditioner, Rate};

/// The iterate may be below the best by this share of all that has been gained, over the number of passes; or by this
/// much log-likelihood for each coefficient.
const LOSS_OF_GAIN: f64 = 0.1;
const LOSS_PER_COEFFICIENT: f64 = 10.0;

/// After this many halvings in all the rate is nil, and a stretch that still fails has another cause.
const MAX_HALVINGS: u32 = 200;

pub(super) struct Guard {
    /// The log-likelihood at the start, and the best since.
    range: Option<(f64, f64)>,
    best: Vec<Aligned>,
    cap: f64,
    halvings: u32,
}

impl Guard {
    pub(super) fn new() -> Self {
        Self { range: None, best: Vec::new(), cap: f64::INFINITY, halvings: 0 }
    }

    /// Whether a run's log-likelihood is high enough to go on from. `noise` is the number of coefficients, times a row's
    /// weight.
    pub(super) fn accepts(&mut self, run: &Run, value: f64, noise: f64, passes: f64) -> bool {
        let (first, best) = self.range.get_or_insert((value, value));
        if value >= *best {
            (*best, self.best) = (value, run.positions());
        }
        value >= *best - (LOSS_OF_GAIN * (*best - *first) / passes.max(1.0)).max(LOSS_PER_COEFFICIENT * noise)
    }

    /// Puts a run at the best point, with half of a rate that has failed. Returns whether it is worth trying.
    pub(super) fn retreat(&mut self, run: &mut Run, failed_rate: f64) -> bool {
        self.cap = 0.5 * self.cap.min(failed_rate);
        self.halvings += 1;
        run.retreat(&self.best, self.cap);
        self.halvings <= MAX_HALVINGS
    }

    pub(super) fn capped<'a>(&self, rate: &'a dyn Rate) -> impl Rate + use<'a> {
        Capped { rate, cap: self.cap }
    }
}

struct Capped<'a> {
    rate: &'a dyn Rate,
    cap: f64,
}

impl Rate for Capped<'_> {
    fn name(&self) -> &'static str {
        self.rate.name()
    }

    fn at(&self, update: u64, calibration: &Calibration) -> f64 {
        self.rate.at(update, calibration).clamp(f64::NEG_INFINITY, self.cap)
    }

    fn conditioner(&self) -> Option<&dyn Conditioner> {
        self.rate.conditioner()
    }
}
