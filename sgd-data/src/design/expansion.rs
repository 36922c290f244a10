//! The model's columns on some rows, and their derivatives by a raw column, as matrices that multiply vectors.
//!
//! Each term stays a [`Product`], so a factor costs a code a row, and a derivative costs only the terms that have one.

use std::borrow::Cow;
use std::ops::Range;

use sgd_core::nalgebra::DVectorView;

use super::expand::{Coded, NO_CELL, Product};
use super::smooth::Smooth;
use super::{Coders, Coding, Design, Variable};
use crate::error::Result;
use crate::table::Rows;
use crate::values::{Scope, bare};

/// The variables of a design on some rows.
pub(crate) struct CodedRows<'a> {
    design: &'a Design,
    rows: Rows<'a>,
    variables: Vec<Cow<'a, Coded>>,
}

/// The derivatives by one raw column: of each variable that has any, and of the offset.
pub(crate) struct CodedSlopes {
    variables: Vec<(usize, Coded)>,
    pub(crate) offsets: Option<Vec<f64>>,
}

/// A matrix with the model's columns, as a sum of products that each have some.
pub(crate) struct Expansion<'a> {
    rows: usize,
    products: Vec<(Range<usize>, Product<'a>)>,
}

impl Variable {
    /// The chain rule, through any basis.
    fn slopes(&self, scope: Scope<'_>, column: &str) -> Result<Option<Vec<f64>>> {
        if !self.expression.slopes_with(column) {
            return Ok(None);
        } else if let Some((call, smooth)) = self.smooth() {
            let paces = call.variables().into_iter().map(|variable| scope.finite_slopes(variable, column));
            return Ok(smooth.slopes(&Smooth::coordinates(call, scope)?, &paces.collect::<Result<Vec<_>>>()?));
        }
        let operand = bare(self.operand());
        let Some(paces) = self.levels().map_or_else(|| scope.finite_slopes(operand, column), |_| Ok(None))? else {
            return Ok(None);
        };
        let mut slopes = match &self.coding {
            Coding::Spline(spline) => spline.slopes(&scope.numbers(operand)?),
            Coding::Polynomial(polynomial) => polynomial.slopes(&scope.numbers(operand)?),
            _ => return Ok(Some(paces)),
        };
        let rows = slopes.chunks_exact_mut(self.width(true)).zip(paces);
        rows.for_each(|(row, pace)| row.iter_mut().for_each(|slope| *slope *= pace));
        Ok(Some(slopes))
    }
}

impl<'a> CodedRows<'a> {
    pub(crate) fn new(design: &'a Design, coders: &Coders, rows: Rows<'a>) -> Result<Self> {
        Ok(Self { design, rows, variables: design.code(coders, rows)?.into_iter().map(Cow::Owned).collect() })
    }

    /// For the same rows with some columns set. Only the variables that read those are coded again.
    pub(crate) fn recoded<'b>(&'b self, coders: &Coders, rows: Rows<'b>) -> Result<CodedRows<'b>> {
        let scope = self.design.scope(rows);
        let variables = self.design.variables.iter().zip(&coders.variables).zip(&self.variables);
        let recode = |((variable, coder), coded): ((&Variable, _), &'b Cow<'_, Coded>)| match rows
            .settings
            .iter()
            .any(|(column, _)| variable.expression.reads(column))
        {
            true => variable.code(coder, scope).map(Cow::Owned),
            false => Ok(Cow::Borrowed(&**coded)),
        };
        Ok(CodedRows { design: self.design, rows, variables: variables.map(recode).collect::<Result<_>>()? })
    }

    pub(crate) fn slopes(&self, column: &str) -> Result<CodedSlopes> {
        let (scope, mut slopes) = (self.design.scope(self.rows), CodedSlopes { variables: Vec::new(), offsets: None });
        for (index, variable) in self.design.variables.iter().enumerate() {
            slopes.variables.extend(variable.slopes(scope, column)?.map(|own| (index, Coded::Numbers(own))));
        }
        for offset in &self.design.offsets {
            let Some(own) = scope.finite_slopes(offset, column)? else { continue };
            let sums = slopes.offsets.get_or_insert_with(|| vec![0.0; own.len()]);
            sums.iter_mut().zip(own).for_each(|(sum, slope)| *sum += slope);
        }
        Ok(slopes)
    }

    fn terms(&self) -> impl Iterator<Item = (Range<usize>, &'a [super::Part])> {
        let terms = self.design.terms.iter().zip(self.design.term_starts());
        let with_columns = terms.map(|(term, start)| (start..start + self.design.term_width(term), &term[..]));
        with_columns.filter(|(columns, _)| !columns.is_empty())
    }

    pub(crate) fn expansion(&self) -> Expansion<'_> {
        let product = |(columns, term)| (columns, Product::of(self.design, term, |index| &*self.variables[index]));
        Expansion { rows: self.rows.len(), products: self.terms().map(product).collect() }
    }

    /// The derivative of the [`expansion`](Self::expansion), by the product rule.
    pub(crate) fn slope_expansion<'b>(&'b self, slopes: &'b CodedSlopes) -> Expansion<'b> {
        let mut products = Vec::new();
        for (columns, term) in self.terms() {
            for (moved, slope) in
                slopes.variables.iter().filter(|(own, _)| term.iter().any(|part| part.variable == *own))
            {
                let coded = |index: usize| if index == *moved { slope } else { &*self.variables[index] };
                products.push((columns.clone(), Product::of(self.design, term, coded)));
            }
        }
        Expansion { rows: self.rows.len(), products }
    }
}

impl Expansion<'_> {
    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    /// Adds the matrix times some coefficients to a number for each row.
    pub(crate) fn add_product(&self, coefficients: &[f64], sums: &mut [f64]) {
        for (columns, product) in &self.products {
            let coefficients = &coefficients[columns.clone()];
            match product.plain() {
                Some(values) => sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += coefficients[0] * value),
                None => {
                    product.for_each_entry(self.rows, |row, _, column, value| sums[row] += coefficients[column] * value)
                }
            }
        }
    }

    /// Calls `add(column, part)` with parts of the weighted sum of each column before `end`.
    pub(crate) fn weighted_sums(&self, weights: &[f64], end: usize, mut add: impl FnMut(usize, f64)) {
        let view = |values| DVectorView::from_slice(values, self.rows);
        for (columns, product) in self.products.iter().filter(|(columns, _)| columns.end <= end) {
            match (product.plain(), &product.cells) {
                (Some(values), _) => add(columns.start, view(values).dot(&view(weights))),
                // Most of so many columns have no row here.
                (_, Some(cells)) if columns.len() > self.rows => {
                    product.for_each_entry(self.rows, |row, _, column, value| {
                        if cells[row] != NO_CELL {
                            add(columns.start + column, weights[row] * value);
                        }
                    });
                }
                _ => {
                    let mut sums = vec![0.0; columns.len()];
                    product.for_each_entry(self.rows, |row, _, column, value| sums[column] += weights[row] * value);
                    columns.clone().zip(sums).for_each(|(column, sum)| add(column, sum));
                }
            }
        }
    }
}
