//! The bivariate Poisson study of Toulis, Rennie and Airoldi (2014), section 5.1.

mod common;

use common::{quantile, replicate, squared_distance, textbook, variance};
use sgd::method::{Explicit, Implicit};
use sgd::models::Poisson;
use sgd::rate::Power;

const ROWS: usize = 20_000;
const FIRST_RATE: f64 = 10.0 / 3.0;
const LEVELS: [f64; 6] = [0.25, 0.5, 0.75, 0.85, 0.95, 1.0];

struct Study {
    /// Quantiles of the distance from the truth; infinite for a fit that diverged.
    explicit: [f64; 6],
    implicit: [f64; 6],
    /// The variances of the implicit estimates over the last rate.
    scaled_variance: [f64; 2],
}

fn study(runs: usize) -> Study {
    let (truth, rate) = ([2.0_f64.ln(), 4.0_f64.ln()], Power::new().initial(FIRST_RATE).exponent(1.0));
    let ends = replicate(runs, |draw| {
        let x = (0..ROWS).map(|_| draw.uniform()).flat_map(|u| [f64::from(u < 0.2), f64::from(u >= 0.8)]).collect();
        let data = draw.dataset(x, &truth, |draw, eta| draw.poisson(eta.exp()));
        [textbook(Poisson::new(), Explicit), textbook(Poisson::new(), Implicit)]
            .map(|sgd| sgd.rate(rate).fit(&data).map_or(vec![f64::INFINITY; 2], |fit| fit.estimates().to_vec()))
    });
    let errors = |method: usize| {
        LEVELS.map(|level| quantile(ends.iter().map(|end| squared_distance(&end[method], &truth).sqrt()), level))
    };
    let scaled_variance = [0, 1].map(|j| variance(ends.iter().map(|end| end[1][j])) * ROWS as f64 / FIRST_RATE);
    Study { explicit: errors(0), implicit: errors(1), scaled_variance }
}

fn main() {
    let Study { explicit, implicit, scaled_variance } = study(100);
    println!("quantiles of the error {LEVELS:?}");
    println!("explicit {explicit:.2?}\n   paper [0.01, 1.3, 435.8, >1000, >1000, >1000]");
    println!("implicit {implicit:.3?}\n   paper [0.00, 0.01, 0.02, 0.02, 0.03, 0.04]");
    println!(
        "scaled variance {scaled_variance:.2?}; in 2,000 runs {:.2?}; paper [0.86, 0.64], theory [0.80, 0.62]",
        study(2000).scaled_variance
    );
}

#[test]
fn implicit_errors_stay_small_while_explicit_ones_explode() {
    let study = study(200);
    assert!(
        study.implicit[4] < 0.035 && study.implicit[5] < 0.05 && study.explicit[4] > 1e3,
        "{:?} {:?}",
        study.implicit,
        study.explicit
    );
    // A variance from 200 runs has a relative error of 10%.
    approx::assert_relative_eq!(study.scaled_variance[..], [0.8, 0.62][..], max_relative = 0.25);
}
