//! Where each column of a table is kept, and what its codes and places mean.

use std::collections::HashMap;

use bytemuck::{Pod, Zeroable};

use super::Words;
use crate::column::{Column, Kind};

/// The most distinct labels in a column.
pub(crate) const MAX_LEVELS: usize = 2_000_000;

/// A column's position in one of a table's three row-major arrays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Slot {
    /// Among the numbers that are the model's columns as they stand. A fit borrows that array.
    Matrix(usize),
    /// Among all other numbers and logicals.
    Number(usize),
    /// Among the codes of labels.
    Code(usize),
}

/// The values in a row of each array.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Widths {
    pub(crate) matrix: usize,
    pub(crate) numbers: usize,
    pub(crate) codes: usize,
}

/// Where a row came from: the number of its file, and its line or row there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Place(u64);

impl Place {
    const LINE_BITS: u32 = 36;

    pub(crate) fn line(line: usize) -> Self {
        Self(line as u64)
    }

    /// This place, if lines were counted from 0 where they should have been from `first`.
    pub(crate) fn after(self, first: usize) -> Self {
        Self(self.0 + first as u64)
    }

    pub(crate) fn in_file(self, file: usize) -> Self {
        Self(self.0 + ((file as u64) << Self::LINE_BITS))
    }

    /// The line or row within its file.
    pub(crate) fn number(self) -> usize {
        (self.0 % (1 << Self::LINE_BITS)) as usize
    }

    /// As a model file has it.
    pub(crate) fn to_saved(self) -> f64 {
        self.0 as f64
    }

    pub(crate) fn from_saved(saved: f64) -> Self {
        Self(saved as u64)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Schema {
    pub(crate) columns: Vec<Column>,
    /// One for each column.
    pub(crate) slots: Vec<Slot>,
    pub(crate) widths: Widths,
    /// The labels that the codes in each [`Slot::Code`] stand for.
    pub(crate) words: Vec<Words>,
    /// Each file's name, and whether it has lines or rows.
    pub(crate) files: Vec<(String, &'static str)>,
    /// The columns' names, which are distinct.
    names: Words,
}

impl Schema {
    /// `matrix` names the numeric columns that go there, in order.
    pub(crate) fn new(columns: Vec<Column>, matrix: &[&str]) -> Self {
        let places: HashMap<&str, usize> = matrix.iter().copied().zip(0..).collect();
        let mut widths = Widths { matrix: matrix.len(), ..Widths::default() };
        let next = |width: &mut usize| std::mem::replace(width, *width + 1);
        let slot = |column: &Column| match places.get(column.name.as_str()) {
            Some(&place) => Slot::Matrix(place),
            None if column.kind == Kind::Text => Slot::Code(next(&mut widths.codes)),
            None => Slot::Number(next(&mut widths.numbers)),
        };
        let slots = columns.iter().map(slot).collect();
        let names = columns.iter().map(|column| &column.name).collect();
        Self { columns, slots, widths, words: vec![Words::default(); widths.codes], files: Vec::new(), names }
    }

    pub(crate) fn find(&self, name: &str) -> Option<(&Column, Slot)> {
        self.names.find(name).map(|position| (&self.columns[position as usize], self.slots[position as usize]))
    }

    /// The position among the columns of each column of labels, in the order of their slots.
    pub(crate) fn label_columns(&self) -> Vec<usize> {
        (0..self.columns.len()).filter(|&position| self.columns[position].kind == Kind::Text).collect()
    }

    pub(crate) fn describe(&self, place: Place) -> String {
        let file = self.files.get((place.0 >> Place::LINE_BITS) as usize);
        let (name, unit) = file.map_or(("the saved rows", "line"), |(name, unit)| (name, *unit));
        format!("{name} {unit} {}", place.number())
    }
}
