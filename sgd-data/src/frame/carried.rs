//! Columns that are handed on beside predictions.

use crate::column::{Kind, Moment, Unit, logical_text, number_text};
use crate::table::{NO_LABEL, Piece, Rows, Schema, Slot};

/// The labels of a column that has no other use. They never get codes of the schema's, so an identifier may have any number.
#[derive(Default)]
pub(super) struct Passing {
    /// By the reader's codes.
    labels: Vec<Option<String>>,
}

impl Passing {
    /// Takes the cells in [`Slot::Code`] `at` out of a piece that has just been read.
    pub(super) fn take(&mut self, piece: &mut Piece, at: usize, schema: &Schema) -> Vec<Option<String>> {
        let labels = std::mem::take(&mut piece.labels[at]);
        self.labels.truncate(labels.kept);
        self.labels.extend(labels.added);
        piece.rows(schema).codes(at).map(|code| self.labels.get(code as usize).cloned().flatten()).collect()
    }
}

/// The cells of any other column, in their standard spelling.
pub(crate) fn cells(rows: Rows<'_>, name: &str) -> Vec<Option<String>> {
    let Some((column, slot)) = rows.schema.find(name) else { return vec![None; rows.len()] };
    if let Slot::Code(at) = slot {
        let label = |code: u32| (code != NO_LABEL).then(|| rows.schema.words[at].get(code).into());
        return rows.codes(at).map(label).collect();
    }
    let text = |value: f64| match (column.kind, &column.unit) {
        (Kind::Logical, _) => logical_text(value != 0.0).into(),
        (_, Unit::Days) => Moment::date(value).label(),
        (_, Unit::Seconds) => Moment::instant(value).label(),
        _ => number_text(value),
    };
    rows.numbers(slot).into_iter().map(|value| (!value.is_nan()).then(|| text(value))).collect()
}
