//! Random effects in a formula, such as `(1 | g)`, `(x || g)` and `(1 | a/b)`.
//!
//! Each effect is a term with a column for every level of its grouping, and one more for any level that the fit did not see. These
//! terms come after all others.

use std::collections::HashSet;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use sgd_core::RandomEffects;

use super::panel::{Bar, call};
use super::predictors::{Predictor, Share};
use super::smooth::Call;
use super::{Design, Part};
use crate::error::Result;
use crate::formula::{Argument, Expr, Operator, Terms};
use crate::values::{FACTOR_MAKERS, shown};

/// The effects that one bar gives the levels of one grouping.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct RandomTerm {
    pub(super) group: String,
    /// Its terms in the design. The first part of each is the grouping.
    pub(super) terms: Range<usize>,
    pub(super) are_correlated: bool,
}

/// A random term as the formula has it.
pub(super) struct Written {
    /// The terms that vary by level.
    pub(super) effects: Terms,
    /// The name and the factor of each grouping. A nested one is several.
    pub(super) groupings: Vec<(String, Expr)>,
    pub(super) are_correlated: bool,
}

/// The levels of a grouping, as far as random effects have them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct GroupLevels {
    /// Such as `school` or `school:class`.
    pub name: String,
    /// The label of each level. An effect's one further column is for any other label.
    pub labels: Vec<String>,
}

/// The two sides of a `|` or `||`, and whether it is the first.
pub(super) fn sides(expr: &Expr) -> Option<(Bar<'_>, bool)> {
    let Expr::Chain(left, rest) = expr else { return None };
    let [(operator @ (Operator::Or | Operator::DoubleBar), right)] = &rest[..] else { return None };
    Some((Bar { left, right }, *operator == Operator::Or))
}

impl Written {
    fn new(Bar { left, right }: Bar<'_>, are_correlated: bool) -> Result<Self> {
        let (effects, groups) = (Terms::new(left, &[])?, Terms::new(right, &[])?);
        let is_special = |expr: &Expr| {
            *expr == Expr::Dot || Call::of(expr).is_some() || expr.call(&["offset", "cluster", "strata"]).is_some()
        };
        if let Some(special) = [left, right].into_iter().flat_map(Expr::descendants).find(|expr| is_special(expr)) {
            return Err(special.mistake("this cannot be part of a random term"));
        } else if effects.terms.is_empty() && !effects.has_intercept {
            return Err(left.mistake("a random term needs an effect"));
        } else if groups.terms.is_empty() || groups.variables.iter().any(|variable| variable.columns().is_empty()) {
            return Err(right.mistake("a grouping needs a column"));
        }
        let grouping = |term: &Vec<usize>| {
            let parts = Vec::from_iter(term.iter().map(|&index| &groups.variables[index]));
            let name = Vec::from_iter(parts.iter().map(ToString::to_string)).join(":");
            (name, as_factor(parts))
        };
        Ok(Self { groupings: groups.terms.iter().map(grouping).collect(), effects, are_correlated })
    }

    /// The random term that a summand is, if any. A `|` between these `ors` is none.
    fn of(summand: &Expr, ors: &[Bar<'_>]) -> Option<Result<Self>> {
        if let Some(smooth) = Call::of(summand) {
            return smooth
                .random_grouping()
                .map(|right| Self::new(Bar { left: &Expr::Number(1.0), right: right? }, true));
        }
        let (bar, is_single) = sides(summand)?;
        let may_be_or = is_single && bar.may_be_or();
        Some(Self::new(bar, is_single))
            .filter(|own| !may_be_or || (own.is_ok() && !bar.ends_in_condition() && !ors.contains(&bar)))
    }
}

fn as_factor(parts: Vec<&Expr>) -> Expr {
    match (&parts[..], call("interaction", parts.clone())) {
        ([only], _) if only.call(&FACTOR_MAKERS).is_some() => (*only).clone(),
        ([_, _, ..], Expr::Call(function, mut arguments)) => {
            arguments.push(Argument { name: Some("sep".into()), value: Expr::Text(":".into()) });
            Expr::Call(function, arguments)
        }
        _ => call("factor", parts),
    }
}

/// What is left of a sum once `takes` has been offered each thing that is added in brackets or as a call.
fn remainder<'a>(sum: &'a Expr, takes: &mut dyn FnMut(&'a Expr) -> bool) -> Option<Expr> {
    match sum {
        Expr::Group(inner) if sides(inner).is_some() => (!takes(inner)).then(|| sum.clone()),
        Expr::Call(..) => (!takes(sum)).then(|| sum.clone()),
        Expr::Group(inner) => remainder(inner, takes).map(|inner| Expr::Group(Box::new(inner))),
        Expr::Unary(Operator::Plus, inner) => remainder(inner, takes),
        Expr::Chain(first, rest) if matches!(rest[0].0, Operator::Plus | Operator::Minus) => {
            let first = remainder(first, takes);
            let left = |(operator, next): &'a (Operator, Expr)| match operator {
                Operator::Plus => Some((*operator, remainder(next, takes)?)),
                _ => Some((*operator, next.clone())),
            };
            let rest = Vec::from_iter(rest.iter().filter_map(left));
            if rest.is_empty() { first } else { Some(Expr::Chain(Box::new(first.unwrap_or(Expr::Number(1.0))), rest)) }
        }
        _ => Some(sum.clone()),
    }
}

/// A right-hand side without its random terms, and those.
pub(super) fn split(predictors: &Expr, ors: &[Bar<'_>]) -> Result<(Expr, Vec<Written>)> {
    let (mut written, mut seen) = (Vec::new(), HashSet::new());
    let fixed = remainder(predictors, &mut |summand| {
        Written::of(summand, ors).map(|own| written.extend(seen.insert(summand.to_string()).then_some(own))).is_some()
    });
    Ok((fixed.unwrap_or(Expr::Number(1.0)), written.into_iter().collect::<Result<_>>()?))
}

/// The random terms of a right-hand side that mean "or" if their groupings hold only 0 and 1.
pub(super) fn possible_ors(predictors: &Expr) -> Vec<Bar<'_>> {
    let mut bars = Vec::new();
    remainder(predictors, &mut |summand| {
        let own = sides(summand)
            .filter(|(bar, is_single)| *is_single && bar.may_be_or() && Written::of(summand, &[]).is_some());
        own.map(|(bar, _)| bars.push(bar)).is_some()
    });
    bars
}

impl Design {
    pub(super) fn is_random(&self, term: &[Part]) -> bool {
        term.first().is_some_and(|part| self.variables[part.variable].is_grouping)
    }

    /// Each random term has contrasts of its own, as if it were a formula.
    pub(super) fn choose_random_contrasts(&mut self) {
        for RandomTerm { terms, .. } in self.random.clone() {
            let slopes = terms.clone().map(|term| Share { term, parts: self.terms[term][1..].to_vec() });
            let (constants, slopes): (Vec<_>, Vec<_>) = slopes.partition(|share| share.parts.is_empty());
            let mut own = Predictor { name: Some(String::new()), intercept: !constants.is_empty(), terms: slopes };
            self.contrasts_of(&mut own, &HashSet::new());
            own.terms.iter().for_each(|share| self.terms[share.term][1..].copy_from_slice(&share.parts));
            for share in
                self.predictors.iter_mut().flat_map(|own| &mut own.terms).filter(|share| terms.contains(&share.term))
            {
                share.parts.clone_from(&self.terms[share.term]);
            }
        }
    }

    /// The formula's random effects, as [`Sgd::random`](sgd_core::Sgd::random) takes them.
    pub fn random_effects(&self) -> Vec<RandomEffects> {
        let starts = self.term_starts();
        let effects = |RandomTerm { group, terms, are_correlated }: &RandomTerm| {
            let mut effects = RandomEffects::new(group).correlated(*are_correlated);
            for (term, start) in terms.clone().map(|term| (&self.terms[term], starts[term])) {
                let names = if term.len() == 1 { vec!["(Intercept)".into()] } else { self.term_names(&term[1..]) };
                let levels = self.part_width(&term[0]);
                for (index, name) in names.into_iter().enumerate() {
                    effects = effects.effect(name, start + index * levels..start + (index + 1) * levels);
                }
            }
            effects
        };
        self.random.iter().map(effects).collect()
    }

    /// The groupings of the random effects, each once.
    pub fn group_levels(&self) -> Vec<GroupLevels> {
        let mut all = Vec::<GroupLevels>::new();
        for RandomTerm { group, terms, .. } in &self.random {
            let levels = self.variables[self.terms[terms.start][0].variable].levels().unwrap_or_default();
            let is_new = all.iter().all(|earlier| earlier.name != *group);
            all.extend(is_new.then(|| GroupLevels {
                name: group.clone(),
                labels: levels.iter().map(|level| shown(level).into()).collect(),
            }));
        }
        all
    }

    /// The design of the fixed terms alone, whose rows need no grouping.
    #[must_use]
    pub fn without_random_effects(mut self) -> Self {
        let Some(first) = self.random.first().map(|own| own.terms.start) else { return self };
        self.terms.truncate(first);
        self.predictors.iter_mut().for_each(|own| own.terms.retain(|share| share.term < first));
        self.variables.truncate(self.terms.iter().flatten().map(|part| part.variable + 1).max().unwrap_or(0));
        Self { random: Vec::new(), ..self }
    }

    /// Whether the random terms are the last ones, and start with their groupings, as they might not in a file.
    pub(super) fn has_consistent_random_terms(&self) -> bool {
        let end =
            |end: usize, own: &RandomTerm| (own.terms.end == end && !own.terms.is_empty()).then_some(own.terms.start);
        self.random.iter().try_rfold(self.terms.len(), end).is_some_and(|first| {
            self.terms.iter().enumerate().all(|(index, term)| self.is_random(term) == (index >= first))
        })
    }
}
