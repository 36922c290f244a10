//! Each row's quadratic expansion: its log-likelihood and derivatives at the predictors where it was retired.

use super::values::{put_row, retain_rows};

/// The numbers of all rows, end to end.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Expansions {
    predictors: usize,
    numbers: Vec<f64>,
}

/// One row's numbers, `N` being a slice of them.
pub(super) struct Expansion<N> {
    pub(super) eta: N,
    /// The slope of the expansion. At a corner it is smoothed, and otherwise the score.
    pub(super) slope: N,
    pub(super) score: N,
    /// The curvature of the expansion, and the model's information.
    pub(super) observed: N,
    pub(super) expected: N,
    /// The log-likelihood, the one of a perfect fit, and the variance of the score at a corner; 0 for any that is not.
    pub(super) scalars: N,
}

macro_rules! split {
    ($row:expr, $k:expr, $split_at:ident) => {{
        let (eta, rest) = $row.$split_at($k);
        let (slope, rest) = rest.$split_at($k);
        let (score, rest) = rest.$split_at($k);
        let (observed, rest) = rest.$split_at($k * $k);
        let (expected, scalars) = rest.$split_at($k * $k);
        Expansion { eta, slope, score, observed, expected, scalars }
    }};
}

impl Expansions {
    pub(super) fn new(predictors: usize, rows: usize) -> Self {
        let mut expansions = Self { predictors, numbers: Vec::new() };
        expansions.numbers = vec![0.0; rows * expansions.stride()];
        expansions
    }

    #[inline(always)]
    fn stride(&self) -> usize {
        (3 + 2 * self.predictors) * self.predictors + 3
    }

    pub(super) fn len(&self) -> usize {
        self.numbers.len() / self.stride()
    }

    pub(super) fn is_consistent(&self, predictors: usize, rows: usize) -> bool {
        self.predictors == predictors && self.numbers.len() == rows * self.stride()
    }

    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> Expansion<&[f64]> {
        split!(self.numbers[row * self.stride()..][..self.stride()], self.predictors, split_at)
    }

    #[inline(always)]
    pub(super) fn row_mut(&mut self, row: usize) -> Expansion<&mut [f64]> {
        let stride = self.stride();
        split!(self.numbers[row * stride..][..stride], self.predictors, split_at_mut)
    }

    /// Sets a row to 0 if any of its numbers is not finite. Returns whether they all were.
    pub(super) fn require_finite(&mut self, row: usize) -> bool {
        let stride = self.stride();
        let numbers = &mut self.numbers[row * stride..][..stride];
        let is_finite = numbers.iter().all(|number| number.is_finite());
        if !is_finite {
            numbers.fill(0.0);
        }
        is_finite
    }

    /// Puts a copy of another's row at an index, or at the end if that is the length.
    pub(super) fn put(&mut self, index: usize, from: &Self, row: usize) {
        put_row(&mut self.numbers, index, &from.numbers[row * from.stride()..][..from.stride()]);
    }

    pub(super) fn append(&mut self, later: &Self) {
        self.predictors = later.predictors;
        self.numbers.extend_from_slice(&later.numbers);
    }

    pub(super) fn retain(&mut self, keeps: &[bool]) {
        retain_rows(&mut self.numbers, keeps);
    }
}

impl Expansion<&[f64]> {
    /// The expansion's slope for one predictor at `eta`.
    #[inline(always)]
    pub(super) fn slope_at(&self, eta: &[f64], lane: usize) -> f64 {
        let curvatures = self.observed[lane * eta.len()..].iter().zip(eta.iter().zip(self.eta));
        self.slope[lane] - curvatures.map(|(curvature, (now, then))| curvature * (now - then)).sum::<f64>()
    }

    /// The expansion's value at `eta`.
    #[inline(always)]
    pub(super) fn value_at(&self, eta: &[f64]) -> f64 {
        let rise = |lane: usize| (eta[lane] - self.eta[lane]) * self.slope[lane].midpoint(self.slope_at(eta, lane));
        self.scalars[0] + (0..eta.len()).map(rise).sum::<f64>()
    }
}
