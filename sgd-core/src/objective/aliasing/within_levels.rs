//! Choosing a [`LevelBasis`]: the columns that share their rows, and those among them that are nearly collinear.

use std::collections::{BTreeMap, HashMap};

use super::columns::Sifted;
use super::{Alias, Relation, Sieve};
use crate::Result;
use crate::numerics::Cholesky;
use crate::numerics::random::{hash, uniform};
use crate::pass::sums::{GroupTriangles, Supports, Weighting};
use crate::pass::{Group, Groups, Indicator, LevelBasis, Selection, Whitening};

/// A group is whitened if some column has less than this share of its sum of squares beyond the columns before it.
/// Rows then take longer to load, and conjugate gradients need far fewer iterations.
const COLLINEAR: f64 = 1e-3;

/// The plain numbers alone are worth the two passes of a search only below this share. Projecting out the levels can
/// cost six more digits, and then six are left.
const COLLINEAR_NUMBERS: f64 = 1e-4;

/// Groups of more columns are left as they are, since a row costs the square of their number.
const MAX_GROUP: usize = 256;

impl Sieve<'_> {
    /// Whitens the nearly collinear columns of compact rows within each level. It leaves out those that are aliased there,
    /// like the trend of a unit with one row, and returns an equation that they meet.
    pub(super) fn whiten_within_levels(&mut self) -> Result<Option<Relation>> {
        if !self.scaling().is_sparse()
            || self.objective.task.shape().factors.is_empty()
            || !self.may_have_collinear_groups()?
        {
            return Ok(None);
        }
        let (zeros, width) = (vec![0.0; self.objective.dimension()], self.scaling().width());
        let groups = self.groups(&self.objective.ask_design(Supports, Selection::All)?.0);
        let triangles =
            self.objective.ask_design(GroupTriangles(Groups::new(groups.clone(), width)), Selection::All)?.0;

        let (mut whitened, mut whitenings) = (Vec::new(), Vec::new());
        let (mut aliased, mut mix) = (Vec::new(), zeros);
        for (group, triangle) in groups.into_iter().zip(triangles) {
            let (intercept, weight) = (self.scaling().columns(), triangle.column(0)[0].powi(2));
            let slots = std::iter::once(intercept).chain(group.slots.iter().copied());
            let columns = slots.enumerate().skip(usize::from(group.indicator.is_none()));
            let Sifted { mut kept, factor, dependent } =
                self.sift(columns.map(|(index, slot)| (slot, triangle.column(index))), weight);
            for (slot, entries) in dependent {
                let share = 1.0 + uniform(hash(0, slot as u64));
                for (other, value) in entries {
                    match other == intercept {
                        true => group.spread(share * value, self.scaling(), |slot, value| mix[slot] += value),
                        false => mix[other] += share * value,
                    }
                }
                aliased.push(slot);
            }
            kept.retain(|&slot| slot != intercept);
            if factor.least_pivot() < COLLINEAR {
                whitened.push(Group { slots: kept, ..group });
                whitenings.push(Whitening { factor, scale: (self.objective.survey.weight / weight).sqrt() });
            }
        }
        let relation = aliased.first().map(|&slot| self.relation(&Alias { slot, combination: mix }));
        let scaling = self.scaling_mut();
        aliased.into_iter().for_each(|slot| scaling.leave_out(slot));
        scaling.level_basis =
            (!whitened.is_empty()).then(|| Box::new(LevelBasis::new(Groups::new(whitened, width), whitenings)));
        Ok(relation)
    }

    /// Whether some level has a slope, or a sample shows plain numbers that are nearly collinear.
    fn may_have_collinear_groups(&self) -> Result<bool> {
        let factors = self.objective.task.shape().factors;
        if factors.iter().any(|factor| factor.has_numbers && factor.columns.len() > 1) {
            return Ok(true);
        }
        let mut numbers = self.scaling().slots();
        numbers.retain(|slot| !factors.iter().any(|factor| factor.columns.contains(slot)));
        if !(2..=MAX_GROUP).contains(&numbers.len()) {
            return Ok(false);
        }
        let sample = Selection::Sample { count: self.objective.rows_for_rank(numbers.len()), seed: 0 };
        let products = self.objective.outer_products(
            &vec![0.0; self.objective.dimension()],
            &numbers,
            Weighting::Design,
            sample,
        )?;
        Ok(Cholesky::new(&products).is_none_or(|factor| factor.least_pivot() < COLLINEAR_NUMBERS))
    }

    /// The numbers and slopes that have the same rows and the same predictors, given each slot's checksum of its rows.
    fn groups(&self, supports: &[u64]) -> Vec<Group> {
        let (scaling, factors) = (self.scaling(), self.objective.task.shape().factors);
        let all_rows = supports[scaling.columns()];
        let mut is_dummy = vec![false; scaling.columns()];
        let mut indicators = HashMap::from([(all_rows, Indicator::Intercept)]);
        for factor in factors.iter().filter(|factor| !factor.has_numbers) {
            is_dummy[factor.columns.clone()].fill(true);
            let mut reference = all_rows;
            for slot in factor.columns.clone().filter(|&slot| scaling.is_used(slot)) {
                indicators.entry(supports[slot]).or_insert(Indicator::Dummy(slot));
                reference = reference.wrapping_sub(supports[slot]);
            }
            indicators.entry(reference).or_insert(Indicator::Reference(factor.columns.clone()));
        }

        let mut alike: BTreeMap<(u64, Vec<usize>), Vec<usize>> = BTreeMap::new();
        for slot in (0..scaling.columns()).filter(|&slot| scaling.is_used(slot) && !is_dummy[slot]) {
            let predictors = (0..self.objective.predictors()).filter(|&predictor| scaling.is_free(predictor, slot));
            alike.entry((supports[slot], predictors.collect())).or_default().push(slot);
        }
        let group = |((support, predictors), slots): ((u64, Vec<usize>), Vec<usize>)| {
            let is_usable = |indicator: &&Indicator| predictors.iter().all(|&own| self.has_indicator(own, indicator));
            let indicator = indicators.get(&support).filter(is_usable).cloned();
            let size = slots.len() + usize::from(indicator.is_some());
            (2..=MAX_GROUP).contains(&size).then_some(Group { slots, indicator })
        };
        alike.into_iter().filter_map(group).collect()
    }

    /// Whether a predictor has all the columns of an indicator.
    fn has_indicator(&self, predictor: usize, indicator: &Indicator) -> bool {
        let (scaling, can_shift) = (self.scaling(), self.objective.coordinates.can_shift(predictor));
        match indicator {
            &Indicator::Dummy(slot) => scaling.is_free(predictor, slot),
            Indicator::Intercept => can_shift,
            Indicator::Reference(dummies) => {
                can_shift && dummies.clone().all(|slot| !scaling.is_used(slot) || scaling.is_free(predictor, slot))
            }
        }
    }
}
