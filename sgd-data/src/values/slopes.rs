//! The derivatives of a formula's expressions by one column.

use super::{FACTOR_MAKERS, Scope, functions};
use crate::error::Result;
use crate::formula::{Expr, Operator};

/// The functions that are constant between their jumps.
const STEPS: [&str; 7] = ["floor", "ceiling", "trunc", "round", "sign", "as.integer", "cut"];

/// A derivative in each row, or `None` if all are 0.
pub(crate) type Slopes = Option<Vec<f64>>;

/// `factor(row) * slope`, where a slope of 0 stays 0 even if the factor is not finite.
fn scaled(slopes: Slopes, factor: impl Fn(usize) -> f64) -> Slopes {
    let scale = |(row, slope): (usize, f64)| if slope == 0.0 { 0.0 } else { slope * factor(row) };
    slopes.map(|slopes| slopes.into_iter().enumerate().map(scale).collect())
}

fn sum(left: Slopes, right: Slopes) -> Slopes {
    match (left, right) {
        (Some(left), Some(right)) => Some(left.into_iter().zip(right).map(|(a, b)| a + b).collect()),
        (left, right) => left.or(right),
    }
}

/// The derivative of a function of one number that has no jumps.
fn derivative(name: &str) -> Option<fn(f64) -> f64> {
    use std::f64::consts::{LN_2, LN_10};
    Some(match name {
        "log" => f64::recip,
        "log2" => |x| (x * LN_2).recip(),
        "log10" => |x| (x * LN_10).recip(),
        "log1p" => |x| (1.0 + x).recip(),
        "exp" | "expm1" => f64::exp,
        "sqrt" => |x| 0.5 / x.sqrt(),
        "abs" => functions::elementary("sign")?,
        "sin" => f64::cos,
        "cos" => |x| -x.sin(),
        "tan" => |x| x.cos().powi(-2),
        "asin" => |x| (1.0 - x * x).sqrt().recip(),
        "asinh" => |x| x.hypot(1.0).recip(),
        "tanh" => |x| x.cosh().powi(-2),
        "I" | "as.numeric" | "as.double" => |_| 1.0,
        _ => return None,
    })
}

impl Expr {
    /// Whether its value in a row depends on that row's value in a column, as that of `mean(x)` does not.
    pub(crate) fn reads(&self, column: &str) -> bool {
        self.column() == Some(column)
            || self.call(&functions::SUMMARIES).is_none() && self.parts().into_iter().any(|part| part.reads(column))
    }

    /// Whether it is constant between jumps, whatever is inside it.
    fn is_step(&self) -> bool {
        match self {
            Self::Unary(operator, _) => operator.is_logical(),
            Self::Chain(_, rest) => rest[0].0.is_logical() || rest.iter().all(|(own, _)| *own == Operator::Quotient),
            _ => self.call(&STEPS).or(self.call(&FACTOR_MAKERS)).is_some(),
        }
    }

    /// Whether its value may jump as a column changes.
    pub(crate) fn jumps_with(&self, column: &str) -> bool {
        let is_sawtooth =
            |expr: &Self| matches!(expr, Self::Chain(_, rest) if rest[0].0.precedence() == Operator::In.precedence());
        self.descendants().into_iter().any(|expr| (expr.is_step() || is_sawtooth(expr)) && expr.reads(column))
    }

    /// Whether it also changes between any such jumps.
    pub(crate) fn slopes_with(&self, column: &str) -> bool {
        let is_flat = self.is_step() || !self.reads(column);
        !is_flat && (self.column().is_some() || self.parts().into_iter().any(|part| part.slopes_with(column)))
    }
}

impl Scope<'_> {
    /// The derivative of a number by a column. It leaves out any jumps.
    pub(crate) fn slopes(&self, expr: &Expr, column: &str) -> Result<Slopes> {
        Ok(match expr {
            _ if !expr.slopes_with(column) => None,
            Expr::Group(inner) => self.slopes(inner, column)?,
            Expr::Unary(sign, inner) => scaled(self.slopes(inner, column)?, |_| sign.apply(0.0, 1.0)),
            Expr::Chain(first, rest) => self.slopes_of_chain(first, rest, column)?,
            Expr::Call(..) => self.slopes_of_call(expr, column)?,
            _ => Some(vec![1.0; self.rows.len()]),
        })
    }

    /// The same, where it must be finite.
    pub(crate) fn finite_slopes(&self, expr: &Expr, column: &str) -> Result<Slopes> {
        let slopes = self.slopes(expr, column)?;
        match slopes.iter().flatten().position(|slope| !slope.is_finite()) {
            Some(row) => {
                Err(self.rows.fault(row, format!("`{expr}` has no finite slope where {}", self.inputs(expr, row))))
            }
            None => Ok(slopes),
        }
    }

    fn slopes_of_chain(&self, first: &Expr, rest: &[(Operator, Expr)], column: &str) -> Result<Slopes> {
        let (mut left, mut slopes) = (self.arithmetic(first)?, self.slopes(first, column)?);
        for (operator, next) in rest {
            let right = self.arithmetic(next)?;
            let partials = |row: usize| operator.partials(left[row], right[row]);
            slopes =
                sum(scaled(slopes, |row| partials(row)[0]), scaled(self.slopes(next, column)?, |row| partials(row)[1]));
            left.iter_mut().zip(right).for_each(|(a, b)| *a = operator.apply(*a, b));
        }
        Ok(slopes)
    }

    fn slopes_of_call(&self, expr: &Expr, column: &str) -> Result<Slopes> {
        let (name, arguments) = expr.function().unwrap_or_default();
        let through = |x: &Expr, derivative: &dyn Fn(f64) -> f64| {
            let values = self.arithmetic(x)?;
            Ok(scaled(self.slopes(x, column)?, |row| derivative(values[row])))
        };
        match name {
            "log" if let (x, [_, Some(base)]) = expr.bind(["x", "base"])? => {
                let unit = self.scalar(base)?.ln();
                through(x, &|x| (x * unit).recip())
            }
            "scale" if let &[_, spread] = self.learnt_numbers(expr)? => {
                through(expr.bind(["x", "center", "scale"])?.0, &|_| spread.recip())
            }
            "ifelse" if let (test, [_, Some(yes), Some(no)]) = expr.bind(["test", "yes", "no"])? => {
                let test = self.arithmetic(test)?;
                self.slopes_of_choice(&[yes, no], column, |row| usize::from(test[row] == 0.0))
            }
            "pmin" | "pmax" => {
                let choices = Vec::from_iter(arguments.iter().map(|argument| &argument.value));
                let values = choices.iter().map(|choice| self.arithmetic(choice)).collect::<Result<Vec<_>>>()?;
                let extremes = self.arithmetic(expr)?;
                // At a tie the two sides differ. The slope is the one to the right, as the column rises.
                let slopes = choices.iter().map(|choice| self.slopes(choice, column)).collect::<Result<Vec<_>>>()?;
                let tied = |row: usize| {
                    let (values, slopes, extreme) = (&values, &slopes, extremes[row]);
                    let at_extreme = values.iter().zip(slopes).filter(move |(values, _)| values[row] == extreme);
                    at_extreme.map(move |(_, slopes)| slopes.as_ref().map_or(0.0, |slopes| slopes[row]))
                };
                let choose = if name == "pmin" { f64::min } else { f64::max };
                Ok(Some((0..self.rows.len()).map(|row| tied(row).fold(f64::NAN, choose)).collect()))
            }
            _ if let Some(derivative) = derivative(name) => through(expr.bind(["x"])?.0, &derivative),
            _ => Err(expr.mistake("it has no derivative")),
        }
    }

    /// In each row, the slope of the choice that it takes.
    fn slopes_of_choice(&self, choices: &[&Expr], column: &str, taken: impl Fn(usize) -> usize) -> Result<Slopes> {
        let slopes = choices.iter().map(|choice| self.slopes(choice, column)).collect::<Result<Vec<_>>>()?;
        Ok(Some((0..self.rows.len()).map(|row| slopes[taken(row)].as_ref().map_or(0.0, |own| own[row])).collect()))
    }
}

impl Operator {
    /// The derivatives of `a` and `b` under this operator, by each of them.
    fn partials(self, a: f64, b: f64) -> [f64; 2] {
        match self {
            Self::Plus => [1.0, 1.0],
            Self::Minus => [1.0, -1.0],
            Self::Times => [b, a],
            Self::Over => [b.recip(), -a / (b * b)],
            Self::Power if b == 0.0 => [0.0, a.ln()],
            Self::Power => [b * a.powf(b - 1.0), a.powf(b) * a.ln()],
            Self::Modulo => [1.0, -Self::Quotient.apply(a, b)],
            _ => [0.0; 2],
        }
    }
}
