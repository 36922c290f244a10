//! The 0.999 quantile from yes-or-no answers (Toulis 2016, section 1.6.3).
//!
//! Robbins and Monro's procedure overshoots into the flat tail and cannot come back. The implicit one
//! does not.

mod common;

use common::{quantile, replicate};
use sgd::approximation::RobbinsMonro;

const TRUTH: f64 = 3.0902;

/// The median final estimate of the classical procedure, the implicit one with the thesis's nested rate
/// 10 / k, and the implicit one with the default nested rate.
fn medians(first_rate: f64, runs: usize) -> [f64; 3] {
    let classical = RobbinsMonro::new(first_rate, 5000);
    [classical, classical.implicit(50).inner_rate(10.0), classical.implicit(50)].map(|procedure| {
        let ends = replicate(runs, |draw| {
            procedure.solve(&[-10.0], |theta, out| out[0] = f64::from(draw.normal() <= theta[0]) - 0.999)
        });
        quantile(ends.into_iter().map(|end| end.map_or(f64::INFINITY, |end| end[0])), 0.5)
    })
}

fn main() {
    println!(
        "The truth is {TRUTH}. In the thesis the classical estimates overshoot as g1 grows, and the implicit ones stay near it."
    );
    println!("     g1  classical  implicit, 10/k  implicit, default");
    for first_rate in [5.0, 20.0, 100.0, 294.0, 1000.0] {
        let [classical, thesis, default] = medians(first_rate, 20);
        println!("{first_rate:7} {classical:10.2} {thesis:15.2} {default:18.2}");
    }
}

#[test]
fn only_the_classical_procedure_overshoots() {
    let ([slow_classical, _, slow], [classical, _, implicit]) = (medians(20.0, 9), medians(294.0, 9));
    assert!(slow_classical > 3.0 * TRUTH && classical > 3.0 * TRUTH, "{slow_classical} {classical}");
    // Theory's best g1 is 294. Far below it any procedure is slow, and this one is still on its way up.
    assert!((2.5..TRUTH).contains(&slow) && (implicit - TRUTH).abs() < 0.15, "{slow} {implicit}");
}
