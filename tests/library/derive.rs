//! What the derive accepts. The lints here are a promise about its expansion.

#![forbid(unsafe_code)]
#![deny(clippy::pedantic)]

use approx::assert_relative_eq;
use sgd::{Dataset, Dispersion, Error, Model, Online, Real, Sgd, check_model};

const HALF: f64 = 0.5;

fn generic_score<S: Real>(eta: S, y: S) -> S {
    y - eta
}

#[derive(Model)]
#[model(score = generic_score, dispersion = pearson)]
struct Unit;

#[derive(Model)]
#[model(score = |eta, y| self.0 * (y - eta).clamp(-self.1, self.1))]
struct Tuple(#[param(positive)] f32, #[param(range = 1..=5)] u8);

#[derive(Model)]
#[model(loglik = |eta, y| -HALF * self.scale * (y - eta).abs().powf(self.power) / self.extra[1])]
struct Generic<'a, T: Copy, U, const N: usize>
where
    T: Into<f64>,
    U: Into<f64> + Clone,
{
    #[param(non_negative)]
    scale: T,
    power: U,
    extra: &'a [f64; N],
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Left,
    Right,
}

struct Trials {
    successes: u32,
    total: u32,
    side: Side,
}

#[derive(Model)]
#[model(response = Trials, loglik = |eta, y| y.successes as f64 * eta - y.total * eta.softplus())]
#[model(inverse_link = |eta| 1 / (1 + (-eta).exp()), domain = |y| y.successes <= y.total && y.side == Side::Left)]
struct Grouped;

#[derive(Model)]
#[model(score = |eta: f64, y: f64| {
    let residual: f64 = y - eta;
    if self.plain {
        return residual;
    }
    let mut total = -f64::max(eta, 0.) + std::f64::consts::PI - self.shift();
    total += eta.ln_1p() + eta.exp_m1().powi(self.degree) + 2.0_f64.sqrt() * eta.log_gamma();
    match self.side {
        Side::Left => total,
        Side::Right => eta.normal_cdf(),
    }
})]
struct Everything {
    plain: bool,
    degree: i32,
    side: Side,
}

impl Everything {
    fn shift(&self) -> f64 {
        self.degree.into()
    }
}

#[test]
fn formulas_mean_what_they_would_on_floats() {
    assert_relative_eq!(Unit.curvature(1.0_f32, &3.0), 1.0);
    assert_relative_eq!(Tuple(0.5, 2).score(1.0, &9.0), 1.0);
    let generic = Generic { scale: 3_i16, power: 3.0_f32, extra: &[0.0, 2.0] };
    assert_relative_eq!(generic.score(1.0, &3.0), 9.0);
    assert_relative_eq!(generic.curvature(1.0, &3.0), 9.0);
    let y = Trials { successes: 3, total: 8, side: Side::Left };
    assert_relative_eq!(
        [Grouped.score(0.0, &y), Grouped.curvature(0.0, &y), Grouped.inverse_link(0.0)][..],
        [-1.0, 2.0, 0.5][..]
    );
    assert!(Grouped.check_response(&y).is_ok() && Grouped.check_response(&Trials { side: Side::Right, ..y }).is_err());

    let model = Everything { plain: false, degree: 2, side: Side::Left };
    let expected =
        -3.0 + std::f64::consts::PI - 2.0 + 4.0_f64.ln() + 3.0_f64.exp_m1().powi(2) + 2.0_f64.sqrt() * 2.0_f64.ln();
    assert_relative_eq!(model.score(3.0, &0.0), expected, max_relative = 1e-14);
    assert_relative_eq!(Everything { plain: true, ..model }.score(3.0, &1.0), -2.0);
    assert_eq!(
        [Unit.dispersion(), Tuple(1.0, 1).dispersion(), Grouped.dispersion()],
        [Dispersion::Pearson, Dispersion::Unknown, Dispersion::Fixed]
    );
    assert_eq!(generic.name(), "Generic");
}

#[derive(Model)]
#[model(score = |eta, y| {
    let mut powers: [f64; 2] = [0.0; 2];
    for power in [self.degree] {
        powers[1] = f64::powi(eta, power) * power as f64 / 3;
    }
    powers[0] += (self.degree / 2) as f64 + f64::from(self.degree % 2);
    f64::from(y > eta) - powers[0] * powers[1]
})]
struct Conversions {
    degree: i32,
}

#[test]
fn conversions_keep_integer_arithmetic() {
    let model = Conversions { degree: 3 };
    assert_relative_eq!(
        [model.score(2.0, &5.0), model.score(2.0, &0.0), model.curvature(2.0, &0.0)][..],
        [-15.0, -16.0, 24.0][..]
    );
}

#[derive(Model)]
#[model(score = |eta, y| (y - eta) * (1 - ((y - eta) / 4.685).powi(2)).max(0).powi(2))]
struct Biweight;

#[test]
fn a_score_that_rises_only_in_its_tails_is_no_sign_slip() {
    let data = crate::common::Draw::new(1)
        .regression(2000, &[0.5], |draw, eta| eta + draw.normal() + 5.0 * draw.bernoulli(0.1));
    let fit = Sgd::new(Biweight).fit(&data).unwrap();
    assert!(fit.converged() && (fit.coefficients()[0] - 0.5).abs() < 0.1, "{fit}");
}

#[allow(dead_code, non_snake_case, non_upper_case_globals)]
mod hostile {
    //! Names that a careless expansion would trip over.

    use sgd as renamed;

    pub struct Option;
    pub struct Result;
    pub struct S;
    pub trait Real {}
    mod core {}
    fn Ok() {}

    macro_rules! model {
        ($Name:ident, $score:expr) => {
            #[derive(renamed::Model)]
            #[model(crate = renamed, score = $score, domain = |y| y > 0, kink = |y| y)]
            pub struct $Name {
                #[param(positive)]
                pub value: f64,
            }
        };
    }

    model!(Tricky, |y, eta| self.value * (eta - y));
}

#[test]
fn the_expansion_is_hygienic() {
    assert_relative_eq!(hostile::Tricky { value: 2.0 }.score(1.0, &4.0), 6.0);
}

#[test]
fn constraints_are_checked_when_a_fit_starts() {
    let data = Dataset::row_major(&[0.0, 1.0, 2.0], 1, &[1.0, 2.0, 4.0]).unwrap();
    for (model, message) in [
        (Tuple(0.0, 1), "field 0 is 0, but must be positive"),
        (Tuple(f32::NAN, 1), "field 0 is NaN, but must be positive"),
        (Tuple(1.0, 6), "field 1 is 6, but must be at least 1 and at most 5"),
    ] {
        assert_eq!(Sgd::new(model).fit(&data).unwrap_err().to_string(), message);
    }
    assert!(Sgd::new(Tuple(1.0, 5)).fit(&data).unwrap().converged());
}

#[derive(Model)]
#[model(score = |eta, y| eta.sigmoid() - y)]
struct Flipped;

#[derive(Model)]
#[model(
    score = |eta, y| y - eta,
    loglik = |eta, y| -(y - eta).powi(2) / self.0,
    curvature = |_, _| self.1,
    step = |eta, y, rate, norm| rate * (y - eta) / (1 + self.2 * rate * norm)
)]
struct Slips(f64, f64, f64);

#[test]
fn the_checker_finds_each_slip() {
    let problem = |model| check_model(&model, &[-1.0, 2.0], &[0.5]).err().map_or_default(|found| found.problem);
    assert_eq!(problem(Slips(2.0, 1.0, 1.0)), "");
    assert!(problem(Slips(1.0, 1.0, 1.0)).contains("log-likelihood"));
    assert!(problem(Slips(2.0, 1.1, 1.0)).contains("curvature"));
    assert!(problem(Slips(2.0, 1.0, 0.0)).contains("closed-form"));
    assert!(check_model(&Flipped, &[0.0], &[1.0]).unwrap_err().problem.contains("sign"));
}

#[test]
fn a_fit_with_a_flipped_sign_says_so() {
    let data = Dataset::row_major(&[0.0, 1.0, 2.0], 1, &[1.0, 0.0, 1.0]).unwrap();
    assert!(matches!(Sgd::new(Flipped).fit(&data), Err(Error::IncreasingScore { .. })));
    assert!(matches!(Sgd::new(Flipped).passes(1).fit(&data), Err(Error::IncreasingScore { .. })));
    let update = Online::new(Flipped, 1).unwrap().update(&sgd::nalgebra::Vector1::new(1.0), 1.0);
    assert!(matches!(update, Err(Error::IncreasingScore { .. })));
}
