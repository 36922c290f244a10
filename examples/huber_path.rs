//! The elastic-net path of Huber's loss under gross errors (Tran, Toulis and Airoldi 2015, Table 4), at its three smallest sizes.

mod common;
#[path = "common/paths.rs"]
mod paths;

use common::{Draw, dot};
use paths::Table;
use sgd::Sgd;
use sgd::models::Huber;

const THRESHOLD: f64 = 3.0;

/// The rows and columns, with the published seconds of the R package's AI-SGD and of hqreg.
const PUBLISHED: [(usize, usize, f64, f64); 3] =
    [(1000, 100, 0.05, 0.03), (10_000, 500, 0.55, 0.40), (10_000, 1000, 1.30, 6.34)];

/// The coefficients have a root mean square of 6, and one error in twenty is 10.
fn simulate(rows: usize, columns: usize) -> Table {
    let mut draw = Draw::new(1);
    let direction = draw.normals(columns);
    let scale = 6.0 * (columns as f64 / dot(&direction, &direction)).sqrt();
    let x: Vec<f64> = draw.normals(rows * columns).iter().map(|value| value / (rows as f64).sqrt()).collect();
    let respond = |row| scale * dot(row, &direction) + if draw.uniform() < 0.05 { 10.0 } else { draw.normal() };
    Table { y: x.chunks(columns).map(respond).collect(), x }
}

/// The seconds of a certified path, and its worst violation.
fn trial(rows: usize, columns: usize) -> (f64, f64) {
    let table = simulate(rows, columns);
    let (path, seconds) = table.path(Sgd::new(Huber::with_threshold(THRESHOLD)), 0.5);
    assert!(path.converged());
    (seconds, table.violation(&path, |residual| residual.clamp(-THRESHOLD, THRESHOLD)))
}

fn main() {
    println!("Seconds for 100 lambdas with an alpha of 0.5. The published ones are from a machine of 2015.");
    println!("  rows  columns  AI-SGD in R  hqreg   ours  worst violation");
    for (rows, columns, in_r, hqreg) in PUBLISHED {
        let (seconds, violation) = trial(rows, columns);
        println!("{rows:6} {columns:8} {in_r:12.2} {hqreg:6.2} {seconds:6.3} {violation:16.0e}");
    }
}

#[test]
fn the_path_meets_its_optimality_conditions() {
    let (_, violation) = trial(1000, 100);
    assert!(violation < 1e-2, "{violation}");
}
