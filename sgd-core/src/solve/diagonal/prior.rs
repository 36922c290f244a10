//! The candidate priors, and how their strength is shared among factors and predictors.

use super::columns::{Columns, Entry};
use super::scores::Blend;
use super::sites::{Site, Sites};
use crate::numerics::Octet;

/// The last candidate has an infinite prior, so it is the fit without columns.
pub(super) const CONSTANT: usize = Octet::LEN - 1;
pub(super) const STRONGEST: usize = CONSTANT - 1;

/// The rows that each candidate's prior is worth. They span effects from three times a row's noise to a 160th of it.
const PRIOR_ROWS: Octet = Octet([0.1, 0.8, 6.4, 51.2, 409.6, 3276.8, 26_214.4, f64::INFINITY]);

/// The same under a given penalty. These only steady a column's first steps, and are soon nothing beside its rows.
const STEADYING_ROWS: Octet = Octet([0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, f64::INFINITY]);

/// A group's prior is pulled towards the common one as if by this many well-known coefficients, so that it differs only
/// where the evidence is clear.
const POOLED_COEFFICIENTS: f64 = 16.0;

/// No group's prior is stronger or weaker than the common one by more than this factor.
const MAX_RATIO: f64 = 1e3;

/// A precision that is not 0, whatever has underflowed.
const LEAST_PRECISION: f64 = 1e-300;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Priors {
    /// For each predictor and parameter, the curvature of a typical row at the start.
    pub(super) units: Vec<f64>,
    /// For each linear predictor, each group's multiple of the candidates' priors.
    ratios: Vec<Vec<f64>>,
    is_steadying: bool,
}

impl Priors {
    pub(super) fn new(units: Vec<f64>, linear: usize, is_penalized: bool) -> Self {
        Self { units, ratios: vec![vec![1.0]; linear], is_steadying: is_penalized }
    }

    pub(super) fn is_consistent(&self, predictors: usize, linear: usize, groups: usize) -> bool {
        self.units.len() == predictors
            && self.ratios.len() == linear
            && self.ratios.iter().all(|own| own.len() == groups)
            && self.ratios.iter().flatten().chain(&self.units).all(|&value| value > 0.0)
    }

    /// A new group starts with the common prior.
    pub(super) fn allow_groups(&mut self, groups: usize) {
        self.ratios.iter_mut().for_each(|own| own.resize(groups, 1.0));
    }

    /// The same priors for other predictors, each of which takes after one of these.
    pub(super) fn taking_after(&self, sources: &[usize], linear: usize) -> Self {
        Self {
            units: sources.iter().map(|&source| self.units[source]).collect(),
            ratios: sources[..linear].iter().map(|&source| self.ratios[source].clone()).collect(),
            ..*self
        }
    }

    #[inline(always)]
    fn rows(&self) -> Octet {
        if self.is_steadying { STEADYING_ROWS } else { PRIOR_ROWS }
    }

    #[inline(always)]
    pub(super) fn of(&self, predictor: usize) -> PredictorPriors<'_> {
        PredictorPriors { rows: self.rows(), unit: self.units[predictor], ratios: &self.ratios[predictor] }
    }

    /// The rows that the prior of a blend is worth, for a group and a predictor.
    pub(super) fn worth(&self, Blend { weaker, share }: Blend, group: usize, predictor: usize) -> f64 {
        let [weak, strong] = [self.rows()[weaker], self.rows()[weaker + 1]];
        // Beside the constant, a blend is a multiple of coefficients that are already inversely proportional to the prior.
        let rows = if strong.is_finite() { weak * (strong / weak).powf(share) } else { weak / (1.0 - share) };
        rows * self.ratios[predictor][group]
    }

    /// Whether there are several groups or predictors to [balance](Self::balance).
    pub(super) fn has_shares(&self) -> bool {
        !self.is_steadying && self.ratios.len() * self.ratios[0].len() > 1
    }

    /// Gives each group and predictor a prior whose variance is in proportion to the spread of the leader's coefficients
    /// there. It is one step of MacKay's (1992) evidence iteration, with the overall strength left to the candidates.
    pub(super) fn balance(&mut self, columns: &Columns, sites: &Sites, leader: usize, half_life: Option<f64>) {
        let groups = self.ratios[0].len();
        if !self.has_shares() {
            return;
        }
        let mut spreads = vec![Spread::default(); self.ratios.len() * groups];
        for entry in columns.at_rest(half_life) {
            for (predictor, site) in sites.of(entry.slot).iter().enumerate() {
                let (precision, pull) = (entry.fade * site.precision[leader], entry.fade * site.pull[leader]);
                let variance = 1.0 / (precision + self.of(predictor).precision(&entry)[leader]);
                let spread = &mut spreads[predictor * groups + entry.group as usize];
                spread.known += precision * variance;
                spread.squares += (pull * variance).powi(2) * entry.square * self.units[predictor];
            }
        }
        let known: f64 = spreads.iter().map(|spread| spread.known).sum();
        let ratios = self.ratios.iter().flatten();
        let pooled = spreads.iter().zip(ratios).map(|(spread, ratio)| spread.squares * ratio).sum::<f64>() / known;
        let wanted = |own: &Spread| (own.known + POOLED_COEFFICIENTS) / (own.squares / pooled + POOLED_COEFFICIENTS);
        let level = (spreads.iter().map(|own| own.known * wanted(own).ln()).sum::<f64>() / known).exp();
        if level.is_normal() {
            for (ratio, spread) in self.ratios.iter_mut().flatten().zip(&spreads) {
                *ratio = (wanted(spread) / level).clamp(MAX_RATIO.recip(), MAX_RATIO);
            }
        }
    }
}

/// The priors of one linear predictor's coefficients.
#[derive(Clone, Copy)]
pub(super) struct PredictorPriors<'a> {
    rows: Octet,
    unit: f64,
    ratios: &'a [f64],
}

impl PredictorPriors<'_> {
    /// Each candidate's prior precision for a coefficient, with any ridge term.
    #[inline(always)]
    pub(super) fn precision(self, entry: &Entry) -> Octet {
        let per_row = self.unit * self.ratios[entry.group as usize] * entry.square;
        self.rows * (per_row + LEAST_PRECISION) + entry.ridge
    }

    /// Each candidate's posterior variance for a coefficient, which is its rate.
    #[inline(always)]
    pub(super) fn variance(self, entry: &Entry, site: &Site) -> Octet {
        Octet::splat(1.0) / (site.precision + self.precision(entry))
    }

    /// Each candidate's coefficient.
    pub(super) fn mean(self, entry: &Entry, site: &Site) -> Octet {
        site.pull.soft_threshold(entry.lasso) * self.variance(entry, site)
    }
}

/// Sums over a group's coefficients.
#[derive(Clone, Copy, Default)]
struct Spread {
    /// The share of each one's precision that comes from rows.
    known: f64,
    /// Their squares, in units of a row's noise.
    squares: f64,
}
