//! The models that can be asked for by name, as a value.

use std::collections::BTreeSet;

use super::{ENTRIES, Entry, Parameter};
use crate::link::{Link, StandardLink};

/// Models by name. The default has the built-in ones.
#[derive(Clone, Copy, Debug)]
pub struct Registry {
    /// There is at least one.
    entries: &'static [Entry],
}

impl Default for Registry {
    fn default() -> Self {
        Self { entries: ENTRIES }
    }
}

impl Registry {
    /// The built-in models, and then these. The list lasts until the process ends.
    pub fn with(others: impl IntoIterator<Item = Entry>) -> Self {
        Self { entries: Vec::leak(ENTRIES.iter().copied().chain(others).collect()) }
    }

    /// Every model, in the order that help lists them.
    pub fn entries(self) -> impl Iterator<Item = &'static Entry> {
        self.entries.iter()
    }

    /// The model that is fitted when none is named.
    pub fn default_entry(self) -> &'static Entry {
        &self.entries[0]
    }

    /// The model of this name.
    pub fn find(self, name: &str) -> Option<&'static Entry> {
        self.entries().find(|entry| entry.name == name)
    }

    /// The links that any of the models takes, sorted by name.
    pub fn links(self) -> Vec<StandardLink> {
        let mut links: Vec<StandardLink> = self.entries().flat_map(|entry| entry.links).copied().collect();
        links.sort_by_key(Link::name);
        links.dedup();
        links
    }

    /// Every model's own options. One that models share is listed once.
    pub fn parameters(self) -> impl Iterator<Item = &'static Parameter> {
        let mut seen = BTreeSet::new();
        self.entries().flat_map(|entry| entry.parameters).filter(move |parameter| seen.insert(parameter.name))
    }

    /// The models that have an option of this name.
    pub fn owners(self, parameter: &str) -> impl Iterator<Item = &'static Entry> {
        self.entries().filter(move |entry| entry.parameters.iter().any(|own| own.name == parameter))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shared_option_is_listed_once_with_all_its_owners() {
        let registry = Registry::default();
        assert_eq!(registry.parameters().filter(|parameter| parameter.name == "threshold").count(), 1);
        assert_eq!(Vec::from_iter(registry.owners("threshold").map(|entry| entry.name)), ["huber", "bisquare"]);
    }
}
