//! Estimates with their intervals.

use std::collections::HashSet;

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use sgd_core::Estimate;

use super::canvas::{self, Area, COLORS, Drawn, FONT, extent, label};
use super::is_intercept;
use crate::Analysis;
use crate::error::{Result, usage};

/// More names than this are more than a few pages.
pub(super) const MAX_TERMS: usize = 200;

/// Draws the `chosen` terms or coefficients in their order, or else the usual ones.
pub(super) fn draw(analysis: &Analysis, chosen: &[String]) -> Result<String> {
    let (report, table) = (analysis.report(), analysis.report().table(analysis.level)?);
    let terms = if chosen.is_empty() { usual_terms(analysis) } else { chosen_terms(analysis, chosen)? };
    let named = terms.into_iter().filter_map(|term| Some((report.names()[term].clone(), table[term]?)));
    draw_estimates(named.collect(), "Coefficients", analysis.level, 0.0)
}

/// `title` is a plural, and `null` is the value that means no effect.
pub(super) fn draw_estimates(mut named: Vec<(String, Estimate)>, title: &str, level: f64, null: f64) -> Result<String> {
    let title = match named.len() {
        ..=MAX_TERMS => title.into(),
        count => format!("The first {MAX_TERMS} of {count} {}", title.to_lowercase()),
    };
    let has_errors = named.iter().any(|(_, estimate)| estimate.interval.is_some());
    // The first term is drawn at the top.
    named.truncate(MAX_TERMS);
    named.reverse();
    let title = canvas::with_level(title, has_errors.then_some(level));
    canvas::render((900, forest_height(named.len())), &title, |page| forest(page, &named, has_errors, null))
}

/// The height of a page with so many estimates.
pub(super) fn forest_height(rows: usize) -> u32 {
    130 + 24 * rows as u32
}

/// Intercepts, the levels of folded factors and the bases of splines say little one by one, so they are drawn only if there is nothing
/// else. Nor are a penalty's zeros drawn where there are too many terms.
fn usual_terms(analysis: &Analysis) -> Vec<usize> {
    let (report, splines) = (analysis.report(), analysis.file.design.spline_columns());
    let of_splines = splines.into_iter().flat_map(|columns| report.terms_of_columns(columns));
    let structural: HashSet<usize> = analysis.folded_terms().chain(of_splines).collect();
    let hides_zeros = report.penalty().is_some() && report.names().len() > MAX_TERMS;
    let mut terms =
        Vec::from_iter((0..report.names().len()).filter(|term| report.aliased().binary_search(term).is_err()));
    let is_dull: [&dyn Fn(usize) -> bool; 3] = [
        &|term| is_intercept(&report.names()[term]),
        &|term| hides_zeros && report.estimates()[term] == 0.0,
        &|term| structural.contains(&term),
    ];
    for is_dull in is_dull {
        if !terms.iter().all(|&term| is_dull(term)) {
            terms.retain(|&term| !is_dull(term));
        }
    }
    terms
}

fn chosen_terms(analysis: &Analysis, chosen: &[String]) -> Result<Vec<usize>> {
    let (report, mut terms) = (analysis.report(), Vec::new());
    for name in chosen {
        match (analysis.file.design.columns_of(name), report.names().iter().position(|own| own == name)) {
            (Some(columns), _) => terms.extend(report.terms_of_columns(columns)),
            (None, Some(term)) => terms.push(term),
            (None, None) => return usage(format!("there is no term {name:?} to plot")),
        }
    }
    Ok(terms)
}

/// The first term is drawn at the bottom.
pub(super) fn forest(page: &Area<'_>, terms: &[(String, Estimate)], has_errors: bool, null: f64) -> Drawn {
    let ends = |estimate: &Estimate| estimate.interval.map_or([estimate.value; 2], <[f64; 2]>::from);
    let across = extent(terms.iter().flat_map(|(_, estimate)| ends(estimate)).chain([null]));
    let rows = -0.7..terms.len() as f64 - 0.3;
    let mut chart = ChartBuilder::on(page)
        .margin(8)
        .margin_left(220)
        .x_label_area_size(44)
        .build_cartesian_2d(across.clone(), rows)?;
    canvas::estimate_axis(&mut chart, "estimate", 11, null)?;
    let name_style = TextStyle::from((FONT, 15)).pos(Pos::new(HPos::Right, VPos::Center));
    for ((name, estimate), row) in terms.iter().zip((0..).map(f64::from)) {
        chart.draw_series(LineSeries::new(ends(estimate).map(|end| (end, row)), COLORS[0].stroke_width(2)))?;
        chart.draw_series([Circle::new((estimate.value, row), 3, COLORS[0].filled())])?;
        chart.draw_series([EmptyElement::at((across.start, row)) + Text::new(label(name), (-8, 0), &name_style)])?;
        // Among intervals, a bare point would pass for a very precise estimate.
        if has_errors && estimate.interval.is_none() {
            let side = if estimate.value > across.start.midpoint(across.end) { -100 } else { 8 };
            let remark = Text::new("no valid error", (side, -6), (FONT, 13).into_font().color(&COLORS[1]));
            chart.draw_series([EmptyElement::at((estimate.value, row)) + remark])?;
        }
    }
    Ok(())
}
