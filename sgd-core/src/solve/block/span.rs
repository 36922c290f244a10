//! The columns that all rows span, which may be more than the kept rows do.
//!
//! The kept rows are a few for each coefficient, so they can lack a level, or a cell of an interaction, whose rows have all
//! been retired. Whether a column is constant or aliased is therefore asked of the summary too.

use super::Retired;
use super::sums::{Kind, Total};
use crate::Result;
use crate::numerics::Matrix;
use crate::objective::{AddedTerm, Objective, Products, Relation, Search};
use crate::pass::Scaling;
use crate::pass::sums::{Gradient, Summary};

/// The share of a column's sum of squares that may be rounding, after millions of rows and a change of centre.
const ROUNDING: f64 = 1e-11;

/// The cross-products of the retired rows' columns, under weights that are not negative and add up to the rows' own. They
/// vanish along the same directions as the plain cross-products, which would cost every row another outer product.
struct Span {
    /// By slot, in the coordinates of the sums.
    products: Matrix,
    /// Those coordinates' centres.
    center: Vec<f64>,
}

impl Span {
    /// The product of two of an objective's columns, before they are scaled, and less any rounding if they are the same.
    fn product(&self, scaling: &Scaling, first: usize, second: usize) -> f64 {
        let (products, intercept) = (&self.products, self.center.len());
        let shift = |slot: usize| self.center.get(slot).map_or(0.0, |center| center - scaling.center[slot]);
        let outer = products[(first, second)] + shift(first) * shift(second) * products[(intercept, intercept)];
        let inner = shift(first) * products[(intercept, second)] + shift(second) * products[(first, intercept)];
        outer + inner - if first == second { ROUNDING * outer } else { 0.0 }
    }
}

/// It stands for rows whose log-likelihood is left out, so it has their columns and no value.
impl AddedTerm for Span {
    fn add_to(&self, _: &mut Summary, _: &[f64], _: &Gradient) {}

    fn add_products(&self, matrix: &mut Matrix, &Products { scaling, weighting, places: slots, .. }: &Products<'_>) {
        if weighting.is_of_design() {
            let factor = |slot: usize| scaling.factor.get(slot).copied().unwrap_or(1.0);
            let retired =
                |i: usize, j: usize| factor(slots[i]) * factor(slots[j]) * self.product(scaling, slots[i], slots[j]);
            *matrix += Matrix::from_fn(slots.len(), slots.len(), retired);
        }
    }
}

impl Retired {
    /// The weights are the squared scores and, where it cannot be negative, the information. A row with neither has no say.
    fn span(&self, kept: &Objective<'_>) -> Span {
        let kinds = [(Kind::Scores, Total::PooledPearson), (Kind::Expected, Total::Curvature)];
        let kinds = &kinds[..if kept.is_concave() { 2 } else { 1 }];
        let (size, width) = (self.scaling.columns() + 1, self.scaling.width());
        let mut products = Matrix::zeros(size, size);
        for &(kind, total) in kinds {
            let scale = self.sums.total(Total::Weight) / self.sums.total(total) / kinds.len() as f64;
            for lane in (0..kept.predictors()).filter(|_| scale.is_finite()) {
                products += self.sums.matrix(kind).view((lane * width, lane * width), (size, size)) * scale;
            }
        }
        Span { products, center: self.scaling.center.to_vec() }
    }

    /// The scaling of the kept rows, with the columns that it left out as constant taken back if the retired rows vary in
    /// them.
    pub(super) fn restore_columns(&self, kept: &Objective<'_>, standardize: bool) -> Scaling {
        let mut scaling = kept.scaling().clone();
        let constant: Vec<usize> = (0..scaling.columns()).filter(|&column| !scaling.is_used(column)).collect();
        if constant.is_empty() {
            return scaling;
        }
        let span = self.span(kept);
        for column in constant {
            let variance = span.product(&scaling, column, column) / kept.survey().weight;
            if variance.is_normal() && variance > 0.0 {
                scaling.factor[column] = if standardize { variance.sqrt().recip() } else { 1.0 };
            }
        }
        scaling
    }

    /// The objective of the kept rows without the columns that are aliased in the retired rows as well.
    ///
    /// The rows themselves tell nearly collinear columns apart better than sums do, so their verdict stands unless the
    /// summary saves a column.
    pub(super) fn without_aliased<'a>(&self, kept: &Objective<'a>) -> Result<(Objective<'a>, Vec<Relation>)> {
        let places = |objective: &Objective<'_>| objective.coordinates().places(&objective.scaling().slots());
        let (searched, relations) = kept.without_aliased(Search::THOROUGH)?;
        let spanned = places(&searched);
        if spanned == places(kept) {
            return Ok((searched, relations));
        }
        let (whole, whole_relations) = kept.plus(self.span(kept)).without_aliased(Search::THOROUGH)?;
        if places(&whole).iter().all(|place| spanned.contains(place)) {
            return Ok((searched, relations));
        }
        Ok((searched.rescaled(whole.scaling().clone()), whole_relations))
    }
}
