//! Compact rows against the same design expanded, which takes the dense solver.

use proptest::prelude::*;
use sgd::method::{AiSgd, Saga};
use sgd::models::link::StandardLink;
use sgd::models::*;
use sgd::prelude::*;
use sgd::{Ending, Likelihood, Report, Term};

use crate::common::Draw;
use crate::{distance, seeded};

/// Two numbers and then some factors, whose level 0 has no column.
struct Table {
    sizes: Vec<usize>,
    rows: Vec<([f64; 2], Vec<u32>)>,
}

impl Table {
    fn new(count: usize, sizes: &[usize], mut levels: impl FnMut(&mut Draw, usize) -> Vec<u32>) -> Self {
        let mut draw = Draw::new(7);
        let row = |row: usize| {
            let levels = levels(&mut draw, row);
            ([50.0 + draw.normal() + f64::from(levels[0]).sin(), 1e-3 * draw.normal()], levels)
        };
        Self { sizes: sizes.to_vec(), rows: (0..count).map(row).collect() }
    }

    /// The first factor's levels are of one size, and the others' are drawn.
    fn crossed(count: usize, sizes: &[usize]) -> Self {
        Self::new(count, sizes, |draw, row| {
            [(row % sizes[0]) as u32].into_iter().chain(sizes[1..].iter().map(|&size| pick(draw, size))).collect()
        })
    }

    fn responses<Y>(&self, seed: u64, respond: impl Fn(&mut Draw, f64, &[u32]) -> Y) -> Vec<Y> {
        let mut draw = Draw::new(seed);
        let effect = |levels: &[u32]| levels.iter().map(|&level| 0.2 * f64::from(level).sin()).sum::<f64>();
        self.rows
            .iter()
            .map(|(x, levels)| respond(&mut draw, 0.2 * (x[0] - 50.0) - 100.0 * x[1] + effect(levels), levels))
            .collect()
    }

    fn compact(&self) -> Features<'static, f64> {
        let factors = self.sizes.iter().enumerate().map(|(at, size)| Term::factor(format!("f{at}"), size - 1));
        let terms: Vec<Term> = [Term::number(), Term::number()].into_iter().chain(factors).collect();
        let code = |level: &u32| level.checked_sub(1).unwrap_or(Term::NO_COLUMN);
        let codes: Vec<u32> = self.rows.iter().flat_map(|(_, levels)| levels.iter().map(code)).collect();
        Features::compact(&terms, codes, self.rows.iter().flat_map(|(x, _)| *x).collect::<Vec<_>>(), self.rows.len())
            .unwrap()
    }

    fn expanded(&self) -> Features<'static, f64> {
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        for (x, levels) in &self.rows {
            indices.extend([0, 1]);
            values.extend(x);
            let mut first = 1;
            for (&level, &size) in levels.iter().zip(&self.sizes) {
                indices.extend((level > 0).then_some(first + level));
                first += size as u32 - 1;
            }
            values.resize(indices.len(), 1.0);
            starts.push(indices.len());
        }
        Features::compressed(starts, indices, values, 2 + self.sizes.iter().map(|size| size - 1).sum::<usize>())
            .unwrap()
    }

    /// The compact fit and the expanded one.
    fn fits<M: Likelihood<Observation: Clone>>(
        &self,
        sgd: Sgd<M>,
        y: &[M::Observation],
        is_clustered: bool,
    ) -> [Report; 2] {
        [self.compact(), self.expanded()].map(|features| {
            let data = Dataset::new(features, y.to_vec()).unwrap();
            let data = if is_clustered {
                data.with_clusters(self.rows.iter().map(|(_, levels)| levels[0])).unwrap()
            } else {
                data
            };
            sgd.fit(&data).unwrap().report().clone()
        })
    }
}

fn pick(draw: &mut Draw, count: usize) -> u32 {
    (draw.uniform() * count as f64) as u32
}

/// These terms have the same estimates and errors.
fn assert_same([own, dense]: &[Report; 2], terms: std::ops::Range<usize>) {
    assert_eq!((own.ending(), own.rank()), (dense.ending(), dense.rank()), "{own}");
    for term in terms {
        let [error, right] = [own, dense].map(|fit| fit.std_errors().unwrap_or_else(|| panic!("{fit}"))[term]);
        let gap = own.estimates()[term] - dense.estimates()[term];
        assert!(
            gap.abs() < 1e-3 * right && (error / right - 1.0).abs() < 1e-3,
            "term {term}: {gap}, {error} for {right}\n{own}"
        );
    }
}

proptest! {
    #![proptest_config(seeded(4))]

    #[test]
    fn compact_and_expanded_designs_agree_for_every_family(seed: u64, first in 2..40_usize, second in 2..30_usize) {
        let table = Table::crossed(2500, &[first, second, 20]);
        fn check<M: Likelihood<Observation: Clone>>(table: &Table, sgd: Sgd<M>, y: &[M::Observation]) {
            let [own, dense] = table.fits(sgd, y, false);
            assert!(own.ending() == dense.ending() && distance(&own, &dense) < 0.02, "{own}\n{dense}");
        }
        let real = table.responses(seed, |draw, eta, _| eta + draw.normal());
        let positive = table.responses(seed, |draw, eta, _| eta.exp() * (draw.exponential() + draw.exponential()));
        let counts = table.responses(seed, |draw, eta, _| { let mean = 2.0 * eta.exp() * draw.exponential(); draw.poisson(mean) });
        check(&table, Sgd::new(Gaussian::new()), &real);
        check(&table, Sgd::new(Gaussian::new()).method(Saga).tolerance(0.005).max_passes(5000), &real);
        check(&table, Sgd::new(Gaussian::new()).passes(1).keep(1000), &real);
        check(&table, Sgd::new(Huber::new()), &real);
        check(&table, Sgd::new(Binomial::new()), &table.responses(seed, |draw, eta, _| draw.bernoulli(eta.sigmoid())));
        check(&table, Sgd::new(Poisson::new()), &counts);
        check(&table, Sgd::new(NegativeBinomial::new()), &counts);
        check(&table, Sgd::new(Tweedie::new(1.5)), &counts);
        check(&table, Sgd::new(Gamma::new().with_link(StandardLink::Log)), &positive);
        check(&table, Sgd::new(InverseGaussian::new().with_link(StandardLink::Log)), &positive);
        check(&table, Sgd::new(Cox::new()), &positive.iter().map(|&time| Survival::new(time, time < 3.0)).collect::<Vec<_>>());
        let classes: Vec<usize> = counts.iter().map(|&count| count as usize % 3).collect();
        check(&table, Sgd::vector(Multinomial::new(["a", "b", "c"])), &classes);
        let losses = table.fits(Sgd::new(Quantile::new(0.4)), &real, false).map(|fit| fit.mean_loss().unwrap());
        prop_assert!((losses[0] / losses[1] - 1.0).abs() < 1e-6);
        let passes = table.fits(Sgd::new(Poisson::new()).method(AiSgd).passes(30), &counts, false);
        prop_assert!(distance(&passes[0], &passes[1]) < 0.5);
    }
}

#[test]
fn one_large_factor_gives_every_term_its_error() {
    let table = Table::crossed(22_000, &[1100, 5]);
    let fits = table.fits(Sgd::new(Gaussian::new()), &table.responses(1, |draw, eta, _| eta + draw.normal()), false);
    assert_same(&fits, 0..1106);
    assert!((fits[0].covariance().unwrap() - fits[1].covariance().unwrap()).amax() < 1e-6);
    assert!(
        fits[0].to_string().contains("f0: 1099 coefficients")
            && fits[0].full_summary(0.95).unwrap().lines().count() > 1106
    );
}

#[test]
fn two_large_factors_leave_the_slopes_their_errors_of_each_kind() {
    let table = Table::crossed(12_000, &[620, 410]);
    let counts = table.responses(1, |draw, eta, _| draw.poisson(3.0 * eta.exp()));
    assert_same(&table.fits(Sgd::new(Poisson::new()), &counts, true), 1..3);
    let real = table.responses(1, |draw, eta, _| eta + draw.normal() / draw.uniform().powf(0.3));
    assert_same(&table.fits(Sgd::new(Gaussian::new()).standard_errors(StandardErrors::Hc1), &real, false), 0..1031);
    assert_same(&table.fits(Sgd::new(Gaussian::new()), &real, false), 0..1031);
    assert_same(&table.fits(Sgd::new(Huber::new()).tolerance(1e-4), &real, false), 1..3);
    let [own, dense] = table.fits(Sgd::new(Poisson::new()).penalty(Penalty::ridge(1e-3)), &counts, false);
    assert!(
        own.converged()
            && own.estimates().iter().zip(dense.estimates()).all(|(a, b)| (a - b).abs() < 1e-4 * (1.0 + b.abs()))
    );
}

#[test]
fn nested_factors_and_disconnected_groups_are_aliased() {
    let nested = Table::new(6000, &[810, 405], |_, row| vec![(row % 810) as u32, (row % 810 / 2) as u32]);
    let apart = Table::new(9000, &[640, 420], |draw, row| {
        vec![(row % 640) as u32, 19 - (row % 20) as u32 + 20 * pick(draw, 21)]
    });
    for (table, rank) in [(nested, 812), (apart, 640 + 420 - 20 + 2)] {
        let fits =
            table.fits(Sgd::new(Gaussian::new()), &table.responses(1, |draw, eta, _| eta + draw.normal()), false);
        assert_same(&fits, 1..3);
        let (features, own) = (table.compact(), &fits[0]);
        assert!(own.rank() == rank && (0..500).all(|row| own.is_estimable(&features.row(row).collect::<Vec<_>>())));
        assert!(!own.is_estimable(&[(0, 50.0), (4, 1.0), (table.sizes[0] + 100, 1.0)]));
    }
}

#[test]
fn a_column_that_is_constant_within_levels_is_aliased() {
    let mut table = Table::crossed(30_000, &[5000]);
    table.rows.iter_mut().for_each(|(x, levels)| x[1] = 1e-3 * f64::from(levels[0]).cos());
    let data = Dataset::new(table.compact(), table.responses(1, |draw, eta, _| eta + draw.normal())).unwrap();
    let fit = Sgd::new(Gaussian::new()).fit(&data).unwrap();
    assert!(fit.converged() && fit.rank() == 5001 && fit.table(0.95).unwrap()[2].is_none(), "{fit}");
    // The estimate within levels, in closed form.
    let (x, y) = (|row: usize| table.rows[row].0[0], table.responses(1, |draw, eta, _| eta + draw.normal()));
    let within = |row: usize| x(row) - (0..6).map(|turn| x(row % 5000 + 5000 * turn)).sum::<f64>() / 6.0;
    let (products, squares) =
        (0..30_000).fold((0.0, 0.0), |(a, b), row| (a + within(row) * y[row], b + within(row).powi(2)));
    assert!((fit.coefficients()[0] - products / squares).abs() < 1e-9);
    assert!((fit.std_errors().unwrap()[1].powi(2) * squares / fit.dispersion().unwrap() - 1.0).abs() < 1e-9);
}

#[test]
fn the_sandwich_beside_very_many_levels_is_that_within_them() {
    let mut table = Table::crossed(30_000, &[5000]);
    table.rows.iter_mut().for_each(|(x, _)| x[1] = 0.0);
    let y = table.responses(1, |draw, eta, _| eta + (1.0 + eta.abs()) * draw.normal());
    let sgd = Sgd::new(Gaussian::new()).standard_errors(StandardErrors::Sandwich);
    let fit = sgd.fit(&Dataset::new(table.compact(), y.clone()).unwrap()).unwrap();
    let within = |of: &dyn Fn(usize) -> f64, row: usize| {
        of(row) - (0..6).map(|turn| of(row % 5000 + 5000 * turn)).sum::<f64>() / 6.0
    };
    let rows = (0..30_000).map(|row| ([within(&|row| table.rows[row].0[0], row)], within(&|row| y[row], row)));
    let right = sgd.intercept(false).fit(&Dataset::from_rows(rows).unwrap()).unwrap();
    assert!((fit.std_errors().unwrap()[1] / right.std_errors().unwrap()[0] - 1.0).abs() < 1e-8, "{fit}");
}

#[test]
fn separated_levels_are_named_and_the_slopes_keep_their_errors() {
    let table = Table::crossed(16_000, &[1050]);
    for empty in [0, 17] {
        let counts = table
            .responses(1, |draw, eta, levels| if levels[0] == empty { 0.0 } else { draw.poisson(3.0 * eta.exp()) });
        let fits = table.fits(Sgd::new(Poisson::new()), &counts, false);
        assert!(
            matches!(fits[0].ending(), Ending::Separation { terms, .. } if terms.len() == if empty == 0 { 1049 } else { 1 }),
            "{}",
            fits[0]
        );
        assert_same(&fits, 1..3);
    }
}

#[test]
fn a_code_beyond_its_factor_is_refused_with_its_row() {
    let error = Features::<f64>::compact(&[Term::factor("firm", 2)], vec![1, 2], vec![], 2).unwrap_err();
    assert!(matches!(error, sgd::Error::InvalidValue { row: 1, ref column, .. } if column == "firm"));
}
