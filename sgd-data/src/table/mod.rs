//! Raw rows, in memory or spooled to disk.

pub(crate) mod store;

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::{ControlFlow, Range};
use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::read::{Kind, Piece, Words};
use crate::table::store::Store;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Column {
    pub(crate) name: String,
    pub(crate) kind: Kind,
}

/// The most distinct labels in a column.
pub(crate) const MAX_LEVELS: usize = 2_000_000;

/// A row's last cell is its line, plus this times the number of its file.
pub(crate) const LINES_PER_FILE: f64 = (1_u64 << 36) as f64;

/// What the cells of a row mean.
#[derive(Clone, Debug, Default)]
pub(crate) struct Schema {
    pub(crate) columns: Vec<Column>,
    pub(crate) words: Vec<Words>,
    /// Each file's name, and whether it has lines or rows.
    pub(crate) files: Vec<(String, &'static str)>,
    slots: HashMap<String, usize>,
    /// Numbers that label groups, by their bits.
    groups: Arc<Mutex<HashMap<u64, u32>>>,
}

impl Schema {
    pub(crate) fn new(columns: Vec<Column>) -> Self {
        let slots = columns.iter().map(|column| column.name.clone()).zip(0..).collect();
        Self { words: vec![Words::default(); columns.len()], columns, slots, ..Self::default() }
    }

    pub(crate) fn width(&self) -> usize {
        self.columns.len() + 1
    }

    pub(crate) fn slot(&self, name: &str) -> Option<usize> {
        self.slots.get(name).copied()
    }

    pub(crate) fn place(&self, cell: f64) -> String {
        let (name, unit) = self
            .files
            .get((cell / LINES_PER_FILE) as usize)
            .map_or(("the saved rows", "line"), |(name, unit)| (name, *unit));
        format!("{name} {unit} {}", cell % LINES_PER_FILE)
    }

    /// Numbers the distinct values of a column that labels groups, in order of appearance.
    pub(crate) fn number_groups(&self, slot: usize, rows: &Rows<'_>) {
        let mut groups = self.groups.lock().unwrap_or_else(PoisonError::into_inner);
        for label in rows.column(slot) {
            let next = groups.len() as u32;
            groups.entry((label + 0.0).to_bits()).or_insert(next);
        }
    }

    pub(crate) fn group(&self, slot: usize, label: f64) -> u32 {
        match self.columns[slot].kind {
            Kind::Number => self
                .groups
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .get(&(label + 0.0).to_bits())
                .copied()
                .unwrap_or(0),
            _ => label as u32,
        }
    }
}

/// Some rows of a frame, with their sparse entries if they have any.
pub(crate) struct Raw<'a> {
    pub(crate) cells: Cow<'a, [f64]>,
    pub(crate) indices: Cow<'a, [u32]>,
    pub(crate) values: Cow<'a, [f64]>,
}

/// Raw rows, and what their cells mean.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a> {
    pub(crate) schema: &'a Schema,
    pub(crate) cells: &'a [f64],
}

impl<'a> Rows<'a> {
    pub(crate) fn len(&self) -> usize {
        self.cells.len() / self.schema.width()
    }

    pub(crate) fn fault(&self, row: usize, problem: impl std::fmt::Display) -> Error {
        Error::Data(format!("{}: {problem}", self.schema.place(self.cells[(row + 1) * self.schema.width() - 1])))
    }

    pub(crate) fn column(&self, slot: usize) -> impl Iterator<Item = f64> + use<'a> {
        self.cells.chunks_exact(self.schema.width()).map(move |row| row[slot])
    }
}

pub(crate) struct Table {
    pub(crate) schema: Arc<Schema>,
    pub(crate) cells: Store<f64>,
    pub(crate) indices: Store<u32>,
    pub(crate) values: Store<f64>,
    /// The dropped rows, kept only if splines need them for their knots.
    pub(crate) incomplete: Vec<f64>,
    pub(crate) budget: usize,
    is_sparse: bool,
}

impl Table {
    pub(crate) fn new(schema: Arc<Schema>, is_sparse: bool, budget: usize) -> Self {
        Self {
            schema,
            cells: Store::new(),
            indices: Store::new(),
            values: Store::new(),
            incomplete: Vec::new(),
            budget,
            is_sparse,
        }
    }

    pub(crate) fn rows(&self) -> usize {
        self.cells.len() / self.schema.width()
    }

    pub(crate) fn append(&mut self, piece: &mut Piece) -> Result<()> {
        if self.is_sparse {
            piece.cells.chunks_exact_mut(self.schema.width()).for_each(|row| row[1] += self.values.len() as f64);
        }
        // The rest of the budget is for the model's rows and the solver.
        let share = self.budget / 4 * 3;
        if self.bytes() + 8 * piece.cells.len() + 12 * piece.values.len() > share {
            self.cells.move_to_disk()?;
            self.indices.move_to_disk()?;
            self.values.move_to_disk()?;
        }
        self.cells.extend(&piece.cells, share)?;
        self.indices.extend(&piece.indices, share)?;
        self.values.extend(&piece.values, share)
    }

    pub(crate) fn bytes(&self) -> usize {
        self.cells.bytes() + self.indices.bytes() + self.values.bytes()
    }

    pub(crate) fn read(&self, rows: &[Range<usize>]) -> Result<Raw<'_>> {
        let width = self.schema.width();
        let cells =
            self.cells.read(&rows.iter().map(|rows| rows.start * width..rows.end * width).collect::<Vec<_>>())?;
        let (mut entries, mut rest) = (Vec::new(), &cells[..]);
        for rows in rows.iter().filter(|rows| self.is_sparse && !rows.is_empty()) {
            let last = &rest[(rows.len() - 1) * width..];
            entries.push(rest[1] as usize..(last[1] + last[2]) as usize);
            rest = &last[width..];
        }
        Ok(Raw { indices: self.indices.read(&entries)?, values: self.values.read(&entries)?, cells })
    }

    pub(crate) fn for_each_chunk(&self, mut each: impl FnMut(Rows<'_>) -> Result<ControlFlow<()>>) -> Result<()> {
        let rows = if self.cells.in_memory().is_some() { 1 << 16 } else { (1 << 17) / self.schema.width() + 1 };
        let step = rows * self.schema.width();
        for start in (0..self.cells.len()).step_by(step) {
            let cells = self.cells.read(std::slice::from_ref(&(start..self.cells.len().min(start + step))))?;
            if each(Rows { schema: &self.schema, cells: &cells })?.is_break() {
                break;
            }
        }
        Ok(())
    }
}
