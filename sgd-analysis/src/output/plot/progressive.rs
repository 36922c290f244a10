//! The progressive loss along one pass, and the calibration of its later rows.

use sgd_core::{Progressive, ProgressiveLoss};

use super::canvas::{self, Line};
use crate::error::Result;

const TITLE: &str = "Each row predicted before it was learnt from";

pub(super) fn draw(Progressive { curve, bins, .. }: &Progressive) -> Result<String> {
    let ends = curve.iter().scan(0, |rows, stretch| {
        *rows += stretch.rows;
        Some((*rows as f64).log10())
    });
    let along = |name: &str, value: fn(&ProgressiveLoss) -> f64| Line {
        name: name.into(),
        points: ends.clone().zip(curve.iter().map(value)).collect(),
    };
    let losses = [along("the fit", |own| own.loss), along("a constant", |own| own.constant_loss)];
    let axes = ["log10 rows", "mean loss since the last point"];
    if bins.is_empty() {
        return canvas::render((900, 480), TITLE, |page| canvas::lines(page, &losses, axes));
    }
    let calibration = [
        Line {
            name: "the later rows, in bins".into(),
            points: bins.iter().map(|bin| (bin.predicted, bin.observed)).collect(),
        },
        Line {
            name: "perfect calibration".into(),
            points: bins.iter().map(|bin| (bin.predicted, bin.predicted)).collect(),
        },
    ];
    canvas::render((900, 720), TITLE, |page| {
        let (top, bottom) = page.split_vertically(340);
        canvas::lines(&top, &losses, axes)?;
        canvas::lines(&bottom, &calibration, ["mean prediction", "mean response"])
    })
}
