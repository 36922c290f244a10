//! As much of a sparse matrix's `L D L'` factor as is cheap, for a preconditioner.
//!
//! The variable with the fewest neighbours is eliminated next (Tinney and Walker 1967). That factors a chain, a tree or a
//! diagonal of blocks exactly and with little fill. What is left when the budget is spent is well mixed, and its diagonal
//! stands for it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::levels::{Lanes, add};

/// A pivot below this share of its first size is the rounding of 0.
const SINGULAR: f64 = 1e-11;

/// A symmetric matrix that is being put together.
pub(super) struct SparseMatrix {
    diagonal: Vec<f64>,
    rows: Vec<BTreeMap<u32, f64>>,
}

pub(super) struct SparseFactor {
    /// The variables that were eliminated, in order, each with its column of `L`.
    columns: Vec<(u32, Vec<(u32, f64)>)>,
    /// By variable, the inverse of its pivot.
    inverse: Vec<f64>,
}

impl SparseMatrix {
    /// A variable whose diagonal entry is 0 takes no part.
    pub(super) fn new(diagonal: Vec<f64>) -> Self {
        Self { rows: vec![BTreeMap::new(); diagonal.len()], diagonal }
    }

    /// Adds to an entry off the diagonal, and to its mirror image.
    pub(super) fn add(&mut self, a: usize, b: usize, value: f64) {
        if self.diagonal[a] != 0.0 && self.diagonal[b] != 0.0 {
            *self.rows[a].entry(b as u32).or_default() += value;
            *self.rows[b].entry(a as u32).or_default() += value;
        }
    }

    /// Eliminates variables until about so many entries have been updated.
    pub(super) fn factor(mut self, mut budget: usize) -> SparseFactor {
        let first = self.diagonal.clone();
        // Any positive pivot will do for a null vector, which conjugate gradients leave alone.
        let invert = |pivot: f64, first: f64| match first {
            0.0 => 0.0,
            _ => if pivot > SINGULAR * first { pivot } else { first }.recip(),
        };
        let mut queue: BinaryHeap<_> =
            self.rows.iter().zip(0_u32..).map(|(row, at)| Reverse((row.len(), at))).collect();
        let (mut is_done, mut columns) = (vec![false; first.len()], Vec::new());
        while let Some(Reverse((degree, variable))) = queue.pop() {
            let at = variable as usize;
            if is_done[at] || degree != self.rows[at].len() {
                continue;
            }
            let Some(left) = budget.checked_sub(degree * degree) else { break };
            (budget, is_done[at]) = (left, true);
            let column = self.eliminate(variable, invert(self.diagonal[at], first[at]));
            queue.extend(column.iter().map(|&(other, _)| Reverse((self.rows[other as usize].len(), other))));
            columns.push((variable, column));
        }
        let inverse = self.diagonal.iter().zip(first).map(|(&pivot, first)| invert(pivot, first)).collect();
        SparseFactor { columns, inverse }
    }

    /// Takes a variable out of the others' rows, and returns its multipliers.
    fn eliminate(&mut self, variable: u32, inverse: f64) -> Vec<(u32, f64)> {
        let row = Vec::from_iter(std::mem::take(&mut self.rows[variable as usize]));
        for &(neighbour, entry) in &row {
            let own = &mut self.rows[neighbour as usize];
            own.remove(&variable);
            self.diagonal[neighbour as usize] -= entry * entry * inverse;
            for &(other, value) in row.iter().filter(|(other, _)| *other != neighbour) {
                *own.entry(other).or_default() -= entry * value * inverse;
            }
        }
        row.into_iter().map(|(other, entry)| (other, entry * inverse)).collect()
    }
}

impl SparseFactor {
    /// Whether no variable was left.
    pub(super) fn is_complete(&self) -> bool {
        self.columns.len() == self.inverse.len()
    }

    pub(super) fn solve<const N: usize>(&self, sides: &mut [Lanes<N>]) {
        for (variable, column) in &self.columns {
            let own = sides[*variable as usize];
            column.iter().for_each(|&(other, multiplier)| add(&mut sides[other as usize], [-multiplier; _], &own));
        }
        sides.iter_mut().zip(&self.inverse).for_each(|(side, inverse)| *side = side.map(|value| value * inverse));
        for (variable, column) in self.columns.iter().rev() {
            let mut own = sides[*variable as usize];
            column.iter().for_each(|&(other, multiplier)| add(&mut own, [-multiplier; _], &sides[other as usize]));
            sides[*variable as usize] = own;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A path that is tied down at one end: a unit load at the other raises each node by 1 over the one before.
    #[test]
    fn a_chain_is_factored_exactly_in_linear_work() {
        let size = 1000;
        let mut matrix = SparseMatrix::new((0..size).map(|at| if at + 1 < size { 2.0 } else { 1.0 }).collect());
        (1..size).for_each(|at| matrix.add(at - 1, at, -1.0));
        let (factor, mut sides) = (matrix.factor(size), vec![[0.0]; size]);
        sides[size - 1][0] = 1.0;
        factor.solve(&mut sides);
        assert!(factor.is_complete() && sides.iter().zip(1..).all(|(own, at)| (own[0] - f64::from(at)).abs() < 1e-6));
    }
}
