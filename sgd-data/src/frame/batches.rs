//! Gathering the readers' pieces into frames, across files.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sgd_core::CALIBRATION_ROWS;

use crate::design::{Header, Plan};
use crate::error::{Error, Result, quoted};
use crate::read::{self, Kind, Options, Origin, Piece, Reader, SparseLayout};
use crate::table::{Column, LINES_PER_FILE, MAX_LEVELS, Raw, Rows, Schema, Table};
use crate::{Design, Format, Frame, Request};

/// The fewest rows in the first batch of a stream, which fixes its factor levels.
const FIRST_BATCH: usize = 10_000;

/// The rows of an input, a [`Frame`] at a time.
///
/// The first frame has at least 10,000 rows, if the input does; for a wide table, at least
/// [`CALIBRATION_ROWS`]. It is returned even if it is empty.
pub struct Batches {
    origins: VecDeque<Origin>,
    options: Options,
    reader: Box<dyn Reader>,
    plan: Arc<Plan>,
    schema: Arc<Schema>,
    /// The first file's column names, in lower case and sorted, which later files must share.
    names: Option<Vec<String>>,
    notes: Vec<String>,
    backlog: Option<Backlog>,
    has_begun: bool,
    is_done: bool,
}

/// Rows that a saved stream keeps because they were too few to calibrate on.
///
/// Resuming reads them again ahead of the new rows, so that the result is that of the whole stream.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Backlog {
    cells: Vec<f64>,
    words: Vec<Vec<String>>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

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
}

fn sorted_names(reader: &dyn Reader) -> Vec<String> {
    let mut names: Vec<String> =
        reader.header().iter().filter(|name| !name.is_empty()).map(|name| name.to_lowercase()).collect();
    names.sort_unstable();
    names
}

impl Batches {
    pub(crate) fn open(origins: Vec<Origin>, options: Options, request: &Request) -> Result<Self> {
        if request.frequencies.is_some() {
            return Err(Error::Data("the solvers do not take frequencies".into()));
        }
        let formula = request.formula.iter();
        let wanted: Vec<&str> =
            formula.flat_map(|formula| [formula.response.columns(), formula.predictors.columns()].concat()).collect();
        Self::start(origins, options, &wanted, |format, reader| {
            let plan = if format == Format::Libsvm {
                Plan::sparse(request)
            } else {
                Plan::table(request, &Header::new(reader))
            }?;
            Ok((plan.design.columns.clone(), plan))
        })
    }

    pub(crate) fn resume(
        origins: Vec<Origin>,
        options: Options,
        design: &Design,
        backlog: Option<Backlog>,
    ) -> Result<Self> {
        Ok(Self { backlog, ..Self::for_design(origins, options, design, design.columns.clone())? })
    }

    fn for_design(origins: Vec<Origin>, mut options: Options, design: &Design, columns: Vec<Column>) -> Result<Self> {
        if let Some(layout) = design.libsvm {
            (options.zero_based, options.columns) = (Some(layout.zero_based), Some(layout.columns));
            options.format = options.format.or(origins.first().and_then(Origin::format)).or(Some(Format::Libsvm));
        }
        Self::start(
            origins,
            options,
            &columns.iter().map(|column| column.name.as_str()).collect::<Vec<_>>(),
            |format, reader| {
                if (format == Format::Libsvm) != design.libsvm.is_some() {
                    return Err(Error::Data(format!(
                        "{}: a model fitted to a LIBSVM file takes LIBSVM files, and any other takes tables",
                        reader.header_place()
                    )));
                }
                Ok((columns.clone(), Plan::fixed(design.clone())))
            },
        )
    }

    fn start(
        origins: Vec<Origin>,
        options: Options,
        wanted: &[&str],
        plan: impl FnOnce(Format, &dyn Reader) -> Result<(Vec<Column>, Plan)>,
    ) -> Result<Self> {
        let mut origins = VecDeque::from(origins);
        let origin = origins.pop_front().ok_or_else(|| Error::Data("no file was given".into()))?;
        let (name, format) = (origin.name(), options.format.or(origin.format()).unwrap_or(Format::Delimited));
        let reader = read::open(origin, format, &options, wanted)?;
        let (columns, plan) = plan(format, &*reader)?;
        let mut batches = Self {
            origins,
            options,
            reader,
            plan: Arc::new(plan),
            schema: Arc::new(Schema::new(columns)),
            names: None,
            notes: Vec::new(),
            backlog: None,
            has_begun: false,
            is_done: false,
        };
        batches.select(name).map(|()| batches)
    }

    /// Sets up a reader that has just been opened.
    fn select(&mut self, name: String) -> Result<()> {
        let names = sorted_names(&*self.reader);
        let first = self.names.get_or_insert_with(|| names.clone());
        if let Some(odd) = names
            .iter()
            .chain(first.iter())
            .find(|name| names.binary_search(name).is_err() || first.binary_search(name).is_err())
        {
            return Err(Error::Data(format!(
                "{name} has other columns than {}: only one of them has {}",
                self.schema.files[0].0,
                quoted(odd)
            )));
        }
        let columns = Header::new(&*self.reader).locate(&self.schema.columns)?;
        Arc::make_mut(&mut self.schema).files.push((name, self.reader.unit()));
        self.reader.select(&columns)
    }

    /// The next pieces of this file or a later one, with the whole input's codes and places.
    fn pieces(&mut self) -> Result<Vec<Piece>> {
        let mut pieces = self.reader.read()?;
        while pieces.is_empty() && !self.is_done {
            self.notes.extend(self.reader.notes());
            let Some(origin) = self.origins.pop_front() else {
                self.is_done = true;
                break;
            };
            let usual = if self.plan.design.libsvm.is_some() { Format::Libsvm } else { Format::Delimited };
            let (name, format) = (origin.name(), self.options.format.or(origin.format()).unwrap_or(usual));
            self.reader = read::open(
                origin,
                format,
                &self.options,
                &self.schema.columns.iter().map(|column| column.name.as_str()).collect::<Vec<_>>(),
            )?;
            self.select(name)?;
            pieces = self.reader.read()?;
        }
        let (width, file) = (self.schema.width(), (self.schema.files.len() - 1) as f64);
        for piece in &mut pieces {
            if file > 0.0 {
                piece.cells.chunks_exact_mut(width).for_each(|row| row[width - 1] += file * LINES_PER_FILE);
            }
            for (slot, local) in piece.words.iter().enumerate().filter(|(_, words)| !words.list.is_empty()) {
                let codes = self.adopt(slot, &local.list)?;
                piece
                    .cells
                    .iter_mut()
                    .skip(slot)
                    .step_by(width)
                    .filter(|cell| !cell.is_nan())
                    .for_each(|cell| *cell = codes[*cell as usize]);
            }
        }
        Ok(pieces)
    }

    /// The whole input's codes for some texts.
    fn adopt(&mut self, slot: usize, texts: &[String]) -> Result<Vec<f64>> {
        let words = &mut Arc::make_mut(&mut self.schema).words[slot];
        let codes = texts.iter().map(|text| words.code(text.as_bytes(), || text.clone())).collect();
        if words.list.len() > MAX_LEVELS {
            let name = quoted(&self.schema.columns[slot].name);
            return Err(Error::Data(format!(
                "column {name} has more than the limit of {MAX_LEVELS} different values; if it is an identifier, leave it out of the formula"
            )));
        }
        Ok(codes)
    }

    pub(crate) fn read_all(mut self) -> Result<Frame> {
        self.gather(usize::MAX)
    }

    /// Reads until there are at least `rows` complete rows, or to the end.
    fn gather(&mut self, rows: usize) -> Result<Frame> {
        let (width, mut dropped) = (self.schema.width(), 0);
        // Sharing the real schema now would mean copying it for each new label.
        let outline = Arc::new(Schema::new(self.schema.columns.clone()));
        let mut table = Table::new(outline, self.plan.design.libsvm.is_some(), self.options.memory);
        let (mut extent, mut empty): (_, Vec<usize>) = (Extent::default(), (0..width - 1).collect());
        let mut pieces = self.backlog.take().map(|backlog| self.restore(backlog)).transpose()?.into_iter().collect();
        loop {
            for mut piece in pieces {
                let piece: &mut Piece = &mut piece;
                empty.retain(|&slot| piece.cells.chunks_exact(width).all(|row| row[slot].is_nan()));
                if piece.has_missing {
                    let (complete, incomplete): (Vec<&[f64]>, Vec<_>) =
                        piece.cells.chunks_exact(width).partition(|row| !row.iter().any(|cell| cell.is_nan()));
                    dropped += incomplete.len();
                    table.incomplete.extend(if self.plan.has_splines() { incomplete.concat() } else { Vec::new() });
                    piece.cells = complete.concat();
                }
                extent.include(&piece.indices);
                table.append(piece)?;
            }
            if self.is_done || table.rows() >= rows {
                break;
            }
            pieces = self.pieces()?;
        }
        if self.plan.design.libsvm.is_some() {
            self.settle_layout(&mut table, extent)?;
        }
        table.schema = Arc::clone(&self.schema);
        Ok(Frame {
            plan: Arc::clone(&self.plan),
            table,
            dropped,
            empty_column: empty.first().map(|&slot| self.schema.columns[slot].name.clone()),
            notes: std::mem::take(&mut self.notes),
            is_complete: rows == usize::MAX,
        })
    }

    /// Fixes the index base and the width, for this frame and any later, and counts indices from 0.
    fn settle_layout(&mut self, table: &mut Table, extent: Extent) -> Result<()> {
        let zero_based = *self.options.zero_based.get_or_insert(extent.has_zero);
        let needed = extent.largest.map_or(0, |largest| largest as usize + usize::from(zero_based));
        let columns = *self.options.columns.get_or_insert(needed);
        if needed > columns || (extent.has_zero && !zero_based) {
            return Err(Error::Data(format!(
                "the indices do not fit {columns} columns counted from {}; say how many there are with --columns, and where they start with --index-base",
                u8::from(!zero_based)
            )));
        }
        Arc::make_mut(&mut self.plan).design.libsvm = Some(SparseLayout { zero_based, columns });
        if zero_based { Ok(()) } else { table.indices.change_all(|index| *index -= 1) }
    }

    fn restore(&mut self, backlog: Backlog) -> Result<Piece> {
        let (Backlog { cells, words, indices, values }, width) = (backlog, self.schema.width());
        let (is_sparse, mut entries) = (self.plan.design.libsvm.is_some(), 0.0);
        let mut is_valid = |row: &[f64]| {
            let is_known = |slot: usize| {
                self.schema.columns[slot].kind != Kind::Text || (0.0..words[slot].len() as f64).contains(&row[slot])
            };
            let follows = !is_sparse || (row[2] >= 0.0 && row[2].fract() == 0.0 && row[1] == entries);
            entries += if is_sparse { row[2] } else { 0.0 };
            follows && (0..width - 1).all(is_known)
        };
        let fits = words.len() == width - 1 && cells.len() % width == 0 && cells.chunks_exact(width).all(&mut is_valid);
        let mut fits = fits && entries == values.len() as f64 && indices.len() == values.len();
        for (slot, texts) in words.iter().enumerate().take(width - 1) {
            fits &= self.adopt(slot, texts)?.into_iter().eq((0..texts.len()).map(|code| code as f64));
        }
        if fits {
            Ok(Piece { cells, indices, values, ..Piece::default() })
        } else {
            Err(Error::Data("the rows saved with the model are damaged".into()))
        }
    }

    pub(crate) fn predictors(
        origins: Vec<Origin>,
        mut options: Options,
        design: &Design,
        strata: bool,
    ) -> Result<impl Iterator<Item = Result<Vec<Option<PredictorRow>>>>> {
        options.keep_blank_rows = true;
        let mut batches = Self::for_design(origins, options, design, design.predictor_columns(strata))?;
        let mut pending = VecDeque::new();
        Ok(std::iter::from_fn(move || {
            if pending.is_empty() && !batches.is_done {
                match batches.pieces() {
                    Ok(pieces) => pending.extend(pieces),
                    Err(error) => {
                        batches.is_done = true;
                        return Some(Err(error));
                    }
                }
            }
            pending.pop_front().map(|piece| batches.predictor_rows(piece, strata))
        }))
    }

    fn predictor_rows(&self, piece: Piece, strata: bool) -> Result<Vec<Option<PredictorRow>>> {
        let (design, schema) = (&self.plan.design, &*self.schema);
        let is_complete = |row: &&[f64]| !row.iter().any(|cell| cell.is_nan());
        let cells: Vec<f64> = piece.cells.chunks_exact(schema.width()).filter(is_complete).flatten().copied().collect();
        let rest = design.observations(Rows { schema, cells: &cells }, false, strata)?;
        let mut extrapolated = design.extrapolations(Rows { schema, cells: &cells })?;
        let base = design.libsvm.map_or(0, |layout| u32::from(!layout.zero_based));
        let raw = Raw {
            cells: cells.into(),
            indices: piece.indices.iter().map(|index| index - base).collect(),
            values: piece.values.into(),
        };
        let features = design.features::<f64>(schema, raw)?;
        let mut rows = (0..features.rows()).map(|row| PredictorRow {
            entries: features.row(row).collect(),
            offset: rest.offsets.get(row).copied().unwrap_or(0.0),
            stratum: rest.strata.get(row).copied().unwrap_or(0),
            extrapolated: std::mem::take(&mut extrapolated[row]),
        });
        Ok(piece
            .cells
            .chunks_exact(schema.width())
            .map(|row| if is_complete(&row) { rows.next() } else { None })
            .collect())
    }
}

impl Iterator for Batches {
    type Item = Result<Frame>;

    fn next(&mut self) -> Option<Result<Frame>> {
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        let rows = if is_first { FIRST_BATCH.min((2 << 20) / self.schema.width()).max(CALIBRATION_ROWS) } else { 1 };
        let frame = (!self.is_done).then(|| self.gather(rows))?;
        self.is_done |= frame.is_err();
        Some(frame)
    }
}

impl fmt::Debug for Batches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batches").field("files", &self.schema.files).finish_non_exhaustive()
    }
}

/// The range of the sparse indices seen.
#[derive(Clone, Copy, Default)]
struct Extent {
    has_zero: bool,
    largest: Option<u32>,
}

impl Extent {
    fn include(&mut self, indices: &[u32]) {
        self.has_zero |= indices.contains(&0);
        self.largest = self.largest.max(indices.iter().copied().max());
    }
}

impl Frame {
    /// These rows, if they are too few to calibrate a stream on. Save them with its checkpoint.
    pub fn backlog(&self) -> Result<Option<Backlog>> {
        if self.rows() >= CALIBRATION_ROWS {
            return Ok(None);
        }
        let raw = self.table.read(std::slice::from_ref(&(0..self.rows())))?;
        let base = self.plan.design.libsvm.map_or(0, |layout| u32::from(!layout.zero_based));
        let words = self.table.schema.words.iter().map(|words| words.list.clone()).collect();
        Ok(Some(Backlog {
            cells: raw.cells.into(),
            words,
            indices: raw.indices.iter().map(|index| index + base).collect(),
            values: raw.values.into(),
        }))
    }
}
