//! What a design takes from the data: levels, knots and contrasts.

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;

use rayon::prelude::*;

use super::evaluate::FACTORS;
use super::spline::{self, Spline};
use super::{Coding, Design, MAX_COLUMNS, Plan, Variable};
use crate::error::{Error, Result, quoted};
use crate::formula::Expr;

use crate::Outcome;
use crate::read::Kind;
use crate::table::{MAX_LEVELS, Rows, Table};

/// An expression's values as labels: numbers in their order, and text in byte order.
pub(super) struct Distinct {
    pub(super) kind: Kind,
    pub(super) labels: Vec<String>,
}

impl Distinct {
    /// Stops soon after finding more than `limit`.
    pub(super) fn of(table: &Table, expr: &Expr, limit: usize) -> Result<Self> {
        let distinct = |cells: &[f64]| {
            // Remembering two values spares a binary column nearly all hashing.
            let (mut seen, mut recent) = (HashSet::new(), [f64::NAN; 2]);
            for value in (Rows { schema: &table.schema, cells }).values(expr)?.numbers {
                if (value != recent[0]) & (value != recent[1]) {
                    seen.insert((value + 0.0).to_bits());
                    recent = [value, recent[0]];
                }
            }
            Ok(seen)
        };
        let mut seen = HashSet::new();
        table.for_each_chunk(|rows| {
            let parts: Vec<Result<HashSet<u64>>> =
                rows.cells.par_chunks(4096 * rows.schema.width()).map(distinct).collect();
            parts.into_iter().try_for_each(|part| part.map(|part| seen.extend(part)))?;
            Ok(if seen.len() > limit { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        let values = Rows { schema: &table.schema, cells: &[] }.raw(expr)?;
        let mut numbers: Vec<f64> = seen.into_iter().map(f64::from_bits).collect();
        numbers.sort_unstable_by(f64::total_cmp);
        let mut labels: Vec<String> = numbers.into_iter().map(|value| values.label(value)).collect();
        if values.kind == Kind::Text {
            labels.sort_unstable();
        }
        labels.dedup();
        Ok(Self { kind: values.kind, labels })
    }
}

fn levels(table: &Table, expr: &Expr) -> Result<Vec<String>> {
    let Distinct { kind, labels } = Distinct::of(table, expr, MAX_LEVELS)?;
    let is_rounded =
        |label: &&String| label.parse().is_ok_and(|value: f64| (2_f64.powi(53)..1e30).contains(&value.abs()));
    if let Some(label) = labels.iter().find(is_rounded).filter(|_| kind == Kind::Number) {
        Err(Error::Data(format!(
            "`{expr}` has a level near {label}, with more digits than a number keeps; store such labels as text, for instance with a letter in front"
        )))
    } else if labels.len() > MAX_LEVELS {
        Err(Error::Data(format!("`{expr}` has more levels than the limit of {MAX_LEVELS}")))
    } else {
        Ok(labels)
    }
}

fn coding(table: &Table, variable: &Variable, is_swept: bool) -> Result<Coding> {
    let (expr, no_rows) = (&variable.expression, Rows { schema: &table.schema, cells: &[] });
    if expr.call(&spline::FUNCTIONS).is_some() {
        // As in R, knots come from every row that has the value, also those dropped for another.
        let mut values = Rows { cells: &table.incomplete, ..no_rows }.raw(variable.operand())?.numbers;
        values.retain(|value| value.is_finite());
        table.for_each_chunk(|rows| {
            rows.numbers(variable.operand()).map(|numbers| values.extend(numbers)).map(ControlFlow::Continue)
        })?;
        return Spline::learn(expr, values).map(Coding::Spline);
    }
    let levels = match no_rows.raw(expr)?.kind {
        Kind::Number if expr.call(&FACTORS).is_none() => return Ok(Coding::Number),
        Kind::Logical => vec!["FALSE".into(), "TRUE".into()],
        _ => levels(table, expr)?,
    };
    match levels.len() {
        1 => Err(Error::Data(format!(
            "`{expr}` has the one level {} in all rows used, and a factor needs two; leave it out",
            quoted(&levels[0])
        ))),
        count
            if is_swept
                && (count > 10_000
                    || (count > 20 && 2 * count > table.rows())
                    || (count > 4 && count == table.rows())) =>
        {
            Err(Error::Data(format!(
                "column `{expr}` has {count} different values in {} rows, like an identifier; leave it out with `- {expr}`, or name it in the formula to have a term for each",
                table.rows()
            )))
        }
        _ => Ok(Coding::Levels(levels)),
    }
}

impl Plan {
    /// With `is_complete` false, more rows are to come.
    pub(crate) fn learn(&self, table: &Table, is_complete: bool) -> Result<Design> {
        let mut design = self.design.clone();
        design.learn_response(table, is_complete)?;
        for (index, variable) in design.variables.iter_mut().enumerate() {
            variable.coding = coding(table, variable, self.swept.contains(&index))?;
        }
        for stratum in &mut design.strata {
            stratum.coding = Coding::Levels(levels(table, &stratum.expression)?);
        }
        design.choose_contrasts();
        if design.strata.iter().map(|stratum| stratum.width(true)).fold(1, usize::saturating_mul) > u32::MAX as usize {
            return Err(Error::Data("the strata have more than 2^32 combinations; join them in one column".into()));
        }
        if design.libsvm.is_none() && design.width() > MAX_COLUMNS / 10 {
            return Err(Error::Data(format!("the formula makes more columns than the limit of {}", MAX_COLUMNS / 10)));
        }
        Ok(design)
    }
}

impl Design {
    /// R's rule: a factor drops its first level if the rest of its term lies within an earlier term.
    /// Without an intercept, the first factor keeps it.
    fn choose_contrasts(&mut self) {
        // Cox's baseline hazard stands in for an intercept.
        let mut has_constant = self.intercept || self.outcome == Outcome::Survival;
        let mut containing = HashMap::<usize, Vec<usize>>::new();
        for index in 0..self.terms.len() {
            let variables: Vec<usize> = self.terms[index].iter().map(|part| part.variable).collect();
            for (position, &variable) in
                variables.iter().enumerate().filter(|&(_, &variable)| self.variables[variable].levels().is_some())
            {
                let rest = || variables.iter().filter(|&&other| other != variable);
                let covers = |&earlier: &usize| {
                    rest().all(|other| self.terms[earlier].iter().any(|part| part.variable == *other))
                };
                let has_margin = rest()
                    .next()
                    .is_none_or(|first| containing.get(first).is_some_and(|terms| terms.iter().any(covers)));
                self.terms[index][position].all_levels = !has_margin || !has_constant;
                has_constant = true;
            }
            variables.iter().for_each(|&variable| containing.entry(variable).or_default().push(index));
        }
    }
}
