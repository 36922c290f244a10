//! Penalty and averaging for sparse rows, applied to a coefficient only when a row touches it.
//!
//! Between two touches a coefficient follows `theta_t = a_t * soft(theta_s / a_s, u_t - u_s)`, where
//! `a` is the running product of the ridge factors and `u` the running sum of the lasso thresholds
//! over `a`. Running sums of `a` and `a u` then give the sum of the skipped iterates.
//!
//! Under a diagonal rate each coefficient has its own multiple of the steps, so those sums cannot be shared. The skipped steps
//! are then taken to be of their mean size, times the gain of the coefficient's last gradient step, which they must balance.

use crate::objective::penalty::{Shrinkage, soft_threshold};

/// Below this shrinkage since the last flush, differences of the running sums would lose their digits.
const LEAST_SCALE: f64 = 1e-4;

/// A flush costs O(p), so it waits for as many updates as there are slots, and at least so many.
const LEAST_UPDATES: usize = 4096;

#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Tick {
    scale: f64,
    threshold: f64,
    scales: f64,
    products: f64,
    #[cfg_attr(feature = "serde", serde(default))]
    rates: f64,
}

const FIRST: Tick = Tick { scale: 1.0, threshold: 0.0, scales: 0.0, products: 0.0, rates: 0.0 };

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Lazy {
    /// One for each update since everything was last up to date.
    ticks: Vec<Tick>,
    /// The tick at which each slot was last brought up to date.
    seen: Vec<u32>,
    /// Under a diagonal rate, each slot's gain when a row last moved it. Otherwise it is empty.
    #[cfg_attr(feature = "serde", serde(default))]
    pub(super) gains: Vec<f64>,
}

impl Lazy {
    pub(super) fn new(width: usize, has_gains: bool) -> Self {
        Self { ticks: vec![FIRST], seen: vec![0; width], gains: vec![1.0; if has_gains { width } else { 0 }] }
    }

    pub(super) fn is_consistent(&self, width: usize, has_gains: bool) -> bool {
        self.seen.len() == width
            && self.gains.len() == if has_gains { width } else { 0 }
            && self.seen.iter().all(|&seen| (seen as usize) < self.ticks.len())
    }

    /// Records one update's proximal step. Returns whether it is time to [`flush`](Self::flush):
    /// before the scale loses digits, and often enough that memory stays O(p).
    #[inline(always)]
    pub(super) fn tick(&mut self, rate: f64, penalty: &Shrinkage) -> bool {
        let last = self.ticks[self.ticks.len() - 1];
        let (scale, threshold) =
            (last.scale / (1.0 + rate * penalty.l2), last.threshold + rate * penalty.l1 / last.scale);
        self.ticks.push(Tick {
            scale,
            threshold,
            scales: last.scales + scale,
            products: last.products + scale * threshold,
            rates: last.rates + rate,
        });
        scale < LEAST_SCALE || self.ticks.len() > self.seen.len().max(LEAST_UPDATES)
    }

    /// Brings a slot of every lane up to date. `sums` is empty if the method does not average.
    #[inline(always)]
    pub(super) fn catch_up(&mut self, slot: usize, penalty: &Shrinkage, theta: &mut [f64], sums: &mut [f64]) {
        let (from, to) = (self.seen[slot] as usize, self.ticks.len() - 1);
        self.seen[slot] = to as u32;
        let factor = if penalty.is_none() { 0.0 } else { penalty.factors[slot] };
        let mut place = slot;
        while place < theta.len() {
            let skipped = if factor == 0.0 {
                theta[place] * (to - from) as f64
            } else if let Some(gain) = self.gains.get(slot) {
                let step = factor * gain * (self.ticks[to].rates - self.ticks[from].rates) / (to - from).max(1) as f64;
                shrink_evenly(&mut theta[place], step * penalty.l1, step * penalty.l2, (to - from) as f64)
            } else {
                self.shrink(&mut theta[place], factor, from, to)
            };
            if let Some(sum) = sums.get_mut(place) {
                *sum += skipped;
            }
            place += self.seen.len();
        }
    }

    /// Returns the sum of the skipped values.
    #[inline(always)]
    fn shrink(&self, value: &mut f64, factor: f64, from: usize, to: usize) -> f64 {
        if *value == 0.0 {
            return 0.0;
        }
        let (start, now) = (self.ticks[from], self.ticks[to]);
        let unscaled = *value / start.scale;
        *value = now.scale * soft_threshold(unscaled, factor * (now.threshold - start.threshold));
        let height = unscaled.abs() + factor * start.threshold;
        let alive = if *value == 0.0 {
            from + self.ticks[from + 1..].partition_point(|tick| factor * tick.threshold < height)
        } else {
            to
        };
        let end = self.ticks[alive];
        unscaled.signum() * (height * (end.scales - start.scales) - factor * (end.products - start.products))
    }

    pub(super) fn flush(&mut self, penalty: &Shrinkage, theta: &mut [f64], sums: &mut [f64]) {
        (0..self.seen.len()).for_each(|slot| self.catch_up(slot, penalty, theta, sums));
        self.ticks.truncate(1);
        self.seen.fill(0);
    }
}

/// Makes so many equal steps `soft(value, threshold) / (1 + ridge)`, and returns the sum of the values after each.
fn shrink_evenly(value: &mut f64, threshold: f64, ridge: f64, steps: f64) -> f64 {
    /// Ridge steps that add up to less than this are left out, since the geometric sums would lose more to rounding.
    const NEGLIGIBLE: f64 = 1e-7;
    let (size, sign) = (value.abs(), value.signum());
    if size == 0.0 {
        return 0.0;
    }
    let (alive, last, sum) = if ridge * steps < NEGLIGIBLE {
        let alive = (size / threshold).floor().min(steps);
        (alive, size - alive * threshold, alive * (size - 0.5 * (alive + 1.0) * threshold))
    } else {
        // The size falls geometrically towards minus this.
        let (floor, rate) = (threshold / ridge, ridge.ln_1p());
        let alive = ((size / floor).ln_1p() / rate).floor().min(steps);
        let fall = -(size + floor) * (-alive * rate).exp_m1();
        (alive, size - fall, fall / ridge - alive * floor)
    };
    *value = if alive < steps { 0.0 } else { sign * last.max(0.0) };
    sign * sum
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::numerics::random::{hash, uniform};

    #[test]
    fn even_steps_have_a_closed_form() {
        for (threshold, ridge) in [(0.0, 0.0), (0.03, 0.0), (0.0, 0.2), (0.03, 0.2), (0.001, 0.01), (2.0, 0.1)] {
            for (start, steps) in [(1.0, 0), (1.0, 7), (-0.7, 60)] {
                let (mut value, mut plain, mut sum) = (start, start, 0.0);
                for _ in 0..steps {
                    plain = soft_threshold(plain, threshold) / (1.0 + ridge);
                    sum += plain;
                }
                assert_relative_eq!(shrink_evenly(&mut value, threshold, ridge, steps.into()), sum, epsilon = 1e-12);
                assert_relative_eq!(value, plain, epsilon = 1e-12);
            }
        }
    }

    #[test]
    fn equals_the_step_by_step_update() {
        for (l1, l2) in [(0.0, 0.0), (0.02, 0.0), (0.0, 0.3), (0.02, 0.3), (0.01, 50.0)] {
            let penalty = Shrinkage { l1, l2, factors: vec![1.0, 1.0, 1.0, 0.0], ..Shrinkage::default() };
            let mut lazy = Lazy::new(4, false);
            let [mut theta, mut sums, mut plain, mut plain_sums] = [[0.0; 8]; 4];
            for update in 1..10_000 {
                let (slot, rate) = (hash(1, update) as usize % 40, 1.0 / (update as f64).sqrt());
                if slot < 4 {
                    lazy.catch_up(slot, &penalty, &mut theta, &mut sums);
                    for place in [slot, slot + 4] {
                        let step = rate * (uniform(hash(place as u64, update)) - 0.5);
                        theta[place] += step;
                        plain[place] += step;
                    }
                }
                if lazy.tick(rate, &penalty) {
                    lazy.flush(&penalty, &mut theta, &mut sums);
                }
                penalty.shrink(&mut plain, |_| rate);
                plain_sums.iter_mut().zip(plain).for_each(|(sum, value)| *sum += value);
            }
            lazy.flush(&penalty, &mut theta, &mut sums);
            assert_relative_eq!(theta[..], plain[..], epsilon = 1e-12);
            assert_relative_eq!(sums[..], plain_sums[..], epsilon = 1e-8);
        }
    }
}
