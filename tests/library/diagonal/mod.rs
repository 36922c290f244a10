//! The diagonal method: against exact fits and closed forms, and with each other ability of one pass.

mod streams;

use approx::assert_relative_eq;
use sgd::method::{AiSgd, Block, Diagonal};
use sgd::models::*;
use sgd::prelude::*;
use sgd::rate::{AdaGrad, Fisher, Rate, RmsProp};
use sgd::{Ending, Likelihood, Optimality, Order, Predictor, Refusal, Report, Route, Term, WarningKind};

use crate::common::{Draw, mean};
use crate::wide::{Design, Wide, Zipf, loss};

const LEARNT: usize = 20_000;
const DESIGN: Design = Design { rows: LEARNT + 10_000, columns: 1500, length: 8, spread: 0.4, is_real: false };

fn simulate<Y: Clone>(respond: impl Fn(&mut Draw, f64) -> Y) -> (Wide<Y>, Wide<Y>) {
    DESIGN.simulate(&mut Draw::new(3), respond).split(LEARNT)
}

fn normal(draw: &mut Draw, eta: f64) -> f64 {
    eta + draw.normal()
}

fn click(draw: &mut Draw, eta: f64) -> f64 {
    draw.bernoulli((eta - 1.0).sigmoid())
}

fn pass<M: Likelihood>(model: M) -> Sgd<M> {
    Sgd::new(model).passes(1).order(Order::Given).standard_errors(StandardErrors::None)
}

fn kinds(fit: &Report) -> Vec<WarningKind> {
    fit.warning_kinds().collect()
}

/// The share that a fit has of the held-out gain of the best of some exact ridge fits.
fn share<M: Likelihood<Observation: Clone>>(
    fit: &Report,
    exact: Sgd<M>,
    (train, test): &(Wide<M::Observation>, Wide<M::Observation>),
    measure: impl Fn(&Report, &[f64], &M::Observation) -> f64,
) -> f64 {
    let held_out = |fit: &Report| test.mean_of(fit, |eta, y| measure(fit, eta, y));
    let exact = exact.standard_errors(StandardErrors::None).standardize(false).tolerance(0.5).max_passes(60);
    let constant = held_out(&exact.fit(&train.without_columns().dataset()).unwrap());
    let ridge = |lambda: f64| held_out(&exact.clone().penalty(Penalty::ridge(lambda)).fit(&train.dataset()).unwrap());
    (constant - held_out(fit)) / (constant - [1e-4, 3e-4, 1e-3].map(ridge).into_iter().fold(f64::MAX, f64::min))
}

#[track_caller]
fn check_scalar<M: Model<Response = f64> + Clone>(model: M, respond: impl Fn(&mut Draw, f64) -> f64, least: f64) {
    let data = simulate(respond);
    let fit = pass(model.clone()).fit(&data.0.dataset()).unwrap();
    let share = share(&fit, Sgd::new(model), &data, |_, eta, y| loss(fit.model())(eta, y));
    assert!(share > least, "{} has {share}", fit.model_name());
    assert_eq!((fit.route(), fit.warnings()), (Some(Route::Diagonal), &[][..]), "{}", fit.model_name());
}

#[test]
fn every_model_with_one_predictor_nears_the_best_ridge_fit() {
    let outlying = |draw: &mut Draw, eta| normal(draw, eta) + draw.bernoulli(0.05) * 30.0 * draw.normal();
    let spread = |draw: &mut Draw, eta: f64| {
        let shock = 0.6 * draw.normal();
        draw.poisson((eta + shock).exp())
    };
    let positive = |draw: &mut Draw, eta: f64| eta.exp() * draw.exponential();
    check_scalar(Binomial::new().with_link(link::Probit), click, 0.93);
    check_scalar(NegativeBinomial::new(), spread, 0.93);
    check_scalar(Gamma::new().with_link(link::Log), positive, 0.93);
    check_scalar(Tweedie::new(1.5), spread, 0.93);
    check_scalar(Huber::new(), outlying, 0.93);
    check_scalar(Bisquare::new(), outlying, 0.93);
    check_scalar(Quantile::new(0.5), outlying, 0.93);
    check_scalar(Quantile::new(0.9), normal, 0.9);
    check_scalar(Hinge::new(), |draw, eta| click(draw, 2.0 * eta), 0.9);
}

#[derive(Clone, Model)]
#[model(loglik = |[mean, log_sd], y| -log_sd - ((y - mean) / log_sd.exp()).powi(2) / 2)]
struct Spread;

#[test]
fn models_with_several_predictors_or_parameters_near_it_too() {
    let class = |draw: &mut Draw, eta: f64| (eta + 1.5 * draw.normal() + 1.5).clamp(0.0, 2.0) as usize;
    let (data, labels) = (simulate(class), ["a", "b", "c"]);
    let fit = pass(sgd::Vector::new(Multinomial::new(labels))).fit(&data.0.dataset()).unwrap();
    let surprise =
        |_: &Report, eta: &[f64], &y: &usize| (1.0 + eta[0].exp() + eta[1].exp()).ln() - [0.0, eta[0], eta[1]][y];
    let found = share(&fit, Sgd::vector(Multinomial::new(labels)), &data, surprise);
    assert!(found > 0.9, "multinomial: {found}");

    let fit = pass(Ordinal::new(labels)).fit(&data.0.dataset()).unwrap();
    let surprise = |fit: &Report, eta: &[f64], &y: &usize| {
        let below = [0.0, (fit.parameters()[0] - eta[0]).sigmoid(), (fit.parameters()[1] - eta[0]).sigmoid(), 1.0];
        -(below[y + 1] - below[y]).ln()
    };
    let found = share(&fit, Sgd::new(Ordinal::new(labels)), &data, surprise);
    assert!(found > 0.93, "ordinal: {found}");

    // The scale must not collapse onto residuals that the mean's own steps have shrunk.
    let (train, test) = simulate(|draw, eta| 100.0 + 3.0 * (3.0 * eta + draw.normal()));
    let own = train.dataset().with_predictor(Predictor::new("log_sd", [])).unwrap();
    let fit = pass(Spread).fit(&own).unwrap();
    let error = test.mean_of(&fit, |eta, y| (y - eta[0]).powi(2)).sqrt();
    assert!(error < 3.3, "{error}");
    assert_relative_eq!(fit.estimates().last().unwrap().exp(), error, max_relative = 0.1);
    assert_eq!(Vec::from_iter(fit.progressive().unwrap().priors.iter().map(|prior| &prior.name)), ["mean:(columns)"]);
}

/// It has only a score, and a response that cannot be kept.
struct Bare;
struct Reading(f64);

impl Model for Bare {
    type Response = Reading;

    fn score<S: Real>(&self, eta: S, y: &Reading) -> S {
        S::of(y.0) - eta
    }
}

#[test]
fn a_model_with_only_a_score_is_scored_by_its_integral() {
    let (train, _) = simulate(normal);
    let ends = train.rows.iter().scan(0, |end, (row, _)| Some(*end + row.len()).inspect(|&next| *end = next));
    let (indices, values): (Vec<u32>, Vec<f64>) = train.rows.iter().flat_map(|(row, _)| row).copied().unzip();
    let x = Features::compressed(Vec::from_iter([0].into_iter().chain(ends)), indices, values, train.columns).unwrap();
    let bare =
        pass(Bare).fit(&Dataset::new(x, train.rows.iter().map(|&(_, y)| Reading(y)).collect()).unwrap()).unwrap();
    let full = pass(Gaussian::new()).fit(&train.dataset()).unwrap();
    assert_relative_eq!(bare.estimates(), full.estimates(), epsilon = 1e-6);
    let [bare, full] = [bare.progressive(), full.progressive()].map(|record| record.unwrap().overall);
    assert_relative_eq!(bare.loss - bare.constant_loss, full.loss - full.constant_loss, epsilon = 1e-6);
}

#[test]
fn with_one_column_a_row_it_is_the_ridge_fit_under_the_prior_that_it_reports() {
    let design = Design { length: 1, spread: 0.6, columns: 100, ..DESIGN };
    let rows = design.simulate(&mut Draw::new(1), normal);
    let fit = pass(Gaussian::new()).method(Diagonal).intercept(false).fit(&rows.dataset()).unwrap();
    let prior = &fit.progressive().unwrap().priors[0];
    assert!((0.5..2.0).contains(&(prior.precision * 0.6 * 0.6)), "{prior:?}");
    for (column, estimate) in (0..).zip(fit.coefficients()) {
        let own = || rows.rows.iter().filter(|(row, _)| row[0].0 == column).map(|(_, y)| *y);
        assert_relative_eq!(
            *estimate,
            own().sum::<f64>() / (own().count() as f64 + prior.precision),
            max_relative = 0.03
        );
    }
}

#[test]
fn the_progressive_loss_is_that_of_rows_not_yet_seen() {
    let (train, test) = simulate(click);
    let fit = pass(Binomial::new()).fit(&train.dataset()).unwrap();
    let (record, rate) = (fit.progressive().unwrap(), mean(train.rows.iter().map(|(_, y)| *y)));
    let entropy = -rate * rate.ln() - (1.0 - rate) * (1.0 - rate).ln();
    assert_relative_eq!(record.overall.constant_loss, entropy, max_relative = 2e-3);
    assert_relative_eq!(record.overall.calibration.unwrap().observed, rate, epsilon = 1e-12);
    assert_eq!((record.overall.rows, record.curve.iter().map(|point| point.rows).sum()), (LEARNT, LEARNT));
    let [held_out, learnt] = [&test, &train].map(|rows| rows.mean_of(&fit, loss(&Binomial::new())));
    assert!(
        (record.recent.loss - held_out).abs() < 0.015 && learnt < record.recent.loss - 0.015,
        "{record:?} {held_out} {learnt}"
    );
    assert!(
        record.bins.len() == 10 && record.bins.iter().all(|bin| (bin.predicted - bin.observed).abs() < 0.05),
        "{record:?}"
    );
    assert_eq!((fit.ending(), fit.optimality(), fit.std_errors()), (&Ending::PassesDone, Optimality::Unknown, None));
}

#[test]
fn rare_events_are_calibrated_and_beat_a_constant() {
    let design = Design { rows: 400_000, spread: 0.6, ..DESIGN };
    let (train, test) = design.simulate(&mut Draw::new(2), |draw, eta| click(draw, eta - 6.5)).split(300_000);
    let fit = pass(Binomial::new()).fit(&train.dataset()).unwrap();
    let rate = mean(train.rows.iter().map(|(_, y)| *y));
    assert_relative_eq!(test.mean_of(&fit, |eta, _| eta[0].sigmoid()), rate, max_relative = 0.1);
    let constant = test.mean_of(&fit, |_, y| loss(&Binomial::new())(&[(rate / (1.0 - rate)).ln()], y));
    let held_out = test.mean_of(&fit, loss(&Binomial::new()));
    assert!(rate < 0.003, "{rate}");
    assert!(held_out < 0.97 * constant, "{held_out} for {constant}");
    assert_eq!(kinds(&fit), []);
}

#[test]
fn units_and_origins_do_not_matter() {
    let (mut rows, _) = Design { is_real: true, ..DESIGN }.simulate(&mut Draw::new(4), normal).split(6000);
    rows.columns += 1;
    rows.rows.iter_mut().zip((0..7).cycle()).for_each(|((row, _), year)| row.push((1500, 1.0 + f64::from(year))));
    let unit = |column: u32| 10_f64.powi(column as i32 % 13 - 6);
    let mut other = rows.clone();
    for (row, y) in &mut other.rows {
        row.iter_mut()
            .for_each(|(column, value)| *value = unit(*column) * *value + if *column == 1500 { 2000.0 } else { 0.0 });
        *y = 1e5 * *y - 3e6;
    }
    fn check<M: Likelihood<Observation = f64>>(sgd: Sgd<M>, rows: [&Wide; 2], unit: impl Fn(u32) -> f64) {
        let [fit, other] = rows.map(|rows| sgd.fit(&rows.dataset()).unwrap());
        let restored: Vec<f64> =
            (0..).zip(other.coefficients()).map(|(column, slope)| slope * unit(column) / 1e5).collect();
        let gap = mean(restored.iter().zip(fit.coefficients()).map(|(a, b)| (a - b).powi(2))).sqrt();
        assert!(gap < 2e-3, "{}: {gap}", fit.model_name());
    }
    check(pass(Gaussian::new()), [&rows, &other], unit);
    check(pass(Huber::new()), [&rows, &other], unit);
    check(pass(Quantile::new(0.3)), [&rows, &other], unit);
}

#[test]
fn weights_and_offsets_mean_what_they_do_in_an_exact_fit() {
    let (rows, _) = simulate(|draw, eta| draw.poisson(eta.exp()));
    let (sgd, each) = (pass(Poisson::new()), |value: f64| std::iter::repeat_n(value, LEARNT));
    let plain = sgd.fit(&rows.dataset()).unwrap();
    let heavier = sgd.fit(&rows.dataset().with_weights(each(1024.0)).unwrap()).unwrap();
    assert_relative_eq!(heavier.estimates(), plain.estimates(), epsilon = 1e-4);
    let exposed = sgd.fit(&rows.dataset().with_offsets(each(2.0)).unwrap()).unwrap();
    assert_relative_eq!(exposed.coefficients(), plain.coefficients(), epsilon = 1e-3);
    assert_relative_eq!(exposed.intercept() + 2.0, plain.intercept(), epsilon = 1e-3);
    let halved = sgd.fit(&rows.dataset().with_weights((0..LEARNT).map(|row| f64::from(row >= LEARNT / 2))).unwrap());
    assert_eq!(halved.unwrap().estimates(), sgd.fit(&rows.part(LEARNT / 2..LEARNT).dataset()).unwrap().estimates());
}

#[test]
fn an_elastic_net_is_near_its_optimum_with_exact_zeros() {
    let (rows, _) = Design { is_real: true, ..DESIGN }
        .simulate(&mut Draw::new(5), |draw, eta| draw.poisson(eta.exp()))
        .split(LEARNT);
    for (lambda, alpha, standardize) in
        [(3e-3, 1.0, false), (3e-3, 0.0, false), (0.03, 1.0, true), (0.05, 0.5, true), (0.5, 0.0, true)]
    {
        let penalty =
            Penalty::elastic_net(lambda, alpha).with_factors((0..1500).map(|column| f64::from(column != 700)));
        let exact = Sgd::new(Poisson::new()).penalty(penalty).standardize(standardize);
        let [fit, exact] = [exact.clone().passes(1), exact].map(|sgd| sgd.fit(&rows.dataset()).unwrap());
        let mut spreads = vec![0.0; 1500];
        rows.rows
            .iter()
            .flat_map(|(row, _)| row)
            .for_each(|&(column, x)| spreads[column as usize] += x * x / LEARNT as f64);
        let objective = |fit: &Fit<Poisson>| {
            let sizes = (0..1500)
                .filter(|&j| j != 700)
                .map(|j| fit.coefficients()[j].abs() * if standardize { spreads[j].sqrt() } else { 1.0 });
            rows.mean_of(fit, loss(fit.model()))
                + lambda * sizes.map(|b| alpha * b + (1.0 - alpha) * b * b / 2.0).sum::<f64>()
        };
        let level = mean(rows.rows.iter().map(|(_, y)| *y));
        let null = level - level * level.ln();
        let reached = (null - objective(&fit)) / (null - objective(&exact));
        assert!((0.95..1.001).contains(&reached), "{lambda} {alpha}: {reached}");
        let [zeros, exact_zeros] =
            [&fit, &exact].map(|fit| fit.coefficients().iter().filter(|&&slope| slope == 0.0).count());
        assert!(
            zeros.abs_diff(exact_zeros) <= exact_zeros / 10 && fit.coefficients()[700] != 0.0,
            "{zeros} for {exact_zeros}"
        );
        assert_eq!((fit.method_name(), fit.progressive().unwrap().priors.len()), ("diagonal", 0));
    }
}

/// Two factors of 1,000 levels, of which only the first matters. Each leaves out this level as its reference.
fn factors(reference: u32) -> (Dataset<'static>, impl Fn(&Report) -> Vec<f64>) {
    let (draw, levels) = (&mut Draw::new(6), Zipf::new(1000));
    let (effects, drawn) = (draw.normals(1000), Vec::from_iter((0..2 * LEARNT).map(|_| levels.draw(draw))));
    let y = drawn.chunks(2).map(|row| normal(draw, effects[row[0] as usize])).collect();
    let code =
        move |level: u32| if level == reference { Term::NO_COLUMN } else { level - u32::from(level > reference) };
    let terms = [Term::factor("shop", 999), Term::factor("noise", 999)];
    let x = Features::compact(&terms, Vec::from_iter(drawn.into_iter().map(code)), Vec::new(), LEARNT).unwrap();
    let predictions = move |fit: &Report| {
        let row = |level| {
            if level == reference {
                vec![]
            } else {
                vec![(code(level) as usize, 1.0), (999 + code(level) as usize, 1.0)]
            }
        };
        (0..1000).map(|level| fit.linear_predictors(&row(level)).unwrap()[0]).collect()
    };
    (Dataset::new(x, y).unwrap(), predictions)
}

#[test]
fn each_factor_has_its_own_prior_whatever_its_reference_level() {
    let [first, last] = [0, 999].map(|reference| {
        let (data, predictions) = factors(reference);
        let fit = pass(Gaussian::new()).fit(&data).unwrap();
        let [shop, noise] = &fit.progressive().unwrap().priors[..] else { panic!("{fit}") };
        assert!(
            shop.name == "shop" && (0.5..2.0).contains(&shop.precision) && noise.precision > 10.0,
            "{shop:?} {noise:?}"
        );
        assert!(fit.to_string().contains("shop: 999 coefficients, not shown"));
        predictions(&fit)
    });
    assert_relative_eq!(first[..], last[..], epsilon = 1e-8);
}

#[test]
fn it_says_when_it_has_learnt_nothing_or_the_rows_are_sorted() {
    let warned = |rows: &Wide| kinds(&pass(Binomial::new()).fit(&rows.dataset()).unwrap());
    assert_eq!(warned(&simulate(|draw, _| click(draw, 0.0)).0), [WarningKind::NoGain]);
    assert_eq!(warned(&simulate(|_, _| 0.0).0), [WarningKind::NoGain]);
    let (mut rows, _) = simulate(click);
    rows.rows.sort_by(|a, b| a.1.total_cmp(&b.1));
    assert!(warned(&rows).contains(&WarningKind::Drift));
    assert!(pass(Binomial::new()).order(Order::Shuffled).fit(&rows.dataset()).unwrap().warnings().is_empty());
}

#[test]
fn drift_is_found_in_any_response_but_not_among_rare_events() {
    let drifts = |fit: &Report| kinds(fit).contains(&WarningKind::Drift);
    for seed in 0..20 {
        let rare = Design { length: 1, ..DESIGN }.simulate(&mut Draw::new(seed), |draw, _| draw.bernoulli(0.001));
        assert!(!drifts(&pass(Binomial::new()).fit(&rare.dataset()).unwrap()), "seed {seed}");
    }
    let (mut rows, _) = simulate(normal);
    rows.rows[LEARNT * 3 / 4..].iter_mut().for_each(|(_, y)| *y += 0.7);
    assert!(drifts(&pass(Gaussian::new()).fit(&rows.dataset()).unwrap()));
    let (mut rows, _) = simulate(|draw, eta| (normal(draw, eta) + 1.5).clamp(0.0, 2.0) as usize);
    rows.rows.sort_by_key(|(_, class)| *class);
    assert!(drifts(&pass(sgd::Vector::new(Multinomial::new(["a", "b", "c"]))).fit(&rows.dataset()).unwrap()));
}

#[test]
fn values_whose_squares_are_lost_are_refused_by_name() {
    let (mut rows, _) = simulate(normal);
    for size in [1e-200, 1e200] {
        rows.rows.iter_mut().flat_map(|(row, _)| row).filter(|entry| entry.0 == 40).for_each(|entry| entry.1 = size);
        let error = pass(Gaussian::new()).fit(&rows.dataset()).unwrap_err().to_string();
        assert!(error.contains("x41") && error.contains("rescale"), "{error}");
    }
}

#[test]
fn auto_means_it_only_where_the_block_method_is_too_wide_or_slow() {
    let method = |sgd: Sgd<Gaussian>, columns: usize| {
        let rows = Design { rows: 60, columns, ..DESIGN }.simulate(&mut Draw::new(1), normal);
        sgd.stream(&rows.dataset())
            .map(|stream| (stream.is_block(), stream.can_grow()))
            .map_err(|error| error.refusal())
    };
    let (auto, [block, diagonal, named]) =
        (|| Sgd::new(Gaussian::new()), [(true, true), (false, true), (false, false)].map(Ok));
    assert_eq!([method(auto(), 1023), method(auto(), 1024)], [block, diagonal]);
    assert_eq!([511, 512].map(|columns| method(pass(Gaussian::new()), columns)), [block, diagonal]);
    assert_eq!(method(pass(Gaussian::new()).keep(10_000), 512), block);
    assert_eq!(method(auto().method(AiSgd), 1024), named);
    assert_eq!(method(auto().standard_errors(StandardErrors::RandomScaling), 1024), named);
    assert_eq!(method(auto().start(vec![0.0; 1025]), 1024), named);
    assert_eq!(method(auto().method(Block), 1024), Err(Some(Refusal::OnePass)));
    assert_eq!(
        method(auto().method(Diagonal).standard_errors(StandardErrors::Sandwich), 5),
        Err(Some(Refusal::StandardErrors))
    );
}

#[test]
fn a_diagonal_rate_ends_on_sparse_rows_where_it_does_on_dense_ones() {
    let (rows, _) = Design { columns: 600, ..DESIGN }.simulate(&mut Draw::new(8), click).split(LEARNT);
    let dense = Dataset::from_rows(rows.rows.iter().map(|(row, y)| {
        let mut x = vec![0.0; 600];
        row.iter().for_each(|&(column, value)| x[column as usize] = value);
        (x, *y)
    }));
    let (sparse, dense) = (rows.dataset(), dense.unwrap());
    let reached = |sgd: &Sgd<Binomial>, data: &Dataset| rows.mean_of(&sgd.fit(data).unwrap(), loss(&Binomial::new()));
    let [ridge, net] = [Penalty::ridge(0.3), Penalty::elastic_net(0.02, 0.5)]
        .map(|penalty| Sgd::new(Binomial::new()).penalty(penalty));
    let rates: [fn() -> Box<dyn Rate>; 3] = [|| Box::new(AdaGrad), || Box::new(RmsProp), || Box::new(Fisher)];
    for rate in rates {
        let [by_ridge, by_net] =
            [(&ridge, 30), (&net, 10)].map(|(sgd, passes)| sgd.clone().method(AiSgd).rate(rate()).passes(passes));
        assert_relative_eq!(reached(&by_ridge, &sparse), reached(&ridge, &sparse), max_relative = 0.003);
        // Noise keeps a lasso's iterates off zero at any rate, so their average is not yet at the optimum.
        assert_relative_eq!(reached(&by_net, &sparse), reached(&by_net, &dense), max_relative = 0.003);
    }
}
