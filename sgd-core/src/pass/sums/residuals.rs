//! The distances from the predictors to the corners of a loss, such as the residuals of a quantile.

use crate::Real;
use crate::Result;
use crate::numerics::normal_quantile;
use crate::pass::{Block, Merge, Pass, View};

/// The interquartile range of a standard normal variable.
const NORMAL_QUARTILES: f64 = 1.34;

/// Quartiles closer than this share of the standard deviation are tied, and say nothing of the spread.
const TIED_QUARTILES: f64 = 1e-6;

/// A residual below this share of the mean size is 0, as far as a rounded corner can tell.
const NEARLY_ZERO: f64 = 1e-4;

/// It keeps a number for each row, so ask it of a sample.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Residuals {
    FromCorners,
    /// From the rows' [guesses](crate::Model::start), for the first predictor.
    FromGuesses,
}

#[derive(Default, Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct ResidualSample {
    /// Each with the number of cases that have it.
    residuals: Vec<(f64, f64)>,
    cases: f64,
    /// The sums of the score's jumps, and of the parts of them that are above 0.
    jumps: f64,
    above: f64,
    /// Whether the score changes its sign at the corner, as a quantile's does and the hinge's does not.
    is_two_sided: bool,
}

impl Pass for Residuals {
    type Answer = ResidualSample;

    fn empty(&self, _: &View<'_>) -> ResidualSample {
        ResidualSample::default()
    }

    fn add(&self, view: &View<'_>, sample: &mut ResidualSample, block: &mut Block<'_>) -> Result<()> {
        let (loss, k) = (block.window.loss, view.predictors());
        let mut lanes = vec![0.0; k];
        for (row, _) in block.weighted() {
            let corner = match self {
                Self::FromCorners => {
                    block.write_lanes(row, &mut lanes);
                    loss.corner_at(block.local(row), &lanes)
                }
                Self::FromGuesses => loss.guess(block.local(row), &mut lanes).then(|| [lanes[0], 0.0, 0.0]),
            };
            if let Some([at, left, right]) = corner {
                let count = block.count(row);
                sample.residuals.push((at - block.eta[row * k], count));
                sample.cases += count;
                sample.jumps += count * (left - right);
                sample.above += count * left;
                sample.is_two_sided |= left * right < 0.0;
            }
        }
        Ok(())
    }
}

impl Merge for ResidualSample {
    fn merge(&mut self, later: Self) {
        self.residuals.merge(later.residuals);
        self.cases += later.cases;
        self.jumps += later.jumps;
        self.above += later.above;
        self.is_two_sided |= later.is_two_sided;
    }
}

impl ResidualSample {
    /// Puts the residuals in order, which the other methods need.
    pub(crate) fn sorted(mut self) -> Self {
        if self.residuals.is_empty() {
            self.residuals.push((1.0, 1.0));
            self.cases = 1.0;
        }
        self.residuals.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        self
    }

    pub(crate) fn cases(&self) -> f64 {
        self.cases
    }

    fn mean(&self, term: impl Fn(f64) -> f64) -> f64 {
        self.residuals.iter().map(|&(residual, count)| count * term(residual)).sum::<f64>() / self.cases
    }

    /// Interpolated as R does by default.
    fn quantile(&self, probability: f64) -> f64 {
        let position = probability * (self.cases - 1.0);
        let [below, above] = [position.floor(), position.ceil()].map(|mut rank| {
            let is_past = |&&(_, count): &&(f64, f64)| {
                rank -= count;
                rank < 0.0
            };
            self.residuals.iter().find(is_past).map_or(f64::NAN, |&(residual, _)| residual)
        });
        below + position.fract() * (above - below)
    }

    /// The mean size of the score's jump.
    pub(crate) fn jump(&self) -> f64 {
        self.jumps / self.cases
    }

    /// A typical size that outliers do not inflate.
    pub(crate) fn size(&self) -> f64 {
        match self.quantile(0.25).abs().midpoint(self.quantile(0.75).abs()) {
            0.0 => self.mean(f64::abs),
            size => size,
        }
    }

    /// The share of the residuals that are 0 or nearly so, beyond the `fitted` ones that any fit makes 0; or 0 if the loss
    /// is no quantile's.
    pub(crate) fn tied_share(&self, fitted: usize) -> f64 {
        let nearly_zero = NEARLY_ZERO * self.mean(f64::abs);
        let share = self.mean(|residual| f64::from(residual.abs() <= nearly_zero)) - fitted as f64 / self.cases;
        if self.is_two_sided { share } else { 0.0 }
    }

    /// The quantile that the loss estimates, or a half if it is no quantile's loss.
    fn level(&self) -> f64 {
        let level = self.above / self.jumps;
        if level > 1e-9 && level < 1.0 - 1e-9 { level } else { 0.5 }
    }

    /// The standard deviation, or a robust estimate of it if that is less.
    fn spread(&self) -> f64 {
        let mean = self.mean(|residual| residual);
        let deviation =
            (self.mean(|residual| (residual - mean).powi(2)) * self.cases / (self.cases - 1.0).max(1.0)).sqrt();
        let quartiles = (self.quantile(0.75) - self.quantile(0.25)) / NORMAL_QUARTILES;
        if quartiles > TIED_QUARTILES * deviation { deviation.min(quartiles) } else { deviation }
    }

    /// Hall and Sheather's (1988) bandwidth for the density at the corner, in the units of the residuals.
    pub(crate) fn bandwidth(&self, rows: f64) -> f64 {
        let level = self.level();
        let z = normal_quantile(level);
        let mut reach =
            (normal_quantile(0.975).powi(2) * 1.5 * z.normal_pdf().powi(2) / (2.0 * z * z + 1.0) / rows).cbrt();
        while reach >= level.min(1.0 - level) {
            reach /= 2.0;
        }
        (self.spread() * (normal_quantile(level + reach) - normal_quantile(level - reach))).max(1e-150)
    }
}
