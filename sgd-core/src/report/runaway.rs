//! Whether a prediction depends on estimates that run off under separation.

use std::collections::BTreeMap;

use super::Report;
use crate::Ending;
use crate::numerics::dot;
use crate::solve::certify::Outcome;
use crate::solve::problem::Problem;

/// A direction is known only as well as the curvature has faded. Below this cosine a term's part in it is that error.
const LEAST_COSINE: f64 = 1e-4;

/// For the same reason, a row stays where it is if its terms' moves cancel to this share of their size.
const CANCELS: f64 = 1e-3;

/// How fast one term moves along one of the directions in which the likelihood rises without end.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Runaway {
    term: usize,
    direction: usize,
    pace: f64,
}

impl Report {
    /// Records the directions of an outcome that is a separation, by rising term.
    pub(crate) fn record_runaways(&mut self, problem: &Problem<'_>, outcome: &Outcome) {
        let Ending::Separation { .. } = &outcome.ending else { return };
        let lengths = problem.scaling.term_lengths(problem.predictors());
        for (direction, theta) in outcome.flat.directions().iter().enumerate() {
            let least = LEAST_COSINE * dot(theta, theta).sqrt();
            let paces = problem.terms(theta).into_iter().enumerate();
            let moving = paces.filter(|&(term, pace)| pace.is_finite() && pace.abs() > least * lengths[term]);
            self.runaways.extend(moving.map(|(term, pace)| Runaway { term, direction, pace }));
        }
        self.runaways.sort_by_key(|runaway| runaway.term);
    }

    /// Whether the prediction for a row of `(column, value)` pairs runs off under [separation](Ending::Separation), as
    /// that of a level with no events does. Its value is then only where the climb was stopped.
    pub fn is_separated(&self, row: &[(usize, f64)]) -> bool {
        let runs_off = |predictor: usize| {
            let slopes = row.iter().filter_map(|&(column, value)| Some((self.term(predictor, column)?, value)));
            // For each direction, the sum of the terms' moves and the sum of their sizes.
            let mut moves = BTreeMap::<usize, (f64, f64)>::new();
            for (term, value) in self.intercept_term(predictor).map(|term| (term, 1.0)).into_iter().chain(slopes) {
                let later = &self.runaways[self.runaways.partition_point(|runaway| runaway.term < term)..];
                for runaway in later.iter().take_while(|runaway| runaway.term == term) {
                    let (sum, size) = moves.entry(runaway.direction).or_default();
                    *sum += value * runaway.pace;
                    *size += (value * runaway.pace).abs();
                }
            }
            moves.values().any(|(sum, size)| sum.abs() > CANCELS * size)
        };
        !self.runaways.is_empty() && (0..self.predictors).any(runs_off)
    }
}
