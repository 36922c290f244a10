//! The left-hand side of a formula.

use super::evaluate::Coder;
use super::learn::Distinct;
use super::{Coding, Design, Variable};
use crate::Outcome;
use crate::error::{Error, Result, quoted};
use crate::formula::Expr;
use crate::read::Kind;
use crate::table::{Rows, Table};

const MAX_CLASSES: usize = 1000;

pub(super) fn parts(response: &Expr, outcome: Outcome) -> Result<Vec<Variable>> {
    let fail =
        |remedy: &str| Err(Error::Formula(format!("the response `{response}` does not suit the model; {remedy}")));
    let arguments = match (outcome, response.call(&["cbind"]), response.call(&["Surv"])) {
        (Outcome::Survival, _, Some(times @ ([_, _] | [_, _, _]))) => {
            let expected: &[&str] = if times.len() == 2 { &["time", "event"] } else { &["time", "time2", "event"] };
            if times
                .iter()
                .zip(expected)
                .any(|(argument, expected)| argument.name.as_ref().is_some_and(|name| name != expected))
            {
                return fail("give Surv its arguments in order, without names");
            }
            times
        }
        (Outcome::Survival, ..) => return fail("write Surv(time, event) or Surv(start, stop, event)"),
        (_, _, Some(_)) => return fail("Surv(...) needs the Cox model"),
        (Outcome::Binary, Some(counts @ [_, _]), _) => counts,
        (Outcome::Numbers, Some(numbers), _) if (1..=MAX_CLASSES).contains(&numbers.len()) => numbers,
        (Outcome::Numbers, ..) => return fail("write cbind(y1, y2, ...)"),
        (_, Some(_), _) => {
            return fail(
                "cbind(...) is for successes and failures in the binomial model, or for the multi-gaussian model",
            );
        }
        _ => return Ok(vec![Variable::new(response.clone())]),
    };
    Ok(arguments.iter().map(|argument| Variable::new(argument.value.clone())).collect())
}

impl Design {
    /// Decides which part of the response has labels, and what they are. With `is_complete` false, more
    /// rows are to come.
    pub(super) fn learn_response(&mut self, table: &Table, is_complete: bool) -> Result<()> {
        let (is_pair, last) = (self.response.len() == 2, self.response.len() - 1);
        let variable = &mut self.response[last];
        let limit = match self.outcome {
            Outcome::Class => MAX_CLASSES,
            Outcome::Survival => 2,
            Outcome::Binary if !is_pair => 2,
            _ => return Ok(()),
        };
        let Distinct { kind, labels } = Distinct::of(table, &variable.expression, limit)?;
        let fail = |problem: String| Err(Error::Data(format!("`{}` {problem}", variable.expression)));
        let shown = labels.iter().take(3).map(|label| quoted(label)).collect::<Vec<_>>().join(", ");
        let is_share = |label: &String| label.parse().is_ok_and(|share: f64| (0.0..=1.0).contains(&share));
        let levels = match (self.outcome, kind) {
            (Outcome::Survival, Kind::Number) if labels.last().is_some_and(|last| last == "2") && labels[0] != "0" => {
                vec!["1".into(), "2".into()]
            }
            (Outcome::Survival, Kind::Text)
                if labels.len() == 2
                    && labels
                        .iter()
                        .zip([["no", "n"], ["yes", "y"]])
                        .all(|(label, words)| words.contains(&&*label.to_lowercase())) =>
            {
                labels
            }
            (Outcome::Survival, Kind::Text) => {
                return fail(format!(
                    "has labels ({shown}), and which is the event is unclear; write `{} == \"label\"`",
                    variable.expression
                ));
            }
            (Outcome::Survival, _) => return Ok(()),
            (Outcome::Binary, Kind::Logical) if !is_complete => vec!["FALSE".into(), "TRUE".into()],
            (Outcome::Binary, Kind::Number)
                if labels.len() > 2
                    || (labels.iter().all(is_share)
                        && (labels.len() == 2 || !is_complete || !["0", "1"].contains(&&*labels[0]))) =>
            {
                return Ok(());
            }
            _ if labels.len() == 1 => {
                return fail(format!("has the one class {shown} in all rows used, and a model of classes needs two"));
            }
            (Outcome::Class, _) if (21..=limit).contains(&labels.len()) && 2 * labels.len() > table.rows() => {
                return fail(format!(
                    "has {} classes in {} rows, like a measurement or an identifier; use a model for numbers",
                    labels.len(),
                    table.rows()
                ));
            }
            _ if labels.len() > limit => {
                return fail(format!(
                    "has more than {limit} classes ({shown}, ...); {}",
                    if limit == 2 {
                        "use the multinomial model, or compare it with one label"
                    } else {
                        "that is the limit"
                    }
                ));
            }
            _ => labels,
        };
        variable.coding = Coding::Levels(levels);
        Ok(())
    }

    /// The numbers that make up each row's response.
    pub(crate) fn response_width(&self) -> usize {
        match self.outcome {
            Outcome::Survival => 4,
            Outcome::Numbers => self.response.len(),
            _ => 1,
        }
    }

    /// The responses one after another, and the weights if there are any.
    pub(super) fn responses(
        &self,
        coders: &[Coder<'_>],
        strata: &[u32],
        rows: &Rows<'_>,
    ) -> Result<(Vec<f64>, Option<Vec<f64>>)> {
        let mut parts: Vec<Vec<f64>> = coders.iter().map(|coder| coder.code(rows)).collect::<Result<_>>()?;
        let require = |name: &dyn std::fmt::Display, values: &[f64], is_valid: fn(f64) -> bool, requirement: &str| {
            values.iter().position(|&value| !is_valid(value)).map_or(Ok(()), |row| {
                Err(rows.fault(row, format!("`{name}` is {}, but must be {requirement}", values[row])))
            })
        };
        let mut weights = None;
        if let Some(name) = &self.weights {
            require(
                name,
                weights.insert(rows.numbers(&Expr::Name(name.clone()))?),
                |weight| weight >= 0.0,
                "zero or positive as a weight",
            )?;
        }
        let responses = match (self.outcome, &parts[..]) {
            (Outcome::Binary, [successes, failures]) => {
                self.response.iter().zip(&parts).try_for_each(|(part, counts)| {
                    require(&part.expression, counts, |count| count >= 0.0, "zero or positive as a count")
                })?;
                let trials = successes.iter().zip(failures).map(|(successes, failures)| successes + failures);
                weights
                    .get_or_insert_with(|| vec![1.0; rows.len()])
                    .iter_mut()
                    .zip(trials.clone())
                    .for_each(|(weight, trials)| *weight *= trials);
                successes
                    .iter()
                    .zip(trials)
                    .map(|(successes, trials)| if trials > 0.0 { successes / trials } else { 0.0 })
                    .collect()
            }
            (Outcome::Survival, [starts @ .., stops, events]) => {
                require(
                    &self.response[parts.len() - 1].expression,
                    events,
                    |event| event == 0.0 || event == 1.0,
                    "0 or 1, 1 or 2, or TRUE or FALSE as an event",
                )?;
                let start = |row: usize| starts.first().map_or(f64::NEG_INFINITY, |starts| starts[row]);
                if let Some(row) = (0..rows.len()).find(|&row| stops[row] <= start(row)) {
                    return Err(rows.fault(
                        row,
                        format!("the stop time {} is not after the start time {}", stops[row], start(row)),
                    ));
                }
                (0..rows.len()).flat_map(|row| [start(row), stops[row], events[row], strata[row].into()]).collect()
            }
            (_, [_]) => parts.remove(0),
            _ => (0..rows.len()).flat_map(|row| parts.iter().map(move |part| part[row])).collect(),
        };
        Ok((responses, weights))
    }
}
