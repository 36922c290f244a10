//! `--plot`.

mod canvas;
mod trace;

use std::path::Path as File;

use canvas::{COLORS, FONT, GREY, Line, extent, label};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use sgd_core::{Estimate, Path, Report};
pub use trace::Trace;

use crate::arguments::{self, ErrorKind, ModelName, Plot};
use crate::failure::{Failure, Result, usage};
use crate::fit::Shown;

pub fn choose_for_fit(arguments: &arguments::Fit) -> Result<Plot> {
    let has_replicates = arguments.se == ErrorKind::Bootstrap;
    match arguments.common.plot_kind {
        None => Ok(if has_replicates { Plot::Bootstrap } else { Plot::Coefficients }),
        Some(Plot::Path | Plot::Cv) => usage("the path and cv plots belong to `sgd path`"),
        Some(Plot::Bootstrap) if !has_replicates => usage("the bootstrap plot needs --se bootstrap"),
        Some(Plot::Survival) if arguments.common.model.name != ModelName::Cox => {
            usage("the survival plot needs --model cox")
        }
        Some(kind) => Ok(kind),
    }
}

pub fn choose_for_path(kind: Option<Plot>, is_validated: bool) -> Result<Plot> {
    match kind {
        None | Some(Plot::Cv) if is_validated => Ok(Plot::Cv),
        None | Some(Plot::Path) => Ok(Plot::Path),
        Some(_) => usage("`sgd path` draws the path plot or, with --folds, the cv plot"),
    }
}

pub fn draw_fit(file: &File, kind: Plot, shown: &Shown<'_>, trace: Option<&Trace>) -> Result<()> {
    let report = &shown.file.fit;
    match (kind, trace, report.replicates()) {
        (_, Some(trace), _) => trace.draw(file, report),
        (Plot::Bootstrap, _, Some(replicates)) => histograms(file, report, replicates),
        (Plot::Survival, ..) => survival(file, shown),
        _ => coefficients(file, report, shown.level),
    }
}

pub fn draw_path(file: &File, kind: Plot, path: &Path) -> Result<()> {
    let mut order: Vec<usize> = (0..path.points().len()).filter(|&index| path.points()[index].lambda > 0.0).collect();
    order.sort_by(|&a, &b| path.points()[b].lambda.total_cmp(&path.points()[a].lambda));
    match path.validation().filter(|_| kind == Plot::Cv) {
        Some(scores) => validation(file, path, scores, &order),
        None => profiles(file, path, &order),
    }
}

fn is_intercept(name: &str) -> bool {
    name.ends_with("(Intercept)")
}

/// Up to 50 terms, the largest if there are more. Intercepts are on a scale of their own, and left out.
fn coefficients(file: &File, report: &Report, level: f64) -> Result<()> {
    let table = report.table(level)?;
    let has_slopes = report.rank() > report.predictors();
    let mut terms: Vec<(usize, Estimate)> = (0..table.len())
        .filter(|&term| !(has_slopes && is_intercept(&report.names()[term])))
        .filter_map(|term| Some((term, table[term]?)))
        .collect();
    let size = |entry: &Estimate| entry.statistic.unwrap_or(entry.value).abs();
    terms.sort_by(|a, b| size(&b.1).total_cmp(&size(&a.1)));
    let mut title = if terms.len() > 50 {
        format!("The 50 largest of {} coefficients", terms.len())
    } else {
        "Coefficients".into()
    };
    title.extend(report.std_errors().map(|_| format!(", with {}% intervals", canvas::tick(&(100.0 * level)))));
    terms.truncate(50);
    terms.sort_by_key(|(term, _)| std::cmp::Reverse(*term));
    let ends = |entry: &Estimate| entry.interval.map_or([entry.value; 2], <[f64; 2]>::from);
    canvas::save(file, (900, 130 + 24 * terms.len() as u32), &title, |page| {
        let (across, rows) =
            (extent(terms.iter().flat_map(|(_, entry)| ends(entry)).chain([0.0])), -0.7..terms.len() as f64 - 0.3);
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
        for ((term, entry), row) in terms.iter().zip((0..).map(f64::from)) {
            chart.draw_series(LineSeries::new(ends(entry).map(|end| (end, row)), COLORS[0].stroke_width(2)))?;
            chart.draw_series([Circle::new((entry.value, row), 3, COLORS[0].filled())])?;
            chart
                .draw_series([EmptyElement::at((across.start, row))
                    + Text::new(label(&report.names()[*term]), (-8, 0), &name_style)])?;
        }
        Ok(())
    })
}

/// The first 12 terms, each with its estimate marked.
fn histograms(file: &File, report: &Report, replicates: &[Vec<f64>]) -> Result<()> {
    const BINS: usize = 20;
    let terms: Vec<usize> =
        (0..report.names().len()).filter(|term| !report.aliased().contains(term)).take(12).collect();
    let rows = terms.len().div_ceil(3).max(1);
    canvas::save(file, (960, 60 + 220 * rows as u32), "Bootstrap replicates", |page| {
        for (panel, &term) in page.split_evenly((rows, terms.len().clamp(1, 3))).iter().zip(&terms) {
            let (values, estimate) = (replicates.iter().map(|replicate| replicate[term]), report.estimates()[term]);
            let range = extent(values.clone().chain([estimate]));
            let (width, mut counts) = ((range.end - range.start) / BINS as f64, [0.0; BINS]);
            values.for_each(|value| counts[(((value - range.start) / width) as usize).min(BINS - 1)] += 1.0);
            let (top, edge) =
                (1.05 * counts.into_iter().fold(1.0, f64::max), |bin: usize| range.start + width * bin as f64);
            let mut chart = canvas::axes(panel, range.clone(), 0.0..top, [&label(&report.names()[term]), ""], 4)?;
            chart.draw_series((0..BINS).map(|bin| {
                Rectangle::new([(edge(bin), 0.0), (edge(bin + 1), counts[bin])], COLORS[0].mix(0.6).filled())
            }))?;
            chart.draw_series(LineSeries::new([(estimate, 0.0), (estimate, top)], COLORS[1].stroke_width(2)))?;
        }
        Ok(())
    })
}

/// One curve for each of the first 50 strata.
fn survival(file: &File, shown: &Shown<'_>) -> Result<()> {
    let baseline = shown
        .file
        .model
        .baseline
        .as_ref()
        .ok_or_else(|| Failure::Usage("the survival plot needs --model cox".into()))?;
    let curve = |stratum: u32| {
        let steps: Vec<(f64, f64)> = baseline.survival_curve(stratum, baseline.mean_predictor()).collect();
        let mut points = vec![(steps.first().map_or(0.0, |first| first.0.min(0.0)), 1.0)];
        for &(time, share) in steps.iter().step_by(steps.len().div_ceil(1000).max(1)).chain(steps.last()) {
            points.extend([(time, points[points.len() - 1].1), (time, share)]);
        }
        Line { name: shown.file.design.stratum_name(stratum), points }
    };
    let curves: Vec<Line> = baseline.strata().take(50).map(curve).collect();
    canvas::save(file, (900, 520), "Survival at the mean linear predictor", |page| {
        canvas::lines(page, &curves, ["time", "probability"])
    })
}

/// The 200 terms that grow largest.
fn profiles(file: &File, path: &Path, order: &[usize]) -> Result<()> {
    let mut peaks = vec![0.0_f64; path.names().len()];
    path.estimates()
        .for_each(|terms| peaks.iter_mut().zip(terms).for_each(|(peak, value)| *peak = peak.max(value.abs())));
    let mut terms: Vec<usize> =
        (0..peaks.len()).filter(|&term| peaks[term] > 0.0 && !is_intercept(&path.names()[term])).collect();
    terms.sort_by(|&a, &b| peaks[b].total_cmp(&peaks[a]));
    terms.truncate(200);
    let kept: Vec<Vec<f64>> = path.estimates().map(|all| terms.iter().map(|&term| all[term]).collect()).collect();
    let line = |(position, &term): (usize, &usize)| Line {
        name: path.names()[term].clone(),
        points: order.iter().map(|&index| (path.points()[index].lambda.log10(), kept[index][position])).collect(),
    };
    let lines: Vec<Line> = terms.iter().enumerate().map(line).collect();
    canvas::save(file, (900, 520), "Regularisation path", |page| {
        canvas::lines(page, &lines, ["log10 lambda", "coefficient"])
    })
}

fn validation(file: &File, path: &Path, scores: &sgd_core::Validation, order: &[usize]) -> Result<()> {
    let points: Vec<(f64, f64, f64)> = order
        .iter()
        .map(|&index| (path.points()[index].lambda.log10(), scores.mean[index], scores.std_error[index]))
        .filter(|(_, mean, _)| mean.is_finite())
        .collect();
    canvas::save(file, (800, 520), &format!("Cross-validation, {} folds", scores.folds), |page| {
        let heights = extent(points.iter().flat_map(|(_, mean, error)| [mean - error, mean + error]));
        let mut chart = canvas::axes(
            page,
            extent(points.iter().map(|point| point.0)),
            heights.clone(),
            ["log10 lambda", scores.measure.name()],
            8,
        )?;
        chart.draw_series(
            points.iter().map(|&(x, mean, error)| PathElement::new([(x, mean - error), (x, mean + error)], GREY)),
        )?;
        chart.draw_series(points.iter().map(|&(x, mean, _)| Circle::new((x, mean), 3, COLORS[0].filled())))?;
        for (index, (name, lambda)) in [("lambda_min", scores.lambda_min), ("lambda_1se", scores.lambda_1se)]
            .into_iter()
            .enumerate()
            .filter(|(_, (_, lambda))| *lambda > 0.0)
        {
            let (x, color) = (lambda.log10(), COLORS[1 + index]);
            chart.draw_series(LineSeries::new([(x, heights.start), (x, heights.end)], color))?;
            chart.draw_series([EmptyElement::at((x, heights.end))
                + Text::new(name, (5, 6 + 18 * index as i32), (FONT, 15).into_font().color(&color))])?;
        }
        Ok(())
    })
}
