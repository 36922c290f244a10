//! Harrell's concordance in O(n log n).

use super::risk_sets::RiskSets;

/// Prefix sums that can be updated: a Fenwick tree.
struct Totals(Vec<f64>);

impl Totals {
    fn add(&mut self, rank: usize, weight: f64) {
        let mut node = rank + 1;
        while node <= self.0.len() {
            self.0[node - 1] += weight;
            node += node & node.wrapping_neg();
        }
    }

    /// The weight of the ranks below `rank`.
    fn below(&self, rank: usize) -> f64 {
        std::iter::successors(Some(rank), |node| Some(node & node.wrapping_sub(1)))
            .take_while(|&node| node > 0)
            .map(|node| self.0[node - 1])
            .sum()
    }
}

/// Among pairs of an event and a row that outlasts it, the weighted share in which the event has the
/// higher predictor. Equal predictors count half.
pub(super) fn concordance(sets: &RiskSets, eta: &[f64]) -> Option<f64> {
    let (mut ranks, mut agreeing, mut pairs) = (vec![0_u32; eta.len()], 0.0, 0.0);
    for stratum in sets.times.chunk_by(|_, next| !next.is_first) {
        let members = &sets.entering[stratum[0].censored.start..stratum[stratum.len() - 1].events.end];
        let mut sorted: Vec<(f64, u32)> = members.iter().map(|&row| (eta[row as usize], row)).collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        for (tied, rank) in sorted.chunk_by(|a, b| a.0 == b.0).zip(0..) {
            tied.iter().for_each(|&(_, row)| ranks[row as usize] = rank);
        }
        let entry = |&row: &u32| (ranks[row as usize] as usize, sets.spells[row as usize].weight);
        let mut at_risk = Totals(vec![0.0; sorted.len()]);
        for time in stratum {
            sets.leaving[time.left.clone()].iter().map(entry).for_each(|(rank, weight)| at_risk.add(rank, -weight));
            sets.entering[time.censored.clone()].iter().map(entry).for_each(|(rank, weight)| at_risk.add(rank, weight));
            let (events, total) = (sets.entering[time.events.clone()].iter().map(entry), at_risk.below(sorted.len()));
            for (rank, weight) in events.clone() {
                agreeing += weight * at_risk.below(rank).midpoint(at_risk.below(rank + 1));
                pairs += weight * total;
            }
            events.for_each(|(rank, weight)| at_risk.add(rank, weight));
        }
    }
    (pairs > 0.0).then(|| agreeing / pairs)
}
