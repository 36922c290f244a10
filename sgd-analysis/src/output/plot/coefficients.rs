//! Estimates with their intervals.

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use sgd_core::{Estimate, Report};

use super::canvas::{self, Area, COLORS, Drawn, FONT, GREY, extent, label};
use super::is_intercept;
use crate::error::Result;

/// More names than this do not fit a page.
const MAX_TERMS: usize = 50;

/// The largest terms, if there are too many.
pub(super) fn draw(report: &Report, level: f64) -> Result<String> {
    let has_slopes = report.rank() > report.predictors();
    let estimates = report.table(level)?.into_iter().enumerate();
    let mut terms: Vec<(usize, Estimate)> = estimates
        .filter(|&(term, _)| !(has_slopes && is_intercept(&report.names()[term])))
        .filter_map(|(term, estimate)| Some((term, estimate?)))
        .collect();
    let mut title = match terms.len() {
        ..=MAX_TERMS => "Coefficients".into(),
        count => format!("The {MAX_TERMS} largest of {count} coefficients"),
    };
    let has_errors = report.std_errors().is_some();
    if has_errors {
        title += &format!(", with {}% intervals", canvas::tick(&(100.0 * level)));
    }
    let size = |estimate: &Estimate| estimate.statistic.unwrap_or(estimate.value).abs();
    terms.sort_by(|a, b| size(&b.1).total_cmp(&size(&a.1)));
    terms.truncate(MAX_TERMS);
    // The first term is drawn at the top.
    terms.sort_by_key(|&(term, _)| std::cmp::Reverse(term));
    let named: Vec<_> = terms.into_iter().map(|(term, estimate)| (label(&report.names()[term]), estimate)).collect();
    canvas::render((900, 130 + 24 * named.len() as u32), &title, |page| forest(page, &named, has_errors))
}

fn forest(page: &Area<'_>, terms: &[(String, Estimate)], has_errors: bool) -> Drawn {
    let ends = |estimate: &Estimate| estimate.interval.map_or([estimate.value; 2], <[f64; 2]>::from);
    let across = extent(terms.iter().flat_map(|(_, estimate)| ends(estimate)).chain([0.0]));
    let rows = -0.7..terms.len() as f64 - 0.3;
    let mut chart = ChartBuilder::on(page)
        .margin(8)
        .margin_left(220)
        .x_label_area_size(44)
        .build_cartesian_2d(across.clone(), rows.clone())?;
    chart
        .configure_mesh()
        .disable_y_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.08))
        .label_style((FONT, 15))
        .x_label_formatter(&canvas::tick)
        .x_desc("estimate")
        .draw()?;
    chart.draw_series(LineSeries::new([(0.0, rows.start), (0.0, rows.end)], GREY))?;
    let name_style = TextStyle::from((FONT, 15)).pos(Pos::new(HPos::Right, VPos::Center));
    for ((name, estimate), row) in terms.iter().zip((0..).map(f64::from)) {
        chart.draw_series(LineSeries::new(ends(estimate).map(|end| (end, row)), COLORS[0].stroke_width(2)))?;
        chart.draw_series([Circle::new((estimate.value, row), 3, COLORS[0].filled())])?;
        chart.draw_series([EmptyElement::at((across.start, row)) + Text::new(name.clone(), (-8, 0), &name_style)])?;
        // Among intervals, a bare point would pass for a very precise estimate.
        if has_errors && estimate.interval.is_none() {
            let side = if estimate.value > across.start.midpoint(across.end) { -100 } else { 8 };
            let remark = Text::new("no valid error", (side, -6), (FONT, 13).into_font().color(&COLORS[1]));
            chart.draw_series([EmptyElement::at((estimate.value, row)) + remark])?;
        }
    }
    Ok(())
}
