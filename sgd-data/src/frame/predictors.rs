//! Rows to predict.

use std::collections::VecDeque;

use super::files::Files;
use crate::Design;
use crate::design::Coders;
use crate::error::Result;
use crate::formula::Expr;
use crate::read::{Options, Origin};
use crate::table::Piece;

/// One row to predict.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PredictorRow {
    /// The model's columns, as [`Report::linear_predictors`](sgd_core::Report::linear_predictors) takes them.
    pub entries: Vec<(usize, f64)>,
    /// The sum of the formula's offsets.
    pub offset: f64,
    /// The Cox model's stratum, if that was asked for.
    pub stratum: u32,
    /// The `bs()` terms whose boundary knots this row lies beyond. Their polynomials soon run wild there.
    pub extrapolated: Vec<String>,
    /// The smooth terms whose variables' ranges this row lies beyond.
    pub beyond_smooths: Vec<String>,
}

pub(crate) fn predictors(
    origins: Vec<Origin>,
    mut options: Options,
    design: &Design,
    has_strata: bool,
) -> Result<impl Iterator<Item = Result<Vec<Option<PredictorRow>>>> + use<>> {
    options.is_predicting = true;
    if let Some(layout) = design.libsvm {
        (options.zero_based, options.columns) = (Some(layout.zero_based), Some(layout.columns));
    }
    let files = Files::for_design(origins, options, design, design.predictor_columns(has_strata))?;
    let (coders, partial_calls) = (Coders::new(design, &files.schema), design.partial_calls(false, has_strata));
    Ok(Predictors { files, coders, partial_calls, has_strata, pending: VecDeque::new() })
}

struct Predictors {
    files: Files,
    coders: Coders,
    partial_calls: Vec<Expr>,
    has_strata: bool,
    pending: VecDeque<Piece>,
}

impl Predictors {
    fn rows(&self, mut piece: Piece) -> Result<Vec<Option<PredictorRow>>> {
        let (design, schema, coders) = (&self.files.plan.design, &*self.files.schema, &self.coders);
        let mut is_complete = piece.completeness(schema.widths);
        for call in &self.partial_calls {
            let is_defined = design.is_defined(call, piece.rows(schema))?;
            is_complete.iter_mut().zip(is_defined).for_each(|(is_complete, is_defined)| *is_complete &= is_defined);
        }
        piece.split_off(&is_complete);
        let base = design.libsvm.map_or(0, |layout| layout.base());
        piece.indices.iter_mut().for_each(|index| *index -= base);
        let rows = piece.rows(schema);
        let (offsets, extrapolations) =
            (design.offsets(rows)?, design.extrapolations(rows)?.into_iter().zip(design.beyond_smooths(rows)?));
        let strata = self.has_strata.then(|| design.strata(coders, rows)).transpose()?;
        let features = design.features::<f64>(coders, schema, piece.into_block())?;
        let mut rows = extrapolations.enumerate().map(|(row, (extrapolated, beyond_smooths))| PredictorRow {
            entries: features.row(row).collect(),
            offset: offsets.as_ref().map_or(0.0, |offsets| offsets[row]),
            stratum: strata.as_ref().map_or(0, |strata| strata[row]),
            extrapolated,
            beyond_smooths,
        });
        Ok(is_complete.into_iter().map(|is_complete| if is_complete { rows.next() } else { None }).collect())
    }
}

impl Iterator for Predictors {
    type Item = Result<Vec<Option<PredictorRow>>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.pending.is_empty() && !self.files.is_done {
            match self.files.read() {
                Ok(pieces) => self.pending.extend(pieces),
                Err(error) => {
                    self.files.is_done = true;
                    return Some(Err(error));
                }
            }
            self.coders.catch_up(&self.files.plan.design, &self.files.schema);
        }
        self.pending.pop_front().map(|piece| self.rows(piece))
    }
}
