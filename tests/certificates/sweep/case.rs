//! Random small problems: rare levels, and columns, effects and responses of many sizes.

use sgd::models::link::{Link, StandardLink};
use sgd::models::{self, Survival};
use sgd::nalgebra::{DMatrix, DVector};
use sgd::nalgebra_sparse::CsrMatrix;
use sgd::{Dataset, Error, Features, Likelihood, Penalty, Report, Sgd};

use super::family::{Family, catalog, mean};
use crate::common::Draw;

pub struct Case {
    pub family: Family,
    pub link: StandardLink,
    pub is_concave: bool,
    /// A column of ones, and columns of mean 0 and variance 1.
    pub z: DMatrix<f64>,
    /// The fit is given `center + spread * z`, for each column but the first.
    units: Vec<(f64, f64)>,
    pub y: Vec<f64>,
    /// Whether Cox's time is that of an event.
    pub events: Vec<bool>,
    pub weights: Vec<f64>,
    pub offsets: DVector<f64>,
    is_sparse: bool,
    pub lambda: f64,
    pub alpha: f64,
    /// For each column of `z`, its multiple of the penalty.
    pub factors: Vec<f64>,
}

impl Draw {
    fn below(&mut self, count: usize) -> usize {
        (self.uniform() * count as f64) as usize
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.uniform() < probability
    }

    /// Uniform in the logarithm.
    fn between(&mut self, low: f64, high: f64) -> f64 {
        low * (high / low).powf(self.uniform())
    }

    /// A few numeric columns, some skewed, and the dummies of a factor whose last levels are rare.
    fn columns(&mut self, rows: usize) -> Vec<Vec<f64>> {
        let mut columns = Vec::new();
        for _ in 0..=self.below(3) {
            let is_skewed = self.chance(0.3);
            columns.push(self.normals(rows).into_iter().map(|x| if is_skewed { x.exp() } else { x }).collect());
        }
        let mut levels: Vec<usize> = (0..rows).map(|row| row % 2).collect();
        let mut free = 2..rows;
        for level in 2..2 + self.below(4) {
            free.by_ref().take(1 + self.below(4)).for_each(|row| levels[row] = level);
        }
        // In a third of the cases the reference level is a rare one.
        let last = levels.iter().copied().max().unwrap();
        let reference = if self.chance(0.33) { last } else { 0 };
        let dummy = |level: usize| levels.iter().map(|&own| f64::from(own == level)).collect();
        columns.extend((0..=last).filter(|&level| level != reference).map(dummy));
        columns
    }

    /// A response whose mean has the order of `size`, and varies with `signal` on the scale of the link.
    fn response(&mut self, family: Family, link: StandardLink, signal: f64, size: f64, trials: f64) -> f64 {
        let mu = match (family, link) {
            (Family::Power(0.0), StandardLink::Identity) => return size * (signal + self.normal()),
            (Family::Binomial, StandardLink::Identity | StandardLink::Sqrt) => (0.5 + 0.3 * signal).clamp(0.0, 1.0),
            (Family::Binomial, StandardLink::Log) => (signal - 1.0).exp().min(1.0),
            (Family::Binomial, _) => mean(link, signal)[0],
            (_, StandardLink::Log) => size * signal.clamp(-30.0, 4.0).exp(),
            (_, StandardLink::Identity | StandardLink::Sqrt) => size * mean(link, (1.0 + signal).max(1e-4))[0],
            _ => size * mean(link, (1.0 + signal).max(0.05))[0],
        };
        let noise = 0.5 * (self.exponential() + self.exponential());
        match family {
            Family::Binomial if trials > 100.0 => match mu {
                ..0.5 => self.poisson(trials * mu + 1e-12) / trials,
                _ => 1.0 - self.poisson(trials * (1.0 - mu) + 1e-12) / trials,
            }
            .clamp(0.0, 1.0),
            Family::Binomial => (0..trials as usize).map(|_| self.bernoulli(mu)).sum::<f64>() / trials,
            Family::Power(1.0) => self.poisson(mu),
            Family::Power(1.5) => size * self.poisson(mu / size) * noise,
            Family::NegativeBinomial(_) => self.poisson(mu * noise),
            _ => mu * noise,
        }
    }
}

impl Case {
    pub fn new(seed: u64) -> Self {
        let (draw, models) = (&mut Draw::new(seed), catalog());
        let (family, link, is_concave) = models[seed as usize % models.len()];
        let rows = draw.between(16.0, 3000.0) as usize;
        let trials = match draw.below(4) {
            0 if family == Family::Binomial => draw.between(2.0, 1e7).round(),
            _ => 1.0,
        };
        let is_weighted = family != Family::Cox && draw.chance(0.2);
        let weights: Vec<f64> =
            (0..rows).map(|_| trials * if is_weighted { draw.between(0.1, 10.0) } else { 1.0 }).collect();
        let mut columns: Vec<_> = draw.columns(rows).iter().map(|column| standardized(column, &weights)).collect();
        let units = columns.iter().map(|_| draw.between(1e-5, 1e5)).collect::<Vec<_>>();
        let units = units.into_iter().map(|spread| (spread * draw.between(0.01, 100.0), spread)).collect();
        columns.insert(0, DVector::repeat(rows, 1.0));
        let z = DMatrix::from_columns(&columns);

        let is_penalized = draw.chance(0.35);
        let factors = (0..z.ncols()).map(|j| f64::from(is_penalized && j > 0 && draw.chance(0.8))).collect();
        let mut case = Self {
            family,
            link,
            is_concave,
            z,
            units,
            y: Vec::new(),
            events: Vec::new(),
            weights,
            offsets: DVector::zeros(rows),
            is_sparse: draw.chance(0.2),
            lambda: if is_penalized { draw.between(1e-5, 0.3) } else { 0.0 },
            alpha: [0.0, 0.5, 1.0][draw.below(3)],
            factors,
        };
        case.respond(draw, trials);
        if family.predictors() == 1 && draw.chance(0.2) {
            // They keep the constant inside the domain.
            let size = if family.domain(link).0 == 0.0 { 0.4 * case.constant()[0] } else { 0.8 };
            case.offsets = DVector::from_fn(rows, |_, _| size * (2.0 * draw.uniform() - 1.0));
        }
        if case.is_sparse {
            // Each column's least value becomes 0.
            let least = case.z.column_iter().skip(1).map(|column| column.min());
            case.units.iter_mut().zip(least).for_each(|(unit, least)| unit.0 = -unit.1 * least);
        }
        case
    }

    fn respond(&mut self, draw: &mut Draw, trials: f64) {
        let (rows, strength) = (self.z.nrows(), draw.between(0.05, 4.0));
        let signals = &self.z * DMatrix::from_fn(self.z.ncols(), 4, |_, _| 0.5 * strength * draw.normal());
        let size = if draw.chance(0.5) { draw.between(0.3, 5.0) } else { draw.between(1.0, 2e7) };
        let (has_ties, event_rate) = (draw.chance(0.5), draw.between(0.2, 1.0));
        self.events = (0..rows).map(|row| row == 0 || draw.chance(event_rate)).collect();
        let mut response = |row: usize| match self.family {
            Family::Cox if has_ties => (2.0 * (draw.exponential().ln() - signals[(row, 0)])).round(),
            Family::Cox => draw.exponential().ln() - signals[(row, 0)],
            Family::Multinomial(classes) => {
                DVector::from_fn(classes, |class, _| signals[(row, class)] - draw.exponential().ln()).imax() as f64
            }
            _ => draw.response(self.family, self.link, signals[(row, 0)], size, trials),
        };
        self.y = (0..rows).map(&mut response).collect();
    }

    pub fn fit(&self) -> Result<Report, Error> {
        let (link, y) = (self.link, self.y.clone());
        match self.family {
            Family::Binomial => self.run(Sgd::new(models::Binomial::new().with_link(link)), y),
            Family::Power(0.0) => self.run(Sgd::new(models::Gaussian::new().with_link(link)), y),
            Family::Power(1.0) => self.run(Sgd::new(models::Poisson::new().with_link(link)), y),
            Family::Power(2.0) => self.run(Sgd::new(models::Gamma::new().with_link(link)), y),
            Family::Power(3.0) => self.run(Sgd::new(models::InverseGaussian::new().with_link(link)), y),
            Family::Power(power) => self.run(Sgd::new(models::Tweedie::new(power).with_link(link)), y),
            Family::NegativeBinomial(_) => self.run(Sgd::new(models::NegativeBinomial::new().with_link(link)), y),
            Family::Multinomial(classes) => {
                let model = models::Multinomial::new((0..classes).map(|class| class.to_string()));
                self.run(Sgd::vector(model), y.iter().map(|&class| class as usize).collect())
            }
            Family::Cox => {
                let spells = y.iter().zip(&self.events).map(|(&time, &event)| Survival::new(time, event));
                self.run(Sgd::new(models::Cox::new()), spells.collect())
            }
        }
    }

    fn run<M: Likelihood>(&self, mut sgd: Sgd<M>, y: Vec<M::Observation>) -> Result<Report, Error> {
        let value = |row: usize, column: usize| self.units[column].0 + self.units[column].1 * self.z[(row, column + 1)];
        let x = DMatrix::from_fn(y.len(), self.units.len(), value);
        if self.lambda > 0.0 {
            sgd = sgd.penalty(Penalty::elastic_net(self.lambda, self.alpha).with_factors(self.factors[1..].to_vec()));
        }
        let compressed = CsrMatrix::from(&x);
        let features = if self.is_sparse { Features::sparse(&compressed)? } else { Features::dense(&x) };
        let mut data = Dataset::new(features, y)?.with_weights(self.weights.clone())?;
        if self.offsets.amax() > 0.0 {
            data = data.with_offsets(self.offsets.iter().copied())?;
        }
        Ok(sgd.fit(&data)?.report().clone())
    }

    /// A fit's estimates as coefficients of `z`, one predictor after another.
    pub fn coefficients(&self, fit: &Report) -> DVector<f64> {
        let mut beta = Vec::new();
        for terms in fit.estimates().chunks(fit.estimates().len() / fit.predictors()) {
            let (intercept, slopes) = terms.split_at(usize::from(fit.has_intercept()));
            let slopes = slopes.iter().zip(&self.units);
            beta.push(intercept.iter().copied().chain(slopes.clone().map(|(slope, unit)| slope * unit.0)).sum());
            beta.extend(slopes.map(|(slope, unit)| slope * unit.1));
        }
        DVector::from_vec(beta)
    }

    /// Coefficients without slopes, well inside the domain.
    pub fn constant(&self) -> DVector<f64> {
        let mut beta = DVector::zeros(self.z.ncols() * self.family.predictors());
        beta[0] = match self.family {
            Family::Cox | Family::Multinomial(_) => 0.0,
            Family::Binomial => self.link.predictor(0.4),
            _ => self.link.predictor(crate::common::mean(self.y.iter().map(|y| y.abs())) + 0.1),
        };
        beta
    }
}

fn standardized(column: &[f64], weights: &[f64]) -> DVector<f64> {
    let shares = DVector::from_column_slice(weights) / weights.iter().sum::<f64>();
    let column = DVector::from_column_slice(column);
    let centered = column.add_scalar(-column.dot(&shares));
    &centered / centered.component_mul(&centered).dot(&shares).sqrt()
}
