//! A matrix of levels that falls into small blocks, as that of one factor in several predictors does, or of nested factors.
//!
//! Its inverse has the same blocks, and so every level's variance costs next to nothing.

use super::{LevelMatrix, Matrix, Pivoted, axpy, column};

/// The most levels in a block. A level then takes no more room than it would with so many further columns.
const MAX_BLOCK: usize = 64;

/// By rows. Each row has an entry for every level of its block, in rising order.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct LevelBlocks {
    starts: Vec<usize>,
    columns: Vec<usize>,
    values: Vec<f64>,
}

impl LevelBlocks {
    /// `None` if too many levels are linked to each other.
    pub(crate) fn of(matrix: &LevelMatrix) -> Option<Self> {
        let firsts = matrix.components(|_| true);
        let mut sizes = vec![0; firsts.len()];
        firsts.iter().for_each(|&first| sizes[first] += 1);
        sizes.iter().all(|&size| size <= MAX_BLOCK).then_some(())?;
        let mut starts = vec![0];
        firsts.iter().for_each(|&first| starts.push(starts[starts.len() - 1] + sizes[first]));
        let (mut columns, mut filled) = (vec![0; starts[firsts.len()]], vec![0; firsts.len()]);
        for (level, &first) in firsts.iter().enumerate() {
            columns[starts[first] + filled[first]] = level;
            filled[first] += 1;
        }
        for (level, &first) in firsts.iter().enumerate() {
            columns.copy_within(starts[first]..starts[first + 1], starts[level]);
        }
        Some(Self { starts, columns, values: Vec::new() }.filled_from(matrix))
    }

    /// The same blocks of another matrix.
    pub(crate) fn filled_from(&self, matrix: &LevelMatrix) -> Self {
        let mut values = vec![0.0; self.columns.len()];
        let mut add =
            |a: usize, b: usize, value: f64| self.position(a, b).into_iter().for_each(|at| values[at] += value);
        matrix.diagonal().iter().enumerate().for_each(|(level, &value)| add(level, level, value));
        matrix.for_each_link(|a, b, value| {
            add(a, b, value);
            add(b, a, value);
        });
        self.with_values(values)
    }

    fn with_values(&self, values: Vec<f64>) -> Self {
        Self { starts: self.starts.clone(), columns: self.columns.clone(), values }
    }

    fn levels(&self) -> std::ops::Range<usize> {
        0..self.starts.len() - 1
    }

    fn block(&self, level: usize) -> &[usize] {
        &self.columns[self.starts[level]..self.starts[level + 1]]
    }

    fn position(&self, a: usize, b: usize) -> Option<usize> {
        self.block(a).binary_search(&b).ok().map(|at| self.starts[a] + at)
    }

    pub(crate) fn get(&self, a: usize, b: usize) -> f64 {
        self.position(a, b).map_or(0.0, |at| self.values[at])
    }

    /// The levels of a level's block, each with its entry.
    pub(crate) fn row(&self, level: usize) -> impl Iterator<Item = (usize, f64)> {
        self.block(level).iter().copied().zip(self.values[self.starts[level]..].iter().copied())
    }

    /// The inverse, which is 0 in a block that is not positive definite.
    pub(crate) fn inverse(&self) -> Self {
        let mut values = vec![0.0; self.values.len()];
        for first in self.levels().filter(|&level| self.block(level)[0] == level) {
            let (block, own) = (self.block(first), self.values[self.starts[first]]);
            if block.len() == 1 {
                values[self.starts[first]] = if own >= f64::MIN_POSITIVE { own.recip() } else { 0.0 };
                continue;
            }
            let factor =
                Pivoted::new(&Matrix::from_fn(block.len(), block.len(), |i, j| self.values[self.starts[block[i]] + j]));
            if factor.dependent.is_empty() {
                let inverse = factor.inverse();
                for (j, &level) in block.iter().enumerate() {
                    values[self.starts[level]..][..block.len()].copy_from_slice(column(&inverse, j));
                }
            }
        }
        self.with_values(values)
    }

    /// The product with a matrix that has the same blocks.
    pub(crate) fn times(&self, other: &Self) -> Self {
        let entry =
            |level: usize, j: usize| self.row(level).map(|(k, value)| value * other.values[other.starts[k] + j]).sum();
        self.with_values(
            self.levels().flat_map(|level| (0..self.block(level).len()).map(move |j| entry(level, j))).collect(),
        )
    }

    /// `matrix` times this one's transpose: each level's column becomes a combination of those of its block.
    pub(crate) fn combine(&self, matrix: &Matrix) -> Matrix {
        let mut combined = Matrix::zeros(matrix.nrows(), matrix.ncols());
        for (level, sum) in combined.as_mut_slice().chunks_exact_mut(matrix.nrows().max(1)).enumerate() {
            self.row(level).for_each(|(other, value)| axpy(value, column(matrix, other), sum));
        }
        combined
    }
}
