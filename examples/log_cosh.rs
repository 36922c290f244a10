//! Robust regression from one line of calculus: the log-cosh loss ignores outliers that bend least squares.

mod common;

use common::Draw;
use sgd::models::Gaussian;
use sgd::nalgebra::{DMatrix, DVector};
use sgd::prelude::*;

#[derive(Model)]
#[model(score = |eta, y| self.k * ((y - eta) / self.k).tanh())]
struct LogCosh {
    #[param(positive)]
    k: f64,
}

/// The line 1 + 2 x, with every twentieth response far too high.
fn data() -> Result<Dataset<'static>, sgd::Error> {
    let mut draw = Draw::new(1);
    let x = DMatrix::from_fn(2000, 1, |_, _| draw.normal());
    let y =
        DVector::from_fn(2000, |row, _| 1.0 + 2.0 * x[row] + draw.normal() + if row % 20 == 0 { 50.0 } else { 0.0 });
    Dataset::dense(&x, &y)
}

fn main() -> Result<(), sgd::Error> {
    let data = data()?;
    println!("{}\n", Sgd::new(LogCosh { k: 1.5 }).fit(&data)?);
    println!("Least squares puts the intercept at {:.2}.", Sgd::new(Gaussian::new()).fit(&data)?.intercept());
    Ok(())
}

#[test]
fn finds_the_line_that_least_squares_misses() -> Result<(), sgd::Error> {
    let fit = Sgd::new(LogCosh { k: 1.5 }).fit(&data()?)?;
    assert!(
        fit.converged() && (fit.intercept() - 1.0).abs() < 0.2 && (fit.coefficients()[0] - 2.0).abs() < 0.1,
        "{fit}"
    );
    assert!(Sgd::new(Gaussian::new()).fit(&data()?)?.intercept() > 3.0);
    Ok(())
}
