//! Rates with a conditioning matrix.
//!
//! Each `C` is scaled to start as the identity, and the overall size is left to the scalar rate. The
//! current row's gradient never enters its own `C`: for a skewed score that would bias the estimate.

use super::{Calibration, Conditioner, DiagonalRule, OneDim, Rate};
use crate::Error;
use crate::numerics::{axpy, dot};

/// The padded length of a row with 4,096 columns and an intercept.
const MAX_FULL_WIDTH: usize = (4096 + 1_usize).next_multiple_of(crate::numerics::simd::LANES);

/// The weight of the starting value in a running mean, in rows per coefficient.
const PRIOR_ROWS: f64 = 10.0;

/// The most that a diagonal entry may grow, which keeps a rare column's first step in bounds.
const MAX_GAIN: f64 = 10.0;

// The places of the numbers in front of a state's means.
const COUNT: usize = 0;
const FIRST_GRADIENT_VARIANCE: usize = 1;
const FIRST_SCORE_VARIANCE: usize = 2;
/// The mean squared score over its first value.
const SCORE_GROWTH: usize = 3;
const HEADER: usize = 4;

fn state(calibration: &Calibration, body: impl Iterator<Item = f64>) -> Vec<f64> {
    let header =
        [PRIOR_ROWS * calibration.dimension as f64, calibration.gradient_variance(), calibration.score_variance, 1.0];
    header.into_iter().chain(body).collect()
}

/// Counts a row, and returns its weight in a running mean with at least this much forgetting.
fn count(state: &mut [f64], squared_score: f64, forgetting: f64) -> f64 {
    state[COUNT] += 1.0;
    let weight = (1.0 / state[COUNT]).max(forgetting);
    state[SCORE_GROWTH] += weight * (squared_score / state[FIRST_SCORE_VARIANCE] - state[SCORE_GROWTH]);
    weight
}

/// Updates the mean squared gradients, relative to their starting value.
fn learn_diagonal(state: &mut [f64], row: &[f64], squared_score: f64, forgetting: f64) {
    let (weight, relative) = (count(state, squared_score, forgetting), squared_score / state[FIRST_GRADIENT_VARIANCE]);
    state[HEADER..].iter_mut().zip(row).for_each(|(mean, x)| *mean += weight * (relative * x * x - *mean));
}

fn apply_diagonal(state: &[f64], vector: &[f64], out: &mut [f64], gain: impl Fn(f64) -> f64) {
    for ((out, value), &mean) in out.iter_mut().zip(vector).zip(&state[HEADER..]) {
        *out = value * gain(mean).min(MAX_GAIN);
    }
}

/// A diagonal rate for sparse rows. Its state has one more number at the end, by which all its means are to be multiplied,
/// so that they decay together at no cost.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SparseDiagonal(DiagonalRule);

impl SparseDiagonal {
    /// The common factor is multiplied in before it can underflow.
    const LEAST_FACTOR: f64 = 1e-100;

    pub(crate) fn of(conditioner: &dyn Conditioner) -> Option<Self> {
        conditioner.for_sparse_rows().map(Self)
    }

    /// One entry of `C`.
    #[inline(always)]
    pub(crate) fn gain(self, state: &[f64], slot: usize) -> f64 {
        (self.0.gain)(state, state[HEADER + slot] * state[state.len() - 1]).min(MAX_GAIN)
    }

    /// What [`Conditioner::learn`] does for a dense row.
    pub(crate) fn learn(self, state: &mut [f64], slots: &[u32], values: &[f64], squared_score: f64) {
        let (weight, relative) =
            (count(state, squared_score, self.0.forgetting), squared_score / state[FIRST_GRADIENT_VARIANCE]);
        let (factor, means) = state[HEADER..].split_last_mut().expect("the state ends with its factor");
        *factor *= 1.0 - weight;
        slots.iter().zip(values).for_each(|(&slot, x)| means[slot as usize] += weight * relative * x * x / *factor);
        if *factor < Self::LEAST_FACTOR {
            means.iter_mut().for_each(|mean| *mean *= *factor);
            *factor = 1.0;
        }
    }
}

macro_rules! diagonal {
    ($($(#[$doc:meta])* $Name:ident = $name:literal, forgetting $forgetting:expr, gain |$state:pat_param, $mean:ident| $gain:expr, rate $rate:expr;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default)]
        pub struct $Name;

        impl Rate for $Name {
            fn name(&self) -> &'static str {
                $name
            }

            fn at(&self, update: u64, calibration: &Calibration) -> f64 {
                $rate(update, calibration)
            }

            fn conditioner(&self) -> Option<&dyn Conditioner> {
                Some(self)
            }
        }

        impl Conditioner for $Name {
            fn start(&self, width: usize, calibration: &Calibration) -> Result<Vec<f64>, Error> {
                Ok(state(calibration, std::iter::repeat_n(1.0, width)))
            }

            fn apply(&self, state: &[f64], vector: &[f64], out: &mut [f64]) {
                let $state = state;
                apply_diagonal(state, vector, out, |$mean| $gain);
            }

            fn learn(&self, state: &mut [f64], row: &[f64], squared_score: f64) {
                learn_diagonal(state, row, squared_score, $forgetting);
            }

            fn for_sparse_rows(&self) -> Option<DiagonalRule> {
                Some(DiagonalRule { forgetting: $forgetting, gain: |$state, $mean| $gain })
            }
        }
    )*};
}

/// AdaGrad's own decay: dividing by the root of a sum is dividing by the root of a mean and of n.
fn inverse_root(update: u64, calibration: &Calibration) -> f64 {
    let modest = if calibration.averaged { 0.5 } else { 0.1 };
    modest * OneDim::new().decay(calibration.curvature / 10.0).exponent(0.5).at(update, calibration)
}

fn one_dim(update: u64, calibration: &Calibration) -> f64 {
    OneDim::new().at(update, calibration)
}

diagonal! {
    /// AdaGrad: each coordinate's rate is divided by the root of its sum of squared gradients.
    AdaGrad = "adagrad", forgetting 0.0, gain |_, mean| mean.sqrt().recip(), rate inverse_root;
    /// RMSProp: the [`OneDim`] rate over the root of each coordinate's recent mean squared gradient,
    /// with a memory of 1,000 rows.
    RmsProp = "rmsprop", forgetting 1e-3, gain |_, mean| mean.sqrt().recip(), rate one_dim;
    /// The [`OneDim`] rate over the diagonal of the Fisher information, estimated by squared gradients.
    Fisher = "fisher", forgetting 0.0, gain |state, mean| state[SCORE_GROWTH] / mean, rate one_dim;
}

/// The inverse of the whole Fisher information (Toulis 2016, equation 2.10), kept by rank-one updates.
///
/// It undoes collinearity, at O(p^2) a row, for up to 4,096 columns.
#[derive(Clone, Copy, Debug, Default)]
pub struct FullFisher;

impl Rate for FullFisher {
    fn name(&self) -> &'static str {
        "full-fisher"
    }

    fn at(&self, update: u64, calibration: &Calibration) -> f64 {
        // Conditioning makes every eigenvalue the mean one.
        let rate = if calibration.averaged { OneDim::new() } else { OneDim::new().decay(calibration.curvature / 2.0) };
        rate.at(update, calibration)
    }

    fn conditioner(&self) -> Option<&dyn Conditioner> {
        Some(self)
    }
}

impl Conditioner for FullFisher {
    /// The body is the inverse of the relative sum of outer products, then a vector of scratch space.
    fn start(&self, width: usize, calibration: &Calibration) -> Result<Vec<f64>, Error> {
        Error::require(
            width <= MAX_FULL_WIDTH,
            "the number of columns",
            width as f64,
            "at most 4,096 for the full-fisher rate",
        )?;
        let first = 1.0 / (PRIOR_ROWS * calibration.dimension as f64);
        Ok(state(calibration, (0..width * (width + 1)).map(|at| if at % (width + 1) == 0 { first } else { 0.0 })))
    }

    fn apply(&self, state: &[f64], vector: &[f64], out: &mut [f64]) {
        for (out, row) in out.iter_mut().zip(state[HEADER..].chunks_exact(vector.len())) {
            *out = state[COUNT] * state[SCORE_GROWTH] * dot(row, vector);
        }
    }

    /// Sherman and Morrison's formula.
    fn learn(&self, state: &mut [f64], row: &[f64], squared_score: f64) {
        count(state, squared_score, 0.0);
        let (width, relative) = (row.len(), squared_score / state[FIRST_GRADIENT_VARIANCE]);
        let (inverse, product) = state[HEADER..][..width * (width + 1)].split_at_mut(width * width);
        product.iter_mut().zip(inverse.chunks_exact(width)).for_each(|(out, line)| *out = dot(line, row));
        let factor = -relative / (1.0 + relative * dot(product, row));
        inverse.chunks_exact_mut(width).zip(&*product).for_each(|(line, entry)| axpy(factor * entry, product, line));
    }

    fn is_diagonal(&self) -> bool {
        false
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::numerics::random::{hash, uniform};

    #[test]
    fn sparse_rows_give_the_gains_of_dense_ones() {
        for conditioner in [&AdaGrad as &dyn Conditioner, &RmsProp, &Fisher] {
            let mut dense = vec![40.0, 0.5, 2.0, 1.0, 1.0, 1.0, 1.0, 1.0];
            let (mut state, sparse) = ([&dense[..], &[1.0]].concat(), SparseDiagonal::of(conditioner).unwrap());
            // Enough rows for RMSProp's common factor to be multiplied in.
            for row in 0..300_000 {
                let (slot, value) = (hash(1, row) as usize % 3, 3.0 * uniform(hash(2, row)));
                conditioner.learn(&mut dense, &[0, 1, 2, 3].map(|own| if own == slot { value } else { 0.0 }), 0.7);
                sparse.learn(&mut state, &[slot as u32], &[value], 0.7);
            }
            let mut gains = [0.0; 4];
            conditioner.apply(&dense, &[1.0; 4], &mut gains);
            assert_relative_eq!(gains[..], [0, 1, 2, 3].map(|slot| sparse.gain(&state, slot))[..], max_relative = 1e-9);
        }
    }
}
