//! A few columns with the large factors projected out of them.
//!
//! By the theorem of Frisch, Waugh and Lovell, a problem in those columns alone has their covariance of every kind.

use super::Scaling;
use crate::numerics::Aligned;

/// The part of a [`Scaling`] whose rows are a linear map of those of another.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Projection {
    pub(crate) whole: Scaling,
    /// The column of the data that each column comes from.
    pub(crate) columns: Vec<usize>,
    /// For each slot of a whole row, what a 1 there adds to the projected row.
    pub(crate) map: Aligned,
    /// The coefficients of the whole row that give the rest of the linear predictor.
    pub(crate) fixed: Vec<f64>,
}

impl Projection {
    /// For each term of the projected scaling, its index among the terms of the whole.
    fn terms(&self) -> impl Iterator<Item = usize> {
        let first = usize::from(self.whole.has_intercept());
        (0..first).chain(self.columns.iter().map(move |column| first + column))
    }

    /// For each slot of the projected scaling that is in use, that slot and the one that it has in the whole.
    fn slots(&self, own: &Scaling) -> impl Iterator<Item = (usize, usize)> {
        own.slots().into_iter().map(|slot| (slot, self.columns.get(slot).copied().unwrap_or(self.whole.columns())))
    }

    /// The terms of the projected scaling for its coefficients, by way of any basis that the whole has.
    pub(super) fn restore(&self, own: &Scaling, theta: &[f64]) -> Vec<f64> {
        let mut whole = vec![0.0; self.whole.width()];
        self.slots(own).for_each(|(slot, in_whole)| whole[in_whole] = theta[slot]);
        let terms = self.whole.restore(&whole);
        self.terms().map(|term| terms[term]).collect()
    }
}

impl Scaling {
    /// The same scaling for some columns alone, as dense rows.
    pub(crate) fn select(&self, columns: &[usize]) -> Self {
        let of = |values: &[f64]| columns.iter().map(|&column| values[column]).collect::<Vec<_>>().into();
        let unscaled = Self::identity(columns.len(), self.has_intercept, false);
        Self { center: of(&self.center), factor: of(&self.factor), identity: false, ..unscaled }
    }

    /// The column of the data that a column comes from.
    pub(crate) fn source(&self, column: usize) -> usize {
        self.projection.as_ref().map_or(column, |projection| projection.columns[column])
    }
}
