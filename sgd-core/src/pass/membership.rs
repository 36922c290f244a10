//! Which slots each predictor has a coefficient for.
//!
//! Coefficient vectors always have every slot for every predictor. A place that is not *free* holds 0, has no gradient,
//! is in no matrix, and is not reported. An estimated parameter is a predictor whose only free slot is the intercept's.

use std::ops::Range;

use fearless_simd::Simd;
use smallvec::{SmallVec, smallvec};

use super::{Row, Scaling};
use crate::Predictor;
use crate::model::Properties;
use crate::numerics::Matrix;

/// Up to so many slots of dense rows are quicker one by one than the whole rows are in vectors.
const FEW_SLOTS: usize = 4;

/// The slots of a predictor that has only a few.
pub(crate) type FewSlots = SmallVec<[usize; FEW_SLOTS]>;

/// The part of a [`Scaling`] for predictors that differ.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Membership {
    /// One for each linear predictor.
    pub(crate) shares: Vec<Share>,
    /// The number of estimated parameters, which come after those.
    pub(crate) parameters: usize,
    pub(crate) cut_points: Option<CutPoints>,
    /// Whether a row's offset goes to each linear predictor, and not just to the first.
    pub(crate) shares_offsets: bool,
    /// See [`units`](super::units).
    pub(crate) units: Vec<f64>,
}

/// One linear predictor's part of the columns.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Share {
    pub(crate) has_intercept: bool,
    /// In the order of its terms; `None` for all.
    pub(crate) columns: Option<Vec<usize>>,
    /// For each column, whether it is among those and not aliased there. Empty if all are.
    pub(crate) is_free: Vec<bool>,
}

/// Parameters that stand in for the first predictor's intercept, so that its columns can be centred all the same.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct CutPoints {
    pub(crate) lanes: Range<usize>,
    /// Adding 1 to the predictor is the same as adding this to each of them.
    pub(crate) sign: f64,
}

impl Share {
    pub(crate) fn new(has_intercept: bool, own: Option<Vec<usize>>, columns: usize) -> Self {
        let own = own.filter(|own| !own.iter().copied().eq(0..columns));
        let mut is_free = vec![false; if own.is_some() { columns } else { 0 }];
        own.iter().flatten().for_each(|&column| is_free[column] = true);
        Self { has_intercept, columns: own, is_free }
    }

    #[inline(always)]
    pub(crate) fn uses(&self, column: usize) -> bool {
        self.is_free.get(column).is_none_or(|&is_free| is_free)
    }
}

impl Membership {
    /// For a model whose predictors have been given these of so many columns. It is `None` if all are alike.
    pub(crate) fn new(
        model: &Properties,
        given: &[Predictor],
        columns: usize,
        intercept: bool,
        cut_points: Option<CutPoints>,
    ) -> Option<Self> {
        if given.is_empty() && !model.is_joint {
            return None;
        }
        let find = |name: Option<&String>| given.iter().find(|given| given.name.as_ref() == name);
        let share = |lane: usize| {
            let given = find(model.labels.get(lane)).or_else(|| find(None));
            let has_intercept = intercept && given.is_none_or(|given| given.has_intercept);
            Share::new(has_intercept, given.map(|given| given.columns.clone()), columns)
        };
        let mut shares: Vec<Share> = (0..model.linear_predictors()).map(share).collect();
        shares[0].has_intercept &= cut_points.is_none();
        Some(Self {
            shares,
            parameters: model.parameters.len(),
            cut_points,
            shares_offsets: !model.is_joint,
            units: Vec::new(),
        })
    }

    fn lanes(&self) -> usize {
        self.shares.len() + self.parameters
    }

    /// Whether a predictor has an intercept, or something in its place.
    pub(crate) fn can_shift(&self, predictor: usize) -> bool {
        self.shares[predictor].has_intercept || (predictor == 0 && self.cut_points.is_some())
    }

    /// Whether it fits so many columns, as one from a file might not.
    pub(super) fn is_consistent(&self, columns: usize) -> bool {
        let fits = |share: &Share| {
            [0, columns].contains(&share.is_free.len()) && share.columns.iter().flatten().all(|&own| own < columns)
        };
        !self.shares.is_empty()
            && self.shares.iter().all(fits)
            && self.parameters <= u16::MAX.into()
            && [0, self.lanes()].contains(&self.units.len())
            && self.cut_points.as_ref().is_none_or(|cuts| cuts.lanes.end <= self.lanes())
    }

    /// Moves the first predictor's intercept into the cut points. Each predictor has `stride` numbers, of which that at
    /// `intercept` is its intercept.
    pub(super) fn absorb_intercept(&self, coefficients: &mut [f64], stride: usize, intercept: usize) {
        let Some(CutPoints { lanes, sign }) = &self.cut_points else { return };
        let shift = sign * std::mem::take(&mut coefficients[intercept]);
        lanes.clone().for_each(|lane| coefficients[lane * stride + intercept] += shift);
    }
}

impl Scaling {
    /// Whether it is for this many predictors, parameters included.
    pub(crate) fn suits(&self, predictors: usize) -> bool {
        self.membership.as_ref().is_none_or(|membership| membership.lanes() == predictors)
    }

    /// Whether a predictor's coefficient for one of the [`terms`](Self::terms) is estimated.
    pub(crate) fn is_free(&self, predictor: usize, slot: usize) -> bool {
        let is_intercept = slot == self.columns();
        self.is_used(slot)
            && match self.membership.as_ref().map(|membership| membership.shares.get(predictor)) {
                None => true,
                Some(None) => is_intercept,
                Some(Some(share)) if is_intercept => share.has_intercept,
                Some(Some(share)) => share.uses(slot),
            }
    }

    /// The number of [`reported`](Self::reported) terms.
    pub(crate) fn coefficients(&self, predictors: usize) -> usize {
        let Some(membership) = &self.membership else {
            return predictors * (self.columns() + usize::from(self.has_intercept));
        };
        let count =
            |share: &Share| usize::from(share.has_intercept) + share.columns.as_ref().map_or(self.columns(), Vec::len);
        membership.shares.iter().map(count).sum::<usize>() + membership.parameters
    }

    /// Whether a linear predictor was given any of these columns.
    pub(crate) fn has_columns(&self, predictor: usize, mut columns: Range<usize>) -> bool {
        let share = self.membership.as_ref().map(|membership| &membership.shares[predictor]);
        share.is_none_or(|share| share.columns.is_none() || columns.any(|column| share.uses(column)))
    }

    /// Whether a predictor is an estimated parameter, and so the same for all rows.
    pub(crate) fn is_parameter(&self, predictor: usize) -> bool {
        self.membership.as_ref().is_some_and(|membership| predictor >= membership.shares.len())
    }

    /// The free slots of a predictor after the first, if they are few and have the same place in every row. An estimated
    /// parameter has just the intercept's.
    pub(crate) fn few_slots(&self, predictor: usize) -> Option<FewSlots> {
        let membership = self.membership.as_ref().filter(|_| predictor > 0)?;
        let Some(share) = membership.shares.get(predictor) else { return Some(smallvec![self.columns()]) };
        let columns = share.columns.as_ref().filter(|own| own.len() < if self.sparse { 1 } else { FEW_SLOTS })?;
        Some(columns.iter().copied().chain([self.columns()]).filter(|&slot| self.is_free(predictor, slot)).collect())
    }

    /// The free `(slot, predictor)` pairs of these slots, in the order that matrices use: a slot's predictors are
    /// neighbours.
    pub(crate) fn free(&self, slots: &[usize], predictors: usize) -> Vec<(usize, usize)> {
        let is_kept = |&(slot, lane): &(usize, usize)| self.membership.is_none() || self.is_free(lane, slot);
        slots.iter().flat_map(|&slot| (0..predictors).map(move |lane| (slot, lane))).filter(is_kept).collect()
    }

    /// A matrix on every predictor of these slots, cut down to the [`free`](Self::free) pairs.
    pub(crate) fn narrow(&self, matrix: Matrix, slots: &[usize]) -> Matrix {
        let Some(k) = self.membership.as_ref().map(Membership::lanes) else { return matrix };
        let kept: Vec<usize> = (0..slots.len() * k).filter(|at| self.is_free(at % k, slots[at / k])).collect();
        matrix.select_rows(&kept).select_columns(&kept)
    }

    /// The `(slot, predictor)` pair of each term that is reported, in order. Aliased ones are among them.
    pub(crate) fn reported(&self, predictors: usize) -> Vec<(usize, usize)> {
        let columns = self.columns();
        let slots = |lane: usize| -> Vec<usize> {
            match self.membership.as_ref().map(|membership| membership.shares.get(lane)) {
                None => self.terms().collect(),
                Some(None) => vec![columns],
                Some(Some(share)) => {
                    let own = share.columns.clone().unwrap_or_else(|| (0..columns).collect());
                    share.has_intercept.then_some(columns).into_iter().chain(own).collect()
                }
            }
        };
        (0..predictors).flat_map(|lane| slots(lane).into_iter().map(move |slot| (slot, lane))).collect()
    }

    /// Where each reported term is in a list of all [`terms`](Self::terms) for each predictor in turn.
    pub(super) fn positions(&self, predictors: usize) -> impl Iterator<Item = usize> {
        let intercept = usize::from(self.has_intercept);
        let within = move |slot: usize| if slot == self.columns() { 0 } else { intercept + slot };
        self.reported(predictors)
            .into_iter()
            .map(move |(slot, lane)| lane * (intercept + self.columns()) + within(slot))
    }

    /// Sets to 0 every place of a coefficient vector that is not free.
    pub(crate) fn keep_free(&self, theta: &mut [f64]) {
        theta.chunks_exact_mut(self.width()).enumerate().for_each(|(lane, theta)| self.keep_free_in(lane, theta));
    }

    /// The same for the part of one predictor.
    pub(super) fn keep_free_in(&self, predictor: usize, theta: &mut [f64]) {
        if self.membership.is_some() {
            (0..=self.columns()).filter(|&slot| !self.is_free(predictor, slot)).for_each(|slot| theta[slot] = 0.0);
        }
    }

    /// Whether a predictor has the intercept and every column that is in use.
    pub(super) fn has_all_slots(&self, predictor: usize) -> bool {
        let is_whole = |share: &Share| share.has_intercept && share.is_free.is_empty();
        self.membership.as_ref().is_none_or(|membership| membership.shares.get(predictor).is_some_and(is_whole))
    }

    /// The part of a row's offset that a predictor gets.
    #[inline(always)]
    pub(crate) fn offset(&self, predictor: usize, offset: f64) -> f64 {
        let is_shared = |membership: &Membership| membership.shares_offsets && predictor < membership.shares.len();
        if predictor == 0 || self.membership.as_ref().is_none_or(is_shared) { offset } else { 0.0 }
    }

    /// `target += factor * row`, in the free slots of one predictor.
    #[inline(always)]
    pub(crate) fn add_row<S: Simd>(&self, simd: S, predictor: usize, row: Row<'_>, factor: f64, target: &mut [f64]) {
        let Some(membership) = &self.membership else { return row.add_to(simd, factor, target) };
        let intercept = self.columns();
        let Some(share) = membership.shares.get(predictor) else {
            // A conditioner may have scaled the row's 1.
            target[intercept] += factor
                * match row {
                    Row::Dense(values) => values[intercept],
                    Row::Sparse(slots, values) => {
                        slots.iter().rposition(|&slot| slot as usize == intercept).map_or(1.0, |at| values[at])
                    }
                };
            return;
        };
        if share.is_free.is_empty() {
            row.add_to(simd, factor, target);
        } else {
            row.for_each(|slot, value| target[slot] += if share.uses(slot) { factor * value } else { 0.0 });
        }
        if !share.has_intercept {
            target[intercept] = 0.0;
        }
    }

    /// The same centres for dense rows, with no factor, and with every slot free in each linear predictor.
    pub(crate) fn centered_only(&self) -> Self {
        let membership = self.membership.as_ref().map(|membership| Membership {
            shares: vec![Share::new(true, None, 0); membership.shares.len()],
            cut_points: None,
            units: Vec::new(),
            ..*membership
        });
        let unscaled = Self::identity(self.columns(), self.has_intercept, false);
        Self { center: self.center.clone(), identity: false, membership, ..unscaled }
    }

    /// The same intercepts and parameters, with no column.
    pub(crate) fn without_columns(&self) -> Self {
        let membership = self.membership.as_ref().map(|membership| Membership {
            shares: membership.shares.iter().map(|share| Share::new(share.has_intercept, None, 0)).collect(),
            units: Vec::new(),
            ..membership.clone()
        });
        Self { membership, ..Self::identity(0, self.has_intercept, false) }
    }
}
