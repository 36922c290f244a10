//! Whether a prediction depends on estimates that run off under separation.

use super::Report;
use crate::Ending;
use crate::numerics::dot;
use crate::numerics::random::{hash, uniform};
use crate::objective::{Coordinates, Flat};
use crate::solve::certify::Outcome;

/// A direction is known only as well as the curvature has faded. Below this cosine a term's part in it is that error.
const LEAST_COSINE: f64 = 1e-4;

/// For the same reason, a row stays where it is if its terms' moves cancel to this share of their size.
const CANCELS: f64 = 1e-4;

/// A random mix of the directions in which the likelihood rises without end. It moves every row that any of them does.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Runaway {
    /// The terms that move, rising, and how fast.
    paces: Vec<(usize, f64)>,
    /// Any cut points stand in for the first predictor's intercept. This is its pace against each of them.
    against_cuts: Vec<f64>,
}

impl Runaway {
    fn pace(&self, term: usize) -> f64 {
        self.paces.binary_search_by_key(&term, |entry| entry.0).map_or(0.0, |at| self.paces[at].1)
    }
}

/// The pace of every term in a mix of some directions.
fn mix(coordinates: &Coordinates<'_>, flat: &Flat) -> Vec<f64> {
    let lengths = coordinates.scaling.term_lengths(coordinates.predictors());
    let mut paces = vec![0.0; lengths.len()];
    for (direction, index) in flat.directions().iter().zip(0..) {
        let (norm, weight) = (dot(direction, direction).sqrt(), 1.0 + uniform(hash(0, index)));
        for ((pace, own), length) in paces.iter_mut().zip(coordinates.terms(direction)).zip(&lengths) {
            if own.abs() > LEAST_COSINE * norm * length {
                *pace += weight * own / norm;
            }
        }
    }
    paces
}

impl Report {
    /// Records which way the terms run off, if the outcome is a separation.
    pub(crate) fn record_runaway(&mut self, coordinates: &Coordinates<'_>, outcome: &Outcome) {
        let Ending::Separation { .. } = &outcome.ending else { return };
        let paces = mix(coordinates, &outcome.flat);
        if let Some(cuts) = coordinates.scaling.membership.as_ref().and_then(|own| own.cut_points.as_ref()) {
            // Parameters are the last predictors, and the last terms.
            let pace = |lane: usize| cuts.sign * paces[paces.len() + lane - coordinates.predictors()];
            self.runaway.against_cuts = cuts.lanes.clone().map(pace).collect();
        }
        self.runaway.paces = paces.into_iter().enumerate().filter(|&(_, pace)| pace != 0.0).collect();
    }

    /// Whether the prediction for a row of `(column, value)` pairs runs off under [separation](Ending::Separation), as
    /// that of a level with no events does. Its value is then only where the climb was stopped.
    pub fn is_separated(&self, row: &[(usize, f64)]) -> bool {
        let runaway = &self.runaway;
        let runs_off = |predictor: usize, intercept: f64| {
            let slopes =
                row.iter().filter_map(|&(column, value)| Some(value * runaway.pace(self.term(predictor, column)?)));
            let moves = slopes.chain([intercept]);
            moves.clone().sum::<f64>().abs() > CANCELS * moves.map(f64::abs).sum::<f64>()
        };
        let has_moved = |predictor: usize| match (predictor, &runaway.against_cuts[..]) {
            (0, cuts @ [_, ..]) => cuts.iter().any(|&pace| runs_off(0, pace)),
            _ => runs_off(predictor, self.intercept_term(predictor).map_or(0.0, |term| runaway.pace(term))),
        };
        !runaway.paces.is_empty() && (0..self.predictors).any(has_moved)
    }
}
