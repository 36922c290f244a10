//! The functions that a formula may call.

use super::{Factor, Scope, Values, bare, interval_count};
use crate::error::{Error, Result, quoted, suggestion};
use crate::formula::{Argument, Expr};

type Function = fn(f64) -> f64;

const ELEMENTARY: [(&str, Function); 18] = [
    ("log", f64::ln),
    ("log2", f64::log2),
    ("log10", f64::log10),
    ("log1p", f64::ln_1p),
    ("exp", f64::exp),
    ("expm1", f64::exp_m1),
    ("sqrt", f64::sqrt),
    ("abs", f64::abs),
    ("sin", f64::sin),
    ("cos", f64::cos),
    ("tan", f64::tan),
    ("asin", f64::asin),
    ("asinh", f64::asinh),
    ("tanh", f64::tanh),
    ("floor", f64::floor),
    ("ceiling", f64::ceil),
    ("trunc", f64::trunc),
    ("sign", |value| if value == 0.0 { 0.0 } else { value.signum() }),
];

/// Functions of a whole column.
pub(super) const SUMMARIES: [&str; 6] = ["mean", "sd", "median", "min", "max", "quantile"];

/// Functions whose first argument, or for some each one, is taken as labels.
pub(crate) const FACTOR_MAKERS: [&str; 10] = [
    "hash",
    "lump",
    "factor",
    "as.factor",
    "ordered",
    "as.ordered",
    "relevel",
    "interaction",
    "strata",
    "as.character",
];

const CONVERSIONS: [&str; 3] = ["as.numeric", "as.double", "as.integer"];

/// Functions that make a whole term or response.
const OUTERMOST: [&str; 9] = ["bs", "ns", "poly", "s", "te", "offset", "cluster", "Surv", "cbind"];

/// Whether a function takes labels or a whole column, and not just each row's numbers.
pub(crate) fn reads_columns(name: &str) -> bool {
    [&SUMMARIES[..], &FACTOR_MAKERS, &CONVERSIONS, &["scale", "cut"]].iter().any(|names| names.contains(&name))
}

pub(super) fn elementary(name: &str) -> Option<Function> {
    ELEMENTARY.iter().find(|(known, _)| *known == name).map(|&(_, function)| function)
}

/// What a call needs to learn from the rows of the fit, with the argument to learn it from.
pub(crate) enum Lesson<'e> {
    Summary(&'e Expr),
    Scale(&'e Expr),
    /// So many intervals of one length.
    Breaks(&'e Expr, usize),
    Levels(&'e Expr),
    /// Which of its levels are frequent.
    Frequent(&'e Expr),
}

impl<'e> Lesson<'e> {
    pub(crate) fn of(expr: &'e Expr) -> Result<Option<Self>> {
        Ok(match expr.function() {
            Some(("quantile", _)) => Some(Self::Summary(expr.bind(["x", "probs", "na.rm"])?.0)),
            Some((name, arguments)) if SUMMARIES.contains(&name) => {
                if arguments.iter().filter(|argument| argument.name.as_deref() != Some("na.rm")).count() > 1 {
                    return Err(expr.mistake(format!("{name} takes one column; pmin and pmax compare row by row")));
                }
                Some(Self::Summary(expr.bind(["x", "na.rm"])?.0))
            }
            Some(("scale", _)) => Some(Self::Scale(expr.bind(["x", "center", "scale"])?.0)),
            Some(("lump", _)) => Some(Self::Frequent(super::lump::operand(expr)?)),
            Some(("cut", _)) => interval_count(expr)?.map(|(x, count)| Self::Breaks(x, count)),
            Some(("factor" | "ordered", _)) => match expr.bind(super::levels::FACTOR_PARAMETERS)? {
                (x, [_, None, Some(_), _]) => Some(Self::Levels(x)),
                _ => None,
            },
            Some((name, [only])) if CONVERSIONS.contains(&name) && is_factor(&only.value) => {
                Some(Self::Levels(&only.value))
            }
            _ => None,
        })
    }
}

/// Whether R would give the numbers of its levels for `as.numeric`.
fn is_factor(expr: &Expr) -> bool {
    expr.function().is_some_and(|(name, _)| name == "cut" || name != "as.character" && FACTOR_MAKERS.contains(&name))
}

impl<'a> Scope<'a> {
    pub(super) fn call(&self, expr: &Expr) -> Result<Values<'a>> {
        let (name, arguments) = expr.function().unwrap_or_default();
        let numbers = match name {
            "I" => return self.evaluate(expr.bind(["x"])?.0),
            "ifelse" => return self.ifelse(expr),
            "cut" => return self.cut(expr),
            _ if FACTOR_MAKERS.contains(&name) => return self.factor_call(name, expr).map(Values::Labels),
            "log" if arguments.len() > 1 => {
                let (x, [_, base]) = expr.bind(["x", "base"])?;
                let base = base.map_or(Ok(std::f64::consts::E), |base| self.scalar(base))?;
                self.map(x, |value| logarithm(value, base))
            }
            _ if let Some(function) = elementary(name) => self.map(expr.bind(["x"])?.0, function),
            "round" => {
                let (x, [_, digits]) = expr.bind(["x", "digits"])?;
                let digits = digits.map_or(Ok(0.0), |digits| self.scalar(digits))?;
                self.map(x, |value| round(value, digits as i32))
            }
            "pmin" => self.extreme(expr, arguments, f64::min),
            "pmax" => self.extreme(expr, arguments, f64::max),
            "scale" => match *self.learnt_numbers(expr)? {
                [centre, spread] => self.map(expr.bind(["x", "center", "scale"])?.0, |value| (value - centre) / spread),
                _ => Err(expr.mistake("the design lacks the centre and the scale")),
            },
            "as.integer" => self.convert(expr).map(|numbers| numbers.into_iter().map(f64::trunc).collect()),
            _ if CONVERSIONS.contains(&name) => self.convert(expr),
            _ if SUMMARIES.contains(&name) => self.scalar(expr).map(|value| vec![value; self.rows.len()]),
            _ if OUTERMOST.contains(&name) || name == "c" || name == "seq" => {
                Err(Error::Formula(format!("`{expr}` cannot stand here")))
            }
            _ => Err(unknown(name)),
        };
        numbers.map(Values::Numbers)
    }

    fn extreme(&self, expr: &Expr, arguments: &[Argument], choose: fn(f64, f64) -> f64) -> Result<Vec<f64>> {
        let Some((first, rest)) =
            arguments.split_first().filter(|_| arguments.iter().all(|argument| argument.name.is_none()))
        else {
            return Err(expr.mistake("give the values without names"));
        };
        let choose = |(a, b): (f64, f64)| if a.is_nan() || b.is_nan() { f64::NAN } else { choose(a, b) };
        rest.iter().try_fold(self.arithmetic(&first.value)?, |extremes, next| {
            Ok(extremes.into_iter().zip(self.arithmetic(&next.value)?).map(choose).collect())
        })
    }

    fn ifelse(&self, expr: &Expr) -> Result<Values<'a>> {
        let (test, [_, Some(yes), Some(no)]) = expr.bind(["test", "yes", "no"])? else {
            return Err(expr.mistake("ifelse takes test, yes, no"));
        };
        let test = self.arithmetic(test)?;
        let branch = |row: usize| (!test[row].is_nan()).then(|| usize::from(test[row] == 0.0));
        let pick = |both: [Vec<f64>; 2]| {
            (0..test.len()).map(|row| branch(row).map_or(f64::NAN, |which| both[which][row])).collect()
        };
        Ok(match (self.evaluate(yes)?, self.evaluate(no)?) {
            (Values::Logicals(yes), Values::Logicals(no)) => Values::Logicals(pick([yes, no])),
            (Values::Numbers(yes) | Values::Logicals(yes), Values::Numbers(no) | Values::Logicals(no)) => {
                Values::Numbers(pick([yes, no]))
            }
            (yes, no) => {
                let both = [yes, no].map(Factor::from);
                let keys =
                    (0..test.len()).map(|row| branch(row).and_then(|which| Some((which, both[which].code(row)?))));
                Values::Labels(Factor::from_keys(keys, |(which, code)| both[which].labels[code].clone()))
            }
        })
    }

    /// `as.numeric`: of a factor the number of its level, and of text the number that it spells.
    fn convert(&self, expr: &Expr) -> Result<Vec<f64>> {
        let (x, _) = expr.bind(["x"])?;
        let levels = self.learnt_levels(expr);
        let factor = match self.evaluate(if levels.is_some() { x } else { bare(x) })? {
            Values::Numbers(numbers) | Values::Logicals(numbers) => return Ok(numbers),
            Values::Labels(factor) => factor,
        };
        let numbers: Vec<Option<f64>> = match levels {
            Some(levels) => {
                factor.positions_in(levels).into_iter().map(|position| Some(position? as f64 + 1.0)).collect()
            }
            None => factor.labels.iter().map(|label| label.parse().ok()).collect(),
        };
        let number = |row: usize| {
            let Some(code) = factor.code(row) else { return Ok(f64::NAN) };
            numbers[code].ok_or_else(|| {
                let why = if levels.is_some() {
                    "no level of the fit"
                } else {
                    "not a number; as.numeric(factor(...)) numbers the levels"
                };
                self.rows.fault(row, format!("`{x}` is {}, which is {why}", quoted(&factor.labels[code])))
            })
        };
        (0..self.rows.len()).map(number).collect()
    }
}

/// Exact at the whole powers of the base, where a quotient of two logarithms can fall just short.
fn logarithm(value: f64, base: f64) -> f64 {
    let power = match base {
        10.0 => value.log10(),
        2.0 => value.log2(),
        _ => value.log(base),
    };
    if power.is_finite() && base.powf(power.round()) == value { power.round() } else { power }
}

/// To the nearest number with so many decimals. A tie goes to the even one.
fn round(value: f64, digits: i32) -> f64 {
    let scale = 10_f64.powi(digits.saturating_abs());
    if digits < 0 {
        return (value / scale).round_ties_even() * scale;
    }
    let [below, above] = [f64::floor, f64::ceil].map(|whole| whole(value * scale));
    let [down, up] = [value - below / scale, above / scale - value];
    let rounded = if down < up || down == up && below % 2.0 == 0.0 { below } else { above } / scale;
    if rounded.is_finite() { rounded } else { value }
}

fn unknown(function: &str) -> Error {
    let others = ["I", "ifelse", "cut", "pmin", "pmax", "scale", "round"];
    let known = ELEMENTARY
        .iter()
        .map(|(name, _)| *name)
        .chain(others)
        .chain(FACTOR_MAKERS)
        .chain(CONVERSIONS)
        .chain(SUMMARIES)
        .chain(OUTERMOST);
    Error::Formula(format!("there is no function {}; {}", quoted(function), suggestion(function, known)))
}
