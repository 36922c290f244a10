//! Confidence intervals for predictions that depend on several linear predictors, or on estimated parameters.
//!
//! Each end is the prediction at the point of the lanes' confidence ellipsoid where its linear approximation is extreme. To
//! first order that is the delta method. Unlike that, it keeps a probability or a scale within its range, and for a monotone
//! function of one lane it is that lane's interval.

use nalgebra::DMatrix;

use super::Report;
use crate::Result;
use crate::numerics::{axpy, dot, product};

/// The step of a difference, in standard errors of a lane.
const STEP: f64 = 1e-3;

impl Report {
    /// The interval of each of the `means` of a row's linear predictors and the parameters, which reaches `critical` standard
    /// errors. It is endless for one that depends on a term without a valid error.
    #[doc(hidden)]
    pub fn intervals_of(
        &self,
        row: &[(usize, f64)],
        offset: f64,
        critical: f64,
        means: &dyn Fn(&[f64]) -> Vec<f64>,
    ) -> Result<Vec<[f64; 2]>> {
        let mut lanes = self.linear_predictors(row)?;
        self.add_offset(&mut lanes, offset);
        lanes.extend(self.parameters());
        let (covariance, is_known) = self.covariance_of_lanes(row)?;
        let slopes_by = |lane: usize| {
            let step = STEP * if is_known[lane] { covariance[(lane, lane)].sqrt() } else { 1.0 };
            let [below, above] = [-step, step].map(|by| {
                let mut moved = lanes.clone();
                moved[lane] += by;
                means(&moved)
            });
            above
                .iter()
                .zip(below)
                .map(|(above, below)| if step > 0.0 { (above - below) / (2.0 * step) } else { 0.0 })
                .collect()
        };
        let slopes: Vec<Vec<f64>> = (0..lanes.len()).map(slopes_by).collect();
        let interval = |(index, mean): (usize, f64)| {
            let gradient: Vec<f64> = slopes.iter().map(|slopes| slopes[index]).collect();
            if gradient.iter().zip(&is_known).any(|(&slope, is_known)| slope != 0.0 && !is_known) {
                return [f64::NEG_INFINITY, f64::INFINITY];
            }
            let direction = product(&covariance, &gradient);
            let error = dot(&gradient, &direction).max(0.0).sqrt();
            [-critical, critical].map(|reach| {
                let mut end = lanes.clone();
                axpy(if error > 0.0 { reach / error } else { 0.0 }, &direction, &mut end);
                // The prediction may turn back on the way, or leave its domain.
                Some(means(&end)[index]).filter(|end| (end - mean) * reach > 0.0).unwrap_or(mean + reach * error)
            })
        };
        Ok(means(&lanes).into_iter().enumerate().map(interval).collect())
    }

    /// The covariance of a row's linear predictors and the parameters, and whether each has a valid error.
    #[doc(hidden)]
    pub fn covariance_of_lanes(&self, row: &[(usize, f64)]) -> Result<(DMatrix<f64>, Vec<bool>)> {
        let mut lanes = (0..self.predictors).map(|predictor| self.terms(predictor, row)).collect::<Result<Vec<_>>>()?;
        lanes.extend(
            (self.estimates.len() - self.parameters().len()..self.estimates.len()).map(|term| vec![(term, 1.0)]),
        );
        lanes.iter_mut().for_each(|terms| terms.retain(|&(_, value)| value != 0.0));
        let is_known: Vec<bool> =
            lanes.iter().map(|terms| terms.iter().all(|&(term, _)| !self.lacks_error(term))).collect();
        let known = lanes.iter().enumerate().filter(|&(lane, _)| is_known[lane]);
        let entries: Vec<_> =
            known.flat_map(|(lane, terms)| terms.iter().map(move |&(term, value)| (lane, term, value))).collect();
        let covariance = self.covariance_of(&Vec::from_iter(entries.iter().map(|&(_, term, _)| term)))?;
        let loadings =
            DMatrix::from_fn(
                lanes.len(),
                entries.len(),
                |lane, at| if entries[at].0 == lane { entries[at].2 } else { 0.0 },
            );
        Ok((&loadings * covariance * loadings.transpose() + self.covariance_of_effects(row, &lanes), is_known))
    }
}
