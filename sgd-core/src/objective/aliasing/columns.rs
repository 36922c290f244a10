//! Aliased columns in a dense matrix.
//!
//! The cross-products decide where they can. They square the columns' condition, so a column that they cannot tell from
//! a combination of others may yet have eight digits of its own. Then a QR factor decides, and gives the coordinates.

use super::{ALIASED, Alias, Relation, Sieve};
use crate::Result;
use crate::model::Curvature;
use crate::numerics::random::{hash, uniform};
use crate::numerics::{Cholesky, Matrix, Orthonormal, Pivoted, axpy, dot};
use crate::objective::{Objective, Rank};
use crate::pass::sums::{Triangular, Weighting};
use crate::pass::{Basis, Selection};

/// A QR factor makes every later pass cost O(p^2) a row. Beyond so many columns it is made only to save a column.
const MAX_QR: usize = 1024;

/// A factor of at most so many multiplications takes a few milliseconds.
const QUICK_QR: usize = 10_000_000;

/// What a QR factor shows of some columns.
pub(super) struct Sifted {
    /// The slots that are no combination of earlier ones, and the factor of their mean cross-products.
    pub(super) kept: Vec<usize>,
    pub(super) factor: Cholesky,
    /// Each other slot, with the entries of a combination that is 0 on every row.
    pub(super) dependent: Vec<(usize, Vec<(usize, f64)>)>,
}

impl Sieve<'_> {
    fn can_use_qr(&self) -> bool {
        self.objective.is_sum_over_rows() && self.common_slots().is_some()
    }

    /// Whether nearly collinear columns will get orthonormal coordinates.
    pub(super) fn has_qr(&self) -> bool {
        let most = MAX_QR.min(self.objective.limits.max_matrix);
        self.can_use_qr() && self.scaling().slots().len() <= most && !self.objective.has_large_factors()
    }

    /// For slots that every linear predictor has.
    pub(super) fn leave_out_common(&mut self, slots: &[usize]) -> Result<Vec<Relation>> {
        let least_pivot = match self.objective.survey.rows * slots.len().pow(2) {
            _ if self.search.keeps_coordinates || slots.len() > MAX_QR => 0.0,
            ..=QUICK_QR if !self.objective.tactics().shares_rounds => self.objective.limits.quick_pivot,
            _ => self.objective.limits.slow_pivot,
        };
        if self.sample_factor(slots)?.is_some_and(|factor| factor.least_pivot() >= least_pivot) {
            self.objective.rank = Rank::FullInSample;
            return Ok(Vec::new());
        }
        let factor = whole_factor(&self.objective, slots)?;
        let (aliases, is_collinear) = (self.aliases(&factor, slots), factor.factor.least_pivot() < least_pivot);
        if !self.can_use_qr() || (!is_collinear && self.are_exact(&aliases)?) {
            let aliases = self.in_columns(aliases, |slot| slot);
            let relations = aliases.iter().map(|alias| self.relation(alias)).collect();
            return self.leave_out(aliases.iter().map(|alias| alias.slot)).map(|()| relations);
        }
        let had_level_basis = self.scaling_mut().level_basis.take().is_some();
        let (found, basis) = self.orthonormalize(slots)?;
        let relations = found.iter().map(|alias| self.relation(alias)).collect();
        self.leave_out(found.iter().map(|alias| alias.slot))?;
        // The factor may only have confirmed that the columns are aliased, to the precision that they are stored in.
        if found.len() < aliases.len() || is_collinear || had_level_basis {
            self.scaling_mut().sparse = false;
            self.scaling_mut().basis = Some(basis);
        }
        Ok(relations)
    }

    /// The slots of the linear predictors, if each has them all.
    pub(super) fn common_slots(&self) -> Option<Vec<usize>> {
        let is_common = self.scaling().membership.as_ref().is_none_or(|membership| {
            membership
                .shares
                .iter()
                .enumerate()
                .all(|(lane, share)| share.columns.is_none() && membership.can_shift(lane))
        });
        is_common.then(|| self.scaling().slots())
    }

    /// A column may be aliased in one predictor and not in another. The cross-products alone decide, since orthonormal
    /// coordinates would mix the predictors' columns.
    pub(super) fn leave_out_for_each_predictor(&mut self) -> Result<Vec<Relation>> {
        let lanes = 0..self.objective.properties().linear_predictors();
        Ok(lanes.map(|lane| self.leave_out_for_predictor(lane)).collect::<Result<Vec<_>>>()?.concat())
    }

    pub(super) fn leave_out_for_predictor(&mut self, lane: usize) -> Result<Vec<Relation>> {
        let (columns, membership) = (self.scaling().columns(), self.scaling().membership.as_ref());
        let own = membership.and_then(|own| own.shares[lane].columns.clone()).unwrap_or_else(|| (0..columns).collect());
        let intercept = self.objective.coordinates.can_shift(lane).then_some(columns);
        let slots: Vec<usize> = intercept.into_iter().chain(own).filter(|&slot| self.scaling().is_used(slot)).collect();
        let aliases = self.in_columns(self.aliases(&whole_factor(&self.objective, &slots)?, &slots), |slot| slot);
        let relations = aliases.iter().map(|alias| self.relation(alias)).collect();
        self.leave_out_of(Some(lane), aliases.iter().map(|alias| alias.slot).collect()).map(|()| relations)
    }

    /// Columns that are independent in a sample are independent in the whole, which usually spares the full matrix.
    fn sample_factor(&self, slots: &[usize]) -> Result<Option<Cholesky>> {
        if !self.objective.has_only_plain_rows() {
            return Ok(None);
        }
        let sample = Selection::Sample { count: self.objective.rows_for_rank(slots.len()), seed: 0 };
        Ok(Cholesky::new(&beyond_rounding(&self.objective, slots, Weighting::Design, sample)?))
    }

    fn aliases(&self, factor: &Pivoted, slots: &[usize]) -> Vec<Alias> {
        let alias =
            |index: usize, values: &[f64]| self.alias(slots[index], slots.iter().copied().zip(values.iter().copied()));
        factor.dependent.iter().map(|found| alias(found.index, &found.combination)).collect()
    }

    fn alias(&self, slot: usize, entries: impl Iterator<Item = (usize, f64)>) -> Alias {
        let mut combination = vec![0.0; self.objective.dimension()];
        entries.for_each(|(slot, value)| combination[slot] = value);
        Alias { slot, combination }
    }

    /// Whether the combinations vanish on every row, as those of dummies do. One random mix of them shows it.
    fn are_exact(&self, aliases: &[Alias]) -> Result<bool> {
        if aliases.is_empty() {
            return Ok(true);
        }
        let mut mix = vec![0.0; self.objective.dimension()];
        aliases.iter().for_each(|alias| axpy(1.0 + uniform(hash(0, alias.slot as u64)), &alias.combination, &mut mix));
        let products = self.objective.moves(&mix, Selection::All)?;
        Ok(products.reach() <= ALIASED * dot(&mix, &mix).sqrt())
    }

    /// The aliased columns by a QR factor, and orthonormal coordinates for the others.
    fn orthonormalize(&self, slots: &[usize]) -> Result<(Vec<Alias>, Basis)> {
        let triangle = self.objective.ask_design(Triangular { slots: slots.to_vec() }, Selection::All)?;
        let columns = slots.iter().enumerate().map(|(index, &slot)| (slot, triangle.column(index)));
        let Sifted { kept, factor, dependent } = self.sift(columns, self.objective.survey.weight);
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
            row.push(if slot == self.scaling().columns() { 1.0 } else { own });
            factor.push_row(row);
            kept.push(slot);
            errors.push(error);
        }
        Sifted { kept, factor, dependent }
    }
}

/// The factor of the cross-products in which a column must be independent of the others to have a coefficient. Coupled
/// rows say nothing of a column that is constant within their strata, and only their information shows that.
pub(super) fn whole_factor(objective: &Objective<'_>, slots: &[usize]) -> Result<Pivoted> {
    let weighting =
        if objective.is_coupled() { Weighting::Information(Curvature::Expected) } else { Weighting::Design };
    Ok(Pivoted::new(&beyond_rounding(objective, slots, weighting, Selection::All)?))
}

/// The cross-products, less the most that rounding the stored values can have added. In `f32`, a sum of two columns
/// differs from them by that much.
fn beyond_rounding(
    objective: &Objective<'_>,
    slots: &[usize],
    weighting: Weighting,
    rows: Selection<'_>,
) -> Result<Matrix> {
    let (scaling, zeros) = (objective.scaling(), vec![0.0; objective.dimension()]);
    let mut matrix = objective.cross_products(&zeros, slots, weighting, rows)?;
    let relative = (0.5 * objective.task.shape().precision).powi(2);
    for (j, &slot) in slots.iter().enumerate().filter(|&(_, &slot)| slot < scaling.columns()) {
        let shift = scaling.center[slot] * scaling.factor[slot];
        matrix[(j, j)] -= relative * (matrix[(j, j)] + objective.survey.weight * shift * shift);
    }
    Ok(matrix)
}
