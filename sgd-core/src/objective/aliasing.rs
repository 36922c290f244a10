//! Finding the columns that add nothing to earlier ones, and keeping the digits of those that add little.
//!
//! The cross-products decide where they can. They square the columns' condition, so a column that they cannot tell from
//! a combination of others may yet have eight digits of its own. Then a QR factor decides, and gives the coordinates.

use super::Objective;
use crate::error::Result;
use crate::numerics::random::{hash, uniform};
use crate::numerics::{Cholesky, Matrix, Orthonormal, Pivoted, axpy, dot};
use crate::pass::sums::{Extent, Triangular, Weighting};
use crate::pass::{Basis, Selection};
use crate::report::Relation;

/// A column with less than this share of its length outside the span of earlier ones is aliased, as in R's `glm`.
const ALIASED: f64 = 1e-11;

/// Numbers that were written as text with 15 digits are this many times less accurate than their storage.
const PRINTING_ERROR: f64 = 25.0;

/// A QR factor makes every later pass cost O(p^2) a row. Beyond so many columns it is made only to save a column.
const MAX_QR: usize = 1024;

/// The pivots below which orthonormal coordinates are worth that cost. Standard errors lose as many digits as a pivot has
/// zeros: for a table that is quick anyway they keep twelve, and otherwise six.
const QUICK_PIVOT: f64 = 1e-3;
const SLOW_PIVOT: f64 = 1e-9;

/// A factor of at most so many multiplications takes a few milliseconds.
const QUICK_QR: usize = 10_000_000;

/// A column takes part in a combination if its coefficient is this share of the largest.
pub(super) const INVOLVED: f64 = 1e-6;

/// An aliased slot, and the standardised coefficients with which every row's product is 0.
pub(super) struct Alias {
    pub(super) slot: usize,
    pub(super) combination: Vec<f64>,
}

/// What a QR factor shows of some columns.
pub(super) struct Sifted {
    /// The slots that are no combination of earlier ones, and the factor of their mean cross-products.
    pub(super) kept: Vec<usize>,
    pub(super) factor: Cholesky,
    /// Each other slot, with the entries of a combination that is 0 on every row.
    pub(super) dependent: Vec<(usize, Vec<(usize, f64)>)>,
}

/// How to look for aliased columns.
#[derive(Clone, Copy)]
pub(crate) struct Search {
    /// Whether the coordinates change only to save a column, since a named method runs in the ones it is given.
    pub(crate) keeps_coordinates: bool,
    pub(crate) eliminates_levels: bool,
    /// The most columns whose cross-products are looked through.
    pub(crate) max_columns: usize,
}

impl Objective<'_> {
    /// Leaves out each column that is a linear combination of earlier ones, and returns those combinations.
    pub(crate) fn leave_out_aliased(&mut self, search: Search) -> Result<Vec<Relation>> {
        let mut relations = self.constant_columns();
        let has_qr = self.can_use_qr() && self.scaling.slots().len() <= MAX_QR;
        if !search.keeps_coordinates && !has_qr {
            relations.extend(self.whiten_within_levels()?);
        }
        if search.eliminates_levels && self.has_large_factors() {
            relations.extend(self.leave_out_aliased_levels()?);
        } else if self.scaling.slots().len() > search.max_columns {
            return Ok(relations);
        } else if let Some(slots) = self.common_slots() {
            relations.extend(self.leave_out_common(&slots, search)?);
        } else {
            relations.extend(self.leave_out_for_each_predictor()?);
        }
        self.has_full_rank = true;
        Ok(relations)
    }

    fn can_use_qr(&self) -> bool {
        self.dependence.allows_subsets() && self.common_slots().is_some()
    }

    /// For slots that every linear predictor has.
    fn leave_out_common(&mut self, slots: &[usize], search: Search) -> Result<Vec<Relation>> {
        let least_pivot = match self.survey.rows * slots.len().pow(2) {
            _ if search.keeps_coordinates || slots.len() > MAX_QR => 0.0,
            ..=QUICK_QR if !self.is_remote() => QUICK_PIVOT,
            _ => SLOW_PIVOT,
        };
        self.has_common_columns = self.sample_factor(slots)?.is_some_and(|factor| factor.least_pivot() >= least_pivot);
        if self.has_common_columns {
            return Ok(Vec::new());
        }
        let factor = self.whole_factor(slots)?;
        let (aliases, is_collinear) = (self.aliases(&factor, slots), factor.factor.least_pivot() < least_pivot);
        if !self.can_use_qr() || (!is_collinear && self.are_exact(&aliases)?) {
            let aliases = self.in_columns(aliases, |slot| slot);
            let relations = aliases.iter().map(|alias| self.relation(alias)).collect();
            return self.leave_out(aliases.iter().map(|alias| alias.slot)).map(|()| relations);
        }
        let had_level_basis = self.scaling.level_basis.take().is_some();
        let (found, basis) = self.orthonormalize(slots)?;
        let relations = found.iter().map(|alias| self.relation(alias)).collect();
        self.leave_out(found.iter().map(|alias| alias.slot))?;
        // The factor may only have confirmed that the columns are aliased, to the precision that they are stored in.
        if found.len() < aliases.len() || is_collinear || had_level_basis {
            self.scaling.sparse = false;
            self.scaling.basis = Some(basis);
        }
        Ok(relations)
    }

    /// Leaves out these columns. A level basis may have mixed them into others, and so is made anew.
    pub(super) fn leave_out(&mut self, slots: impl IntoIterator<Item = usize>) -> Result<()> {
        let mut slots = slots.into_iter().peekable();
        if slots.peek().is_some() {
            slots.for_each(|slot| self.scaling.leave_out(slot));
            self.renew_level_basis()?;
        }
        Ok(())
    }

    fn renew_level_basis(&mut self) -> Result<()> {
        if self.scaling.level_basis.is_some() {
            self.whiten_within_levels()?;
        }
        Ok(())
    }

    /// Restates aliases that were found in a level basis, where a slot stands for a mix of columns. Each then names the
    /// column of the highest `rank` that takes part in it, and that no earlier alias names.
    pub(super) fn in_columns(&self, aliases: Vec<Alias>, rank: impl Fn(usize) -> usize) -> Vec<Alias> {
        if self.scaling.level_basis.is_none() {
            return aliases;
        }
        let mut restated: Vec<Alias> = Vec::new();
        for alias in aliases {
            let mut combination = self.scaling.in_columns(&alias.combination).into_owned();
            for earlier in &restated {
                axpy(
                    -combination[earlier.slot] / earlier.combination[earlier.slot],
                    &earlier.combination,
                    &mut combination,
                );
            }
            let least = INVOLVED * largest(&combination);
            let involved = (0..self.scaling.columns()).filter(|&slot| combination[slot].abs() > least);
            let slot = involved.max_by_key(|&slot| rank(slot)).unwrap_or(alias.slot);
            restated.push(Alias { slot, combination });
        }
        restated
    }

    /// The slots of the linear predictors, if each has them all.
    fn common_slots(&self) -> Option<Vec<usize>> {
        let is_common = self.scaling.membership.as_ref().is_none_or(|membership| {
            membership
                .shares
                .iter()
                .enumerate()
                .all(|(lane, share)| share.columns.is_none() && membership.can_shift(lane))
        });
        is_common.then(|| self.scaling.slots())
    }

    /// A column may be aliased in one predictor and not in another. The cross-products alone decide, since orthonormal
    /// coordinates would mix the predictors' columns.
    fn leave_out_for_each_predictor(&mut self) -> Result<Vec<Relation>> {
        let (mut relations, columns) = (Vec::new(), self.scaling.columns());
        let Some(mut membership) = self.scaling.membership.clone() else { return Ok(relations) };
        for lane in 0..membership.shares.len() {
            let own = membership.shares[lane].columns.clone().unwrap_or_else(|| (0..columns).collect());
            let intercept = membership.can_shift(lane).then_some(columns);
            let slots: Vec<usize> =
                intercept.into_iter().chain(own).filter(|&slot| self.scaling.is_used(slot)).collect();
            let factor = self.whole_factor(&slots)?;
            for alias in self.in_columns(self.aliases(&factor, &slots), |slot| slot) {
                let is_free = &mut membership.shares[lane].is_free;
                is_free.resize(columns, true);
                is_free[alias.slot] = false;
                relations.push(self.relation(&alias));
            }
        }
        self.scaling.membership = Some(membership);
        if !relations.is_empty() {
            self.renew_level_basis()?;
        }
        Ok(relations)
    }

    /// Those of the slots that are no linear combination of the ones before.
    pub(crate) fn independent_slots(&mut self, slots: &[usize]) -> Result<Vec<usize>> {
        Ok(self.whole_factor(slots)?.kept.into_iter().map(|index| slots[index]).collect())
    }

    /// Columns that are independent in a sample are independent in the whole, which usually spares the full matrix.
    fn sample_factor(&mut self, slots: &[usize]) -> Result<Option<Cholesky>> {
        if !self.dependence.allows_subsets() {
            return Ok(None);
        }
        let sample = Selection::Sample { count: self.rows_for_rank(slots.len()), seed: 0 };
        Ok(Cholesky::new(&self.beyond_rounding(slots, Weighting::Design, sample)?))
    }

    fn whole_factor(&mut self, slots: &[usize]) -> Result<Pivoted> {
        Ok(Pivoted::new(&self.beyond_rounding(slots, self.dependence.identifying_weights(), Selection::All)?))
    }

    fn aliases(&self, factor: &Pivoted, slots: &[usize]) -> Vec<Alias> {
        let alias =
            |index: usize, values: &[f64]| self.alias(slots[index], slots.iter().copied().zip(values.iter().copied()));
        factor.dependent.iter().map(|found| alias(found.index, &found.combination)).collect()
    }

    fn alias(&self, slot: usize, entries: impl Iterator<Item = (usize, f64)>) -> Alias {
        let mut combination = vec![0.0; self.dimension()];
        entries.for_each(|(slot, value)| combination[slot] = value);
        Alias { slot, combination }
    }

    /// Whether the combinations vanish on every row, as those of dummies do. One random mix of them shows it.
    fn are_exact(&self, aliases: &[Alias]) -> Result<bool> {
        if aliases.is_empty() {
            return Ok(true);
        }
        let mut mix = vec![0.0; self.dimension()];
        aliases.iter().for_each(|alias| axpy(1.0 + uniform(hash(0, alias.slot as u64)), &alias.combination, &mut mix));
        let products = self.ask(Extent::OfProducts, &mix, Selection::All)?;
        Ok(products.reach() <= ALIASED * dot(&mix, &mix).sqrt())
    }

    /// The aliased columns by a QR factor, and orthonormal coordinates for the others.
    fn orthonormalize(&self, slots: &[usize]) -> Result<(Vec<Alias>, Basis)> {
        let triangle = self.ask(Triangular { slots: slots.to_vec() }, &vec![0.0; self.dimension()], Selection::All)?;
        let columns = slots.iter().enumerate().map(|(index, &slot)| (slot, triangle.column(index)));
        let Sifted { kept, factor, dependent } = self.sift(columns, self.survey.weight);
        let aliases = dependent.into_iter().map(|(slot, entries)| self.alias(slot, entries.into_iter()));
        Ok((aliases.collect(), Basis::new(kept, factor)))
    }

    /// Goes through slots with their columns of a QR factor, which is of rows of this total weight.
    pub(super) fn sift(&self, columns: impl Iterator<Item = (usize, Vec<f64>)>, weight: f64) -> Sifted {
        let (mut span, mut factor) = (Orthonormal::default(), Cholesky::default());
        let (mut kept, mut errors, mut dependent) = (Vec::new(), Vec::new(), Vec::new());
        for (slot, mut column) in columns {
            column.iter_mut().for_each(|value| *value /= weight.sqrt());
            let length = dot(&column, &column).sqrt();
            let error = self.storage_error(slot, length);
            let mut row = span.project_out(&mut column);
            let (own, mut regression) = (dot(&column, &column).sqrt(), row.clone());
            factor.backward(&mut regression);
            let inherited: f64 =
                regression.iter().zip(&errors).map(|(value, error): (_, &f64)| value.abs() * error).sum();
            if own <= (ALIASED * length).max(error + inherited) {
                let others = kept.iter().copied().zip(regression.iter().map(|value| -value));
                dependent.push((slot, others.chain([(slot, 1.0)]).collect()));
                continue;
            }
            span.push(&column);
            // The intercept comes first, and stays exactly 1.
            row.push(if slot == self.scaling.columns() { 1.0 } else { own });
            factor.push_row(row);
            kept.push(slot);
            errors.push(error);
        }
        Sifted { kept, factor, dependent }
    }

    /// The root mean square error of a standardised column of this size, from rounding its values before it was centred.
    pub(super) fn storage_error(&self, slot: usize, size: f64) -> f64 {
        let relative = self.task.shape().precision.max(PRINTING_ERROR * f64::EPSILON);
        let shift = self.scaling.center.get(slot).map(|center| center * self.scaling.factor[slot]);
        shift.map_or(0.0, |shift| 0.5 * relative * size.hypot(shift))
    }

    /// The relations of the columns that were left out as constant, but for those that are all 0.
    fn constant_columns(&self) -> Vec<Relation> {
        let columns = (0..self.scaling.columns()).filter(|&column| !self.scaling.is_used(column));
        let relation = |column: usize| Relation::new(column, vec![(column, 1.0)], self.scaling.center[column]);
        columns.filter(|&column| self.scaling.center[column] != 0.0).map(relation).collect()
    }

    /// The equation that an alias states, in the units of the data.
    pub(super) fn relation(&self, Alias { slot, combination }: &Alias) -> Relation {
        let scaling = &self.scaling;
        let is_real = |&column: &usize| combination[column].abs() > ALIASED.sqrt();
        let entries: Vec<(usize, f64)> = (0..scaling.columns())
            .filter(is_real)
            .map(|column| (column, combination[column] * scaling.factor[column]))
            .collect();
        let centers: f64 = entries.iter().map(|&(column, value)| value * scaling.center[column]).sum();
        Relation::new(*slot, entries, centers - combination[scaling.columns()])
    }

    /// The cross-products, less the most that rounding the stored values can have added. In `f32`, a sum of two
    /// columns differs from them by that much.
    fn beyond_rounding(&mut self, slots: &[usize], weighting: Weighting, rows: Selection<'_>) -> Result<Matrix> {
        let mut matrix = self.cross_products(&vec![0.0; self.dimension()], slots, weighting, rows)?;
        let relative = (0.5 * self.task.shape().precision).powi(2);
        for (j, &slot) in slots.iter().enumerate().filter(|&(_, &slot)| slot < self.scaling.columns()) {
            let shift = self.scaling.center[slot] * self.scaling.factor[slot];
            matrix[(j, j)] -= relative * (matrix[(j, j)] + self.survey.weight * shift * shift);
        }
        Ok(matrix)
    }
}

pub(super) fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |largest, value| value.abs().max(largest))
}
