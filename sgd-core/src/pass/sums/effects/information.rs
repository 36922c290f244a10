//! The log-likelihood at some effects, with its gradient and its information in them and in the fixed terms.

use std::sync::Arc;

use super::Effects;
use super::rows::SetRows;
use crate::Result;
use crate::numerics::grouped::Pattern;
use crate::numerics::prefetch::prefetch_value;
use crate::numerics::{Octet, axpy, vectorized};
use crate::pass::sums::cross_products::Grams;
use crate::pass::sums::{CrossProducts, Gradient, Summary};
use crate::pass::{Block, Merge, Pass, Row, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct EffectInformation {
    pub(crate) effects: Arc<Effects>,
    pub(crate) pattern: Arc<Pattern>,
    pub(crate) values: Vec<f64>,
    /// The places of the fixed terms that are no levels, and the pass for their information.
    pub(crate) places: Vec<usize>,
    pub(crate) products: CrossProducts,
}

#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct EffectSums {
    pub(crate) summary: Summary,
    pub(crate) grams: Grams,
    pub(crate) gradient: Vec<f64>,
    /// On the pattern.
    pub(crate) information: Vec<f64>,
    /// For each eight of the places, their information with each effect.
    pub(crate) border: Vec<Vec<Octet>>,
}

/// Gathers a row's entries at some places, eight to an [`Octet`].
pub(super) struct Gathering {
    pub(super) lanes: Vec<usize>,
    slots: Vec<usize>,
    zeros: Vec<f64>,
    values: Vec<f64>,
}

impl Gathering {
    pub(super) fn new(places: &[usize], block: &Block<'_>) -> Self {
        let width = block.scaling.width();
        Self {
            lanes: places.iter().map(|place| place / width).collect(),
            slots: places.iter().map(|place| place % width).collect(),
            zeros: Vec::new(),
            values: vec![0.0; places.len().next_multiple_of(Octet::LEN)],
        }
    }

    /// With zeros after the last.
    #[inline(always)]
    pub(super) fn of(&mut self, row: Row<'_>) -> &[f64] {
        match row {
            Row::Dense(_) => row.gather(&self.slots, &mut self.zeros, &mut self.values),
            // A row of zeros would be as long as a large factor. The slots rise, but for the intercept's.
            Row::Sparse(..) => {
                let intercepts = self.slots.iter().take_while(|&slot| Some(slot) == self.slots.first()).count();
                self.values.fill(0.0);
                row.for_each(|slot, value| {
                    let later = intercepts + self.slots[intercepts..].partition_point(|&own| own < slot);
                    let first = if Some(&slot) == self.slots.first() { 0 } else { later };
                    let own = self.values[first..].iter_mut().zip(&self.slots[first..]);
                    own.take_while(|&(_, &own)| own == slot).for_each(|(entry, _)| *entry += value);
                });
            }
        }
        &self.values
    }
}

impl EffectInformation {
    /// Adds to the gradient, and to the blocks of one set with itself and with the later sets.
    fn add_levels(&self, sets: &[SetRows<'_>], index: usize, block: &Block<'_>, sums: &mut EffectSums) {
        let (set, k) = (&sets[index], block.eta.len() / block.len());
        let size = set.columns.effects.len();
        let levels = || (0..block.len()).filter_map(|row| Some((row, set.row(row)?.0)));
        for (rows, values) in levels().map(|(_, level)| self.pattern.panel(index, level)) {
            prefetch_value(&rows[0]);
            prefetch_value(&sums.information[values.start]);
        }
        for (row, level) in levels() {
            let (weight, information) = (block.weights[row], &block.information[row * k * k..][..k * k]);
            for (at, lane, number) in set.entries(row) {
                sums.gradient[at] += weight * block.score[row * k + lane] * number;
            }
            for other in &sets[index..] {
                let Some((first, ..)) = other.entries(row).next() else { continue };
                let start = self.pattern.position(index, level, first as u32);
                for ((_, later, left), entries) in other.entries(row).zip(sums.information[start..].chunks_mut(size)) {
                    for ((_, lane, right), entry) in set.entries(row).zip(entries) {
                        *entry += weight * information[later * k + lane] * left * right;
                    }
                }
            }
        }
    }

    fn add_border(&self, sets: &[SetRows<'_>], block: &Block<'_>, border: &mut [Vec<Octet>]) {
        let (mut gathering, k) = (Gathering::new(&self.places, block), block.eta.len() / block.len());
        let mut lanes = gathering.lanes.clone();
        lanes.resize(border.len() * Octet::LEN, 0);
        for (at, ..) in sets.iter().flat_map(|set| (0..block.len()).flat_map(|row| set.entries(row))) {
            border.iter().take(1).for_each(|strip| prefetch_value(&strip[at]));
        }
        vectorized!(_ => for (row, weight) in block.weighted() {
            let strips = gathering.of(block.row(row)).as_chunks().0.iter().zip(lanes.as_chunks::<{ Octet::LEN }>().0);
            for (sums, (&values, lanes)) in border.iter_mut().zip(strips) {
                for set in sets {
                    for (at, lane, number) in set.entries(row) {
                        let information = &block.information[(row * k + lane) * k..][..k];
                        let curvatures = match information {
                            &[only] => Octet::splat(only),
                            _ => Octet::from_fn(|j| information[lanes[j]]),
                        };
                        sums[at] += Octet(values) * curvatures * (weight * number);
                    }
                }
            }
        });
    }
}

impl Pass for EffectInformation {
    type Answer = EffectSums;

    fn empty(&self, view: &View<'_>) -> EffectSums {
        let size = self.pattern.size();
        EffectSums {
            summary: Gradient::Plain.empty(view),
            grams: self.products.empty(view),
            gradient: vec![0.0; size],
            information: vec![0.0; self.pattern.len()],
            border: self.places.chunks(Octet::LEN).map(|_| vec![Octet::ZERO; size]).collect(),
        }
    }

    fn add(&self, view: &View<'_>, sums: &mut EffectSums, block: &mut Block<'_>) -> Result<()> {
        let sets = self.effects.predict(block, &self.values)?;
        Gradient::Plain.add(view, &mut sums.summary, block)?;
        // This leaves the block with the curvature that was asked for.
        self.products.add(view, &mut sums.grams, block)?;
        (0..sets.len()).for_each(|index| self.add_levels(&sets, index, block, sums));
        self.add_border(&sets, block, &mut sums.border);
        Ok(())
    }

    fn size(&self, view: &View<'_>) -> usize {
        self.products.size(view) + self.pattern.len() + self.pattern.size() * (self.places.len() + 1)
    }
}

impl Merge for EffectSums {
    fn merge(&mut self, later: Self) {
        self.summary.merge(later.summary);
        self.grams.merge(later.grams);
        axpy(1.0, &later.gradient, &mut self.gradient);
        axpy(1.0, &later.information, &mut self.information);
        for (own, later) in self.border.iter_mut().zip(later.border) {
            own.iter_mut().zip(later).for_each(|(own, later)| *own += later);
        }
    }

    #[cfg(feature = "serde")]
    fn condense(&mut self) {
        self.grams.condense();
    }
}
