//! The left-hand side of a formula, and the labels that it has.

use super::survey::Distinct;
use super::{Coding, Design, Extent, Survey, Variable};
use crate::Outcome;
use crate::column::{Kind, Spelling, number_text};
use crate::error::{Error, Result, quoted};
use crate::formula::Expr;
use crate::table::{Rows, Schema, Slot};

pub(super) const MAX_CLASSES: usize = 1000;

/// Above so many classes, a response with under two rows for each is taken for a mistake.
const MANY_CLASSES: usize = 20;

pub(super) fn parts(response: &Expr, outcome: Outcome) -> Result<Vec<Variable>> {
    let fail =
        |remedy: &str| Err(Error::Formula(format!("the response `{response}` does not suit the model; {remedy}")));
    let arguments = match (outcome, response.call(&["cbind"]), response.call(&["Surv"])) {
        (_, _, Some(times @ ([_] | [_, _] | [_, _, _]))) if outcome.is_spell() => {
            let expected: &[&str] = if times.len() < 3 { &["time", "event"] } else { &["time", "time2", "event"] };
            if times
                .iter()
                .zip(expected)
                .any(|(argument, expected)| argument.name.as_ref().is_some_and(|name| name != expected))
            {
                return fail("give Surv its arguments in order, without names");
            }
            times
        }
        _ if outcome.is_spell() => return fail("write Surv(time, event) or Surv(start, stop, event)"),
        (_, _, Some(_)) => return fail("Surv(...) needs a model of survival times, such as the Cox model"),
        (Outcome::Binary, Some(counts @ [_, _]), _) => counts,
        (Outcome::Numbers, Some(numbers), _) if (1..=MAX_CLASSES).contains(&numbers.len()) => numbers,
        (Outcome::Numbers, ..) => return fail(&format!("write cbind(y1, y2, ...), with up to {MAX_CLASSES} columns")),
        (_, Some(_), _) => {
            return fail(
                "cbind(...) is for successes and failures in the binomial model, or for the multi-gaussian model",
            );
        }
        _ if response.call(&["interaction"]).is_some() => return fail("join the factors in one column"),
        _ => return Ok(vec![Variable::new(response.clone())]),
    };
    Ok(arguments.iter().map(|argument| Variable::new(argument.value.clone())).collect())
}

pub(super) fn is_share(label: &str) -> bool {
    label.parse().is_ok_and(|share: f64| (0.0..=1.0).contains(&share))
}

fn first_few(labels: &[String]) -> String {
    labels.iter().take(3).map(|label| quoted(label)).collect::<Vec<_>>().join(", ")
}

/// The levels of an event that is not 0 or 1 already.
fn event_levels(expr: &Expr, Distinct { kind, labels }: Distinct) -> Result<Option<Vec<String>>> {
    let is_answer = |(label, words): (&String, [&str; 2])| words.contains(&&*label.to_lowercase());
    match kind {
        Kind::Number if labels.last().is_some_and(|last| last == "2") && labels[0] != "0" => {
            Ok(Some(vec!["1".into(), "2".into()]))
        }
        Kind::Text if labels.len() == 2 && labels.iter().zip([["no", "n"], ["yes", "y"]]).all(is_answer) => {
            Ok(Some(labels))
        }
        Kind::Text if labels == ["0", "1"] || labels == ["1", "2"] => Ok(Some(labels)),
        Kind::Text => Err(Error::Data(format!(
            "`{expr}` has labels ({}), and which is the event is unclear; write `{expr} == \"label\"`",
            first_few(&labels)
        ))),
        _ => Ok(None),
    }
}

impl Design {
    /// The part of the response that may have labels.
    pub(super) fn labelled_response(&self) -> Option<usize> {
        match (self.outcome, self.response.len()) {
            (Outcome::Class | Outcome::Ordered | Outcome::Binary, 1) => Some(0),
            (Outcome::Survival | Outcome::Duration, parts @ 2..) => Some(parts - 1),
            _ => None,
        }
    }

    /// Whether the classes stand for numbers or logicals, and not for texts.
    #[doc(hidden)]
    pub fn has_typed_classes(&self) -> bool {
        let (schema, Some(response)) = (self.schema(self.columns.clone()), self.response.first()) else { return false };
        let expr = crate::values::bare(&response.expression);
        match expr.column().and_then(|name| schema.find(name)) {
            Some((column, Slot::Code(_))) => {
                matches!(column.spelling, Spelling::Numerals | Spelling::Logicals) || column.has_typed_labels
            }
            _ => {
                self.response.len() > 1
                    || self.scope(Rows::none(&schema)).evaluate(expr).is_ok_and(|values| values.kind() != Kind::Text)
            }
        }
    }

    pub(super) fn class_limit(&self) -> usize {
        if self.outcome.has_classes() { MAX_CLASSES } else { 2 }
    }

    /// The column of weights, if a class needs some weight to count. Nothing else keeps two cut points apart.
    pub(super) fn class_weights(&self) -> Option<&str> {
        self.weights.as_deref().filter(|_| self.outcome == Outcome::Ordered)
    }

    /// The labels of this part of the response.
    pub(super) fn response_labels(&self, expr: &Expr, survey: Survey<'_>) -> Result<Distinct> {
        let scope = survey.scope(&self.learnt);
        let mut distinct = survey.distinct(expr, scope, self.class_limit())?;
        if let Some(weights) = self.class_weights().filter(|_| distinct.labels.len() <= self.class_limit()) {
            let weighted = survey.weighted_labels(expr, scope, weights)?;
            // A table with no weight at all gets the error for that.
            distinct.labels.retain(|label| weighted.is_empty() || weighted.contains(label));
        }
        Ok(distinct)
    }

    /// Decides whether the response has labels, and what they are.
    pub(super) fn learn_response(&mut self, survey: Survey<'_>, extent: Extent, cases: f64) -> Result<()> {
        let Some(index) = self.labelled_response() else { return Ok(()) };
        let expr = &self.response[index].expression;
        let distinct = self.response_labels(expr, survey)?;
        let (labels, is_whole) = (&distinct.labels, extent == Extent::Whole);
        let is_one_class = labels == &["0"] || labels == &["1"];
        let levels = match (self.outcome, distinct.kind) {
            (Outcome::Survival | Outcome::Duration, _) => event_levels(expr, distinct)?,
            (Outcome::Binary, Kind::Logical) if !is_whole => Some(vec!["FALSE".into(), "TRUE".into()]),
            (Outcome::Binary, Kind::Number)
                if labels.len() > 2 || labels.iter().all(|label| is_share(label)) && !(is_whole && is_one_class) =>
            {
                self.sole_response = labels[0].parse().ok().filter(|_| is_one_class && extent == Extent::Growing);
                None
            }
            _ if (MANY_CLASSES + 1..=MAX_CLASSES).contains(&labels.len())
                && self.outcome.has_classes()
                && 2.0 * labels.len() as f64 > cases =>
            {
                return Err(Error::Data(format!(
                    "`{expr}` has {} classes in {cases} rows, like a measurement or an identifier; use a model for numbers",
                    labels.len()
                )));
            }
            _ => Some(self.within_class_limit(distinct.labels)?),
        };
        self.response[index].coding = levels.map_or(Coding::Number, |levels| Coding::Levels(levels.into()));
        Ok(())
    }

    pub(super) fn within_class_limit(&self, labels: Vec<String>) -> Result<Vec<String>> {
        let (expr, limit) = (&self.response[0].expression, self.class_limit());
        if labels.len() <= limit {
            return Ok(labels);
        }
        let remedy =
            if limit == 2 { "use the multinomial model, or compare it with one label" } else { "that is the limit" };
        Err(Error::Data(format!("`{expr}` has more than {limit} classes ({}, ...); {remedy}", first_few(&labels))))
    }

    pub(super) fn check_classes(&self) -> Result<()> {
        let sole = match self.classes() {
            Some([only]) => only.clone(),
            _ if let Some(value) = self.sole_response => number_text(value),
            _ => return Ok(()),
        };
        Err(Error::Data(format!(
            "`{}` has the one class {} in all rows used, and a model of classes needs two",
            self.response[0].expression,
            quoted(&sole)
        )))
    }

    /// Notes on the columns whose levels may not be in the order that is meant.
    pub(crate) fn order_notes(&self, schema: &Schema) -> Vec<String> {
        let of_categories = schema.columns.iter().filter_map(|column| column.order.note(&column.name));
        of_categories.chain(self.alphabet_note(schema)).collect()
    }

    /// The column whose own order is that of an ordered response's classes.
    pub(crate) fn ordered_column(&self) -> Option<&str> {
        crate::values::bare(&self.response.first().filter(|_| self.outcome == Outcome::Ordered)?.expression).column()
    }

    /// A note if the order of an ordered response would be that of the alphabet.
    fn alphabet_note(&self, schema: &Schema) -> Option<String> {
        let (column, Slot::Code(at)) = schema.find(self.ordered_column()?)? else { return None };
        let numbers = |labels: &[String]| labels.iter().map(|label| label.parse().ok()).collect::<Option<Vec<f64>>>();
        let is_alphabetical = match (column.spelling, column.order.labels()) {
            (Spelling::Verbatim, _) => !column.unit.is_date(),
            // Numbers that were read as categories are listed as 1, 10, 2.
            (Spelling::Declared, Some(listed)) => {
                listed.is_sorted() && numbers(listed).is_some_and(|numbers| !numbers.is_sorted())
            }
            (Spelling::Declared, None) => {
                let classes = self.classes().unwrap_or_default().iter().map(String::as_str);
                column.order.is_sorted()
                    && classes.chain(schema.words[at].iter()).any(|label| label.parse::<f64>().is_err())
            }
            _ => false,
        };
        is_alphabetical.then(|| {
            let name = Expr::Name(column.name.clone());
            format!("the classes of `{name}` are taken in the order of the alphabet; give their order with factor({name}, levels = c(...))")
        })
    }
}
