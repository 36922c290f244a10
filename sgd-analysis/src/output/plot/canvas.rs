//! The drawing that all plots share.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use sgd_core::text::{printable, significant};

use crate::error::{Error, Result};

pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
pub(super) type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
pub(super) type Drawn<T = ()> = std::result::Result<T, DrawingAreaErrorKind<std::io::Error>>;

pub(super) const FONT: &str = "sans-serif";
pub(super) const GREY: RGBColor = RGBColor(150, 150, 150);

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
pub(super) const COLORS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

/// A line is thinned to so many points, which is about one to a pixel.
pub(super) const MAX_POINTS: usize = 1000;

/// The width of the legend, which stands beside the axes and so hides nothing.
const LEGEND: u32 = 230;

/// A page with a title, as SVG.
pub(super) fn render(size: (u32, u32), title: &str, draw: impl FnOnce(&Area<'_>) -> Drawn) -> Result<String> {
    let mut svg = String::new();
    let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    let drawn = page
        .fill(&WHITE)
        .and_then(|()| draw(&page.margin(8, 8, 8, 16).titled(title, (FONT, 22))?))
        .and_then(|()| page.present());
    drop(page);
    drawn.map(|()| svg).map_err(|error| Error::Data(format!("the plot could not be drawn: {error}")))
}

/// A title, with the level of its intervals if it has any.
pub(super) fn with_level(title: String, level: Option<f64>) -> String {
    level.into_iter().fold(title, |title, level| format!("{title}, with {}% intervals", tick(&(100.0 * level))))
}

/// A user's text, cut short and without characters that XML forbids. The backend escapes markup.
pub(super) fn label(text: &str) -> String {
    let text = printable(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    let count = text.chars().count();
    if count <= 28 {
        text
    } else {
        text.chars().take(17).chain(['\u{2026}']).chain(text.chars().skip(count - 10)).collect()
    }
}

/// A range with a margin around the finite values.
pub(super) fn extent(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (low, high) = values
        .filter(|value| value.abs() < 1e300)
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)));
    if low > high {
        return 0.0..1.0;
    }
    let size = low.abs().max(high.abs());
    let margin = if high - low > 1e-9 * size + 1e-100 { 0.05 * (high - low) } else { 0.5 * size.max(1.0) };
    low - margin..high + margin
}

pub(super) fn tick(value: &f64) -> String {
    let text = significant(if value.abs() < 1e-15 { 0.0 } else { *value }, 6);
    let (digits, exponent) = text.split_at(text.find('e').unwrap_or(text.len()));
    format!(
        "{}{exponent}",
        if digits.contains('.') { digits.trim_end_matches('0').trim_end_matches('.') } else { digits }
    )
}

pub(super) fn axes<'a, 'b>(
    area: &'a Area<'b>,
    x: Range<f64>,
    y: Range<f64>,
    [x_name, y_name]: [&str; 2],
    ticks: usize,
) -> Drawn<Chart<'a, 'b>> {
    let mut chart = ChartBuilder::on(area)
        .margin(8)
        .x_label_area_size(44)
        .y_label_area_size(if y_name.is_empty() { 34 } else { 72 })
        .build_cartesian_2d(x, y)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.08))
        .label_style((FONT, 15))
        .x_labels(ticks)
        .y_labels(ticks)
        .x_label_formatter(&tick)
        .y_label_formatter(&tick)
        .x_desc(x_name)
        .y_desc(y_name)
        .draw()?;
    Ok(chart)
}

/// The axis of a chart whose rows are estimates, with a line at the value that means no effect.
pub(super) fn estimate_axis(chart: &mut Chart<'_, '_>, name: &str, ticks: usize, null: f64) -> Drawn {
    chart
        .configure_mesh()
        .disable_y_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.08))
        .label_style((FONT, 15))
        .x_labels(ticks)
        .x_label_formatter(&tick)
        .x_desc(name)
        .draw()?;
    let rows = chart.y_range();
    chart.draw_series(LineSeries::new([(null, rows.start), (null, rows.end)], GREY)).map(drop)
}

pub(super) struct Line {
    pub(super) name: String,
    pub(super) points: Vec<(f64, f64)>,
}

/// The first lines get a colour and a place in the legend, and any others are grey.
pub(super) fn lines(area: &Area<'_>, lines: &[Line], names: [&str; 2]) -> Drawn {
    banded_lines(area, lines, &[], names)
}

/// The same, with the outline of a band about each of the first lines.
pub(super) fn banded_lines(area: &Area<'_>, lines: &[Line], bands: &[Vec<(f64, f64)>], names: [&str; 2]) -> Drawn {
    let (left, right) = area.split_horizontally(area.dim_in_pixel().0 - LEGEND);
    let points = || lines.iter().flat_map(|line| &line.points).chain(bands.iter().flatten());
    let mut chart =
        axes(&left, extent(points().map(|point| point.0)), extent(points().map(|point| point.1)), names, 8)?;
    let outlines = bands.iter().zip(COLORS).filter(|(outline, _)| !outline.is_empty());
    chart.draw_series(outlines.map(|(outline, color)| Polygon::new(outline.clone(), color.mix(0.15))))?;
    for (index, line) in lines.iter().enumerate().rev() {
        let style = COLORS.get(index).map_or(GREY.mix(0.5).stroke_width(1), |color| color.stroke_width(2));
        let finite = line.points.iter().copied().filter(|(x, y)| x.is_finite() && y.is_finite());
        chart.draw_series(LineSeries::new(finite, style).point_size(if line.points.len() <= 20 { 2 } else { 0 }))?;
        if index < COLORS.len() && !line.name.is_empty() {
            let height = 20 + 22 * index as i32;
            right.draw(&PathElement::new([(4, height), (24, height)], style))?;
            right.draw(&Text::new(label(&line.name), (30, height - 6), (FONT, 15)))?;
        }
    }
    Ok(())
}
