//! What a panel's formula adds: the fixed effects after a `|`, and instruments.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::random::sides;
use super::{Design, Part, Plan, Survey};
use crate::Formula;
use crate::column::Kind;
use crate::formula::{Argument, Expr, Operator};
use crate::values::{FACTOR_MAKERS, bare};

/// A formula's two sides of a `|` that may not mean "or".
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Bar<'a> {
    pub(super) left: &'a Expr,
    pub(super) right: &'a Expr,
}

/// The design in which some bars mean "or". It is the one if their right sides turn out to hold only 0 and 1.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Either {
    /// The left and the right side of each.
    pub(super) bars: Vec<[Expr; 2]>,
    pub(super) design: Design,
}

impl Either {
    pub(super) fn new(bars: &[Bar<'_>], design: Design) -> Self {
        Self { bars: bars.iter().map(|bar| [bar.left.clone(), bar.right.clone()]).collect(), design }
    }
}

/// The terms that are instrumented. The terms and the variables of the instruments come after all others.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Instruments {
    pub(super) endogenous: Vec<usize>,
    pub(super) first_term: usize,
    pub(super) first_variable: usize,
}

pub(super) fn call(function: &str, values: Vec<&Expr>) -> Expr {
    Expr::Call(function.into(), values.into_iter().map(|value| Argument { name: None, value: value.clone() }).collect())
}

fn is_condition(expr: &Expr) -> bool {
    match bare(expr) {
        Expr::Chain(_, rest) => rest[0].0.is_logical(),
        other => matches!(other, Expr::Unary(Operator::Not, _)),
    }
}

impl<'a> Bar<'a> {
    /// `None` if there is not just one, or if a condition follows it.
    pub(super) fn of(formula: &'a Formula) -> Option<Self> {
        let Expr::Chain(left, rest) = &formula.predictors else { return None };
        let [(Operator::Or, right)] = &rest[..] else { return None };
        let bar = Self { left, right };
        (!bar.ends_in_condition() || !bar.may_be_or()).then_some(bar)
    }

    pub(super) fn ends_in_condition(&self) -> bool {
        is_condition(self.right)
    }

    pub(super) fn may_be_or(&self) -> bool {
        *self.left != Expr::Number(1.0) && self.right.call(&FACTOR_MAKERS).is_none()
    }

    /// The right side's summands, each as a factor. `a:b` and `a^b` have a level for each pair.
    pub(super) fn fixed_effects(&self) -> Vec<Expr> {
        let joined_by = |expr: &'a Expr, operators: &[Operator]| match expr {
            Expr::Chain(_, rest) if rest.iter().all(|(own, _)| operators.contains(own)) => expr.parts(),
            _ => vec![expr],
        };
        let as_factor = |term: &'a Expr| match joined_by(term, &[Operator::Colon, Operator::Power]) {
            _ if term.call(&FACTOR_MAKERS).is_some() => term.clone(),
            parts if parts.len() > 1 => call("interaction", parts),
            parts => call("factor", parts),
        };
        joined_by(self.right, &[Operator::Plus]).into_iter().map(as_factor).collect()
    }

    /// The fixed effects come first, so that a column which they explain is left out, and not one of their levels.
    pub(super) fn with_fixed_effects(&self) -> Expr {
        let mut summands = self.fixed_effects().into_iter().chain([Expr::Group(Box::new(self.left.clone()))]);
        let first = summands.next().expect("a sum has a summand");
        Expr::Chain(Box::new(first), summands.map(|next| (Operator::Plus, next)).collect())
    }
}

impl Plan {
    /// The first plan whose bars all mean "or": their sides are numbers or conditions, and the right ones hold only 0 and 1.
    pub(super) fn as_either(&self, survey: Survey<'_>) -> Option<Self> {
        let is_text =
            |name: &str| self.design.columns.iter().any(|column| column.name == name && column.kind == Kind::Text);
        let is_number = |side: &Expr| is_condition(side) || !side.columns().into_iter().any(is_text);
        let is_binary = |right: &Expr| {
            let found = survey.distinct(&call("factor", vec![right]), survey.scope(&self.design.learnt), 2);
            found.is_ok_and(|found| found.labels.iter().all(|label| ["0", "1", "FALSE", "TRUE"].contains(&&**label)))
        };
        let is_or = |[left, right]: &[Expr; 2]| is_number(left) && is_number(right) && is_binary(right);
        let Either { design, .. } = self.either.iter().find(|either| either.bars.iter().all(is_or))?;
        let (columns, missing) = (self.design.columns.clone(), self.design.missing.clone());
        Some(Self::fixed(Design { columns, missing, ..design.clone() }))
    }
}

impl Design {
    /// The name and the columns of each fixed effect that follows a `|` in the formula.
    pub fn fixed_effects(&self) -> Vec<(String, Range<usize>)> {
        let is_effect = |term: &[Part]| matches!(term, [only] if self.variables[only.variable].is_fixed_effect);
        let effects = self.terms.iter().zip(self.term_starts()).filter(|(term, _)| is_effect(term));
        effects.map(|(term, start)| (self.term_label(term), start..start + self.term_width(term))).collect()
    }

    /// Whether a term has a `|` that means "or" and could have been meant otherwise: it is the formula's whole right-hand side, or
    /// no condition is on either side.
    #[doc(hidden)]
    pub fn is_one_or(&self) -> bool {
        let formula = self.formula().and_then(|text| text.parse::<Formula>().ok()).filter(Formula::has_top_level_bar);
        let is_doubtful =
            |expr: &Expr| sides(expr).is_some_and(|(bar, _)| !is_condition(bar.left) && !is_condition(bar.right));
        let mut terms = self.variables.iter().map(|variable| &variable.expression);
        terms.any(|term| is_doubtful(term) || formula.as_ref().is_some_and(|formula| *term == formula.predictors))
    }

    /// The endogenous columns, and those of the instruments, as `Sgd::instruments` takes them.
    #[doc(hidden)]
    pub fn instruments(&self) -> Option<(Vec<usize>, Range<usize>)> {
        let Instruments { endogenous, first_term, .. } = self.instruments.as_ref()?;
        let bounds = [self.term_starts(), vec![self.width()]].concat();
        Some((
            endogenous.iter().flat_map(|&term| bounds[term]..bounds[term + 1]).collect(),
            bounds[*first_term]..self.width(),
        ))
    }

    /// The design that predictions need.
    #[doc(hidden)]
    #[must_use]
    pub fn without_instruments(mut self) -> Self {
        if let Some(Instruments { first_term, first_variable, .. }) = self.instruments.take() {
            self.terms.truncate(first_term);
            self.variables.truncate(first_variable);
        }
        self
    }
}
