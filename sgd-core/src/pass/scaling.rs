//! The standardised coordinates that solvers work in.
//!
//! A coefficient vector has one *slot* per column, then one for the intercept, then padding. A model
//! with several predictors has that many such vectors end to end.

use std::borrow::Cow;

use super::{Basis, LevelBasis, Membership, Projection, Shape};
use crate::Error;
use crate::Result;
use crate::numerics::simd::LANES;
use crate::numerics::{Aligned, dot};

/// The map `(x - center) * factor`, which is applied as rows are read and never to a copy of the data.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Scaling {
    pub(crate) center: Aligned,
    /// 0 for a column that is left out.
    pub(crate) factor: Aligned,
    pub(crate) has_intercept: bool,
    /// Whether rows stay sparse. Only columns that seem to have no zeros are then centred.
    pub(crate) sparse: bool,
    /// Whether the map changes nothing.
    pub(crate) identity: bool,
    /// The columns of dense rows that were constant in a stream's first rows, so that their scale is a guess.
    pub(crate) guessed: Vec<usize>,
    /// A second map, for dense rows whose columns are nearly collinear. A slot then no longer stands for its column.
    #[cfg_attr(feature = "serde", serde(default))]
    pub(crate) basis: Option<Basis>,
    /// The same for compact rows, within each level. No checkpoint has one.
    #[cfg_attr(feature = "serde", serde(default))]
    pub(crate) level_basis: Option<Box<LevelBasis>>,
    /// `None` if every predictor has every slot.
    #[cfg_attr(feature = "serde", serde(default))]
    pub(crate) membership: Option<Membership>,
    #[cfg_attr(feature = "serde", serde(default))]
    pub(crate) projection: Option<Box<Projection>>,
    /// The cluster that each of the rows' labels is read as, if it is not the label itself. No checkpoint has any.
    #[cfg_attr(feature = "serde", serde(default))]
    pub(crate) clusters: Vec<u32>,
}

impl Scaling {
    pub(crate) fn identity(columns: usize, has_intercept: bool, sparse: bool) -> Self {
        Self {
            center: Aligned::zeros(columns),
            factor: vec![1.0; columns].into(),
            has_intercept,
            sparse,
            identity: true,
            guessed: Vec::new(),
            basis: None,
            level_basis: None,
            membership: None,
            projection: None,
            clusters: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn columns(&self) -> usize {
        self.center.len()
    }

    #[inline(always)]
    pub(crate) fn width(&self) -> usize {
        (self.columns() + 1).next_multiple_of(LANES)
    }

    /// The numbers in a typical row.
    pub(crate) fn row_length(&self, shape: &Shape<'_>) -> usize {
        shape.sparse_length.filter(|_| self.sparse).map_or(self.width(), |length| length as usize + 1)
    }

    pub(crate) fn has_intercept(&self) -> bool {
        self.has_intercept
    }

    pub(crate) fn is_sparse(&self) -> bool {
        self.sparse
    }

    pub(crate) fn centered_sparse_columns(&self) -> Vec<u32> {
        let centers = if self.sparse && !self.identity { &self.center[..] } else { &[] };
        (0..).zip(centers).filter(|&(_, &center)| center != 0.0).map(|(column, _)| column).collect()
    }

    /// Whether the parts agree, as they might not in a file.
    pub(crate) fn is_consistent(&self) -> bool {
        self.center.len() == self.factor.len()
            && self.projection.is_none()
            && self.level_basis.is_none()
            && self.clusters.is_empty()
            && self.guessed.iter().all(|&column| column < self.columns())
            && self.membership.as_ref().is_none_or(|own| self.has_intercept && own.is_consistent(self.columns()))
            && self.basis.as_ref().is_none_or(|basis| !self.sparse && basis.is_consistent(self.columns() + 1))
    }

    /// The value in the intercept's slot of a row.
    pub(crate) fn intercept(&self) -> f64 {
        f64::from(self.has_intercept)
    }

    /// The slots of the terms that a predictor may have, the intercept first.
    pub(crate) fn terms(&self) -> impl Iterator<Item = usize> + use<> {
        self.has_intercept.then_some(self.columns()).into_iter().chain(0..self.columns())
    }

    pub(crate) fn is_used(&self, slot: usize) -> bool {
        self.factor.get(slot).is_none_or(|&factor| factor != 0.0)
    }

    /// The slots that are estimated, the intercept first.
    pub(crate) fn slots(&self) -> Vec<usize> {
        self.terms().filter(|&slot| self.is_used(slot)).collect()
    }

    /// The same terms and scales with no centre or basis, so that a slot is 0 wherever its column is.
    pub(crate) fn keeping_zeros(&self) -> Self {
        Self { center: Aligned::zeros(self.columns()), basis: None, level_basis: None, ..self.clone() }
    }

    pub(crate) fn leave_out(&mut self, column: usize) {
        self.factor[column] = 0.0;
        self.identity = false;
    }

    /// The [reported](Self::reported) terms, in the units of the data. The map is linear.
    pub(crate) fn restore(&self, theta: &[f64]) -> Vec<f64> {
        let mut all = self.restore_all(theta);
        let Some(membership) = &self.membership else { return all };
        for (own, unit) in all.chunks_exact_mut(self.columns() + 1).zip(self.units()) {
            own.iter_mut().for_each(|value| *value *= unit);
        }
        membership.absorb_intercept(&mut all, self.columns() + 1, 0);
        self.positions(theta.len() / self.width()).map(|position| all[position]).collect()
    }

    /// The coefficients of the standardised columns themselves, and not of any basis.
    pub(crate) fn in_columns<'a>(&self, theta: &'a [f64]) -> Cow<'a, [f64]> {
        let mut theta = Cow::from(theta);
        if let Some(basis) = &self.basis {
            basis.leave_coefficients(theta.to_mut(), self.width());
        }
        if let Some(basis) = &self.level_basis {
            basis.leave_coefficients(theta.to_mut(), self);
        }
        theta
    }

    /// Every predictor's coefficient for each of the [`terms`](Self::terms).
    fn restore_all(&self, theta: &[f64]) -> Vec<f64> {
        if let Some(projection) = self.projection.as_ref().filter(|own| own.whole.level_basis.is_some()) {
            return projection.restore(self, theta);
        }
        let mut original = Vec::with_capacity(theta.len());
        for theta in self.in_columns(theta).chunks_exact(self.width()) {
            let first = original.len();
            original.extend(self.has_intercept.then_some(0.0));
            // Adding 0 turns -0 into 0.
            original.extend(theta.iter().zip(&*self.factor).map(|(theta, factor)| theta * factor + 0.0));
            if self.has_intercept {
                original[first] = theta[self.columns()] - dot(&self.center, &original[first + 1..]);
            }
        }
        original
    }

    /// For each reported term, about the length of its row in the map [`restore`](Self::restore).
    pub(crate) fn term_lengths(&self, predictors: usize) -> Vec<f64> {
        let lengths = self.lengths_for_one_predictor();
        let unit = |position: usize| self.units().get(position / lengths.len()).unwrap_or(&1.0);
        self.positions(predictors).map(|position| unit(position) * lengths[position % lengths.len()]).collect()
    }

    fn lengths_for_one_predictor(&self) -> Vec<f64> {
        if self.basis.is_some() || self.projection.as_ref().is_some_and(|own| own.whole.level_basis.is_some()) {
            let mut squares = vec![0.0; self.terms().count()];
            for slot in self.slots() {
                let unit: Vec<f64> = (0..self.width()).map(|other| f64::from(other == slot)).collect();
                squares.iter_mut().zip(self.restore_all(&unit)).for_each(|(square, entry)| *square += entry * entry);
            }
            return squares.into_iter().map(f64::sqrt).collect();
        }
        let by_slot = self.level_basis.as_ref().map_or_else(|| vec![1.0; self.width()], |basis| basis.lengths(self));
        let slopes = self.factor.iter().zip(&by_slot).map(|(factor, length)| factor * length);
        let shifts: f64 = self.center.iter().zip(slopes.clone()).map(|(center, slope)| (center * slope).powi(2)).sum();
        let intercept = self.has_intercept.then(|| (by_slot[self.columns()].powi(2) + shifts).sqrt());
        intercept.into_iter().chain(slopes).collect()
    }

    /// The inverse of [`restore`](Self::restore).
    pub(crate) fn standardize(&self, original: &[f64], predictors: usize) -> Result<Vec<f64>> {
        let terms = self.terms().count();
        let positions: Vec<usize> = self.positions(predictors).collect();
        Error::require_length("the starting values", positions.len(), original.len())?;
        let mut all = vec![0.0; predictors * terms];
        positions.into_iter().zip(original).for_each(|(position, &value)| all[position] = value);
        Ok(self.standardize_all(&all, predictors))
    }

    /// The coefficients that give the same predictors as `theta` does in other coordinates for the same terms.
    pub(crate) fn convert(&self, theta: &[f64], from: &Self) -> Vec<f64> {
        self.standardize_all(&from.restore_all(theta), theta.len() / from.width())
    }

    fn standardize_all(&self, all: &[f64], predictors: usize) -> Vec<f64> {
        let (terms, mut theta) = (self.terms().count(), vec![0.0; predictors * self.width()]);
        for (theta, original) in theta.chunks_exact_mut(self.width()).zip(all.chunks_exact(terms.max(1))) {
            let slopes = &original[terms - self.columns()..];
            for slot in self.slots() {
                theta[slot] = slopes
                    .get(slot)
                    .map_or_else(|| original[0] + dot(&self.center, slopes), |slope| slope / self.factor[slot]);
            }
        }
        self.basis.iter().for_each(|basis| basis.enter_coefficients(&mut theta, self.width()));
        if let Some(basis) = &self.level_basis {
            basis.enter_coefficients(&mut theta, self);
        }
        self.membership.iter().for_each(|own| own.absorb_intercept(&mut theta, self.width(), self.columns()));
        self.keep_free(&mut theta);
        for (own, unit) in theta.chunks_exact_mut(self.width()).zip(self.units()) {
            own.iter_mut().for_each(|value| *value /= unit);
        }
        theta
    }
}
