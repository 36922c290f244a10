//! The block method against the exact fit, on designs that plain stochastic gradients cannot cope with.

use sgd::method::{AiSgd, Block, Implicit};
use sgd::models::{
    Binomial, Cox, Gaussian, Huber, Multinomial, NegativeBinomial, Ordinal, Poisson, Quantile, Survival,
};
use sgd::prelude::*;
use sgd::{Combination, Ending, Optimality, Order, Term};

use crate::common::{Draw, mean};
use crate::distance;

type Rows<Y = f64> = Vec<([f64; 5], Y)>;

/// Two columns with a correlation of 0.99, a square, a far-off scale, and a level in one row of 300.
fn rows<Y>(count: usize, respond: impl Fn(&mut Draw, f64) -> Y) -> Rows<Y> {
    let mut draw = Draw::new(5);
    let row = |_| {
        let (z, rare) = ([(); 3].map(|()| draw.normal()), draw.bernoulli(1.0 / 300.0));
        let x = [40.0 + z[0], 0.99 * z[0] + 0.14 * z[1], (40.0 + z[0]).powi(2), 1e-4 * z[2], rare];
        (x, respond(&mut draw, 0.3 + 0.5 * z[0] - 0.1 * z[0] * z[0] - 0.4 * z[2] + 0.7 * rare))
    };
    (0..count).map(row).collect()
}

fn data<Y: Clone>(rows: &[([f64; 5], Y)]) -> Dataset<'static, f64, Y> {
    Dataset::from_rows(rows.to_vec()).unwrap()
}

fn one_pass<M: sgd::Likelihood>(sgd: &Sgd<M>) -> Sgd<M> {
    sgd.clone().passes(1).order(Order::Given).keep(2000)
}

fn claimed(fit: &sgd::Report) -> f64 {
    let Optimality::Estimate(distance) = fit.optimality() else { panic!("no estimate of the distance in\n{fit}") };
    distance
}

/// The fit is within `limit` standard errors, does not claim to be much nearer, and has the exact fit's errors.
fn check<M: sgd::Likelihood<Observation: Clone>>(sgd: Sgd<M>, rows: &Rows<M::Observation>, limit: f64) {
    check_data(sgd, &data(rows), limit);
}

fn check_data<M: sgd::Likelihood>(sgd: Sgd<M>, data: &Dataset<'_, f64, M::Observation>, limit: f64) {
    let (exact, fit) = (sgd.clone().tolerance(1e-4).fit(data).unwrap(), one_pass(&sgd).fit(data).unwrap());
    let error = distance(&fit, &exact);
    assert!(
        fit.method_name() == "block" && error < limit && error < 0.1_f64.max(4.0 * claimed(&fit)),
        "{error}\n{fit}\n{exact}"
    );
    for (own, exact) in fit.std_errors().unwrap().iter().zip(exact.std_errors().unwrap()) {
        assert!((own / exact - 1.0).abs() < 0.02 + limit / 2.0, "{own} for {exact}");
    }
}

#[derive(Clone, Model)]
#[model(loglik = |eta, y| -2.5 * (1 + (y - eta).powi(2) / 4).ln())]
struct Student;

#[test]
fn one_pass_is_nearly_exact_for_every_kind_of_model() {
    let binary = rows(30_000, |draw, eta| draw.bernoulli(eta.sigmoid()));
    check(Sgd::new(Binomial::new()), &binary, 0.1);
    check(Sgd::new(Binomial::new()).standard_errors(StandardErrors::Sandwich), &binary, 0.1);
    check(Sgd::new(Poisson::new()), &rows(30_000, |draw, eta| draw.poisson(eta.exp())), 0.1);
    let heavy = rows(30_000, |draw, eta| 100.0 + eta + draw.normal() / draw.uniform().powf(0.3));
    check(Sgd::new(Quantile::new(0.3)), &heavy, 0.5);
    check(Sgd::new(Student), &heavy, 0.2);
    let classes = rows(30_000, |draw, eta| (draw.bernoulli(eta.sigmoid()) + draw.bernoulli(0.4)) as usize);
    check(Sgd::vector(Multinomial::new(["a", "b", "c"])), &classes, 0.1);
}

#[test]
fn one_pass_is_nearly_exact_with_an_estimated_scale() {
    let heavy = rows(30_000, |draw, eta| 100.0 + eta + draw.normal() / draw.uniform().powf(0.3));
    check(Sgd::new(Huber::new()), &heavy, 0.3);
}

/// With skewed errors whose spread grows along a column, the estimate moves with the scale, and the scale with it.
#[test]
fn the_distance_allows_for_a_nuisance_parameter() {
    let mut skewed = rows(20_000, |draw, eta| eta + (eta + draw.normal()).exp());
    let (sgd, seeds) = (Sgd::new(Huber::new()), 0..6);
    let exact = sgd.clone().tolerance(1e-4).fit(&data(&skewed)).unwrap();
    for is_sorted in [false, true] {
        if is_sorted {
            skewed.sort_by(|a, b| a.1.total_cmp(&b.1));
        }
        let fits: Vec<_> = seeds.clone().map(|seed| one_pass(&sgd).seed(seed).fit(&data(&skewed)).unwrap()).collect();
        let ratio = mean(fits.iter().map(|fit| distance(fit, &exact) / claimed(fit)));
        // The claim is in model-based errors, and here the sandwich is up to twice those.
        assert!((0.25..2.0).contains(&ratio), "the error is {ratio} times the claim; sorted: {is_sorted}");
        let scales = fits.iter().map(|fit| (fit.model().threshold() / exact.model().threshold() - 1.0).abs());
        // The median of a plain sample of this size is off by 3% on average.
        assert!(is_sorted || mean(scales) < 0.015);
    }
    let counts = rows(30_000, |draw, eta| {
        let frailty = draw.exponential();
        draw.poisson(frailty * eta.exp())
    });
    check(Sgd::new(NegativeBinomial::new()), &counts, 0.3);
}

/// A number, a factor, a slope for each level of another, and a number. From row `mixed` on, a row may have two levels.
fn with_factors(count: usize, mixed: usize) -> Features<'static, f64> {
    let (mut draw, mut values) = (Draw::new(7), vec![0.0; 22 * count]);
    for (index, row) in values.as_chunks_mut::<22>().0.iter_mut().enumerate() {
        for (first, levels, value) in [(1, 12.0, 1.0), (12, 10.0, 1.0 + draw.uniform())] {
            let level = (levels * draw.uniform().powi(2)) as usize;
            level.checked_sub(1).into_iter().for_each(|code| row[first + code] = value);
        }
        row[5] += f64::from(index >= mixed && index % 50 == 0);
        (row[0], row[21]) = (3.0 + draw.normal(), draw.normal());
    }
    Features::row_major(values, count, 22).unwrap()
}

fn respond<Y>(x: Features<'static, f64>, respond: fn(&mut Draw, f64) -> Y) -> Dataset<'static, f64, Y> {
    let (mut draw, eta) = (Draw::new(8), |row| x.row(row).map(|(j, value)| 0.3 * value * (j as f64).cos()).sum());
    let responses = (0..x.rows()).map(|row| respond(&mut draw, eta(row))).collect();
    Dataset::new(x.clone(), responses).unwrap()
}

#[test]
fn factors_give_the_exact_fit_in_any_storage() {
    let line: fn(&mut Draw, f64) -> f64 = |draw, eta| eta + draw.normal();
    let sandwich = Sgd::new(Gaussian::new()).standard_errors(StandardErrors::Sandwich);
    for mixed in [usize::MAX, 12_000] {
        let linear = respond(with_factors(20_000, mixed), line);
        check_data(Sgd::new(Gaussian::new()).intercept(false), &linear, 1e-4);
        check_data(sandwich.clone(), &linear, 1e-4);
    }
    let dense = with_factors(20_000, usize::MAX);
    let class = |draw: &mut Draw, eta: f64| (draw.bernoulli(eta.sigmoid()) + draw.bernoulli(0.4)) as usize;
    check_data(Sgd::vector(Multinomial::new(["a", "b", "c"])), &respond(dense.clone(), class), 0.2);
    check_data(Sgd::new(Normal { scale: 1.0 }), &respond(dense.clone(), line), 0.2);

    let (mut codes, mut numbers) = (Vec::new(), Vec::new());
    for row in (0..dense.rows()).map(|row| dense.row(row).map(|(_, value)| value).collect::<Vec<_>>()) {
        let code = |run: &[f64]| run.iter().position(|&value| value != 0.0).map_or(Term::NO_COLUMN, |code| code as u32);
        codes.extend([code(&row[1..12]), code(&row[12..21])]);
        numbers.extend([row[0], row[12..21].iter().sum(), row[21]]);
    }
    let terms = [Term::number(), Term::factor("f", 11), Term::factor_by_number("g", 9), Term::number()];
    let compact = Features::compact(&terms, codes, numbers, dense.rows()).unwrap();
    let [dense, compact] = [dense, compact].map(|x| respond(x, |draw, eta| draw.bernoulli(eta.sigmoid())));
    let sgd = Sgd::new(Binomial::new());
    check_data(sgd.clone(), &compact, 0.1);
    assert_eq!(one_pass(&sgd).fit(&dense).unwrap().estimates(), one_pass(&sgd).fit(&compact).unwrap().estimates());
}

/// Beyond 256 columns the anchor of least squares moves less often, and rare columns have no centre.
#[test]
fn least_squares_on_many_levels_is_exact_and_its_sandwich_near() {
    for (levels, is_sorted) in [(254, false), (260, false), (260, true)] {
        let mut draw = Draw::new(8);
        let row = |row: usize| {
            let (level, z) = (if is_sorted { row * levels / 40_000 } else { row % levels }, draw.normal());
            let x = [2000.0 + z, 1e6 * f64::from(row % 10 == 3)]
                .into_iter()
                .chain((1..levels).map(|own| f64::from(own == level)));
            (x.collect::<Vec<f64>>(), z + (level as f64).sin() + (1.0 + z.abs()) * draw.normal())
        };
        let data = Dataset::from_rows((0..40_000).map(row)).unwrap();
        let sgd = Sgd::new(Gaussian::new()).standard_errors(StandardErrors::Sandwich);
        let (exact, fit) = (sgd.fit(&data).unwrap(), one_pass(&sgd).keep(8000).fit(&data).unwrap());
        assert!(fit.method_name() == "block" && distance(&fit, &exact) < 1e-3, "{fit}\n{exact}");
        let slopes = |fit: &sgd::Report| fit.std_errors().unwrap()[1..3].to_vec();
        approx::assert_relative_eq!(&slopes(&fit)[..], &slopes(&exact)[..], max_relative = 0.02, epsilon = 0.0);
    }
}

#[test]
fn an_ordered_class_may_come_late_anywhere_in_the_order() {
    let class = |draw: &mut Draw, eta: f64| {
        let latent = eta + (1.0 / draw.uniform() - 1.0).ln();
        [-1.0, 0.3, 1.5].iter().filter(|&&cut| latent > cut).count()
    };
    let (all, sgd) = (rows(20_000, class), Sgd::new(Ordinal::new(["a", "b", "c", "d"])));
    for late in 0..4 {
        let first: Rows<usize> = all[..3000].iter().copied().filter(|row| row.1 != late).collect();
        let recoded: Rows<usize> = first.iter().map(|&(x, y)| (x, y - usize::from(y > late))).collect();
        let mut stream = one_pass(&Sgd::new(Ordinal::new(["x", "y", "z"]))).stream(&data(&recoded)).unwrap();
        stream.regroup(&sgd, &(0..4).filter(|&class| class != late).collect::<Vec<_>>()).unwrap();
        stream = sgd.resume(stream.fit().unwrap().checkpoint().unwrap().clone()).unwrap();
        // For a while yet the class has no row, and its cut point runs off.
        let (mut later, last): (Rows<usize>, Rows<usize>) = all[3000..6000].iter().partition(|row| row.1 != late);
        later.extend(last.iter().chain(&all[6000..]));
        stream.update(&data(&later)).unwrap();
        let (fit, exact) = (stream.fit().unwrap(), sgd.fit(&data(&[first, later].concat())).unwrap());
        let error = distance(&fit, &exact);
        // A common class that is absent from a third of the rows makes them much like sorted ones.
        assert!(
            claimed(&fit) < 3.0 && error < 0.1_f64.max(3.0 * claimed(&fit)),
            "class {late}: {error}\n{fit}\n{exact}"
        );
    }
}

#[test]
fn least_squares_is_exact_in_any_order_and_sorted_counts_are_near() {
    let mut linear = rows(30_000, |draw, eta| eta + draw.normal());
    linear.sort_by(|a, b| a.1.total_cmp(&b.1));
    check(Sgd::new(Gaussian::new()), &linear, 1e-4);
    let mut counts = rows(30_000, |draw, eta| draw.poisson(eta.exp()));
    counts.sort_by(|a, b| a.0[0].total_cmp(&b.0[0]));
    check(Sgd::new(Poisson::new()), &counts, 0.5);
}

#[test]
fn rows_sorted_by_the_response_are_owned_up_to() {
    let mut binary = rows(30_000, |draw, eta| draw.bernoulli(eta.sigmoid()));
    binary.sort_by(|a, b| a.1.total_cmp(&b.1));
    let sgd = Sgd::new(Binomial::new());
    let fit = one_pass(&sgd).fit(&data(&binary)).unwrap();
    let error = distance(&fit, &sgd.fit(&data(&binary)).unwrap());
    assert!(error < 4.0 * claimed(&fit) && (error < 1.0 || !fit.warnings().is_empty()), "{error}\n{fit}");
}

#[test]
fn weights_offsets_and_the_elastic_net() {
    let mut draw = Draw::new(2);
    let mut column = || (0..20_000).map(|_| draw.uniform()).collect::<Vec<_>>();
    let data = data(&rows(20_000, |draw, eta| draw.poisson(eta.exp())));
    let data = data.with_weights(column()).unwrap().with_offsets(column()).unwrap();
    let plain = Sgd::new(Poisson::new());
    let errors = plain.fit(&data).unwrap().std_errors().unwrap().to_vec();
    for sgd in [plain.clone(), plain.penalty(Penalty::elastic_net(0.02, 0.5))] {
        let (exact, fit) = (sgd.clone().tolerance(1e-4).fit(&data).unwrap(), one_pass(&sgd).fit(&data).unwrap());
        for ((own, right), error) in fit.estimates().iter().zip(exact.estimates()).zip(&errors) {
            assert!((own - right).abs() < 0.1 * error && (*own == 0.0) == (*right == 0.0), "{fit}\n{exact}");
        }
    }
}

#[test]
fn aliased_columns_and_separation_are_found() {
    let mut binary = rows(20_000, |draw, eta| draw.bernoulli(eta.sigmoid()));
    binary.iter_mut().for_each(|(x, y)| (x[2], *y) = (2.0 * x[0] - x[1], y.max(x[4])));
    let sgd = Sgd::new(Binomial::new());
    let (exact, fit) = (sgd.fit(&data(&binary)).unwrap(), one_pass(&sgd).fit(&data(&binary)).unwrap());
    assert!(matches!(fit.ending(), Ending::Separation { .. }), "{fit}");
    assert_eq!((fit.ending(), fit.rank()), (exact.ending(), 5));
}

#[test]
fn a_named_method_that_stops_short_gives_a_separated_term_no_error() {
    let mut binary = rows(20_000, |draw, eta| draw.bernoulli(eta.sigmoid()));
    let sgd = Sgd::new(Binomial::new()).method(AiSgd);
    for is_separated in [false, true] {
        binary.iter_mut().filter(|_| is_separated).for_each(|(x, y)| *y = y.max(x[4]));
        let data = data(&binary);
        let streamed = sgd.stream(&data).unwrap().fit().unwrap();
        for fit in [sgd.clone().passes(1).fit(&data).unwrap(), sgd.clone().passes(5).fit(&data).unwrap(), streamed] {
            let lacks_error: Vec<bool> = fit.std_errors().unwrap().iter().map(|error| error.is_infinite()).collect();
            assert_eq!(lacks_error, [false, false, false, false, false, is_separated], "{fit}");
            assert_eq!(matches!(fit.ending(), Ending::Separation { .. }), is_separated, "{fit}");
        }
    }
}

#[test]
fn a_split_stream_equals_the_whole_and_takes_in_a_late_column() {
    let mut counts = rows(20_000, |draw, eta| draw.poisson(eta.exp()));
    counts.sort_by(|a, b| a.0[4].total_cmp(&b.0[4]));
    let sgd = one_pass(&Sgd::new(Poisson::new()));
    let whole = sgd.fit(&data(&counts)).unwrap();
    let mut stream = sgd.stream(&data(&counts[..7])).unwrap();
    for batch in counts[7..].chunks(3333) {
        stream = sgd.resume(stream.fit().unwrap().checkpoint().unwrap().clone()).unwrap();
        stream.update(&data(batch)).unwrap();
    }
    assert_eq!(stream.fit().unwrap().table(0.95).unwrap(), whole.table(0.95).unwrap());

    let narrow = counts[..15_000].iter().map(|(x, y)| ([x[0], x[1], x[2], x[3]], *y));
    let mut stream = sgd.stream(&Dataset::from_rows(narrow).unwrap()).unwrap();
    let columns: Vec<_> = (0..4).map(Combination::column).chain([Combination::default()]).collect();
    stream.widen(&columns, None).and_then(|()| stream.update(&data(&counts[15_000..]))).unwrap();
    assert!(distance(&stream.fit().unwrap(), &Sgd::new(Poisson::new()).fit(&data(&counts)).unwrap()) < 0.1);
}

#[test]
fn a_half_life_is_the_fit_with_fading_weights() {
    let mut counts = rows(20_000, |draw, eta| draw.poisson(eta.exp()));
    counts[10_000..].iter_mut().for_each(|(x, _)| x[3] = -x[3]);
    let sgd = Sgd::new(Poisson::new()).standard_errors(StandardErrors::Sandwich);
    let weights = (0..20_000).map(|row| (f64::from(row - 20_000) / 2000.0).exp2());
    let exact = sgd.fit(&data(&counts).with_weights(weights).unwrap()).unwrap();
    let fit = one_pass(&sgd).half_life(2000.0).fit(&data(&counts)).unwrap();
    assert!(distance(&fit, &exact) < 0.3 && fit.coefficients()[3] > 3000.0, "{fit}\n{exact}");
}

#[test]
fn a_named_method_measures_its_distance() {
    let linear = rows(30_000, |draw, eta| eta + 0.1 * draw.normal());
    let fit = Sgd::new(Gaussian::new()).method(AiSgd).stream(&data(&linear)).unwrap().fit().unwrap();
    let error = distance(&fit, &Sgd::new(Gaussian::new()).fit(&data(&linear)).unwrap());
    assert!(error > 5.0 && claimed(&fit) > 0.9 * error, "{error}\n{fit}");
    assert!(fit.warnings().iter().any(|warning| warning.contains("further than")));
}

#[test]
fn very_wide_rows_with_a_start_fall_back_and_say_so() {
    let data = Draw::new(1).regression(50, &[0.0; 1100], |draw, _| draw.normal());
    let pass = Sgd::new(Gaussian::new()).passes(1);
    assert_eq!(pass.fit(&data).unwrap().method_name(), "diagonal");
    let fit = pass.start(vec![0.0; 1101]).fit(&data).unwrap();
    assert!(
        fit.method_name() == "ai-sgd" && fit.warnings().iter().any(|warning| warning.contains("block method cannot"))
    );
    assert!(Sgd::new(Gaussian::new()).method(Block).fit(&data).is_err());
}

#[test]
fn implicit_cox_is_stable_on_a_skewed_column() {
    for seed in 0..5 {
        let mut draw = Draw::new(seed);
        let row = |_| {
            let x = (1.3 * draw.normal()).exp();
            ([x], Survival::new(draw.exponential() * (-0.5 * x.min(8.0)).exp(), draw.uniform() < 0.4))
        };
        let (data, sgd) = (Dataset::from_rows((0..4000).map(row)).unwrap(), Sgd::new(Cox::new()).passes(20));
        let exact = Sgd::new(Cox::new()).fit(&data).unwrap().coefficients()[0];
        for fit in [sgd.clone().method(AiSgd).fit(&data).unwrap(), sgd.method(Implicit).fit(&data).unwrap()] {
            assert!((fit.coefficients()[0] / exact - 1.0).abs() < 0.3, "{fit}\nfor {exact}");
        }
    }
}

#[derive(Clone, Model)]
#[model(loglik = |eta, y| -self.scale.ln() - 0.5 * ((y - eta) / self.scale).powi(2))]
struct Normal {
    #[param(positive, estimate)]
    scale: f64,
}

#[test]
fn one_pass_does_not_depend_on_the_units_or_the_origin_of_the_response() {
    for (origin, unit) in [(0.0, 1.0), (0.0, 1e3), (1e6, 1.0)] {
        check(Sgd::new(Normal { scale: 1.0 }), &rows(10_000, |draw, eta| origin + unit * (eta + draw.normal())), 0.1);
    }
}
