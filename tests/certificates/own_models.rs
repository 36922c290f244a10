//! Users' models that are not concave, estimate a parameter of their own, or have a flaw.

use approx::assert_relative_eq;
use sgd::prelude::*;
use sgd::{Dispersion, Ending, Error, Sample, VectorModel};

use crate::common::{Draw, mean};

fn location(y: &[f64]) -> Dataset<'static, f64> {
    Dataset::new(Features::row_major(Vec::new(), y.len(), 0).unwrap(), y.to_vec()).unwrap()
}

#[derive(Model)]
#[model(score = |eta, y| (y - eta) * (1 - ((y - eta) / 4.685).powi(2)).max(0.0).powi(2))]
struct Bisquare;

#[test]
fn a_redescending_score_finds_the_data() {
    let data = Dataset::row_major(&[1.0, 2.0, 3.0, 4.0], 1, &[101.0, 102.1, 102.9, 104.0]).unwrap();
    let fit = Sgd::new(Bisquare).fit(&data).unwrap();
    // Every residual is tiny beside 4.685, so this is nearly least squares.
    assert!(fit.converged(), "{fit}");
    assert_relative_eq!(fit.estimates(), &[100.05, 0.98][..], epsilon = 1e-3);

    for (level, slope) in [(0.0, 1.0), (1e6, -300.0), (-50.0, 1e5)] {
        let data = Draw::new(1).regression(500, &[slope], |draw, eta| {
            level + eta + draw.normal() + 1e4 * draw.bernoulli(0.2) * draw.exponential()
        });
        let fit = Sgd::new(Bisquare).fit(&data).unwrap();
        assert!(fit.converged(), "{fit}");
        assert_relative_eq!(fit.estimates(), &[level, slope][..], epsilon = 0.2);
    }
    // Where the score is 0 for every row there is nothing to certify.
    assert!(!Sgd::new(Bisquare).start([0.0, 0.0]).fit(&data).unwrap().converged());
}

/// Student's t on 4 degrees of freedom, whose scale takes one EM step in each refresh.
#[derive(Model)]
#[model(
    loglik = |eta, y| -2.5 * (((y - eta) / self.scale).powi(2) / 4).ln_1p() - self.scale.ln(),
    nuisance = self.is_estimated.then_some(("scale", self.scale)),
    refresh = Self::em_step
)]
struct Student {
    scale: f64,
    is_estimated: bool,
}

fn em_scale(scale: f64, sample: &Sample<'_, f64>) -> f64 {
    let mut squares = Vec::new();
    sample.for_each_fitted(|eta, y, _| squares.push((y - eta).powi(2)));
    mean(squares.into_iter().map(|square| 5.0 * square / (4.0 + square / scale.powi(2)))).sqrt()
}

impl Student {
    fn em_step(&self, sample: &Sample<'_, f64>) -> Option<Self> {
        self.is_estimated.then(|| Self { scale: em_scale(self.scale, sample), ..*self })
    }
}

#[test]
fn a_local_minimum_is_left() {
    let sgd = || Sgd::new(Student { scale: 1.0, is_estimated: false });
    for sgd in [sgd(), sgd().start([0.0])] {
        let fit = sgd.fit(&location(&[-9.0, 9.0])).unwrap();
        // The score vanishes at 0, and where the location's square is 81 - 4.
        assert!(fit.converged(), "{fit}");
        assert_relative_eq!(fit.intercept().abs(), 77_f64.sqrt(), epsilon = 1e-5);
    }
}

/// The same without `nuisance`, and without the log-likelihood's term in the scale.
#[derive(Model)]
#[model(loglik = |eta, y| -2.5 * (((y - eta) / self.0).powi(2) / 4).ln_1p(), refresh = Self::em_step)]
struct Unnamed(f64);

impl Unnamed {
    fn em_step(&self, sample: &Sample<'_, f64>) -> Option<Self> {
        Some(Self(em_scale(self.0, sample)))
    }
}

#[test]
fn an_estimated_parameter_is_followed_to_its_limit() {
    // With residuals of -r and r alone, the scale's fixed point is r, and the location's score is 0 from the start.
    for size in [131.0, 1e-3, 1e7] {
        let data = location(&[5.0 - size, 5.0 + size].repeat(50));
        let named = Sgd::new(Student { scale: 1.0, is_estimated: true }).fit(&data).unwrap();
        let unnamed = Sgd::new(Unnamed(1.0)).fit(&data).unwrap();
        assert!(named.converged() && named.warnings().is_empty() && unnamed.converged(), "{named}\n{unnamed}");
        assert_relative_eq!([named.model().scale, unnamed.model().0][..], [size; 2][..], max_relative = 1e-4);
    }
    let data = location(&[-131.0, 131.0].repeat(50));
    let cut_short = Sgd::new(Student { scale: 1.0, is_estimated: true }).max_passes(4).fit(&data).unwrap();
    assert_eq!(*cut_short.ending(), Ending::PassLimit);
}

#[test]
fn a_likelihood_ratio_needs_the_term_in_the_scale() {
    let mut draw = Draw::new(2);
    let x = draw.normals(200);
    let y: Vec<f64> = x.iter().map(|x| 3.0 * x + draw.normal()).collect();
    let data = [Dataset::row_major(&x, 1, &y).unwrap(), location(&y)];
    let [large, small] =
        data.each_ref().map(|data| Sgd::new(Student { scale: 1.0, is_estimated: true }).fit(data).unwrap());
    assert!(large.likelihood_ratio_test(&small).unwrap().statistic > 300.0);
    let [large, small] = data.each_ref().map(|data| Sgd::new(Unnamed(1.0)).fit(data).unwrap());
    assert!(large.likelihood_ratio_test(&small).unwrap_err().to_string().contains("omits a term"));
}

/// A normal mean and the logarithm of its standard deviation. The information is indefinite far from the optimum.
struct LocationScale([String; 2]);

impl VectorModel for LocationScale {
    type Response = f64;

    fn predictors(&self) -> &[String] {
        &self.0
    }

    fn evaluate(&self, eta: &[f64], y: &f64, score: &mut [f64], information: &mut [f64]) -> f64 {
        let (residual, precision) = (y - eta[0], (-2.0 * eta[1]).exp());
        let (pull, square) = (residual * precision, residual * residual * precision);
        score.copy_from_slice(&[pull, square - 1.0]);
        information.copy_from_slice(&[precision, 2.0 * pull, 2.0 * pull, 2.0 * square]);
        -0.5 * square - eta[1]
    }

    fn dispersion(&self) -> Dispersion {
        Dispersion::Fixed
    }
}

#[test]
fn observed_information_does_not_stall_at_the_start() {
    for (level, spread) in [(0.0, 1.0), (100.0, 3.0), (1e5, 20.0), (-2.0, 1e-3)] {
        // Two groups of 50, with standard deviations of one and two spreads.
        let y = [level - spread, level + spread, 3.0 * level - 2.0 * spread, 3.0 * level + 2.0 * spread].repeat(25);
        let x = [0.0, 0.0, 1.0, 1.0].repeat(25);
        let model = LocationScale(["mean".into(), "log_sd".into()]);
        let fit = Sgd::vector(model).fit(&Dataset::row_major(&x, 1, &y).unwrap()).unwrap();
        assert!(fit.converged(), "{fit}");
        let errors = [spread / 50_f64.sqrt(), spread / 10_f64.sqrt(), 0.1, 0.02_f64.sqrt()];
        assert_relative_eq!(fit.std_errors().unwrap(), &errors[..], max_relative = 1e-4);
        let exact = [level, 2.0 * level, spread.ln(), 2_f64.ln()];
        assert!((0..4).all(|term| (fit.estimates()[term] - exact[term]).abs() < 1e-3 * errors[term]), "{fit}");
    }
}

#[derive(Model)]
#[model(loglik = |eta, y| -(y - eta).abs() - self.0 * (y - eta).powi(2))]
struct UndeclaredCorner(f64);

#[test]
fn an_undeclared_corner_is_not_called_converged_off_its_optimum() {
    for (seed, ridge) in (0..40).zip([0.0, 0.01, 1.0].into_iter().cycle()) {
        let mut draw = Draw::new(seed);
        let y: Vec<f64> = (0..5 + 6 * seed).map(|_| 10.0 * draw.exponential()).collect();
        let loss = |at: f64| y.iter().map(|y| (y - at).abs() + ridge * (y - at).powi(2)).sum::<f64>();
        let grid = (0..=4000).map(|step| 0.005 * f64::from(step));
        let least = grid.chain(y.iter().copied()).map(loss).fold(f64::INFINITY, f64::min);
        let fit = Sgd::new(UndeclaredCorner(ridge)).fit(&location(&y)).unwrap();
        assert!(!fit.converged() || loss(fit.intercept()) < least + 1e-3, "{seed}: {fit}");
        assert!(fit.warnings().iter().any(|warning| warning.contains("`kink`")), "{seed}: {:?}", fit.warnings());
    }
}

#[derive(Model)]
#[model(loglik = with_a_constant_mean)]
struct DroppedDerivative;

fn with_a_constant_mean<S: Real>(eta: S, y: S) -> S {
    y * eta - S::of(0.5) * (eta.exp() + S::of(eta.value().exp()))
}

#[test]
fn a_dropped_derivative_is_refused() {
    let data = location(&[1.0, 4.0, 2.0]);
    assert!(matches!(Sgd::new(DroppedDerivative).fit(&data), Err(Error::InconsistentScore { .. })));
}
