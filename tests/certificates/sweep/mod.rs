//! Random problems, each judged by a plain optimiser and a linear program that share no code with the fit.

mod case;
mod family;
mod optimizer;
mod separation;

use std::collections::BTreeMap;
use std::ops::Range;

use case::Case;
use family::Family;
use rayon::prelude::*;
use sgd::{Ending, Report};

/// The most log-likelihood that may be left after "converged".
const GAIN: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    /// Converged, and the plain optimiser reaches the same height from elsewhere.
    Confirmed,
    /// Converged, and the plain optimiser gains nothing, but does not get there from elsewhere or was not asked to.
    Unbeaten,
    Separated,
    /// Honest, but no answer.
    Stalled,
    Refused,
    FalseAlarm,
    MissedSeparation,
    FalselyConverged,
}

fn judge(seed: u64) -> Verdict {
    let mut case = Case::new(seed);
    let fit = case.fit();
    let (verdict, detail) = match (&fit, case.is_separated()) {
        (Err(error), _) => (Verdict::Refused, error.to_string()),
        (Ok(fit), is_separated) => match (fit.ending(), is_separated) {
            (Ending::Separation { .. }, true) => (Verdict::Separated, String::new()),
            (Ending::Separation { .. }, false) => (Verdict::FalseAlarm, format!("{:?}", fit.ending())),
            (ending, true) => (Verdict::MissedSeparation, format!("{ending:?}")),
            (Ending::Converged, false) => challenge(&mut case, fit),
            (ending, false) => (Verdict::Stalled, format!("{ending:?}, {}, {} passes", fit.optimality(), fit.passes())),
        },
    };
    if verdict > Verdict::Separated {
        let (Case { family, link, lambda, alpha, .. }, shape) = (&case, case.z.shape());
        println!("{verdict:?} {seed}: {family:?} {link:?} {shape:?}, lambda {lambda:.1e}, alpha {alpha}: {detail}");
    }
    verdict
}

/// Climbs from a converged fit and, if there is only one peak, from elsewhere.
fn challenge(case: &mut Case, fit: &Report) -> (Verdict, String) {
    let (beta, constant) = (case.coefficients(fit), case.constant());
    if let Some((_, theta)) = fit.nuisance() {
        let gain = case.gain_by_theta(&beta, theta);
        if gain >= GAIN {
            return (Verdict::FalselyConverged, format!("gains {gain:.1e} by moving theta from {theta}"));
        }
        case.family = Family::NegativeBinomial(theta);
    }
    let (height, unit) = (case.objective(&beta), case.dispersion(&beta));
    let nearby = (case.climb(beta.lerp(&constant, 1e-9), 0.01, unit) - height) / unit;
    let elsewhere = if case.is_concave { (case.climb(constant, 1e4, unit) - height) / unit } else { f64::NEG_INFINITY };
    let verdict = match elsewhere {
        _ if !height.is_finite() || nearby >= GAIN || elsewhere >= GAIN => Verdict::FalselyConverged,
        _ if elsewhere > -GAIN => Verdict::Confirmed,
        _ => Verdict::Unbeaten,
    };
    (verdict, format!("gains {nearby:.1e} nearby and {elsewhere:.1e} from elsewhere"))
}

fn sweep(seeds: Range<u64>) {
    let verdicts: Vec<Verdict> = seeds.into_par_iter().map(judge).collect();
    let mut counts = BTreeMap::new();
    verdicts.iter().for_each(|&verdict| *counts.entry(verdict).or_insert(0) += 1);
    println!("{counts:?}");
    let share = |verdict: Verdict| f64::from(*counts.get(&verdict).unwrap_or(&0)) / verdicts.len() as f64;
    assert_eq!(share(Verdict::FalselyConverged) + share(Verdict::MissedSeparation), 0.0, "a false claim");
    assert!(share(Verdict::Stalled) + share(Verdict::Refused) + share(Verdict::FalseAlarm) < 0.01, "too few answers");
    assert!(share(Verdict::Confirmed) > 0.3 && share(Verdict::Separated) > 0.1, "the judges have lost their power");
}

#[test]
fn converged_is_true_and_separation_is_found() {
    sweep(0..465);
}

#[test]
fn an_edge_is_reached_past_a_fading_score_and_with_millions_of_trials() {
    assert_eq!([526, 1463].map(judge), [Verdict::Unbeaten, Verdict::Confirmed]);
}

/// `SEEDS=5..6` picks other problems.
#[test]
#[ignore = "takes minutes"]
fn the_same_over_ten_thousand_problems() {
    let seeds = std::env::var("SEEDS").unwrap_or("0..10000".into());
    let (first, end) = seeds.split_once("..").expect("a range");
    sweep(first.parse().unwrap()..end.parse().unwrap());
}
