//! R's `cut`: the interval that a number lies in.

use super::{Factor, Scope, Values};
use crate::error::Result;
use crate::formula::Expr;

const PARAMETERS: [&str; 6] = ["x", "breaks", "labels", "include.lowest", "right", "dig.lab"];
const MAX_INTERVALS: f64 = 10_000.0;

/// The most digits that R tries for labels that differ.
const MAX_DIGITS: usize = 12;

/// The operand and the count, if the breaks are given as a number of intervals.
pub(crate) fn interval_count(expr: &Expr) -> Result<Option<(&Expr, usize)>> {
    match expr.bind(PARAMETERS)? {
        (x, [_, Some(&Expr::Number(count)), ..]) if (2.0..=MAX_INTERVALS).contains(&count) => {
            Ok(Some((x, count as usize)))
        }
        (_, [_, None | Some(Expr::Number(_)), ..]) => {
            Err(expr.mistake(format!("breaks must be c(...), or a number of intervals from 2 to {MAX_INTERVALS}")))
        }
        _ => Ok(None),
    }
}

/// Intervals of one length. As in R, the outer ones reach a thousandth of the range further.
pub(crate) fn even_breaks([low, high]: [f64; 2], count: usize) -> Vec<f64> {
    let (range, inner) = (high - low, 1..count);
    let inner = inner.map(|index| low + index as f64 * (range / count as f64));
    [low - range / 1000.0].into_iter().chain(inner).chain([high + range / 1000.0]).collect()
}

pub(super) struct Intervals {
    breaks: Vec<f64>,
    is_closed_right: bool,
    /// Whether the outermost open end is closed too.
    includes_end: bool,
    /// `None` for `labels = FALSE`, which asks for the intervals' numbers.
    pub(super) labels: Option<Vec<String>>,
}

impl Intervals {
    fn find(&self, x: f64) -> Option<usize> {
        let count = self.breaks.len() - 1;
        let below = self.breaks.partition_point(|&end| if self.is_closed_right { end < x } else { end <= x });
        match below {
            0 => (self.includes_end && x == self.breaks[0]).then_some(0),
            _ if below > count => (self.includes_end && x == self.breaks[count]).then_some(count - 1),
            _ => Some(below - 1),
        }
    }

    /// Such as `(10,20]`, with more digits if they are needed to tell the breaks apart.
    fn default_labels(&self, digits: usize) -> Vec<String> {
        let texts = |digits| self.breaks.iter().map(|&end| general(end, digits)).collect::<Vec<_>>();
        let count = self.breaks.len() - 1;
        let Some(mut ends) =
            (digits..=digits.max(MAX_DIGITS)).map(texts).find(|ends| ends.windows(2).all(|pair| pair[0] != pair[1]))
        else {
            return (1..=count).map(|number| format!("Range_{number}")).collect();
        };
        // R pads the two infinities to one width.
        if ends[0] == "-Inf" && ends[count] == "Inf" {
            ends[count].insert(0, ' ');
        }
        let label = |index: usize| {
            let open = if !self.is_closed_right || self.includes_end && index == 0 { '[' } else { '(' };
            let close = if self.is_closed_right || self.includes_end && index + 1 == count { ']' } else { ')' };
            format!("{open}{},{}{close}", ends[index], ends[index + 1])
        };
        (0..count).map(label).collect()
    }
}

/// C's `%g`, with so many significant digits.
fn general(value: f64, digits: usize) -> String {
    let scientific = format!("{:.*e}", digits - 1, value + 0.0);
    let Some((mantissa, Ok(power))) =
        scientific.split_once('e').map(|(mantissa, power)| (mantissa, power.parse::<i32>()))
    else {
        return scientific.replace("inf", "Inf");
    };
    let trimmed = |text: &str| {
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }.to_owned()
    };
    if (-4..digits as i32).contains(&power) {
        trimmed(&format!("{:.*}", (digits as i32 - 1 - power) as usize, value + 0.0))
    } else {
        format!("{}e{power:+03}", trimmed(mantissa))
    }
}

impl<'a> Scope<'a> {
    pub(super) fn intervals(&self, expr: &Expr) -> Result<Intervals> {
        let (_, [_, breaks, labels, include_lowest, right, digits]) = expr.bind(PARAMETERS)?;
        let mut breaks = match (interval_count(expr)?, breaks) {
            (None, Some(breaks)) => self.constants(breaks)?,
            _ => self.learnt_numbers(expr)?.to_vec(),
        };
        breaks.sort_unstable_by(f64::total_cmp);
        if breaks.len() < 2 || !breaks.windows(2).all(|pair| pair[0] < pair[1]) {
            return Err(expr.mistake("there must be two or more breaks, all different"));
        }
        let (is_closed_right, includes_end) = (self.switch(right, true)?, self.switch(include_lowest, false)?);
        let mut intervals = Intervals { breaks, is_closed_right, includes_end, labels: None };
        let digits = digits.map_or(Ok(3.0), |digits| self.scalar(digits))?;
        intervals.labels = match labels {
            None => Some(intervals.default_labels((digits as usize).clamp(1, 17))),
            Some(Expr::Name(name)) if name == "FALSE" || name == "F" => None,
            Some(labels) => Some(self.texts(labels)?),
        };
        if intervals.labels.as_ref().is_some_and(|labels| labels.len() + 1 != intervals.breaks.len()) {
            return Err(expr.mistake("there must be one label for each interval"));
        }
        Ok(intervals)
    }

    pub(super) fn cut(&self, expr: &Expr) -> Result<Values<'a>> {
        let intervals = self.intervals(expr)?;
        let found = self.arithmetic(expr.bind(PARAMETERS)?.0)?.into_iter().map(|x| intervals.find(x));
        Ok(match &intervals.labels {
            Some(labels) => Values::Labels(Factor::from_keys(found, |index| labels[index].clone())),
            None => Values::Numbers(found.map(|index| index.map_or(f64::NAN, |index| index as f64 + 1.0)).collect()),
        })
    }
}
