//! The sums of one pass that cost O(p^2) a row.

use std::collections::BTreeMap;

use super::{Block, Problem, Selection};
use crate::error::Result;
use crate::numerics::simd::LANES;
use crate::numerics::{Aligned, Gram, Matrix, OuterSum, axpy};
use crate::{OrderedRows, Real};

/// The most coefficients for which a p by p matrix is made.
pub(crate) const MAX_DIMENSION: usize = 4096;

/// What multiplies each row's outer product, besides its weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Weighting {
    /// Nothing. The matrix then has one row per slot.
    Design,
    Information,
    /// The information with negative curvature left out, so that a Newton step goes uphill.
    PositiveInformation,
    /// The square of the weighted score: the meat of the sandwich.
    Scores,
    /// The variance that the score has if a kinked model is right.
    KinkVariance,
}

/// One Gram matrix for each pair of predictors.
struct Grams {
    pairs: Vec<Gram>,
    weight: f64,
    gathered: Aligned,
    factors: Vec<f64>,
    entries: Vec<(usize, f64)>,
}

/// The pairs (k, l) with l <= k.
pub(crate) fn pairs(predictors: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..predictors).flat_map(|k| (0..=k).map(move |l| (k, l)))
}

/// The position of a pair, in either order, among [`pairs`].
pub(crate) fn pair_index(a: usize, b: usize) -> usize {
    a.max(b) * (a.max(b) + 1) / 2 + a.min(b)
}

/// What cancels altogether, like a column that is constant within strata, becomes 0 in place of rounding.
fn subtract(information: &mut Matrix, excess: &Matrix) {
    let before = information.diagonal();
    *information -= excess;
    for j in 0..before.len() {
        if information[(j, j)] < 1e-13 * before[j] {
            information.column_mut(j).fill(0.0);
            information.row_mut(j).fill(0.0);
        }
    }
}

impl Problem<'_> {
    /// The weighted cross-products of some slots, in the order of [`places`](Self::places).
    /// A sample's sum is scaled up to the whole.
    pub(crate) fn cross_products(
        &mut self,
        theta: &[f64],
        slots: &[usize],
        weighting: Weighting,
        rows: Selection<'_>,
    ) -> Result<Matrix> {
        self.couple(theta)?;
        let is_information = matches!(weighting, Weighting::Information | Weighting::PositiveInformation);
        let known = self.coupled.as_ref().and_then(|coupled| coupled.information.as_ref());
        if let Some((_, matrix)) = known.filter(|(known, _)| is_information && known == slots) {
            return Ok(matrix.clone());
        }
        let k = if weighting == Weighting::Design { 1 } else { self.predictors() };
        // Most of a dense row is used where it lies; otherwise the slots are gathered.
        let in_place = !self.scaling.sparse && slots.len() + 2 * LANES > self.scaling.width();
        let width = if in_place { self.scaling.width() } else { slots.len().max(1).next_multiple_of(LANES) };
        let mut positions = vec![None; self.scaling.width()];
        slots.iter().enumerate().for_each(|(position, &slot)| positions[slot] = Some(position as u32));

        let new = || Grams {
            pairs: pairs(k).map(|_| Gram::new(width)).collect(),
            weight: 0.0,
            gathered: Aligned::default(),
            factors: Vec::new(),
            entries: Vec::new(),
        };
        let add = |sums: &mut Grams, block: &mut Block<'_>| {
            if weighting != Weighting::Design {
                block.evaluate(self.smoothing);
            }
            (0..block.len()).for_each(|row| block.look_ahead(row));
            sums.weight += block.weights.iter().sum::<f64>();
            if let Some(rows) = block.dense().filter(|_| !in_place) {
                if sums.gathered.len() < block.len() * width {
                    sums.gathered = Aligned::zeros(block.len() * width);
                }
                for (out, row) in sums.gathered.chunks_exact_mut(width).zip(rows.chunks_exact(self.scaling.width())) {
                    out.iter_mut().zip(slots).for_each(|(out, &slot)| *out = row[slot]);
                }
            }
            for (gram, (a, b)) in sums.pairs.iter_mut().zip(pairs(k)) {
                sums.factors.clear();
                sums.factors.extend(block.weights.iter().enumerate().map(|(row, &weight)| {
                    weight
                        * match weighting {
                            Weighting::Design => 1.0,
                            Weighting::PositiveInformation if k == 1 => Real::max(block.information[row], 0.0),
                            Weighting::Information | Weighting::PositiveInformation => {
                                block.information[(row * k + a) * k + b]
                            }
                            Weighting::Scores => weight * block.score[row * k + a] * block.score[row * k + b],
                            Weighting::KinkVariance => weight * block.at_kink[row],
                        }
                }));
                match block.dense() {
                    Some(rows) => gram.add(if in_place { rows } else { &sums.gathered }, &sums.factors),
                    None => {
                        for (row, &factor) in sums.factors.iter().enumerate() {
                            sums.entries.clear();
                            block.row(row).for_each(|slot, value| {
                                sums.entries.extend(positions[slot].map(|at| (at as usize, value)))
                            });
                            gram.add_sparse(&sums.entries, factor);
                        }
                    }
                }
            }
            Ok(())
        };
        let merge = |total: &mut Grams, part: Grams| {
            total.weight += part.weight;
            total.pairs.iter_mut().zip(&part.pairs).for_each(|(total, part)| total.merge(part));
        };
        let (excess, sums) = rayon::join(
            || if is_information { self.coupled_excess(slots) } else { Ok(None) },
            || self.fold(rows, theta, (k * width).pow(2) / 2, new, add, merge),
        );
        let sums = sums?;

        let scale =
            if matches!(rows, Selection::All) || sums.weight == 0.0 { 1.0 } else { self.survey.weight / sums.weight };
        let index: Vec<(usize, usize)> = slots
            .iter()
            .enumerate()
            .flat_map(|(position, &slot)| (0..k).map(move |a| (if in_place { slot } else { position }, a)))
            .collect();
        let mut matrix = Matrix::from_fn(index.len(), index.len(), |i, j| {
            let ((i, a), (j, b)) = (index[i], index[j]);
            scale * sums.pairs[pair_index(a, b)].get(i, j)
        });
        if let Some(excess) = excess? {
            subtract(&mut matrix, &excess);
            self.coupled.iter_mut().for_each(|coupled| coupled.information = Some((slots.to_vec(), matrix.clone())));
        }
        Ok(matrix)
    }

    /// By how much the information of independent rows exceeds that of a coupled model.
    fn coupled_excess(&self, slots: &[usize]) -> Result<Option<Matrix>> {
        let Some(coupled) = &self.coupled else { return Ok(None) };
        let mut excess = OuterSum::new(slots.len());
        self.with_ordered_rows(slots, |rows| {
            coupled.coupling.correct_information(&coupled.eta, rows, &mut |vector, weight| excess.add(vector, weight))
        })?;
        Ok(Some(excess.into_matrix()))
    }

    fn with_ordered_rows<R>(&self, slots: &[usize], user: impl FnOnce(&OrderedRows<'_>) -> R) -> R {
        let is_prefix = slots.iter().copied().eq(0..slots.len());
        let read = |order: &[usize], each: &mut dyn FnMut(&[f64])| {
            let (mut whole, mut chosen) = (vec![0.0; self.scaling.width()], vec![0.0; slots.len()]);
            self.task.visit(Selection::Listed(order), &mut |window| {
                Block::new(window, &self.scaling, None, 1, 32)
                    .sweep(0..window.len(), None, |block| {
                        for row in 0..block.len() {
                            block.look_ahead(row);
                            if is_prefix && !self.scaling.sparse {
                                each(&block.row(row).values()[..slots.len()]);
                                continue;
                            }
                            block.row(row).for_each(|slot, value| whole[slot] = value);
                            chosen.iter_mut().zip(slots).for_each(|(out, &slot)| *out = whole[slot]);
                            block.row(row).for_each(|slot, _| whole[slot] = 0.0);
                            each(&chosen);
                        }
                        Ok(())
                    })
                    .and(super::CONTINUE)
            })
        };
        user(&OrderedRows { width: slots.len(), read: &read })
    }

    /// The meat of the sandwich, and the number of independent groups that it sums over.
    pub(crate) fn meat(&mut self, theta: &[f64], slots: &[usize], clustered: bool) -> Result<(Matrix, usize)> {
        if !clustered && !self.is_coupled() {
            return Ok((self.cross_products(theta, slots, Weighting::Scores, Selection::All)?, self.survey.rows));
        }
        self.couple(theta)?;
        let adjustment = self
            .coupled
            .as_ref()
            .map(|coupled| self.with_ordered_rows(slots, |rows| coupled.coupling.score_adjustment(&coupled.eta, rows)))
            .transpose()?;
        let k = self.predictors();
        let (mut whole, mut influence) = (vec![0.0; self.scaling.width()], vec![0.0; slots.len() * k]);
        let (mut meat, mut clusters) = (OuterSum::new(influence.len()), BTreeMap::new());
        self.for_each_block(Selection::All, Some(theta), |block| {
            block.evaluate(self.smoothing);
            for (row, &weight) in block.weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
                whole.fill(0.0);
                block.row(row).for_each(|slot, value| whole[slot] = value);
                for (influence, &slot) in influence.chunks_exact_mut(k).zip(slots) {
                    influence
                        .iter_mut()
                        .zip(&block.score[row * k..])
                        .for_each(|(out, score)| *out = score * whole[slot]);
                }
                if let Some(adjust) = &adjustment {
                    adjust(block.global(row), &mut influence);
                }
                match block.window.clusters.filter(|_| clustered) {
                    Some(labels) => axpy(
                        weight,
                        &influence,
                        clusters.entry(labels[block.local(row)]).or_insert_with(|| vec![0.0; influence.len()]),
                    ),
                    None => meat.add(&influence, weight * weight),
                }
            }
            Ok(())
        })?;
        clusters.values().for_each(|sum| meat.add(sum, 1.0));
        Ok((meat.into_matrix(), if clustered { clusters.len() } else { self.survey.rows }))
    }
}
