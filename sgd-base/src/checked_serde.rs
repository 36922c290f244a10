/// Defines a struct with serde's traits. Deserialising refuses a value that fails its `is_consistent`.
#[doc(hidden)]
#[macro_export]
macro_rules! __checked_serde {
    (
        $(#[$attribute:meta])*
        pub struct $Name:ident { $($(#[$note:meta])* $visibility:vis $field:ident: $Type:ty,)* }
    ) => {
        $(#[$attribute])*
        #[cfg_attr(feature = "serde", derive(serde::Serialize))]
        pub struct $Name { $($(#[$note])* $visibility $field: $Type,)* }

        #[cfg(feature = "serde")]
        impl<'de> serde::Deserialize<'de> for $Name {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> core::result::Result<Self, D::Error> {
                mod unchecked {
                    use super::*;

                    #[derive(serde::Deserialize)]
                    pub(super) struct $Name { $($(#[$note])* pub(super) $field: $Type,)* }
                }

                let unchecked::$Name { $($field),* } = serde::Deserialize::deserialize(deserializer)?;
                $crate::checked_serde::if_consistent(Self { $($field),* }, Self::is_consistent)
            }
        }
    };
}

pub use __checked_serde as checked_serde;

/// Passes on a deserialised value, unless its parts do not agree.
#[cfg(feature = "serde")]
pub fn if_consistent<T, E: serde::de::Error>(value: T, is_consistent: fn(&T) -> bool) -> Result<T, E> {
    Some(value).filter(is_consistent).ok_or_else(|| E::custom("the lengths of the lists do not agree"))
}

/// For a list whose infinities mean something: JSON has none, and gets null for them.
#[cfg(feature = "serde")]
pub mod infinity_as_null {
    use alloc::vec::Vec;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(values: &[f64], serializer: S) -> Result<S::Ok, S::Error> {
        if !serializer.is_human_readable() {
            return values.serialize(serializer);
        }
        serializer.collect_seq(values.iter().map(|&value| (value != f64::INFINITY).then_some(value)))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<f64>, D::Error> {
        if !deserializer.is_human_readable() {
            return Vec::deserialize(deserializer);
        }
        let values: Vec<Option<f64>> = Vec::deserialize(deserializer)?;
        Ok(values.into_iter().map(|value| value.unwrap_or(f64::INFINITY)).collect())
    }
}
