//! Random effects without a formula.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use sgd::__private::Limits;
use sgd::models::{Binomial, Gaussian, NegativeBinomial, Poisson};
use sgd::{Criterion, Dataset, Features, Likelihood, Optimality, RandomEffects, Real, Report, Route, Sgd, Term};

use crate::common::{Draw, mean};
use crate::distance;

/// Rows with a number `x` and two crossed groupings. The first has a slope on `x` too.
struct Crossed {
    levels: [usize; 2],
    codes: Vec<u32>,
    x: Vec<f64>,
    y: Vec<f64>,
}

impl Crossed {
    fn new(rows: usize, levels: [usize; 2], respond: fn(&mut Draw, f64) -> f64) -> Self {
        let draw = &mut Draw::new(7);
        let [intercepts, slopes, others] = [0, 0, 1].map(|group| draw.normals(levels[group]));
        let mut table = Self { levels, codes: Vec::new(), x: draw.normals(rows), y: Vec::new() };
        for x in &table.x {
            let [a, b] = levels.map(|count| (draw.uniform() * count as f64) as usize);
            table.codes.extend([a, a, b].map(|level| level as u32));
            table.y.push(respond(draw, 0.7 * intercepts[a] + (0.3 + 0.4 * slopes[a]) * x + 0.5 * others[b]));
        }
        table
    }

    fn features(&self, rows: std::ops::Range<usize>) -> Features<'static, f64> {
        let [a, b] = self.levels;
        let terms = [Term::number(), Term::factor("a", a), Term::factor_by_number("a:x", a), Term::factor("b", b)];
        let numbers = Vec::from_iter(self.x[rows.clone()].iter().flat_map(|&x| [x, x]));
        Features::compact(&terms, self.codes[3 * rows.start..3 * rows.end].to_vec(), numbers, rows.len()).unwrap()
    }

    fn part(&self, rows: std::ops::Range<usize>) -> Dataset<'static> {
        Dataset::new(self.features(rows.clone()), self.y[rows].to_vec()).unwrap()
    }

    fn data(&self) -> Dataset<'static> {
        self.part(0..self.y.len())
    }

    fn sgd<M: Likelihood>(&self, model: M) -> Sgd<M> {
        let [a, b] = self.levels;
        let first = RandomEffects::new("a").effect("(Intercept)", 1..1 + a).effect("x", 1 + a..1 + 2 * a);
        Sgd::new(model).random(first).random(RandomEffects::new("b").effect("(Intercept)", 1 + 2 * a..1 + 2 * a + b))
    }
}

fn normal(draw: &mut Draw, eta: f64) -> f64 {
    eta + draw.normal()
}

fn binary(draw: &mut Draw, eta: f64) -> f64 {
    draw.bernoulli(eta.sigmoid())
}

/// The largest difference between two fits' deviations, in the second's standard errors.
fn distance_of_deviations(fit: &Report, exact: &Report) -> f64 {
    let both = fit.deviations(0.95).unwrap().into_iter().zip(exact.deviations(0.95).unwrap());
    let in_errors = both.map(|(own, exact)| {
        let (low, high) = exact.interval.unwrap();
        (own.value.unwrap() / exact.value.unwrap()).ln().abs() * 3.92 / (high / low).ln()
    });
    in_errors.fold(0.0, f64::max)
}

const GROUPS: usize = 12;
const SIZE: usize = 5;

/// A balanced layout with a column `x` or without, and with random intercepts or without.
fn one_way(has_slope: bool, is_mixed: bool, criterion: Criterion) -> (Report, Vec<f64>) {
    let draw = &mut Draw::new(4);
    let effects = draw.normals(GROUPS);
    let y = Vec::from_iter((0..GROUPS * SIZE).map(|row| 3.0 + 0.6 * effects[row / SIZE] + draw.normal()));
    let (first, groups) = (usize::from(has_slope), if is_mixed { GROUPS } else { 0 });
    let row = |row: usize| {
        let dummies = (0..groups).map(|group| f64::from(row / SIZE == group));
        (Vec::from_iter(has_slope.then_some((row as f64).sin()).into_iter().chain(dummies)), y[row])
    };
    let effects = is_mixed.then(|| RandomEffects::new("g").effect("(Intercept)", first..first + GROUPS));
    let sgd = effects.into_iter().fold(Sgd::new(Gaussian::new()).criterion(criterion), Sgd::random);
    (sgd.fit(&Dataset::from_rows((0..y.len()).map(row)).unwrap()).unwrap().report().clone(), y)
}

/// Searle, Casella and McCulloch (1992), chapters 3 and 7.
#[test]
fn a_balanced_one_way_layout_has_its_closed_forms() {
    for (criterion, freedom) in [(Criterion::Reml, GROUPS - 1), (Criterion::Ml, GROUPS)] {
        let (fit, y) = one_way(false, true, criterion);
        let (means, grand) =
            (Vec::from_iter(y.chunks(SIZE).map(|own| mean(own.iter().copied()))), mean(y.iter().copied()));
        let squares: f64 = y.iter().enumerate().map(|(row, y)| (y - means[row / SIZE]).powi(2)).sum();
        let within = squares / (GROUPS * (SIZE - 1)) as f64;
        let between = means.iter().map(|own| SIZE as f64 * (own - grand).powi(2)).sum::<f64>() / freedom as f64;
        let (variance, kept) = ((between - within) / SIZE as f64, 1.0 - within / between);
        assert_relative_eq!(fit.dispersion().unwrap(), within, max_relative = 1e-4);
        assert_relative_eq!(fit.deviations(0.95).unwrap()[0].value.unwrap(), variance.sqrt(), max_relative = 1e-4);
        assert_relative_eq!(fit.std_errors().unwrap()[0], (between / y.len() as f64).sqrt(), max_relative = 1e-4);
        assert_relative_eq!(fit.freedom_of(0).unwrap(), freedom as f64, max_relative = 5e-3);
        let effects = &fit.level_effects()[0];
        assert_relative_eq!(effects.estimates[3], kept * (means[3] - grand), max_relative = 1e-4);
        let error = (variance * (1.0 - kept + kept / GROUPS as f64)).sqrt();
        assert_relative_eq!(effects.std_errors.as_ref().unwrap()[3], error, max_relative = 1e-4);
    }
}

#[test]
fn a_likelihood_ratio_test_allows_for_the_boundary_and_refuses_restricted_fits_with_other_terms() {
    let fit = |has_slope, is_mixed, criterion| one_way(has_slope, is_mixed, criterion).0;
    let (mixed, pooled) = (fit(true, true, Criterion::Ml), fit(true, false, Criterion::Ml));
    let test = mixed.likelihood_ratio_test(&pooled).unwrap();
    assert_relative_eq!(test.statistic, 2.0 * (mixed.log_likelihood().unwrap() - pooled.log_likelihood().unwrap()));
    assert_relative_eq!(test.p_value, (-test.statistic.sqrt()).normal_cdf(), max_relative = 1e-8);
    let test = mixed.likelihood_ratio_test(&fit(false, true, Criterion::Ml)).unwrap();
    assert_relative_eq!(test.p_value, 2.0 * (-test.statistic.sqrt()).normal_cdf(), max_relative = 1e-8);
    let restricted = fit(true, true, Criterion::Reml);
    for (smaller, words) in
        [(fit(false, true, Criterion::Reml), "different fixed terms"), (pooled, "different criteria")]
    {
        assert!(restricted.likelihood_ratio_test(&smaller).unwrap_err().to_string().contains(words));
    }
}

fn assert_probes_agree<M: Likelihood<Observation = f64>>(sgd: Sgd<M>, table: &Crossed) {
    let exact = sgd.fit(&table.data()).unwrap();
    let sgd = sgd.limits(Limits::forcing(Route::Probed)).tolerance(0.05);
    let on_threads = |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    let [fit, again] = [1, 3].map(|threads| on_threads(threads).install(|| sgd.fit(&table.data()).unwrap()));
    assert_eq!(fit.report(), again.report());
    assert_eq!([exact.route(), fit.route()], [Route::Marginal, Route::Probed].map(Some));
    let Optimality::Estimate(claimed) = fit.optimality() else { panic!("{fit}") };
    assert!(fit.converged() && claimed < 0.12, "{fit}");
    assert!(distance(&fit, &exact).max(distance_of_deviations(&fit, &exact)) < 3.0 * claimed, "{fit}\n{exact}");
    let slack = 4.0 * fit.log_likelihood_error().unwrap();
    assert_abs_diff_eq!(fit.log_likelihood().unwrap(), exact.log_likelihood().unwrap(), epsilon = slack);
    assert_relative_eq!(fit.std_errors().unwrap(), exact.std_errors().unwrap(), max_relative = 0.02);
    let [ours, expected] = [&fit, &exact].map(|fit| fit.predict_interval(&table.features(0..20), 0.95).unwrap());
    assert_relative_eq!(ours.1 - ours.0, expected.1 - expected.0, max_relative = 0.06);
}

#[test]
fn probes_give_the_exact_answer_within_the_error_that_they_report_on_any_threads() {
    let table = Crossed::new(5000, [250, 120], normal);
    assert_probes_agree(table.sgd(Gaussian::new()), &table);
    let table = Crossed::new(5000, [250, 120], binary);
    assert_probes_agree(table.sgd(Binomial::new()), &table);
}

#[test]
fn frequencies_and_dense_rows_change_nothing() {
    let table = Crossed::new(600, [20, 8], |draw, eta| draw.poisson(eta.exp()));
    let counted = table.data().with_frequencies((0..600).map(|row| f64::from(row % 3))).unwrap();
    let features = table.features(0..600);
    let dense = |row: usize| {
        let mut x = vec![0.0; features.columns()];
        features.row(row).for_each(|(column, value)| x[column] = value);
        (x, table.y[row])
    };
    let long = Dataset::from_rows((0..600).flat_map(|row| vec![dense(row); row % 3])).unwrap();
    let [fit, exact] = [counted, long].map(|data| table.sgd(Poisson::new()).fit(&data).unwrap());
    assert!(distance(&fit, &exact).max(distance_of_deviations(&fit, &exact)) < 1e-3, "{fit}\n{exact}");
    assert_abs_diff_eq!(fit.log_likelihood().unwrap(), exact.log_likelihood().unwrap(), epsilon = 1e-6);
}

#[test]
fn columns_that_are_no_random_effects_are_refused() {
    let table = Crossed::new(100, [4, 3], normal);
    let effect = |name: &str, columns| RandomEffects::new("g").effect(name, columns);
    let cases = [
        (effect("early", 1..5), "must be the last"),
        (effect("one", 5..9).effect("other", 9..12), "one column for each level"),
        (effect("part", 10..12), "all fixed, or all"),
        (effect("two", 5..12), "two levels of g"),
    ];
    for (effects, words) in cases {
        let error = Sgd::new(Gaussian::new()).random(effects).fit(&table.data()).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[cfg(feature = "serde")]
#[test]
fn a_cluster_gives_the_same_fit() {
    use sgd::cluster::{Executor, Partition, merge};

    struct Parts(Vec<Partition<'static, NegativeBinomial>>);

    impl Executor for Parts {
        fn rows(&self) -> usize {
            900
        }

        fn run(&self, request: &[u8]) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
            Ok(merge(self.0.iter().map(|partition| partition.answer(request))))
        }
    }

    let table = Crossed::new(900, [30, 10], |draw, eta| {
        let mean = (1.0 + eta).exp() * draw.exponential().midpoint(draw.exponential());
        draw.poisson(mean)
    });
    let parts = Parts((0..3).map(|index| Partition::new(index, table.part(300 * index..300 * (index + 1)))).collect());
    let sgd = table.sgd(NegativeBinomial::new()).keep(128);
    let (fit, exact) = (sgd.fit_on(&parts).unwrap(), sgd.fit(&table.data()).unwrap());
    assert!(distance(&fit, &exact).max(distance_of_deviations(&fit, &exact)) < 1e-3, "{fit}\n{exact}");
    assert_relative_eq!(fit.model().theta(), exact.model().theta(), max_relative = 1e-4);
}

#[cfg(feature = "data")]
#[test]
fn a_formulas_random_terms_are_fitted_as_such() {
    use sgd::data::{Fitted, Input, Request};

    // The mean squares are 50 between the levels and 2 within them.
    let input = Input::reader("t.csv", "y,g\n1,a\n3,a\n6,b\n8,b\n11,c\n13,c\n".as_bytes());
    let request = Request::new("y ~ (1 | g)".parse().unwrap());
    let fit = Fitted::new(&Sgd::new(Gaussian::new()), input, &request, |y: f64| y).unwrap();
    assert_relative_eq!(fit.deviations(0.95).unwrap()[0].value.unwrap(), 24_f64.sqrt(), max_relative = 1e-3);
}
