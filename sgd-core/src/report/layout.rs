//! Which term belongs to which predictor and column.

use super::Report;
use crate::pass::Scaling;

/// The terms of a fit whose predictors differ in their columns, or that has estimated parameters.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct TermLayout {
    /// For each linear predictor, the term of each column and then that of the intercept.
    terms: Vec<Vec<Option<usize>>>,
    /// The number of terms at the end that are parameters.
    parameters: usize,
    shares_offsets: bool,
}

impl TermLayout {
    pub(crate) fn of(scaling: &Scaling, predictors: usize) -> Option<Self> {
        let membership = scaling.membership.as_ref()?;
        let mut terms = vec![vec![None; scaling.columns() + 1]; membership.shares.len()];
        for (term, (slot, lane)) in scaling.reported(predictors).into_iter().enumerate() {
            terms.get_mut(lane).into_iter().for_each(|own| own[slot] = Some(term));
        }
        Some(Self { terms, parameters: membership.parameters, shares_offsets: membership.shares_offsets })
    }

    #[cfg(feature = "serde")]
    pub(super) fn is_consistent(&self, predictors: usize, terms: usize) -> bool {
        self.terms.len() == predictors
            && self.terms.iter().all(|own| !own.is_empty() && own.len() == self.terms[0].len())
            && self.parameters <= terms
            && self.terms.iter().flatten().flatten().all(|&term| term < terms - self.parameters)
    }
}

impl Report {
    /// The number of columns that a row must have.
    pub fn columns(&self) -> usize {
        self.mixed.as_ref().map_or_else(|| self.fixed_columns(), |mixed| mixed.columns)
    }

    /// The number of columns before those of any random effects, which are no terms. A row without its later entries gets the
    /// prediction for effects of 0.
    pub fn fixed_columns(&self) -> usize {
        match &self.layout {
            Some(layout) => layout.terms[0].len() - 1,
            None => self.estimates.len() / self.predictors - usize::from(self.has_intercept),
        }
    }

    /// The index of the term that a linear predictor has for a column, if it has one.
    pub fn term(&self, predictor: usize, column: usize) -> Option<usize> {
        if predictor >= self.predictors || column >= self.fixed_columns() {
            return None;
        }
        match &self.layout {
            Some(layout) => layout.terms[predictor][column],
            None => Some(self.first_term(predictor) + usize::from(self.has_intercept) + column),
        }
    }

    /// The indices of the terms that these columns have, in all linear predictors.
    pub fn terms_of_columns(&self, columns: std::ops::Range<usize>) -> impl Iterator<Item = usize> {
        (0..self.predictors).flat_map(move |k| columns.clone().filter_map(move |column| self.term(k, column)))
    }

    /// The index of a linear predictor's intercept, if it has one.
    pub fn intercept_term(&self, predictor: usize) -> Option<usize> {
        match &self.layout {
            Some(layout) => *layout.terms.get(predictor)?.last()?,
            None => (self.has_intercept && predictor < self.predictors).then(|| self.first_term(predictor)),
        }
    }

    pub(crate) fn estimate_or_zero(&self, term: Option<usize>) -> f64 {
        term.map_or(0.0, |term| self.estimates[term])
    }

    /// What a linear predictor multiplies a column by: a term, a random effect, or 0.
    pub(crate) fn coefficient(&self, predictor: usize, column: usize) -> f64 {
        match self.mixed.as_ref().filter(|_| column >= self.fixed_columns()) {
            Some(mixed) => mixed.coefficient(predictor, column),
            None => self.estimate_or_zero(self.term(predictor, column)),
        }
    }

    fn first_term(&self, predictor: usize) -> usize {
        predictor * self.estimates.len() / self.predictors
    }

    /// The last [`estimates`](Self::estimates): those of the model's `#[param(estimate)]` fields, on the scale that their
    /// [`names`](Self::names) show.
    pub fn parameters(&self) -> &[f64] {
        &self.estimates[self.estimates.len() - self.layout.as_ref().map_or(0, |layout| layout.parameters)..]
    }

    /// Adds a row's offset to its linear predictors, as the fit did.
    pub fn add_offset(&self, predictors: &mut [f64], offset: f64) {
        let is_shared = self.layout.as_ref().is_none_or(|layout| layout.shares_offsets);
        predictors.iter_mut().take(if is_shared { usize::MAX } else { 1 }).for_each(|eta| *eta += offset);
    }
}
