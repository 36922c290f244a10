//! Rows that are kept as they came.

use std::borrow::Cow;

use super::Shape;
use super::packing::Packing;
use super::split::Split;
use super::values::{Values, put_row, retain_rows};
use crate::Result;
use crate::pass::{Scaling, Task, Window};
use crate::solve::kept::{AnyModel, Stored};
use crate::{Dataset, Error, Features};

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
    #[cfg_attr(feature = "serde", serde(flatten))]
    values: Values,
    particulars: Vec<Particulars>,
    responses: Stored,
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
    pub(super) fn new(columns: usize, model: &dyn AnyModel) -> Result<Self> {
        let responses =
            Stored::new(model).ok_or_else(|| Error::unsupported("this model's responses cannot be kept"))?;
        Ok(Self { values: Values::new(columns, Packing::default()), particulars: Vec::new(), responses })
    }

    pub(super) fn len(&self) -> usize {
        self.particulars.len()
    }

    pub(super) fn columns(&self) -> usize {
        self.values.columns()
    }

    pub(super) fn packing(&self) -> &Packing {
        self.values.packing()
    }

    /// Each row's values outside the factors.
    pub(super) fn numbers(&self) -> impl Iterator<Item = &[f64]> {
        (0..self.len()).map(|row| self.values.numbers(row))
    }

    /// How many rows came before this place in the stream, if they are in their order.
    pub(super) fn before(&self, number: u64) -> usize {
        self.particulars.partition_point(|row| row.number < number)
    }

    /// The weight of all of each row's cases at a place in the stream.
    pub(super) fn weights(&self, shape: &Shape, now: u64) -> Vec<f64> {
        self.particulars.iter().map(|row| row.weight * shape.decay(now - row.number) * row.count).collect()
    }

    /// A row's place in the stream.
    pub(super) fn number(&self, row: usize) -> u64 {
        self.particulars[row].number
    }

    /// Whether every row came before this one.
    pub(super) fn is_before(&self, now: u64) -> bool {
        self.particulars.iter().all(|row| row.number < now)
    }

    /// Adds a row of a window, if it suits the packing. Returns whether it did.
    pub(super) fn push(&mut self, window: &Window<'_>, position: usize, number: u64) -> bool {
        if !self.values.push(window, position) {
            return false;
        }
        let row = window.local.get(position);
        let (count, offset) = (window.count(position), window.offsets.map_or(0.0, |offsets| offsets[row]));
        self.responses.list_mut().put(self.particulars.len(), window.loss.response(row));
        self.particulars.push(Particulars { number, weight: window.weight(position) / count, count, offset });
        true
    }

    /// Puts a copy of a row from a pool of the same packing at an index, or at the end if that is the length.
    pub(super) fn put(&mut self, index: usize, from: &Self, row: usize) {
        self.values.put(index, &from.values, row);
        put_row(&mut self.particulars, index, &from.particulars[row..=row]);
        self.responses.list_mut().put(index, from.responses.list().get(row));
    }

    /// These rows, and then those of a pool of the same packing.
    pub(super) fn joined(&self, other: &Self) -> Self {
        let mut responses = self.responses.clone();
        (0..other.len()).for_each(|row| responses.list_mut().put(self.len() + row, other.responses.list().get(row)));
        let particulars = [&self.particulars[..], &other.particulars].concat();
        Self { values: self.values.joined(&other.values), particulars, responses }
    }

    /// Drops the rows that are not marked, and keeps the order of the others.
    pub(super) fn retain(&mut self, keeps: &[bool]) {
        self.values.retain(keeps);
        retain_rows(&mut self.particulars, keeps);
        self.responses.list_mut().retain(keeps);
    }

    /// Lends `user` the task of the model on these rows, of which there must be some.
    pub(super) fn lend(
        &self,
        model: &mut dyn AnyModel,
        lending: &Lending<'_>,
        user: &mut dyn FnMut(&dyn Task) -> Result<()>,
    ) -> Result<()> {
        let (shape, mut rows) = (lending.shape, self.dataset(self.values.features(self.len())?, lending)?);
        rows.names = shape.names.as_deref().map(Cow::Borrowed);
        rows.allows_intercept = shape.intercept;
        rows.precision = shape.precision;
        let rows = shape.predictors.iter().cloned().try_fold(rows, Dataset::with_predictor)?;
        model.lend(rows, self.responses.list(), user)
    }

    /// The same for the kernels that retire rows, into sums with this scaling.
    pub(super) fn split<R>(
        &self,
        model: &mut dyn AnyModel,
        lending: &Lending<'_>,
        scaling: &Scaling,
        mut user: impl FnMut(&Split<'_>) -> Result<R>,
    ) -> Result<R> {
        let (rows, mut result) = (self.dataset(self.values.plain_features(self.len())?, lending)?, None);
        model.lend(rows, self.responses.list(), &mut |task| {
            user(&Split::new(task, &self.values, scaling)).map(|own| result = Some(own))
        })?;
        Ok(result.expect("lending calls its user or fails"))
    }

    fn dataset<'a>(&self, features: Features<'a, f64>, lending: &Lending<'_>) -> Result<Dataset<'a, f64, ()>> {
        let (Lending { shape, now, scales }, mut rows) = (lending, Dataset::new(features, vec![(); self.len()])?);
        // Passes are faster without the ones and zeros that most streams have here.
        let each = || self.particulars.iter();
        if shape.half_life.is_some() || each().any(|row| row.weight != 1.0) {
            rows = rows.with_weights(each().map(|row| row.weight * shape.decay(now - row.number)))?;
        }
        if each().any(|row| row.offset != 0.0) {
            rows = rows.with_offsets(each().map(|row| row.offset))?;
        }
        if !scales.is_empty() || each().any(|row| row.count != 1.0) {
            let scales = scales.iter().chain(std::iter::repeat(&1.0));
            rows = rows.with_expected_counts(each().zip(scales).map(|(row, scale)| row.count * scale).collect())?;
        }
        Ok(rows)
    }

    /// Changes to a packing that suits all rows.
    pub(super) fn repack(&mut self, packing: &Packing) {
        self.values = self.values.repacked(self.len(), packing);
    }

    /// Gives each row the columns that `column(row's values, index)` makes, with no factor.
    pub(super) fn restate(&mut self, columns: usize, column: impl Fn(&[f64], usize) -> f64) {
        self.values = self.values.restated(self.len(), columns, column);
    }

    /// Gives each response, which is the index of a class, its new index.
    pub(super) fn recode(&mut self, classes: &[usize]) -> Result<()> {
        self.responses.recode(classes)
    }

    pub(super) fn can_be_saved(&self) -> bool {
        self.responses.list().can_pack()
    }

    /// Has the model read the responses of a checkpoint. Returns whether the parts agree.
    pub(super) fn restore(&mut self, model: &dyn AnyModel) -> bool {
        self.responses.restore(model) == Some(self.len()) && self.values.is_consistent(self.len())
    }
}
