//! The distances from the predictors to the corners of a loss, such as the residuals of a quantile.

use crate::Real;
use crate::error::Result;
use crate::numerics::{normal_quantile, quantile};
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
    residuals: Vec<f64>,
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
        let (loss, mut guess) = (block.window.loss, vec![0.0; view.predictors()]);
        for (row, _) in block.weighted() {
            let corner = match self {
                Self::FromCorners => loss.corner(block.local(row)),
                Self::FromGuesses => loss.guess(block.local(row), &mut guess).then(|| [guess[0], 0.0, 0.0]),
            };
            if let Some([at, left, right]) = corner {
                sample.residuals.push(at - block.eta[row * guess.len()]);
                sample.jumps += left - right;
                sample.above += left;
                sample.is_two_sided |= left * right < 0.0;
            }
        }
        Ok(())
    }
}

impl Merge for ResidualSample {
    fn merge(&mut self, later: Self) {
        self.residuals.merge(later.residuals);
        self.jumps += later.jumps;
        self.above += later.above;
        self.is_two_sided |= later.is_two_sided;
    }
}

impl ResidualSample {
    /// Puts the residuals in order, which the other methods need.
    pub(crate) fn sorted(mut self) -> Self {
        if self.residuals.is_empty() {
            self.residuals.push(1.0);
        }
        self.residuals.sort_unstable_by(f64::total_cmp);
        self
    }

    pub(crate) fn len(&self) -> usize {
        self.residuals.len()
    }

    /// The mean size of the score's jump.
    pub(crate) fn jump(&self) -> f64 {
        self.jumps / self.len() as f64
    }

    /// A typical size that outliers do not inflate.
    pub(crate) fn size(&self) -> f64 {
        match [0.25, 0.75].map(|p| quantile(&self.residuals, p).abs()).iter().sum::<f64>() / 2.0 {
            0.0 => self.residuals.iter().map(|r| r.abs()).sum::<f64>() / self.len() as f64,
            size => size,
        }
    }

    /// The share of the residuals that are 0 or nearly so, beyond the `fitted` ones that any fit makes 0; or 0 if the loss
    /// is no quantile's.
    pub(crate) fn tied_share(&self, fitted: usize) -> f64 {
        let mean_size = self.residuals.iter().map(|r| r.abs()).sum::<f64>() / self.len() as f64;
        let zeros = self.residuals.iter().filter(|r| r.abs() <= NEARLY_ZERO * mean_size).count();
        if self.is_two_sided { zeros.saturating_sub(fitted) as f64 / self.len() as f64 } else { 0.0 }
    }

    /// The quantile that the loss estimates, or a half if it is no quantile's loss.
    fn level(&self) -> f64 {
        let level = self.above / self.jumps;
        if level > 1e-9 && level < 1.0 - 1e-9 { level } else { 0.5 }
    }

    /// The standard deviation, or a robust estimate of it if that is less.
    fn spread(&self) -> f64 {
        let count = self.len() as f64;
        let mean = self.residuals.iter().sum::<f64>() / count;
        let deviation =
            (self.residuals.iter().map(|r| (r - mean).powi(2)).sum::<f64>() / (count - 1.0).max(1.0)).sqrt();
        let quartiles = (quantile(&self.residuals, 0.75) - quantile(&self.residuals, 0.25)) / NORMAL_QUARTILES;
        if quartiles > TIED_QUARTILES * deviation { deviation.min(quartiles) } else { deviation }
    }

    /// Hall and Sheather's (1988) bandwidth for the density at the corner, in the units of the residuals.
    pub(crate) fn bandwidth(&self, rows: usize) -> f64 {
        let level = self.level();
        let z = normal_quantile(level);
        let mut reach =
            (normal_quantile(0.975).powi(2) * 1.5 * z.normal_pdf().powi(2) / (2.0 * z * z + 1.0) / rows as f64).cbrt();
        while reach >= level.min(1.0 - level) {
            reach /= 2.0;
        }
        (self.spread() * (normal_quantile(level + reach) - normal_quantile(level - reach))).max(1e-150)
    }
}
