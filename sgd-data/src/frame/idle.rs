//! Rows of weight 0, whose response need not be valid.
//!
//! Such an *idle* row takes the raw response of a row that has a weight. Nothing later then has to know: it adds no class, passes every
//! check that the model makes, and counts for nothing. Where the response is computed from the weight, as `cost / claims` is, no raw
//! value can mend it, and the row is skipped like one of frequency 0.

use crate::Design;
use crate::table::{Piece, Schema, Slot};

/// Idle rows at the start of an input wait for a response to take, up to so many. Any more keep their own.
const MAX_WAITING: usize = 1 << 20;

pub(super) struct IdleRows {
    weight: Slot,
    is_in_response: bool,
    /// The columns that only the response uses.
    responses: Vec<Slot>,
    /// Their values in a row that has a weight.
    donor: Option<Vec<f64>>,
    waiting: Vec<Piece>,
}

impl IdleRows {
    /// `None` for a design without weights.
    pub(super) fn of(design: &Design, schema: &Schema) -> Option<Self> {
        let slot = |name: &str| Some(schema.find(name)?.1);
        let responses = design.response_only_columns().into_iter().filter_map(slot).collect();
        let weights = design.weights.as_deref()?;
        let is_in_response = design.response_columns().any(|name| name == weights);
        Some(Self { weight: slot(weights)?, is_in_response, responses, donor: None, waiting: Vec::new() })
    }

    /// Takes out any rows that are skipped.
    pub(super) fn skip(&self, piece: &mut Piece, schema: &Schema) {
        if self.is_in_response {
            piece.join_columns();
            piece.split_off(&Vec::from_iter(piece.column(self.weight, schema).into_iter().map(|weight| weight != 0.0)));
        }
    }

    /// Takes complete rows, and gives back those that are ready, in order.
    pub(super) fn admit(&mut self, piece: Piece, schema: &Schema) -> Vec<Piece> {
        if self.donor.is_none()
            && let Some(row) = piece.column(self.weight, schema).iter().position(|&weight| weight > 0.0)
        {
            self.donor = Some(self.responses.iter().map(|&slot| piece.column(slot, schema)[row]).collect());
        }
        self.waiting.push(piece);
        if self.donor.is_none() && self.waiting.iter().map(Piece::len).sum::<usize>() < MAX_WAITING {
            return Vec::new();
        }
        self.release(schema)
    }

    /// The rows that are waiting.
    pub(super) fn release(&mut self, schema: &Schema) -> Vec<Piece> {
        for piece in &mut self.waiting {
            let weights = piece.column(self.weight, schema);
            for row in (0..weights.len()).filter(|&row| weights[row] == 0.0) {
                piece.join_columns();
                let mut row = piece.row_mut(row, schema.widths);
                self.responses.iter().zip(self.donor.iter().flatten()).for_each(|(&slot, &value)| row.set(slot, value));
            }
        }
        std::mem::take(&mut self.waiting)
    }
}
