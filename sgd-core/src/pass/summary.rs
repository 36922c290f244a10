//! The sums of one pass that cost O(p) a row.

use super::{Block, CONTINUE, Problem, Selection};
use crate::Dispersion;
use crate::error::Result;
use crate::numerics::{Aligned, axpy, quantile, vectorized};

/// Weighted sums over rows at one coefficient vector.
#[derive(Clone, Debug)]
pub(crate) struct Summary {
    /// NaN if the model has none.
    pub(crate) log_likelihood: f64,
    /// The sum of the log-likelihood's absolute terms, which sets its rounding error.
    pub(crate) magnitude: f64,
    pub(crate) gradient: Aligned,
    pub(crate) score_squares: f64,
    /// The traces of the rows' information, negative ones left out.
    pub(crate) curvature: f64,
    /// The duality gap that rounding a kink leaves.
    pub(crate) gap: f64,
    /// Pearson's statistic for each pair of predictors, if the dispersion needs it.
    pub(crate) pearson: Vec<f64>,
}

impl Summary {
    pub(crate) fn is_finite(&self) -> bool {
        self.score_squares.is_finite()
            && self.curvature.is_finite()
            && !self.log_likelihood.is_infinite()
            && self.gradient.iter().all(|g| g.is_finite())
    }

    /// With `is_pooled`, Pearson's statistic is left for the caller to divide by the mean information.
    fn add(&mut self, block: &Block<'_>, k: usize, is_pooled: bool) {
        block.add_gradient(&mut self.gradient);
        let weights = &block.weights[..];
        vectorized!(_ => {
            self.log_likelihood += weighted_sum(weights, &block.log_likelihood, |value| value);
            self.magnitude += weighted_sum(weights, &block.log_likelihood, f64::abs);
            self.gap += weighted_sum(weights, &block.at_kink, |gap| gap);
            if k == 1 {
                self.score_squares += weighted_sum(weights, &block.score, |score| score * score);
                self.curvature += weighted_sum(weights, &block.information, |c| if c < 0.0 { 0.0 } else { c });
            }
        });
        if k == 1 && self.pearson.is_empty() {
            return;
        }
        if is_pooled {
            self.pearson[0] +=
                weights.iter().zip(&block.score).map(|(weight, score)| (weight * score).powi(2)).sum::<f64>();
            return;
        }
        for ((weight, score), information) in
            weights.iter().zip(block.score.chunks_exact(k)).zip(block.information.chunks_exact(k * k))
        {
            if k > 1 {
                self.score_squares += weight * score.iter().map(|score| score * score).sum::<f64>();
                self.curvature += weight * information.iter().step_by(k + 1).sum::<f64>();
            }
            for (sums, left) in self.pearson.chunks_exact_mut(k).zip(score).filter(|_| information[0] > 0.0) {
                sums.iter_mut().zip(score).for_each(|(sum, right)| *sum += weight * left * right / information[0]);
            }
        }
    }

    fn merge(&mut self, other: Self) {
        self.log_likelihood += other.log_likelihood;
        self.magnitude += other.magnitude;
        self.score_squares += other.score_squares;
        self.curvature += other.curvature;
        self.gap += other.gap;
        axpy(1.0, &other.gradient, &mut self.gradient);
        axpy(1.0, &other.pearson, &mut self.pearson);
    }
}

/// Eight running sums, which the compiler keeps in one vector.
#[inline(always)]
fn weighted_sum(weights: &[f64], values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    let ((weights, last_weights), (values, last_values)) = (weights.as_chunks::<8>(), values.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (weights, values) in weights.iter().zip(values) {
        for lane in 0..8 {
            sums[lane] += weights[lane] * term(values[lane]);
        }
    }
    sums.iter().sum::<f64>()
        + last_weights.iter().zip(last_values).map(|(weight, &value)| weight * term(value)).sum::<f64>()
}

/// The distances from the predictors to their kinks.
pub(crate) struct Residuals {
    pub(crate) sorted: Vec<f64>,
    /// The mean size of the score's jump, and of the share of it that is above 0.
    pub(crate) jump: f64,
    pub(crate) level: f64,
}

impl Residuals {
    /// A typical size that outliers do not inflate.
    pub(crate) fn size(&self) -> f64 {
        match [0.25, 0.75].map(|p| quantile(&self.sorted, p).abs()).iter().sum::<f64>() / 2.0 {
            0.0 => self.sorted.iter().map(|r| r.abs()).sum::<f64>() / self.sorted.len() as f64,
            size => size,
        }
    }

    /// Hall and Sheather's bandwidth for the density at the kink, in the units of the residuals.
    pub(crate) fn bandwidth(&self, rows: usize) -> f64 {
        use crate::Real;
        use crate::numerics::normal_quantile;

        let count = self.sorted.len() as f64;
        let mean = self.sorted.iter().sum::<f64>() / count;
        let deviation = (self.sorted.iter().map(|r| (r - mean).powi(2)).sum::<f64>() / (count - 1.0).max(1.0)).sqrt();
        let quartiles = (quantile(&self.sorted, 0.75) - quantile(&self.sorted, 0.25)) / 1.34;
        let spread = if quartiles > 1e-6 * deviation { deviation.min(quartiles) } else { deviation };
        let level = if self.level > 1e-9 && self.level < 1.0 - 1e-9 { self.level } else { 0.5 };
        let z = normal_quantile(level);
        let mut reach =
            (normal_quantile(0.975).powi(2) * 1.5 * z.normal_pdf().powi(2) / (2.0 * z * z + 1.0) / rows as f64).cbrt();
        while reach >= level.min(1.0 - level) {
            reach /= 2.0;
        }
        (spread * (normal_quantile(level + reach) - normal_quantile(level - reach))).max(1e-150)
    }
}

impl Problem<'_> {
    /// One pass over all rows.
    pub(crate) fn summarize(&mut self, theta: &[f64]) -> Result<Summary> {
        self.summarize_rows(theta, Selection::All)
    }

    pub(crate) fn summarize_rows(&mut self, theta: &[f64], rows: Selection<'_>) -> Result<Summary> {
        self.couple(theta)?;
        let k = self.predictors();
        let pairs = if self.properties.dispersion == Dispersion::Pearson { k * k } else { 0 };
        // A row's observed information is as random as its score, and dividing by it would bias the statistic.
        let is_pooled = pairs == 1 && self.survey.has_observed_information;
        let new = || Summary {
            log_likelihood: 0.0,
            magnitude: 0.0,
            gradient: Aligned::zeros(theta.len()),
            score_squares: 0.0,
            curvature: 0.0,
            gap: 0.0,
            pearson: vec![0.0; pairs],
        };
        let add = |summary: &mut Summary, block: &mut Block<'_>| {
            block.evaluate(self.smoothing);
            summary.add(block, k, is_pooled);
            Ok(())
        };
        let mut summary = self.fold(rows, theta, theta.len(), new, add, Summary::merge)?;
        if is_pooled {
            summary.pearson[0] *= self.survey.rows as f64 / summary.curvature;
        }
        if let Some(coupled) = &self.coupled {
            (summary.log_likelihood, summary.magnitude) = (coupled.log_likelihood, coupled.log_likelihood.abs());
        }
        Ok(summary)
    }

    /// The information's diagonal, and for each predictor the vector `m` such that `m m'` is the part of
    /// the information that comes from the columns' means.
    pub(crate) fn diagonal(&mut self, theta: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
        self.couple(theta)?;
        let (k, width, len) = (self.predictors(), self.scaling.width(), theta.len());
        // The squares, the sums, and each predictor's total curvature, end to end.
        let add = |all: &mut Aligned, block: &mut Block<'_>| {
            block.evaluate(self.smoothing);
            for (row, (weight, information)) in
                block.weights.iter().zip(block.information.chunks_exact(k * k)).enumerate()
            {
                for (lane, curvature) in information.iter().step_by(k + 1).map(|c| weight * c.max(0.0)).enumerate() {
                    block.row(row).add_squares_to(curvature, &mut all[lane * width..][..width]);
                    vectorized!(simd => block.row(row).add_to(simd, curvature, &mut all[len + lane * width..][..width]));
                    all[2 * len + lane] += curvature;
                }
            }
            Ok(())
        };
        let all = self.fold(
            Selection::All,
            theta,
            2 * len,
            || Aligned::zeros(2 * len + k),
            add,
            |total, part| axpy(1.0, &part, total),
        )?;
        // A coupled model's information is centred already.
        let share =
            |place: usize| if self.is_coupled() { 0.0 } else { 1.0 / all[2 * len + place / width].sqrt().max(1e-150) };
        Ok((all[..len].to_vec(), (0..len).map(|place| all[len + place] * share(place)).collect()))
    }

    /// The residuals of a model with a kink. [`Selection::All`] is thinned to under a million rows.
    pub(crate) fn residuals(&self, theta: &[f64], rows: Selection<'_>) -> Result<Residuals> {
        let mut residuals = Residuals { sorted: Vec::new(), jump: 0.0, level: 0.0 };
        let rows = if matches!(rows, Selection::All) { Selection::Sample { count: 500_000, seed: 0 } } else { rows };
        self.for_each_block(rows, Some(theta), |block| {
            for row in (0..block.len()).filter(|&row| block.weights[row] > 0.0) {
                if let Some([at, left, right]) = block.window.loss.corner(block.local(row)) {
                    residuals.sorted.push(at - block.eta[row]);
                    residuals.jump += left - right;
                    residuals.level += left;
                }
            }
            Ok(())
        })?;
        if residuals.sorted.is_empty() {
            residuals.sorted.push(1.0);
        }
        residuals.level /= residuals.jump;
        residuals.jump /= residuals.sorted.len() as f64;
        residuals.sorted.sort_unstable_by(f64::total_cmp);
        Ok(residuals)
    }

    /// The log-likelihood of a perfect fit, if the model gives it.
    pub(crate) fn saturated(&self) -> Result<Option<f64>> {
        if let Some(coupling) = self.coupling() {
            return Ok(Some(coupling.saturated()));
        }
        let mut total = Some(0.0);
        self.task.visit(Selection::All, &mut |window| {
            let terms = (0..window.len())
                .map(|position| Some(window.weight(position) * window.loss.saturated(window.local.get(position))?));
            total = total.and_then(|total| Some(total + terms.sum::<Option<f64>>()?));
            CONTINUE
        })?;
        Ok(total.filter(|_| self.survey.has_log_likelihood))
    }
}
