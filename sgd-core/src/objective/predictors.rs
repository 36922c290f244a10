//! Giving each of a model's predictors its columns.

use std::ops::{ControlFlow, Range};

use crate::Result;
use crate::model::{Gain, Properties};
use crate::pass::{CutPoints, Membership, Scaling, Selection, Task};
use crate::{Dispersion, Error, Predictor, text};

/// The rows on which cut points are tried, and the values of the predictor.
const PROBED_ROWS: usize = 32;
const PROBED_PREDICTORS: [f64; 2] = [-0.37, 0.61];

/// Scores that cancel to this share of their size do so by the model's algebra.
const CANCELLED: f64 = 1e-9;

/// Which predictor has which columns; `None` if all are alike. Any cut points are probed on `rows`.
pub(super) fn membership(task: &dyn Task, intercept: bool, rows: Selection<'_>) -> Result<Option<Membership>> {
    let (shape, properties) = (task.shape(), task.properties());
    check_predictors(&properties, shape.predictors)?;
    Ok(Membership::new(&properties, shape.predictors, shape.columns, intercept, cut_points(task, &properties, rows)?))
}

/// A scaling whose units give each predictor about the first one's total curvature. It converts `theta` to those units.
pub(super) fn balance(scaling: &Scaling, curvatures: &[f64], is_penalized: bool, theta: &mut [f64]) -> Scaling {
    let unit = |(lane, curvature): (usize, &f64)| {
        // A power of 2 changes no digit, and is the same for a stream as for a file.
        let unit = (curvatures[0] / curvature).sqrt().log2().round().exp2();
        if unit.is_normal() && (!is_penalized || scaling.is_parameter(lane)) { unit } else { 1.0 }
    };
    let units: Vec<f64> = curvatures.iter().enumerate().map(unit).collect();
    for (own, unit) in theta.chunks_exact_mut(scaling.width()).zip(&units) {
        own.iter_mut().for_each(|value| *value /= unit);
    }
    let membership = scaling.membership.clone().map(|membership| Membership { units, ..membership });
    Scaling { membership, ..scaling.clone() }
}

fn check_predictors(properties: &Properties, given: &[Predictor]) -> Result<()> {
    let (model, labels) = (properties.name, &properties.labels);
    let unknown = given.iter().filter_map(|given| given.name.as_ref()).find(|name| !labels.contains(name));
    let is_symmetric = properties.is_shift_invariant || properties.dispersion == Dispersion::Pearson;
    Err(Error::Unsupported(match unknown {
        _ if given.is_empty() => return Ok(()),
        _ if labels.is_empty() => format!("the model {model} has one linear predictor, which takes all columns"),
        Some(name) => format!("the model {model} has no predictor {name:?}; it has {}", text::list(labels)),
        None if is_symmetric => format!("the predictors of the model {model} must all have the same columns"),
        None => return Ok(()),
    }))
}

/// The first increasing parameters, if shifting them all is the same as shifting the first predictor.
fn cut_points(task: &dyn Task, properties: &Properties, rows: Selection<'_>) -> Result<Option<CutPoints>> {
    let Some(lanes) = properties.increasing() else { return Ok(None) };
    let scores = shift_scores(task, properties, &lanes, rows)?;
    let cancels = |sign: &f64| scores.iter().all(|[own, cuts]| (own - sign * cuts).abs() <= CANCELLED * own.abs());
    let sign = [-1.0, 1.0].into_iter().find(cancels).filter(|_| !scores.is_empty());
    Ok(sign.map(|sign| CutPoints { lanes, sign }))
}

/// For a few rows, the score of the first predictor and the total score of these lanes.
fn shift_scores(
    task: &dyn Task,
    properties: &Properties,
    lanes: &Range<usize>,
    rows: Selection<'_>,
) -> Result<Vec<[f64; 2]>> {
    let (mut eta, mut score, mut found) = (properties.origin(), vec![0.0; properties.predictors], Vec::new());
    let rows = if matches!(rows, Selection::All) { Selection::Sample { count: PROBED_ROWS, seed: 0 } } else { rows };
    task.visit(rows, &mut |window| {
        for position in (0..window.len()).step_by(window.len().div_ceil(PROBED_ROWS)) {
            for predictor in PROBED_PREDICTORS {
                eta[0] = predictor;
                window.loss.steps(window.local.get(position), &eta, Gain::explicit(&[1.0]), &mut score);
                let total: f64 = score[lanes.clone()].iter().sum();
                // A score that has all but vanished is the rounding error of the others.
                let size: f64 = score[lanes.clone()].iter().map(|score| score.abs()).sum();
                found.extend((score[0].abs() > CANCELLED.sqrt() * size).then_some([score[0], total]));
            }
        }
        Ok(ControlFlow::Break(()))
    })?;
    Ok(found)
}
