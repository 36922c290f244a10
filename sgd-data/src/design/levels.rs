//! A factor's levels.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::table::Words;

/// The labels in their order. Copies of a design share them and their index, so a prediction takes no time in
/// proportion to their number.
#[derive(Clone, Debug)]
pub(super) struct Levels(Arc<(Vec<String>, OnceLock<Words>)>);

impl Levels {
    /// The level that has this label.
    pub(super) fn find(&self, label: &str) -> Option<u32> {
        self.0.1.get_or_init(|| self.iter().collect()).find(label)
    }
}

impl From<Vec<String>> for Levels {
    fn from(labels: Vec<String>) -> Self {
        Self(Arc::new((labels, OnceLock::new())))
    }
}

impl Deref for Levels {
    type Target = [String];

    fn deref(&self) -> &[String] {
        &self.0.0
    }
}

impl PartialEq for Levels {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Serialize for Levels {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.0.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Levels {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(Self::from)
    }
}
