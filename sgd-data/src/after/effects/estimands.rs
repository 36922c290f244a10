//! From a request to the averages that it needs, and to how each effect is made of them.

use sgd_core::text::printable;

use super::averages::Scenario;
use super::{EffectKind, EffectsRequest};
use crate::design::Cause;
use crate::error::{Error, Result};
use crate::{Design, Setting};

/// Each scenario is a prediction for every row, so their number is limited.
const MAX_SCENARIOS: usize = 2000;

/// A factor of more levels is left out unless it is named.
const MAX_UNNAMED_LEVELS: usize = 50;

pub(super) type Settings = Vec<(String, Setting)>;

/// One effect, for each group of rows and each prediction.
pub(super) struct Estimand {
    pub(super) name: String,
    pub(super) column: Option<String>,
    pub(super) value: Option<Setting>,
    pub(super) at: Settings,
    /// The index of its average, and of any that is subtracted from that.
    pub(super) average: usize,
    pub(super) reference: Option<usize>,
}

/// The columns of a request, checked against a design.
pub(super) struct Choice<'a> {
    kind: EffectKind,
    of: Vec<Cause<'a>>,
    at: Vec<(String, Vec<Setting>)>,
    pub(super) notes: Vec<String>,
}

#[derive(Default)]
pub(super) struct Estimands {
    pub(super) estimands: Vec<Estimand>,
    pub(super) scenarios: Vec<Scenario>,
    averages: usize,
}

impl<'a> Choice<'a> {
    pub(super) fn new(request: &EffectsRequest, design: &'a Design) -> Result<Self> {
        let mut choice = Self { kind: request.kind, of: Vec::new(), at: Vec::new(), notes: Vec::new() };
        for (name, text) in &request.at {
            let cause = design.cause(name)?;
            match choice.at.iter_mut().find(|(own, _)| own == cause.name()) {
                Some((_, values)) => values.extend(cause.settings(text)?),
                None => choice.at.push((cause.name().into(), cause.settings(text)?)),
            }
        }
        for name in &request.of {
            let cause = design.cause(name)?;
            choice.objection(cause).map_or(Ok(()), |why| Err(Error::usage(why)))?;
            choice.of.push(cause);
        }
        if request.of.is_empty() && request.kind != EffectKind::Mean {
            design.causes().into_iter().filter(|cause| cause.is_in_a_term()).for_each(|cause| choice.offer(cause));
            if choice.of.is_empty() {
                let why = choice.notes.first().map_or("the formula has no column in a term", String::as_str);
                return Err(Error::usage(format!("there is no effect to give: {why}")));
            }
        }
        let jumps = choice
            .of
            .iter()
            .filter(|&&cause| choice.is_slope(cause))
            .filter_map(|cause| Some((cause.name(), cause.jump()?)));
        let notes = jumps
            .map(|(name, jump)| format!("the slope in {name} leaves out any jumps of `{jump}`; a contrast has them"));
        choice.notes.extend(Vec::from_iter(notes));
        Ok(choice)
    }

    /// Takes a column that was not named, or says why not.
    fn offer(&mut self, cause: Cause<'a>) {
        let levels = self.values(cause).map_or(0, |levels| levels.len());
        match self.objection(cause) {
            Some(why) => self.notes.push(why),
            None if levels > MAX_UNNAMED_LEVELS => {
                self.notes.push(format!("{} has {levels} levels, and is left out; name it with --of", cause.name()));
            }
            None => self.of.push(cause),
        }
    }

    fn given(&self, cause: Cause<'_>) -> Option<&[Setting]> {
        self.at.iter().find(|(name, _)| name == cause.name()).map(|(_, values)| &values[..])
    }

    /// The values that a column is set to for its own effect, unless they are yet to be found.
    fn values(&self, cause: Cause<'_>) -> Option<Vec<Setting>> {
        self.given(cause).map(<[_]>::to_vec).or_else(|| cause.levels())
    }

    fn is_slope(&self, cause: Cause<'_>) -> bool {
        self.kind == EffectKind::Slope && cause.has_slope() && cause.levels().is_none()
    }

    /// Why a column has no effect of this kind.
    fn objection(&self, cause: Cause<'_>) -> Option<String> {
        let (name, count) = (printable(cause.name()), self.values(cause).map_or(0, |values| values.len()));
        let is_possible = match self.kind {
            EffectKind::Mean => count > 0 || cause.is_number(),
            _ => count > 1 || self.is_slope(cause),
        };
        let cause = match (cause.is_number(), self.kind) {
            _ if count == 1 => "is set to one value",
            (true, EffectKind::Slope) => "changes the prediction only in steps",
            (true, _) => "is a number",
            (false, _) => "has no list of levels in the fit",
        };
        (!is_possible).then(|| format!("{name} {cause}, so its effect needs values to compare, as in --at {name}=A,B"))
    }

    /// The numbers that need a grid.
    pub(super) fn gridless(&self) -> Vec<String> {
        let lacks_values = |cause: &&Cause<'_>| self.kind == EffectKind::Mean && self.values(**cause).is_none();
        self.of.iter().filter(lacks_values).map(|cause| cause.name().into()).collect()
    }

    /// Every combination of the set columns' values, but for one column. The last varies fastest.
    fn contexts(&self, except: Option<&str>) -> Result<Vec<Settings>> {
        let crossed = self.at.iter().filter(|(name, _)| Some(name.as_str()) != except);
        require_scenarios(crossed.clone().fold(1, |count, (_, values)| values.len().saturating_mul(count)))?;
        Ok(crossed.fold(vec![Vec::new()], |contexts, (name, values)| {
            contexts.iter().flat_map(|context| values.iter().map(|value| with(context, name, value))).collect()
        }))
    }

    /// `grids` has one for each [gridless](Self::gridless) number.
    pub(super) fn estimands(&self, grids: Vec<Vec<f64>>) -> Result<Estimands> {
        let (mut all, mut grids) = (Estimands::default(), grids.into_iter());
        for at in if self.of.is_empty() { self.contexts(None)? } else { Vec::new() } {
            let average = all.average(at.clone(), None)?;
            all.estimands.push(Estimand {
                name: "mean".into(),
                column: None,
                value: None,
                at,
                average,
                reference: None,
            });
        }
        for &cause in &self.of {
            if self.is_slope(cause) {
                self.contexts(None)?.into_iter().try_for_each(|at| all.add_slope(cause.name(), at))?;
                continue;
            }
            let grid = || grids.next().unwrap_or_default().into_iter().map(Setting::Number).collect();
            let (values, is_contrast) = (self.values(cause).unwrap_or_else(grid), self.kind != EffectKind::Mean);
            self.contexts(Some(cause.name()))?
                .iter()
                .try_for_each(|at| all.add_values(cause, &values, at, is_contrast))?;
        }
        Ok(all)
    }
}

fn with(settings: &Settings, column: &str, value: &Setting) -> Settings {
    settings.iter().cloned().chain([(column.into(), value.clone())]).collect()
}

fn require_scenarios(count: usize) -> Result<()> {
    match count {
        ..=MAX_SCENARIOS => Ok(()),
        _ => Err(Error::usage(format!(
            "the effects need more settings of the columns than the limit of {MAX_SCENARIOS}; choose fewer values with --at"
        ))),
    }
}

impl Estimands {
    /// The index of a new average: of the prediction under some settings, or of its slope in a column.
    fn average(&mut self, settings: Settings, slope: Option<&str>) -> Result<usize> {
        let at = self.scenarios.iter().position(|own| own.settings == settings).unwrap_or(self.scenarios.len());
        if at == self.scenarios.len() {
            require_scenarios(at + 1)?;
            self.scenarios.push(Scenario { settings, averages: Vec::new() });
        }
        self.scenarios[at].averages.push((self.averages, slope.map(Into::into)));
        self.averages += 1;
        Ok(self.averages - 1)
    }

    fn add_slope(&mut self, name: &str, at: Settings) -> Result<()> {
        let average = self.average(at.clone(), Some(name))?;
        self.estimands.push(Estimand {
            name: name.into(),
            column: Some(name.into()),
            value: None,
            at,
            average,
            reference: None,
        });
        Ok(())
    }

    fn add_values(&mut self, cause: Cause<'_>, values: &[Setting], at: &Settings, is_contrast: bool) -> Result<()> {
        let (column, mut reference) = (cause.name(), None);
        let joint = if cause.is_number() && cause.levels().is_none() { "=" } else { "" };
        for value in values {
            let average = self.average(with(at, column, value), None)?;
            if is_contrast && reference.is_none() {
                reference = Some(average);
                continue;
            }
            let name = format!("{column}{joint}{value}");
            self.estimands.push(Estimand {
                name,
                column: Some(column.into()),
                value: Some(value.clone()),
                at: at.clone(),
                average,
                reference,
            });
        }
        Ok(())
    }
}
