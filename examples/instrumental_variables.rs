//! Instrumental variables by GMM, beside two-stage least squares.

mod common;

use common::Draw;
use sgd::equations::Equations;
use sgd::nalgebra::{DMatrix, DVector, Matrix2, Matrix3, Matrix3x2, Vector2, Vector3};

struct Row {
    instruments: Vector3<f64>,
    x: Vector2<f64>,
    y: f64,
}

/// y = 1 + 2 x + error, where x shares the error.
fn simulate(count: usize) -> Vec<Row> {
    let mut draw = Draw::new(1);
    let row = |_| {
        let (instruments, error) = (Vector3::new(1.0, draw.normal(), draw.normal()), draw.normal());
        let x = instruments[1] + 0.5 * instruments[2] + 0.8 * error + draw.normal();
        Row { instruments, x: Vector2::new(1.0, x), y: 1.0 + 2.0 * x + error }
    };
    (0..count).map(row).collect()
}

/// Two-stage least squares in closed form; GMM with its weight; that after one stochastic pass alone; and
/// efficient GMM.
fn estimates(rows: &[Row]) -> Result<(Vector2<f64>, [sgd::Report; 3]), sgd::Error> {
    let weight = rows
        .iter()
        .map(|row| row.instruments * row.instruments.transpose())
        .sum::<Matrix3<f64>>()
        .try_inverse()
        .unwrap_or_default();
    let cross: Matrix3x2<f64> = rows.iter().map(|row| row.instruments * row.x.transpose()).sum();
    let target: Vector3<f64> = rows.iter().map(|row| row.instruments * row.y).sum();
    let bread: Matrix2<f64> = (cross.transpose() * weight * cross).try_inverse().unwrap_or_default();

    let efficient = Equations::new(3, |theta: &[f64], row: &Row, moments: &mut [f64]| {
        moments.copy_from_slice((row.instruments * (row.y - row.x.dot(&Vector2::from_column_slice(theta)))).as_slice());
    });
    let weighted = efficient.clone().weight_matrix(DMatrix::from_column_slice(3, 3, weight.as_slice()));
    let fits =
        [weighted.fit(rows, &[0.0; 2])?, weighted.passes(1).fit(rows, &[0.0; 2])?, efficient.fit(rows, &[0.0; 2])?];
    Ok((bread * cross.transpose() * weight * target, fits))
}

fn main() -> Result<(), sgd::Error> {
    let (exact, [certified, one_pass, _]) = estimates(&simulate(50_000))?;
    println!(
        "{certified}\n\ntwo-stage least squares {:.5?}\none stochastic pass     {:.5?}",
        exact.as_slice(),
        one_pass.estimates()
    );
    println!("largest difference      {:.1e}", (DVector::from_column_slice(certified.estimates()) - exact).amax());
    Ok(())
}

#[test]
fn equals_two_stage_least_squares() -> Result<(), sgd::Error> {
    let (exact, [certified, one_pass, efficient]) = estimates(&simulate(20_000))?;
    assert!(certified.converged() && efficient.converged() && !one_pass.converged());
    // With unit errors the slope's variance is 1 / (n * variance of the first stage's fit).
    approx::assert_relative_eq!(
        certified.std_errors().unwrap()[1],
        (1.0 / (20_000.0 * 1.25_f64)).sqrt(),
        max_relative = 0.05
    );
    for (fit, allowed) in [(&certified, 1e-4), (&one_pass, 2.0), (&efficient, 0.2)] {
        assert!(
            (0..2).all(|j| (fit.estimates()[j] - exact[j]).abs() < allowed * certified.std_errors().unwrap()[j]),
            "{fit}"
        );
    }
    Ok(())
}
