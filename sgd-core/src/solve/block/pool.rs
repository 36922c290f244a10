//! Rows that are kept as they came.

use std::borrow::Cow;

use super::Shape;
use super::responses::{Lender, Responses};
use crate::error::Result;
use crate::pass::{Task, Window};
use crate::{Dataset, Error, Features};

/// The square of a larger value would overflow in a sum.
const MAX_VALUE: f64 = 1e150;

/// Refuses a row whose values the sums cannot take.
pub(super) fn check(window: &Window<'_>, position: usize) -> Result<()> {
    let is_large = |(_, value): &(usize, f64)| !(-MAX_VALUE..=MAX_VALUE).contains(value);
    let Some((column, value)) = window.entries(position).find(is_large) else { return Ok(()) };
    window.check_finite(position)?;
    let (row, column) = (window.global.get(position), window.shape.name(column));
    Err(Error::InvalidValue { row, column, value, requirement: "at most 1e150 in size; rescale it" })
}

/// What a row has besides its columns and its response.
#[derive(Copy, Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Particulars {
    /// Its place in the stream.
    number: u64,
    /// That of each of its cases.
    weight: f64,
    count: f64,
    offset: f64,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Pool {
    columns: usize,
    /// Dense, by rows.
    values: Vec<f64>,
    particulars: Vec<Particulars>,
    responses: Stored,
}

/// Responses as a fit holds them, or as a file does until a model has read them.
#[derive(Clone, Debug)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(from = "Vec<Vec<f64>>", into = "Vec<Vec<f64>>")
)]
struct Stored {
    list: Option<Box<dyn Responses>>,
    numbers: Vec<Vec<f64>>,
}

impl From<Vec<Vec<f64>>> for Stored {
    fn from(numbers: Vec<Vec<f64>>) -> Self {
        Self { list: None, numbers }
    }
}

impl From<Stored> for Vec<Vec<f64>> {
    fn from(stored: Stored) -> Self {
        stored.list.and_then(|list| list.pack()).unwrap_or(stored.numbers)
    }
}

impl Stored {
    fn list(&self) -> &dyn Responses {
        self.list.as_deref().expect("a checkpoint is restored before it is used")
    }

    fn list_mut(&mut self) -> &mut dyn Responses {
        self.list.as_deref_mut().expect("a checkpoint is restored before it is used")
    }
}

/// How rows are weighted when they are lent.
pub(super) struct Lending<'a> {
    pub(super) shape: &'a Shape,
    /// The row number that ages are counted from.
    pub(super) now: u64,
    /// For the first rows, how many like it each stands for.
    pub(super) scales: &'a [f64],
}

impl Pool {
    pub(super) fn new(columns: usize, model: &dyn Lender) -> Result<Self> {
        let list = Some(model.responses().ok_or_else(|| Error::unsupported("this model's responses cannot be kept"))?);
        Ok(Self {
            columns,
            values: Vec::new(),
            particulars: Vec::new(),
            responses: Stored { list, numbers: Vec::new() },
        })
    }

    pub(super) fn len(&self) -> usize {
        self.particulars.len()
    }

    pub(super) fn columns(&self) -> usize {
        self.columns
    }

    /// A row's place in the stream.
    pub(super) fn number(&self, row: usize) -> u64 {
        self.particulars[row].number
    }

    /// Whether every row came before this one.
    pub(super) fn is_before(&self, now: u64) -> bool {
        self.particulars.iter().all(|row| row.number < now)
    }

    /// Adds a row of a window.
    pub(super) fn push(&mut self, window: &Window<'_>, position: usize, number: u64) -> Result<()> {
        let (row, start) = (window.local.get(position), self.values.len());
        self.values.resize(start + self.columns, 0.0);
        window.copy_row(position, &mut self.values[start..]);
        if !self.values[start..].iter().fold(true, |is_small, value| is_small & (value.abs() <= MAX_VALUE)) {
            self.values.truncate(start);
            return check(window, position);
        }
        let (count, offset) = (window.count(position), window.offsets.map_or(0.0, |offsets| offsets[row]));
        self.responses.list_mut().put(self.particulars.len(), window.loss.response(row));
        self.particulars.push(Particulars { number, weight: window.weight(position) / count, count, offset });
        Ok(())
    }

    /// Puts a copy of another pool's row at an index, or at the end if that is the length.
    pub(super) fn put(&mut self, index: usize, from: &Self, row: usize) {
        if index == self.len() {
            self.values.resize(self.values.len() + self.columns, 0.0);
            self.particulars.push(from.particulars[row]);
        }
        self.values[index * self.columns..][..self.columns]
            .copy_from_slice(&from.values[row * self.columns..][..self.columns]);
        self.particulars[index] = from.particulars[row];
        self.responses.list_mut().put(index, from.responses.list().get(row));
    }

    /// These rows, and then another pool's.
    pub(super) fn joined(&self, other: &Self) -> Self {
        let mut joined = self.clone();
        joined.values.reserve_exact(other.values.len());
        (0..other.len()).for_each(|row| joined.put(joined.len(), other, row));
        joined
    }

    /// Drops some rows, and keeps the order of the others.
    pub(super) fn remove(&mut self, rows: &[usize]) {
        let mut keeps = vec![true; self.len()];
        rows.iter().for_each(|&row| keeps[row] = false);
        let mut kept = 0;
        for row in (0..keeps.len()).filter(|&row| keeps[row]) {
            self.values.copy_within(row * self.columns..(row + 1) * self.columns, kept * self.columns);
            self.particulars[kept] = self.particulars[row];
            kept += 1;
        }
        self.values.truncate(kept * self.columns);
        self.particulars.truncate(kept);
        self.responses.list_mut().retain(&keeps);
    }

    /// Lends `user` the task of the model on these rows, of which there must be some.
    pub(super) fn lend(
        &self,
        model: &mut dyn Lender,
        Lending { shape, now, scales }: &Lending<'_>,
        user: &mut dyn FnMut(&dyn Task) -> Result<()>,
    ) -> Result<()> {
        let each = |value: &dyn Fn(usize, &Particulars) -> f64| -> Vec<f64> {
            self.particulars.iter().enumerate().map(|(row, own)| value(row, own)).collect()
        };
        let features = Features::row_major(&self.values[..], self.len(), self.columns)?;
        let mut rows = Dataset::new(features, vec![(); self.len()])?
            .with_weights(each(&|_, row| row.weight * shape.decay(now - row.number)))?
            .with_offsets(each(&|_, row| row.offset))?
            .with_expected_counts(each(&|index, row| row.count * scales.get(index).unwrap_or(&1.0)))?;
        rows.names = shape.names.as_deref().map(Cow::Borrowed);
        rows.allows_intercept = shape.intercept;
        rows.precision = shape.precision;
        let rows = shape.predictors.iter().cloned().try_fold(rows, Dataset::with_predictor)?;
        model.lend(rows, self.responses.list(), user)
    }

    /// Gives each row the columns that `column(row's values, index)` makes.
    pub(super) fn restate(&mut self, columns: usize, column: impl Fn(&[f64], usize) -> f64) {
        let rows = (0..self.len()).map(|row| &self.values[row * self.columns..][..self.columns]);
        self.values = rows.flat_map(|row| (0..columns).map(|index| column(row, index))).collect();
        self.columns = columns;
    }

    /// Gives each response, which is the index of a class, its new index.
    pub(super) fn recode(&mut self, classes: &[usize]) -> Result<()> {
        let recoded = |numbers: Vec<f64>| match numbers[..] {
            [class] if class.fract() == 0.0 => classes.get(class as usize).map(|&class| vec![class as f64]),
            _ => None,
        };
        let numbers: Option<Vec<_>> =
            self.responses.list().pack().and_then(|all| all.into_iter().map(recoded).collect());
        match numbers.is_some_and(|numbers| self.responses.list_mut().unpack(&numbers)) {
            true => Ok(()),
            false => Err(Error::unsupported("the responses so far are not indices of the classes given")),
        }
    }

    pub(super) fn can_be_saved(&self) -> bool {
        self.responses.list().can_pack()
    }

    /// Has the model read the responses of a checkpoint. Returns whether the parts agree.
    pub(super) fn restore(&mut self, model: &dyn Lender) -> bool {
        let Some(mut list) = model.responses() else { return false };
        let numbers: Vec<Vec<f64>> = self.responses.clone().into();
        let is_read = list.unpack(&numbers);
        self.responses = Stored { list: Some(list), numbers: Vec::new() };
        is_read && numbers.len() == self.len() && Some(self.values.len()) == self.len().checked_mul(self.columns)
    }
}
