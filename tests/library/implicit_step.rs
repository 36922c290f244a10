//! The implicit step solves its equation, for every family, rate and predictor, in both precisions.

use proptest::prelude::*;
use sgd::models::link::{Link, StandardLink, StandardLink::*};
use sgd::models::*;
use sgd::{Model, Real, check_model, implicit_step};

/// `xi - rate * score(eta + xi * norm)` must change sign within rounding of the answer. That also
/// covers a score that jumps, or is infinite, at the root.
fn solves<S: Real, M: Model>(model: &M, y: &M::Response, [eta, rate, norm]: [f64; 3]) -> Result<(), TestCaseError> {
    let (eta, rate, norm) = (S::of(eta), S::of(rate), S::of(norm));
    let xi = implicit_step(model, eta, y, rate, norm);
    let slack = S::of(256.0 * S::PRECISION) * (xi.abs() + eta.abs() / norm) + S::of(1e-30);
    let [below, at, above] =
        [xi - slack, xi, xi + slack].map(|xi| (xi - rate * model.score(eta + xi * norm, y)).value());
    let holds = (below <= 0.0 && above >= 0.0) || at.abs() <= 256.0 * S::PRECISION * xi.abs().value();
    prop_assert!(
        xi.is_finite() && holds,
        "{} in {}: xi {xi:?} leaves {below}, {at}, {above}",
        model.name(),
        std::any::type_name::<S>()
    );
    Ok(())
}

fn in_both<M: Model>(model: M, y: M::Response, case: [f64; 3]) -> Result<(), TestCaseError> {
    solves::<f64, M>(&model, &y, case).and_then(|()| solves::<f32, M>(&model, &y, case))
}

fn case() -> impl Strategy<Value = [f64; 3]> {
    let eta = prop_oneof![-3.0..3.0, -40.0..40.0, -1000.0..1000.0, Just(0.0), Just(800.0), Just(-800.0)];
    (eta, -8.0..8.0, -3.0..3.0).prop_map(|(eta, rate, norm)| [eta, 10.0_f64.powf(rate), 10.0_f64.powf(norm)])
}

const POSITIVE_LINKS: [StandardLink; 5] = [Log, Identity, Inverse, InverseSquare, Sqrt];

proptest! {
    #![proptest_config(crate::seeded(3000))]

    #[test]
    fn for_positive_means(case in case(), link in prop::sample::select(&POSITIVE_LINKS[..]), amount in 0.01..500.0, count in 0..20_u8) {
        in_both(Gaussian::new().with_link(link), amount, case)?;
        in_both(Gamma::new().with_link(link), amount, case)?;
        in_both(InverseGaussian::new().with_link(link), amount, case)?;
        in_both(Poisson::new().with_link(link), count.into(), case)?;
        in_both(Tweedie::new(1.5).with_link(link), count.into(), case)?;
        in_both(NegativeBinomial::new().with_theta(2.0).with_link(link), count.into(), case)?;
    }

    #[test]
    fn for_proportions(case in case(), link in prop::sample::select(&[Logit, Probit, Cloglog, Log, Identity][..]), y in prop_oneof![Just(0.0), Just(1.0), 0.0..1.0]) {
        in_both(Binomial::new().with_link(link), y, case)?;
    }

    #[test]
    fn for_the_other_models(case in case(), y in -50.0..50.0, event: bool) {
        in_both(Huber::with_threshold(1.5), y, case)?;
        in_both(Quantile::new(0.8), y, case)?;
        in_both(Hinge::new(), event.into(), case)?;
        in_both(Cox::new(), Survival::new(1.0, event), case)?;
    }
}

#[test]
fn the_built_in_models_pass_the_checker() {
    let (line, positive, counts) = ([-6.0, -1.0, 0.0, 0.3, 1.0, 4.0], [0.1, 0.7, 3.0], [0.0, 1.0, 7.0]);
    for link in [Logit, Probit, Cloglog] {
        check_model(&Binomial::new().with_link(link), &line, &[0.0, 0.4, 1.0]).unwrap();
    }
    check_model(&Gaussian::new(), &line, &line).unwrap();
    check_model(&Poisson::new(), &line, &counts).unwrap();
    check_model(&Poisson::new().with_link(Sqrt), &positive, &counts).unwrap();
    check_model(&NegativeBinomial::new().with_theta(3.0), &line, &counts).unwrap();
    check_model(&Tweedie::new(1.3), &line, &counts).unwrap();
    check_model(&Gamma::new(), &positive, &positive).unwrap();
    check_model(&InverseGaussian::new(), &positive, &positive).unwrap();
    check_model(&Huber::with_threshold(1.0), &line, &[-0.9, 2.5]).unwrap();
    check_model(&Quantile::new(0.3), &line, &[-0.9, 2.5]).unwrap();
    check_model(&Hinge::new(), &[-2.0, 0.0, 0.5, 3.0], &[0.0, 1.0]).unwrap();
    for link in [Identity, Log, Logit, Probit, Cloglog, Inverse, InverseSquare, Sqrt] {
        approx::assert_relative_eq!(link.mean(link.predictor(0.3)), 0.3, max_relative = 1e-9);
    }
}
