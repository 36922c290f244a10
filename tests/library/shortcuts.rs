//! The ways that save work on long or wide tables, against plain ways such as those that a source of rows takes.

use std::ops::Range;

use approx::assert_relative_eq;
use sgd::models::*;
use sgd::nalgebra::{DMatrix, DVector};
use sgd::prelude::*;
use sgd::{CrossValidation, Lambdas, Likelihood, Measure, Path, Source, Term};

use crate::common::{Draw, dot};
use crate::distance;

/// Rows with weights and offsets.
#[derive(Clone)]
struct Table<Y> {
    x: Vec<Vec<f64>>,
    y: Vec<Y>,
}

impl<Y: Clone + Send + Sync + 'static> Source<f64, Y> for Table<Y> {
    fn rows(&self) -> usize {
        self.y.len()
    }

    fn window(&self) -> usize {
        self.y.len()
    }

    fn read(&self, ranges: &[Range<usize>]) -> Result<Dataset<'static, f64, Y>, sgd::Error> {
        let rows = || ranges.iter().flat_map(Range::clone);
        Dataset::from_rows(rows().map(|row| (&self.x[row], self.y[row].clone())))?
            .with_weights(rows().map(|row| (row % 7) as f64 / 3.0))?
            .with_offsets(rows().map(|row| 0.1 * (row % 3) as f64))
    }
}

impl<Y: Clone + Send + Sync + 'static> Table<Y> {
    fn new(rows: usize, mut row: impl FnMut(&mut Draw, usize) -> (Vec<f64>, Y)) -> Self {
        let mut draw = Draw::new(3);
        let (x, y) = (0..rows).map(|index| row(&mut draw, index)).unzip();
        Self { x, y }
    }

    /// In memory, and as a source.
    fn both(&self) -> [Dataset<'static, f64, Y>; 2] {
        [self.read(std::slice::from_ref(&(0..self.rows()))).unwrap(), Dataset::streamed(self.clone()).unwrap()]
    }
}

/// Correlated columns far from 0, of which the last few matter. The second matters only beside the first.
fn wide<Y: Clone + Send + Sync + 'static>(respond: impl Fn(&mut Draw, f64) -> Y) -> Table<Y> {
    Table::new(300, |draw, _| {
        let (common, hidden) = (draw.normal(), draw.normal());
        let mut x: Vec<f64> = draw.normals(8003).iter().map(|own| 1e3 + own + 0.5 * common).collect();
        x[0] = 2.0 * x[1] + hidden;
        let eta = dot(&x[7999..], &[1.0, -1.0, 0.5, -0.5]) + 2.0 * hidden;
        (x, respond(draw, eta))
    })
}

fn assert_same_path<M: Likelihood<Observation: Clone>>(sgd: Sgd<M>, table: &Table<M::Observation>, ratio: f64) {
    let trace = |data| sgd.path(&data, &Lambdas::automatic(24).ratio(ratio)).unwrap().path().clone();
    let [quick, plain]: [Path; 2] = table.both().map(trace);
    assert!(quick.converged() && plain.converged() && 2 * quick.passes() < plain.passes(), "{quick}\n{plain}");
    for (own, right) in quick.estimates().zip(plain.estimates()) {
        let worst = own.iter().zip(&right).skip(1).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        assert!(worst < 1e-3, "{worst}\n{quick}\n{plain}");
    }
}

#[test]
fn a_screened_path_is_the_path_on_all_columns() {
    assert_same_path(Sgd::new(Gaussian::new()), &wide(|draw, eta| eta + draw.normal()), 0.03);
    let factors = (0..8003).map(|column| [1.0, 2.0, 0.7][column % 3] * f64::from(column != 17));
    let sgd = Sgd::new(Binomial::new()).penalty(Penalty::elastic_net(1.0, 0.8).with_factors(factors));
    assert_same_path(sgd, &wide(|draw, eta| draw.bernoulli(eta.sigmoid())), 0.2);
    let survive = |draw: &mut Draw, eta: f64| Survival::new(draw.exponential() / eta.exp(), draw.uniform() < 0.8);
    assert_same_path(Sgd::new(Cox::new()), &wide(survive), 0.3);
}

/// Sorted by a skewed column, with a level in one row of so many.
fn long(one_in: usize, respond: impl Fn(&mut Draw, f64) -> f64) -> Table<f64> {
    Table::new(320_000, |draw, row| {
        let x = vec![(row as f64 / 9e4).exp(), draw.normal(), f64::from(row % one_in == 1)];
        let y = respond(draw, 0.2 * x[0] + x[1] + x[2] - 1.0);
        (x, y)
    })
}

/// Returns the passes that each way took.
fn assert_same_loss<M: Likelihood<Observation = f64>>(sgd: Sgd<M>, table: &Table<f64>) -> [usize; 2] {
    let [quick, plain] = table.both().map(|data| sgd.fit(&data).unwrap());
    assert!(quick.converged() && plain.converged(), "{quick}\n{plain}");
    let excess = (quick.mean_loss().unwrap() - plain.mean_loss().unwrap()) * table.y.len() as f64;
    assert!(excess.abs() < 1e-4, "{excess}\n{quick}\n{plain}");
    [quick.passes(), plain.passes()]
}

#[test]
fn the_rows_near_a_corner_give_the_optimum_of_all() {
    let quantile = |tau| Sgd::new(Quantile::new(tau)).standard_errors(StandardErrors::None);
    let skewed = |draw: &mut Draw, eta: f64| eta + (1.0 + eta.abs()) * draw.exponential();
    let [quick, plain] = assert_same_loss(quantile(0.8), &long(300, skewed));
    assert!(4 * quick < plain, "{quick} and {plain} passes");
    // These may take the plain way: a level that the sample misses or barely meets, and tied responses.
    assert_same_loss(quantile(0.5), &long(20_000, skewed));
    assert_same_loss(quantile(0.3), &long(300, |draw, eta| draw.poisson(eta.exp().min(20.0))));
}

#[test]
fn long_least_squares_sums_its_matrix_with_the_first_gradient() {
    let table = long(300, |draw, eta| eta + draw.normal());
    let [data, _] = table.both();
    let fit = Sgd::new(Gaussian::new()).fit(&data).unwrap();
    assert!(fit.converged() && fit.passes() == 2, "{fit}");

    // The weighted residuals are orthogonal to each column, and the errors are the block method's, which is exact.
    let weighted_residual = |row: usize| {
        let fitted = fit.estimates()[0] + dot(&table.x[row], &fit.estimates()[1..]) + 0.1 * (row % 3) as f64;
        (row % 7) as f64 * (table.y[row] - fitted)
    };
    for column in 0..3 {
        let product: f64 = (0..table.y.len()).map(|row| weighted_residual(row) * table.x[row][column]).sum();
        assert!(product.abs() < 1e-3, "{product}");
    }
    let exact = Sgd::new(Gaussian::new()).passes(1).fit(&data).unwrap();
    approx::assert_relative_eq!(fit.std_errors().unwrap()[..], exact.std_errors().unwrap()[..], max_relative = 1e-6);
}

#[test]
fn levels_with_very_different_means_take_few_passes() {
    let (mut draw, levels) = (Draw::new(5), 1500);
    let means: Vec<f64> = (0..levels).map(|_| 40.0 * draw.normal().exp()).collect();
    let y: Vec<f64> = (0..10 * levels).map(|row| 1.0 + (means[row % levels] * draw.exponential()).round()).collect();
    let codes: Vec<u32> = (0..y.len()).map(|row| ((row % levels) as u32).wrapping_sub(1)).collect();
    let features = Features::<f64>::compact(&[Term::factor("firm", levels - 1)], codes, vec![], y.len()).unwrap();
    let fit = Sgd::new(Poisson::new()).fit(&Dataset::new(features, y.clone()).unwrap()).unwrap();
    assert!(fit.converged() && fit.passes() <= 10, "{fit}");
    for level in 1..levels {
        let mean = y[level..].iter().step_by(levels).sum::<f64>() / 10.0;
        assert!((fit.estimates()[0] + fit.estimates()[level] - mean.ln()).abs() < 1e-7);
    }
}

#[test]
fn slopes_by_level_and_many_numbers_are_the_same_compact_as_dense() {
    let mut terms = vec![Term::number(), Term::factor("a", 30), Term::factor_by_number("b", 40), Term::factor("c", 1)];
    terms.extend(vec![Term::number(); 17]);
    let (mut draw, rows) = (Draw::new(9), 120_000);
    let numbers: Vec<f64> = draw.normals(19 * rows).iter().map(|x| 3.0 + x).collect();
    let codes = (0..3 * rows)
        .map(|at| ((draw.uniform() * [31.0, 41.0, 2.0][at % 3]) as u32).wrapping_sub(1))
        .collect::<Vec<_>>();
    let compact = Features::compact(&terms, codes, numbers, rows).unwrap();
    let (mut dense, mut y) = (vec![0.0; rows * compact.columns()], Vec::new());
    for (row, out) in dense.chunks_exact_mut(compact.columns()).enumerate() {
        compact.row(row).for_each(|(column, value)| out[column] = value);
        y.push(draw.poisson((0.1 * compact.row(row).map(|(column, x)| x * (column as f64).sin()).sum::<f64>()).exp()));
    }
    let dense = Features::row_major(dense, rows, compact.columns()).unwrap();
    let sgd = Sgd::new(Poisson::new()).standard_errors(StandardErrors::Hc1);
    let [own, right] = [compact, dense].map(|x| sgd.fit(&Dataset::new(x, y.clone()).unwrap()).unwrap());
    assert!(own.converged() && distance(&own, &right) < 0.01, "{own}\n{right}");
    approx::assert_relative_eq!(own.std_errors().unwrap(), right.std_errors().unwrap(), max_relative = 1e-4);
}

/// The squared error is the Gaussian deviance, but is summed row by row.
#[test]
fn folds_scored_from_cross_products_have_the_scores_of_their_rows() {
    for noise in [1.0, 1e-5] {
        let table = Table::new(400, |draw, row| {
            let x: Vec<f64> = draw.normals(6).iter().map(|own| 2000.0 + own).chain([1.0]).collect();
            let y = x[0] - 2.0 * x[3] + 0.1 * (row % 3) as f64 + noise * draw.normal();
            (x, y)
        });
        let ([data, _], lambdas) = (table.both(), Lambdas::given([0.01, 1e-7, 1.0, 0.1]));
        let [quick, plain] = [Measure::Deviance, Measure::Mse].map(|measure| {
            let folds = CrossValidation::folds(4).measure(measure);
            let fit = Sgd::new(Gaussian::new()).cross_validate(&data, &lambdas, &folds).unwrap();
            fit.path().validation().unwrap().mean.clone()
        });
        assert_relative_eq!(&quick[..], &plain[..], max_relative = 1e-6, epsilon = 0.0);
    }
}

/// Each fold's path is fitted to a table of its training rows here. One column is rare, and one row is extreme.
#[test]
fn folds_trained_on_cross_products_have_the_scores_of_paths_on_their_rows() {
    let lambdas = Lambdas::given([0.5, 0.05, 0.001]);
    for (count, rare_rows, extreme) in [(200, 9, 1.0), (600, 9, 1.0), (600, 1, 1.0), (600, 9, 1e3), (600, 9, 1e9)] {
        let mut draw = Draw::new(3);
        let mut row = |row: usize| {
            let [a, b, c] = [(); 3].map(|()| draw.normal());
            let x = vec![2000.0 + a, 50.0 * (a + b), f64::from(row < rare_rows), if row == 7 { extreme } else { c }];
            (x, a - b + 0.2 * c + draw.normal())
        };
        let rows: Vec<(Vec<f64>, f64)> = (0..count).map(&mut row).collect();
        let weight = |row: usize| (1 + row % 4) as f64;
        let table = |keeps: &dyn Fn(usize) -> bool| {
            let kept = || (0..count).filter(|&row| keeps(row));
            let data = Dataset::from_rows(kept().map(|row| rows[row].clone())).unwrap();
            data.with_weights(kept().map(weight)).unwrap()
        };
        for standardize in [true, false] {
            let sgd = Sgd::new(Gaussian::new()).penalty(Penalty::elastic_net(1.0, 0.5)).standardize(standardize);
            let (sgd, mut totals) = (sgd.tolerance(1e-6), [0.0; 3]);
            for fold in 0..3 {
                let path = sgd.path(&table(&|row| row % 3 != fold), &lambdas).unwrap();
                for (total, terms) in totals.iter_mut().zip(path.path().estimates()) {
                    let square = |row: usize| (rows[row].1 - terms[0] - dot(&terms[1..], &rows[row].0)).powi(2);
                    *total += (fold..count).step_by(3).map(|row| weight(row) * square(row)).sum::<f64>();
                }
            }
            let folds = CrossValidation::given((0..count).map(|row| row % 3));
            let fit = sgd.cross_validate(&table(&|_| true), &lambdas, &folds).unwrap();
            let right = totals.map(|total| total / (0..count).map(weight).sum::<f64>());
            assert_relative_eq!(&fit.path().validation().unwrap().mean[..], &right[..], max_relative = 1e-6);
        }
    }
}

/// A row's score for a slope and all cut points, by the closed form.
fn ordinal_score(terms: &DVector<f64>, x: f64, class: usize) -> DVector<f64> {
    let below =
        |cut: usize| if cut == terms.len() { 1.0 } else { f64::from(cut > 0) * (terms[cut] - terms[0] * x).sigmoid() };
    let (mut score, probability) = (DVector::zeros(terms.len()), below(class + 1) - below(class));
    for (cut, sign) in [(class, -1.0), (class + 1, 1.0)].into_iter().filter(|(cut, _)| (1..terms.len()).contains(cut)) {
        score[cut] = sign * below(cut) * (1.0 - below(cut)) / probability;
        score[0] -= x * score[cut];
    }
    score
}

/// From 10 classes on, each row is summed over its own cut points alone.
#[test]
fn many_cut_points_have_the_information_and_the_sandwich_of_the_closed_form() {
    for classes in [9, 10, 40] {
        let mut draw = Draw::new(5);
        let row = |_| {
            let x = 1.0 + draw.normal();
            (x, ((x - 1.0 + draw.normal()).sigmoid() * classes as f64) as usize)
        };
        let rows: Vec<(f64, usize)> = (0..1500).map(row).collect();
        let weight = |row: usize| (row % 4) as f64;
        let data = Dataset::from_rows(rows.iter().map(|&(x, class)| ([x], class))).unwrap();
        let data = data.with_weights((0..rows.len()).map(weight)).unwrap();
        let sgd = Sgd::new(Ordinal::new((0..classes).map(|class| class.to_string())));
        let fit = sgd.fit(&data).unwrap();
        let terms = DVector::from_column_slice(fit.estimates());

        let scores = |terms: &DVector<f64>| -> Vec<DVector<f64>> {
            rows.iter().enumerate().map(|(row, &(x, class))| weight(row) * ordinal_score(terms, x, class)).collect()
        };
        let gradient = |term: usize, step: f64| -> DVector<f64> {
            scores(&terms.map_with_location(|at, _, own| own + step * f64::from(at == term))).iter().sum()
        };
        let columns: Vec<_> = (0..classes).map(|term| (gradient(term, -1e-6) - gradient(term, 1e-6)) / 2e-6).collect();
        let bread = DMatrix::from_columns(&columns).try_inverse().unwrap();
        assert!(gradient(0, 0.0).dot(&(&bread * gradient(0, 0.0))) < 1e-4);
        assert_relative_eq!(fit.covariance().unwrap(), bread, epsilon = 1e-3 * bread[(0, 0)]);

        let meat: DMatrix<f64> = scores(&terms).iter().map(|score| score * score.transpose()).sum();
        let robust = sgd.standard_errors(StandardErrors::Sandwich).fit(&data).unwrap();
        assert_relative_eq!(robust.covariance().unwrap(), &bread * meat * &bread, epsilon = 1e-3 * bread[(0, 0)]);
    }
}
