//! The algebra of a formula's right-hand side: from `(a + b)^2 - a` to a list of terms.

use std::collections::{HashMap, HashSet};

use super::{Expr, Operator};
use crate::error::{Error, Result};

const MAX_TERMS: usize = 200_000;
/// The most products of two terms that a whole formula may take.
const MAX_PRODUCTS: usize = 3_000_000;
const MAX_ORDER: usize = 32;

/// The rising indices of the variables that are multiplied.
type Term = Vec<usize>;

#[derive(Debug, Default)]
pub(crate) struct Terms {
    /// In order of first mention. Some may be in no term.
    pub(crate) variables: Vec<Expr>,
    /// The indices of the variables that only `.` brought in.
    pub(crate) swept: HashSet<usize>,
    /// Main effects first, then pairs, and so on.
    pub(crate) terms: Vec<Term>,
    pub(crate) has_intercept: bool,
    pub(crate) offsets: Vec<Expr>,
    /// The columns in terms `cluster(id)`.
    pub(crate) clusters: Vec<String>,
    indices: HashMap<String, usize>,
    work: usize,
}

fn too_many() -> Error {
    Error::Formula(format!(
        "it expands to more than the limit of {MAX_TERMS} terms, or of {MAX_ORDER} variables in a term"
    ))
}

fn distinct(terms: Vec<Term>) -> Result<Vec<Term>> {
    let mut seen = HashSet::new();
    Some(terms.into_iter().filter(|term| seen.insert(term.clone())).collect::<Vec<_>>())
        .filter(|terms| terms.len() <= MAX_TERMS)
        .ok_or_else(too_many)
}

impl Terms {
    /// `dot` lists the columns that `.` stands for.
    pub(crate) fn new(predictors: &Expr, dot: &[&str]) -> Result<Self> {
        let mut expansion = Self { has_intercept: true, ..Self::default() };
        expansion.terms = expansion.summand(predictors, true, dot)?;
        expansion.terms.sort_by_key(Vec::len);
        Ok(expansion)
    }

    fn spend(&mut self, work: usize) -> Result<()> {
        self.work = self.work.saturating_add(work);
        if self.work > MAX_PRODUCTS { Err(too_many()) } else { Ok(()) }
    }

    /// An expression that is added, or else subtracted. Only here may the intercept and specials stand.
    fn summand(&mut self, expr: &Expr, is_added: bool, dot: &[&str]) -> Result<Vec<Term>> {
        match expr {
            Expr::Number(value @ (0.0 | 1.0)) => self.has_intercept = (*value == 1.0) == is_added,
            Expr::Unary(Operator::Minus, operand) => drop(self.summand(operand, !is_added, dot)?),
            Expr::Unary(Operator::Plus, inner) | Expr::Group(inner) => return self.summand(inner, is_added, dot),
            _ if is_added
                && let Some([only]) = expr.call(&["cluster"])
                && let Some(column) = only.value.column() =>
            {
                self.clusters.push(column.into());
            }
            _ if is_added && let Some([only]) = expr.call(&["offset"]) => {
                if !self.offsets.contains(&only.value) {
                    self.offsets.push(only.value.clone());
                }
            }
            Expr::Chain(first, rest) if matches!(rest[0].0, Operator::Plus | Operator::Minus) => {
                // Each term's fate is decided by its last mention, and its place by its first.
                let (mut terms, mut removed) = (self.summand(first, is_added, dot)?, HashSet::new());
                for (operator, next) in rest {
                    let (is_plus, next) = match next {
                        Expr::Unary(Operator::Minus, operand) => (*operator == Operator::Minus, &**operand),
                        _ => (*operator == Operator::Plus, next),
                    };
                    for term in self.summand(next, is_added == is_plus, dot)? {
                        if is_plus {
                            removed.remove(&term);
                            terms.push(term);
                        } else {
                            removed.insert(term);
                        }
                    }
                }
                terms.retain(|term| !removed.contains(term));
                return distinct(terms);
            }
            _ => return self.product(expr, dot),
        }
        Ok(Vec::new())
    }

    /// An operand of `*`, `:`, `/` or `^`.
    fn factor(&mut self, expr: &Expr, dot: &[&str]) -> Result<Vec<Term>> {
        let specials = (self.offsets.len(), self.clusters.len());
        let terms = self.summand(expr, true, dot)?;
        if terms.is_empty() && !matches!(expr, Expr::Dot) || specials != (self.offsets.len(), self.clusters.len()) {
            return Err(Error::Formula(format!(
                "`{expr}` cannot be part of an interaction; for arithmetic, use I(...)"
            )));
        }
        Ok(terms)
    }

    fn product(&mut self, expr: &Expr, dot: &[&str]) -> Result<Vec<Term>> {
        let Expr::Chain(first, rest) = expr else { return self.variables(expr, dot) };
        // `a %in% b` nests terms, but `a %in% c(1, 2)` tests values.
        let is_calculation = |(operator, right): &(Operator, Expr)| match operator {
            Operator::In => right.columns().is_empty(),
            _ => operator.is_logical() || matches!(operator, Operator::Modulo | Operator::Quotient),
        };
        if rest.iter().any(is_calculation) {
            return self.variables(expr, dot);
        }
        let mut terms = self.factor(first, dot)?;
        for (operator, next) in rest {
            terms = match (operator, next) {
                (Operator::Power, &Expr::Number(power))
                    if power >= 1.0 && power.fract() == 0.0 && !matches!(**first, Expr::Name(_)) =>
                {
                    let base = terms.clone();
                    (1..(power as usize).min(base.len())).try_fold(terms, |terms, _| self.cross(&base, &terms))?
                }
                (Operator::Power, _) => {
                    return Err(Error::Formula(format!(
                        "in `{expr}`, `^` crosses the terms of a sum, as in (a + b)^2; for a power, write I({expr})"
                    )));
                }
                _ => {
                    let right = self.factor(next, dot)?;
                    match operator {
                        Operator::Colon => self.cross(&terms, &right)?,
                        Operator::In => self.cross(&terms, &[right.concat()])?,
                        Operator::Times => {
                            distinct([self.cross(&terms, &right)?, right, terms].into_iter().rev().flatten().collect())?
                        }
                        _ => distinct(
                            [self.cross(&[terms.concat()], &right)?, terms].into_iter().rev().flatten().collect(),
                        )?,
                    }
                }
            };
        }
        Ok(terms)
    }

    fn cross(&mut self, left: &[Term], right: &[Term]) -> Result<Vec<Term>> {
        self.spend(left.len().saturating_mul(right.len()).saturating_mul(2))?;
        let join = |a: &Term, b: &Term| {
            let mut term = [&a[..], b].concat();
            term.sort_unstable();
            term.dedup();
            if term.len() > MAX_ORDER { Err(too_many()) } else { Ok(term) }
        };
        distinct(left.iter().flat_map(|a| right.iter().map(move |b| join(a, b))).collect::<Result<_>>()?)
    }

    fn variables(&mut self, expr: &Expr, dot: &[&str]) -> Result<Vec<Term>> {
        match expr {
            Expr::Dot => self
                .spend(dot.len())
                .map(|()| dot.iter().map(|&name| vec![self.index(Expr::Name(name.into()), true)]).collect()),
            Expr::Number(_) | Expr::Text(_) => Err(Error::Formula(format!(
                "{expr} is not a term; only 0 and 1 may stand alone, and a column's name takes `backquotes`"
            ))),
            _ if expr.call(&["offset", "cluster"]).is_some() => {
                Err(Error::Formula(format!("`{expr}` must be added, and needs its column")))
            }
            _ => Ok(vec![vec![self.index(expr.clone(), false)]]),
        }
    }

    fn index(&mut self, variable: Expr, is_swept: bool) -> usize {
        let index = *self.indices.entry(variable.to_string()).or_insert(self.variables.len());
        if index == self.variables.len() {
            self.variables.push(variable);
            self.swept.insert(index);
        }
        if !is_swept {
            self.swept.remove(&index);
        }
        index
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Formula;

    fn expanded(text: &str) -> String {
        let terms =
            Terms::new(&format!("y ~ {text}").parse::<Formula>().unwrap().predictors, &["a", "b", "c"]).unwrap();
        let label =
            |term: &Term| term.iter().map(|&index| terms.variables[index].to_string()).collect::<Vec<_>>().join(":");
        terms
            .has_intercept
            .then(|| "1".into())
            .into_iter()
            .chain(terms.terms.iter().map(label))
            .collect::<Vec<_>>()
            .join(" ")
    }

    #[test]
    fn expands_as_r_does() {
        for (formula, terms) in [
            ("a*b*c", "1 a b c a:b a:c b:c a:b:c"),
            ("(a + b + c)^2 - a:c", "1 a b c a:b b:c"),
            (".^2", "1 a b c a:b a:c b:c"),
            ("b:a + a - 1", "a b:a"),
            ("-1 + . - b", "a c"),
            ("0 + a + 1", "1 a"),
            ("a + -1", "a"),
            ("a + (b + c) %in% a", "1 a a:b a:c"),
            ("a %in% c(1, 2) + b%%2 + cluster(c)", "1 a %in% c(1, 2) b%%2"),
            ("(a + b)/c", "1 a b a:b:c"),
            ("I(a^2)+I( a*b/ 100000 )+offset(c)+`x y`", "1 I(a^2) I(a * b/1e+05) `x y`"),
        ] {
            assert_eq!(expanded(formula), terms, "{formula}");
        }
    }
}
