//! An additive model of daily deaths in 108 cities, simulated at the size of the air-pollution study in Toulis's thesis: 1,426,806
//! rows and 794 columns. There one pass of implicit SGD took 123 seconds, with no penalties and no standard errors.

mod common;

use std::f64::consts::TAU;
use std::fmt::Write;
use std::time::Instant;

use common::Draw;
use sgd::data::{Fitted, Input, Request};
use sgd::models::Poisson;
use sgd::{Report, Sgd};

/// Each city has a trend of its own, and all share the season and the effects of the weather.
const FORMULA: &str = "deaths ~ particles + city + s(day, by = city, bs = 'cr', k = 7) + s(temperature, bs = 'cr', k = 20) \
    + s(humidity, bs = 'cr') + s(season, bs = 'cc', k = 11)";

/// The true rise in the logarithm of the death rate, for each standard deviation of particles.
const PARTICLES: f64 = 0.005;

fn simulate(rows: usize, cities: usize) -> String {
    let (draw, mut table) =
        (&mut Draw::new(1), String::from("deaths,particles,city,day,temperature,humidity,season\n"));
    let (sizes, phases, days) = (draw.normals(cities), draw.normals(cities), rows.div_ceil(cities) as f64);
    for (city, day) in (0..rows).map(|row| (row % cities, (row / cities) as f64)) {
        let (season, humidity) = (day % 365.0, draw.uniform());
        let winter = (TAU * season / 365.0).cos();
        let temperature = 14.0 - 9.0 * winter + 5.0 * draw.normal();
        let particles = 0.5 * winter + draw.normal();
        let weather = 0.06 * winter + 2e-4 * (temperature - 18.0).powi(2) + 0.02 * humidity;
        let trend = 0.1 * (4.0 * day / days + phases[city]).sin();
        let deaths = draw.poisson((2.0 + 0.5 * sizes[city] + trend + weather + PARTICLES * particles).exp());
        writeln!(table, "{deaths},{particles:.3},c{city},{day},{temperature:.1},{humidity:.2},{season}")
            .expect("a string takes any text");
    }
    table
}

fn fit(table: String) -> Result<Report, sgd::data::Error> {
    let input = Input::reader("simulation", std::io::Cursor::new(table));
    Ok(Fitted::new(&Sgd::new(Poisson::new()), input, &Request::new(FORMULA.parse()?), |deaths: f64| deaths)?
        .report()
        .clone())
}

fn main() -> Result<(), sgd::data::Error> {
    let (table, began) = (simulate(1_426_806, 108), Instant::now());
    let fit = fit(table)?;
    println!("{fit}\n{} columns and {} smooths in {:.1?}", fit.names().len(), fit.smooths().len(), began.elapsed());
    Ok(())
}

#[test]
fn the_effect_of_particles_is_found_among_the_trends() {
    let fit = fit(simulate(60_000, 40)).unwrap();
    assert!(fit.converged(), "{fit}");
    assert_eq!(fit.smooths().len(), 43);
    assert!((fit.estimates()[1] - PARTICLES).abs() < 3.0 * fit.std_errors().unwrap()[1], "{fit}");
}
