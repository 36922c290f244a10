//! Arithmetic and comparisons.

use super::{Factor, Scope, Values, bare};
use crate::column::{Kind, Moment};
use crate::error::{Error, Result};
use crate::formula::{Expr, Operator};

impl Operator {
    pub(super) fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Plus => a + b,
            Self::Minus => a - b,
            Self::Times => a * b,
            Self::Over => a / b,
            Self::Power if b == 2.0 => a * a,
            Self::Power => a.powf(b),
            // As in R, a remainder has the sign of the divisor.
            Self::Modulo if (a % b) * b < 0.0 => a % b + b,
            Self::Modulo => a % b,
            Self::Quotient => ((a - Self::Modulo.apply(a, b)) / b).round(),
            _ if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Equal => (a == b).into(),
            Self::Unequal => (a != b).into(),
            Self::Less => (a < b).into(),
            Self::Greater => (a > b).into(),
            Self::AtMost => (a <= b).into(),
            Self::AtLeast => (a >= b).into(),
            Self::And => (a != 0.0 && b != 0.0).into(),
            Self::Or => (a != 0.0 || b != 0.0).into(),
            Self::Colon | Self::DoubleBar | Self::Not | Self::In => f64::NAN,
        }
    }
}

impl<'a> Scope<'a> {
    pub(super) fn chain(&self, first: &Expr, rest: &[(Operator, Expr)]) -> Result<Values<'a>> {
        let mut left = self.operand(first, &rest[0].1)?;
        for (operator, next) in rest {
            left = match operator {
                Operator::Colon => {
                    return Err(Error::Formula("`:` makes an interaction, and cannot be part of a calculation".into()));
                }
                Operator::DoubleBar => {
                    return Err(Error::Formula(
                        "`||` is for random effects, as in + (x || g); for \"or\", write |".into(),
                    ));
                }
                Operator::In => Values::Logicals(self.membership(first, left, next)?),
                _ => self.binary(*operator, (first, left), (next, self.operand(next, first)?))?,
            };
        }
        Ok(left)
    }

    /// The number that a text like `"2024-01-31"` stands for beside a column of dates.
    fn date_beside(&self, text: &str, other: &Expr) -> Option<f64> {
        let (column, _) = self.rows.schema.find(bare(other).column()?).filter(|(own, _)| own.kind != Kind::Text)?;
        Moment::parse(text)?.in_unit(&column.unit)
    }

    fn operand(&self, expr: &Expr, other: &Expr) -> Result<Values<'a>> {
        match expr {
            Expr::Text(text) if let Some(date) = self.date_beside(text, other) => {
                Ok(Values::Numbers(vec![date; self.rows.len()]))
            }
            _ => self.evaluate(expr),
        }
    }

    fn binary(&self, operator: Operator, left: (&Expr, Values<'a>), right: (&Expr, Values<'a>)) -> Result<Values<'a>> {
        let has_labels = [&left.1, &right.1].iter().any(|values| matches!(values, Values::Labels(_)));
        if has_labels && matches!(operator, Operator::Equal | Operator::Unequal) {
            let [left, right] = [left.1, right.1].map(Factor::from);
            let equal = left.equals(&right);
            return Ok(Values::Logicals(equal.map(|equal| operator.apply(equal, 1.0)).collect()));
        }
        let (left, right) = (self.as_numbers(left.0, left.1)?, self.as_numbers(right.0, right.1)?);
        let numbers = left.into_iter().zip(right).map(|(a, b)| operator.apply(a, b)).collect();
        Ok(if operator.is_logical() { Values::Logicals(numbers) } else { Values::Numbers(numbers) })
    }

    /// `x %in% set`.
    fn membership(&self, x: &Expr, values: Values<'a>, set: &Expr) -> Result<Vec<f64>> {
        let texts = self.texts(set)?;
        let number = |text: &String| self.date_beside(text, x).or_else(|| text.parse().ok());
        let is_in = |is_missing: bool, is_found: bool| if is_missing { f64::NAN } else { is_found.into() };
        if let Values::Numbers(numbers) = values {
            let set = self.constants(set).unwrap_or_else(|_| texts.iter().filter_map(number).collect());
            return Ok(numbers.into_iter().map(|value| is_in(value.is_nan(), set.contains(&value))).collect());
        }
        let factor = Factor::from(values);
        let positions = factor.positions_in(&texts);
        let found = factor.codes.iter().map(|&code| positions.get(code as usize));
        Ok(found.map(|position| is_in(position.is_none(), matches!(position, Some(Some(_))))).collect())
    }
}
