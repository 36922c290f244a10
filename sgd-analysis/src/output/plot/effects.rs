//! Effects as curves with bands where they lie along a number, and otherwise as points with intervals.

use sgd_core::Estimate;
use sgd_data::{Effect, Setting};

use super::canvas::{self, Area, COLORS, Drawn, FONT, Line, label};
use super::coefficients::{MAX_TERMS, forest, forest_height};
use crate::error::{Result, usage};

/// The height of a panel of curves, and the most on a page.
const PANEL: u32 = 400;
const MAX_PANELS: usize = 12;

/// A number with fewer values than this is no axis.
const MIN_POINTS: usize = 3;

/// The curves of one column along one axis.
struct Panel {
    column: Option<String>,
    axis: String,
    curves: Vec<(String, Vec<(f64, Estimate)>)>,
}

/// The numbers that an effect was taken at, from the one that is best as an axis.
fn coordinates(effect: &Effect) -> Vec<(&str, f64)> {
    let own = effect.column.iter().zip(&effect.value);
    let settings = own.chain(effect.at.iter().rev().map(|(name, value)| (name, value)));
    let numbers = settings
        .filter_map(|(name, value)| if let Setting::Number(number) = value { Some((&**name, *number)) } else { None });
    effect.time.map(|time| ("time", time)).into_iter().chain(numbers).collect()
}

/// What tells an effect's curve from the others of its panel.
fn curve_name(effect: &Effect, axis: &str) -> String {
    let own = effect.column.iter().zip(&effect.value).chain(effect.at.iter().map(|(name, value)| (name, value)));
    let settings =
        own.filter(|(name, _)| effect.time.is_some() || *name != axis).map(|(name, value)| format!("{name}={value}"));
    let by = effect.by.iter().map(|(name, label)| format!("{name}={label}"));
    Vec::from_iter(effect.output.clone().into_iter().chain(settings).chain(by)).join(", ")
}

/// The first axis along which the effects of a column have enough points.
fn axis_of<'a>(column: &Option<String>, effects: &'a [Effect]) -> Option<&'a str> {
    let own = || effects.iter().filter(|effect| effect.column == *column);
    let is_long = |&axis: &&str| {
        let mut values =
            Vec::from_iter(own().flat_map(coordinates).filter(|&(name, _)| name == axis).map(|(_, value)| value));
        values.sort_by(f64::total_cmp);
        values.dedup();
        values.len() >= MIN_POINTS
    };
    coordinates(own().next()?).into_iter().map(|(name, _)| name).find(is_long)
}

impl Panel {
    fn new(column: &Option<String>, axis: &str, effects: &[Effect]) -> Result<Self> {
        let mut curves = Vec::<(String, Vec<_>)>::new();
        for effect in effects.iter().filter(|effect| effect.column == *column) {
            let place = coordinates(effect).into_iter().find(|&(name, _)| name == axis).map(|(_, value)| value);
            let (name, point) = (curve_name(effect, axis), place.zip(effect.estimate));
            match curves.iter().position(|(own, _)| *own == name) {
                Some(at) => curves[at].1.extend(point),
                None if curves.len() < COLORS.len() => curves.push((name, Vec::from_iter(point))),
                None => {
                    return usage(format!(
                        "a plot takes at most {} curves in a panel; ask for fewer values or groups",
                        COLORS.len()
                    ));
                }
            }
        }
        curves.iter_mut().for_each(|(_, points)| points.sort_by(|a, b| a.0.total_cmp(&b.0)));
        Ok(Self { column: column.clone(), axis: axis.into(), curves })
    }

    fn draw(&self, area: &Area<'_>) -> Drawn {
        let line = |(name, points): &(String, Vec<(f64, Estimate)>)| Line {
            name: name.clone(),
            points: points.iter().map(|(x, estimate)| (*x, estimate.value)).collect(),
        };
        let band = |(_, points): &(String, Vec<(f64, Estimate)>)| {
            let ends = points.iter().filter_map(|(x, estimate)| Some((*x, estimate.interval?)));
            Vec::from_iter(ends.clone().map(|(x, (low, _))| (x, low)).chain(ends.rev().map(|(x, (_, high))| (x, high))))
        };
        let (lines, bands) =
            (Vec::from_iter(self.curves.iter().map(line)), Vec::from_iter(self.curves.iter().map(band)));
        let heading = self.column.as_deref().filter(|&column| column != self.axis).map(label).unwrap_or_default();
        canvas::banded_lines(&area.titled(&heading, (FONT, 16))?, &lines, &bands, [&label(&self.axis), "estimate"])
    }
}

pub(super) fn draw(effects: &[Effect], title: &str) -> Result<String> {
    let mut columns = Vec::new();
    for effect in effects {
        columns.extend((!columns.contains(&&effect.column)).then_some(&effect.column));
    }
    let panels = columns.into_iter().filter_map(|column| Some(Panel::new(column, axis_of(column, effects)?, effects)));
    let panels = panels.collect::<Result<Vec<_>>>()?;
    let rest = effects.iter().filter(|effect| panels.iter().all(|panel| panel.column != effect.column));
    let points = Vec::from_iter(rest.rev().filter_map(|effect| Some((effect.label(), effect.estimate?))));
    if panels.len() > MAX_PANELS || points.len() > MAX_TERMS {
        return usage(format!(
            "a plot takes at most {MAX_PANELS} panels of curves and {MAX_TERMS} other effects; name fewer with --of"
        ));
    }
    let of_points = if points.is_empty() { 50 } else { forest_height(points.len()) };
    canvas::render((900, PANEL * panels.len() as u32 + of_points), title, |page| {
        let mut rest = page.clone();
        for panel in &panels {
            let area;
            (area, rest) = rest.split_vertically(PANEL);
            panel.draw(&area)?;
        }
        let has_errors = points.iter().any(|(_, estimate)| estimate.interval.is_some());
        if points.is_empty() { Ok(()) } else { forest(&rest, &points, has_errors, 0.0) }
    })
}
