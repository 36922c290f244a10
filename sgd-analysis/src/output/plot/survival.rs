//! A Cox model's survival curves.

use sgd_data::Design;
use sgd_models::Baseline;

use super::canvas::{self, Line, MAX_POINTS};
use crate::error::Result;

/// More curves than this cannot be told apart.
const MAX_STRATA: usize = 50;

pub(super) fn draw(baseline: &Baseline, design: &Design) -> Result<String> {
    let curve = |stratum| Line { name: design.stratum_name(stratum), points: staircase(baseline, stratum) };
    let curves: Vec<Line> = baseline.strata().take(MAX_STRATA).map(curve).collect();
    canvas::render((900, 520), "Survival at the mean linear predictor", |page| {
        canvas::lines(page, &curves, ["time", "probability"])
    })
}

fn staircase(baseline: &Baseline, stratum: u32) -> Vec<(f64, f64)> {
    let steps: Vec<(f64, f64)> = baseline.survival_curve(stratum, baseline.mean_predictor()).collect();
    let mut before = 1.0;
    let mut points = vec![(steps.first().map_or(0.0, |first| first.0.min(0.0)), before)];
    for &(time, share) in steps.iter().step_by(steps.len().div_ceil(MAX_POINTS).max(1)).chain(steps.last()) {
        points.extend([(time, before), (time, share)]);
        before = share;
    }
    points
}
