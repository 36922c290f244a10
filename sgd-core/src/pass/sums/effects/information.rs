//! The log-likelihood at some effects, with its gradient and its information in them and in the fixed terms.

use std::sync::Arc;

use super::Effects;
use super::rows::{SetRows, blocks};
use crate::Result;
use crate::numerics::grouped::{Pattern, unrolled};
use crate::numerics::prefetch::{huge_filled, prefetch_value};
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

/// Each row's entries at some places, eight to an [`Octet`]. The places are in the order of a matrix.
pub(super) fn gather(places: &[usize], block: &Block<'_>) -> Vec<Octet> {
    let (slots, strips) =
        (Vec::from_iter(places.iter().map(|place| place % block.scaling.width())), places.len().div_ceil(Octet::LEN));
    let mut all = vec![Octet::ZERO; block.len() * strips];
    // The slots rise, but for the intercept's, which come first.
    let intercepts = slots.iter().take_while(|&&slot| slot == block.scaling.columns()).count();
    for (row, own) in all.chunks_exact_mut(strips.max(1)).enumerate() {
        match block.row(row) {
            Row::Dense(values) => {
                slots.iter().enumerate().for_each(|(at, &slot)| own[at / Octet::LEN][at % Octet::LEN] = values[slot])
            }
            sparse @ Row::Sparse(..) => sparse.for_each(|slot, value| {
                let is_intercept = slot == block.scaling.columns();
                let first =
                    if is_intercept { 0 } else { intercepts + slots[intercepts..].partition_point(|&own| own < slot) };
                for at in (first..slots.len()).take_while(|&at| slots[at] == slot) {
                    own[at / Octet::LEN][at % Octet::LEN] += value;
                }
            }),
        }
    }
    all
}

impl EffectInformation {
    /// Adds to the gradient, and to the blocks of one set with itself and with the later sets.
    fn add_levels(&self, sets: &[SetRows<'_>], index: usize, block: &Block<'_>, sums: &mut EffectSums) {
        let (set, k) = (&sets[index], block.eta.len() / block.len());
        let (effects, size) = (&set.columns.effects, set.columns.effects.len());
        set.for_each_entry(|row, at, lane, number| {
            sums.gradient[at] += block.weights[row] * block.score[row * k + lane] * number
        });
        for other in &sets[index..] {
            let (others, height) = (&other.columns.effects, other.columns.effects.len());
            let blocks = blocks(&self.pattern, index, [set, other], &sums.information);
            unrolled!(size => unrolled!(height => for (row, start) in blocks {
                let (entries, curvatures) = (&mut sums.information[start..][..height * size], &block.information[row * k * k..]);
                for i in 0..height {
                    let left = block.weights[row] * other.numbers[row * height + i];
                    for j in 0..size {
                        entries[i * size + j] += left * curvatures[others[i].lane * k + effects[j].lane] * set.numbers[row * size + j];
                    }
                }
            }));
        }
    }

    fn add_border(&self, sets: &[SetRows<'_>], block: &Block<'_>, border: &mut [Vec<Octet>]) {
        let (rows, k) = (gather(&self.places, block), block.eta.len() / block.len());
        let (strips, lane_of) =
            (border.len(), |at: usize| self.places.get(at).map_or(0, |place| place / block.scaling.width()));
        for (strip, sums) in border.iter_mut().enumerate() {
            let lanes: [usize; Octet::LEN] = std::array::from_fn(|j| lane_of(strip * Octet::LEN + j));
            for set in sets {
                set.for_each_entry(|_, at, _, _| prefetch_value(&sums[at]));
                vectorized!(_ => set.for_each_entry(#[inline(always)] |row, at, lane, number| {
                    let curvatures = match &block.information[(row * k + lane) * k..][..k] {
                        &[only] => Octet::splat(only),
                        several => Octet::from_fn(|j| several[lanes[j]]),
                    };
                    sums[at] += rows[row * strips + strip] * curvatures * (block.weights[row] * number);
                }));
            }
        }
    }
}

impl Pass for EffectInformation {
    type Answer = EffectSums;

    fn empty(&self, view: &View<'_>) -> EffectSums {
        let size = self.pattern.size();
        EffectSums {
            summary: Gradient::Plain.empty(view),
            grams: self.products.empty(view),
            gradient: huge_filled(0.0, size),
            information: huge_filled(0.0, self.pattern.len()),
            border: self.places.chunks(Octet::LEN).map(|_| huge_filled(Octet::ZERO, size)).collect(),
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
