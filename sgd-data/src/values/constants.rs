//! Arguments that are the same for all rows, such as `c(0, 10, Inf)`, `1:5` and `raw = TRUE`.

use super::Scope;
use super::functions::{SUMMARIES, elementary};
use crate::column::number_text;
use crate::error::{Error, Result};
use crate::formula::{Expr, Operator, constant};

/// The most values in a list.
const MAX_LENGTH: usize = 100_000;

fn checked_length(expr: &Expr, length: f64) -> Result<usize> {
    if (0.0..=MAX_LENGTH as f64).contains(&length) {
        Ok(length as usize)
    } else {
        Err(expr.mistake(format!("a list must have 1 to {MAX_LENGTH} values")))
    }
}

fn sequence(expr: &Expr, from: f64, to: f64, step: Option<f64>) -> Result<Vec<f64>> {
    // R's allowance for rounding, by which seq(0, 0.3, 0.1) reaches its end.
    const FUZZ: f64 = 1e-10;
    let step = step.unwrap_or(if to < from { -1.0 } else { 1.0 });
    let steps = checked_length(expr, (to - from) / step + FUZZ)?;
    Ok((0..=steps).map(|index| (from + index as f64 * step).clamp(from.min(to), from.max(to))).collect())
}

impl Scope<'_> {
    pub(crate) fn constants(&self, expr: &Expr) -> Result<Vec<f64>> {
        let map = |inner, function: &dyn Fn(f64) -> f64| Ok(self.constants(inner)?.into_iter().map(function).collect());
        match (expr, expr.function()) {
            (Expr::Number(value), _) => Ok(vec![*value]),
            (Expr::Name(name), _) if let Some((value, _)) = constant(name) => Ok(vec![value]),
            (Expr::Group(inner), _) => self.constants(inner),
            (Expr::Unary(sign @ (Operator::Plus | Operator::Minus), inner), _) => {
                map(inner, &|value| sign.apply(0.0, value))
            }
            (Expr::Chain(first, rest), _) => rest.iter().try_fold(self.constants(first)?, |left, (operator, next)| {
                combine(expr, *operator, &left, &self.constants(next)?)
            }),
            (_, Some(("c", items @ [_, ..]))) => items.iter().try_fold(Vec::new(), |mut all, item| {
                all.extend(self.constants(&item.value)?);
                checked_length(expr, all.len() as f64).map(|_| all)
            }),
            (_, Some(("seq", _))) => self.seq(expr),
            (_, Some((name, _))) if SUMMARIES.contains(&name) => self.learnt_numbers(expr).map(<[f64]>::to_vec),
            (_, Some((name, [only]))) if let Some(function) = elementary(name) => map(&only.value, &function),
            _ => Err(Error::Formula(format!("`{expr}` is a setting, and must be a number, or c(...) of numbers"))),
        }
    }

    fn seq(&self, expr: &Expr) -> Result<Vec<f64>> {
        let (from, [_, to, by, length]) = expr.bind(["from", "to", "by", "length.out"])?;
        let [to, by, length] = [to, by, length].map(|given| given.map(|given| self.scalar(given)).transpose());
        match (self.scalar(from)?, to?, by?, length?) {
            (from, Some(to), by, None) => sequence(expr, from, to, by),
            (from, Some(to), None, Some(length)) => sequence(expr, from, to, Some((to - from) / (length - 1.0))),
            _ => Err(expr.mistake("seq takes from, to, and either by or length.out")),
        }
    }

    pub(crate) fn scalar(&self, expr: &Expr) -> Result<f64> {
        match self.constants(expr)?[..] {
            [only] => Ok(only),
            _ => Err(Error::Formula(format!("`{expr}` must be a single number"))),
        }
    }

    /// A setting that is `TRUE` or `FALSE`.
    pub(crate) fn switch(&self, given: Option<&Expr>, default: bool) -> Result<bool> {
        given.map_or(Ok(default), |expr| self.scalar(expr).map(|value| value != 0.0))
    }

    /// Texts, and numbers as labels.
    pub(super) fn texts(&self, expr: &Expr) -> Result<Vec<String>> {
        match (expr, expr.call(&["c"])) {
            (Expr::Text(text), _) => Ok(vec![text.clone()]),
            (Expr::Name(name), _) if let Some((value, true)) = constant(name) => {
                Ok(vec![crate::column::logical_text(value == 1.0).into()])
            }
            (_, Some(items @ [_, ..])) => items.iter().try_fold(Vec::new(), |mut all, item| {
                all.extend(self.texts(&item.value)?);
                checked_length(expr, all.len() as f64).map(|_| all)
            }),
            _ => Ok(self.constants(expr)?.into_iter().map(number_text).collect()),
        }
    }
}

/// As in R, a single number goes with each of a list.
fn combine(expr: &Expr, operator: Operator, left: &[f64], right: &[f64]) -> Result<Vec<f64>> {
    match (operator, left, right) {
        (Operator::Colon, &[from], &[to]) => sequence(expr, from, to, None),
        (Operator::Colon | Operator::In, ..) => Err(expr.mistake("a setting must be a number, or c(...) of numbers")),
        (_, &[a], _) => Ok(right.iter().map(|&b| operator.apply(a, b)).collect()),
        (_, _, &[b]) => Ok(left.iter().map(|&a| operator.apply(a, b)).collect()),
        _ => Err(expr.mistake("one side must be a single number")),
    }
}
