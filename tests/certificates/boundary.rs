//! Starts on the edge of a link's domain.

use approx::assert_relative_eq;
use sgd::models::Poisson;
use sgd::models::link::StandardLink::Identity;
use sgd::prelude::*;

#[test]
fn a_fit_may_start_from_an_optimum_on_the_boundary() {
    let doses = [0.0, 0.0, 1.0, 1.0, 2.0, 2.0, 3.0, 3.0];
    let counts = [[0.0, 0.0, 0.0, 1.0, 3.0, 5.0, 9.0, 6.0], [0.0, 0.0, 1.0, 1.0, 9.0, 7.0, 20.0, 22.0]];
    let sgd = Sgd::new(Poisson::new().with_link(Identity));
    let first = sgd.fit(&Dataset::row_major(&doses, 1, &counts[0]).unwrap()).unwrap();
    let second = sgd.warm_start(&first).fit(&Dataset::row_major(&doses, 1, &counts[1]).unwrap()).unwrap();
    // With the intercept held at 0, the slope is sum(y) / sum(x).
    for (fit, slope) in [(first, 2.0), (second, 5.0)] {
        assert!(fit.converged() && fit.std_errors().unwrap()[0].is_infinite(), "{fit}");
        assert_relative_eq!(fit.estimates(), &[0.0, slope][..], epsilon = 1e-4);
    }
}
