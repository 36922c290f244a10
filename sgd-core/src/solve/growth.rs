//! How a stream's earlier rows look once it has more columns or classes.

use std::ops::Range;

use crate::Error;
use crate::Result;
use crate::model::Properties;
use crate::numerics::{Matrix, Pivoted};

/// A new column's value on all rows so far, from their old columns. See [`Stream::widen`](crate::Stream::widen).
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Combination {
    pub(super) constant: f64,
    pub(super) entries: Vec<(usize, f64)>,
}

impl Combination {
    /// The constant plus each `(old column, multiplier)`. The default, 0, is that of a column that has not been seen.
    pub fn new(constant: f64, entries: impl IntoIterator<Item = (usize, f64)>) -> Self {
        Self { constant, entries: entries.into_iter().collect() }
    }

    /// An old column as it is.
    pub fn column(index: usize) -> Self {
        Self::new(0.0, [(index, 1.0)])
    }

    /// The first old column that it uses.
    pub(crate) fn source(&self) -> Option<usize> {
        self.entries.first().map(|&(column, _)| column)
    }

    /// The old column that it is, if it is one.
    pub(super) fn as_column(&self) -> Option<usize> {
        if let ([(column, 1.0)], 0.0) = (&self.entries[..], self.constant) { Some(*column) } else { None }
    }

    pub(super) fn of(&self, row: &[f64]) -> f64 {
        self.constant + self.entries.iter().map(|&(column, multiplier)| multiplier * row[column]).sum::<f64>()
    }
}

/// Refuses new columns that are not made of so many old ones and any intercept, or whose names are too few or too many.
pub(super) fn check_columns(
    columns: &[Combination],
    names: Option<&[String]>,
    old: usize,
    intercept: bool,
) -> Result<()> {
    names.iter().try_for_each(|names| Error::require_length("the names", columns.len(), names.len()))?;
    let is_valid = |own: &Combination| {
        let entries = own.entries.iter().all(|&(column, multiplier)| column < old && multiplier.is_finite());
        entries && own.constant.is_finite() && (intercept || own.constant == 0.0)
    };
    match columns.iter().position(|own| !is_valid(own)) {
        Some(column) => Err(Error::unsupported(format!(
            "new column {column} is no combination of the old columns and the intercept"
        ))),
        None => Ok(()),
    }
}

/// The matrix that turns a new model's predictors into the old one's. `classes` has the new index of each old class.
pub(super) fn old_predictors(classes: &[usize], from: &Properties, to: &Properties) -> Result<Matrix> {
    let map = match from.increasing().zip(to.increasing()) {
        Some(cuts) => between_ordered(classes, cuts, (from.predictors, to.predictors)),
        None => between_unordered(classes, (from.predictors, to.predictors)),
    };
    map.ok_or_else(|| Error::unsupported("the classes do not match the predictors of the old and the new model"))
}

/// The old predictors as combinations of the new ones, if each class has its own.
fn between_unordered(classes: &[usize], (from, to): (usize, usize)) -> Option<Matrix> {
    // A first class without a predictor is the reference of the others.
    let references = classes.len().wrapping_sub(from);
    let is_distinct = (0..classes.len()).all(|at| !classes[..at].contains(&classes[at]));
    if references > 1 || !is_distinct || classes.iter().any(|&class| class >= to + references) {
        return None;
    }
    let is = |class: usize, lane: usize| f64::from(class == lane + references);
    Some(Matrix::from_fn(from, to, |old, new| {
        is(classes[old + references], new) - references as f64 * is(classes[0], new)
    }))
}

/// The same for classes with cut points between them. An old cut point is midway across any new classes that it spans.
fn between_ordered(
    classes: &[usize],
    (old, new): (Range<usize>, Range<usize>),
    (from, to): (usize, usize),
) -> Option<Matrix> {
    let is_rising = classes.is_sorted_by(|a, b| a < b);
    let is_ordered = is_rising || classes.is_sorted_by(|a, b| a > b);
    let has_same_others = (old.start, from - old.end) == (new.start, to - new.end);
    if !is_ordered
        || !has_same_others
        || classes.len() != old.len() + 1
        || classes.iter().any(|&class| class > new.len())
    {
        return None;
    }
    let mut lanes = Matrix::zeros(from, to);
    (0..old.start).chain(old.end..from).zip((0..new.start).chain(new.end..to)).for_each(|pair| lanes[pair] = 1.0);
    for (cut, pair) in old.zip(classes.windows(2)) {
        lanes[(cut, new.start + pair[0].min(pair[1]))] += 0.5;
        lanes[(cut, new.start + pair[0].max(pair[1]) - 1)] += 0.5;
    }
    // Classes in the opposite order mirror the scale.
    Some(if is_rising { lanes } else { -lanes })
}

/// The shortest `x` with `map * x = b`, as a matrix that multiplies `b`.
pub(super) fn right_inverse(map: &Matrix) -> Matrix {
    map.transpose() * Pivoted::new(&(map * map.transpose())).inverse()
}
