//! What a design takes from the data: levels, knots, centres and scales.

use super::polynomial::Polynomial;
use super::smooth::{Call, Smooth};
use super::spline::{self, Spline};
use super::suspects::refuse_identifier;
use super::{BASES, Coding, Design, MAX_COLUMNS, Plan, Survey, Variable};
use crate::column::{Kind, logical_text};
use crate::error::{Error, Result, quoted};
use crate::formula::{Expr, constant};
use crate::table::{MAX_LEVELS, NO_LABEL, Rows, Schema};
use crate::values::{Learnt, Lesson, Values, bucket_levels, even_breaks, hashed};

/// What a fit keeps for each column, whatever the rows: its name and some twenty numbers, and as much again to save it.
const BYTES_PER_COLUMN: usize = 380;

/// The most columns that one term may fill in a row, as a product of splines does. Rows are built some dozens at a time.
const MAX_TERM_LENGTH: usize = 1_000_000;

/// What building rows takes for each such column: a value and an index in two windows of 64 rows, and the products.
const BYTES_PER_ENTRY: usize = 2400;

/// A wider design has no matrix of all its columns, so a factor times a basis must be in the order that can be eliminated.
const MOST_IN_R_ORDER: usize = 4096;

/// With smooths that order is taken as soon as a factor may be eliminated, since they need many Newton steps.
const MOST_WITH_SMOOTHS_IN_ORDER: usize = 1024;

/// How much of the input a frame is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Extent {
    Whole,
    /// The start of a stream, which fixes the design.
    Start,
    /// A part of a stream whose design may grow.
    Growing,
}

impl Plan {
    pub(crate) fn learn(&self, survey: Survey<'_>, extent: Extent) -> Result<Design> {
        if let Some(either) = self.as_either(survey) {
            return either.learn(survey, extent);
        }
        let mut design = self.design.clone();
        // Only a stream has more dictionaries to come, which the order so far must be checked against.
        if extent == Extent::Growing {
            design.columns.clone_from(&survey.schema.columns);
        }
        for call in self.design.expressions().flat_map(Expr::descendants) {
            if let Some(lesson) = Lesson::of(call)? {
                let learnt = design.study(call, &lesson, survey)?;
                design.learnt.insert(call.to_string(), learnt);
            }
        }
        let cases = survey.cases(design.frequencies.as_deref())?;
        design.learn_response(survey, extent, cases)?;
        for index in 0..design.variables.len() {
            design.variables[index].coding = design.coding(&design.variables[index], survey)?;
            if self.swept.contains(&index) {
                refuse_identifier(&design.variables[index], cases)?;
            }
        }
        for index in 0..design.strata.len() {
            design.strata[index].coding =
                Coding::Levels(design.levels(&design.strata[index].expression, survey)?.into());
        }
        design.choose_contrasts(&self.strata_terms);
        design.check_size()?;
        let has_smooths = design.terms.iter().any(|term| design.is_smooth(term));
        let most = if has_smooths { MOST_WITH_SMOOTHS_IN_ORDER } else { MOST_IN_R_ORDER };
        design.levels_first = extent == Extent::Whole && design.width() > most;
        design.center_smooths(survey)?;
        if extent != Extent::Growing {
            design.check_variation()?;
        }
        Ok(design)
    }
}

impl Design {
    fn study(&self, call: &Expr, lesson: &Lesson<'_>, survey: Survey<'_>) -> Result<Learnt> {
        let scope = survey.scope(&self.learnt);
        let sample = |x| survey.sample(x, scope, self.frequencies.as_deref());
        let numbers = match *lesson {
            Lesson::Levels(x) => {
                let listed = scope.listed_levels(x)?;
                return listed.map_or_else(|| survey.all_levels(x, scope, MAX_LEVELS), Ok).map(Learnt::Levels);
            }
            Lesson::Frequent(x) => {
                let counts = survey.counts(x, scope, self.frequencies.as_deref())?;
                return scope.lumped_levels(call, counts).map(Learnt::Levels);
            }
            Lesson::Breaks(x, count) => sample(x).map(|x| even_breaks([x.quantile(0.0), x.quantile(1.0)], count))?,
            Lesson::Scale(x) => {
                let (x, (_, [_, centre, scale])) = (sample(x)?, call.bind(["x", "center", "scale"])?);
                // Each setting is TRUE, FALSE or a number.
                let setting = |given: Option<&Expr>, on: f64, off: f64| match given {
                    Some(Expr::Name(name)) if let Some((value, true)) = constant(name) => {
                        Ok(if value == 1.0 { on } else { off })
                    }
                    _ => given.map_or(Ok(on), |given| scope.scalar(given)),
                };
                let centre = setting(centre, x.mean(), 0.0)?;
                let spread = setting(scale, x.spread(centre), 1.0)?;
                vec![centre, if spread == 0.0 { f64::NAN } else { spread }]
            }
            Lesson::Summary(x) => {
                let x = sample(x)?;
                match call.function().unwrap_or_default().0 {
                    "mean" => vec![x.mean()],
                    "sd" => vec![x.spread(x.mean())],
                    "min" => vec![x.quantile(0.0)],
                    "max" => vec![x.quantile(1.0)],
                    "median" => vec![x.quantile(0.5)],
                    _ => {
                        let (_, [_, shares, _]) = call.bind(["x", "probs", "na.rm"])?;
                        let shares =
                            shares.map_or(Ok(vec![0.0, 0.25, 0.5, 0.75, 1.0]), |shares| scope.constants(shares))?;
                        shares.into_iter().map(|share| x.quantile(share)).collect()
                    }
                }
            }
        };
        if !numbers.iter().all(|number| number.is_finite()) {
            return Err(Error::Data(format!(
                "`{call}` is not defined; it needs a column that varies, and settings within range"
            )));
        }
        Ok(Learnt::Numbers(numbers))
    }

    fn coding(&self, variable: &Variable, survey: Survey<'_>) -> Result<Coding> {
        let (expr, scope) = (&variable.expression, survey.scope(&self.learnt));
        let sample = || survey.sample(variable.operand(), scope, self.frequencies.as_deref());
        if let Some(call) = Call::of(expr) {
            return Smooth::learn(call, survey, scope).map(|smooth| Coding::Smooth(Box::new(smooth)));
        } else if let Some(arguments) = expr.call(&BASES) {
            return match arguments.first() {
                Some(first) if first.name.as_ref().is_none_or(|name| name == "x") => {
                    match expr.call(&spline::FUNCTIONS) {
                        Some(_) => Spline::learn(expr, scope, &sample()?).map(Coding::Spline),
                        None => Polynomial::learn(expr, scope, sample).map(Coding::Polynomial),
                    }
                }
                _ => Err(expr.mistake("the column must come first")),
            };
        }
        Ok(match scope.evaluate(expr)?.kind() {
            Kind::Number => Coding::Number,
            Kind::Logical => Coding::Levels([false, true].map(|value| logical_text(value).to_owned()).to_vec().into()),
            Kind::Text => Coding::Levels(self.levels(expr, survey)?.into()),
        })
    }

    pub(super) fn levels(&self, expr: &Expr, survey: Survey<'_>) -> Result<Vec<String>> {
        // Every bucket is a level from the start, as is the lump of rare labels, so that no label is ever new.
        if let Some((_, buckets)) = hashed(expr)? {
            return Ok(bucket_levels(buckets));
        } else if let Some(levels) = survey.scope(&self.learnt).levels_of_lump(expr) {
            return Ok(levels.to_vec());
        }
        Some(survey.distinct(expr, survey.scope(&self.learnt), MAX_LEVELS)?.labels)
            .filter(|levels| levels.len() <= MAX_LEVELS)
            .ok_or_else(|| Error::Data(format!("`{expr}` has more levels than the limit of {MAX_LEVELS}")))
    }

    pub(super) fn check_size(&self) -> Result<()> {
        if self.strata.iter().map(|stratum| stratum.width(true)).fold(1, usize::saturating_mul) > u32::MAX as usize {
            return Err(Error::Data("the strata have more than 2^32 combinations; join them in one column".into()));
        }
        let width = self.width();
        if self.libsvm.is_none() && width > MAX_COLUMNS / 10 {
            return Err(Error::Data(format!("the formula makes more columns than the limit of {}", MAX_COLUMNS / 10)));
        }
        let longest = self.terms.iter().max_by_key(|term| self.term_length(term));
        let entries = longest.map_or(0, |term| self.term_length(term));
        if let Some(term) = longest.filter(|_| entries > MAX_TERM_LENGTH) {
            return Err(Error::Data(format!(
                "`{}` fills {entries} columns in every row, and the limit for a term is {MAX_TERM_LENGTH}; give its bases fewer columns",
                self.term_label(term)
            )));
        }
        let predictors = match self.outcome {
            crate::Outcome::Class => self.classes().map_or(1, <[_]>::len),
            crate::Outcome::Numbers => self.response.len(),
            _ => 1,
        };
        let remedy = if self.libsvm.is_some() {
            "number the columns that occur from 1, without gaps"
        } else {
            "use fewer terms or levels"
        };
        let coefficients = width.saturating_mul(predictors);
        crate::memory::require(
            coefficients.saturating_mul(BYTES_PER_COLUMN).saturating_add(entries * BYTES_PER_ENTRY),
            || format!("a model of {coefficients} coefficients"),
            remedy,
        )
    }

    /// Refuses a factor with a single level, a response with a single class, and a reference level that is none.
    ///
    /// Learning a design does this, except for a [growing](crate::Input::growing) stream. Call it when that has ended.
    pub fn check_variation(&self) -> Result<()> {
        let no_columns = Schema::default();
        for Variable { expression, coding, .. } in self.variables.iter().chain(&self.response) {
            let Coding::Levels(levels) = coding else { continue };
            self.scope(Rows::none(&no_columns)).require_reference(expression, levels)?;
        }
        if let Some(variable) =
            self.variables.iter().find(|variable| variable.levels().is_some_and(|levels| levels.len() == 1))
        {
            let (name, kind) = match variable.is_grouping {
                true => (variable.label(), "random effect"),
                false => (variable.expression.to_string(), "factor"),
            };
            return Err(Error::Data(format!(
                "`{name}` has the one level {} in all rows used, and a {kind} needs two; leave it out",
                quoted(&variable.levels().unwrap_or_default()[0])
            )));
        }
        self.check_classes()
    }

    /// The calls whose results depend on all rows that have a value.
    pub(crate) fn data_dependent_calls(&self) -> impl Iterator<Item = &Expr> {
        let is_orthogonal = |call: &Expr| {
            call.bind(["x", "degree", "raw"])
                .is_ok_and(|(_, [_, _, raw])| raw.is_none_or(|raw| matches!(raw.to_string().as_str(), "FALSE" | "F")))
        };
        self.expressions().flat_map(Expr::descendants).filter(move |call| match call.function() {
            Some(("poly", _)) => is_orthogonal(call),
            _ => {
                call.call(&spline::FUNCTIONS).is_some()
                    || Call::of(call).is_some()
                    || matches!(Lesson::of(call), Ok(Some(_)))
            }
        })
    }

    /// The calls that make a value missing if it is not among their levels or breaks, and need nothing learnt.
    pub(crate) fn partial_calls(&self) -> Vec<Expr> {
        let response = self.response.iter().map(|variable| &variable.expression).chain(&self.inputs);
        let calls = self.predictor_expressions().chain(response).flat_map(Expr::descendants);
        let is_partial = |call: &&Expr| {
            let lists = call.call(&["cut", "factor", "ordered"]).is_some_and(|arguments| arguments.len() > 1);
            lists && call.descendants().into_iter().all(|inner| matches!(Lesson::of(inner), Ok(None)))
        };
        calls.filter(is_partial).cloned().collect()
    }

    /// Whether such a call has a value in each row.
    pub(crate) fn is_defined(&self, call: &Expr, rows: Rows<'_>) -> Result<Vec<bool>> {
        Ok(match self.scope(rows).evaluate(call)? {
            Values::Labels(factor) => factor.codes.into_iter().map(|code| code != NO_LABEL).collect(),
            Values::Numbers(numbers) | Values::Logicals(numbers) => {
                numbers.into_iter().map(|value| !value.is_nan()).collect()
            }
        })
    }
}
