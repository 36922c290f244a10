//! The rule for which terms get a sandwich error, by simulation under a true null. An error that is given must reject at
//! about its level, and one that is withheld would not have.

use sgd::Report;
use sgd::models::{Cox, Gaussian, Poisson, Survival};
use sgd::nalgebra::{DMatrix, DVector};
use sgd::prelude::*;

use crate::common::Draw;

const RUNS: u64 = 300;
const CLUSTERS: usize = 60;
const EACH: usize = 6;

/// Rates of rejection at the 5% level that so many runs allow, and the least that shows an error to be false.
const VALID: std::ops::Range<f64> = 0.015..0.11;
const FALSE: f64 = 0.2;

/// A number that varies mostly between clusters, a dummy for the `treated` first clusters, and a shock to each cluster.
fn design(draw: &mut Draw, treated: usize) -> (Vec<[f64; 2]>, Vec<f64>) {
    let (mut rows, mut shocks) = (Vec::new(), Vec::new());
    for cluster in 0..CLUSTERS {
        let (center, shock) = (2.0 * draw.normal(), 0.4 * draw.normal());
        rows.extend((0..EACH).map(|_| [5.0 + center + draw.normal(), f64::from(cluster < treated)]));
        shocks.extend([shock; EACH]);
    }
    (rows, shocks)
}

fn clustered<Y: Send + Sync>(rows: &[[f64; 2]], responses: Vec<Y>) -> Dataset<'static, f64, Y> {
    let labels = (0..rows.len()).map(|row| (row / EACH) as u32);
    Dataset::from_rows(rows.iter().copied().zip(responses)).unwrap().with_clusters(labels).unwrap()
}

/// The statistic of the last term of least squares, by the textbook's clustered sandwich.
fn plain_statistic(rows: &[[f64; 2]], responses: &[f64]) -> f64 {
    let x = DMatrix::from_fn(rows.len(), 3, |i, j| if j == 0 { 1.0 } else { rows[i][j - 1] });
    let (bread, y) = (x.tr_mul(&x).try_inverse().unwrap(), DVector::from_column_slice(responses));
    let estimates = &bread * x.tr_mul(&y);
    let influences = (&x * bread.column(2)).component_mul(&(y - &x * &estimates));
    let variance: f64 = influences.as_slice().chunks(EACH).map(|own| own.iter().sum::<f64>().powi(2)).sum();
    estimates[2] / (variance * CLUSTERS as f64 / (CLUSTERS - 1) as f64).sqrt()
}

/// For the term this far from the end, the share of the runs that give it an error, and the share that find it significant.
fn given_and_significant(fits: &[Report], from_end: usize) -> (f64, f64) {
    let p_value = |fit: &Report| fit.table(0.95).unwrap().into_iter().rev().nth(from_end)??.p_value;
    let given: Vec<f64> = fits.iter().filter_map(p_value).collect();
    let significant = given.iter().filter(|&&p| p < 0.05).count();
    (given.len() as f64 / fits.len() as f64, significant as f64 / fits.len() as f64)
}

#[test]
fn errors_are_given_where_they_hold_their_level_and_withheld_where_they_do_not() {
    for treated in [1, 2, CLUSTERS / 2] {
        let (mut fits, mut plain) = ([Vec::new(), Vec::new(), Vec::new()], 0.0);
        for seed in 0..RUNS {
            let mut draw = Draw::new(seed);
            let (rows, shocks) = design(&mut draw, treated);
            let y: Vec<f64> = shocks.iter().map(|shock| shock + draw.normal()).collect();
            plain += f64::from(plain_statistic(&rows, &y).abs() > 1.96) / RUNS as f64;
            let times = y.iter().map(|y| Survival::new(y.exp(), true)).collect();
            let counts = y.iter().map(|y| (8.0 + 2.0 * y).round().max(1.0)).collect();
            fits[0].push(Sgd::new(Cox::new()).fit(&clustered(&rows, times)).unwrap().report().clone());
            fits[1].push(Sgd::new(Poisson::new()).fit(&clustered(&rows, counts)).unwrap().report().clone());
            fits[2].push(Sgd::new(Gaussian::new()).fit(&clustered(&rows, y)).unwrap().report().clone());
        }
        assert!(if treated > 2 { VALID.contains(&plain) } else { plain > FALSE }, "{treated} treated: {plain}");
        for fits in &fits {
            let context = format!("{} with {treated} treated", fits[0].model_name());
            for (term, from_end) in [("slope", 1), ("dummy", 0)] {
                let (given, significant) = given_and_significant(fits, from_end);
                if term == "dummy" && treated <= 2 {
                    // If the two clusters are extreme in the number, much of the dummy's variance is the slope's.
                    // That is so rare that the level would hold even if every such run rejected.
                    assert!(given < 0.05, "{context}: {given} of the runs give the dummy an error");
                } else {
                    assert_eq!(given, 1.0, "{context}: the share of the runs that give the {term} an error");
                    assert!(VALID.contains(&significant), "{context}: the {term} rejects {significant}");
                }
            }
        }
    }
}
