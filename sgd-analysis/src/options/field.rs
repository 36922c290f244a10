//! The fields of the options by name, for keywords and for the settings in a model file.

use super::Value;
use super::single::Single;
use crate::error::Error;

/// A set of options whose fields can be listed.
pub trait Fields {
    /// Every field, with those of the sets that this one contains.
    fn fields(&mut self) -> Vec<Field<'_>>;

    /// Learns which flags were given rather than left at their defaults, if the options have a use for that.
    fn record_given(&mut self, _flags: Vec<String>) {}
}

/// One option.
#[expect(missing_debug_implementations, reason = "it cannot be named outside this module")]
pub struct Field<'a> {
    /// Without its leading dashes.
    pub(super) flag: String,
    pub(super) slot: &'a mut dyn Slot,
}

/// Lists the named fields of a struct, and then those of the sets of options that it contains.
macro_rules! fields {
    ($options:ident: $($field:ident $(as $flag:literal)?),* $(; $($set:ident),*)?) => {{
        let own = [$($crate::options::field::Field {
            flag: $crate::options::flag([$($flag,)? stringify!($field)][0]),
            slot: &mut $options.$field,
        }),*];
        own.into_iter()$($(.chain($options.$set.fields()))*)?.collect()
    }};
}
pub(super) use fields;

/// How many values an option takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Arity {
    /// It is on or off.
    Switch,
    One,
    Many,
}

/// Why some values do not suit an option.
pub(super) enum Fault {
    Repeated,
    NotASwitch(String),
    Invalid { value: String, expected: String },
}

pub(super) fn invalid(flag: &str, fault: Fault) -> Error {
    Error::Usage(match fault {
        Fault::Repeated => format!("--{flag} takes one value, and cannot be used multiple times"),
        Fault::NotASwitch(value) => format!("--{flag} is true or false, not {value:?}"),
        Fault::Invalid { value, expected } => format!("invalid value '{value}' for --{flag}: {expected}"),
    })
}

/// The place of one option's value, without its type.
pub(super) trait Slot {
    fn arity(&self) -> Arity;

    /// Replaces the value.
    fn set(&mut self, values: &[Value]) -> Result<(), Fault>;

    /// The values as the command spells them. An option that is absent has none.
    fn texts(&self) -> Vec<String>;
}

pub(super) fn only(values: &[Value]) -> Result<&Value, Fault> {
    if let [value] = values { Ok(value) } else { Err(Fault::Repeated) }
}

pub(super) fn convert<T: Single>(value: &Value) -> Result<T, Fault> {
    T::from_value(value).map_err(|expected| Fault::Invalid { value: value.to_string(), expected })
}

pub(super) fn switch(value: &Value) -> Result<bool, Fault> {
    match value {
        Value::Switch(is_on) => Ok(*is_on),
        other => other.to_string().parse().map_err(|_| Fault::NotASwitch(other.to_string())),
    }
}

/// Text with commas stands for several values.
fn split_at_commas<T: Single>(values: &[Value]) -> Result<Vec<T>, Fault> {
    let parts = |value: &Value| match value {
        Value::Text(text) => text.split(',').map(|part| convert(&Value::Text(part.into()))).collect(),
        other => vec![convert(other)],
    };
    values.iter().flat_map(parts).collect()
}

impl Slot for bool {
    fn arity(&self) -> Arity {
        Arity::Switch
    }

    fn set(&mut self, values: &[Value]) -> Result<(), Fault> {
        *self = switch(only(values)?)?;
        Ok(())
    }

    fn texts(&self) -> Vec<String> {
        vec![self.to_string()]
    }
}

impl<T: Single> Slot for T {
    fn arity(&self) -> Arity {
        Arity::One
    }

    fn set(&mut self, values: &[Value]) -> Result<(), Fault> {
        *self = convert(only(values)?)?;
        Ok(())
    }

    fn texts(&self) -> Vec<String> {
        vec![self.text()]
    }
}

impl<T: Single> Slot for Option<T> {
    fn arity(&self) -> Arity {
        Arity::One
    }

    fn set(&mut self, values: &[Value]) -> Result<(), Fault> {
        *self = Some(convert(only(values)?)?);
        Ok(())
    }

    fn texts(&self) -> Vec<String> {
        self.iter().map(Single::text).collect()
    }
}

impl<T: Single> Slot for Vec<T> {
    fn arity(&self) -> Arity {
        Arity::Many
    }

    fn set(&mut self, values: &[Value]) -> Result<(), Fault> {
        *self = if T::MAY_HAVE_COMMAS { values.iter().map(convert).collect() } else { split_at_commas(values) }?;
        Ok(())
    }

    fn texts(&self) -> Vec<String> {
        self.iter().map(Single::text).collect()
    }
}

/// Comma-separated words that replace a default list.
impl Slot for Option<Vec<String>> {
    fn arity(&self) -> Arity {
        Arity::Many
    }

    fn set(&mut self, values: &[Value]) -> Result<(), Fault> {
        *self = Some(split_at_commas(values)?);
        Ok(())
    }

    fn texts(&self) -> Vec<String> {
        self.clone().unwrap_or_default()
    }
}
