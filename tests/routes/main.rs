//! Every model gives the same answer by every route that takes it.
//!
//! Each seed makes a small, awkward problem. Its plain dense fit is the reference for the other routes, which are forced by
//! their thresholds, and for the same table with a column shifted, its rows reordered or its levels renamed.
#![cfg(feature = "serde")]

#[path = "../../examples/common/mod.rs"]
mod common;

mod compare;
mod design;
mod manual;
mod models;
mod ways;

use std::collections::BTreeMap;
use std::ops::Range;

use crate::design::Problem;

/// What some problems showed.
#[derive(Default)]
struct Tally {
    /// The fits that were compared, by the way that they took.
    compared: BTreeMap<String, usize>,
    faults: Vec<String>,
}

impl Tally {
    fn count(&mut self, what: impl Into<String>) {
        *self.compared.entry(what.into()).or_default() += 1;
    }

    fn merge(mut self, other: Self) -> Self {
        other.compared.into_iter().for_each(|(what, count)| *self.compared.entry(what).or_default() += count);
        self.faults.extend(other.faults);
        self
    }
}

fn sweep(seeds: Range<u64>, problem: fn(u64) -> Problem) -> Tally {
    // A fit on a cluster waits for threads of its own, so it must not hold a worker of the pool that its passes use.
    let threads = rayon::current_num_threads() as u64;
    let share = |first: u64| {
        let seeds = seeds.clone().skip(first as usize).step_by(threads as usize);
        move || seeds.map(|seed| models::examine(&problem(seed))).fold(Tally::default(), Tally::merge)
    };
    let tallies: Vec<Tally> = std::thread::scope(|scope| {
        let running: Vec<_> = (0..threads).map(|first| scope.spawn(share(first))).collect();
        running.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    let tally = tallies.into_iter().fold(Tally::default(), Tally::merge);
    println!("{:#?}", tally.compared);
    assert!(tally.faults.is_empty(), "{} faults:\n{}", tally.faults.len(), tally.faults.join("\n"));
    let count = |what: &str| tally.compared.get(what).copied().unwrap_or(0);
    for what in [compare::GAVE_UP, compare::OTHER_TERMS, compare::RARE_LEVEL] {
        assert!(count(what) <= count("dense").div_ceil(20), "too many fits {what}");
    }
    tally
}

#[test]
fn every_route_gives_the_dense_fit() {
    let tally = sweep(0..170, Problem::new);
    let routes = ["dense", "qr", "eliminated", "conjugate-gradients", "working-set", "limited-memory", "one-pass"];
    let others = ["spooled", "partitioned", "shifted", "reordered", "renamed", "separated", "aliased"];
    for what in routes.into_iter().chain(others) {
        assert!(tally.compared.get(what).is_some_and(|&count| count >= 10), "too few fits were {what}");
    }
}

#[test]
fn so_it_does_with_panel_errors_instruments_bounds_and_boundaries() {
    let tally = sweep(0..114, Problem::twisted);
    for what in ["eliminated", "conjugate-gradients", "spooled", "partitioned"] {
        assert!(tally.compared.get(what).is_some_and(|&count| count >= 30), "too few fits were {what}");
    }
    assert!(tally.compared.get("refused").is_none_or(|&count| count < 10), "too many fits were refused");
}

#[test]
fn so_it_does_with_a_smooth_term() {
    let tally = sweep(0..76, Problem::with_smooth);
    for what in ["eliminated", "conjugate-gradients", "spooled", "partitioned", "one-pass", "separated"] {
        assert!(tally.compared.get(what).is_some_and(|&count| count >= 10), "too few fits were {what}");
    }
}

/// `SEEDS=5..6` picks other problems.
#[test]
#[ignore = "takes minutes"]
fn the_same_over_five_thousand_problems() {
    let seeds = std::env::var("SEEDS").unwrap_or("0..5000".into());
    let (first, end) = seeds.split_once("..").expect("a range");
    for problem in [Problem::new, Problem::twisted, Problem::with_smooth] {
        sweep(first.parse().unwrap()..end.parse().unwrap(), problem);
    }
}
