//! Each candidate's loss on rows that it has yet to learn from, and the choice among the candidates.

use super::prior::{CONSTANT, STRONGEST};
use super::runs::Runs;
use crate::model::Assessments;
use crate::numerics::Octet;
use crate::solve::progressive::{Calibration, Prior, Progressive, ProgressiveLoss};

/// The finished stretches that count as recent. Four reviews double the rows, so they are the later half of the stream.
const RECENT_STRETCHES: usize = 4;

/// The curve gets a new point when its last one has this share of all rows, which keeps it to a few hundred points.
const CURVE_SHARE: f64 = 0.1;

/// Drift is not looked for in this first share of the rows, where the first of some rare events makes the constant overshoot.
const SETTLING_SHARE: f64 = 0.2;

/// The deciles of a normal distribution, which cut the standardised predictions into bins.
const DECILES: [f64; 9] = [-1.282, -0.842, -0.524, -0.253, 0.0, 0.253, 0.524, 0.842, 1.282];

/// A blend leaves the constant at most this share, so that its prior is finite.
const MOST_CONSTANT: f64 = 0.999;

/// One row's term is cut to this size, so that the sums and their squares stay finite and can be saved.
const MAX_TERM: f64 = 1e140;

#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Bin {
    weight: f64,
    predicted: f64,
    observed: f64,
}

impl Bin {
    fn plus(self, other: Self) -> Self {
        Self {
            weight: self.weight + other.weight,
            predicted: self.predicted + other.predicted,
            observed: self.observed + other.observed,
        }
    }

    fn means(self) -> Option<Calibration> {
        let Self { weight, predicted, observed } = self;
        (weight > 0.0).then(|| Calibration { weight, predicted: predicted / weight, observed: observed / weight })
    }
}

/// Weighted sums over some rows, for the candidate that led at each.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Totals {
    rows: f64,
    weight: f64,
    loss: f64,
    constant_loss: f64,
    /// The squares of each row's gain over the constant.
    gain_squares: f64,
    /// The constant's first score, and its squares.
    level: f64,
    level_squares: f64,
    calibration: Bin,
}

impl Totals {
    fn plus(self, other: Self) -> Self {
        Self {
            rows: self.rows + other.rows,
            weight: self.weight + other.weight,
            loss: self.loss + other.loss,
            constant_loss: self.constant_loss + other.constant_loss,
            gain_squares: self.gain_squares + other.gain_squares,
            level: self.level + other.level,
            level_squares: self.level_squares + other.level_squares,
            calibration: self.calibration.plus(other.calibration),
        }
    }

    fn means(self) -> ProgressiveLoss {
        let mean = |sum: f64| if self.weight > 0.0 { sum / self.weight } else { 0.0 };
        ProgressiveLoss {
            rows: self.rows as usize,
            loss: mean(self.loss),
            constant_loss: mean(self.constant_loss),
            calibration: self.calibration.means(),
        }
    }
}

/// The rows between two reviews.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Stretch {
    /// Each candidate's loss less the constant's.
    excess: Octet,
    /// The slope of the log-likelihood on the way from each candidate to the next, at its start and at its end.
    departure: Octet,
    arrival: Octet,
    totals: Totals,
    bins: [Bin; DECILES.len() + 1],
    /// The sum of what the bins go by, about the centre in force, and of its squares.
    ranks: [f64; 2],
}

/// Weights on two neighbouring candidates.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Blend {
    pub(super) weaker: usize,
    /// That of the stronger one.
    pub(super) share: f64,
}

impl Blend {
    pub(super) fn weights(self) -> Octet {
        let mut weights = Octet::ZERO;
        (weights[self.weaker], weights[self.weaker + 1]) = (1.0 - self.share, self.share);
        weights
    }
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Scores {
    /// The candidate that was best at the last review.
    pub(super) leader: usize,
    current: Stretch,
    recent: Vec<Stretch>,
    curve: Vec<Totals>,
    /// The centre and the spread that the bins go by.
    rank_center: f64,
    rank_spread: f64,
    /// The rows for which the leader's predictor was outside the model's domain.
    pub(super) undefined: u64,
    /// Of the signs of the constant's first score.
    pub(super) runs: Runs,
}

impl Scores {
    /// Until there is evidence, the strongest prior leads.
    pub(super) fn new() -> Self {
        Self {
            leader: STRONGEST,
            current: Stretch::default(),
            recent: Vec::new(),
            curve: Vec::new(),
            rank_center: 0.0,
            rank_spread: 0.0,
            undefined: 0,
            runs: Runs::default(),
        }
    }

    /// For candidates that are thought to have these losses on rows that were never scored.
    pub(super) fn presuming(losses: Octet) -> Self {
        let current = Stretch { excess: (losses - losses[CONSTANT]).finite_or_zero(), ..Stretch::default() };
        let mut scores = Self { current, runs: Runs::VARIED, ..Self::new() };
        scores.review();
        scores
    }

    /// Whether the recent rows begin with [presumed](Self::presuming) losses, and so are few.
    pub(super) fn has_presumed(&self) -> bool {
        self.recent.first().is_some_and(|stretch| stretch.totals.rows == 0.0)
    }

    pub(super) fn is_consistent(&self) -> bool {
        self.leader <= STRONGEST
    }

    #[inline(always)]
    pub(super) fn record(&mut self, row: &Assessments, weight: f64) {
        let (mut departure, mut arrival) = (Octet::ZERO, Octet::ZERO);
        for (&eta, &score) in row.eta.iter().zip(&row.score) {
            let way = next(eta) - eta;
            departure += bounded(score * way);
            arrival += bounded(next(score) * way);
        }
        let loss = row.loss.unwrap_or_else(|| by_trapezoids(departure, arrival));
        self.undefined += u64::from(!(loss[self.leader] + row.score[0][self.leader]).is_finite());
        let loss = bounded(if loss.is_finite() { loss } else { with_worst_for_undefined(loss) });

        let stretch = &mut self.current;
        stretch.excess += (loss - loss[CONSTANT]) * weight;
        stretch.departure += departure * weight;
        stretch.arrival += arrival * weight;
        let level = weight * bounded(row.score[0])[CONSTANT];
        self.runs.record(level);
        let own = Totals {
            rows: 1.0,
            weight,
            loss: weight * loss[self.leader],
            constant_loss: weight * loss[CONSTANT],
            gain_squares: (weight * (loss[CONSTANT] - loss[self.leader])).powi(2).min(MAX_TERM * MAX_TERM),
            level,
            level_squares: (level * level).min(MAX_TERM * MAX_TERM),
            calibration: self.record_prediction(row, weight),
        };
        self.current.totals = self.current.totals.plus(own);
    }

    /// Adds the leader's prediction to its bin, and returns what it added. One predictor ranks the rows more evenly than its
    /// mean does.
    #[inline(always)]
    fn record_prediction(&mut self, row: &Assessments, weight: f64) -> Bin {
        let is_usable = |pair: &[f64; 2]| pair[0].abs() < MAX_TERM && pair[1].abs() < MAX_TERM;
        let Some([predicted, observed]) = row.prediction.filter(is_usable) else { return Bin::default() };
        let rank = if let [eta] = row.eta[..] { eta[self.leader].clamp(-MAX_TERM, MAX_TERM) } else { predicted };
        if self.curve.is_empty() && self.current.totals.rows == 0.0 {
            self.rank_center = rank;
        }
        let (rank, stretch) = (rank - self.rank_center, &mut self.current);
        let own = Bin { weight, predicted: weight * predicted, observed: weight * observed };
        let bin = DECILES.iter().filter(|&&decile| rank > decile * self.rank_spread).count();
        stretch.bins[bin] = stretch.bins[bin].plus(own);
        stretch.ranks = [stretch.ranks[0] + weight * rank, stretch.ranks[1] + weight * rank * rank];
        own
    }

    /// Ends a stretch, and chooses the leader for the next.
    pub(super) fn review(&mut self) {
        self.leader = self.best().min(STRONGEST);
        let ended = std::mem::take(&mut self.current);
        if ended.totals.calibration.weight > 0.0 {
            let [mean, square] = ended.ranks.map(|sum| sum / ended.totals.calibration.weight);
            self.rank_center += mean;
            self.rank_spread = (square - mean * mean).max(0.0).sqrt();
        }
        self.curve = self.curve_with(ended.totals);
        self.recent.push(ended);
        self.recent.drain(..self.recent.len().saturating_sub(RECENT_STRETCHES));
    }

    fn curve_with(&self, totals: Totals) -> Vec<Totals> {
        let mut curve = self.curve.clone();
        let rows: f64 = curve.iter().map(|point| point.rows).sum();
        match curve.last_mut() {
            _ if totals.rows == 0.0 => {}
            // A few rows at the end would be a noisy point of their own.
            Some(last) if last.rows < CURVE_SHARE * rows || totals.rows < CURVE_SHARE * last.rows => {
                *last = last.plus(totals)
            }
            _ => curve.push(totals),
        }
        curve
    }

    fn stretches(&self) -> impl Iterator<Item = &Stretch> {
        self.recent.iter().chain([&self.current])
    }

    fn recent_sum(&self, part: impl Fn(&Stretch) -> Octet) -> Octet {
        self.stretches().fold(Octet::ZERO, |sum, stretch| sum + part(stretch))
    }

    fn recent_totals(&self) -> Totals {
        self.stretches().fold(Totals::default(), |sum, stretch| sum.plus(stretch.totals))
    }

    /// The candidate with the least recent loss; of equal ones, that with the strongest prior.
    fn best(&self) -> usize {
        let excess = self.recent_sum(|stretch| stretch.excess);
        (0..Octet::LEN).rev().min_by(|&a, &b| excess[a].total_cmp(&excess[b])).unwrap_or(CONSTANT)
    }

    /// The best candidate that has columns.
    pub(super) fn best_alone(&self) -> Blend {
        Blend { weaker: self.best().min(STRONGEST), share: 0.0 }
    }

    /// The best point on the ways from the best candidate to its neighbours. Priors are a factor of 8 apart, and with faint
    /// effects a factor of 2 already costs a quarter of the gain.
    pub(super) fn best_blend(&self) -> Blend {
        let [departure, arrival] = [self.recent_sum(|own| own.departure), self.recent_sum(|own| own.arrival)];
        let best = self.best();
        // The slope is taken to fall in a straight line, which gives the peak and its height above the best candidate.
        let peak = |weaker: usize| {
            let (start, end) = (departure[weaker], arrival[weaker]);
            let share = start / (start - end);
            let height = if weaker == best { start * share } else { -end * (1.0 - share) };
            (start > 0.0 && end < 0.0).then_some((height, Blend { weaker, share }))
        };
        let peaks = (best.saturating_sub(1)..=best.min(STRONGEST)).filter_map(peak);
        let alone = Blend { share: f64::from(best == CONSTANT), ..self.best_alone() };
        let blend = peaks.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(alone, |(_, blend)| blend);
        Blend { share: blend.share.min(MOST_CONSTANT), ..blend }
    }

    /// `None` before any row.
    pub(super) fn recent_loss(&self) -> Option<ProgressiveLoss> {
        Some(self.recent_totals().means()).filter(|loss| loss.rows > 0)
    }

    /// The leader's recent gain over the constant, in standard errors.
    pub(super) fn recent_gain(&self) -> f64 {
        let Totals { loss, constant_loss, gain_squares, .. } = self.recent_totals();
        if gain_squares > 0.0 { (constant_loss - loss) / gain_squares.sqrt() } else { 0.0 }
    }

    /// The most that any stretch's responses strayed from the constant of the rows before, in standard errors of the noisiest
    /// stretch. A stretch's own would be far too small if it lacks a rare event.
    pub(super) fn drift(&self) -> f64 {
        let curve = self.curve_with(self.current.totals);
        let start = SETTLING_SHARE * curve.iter().map(|point| point.rows).sum::<f64>();
        let rows_before = curve.iter().scan(0.0, |rows, point| Some(std::mem::replace(rows, *rows + point.rows)));
        let settled = &curve[rows_before.take_while(|&rows| rows < start).count()..];
        let largest = |size: fn(&Totals) -> f64| settled.iter().map(size).fold(0.0, f64::max);
        largest(|point| point.level.abs()) / largest(|point| point.level_squares).sqrt()
    }

    pub(super) fn progressive(&self, priors: Vec<Prior>) -> Progressive {
        let curve = self.curve_with(self.current.totals);
        let bin = |index: usize| self.stretches().fold(Bin::default(), |sum, stretch| sum.plus(stretch.bins[index]));
        let mut bins: Vec<Calibration> = (0..=DECILES.len()).filter_map(|index| bin(index).means()).collect();
        bins.sort_by(|a, b| a.predicted.total_cmp(&b.predicted));
        Progressive {
            overall: curve.iter().copied().fold(Totals::default(), Totals::plus).means(),
            recent: self.recent_totals().means(),
            curve: curve.into_iter().map(Totals::means).collect(),
            bins,
            priors,
        }
    }
}

/// For each candidate, the value of the one with the next stronger prior. The constant has its own.
#[inline(always)]
fn next(values: Octet) -> Octet {
    Octet::from_fn(
        #[inline(always)]
        |candidate| values[(candidate + 1).min(CONSTANT)],
    )
}

#[inline(always)]
fn bounded(values: Octet) -> Octet {
    -(-values.finite_or_zero().at_least(-MAX_TERM)).at_least(-MAX_TERM)
}

/// The losses less the constant's, for a model that has only a score to integrate.
fn by_trapezoids(departure: Octet, arrival: Octet) -> Octet {
    let mut loss = Octet::ZERO;
    for candidate in (0..CONSTANT).rev() {
        loss[candidate] = loss[candidate + 1] + departure[candidate].midpoint(arrival[candidate]);
    }
    loss
}

/// A candidate whose predictor is outside the model's domain has done no better than any other.
#[cold]
fn with_worst_for_undefined(loss: Octet) -> Octet {
    let worst = loss.0.into_iter().filter(|loss| loss.is_finite()).reduce(f64::max).unwrap_or(0.0);
    Octet::from_fn(|candidate| if loss[candidate].is_finite() { loss[candidate] } else { worst })
}
