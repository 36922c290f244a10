//! The values of a formula's expressions on some rows.

use std::collections::HashMap;

use super::Variable;
use crate::error::{Error, Result, quoted, suggestion};
use crate::formula::{Expr, Operator, number_text};
use crate::read::Kind;
use crate::table::Rows;

pub(super) const FACTORS: [&str; 2] = ["factor", "as.factor"];

type Function = fn(f64) -> f64;

const FUNCTIONS: [(&str, Function); 11] = [
    ("log", f64::ln),
    ("log2", f64::log2),
    ("log10", f64::log10),
    ("log1p", f64::ln_1p),
    ("exp", f64::exp),
    ("sqrt", f64::sqrt),
    ("abs", f64::abs),
    ("sin", f64::sin),
    ("cos", f64::cos),
    ("floor", f64::floor),
    ("ceiling", f64::ceil),
];

pub(super) struct Values<'a> {
    pub(super) numbers: Vec<f64>,
    pub(super) kind: Kind,
    /// What the numbers stand for, if they are text.
    words: &'a [String],
}

impl Values<'_> {
    fn new(numbers: Vec<f64>, kind: Kind) -> Self {
        Self { numbers, kind, words: &[] }
    }

    /// A value as a factor's level.
    pub(super) fn label(&self, value: f64) -> String {
        match self.kind {
            Kind::Number => number_text(value),
            Kind::Logical => if value == 0.0 { "FALSE" } else { "TRUE" }.into(),
            Kind::Text => self.words[value as usize].clone(),
        }
    }
}

fn apply(operator: Operator, a: f64, b: f64) -> f64 {
    match operator {
        Operator::Plus => a + b,
        Operator::Minus => a - b,
        Operator::Times => a * b,
        Operator::Over => a / b,
        Operator::Power if b == 2.0 => a * a,
        Operator::Power => a.powf(b),
        _ if a.is_nan() || b.is_nan() => f64::NAN,
        Operator::Equal => (a == b).into(),
        Operator::Unequal => (a != b).into(),
        Operator::Less => (a < b).into(),
        Operator::Greater => (a > b).into(),
        Operator::AtMost => (a <= b).into(),
        Operator::AtLeast => (a >= b).into(),
        Operator::And => (a != 0.0 && b != 0.0).into(),
        Operator::Or => (a != 0.0 || b != 0.0).into(),
        Operator::Colon | Operator::Not => f64::NAN,
    }
}

impl<'a> Rows<'a> {
    /// Values that may be NaN or infinite.
    pub(super) fn raw(&self, expr: &Expr) -> Result<Values<'a>> {
        let constant = |value, kind| Ok(Values::new(vec![value; self.len()], kind));
        match expr {
            Expr::Number(value) => constant(*value, Kind::Number),
            Expr::Name(name) => match self.schema.slot(name) {
                Some(slot) => Ok(Values {
                    numbers: self.column(slot).collect(),
                    kind: self.schema.columns[slot].kind,
                    words: &self.schema.words[slot].list,
                }),
                None if name == "TRUE" || name == "FALSE" => constant((name == "TRUE").into(), Kind::Logical),
                None => Err(Error::Formula(format!("there is no column {}", quoted(name)))),
            },
            Expr::Group(inner) => self.raw(inner),
            Expr::Unary(Operator::Not, operand) => {
                self.map(operand, Kind::Logical, |value| apply(Operator::Equal, value, 0.0))
            }
            Expr::Unary(sign, operand) => self.map(operand, Kind::Number, |value| apply(*sign, 0.0, value)),
            Expr::Chain(first, rest) => self.chain(first, rest),
            Expr::Call(function, arguments) => {
                match (function.as_str(), &arguments[..], FUNCTIONS.iter().find(|(name, _)| name == function)) {
                    ("I" | "factor" | "as.factor", [only], _) => self.raw(&only.value),
                    ("as.numeric", [only], _) => self.map(&only.value, Kind::Number, |value| value),
                    (_, [only], Some((_, function))) => self.map(&only.value, Kind::Number, function),
                    ("log", [_, base], _) if let Expr::Number(base) = base.value => {
                        self.map(&arguments[0].value, Kind::Number, |value| value.log(base))
                    }
                    (_, _, Some(_)) | ("I" | "factor" | "as.factor", ..) => {
                        Err(Error::Formula(format!("in `{expr}`, {function} takes one argument")))
                    }
                    ("bs" | "ns" | "offset" | "strata" | "Surv" | "cbind", ..) => {
                        Err(Error::Formula(format!("`{expr}` cannot stand here")))
                    }
                    _ => {
                        let known = FUNCTIONS
                            .iter()
                            .map(|(name, _)| *name)
                            .chain(["I", "factor", "offset", "bs", "ns", "strata"]);
                        Err(Error::Formula(format!(
                            "there is no function {}; {}",
                            quoted(function),
                            suggestion(function, known)
                        )))
                    }
                }
            }
            Expr::Text(_) | Expr::Dot => Err(Error::Formula(format!("{expr} cannot be part of a calculation"))),
        }
    }

    fn arithmetic(&self, expr: &Expr) -> Result<Vec<f64>> {
        let values = self.raw(expr)?;
        if values.kind != Kind::Text {
            return Ok(values.numbers);
        }
        let is_word = |code: &f64| !code.is_nan() && values.label(*code).parse::<f64>().is_err();
        Err(match values.numbers.iter().position(is_word) {
            Some(row) => self.fault(
                row,
                format!("`{expr}` must be a number, but is {}", quoted(&values.label(values.numbers[row]))),
            ),
            None => Error::Data(format!("`{expr}` must be a number, but is stored as text")),
        })
    }

    fn map(&self, operand: &Expr, kind: Kind, function: impl Fn(f64) -> f64) -> Result<Values<'a>> {
        Ok(Values::new(self.arithmetic(operand)?.into_iter().map(function).collect(), kind))
    }

    fn chain(&self, first: &Expr, rest: &[(Operator, Expr)]) -> Result<Values<'a>> {
        if let [(operator @ (Operator::Equal | Operator::Unequal), Expr::Text(text))] = rest {
            let values = self.raw(first)?;
            let compare = |&value: &f64| {
                if value.is_nan() {
                    value
                } else {
                    ((values.label(value) == *text) == (*operator == Operator::Equal)).into()
                }
            };
            return Ok(Values::new(values.numbers.iter().map(compare).collect(), Kind::Logical));
        }
        let mut numbers = self.arithmetic(first)?;
        for (operator, next) in rest {
            if *operator == Operator::Colon {
                return Err(Error::Formula("`:` makes an interaction, and cannot be part of a calculation".into()));
            }
            numbers
                .iter_mut()
                .zip(self.arithmetic(next)?)
                .for_each(|(left, right)| *left = apply(*operator, *left, right));
        }
        Ok(Values::new(numbers, if rest[0].0.is_logical() { Kind::Logical } else { Kind::Number }))
    }

    fn require_finite(&self, expr: &Expr, numbers: &[f64]) -> Result<()> {
        let Some(row) = numbers.iter().position(|value| !value.is_finite()) else { return Ok(()) };
        let input = |name: &str| Some(format!("{name} = {}", self.column(self.schema.slot(name)?).nth(row)?));
        let inputs: Vec<String> = expr.columns().into_iter().filter_map(input).collect();
        Err(self.fault(row, format!("`{expr}` is {} where {}; it must be finite", numbers[row], inputs.join(", "))))
    }

    pub(super) fn values(&self, expr: &Expr) -> Result<Values<'a>> {
        self.raw(expr).and_then(|values| self.require_finite(expr, &values.numbers).map(|()| values))
    }

    pub(super) fn numbers(&self, expr: &Expr) -> Result<Vec<f64>> {
        self.arithmetic(expr).and_then(|numbers| self.require_finite(expr, &numbers).map(|()| numbers))
    }
}

/// A variable, ready to be evaluated many times.
pub(super) struct Coder<'a> {
    pub(super) variable: &'a Variable,
    levels: HashMap<&'a str, f64>,
}

impl<'a> Coder<'a> {
    pub(super) fn new(variable: &'a Variable) -> Self {
        Self {
            variable,
            levels: variable.levels().into_iter().flatten().map(String::as_str).zip((0..).map(f64::from)).collect(),
        }
    }

    /// Numbers, or the indices of levels.
    pub(super) fn code(&self, rows: &Rows<'_>) -> Result<Vec<f64>> {
        let expr = self.variable.operand();
        let Some(levels) = self.variable.levels() else { return rows.numbers(expr) };
        let values = rows.values(expr)?;
        // A small cache by value spares most rows a label and a hash of it.
        let mut recent = [(f64::NAN, 0.0); 256];
        let index = |(row, &value): (usize, &f64)| {
            let entry = &mut recent[(value.to_bits().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as usize];
            if entry.0 != value {
                let label = values.label(value);
                let unseen = || {
                    rows.fault(
                        row,
                        format!(
                            "`{expr}` has the level {}, which the rows that set its levels lack; {}",
                            quoted(&label),
                            suggestion(&label, levels.iter().map(String::as_str))
                        ),
                    )
                };
                *entry = (value, *self.levels.get(label.as_str()).ok_or_else(unseen)?);
            }
            Ok(entry.1)
        };
        values.numbers.iter().enumerate().map(index).collect()
    }
}
