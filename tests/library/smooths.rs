//! An author's own penalty matrices.

use approx::assert_relative_eq;
use sgd::models::{Gaussian, Poisson};
use sgd::nalgebra::{DMatrix, DVector};
use sgd::{Criterion, Dataset, Penalty, Refusal, Sgd, Smooth, StandardErrors};

use crate::common::{Draw, mean};

const GROUPS: usize = 12;
const SIZE: usize = 5;

/// A dummy for each group, and responses whose groups' effects have this spread.
fn groups(spread: f64) -> (DMatrix<f64>, DVector<f64>) {
    let draw = &mut Draw::new(4);
    let effects = draw.normals(GROUPS);
    let x = DMatrix::from_fn(GROUPS * SIZE, GROUPS, |row, group| f64::from(row / SIZE == group));
    (x, DVector::from_fn(GROUPS * SIZE, |row, _| 3.0 + spread * effects[row / SIZE] + draw.normal()))
}

fn ridge() -> Smooth {
    Smooth::new("group", 0..GROUPS).penalty(DMatrix::identity(GROUPS, GROUPS))
}

/// The mean square within the groups, and the sum of squares between them.
fn squares(y: &DVector<f64>) -> (f64, f64) {
    let means = Vec::from_iter(y.as_slice().chunks(SIZE).map(|group| mean(group.iter().copied())));
    let within: f64 = y.iter().enumerate().map(|(row, y)| (y - means[row / SIZE]).powi(2)).sum();
    (within / (GROUPS * (SIZE - 1)) as f64, means.iter().map(|own| SIZE as f64 * (own - y.mean()).powi(2)).sum())
}

/// In a balanced one-way layout both criteria have closed forms (Searle, Casella and McCulloch 1992, chapter 3).
#[test]
fn an_identity_penalty_gives_the_variance_components_of_a_one_way_layout() {
    let (x, y) = groups(1.0);
    let (within, between) = squares(&y);
    for (criterion, freedom) in [(Criterion::Reml, GROUPS - 1), (Criterion::Ml, GROUPS)] {
        let fit = Sgd::new(Gaussian::new())
            .smooth(ridge())
            .criterion(criterion)
            .fit(&Dataset::dense(&x, &y).unwrap())
            .unwrap();
        let variance = (between / freedom as f64 - within) / SIZE as f64;
        let (smooth, weight) = (&fit.smooths()[0], within / variance);
        assert!(fit.converged());
        assert_relative_eq!(smooth.weights[0], weight, max_relative = 1e-4);
        assert_relative_eq!(smooth.freedom, (GROUPS - 1) as f64 / (1.0 + weight / SIZE as f64), max_relative = 1e-4);
        assert_relative_eq!(fit.estimates()[0], y.mean(), max_relative = 1e-9);
    }
}

#[test]
fn a_term_that_shrinks_to_nothing_is_an_ordinary_result() {
    let (x, mut y) = groups(0.0);
    for group in y.as_mut_slice().chunks_mut(SIZE) {
        let excess = 0.8 * (mean(group.iter().copied()) - 3.0);
        group.iter_mut().for_each(|y| *y -= excess);
    }
    let fit = Sgd::new(Gaussian::new()).smooth(ridge()).fit(&Dataset::dense(&x, &y).unwrap()).unwrap();
    assert!(fit.converged(), "{fit}");
    assert_eq!(fit.warnings(), [""; 0]);
    assert!(fit.smooths()[0].freedom < 1e-4, "{fit}");
}

/// Its matrix is not diagonal, and the straight lines that it spares must keep their digits beside a weight that has no limit.
#[test]
fn second_differences_shrink_counts_to_a_straight_line() {
    let x = DMatrix::from_fn(300, 30, |row, bin| f64::from(row / 10 == bin));
    let y = DVector::from_fn(300, |row, _| (1.0 + 0.05 * (row / 10) as f64).exp());
    let differences = DMatrix::from_fn(28, 30, |i, j| [1.0, -2.0, 1.0].get(j.wrapping_sub(i)).copied().unwrap_or(0.0));
    let smooth = Smooth::new("bin", 0..30).penalty(differences.tr_mul(&differences));
    let fit = Sgd::new(Poisson::new()).smooth(smooth).fit(&Dataset::dense(&x, &y).unwrap()).unwrap();
    assert!(fit.converged(), "{fit}");
    assert_relative_eq!(fit.effective_rank(), 2.0, epsilon = 0.01);
    assert_relative_eq!(fit.linear_predictors(&[(20, 1.0)]).unwrap()[0], 2.0, epsilon = 1e-4);
}

#[test]
fn what_cannot_be_a_penalty_or_go_with_one_is_refused() {
    let (x, y) = groups(1.0);
    let (data, plain) = (Dataset::dense(&x, &y).unwrap(), Sgd::new(Gaussian::new()));
    let pair = |entries: [f64; 4]| Smooth::new("pair", [0, 1]).penalty(DMatrix::from_row_slice(2, 2, &entries));
    let faulty = [
        (pair([1.0, 2.0, 2.0, 1.0]), "positive semi-definite"),
        (pair([1.0, 0.5, 0.0, 1.0]), "symmetric"),
        (pair([f64::NAN, 0.0, 0.0, 1.0]), "finite"),
        (pair([1.0, 0.0, 0.0, 1.0]).penalty(DMatrix::identity(3, 3)), "one row"),
        (Smooth::new("pair", [0, 1]).fixed_penalty(DMatrix::identity(2, 2), -1.0), "weight"),
        (Smooth::new("pair", [0, GROUPS]), "in the data"),
    ];
    for (smooth, words) in faulty {
        let message = plain.clone().smooth(smooth).fit(&data).unwrap_err().to_string();
        assert!(message.contains("pair") && message.contains(words), "{message}");
    }
    let sgd = plain.smooth(ridge());
    let bootstrap = StandardErrors::Bootstrap(sgd::Bootstrap::default());
    for clash in [
        sgd.clone().penalty(Penalty::lasso(0.1)),
        sgd.clone().method(sgd::method::AiSgd),
        sgd.standard_errors(bootstrap),
    ] {
        assert_eq!(clash.fit(&data).unwrap_err().refusal(), Some(Refusal::Smooths));
    }
}
