//! A test for each term of a formula.

use sgd_core::{Report, Test};

use super::{Design, Part};

/// The test of one term of a formula.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TermTest {
    /// The term, as the formula has it.
    pub name: String,
    /// Its test, or the reason why it has none.
    pub test: Result<Test, String>,
}

impl Design {
    /// The [type II Wald test](Report::test_beneath) of each term, in all linear predictors together, for a fit of this design.
    ///
    /// Smooth terms have tests of their own. They are left out, as are random effects and the fixed effects after a bar.
    pub fn anova(&self, report: &Report) -> Vec<TermTest> {
        let test = |name: String, terms: &[usize], containing: &[usize]| TermTest {
            name,
            test: report.test_beneath(terms, containing).map_err(|error| error.to_string()),
        };
        let coefficients = |start: usize, width: usize| Vec::from_iter(report.terms_of_columns(start..start + width));
        if self.libsvm.is_some() {
            return self
                .names()
                .into_iter()
                .enumerate()
                .map(|(at, name)| test(name, &coefficients(at, 1), &[]))
                .collect();
        }
        let plain = self
            .terms
            .iter()
            .zip(self.term_starts())
            .filter(|(term, _)| !self.is_random(term) && !self.is_smooth(term));
        let plain = Vec::from_iter(plain.map(|(term, start)| (term, coefficients(start, self.term_width(term)))));
        let is_fixed_effect = |term: &[Part]| term.iter().any(|part| self.variables[part.variable].is_fixed_effect);
        let tested = plain.iter().filter(|(term, _)| !is_fixed_effect(term)).map(|(term, own)| {
            let containing = plain.iter().filter(|(other, _)| contains(other, term)).flat_map(|(_, own)| own);
            test(self.term_label(term), own, &Vec::from_iter(containing.copied()))
        });
        tested.collect()
    }
}

/// Whether one term has all the variables of another, and more.
fn contains(outer: &[Part], inner: &[Part]) -> bool {
    outer.len() > inner.len() && inner.iter().all(|part| outer.iter().any(|own| own.variable == part.variable))
}
