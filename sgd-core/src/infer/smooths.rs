//! A smooth term's effective degrees of freedom, and the test that it is 0 (Wood 2013).

use std::f64::consts::FRAC_PI_2;

use super::{Reference, Uncertainty, chi_squared_tail, f_tail};
use crate::Result;
use crate::model::Curvature;
use crate::numerics::{Matrix, Pivoted, column, dot};
use crate::objective::{Objective, Smooth, positions};
use crate::solve::certify::Outcome;

/// The points in each of the two integrals of a tail probability, which give it three digits.
const NODES: usize = 48;

/// One smooth term in one predictor.
pub(crate) struct Effective {
    pub(crate) smooth: usize,
    pub(crate) lane: usize,
    /// The terms of its coefficients that are estimated.
    pub(crate) terms: Vec<usize>,
    /// With `F = (H + S)^-1 H`, the traces of `F` and of `2 F - F^2` over those coefficients.
    pub(crate) freedom: f64,
    rank: f64,
    /// `H` on those terms, in the units of the data.
    information: Matrix,
}

/// The test that a smooth term is 0.
pub(crate) struct SmoothTest {
    /// Chi-squared, or F if a dispersion was estimated.
    pub(crate) statistic: f64,
    pub(crate) rank: f64,
    pub(crate) p_value: f64,
}

impl Effective {
    /// Each term in each predictor that has it, by the expected information.
    pub(crate) fn of_all(objective: &Objective<'_>, smooths: &[Smooth], outcome: &Outcome) -> Result<Vec<Self>> {
        if objective.roughness().is_none() {
            return Ok(Vec::new());
        }
        // The expected information is infinite on the edge of a domain.
        let curvature = if outcome.barrier.is_some() { objective.observed() } else { Curvature::Expected };
        let rows = objective.with_roughness(None).smoothed(outcome.barrier.unwrap_or(objective.smoothing()));
        let (information, factor) = rows.whole_factor(&outcome.theta, curvature, &outcome.held(objective))?;
        Self::of_information(objective, smooths, factor.places(), [&information.dense_block(&[], &[]), &factor.schur])
    }

    /// From the rows' information on some places: as it is, and once any levels are eliminated.
    pub(crate) fn of_information(
        objective: &Objective<'_>,
        smooths: &[Smooth],
        places: &[usize],
        [whole, schur]: [&Matrix; 2],
    ) -> Result<Vec<Self>> {
        let Some(penalty) = objective.roughness().map(|roughness| roughness.matrix(places)) else {
            return Ok(Vec::new());
        };
        let shrinkage = Pivoted::new(&(schur + &penalty)).inverse() * penalty;
        let turned = shrinkage.transpose();
        let (by_place, positions) = (objective.coordinates().terms_by_place(), positions(places));
        let mut all = Vec::new();
        for lane in 0..objective.properties().linear_predictors() {
            for (index, smooth) in smooths.iter().enumerate() {
                let own = smooth.columns.iter().map(|column| lane * objective.scaling().width() + column);
                let (rows, terms): (Vec<usize>, Vec<usize>) =
                    own.filter_map(|place| Some((*positions.get(&place)?, by_place[place]?))).unzip();
                let directions = objective.coordinates().directions(&terms, places)?;
                all.extend((!terms.is_empty()).then(|| Self {
                    smooth: index,
                    lane,
                    freedom: rows.iter().map(|&j| 1.0 - shrinkage[(j, j)]).sum(),
                    rank: rows.iter().map(|&j| 1.0 - dot(column(&turned, j), column(&shrinkage, j))).sum(),
                    information: directions.transpose() * (whole * &directions),
                    terms,
                }));
            }
        }
        Ok(all)
    }

    /// The coefficients as independent standard normals, from the direction in which the fitted function varies most.
    fn components(&self, estimates: &[f64], uncertainty: &Uncertainty) -> Option<Vec<f64>> {
        self.terms.iter().all(|&term| uncertainty.covers(term)).then_some(())?;
        let Pivoted { factor, kept, .. } = Pivoted::new(&uncertainty.covariance_of(&self.terms)?);
        let root = Matrix::from_fn(kept.len(), kept.len(), |i, j| factor.rows()[i].get(j).copied().unwrap_or(0.0));
        let mut whitened = Vec::from_iter(kept.iter().map(|&at| estimates[self.terms[at]]));
        factor.forward(&mut whitened);
        let variance = root.transpose() * self.information.select_rows(&kept).select_columns(&kept) * root;
        (!kept.is_empty() && variance.iter().all(|entry| entry.is_finite())).then_some(())?;
        let eigen = variance.symmetric_eigen();
        let mut order = Vec::from_iter(0..kept.len());
        order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
        Some(order.into_iter().map(|j| dot(column(&eigen.eigenvectors, j), &whitened)).collect())
    }

    /// The Wald test on as many components as the rank, of which the last counts in part. `None` if some coefficient has no error.
    pub(crate) fn test(&self, estimates: &[f64], uncertainty: &Uncertainty) -> Option<SmoothTest> {
        let components = self.components(estimates, uncertainty)?;
        let rank = self.rank.clamp(1.0, components.len() as f64);
        let (whole, part) = (rank as usize, rank.fract());
        let (last, next) = (components[whole - 1], components.get(whole).copied().unwrap_or(0.0));
        let square = dot(&components[..whole], &components[..whole]) + part * next * next;
        // The sign of an eigenvector is arbitrary, so the cross term is taken with either.
        let cross = (2.0 * part * (1.0 - part)).sqrt() * last * next;
        let freedom = if let Reference::Student(freedom) = uncertainty.reference { Some(freedom) } else { None };
        let p_value = tail(square + cross, rank, freedom).midpoint(tail(square - cross, rank, freedom));
        Some(SmoothTest { statistic: if freedom.is_some() { square / rank } else { square }, rank, p_value })
            .filter(|own| own.statistic.is_finite())
    }
}

/// The chance that the statistic is greater, where its dispersion may be estimated on some degrees of freedom.
///
/// It is a sum of `k + 1` squared normals for a rank of `k` and a part, the last two with weights other than 1. That is their squared
/// length, which is chi-squared, times a function of their direction, over which the tail is averaged.
fn tail(statistic: f64, rank: f64, freedom: Option<f64>) -> f64 {
    let (count, part) = (rank.floor() + 1.0, rank.fract());
    let larger = 0.5 * (part + 1.0 + (1.0 - part * part).sqrt());
    let of_length = |value: f64, count: f64| {
        freedom.map_or_else(|| chi_squared_tail(value, count), |own| f_tail(value / count, count, own))
    };
    if part == 0.0 {
        return of_length(statistic, rank);
    }
    let nodes = || (0..NODES).map(|node| (node as f64 + 0.5) / NODES as f64);
    let at = |(angle, quantile): (f64, f64)| {
        let (cosine, share) = ((FRAC_PI_2 * angle).cos().powi(2), 1.0 - quantile.powf(2.0 / (count - 2.0)));
        of_length(statistic / (1.0 + share * (larger * cosine + (part + 1.0 - larger) * (1.0 - cosine) - 1.0)), count)
    };
    nodes().flat_map(|angle| nodes().map(move |quantile| (angle, quantile))).map(at).sum::<f64>()
        / (NODES * NODES) as f64
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn a_fractional_rank_has_the_tail_of_the_whole_ones_that_it_nears() {
        for (rank, whole) in [(1.000_001, 1.0), (1.999_999, 2.0), (3.000_001, 3.0), (4.999_999, 5.0)] {
            assert_relative_eq!(tail(7.0, rank, None), chi_squared_tail(7.0, whole), max_relative = 5e-3);
            assert_relative_eq!(tail(7.0, rank, Some(20.0)), f_tail(7.0 / whole, whole, 20.0), max_relative = 5e-3);
        }
    }
}
