//! The syntax tree, and its text as R writes it in coefficient names.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::column::number_text;
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Or,
    /// Between independent random effects and their grouping.
    DoubleBar,
    And,
    Equal,
    Unequal,
    AtMost,
    AtLeast,
    Less,
    Greater,
    Plus,
    Minus,
    Times,
    Over,
    Modulo,
    Quotient,
    In,
    Colon,
    Power,
    Not,
}

impl Operator {
    /// How tightly a unary plus or minus binds.
    pub(super) const SIGN: u8 = 9;

    /// Longer symbols come first.
    pub(super) const ALL: [(Self, &'static str); 19] = [
        (Self::DoubleBar, "||"),
        (Self::In, "%in%"),
        (Self::Quotient, "%/%"),
        (Self::Modulo, "%%"),
        (Self::Equal, "=="),
        (Self::Unequal, "!="),
        (Self::AtMost, "<="),
        (Self::AtLeast, ">="),
        (Self::Or, "|"),
        (Self::And, "&"),
        (Self::Less, "<"),
        (Self::Greater, ">"),
        (Self::Plus, "+"),
        (Self::Minus, "-"),
        (Self::Times, "*"),
        (Self::Over, "/"),
        (Self::Colon, ":"),
        (Self::Power, "^"),
        (Self::Not, "!"),
    ];

    pub(crate) fn symbol(self) -> &'static str {
        Self::ALL.iter().find(|(operator, _)| *operator == self).map_or("", |(_, symbol)| symbol)
    }

    /// How tightly it binds as a binary operator.
    pub(crate) fn precedence(self) -> u8 {
        match self {
            Self::Or | Self::DoubleBar => 1,
            Self::And => 2,
            Self::Not => 3,
            Self::Equal | Self::Unequal | Self::AtMost | Self::AtLeast | Self::Less | Self::Greater => 4,
            Self::Plus | Self::Minus => 5,
            Self::Times | Self::Over => 6,
            Self::Modulo | Self::Quotient | Self::In => 7,
            Self::Colon => 8,
            Self::Power => Self::SIGN + 1,
        }
    }

    pub(crate) fn is_logical(self) -> bool {
        self.precedence() <= 4
    }
}

/// In a model file an expression is its text.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) enum Expr {
    Number(f64),
    Text(String),
    Name(String),
    Dot,
    Group(Box<Expr>),
    Unary(Operator, Box<Expr>),
    /// Operators of one precedence, applied from the left. A long sum is therefore not a deep tree.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    Call(String, Vec<Argument>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Argument {
    pub(crate) name: Option<String>,
    pub(crate) value: Expr,
}

impl Expr {
    /// The function and its arguments, if this is a call. A package in front, as in `splines::ns`, is left out.
    pub(crate) fn function(&self) -> Option<(&str, &[Argument])> {
        let Self::Call(name, arguments) = self else { return None };
        Some((name.rsplit("::").next().unwrap_or(name), arguments))
    }

    /// The arguments, if this is a call of one of these functions.
    pub(crate) fn call(&self, functions: &[&str]) -> Option<&[Argument]> {
        self.function().filter(|(name, _)| functions.contains(name)).map(|(_, arguments)| arguments)
    }

    /// Matches a call's arguments to parameters as R does: by name, and the rest in order. The first is required.
    pub(crate) fn bind<const N: usize>(&self, parameters: [&str; N]) -> Result<(&Self, [Option<&Self>; N])> {
        let (function, arguments) = self.function().unwrap_or_default();
        let mistake = || self.mistake(format!("{function} takes {}", parameters.join(", ")));
        let mut bound = [None; N];
        let (named, others): (Vec<_>, Vec<_>) = arguments.iter().partition(|argument| argument.name.is_some());
        for Argument { name, value } in named.into_iter().chain(others) {
            let is_open = |&at: &usize| bound[at].is_none() && name.as_ref().is_none_or(|name| name == parameters[at]);
            bound[(0..N).find(is_open).ok_or_else(mistake)?] = Some(value);
        }
        Ok((bound[0].ok_or_else(mistake)?, bound))
    }

    pub(crate) fn mistake(&self, problem: impl fmt::Display) -> Error {
        Error::Formula(format!("in `{self}`, {problem}"))
    }

    /// The expressions directly inside it.
    pub(crate) fn parts(&self) -> Vec<&Self> {
        match self {
            Self::Group(inner) | Self::Unary(_, inner) => vec![inner],
            Self::Chain(first, rest) => std::iter::once(&**first).chain(rest.iter().map(|(_, next)| next)).collect(),
            Self::Call(_, arguments) => {
                arguments.iter().filter(|argument| !argument.is_switch()).map(|argument| &argument.value).collect()
            }
            _ => Vec::new(),
        }
    }

    /// All expressions inside it, each before any that contains it, and then itself.
    pub(crate) fn descendants(&self) -> Vec<&Self> {
        self.parts().into_iter().flat_map(Self::descendants).chain([self]).collect()
    }

    /// Its names and calls, in the order of the text.
    pub(crate) fn in_order(&self) -> Vec<&Self> {
        let inner = match self {
            Self::Call(_, arguments) => arguments.iter().map(|argument| &argument.value).collect(),
            _ => self.parts(),
        };
        let own = matches!(self, Self::Name(_) | Self::Call(..)).then_some(self);
        own.into_iter().chain(inner.into_iter().flat_map(Self::in_order)).collect()
    }

    /// The same with another expression wherever a name stands.
    pub(crate) fn replacing(&self, name: &str, by: &Self) -> Self {
        let inner = |expr: &Self| expr.replacing(name, by);
        match self {
            Self::Name(own) if own == name => by.clone(),
            Self::Group(expr) => Self::Group(Box::new(inner(expr))),
            Self::Unary(operator, expr) => Self::Unary(*operator, Box::new(inner(expr))),
            Self::Chain(first, rest) => Self::Chain(
                Box::new(inner(first)),
                rest.iter().map(|(operator, next)| (*operator, inner(next))).collect(),
            ),
            Self::Call(function, arguments) => {
                let replace =
                    |Argument { name, value }: &Argument| Argument { name: name.clone(), value: inner(value) };
                Self::Call(function.clone(), arguments.iter().map(replace).collect())
            }
            _ => self.clone(),
        }
    }

    /// The names that it mentions, in order. They are columns, unless the data lacks them and they are [`constant`]s.
    pub(crate) fn columns(&self) -> Vec<&str> {
        self.descendants().into_iter().filter_map(Self::column).collect()
    }

    pub(crate) fn column(&self) -> Option<&str> {
        match self {
            Self::Name(name) if !matches!(name.as_str(), "TRUE" | "FALSE") => Some(name),
            _ => None,
        }
    }
}

impl Argument {
    /// Such as `raw = T`, which has nothing to do with a column called `t`.
    fn is_switch(&self) -> bool {
        self.name.is_some() && matches!(self.value.column(), Some("T" | "F"))
    }
}

/// The value of a name that R defines, and whether it is logical.
pub(crate) fn constant(name: &str) -> Option<(f64, bool)> {
    match name {
        "TRUE" | "T" => Some((1.0, true)),
        "FALSE" | "F" => Some((0.0, true)),
        "pi" => Some((std::f64::consts::PI, false)),
        "Inf" => Some((f64::INFINITY, false)),
        _ => None,
    }
}

fn write_quoted(f: &mut fmt::Formatter<'_>, text: &str, quote: char) -> fmt::Result {
    write!(f, "{quote}{}{quote}", text.replace('\\', "\\\\").replace(quote, &format!("\\{quote}")))
}

impl fmt::Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(value) => f.write_str(&number_text(*value)),
            Self::Text(text) => write_quoted(f, text, '"'),
            Self::Name(name) if super::parse::name_length(name) == name.len() && !matches!(name.as_str(), "" | ".") => {
                f.write_str(name)
            }
            Self::Name(name) => write_quoted(f, name, '`'),
            Self::Dot => f.write_str("."),
            Self::Group(inner) => write!(f, "({inner})"),
            Self::Unary(operator, operand) => write!(f, "{}{operand}", operator.symbol()),
            Self::Chain(first, rest) => {
                first.fmt(f)?;
                rest.iter().try_for_each(|(operator, next)| match operator {
                    Operator::Over | Operator::Colon | Operator::Power | Operator::Modulo | Operator::Quotient => {
                        write!(f, "{}{next}", operator.symbol())
                    }
                    _ => write!(f, " {} {next}", operator.symbol()),
                })
            }
            Self::Call(function, arguments) => {
                let text = |Argument { name, value }: &Argument| {
                    name.as_ref()
                        .map_or_else(|| value.to_string(), |name| format!("{} = {value}", Self::Name(name.clone())))
                };
                let path: Vec<_> = function.split("::").map(|name| Self::Name(name.into()).to_string()).collect();
                write!(f, "{}({})", path.join("::"), arguments.iter().map(text).collect::<Vec<_>>().join(", "))
            }
        }
    }
}

impl From<Expr> for String {
    fn from(expr: Expr) -> Self {
        expr.to_string()
    }
}

impl TryFrom<String> for Expr {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        super::parse::expression(&text)
    }
}
