//! How a design uses each raw column.

use std::collections::HashMap;

use super::Plan;
use super::smooth::Call;
use crate::Outcome;
use crate::column::Usage;
use crate::formula::{Expr, Operator};
use crate::values::{FACTOR_MAKERS, hashed};

/// What the expression around a name wants of it.
#[derive(Clone, Copy, PartialEq)]
enum Want {
    Labels,
    Number,
    Anything,
}

/// The columns in order of first mention.
#[derive(Default)]
struct Mentions<'a> {
    usages: Vec<(&'a str, Usage)>,
    positions: HashMap<&'a str, usize>,
}

impl<'a> Mentions<'a> {
    fn usage(&mut self, name: &'a str, is_swept: bool) -> &mut Usage {
        let position = *self.positions.entry(name).or_insert(self.usages.len());
        if position == self.usages.len() {
            self.usages.push((name, Usage { is_swept, ..Usage::default() }));
        }
        &mut self.usages[position].1
    }

    fn name(&mut self, name: &'a str, want: Want, is_compared: bool) {
        let usage = self.usage(name, false);
        usage.as_labels |= want == Want::Labels;
        usage.as_number |= want == Want::Number;
        usage.as_found |= want == Want::Anything;
        usage.is_compared |= is_compared || want == Want::Labels;
    }

    fn expression(&mut self, expr: &'a Expr, want: Want, is_compared: bool) {
        if let Some(name) = expr.column() {
            return self.name(name, want, is_compared);
        }
        if let Some(call) = Call::of(expr) {
            // A label among the variables is refused by name once its kind is known.
            return call
                .variables()
                .into_iter()
                .chain(call.by())
                .for_each(|part| self.expression(part, Want::Anything, false));
        }
        let (inner, compares) = match (expr, expr.function()) {
            (Expr::Group(_), _) | (_, Some(("I", _))) => (want, false),
            (Expr::Chain(_, rest), _) => match rest[0].0 {
                Operator::Equal | Operator::Unequal | Operator::In => (Want::Anything, true),
                operator => {
                    (Want::Number, operator.is_logical() || matches!(operator, Operator::Modulo | Operator::Quotient))
                }
            },
            (_, Some((name, _))) if FACTOR_MAKERS.contains(&name) => (Want::Labels, true),
            (_, Some(("ifelse", _))) => (Want::Anything, false),
            (_, Some((name, _))) => {
                (Want::Number, ["cut", "floor", "ceiling", "round", "trunc", "as.integer"].contains(&name))
            }
            _ => (Want::Number, false),
        };
        for part in expr.parts() {
            self.expression(part, inner, is_compared || compares || want == Want::Labels);
        }
    }
}

impl Plan {
    /// Each name that the design mentions, those of the terms first.
    pub(crate) fn usages(&self) -> Vec<(&str, Usage)> {
        let (design, mut mentions) = (&self.design, Mentions::default());
        for (index, variable) in design.variables.iter().enumerate() {
            if let Some(name) = variable.expression.column().filter(|_| self.swept.contains(&index)) {
                mentions.usage(name, true);
            }
            mentions.expression(&variable.expression, Want::Anything, false);
        }
        design.strata.iter().for_each(|stratum| mentions.expression(&stratum.expression, Want::Labels, false));
        for (index, part) in design.response.iter().enumerate() {
            let want = match design.outcome {
                Outcome::Class | Outcome::Ordered => Want::Labels,
                _ if design.labelled_response() == Some(index) => Want::Anything,
                _ => Want::Number,
            };
            mentions.expression(&part.expression, want, false);
        }
        design.offsets.iter().chain(&design.inputs).for_each(|number| mentions.expression(number, Want::Number, false));
        design.subset.iter().for_each(|condition| mentions.expression(condition, Want::Anything, false));
        design.weights.iter().chain(&design.frequencies).for_each(|name| mentions.name(name, Want::Number, false));
        let want = if design.clusters.is_time { Want::Number } else { Want::Labels };
        design.clusters.columns.iter().for_each(|name| mentions.name(name, want, true));
        self.folds.iter().for_each(|name| mentions.name(name, Want::Labels, false));
        self.averaging.iter().for_each(|name| mentions.name(name, Want::Number, false));
        self.groups.iter().chain(&self.carried).for_each(|name| mentions.name(name, Want::Labels, false));
        // A lone column after a `|` keeps its numbers, in case they are those of an "or".
        let bars = self.either.iter().flat_map(|either| &either.bars);
        bars.filter_map(|[_, right]| right.column()).for_each(|name| mentions.name(name, Want::Anything, true));
        mentions.usages
    }

    /// Whether a column is handed on, and has no other use.
    pub(crate) fn only_carries(&self, name: &str) -> bool {
        let mut used = self.design.expressions().flat_map(Expr::columns).chain(self.roles());
        self.carried.iter().any(|own| own == name) && used.all(|own| own != name)
    }

    /// The buckets of a column that is used in `hash()` alone, and always with that number.
    pub(crate) fn buckets(&self, name: &str) -> Option<usize> {
        let design = &self.design;
        let mut roles = self.roles().chain(self.carried.iter().map(String::as_str));
        let mentions = design.expressions().flat_map(Expr::columns).filter(|&column| column == name).count();
        let calls = design.expressions().flat_map(Expr::descendants).filter(|expr| expr.call(&["hash"]).is_some());
        let of_column = calls.filter_map(|call| hashed(call).ok()?.filter(|(x, _)| x.column() == Some(name)));
        let counts: Vec<usize> = of_column.map(|(_, buckets)| buckets).collect();
        let is_alone = counts.len() == mentions && roles.all(|role| role != name);
        counts.first().copied().filter(|first| is_alone && counts.iter().all(|count| count == first))
    }

    /// Whether the columns that are terms as they stand are mentioned nowhere else, but in interactions.
    pub(super) fn has_plain_matrix(&self) -> bool {
        let design = &self.design;
        let roles = self.roles();
        let mut counts = HashMap::<&str, usize>::new();
        for name in design.expressions().flat_map(Expr::columns).chain(roles) {
            *counts.entry(name).or_default() += 1;
        }
        design.terms.iter().filter_map(|term| design.plain_column(term)).all(|name| counts[name] == 1)
    }
}
