//! The passes over a table that a design learns from.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};

use hashbrown::HashSet;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::sample::Sample;
use super::smooth::{self, Sites};
use super::{Facts, Variable};
use crate::column::{Kind, has_lost_digits, logical_text, number_text};
use crate::error::{Error, Result};
use crate::formula::Expr;
use crate::table::{CHUNK, MAX_LEVELS, Rows, Schema, Table, in_order};
use crate::values::{Factor, Learnt, Scope, Values, bare};

/// The rows of a frame.
#[derive(Clone, Copy)]
pub(crate) struct Survey<'a> {
    pub(crate) schema: &'a Schema,
    pub(crate) table: &'a Table,
    /// The rows that were dropped. As in R, knots and scales come from every row that has the value.
    pub(crate) dropped: &'a Table,
    /// If the rows are on a cluster, what is known of them. The tables are then empty.
    pub(crate) facts: Option<&'a Facts>,
}

/// Which rows' labels count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Among {
    Used,
    /// Also those that were dropped.
    All,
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
        if let Some(facts) = self.facts {
            return facts.cases();
        }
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
        match self.facts {
            Some(facts) => facts.sample(expr, scope),
            None => self.values(expr, scope, frequencies).map(|(values, counts)| Sample::new(values, counts)),
        }
    }

    /// The distinct points of some variables, in the rows that are used.
    pub(super) fn sites(&self, variables: &[&Expr], scope: Scope<'_>) -> Result<Sites> {
        self.facts.map_or_else(|| Sites::of(*self, variables, scope), |facts| facts.sites(variables, scope))
    }

    /// The sums of some smooths' functions over those rows, each followed by the number of cases.
    pub(super) fn sums(&self, smooths: &[Variable], scope: Scope<'_>, frequencies: Option<&str>) -> Result<Vec<f64>> {
        self.facts.map_or_else(|| smooth::sums(smooths, *self, scope, frequencies), |facts| facts.sums(smooths, scope))
    }

    /// Each finite value, with the rows that it stands for.
    pub(super) fn pairs(&self, expr: &Expr, scope: Scope<'_>, frequencies: Option<&str>) -> Result<Vec<(f64, f64)>> {
        let (values, counts) = self.values(expr, scope, frequencies)?;
        let pairs = values.into_iter().zip(counts.into_iter().flatten().chain(std::iter::repeat(1.0)));
        Ok(pairs.filter(|&(value, count)| value.is_finite() && count > 0.0).collect())
    }

    /// The value in every row, and any frequencies.
    fn values(&self, expr: &Expr, scope: Scope<'_>, frequencies: Option<&str>) -> Result<(Vec<f64>, Option<Vec<f64>>)> {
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
        Ok((values, frequencies.map(|_| counts)))
    }

    /// Of the rows that are used. Stops soon after finding more than `limit`.
    pub(super) fn distinct(&self, expr: &Expr, scope: Scope<'_>, limit: usize) -> Result<Distinct> {
        let kind = if scope.label_slot(expr).is_some() { Kind::Text } else { scope.evaluate(bare(expr))?.kind() };
        let mut labels = self.labels(expr, scope, limit, Among::Used)?;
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
        let mut labels = self.labels(expr, scope, limit, Among::All)?;
        labels.sort_unstable();
        labels.dedup();
        scope.sort_levels(expr, &mut labels).map(|()| labels)
    }

    /// In no order, and perhaps some twice.
    pub(super) fn labels(&self, expr: &Expr, scope: Scope<'_>, limit: usize, among: Among) -> Result<Vec<String>> {
        let of = |table| self.labels_in(table, limit, expr, scope, among == Among::Used);
        match (self.facts, among, scope.label_slot(expr)) {
            (Some(facts), ..) => facts.labels(expr, scope, limit, among),
            (None, Among::Used, Some(at)) => self.used_words(at),
            (None, Among::Used, None) => of(self.table),
            (None, Among::All, _) => Ok([of(self.table)?, of(self.dropped)?].concat()),
        }
    }

    /// The labels of the rows that are used and have a positive weight in this column, in no order.
    pub(super) fn weighted_labels(&self, expr: &Expr, scope: Scope<'_>, weights: &str) -> Result<Vec<String>> {
        if let Some(facts) = self.facts {
            return facts.weighted_labels(expr, scope, weights);
        }
        let (weights, mut labels) = (Expr::Name(weights.into()), HashSet::new());
        let of_chunk = |rows: Rows<'_>| {
            let scope = Scope { rows, ..scope };
            let (Factor { labels, codes, .. }, weights) = (scope.defined(bare(expr))?.into(), scope.numbers(&weights)?);
            let mut has_weight = vec![false; labels.len()];
            codes.iter().zip(weights).for_each(|(&code, weight)| has_weight[code as usize] |= weight != 0.0);
            Ok(labels.into_iter().zip(has_weight).filter_map(|(label, has)| has.then_some(label)).collect::<Vec<_>>())
        };
        self.table.scan(self.schema, |rows| {
            labels.extend(in_order(rows.chunks(2 * CHUNK).map(of_chunk))?.into_iter().flatten());
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(labels.into_iter().collect())
    }

    /// The rows of the long table that have each label, among those that are used.
    pub(super) fn counts(
        &self,
        expr: &Expr,
        scope: Scope<'_>,
        frequencies: Option<&str>,
    ) -> Result<BTreeMap<String, f64>> {
        if let Some(facts) = self.facts {
            return facts.counts(expr, scope);
        }
        let (frequencies, mut counts) = (frequencies.and_then(|name| self.schema.find(name)), BTreeMap::new());
        let of_chunk = |rows: Rows<'_>| {
            let Factor { labels, codes, .. } = Scope { rows, ..scope }.defined(bare(expr))?.into();
            let cases = frequencies.map_or_else(|| vec![1.0; rows.len()], |(_, slot)| rows.numbers(slot));
            let mut counts = vec![0.0; labels.len()];
            codes.iter().zip(cases).for_each(|(&code, cases)| counts[code as usize] += cases);
            Ok(Vec::from_iter(labels.into_iter().zip(counts)))
        };
        self.table.scan(self.schema, |rows| {
            for (label, count) in in_order(rows.chunks(8 * CHUNK).map(of_chunk))?.into_iter().flatten() {
                *counts.entry(label).or_default() += count;
            }
            if counts.len() > MAX_LEVELS {
                return Err(Error::Data(format!("`{expr}` has more levels than the limit of {MAX_LEVELS}")));
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(counts)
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
    fn labels_in(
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
    // Remembering two values spares a binary column nearly all hashing. A whole run is compared with them at once, since
    // the processor cannot guess which of the two comes next.
    const RUN: usize = 32;
    let (mut seen, mut recent) = (HashSet::new(), [f64::NAN; 2]);
    for run in numbers.chunks(RUN) {
        if run.iter().fold(true, |are_known, &value| are_known & ((value == recent[0]) | (value == recent[1]))) {
            continue;
        }
        for &value in run {
            if !recent.contains(&value) {
                seen.insert((value + 0.0).to_bits());
                recent = [value, recent[0]];
            }
        }
    }
    seen
}
