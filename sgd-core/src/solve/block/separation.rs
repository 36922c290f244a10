//! Whether all rows are separated. A quadratic cannot run off, so the objective itself does not show it.
//!
//! The kept rows alone show the candidates. With a few rows for each level, many of those are chance, and the retired
//! rows say which.

use super::Retired;
use super::sums::Kind;
use crate::Ending;
use crate::Result;
use crate::numerics::{Matrix, Pivoted, product};
use crate::objective::{Flat, Objective};
use crate::solve::certify::{Outcome, blame};
use crate::solve::observer::Monitor;
use crate::solve::settings::Settings;
use crate::solve::{auto, start};

/// Rows that run off have scores as small as their curvature, so their squared scores are below this share of what that
/// curvature would make them.
const FADED: f64 = 0.05;

impl Retired {
    /// The outcome of the kept rows alone, whose objective has no summary, if they are separated along directions that the retired rows do not resist.
    pub(super) fn separation(&self, kept: &Objective<'_>, settings: &Settings) -> Result<Option<Outcome>> {
        if kept.is_quadratic() || !kept.has_row_curvature() {
            return Ok(None);
        }
        let alone = kept.holding_nuisance();
        let start = start::automatic(&alone, settings)?;
        let rough = Settings { is_rough: true, ..settings.clone() };
        let outcome = auto::solve(&alone, start, &rough, &mut Monitor::default())?.outcome;
        if !matches!(outcome.ending, Ending::Separation { .. }) {
            return Ok(None);
        }
        let flat = self.unresisted(&outcome.flat, kept);
        if flat.pinned.len() == outcome.flat.pinned.len() {
            return Ok(Some(outcome));
        }
        if flat.is_empty() {
            return Ok(None);
        }
        let (terms, cause) = blame(kept, &outcome.theta, &flat)?;
        Ok(Some(Outcome { ending: Ending::Separation { terms }, flat, cause, ..outcome }))
    }

    /// The combinations of some directions along which the retired rows' scores have faded.
    fn unresisted(&self, candidates: &Flat, kept: &Objective<'_>) -> Flat {
        let count = candidates.pinned.len();
        let directions = Matrix::from_vec(kept.dimension(), count, candidates.directions().concat());
        let squares = self.sums.matrix(Kind::Scores);
        let mut excess = squares - self.sums.matrix(Kind::Expected) * (FADED * self.anchor.unit);
        // Along a direction that moves no retired row, both matrices are rounding.
        excess.set_diagonal(&(excess.diagonal() - squares.diagonal() * f64::EPSILON.sqrt()));
        let in_sums = self.map_from(kept) * &directions;
        let factor = Pivoted::new(&(in_sums.transpose() * excess * in_sums));
        let mut flat =
            Flat::new(&factor, &Vec::from_iter(0..count), count).mapped(|weights| product(&directions, weights));
        flat.pinned.iter_mut().for_each(|index| *index = candidates.pinned[*index]);
        flat
    }
}
