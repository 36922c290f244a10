//! The syntax tree, and its text as R writes it in coefficient names.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Or,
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
    Colon,
    Power,
    Not,
}

impl Operator {
    /// Longer symbols come first.
    pub(super) const ALL: [(Self, &'static str); 15] = [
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

    /// How tightly it binds as a binary operator. A sign binds at 8.
    pub(super) fn precedence(self) -> u8 {
        match self {
            Self::Or => 1,
            Self::And => 2,
            Self::Not => 3,
            Self::Equal | Self::Unequal | Self::AtMost | Self::AtLeast | Self::Less | Self::Greater => 4,
            Self::Plus | Self::Minus => 5,
            Self::Times | Self::Over => 6,
            Self::Colon => 7,
            Self::Power => 9,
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
    /// The arguments, if this is a call of one of these functions.
    pub(crate) fn call(&self, functions: &[&str]) -> Option<&[Argument]> {
        match self {
            Self::Call(name, arguments) if functions.contains(&name.as_str()) => Some(arguments),
            _ => None,
        }
    }

    /// The columns that it mentions, in order.
    pub(crate) fn columns(&self) -> Vec<&str> {
        match self {
            Self::Name(name) if !matches!(name.as_str(), "TRUE" | "FALSE") => vec![name],
            Self::Group(inner) | Self::Unary(_, inner) => inner.columns(),
            Self::Chain(first, rest) => {
                std::iter::once(&**first).chain(rest.iter().map(|(_, next)| next)).flat_map(Self::columns).collect()
            }
            Self::Call(_, arguments) => arguments.iter().flat_map(|argument| argument.value.columns()).collect(),
            _ => Vec::new(),
        }
    }
}

/// A number as R prints it: 15 significant digits, with an exponent only if that is shorter.
pub(crate) fn number_text(value: f64) -> String {
    let rounded = format!("{value:.14e}")
        .parse()
        .ok()
        .filter(|rounded: &f64| rounded.is_finite() && value.abs() < 1e15)
        .unwrap_or(value)
        + 0.0;
    let (fixed, scientific) = (rounded.to_string(), format!("{rounded:e}"));
    let Some((digits, power)) = scientific.split_once('e') else { return fixed };
    let scientific = format!("{digits}e{:+03}", power.parse::<i32>().unwrap_or(0));
    if fixed.len() <= scientific.len() { fixed } else { scientific }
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
                    Operator::Over | Operator::Colon | Operator::Power => write!(f, "{}{next}", operator.symbol()),
                    _ => write!(f, " {} {next}", operator.symbol()),
                })
            }
            Self::Call(function, arguments) => {
                let text = |Argument { name, value }: &Argument| {
                    name.as_ref()
                        .map_or_else(|| value.to_string(), |name| format!("{} = {value}", Self::Name(name.clone())))
                };
                write!(
                    f,
                    "{}({})",
                    Self::Name(function.clone()),
                    arguments.iter().map(text).collect::<Vec<_>>().join(", ")
                )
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
    type Error = crate::Error;

    fn try_from(text: String) -> Result<Self, crate::Error> {
        super::parse::expression(&text)
    }
}
