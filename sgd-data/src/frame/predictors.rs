//! Rows to predict.

use std::collections::VecDeque;

use super::Reading;
use super::files::Files;
use crate::design::Coders;
use crate::error::Result;
use crate::formula::Expr;
use crate::read::{Options, Origin};
use crate::table::{Block, Piece, Rows, Schema};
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

/// What was observed in a row.
#[derive(Clone, Debug, PartialEq)]
pub struct Observed {
    /// The numbers that [`Outcome`](crate::Outcome) describes.
    pub response: Vec<f64>,
    /// The prior weight, times any trials.
    pub weight: f64,
    /// The rows that it stands for.
    pub cases: f64,
}

/// One row of an input, as a [`Reading`] asks for it.
#[derive(Clone, Debug, Default)]
pub struct ReadRow {
    /// `None` if a value is missing, or the row is outside the subset.
    pub predictors: Option<PredictorRow>,
    /// The same, and `None` if the response was not asked for.
    pub observed: Option<Observed>,
    /// A cell of each carried column.
    pub carried: Vec<Option<String>>,
}

/// A row, with the variables whose unseen levels it has yet to replace.
pub(crate) struct Draft {
    row: PredictorRow,
    unseen_factors: Vec<usize>,
}

/// Makes the model's rows, one by one, from complete raw ones.
#[derive(Clone, Copy)]
pub(crate) struct RowMaker<'a> {
    pub(crate) design: &'a Design,
    pub(crate) coders: &'a Coders,
    pub(crate) schema: &'a Schema,
    pub(crate) unseen: Unseen,
}

impl RowMaker<'_> {
    pub(crate) fn drafts(&self, block: Block<'_>) -> Result<Vec<Draft>> {
        let (Self { design, coders, .. }, rows) = (self, block.rows(self.schema));
        let (offsets, extrapolations) =
            (design.offsets(rows)?, design.extrapolations(rows)?.into_iter().zip(design.beyond_smooths(rows)?));
        let (strata, unseen_strata) = (design.strata(coders, rows)?, design.unseen_strata(coders, rows)?);
        let unseen_factors = design.unseen_factors(coders, rows)?;
        let features = design.features::<f64>(coders, self.schema, block)?;
        let rows = extrapolations.enumerate().map(|(row, (extrapolated, beyond_smooths))| PredictorRow {
            entries: features.row(row).collect(),
            offset: offsets.as_ref().map_or(0.0, |offsets| offsets[row]),
            stratum: strata[row],
            extrapolated,
            beyond_smooths,
            unseen: Vec::new(),
            unseen_stratum: unseen_strata[row].clone(),
        });
        Ok(rows.zip(unseen_factors).map(|(row, unseen_factors)| Draft { row, unseen_factors }).collect())
    }

    /// `None` for a row that counts as missing.
    pub(crate) fn finish(&self, Draft { mut row, unseen_factors }: Draft) -> Option<PredictorRow> {
        if self.unseen == Unseen::Missing && (!unseen_factors.is_empty() || row.unseen_stratum.is_some()) {
            return None;
        }
        for factor in unseen_factors {
            row.entries = self.design.relevel(&row.entries, factor, self.unseen);
            row.unseen.push(self.design.variable_label(factor));
        }
        Some(row)
    }

    pub(crate) fn observed(&self, rows: Rows<'_>) -> Result<Vec<Observed>> {
        let Self { design, coders, .. } = self;
        let (responses, weights, cases) =
            (design.responses(coders, rows)?, design.weights(coders, rows)?, design.frequencies(rows)?);
        let or_one = |values: &Option<Vec<f64>>, row: usize| values.as_ref().map_or(1.0, |values| values[row]);
        let observed = |row: usize| Observed {
            response: responses.get(row).as_numbers(<[f64]>::to_vec),
            weight: or_one(&weights, row),
            cases: or_one(&cases, row),
        };
        Ok((0..rows.len()).map(observed).collect())
    }
}

pub(crate) fn read_rows(
    origins: Vec<Origin>,
    options: Options,
    design: &Design,
    reading: &Reading,
) -> Result<impl Iterator<Item = Result<Vec<ReadRow>>> + use<>> {
    let unseen = options.unseen;
    let files = Files::for_reading(origins, options, design, reading)?;
    let design = &files.plan.design;
    Ok(ReadRows {
        coders: Coders::new(design, &files.schema).predicting(unseen),
        partial_calls: design.partial_calls(),
        has_response: reading.response,
        files,
        unseen,
        pending: VecDeque::new(),
        drafts: VecDeque::new(),
    })
}

struct ReadRows {
    files: Files,
    coders: Coders,
    partial_calls: Vec<Expr>,
    has_response: bool,
    unseen: Unseen,
    pending: VecDeque<Piece>,
    /// What is left of the last piece.
    drafts: VecDeque<(Option<Draft>, ReadRow)>,
}

impl ReadRows {
    fn maker(&self) -> RowMaker<'_> {
        RowMaker {
            design: &self.files.plan.design,
            coders: &self.coders,
            schema: &self.files.schema,
            unseen: self.unseen,
        }
    }

    /// Whether each row has all that its prediction needs. A response whose weight is 0 is not looked at.
    fn usable(&self, piece: &Piece) -> Result<Vec<bool>> {
        let (plan, schema) = (&*self.files.plan, &*self.files.schema);
        let (design, rows, mut is_usable) = (&plan.design, piece.rows(schema), vec![true; piece.len()]);
        let mut require = |verdicts: Vec<bool>| is_usable.iter_mut().zip(verdicts).for_each(|(all, own)| *all &= own);
        if plan.carried.is_empty() {
            require(piece.completeness(schema.widths));
        } else {
            let needed = schema.columns.iter().zip(&schema.slots).filter(|(own, _)| !plan.only_carries(&own.name));
            needed.for_each(|(_, &slot)| require(rows.has_values(slot)));
        }
        design.in_subset(piece, schema)?.into_iter().for_each(&mut require);
        for call in &self.partial_calls {
            require(design.is_defined(call, rows)?);
        }
        if let Some((_, slot)) = design.weights.as_deref().and_then(|name| schema.find(name)) {
            require(rows.numbers(slot).into_iter().map(|weight| weight != 0.0).collect());
        }
        Ok(is_usable)
    }

    fn drafts_of(&self, mut piece: Piece) -> Result<VecDeque<(Option<Draft>, ReadRow)>> {
        let (maker, is_usable) = (self.maker(), self.usable(&piece)?);
        let mut carried = Vec::from_iter(self.files.carried_cells(&piece).into_iter().map(Vec::into_iter));
        piece.split_off(&is_usable);
        let base = maker.design.libsvm.map_or(0, |layout| layout.base());
        piece.indices.iter_mut().for_each(|index| *index -= base);
        let observed = self.has_response.then(|| maker.observed(piece.rows(maker.schema))).transpose()?;
        let mut observed = observed.unwrap_or_default().into_iter();
        let mut drafts = maker.drafts(piece.into_block())?.into_iter();
        let row = |is_usable: bool| {
            let (draft, observed) = if is_usable { (drafts.next(), observed.next()) } else { (None, None) };
            let carried = carried.iter_mut().map(|cells| cells.next().flatten()).collect();
            (draft, ReadRow { predictors: None, observed, carried })
        };
        Ok(is_usable.into_iter().map(row).collect())
    }

    fn batch(&mut self) -> Vec<ReadRow> {
        let (mut batch, mut entries) = (Vec::with_capacity(self.drafts.len()), 0);
        while entries < MAX_AVERAGED_ENTRIES
            && let Some((draft, row)) = self.drafts.pop_front()
        {
            let predictors = draft.and_then(|draft| self.maker().finish(draft));
            entries += predictors.as_ref().filter(|row| !row.unseen.is_empty()).map_or(0, |row| row.entries.len());
            batch.push(ReadRow { predictors, ..row });
        }
        batch
    }
}

impl Iterator for ReadRows {
    type Item = Result<Vec<ReadRow>>;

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
