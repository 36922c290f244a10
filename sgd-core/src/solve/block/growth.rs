//! Columns and classes that first appear late.
//!
//! On the rows so far the new columns are linear combinations of the old, so the old coefficients are a linear map of the
//! new ones, and the quadratic in them is a quadratic in those. The same holds for the predictors of a new set of classes.

use super::expansion::Expansions;
use super::sums::Kind;
use super::{BlockFit, Retired};
use crate::Error;
use crate::Result;
use crate::model::Properties;
use crate::numerics::{Matrix, product};
use crate::objective::MAX_DIMENSION;
use crate::pass::{Scaling, Share};
use crate::solve::growth::{self, Combination, right_inverse};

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
        growth::check_columns(columns, names.as_deref(), self.columns(), self.shape.intercept)?;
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
        let lanes = growth::old_predictors(classes, from, to)?;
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
