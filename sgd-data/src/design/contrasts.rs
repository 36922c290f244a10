//! Which factors keep a column for their first level.

use std::collections::{HashMap, HashSet};

use super::predictors::Predictor;
use super::{Design, Part};

impl Design {
    /// `strata` are the variables that stand alone as `strata(g)`. They make no columns, but count as terms.
    pub(super) fn choose_contrasts(&mut self, strata: &HashSet<usize>) {
        let is_alone = self.predictors.is_empty();
        let mut predictors = if is_alone { vec![self.union()] } else { std::mem::take(&mut self.predictors) };
        for predictor in &mut predictors {
            self.contrasts_of(predictor, strata);
            for share in &predictor.terms {
                let parts = self.terms[share.term].iter_mut().zip(&share.parts);
                parts.for_each(|(shared, own)| shared.all_levels |= own.all_levels);
            }
        }
        if !is_alone {
            self.predictors = predictors;
        }
        self.choose_random_contrasts();
    }

    pub(super) fn has_constant(&self, predictor: &Predictor) -> bool {
        predictor.intercept || predictor.name.is_none() && self.outcome.absorbs_constant()
    }

    /// R's rule: a factor drops its first level if the rest of its term lies within an earlier term.
    /// Without an intercept, the first factor keeps it.
    pub(super) fn contrasts_of(&self, predictor: &mut Predictor, strata: &HashSet<usize>) {
        let mut has_constant = self.has_constant(predictor);
        let is_interaction = |parts: &&Vec<Part>| parts.len() > 1;
        let interactions = predictor.terms.iter().map(|share| &share.parts).filter(is_interaction);
        let interacting: HashSet<usize> = interactions.flatten().map(|part| part.variable).collect();
        // For each variable that is in an interaction, the earlier terms that have it.
        let mut earlier: HashMap<usize, Vec<Vec<usize>>> =
            strata.iter().map(|&variable| (variable, vec![vec![variable]])).collect();
        for share in predictor.terms.iter_mut().filter(|share| !self.is_random(&share.parts)) {
            // Each level has a smooth of its own, which sums to 0 and so stands in for no other term.
            if self.is_smooth(&share.parts) {
                share.parts.iter_mut().for_each(|part| part.all_levels = true);
                continue;
            }
            let variables: Vec<usize> = share.parts.iter().map(|part| part.variable).collect();
            for Part { variable, all_levels } in share.parts.iter_mut().filter(|part| self.is_factor(part.variable)) {
                let rest: Vec<&usize> = variables.iter().filter(|&other| other != variable).collect();
                let covers = |term: &Vec<usize>| rest.iter().all(|other| term.contains(other));
                let has_margin =
                    rest.first().is_none_or(|first| earlier.get(first).is_some_and(|terms| terms.iter().any(covers)));
                *all_levels = !has_margin || !has_constant;
                has_constant = true;
            }
            for &variable in variables.iter().filter(|variable| interacting.contains(variable)) {
                earlier.entry(variable).or_default().push(variables.clone());
            }
        }
    }
}
