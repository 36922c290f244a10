//! A parameter that the model refreshes, such as Huber's scale, from the latest rows and the predictions that were made for
//! them.
//!
//! The parameter is estimated afresh by a copy of the model whenever it is needed, so a checkpoint holds all the state.

use super::filter::Filter;
use crate::Result;
use crate::pass::{Task, Window};
use crate::solve::kept::{AnyModel, Stored};
use crate::{Dataset, Features};

/// The rows that are kept. They give a scale to about 2%, which is nothing to a prediction.
const ROWS: usize = 4096;

/// A parameter has settled when it moves by this share, or after so many refreshes.
const TOLERANCE: f64 = 1e-3;
const MAX_REFRESHES: usize = 50;

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Nuisance {
    latest: Predicted,
    /// Where in those the next row goes.
    next: usize,
    /// The latest rows as they were at the last review. The parameter is theirs.
    reviewed: Predicted,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Predicted {
    /// Each row's predictor, the weight of each of its cases, and their number.
    rows: Vec<[f64; 3]>,
    responses: Stored,
}

impl Nuisance {
    /// `None` if the model refreshes nothing, or its responses cannot be kept.
    pub(super) fn new(model: &dyn AnyModel) -> Option<Self> {
        let responses = Stored::new(model).filter(|_| model.properties().refreshes)?;
        let latest = Predicted { rows: Vec::new(), responses };
        Some(Self { reviewed: latest.clone(), latest, next: 0 })
    }

    pub(super) fn record(&mut self, eta: f64, window: &Window<'_>, position: usize) {
        let count = window.count(position);
        let row = [eta, window.weight(position) / count, count];
        match self.latest.rows.get_mut(self.next) {
            Some(own) => *own = row,
            None => self.latest.rows.push(row),
        }
        self.latest.responses.list_mut().put(self.next, window.response(position));
        self.next = (self.next + 1) % ROWS;
    }

    pub(super) fn review(&mut self) {
        self.reviewed = self.latest.clone();
    }

    /// Has the rows to come take the places of those so far, from the first on.
    pub(super) fn rewind(&mut self) {
        self.next = 0;
    }

    /// Has the model read the responses of a checkpoint. Returns whether the parts agree.
    pub(super) fn restore(&mut self, model: &dyn AnyModel) -> bool {
        let is_whole = [&mut self.latest, &mut self.reviewed].into_iter().all(|own| {
            let count = own.responses.restore(model);
            // Responses that have no form as numbers are not saved, and the model then stays as it is given for a while.
            if count == Some(0) {
                own.rows.clear();
            }
            count == Some(own.rows.len())
        });
        self.next = self.next.min(self.latest.rows.len());
        is_whole
    }

    /// Estimates the model's parameter.
    pub(super) fn refresh(&self, model: &mut dyn AnyModel) -> Result<()> {
        let Predicted { rows, responses } = &self.reviewed;
        if rows.is_empty() {
            return Ok(());
        }
        let each = |part: usize| rows.iter().map(move |row| row[part]);
        let data = Dataset::new(Features::row_major(Vec::new(), rows.len(), 0)?, vec![(); rows.len()])?;
        let data = data.with_weights(each(1))?.with_expected_counts(each(2).collect())?;
        model.lend(data, responses.list(), &mut |task| settle(task, &each(0).collect::<Vec<_>>()))
    }
}

fn settle(task: &dyn Task, eta: &[f64]) -> Result<()> {
    let value = || task.properties().nuisance.map_or(0.0, |(_, value)| value);
    for _ in 0..MAX_REFRESHES {
        let before = value();
        task.refresh(&|_| Ok(eta.to_vec()))?;
        if (value() - before).abs() <= TOLERANCE * before.abs() {
            break;
        }
    }
    Ok(())
}

impl Filter {
    /// The model with its nuisance parameter as of the last review.
    pub(super) fn model<'a>(&self, given: &'a dyn AnyModel) -> Result<Box<dyn AnyModel + 'a>> {
        let mut model = given.fork();
        self.nuisance.iter().try_for_each(|nuisance| nuisance.refresh(&mut *model)).map(|()| model)
    }
}
