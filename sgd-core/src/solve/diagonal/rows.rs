//! Copies of a few rows, as their values other than 0.

use super::Shape;
use crate::Result;
use crate::pass::{Task, Window};
use crate::solve::growth::Combination;
use crate::solve::kept::{AnyModel, Stored, check_values};
use crate::solve::settings::CALIBRATION_ROWS;
use crate::{Dataset, Features, Predictor};

/// Rows so long that they have this many values in all are enough to calibrate on, however few.
const CALIBRATION_VALUES: usize = 2 << 20;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct KeptRows {
    /// Compressed sparse rows.
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
    /// The weight of each of a row's cases, their number, and its offset.
    particulars: Vec<[f64; 3]>,
    pub(super) responses: Stored,
}

impl KeptRows {
    /// `None` if the model's responses cannot be kept.
    pub(super) fn new(model: &dyn AnyModel) -> Option<Self> {
        let responses = Stored::new(model)?;
        Some(Self { starts: vec![0], indices: Vec::new(), values: Vec::new(), particulars: Vec::new(), responses })
    }

    pub(super) fn len(&self) -> usize {
        self.particulars.len()
    }

    /// How many of the first rows are enough to calibrate on, if there are that many.
    pub(super) fn enough(&self) -> Option<usize> {
        let long = self.starts.partition_point(|&values| values < CALIBRATION_VALUES);
        Some(long.min(CALIBRATION_ROWS)).filter(|&rows| rows <= self.len())
    }

    /// Adds a row of a window, unless its weight is 0.
    pub(super) fn push(&mut self, window: &Window<'_>, position: usize) -> Result<()> {
        let (weight, count) = (window.weight(position), window.count(position));
        if weight == 0.0 {
            return Ok(());
        }
        check_values(window, position)?;
        for (column, value) in window.entries(position).filter(|&(_, value)| value != 0.0) {
            self.indices.push(column as u32);
            self.values.push(value);
        }
        self.starts.push(self.values.len());
        let index = self.len();
        self.responses.list_mut().put(index, window.response(position));
        self.particulars.push([weight / count, count, window.offset(position)]);
        Ok(())
    }

    /// Lends `user` the task of the model on these rows, of which there must be some.
    pub(super) fn lend<R>(
        &self,
        model: &mut dyn AnyModel,
        shape: &Shape,
        mut user: impl FnMut(&dyn Task) -> Result<R>,
    ) -> Result<R> {
        let features = Features::compressed(&self.starts[..], &self.indices[..], &self.values[..], shape.columns)?;
        let each = |part: usize| self.particulars.iter().map(move |row| row[part]);
        let rows = Dataset::new(features, vec![(); self.len()])?.with_weights(each(0))?;
        let rows = rows.with_expected_counts(each(1).collect())?.with_offsets(each(2))?;
        let rows = shape.predictors.iter().cloned().try_fold(rows, |rows, own: Predictor| rows.with_predictor(own))?;
        let mut result = None;
        model.lend(rows, self.responses.list(), &mut |task| user(task).map(|own| result = Some(own)))?;
        Ok(result.expect("lending calls its user or fails"))
    }

    /// Gives each row these columns in place of so many old ones.
    pub(super) fn restate(&mut self, columns: &[Combination], old: usize) {
        let mut users = vec![Vec::new(); old];
        for (new, own) in (0_u32..).zip(columns) {
            own.entries.iter().for_each(|&(old, multiplier)| users[old].push((new, multiplier)));
        }
        let constants: Vec<(u32, f64)> =
            (0..).zip(columns.iter().map(|own| own.constant)).filter(|own| own.1 != 0.0).collect();
        let (starts, indices, values) = (
            std::mem::replace(&mut self.starts, vec![0]),
            std::mem::take(&mut self.indices),
            std::mem::take(&mut self.values),
        );
        for span in starts.windows(2) {
            let mut terms = constants.clone();
            for at in span[0]..span[1] {
                terms.extend(
                    users[indices[at] as usize].iter().map(|&(new, multiplier)| (new, multiplier * values[at])),
                );
            }
            terms.sort_by_key(|term| term.0);
            let sums =
                terms.chunk_by(|a, b| a.0 == b.0).map(|run| (run[0].0, run.iter().map(|term| term.1).sum::<f64>()));
            for (column, value) in sums.filter(|&(_, value)| value != 0.0) {
                self.indices.push(column);
                self.values.push(value);
            }
            self.starts.push(self.values.len());
        }
    }

    pub(super) fn can_be_saved(&self) -> bool {
        self.responses.list().can_pack()
    }

    /// Has the model read the responses of a checkpoint. Returns whether the parts agree.
    pub(super) fn restore(&mut self, model: &dyn AnyModel, columns: usize) -> bool {
        let features = Features::compressed(&self.starts[..], &self.indices[..], &self.values[..], columns);
        self.starts.len() == self.len() + 1 && features.is_ok() && self.responses.restore(model) == Some(self.len())
    }
}
