//! What a row has besides the model's columns: its response, weight, offset and stratum.

use super::{Coders, Design};
use crate::error::Result;
use crate::formula::Expr;
use crate::response::Value;
use crate::table::Rows;
use crate::{Outcome, Spell};

/// The solvers' limit, checked here so that the error names a line.
const MAX_FREQUENCY: f64 = 1e15;

/// The responses of some rows.
pub(crate) enum Responses {
    Numbers(Vec<f64>),
    Classes(Vec<u32>),
    /// So many numbers for each row.
    Vectors(usize, Vec<f64>),
    Spells(Vec<Spell>),
}

impl Responses {
    /// From some columns of numbers.
    fn by_rows(parts: Vec<Vec<f64>>) -> Self {
        let rows = parts.first().map_or(0, Vec::len);
        Self::Vectors(parts.len(), (0..rows).flat_map(|row| parts.iter().map(move |part| part[row])).collect())
    }

    #[inline]
    pub(crate) fn get(&self, row: usize) -> Value<'_> {
        match self {
            Self::Numbers(numbers) => Value::Number(numbers[row]),
            Self::Classes(classes) => Value::Class(classes[row] as usize),
            Self::Vectors(width, numbers) => Value::Numbers(&numbers[row * width..][..*width]),
            Self::Spells(spells) => Value::Spell(spells[row]),
        }
    }
}

/// The values, if all are valid.
fn require(
    rows: Rows<'_>,
    name: &Expr,
    values: Vec<f64>,
    is_valid: fn(f64) -> bool,
    requirement: &str,
) -> Result<Vec<f64>> {
    match values.iter().position(|&value| !is_valid(value)) {
        Some(row) => Err(rows.fault(row, format!("`{name}` is {}, but must be {requirement}", values[row]))),
        None => Ok(values),
    }
}

impl Design {
    /// The bytes of a row's response, once as read and once as handed over, and of its weight and offset.
    pub(crate) fn observation_bytes(&self) -> usize {
        let response = match self.outcome {
            Outcome::Survival | Outcome::Duration => size_of::<Spell>(),
            Outcome::Numbers => self.response.len() * size_of::<f64>(),
            _ if !self.inputs.is_empty() => (1 + self.inputs.len()) * size_of::<f64>() + size_of::<Vec<f64>>(),
            _ => size_of::<f64>(),
        };
        2 * response + 2 * size_of::<f64>()
    }

    /// For a chunk of rows.
    pub(crate) fn responses(&self, coders: &Coders, rows: Rows<'_>) -> Result<Responses> {
        let part = |index: usize| self.response_part(coders, rows, index);
        Ok(match (self.outcome, self.response.len()) {
            (Outcome::Class | Outcome::Ordered, _) => {
                let weights = self.class_weights().map(|_| self.weights(coders, rows)).transpose()?.flatten();
                let is_idle = |row: usize| weights.as_ref().is_some_and(|weights| weights[row] == 0.0);
                Responses::Classes(
                    coders.response[0]
                        .levels_or(&self.response[0], self.scope(rows), |row| is_idle(row).then_some(0))?,
                )
            }
            (Outcome::Survival | Outcome::Duration, _) => Responses::Spells(self.spells(coders, rows)?),
            (Outcome::Numbers, width) => Responses::by_rows((0..width).map(part).collect::<Result<_>>()?),
            _ if !self.inputs.is_empty() => {
                let inputs = self.inputs.iter().map(|input| self.scope(rows).arithmetic(input));
                Responses::by_rows(std::iter::once(part(0)).chain(inputs).collect::<Result<_>>()?)
            }
            (_, 2) => {
                let share = |(successes, trials): (f64, f64)| if trials > 0.0 { successes / trials } else { 0.0 };
                Responses::Numbers(self.counts(coders, rows)?.map(share).collect())
            }
            _ => Responses::Numbers(part(0)?),
        })
    }

    fn response_part(&self, coders: &Coders, rows: Rows<'_>, index: usize) -> Result<Vec<f64>> {
        coders.response[index].numbers(&self.response[index], self.scope(rows))
    }

    /// The successes and trials of `cbind(successes, failures)`.
    fn counts(&self, coders: &Coders, rows: Rows<'_>) -> Result<impl Iterator<Item = (f64, f64)> + use<>> {
        let counts = |index: usize| {
            let counts = self.response_part(coders, rows, index)?;
            require(rows, &self.response[index].expression, counts, |count| count >= 0.0, "zero or positive as a count")
        };
        Ok(counts(0)?.into_iter().zip(counts(1)?).map(|(successes, failures)| (successes, successes + failures)))
    }

    fn spells(&self, coders: &Coders, rows: Rows<'_>) -> Result<Vec<Spell>> {
        let part = |index: usize| self.response_part(coders, rows, index);
        let starts = (self.response.len() == 3).then(|| part(0)).transpose()?;
        let stops = part(usize::from(starts.is_some()))?;
        let events = self.labelled_response().map(|index| {
            let is_event = |event| event == 0.0 || event == 1.0;
            require(
                rows,
                &self.response[index].expression,
                part(index)?,
                is_event,
                "0 or 1, 1 or 2, or TRUE or FALSE as an event",
            )
        });
        let (events, strata) = (events.transpose()?, self.strata(coders, rows)?);
        let spell = |row: usize| match (starts.as_ref().map(|starts| starts[row]), stops[row]) {
            (Some(start), stop) if stop <= start => {
                Err(rows.fault(row, format!("the stop time {stop} is not after the start time {start}")))
            }
            (start, stop) => Ok(Spell {
                start,
                stop,
                event: events.as_ref().is_none_or(|events| events[row] == 1.0),
                stratum: strata[row],
            }),
        };
        (0..rows.len()).map(spell).collect()
    }

    /// The first variable's levels vary fastest.
    pub(crate) fn strata(&self, coders: &Coders, rows: Rows<'_>) -> Result<Vec<u32>> {
        let mut strata = vec![0_u32; rows.len()];
        for (variable, coder) in self.strata.iter().zip(&coders.strata).rev() {
            let count = variable.width(true) as u32;
            for (stratum, level) in strata.iter_mut().zip(coder.levels(variable, self.scope(rows))?) {
                *stratum = stratum.wrapping_mul(count).wrapping_add(level);
            }
        }
        Ok(strata)
    }

    pub(crate) fn weights_in(&self, column: &Expr, rows: Rows<'_>) -> Result<Vec<f64>> {
        require(rows, column, self.scope(rows).numbers(column)?, |weight| weight >= 0.0, "zero or positive as a weight")
    }

    /// Prior weights times binomial trials, if there are either.
    pub(crate) fn weights(&self, coders: &Coders, rows: Rows<'_>) -> Result<Option<Vec<f64>>> {
        let has_trials = self.outcome == Outcome::Binary && self.response.len() == 2;
        let column = self.weights.clone().map(Expr::Name);
        let weights = |rows: Rows<'_>| {
            let mut weights = match &column {
                Some(name) => self.weights_in(name, rows)?,
                None => vec![1.0; rows.len()],
            };
            if has_trials {
                weights.iter_mut().zip(self.counts(coders, rows)?).for_each(|(weight, (_, trials))| *weight *= trials);
            }
            Ok(weights)
        };
        (has_trials || column.is_some()).then(|| rows.collect(1, weights)).transpose()
    }

    /// The rows that each row stands for, if the design has such a column. A missing count is NaN.
    pub(crate) fn frequencies(&self, rows: Rows<'_>) -> Result<Option<Vec<f64>>> {
        let is_count = |count: f64| count.is_nan() || (0.0..=MAX_FREQUENCY).contains(&count) && count.fract() == 0.0;
        let counts = self.frequencies.clone().map(Expr::Name).map(|name| {
            require(
                rows,
                &name,
                self.scope(rows).arithmetic(&name)?,
                is_count,
                "a whole number from 0 to 1e15 as a frequency",
            )
        });
        counts.transpose()
    }

    /// The sum of the formula's offsets, if it has any.
    pub(crate) fn offsets(&self, rows: Rows<'_>) -> Result<Option<Vec<f64>>> {
        let Some((first, rest)) = self.offsets.split_first() else { return Ok(None) };
        let sums = |rows: Rows<'_>| {
            rest.iter().try_fold(self.scope(rows).numbers(first)?, |sums, next| {
                Ok(sums.into_iter().zip(self.scope(rows).numbers(next)?).map(|(sum, value)| sum + value).collect())
            })
        };
        rows.collect(1, sums).map(Some)
    }
}
