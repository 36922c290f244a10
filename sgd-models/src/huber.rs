use sgd_core::{Caveat, Sample};
use sgd_derive::Model;

use crate::registry::{Builtin, Entry, Fallback, Parameter, ParameterKind, Specification, Visitor};

/// The median absolute value of a standard normal variable, rounded as `MASS::rlm` rounds it.
const NORMAL_MEDIAN: f64 = 0.6745;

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
        let Sizes { median, predictor, least_response } =
            if sample.is_spread() { Sizes::by_sums(sample) } else { Sizes::in_one_pass(sample) }?;
        // An exact fit has a scale of 0. Keeping the rounding errors inside the threshold keeps its line.
        let floor = 1e-14 * predictor + least_response.map_or(1.0, |least| 1e-10 * least);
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

/// The absolute values that set the scale.
struct Sizes {
    /// Of the residuals, by weight.
    median: f64,
    /// Their mean.
    predictor: f64,
    /// Among those that are not 0.
    least_response: Option<f64>,
}

impl Sizes {
    fn in_one_pass(sample: &Sample<'_, f64>) -> Option<Self> {
        let (mut sizes, mut weights, mut magnitude, mut smallest) = (Vec::new(), Vec::new(), 0.0, f64::INFINITY);
        sample.for_each_fitted(|eta, y, weight| {
            if weight > 0.0 {
                if weight != 1.0 {
                    weights.resize(sizes.len(), 1.0);
                    weights.push(weight);
                }
                sizes.push((y - eta).abs());
                magnitude += eta.abs();
                smallest = if *y == 0.0 { smallest } else { smallest.min(y.abs()) };
            }
        });
        let predictor = magnitude / sizes.len() as f64;
        let median = if weights.is_empty() { median(&mut sizes) } else { weighted_median(sizes, weights) }?;
        Some(Self { median, predictor, least_response: smallest.is_finite().then_some(smallest) })
    }

    /// For rows on a cluster.
    fn by_sums(sample: &Sample<'_, f64>) -> Option<Self> {
        let [rows, magnitude] = sample.sum(|eta, _, _| [1.0, eta.abs()]);
        let least_response = sample.quantile(0.0, |_, &y| if y == 0.0 { f64::NAN } else { y.abs() });
        Some(Self {
            median: sample.quantile(0.5, |eta, y| (y - eta).abs())?,
            predictor: magnitude / rows,
            least_response,
        })
    }
}

fn median(values: &mut [f64]) -> Option<f64> {
    let count = values.len();
    let (_, &mut lower, above) = values.select_nth_unstable_by(count.checked_sub(1)? / 2, f64::total_cmp);
    Some(if count % 2 == 1 { lower } else { lower.midpoint(above.iter().copied().fold(f64::INFINITY, f64::min)) })
}

/// Missing weights at the end are 1.
fn weighted_median(values: Vec<f64>, weights: Vec<f64>) -> Option<f64> {
    let mut pairs: Vec<(f64, f64)> =
        values.into_iter().zip(weights.into_iter().chain(std::iter::repeat(1.0))).collect();
    pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut rest = pairs.iter().map(|pair| pair.1).sum::<f64>() / 2.0;
    let middle = pairs.iter().position(|pair| {
        rest -= pair.1;
        rest <= 0.0
    })?;
    Some(if rest < 0.0 { pairs[middle].0 } else { pairs[middle].0.midpoint(pairs.get(middle + 1)?.0) })
}
