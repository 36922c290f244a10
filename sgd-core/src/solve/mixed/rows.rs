//! The rows' log-likelihood, with its first two derivatives, at some coefficients.

use std::sync::Arc;

use super::Structure;
use super::coupled::Coupled;
use crate::Result;
use crate::numerics::grouped::Pattern;
use crate::numerics::{Matrix, Octet, axpy, difference, dot, product, vectorized};
use crate::objective::{Objective, Roughness};
use crate::pass::sums::{EffectInformation, EffectSums, Weighting};
use crate::pass::{Selection, Task};
use crate::solve::certify::Outcome;

pub(super) struct Rows<'a> {
    /// The rows alone, with the fixed terms.
    pub(super) objective: Objective<'a>,
    pub(super) roughness: Option<Roughness>,
    pub(super) structure: Structure,
    pub(super) pattern: Arc<Pattern>,
    /// The places of the dense coefficients, and where each is among those of the structure's slots.
    pub(super) places: Vec<usize>,
    kept: Vec<usize>,
    /// The fit without random effects. A fixed level's effect is its change from there.
    pooled: Vec<f64>,
    coupled: Option<Coupled<'a>>,
}

/// A quadratic that touches the rows' log-likelihood.
pub(super) struct Expansion {
    pub(super) at: Vec<f64>,
    pub(super) log_likelihood: f64,
    /// The sum of its absolute terms.
    pub(super) magnitude: f64,
    pub(super) gradient: Vec<f64>,
    /// The information of the levels, on the pattern.
    pub(super) levels: Vec<f64>,
    /// That between them and each eight of the dense coefficients.
    pub(super) border: Vec<Vec<Octet>>,
    pub(super) dense: Matrix,
}

/// `B' x`, for the first so many columns of a matrix `B` that is stored in strips.
pub(super) fn transposed_product(strips: &[Vec<Octet>], x: &[f64], columns: usize) -> Vec<f64> {
    let of_strip = |strip: &Vec<Octet>| {
        let mut sum = Octet::ZERO;
        vectorized!(_ => for (&row, &x) in strip.iter().zip(x) {
            sum += row * x;
        });
        sum.0
    };
    strips.iter().flat_map(of_strip).take(columns).collect()
}

/// Adds `factor * B x` to `sums`.
pub(super) fn add_product(factor: f64, strips: &[Vec<Octet>], x: &[f64], sums: &mut [f64]) {
    for (strip, x) in strips.iter().zip(x.chunks(Octet::LEN)) {
        let x = Octet::from_fn(|lane| x.get(lane).map_or(0.0, |x| factor * x));
        vectorized!(_ => for (sum, row) in sums.iter_mut().zip(strip) {
            *sum += row.dot(x);
        });
    }
}

impl Expansion {
    fn is_finite(&self) -> bool {
        let are_finite = |values: &[f64]| values.iter().fold(true, |all, value| all & value.is_finite());
        self.log_likelihood.is_finite()
            && [&self.gradient, &self.levels, self.dense.as_slice()].into_iter().all(are_finite)
    }

    /// The information times a vector.
    fn product(&self, pattern: &Pattern, x: &[f64]) -> Vec<f64> {
        let ((levels, dense), mut sums) = (x.split_at(pattern.size()), vec![0.0; x.len()]);
        let (of_levels, of_dense) = sums.split_at_mut(pattern.size());
        pattern.add_product(0..pattern.sets().len(), &self.levels, levels, of_levels);
        add_product(1.0, &self.border, dense, of_levels);
        of_dense.copy_from_slice(&product(&self.dense, dense));
        axpy(1.0, &transposed_product(&self.border, levels, dense.len()), of_dense);
        sums
    }

    /// The quadratic's value and gradient at some coefficients.
    pub(super) fn extrapolate(&self, pattern: &Pattern, coefficients: &[f64]) -> (f64, Vec<f64>) {
        if self.at == coefficients {
            return (self.log_likelihood, self.gradient.clone());
        }
        let step = difference(coefficients, &self.at);
        let gradient = difference(&self.gradient, &self.product(pattern, &step));
        (self.log_likelihood + dot(&self.gradient, &step).midpoint(dot(&gradient, &step)), gradient)
    }
}

impl<'a> Rows<'a> {
    pub(super) fn new(
        task: &'a dyn Task,
        objective: &Objective<'a>,
        structure: Structure,
        pattern: Arc<Pattern>,
        pooled: &Outcome,
    ) -> Result<Self> {
        let all = objective.coordinates().places(&structure.slots).into_iter().enumerate();
        let (kept, places) = all.filter(|(_, place)| !pooled.flat.pinned.contains(place)).unzip();
        let coupled = objective.is_coupled().then(|| Coupled::new(task, objective)).transpose()?;
        let (roughness, objective) = (objective.roughness().cloned(), objective.with_roughness(None));
        Ok(Self { objective, roughness, structure, pattern, places, kept, pooled: pooled.theta.clone(), coupled })
    }

    /// The coefficients of the fit without random effects.
    pub(super) fn origin(&self) -> Vec<f64> {
        self.join(vec![0.0; self.pattern.size()], &self.pooled)
    }

    /// The effects, and the dense coefficients laid out as the objective's. Passes add the first to what the second predict.
    pub(super) fn split<'c>(&self, coefficients: &'c [f64]) -> (&'c [f64], Vec<f64>) {
        let ((levels, dense), mut theta) = (coefficients.split_at(self.pattern.size()), self.pooled.clone());
        self.places.iter().zip(dense).for_each(|(&place, &value)| theta[place] = value);
        (levels, theta)
    }

    /// The objective's coefficients, with those of the fixed factors' levels.
    pub(super) fn theta(&self, coefficients: &[f64]) -> Vec<f64> {
        let ((levels, mut theta), scaling) = (self.split(coefficients), self.objective.scaling());
        for (columns, facts) in self.structure.sets().filter(|(_, facts)| !facts.is_random()) {
            let own = columns.of(0).zip(&levels[columns.set.rows()]).zip(&facts.is_seen);
            for ((column, change), _) in own.filter(|(_, is_seen)| **is_seen) {
                theta[columns.effects[0].lane * scaling.width() + column] += change / scaling.factor[column];
            }
        }
        theta
    }

    /// A vector of the levels, followed by the dense coefficients' part of one that is laid out as the objective's.
    pub(super) fn join(&self, mut levels: Vec<f64>, fixed: &[f64]) -> Vec<f64> {
        levels.reserve_exact(self.places.len());
        levels.extend(self.places.iter().map(|&place| fixed[place]));
        levels
    }

    /// With the observed information, or with each row's turned upwards. `None` outside the model's support.
    pub(super) fn expand(&self, coefficients: &[f64], is_upturned: bool) -> Result<Option<Expansion>> {
        let curvature = self.objective.observed();
        let weighting = if is_upturned { Weighting::Absolute(curvature) } else { Weighting::Information(curvature) };
        let expansion = match &self.coupled {
            Some(coupled) => coupled.expand(self, coefficients, weighting)?,
            None => self.expand_independent(coefficients, weighting)?,
        };
        Ok(Some(expansion).filter(Expansion::is_finite))
    }

    fn expand_independent(&self, coefficients: &[f64], weighting: Weighting) -> Result<Expansion> {
        let (levels, theta) = self.split(coefficients);
        let pass = Box::new(EffectInformation {
            effects: Arc::clone(&self.structure.effects),
            pattern: Arc::clone(&self.pattern),
            values: levels.to_vec(),
            places: self.places.clone(),
            products: self.objective.products_pass(&self.structure.slots, weighting),
        });
        let EffectSums { summary, grams, gradient, information, border } =
            *self.objective.ask(pass, &theta, Selection::All)?;
        Ok(Expansion {
            at: coefficients.to_vec(),
            log_likelihood: summary.log_likelihood,
            magnitude: summary.magnitude,
            gradient: self.join(gradient, &summary.gradient),
            levels: information,
            border,
            dense: grams.matrix(1.0).select_rows(&self.kept).select_columns(&self.kept),
        })
    }

    /// The terms of the dense coefficients, and the map to them: a row for each term, in the units of the data.
    pub(super) fn map_to_terms(&self) -> (Vec<usize>, Matrix) {
        let by_place = self.objective.coordinates().terms_by_place();
        let terms = Vec::from_iter(self.places.iter().filter_map(|&place| by_place[place]));
        let (mut theta, mut entries) = (vec![0.0; self.objective.dimension()], Vec::new());
        for &place in &self.places {
            theta[place] = 1.0;
            let all = self.objective.scaling().restore(&theta);
            entries.extend(terms.iter().map(|&term| all[term]));
            theta[place] = 0.0;
        }
        let map = Matrix::from_vec(terms.len(), self.places.len(), entries);
        (terms, map)
    }
}
