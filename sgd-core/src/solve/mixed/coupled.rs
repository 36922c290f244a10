//! The expansion of rows that depend on each other, as in a frailty model.
//!
//! Every level meets every other in a risk set, so the information is one dense matrix of all columns.

use super::rows::{Expansion, Rows};
use crate::Result;
use crate::numerics::{Matrix, Octet};
use crate::objective::Objective;
use crate::pass::sums::{SetColumns, Weighting};
use crate::pass::{Scaling, Selection, Task};

/// An objective that has the columns of the levels too, as they are stored.
pub(super) struct Coupled<'a>(Objective<'a>);

/// The column of each of a set's rows of the matrix.
fn columns_of(SetColumns { set, effects, .. }: &SetColumns) -> impl Iterator<Item = usize> {
    (0..set.levels).flat_map(|level| effects.iter().map(move |effect| effect.column + level))
}

impl<'a> Coupled<'a> {
    pub(super) fn new(task: &'a dyn Task, fixed: &Objective<'_>) -> Result<Self> {
        let (shape, own) = (task.shape(), fixed.scaling());
        let mut scaling =
            Scaling { identity: false, ..Scaling::identity(shape.columns, false, shape.sparse_length.is_some()) };
        scaling.center[..own.columns()].copy_from_slice(&own.center);
        scaling.factor[..own.columns()].copy_from_slice(&own.factor);
        Objective::with_scaling(task, scaling).map(Self)
    }

    pub(super) fn expand(&self, rows: &Rows<'_>, coefficients: &[f64], weighting: Weighting) -> Result<Expansion> {
        let (Self(whole), sets, pattern) = (self, &rows.structure.effects.0, &rows.pattern);
        let (size, (levels, fixed)) = (pattern.size(), rows.split(coefficients));
        let columns = Vec::from_iter(sets.iter().flat_map(columns_of).chain(rows.places.iter().copied()));

        let (mut effects, mut theta) = (levels.to_vec(), fixed[..rows.objective.scaling().columns()].to_vec());
        sets.iter().for_each(|own| own.set.multiply(&own.whitening, &mut effects));
        theta.resize(whole.dimension(), 0.0);
        columns.iter().zip(effects).for_each(|(&column, effect)| theta[column] = effect);
        let (summary, slots) = (whole.summarize(&theta)?, Vec::from_iter(0..whole.scaling().columns()));
        let mut matrix = whole
            .cross_products(&theta, &slots, weighting, Selection::All)?
            .select_rows(&columns)
            .select_columns(&columns);
        rows.objective.count_pass();

        let whiten =
            |vector: &mut [f64]| sets.iter().for_each(|own| own.set.multiply_transposed(&own.whitening, vector));
        let mut gradient = Vec::from_iter(columns.iter().map(|&column| summary.gradient[column]));
        whiten(&mut gradient);
        for _ in 0..2 {
            matrix.as_mut_slice().chunks_exact_mut(columns.len()).for_each(whiten);
            matrix.transpose_mut();
        }
        let entry = |row: usize, column: usize| matrix.get((row, column)).copied().unwrap_or(0.0);
        let strip = |first: usize| (0..size).map(|row| Octet::from_fn(|lane| entry(row, first + lane))).collect();
        Ok(Expansion {
            at: coefficients.to_vec(),
            log_likelihood: summary.log_likelihood,
            magnitude: summary.magnitude,
            gradient,
            levels: pattern.entries().map(|at| matrix[at]).collect(),
            border: (size..columns.len()).step_by(Octet::LEN).map(strip).collect(),
            dense: Matrix::from_fn(rows.places.len(), rows.places.len(), |i, j| matrix[(size + i, size + j)]),
        })
    }
}
