//! A regularisation path, and its cross-validation.

use plotters::prelude::*;
use sgd_core::{Path, Validation};

use super::canvas::{self, COLORS, FONT, GREY, Line, extent};
use super::is_intercept;
use crate::error::Result;

/// More lines than this only make the file large.
const MAX_TERMS: usize = 200;

/// The index and the log10 of each positive lambda, from the largest down.
fn log_lambdas(path: &Path) -> Vec<(usize, f64)> {
    let positive = path.points().iter().enumerate().filter(|(_, point)| point.lambda > 0.0);
    let mut lambdas: Vec<_> = positive.map(|(index, point)| (index, point.lambda.log10())).collect();
    lambdas.sort_by(|a, b| b.1.total_cmp(&a.1));
    lambdas
}

/// The terms that grow largest, the largest first.
fn largest_terms(path: &Path) -> Vec<usize> {
    let mut peaks = vec![0.0_f64; path.names().len()];
    for estimates in path.estimates() {
        peaks.iter_mut().zip(estimates).for_each(|(peak, value)| *peak = peak.max(value.abs()));
    }
    let mut terms: Vec<usize> =
        (0..peaks.len()).filter(|&term| peaks[term] > 0.0 && !is_intercept(&path.names()[term])).collect();
    terms.sort_by(|&a, &b| peaks[b].total_cmp(&peaks[a]));
    terms.truncate(MAX_TERMS);
    terms
}

pub(super) fn profiles(path: &Path) -> Result<String> {
    let terms = largest_terms(path);
    let lambdas = log_lambdas(path);
    let kept: Vec<Vec<f64>> = path.estimates().map(|all| terms.iter().map(|&term| all[term]).collect()).collect();
    let line = |(position, &term): (usize, &usize)| Line {
        name: path.names()[term].clone(),
        points: lambdas.iter().map(|&(index, log_lambda)| (log_lambda, kept[index][position])).collect(),
    };
    let lines: Vec<Line> = terms.iter().enumerate().map(line).collect();
    canvas::render((900, 520), "Regularisation path", |page| {
        canvas::lines(page, &lines, ["log10 lambda", "coefficient"])
    })
}

pub(super) fn validation(path: &Path, scores: &Validation) -> Result<String> {
    let points: Vec<(f64, f64, f64)> = log_lambdas(path)
        .into_iter()
        .map(|(index, log_lambda)| (log_lambda, scores.mean[index], scores.std_error[index]))
        .filter(|(_, mean, _)| mean.is_finite())
        .collect();
    let across = extent(points.iter().map(|point| point.0));
    let heights = extent(points.iter().flat_map(|(_, mean, error)| [mean - error, mean + error]));
    let choices = [("lambda_min", scores.lambda_min, COLORS[1], 6), ("lambda_1se", scores.lambda_1se, COLORS[2], 24)];
    canvas::render((800, 520), &format!("Cross-validation, {} folds", scores.folds), |page| {
        let mut chart = canvas::axes(page, across, heights.clone(), ["log10 lambda", scores.measure.name()], 8)?;
        chart.draw_series(
            points.iter().map(|&(x, mean, error)| PathElement::new([(x, mean - error), (x, mean + error)], GREY)),
        )?;
        chart.draw_series(points.iter().map(|&(x, mean, _)| Circle::new((x, mean), 3, COLORS[0].filled())))?;
        for (name, lambda, color, depth) in choices.into_iter().filter(|&(_, lambda, ..)| lambda > 0.0) {
            let x = lambda.log10();
            let label = Text::new(name, (5, depth), (FONT, 15).into_font().color(&color));
            chart.draw_series(LineSeries::new([(x, heights.start), (x, heights.end)], color))?;
            chart.draw_series([EmptyElement::at((x, heights.end)) + label])?;
        }
        Ok(())
    })
}
