//! From raw columns to the columns of a model.

mod evaluate;
mod expand;
mod learn;
mod plan;
mod response;
mod spline;

pub(crate) use plan::{Header, Plan};
use std::ops::Range;

use serde::{Deserialize, Serialize};
use spline::Spline;

use crate::Outcome;
use crate::formula::Expr;
use crate::read::{Kind, SparseLayout};
use crate::table::{Column, Schema};

/// The most columns that a design may have.
const MAX_COLUMNS: usize = 100_000_000;

/// A formula with everything that it learnt from data: column types, factor levels and spline knots.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Design {
    pub(crate) formula: Option<String>,
    /// The raw columns, those of the terms first.
    pub(crate) columns: Vec<Column>,
    pub(crate) outcome: Outcome,
    response: Vec<Variable>,
    variables: Vec<Variable>,
    /// Each term is a product of variables.
    terms: Vec<Vec<Part>>,
    intercept: bool,
    offsets: Vec<Expr>,
    strata: Vec<Variable>,
    weights: Option<String>,
    #[serde(skip)]
    cluster: Option<String>,
    pub(crate) libsvm: Option<SparseLayout>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Variable {
    expression: Expr,
    coding: Coding,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Coding {
    Number,
    Levels(Vec<String>),
    Spline(Spline),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Part {
    variable: usize,
    /// Whether a factor has a column for its first level too.
    all_levels: bool,
}

impl Variable {
    fn new(expression: Expr) -> Self {
        Self { expression, coding: Coding::Number }
    }

    fn levels(&self) -> Option<&[String]> {
        if let Coding::Levels(levels) = &self.coding { Some(levels) } else { None }
    }

    /// The expression whose values are coded: the first argument of a spline.
    fn operand(&self) -> &Expr {
        self.expression
            .call(&spline::FUNCTIONS)
            .and_then(|arguments| arguments.first())
            .map_or(&self.expression, |first| &first.value)
    }

    fn width(&self, all_levels: bool) -> usize {
        match &self.coding {
            Coding::Number => 1,
            Coding::Levels(levels) => levels.len().saturating_sub(usize::from(!all_levels)),
            Coding::Spline(spline) => spline.width(),
        }
    }

    fn names(&self, all_levels: bool) -> Vec<String> {
        let (label, width) = (self.expression.to_string(), self.width(all_levels));
        match &self.coding {
            Coding::Levels(levels) => {
                levels[levels.len() - width..].iter().map(|level| format!("{label}{level}")).collect()
            }
            _ if width == 1 => vec![label],
            _ => (1..=width).map(|index| format!("{label}{index}")).collect(),
        }
    }
}

impl Design {
    /// The formula, unless the data was LIBSVM.
    pub fn formula(&self) -> Option<&str> {
        self.formula.as_deref()
    }

    /// Whether the formula has an intercept.
    pub fn has_intercept(&self) -> bool {
        self.intercept
    }

    /// The number of the model's columns, without the intercept.
    pub fn width(&self) -> usize {
        self.libsvm.map_or_else(
            || self.terms.iter().map(|term| self.term_width(term)).fold(0, usize::saturating_add),
            |layout| layout.columns,
        )
    }

    fn term_width(&self, term: &[Part]) -> usize {
        term.iter().map(|part| self.variables[part.variable].width(part.all_levels)).fold(1, usize::saturating_mul)
    }

    /// R's names for the model's columns.
    pub fn names(&self) -> Vec<String> {
        if let Some(layout) = self.libsvm {
            return (1..=layout.columns).map(|index| format!("x{index}")).collect();
        }
        let cross = |names: Vec<String>, next: Vec<String>| {
            next.iter().flat_map(|right| names.iter().map(move |left| format!("{left}:{right}"))).collect()
        };
        let names = |term: &Vec<Part>| {
            term.iter()
                .map(|part| self.variables[part.variable].names(part.all_levels))
                .reduce(cross)
                .unwrap_or_default()
        };
        self.terms.iter().flat_map(names).collect()
    }

    /// The places among the [`names`](Self::names) of the columns that a term of the formula makes, such as `region`
    /// or `ns(age, df = 3):sex`.
    pub fn columns_of(&self, term: &str) -> Option<Range<usize>> {
        let squeezed = |text: &str| text.split_whitespace().collect::<String>();
        let label = |parts: &[Part]| {
            parts.iter().map(|part| self.variables[part.variable].expression.to_string()).collect::<Vec<_>>().join(":")
        };
        let index = self.terms.iter().position(|parts| squeezed(&label(parts)) == squeezed(term))?;
        let start = self.terms[..index].iter().map(|parts| self.term_width(parts)).sum();
        Some(start..start + self.term_width(&self.terms[index]))
    }

    /// The labels of a response that has them, in the order of their codes.
    pub fn classes(&self) -> Option<&[String]> {
        self.response.first().and_then(Variable::levels)
    }

    /// The text of each part of the response.
    pub fn response_names(&self) -> Vec<String> {
        self.response.iter().map(|variable| variable.expression.to_string()).collect()
    }

    /// The name of a stratum, such as `sex=f, site=2`; empty if there are no strata.
    pub fn stratum_name(&self, stratum: u32) -> String {
        let mut rest = stratum as usize;
        let labels = self.strata.iter().filter_map(|variable| {
            let levels = variable.levels().filter(|levels| !levels.is_empty())?;
            let level = &levels[rest % levels.len()];
            rest /= levels.len();
            Some(format!("{}={level}", variable.expression))
        });
        labels.collect::<Vec<_>>().join(", ")
    }

    pub(crate) fn cluster_slot(&self, schema: &Schema) -> Option<usize> {
        schema.slot(self.cluster.as_ref()?)
    }

    /// The columns that predictions need, with or without the strata.
    pub(crate) fn predictor_columns(&self, strata: bool) -> Vec<Column> {
        let variables = self.variables.iter().chain(self.strata.iter().filter(|_| strata)).map(Variable::operand);
        let used: std::collections::HashSet<&str> = variables.chain(&self.offsets).flat_map(Expr::columns).collect();
        self.columns
            .iter()
            .filter(|column| self.libsvm.is_some() || used.contains(column.name.as_str()))
            .cloned()
            .collect()
    }

    /// Whether the parts agree, as they might not in a file.
    pub(crate) fn is_consistent(&self) -> bool {
        let parts = match self.outcome {
            Outcome::Number | Outcome::Class => 1..=1,
            Outcome::Binary => 1..=2,
            Outcome::Survival => 2..=3,
            Outcome::Numbers => 1..=1000,
        };
        let is_valid = |variable: &Variable| match &variable.coding {
            Coding::Number => true,
            Coding::Levels(levels) => !levels.is_empty(),
            Coding::Spline(spline) => spline.is_consistent(),
        };
        let mut names = std::collections::HashSet::new();
        parts.contains(&self.response.len())
            && self.columns.iter().all(|column| names.insert(&column.name))
            && self.variables.iter().all(is_valid)
            && self
                .response
                .iter()
                .chain(&self.strata)
                .all(|variable| is_valid(variable) && !matches!(variable.coding, Coding::Spline(_)))
            && self
                .terms
                .iter()
                .all(|term| !term.is_empty() && term.iter().all(|part| part.variable < self.variables.len()))
            && self.width() <= MAX_COLUMNS
            && (self.libsvm.is_none()
                || self
                    .columns
                    .iter()
                    .map(|column| (column.name.as_str(), column.kind))
                    .eq(crate::read::SPARSE_COLUMNS.map(|name| (name, Kind::Number))))
    }
}
