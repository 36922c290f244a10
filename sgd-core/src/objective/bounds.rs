//! Bounds on single coefficients. Standardising only rescales a slope, so they are a box in the solvers' coordinates too.

use super::Coordinates;
use crate::Result;
use crate::{Error, text};

/// As in a formula, this stands for every column.
const EVERY_COLUMN: &str = ".";

/// A bound as the user gave it. The other end is infinite.
#[derive(Clone, Debug)]
pub(crate) struct Bound {
    pub(crate) term: String,
    pub(crate) range: (f64, f64),
}

impl Bound {
    /// Centring would mix an intercept with the slopes.
    pub(crate) fn is_on_intercept(&self) -> bool {
        self.term.ends_with("(Intercept)")
    }
}

#[derive(Debug)]
pub(crate) struct Bounds {
    /// By place in a coefficient vector.
    ranges: Vec<(f64, f64)>,
    /// For each reported term, its place and its range in the units of the data.
    terms: Vec<(usize, (f64, f64))>,
}

const UNBOUNDED: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

impl Bounds {
    pub(crate) fn new(coordinates: &Coordinates<'_>, given: &[Bound]) -> Result<Self> {
        let (scaling, names) = (&coordinates.scaling, coordinates.names());
        let reported = coordinates.reported();
        let mut terms: Vec<_> = reported.iter().map(|(slot, k)| (k * scaling.width() + slot, UNBOUNDED)).collect();
        for Bound { term: name, range: (low, high) } in given {
            let is_column =
                |slot| slot < scaling.columns() && (name == EVERY_COLUMN || *name == coordinates.column_name(slot));
            let named: Vec<usize> =
                (0..names.len()).filter(|&term| names[term] == *name || is_column(reported[term].0)).collect();
            if named.is_empty() {
                return Err(Error::Unsupported(format!(
                    "there is no term {name:?} to bound; the terms are {}",
                    text::list(&names)
                )));
            }
            if low.is_nan() || high.is_nan() {
                return Err(Error::invalid_parameter("a bound", f64::NAN, "a number"));
            }
            named.into_iter().for_each(|term| terms[term].1 = (terms[term].1.0.max(*low), terms[term].1.1.min(*high)));
        }
        let mut ranges = vec![UNBOUNDED; coordinates.dimension()];
        for (term, &(place, range)) in terms.iter().enumerate().filter(|(_, (_, range))| *range != UNBOUNDED) {
            ranges[place] = standardize(coordinates, reported[term], range).map_err(|reason| {
                Error::Unsupported(format!("{} cannot have these bounds: {reason}", text::printable(&names[term])))
            })?;
        }
        Ok(Self { ranges, terms })
    }

    pub(crate) fn range(&self, place: usize) -> (f64, f64) {
        self.ranges[place]
    }

    /// Moves the coefficients to the nearest point within the bounds.
    pub(crate) fn confine(&self, theta: &mut [f64]) {
        theta.iter_mut().zip(&self.ranges).for_each(|(theta, &(low, high))| *theta = theta.clamp(low, high));
    }

    /// Whether the coefficient at this place is on a bound.
    pub(crate) fn holds(&self, theta: &[f64], place: usize) -> bool {
        theta[place] <= self.ranges[place].0 || theta[place] >= self.ranges[place].1
    }

    /// Sets to 0 each part of a direction that leads out of the bounds at once.
    pub(crate) fn block(&self, theta: &[f64], direction: &mut [f64]) {
        for ((along, &theta), &(low, high)) in direction.iter_mut().zip(theta).zip(&self.ranges) {
            if (theta <= low && *along < 0.0) || (theta >= high && *along > 0.0) {
                *along = 0.0;
            }
        }
    }

    /// The terms that are on a bound, each with that bound exactly as it was given.
    pub(crate) fn held_terms<'a>(&'a self, theta: &'a [f64]) -> impl Iterator<Item = (usize, f64)> + 'a {
        let held = self.terms.iter().enumerate().filter(|(_, (place, _))| self.holds(theta, *place));
        held.map(|(term, &(place, (low, high)))| (term, if theta[place] <= self.ranges[place].0 { low } else { high }))
    }
}

/// A term's range in standardised coordinates, or why it has none.
fn standardize(
    coordinates: &Coordinates<'_>,
    (slot, lane): (usize, usize),
    (low, high): (f64, f64),
) -> Result<(f64, f64), &'static str> {
    let scaling = &coordinates.scaling;
    let cut_points = scaling.membership.as_ref().and_then(|membership| membership.cut_points.as_ref());
    match scaling.factor.get(slot) {
        _ if low > high || low == f64::INFINITY || high == f64::NEG_INFINITY => Err("no number is between them"),
        None if cut_points.is_some_and(|cuts| cuts.lanes.contains(&lane)) => Err("a cut point takes none"),
        None => Ok((low, high)),
        Some(0.0) if (low..=high).contains(&0.0) => Ok(UNBOUNDED),
        Some(0.0) => Err("its column is constant, so its coefficient is 0"),
        Some(factor) => Ok((low / factor, high / factor)),
    }
}
