//! Rows to predict.

use std::collections::VecDeque;

use super::files::Files;
use crate::design::Coders;
use crate::error::Result;
use crate::formula::Expr;
use crate::read::{Options, Origin};
use crate::table::Piece;
use crate::{Design, Unseen};

/// An average has an entry for each level, so a batch ends once its rows with unseen levels have this many.
const MAX_AVERAGED_ENTRIES: usize = 1 << 22;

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
    /// The factors whose level the fit did not see. The entries are then as [`Unseen`] says.
    pub unseen: Vec<String>,
    /// A variable of the strata whose level the fit did not see. The row then has no baseline, and its `stratum` means nothing.
    pub unseen_stratum: Option<String>,
}

/// A row, with the variables whose unseen levels it has yet to replace.
type Draft = (PredictorRow, Vec<usize>);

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
    let unseen = options.unseen;
    let files = Files::for_design(origins, options, design, design.predictor_columns(has_strata))?;
    let coders = Coders::new(design, &files.schema).predicting(unseen);
    let partial_calls = design.partial_calls(false, has_strata);
    Ok(Predictors {
        files,
        coders,
        partial_calls,
        has_strata,
        unseen,
        pending: VecDeque::new(),
        drafts: VecDeque::new(),
    })
}

struct Predictors {
    files: Files,
    coders: Coders,
    partial_calls: Vec<Expr>,
    has_strata: bool,
    unseen: Unseen,
    pending: VecDeque<Piece>,
    /// What is left of the last piece.
    drafts: VecDeque<Option<Draft>>,
}

impl Predictors {
    fn drafts_of(&self, mut piece: Piece) -> Result<VecDeque<Option<Draft>>> {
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
        let unseen_strata = self.has_strata.then(|| design.unseen_strata(coders, rows)).transpose()?;
        let unseen_factors = design.unseen_factors(coders, rows)?;
        let features = design.features::<f64>(coders, schema, piece.into_block())?;
        let rows = extrapolations.enumerate().map(|(row, (extrapolated, beyond_smooths))| PredictorRow {
            entries: features.row(row).collect(),
            offset: offsets.as_ref().map_or(0.0, |offsets| offsets[row]),
            stratum: strata.as_ref().map_or(0, |strata| strata[row]),
            extrapolated,
            beyond_smooths,
            unseen: Vec::new(),
            unseen_stratum: unseen_strata.as_ref().and_then(|labels| labels[row].clone()),
        });
        let mut drafts = rows.zip(unseen_factors);
        Ok(is_complete.into_iter().map(|is_complete| if is_complete { drafts.next() } else { None }).collect())
    }

    fn finish(&self, (mut row, factors): Draft) -> Option<PredictorRow> {
        if self.unseen == Unseen::Missing && (!factors.is_empty() || row.unseen_stratum.is_some()) {
            return None;
        }
        let design = &self.files.plan.design;
        for factor in factors {
            row.entries = design.relevel(&row.entries, factor, self.unseen);
            row.unseen.push(design.variable_label(factor));
        }
        Some(row)
    }

    fn batch(&mut self) -> Vec<Option<PredictorRow>> {
        let (mut batch, mut entries) = (Vec::with_capacity(self.drafts.len()), 0);
        while entries < MAX_AVERAGED_ENTRIES
            && let Some(draft) = self.drafts.pop_front()
        {
            let row = draft.and_then(|draft| self.finish(draft));
            entries += row.as_ref().filter(|row| !row.unseen.is_empty()).map_or(0, |row| row.entries.len());
            batch.push(row);
        }
        batch
    }
}

impl Iterator for Predictors {
    type Item = Result<Vec<Option<PredictorRow>>>;

    fn next(&mut self) -> Option<Self::Item> {
        if !self.drafts.is_empty() {
            return Some(Ok(self.batch()));
        }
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
        let piece = self.pending.pop_front()?;
        Some(self.drafts_of(piece).map(|drafts| {
            self.drafts = drafts;
            self.batch()
        }))
    }
}
