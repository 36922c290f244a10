//! From raw columns to the columns of a model.

mod anova;
mod causes;
mod coder;
mod contrasts;
mod doubts;
mod expand;
mod expansion;
mod facts;
mod grow;
mod header;
mod known;
mod learn;
mod levels;
mod names;
mod observations;
mod panel;
mod plan;
mod polynomial;
mod predictors;
mod quadrature;
mod random;
mod response;
mod sample;
mod smooth;
mod spline;
pub(crate) mod subset;
mod survey;
mod suspects;
mod unseen;
mod usage;

use std::collections::{BTreeMap, HashSet};

pub use anova::TermTest;
pub(crate) use causes::Cause;
pub(crate) use coder::Coders;
pub(crate) use expansion::{CodedRows, Expansion};
pub(crate) use facts::{Facts, Findings, Inquiry};
pub use grow::{Combination, Growth};
pub(crate) use header::Header;
pub(crate) use learn::Extent;
use levels::Levels;
pub(crate) use plan::Plan;
use polynomial::Polynomial;
pub use predictors::LinearPredictor;
use predictors::Predictor;
pub use random::GroupLevels;
use serde::{Deserialize, Serialize};
pub use smooth::SmoothFunction;
use smooth::{Call, Smooth};
use spline::Spline;
pub(crate) use survey::Survey;
pub use unseen::Unseen;

use crate::Outcome;
use crate::column::{Column, Kind, Missing, is_default};
use crate::formula::Expr;
use crate::read::{LABEL, SparseLayout};
use crate::request::Grouping;
use crate::table::{Rows, Schema};
use crate::values::{Learnt, Scope};

/// The most columns that a design may have.
const MAX_COLUMNS: usize = 100_000_000;

/// The functions that make several columns from one.
const BASES: [&str; 3] = ["bs", "ns", "poly"];

/// A formula with everything that it learnt from data: column types, factor levels, knots, centres and scales.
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
    pub(crate) weights: Option<String>,
    #[serde(skip)]
    pub(crate) clusters: Grouping,
    #[serde(skip)]
    instruments: Option<panel::Instruments>,
    pub(crate) libsvm: Option<SparseLayout>,
    // Format version 1 has none of the rest.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) frequencies: Option<String>,
    /// The user's spellings of a missing value.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) missing: Option<Vec<String>>,
    #[serde(default, skip_serializing_if = "is_default")]
    learnt: BTreeMap<String, Learnt>,
    /// Empty if the formula's is the only one.
    #[serde(default, skip_serializing_if = "is_default")]
    predictors: Vec<Predictor>,
    /// The 0 or 1 that a stream's binary response has always been. The next value shows whether it is a label.
    #[serde(default, skip_serializing_if = "is_default")]
    sole_response: Option<f64>,
    /// The numbers that a likelihood as text gets after the response.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) inputs: Vec<Expr>,
    /// Whether the levels of a term's factors vary faster than the columns of its bases, however the term is written.
    #[serde(default, skip_serializing_if = "is_default")]
    levels_first: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    random: Vec<random::RandomTerm>,
    /// The condition that a row must meet to be read.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) subset: Option<Expr>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Variable {
    expression: Expr,
    coding: Coding,
    #[serde(default, skip_serializing_if = "is_default")]
    is_fixed_effect: bool,
    /// Whether its levels have random effects. It then has one more column, for any label that is no level.
    #[serde(default, skip_serializing_if = "is_default")]
    is_grouping: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Coding {
    Number,
    Levels(Levels),
    Spline(Spline),
    Polynomial(Polynomial),
    Smooth(Box<Smooth>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Part {
    variable: usize,
    /// Whether a factor has a column for its first level too.
    all_levels: bool,
}

impl Variable {
    fn new(expression: Expr) -> Self {
        Self { expression, coding: Coding::Number, is_fixed_effect: false, is_grouping: false }
    }

    /// Its text in the names of columns. A fixed effect or a grouping is a factor without saying so.
    fn label(&self) -> String {
        match self.expression.call(&["factor"]) {
            Some([only]) if self.is_fixed_effect || self.is_grouping => only.value.to_string(),
            _ => Call::of(&self.expression).map_or_else(|| self.expression.to_string(), Call::label),
        }
    }

    fn levels(&self) -> Option<&[String]> {
        if let Coding::Levels(levels) = &self.coding { Some(levels) } else { None }
    }

    /// The index of the level that has this label.
    fn level_of(&self, label: &str) -> Option<u32> {
        if let Coding::Levels(levels) = &self.coding { levels.find(label) } else { None }
    }

    /// The expression whose values are coded: the first argument of a basis.
    fn operand(&self) -> &Expr {
        self.expression.call(&BASES).and_then(<[_]>::first).map_or(&self.expression, |first| &first.value)
    }

    fn width(&self, all_levels: bool) -> usize {
        match &self.coding {
            Coding::Number => 1,
            Coding::Levels(levels) if self.is_grouping => levels.len() + 1,
            Coding::Levels(levels) => levels.len().saturating_sub(usize::from(!all_levels)),
            Coding::Spline(spline) => spline.width(),
            Coding::Polynomial(polynomial) => polynomial.degree,
            Coding::Smooth(smooth) => smooth.width(),
        }
    }

    fn is_consistent(&self, may_be_basis: bool) -> bool {
        match &self.coding {
            Coding::Number => true,
            Coding::Levels(levels) => !levels.is_empty(),
            Coding::Spline(spline) => may_be_basis && spline.is_consistent(),
            Coding::Polynomial(polynomial) => may_be_basis && polynomial.is_consistent(),
            Coding::Smooth(smooth) => {
                may_be_basis && Call::of(&self.expression).is_some_and(|call| smooth.is_consistent(call))
            }
        }
    }
}

impl Design {
    /// The formula, unless the data was LIBSVM.
    pub fn formula(&self) -> Option<&str> {
        self.formula.as_deref()
    }

    /// What the left-hand side means.
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }

    /// Whether the formula has an intercept. Any other [predictors](Self::predictors) say so for themselves.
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

    /// The spellings of a missing value in new rows, if the fit had its own.
    pub(crate) fn missing_in_new_rows(&self) -> Option<Vec<String>> {
        let labels =
            || self.variables.iter().chain(&self.response).chain(&self.strata).filter_map(Variable::levels).flatten();
        Some(Missing::widened(self.missing.clone()?, |spelling| labels().any(|label| label == spelling)))
    }

    /// The labels of a response that has them, in the order of their codes.
    pub fn classes(&self) -> Option<&[String]> {
        self.response.first().and_then(Variable::levels)
    }

    /// With a response, and nothing else yet.
    fn of_response(outcome: Outcome, response: Vec<Variable>) -> Self {
        Self {
            formula: None,
            columns: Vec::new(),
            outcome,
            response,
            variables: Vec::new(),
            terms: Vec::new(),
            intercept: false,
            offsets: Vec::new(),
            strata: Vec::new(),
            weights: None,
            clusters: Grouping::default(),
            instruments: None,
            libsvm: None,
            frequencies: None,
            missing: None,
            learnt: BTreeMap::new(),
            predictors: Vec::new(),
            sole_response: None,
            inputs: Vec::new(),
            levels_first: false,
            random: Vec::new(),
            subset: None,
        }
    }

    fn part_width(&self, part: &Part) -> usize {
        self.variables[part.variable].width(part.all_levels)
    }

    fn is_factor(&self, variable: usize) -> bool {
        self.variables[variable].levels().is_some()
    }

    fn term_width(&self, term: &[Part]) -> usize {
        term.iter().map(|part| self.part_width(part)).fold(1, usize::saturating_mul)
    }

    /// For each part of a term, the columns from one of its own to the next. As in R, the first part varies fastest, unless
    /// the levels come first.
    fn strides(&self, term: &[Part]) -> Vec<usize> {
        let rank = |index: usize| (self.levels_first && !self.is_factor(term[index].variable), index);
        let faster = |index: usize| (0..term.len()).filter(move |&other| rank(other) < rank(index));
        (0..term.len()).map(|index| faster(index).map(|other| self.part_width(&term[other])).product()).collect()
    }

    /// The first column of each term.
    fn term_starts(&self) -> Vec<usize> {
        let widths = self.terms.iter().map(|term| self.term_width(term));
        widths.scan(0, |next, width| Some(std::mem::replace(next, *next + width))).collect()
    }

    pub(crate) fn scope<'a>(&'a self, rows: Rows<'a>) -> Scope<'a> {
        Scope { rows, learnt: &self.learnt }
    }

    /// The expressions that predictions need.
    fn predictor_expressions(&self) -> impl Iterator<Item = &Expr> {
        let variables = self.variables.iter().chain(&self.strata);
        variables.map(|variable| &variable.expression).chain(&self.offsets)
    }

    fn expressions(&self) -> impl Iterator<Item = &Expr> {
        self.predictor_expressions()
            .chain(self.response.iter().map(|variable| &variable.expression))
            .chain(&self.inputs)
            .chain(&self.subset)
    }

    pub(crate) fn has_hash(&self) -> bool {
        self.expressions().flat_map(Expr::descendants).any(|expr| expr.call(&["hash"]).is_some())
    }

    /// The columns of a fit. Format version 1 lists two more for LIBSVM, which placed a row's entries.
    pub(crate) fn fit_columns(&self) -> &[Column] {
        &self.columns[..if self.libsvm.is_some() { self.columns.len().min(1) } else { self.columns.len() }]
    }

    /// For rows that may lack the response with its weights, or the strata.
    pub(crate) fn narrowed(&self, has_response: bool, has_strata: bool) -> Self {
        let mut design = Self { clusters: Grouping::default(), missing: self.missing_in_new_rows(), ..self.clone() };
        if !has_response {
            (design.response, design.inputs, design.weights) = Default::default();
        }
        design.strata.retain(|_| has_strata);
        design
    }

    /// Whether a name is in the formula or in a likelihood's text.
    pub(crate) fn mentions(&self, name: &str) -> bool {
        let response = self.response.iter().map(|variable| &variable.expression).chain(&self.inputs);
        self.predictor_expressions().chain(response).any(|expr| expr.columns().contains(&name))
    }

    /// The names of the columns that its expressions use.
    pub(crate) fn used_columns(&self) -> Vec<&str> {
        let is_known: HashSet<&str> = self.columns.iter().map(|column| column.name.as_str()).collect();
        self.expressions().flat_map(Expr::columns).filter(|name| is_known.contains(name)).collect()
    }

    /// The columns of the response that have no other use.
    pub(crate) fn response_only_columns(&self) -> Vec<&str> {
        let roles = self.weights.iter().chain(&self.frequencies).chain(&self.clusters.columns).map(String::as_str);
        let used: HashSet<&str> = self.predictor_expressions().flat_map(Expr::columns).chain(roles).collect();
        let inputs = self.inputs.iter().flat_map(Expr::columns);
        self.response_columns().chain(inputs).filter(|name| !used.contains(name)).collect()
    }

    pub(crate) fn response_columns(&self) -> impl Iterator<Item = &str> {
        self.response.iter().flat_map(|variable| variable.expression.columns())
    }

    /// The name of a term that is one column as it stands.
    fn plain_column(&self, term: &[Part]) -> Option<&str> {
        let [part] = term else { return None };
        Some(&self.variables[part.variable]).filter(|variable| variable.coding == Coding::Number)?.expression.column()
    }

    /// A schema for some of its columns, whose matrix has the terms that are plain numbers.
    pub(crate) fn schema(&self, columns: Vec<Column>) -> Schema {
        let numeric = columns.iter().filter(|column| column.kind == Kind::Number);
        let mut numeric: HashSet<String> = numeric.map(|column| column.name.clone()).collect();
        let plain = self.terms.iter().filter_map(|term| self.plain_column(term)).filter(|&name| numeric.remove(name));
        Schema::new(columns, &plain.collect::<Vec<_>>())
    }

    /// Whether the parts agree, as they might not in a file.
    pub(crate) fn is_consistent(&self) -> bool {
        let parts = match self.outcome {
            Outcome::Number | Outcome::Class | Outcome::Ordered => 1..=1,
            Outcome::Binary => 1..=2,
            Outcome::Survival | Outcome::Duration => 1..=3,
            Outcome::Numbers => 1..=response::MAX_CLASSES,
        };
        let mut names = HashSet::new();
        let is_term =
            |term: &Vec<Part>| !term.is_empty() && term.iter().all(|part| part.variable < self.variables.len());
        let is_sparse = self.terms.is_empty()
            && self.columns.first().is_some_and(|label| label.name == LABEL && label.kind == Kind::Number);
        parts.contains(&self.response.len())
            && self.columns.iter().all(|column| names.insert(&column.name))
            && self.variables.iter().all(|variable| variable.is_consistent(true))
            && self.response.iter().chain(&self.strata).all(|variable| variable.is_consistent(false))
            && self.terms.iter().all(is_term)
            && self.terms.iter().all(|term| {
                !self.is_smooth(term) || (term.len() <= 2 && self.variables[term[0].variable].smooth().is_some())
            })
            && self.has_consistent_random_terms()
            && self.predictors.iter().all(|predictor| predictor.is_consistent(self))
            && (self.inputs.is_empty() || self.outcome == Outcome::Number)
            && self.width() <= MAX_COLUMNS
            && (self.libsvm.is_none() || is_sparse)
    }
}
