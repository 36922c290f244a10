//! The pictures of a check: calibration, residuals and lift, or Schoenfeld's residuals.

use plotters::prelude::*;
use sgd_data::after::Schoenfeld;
use sgd_data::{CalibrationBin, Check};

use super::canvas::{self, Area, COLORS, Chart, Drawn, FONT, GREY, extent, label};
use crate::error::{Result, usage};

/// The size of a panel, and the most in a row.
const PANEL: (u32, u32) = (440, 360);
const PANELS_ACROSS: usize = 3;

/// Bars and bands reach so many standard errors.
const REACH: f64 = 2.0;

/// Up to so many event times are drawn one by one. Their means are over at most so many runs of time, of at least so many times each.
const MAX_EVENT_TIMES: usize = 1000;
const MAX_RUNS: usize = 20;
const MIN_RUN: usize = 10;

type Panel<'a> = (String, Box<dyn Fn(&Area<'_>) -> Drawn + 'a>);

pub(super) fn draw(check: &Check, title: &str) -> Result<String> {
    let (sketch, mut panels) = (&check.sketch, Vec::<Panel<'_>>::new());
    let named = |what: &str, bins: &[CalibrationBin]| {
        bins[0].output.as_ref().map_or(what.into(), |own| format!("{what}: {}", label(own)))
    };
    for bins in check.calibration.chunk_by(|a, b| a.output == b.output) {
        panels.push((named("Calibration", bins), Box::new(|area| calibration(area, bins))));
    }
    match &sketch.bins[..] {
        _ if !sketch.points.is_empty() => {
            panels.push(("Residuals".into(), Box::new(|area| residuals(area, &sketch.points))))
        }
        [first, ..] if first.output.is_none() => {
            panels.push((
                format!("Mean residuals in {} bins", sketch.bins.len()),
                Box::new(|area| binned_residuals(area, &sketch.bins)),
            ));
        }
        _ => {}
    }
    if !check.lift.is_empty() {
        panels.push(("Lift".into(), Box::new(|area| lift(area, check))));
    }
    panels.extend(
        sketch.schoenfeld.iter().map(|own| (label(&own.name), Box::new(|area: &Area<'_>| schoenfeld(area, own)) as _)),
    );
    let title = match sketch.schoenfeld.len() {
        _ if panels.is_empty() => return usage("this check has nothing to draw"),
        0 => title.into(),
        shown if shown < sketch.coefficients => {
            format!("Schoenfeld residuals of the first {shown} of {} coefficients", sketch.coefficients)
        }
        _ => "Scaled Schoenfeld residuals".into(),
    };
    let (across, down) = (panels.len().min(PANELS_ACROSS), panels.len().div_ceil(PANELS_ACROSS));
    canvas::render((PANEL.0 * across as u32 + 24, PANEL.1 * down as u32 + 50), &title, |page| {
        let mut areas = page.split_evenly((down, across)).into_iter().zip(&panels);
        areas.try_for_each(|(area, (heading, draw))| draw(&area.titled(heading, (FONT, 16))?))
    })
}

/// Points with a vertical bar of this half-width each.
fn bars(chart: &mut Chart<'_, '_>, points: &[[f64; 3]], color: RGBColor) -> Drawn {
    chart.draw_series(points.iter().map(|&[x, y, reach]| PathElement::new([(x, y - reach), (x, y + reach)], color)))?;
    chart.draw_series(points.iter().map(|&[x, y, _]| Circle::new((x, y), 3, color.filled()))).map(drop)
}

fn ends(points: &[[f64; 3]]) -> impl Iterator<Item = f64> {
    points.iter().flat_map(|&[_, y, reach]| [y - reach, y + reach])
}

fn level_line(chart: &mut Chart<'_, '_>, height: f64) -> Drawn {
    let across = chart.x_range();
    chart.draw_series(LineSeries::new([(across.start, height), (across.end, height)], GREY)).map(drop)
}

fn calibration(area: &Area<'_>, bins: &[CalibrationBin]) -> Drawn {
    let points = Vec::from_iter(bins.iter().map(|bin| [bin.predicted, bin.observed, REACH * bin.std_error]));
    let both = extent(ends(&points).chain(bins.iter().map(|bin| bin.predicted)));
    let mut chart = canvas::axes(area, both.clone(), both.clone(), ["mean prediction", "mean response"], 5)?;
    chart.draw_series(LineSeries::new([both.start, both.end].map(|end| (end, end)), GREY))?;
    bars(&mut chart, &points, COLORS[0])
}

fn residuals(area: &Area<'_>, points: &[[f64; 2]]) -> Drawn {
    let [across, up] = [0, 1].map(|axis| extent(points.iter().map(|point| point[axis])));
    let mut chart = canvas::axes(area, across, up, ["prediction", "response less prediction"], 5)?;
    level_line(&mut chart, 0.0)?;
    chart.draw_series(points.iter().map(|&[x, y]| Circle::new((x, y), 2, COLORS[0].mix(0.4).filled()))).map(drop)
}

/// If the model is right, about 19 in 20 points are within the band (Gelman and Hill 2007).
fn binned_residuals(area: &Area<'_>, bins: &[CalibrationBin]) -> Drawn {
    let edge = |sign: f64| bins.iter().map(move |bin| (bin.predicted, sign * REACH * bin.std_error));
    let (band, points) = (
        Vec::from_iter(edge(1.0).chain(edge(-1.0).rev())),
        bins.iter().map(|bin| (bin.predicted, bin.observed - bin.predicted)),
    );
    let up = extent(band.iter().copied().chain(points.clone()).map(|point| point.1));
    let mut chart = canvas::axes(
        area,
        extent(bins.iter().map(|bin| bin.predicted)),
        up,
        ["mean prediction", "response less prediction"],
        5,
    )?;
    chart.draw_series([Polygon::new(band, GREY.mix(0.25))])?;
    level_line(&mut chart, 0.0)?;
    chart.draw_series(points.map(|point| Circle::new(point, 2, COLORS[0].filled()))).map(drop)
}

fn lift(area: &Area<'_>, check: &Check) -> Drawn {
    let mut chart =
        canvas::axes(area, 0.0..1.0, 0.0..1.0, ["share of rows, from the top", "share of the response"], 5)?;
    chart.draw_series(LineSeries::new([(0.0, 0.0), (1.0, 1.0)], GREY))?;
    let points = [(0.0, 0.0)].into_iter().chain(check.lift.iter().map(|own| (own.share, own.captured)));
    chart.draw_series(LineSeries::new(points, COLORS[0].stroke_width(2))).map(drop)
}

/// The mean time of some event times, their mean residual, and the reach of that.
fn mean_of_run(points: &[[f64; 3]]) -> [f64; 3] {
    let total: f64 = points.iter().map(|&[.., weight]| weight).sum();
    let [time, mean] = [0, 1].map(|axis| points.iter().map(|point| point[axis] * point[2]).sum::<f64>() / total);
    let variance: f64 = points.iter().map(|&[_, value, weight]| (weight * (value - mean) / total).powi(2)).sum();
    [time, mean, REACH * variance.sqrt()]
}

/// The line is the estimate, which the means should not drift away from.
fn schoenfeld(area: &Area<'_>, own: &Schoenfeld) -> Drawn {
    let (count, runs) = (own.points.len(), (own.points.len() / MIN_RUN).clamp(1, MAX_RUNS));
    let means =
        Vec::from_iter((0..runs).map(|run| mean_of_run(&own.points[run * count / runs..(run + 1) * count / runs])));
    let single = if count <= MAX_EVENT_TIMES { &own.points[..] } else { &[] };
    let across = extent(single.iter().chain(&means).map(|point| point[0]));
    let up = extent(single.iter().map(|point| point[1]).chain(ends(&means)).chain([own.estimate]));
    let mut chart = canvas::axes(area, across, up, ["time", "coefficient"], 5)?;
    chart.draw_series(
        single.iter().map(|&[time, value, _]| Circle::new((time, value), 2, COLORS[0].mix(0.3).filled())),
    )?;
    level_line(&mut chart, own.estimate)?;
    chart.draw_series(LineSeries::new(means.iter().map(|&[time, mean, _]| (time, mean)), COLORS[1]))?;
    bars(&mut chart, &means, COLORS[1])
}
