//! What a nuisance parameter needs of the retired rows: the distribution of their residuals.
//!
//! A model estimates its scale or shape from the kept rows, with the sample standing for the rest. So the total weight of
//! all retired rows is kept by the size of their scores, and the sample's weights are made to agree with it
//! (post-stratification). The noise that is left comes from rows whose residuals have changed since they were retired.

use std::collections::BTreeMap;

use super::expansion::Expansion;

/// A bin is a size's exponent and so many of its bits: about 2% wide, and at most 2^17 in all.
const BITS: u32 = 5;

/// The bins of the rows, in the order of their distance from the fit.
pub(super) fn bin(row: &Expansion<&[f64]>) -> u32 {
    let size = (row.score[0].abs().to_bits() >> (f64::MANTISSA_DIGITS - 1 - BITS)) as u32;
    // Where the loss has stopped bending, a score no longer grows with the residual, and may fall.
    if row.observed[0] > 0.0 { size } else { u32::MAX - size }
}

/// A sampled row.
#[derive(Clone, Copy)]
pub(super) struct Member {
    pub(super) bin: u32,
    pub(super) weight: f64,
    /// How many rows besides itself it stands for, by its chance of being sampled.
    pub(super) others: f64,
}

#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Strata {
    /// By bin.
    weights: BTreeMap<u32, f64>,
}

impl Strata {
    pub(super) fn add(&mut self, bin: u32, weight: f64) {
        *self.weights.entry(bin).or_default() += weight;
    }

    pub(super) fn fade(&mut self, factor: f64) {
        self.weights.values_mut().for_each(|weight| *weight *= factor);
    }

    /// Changes how many rows each member stands for, so that each stratum has the weight of all its rows.
    pub(super) fn calibrate(&self, members: &[Member], scales: &mut [f64]) {
        let mut order: Vec<usize> = (0..members.len()).collect();
        order.sort_unstable_by_key(|&row| (members[row].bin, row));
        let (mut bins, mut start) = (self.weights.iter().peekable(), 0);
        for end in ends(members, &order) {
            let (rows, next) = (&order[start..end], order.get(end).map(|&row| members[row].bin));
            let inside = std::iter::from_fn(|| bins.next_if(|&(&bin, _)| next.is_none_or(|next| bin < next)));
            let total: f64 = inside.map(|(_, weight)| weight).sum();
            let sum = |count: &dyn Fn(usize) -> f64| rows.iter().map(|&row| members[row].weight * count(row)).sum();
            let [estimate, unseen]: [f64; 2] = [sum(&|row| scales[row]), sum(&|row| members[row].others)];
            for &row in rows.iter().filter(|_| unseen > 0.0) {
                scales[row] = (scales[row] + members[row].others * (total - estimate) / unseen).max(0.0);
            }
            start = end;
        }
    }
}

/// Where each stratum ends among members in the order of their bins.
///
/// A stratum of `m` rows out of `n` leaves a share `m / n` of a quantile's variance, and the noise in its weights adds a
/// share `1 / m` to any other. So each has the root of their number, counting a row by its chance of being left out.
fn ends(members: &[Member], order: &[usize]) -> Vec<usize> {
    let count = |row: usize| members[row].others / (1.0 + members[row].others);
    let mut left: f64 = order.iter().map(|&row| count(row)).sum();
    let (least, mut size, mut ends) = (left.sqrt().max(1.0), 0.0, Vec::new());
    for (at, pair) in order.windows(2).enumerate() {
        size += count(pair[0]);
        left -= count(pair[0]);
        if size >= least && left >= least && members[pair[0]].bin != members[pair[1]].bin {
            ends.push(at + 1);
            size = 0.0;
        }
    }
    ends.push(order.len());
    ends
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lopsided_sample_gets_the_weights_of_the_whole() {
        let mut strata = Strata::default();
        (0..4).for_each(|bin| strata.add(bin, 500.0));
        // Bin 1 has no member, and joins the one before.
        let bins = [(0, 30), (2, 50), (3, 20)].into_iter().flat_map(|(bin, count)| std::iter::repeat_n(bin, count));
        let members: Vec<_> = bins.map(|bin| Member { bin, weight: 2.0, others: 9.0 }).collect();
        let mut scales = vec![10.0; 100];
        strata.calibrate(&members, &mut scales);
        approx::assert_relative_eq!(
            [scales[0], scales[30], scales[99]][..],
            [1000.0 / 60.0, 5.0, 12.5],
            epsilon = 1e-12
        );
    }
}
