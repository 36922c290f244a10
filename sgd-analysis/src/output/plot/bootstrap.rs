//! Histograms of bootstrap replicates.

use plotters::prelude::*;
use sgd_core::Report;

use super::canvas::{self, Area, COLORS, Drawn, extent, label};
use crate::error::Result;

const BINS: usize = 20;
const PANELS_ACROSS: usize = 3;
const MAX_PANELS: usize = 4 * PANELS_ACROSS;

/// The first terms that have a standard error.
pub(super) fn draw(report: &Report, replicates: &[Vec<f64>]) -> Result<String> {
    let errors = report.std_errors().unwrap_or_default();
    let has_error = |&term: &usize| errors[term].is_finite() && !report.aliased().contains(&term);
    let terms: Vec<usize> = (0..errors.len()).filter(has_error).take(MAX_PANELS).collect();
    let rows = terms.len().div_ceil(PANELS_ACROSS).max(1);
    canvas::render((960, 60 + 220 * rows as u32), "Bootstrap replicates", |page| {
        for (panel, &term) in page.split_evenly((rows, terms.len().clamp(1, PANELS_ACROSS))).iter().zip(&terms) {
            let values: Vec<f64> = replicates.iter().map(|replicate| replicate[term]).collect();
            histogram(panel, &report.names()[term], &values, report.estimates()[term])?;
        }
        Ok(())
    })
}

/// With the estimate marked.
fn histogram(panel: &Area<'_>, name: &str, values: &[f64], estimate: f64) -> Drawn {
    let range = extent(values.iter().copied().chain([estimate]));
    let width = (range.end - range.start) / BINS as f64;
    let mut counts = [0.0; BINS];
    for value in values {
        counts[(((value - range.start) / width) as usize).min(BINS - 1)] += 1.0;
    }
    let top = 1.05 * counts.into_iter().fold(1.0, f64::max);
    let edge = |bin: usize| range.start + width * bin as f64;
    let bar = |bin| Rectangle::new([(edge(bin), 0.0), (edge(bin + 1), counts[bin])], COLORS[0].mix(0.6).filled());
    let mut chart = canvas::axes(panel, range.clone(), 0.0..top, [&label(name), ""], 4)?;
    chart.draw_series((0..BINS).map(bar))?;
    chart.draw_series(LineSeries::new([(estimate, 0.0), (estimate, top)], COLORS[1].stroke_width(2)))?;
    Ok(())
}
