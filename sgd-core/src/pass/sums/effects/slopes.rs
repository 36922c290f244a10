//! The slope of the log-determinant of a fit with random effects, in each effect and each fixed coefficient.
//!
//! It is [`DeterminantSlopes`](crate::pass::sums::DeterminantSlopes) with the variances that a row's levels give it.

use std::sync::Arc;

use super::Effects;
use super::information::gather;
use super::rows::{SetRows, blocks};
use crate::Result;
use crate::numerics::grouped::{Pattern, unrolled};
use crate::numerics::{Aligned, Matrix, Octet, axpy};
use crate::pass::sums::determinant::Differences;
use crate::pass::{Block, Merge, Pass, View};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct EffectSlopes {
    pub(crate) effects: Arc<Effects>,
    pub(crate) pattern: Arc<Pattern>,
    pub(crate) values: Vec<f64>,
    /// The inverse information of the effects, on the pattern.
    pub(crate) inverse: Vec<f64>,
    /// `None` if no fixed term is integrated over.
    pub(crate) regressed: Option<Regressed>,
    pub(crate) differences: Differences,
}

/// The fixed terms' part of the inverse.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Regressed {
    pub(crate) places: Vec<usize>,
    /// For each eight of them, their coefficients on each effect.
    pub(crate) regression: Arc<Vec<Vec<Octet>>>,
    pub(crate) inverse: Matrix,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct SlopeSums {
    pub(crate) effects: Vec<f64>,
    /// Laid out like the view's coefficients.
    pub(crate) fixed: Aligned,
    /// The rows' curvatures in the lanes that have a variance, and how far each bends within that variance.
    pub(crate) curvature: f64,
    pub(crate) bend: f64,
}

impl EffectSlopes {
    /// For each row, the covariance of its `k` predictors that comes from the effects alone.
    fn variances(&self, sets: &[SetRows<'_>], rows: usize, k: usize) -> Vec<f64> {
        let mut variances = vec![0.0; rows * k * k];
        for (index, set) in sets.iter().enumerate() {
            let (effects, size) = (&set.columns.effects, set.columns.effects.len());
            for (distance, other) in sets[index..].iter().enumerate() {
                let (others, height, is_mirrored) =
                    (&other.columns.effects, other.columns.effects.len(), f64::from(distance > 0));
                unrolled!(size => unrolled!(height => for (row, start) in blocks(&self.pattern, index, [set, other], &self.inverse) {
                    let (entries, variance) = (&self.inverse[start..][..height * size], &mut variances[row * k * k..]);
                    for (i, j) in (0..height * size).map(|at| (at / size, at % size)) {
                        let term = other.numbers[row * height + i] * entries[i * size + j] * set.numbers[row * size + j];
                        variance[others[i].lane * k + effects[j].lane] += term;
                        variance[effects[j].lane * k + others[i].lane] += is_mirrored * term;
                    }
                }));
            }
        }
        variances
    }
}

impl Regressed {
    /// Adds what the fixed terms give each row's predictors, once they are regressed on its effects.
    fn add_variances(&self, sets: &[SetRows<'_>], block: &Block<'_>, variances: &mut [f64]) {
        let (rows, k, size) = (gather(&self.places, block), block.eta.len() / block.len(), self.places.len());
        let mut residuals = Matrix::zeros(size, block.len() * k);
        for (row, own) in residuals.as_mut_slice().chunks_exact_mut(size * k).enumerate() {
            let entries =
                rows[row * self.regression.len()..].iter().flat_map(|strip| strip.0).zip(&self.places).enumerate();
            entries.for_each(|(j, (value, place))| own[place / block.scaling.width() * size + j] = value);
            for (at, lane, number) in sets.iter().flat_map(|set| set.entries(row)) {
                for (own, strip) in own[lane * size..][..size].chunks_mut(Octet::LEN).zip(&*self.regression) {
                    own.iter_mut().zip(strip[at].0).for_each(|(own, coefficient)| *own -= number * coefficient);
                }
            }
        }
        let solved = &self.inverse * &residuals;
        for (at, variance) in variances.iter_mut().enumerate() {
            *variance += residuals.column(at / k).dot(&solved.column(at / (k * k) * k + at % k));
        }
    }
}

impl Pass for EffectSlopes {
    type Answer = SlopeSums;

    fn empty(&self, view: &View<'_>) -> SlopeSums {
        let (effects, fixed) = (vec![0.0; self.pattern.size()], Aligned::zeros(view.theta.len()));
        SlopeSums { effects, fixed, curvature: 0.0, bend: 0.0 }
    }

    fn add(&self, view: &View<'_>, sums: &mut SlopeSums, block: &mut Block<'_>) -> Result<()> {
        let (sets, k) = (self.effects.predict(block, &self.values)?, view.predictors());
        let (of_effects, here) = (self.variances(&sets, block.len(), k), self.differences.here(view, block));
        let mut variances = of_effects.clone();
        self.regressed.iter().for_each(|fixed| fixed.add_variances(&sets, block, &mut variances));
        for (lane, fixed) in sums.fixed.chunks_exact_mut(view.scaling.width()).enumerate() {
            let beside = self.differences.beside(view, block, lane);
            let factors = beside.slopes(&here, &variances, &block.weights);
            block.add_rows(lane, &factors, fixed);
            for set in &sets {
                set.for_each_entry(|row, at, own, number| {
                    sums.effects[at] += if own == lane { factors[row] * number } else { 0.0 }
                });
            }
            for (row, &weight) in block.weights[..block.len()].iter().enumerate() {
                let own = (row * k + lane) * k + lane;
                sums.curvature += if of_effects[own] > 0.0 { weight * here[own].abs() } else { 0.0 };
                sums.bend += weight * of_effects[own] * beside.bend(&here, own).abs();
            }
        }
        Ok(())
    }

    fn size(&self, view: &View<'_>) -> usize {
        view.theta.len() + self.pattern.size()
    }
}

impl Merge for SlopeSums {
    fn merge(&mut self, later: Self) {
        axpy(1.0, &later.effects, &mut self.effects);
        axpy(1.0, &later.fixed, &mut self.fixed);
        self.curvature += later.curvature;
        self.bend += later.bend;
    }
}
