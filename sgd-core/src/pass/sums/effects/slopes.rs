//! The slope of the log-determinant of a fit with random effects, in each effect and each fixed coefficient.
//!
//! It is [`DeterminantSlopes`](crate::pass::sums::DeterminantSlopes) with the variances that a row's levels give it.

use std::sync::Arc;

use super::Effects;
use super::information::Gathering;
use super::rows::SetRows;
use crate::Result;
use crate::numerics::grouped::Pattern;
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
            let size = set.columns.effects.len();
            for (row, variance) in variances.chunks_exact_mut(k * k).enumerate() {
                let Some((level, _)) = set.row(row) else { continue };
                for (distance, other) in sets[index..].iter().enumerate() {
                    let Some((first, ..)) = other.entries(row).next() else { continue };
                    let block = self.inverse[self.pattern.position(index, level, first as u32)..].chunks(size);
                    for ((_, later, left), entries) in other.entries(row).zip(block) {
                        for ((_, lane, right), entry) in set.entries(row).zip(entries) {
                            variance[later * k + lane] += left * entry * right;
                            variance[lane * k + later] += if distance > 0 { left * entry * right } else { 0.0 };
                        }
                    }
                }
            }
        }
        variances
    }
}

impl Regressed {
    /// Adds what the fixed terms give each row's predictors, once they are regressed on its effects.
    fn add_variances(&self, sets: &[SetRows<'_>], block: &Block<'_>, variances: &mut [f64]) {
        let (mut gathering, k) = (Gathering::new(&self.places, block), block.eta.len() / block.len());
        let (lanes, size) = (gathering.lanes.clone(), self.places.len());
        let mut residuals = Matrix::zeros(size, block.len() * k);
        for (row, own) in residuals.as_mut_slice().chunks_exact_mut(size * k).enumerate() {
            let entries = gathering.of(block.row(row)).iter().zip(&lanes).enumerate();
            entries.for_each(|(j, (&value, lane))| own[lane * size + j] = value);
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
            for (row, factor) in factors.iter().enumerate() {
                for (at, _, number) in sets.iter().flat_map(|set| set.entries(row)).filter(|own| own.1 == lane) {
                    sums.effects[at] += factor * number;
                }
                let own = (row * k + lane) * k + lane;
                sums.curvature += if of_effects[own] > 0.0 { block.weights[row] * here[own].abs() } else { 0.0 };
                sums.bend += block.weights[row] * of_effects[own] * beside.bend(&here, own).abs();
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
