use std::collections::BTreeMap;

use super::concordance::concordance;
use super::risk_sets::{RiskSets, TIE};

/// What a Cox fit says beyond its coefficients: the baseline hazard, survival curves and concordance.
///
/// The hazard is Breslow's estimate, with Efron's correction if the fit used it, as in R's `survfit`.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Baseline {
    /// For each stratum, rising event times with the log cumulative hazard at a predictor of 0.
    log_hazards: BTreeMap<u32, Vec<(f64, f64)>>,
    /// The same for a row that is one of the events, at the times where Efron's ties make that less. A file may lack them.
    #[cfg_attr(feature = "serde", serde(default))]
    log_hazards_of_ties: Option<BTreeMap<u32, Vec<(f64, f64)>>>,
    mean_predictor: f64,
    events: usize,
    concordance: Option<f64>,
}

impl Baseline {
    /// With a `pooled_mean` predictor each spell stands for several rows, whose ranks are then unknown.
    pub(super) fn new(sets: &RiskSets, eta: &[f64], pooled_mean: Option<f64>) -> Self {
        let ranked = || if pooled_mean.is_some() { None } else { concordance(sets, eta) };
        let (concordance, hazards) = rayon::join(ranked, || sets.log_hazards(&sets.sweep(eta)));
        let [mut log_hazards, mut of_ties] = [(); 2].map(|()| BTreeMap::<u32, Vec<_>>::new());
        for (time, [hazard, of_event]) in sets.times.iter().zip(hazards).rev() {
            log_hazards.entry(time.stratum).or_default().push((time.time, hazard));
            if of_event != hazard {
                of_ties.entry(time.stratum).or_default().push((time.time, of_event));
            }
        }
        let weight: f64 = sets.spells.iter().map(|spell| spell.weight).sum();
        Self {
            log_hazards,
            log_hazards_of_ties: Some(of_ties),
            mean_predictor: pooled_mean.unwrap_or_else(|| {
                sets.spells.iter().zip(eta).map(|(spell, eta)| spell.weight * eta).sum::<f64>() / weight
            }),
            events: sets.times.iter().map(|time| time.cases).sum(),
            concordance,
        }
    }

    /// The number of events.
    pub fn events(&self) -> usize {
        self.events
    }

    /// Harrell's concordance within strata, unless no two rows can be compared or the rows were on a cluster.
    pub fn concordance(&self) -> Option<f64> {
        self.concordance
    }

    /// The weighted mean of the fitted linear predictors: a typical row.
    pub fn mean_predictor(&self) -> f64 {
        self.mean_predictor
    }

    /// The strata that have events.
    pub fn strata(&self) -> impl Iterator<Item = u32> {
        self.log_hazards.keys().copied()
    }

    fn steps(&self, stratum: u32) -> &[(f64, f64)] {
        self.log_hazards.get(&stratum).map_or(&[], Vec::as_slice)
    }

    /// The cumulative hazard up to `time` of a row with the linear predictor `eta`.
    pub fn cumulative_hazard(&self, stratum: u32, eta: f64, time: f64) -> f64 {
        let steps = self.steps(stratum);
        steps[..steps.partition_point(|&(at, _)| at <= time)].last().map_or(0.0, |(_, hazard)| (hazard + eta).exp())
    }

    /// The events that are expected of a row in the spell from any start to its stop.
    #[doc(hidden)]
    pub fn expected_events(&self, stratum: u32, eta: f64, (start, stop): (Option<f64>, f64), is_event: bool) -> f64 {
        let until = |time: f64| self.cumulative_hazard(stratum, eta, time + TIE * time.abs());
        let ties = self.log_hazards_of_ties.as_ref().and_then(|ties| ties.get(&stratum)).map_or(&[][..], Vec::as_slice);
        let next = ties.get(ties.partition_point(|&(time, _)| time < stop - TIE * stop.abs()));
        let tie = next.filter(|&&(time, _)| is_event && time <= stop + TIE * stop.abs());
        tie.map_or_else(|| until(stop), |(_, hazard)| (hazard + eta).exp()) - start.map_or(0.0, until)
    }

    /// Whether some events were tied, and the file does not say what Efron's method expects of them.
    #[doc(hidden)]
    pub fn lacks_ties(&self) -> bool {
        self.log_hazards_of_ties.is_none() && self.log_hazards.values().map(Vec::len).sum::<usize>() < self.events
    }

    /// The probability of outlasting `time`.
    pub fn survival(&self, stratum: u32, eta: f64, time: f64) -> f64 {
        (-self.cumulative_hazard(stratum, eta, time)).exp()
    }

    /// Each event time, with the probability of outlasting it.
    pub fn survival_curve(&self, stratum: u32, eta: f64) -> impl Iterator<Item = (f64, f64)> {
        self.steps(stratum).iter().map(move |&(time, hazard)| (time, (-(hazard + eta).exp()).exp()))
    }
}
