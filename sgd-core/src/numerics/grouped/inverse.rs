//! The entries of the inverse that the pattern has, from the last level back (Takahashi, Fagan and Chin 1973).
//!
//! With `V` the inverse on the later rows of a level's panel and `U = W R^-1`, the level's blocks with them are `-V U`, and its own
//! is `R^-T R^-1 + U' V U`.

use std::ops::Range;

use super::blocks::{self, Short, unrolled};
use super::factor::Tail;
use super::iterate::Probes;
use super::{GroupFactor, Pattern};
use crate::numerics::prefetch::huge_filled;
use crate::numerics::{Matrix, Octet, vectorized};

/// The inverse of the tail's Schur complement.
enum TailInverse<'a> {
    Dense(Matrix),
    Probed {
        /// The inverse of each level's own block, by set.
        blocks: Vec<Vec<f64>>,
        /// Each with half the weights that its lanes have in the mean.
        probes: Vec<(&'a Probes, Octet)>,
    },
}

impl TailInverse<'_> {
    fn entry(&self, pattern: &Pattern, row: u32, column: u32) -> f64 {
        let [i, j] = [row, column].map(|index| index as usize - pattern.tail().start);
        let (blocks, probes) = match self {
            Self::Dense(inverse) => return inverse[(i, j)],
            Self::Probed { blocks, probes } => (blocks, probes),
        };
        let index = pattern.set_of(column);
        let (set, size) = (&pattern.sets()[index], pattern.sets()[index].effects);
        let [within_row, within_column] = [row, column].map(|index| index as usize - set.first);
        let is_own = within_row / size == within_column / size && set.rows().contains(&(row as usize));
        let of_probes = probes
            .iter()
            .map(|(Probes { rows, .. }, weights)| weights.dot(rows[i][0] * rows[j][1] + rows[i][1] * rows[j][0]));
        of_probes.sum::<f64>() + if is_own { blocks[index][within_row * size + within_column % size] } else { 0.0 }
    }

    #[inline(always)]
    fn look_ahead(&self, pattern: &Pattern, set: usize, level: usize) {
        if let Self::Probed { probes, .. } = self {
            probes.iter().for_each(|(own, _)| pattern.look_ahead(set, level, &own.rows, pattern.tail().start));
        }
    }

    /// Adds the inverse on these rows times `sides` to `sums`. Both have `size` columns.
    #[inline(always)]
    fn add_product(&self, pattern: &Pattern, rows: &[u32], (sides, size): (&[f64], usize), sums: &mut [f64]) {
        let at = |row: &u32| *row as usize - pattern.tail().start;
        let of_effect = |effect: usize| rows.iter().map(at).zip(sides.chunks_exact(size).map(move |own| own[effect]));
        match self {
            Self::Dense(inverse) => {
                for (row, sums) in rows.iter().zip(sums.chunks_exact_mut(size)) {
                    let entries = crate::numerics::column(inverse, at(row));
                    for (effect, sum) in sums.iter_mut().enumerate() {
                        *sum += of_effect(effect).map(|(other, side)| entries[other] * side).sum::<f64>();
                    }
                }
            }
            Self::Probed { blocks, probes } => {
                add_own_blocks(pattern, blocks, rows, (sides, size), sums);
                for (Probes { rows: probes, .. }, weights) in probes {
                    for effect in 0..size {
                        let (mut along_probe, mut along_move) = (Octet::ZERO, Octet::ZERO);
                        for (row, side) in of_effect(effect) {
                            along_probe += probes[row][0] * side;
                            along_move += probes[row][1] * side;
                        }
                        for (row, sums) in rows.iter().map(at).zip(sums.chunks_exact_mut(size)) {
                            sums[effect] += weights.dot(probes[row][0] * along_move + probes[row][1] * along_probe);
                        }
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn add_own_blocks(
    pattern: &Pattern,
    blocks: &[Vec<f64>],
    rows: &[u32],
    (sides, size): (&[f64], usize),
    sums: &mut [f64],
) {
    for (set, at) in pattern.levels_among(rows) {
        let mut entries = blocks[set][(rows[at.start] as usize - pattern.sets()[set].first) * at.len()..].iter();
        for row in at.clone() {
            for (column, entry) in at.clone().zip(&mut entries) {
                (0..size).for_each(|effect| sums[row * size + effect] += entry * sides[column * size + effect]);
            }
        }
    }
}

impl GroupFactor {
    /// The inverse, laid out like the matrix. Of any probes it uses one part out of so many. `None` if the iterations fail.
    pub(crate) fn selected_inverse(&self, (part, parts): (usize, usize)) -> Option<Vec<f64>> {
        let (pattern, tail) = (&*self.pattern, self.tail_inverse(part, parts)?);
        let mut inverse = huge_filled(0.0, pattern.len());
        for set in pattern.remaining() {
            let size = pattern.sets()[set].effects;
            for (rows, span) in pattern.panels(set) {
                for (&row, entries) in rows.iter().zip(inverse[span].chunks_exact_mut(size)) {
                    entries.iter_mut().zip(rows).for_each(|(entry, &column)| *entry = tail.entry(pattern, row, column));
                }
            }
        }
        for set in pattern.eliminated().rev() {
            pattern.share_levels(
                set,
                &mut inverse,
                |levels, own, later| vectorized!(_ => self.invert_levels((set, levels), &tail, own, later)),
            );
        }
        Some(inverse)
    }

    fn tail_inverse(&self, part: usize, parts: usize) -> Option<TailInverse<'_>> {
        let tail = match &self.tail {
            Tail::Dense(factor) => return Some(TailInverse::Dense(factor.inverse())),
            Tail::Iterated(tail) => tail,
        };
        let probes = tail.probes(&self.pattern, &self.values)?;
        let weight = 0.5 * parts as f64 / (probes.len() * Octet::LEN) as f64;
        let weights = Octet::from_fn(|lane| if lane % parts == part { weight } else { 0.0 });
        let mut blocks = tail.roots.clone();
        for ((blocks, roots), set) in blocks.iter_mut().zip(&tail.roots).zip(self.pattern.sets()) {
            let each = blocks.chunks_exact_mut(set.effects.pow(2)).zip(roots.chunks_exact(set.effects.pow(2)));
            each.for_each(|(block, root)| blocks::square(root, set.effects, block));
        }
        Some(TailInverse::Probed { blocks, probes: probes.iter().map(|own| (own, weights)).collect() })
    }

    #[inline(always)]
    fn invert_levels(
        &self,
        (set, levels): (usize, Range<usize>),
        tail: &TailInverse<'_>,
        (inverse, first): (&mut [f64], usize),
        later: &[f64],
    ) {
        let (pattern, scratch, mut sides) = (&*self.pattern, &mut Short::default(), Vec::new());
        let (size, first_of_tail) = (pattern.sets()[set].effects, pattern.tail().start);
        let first_of_later = pattern.len() - later.len();
        unrolled!(size => for level in levels {
            tail.look_ahead(pattern, set, level);
            let (rows, span) = pattern.panel(set, level);
            let ((root, below), rows) = (self.values[span.clone()].split_at(size * size), &rows[size..]);
            let (own, shared) = inverse[span.start - first..span.end - first].split_at_mut(size * size);
            blocks::square(root, size, own);
            if rows.is_empty() {
                continue;
            }
            // These are -U.
            sides.clear();
            sides.extend(below.iter().map(|entry| -entry));
            sides.chunks_exact_mut(size).for_each(|row| blocks::multiply_transposed(root, row, scratch));
            let split = rows.iter().take_while(|&&row| (row as usize) < first_of_tail).count();
            tail.add_product(pattern, &rows[split..], (&sides[split * size..], size), &mut shared[split * size..]);
            for (other, at) in pattern.levels_among(&rows[..split]) {
                let level = (rows[at.start] as usize - pattern.sets()[other].first) / at.len();
                for (position, &row) in rows.iter().enumerate().skip(at.start) {
                    let entries = &later[pattern.position(other, level, row) - first_of_later..];
                    for (column, entry) in at.clone().zip(entries) {
                        for effect in 0..size {
                            shared[position * size + effect] += entry * sides[column * size + effect];
                            if position >= at.end {
                                shared[column * size + effect] += entry * sides[position * size + effect];
                            }
                        }
                    }
                }
            }
            for (side, product) in sides.chunks_exact(size).zip(shared.chunks_exact(size)) {
                for (sums, side) in own.chunks_exact_mut(size).zip(side) {
                    sums.iter_mut().zip(product).for_each(|(sum, product)| *sum += side * product);
                }
            }
        });
    }
}
