//! Columns and classes that first appear late.
//!
//! On the rows so far the new columns are linear combinations of the old, so the old coefficients are a linear map of the
//! new ones, and the quadratic in them is a quadratic in those. The same holds for the predictors of a new set of classes.

use std::ops::Range;

use super::expansion::Expansions;
use super::sums::Kind;
use super::{BlockFit, Retired};
use crate::Error;
use crate::error::Result;
use crate::model::Properties;
use crate::numerics::{Matrix, Pivoted, product};
use crate::objective::MAX_DIMENSION;
use crate::pass::{Scaling, Share};

/// A new column's value on all rows so far, from their old columns. See [`Stream::widen`](crate::Stream::widen).
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Combination {
    constant: f64,
    entries: Vec<(usize, f64)>,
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

    fn of(&self, row: &[f64]) -> f64 {
        self.constant + self.entries.iter().map(|&(column, multiplier)| multiplier * row[column]).sum::<f64>()
    }
}

fn check_size(columns: usize, predictors: usize) -> Result<()> {
    let size = (columns + 1) * predictors;
    Error::require(
        size <= MAX_DIMENSION,
        "the number of coefficients",
        size as f64,
        "at most 4,096 for the block method",
    )
}

impl BlockFit {
    pub(crate) fn widen(
        &mut self,
        columns: &[Combination],
        names: Option<Vec<String>>,
        predictors: usize,
    ) -> Result<()> {
        check_size(columns.len(), predictors)?;
        names.iter().try_for_each(|names| Error::require_length("the names", columns.len(), names.len()))?;
        let is_valid = |own: &Combination| {
            let entries =
                own.entries.iter().all(|&(column, multiplier)| column < self.columns() && multiplier.is_finite());
            entries && own.constant.is_finite() && (self.shape.intercept || own.constant == 0.0)
        };
        if let Some(column) = columns.iter().position(|own| !is_valid(own)) {
            return Err(Error::unsupported(format!(
                "new column {column} is no combination of the old columns and the intercept"
            )));
        }
        self.held.restate(columns.len(), |row, column| columns[column].of(row));
        self.retired.iter_mut().for_each(|retired| retired.widen(columns, predictors));
        self.shape.names = names;
        // They come again with the next rows.
        self.shape.predictors.clear();
        Ok(())
    }

    /// `classes` has the new index of each old class.
    pub(crate) fn regroup(&mut self, classes: &[usize], from: &Properties, to: &Properties) -> Result<()> {
        check_size(self.columns(), to.predictors)?;
        let lanes = match from.increasing().zip(to.increasing()) {
            Some(cuts) => between_ordered(classes, cuts, (from.predictors, to.predictors)),
            None => between_unordered(classes, (from.predictors, to.predictors)),
        };
        let lanes = lanes.ok_or_else(|| {
            Error::unsupported("the classes do not match the predictors of the old and the new model")
        })?;
        let mut grown = self.clone();
        grown.held.recode(classes)?;
        if let Some(retired) = &mut grown.retired {
            retired.sample.rows.recode(classes)?;
            retired.regroup(&lanes);
            if let Some(membership) = &mut retired.scaling.membership {
                membership.shares.resize(to.linear_predictors(), Share::new(true, None, 0));
                membership.parameters = to.parameters.len();
            }
        }
        *self = grown;
        Ok(())
    }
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
fn right_inverse(map: &Matrix) -> Matrix {
    map.transpose() * Pivoted::new(&(map * map.transpose())).inverse()
}

impl Retired {
    fn widen(&mut self, columns: &[Combination], predictors: usize) {
        let (old, mut scaling) = (&self.scaling, Scaling::identity(columns.len(), self.scaling.has_intercept(), false));
        // With these centres a new centred column is a combination of old centred ones alone.
        scaling.center = columns.iter().map(|own| own.of(&old.center)).collect::<Vec<_>>().into();
        scaling.identity = false;
        scaling.membership.clone_from(&old.membership);
        let mut map = Matrix::zeros(old.width(), scaling.width());
        map[(old.columns(), columns.len())] = f64::from(old.has_intercept());
        for (new, own) in columns.iter().enumerate() {
            own.entries.iter().for_each(|&(old, multiplier)| map[(old, new)] += multiplier);
        }
        self.sample.rows.restate(columns.len(), |row, column| columns[column].of(row));
        self.scaling = scaling;
        self.restate(&Matrix::identity(predictors, predictors).kronecker(&map), predictors);
    }

    /// The old predictors are `lanes` times the new ones.
    fn regroup(&mut self, lanes: &Matrix) {
        let (to, width, inverse) = (lanes.ncols(), self.scaling.width(), right_inverse(lanes));
        let (old, transposed) = (&self.sample.expansions, lanes.transpose());
        let pulled =
            |square: &[f64]| &transposed * Matrix::from_column_slice(lanes.nrows(), lanes.nrows(), square) * lanes;
        let mut expansions = Expansions::new(to, old.len());
        for row in 0..old.len() {
            let (old, new) = (old.row(row), expansions.row_mut(row));
            new.eta.copy_from_slice(&product(&inverse, old.eta));
            new.slope.copy_from_slice(&product(&transposed, old.slope));
            new.score.copy_from_slice(&product(&transposed, old.score));
            new.observed.copy_from_slice(pulled(old.observed).as_slice());
            new.expected.copy_from_slice(pulled(old.expected).as_slice());
            new.scalars.copy_from_slice(old.scalars);
        }
        self.sample.expansions = expansions;
        self.sums.pearson = pulled(&self.sums.pearson).as_slice().to_vec();
        // The columns' own cross-products are the same for every predictor.
        let design = self.sums.matrix(Kind::Design).view((0, 0), (width, width)).into_owned();
        self.restate(&lanes.kronecker(&Matrix::identity(width, width)), to);
        let designs = self.sums.matrices.iter_mut().filter(|(kind, _)| *kind == Kind::Design);
        designs.for_each(|(_, matrix)| *matrix = Matrix::identity(to, to).kronecker(&design));
    }

    /// The old coefficients are `map` times the new ones.
    fn restate(&mut self, map: &Matrix, predictors: usize) {
        self.assessed = Default::default();
        self.sums = self.sums.pulled_back(map);
        self.anchor = self.anchor.unsettled(product(&right_inverse(map), &self.anchor.theta), predictors);
    }
}
