//! R's names for the columns of a design.

use std::ops::Range;

use super::{Coding, Design, Part};
use crate::column::{Kind, Spelling};
use crate::values::{bare, shown};

impl Design {
    /// R's names for the model's columns.
    pub fn names(&self) -> Vec<String> {
        if let Some(layout) = self.libsvm {
            return (1..=layout.columns).map(|index| format!("x{index}")).collect();
        }
        self.terms.iter().flat_map(|term| self.term_names(term)).collect()
    }

    pub(super) fn term_names(&self, term: &[Part]) -> Vec<String> {
        if self.is_smooth(term) {
            return self.smooth_names(term);
        } else if let [only] = term {
            return self.part_names(only);
        }
        let parts = Vec::from_iter(term.iter().map(|part| self.part_names(part)).zip(self.strides(term)));
        let name = |column: usize| {
            Vec::from_iter(parts.iter().map(|(names, stride)| &*names[column / stride % names.len()])).join(":")
        };
        (0..self.term_width(term)).map(name).collect()
    }

    pub(super) fn part_names(&self, part: &Part) -> Vec<String> {
        let (variable, width) = (&self.variables[part.variable], self.part_width(part));
        let mut label = variable.label();
        let Some(levels) = variable.levels() else {
            return if width == 1 { vec![label] } else { (1..=width).map(|index| format!("{label}{index}")).collect() };
        };
        // A stratum that is not text says what it is a value of.
        if let Some([only]) = variable.expression.call(&["strata"])
            && let Some(column) = self.columns.iter().find(|column| Some(&*column.name) == only.value.column())
            && (column.kind != Kind::Text || matches!(column.spelling, Spelling::Numerals | Spelling::Logicals))
        {
            label = format!("{label}{}=", bare(&only.value));
        }
        let unseen = variable.is_grouping.then(|| format!("{label}(unseen)"));
        let own = levels[levels.len().saturating_sub(width)..].iter();
        own.map(|level| [&label, &*shown(level)].concat()).chain(unseen).collect()
    }

    /// The places among the [`names`](Self::names) of the columns that a term of the formula makes, such as `region`
    /// or `ns(age, df = 3):sex`.
    pub fn columns_of(&self, term: &str) -> Option<Range<usize>> {
        let squeezed = |text: &str| text.split_whitespace().collect::<String>().replace('\'', "\"");
        let wanted = squeezed(&crate::column::decode(term.as_bytes()));
        let index = self
            .terms
            .iter()
            .position(|parts| !self.is_random(parts) && squeezed(&self.term_label(parts)) == wanted)?;
        let start = self.term_starts()[index];
        Some(start..start + self.term_width(&self.terms[index]))
    }

    /// The columns of each term that has a `bs()` or an `ns()` in it.
    #[doc(hidden)]
    pub fn spline_columns(&self) -> Vec<Range<usize>> {
        let is_spline = |part: &Part| matches!(self.variables[part.variable].coding, Coding::Spline(_));
        let splines = self.terms.iter().zip(self.term_starts()).filter(|(term, _)| term.iter().any(is_spline));
        splines.map(|(term, start)| start..start + self.term_width(term)).collect()
    }

    /// The label and the columns of each term, but for those of random effects.
    pub(crate) fn plain_terms(&self) -> impl Iterator<Item = (String, Range<usize>)> {
        let terms = self.terms.iter().zip(self.term_starts()).filter(|(term, _)| !self.is_random(term));
        terms.map(|(term, start)| (self.term_label(term), start..start + self.term_width(term)))
    }

    pub(super) fn term_label(&self, term: &[Part]) -> String {
        term.iter().map(|part| self.variables[part.variable].label()).collect::<Vec<_>>().join(":")
    }

    /// The text of each part of the response.
    pub fn response_names(&self) -> Vec<String> {
        self.response.iter().map(|variable| variable.expression.to_string()).collect()
    }

    /// The name of a stratum, such as `sex=f, site=2`; empty if there are no strata.
    pub fn stratum_name(&self, stratum: u32) -> String {
        let mut rest = stratum as usize;
        let labels = self.strata.iter().filter_map(|variable| {
            let levels = variable.levels().filter(|levels| !levels.is_empty())?;
            let level = &levels[rest % levels.len()];
            rest /= levels.len();
            Some(format!("{}={}", variable.expression, shown(level)))
        });
        labels.collect::<Vec<_>>().join(", ")
    }
}
