//! Weighted sums of the rows' outer products, such as the information: O(p^2) a row.

use super::arrangement::{Arrangement, Entries};
use rayon::prelude::*;

use super::leverage::Influence;
use crate::Result;
use crate::data::Factor;
use crate::model::Curvature;
use crate::numerics::random::{hash, uniform};
use crate::numerics::simd::LANES;
use crate::numerics::{Aligned, Gram, Matrix, Panel, axpy};
use crate::pass::{Block, Merge, Pass, Scaling, View};

/// A thread takes at least so many columns of a matrix, so that a small one is not shared out.
const LEAST_COLUMNS: usize = 128;

/// What multiplies each row's outer product, besides its weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Weighting {
    /// Nothing. The matrix then has one row per slot.
    Design,
    /// The same with a random number for each cluster: that of this draw, or the sum of the squares of draws 0 and 1.
    ByCluster(Option<u64>),
    Information(Curvature),
    /// The information with each row's negative curvature turned over, so that a Newton step goes uphill.
    Absolute(Curvature),
    /// The square of the weighted score: the meat of the sandwich.
    Scores,
    /// The variance that the score has if a model with a corner is right.
    CornerVariance,
}

impl Weighting {
    /// Whether the model has no part in it.
    pub(crate) fn is_of_design(self) -> bool {
        matches!(self, Self::Design | Self::ByCluster(_))
    }

    /// Evaluates as much of the model as it needs.
    pub(super) fn evaluate(self, block: &mut Block<'_>, view: &View<'_>) {
        match self {
            Self::Design | Self::ByCluster(_) => {}
            Self::Information(curvature) => block.evaluate_with(view.smoothing, curvature),
            Self::Absolute(curvature) => {
                block.evaluate_with(view.smoothing, curvature);
                block.turn_upwards();
            }
            Self::Scores | Self::CornerVariance => block.evaluate(view.smoothing),
        }
    }

    /// What multiplies each row's outer product in the Gram matrix of the predictors `a` and `b`, out of `k`.
    pub(super) fn factors(self, block: &Block<'_>, (a, b): (usize, usize), k: usize, factors: &mut Vec<f64>) {
        factors.clone_from(&block.weights);
        let rows = factors.iter_mut().enumerate();
        match self {
            Self::Design => {}
            // Apart, so that it vectorises.
            Self::Information(_) | Self::Absolute(_) => {
                rows.for_each(|(row, factor)| *factor *= block.information[(row * k + a) * k + b]);
            }
            _ => rows.for_each(|(row, factor)| *factor *= self.factor(block, row, (a, b), k)),
        }
    }

    /// One row's factor, but for its weight.
    #[inline(always)]
    fn factor(self, block: &Block<'_>, row: usize, (a, b): (usize, usize), k: usize) -> f64 {
        match self {
            Self::Design => 1.0,
            Self::ByCluster(draw) => {
                let drawn = |draw: u64| uniform(hash(draw, block.cluster(row).into())) - 0.5;
                draw.map_or_else(|| drawn(0).powi(2) + drawn(1).powi(2), drawn)
            }
            Self::Information(_) | Self::Absolute(_) => block.information[(row * k + a) * k + b],
            Self::Scores => block.case_weight(row) * block.score[row * k + a] * block.score[row * k + b],
            Self::CornerVariance => block.case_weight(row) * block.at_kink[row],
        }
    }
}

/// The pairs (k, l) with l <= k.
pub(crate) fn pairs(predictors: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..predictors).flat_map(|k| (0..=k).map(move |l| (k, l)))
}

/// The position of a pair, in either order, among [`pairs`].
pub(crate) fn pair_index(a: usize, b: usize) -> usize {
    a.max(b) * (a.max(b) + 1) / 2 + a.min(b)
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct CrossProducts {
    slots: Vec<usize>,
    arrangement: Arrangement,
    weighting: Weighting,
    /// Whether the slots are nearly all of a dense row, which is then used where it lies.
    is_in_place: bool,
    /// If given, each row's score is the one it would have had it been left out of the fit.
    inverse_information: Option<Influence>,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Grams {
    /// One for each pair of predictors.
    pairs: Vec<Products>,
    predictors: usize,
    /// The rows of the matrix.
    index: Vec<Place>,
    pub(crate) weight: f64,
    #[cfg_attr(feature = "serde", serde(skip))]
    scratch: Scratch,
}

/// The sums for one pair of predictors.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
enum Products {
    Outer(Gram),
    /// If one of the two has only a [few slots](Scaling::few_slots), a row costs O(p) for each of them.
    Narrow {
        predictor: usize,
        /// Those slots, each with its products with the other predictor's, by slot.
        sums: Vec<(usize, Aligned)>,
    },
}

#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Place {
    slot: usize,
    predictor: usize,
    /// Where the slot is in the Gram matrices.
    at: usize,
}

#[derive(Clone, Debug, Default)]
struct Scratch {
    gathered: Aligned,
    factors: Vec<f64>,
    scaled: Vec<f64>,
    entries: Entries,
}

impl CrossProducts {
    pub(crate) fn new(scaling: &Scaling, slots: &[usize], weighting: Weighting) -> Self {
        Self::with_factors(scaling, &[], slots, weighting)
    }

    /// The same sums, but sooner if the rows are compact and have these factors.
    pub(crate) fn with_factors(scaling: &Scaling, factors: &[Factor], slots: &[usize], weighting: Weighting) -> Self {
        let arrangement = Arrangement::new(scaling, factors, slots);
        let is_in_place = !scaling.is_sparse() && slots.len() + 2 * LANES > scaling.width();
        Self { slots: slots.to_vec(), arrangement, weighting, is_in_place, inverse_information: None }
    }

    /// The meat of the HC3 sandwich (MacKinnon and White 1985).
    pub(crate) fn leave_one_out(scaling: &Scaling, slots: &[usize], inverse_information: Matrix) -> Self {
        let inverse_information = Some(Influence::new(slots, inverse_information));
        Self { inverse_information, ..Self::new(scaling, slots, Weighting::Scores) }
    }

    fn predictors(&self, view: &View<'_>) -> usize {
        if self.weighting.is_of_design() { 1 } else { view.predictors() }
    }

    /// The length of the rows that the Gram matrices take.
    fn width(&self, view: &View<'_>) -> usize {
        if self.is_in_place { view.scaling.width() } else { self.arrangement.width() }
    }

    /// Adds the products of the pairs with an estimated parameter, for each row those of the predictors that it depends on.
    fn add_parameters(&self, block: &Block<'_>, k: usize, products: &mut [Products]) {
        for (row, weight) in block.weighted() {
            let used = block.lanes(row);
            for (a, b) in pairs(used.len()).map(|(a, b)| (used[a], used[b])) {
                if block.scaling.is_parameter(a)
                    && let Products::Narrow { sums, .. } = &mut products[pair_index(a, b)]
                {
                    let factor = weight * self.weighting.factor(block, row, (a, b), k);
                    sums.iter_mut()
                        .for_each(|(slot, sums)| block.add_row(b, row, factor * block.value(row, *slot), sums));
                }
            }
        }
    }

    /// Copies the slots of dense rows side by side.
    fn gather(&self, view: &View<'_>, rows: &[f64], gathered: &mut Aligned) {
        let (rows, width) = (rows.chunks_exact(view.scaling.width()), self.width(view));
        if gathered.len() < rows.len() * width {
            *gathered = Aligned::zeros(rows.len() * width);
        }
        for (out, row) in gathered.chunks_exact_mut(width).zip(rows) {
            out.iter_mut().zip(&self.slots).for_each(|(out, &slot)| *out = row[slot]);
        }
    }
}

impl Pass for CrossProducts {
    type Answer = Grams;

    fn empty(&self, view: &View<'_>) -> Grams {
        let predictors = self.predictors(view);
        let free = match self.weighting.is_of_design() {
            true => self.slots.iter().map(|&slot| (slot, 0)).collect(),
            false => view.scaling.free(&self.slots, predictors),
        };
        let place = |(slot, predictor): (usize, usize)| {
            let at = self.arrangement.position(slot).filter(|_| !self.is_in_place).unwrap_or(slot);
            Place { slot, predictor, at }
        };
        let narrow = |predictor: usize| {
            let sums = view.scaling.few_slots(predictor)?.into_iter();
            Some(Products::Narrow {
                predictor,
                sums: sums.map(|slot| (slot, Aligned::zeros(view.scaling.width()))).collect(),
            })
        };
        let products = |(later, earlier)| {
            narrow(later).or_else(|| narrow(earlier)).unwrap_or_else(|| Products::Outer(Gram::new(self.width(view))))
        };
        Grams {
            pairs: pairs(predictors).map(products).collect(),
            predictors,
            index: free.into_iter().map(place).collect(),
            weight: 0.0,
            scratch: Scratch::default(),
        }
    }

    fn add(&self, view: &View<'_>, sums: &mut Grams, block: &mut Block<'_>) -> Result<()> {
        self.weighting.evaluate(block, view);
        self.inverse_information.iter().for_each(|inverse| inverse.leave_one_out(view, block));

        sums.weight += block.weights.iter().sum::<f64>();
        let (k, scratch) = (sums.predictors, &mut sums.scratch);
        if let Some(rows) = block.dense().filter(|_| !self.is_in_place) {
            self.gather(view, rows, &mut scratch.gathered);
        }
        let is_by_row = Block::has_many_parameters(&view.scaling, k);
        if is_by_row {
            self.add_parameters(block, k, &mut sums.pairs);
        }
        let in_blocks = if is_by_row { (0..k).take_while(|&lane| !view.scaling.is_parameter(lane)).count() } else { k };
        for (products, pair) in sums.pairs.iter_mut().zip(pairs(in_blocks)) {
            self.weighting.factors(block, pair, k, &mut scratch.factors);
            match (products, block.dense()) {
                (Products::Outer(gram), Some(rows)) => {
                    let (rows, width) = (if self.is_in_place { rows } else { &scratch.gathered }, self.width(view));
                    let look_ahead = |rows: std::ops::Range<usize>| {
                        rows.filter(|_| pair == (0, 0)).for_each(|row| block.look_ahead(row))
                    };
                    gram.add_corner(Panel { rows, stride: width, width }, &scratch.factors, &look_ahead);
                }
                (Products::Outer(gram), None) => {
                    self.arrangement.add(gram, block, &scratch.factors, &mut scratch.entries)
                }
                (Products::Narrow { predictor, sums }, _) => {
                    for (slot, sums) in sums {
                        scratch.scaled.clear();
                        let factors = scratch.factors.iter().enumerate();
                        scratch.scaled.extend(factors.map(|(row, factor)| factor * block.value(row, *slot)));
                        block.add_rows(pair.0 + pair.1 - *predictor, &scratch.scaled, sums);
                    }
                }
            }
        }
        Ok(())
    }

    fn size(&self, view: &View<'_>) -> usize {
        let k = self.predictors(view);
        let linear = (0..k).take_while(|&lane| !view.scaling.is_parameter(lane)).count();
        (linear * self.width(view)).pow(2) / 2 + (k * k - linear * linear) / 2 * view.scaling.width()
    }
}

impl Grams {
    /// The sums times `scale`. A slot's predictors are neighbours in it.
    pub(crate) fn matrix(&self, scale: f64) -> Matrix {
        let mut matrix = Matrix::zeros(self.index.len(), self.index.len());
        let columns = matrix.as_mut_slice().par_chunks_mut(self.index.len().max(1)).zip(&self.index);
        columns.with_min_len(LEAST_COLUMNS).for_each(|(column, &b)| {
            column.iter_mut().zip(&self.index).for_each(|(entry, &a)| *entry = scale * self.get(a, b));
        });
        matrix
    }

    #[inline(always)]
    fn get(&self, a: Place, b: Place) -> f64 {
        match &self.pairs[pair_index(a.predictor, b.predictor)] {
            Products::Outer(gram) => gram.get(a.at, b.at),
            Products::Narrow { predictor, sums } => {
                let (own, other) = if a.predictor == *predictor { (a, b) } else { (b, a) };
                sums.iter().find(|(slot, _)| *slot == own.slot).map_or(0.0, |(_, sums)| sums[other.slot])
            }
        }
    }
}

impl Merge for Grams {
    fn merge(&mut self, later: Self) {
        self.weight += later.weight;
        for pair in self.pairs.iter_mut().zip(&later.pairs) {
            match pair {
                (Products::Outer(own), Products::Outer(later)) => own.merge(later),
                (Products::Narrow { sums: own, .. }, Products::Narrow { sums: later, .. }) => {
                    own.iter_mut().zip(later).for_each(|((_, own), (_, later))| axpy(1.0, later, own));
                }
                _ => unreachable!("answers to one request have one shape"),
            }
        }
    }
}
