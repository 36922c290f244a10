//! Code that an author may reasonably write in a formula.

use approx::assert_relative_eq;
use sgd::{Model, Real, check_model};

#[derive(Model)]
#[model(response = u32, loglik = |eta, y| y * eta - eta.exp() - (*y + 1).log_gamma(), domain = |y| y < 100)]
struct Counts;

#[test]
fn an_integer_response_is_a_number() {
    assert_relative_eq!(Counts.log_likelihood(0.0, &3).unwrap(), -1.0 - 6.0_f64.ln());
    assert_relative_eq!(Counts.score(0.0, &3), 2.0);
    assert!(Counts.check_response(&100).is_err());
}

struct Answer {
    level: usize,
}

#[derive(Model)]
#[model(response = Answer, score = |eta, y| {
    let k = y.level;
    let last: usize = self.cuts.len() - 1;
    let total: f64 = self.cuts.iter().map(|cut| cut * eta).sum();
    let mut count = 0;
    for cut in &self.cuts {
        count += cut;
    }
    self.cuts[k] + self.cuts[last - k] * k + eta.powi(self.n) - total + count / self.cuts.iter().sum::<f64>()
        + self.weight.unwrap_or(1.0) * (self.n / 2) + eta.floor()
})]
struct Indexed {
    cuts: Vec<f64>,
    weight: Option<f64>,
    n: i32,
}

#[test]
fn indices_sums_and_options_work() {
    let model = Indexed { cuts: vec![1.0, 2.0, 4.0, 8.0], weight: None, n: 3 };
    let y = Answer { level: 1 };
    assert_relative_eq!(model.score(2.5, &y), 2.0 + 4.0 + 15.625 - 37.5 + 1.0 + 1.5 + 2.0);
    assert_relative_eq!(model.curvature(2.5_f32, &y), 15.0 - 18.75);
    assert_relative_eq!(Indexed { weight: Some(3.0), ..model }.score(0.0, &y), 2.0 + 4.0 + 1.0 + 4.5);
}

#[sgd::formula]
fn doubled<S: Real>(x: S, shift: f64) -> S {
    x * 2.0 + shift
}

fn log_cosh(x: f64) -> [f64; 3] {
    [x.cosh().ln(), x.tanh(), x.cosh().powi(-2)]
}

#[derive(Model)]
#[model(loglik = |eta, y| -doubled(y - eta, 0.5_f64.value()).foreign(log_cosh) - f64::exp(eta) + eta.erf() / 10)]
struct Borrowing;

#[test]
fn helpers_and_foreign_functions_have_derivatives() {
    assert_relative_eq!(Borrowing.log_likelihood(0.0, &1.0).unwrap(), -2.5_f64.cosh().ln() - 1.0);
    check_model(&Borrowing, &[-0.5, 0.2, 1.0], &[0.0, 1.0]).unwrap();
}
