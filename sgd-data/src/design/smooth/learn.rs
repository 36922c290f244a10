//! From a smooth's settings and its variables' values to its basis.

use std::ops::ControlFlow;

use rayon::prelude::*;
use sgd_core::__private::splines::{Definition, evenly};

use super::call::{Call, Kind, MarginSettings};
use super::{Sites, Smooth};
use crate::column::Kind as Values;
use crate::design::{Coding, Design, Part, Survey, Variable};
use crate::error::{Error, Result};
use crate::formula::Expr;
use crate::table::{CHUNK, Rows, in_order};
use crate::values::Scope;

/// A thin-plate basis is made from all distinct points up to so many, and else from so many at random.
const MAX_KNOTS: usize = 2000;

/// In one variable it is then made from so many quantiles, which are better spread and much quicker.
const QUANTILE_KNOTS: usize = 500;

/// A P-spline's knots reach this share of the range past either end.
const P_SPLINE_MARGIN: f64 = 0.001;

/// The points that a plot shows.
const RUG: usize = 400;

/// So many evenly spaced quantiles of some rising values, from the least to the greatest.
fn quantiles(values: &[f64], count: usize) -> Vec<f64> {
    let at = |position: f64| {
        let low = (position as usize).min(values.len() - 2);
        values[low] + (position - low as f64) * (values[low + 1] - values[low])
    };
    evenly([0.0, (values.len() - 1) as f64], count).into_iter().map(at).collect()
}

impl MarginSettings<'_> {
    fn require_enough(&self, call: Call<'_>, sites: &Sites) -> Result<()> {
        let names = Vec::from_iter(self.variables.iter().map(|variable| format!("`{variable}`"))).join(" with ");
        let constant = self.variables.iter().zip(&sites.ranges).find(|(_, [low, high])| low >= high);
        let is_placed = self.kind == Kind::PSpline || self.knots.len() > 2;
        let problem = match sites.len() {
            _ if let Some((variable, _)) = constant => {
                format!("`{variable}` is the same in all rows used; leave the term out")
            }
            count if count >= self.size || (is_placed && count > 2) => return Ok(()),
            count @ ..4 => format!("{names} has only {count} distinct values; use it as it is, or as a factor"),
            count => {
                format!("{names} has {count} distinct values, too few for k = {}; give k = {count} or less", self.size)
            }
        };
        Err(Error::Data(format!("in `{}`, {problem}", call.expr)))
    }

    /// `None` if the values are too unevenly spread.
    fn define(&self, sites: &Sites, is_tensor: bool) -> Option<Definition> {
        let knots = || match self.knots[..] {
            [low, high] => {
                let within = Vec::from_iter(sites.sorted(&self.knots).into_iter().filter(|x| (low..=high).contains(x)));
                quantiles(&within, self.size)
            }
            [] => quantiles(&sites.sorted(&[]), self.size),
            _ => self.knots.clone(),
        };
        let [low, high] = sites.ranges[0];
        let definition = match self.kind {
            Kind::Cubic => return Definition::cubic(&knots()),
            Kind::Cyclic => return Definition::cyclic(&knots()),
            Kind::PSpline => {
                let ([low, high], margin) = (self.knots[..].try_into().unwrap_or([low, high]), P_SPLINE_MARGIN);
                Definition::p_spline([low - margin * (high - low), high + margin * (high - low)], self.size)
            }
            Kind::ThinPlate if self.variables.len() > 1 => Definition::thin_plate(&sites.some(MAX_KNOTS), self.size)?,
            Kind::ThinPlate if sites.len() <= MAX_KNOTS => Definition::thin_plate(&[sites.sorted(&[])], self.size)?,
            Kind::ThinPlate => Definition::thin_plate(&[quantiles(&sites.sorted(&[]), QUANTILE_KNOTS)], self.size)?,
        };
        if is_tensor { definition.by_values([low, high]) } else { Some(definition) }
    }
}

impl Smooth {
    /// With all its functions, which are yet to be centred.
    pub(in crate::design) fn learn(call: Call<'_>, survey: Survey<'_>, scope: Scope<'_>) -> Result<Self> {
        for variable in call.variables() {
            if scope.evaluate(variable)?.kind() == Values::Text {
                let advice = "for a smooth in each of its levels, write s(x, by = ...)";
                return Err(call
                    .expr
                    .mistake(format!("`{variable}` holds labels, and a smooth needs numbers; {advice}")));
            }
        }
        let (settings, weights, selects) = (call.margins(scope)?, call.weights(scope)?, call.selects(scope)?);
        let together = survey.sites(&call.variables(), scope)?;
        let (points, mut margins, mut first) = (together.some(MAX_KNOTS), Vec::new(), 0);
        let mut sizes = vec![1.0; points.first().map_or(0, Vec::len)];
        for margin in &settings {
            let own = (settings.len() > 1).then(|| survey.sites(&margin.variables, scope)).transpose()?;
            let sites = own.as_ref().unwrap_or(&together);
            margin.require_enough(call, sites)?;
            let definition = margin.define(sites, call.is_tensor).ok_or_else(|| uneven(call))?;
            let coordinates = &points[first..][..margin.variables.len()];
            sizes.iter_mut().zip(definition.sizes(coordinates)).for_each(|(size, own)| *size *= own);
            margins.push(definition.turned().ok_or_else(|| uneven(call))?);
            first += margin.variables.len();
        }
        let unit = sizes.into_iter().fold(0.0, f64::max).powi(2);
        Ok(Self {
            margins,
            unit,
            means: Vec::new(),
            weights,
            selects,
            rug: together.some(RUG),
            ranges: together.ranges,
        })
    }

    /// The sum of each function over some rows, and last the number of cases.
    fn sums(&self, call: Call<'_>, scope: Scope<'_>, frequencies: Option<&str>) -> Result<Vec<f64>> {
        let counts = frequencies.map(|name| scope.numbers(&Expr::Name(name.into()))).transpose()?;
        let (values, mut sums) = (self.basis(&Self::coordinates(call, scope)?), vec![0.0; self.width() + 1]);
        for (row, values) in values.chunks_exact(self.width()).enumerate() {
            let count = counts.as_ref().map_or(1.0, |counts| counts[row]);
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += count * value);
            sums[values.len()] += count;
        }
        Ok(sums)
    }
}

fn uneven(call: Call<'_>) -> Error {
    Error::Data(format!(
        "in `{}`, the points lie on a line, or are too unevenly spread for this basis; transform or rescale them, or give a smaller k",
        call.expr
    ))
}

/// The [`sums`](Smooth::sums) of some smooths over the rows that are at hand, one after another.
pub(in crate::design) fn sums(
    smooths: &[Variable],
    survey: Survey<'_>,
    scope: Scope<'_>,
    frequencies: Option<&str>,
) -> Result<Vec<f64>> {
    /// The rows whose functions are held at a time, and the rows whose sums are.
    const TILE: usize = 512;
    const STRETCH: usize = 64 * CHUNK;
    let smooths = Vec::from_iter(smooths.iter().filter_map(Variable::smooth));
    let mut total = vec![0.0; smooths.iter().map(|(_, smooth)| smooth.width() + 1).sum()];
    let of_tile = |rows: Rows<'_>| {
        let each = smooths.iter().map(|&(call, smooth)| smooth.sums(call, Scope { rows, ..scope }, frequencies));
        Ok(each.collect::<Result<Vec<_>>>()?.concat())
    };
    survey.table.scan(survey.schema, |rows| {
        for start in (0..rows.len()).step_by(STRETCH) {
            for sums in in_order(rows.slice(start..rows.len().min(start + STRETCH)).chunks(TILE).map(of_tile))? {
                total.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
            }
        }
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(total)
}

impl Design {
    /// Makes each smooth sum to 0 over the rows, so that the intercept keeps its meaning. One that multiplies a number keeps its
    /// constant, which is that number's own slope.
    pub(in crate::design) fn center_smooths(&mut self, survey: Survey<'_>) -> Result<()> {
        let is_centered =
            |term: &&Vec<Part>| self.is_smooth(term) && term[1..].iter().all(|by| self.is_factor(by.variable));
        let indices = Vec::from_iter(self.terms.iter().filter(is_centered).map(|term| term[0].variable));
        if indices.is_empty() {
            return Ok(());
        }
        let smooths = Vec::from_iter(indices.iter().map(|&index| self.variables[index].clone()));
        let mut sums = survey.sums(&smooths, survey.scope(&self.learnt), self.frequencies.as_deref())?.into_iter();
        for index in indices {
            let Coding::Smooth(smooth) = &mut self.variables[index].coding else { continue };
            let (own, cases) = (Vec::from_iter(sums.by_ref().take(smooth.width())), sums.next().unwrap_or(f64::NAN));
            smooth.means = own.into_iter().skip(1).map(|sum| sum / cases).collect();
        }
        Ok(())
    }
}
