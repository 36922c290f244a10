//! Orthonormal coordinates within each level, for sparse rows.
//!
//! A unit's slopes on a calendar year and its square are all but copies of the unit's dummy, and cross-products cannot
//! tell them apart. A [`Basis`](super::Basis) would, but it fills every row. Columns that are stored in the same rows
//! can be mixed without filling any, so each such *group* is centred and whitened on its own.

use std::ops::Range;

use super::Scaling;
use crate::numerics::{Cholesky, axpy};

/// The group of a slot that leads none.
const NO_GROUP: u32 = u32::MAX;

/// The columns that add up to 1 on a group's rows and to 0 on all others. They take up the group's means.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Indicator {
    /// The level's own dummy.
    Dummy(usize),
    /// The intercept, for the columns that all rows have.
    Intercept,
    /// The intercept less these dummies, for the reference level of their factor.
    Reference(Range<usize>),
}

/// Slots that are stored in the same rows.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Group {
    /// Rising, and not empty.
    pub(crate) slots: Vec<usize>,
    /// Without one the group is not centred.
    pub(crate) indicator: Option<Indicator>,
}

/// Groups that have no slot in common.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Groups {
    groups: Vec<Group>,
    /// By slot, the group of which it is the first.
    led_by: Vec<u32>,
}

impl Groups {
    pub(crate) fn new(groups: Vec<Group>, width: usize) -> Self {
        let mut led_by = vec![NO_GROUP; width];
        groups.iter().zip(0..).for_each(|(group, index)| led_by[group.slots[0]] = index);
        Self { groups, led_by }
    }

    pub(crate) fn all(&self) -> &[Group] {
        &self.groups
    }

    /// Calls `each(index, positions)` for every group in a row, with the positions of its slots among the row's.
    pub(crate) fn for_each_in(&self, slots: &[u32], positions: &mut Vec<usize>, mut each: impl FnMut(usize, &[usize])) {
        for index in slots.iter().map(|&slot| self.led_by[slot as usize]).filter(|&index| index != NO_GROUP) {
            let position = |&wanted: &usize| slots.iter().position(|&slot| slot as usize == wanted);
            positions.clear();
            positions.extend(self.groups[index as usize].slots.iter().filter_map(position));
            each(index as usize, positions);
        }
    }
}

/// The map of one group: with `L L'` the mean cross-products of `(1, x)` on its rows, `x` becomes the last entries of
/// `scale * L^-1 (1, x)`. A group without an indicator has no leading 1.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Whitening {
    pub(crate) factor: Cholesky,
    /// It gives the columns a mean square of 1 over all rows, like other standardised columns.
    pub(crate) scale: f64,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct LevelBasis {
    groups: Groups,
    whitenings: Vec<Whitening>,
}

impl Group {
    /// The number of entries before the slots' own in a vector for its [`Whitening`].
    fn lead(&self) -> usize {
        usize::from(self.indicator.is_some())
    }

    /// The group's part of a coefficient vector, behind a 0 for its indicator.
    fn gather(&self, theta: &[f64]) -> Vec<f64> {
        std::iter::repeat_n(0.0, self.lead()).chain(self.slots.iter().map(|&slot| theta[slot])).collect()
    }

    /// Calls `each(slot, coefficient)` for the coefficients that add `constant` to the predictors of the group's rows.
    pub(crate) fn spread(&self, constant: f64, scaling: &Scaling, mut each: impl FnMut(usize, f64)) {
        match &self.indicator {
            None => {}
            &Some(Indicator::Dummy(slot)) => each(slot, constant / scaling.factor[slot]),
            Some(Indicator::Intercept) => each(scaling.columns(), constant),
            Some(Indicator::Reference(dummies)) => {
                each(scaling.columns(), constant);
                for slot in dummies.clone().filter(|&slot| scaling.is_used(slot)) {
                    each(slot, -constant / scaling.factor[slot]);
                }
            }
        }
    }
}

impl Whitening {
    /// From coefficients in these coordinates to those of the indicator and the standardised columns.
    fn leave(&self, mut own: Vec<f64>) -> Vec<f64> {
        own.iter_mut().for_each(|value| *value *= self.scale);
        self.factor.backward(&mut own);
        own
    }
}

impl LevelBasis {
    pub(crate) fn new(groups: Groups, whitenings: Vec<Whitening>) -> Self {
        Self { groups, whitenings }
    }

    fn parts(&self) -> impl Iterator<Item = (&Group, &Whitening)> {
        self.groups.all().iter().zip(&self.whitenings)
    }

    /// Whether it mixes any columns but those that all rows have.
    pub(crate) fn mixes_levels(&self) -> bool {
        self.parts().any(|(group, _)| !matches!(group.indicator, Some(Indicator::Intercept)))
    }

    /// Maps one sparse row. `scratch` is space that can be used again.
    pub(super) fn enter_row(&self, slots: &[u32], values: &mut [f64], scratch: &mut (Vec<usize>, Vec<f64>)) {
        let (positions, own) = scratch;
        self.groups.for_each_in(slots, positions, |index, positions| {
            let (lead, Whitening { factor, scale }) = (self.groups.all()[index].lead(), &self.whitenings[index]);
            own.clear();
            own.extend(std::iter::repeat_n(1.0, lead).chain(positions.iter().map(|&at| values[at])));
            factor.forward(own);
            positions.iter().zip(&own[lead..]).for_each(|(&at, value)| values[at] = scale * value);
        });
    }

    /// From these coordinates to those of the standardised columns, for each predictor.
    pub(crate) fn leave_coefficients(&self, theta: &mut [f64], scaling: &Scaling) {
        for theta in theta.chunks_exact_mut(scaling.width()) {
            for (group, whitening) in self.parts() {
                if group.slots.iter().all(|&slot| theta[slot] == 0.0) {
                    continue;
                }
                let own = whitening.leave(group.gather(theta));
                group.slots.iter().zip(&own[group.lead()..]).for_each(|(&slot, &value)| theta[slot] = value);
                group.spread(own[0], scaling, |slot, value| theta[slot] += value);
            }
        }
    }

    /// The inverse of [`leave_coefficients`](Self::leave_coefficients).
    pub(super) fn enter_coefficients(&self, theta: &mut [f64], scaling: &Scaling) {
        for theta in theta.chunks_exact_mut(scaling.width()) {
            for (group, Whitening { factor, scale }) in self.parts() {
                let mut own = vec![0.0; factor.rows().len()];
                factor.rows().iter().zip(group.gather(theta)).for_each(|(row, value)| axpy(value, row, &mut own));
                group.slots.iter().zip(&own[group.lead()..]).for_each(|(&slot, value)| theta[slot] = value / scale);
                group.spread(own[0], scaling, |slot, value| theta[slot] += value);
            }
        }
    }

    /// By slot, about the length of its row in the map [`leave_coefficients`](Self::leave_coefficients).
    pub(super) fn lengths(&self, scaling: &Scaling) -> Vec<f64> {
        let mut squares = vec![1.0; scaling.width()];
        for (group, whitening) in self.parts() {
            let size = whitening.factor.rows().len();
            group.slots.iter().for_each(|&slot| squares[slot] = 0.0);
            for unit in group.lead()..size {
                let own = whitening.leave((0..size).map(|other| f64::from(other == unit)).collect());
                group.slots.iter().zip(&own[group.lead()..]).for_each(|(&slot, value)| squares[slot] += value * value);
                group.spread(own[0], scaling, |slot, value| squares[slot] += value * value);
            }
        }
        squares.into_iter().map(f64::sqrt).collect()
    }
}
