//! The passes over a table that a design learns from.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};

use hashbrown::HashSet;
use rayon::prelude::*;

use super::sample::Sample;
use crate::column::{Kind, has_lost_digits, logical_text, number_text};
use crate::error::{Error, Result};
use crate::formula::Expr;
use crate::table::{CHUNK, Rows, Schema, Table, in_order};
use crate::values::{Learnt, Scope, Values, bare};

/// The rows of a frame.
#[derive(Clone, Copy)]
pub(crate) struct Survey<'a> {
    pub(crate) schema: &'a Schema,
    pub(crate) table: &'a Table,
    /// The rows that were dropped. As in R, knots and scales come from every row that has the value.
    pub(crate) dropped: &'a Table,
}

/// An expression's values as labels, in R's order.
pub(super) struct Distinct {
    pub(super) kind: Kind,
    pub(super) labels: Vec<String>,
}

impl<'a> Survey<'a> {
    /// A scope for what needs no rows.
    pub(super) fn scope(&self, learnt: &'a BTreeMap<String, Learnt>) -> Scope<'a> {
        Scope { rows: Rows::none(self.schema), learnt }
    }

    /// The rows of the long table.
    pub(super) fn cases(&self, frequencies: Option<&str>) -> Result<f64> {
        let Some((_, slot)) = frequencies.and_then(|name| self.schema.find(name)) else {
            return Ok(self.table.rows() as f64);
        };
        let mut total = 0.0;
        self.table.scan(self.schema, |rows| {
            total += rows.numbers(slot).iter().sum::<f64>();
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(total)
    }

    pub(super) fn sample(&self, expr: &Expr, scope: Scope<'_>, frequencies: Option<&str>) -> Result<Sample> {
        let frequencies = frequencies.and_then(|name| self.schema.find(name));
        let (mut values, mut counts) = (Vec::new(), Vec::new());
        for (table, is_used) in [(self.table, true), (self.dropped, false)] {
            table.scan(self.schema, |rows| {
                let numbers = |rows| {
                    if is_used {
                        Scope { rows, ..scope }.numbers(expr)
                    } else {
                        Scope { rows, ..scope }.arithmetic(expr)
                    }
                };
                values.extend(rows.collect(1, numbers)?);
                counts.extend(frequencies.into_iter().flat_map(|(_, slot)| rows.numbers(slot)));
                Ok(ControlFlow::Continue(()))
            })?;
        }
        Ok(Sample::new(values, frequencies.map(|_| counts)))
    }

    /// Of the rows that are used. Stops soon after finding more than `limit`.
    pub(super) fn distinct(&self, expr: &Expr, scope: Scope<'_>, limit: usize) -> Result<Distinct> {
        let (kind, mut labels) = match scope.label_slot(expr) {
            Some(at) => (Kind::Text, self.used_words(at)?),
            None => (scope.evaluate(bare(expr))?.kind(), self.labels(self.table, limit, expr, scope, true)?),
        };
        scope.sort_levels(expr, &mut labels)?;
        let is_rounded = |label: &&String| label.parse().is_ok_and(has_lost_digits);
        match labels.iter().find(|label| kind == Kind::Number && limit > 2 && is_rounded(label)) {
            Some(label) => Err(Error::Data(format!(
                "`{expr}` has a level near {label}, with more digits than a number keeps; use its column only as a factor"
            ))),
            None => Ok(Distinct { kind, labels }),
        }
    }

    /// Also of the rows that were dropped, as R numbers and labels a factor's levels before it drops any.
    pub(super) fn all_levels(&self, expr: &Expr, scope: Scope<'_>, limit: usize) -> Result<Vec<String>> {
        let mut labels = Vec::new();
        for table in [self.table, self.dropped] {
            labels.extend(self.labels(table, limit, expr, scope, false)?);
        }
        labels.sort_unstable();
        labels.dedup();
        scope.sort_levels(expr, &mut labels).map(|()| labels)
    }

    /// The labels that occur in [`Slot::Code`](crate::table::Slot::Code) `at`.
    fn used_words(&self, at: usize) -> Result<Vec<String>> {
        let words = &self.schema.words[at];
        let is_used: Vec<AtomicBool> = (0..words.len()).map(|_| AtomicBool::new(false)).collect();
        self.table.scan(self.schema, |rows| {
            rows.chunks(4 * CHUNK).for_each(|rows| {
                // Reading first keeps threads from fighting over a cache line.
                let unseen =
                    rows.codes(at).map(|code| &is_used[code as usize]).filter(|flag| !flag.load(Ordering::Relaxed));
                unseen.for_each(|flag| flag.store(true, Ordering::Relaxed));
            });
            let is_done = words.len() <= CHUNK && is_used.iter().all(|flag| flag.load(Ordering::Relaxed));
            Ok(if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        Ok(words.iter().zip(is_used).filter_map(|(word, is_used)| is_used.into_inner().then(|| word.into())).collect())
    }

    /// The distinct labels of an expression, in no order.
    fn labels(
        &self,
        table: &Table,
        limit: usize,
        expr: &Expr,
        scope: Scope<'_>,
        must_be_defined: bool,
    ) -> Result<Vec<String>> {
        let (expr, mut labels, mut numbers) = (bare(expr), HashSet::new(), HashSet::new());
        let of_chunk = |rows: Rows<'_>| {
            let scope = Scope { rows, ..scope };
            Ok(match if must_be_defined { scope.defined(expr) } else { scope.evaluate(expr) }? {
                Values::Numbers(numbers) | Values::Logicals(numbers) => (Vec::new(), distinct_bits(&numbers)),
                Values::Labels(factor) => (factor.labels, HashSet::new()),
            })
        };
        table.scan(self.schema, |rows| {
            for (some_labels, some_numbers) in in_order(rows.chunks(2 * CHUNK).map(of_chunk))? {
                labels.extend(some_labels);
                numbers.extend(some_numbers);
                if labels.len() + numbers.len() > limit {
                    return Ok(ControlFlow::Break(()));
                }
            }
            Ok(ControlFlow::Continue(()))
        })?;
        let is_logical = scope.evaluate(expr)?.kind() == Kind::Logical;
        let label = |value: f64| if is_logical { logical_text(value != 0.0).into() } else { number_text(value) };
        labels.extend(numbers.into_iter().map(f64::from_bits).filter(|value| !value.is_nan()).map(label));
        Ok(labels.into_iter().collect())
    }
}

fn distinct_bits(numbers: &[f64]) -> HashSet<u64> {
    // Remembering two values spares a binary column nearly all hashing.
    let (mut seen, mut recent) = (HashSet::new(), [f64::NAN; 2]);
    for &value in numbers {
        if (value != recent[0]) & (value != recent[1]) {
            seen.insert((value + 0.0).to_bits());
            recent = [value, recent[0]];
        }
    }
    seen
}
