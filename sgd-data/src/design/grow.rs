//! Taking in levels, classes and indices that first appear late in a stream.
//!
//! On the earlier rows a new level's column is 0, and an old level's column is what it was. The exception is an old
//! reference level that is one no longer: its indicator is 1 minus those of the other levels. In an interaction, that 1
//! stands for the rest of the term, which earlier terms supply.

use std::collections::BTreeMap;

use super::predictors::{Predictor, Share};
use super::response::is_share;
use super::{Coding, Design, Part, Survey};
use crate::Outcome;
use crate::column::{Spelling, number_text};
use crate::error::{Error, Result};
use crate::formula::Expr;
use crate::read::SparseLayout;
use crate::table::{MAX_LEVELS, Words};
use crate::values::hashed;

/// How a design grew, so that what was learnt from the earlier rows can be restated. See [`Frame::grow`](crate::Frame::grow).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Growth {
    /// For each column of the new design, its value on all earlier rows.
    pub columns: Vec<Combination>,
    /// If there are several [predictors](Design::predictors): the same for each one's columns, from its own old ones.
    pub predictors: Vec<Vec<Combination>>,
    /// The new index of each old class; empty if the response has none.
    ///
    /// A binary response has two entries. They are `[1, 0]` if its one class so far has changed its code.
    pub classes: Vec<usize>,
}

/// A linear combination of a design's columns and a constant.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Combination {
    /// The constant.
    pub intercept: f64,
    /// Places among the old design's columns, rising, and their factors.
    pub entries: Vec<(usize, f64)>,
}

impl Design {
    /// `layout` is that of the frame, if it is sparse. On failure the design is as it was.
    pub(crate) fn grow(&mut self, survey: Survey<'_>, layout: Option<SparseLayout>) -> Result<Option<Growth>> {
        let mut factors = Vec::new();
        for (index, variable) in self.variables.iter().enumerate() {
            let (Some(levels), None) = (variable.levels(), hashed(&variable.expression)?) else { continue };
            let found = self.levels(&variable.expression, survey)?;
            factors.extend(self.merged(&variable.expression, levels, found, survey)?.map(|levels| (index, levels)));
        }
        factors.iter().try_for_each(|&(index, _)| self.require_no_smooth_by(index))?;
        let (classes, sole_response) = self.grown_classes(survey)?;
        let layout =
            self.libsvm.zip(layout).map(|(old, new)| SparseLayout { columns: new.columns.max(old.columns), ..new });
        if factors.is_empty() && classes.is_none() && layout == self.libsvm {
            self.sole_response = sole_response;
            self.follow_columns(survey);
            return Ok(None);
        }
        let mut grown = Self { sole_response, libsvm: layout, ..self.clone() };
        factors.into_iter().for_each(|(index, levels)| grown.variables[index].coding = Coding::Levels(levels.into()));
        if let Some(classes) = classes {
            grown.response[0].coding = Coding::Levels(classes.into());
        }
        grown.check_size()?;
        let growth = self.growth_to(&grown)?;
        self.require_order_kept(&growth)?;
        grown.follow_columns(survey);
        *self = grown;
        Ok(Some(growth))
    }

    /// A new level would need a smooth of its own, with a penalty that the pass does not have.
    fn require_no_smooth_by(&self, factor: usize) -> Result<()> {
        if !self.terms.iter().any(|term| self.is_smooth(term) && term.iter().any(|part| part.variable == factor)) {
            return Ok(());
        }
        let expr = &self.variables[factor].expression;
        Err(Error::Data(format!(
            "`{expr}` has a new level, and a smooth by it takes none within a stream; give the stream's first rows every level"
        )))
    }

    /// Keeps what the batch has shown of each column's order, spelling and decimal mark, for the batches after it.
    fn follow_columns(&mut self, survey: Survey<'_>) {
        self.columns.iter_mut().zip(&survey.schema.columns).for_each(|(own, seen)| own.clone_from(seen));
    }

    /// What an ordinal model has learnt from earlier rows holds only while their classes keep their order.
    fn require_order_kept(&self, growth: &Growth) -> Result<()> {
        if self.outcome != Outcome::Ordered || growth.classes.is_sorted() {
            return Ok(());
        }
        let expr = &self.response[0].expression;
        Err(Error::Data(format!(
            "the categories of `{expr}` differ between batches, which changes the order of its earlier classes; give every batch the same categories, or write factor({expr}, levels = c(...))"
        )))
    }

    /// The old and the found levels in order, if any is new or the order has changed.
    fn merged(
        &self,
        expr: &Expr,
        old: &[String],
        mut found: Vec<String>,
        survey: Survey<'_>,
    ) -> Result<Option<Vec<String>>> {
        let known: Words = old.iter().collect();
        found.retain(|level| known.find(level).is_none());
        let is_reordered = |name: &str| {
            let before = self.columns.iter().find(|column| column.name == name);
            before.zip(survey.schema.find(name)).is_some_and(|(before, (now, _))| before.order != now.order)
        };
        if found.is_empty() && !expr.columns().into_iter().any(is_reordered) {
            return Ok(None);
        }
        let mut levels = [old, &found].concat();
        if levels.len() > MAX_LEVELS {
            return Err(Error::Data(format!("`{expr}` has more levels than the limit of {MAX_LEVELS}")));
        }
        survey.scope(&self.learnt).sort_levels(expr, &mut levels).map(|()| (levels != old).then_some(levels))
    }

    /// The classes if they change, and the value that a binary response has still always been.
    fn grown_classes(&self, survey: Survey<'_>) -> Result<(Option<Vec<String>>, Option<f64>)> {
        if self.outcome.is_spell() || self.classes().is_none() && self.sole_response.is_none() {
            return Ok((None, None));
        }
        let expr = &self.response[0].expression;
        let mut found = self.response_labels(expr, survey)?.labels;
        let Some(sole) = self.sole_response else {
            let merged = self.merged(expr, self.classes().unwrap_or_default(), found, survey)?;
            return Ok((merged.map(|classes| self.within_class_limit(classes)).transpose()?, None));
        };
        found.push(number_text(sole));
        Spelling::Numerals.sort(&mut found);
        found.dedup();
        let is_sole = found.len() == 1;
        Ok((
            Some(found).filter(|found| found.len() == 2 && !found.iter().all(|label| is_share(label))),
            is_sole.then_some(sole),
        ))
    }

    fn growth_to(&self, new: &Self) -> Result<Growth> {
        let classes = self.class_map(new);
        if let Some((old, new)) = self.libsvm.zip(new.libsvm) {
            // A late index 0 moves every column up by one.
            let shift = old
                .base()
                .checked_sub(new.base())
                .ok_or_else(|| Error::Data("the indices start at 1 here, but at 0 in the design".into()))?;
            let column = |column: usize| {
                let entries = column
                    .checked_sub(shift as usize)
                    .filter(|&before| before < old.columns)
                    .map(|before| (before, 1.0));
                Combination { intercept: 0.0, entries: entries.into_iter().collect() }
            };
            return Ok(Growth { columns: (0..new.columns).map(column).collect(), predictors: Vec::new(), classes });
        }
        let old_level = |(old, new): (&super::Variable, &super::Variable)| {
            let known: Words = old.levels()?.iter().collect();
            Some(new.levels()?.iter().map(|level| known.find(level).map(|level| level as usize)).collect())
        };
        let old_levels: Vec<Option<Vec<Option<usize>>>> =
            self.variables.iter().zip(&new.variables).map(old_level).collect();
        let columns = |predictor: &Predictor| {
            Restatement { old: self, predictor, starts: self.term_starts() }.columns(new, &old_levels)
        };
        Ok(Growth {
            columns: columns(&self.union())?,
            predictors: self.predictors.iter().map(columns).collect::<Result<_>>()?,
            classes,
        })
    }

    fn class_map(&self, new: &Self) -> Vec<usize> {
        let place = |label: &String| new.classes()?.iter().position(|class| class == label);
        let first = self
            .sole_response
            .map(|sole| (sole as usize, number_text(sole)))
            .or(self.classes().map(|classes| (0, classes[0].clone())));
        match self.outcome {
            Outcome::Binary if first.is_some_and(|(code, label)| place(&label).is_some_and(|new| new != code)) => {
                vec![1, 0]
            }
            Outcome::Binary => vec![0, 1],
            _ => self.classes().unwrap_or_default().iter().filter_map(place).collect(),
        }
    }
}

/// A product of variables, each with one of its old levels or one function of its basis.
type Monomial = Vec<(usize, usize)>;

/// A combination in the making. The key `None` is the constant.
type Sum = BTreeMap<Option<usize>, f64>;

/// Writes products in terms of one predictor's old columns.
struct Restatement<'a> {
    old: &'a Design,
    predictor: &'a Predictor,
    starts: Vec<usize>,
}

impl Restatement<'_> {
    /// `old_levels` has, for each factor, the old index of each new level.
    fn columns(&self, new: &Design, old_levels: &[Option<Vec<Option<usize>>>]) -> Result<Vec<Combination>> {
        let mut columns = Vec::new();
        for (index, Share { parts, .. }) in self.predictor.terms.iter().enumerate() {
            for choices in new.choices(parts) {
                let as_old = |(part, choice): (&Part, usize)| {
                    old_levels[part.variable].as_ref().map_or(Some(choice), |levels| levels[choice])
                };
                let mut sum = Sum::new();
                if let Some(choices) = parts.iter().zip(choices).map(as_old).collect::<Option<Vec<_>>>() {
                    self.add_cell(index, &choices, 1.0, &mut sum).ok_or_else(|| Error::Data(format!(
                        "a late level changes the reference of `{}`, and the formula lacks the terms to restate the earlier rows; add its main effects, or fix the reference with relevel(...)",
                        new.term_label(parts)
                    )))?;
                }
                let intercept = sum.remove(&None).unwrap_or(0.0);
                let entries =
                    sum.into_iter().filter_map(|(column, factor)| column.zip((factor != 0.0).then_some(factor)));
                columns.push(Combination { intercept, entries: entries.collect() });
            }
        }
        Ok(columns)
    }

    /// Adds the product of these choices for the parts of the predictor's term `index`.
    fn add_cell(&self, index: usize, choices: &[usize], sign: f64, sum: &mut Sum) -> Option<()> {
        let Share { term, parts } = &self.predictor.terms[index];
        let Some(at) = (0..parts.len()).find(|&at| choices[at] < self.old.dropped_levels(&parts[at])) else {
            *sum.entry(Some(self.starts[*term] + self.old.position(*term, choices))).or_default() += sign;
            return Some(());
        };
        let rest = (0..parts.len()).filter(|&other| other != at).map(|other| (parts[other].variable, choices[other]));
        self.add_monomial(&rest.collect(), index, sign, sum)?;
        let mut choices = choices.to_vec();
        (1..=self.old.part_width(&parts[at])).try_for_each(|level| {
            choices[at] = level;
            self.add_cell(index, &choices, -sign, sum)
        })
    }

    /// Adds a product as the sum over any further factors of a term before `limit` that contains it.
    fn add_monomial(&self, monomial: &Monomial, limit: usize, sign: f64, sum: &mut Sum) -> Option<()> {
        if monomial.is_empty() && self.old.has_constant(self.predictor) {
            *sum.entry(None).or_default() += sign;
            return Some(());
        }
        let given =
            |part: &Part| monomial.iter().find(|(variable, _)| *variable == part.variable).map(|&(_, choice)| choice);
        let contains = |Share { parts, .. }: &Share| {
            parts.iter().filter_map(given).count() == monomial.len()
                && parts.iter().all(|part| given(part).is_some() || self.old.is_factor(part.variable))
        };
        let index = self.predictor.terms[..limit].iter().position(contains)?;
        let parts = &self.predictor.terms[index].parts;
        let further: Vec<Part> =
            parts.iter().filter(|part| given(part).is_none()).map(|&part| Part { all_levels: true, ..part }).collect();
        self.old.choices(&further).try_for_each(|levels| {
            let mut levels = levels.into_iter();
            let choices: Vec<usize> = parts.iter().filter_map(|part| given(part).or_else(|| levels.next())).collect();
            self.add_cell(index, &choices, sign, sum)
        })
    }
}
