//! Several linear predictors that share one design.

use serde::{Deserialize, Serialize};

use super::{Design, Part};

/// The share that one of a model's linear predictors has in a [`Design`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinearPredictor {
    /// As given to [`Request::predictor`](crate::Request::predictor); `None` for the formula's own.
    pub name: Option<String>,
    /// Its places among the design's [`names`](Design::names), in the order of its own terms.
    pub columns: Vec<usize>,
    /// Whether it has an intercept.
    pub has_intercept: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Predictor {
    pub(super) name: Option<String>,
    pub(super) intercept: bool,
    pub(super) terms: Vec<Share>,
}

/// A term of the design, with a predictor's own contrasts. The design keeps any first level that a predictor needs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Share {
    pub(super) term: usize,
    pub(super) parts: Vec<Part>,
}

impl Predictor {
    pub(super) fn is_consistent(&self, design: &Design) -> bool {
        let is_within =
            |(own, shared): (&Part, &Part)| own.variable == shared.variable && own.all_levels <= shared.all_levels;
        self.terms.iter().all(|share| {
            design
                .terms
                .get(share.term)
                .is_some_and(|term| term.len() == share.parts.len() && share.parts.iter().zip(term).all(is_within))
        })
    }
}

impl Design {
    /// The formula's linear predictor, and then those that the request added. The design has the union of their columns.
    pub fn predictors(&self) -> Vec<LinearPredictor> {
        if self.predictors.is_empty() {
            return vec![LinearPredictor {
                name: None,
                columns: (0..self.width()).collect(),
                has_intercept: self.intercept,
            }];
        }
        let starts = self.term_starts();
        let columns = |share: &Share| {
            let start = starts[share.term];
            self.choices(&share.parts).map(|choices| start + self.position(share.term, &choices)).collect::<Vec<_>>()
        };
        let describe = |predictor: &Predictor| LinearPredictor {
            name: predictor.name.clone(),
            columns: predictor.terms.iter().flat_map(columns).collect(),
            has_intercept: predictor.intercept,
        };
        self.predictors.iter().map(describe).collect()
    }

    /// The [`predictors`](Self::predictors) as a fit takes them; none if there is only the formula.
    pub(crate) fn own_columns(&self) -> Vec<sgd_core::Predictor> {
        let convert = |LinearPredictor { name, columns, has_intercept }| match name {
            Some(name) => sgd_core::Predictor::new(name, columns).intercept(has_intercept),
            None => sgd_core::Predictor::others(columns).intercept(has_intercept),
        };
        if self.predictors.is_empty() { Vec::new() } else { self.predictors().into_iter().map(convert).collect() }
    }

    pub(crate) fn has_any_intercept(&self) -> bool {
        self.intercept || self.predictors.iter().any(|predictor| predictor.intercept)
    }

    /// All terms, as if they were one predictor's.
    pub(super) fn union(&self) -> Predictor {
        let terms = self.terms.iter().cloned().enumerate().map(|(term, parts)| Share { term, parts });
        Predictor { name: None, intercept: self.has_any_intercept(), terms: terms.collect() }
    }

    /// 1 if a part has no column for its first level, and otherwise 0.
    pub(super) fn dropped_levels(&self, part: &Part) -> usize {
        usize::from(self.is_factor(part.variable) && !part.all_levels)
    }

    /// For each column of a term, the level or the function of a basis that each part contributes.
    pub(super) fn choices<'a>(&'a self, parts: &'a [Part]) -> impl Iterator<Item = Vec<usize>> + 'a {
        let strides = self.strides(parts);
        (0..self.term_width(parts)).map(move |column| {
            let choice =
                |(part, stride): (&Part, &usize)| column / stride % self.part_width(part) + self.dropped_levels(part);
            parts.iter().zip(&strides).map(choice).collect()
        })
    }

    /// The column within a term that has these choices.
    pub(super) fn position(&self, term: usize, choices: &[usize]) -> usize {
        let parts = self.terms[term].iter().zip(choices).zip(self.strides(&self.terms[term]));
        parts.map(|((part, choice), stride)| (choice - self.dropped_levels(part)) * stride).sum()
    }
}
