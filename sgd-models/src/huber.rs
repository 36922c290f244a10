use sgd_core::Reduction::{Minimum, Quantile, Sum};
use sgd_core::{Caveat, Sample, Statistic};
use sgd_derive::Model;

use crate::registry::{Builtin, Entry, Fallback, Parameter, ParameterKind, Specification, Visitor};

/// The median absolute value of a standard normal variable, rounded as `MASS::rlm` rounds it.
const NORMAL_MEDIAN: f64 = 0.6745;

/// What sets the scale: the median absolute residual, the least absolute response other than 0, the sum of the absolute
/// predictors, and the number of cases.
const SIZES: Statistic<f64, 4> = Statistic::new("huber sizes", [Quantile(0.5), Minimum, Sum, Sum], |eta, &y, _, []| {
    [(y - eta).abs(), if y == 0.0 { f64::INFINITY } else { y.abs() }, eta.abs(), 1.0]
});

/// The least scale, as a share of the mean absolute predictor: some fifty times the rounding of a residual.
const PREDICTOR_ROUNDING: f64 = 1e-14;

/// The least scale, as a share of the least absolute response. It keeps the scale positive where the predictors are 0.
const RESPONSE_ROUNDING: f64 = 1e-10;

const COLLAPSED: &str = "the scale has collapsed to 0, because the fit passes through more than half of the rows; give \
                         a threshold in the units of the response";

/// Huber's robust regression: the loss is quadratic up to a threshold, and linear beyond.
///
/// By default the threshold is 1.345 times a scale, and the scale is the median absolute residual over
/// 0.6745, re-estimated between passes as `MASS::rlm` does. That holds one number per row. Standard
/// errors are the sandwich, in which a weighted row is one row; for counts, use
/// [frequencies](sgd_core::Dataset::with_frequencies).
#[derive(Clone, Copy, Debug, Model)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[model(
    name = "huber",
    score = |eta, y| (y - eta).clamp(-self.threshold(), self.threshold()),
    loglik = |eta, y| {
        let inner = (y - eta).abs().min(self.threshold());
        inner * (inner / 2 - (y - eta).abs())
    },
    step = |eta, y, rate, norm| rate * ((y - eta) / (1 + rate * norm)).clamp(-self.threshold(), self.threshold()),
    dispersion = unknown,
    nuisance = self.scale.map(|scale| ("scale", scale)),
    refresh = Self::rescaled,
    caveat = self.has_collapsed.then(|| Caveat::new(COLLAPSED).voiding_errors())
)]
pub struct Huber {
    /// In units of the scale, if there is one.
    #[param(positive)]
    threshold: f64,
    scale: Option<f64>,
    /// The scale before this one, and by how much its own residuals asked it to change.
    previous: (f64, f64),
    /// Whether the estimated scale is 0 but for rounding.
    #[cfg_attr(feature = "serde", serde(default))]
    has_collapsed: bool,
}

impl Default for Huber {
    fn default() -> Self {
        Self::with_tuning(Self::TUNING)
    }
}

impl Huber {
    /// The default multiple of the scale, which is 95% efficient for normal errors.
    pub const TUNING: f64 = 1.345;

    /// With [`TUNING`](Self::TUNING) times an estimated scale.
    pub fn new() -> Self {
        Self::default()
    }

    /// With another multiple of the estimated scale.
    pub fn with_tuning(multiple: f64) -> Self {
        // Until it is estimated the scale is vast, so a fit starts as least squares.
        Self { threshold: multiple, scale: Some(1e100), previous: (0.0, 0.0), has_collapsed: false }
    }

    /// With a fixed threshold, in the units of the response.
    pub fn with_threshold(threshold: f64) -> Self {
        Self { threshold, scale: None, previous: (0.0, 0.0), has_collapsed: false }
    }

    /// The threshold in the units of the response, as given or as estimated by a fit.
    #[inline(always)]
    pub fn threshold(&self) -> f64 {
        self.threshold * self.scale.unwrap_or(1.0)
    }

    /// With another value for the scale until it is estimated.
    pub(crate) fn starting_at(self, scale: f64) -> Self {
        Self { scale: self.scale.map(|_| scale), ..self }
    }

    fn rescaled(&self, sample: &Sample<'_, f64>) -> Option<Self> {
        let scale = self.scale?;
        let [median, least_response, predictors, cases] = sample.compute(&SIZES, []);
        if median.is_nan() {
            return None;
        }
        // An exact fit has a scale of 0. Keeping the rounding errors inside the threshold keeps its line.
        let for_responses = if least_response.is_finite() { RESPONSE_ROUNDING * least_response } else { 1.0 };
        let floor = PREDICTOR_ROUNDING * (predictors / cases) + for_responses;
        let wanted = (median / NORMAL_MEDIAN).max(floor);
        // Under a penalty the scale can swing about its fixed point for ever. The secant through the last
        // two tries stops that.
        let (change, (before, earlier_change)) = (wanted - scale, self.previous);
        let share = if change * earlier_change < 0.0 {
            ((scale - before) / (earlier_change - change)).abs().clamp(0.2, 1.0)
        } else {
            1.0
        };
        let has_collapsed = wanted <= floor;
        Some(Self { scale: Some(wanted - (1.0 - share) * change), previous: (scale, change), has_collapsed, ..*self })
    }
}

pub(crate) const THRESHOLD: Parameter = Parameter {
    name: "threshold",
    help: "The threshold of huber or bisquare, in units of the response",
    kind: ParameterKind::Number(Fallback::Estimated {
        multiple: Huber::TUNING,
        description: "1.345 times an estimated scale, or 4.685 for bisquare",
    }),
};

impl Builtin for Huber {
    const ENTRY: Entry = Entry { parameters: &[THRESHOLD], ..Entry::new("huber") };

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        visitor.visit(specification.number(&THRESHOLD).map_or_else(Self::new, Self::with_threshold))
    }
}
