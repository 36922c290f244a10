//! The values of a formula's expressions on some rows.

mod constants;
mod cut;
mod factor;
mod functions;
mod hash;
mod levels;
mod lump;
mod operators;
mod slopes;

use std::collections::BTreeMap;

pub(crate) use cut::{even_breaks, interval_count};
pub(crate) use factor::{Factor, crossed_part, shown};
pub(crate) use functions::{FACTOR_MAKERS, Lesson, reads_columns};
pub(crate) use hash::{bucket_levels, hashed, stand_in};
pub(crate) use levels::FACTOR_PARAMETERS;
use serde::{Deserialize, Serialize};
use sgd_core::text::printable;
pub(crate) use slopes::Slopes;

use crate::column::{Kind, logical_text};
use crate::error::{Error, Result, quoted};
use crate::formula::{Expr, Operator, constant};
use crate::table::{NO_LABEL, Rows, Setting, Slot};

/// One value for each row. A number may be infinite, and is NaN where it is missing or undefined.
pub(crate) enum Values<'a> {
    Numbers(Vec<f64>),
    /// 0 or 1.
    Logicals(Vec<f64>),
    Labels(Factor<'a>),
}

impl Values<'_> {
    pub(crate) fn kind(&self) -> Kind {
        match self {
            Self::Numbers(_) => Kind::Number,
            Self::Logicals(_) => Kind::Logical,
            Self::Labels(_) => Kind::Text,
        }
    }
}

/// What a call such as `scale(x)` took from the rows of the fit, and applies to any others.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Learnt {
    Numbers(Vec<f64>),
    Levels(Vec<String>),
}

/// What the names in an expression stand for.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub(crate) rows: Rows<'a>,
    /// By the text of the call.
    pub(crate) learnt: &'a BTreeMap<String, Learnt>,
}

/// An expression without the wrappers that change neither its values nor their order as levels.
pub(crate) fn bare(expr: &Expr) -> &Expr {
    match (expr, expr.call(&["I", "factor", "as.factor", "ordered", "as.ordered", "strata"])) {
        (Expr::Group(inner), _) => bare(inner),
        (_, Some([only])) => bare(&only.value),
        _ => expr,
    }
}

impl<'a> Scope<'a> {
    pub(crate) fn evaluate(&self, expr: &Expr) -> Result<Values<'a>> {
        match expr {
            Expr::Number(value) => Ok(Values::Numbers(vec![*value; self.rows.len()])),
            Expr::Text(text) => Ok(Values::Labels(Factor::constant(text, self.rows.len()))),
            Expr::Name(name) => self.name(name),
            Expr::Group(inner) => self.evaluate(inner),
            Expr::Unary(Operator::Not, operand) => {
                self.map(operand, |value| Operator::Equal.apply(value, 0.0)).map(Values::Logicals)
            }
            Expr::Unary(sign, operand) => self.map(operand, |value| sign.apply(0.0, value)).map(Values::Numbers),
            Expr::Chain(first, rest) => self.chain(first, rest),
            Expr::Call(..) => self.call(expr),
            Expr::Dot => Err(Error::Formula(". cannot be part of a calculation".into())),
        }
    }

    fn name(&self, name: &str) -> Result<Values<'a>> {
        let (numbers, is_logical) = match (self.rows.schema.find(name), constant(name)) {
            (Some((column, _)), _) if let Some(setting) = self.rows.setting(name) => match (setting, column.kind) {
                (Setting::Number(number), _) => (vec![*number; self.rows.len()], false),
                (Setting::Label(label), Kind::Logical) => {
                    (vec![f64::from(label == logical_text(true)); self.rows.len()], true)
                }
                (Setting::Label(label), _) => {
                    return Ok(Values::Labels(Factor::constant(label, self.rows.len()).of(column)));
                }
            },
            (Some((column, Slot::Code(at))), _) => return Ok(Values::Labels(Factor::of_column(self.rows, column, at))),
            (Some((column, slot)), _) => (self.rows.numbers(slot), column.kind == Kind::Logical),
            (None, Some((value, is_logical))) => (vec![value; self.rows.len()], is_logical),
            (None, None) => return Err(Error::Formula(format!("there is no column {}", quoted(name)))),
        };
        Ok(if is_logical { Values::Logicals(numbers) } else { Values::Numbers(numbers) })
    }

    /// The [`Slot::Code`] of an expression that is just a column of labels.
    pub(crate) fn label_slot(&self, expr: &Expr) -> Option<usize> {
        match self.rows.schema.find(bare(expr).column()?)? {
            (column, Slot::Code(at)) if self.rows.setting(&column.name).is_none() => Some(at),
            _ => None,
        }
    }

    /// Numbers that may be NaN or infinite.
    pub(crate) fn arithmetic(&self, expr: &Expr) -> Result<Vec<f64>> {
        self.as_numbers(expr, self.evaluate(expr)?)
    }

    fn as_numbers(&self, expr: &Expr, values: Values<'_>) -> Result<Vec<f64>> {
        let factor = match values {
            Values::Numbers(numbers) | Values::Logicals(numbers) => return Ok(numbers),
            Values::Labels(factor) => factor,
        };
        if expr.columns().is_empty() {
            return Err(Error::Formula(format!("{expr} cannot be part of a calculation")));
        }
        let label = |row: usize| factor.labels.get(factor.codes[row] as usize);
        let word =
            (0..self.rows.len()).find_map(|row| Some((row, label(row).filter(|label| label.parse::<f64>().is_err())?)));
        match word {
            Some((row, word)) => {
                Err(self.rows.fault(row, format!("`{expr}` must be a number, but is {}", quoted(word))))
            }
            // The rows will show what the text is.
            None if self.rows.len() == 0 => Ok(Vec::new()),
            None => Err(Error::Data(format!("`{expr}` must be a number, but is a label; as.numeric(...) converts it"))),
        }
    }

    fn map(&self, operand: &Expr, function: impl Fn(f64) -> f64) -> Result<Vec<f64>> {
        Ok(self.arithmetic(operand)?.into_iter().map(function).collect())
    }

    /// Finite numbers.
    pub(crate) fn numbers(&self, expr: &Expr) -> Result<Vec<f64>> {
        let numbers = self.arithmetic(expr)?;
        self.require_finite(expr, &numbers).map(|()| numbers)
    }

    /// Values none of which is infinite or undefined.
    pub(crate) fn defined(&self, expr: &Expr) -> Result<Values<'a>> {
        let values = self.evaluate(expr)?;
        match &values {
            Values::Numbers(numbers) | Values::Logicals(numbers) => self.require_finite(expr, numbers)?,
            Values::Labels(factor) => {
                if let Some(row) = factor.codes.iter().position(|&code| code == NO_LABEL) {
                    return Err(self
                        .rows
                        .fault(row, format!("`{expr}` has no level where {}", self.inputs(expr, row))));
                }
            }
        }
        Ok(values)
    }

    fn require_finite(&self, expr: &Expr, numbers: &[f64]) -> Result<()> {
        // Without an early exit, this is one vector loop.
        let is_finite = numbers.iter().fold(true, |all, value| all & value.is_finite());
        let Some(row) = (!is_finite).then(|| numbers.iter().position(|value| !value.is_finite())).flatten() else {
            return Ok(());
        };
        Err(self
            .rows
            .fault(row, format!("`{expr}` is {} where {}; it must be finite", numbers[row], self.inputs(expr, row))))
    }

    /// The values of an expression's columns in a row, for a message.
    fn inputs(&self, expr: &Expr, row: usize) -> String {
        let (schema, row) = (self.rows.schema, self.rows.slice(row..row + 1));
        let input = |name: &str| {
            Some(match schema.find(name)?.1 {
                _ if let Some(setting) = row.setting(name) => format!("{name} = {}", printable(&setting.to_string())),
                Slot::Code(at) => {
                    format!("{name} = {}", quoted(schema.words[at].get(row.codes(at).find(|&code| code != NO_LABEL)?)))
                }
                slot => format!("{name} = {}", row.numbers(slot)[0]),
            })
        };
        let mut inputs: Vec<String> = expr.columns().into_iter().filter_map(input).collect();
        inputs.dedup();
        inputs.join(", ")
    }

    fn learnt_numbers(&self, expr: &Expr) -> Result<&'a [f64]> {
        match self.learnt.get(&expr.to_string()) {
            Some(Learnt::Numbers(numbers)) if !numbers.is_empty() => Ok(numbers),
            _ => Err(expr.mistake("the design lacks what it should have learnt")),
        }
    }

    fn learnt_levels(&self, expr: &Expr) -> Option<&'a [String]> {
        if let Some(Learnt::Levels(levels)) = self.learnt.get(&expr.to_string()) { Some(levels) } else { None }
    }
}
