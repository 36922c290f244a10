//! An exponential random graph model, fitted from simulated statistics (Toulis 2016, section 1.6.2).
//!
//! A graph's probability is proportional to exp(theta1 * edges + theta2 * triangles). With five nodes all
//! 1,024 graphs can be listed, which gives the exact estimate to compare with.

mod common;

use common::{Draw, mean};
use sgd::approximation::SimulatedMoments;
use sgd::equations::Equations;

const NODES: u32 = 5;
const PAIRS: u32 = NODES * (NODES - 1) / 2;

/// The edges and triangles of the graph with one bit for each pair of nodes.
fn statistics(graph: u32) -> [f64; 2] {
    let edge = |high: u32, low: u32| graph >> (high * (high - 1) / 2 + low) & 1;
    let triples =
        (0..NODES).flat_map(|a| (0..a).flat_map(move |b| (0..b).map(move |c| edge(a, b) & edge(a, c) & edge(b, c))));
    [graph.count_ones().into(), triples.sum::<u32>().into()]
}

/// Gibbs sampling, which never needs the normalising constant.
fn sample(table: &[[f64; 2]], theta: &[f64], draw: &mut Draw) -> [f64; 2] {
    let toggle = |graph: u32, pair: u32| {
        let (with, without) = (graph | 1 << pair, graph & !(1 << pair));
        let log_odds = theta[0] + theta[1] * (table[with as usize][1] - table[without as usize][1]);
        if draw.uniform() < sgd::Real::sigmoid(log_odds) { with } else { without }
    };
    table[(0..4 * PAIRS).map(|step| step % PAIRS).fold(0, toggle) as usize]
}

/// The exact, explicit and implicit estimates.
fn estimates(iterations: u64) -> Result<[Vec<f64>; 3], sgd::Error> {
    let (table, mut draw): (Vec<_>, _) = ((0..1 << PAIRS).map(statistics).collect(), Draw::new(1));
    let observed: Vec<[f64; 2]> = (0..300).map(|_| sample(&table, &[-0.5, 0.3], &mut draw)).collect();
    let expected = |theta: &[f64], j: usize| {
        let weight = |graph: &[f64; 2]| common::dot(theta, graph).exp();
        table.iter().map(|graph| graph[j] * weight(graph)).sum::<f64>() / table.iter().map(weight).sum::<f64>()
    };
    let likelihood = Equations::new(2, |theta: &[f64], graph: &[f64; 2], out: &mut [f64]| {
        (0..2).for_each(|j| out[j] = graph[j] - expected(theta, j))
    });
    let simulate = |theta: &[f64], seed: u64, out: &mut [f64]| {
        let mut draw = Draw::new(seed);
        let graphs = [(); 4].map(|()| sample(&table, theta, &mut draw));
        (0..2).for_each(|j| out[j] = mean(graphs.map(|graph| graph[j])));
    };
    let procedure = SimulatedMoments::new(2.0, iterations);
    Ok([
        likelihood.fit(&observed, &[0.0; 2])?.estimates().to_vec(),
        procedure.solve(&observed, &[0.0; 2], simulate)?,
        procedure.implicit(10).solve(&observed, &[0.0; 2], simulate)?,
    ])
}

fn main() -> Result<(), sgd::Error> {
    let [exact, explicit, implicit] = estimates(50_000)?;
    println!("exact    {exact:.3?}\nexplicit {explicit:.3?}\nimplicit {implicit:.3?}");
    Ok(())
}

#[test]
fn simulation_finds_the_exact_estimate() -> Result<(), sgd::Error> {
    let [exact, explicit, implicit] = estimates(10_000)?;
    assert!(
        [&explicit, &implicit].iter().all(|found| common::squared_distance(found, &exact).sqrt() < 0.05),
        "{exact:?} {explicit:?} {implicit:?}"
    );
    Ok(())
}
