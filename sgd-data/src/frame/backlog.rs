//! Raw rows in a model file.

use serde::{Deserialize, Serialize};
use sgd_core::CALIBRATION_ROWS;

use crate::Frame;
use crate::error::{Error, Result};
use crate::table::{Floats, Labels, Piece, Place, Schema, Slot};

/// Rows that a saved stream keeps because they were too few to calibrate on.
///
/// Resuming reads them again ahead of the new rows, so that the result is that of the whole stream.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Backlog {
    /// For each row, its columns in the design's order and then its place. A label is an index into its column's words.
    /// A sparse row has the start and the number of its entries before its place.
    cells: Vec<f64>,
    /// A list for each cell of a row but the last.
    words: Vec<Vec<String>>,
    /// The sparse entries, with indices as the file had them.
    indices: Vec<u32>,
    values: Vec<f64>,
}

/// The cells that place a sparse row's entries.
const SPAN_CELLS: usize = 2;

impl Frame {
    /// These rows, if they are too few to calibrate a stream on. Save them with its checkpoint.
    pub fn backlog(&self) -> Result<Option<Backlog>> {
        if self.rows() >= CALIBRATION_ROWS {
            return Ok(None);
        }
        if self.line_weights.is_some() {
            return Err(Backlog::takes_no_weights());
        }
        let (block, schema) = (self.table.read_range(0..self.rows())?, &*self.schema);
        let mut columns: Vec<Vec<f64>> = schema.slots.iter().map(|&slot| block.rows(schema).numbers(slot)).collect();
        let words = |slot: &Slot| {
            if let Slot::Code(at) = slot { schema.words[*at].iter().map(String::from).collect() } else { Vec::new() }
        };
        let mut backlog = Backlog {
            cells: Vec::new(),
            words: schema.slots.iter().map(words).collect(),
            indices: Vec::new(),
            values: Vec::new(),
        };
        if let Some(layout) = self.plan.design.libsvm {
            let spans = || block.starts.windows(2);
            columns.push(spans().map(|span| span[0] as f64).collect());
            columns.push(spans().map(|span| (span[1] - span[0]) as f64).collect());
            backlog.words.resize(columns.len(), Vec::new());
            backlog.indices = block.indices.iter().map(|index| index + layout.base()).collect();
            backlog.values = match &block.matrix {
                Floats::Double(values) => values.to_vec(),
                Floats::Single(values) => values.iter().map(|&value| value.into()).collect(),
            };
        }
        columns.push(block.places.iter().map(|place| place.to_saved()).collect());
        backlog.cells = (0..self.rows()).flat_map(|row| columns.iter().map(move |column| column[row])).collect();
        Ok(Some(backlog))
    }
}

impl Backlog {
    pub(super) fn takes_no_weights() -> Error {
        Error::Data(format!(
            "a named method takes no weights with the first {CALIBRATION_ROWS} sparse rows of a stream, unless they are one batch"
        ))
    }

    pub(super) fn restore(self, schema: &Schema, is_sparse: bool) -> Result<Piece> {
        self.piece(schema, is_sparse).ok_or_else(|| Error::Data("the rows saved with the model are damaged".into()))
    }

    fn piece(mut self, schema: &Schema, is_sparse: bool) -> Option<Piece> {
        let width = schema.columns.len() + if is_sparse { SPAN_CELLS } else { 0 } + 1;
        (self.words.len() + 1 == width && self.cells.len().is_multiple_of(width)).then_some(())?;
        let (mut piece, mut entries) = (Piece::new(schema.widths), 0.0);
        for (row, cells) in self.cells.chunks_exact(width).enumerate() {
            piece.resize(row + 1, schema.widths, Place::from_saved(cells[width - 1]));
            for ((&slot, &cell), words) in schema.slots.iter().zip(cells).zip(&self.words) {
                match slot {
                    Slot::Code(at) => {
                        piece.row_mut(row, schema.widths).codes[at] =
                            (0.0..words.len() as f64).contains(&cell).then_some(cell as u32)?
                    }
                    _ => piece.row_mut(row, schema.widths).set_number(slot, cell),
                }
            }
            if let (true, &[.., start, length, _]) = (is_sparse, cells) {
                piece.lengths.push((start == entries && length == f64::from(length as u32)).then_some(length as u32)?);
                entries += length;
            }
        }
        (entries == self.values.len() as f64 && self.indices.len() == self.values.len()).then_some(())?;
        for (&slot, words) in schema.slots.iter().zip(self.words) {
            if let Slot::Code(at) = slot {
                piece.labels[at] = Labels::of(words.into_iter().map(Some).collect());
            }
        }
        piece.matrix.append(&mut self.values);
        Some(Piece { indices: self.indices, ..piece })
    }
}
