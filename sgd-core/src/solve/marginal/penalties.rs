//! The smooth terms' penalties as matrices on some coefficients, and the directions that they act on.

use super::determinant::{Determinant, Part};
use crate::Result;
use crate::numerics::{Matrix, Pivoted, orthonormal_columns};
use crate::objective::{Objective, Roughness, Wiggle, positions};

/// The penalties on the coefficients at these places.
pub(crate) fn parts(roughness: &Roughness, places: &[usize]) -> Vec<Part> {
    let positions = positions(places);
    let part = |wiggle: &Wiggle| {
        let (own, rows): (Vec<usize>, Vec<usize>) = wiggle.rows_among(&positions).into_iter().unzip();
        Part { rows, matrix: wiggle.matrix.select_rows(&own).select_columns(&own) }
    };
    roughness.wiggles.iter().map(part).collect()
}

/// The sum of the penalties at sizes that are alike, and as many of its rows as its rank.
pub(crate) fn range(parts: &[Part], size: usize) -> (Matrix, Vec<usize>) {
    let weights = Vec::from_iter(parts.iter().map(|part| part.matrix.amax().recip()));
    let sum = Determinant { base: Matrix::zeros(size, size), parts: parts.to_vec() }.sum(&weights);
    let kept = Pivoted::new(&sum).kept;
    (sum, kept)
}

/// A basis of the directions that are orthogonal, in the units of the data, to all unpenalised ones. It is orthonormal there.
pub(crate) fn penalized_directions(objective: &Objective<'_>, parts: &[Part], places: &[usize]) -> Result<Matrix> {
    let ((sum, kept), scaling) = (range(parts, places.len()), objective.scaling());
    let (rows, by_place) = (Part::of(&sum).rows, objective.coordinates().terms_by_place());
    let in_data = |i: usize, j: usize| sum[(rows[i], kept[j])] / scaling.factor[places[rows[i]] % scaling.width()];
    let terms = Vec::from_iter(rows.iter().filter_map(|&row| by_place[places[row]]));
    Ok(objective.coordinates().directions(&terms, places)?
        * orthonormal_columns(Matrix::from_fn(rows.len(), kept.len(), in_data)))
}
