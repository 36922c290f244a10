//! An objective's coefficients in two sets: the levels of its large factors, and the others.

use crate::Result;
use crate::numerics::{MAX_WEAK_DIRECTIONS, WeakEntry};
use crate::objective::Objective;
use crate::pass::Selection;
use crate::pass::sums::{Blocks, LaneProducts, LevelProducts, Weighting};

pub(in crate::objective) struct Partition {
    /// The places of the levels. The first `leading` are those of the largest factor in one predictor.
    pub(super) levels: Vec<usize>,
    pub(super) leading: usize,
    /// The others, in the order of a matrix.
    pub(super) others: Vec<usize>,
}

impl Partition {
    /// All coefficients, for an information.
    pub(in crate::objective) fn of(objective: &Objective<'_>) -> Self {
        let (scaling, others) = (objective.scaling(), objective.coordinates().places(&objective.slots_beside_levels()));
        let mut sets = Vec::new();
        for factor in objective.large_factors() {
            for lane in objective.lanes_with(factor) {
                let free = factor.columns.clone().filter(|&slot| scaling.is_free(lane, slot));
                sets.push(free.map(|slot| lane * scaling.width() + slot).collect());
            }
        }
        Self::of_sets(sets, others)
    }

    /// The slots that `has` says yes to, for the cross-products of a design.
    pub(in crate::objective) fn of_slots(objective: &Objective<'_>, has: impl Fn(usize) -> bool) -> Self {
        let has = |&slot: &usize| objective.scaling().is_used(slot) && has(slot);
        let sets = objective.large_factors().into_iter().map(|factor| factor.columns.clone().filter(has).collect());
        Self::of_sets(sets.collect(), objective.slots_beside_levels().into_iter().filter(has).collect())
    }

    fn of_sets(sets: Vec<Vec<usize>>, others: Vec<usize>) -> Self {
        Self { leading: sets.iter().map(Vec::len).find(|&count| count > 0).unwrap_or(0), levels: sets.concat(), others }
    }

    /// The objective's weak directions in these levels, once for each predictor.
    pub(super) fn weak_directions(&self, objective: &Objective<'_>) -> Vec<WeakEntry> {
        let (all, scaling) = (&objective.weak_directions, objective.scaling());
        let Some(count) = all.iter().map(|entry| entry.direction + 1).max() else { return Vec::new() };
        let of_level = |(level, &place): (usize, &usize)| {
            let (lane, slot) = (place / scaling.width(), place % scaling.width());
            let own = all[all.partition_point(|entry| entry.level < slot)..].iter();
            own.take_while(move |entry| entry.level == slot).map(move |entry| WeakEntry {
                level,
                direction: lane * count + entry.direction,
                value: entry.value / scaling.factor[slot],
            })
        };
        self.levels
            .iter()
            .enumerate()
            .flat_map(of_level)
            .filter(|entry| entry.direction < MAX_WEAK_DIRECTIONS)
            .collect()
    }

    fn of_one_lane(&self, objective: &Objective<'_>, weighting: Weighting) -> LevelProducts {
        LevelProducts::new(objective.scaling(), objective.task.shape().factors, &self.others, &self.levels, weighting)
    }

    fn of_lanes(&self, objective: &Objective<'_>, weighting: Weighting) -> LaneProducts {
        LaneProducts::new(&self.levels, &self.others, objective.dimension(), weighting)
    }

    pub(super) fn sum(&self, objective: &Objective<'_>, theta: &[f64], weighting: Weighting) -> Result<Blocks> {
        if weighting.is_of_design() || objective.predictors() == 1 {
            let pass = self.of_one_lane(objective, weighting);
            let ask = if weighting.is_of_design() { Objective::ask_columns } else { Objective::ask };
            return Ok(pass.blocks(ask(objective, pass.clone(), theta, Selection::All)?, &self.others));
        }
        let pass = self.of_lanes(objective, weighting);
        Ok(pass.blocks(objective.ask(pass.clone(), theta, Selection::All)?, objective.scaling().width()))
    }

    /// Says that the [`sum`](Self::sum) of an information will be asked for.
    pub(in crate::objective) fn anticipate(
        &self,
        objective: &Objective<'_>,
        theta: &[f64],
        weighting: Weighting,
    ) -> Result<()> {
        match objective.predictors() {
            1 => objective.anticipate(theta, || self.of_one_lane(objective, weighting)),
            _ => objective.anticipate(theta, || self.of_lanes(objective, weighting)),
        }
    }
}

impl Objective<'_> {
    /// The slots in use that are no levels of large factors, the intercept first.
    pub(crate) fn slots_beside_levels(&self) -> Vec<usize> {
        let (factors, mut slots) = (self.large_factors(), self.scaling().slots());
        slots.retain(|slot| !factors.iter().any(|factor| factor.columns.contains(slot)));
        slots
    }
}
