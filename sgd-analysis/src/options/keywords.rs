//! Options from names and typed values, for a front end without a command line.

use std::collections::BTreeMap;
use std::fmt;

use super::field::{Arity, Fields, invalid};
use super::{CheckOptions, EffectsOptions, FitOptions, InputOptions, PathOptions, PredictOptions, flag};
use crate::error::{Result, usage};

/// One value that is given for an option.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// On or off.
    Switch(bool),
    /// A whole number. It also serves where any number does.
    Whole(i128),
    /// Any number.
    Number(f64),
    /// A name or a formula, or a value of any other type as the command spells it.
    Text(String),
    /// A term of the formula with its bound or penalty factor.
    Term(String, Box<Value>),
}

/// As the command spells it.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Switch(is_on) => is_on.fmt(f),
            Self::Whole(number) => number.fmt(f),
            Self::Number(number) if number.is_nan() => f.write_str("nan"),
            Self::Number(number) => write!(f, "{number:?}"),
            Self::Text(text) => f.write_str(text),
            Self::Term(term, value) => write!(f, "{term}={value}"),
        }
    }
}

/// An option's name with its values. The name is the flag's, and may have underscores for dashes and one more at its end.
/// With no values, the option keeps its default.
pub type Keyword = (String, Vec<Value>);

/// A set of options that can be filled from keywords. This trait is sealed.
pub trait Keywords: Fields + Default {
    /// Whether one of the options has this name.
    fn takes(name: &str) -> bool {
        Self::default().fields().iter().any(|field| field.flag == flag(name))
    }

    /// The defaults, but for these keywords. Whether the options go together is checked when they are used.
    fn from_keywords(keywords: impl IntoIterator<Item = Keyword>) -> Result<Self> {
        let mut options = Self::default();
        let mut fields = options.fields();
        let mut given = Vec::new();
        for (flag, values) in by_flag(keywords) {
            let Some(field) = fields.iter_mut().find(|field| field.flag == flag) else {
                return usage(format!("there is no option --{flag}"));
            };
            field.slot.set(&values).map_err(|fault| invalid(&flag, fault))?;
            // A switch that is off has not been given, as on a command line.
            if field.slot.arity() != Arity::Switch || field.slot.texts() == ["true"] {
                given.push(flag);
            }
        }
        drop(fields);
        options.record_given(given);
        Ok(options)
    }
}

impl Keywords for FitOptions {}
impl Keywords for PathOptions {}
impl Keywords for PredictOptions {}
impl Keywords for EffectsOptions {}
impl Keywords for CheckOptions {}
impl Keywords for InputOptions {}

/// Joins the values of keywords that spell the same flag.
fn by_flag(keywords: impl IntoIterator<Item = Keyword>) -> BTreeMap<String, Vec<Value>> {
    let mut joined = BTreeMap::<_, Vec<_>>::new();
    for (name, values) in keywords.into_iter().filter(|(_, values)| !values.is_empty()) {
        joined.entry(flag(&name)).or_default().extend(values);
    }
    joined
}

#[cfg(test)]
mod tests {
    use serde::Serialize;

    use super::super::Options;
    use super::*;

    fn assert_clients_agree<O: Options + Keywords + Serialize>() {
        let mut flags: Vec<String> =
            O::grammar().get_arguments().filter_map(|own| Some(own.get_long()?.into())).collect();
        let mut keywords: Vec<String> = O::default().fields().into_iter().map(|field| field.flag).collect();
        flags.sort();
        keywords.sort();
        assert_eq!(flags, keywords);
        let parsed = O::from_pairs::<&str, &str>([]).unwrap();
        assert_eq!(serde_json::to_value(parsed).unwrap(), serde_json::to_value(O::default()).unwrap());
    }

    #[test]
    fn flags_and_keywords_have_the_same_names_and_defaults() {
        assert_clients_agree::<FitOptions>();
        assert_clients_agree::<PathOptions>();
        assert_clients_agree::<PredictOptions>();
        assert_clients_agree::<EffectsOptions>();
        assert_clients_agree::<CheckOptions>();
        assert_clients_agree::<InputOptions>();
    }
}
