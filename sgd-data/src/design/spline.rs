//! The bases of R's `bs()` and `ns()`.

use serde::{Deserialize, Serialize};

use super::sample::Sample;
use crate::error::{Error, Result};
use crate::formula::Expr;
use crate::values::Scope;

pub(super) const FUNCTIONS: [&str; 2] = ["bs", "ns"];
const MAX_WIDTH: usize = 1000;
const MAX_DEGREE: usize = 10;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Spline {
    /// A natural spline is cubic, and linear beyond the boundary.
    natural: bool,
    degree: usize,
    boundary: [f64; 2],
    knots: Vec<f64>,
}

#[derive(Default)]
struct Arguments {
    df: Option<usize>,
    degree: Option<usize>,
    knots: Option<Vec<f64>>,
    boundary: Option<[f64; 2]>,
}

impl Arguments {
    fn of(expr: &Expr, scope: Scope<'_>) -> Result<Self> {
        let fail = |problem: &str| expr.mistake(problem);
        let (_, settings) =
            expr.call(&FUNCTIONS).and_then(<[_]>::split_first).ok_or_else(|| fail("the column is missing"))?;
        let mut arguments = Self::default();
        for (position, setting) in settings.iter().enumerate() {
            let values = scope.constants(&setting.value)?;
            match (setting.name.as_deref().or((position == 0).then_some("df")), &values[..]) {
                (Some("df"), &[df]) if df.fract() == 0.0 && (1.0..=MAX_WIDTH as f64).contains(&df) => {
                    arguments.df = Some(df as usize)
                }
                (Some("degree"), &[degree])
                    if degree.fract() == 0.0
                        && (1.0..=MAX_DEGREE as f64).contains(&degree)
                        && expr.call(&["bs"]).is_some() =>
                {
                    arguments.degree = Some(degree as usize)
                }
                (Some("knots"), knots) if knots.len() <= MAX_WIDTH => arguments.knots = Some(values),
                (Some("Boundary.knots"), &[low, high]) if low < high => arguments.boundary = Some([low, high]),
                _ => {
                    return Err(fail(
                        "the settings are df (1 to 1000), knots, Boundary.knots and, for bs, degree (1 to 10)",
                    ));
                }
            }
        }
        Ok(arguments)
    }
}

impl Spline {
    /// Knots at quantiles of the values, and the boundary at their extremes.
    pub(super) fn learn(expr: &Expr, scope: Scope<'_>, sample: &Sample) -> Result<Self> {
        let (arguments, natural) = (Arguments::of(expr, scope)?, expr.call(&["ns"]).is_some());
        let degree = arguments.degree.unwrap_or(3);
        let boundary = arguments.boundary.unwrap_or([sample.quantile(0.0), sample.quantile(1.0)]);
        let count = arguments.df.map_or(0, |df| df.saturating_sub(if natural { 1 } else { degree }));
        let quantile = |index: usize| sample.quantile_within(boundary, index as f64 / (count + 1) as f64);
        let mut knots = arguments.knots.unwrap_or_else(|| (1..=count).map(quantile).collect());
        knots.sort_unstable_by(f64::total_cmp);
        Some(Self { natural, degree, boundary, knots })
            .filter(Self::is_consistent)
            .ok_or_else(|| Error::Data(format!("`{expr}` needs a column that varies, and knots within its range")))
    }

    pub(super) fn is_consistent(&self) -> bool {
        let [low, high] = self.boundary;
        low < high
            && (high - low).is_finite()
            && (1..=MAX_DEGREE).contains(&self.degree)
            && (self.degree == 3 || !self.natural)
            && self.knots.len() <= MAX_WIDTH
            && self.knots.is_sorted()
            && self.knots.iter().all(|knot| (low..=high).contains(knot))
    }

    pub(super) fn width(&self) -> usize {
        self.knots.len() + if self.natural { 1 } else { self.degree }
    }

    /// Whether a polynomial piece must be continued to reach `x`. A natural spline is meant to be, as a line.
    pub(super) fn extrapolates(&self, x: f64) -> bool {
        !self.natural && !(self.boundary[0]..=self.boundary[1]).contains(&x)
    }

    /// [`width`](Self::width) numbers for each value.
    pub(super) fn basis(&self, values: &[f64]) -> Vec<f64> {
        self.derivatives(values, 0)
    }

    /// The derivatives of the [`basis`](Self::basis).
    pub(super) fn slopes(&self, values: &[f64]) -> Vec<f64> {
        self.derivatives(values, 1)
    }

    /// Of order 0 or 1.
    fn derivatives(&self, values: &[f64], order: usize) -> Vec<f64> {
        let [low, high] = self.boundary;
        let knots = [&vec![low; self.degree + 1][..], &self.knots, &vec![high; self.degree + 1]].concat();
        // The first B-spline is left out: the intercept takes its place.
        let splines = |x: f64, derivative: usize| b_splines(&knots, self.degree, x, derivative).split_off(1);
        if !self.natural {
            return values.iter().flat_map(|&x| splines(x, order)).collect();
        }
        // Reflections take the second derivatives at the two ends into the first two coordinates. The
        // other coordinates span the natural splines, in the basis that R's QR decomposition picks.
        let first = reflector(splines(low, 2));
        let second = reflector(reflect(&first, splines(high, 2)).split_off(1));
        let row = |x: f64| {
            let inside = x.clamp(low, high);
            let mut row = splines(inside, order);
            if x != inside && order == 0 {
                row.iter_mut().zip(splines(inside, 1)).for_each(|(value, slope)| *value += (x - inside) * slope);
            }
            reflect(&second, reflect(&first, row).split_off(1)).split_off(1)
        };
        values.iter().flat_map(|&x| row(x)).collect()
    }
}

/// A derivative of all B-splines, by Cox and de Boor's recursion. Beyond the boundary the outermost
/// polynomial pieces continue.
fn b_splines(knots: &[f64], degree: usize, x: f64, derivative: usize) -> Vec<f64> {
    let (low, high) = (knots[0], knots[knots.len() - 1]);
    let piece = knots.partition_point(|&knot| knot <= x.max(low) && knot < high) - 1;
    let mut values = vec![0.0; knots.len() - 1];
    values[piece] = 1.0;
    for order in 1..=degree {
        let share = |i: usize, value: f64| if value == 0.0 { 0.0 } else { value / (knots[i + order] - knots[i]) };
        for i in piece - order..=piece {
            let (left, right) = (share(i, values[i]), share(i + 1, values[i + 1]));
            values[i] = if order + derivative > degree {
                order as f64 * (left - right)
            } else {
                (x - knots[i]) * left + (knots[i + order + 1] - x) * right
            };
        }
        values.pop();
    }
    values
}

/// The Householder vector that takes `column` onto the first axis.
fn reflector(mut column: Vec<f64>) -> Vec<f64> {
    let length = column.iter().fold(0.0, |length: f64, &value| length.hypot(value));
    let signed = if column[0] < 0.0 { -length } else { length.max(f64::MIN_POSITIVE) };
    column.iter_mut().for_each(|value| *value /= signed);
    column[0] += 1.0;
    column
}

fn reflect(reflector: &[f64], mut vector: Vec<f64>) -> Vec<f64> {
    let share = reflector.iter().zip(&vector).map(|(a, b)| a * b).sum::<f64>() / reflector[0];
    vector.iter_mut().zip(reflector).for_each(|(value, along)| *value -= share * along);
    vector
}
