//! The columns that all rows span, which may be more than the kept rows do.
//!
//! The kept rows are a few for each coefficient, so they can lack a level, or a cell of an interaction, whose rows have all
//! been retired. Whether a column is constant or aliased is therefore asked of the summary too.

use super::Retired;
use super::sums::{Kind, Total};
use crate::error::Result;
use crate::numerics::Matrix;
use crate::objective::{self, Dependence, Objective, Search};
use crate::pass::sums::Weighting;
use crate::pass::{InOrder, Scaling};
use crate::report::Relation;
use crate::solve::settings::Settings;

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

/// It serves the search for aliased columns alone, which asks for no other cross-products than the design's.
impl Dependence for Span {
    fn fresh(&self) -> Box<dyn Dependence> {
        objective::independent()
    }

    fn allows_subsets(&self) -> bool {
        false
    }

    fn cross_products(
        &self,
        rows: InOrder<'_>,
        slots: &[usize],
        _: Weighting,
        independent: &(dyn Fn() -> Result<Matrix> + Sync),
    ) -> Result<Matrix> {
        let factor = |slot: usize| rows.scaling.factor.get(slot).copied().unwrap_or(1.0);
        let retired =
            |i: usize, j: usize| factor(slots[i]) * factor(slots[j]) * self.product(rows.scaling, slots[i], slots[j]);
        Ok(independent()? + Matrix::from_fn(slots.len(), slots.len(), retired))
    }
}

impl Retired {
    /// The weights are the squared scores and, where it cannot be negative, the information. A row with neither has no say.
    fn span(&self, kept: &Objective<'_>) -> Span {
        let kinds = [(Kind::Scores, Total::PooledPearson), (Kind::Expected, Total::Curvature)];
        let kinds = &kinds[..if kept.profile.is_concave { 2 } else { 1 }];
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

    /// Takes back the columns that an objective of kept rows left out as constant, if the retired rows vary in them.
    pub(super) fn restore_columns(&self, kept: &mut Objective<'_>, standardize: bool) {
        let constant: Vec<usize> =
            (0..kept.scaling.columns()).filter(|&column| !kept.scaling.is_used(column)).collect();
        if constant.is_empty() {
            return;
        }
        let span = self.span(kept);
        for column in constant {
            let variance = span.product(&kept.scaling, column, column) / kept.survey.weight;
            if variance.is_normal() && variance > 0.0 {
                kept.scaling.factor[column] = if standardize { variance.sqrt().recip() } else { 1.0 };
            }
        }
    }

    /// Leaves out of an objective of kept rows the columns that are aliased in the retired rows as well.
    ///
    /// The rows themselves tell nearly collinear columns apart better than sums do, so their verdict stands unless the
    /// summary saves a column.
    pub(super) fn leave_out_aliased(&self, kept: &mut Objective<'_>, settings: &Settings) -> Result<Vec<Relation>> {
        let places = |objective: &Objective<'_>| objective.places(&objective.scaling.slots());
        let mut whole = kept.with_other_scaling(kept.scaling.clone());
        let relations = crate::fit::leave_out_aliased(kept, settings)?;
        let spanned = places(kept);
        if spanned == places(&whole) {
            return Ok(relations);
        }
        whole.dependence = Box::new(self.span(kept));
        // The span knows of centres and factors only, so the search must keep its coordinates.
        let whole_relations = whole.leave_out_aliased(Search {
            keeps_coordinates: true,
            eliminates_levels: false,
            max_columns: usize::MAX,
        })?;
        if places(&whole).iter().all(|place| spanned.contains(place)) {
            return Ok(relations);
        }
        kept.scaling = whole.scaling;
        Ok(whole_relations)
    }
}
