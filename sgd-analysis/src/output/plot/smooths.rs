//! Each smooth term in a panel: a curve with its band and a rug, or a surface as a map.

use plotters::prelude::*;
use sgd_core::__private::splines::evenly;
use sgd_core::{Report, SmoothFit};
use sgd_data::{Design, SmoothFunction};

use super::canvas::{self, Area, COLORS, Drawn, FONT, GREY};
use crate::error::{Result, usage};

/// The size of a panel, and the most in a row and on a page.
const PANEL: (u32, u32) = (440, 340);
const PANELS_ACROSS: usize = 3;
const MAX_PANELS: usize = 36;

/// The points along a curve, and the cells along each side of a map.
const CURVE_POINTS: usize = 200;
const CELLS: usize = 48;

/// A map is blank further than this share of its side from the points of the rug, since the surface there is a guess.
const TOO_FAR: f64 = 0.1;

/// The width of a map's key, and the colours in it.
const KEY: u32 = 76;
const KEY_STEPS: usize = 21;

/// A smooth's value at each of some points, and half the width of its band there.
struct Panel<'a> {
    title: String,
    function: &'a SmoothFunction<'a>,
    points: Vec<Vec<f64>>,
    values: Vec<(f64, Option<f64>)>,
}

pub(super) fn draw(report: &Report, design: &Design, level: f64) -> Result<String> {
    let (functions, critical, count) =
        (design.smooth_functions(), report.band_critical_value(level)?, report.smooths().len());
    let with_function = report.smooths().iter().filter_map(|fit| Some((fit, functions.get(fit.index)?)));
    let panels = with_function.take(MAX_PANELS).map(|(fit, function)| Panel::new(report, fit, function, critical));
    let panels = panels.collect::<Result<Vec<_>>>()?;
    if panels.is_empty() {
        return usage("the smooths plot needs s() or te() in the formula");
    }
    let (across, down) = (panels.len().min(PANELS_ACROSS), panels.len().div_ceil(PANELS_ACROSS));
    let title = match panels.len() {
        shown if shown < count => format!("The first {shown} of {count} smooth terms"),
        _ => "Smooth terms".into(),
    };
    canvas::render((PANEL.0 * across as u32 + 24, PANEL.1 * down as u32 + 50), &title, |page| {
        page.split_evenly((down, across)).iter().zip(&panels).try_for_each(|(area, panel)| {
            let area = area.titled(&panel.title, (FONT, 16))?;
            if panel.points.len() == 1 { panel.curve(&area) } else { panel.map(&area) }
        })
    })
}

fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    sorted.get(sorted.len() / 2).copied().unwrap_or(0.0)
}

/// Blue below 0 and red above it, for a share of the largest size.
fn shade(share: f64) -> RGBColor {
    let RGBColor(red, green, blue) = COLORS[usize::from(share > 0.0)];
    let mix = |own: u8| (245.0 + (f64::from(own) - 245.0) * share.abs().min(1.0)) as u8;
    RGBColor(mix(red), mix(green), mix(blue))
}

impl<'a> Panel<'a> {
    /// A third and a fourth variable are held at their medians.
    fn new(report: &Report, fit: &SmoothFit, function: &'a SmoothFunction<'a>, critical: Option<f64>) -> Result<Self> {
        let centers = |range: [f64; 2]| {
            Vec::from_iter(evenly(range, CELLS + 1).array_windows().map(|[low, high]| low.midpoint(*high)))
        };
        let points = match *function.ranges() {
            [first, second, ..] => {
                let down = centers(second).into_iter().flat_map(|center| [center; CELLS]).collect();
                let held = function.rug()[2..].iter().map(|own| vec![median(own); CELLS * CELLS]);
                [centers(first).repeat(CELLS), down].into_iter().chain(held).collect()
            }
            ref only => Vec::from_iter(only.iter().map(|&range| evenly(range, CURVE_POINTS))),
        };
        let value = |row: &Vec<(usize, f64)>| {
            let (value, error) = report.partial_effect(fit.predictor, row)?;
            Ok((value, error.zip(critical).map(|(error, critical)| error * critical)))
        };
        let values = function.rows(&points).iter().map(value).collect::<Result<_>>()?;
        let slice = if points.len() > 2 { ", others at medians" } else { "" };
        let title = format!("{}, {:.1} edf{slice}", canvas::label(&fit.name), fit.freedom.max(0.0));
        Ok(Self { title, function, points, values })
    }

    fn curve(&self, area: &Area<'_>) -> Drawn {
        let (points, name) =
            (|| self.points[0].iter().copied().zip(&self.values), canvas::label(&self.function.variables[0]));
        let edge = |sign: f64| points().filter_map(move |(x, &(value, width))| Some((x, value + sign * width?)));
        let band = Vec::from_iter(edge(1.0).chain(Vec::from_iter(edge(-1.0)).into_iter().rev()));
        let heights = canvas::extent(band.iter().map(|point| point.1).chain(self.values.iter().map(|own| own.0)));
        let mut chart =
            canvas::axes(area, canvas::extent(self.points[0].iter().copied()), heights.clone(), [&name, "effect"], 5)?;
        chart.draw_series((!band.is_empty()).then(|| Polygon::new(band, COLORS[0].mix(0.2))))?;
        chart.draw_series(LineSeries::new(points().map(|(x, own)| (x, own.0)), COLORS[0].stroke_width(2)))?;
        let top = heights.start + 0.03 * (heights.end - heights.start);
        let rug =
            self.function.rug()[0].iter().map(|&x| PathElement::new([(x, heights.start), (x, top)], BLACK.mix(0.4)));
        chart.draw_series(rug).map(drop)
    }

    fn map(&self, area: &Area<'_>) -> Drawn {
        let (ranges, rug) = (self.function.ranges(), self.function.rug());
        let [width, height] = [0, 1].map(|axis| ranges[axis][1] - ranges[axis][0]);
        let seen = || rug[0].iter().copied().zip(rug[1].iter().copied());
        let cells = self.points[0].iter().zip(&self.points[1]).zip(&self.values).map(|((&x, &z), own)| (x, z, own.0));
        let is_near = |&(x, z, _): &(f64, f64, f64)| {
            seen().any(|own| ((own.0 - x) / width).hypot((own.1 - z) / height) <= TOO_FAR)
        };
        let cells = Vec::from_iter(cells.filter(is_near));
        let largest = cells.iter().fold(f64::MIN_POSITIVE, |largest, cell| cell.2.abs().max(largest));

        let (left, right) = area.split_horizontally(area.dim_in_pixel().0 - KEY);
        let ([across, up], names) =
            ([0, 1].map(|axis| canvas::extent(ranges[axis].into_iter())), &self.function.variables);
        let mut chart = canvas::axes(&left, across, up, [&canvas::label(&names[0]), &canvas::label(&names[1])], 5)?;
        // Neighbours overlap a little, so that no seam shows between them.
        let [dx, dz] = [width, height].map(|side| 0.6 * side / CELLS as f64);
        let cell = |&(x, z, value): &(f64, f64, f64)| {
            Rectangle::new([(x - dx, z - dz), (x + dx, z + dz)], shade(value / largest).filled())
        };
        chart.draw_series(cells.iter().map(cell))?;
        chart.draw_series(seen().map(|point| Circle::new(point, 1, BLACK.mix(0.35).filled())))?;
        key(&right, largest)
    }
}

/// The colours of a map, from its largest value down.
fn key(area: &Area<'_>, largest: f64) -> Drawn {
    const STEP: i32 = 10;
    for (share, row) in evenly([1.0, -1.0], KEY_STEPS).into_iter().zip(1..) {
        area.draw(&Rectangle::new([(0, STEP * row), (12, STEP * (row + 1))], shade(share).filled()))?;
        if (row - 1) % (KEY_STEPS as i32 / 2) == 0 {
            let text = sgd_core::text::significant(share.round() * largest, 3);
            area.draw(&Text::new(if share.round() == 0.0 { "0".into() } else { text }, (16, STEP * row), (FONT, 14)))?;
        }
    }
    area.draw(&Rectangle::new([(0, STEP), (12, STEP * (KEY_STEPS as i32 + 1))], GREY))
}
