//! Harrell's concordance in O(n log n).

use rayon::prelude::*;

use super::risk_sets::{RiskSets, ordered};

/// Prefix sums that can be updated: a Fenwick tree over buckets of ranks, which keeps the tree in cache.
struct Totals {
    weights: Vec<f64>,
    tree: Vec<f64>,
}

const BUCKET: usize = 32;

impl Totals {
    fn add(&mut self, rank: usize, weight: f64) {
        self.weights[rank] += weight;
        let mut node = rank / BUCKET + 1;
        while node <= self.tree.len() {
            self.tree[node - 1] += weight;
            node += node.isolate_lowest_one();
        }
    }

    /// The weight of the ranks below `rank`.
    fn below(&self, rank: usize) -> f64 {
        let nodes = std::iter::successors(Some(rank / BUCKET), |node| Some(node & node.wrapping_sub(1)))
            .take_while(|&node| node > 0);
        nodes.map(|node| self.tree[node - 1]).sum::<f64>()
            + self.weights[rank / BUCKET * BUCKET..rank].iter().sum::<f64>()
    }
}

/// Among pairs of an event and a row that outlasts it, the weighted share in which the event has the
/// higher predictor. Equal predictors count half.
pub(super) fn concordance(sets: &RiskSets, eta: &[f64]) -> Option<f64> {
    let (mut ranks, mut agreeing, mut pairs) = (vec![0_u32; eta.len()], 0.0, 0.0);
    for stratum in sets.times.chunk_by(|_, next| !next.is_first) {
        let (first, end) = (stratum[0].censored.start, stratum[stratum.len() - 1].events.end);
        let mut sorted: Vec<(u64, u32)> =
            sets.entering[first..end].iter().map(|&row| (ordered(eta[row as usize]), row)).collect();
        sorted.par_sort_unstable_by_key(|entry| entry.0);
        for (tied, rank) in sorted.chunk_by(|a, b| a.0 == b.0).zip(0..) {
            tied.iter().for_each(|&(_, row)| ranks[row as usize] = rank);
        }
        let entering: Vec<u32> = sets.entering[first..end].iter().map(|&row| ranks[row as usize]).collect();
        let entry = |at: usize| (entering[at - first] as usize, sets.weights[at]);
        let mut at_risk = Totals { weights: vec![0.0; sorted.len()], tree: vec![0.0; sorted.len() / BUCKET] };
        for time in stratum {
            sets.leaving[time.left.clone()]
                .iter()
                .for_each(|&row| at_risk.add(ranks[row as usize] as usize, -sets.weight(row)));
            time.censored.clone().map(entry).for_each(|(rank, weight)| at_risk.add(rank, weight));
            let (events, total) = (time.events.clone().map(entry), at_risk.below(sorted.len()));
            for (rank, weight) in events.clone() {
                agreeing += weight * (at_risk.below(rank) + 0.5 * at_risk.weights[rank]);
                pairs += weight * total;
            }
            events.for_each(|(rank, weight)| at_risk.add(rank, weight));
        }
    }
    (pairs > 0.0).then(|| agreeing / pairs)
}
