//! An adaptive filter in `f32` that never allocates.
//!
//! Implicit SGD on squared error at a constant rate `g` is the normalised least-mean-squares filter:
//! `w += e x / (1 / g + |x|^2)`.

mod common;

use common::Draw;
use sgd::method::Implicit;
use sgd::nalgebra::SVector;
use sgd::prelude::*;
use sgd::rate::Constant;

#[derive(Model)]
#[model(score = |eta, y| y - eta, step = |eta, y, rate, norm| rate * (y - eta) / (1 + rate * norm))]
struct SquaredError;

const RATE: f32 = 0.05;

type Taps = SVector<f32, 4>;

/// Follows an echo whose path changes halfway. Returns the path, the filter, and a plain NLMS filter.
fn cancel_echo() -> Result<[Taps; 3], sgd::Error> {
    let mut filter = Online::<_, f32, _>::fixed(SquaredError)?
        .with_method(Implicit)?
        .with_rate(Constant::new().initial(RATE.into()))?
        .with_intercept(false)
        .with_standardization(false);
    let (mut draw, mut path, mut recent, mut plain) =
        (Draw::new(1), Taps::new(0.9, -0.4, 0.2, 0.05), Taps::zeros(), Taps::zeros());
    for time in 0..4000 {
        if time == 2000 {
            path = Taps::new(0.1, 0.7, -0.3, 0.0);
        }
        recent = Taps::new(draw.normal() as f32, recent[0], recent[1], recent[2]);
        let heard = path.dot(&recent) + 0.01 * draw.normal() as f32;
        filter.update(&recent, heard)?;
        plain += recent * (heard - plain.dot(&recent)) / (1.0 / RATE + recent.norm_squared());
    }
    Ok([path, filter.coefficients(), plain])
}

fn main() -> Result<(), sgd::Error> {
    let [path, filter, _] = cancel_echo()?;
    println!("echo path {:.3?}\nfilter    {:.3?}", path.as_slice(), filter.as_slice());
    Ok(())
}

#[test]
fn is_nlms_and_tracks_the_change() -> Result<(), sgd::Error> {
    let [path, filter, plain] = cancel_echo()?;
    assert!((filter - plain).amax() < 1e-5 && (filter - path).amax() < 0.01);
    Ok(())
}
