//! The raw columns that a prediction depends on, and the values that each can be set to.

use std::collections::HashSet;

use super::{Design, Variable};
use crate::column::{Column, Kind, Moment, decode, logical_text};
use crate::error::{Error, Result, quoted, suggestion};
use crate::formula::Expr;
use crate::table::{Rows, Schema, Setting};

/// A column that a prediction depends on.
#[derive(Clone, Copy)]
pub(crate) struct Cause<'a> {
    design: &'a Design,
    column: &'a Column,
}

impl Design {
    /// In the order of the formula. The strata count if they have not been [narrowed](Self::narrowed) away.
    pub(crate) fn causes(&self) -> Vec<Cause<'_>> {
        let read =
            self.predictor_expressions().flat_map(|expr| expr.columns().into_iter().filter(|name| expr.reads(name)));
        let used: HashSet<&str> = read.collect();
        let columns = self.columns.iter().filter(|column| used.contains(column.name.as_str()));
        columns.map(|column| Cause { design: self, column }).collect()
    }

    /// As in a header, a name may differ in case.
    pub(crate) fn cause(&self, name: &str) -> Result<Cause<'_>> {
        let (causes, name) = (self.causes(), decode(name.trim().as_bytes()));
        let exact = causes.iter().find(|cause| cause.name() == name);
        exact
            .or_else(|| causes.iter().find(|cause| cause.name().to_lowercase() == name.to_lowercase()))
            .copied()
            .ok_or_else(|| {
                let known = causes.iter().map(|cause| cause.name());
                Error::usage(format!(
                    "the prediction depends on no column {}; {}",
                    quoted(&name),
                    suggestion(&name, known)
                ))
            })
    }
}

impl<'a> Cause<'a> {
    pub(crate) fn name(self) -> &'a str {
        &self.column.name
    }

    fn variables(self) -> impl Iterator<Item = &'a Variable> {
        self.design.variables.iter().chain(&self.design.strata).filter(move |own| own.expression.reads(self.name()))
    }

    fn expressions(self) -> impl Iterator<Item = &'a Expr> {
        self.design.predictor_expressions().filter(move |expr| expr.reads(self.name()))
    }

    /// Whether it is in an ordinary term, and not just an offset, a fixed effect or a grouping.
    pub(crate) fn is_in_a_term(self) -> bool {
        self.variables().any(|variable| !variable.is_fixed_effect && !variable.is_grouping)
    }

    pub(crate) fn is_number(self) -> bool {
        self.column.kind == Kind::Number
    }

    /// Whether a prediction changes smoothly with it anywhere.
    pub(crate) fn has_slope(self) -> bool {
        let is_stratum = |expr: &Expr| self.design.strata.iter().any(|own| std::ptr::eq(&own.expression, expr));
        self.is_number() && self.expressions().any(|expr| expr.slopes_with(self.name()) && !is_stratum(expr))
    }

    /// An expression that jumps as it changes.
    pub(crate) fn jump(self) -> Option<&'a Expr> {
        self.expressions().find(|expr| expr.jumps_with(self.name()))
    }

    /// Its values, if the fit took them as levels. The first is the reference.
    pub(crate) fn levels(self) -> Option<Vec<Setting>> {
        let of_factor =
            self.variables().map(|variable| variable.labels_of(self.name())).find(|labels| !labels.is_empty());
        let (mut labels, mut seen) = match self.column.kind {
            Kind::Logical => ([false, true].map(logical_text).into(), HashSet::new()),
            Kind::Number => (of_factor?, HashSet::new()),
            Kind::Text => (of_factor.unwrap_or_else(|| self.design.known_labels(self.name())), HashSet::new()),
        };
        labels.retain(|&label| seen.insert(label));
        let setting = |label: &str| match self.column.kind {
            Kind::Number => label.parse().ok().map(Setting::Number),
            _ => Some(Setting::Label(label.into())),
        };
        labels.into_iter().map(setting).collect::<Option<Vec<_>>>().filter(|levels| levels.len() > 1)
    }

    /// The values that a text lists: labels or dates between commas, or numbers as `c(...)` takes them.
    pub(crate) fn settings(self, text: &str) -> Result<Vec<Setting>> {
        let (text, name) = (decode(text.trim().as_bytes()), self.name());
        let mistake = |problem: String| Error::usage(format!("{name} cannot be set to {}: {problem}", quoted(&text)));
        let parts = || text.split(',').map(str::trim);
        if self.is_number() {
            let date = |part: &str| Moment::parse(part)?.in_unit(&self.column.unit);
            let numbers = parts().map(date).collect::<Option<_>>().or_else(|| {
                let list = Expr::try_from(format!("c({text})")).ok()?;
                self.design.scope(Rows::none(&Schema::default())).constants(&list).ok()
            });
            let numbers = numbers.filter(|numbers| numbers.iter().all(|number| number.is_finite()));
            let numbers = numbers.ok_or_else(|| mistake("it takes numbers, as in 1,2,5 or seq(0, 10, 2)".into()))?;
            return Ok(numbers.into_iter().map(Setting::Number).collect());
        }
        let (levels, is_open) = (self.levels().unwrap_or_default(), self.takes_any_label());
        let known = || levels.iter().filter_map(Setting::label);
        let setting = |label: &str| {
            let standard = if self.column.kind == Kind::Logical {
                Some(label.to_uppercase().into())
            } else {
                self.column.standard_label(label)
            };
            let standard = standard.filter(|own| is_open || known().any(|level| level == own));
            standard.map(|label| Setting::Label(label.into())).ok_or_else(|| mistake(suggestion(label, known())))
        };
        if known().any(|level| level == text) { Ok(vec![setting(&text)?]) } else { parts().map(setting).collect() }
    }

    /// Whether its labels need not be levels, since they are only compared, hashed or lumped.
    fn takes_any_label(self) -> bool {
        let is_lumped =
            |variable: &Variable| variable.expression.descendants().iter().any(|own| own.call(&["lump"]).is_some());
        self.column.kind == Kind::Text
            && self.variables().all(|own| is_lumped(own) || own.labels_of(self.name()).is_empty())
    }
}
