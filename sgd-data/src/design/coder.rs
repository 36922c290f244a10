//! From the labels of some rows to the levels of a design.

use rayon::prelude::*;

use super::{Design, Unseen, Variable};
use crate::error::{Result, quoted, suggestion};
use crate::table::{NO_LABEL, Rows, Schema, Words};
use crate::values::{Factor, Scope, bare, shown};

/// What codes each variable of a design in one schema. Making it takes time in proportion to the schema's labels.
pub(crate) struct Coders {
    pub(super) variables: Vec<Coder>,
    pub(super) response: Vec<Coder>,
    pub(super) strata: Vec<Coder>,
}

#[derive(Default)]
pub(super) struct Coder {
    /// For a column of labels: its slot, and the level of each code or [`NO_LABEL`].
    by_code: Option<(usize, Vec<u32>)>,
    /// `None` for the rows of a fit.
    unseen: Option<Unseen>,
}

impl Coders {
    pub(crate) fn new(design: &Design, schema: &Schema) -> Self {
        let scope = design.scope(Rows::none(schema));
        let coders = |variables: &[Variable]| variables.iter().map(|variable| Coder::new(variable, scope)).collect();
        Self {
            variables: coders(&design.variables),
            response: coders(&design.response),
            strata: coders(&design.strata),
        }
    }

    /// For rows to predict. Unless it is an error, a label that is no level gets the last one, and [`Coder::unseen_rows`] finds it.
    pub(crate) fn predicting(mut self, unseen: Unseen) -> Self {
        self.variables.iter_mut().chain(&mut self.strata).for_each(|coder| coder.unseen = Some(unseen));
        self
    }

    /// Takes in the labels that the schema has gained.
    pub(crate) fn catch_up(&mut self, design: &Design, schema: &Schema) {
        let coders = self.variables.iter_mut().chain(&mut self.response).chain(&mut self.strata);
        for (coder, variable) in coders.zip(design.variables.iter().chain(&design.response).chain(&design.strata)) {
            let Some((at, levels)) = &mut coder.by_code else { continue };
            levels.extend(levels_of(variable, &schema.words[*at], levels.len()));
        }
    }
}

/// The level of each of a column's labels, from the code `first` on.
fn levels_of(variable: &Variable, words: &Words, first: usize) -> impl Iterator<Item = u32> {
    (first..words.len()).map(|code| variable.level_of(words.get(code as u32)).unwrap_or(NO_LABEL))
}

impl Coder {
    fn new(variable: &Variable, scope: Scope<'_>) -> Self {
        let by_code = |(at, levels): (usize, &[String])| {
            let words = &scope.rows.schema.words[at];
            // The rows of a fit have every level, and their own index serves.
            if words.len() < levels.len() {
                return (at, levels_of(variable, words, 0).collect());
            }
            let codes: Vec<Option<u32>> = levels.par_iter().with_min_len(4096).map(|level| words.find(level)).collect();
            let mut by_code = vec![NO_LABEL; words.len()];
            for (level, code) in (0..).zip(codes).filter_map(|(level, code)| Some((level, code?))) {
                by_code[code as usize] = level;
            }
            (at, by_code)
        };
        let labels = variable.levels().and_then(|levels| Some((scope.label_slot(&variable.expression)?, levels)));
        Self { by_code: labels.map(by_code), ..Self::default() }
    }

    /// The index of each row's level. Any other label of a grouping gets the one after the last.
    pub(super) fn levels(&self, variable: &Variable, scope: Scope<'_>) -> Result<Vec<u32>> {
        self.levels_or(variable, scope, |_| self.takes_unseen().then(|| variable.width(true) as u32 - 1))
    }

    fn takes_unseen(&self) -> bool {
        self.unseen.is_some_and(|unseen| unseen != Unseen::Error)
    }

    /// The rows that got the last level for want of their own.
    pub(super) fn unseen_rows(&self, variable: &Variable, scope: Scope<'_>) -> Result<Vec<usize>> {
        let mut rows = Vec::new();
        if self.takes_unseen() && variable.levels().is_some() {
            self.levels_or(variable, scope, |row| {
                rows.push(row);
                Some(0)
            })?;
        }
        Ok(rows)
    }

    /// The [`levels`](Self::levels), where a row whose label is no level may get a `substitute`.
    pub(super) fn levels_or(
        &self,
        variable: &Variable,
        scope: Scope<'_>,
        mut substitute: impl FnMut(usize) -> Option<u32>,
    ) -> Result<Vec<u32>> {
        let rows = scope.rows;
        let mut checked = |mut levels: Vec<u32>, label: &dyn Fn(usize) -> String| {
            if levels.contains(&NO_LABEL) {
                for (row, level) in levels.iter_mut().enumerate().filter(|(_, level)| **level == NO_LABEL) {
                    let own = variable.is_grouping.then(|| variable.width(true) as u32 - 1).or_else(|| substitute(row));
                    *level = own.ok_or_else(|| rows.fault(row, self.unseen_level(variable, &label(row))))?;
                }
            }
            Ok(levels)
        };
        if let Some((at, by_code)) = self.by_code.as_ref().filter(|_| scope.label_slot(&variable.expression).is_some())
        {
            let label = |row: usize| rows.schema.words[*at].get(rows.codes(*at).nth(row).unwrap_or_default()).into();
            return checked(rows.codes(*at).map(|code| by_code[code as usize]).collect(), &label);
        }
        let factor = Factor::from(scope.defined(bare(&variable.expression))?);
        let by_code: Vec<u32> =
            factor.labels.iter().map(|label| variable.level_of(label).unwrap_or(NO_LABEL)).collect();
        let label = |row: usize| factor.labels[factor.codes[row] as usize].clone();
        checked(factor.codes.iter().map(|&code| by_code[code as usize]).collect(), &label)
    }

    /// Each row's number, or the index of its level.
    pub(super) fn numbers(&self, variable: &Variable, scope: Scope<'_>) -> Result<Vec<f64>> {
        match variable.levels() {
            Some(_) => Ok(self.levels(variable, scope)?.into_iter().map(f64::from).collect()),
            None => scope.numbers(bare(variable.operand())),
        }
    }

    fn unseen_level(&self, variable: &Variable, label: &str) -> String {
        /// More levels than this are not searched for a similar one.
        const SEARCHED: usize = 10_000;
        let known = variable.levels().unwrap_or_default().iter().take(SEARCHED).map(String::as_str);
        let remedy = if self.unseen.is_some() { " (--unseen takes such rows)" } else { "" };
        format!(
            "`{}` has the level {}, which the rows that set its levels lack{remedy}; {}",
            variable.expression,
            quoted(&shown(label)),
            suggestion(label, known)
        )
    }
}
