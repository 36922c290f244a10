//! What a design learns from rows that are on a cluster, as facts that each parcel has a part of.
//!
//! Learning is the same code as in one process. Where it lacks a fact, or a quantile is not yet exact, it notes what it
//! wants; one job fetches all that, and learning starts again.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};
use sgd_core::cluster::wire::{Failure, Histogram, Mergeable, digest};

use super::quadrature::Quadrature;
use super::sample::Sample;
use super::smooth::{Call, Sites};
use super::survey::Among;
use super::{BASES, Plan, Survey, Variable};
use crate::Frame;
use crate::column::{Column, Evidence, Kind, Missing, Notation, Order, Spelling, Tally};
use crate::error::{Error, Result, quoted};
use crate::formula::Expr;
use crate::request::Grouping;
use crate::table::{MAX_LEVELS, Schema, Slot};
use crate::values::{Learnt, Lesson, Scope, bare};

/// The distinct texts of a column that are looked at, to see whether they are numbers or dates.
const GLANCE: usize = 2000;

/// The most notes that are kept.
const MAX_NOTES: usize = 50;

/// An expression is its text.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Topic {
    Overview,
    /// The order of the categories of a [`Slot::Code`].
    Declared(usize),
    /// Some of its texts.
    Glance(usize),
    /// Up to one more than so many.
    Labels(String, usize, Among),
    /// Those of the rows that have a positive value in this column of weights.
    WeightedLabels(String, String),
    /// The rows that have each label.
    Counts(String),
    Values(String),
    /// Of the values in one bin, whose ends are given by their bits.
    Bin(String, [u64; 2]),
    Groups(Grouping),
    /// The distinct points of some variables.
    Sites(Vec<String>),
    /// The sums of the functions of some smooths, which are given as JSON.
    Sums(String),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Inquiry {
    topic: Topic,
    learnt: BTreeMap<String, Learnt>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Overview {
    /// The rows of the long table.
    cases: f64,
    pub(crate) dropped: usize,
    pub(crate) gaps: crate::Gaps,
    /// A column that has no value in a parcel without any complete row.
    pub(crate) empty_columns: BTreeSet<String>,
    pub(crate) notes: BTreeSet<String>,
    /// The position of each column of numbers that were text, with whether a parcel read them with a decimal comma.
    marks: BTreeSet<(usize, bool)>,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Fact {
    Overview(Overview),
    Declared(Order),
    /// By their hashes, of which the least are kept.
    Glance(BTreeMap<u64, String>),
    Labels(BTreeSet<String>, usize),
    Counts(BTreeMap<String, f64>),
    Values(Histogram, Quadrature),
    /// Each key, with its parts.
    Groups(BTreeMap<u64, Vec<u64>>),
    Sites(Sites),
    Sums(Vec<f64>),
}

pub(crate) type Findings = Vec<std::result::Result<Fact, Failure>>;

fn confused() -> Error {
    Error::Data("a worker answered another question than it was asked".into())
}

impl Fact {
    /// Keeps it within its bounds.
    fn trim(&mut self) {
        match self {
            Self::Overview(own) => (MAX_NOTES..own.notes.len()).for_each(|_| drop(own.notes.pop_last())),
            Self::Glance(texts) => (GLANCE..texts.len()).for_each(|_| drop(texts.pop_last())),
            Self::Labels(labels, limit) => (*limit + 1..labels.len()).for_each(|_| drop(labels.pop_last())),
            Self::Groups(keys) => (MAX_LEVELS + 1..keys.len()).for_each(|_| _ = keys.pop_last()),
            Self::Counts(counts) => (MAX_LEVELS + 1..counts.len()).for_each(|_| drop(counts.pop_last())),
            Self::Declared(_) | Self::Values(..) | Self::Sites(_) | Self::Sums(_) => {}
        }
    }
}

impl Mergeable for Fact {
    fn merge(&mut self, other: Self) -> std::result::Result<(), Failure> {
        match (&mut *self, other) {
            (Self::Overview(own), Self::Overview(other)) => {
                own.cases += other.cases;
                own.dropped += other.dropped;
                own.gaps.merge(&other.gaps);
                own.empty_columns.extend(other.empty_columns);
                own.notes.extend(other.notes);
                own.marks.extend(other.marks);
            }
            (Self::Declared(own), Self::Declared(other)) => own.merge(other),
            (Self::Glance(own), Self::Glance(other)) => own.extend(other),
            (Self::Labels(own, _), Self::Labels(other, _)) => own.extend(other),
            (Self::Values(histogram, nodes), Self::Values(other_histogram, other_nodes)) => {
                histogram.merge(other_histogram);
                nodes.merge(other_nodes);
            }
            (Self::Counts(own), Self::Counts(other)) => {
                other.into_iter().for_each(|(label, count)| *own.entry(label).or_default() += count);
            }
            (Self::Groups(own), Self::Groups(other)) => own.extend(other),
            (Self::Sites(own), Self::Sites(other)) => own.merge([other]),
            (Self::Sums(own), Self::Sums(other)) => own.iter_mut().zip(other).for_each(|(sum, other)| *sum += other),
            _ => return Err(Failure { place: (0, 0), is_usage: false, message: confused().to_string() }),
        }
        self.trim();
        Ok(())
    }
}

impl Inquiry {
    /// A parcel's part of the fact.
    pub(crate) fn answer(&self, frame: &Frame) -> Result<Fact> {
        let (survey, frequencies) = (frame.survey(), frame.plan.design.frequencies.as_deref());
        let scope = survey.scope(&self.learnt);
        let expr = |text: &String| Expr::try_from(text.clone()).map_err(|_| confused());
        let words = |at: &usize| frame.schema.words.get(*at).map(|words| words.iter()).ok_or_else(confused);
        let values = |text: &String| survey.pairs(&expr(text)?, scope, frequencies);
        let mut fact = match &self.topic {
            Topic::Overview => Fact::Overview(Overview {
                cases: survey.cases(frequencies)?,
                dropped: frame.dropped,
                gaps: frame.gaps.clone(),
                empty_columns: frame.empty_column.iter().cloned().collect(),
                notes: frame.notes.iter().cloned().collect(),
                marks: marks_used(&frame.schema),
            }),
            Topic::Declared(at) => {
                let position = *frame.schema.label_columns().get(*at).ok_or_else(confused)?;
                Fact::Declared(frame.schema.columns[position].order.clone())
            }
            Topic::Glance(at) => Fact::Glance(words(at)?.map(|word| (digest(word.as_bytes()), word.into())).collect()),
            Topic::Labels(text, limit, among) => {
                Fact::Labels(survey.labels(&expr(text)?, scope, *limit, *among)?.into_iter().collect(), *limit)
            }
            Topic::WeightedLabels(text, weights) => {
                Fact::Labels(survey.weighted_labels(&expr(text)?, scope, weights)?.into_iter().collect(), MAX_LEVELS)
            }
            Topic::Counts(text) => Fact::Counts(survey.counts(&expr(text)?, scope, frequencies)?),
            Topic::Values(text) => {
                let pairs = values(text)?;
                Fact::Values(Histogram::new(pairs.iter().copied(), Histogram::EVERYTHING), Quadrature::new(pairs))
            }
            Topic::Bin(text, ends) => {
                Fact::Values(Histogram::new(values(text)?, ends.map(f64::from_bits)), Quadrature::default())
            }
            Topic::Sites(texts) => {
                let variables = texts.iter().map(expr).collect::<Result<Vec<_>>>()?;
                Fact::Sites(survey.sites(&Vec::from_iter(&variables), scope)?)
            }
            Topic::Sums(json) => {
                let smooths: Vec<Variable> = serde_json::from_slice(json.as_bytes()).map_err(|_| confused())?;
                Fact::Sums(survey.sums(&smooths, scope, frequencies)?)
            }
            Topic::Groups(grouping) => {
                let (numbers, keys) = frame.keyed_groups(grouping)?;
                let mut is_used = vec![false; keys.len()];
                numbers.into_iter().for_each(|number| is_used[number as usize] = true);
                Fact::Groups(
                    keys.into_iter()
                        .zip(is_used)
                        .filter_map(|(key, is_used)| is_used.then_some((key.whole, key.parts)))
                        .collect(),
                )
            }
        };
        fact.trim();
        Ok(fact)
    }
}

/// The facts so far, and those that are wanted next.
#[derive(Default)]
pub(crate) struct Facts {
    known: BTreeMap<Topic, std::result::Result<Fact, Failure>>,
    wanted: Wanted,
}

#[derive(Clone, Default)]
struct Wanted(Arc<Mutex<BTreeMap<Topic, BTreeMap<String, Learnt>>>>);

impl Wanted {
    fn with<R>(&self, change: impl FnOnce(&mut BTreeMap<Topic, BTreeMap<String, Learnt>>) -> R) -> R {
        change(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Facts {
    pub(crate) fn extend(&mut self, inquiries: Vec<Inquiry>, findings: Findings) {
        for (Inquiry { topic, .. }, finding) in inquiries.into_iter().zip(findings) {
            match (topic, finding) {
                (Topic::Bin(text, _), Ok(Fact::Values(finer, _))) => {
                    if let Some(Ok(Fact::Values(histogram, _))) = self.known.get_mut(&Topic::Values(text)) {
                        histogram.refine(finer);
                    }
                }
                (Topic::Bin(text, _), other) => drop(self.known.insert(Topic::Values(text), other)),
                (topic, finding) => drop(self.known.insert(topic, finding)),
            }
        }
    }

    pub(crate) fn take_wanted(&self) -> Vec<Inquiry> {
        self.wanted.with(std::mem::take).into_iter().map(|(topic, learnt)| Inquiry { topic, learnt }).collect()
    }

    /// A fact that is not known ends this try at learning.
    fn fact(&self, topic: Topic, learnt: &BTreeMap<String, Learnt>) -> Result<&Fact> {
        if let Some(known) = self.known.get(&topic) {
            return known.as_ref().map_err(|failure| sgd_core::Error::from(failure.clone()).into());
        }
        // While anything else is wanted, what has been learnt may not be exact.
        self.wanted.with(|wanted| drop(wanted.is_empty().then(|| wanted.insert(topic, learnt.clone()))));
        Err(Error::Data("a fact about the rows is yet to be fetched".into()))
    }

    pub(crate) fn overview(&self) -> Result<&Overview> {
        if let Fact::Overview(overview) = self.fact(Topic::Overview, &BTreeMap::new())? {
            Ok(overview)
        } else {
            Err(confused())
        }
    }

    pub(super) fn cases(&self) -> Result<f64> {
        self.overview().map(|overview| overview.cases)
    }

    pub(super) fn labels(&self, expr: &Expr, scope: Scope<'_>, limit: usize, among: Among) -> Result<Vec<String>> {
        self.labels_of(Topic::Labels(expr.to_string(), limit, among), scope)
    }

    pub(super) fn weighted_labels(&self, expr: &Expr, scope: Scope<'_>, weights: &str) -> Result<Vec<String>> {
        self.labels_of(Topic::WeightedLabels(expr.to_string(), weights.into()), scope)
    }

    fn labels_of(&self, topic: Topic, scope: Scope<'_>) -> Result<Vec<String>> {
        match self.fact(topic, scope.learnt)? {
            Fact::Labels(labels, _) => Ok(labels.iter().cloned().collect()),
            _ => Err(confused()),
        }
    }

    pub(super) fn counts(&self, expr: &Expr, scope: Scope<'_>) -> Result<BTreeMap<String, f64>> {
        match self.fact(Topic::Counts(expr.to_string()), scope.learnt)? {
            Fact::Counts(counts) if counts.len() <= MAX_LEVELS => Ok(counts.clone()),
            _ => Err(Error::Data(format!("`{expr}` has more levels than the limit of {MAX_LEVELS}"))),
        }
    }

    pub(super) fn sample(&self, expr: &Expr, scope: Scope<'_>) -> Result<Sample> {
        let (text, learnt, wanted) = (expr.to_string(), scope.learnt.clone(), self.wanted.clone());
        let Fact::Values(histogram, nodes) = self.fact(Topic::Values(text.clone()), &learnt)? else {
            return Err(confused());
        };
        let want = move |ends: [f64; 2]| {
            wanted.with(|wanted| wanted.insert(Topic::Bin(text.clone(), ends.map(f64::to_bits)), learnt.clone()));
        };
        Ok(Sample::Summary { histogram: histogram.clone(), nodes: nodes.clone(), want: Box::new(want) })
    }

    pub(super) fn sites(&self, variables: &[&Expr], scope: Scope<'_>) -> Result<Sites> {
        match self.fact(Topic::Sites(variables.iter().map(ToString::to_string).collect()), scope.learnt)? {
            Fact::Sites(sites) => Ok(sites.clone()),
            _ => Err(confused()),
        }
    }

    pub(super) fn sums(&self, smooths: &[Variable], scope: Scope<'_>) -> Result<Vec<f64>> {
        match self.fact(Topic::Sums(serde_json::to_string(smooths).map_err(|_| confused())?), scope.learnt)? {
            Fact::Sums(sums) => Ok(sums.clone()),
            _ => Err(confused()),
        }
    }

    /// The keys of some clusters or folds, each with its parts.
    pub(crate) fn groups(&self, grouping: &Grouping) -> Result<&BTreeMap<u64, Vec<u64>>> {
        match self.fact(Topic::Groups(grouping.clone()), &BTreeMap::new())? {
            Fact::Groups(keys) if keys.len() <= MAX_LEVELS => Ok(keys),
            _ => Err(Error::Data(format!(
                "column {} has more than the limit of {MAX_LEVELS} different values",
                quoted(&grouping.columns.join(" by "))
            ))),
        }
    }

    /// The schema with the order that all parcels together give each categorical column.
    pub(crate) fn with_orders(&self, schema: &Schema) -> Result<Schema> {
        let (mut complete, positions) = (schema.clone(), schema.label_columns());
        for (at, _) in label_columns(schema, Spelling::Declared) {
            let Fact::Declared(order) = self.fact(Topic::Declared(at), &BTreeMap::new())? else {
                return Err(confused());
            };
            complete.columns[positions[at]].order = order.clone();
        }
        Ok(complete)
    }
}

fn marks_used(schema: &Schema) -> BTreeSet<(usize, bool)> {
    let mark = |column: &Column| {
        column.notation.map(|notation| notation.decimal_comma).or(column.is_point_presumed.then_some(false))
    };
    schema.columns.iter().enumerate().filter_map(|(position, column)| Some((position, mark(column)?))).collect()
}

impl Overview {
    /// Gives each column the decimal mark that its parcels chose, each from its own cells. They must agree.
    pub(crate) fn record_marks(&self, columns: &mut [Column]) -> Result<()> {
        for &(position, decimal_comma) in &self.marks {
            let column = columns.get_mut(position).ok_or_else(confused)?;
            if self.marks.contains(&(position, !decimal_comma)) {
                return Err(Error::Data(format!(
                    "column {} reads with a decimal comma in some partitions and with a decimal point in others; name the mark with --decimal, or cast the column to numbers",
                    quoted(&column.name)
                )));
            }
            if decimal_comma {
                column.notation = Some(Notation { decimal_comma, delimiter: None });
            }
        }
        Ok(())
    }
}

/// The columns of labels with this spelling, and their slots.
fn label_columns(schema: &Schema, spelling: Spelling) -> impl Iterator<Item = (usize, &Column)> {
    schema.slots.iter().zip(&schema.columns).filter_map(move |(slot, column)| match slot {
        Slot::Code(at) if column.spelling == spelling && !column.unit.is_date() => Some((*at, column)),
        _ => None,
    })
}

impl Plan {
    /// For the first job: all that learning will want, as far as that depends on nothing learnt.
    pub(crate) fn opening_inquiries(&self, survey: Survey<'_>, groups: Option<&Grouping>) -> Vec<Inquiry> {
        let (design, scope) = (&self.design, survey.scope(&self.design.learnt));
        let text = |expr: &Expr| {
            let learns_nothing =
                bare(expr).descendants().into_iter().all(|inner| matches!(Lesson::of(inner), Ok(None)));
            learns_nothing.then(|| expr.to_string())
        };
        let labels = |expr: &Expr, limit: usize, among: Among| Some(Topic::Labels(text(expr)?, limit, among));
        let lessons =
            design.expressions().flat_map(Expr::descendants).filter_map(|call| match Lesson::of(call).ok()?? {
                Lesson::Levels(x) => labels(x, MAX_LEVELS, Among::All),
                Lesson::Frequent(x) => text(x).map(Topic::Counts),
                Lesson::Breaks(x, _) | Lesson::Scale(x) | Lesson::Summary(x) => text(x).map(Topic::Values),
            });
        let variables = design.variables.iter().filter_map(|variable| match variable.expression.call(&BASES) {
            Some(_) => text(variable.operand()).map(Topic::Values),
            None if scope.evaluate(&variable.expression).ok()?.kind() != Kind::Text => None,
            None => labels(&variable.expression, MAX_LEVELS, Among::Used),
        });
        let strata = design.strata.iter().filter_map(|stratum| labels(&stratum.expression, MAX_LEVELS, Among::Used));
        let response = design.labelled_response().map(|index| &design.response[index].expression);
        let mut topics = BTreeSet::from([Topic::Overview]);
        topics.extend(lessons.chain(variables).chain(strata));
        let smooths = design.variables.iter().filter_map(|variable| Call::of(&variable.expression));
        let together = smooths.flat_map(|call| call.groups().into_iter().chain([call.variables()]));
        topics.extend(
            together.filter_map(|variables| variables.into_iter().map(text).collect::<Option<_>>().map(Topic::Sites)),
        );
        topics.extend(response.and_then(|expr| labels(expr, design.class_limit(), Among::Used)));
        let weighted = response.and_then(text).zip(design.class_weights());
        topics.extend(weighted.map(|(classes, weights)| Topic::WeightedLabels(classes, weights.into())));
        topics.extend(label_columns(survey.schema, Spelling::Declared).map(|(at, _)| Topic::Declared(at)));
        topics.extend(label_columns(survey.schema, Spelling::Verbatim).map(|(at, _)| Topic::Glance(at)));
        topics.extend(groups.cloned().map(Topic::Groups));
        topics.into_iter().map(|topic| Inquiry { topic, learnt: BTreeMap::new() }).collect()
    }

    /// Text was taken for labels before any was seen. This refuses a column that one process would have read as
    /// numbers or dates, and gives the notes on the others.
    pub(crate) fn check_texts(&self, schema: &Schema, facts: &Facts) -> Result<Vec<String>> {
        let (usages, missing, mut notes) = (self.usages(), Missing::new(self.design.missing.as_deref()), Vec::new());
        for (at, Column { name, .. }) in label_columns(schema, Spelling::Verbatim) {
            let Fact::Glance(texts) = facts.fact(Topic::Glance(at), &BTreeMap::new())? else { return Err(confused()) };
            // A text that comes only once would be taken for a slip.
            let tally = Tally::of(texts.values().flat_map(|text| [text.as_bytes(); 2]), &missing, true);
            let usage = usages.iter().find(|(own, _)| own == name).map(|&(_, usage)| usage).unwrap_or_default();
            let about = |what: String| format!("column {} {what}", quoted(name));
            let (column, note) =
                Column::decide(name, &Evidence::Text(tally), usage).map_err(|why| Error::Data(about(why)))?;
            if column.kind != Kind::Text {
                let term = Expr::Name(name.clone());
                return Err(Error::Data(about(format!(
                    "has numbers or dates stored as text, and on a cluster text is read as labels; cast it to its type, or write factor({term})"
                ))));
            }
            notes.extend(note.map(about));
        }
        Ok(notes)
    }
}
