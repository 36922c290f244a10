//! Bad input to the library gets an error that names the place and the value.

use sgd::method::{AiSgd, Saga};
use sgd::models::{Gaussian, Poisson};
use sgd::nalgebra::{DMatrix, DVector};
use sgd::prelude::*;
use sgd::{CrossValidation, Lambdas};

#[track_caller]
fn assert_error<T: std::fmt::Debug>(result: Result<T, sgd::Error>, message: &str) {
    assert_eq!(result.unwrap_err().to_string(), message);
}

#[test]
fn bad_data_is_refused() {
    let (x, y) = ([1.0, 2.0, 3.0], [1.0, 0.0, 4.0]);
    let data = || Dataset::row_major(&x, 1, &y).unwrap();
    assert_error(Dataset::row_major(&x, 2, &y), "the matrix: expected 6 values, found 3");
    assert_error(
        Dataset::dense(&DMatrix::<f64>::zeros(3, 1), &DVector::zeros(2)),
        "the responses: expected 3 values, found 2",
    );
    assert_error(Dataset::<f32>::row_major(&[], 2, &[]), "the data has no rows with a positive weight");
    assert_error(
        Dataset::row_major(&x, 1, &[1.0, f64::INFINITY, 0.0]),
        "row 1: the response is inf, but must be finite",
    );
    assert_error(Dataset::from_rows([([1.0, f64::NAN], 0.0)]), "row 0: x2 is NaN, but must be finite");
    assert_error(Dataset::from_rows([(vec![1.0], 0.0), (vec![], 0.0)]), "row 1 has 0 predictors, but row 0 has 1");
    assert_error(data().with_weights([1.0, -2.0, 1.0]), "row 1: the weight is -2, but must be finite and not negative");
    assert_error(data().with_offsets([0.0]), "the offsets: expected 3 values, found 1");
    assert_error(
        Features::compressed(vec![0, 2], vec![1, 1], vec![1.0; 2], 3),
        "row 0: sparse indices must rise and be below 3",
    );
    assert_error(
        Sgd::new(Poisson::new()).fit(&Dataset::row_major(&x, 1, &[1.0, 0.0, -4.0]).unwrap()),
        "row 2: the response is -4, but must be zero or positive for the Poisson model",
    );

    let sgd = Sgd::new(Gaussian::new());
    assert_error(sgd.clone().start([1.0]).fit(&data()), "the starting values: expected 2 values, found 1");
    assert_error(sgd.clone().rate_scale(f64::NAN).fit(&data()), "the rate scale is NaN, but must be positive");
    assert_error(
        sgd.clone().penalty(Penalty::lasso(1.0).with_factors([])).fit(&data()),
        "the penalty factors: expected 1 values, found 0",
    );
    assert_error(sgd.path(&data(), &Lambdas::given([-1.0])), "lambda is -1, but must be finite and not negative");
    assert!(
        sgd.cross_validate(&data(), &Lambdas::default(), &CrossValidation::folds(4))
            .unwrap_err()
            .to_string()
            .contains("folds")
    );
    assert_error(
        sgd.fit(&data()).unwrap().predict(&Features::row_major(&x[..2], 1, 2).unwrap()),
        "a row of predictors: expected 1 values, found 2",
    );
}

#[test]
fn a_nan_in_a_borrowed_matrix_is_found_wherever_it_is() {
    let mut draw = crate::common::Draw::new(1);
    let (mut x, y) = (draw.normals(3 * 50_000), draw.normals(50_000));
    x[3 * 43_210 + 1] = f64::NAN;
    let data = Dataset::row_major(&x, 3, &y).unwrap().with_names(["a", "b", "c"]).unwrap();
    let sgd = Sgd::new(Gaussian::new()).standard_errors(StandardErrors::None);
    for sgd in [sgd.clone().method(AiSgd).passes(1), sgd.clone().method(Saga), sgd] {
        assert_error(sgd.fit(&data), "row 43210: b is NaN, but must be finite");
    }
}

#[test]
fn results_and_frames_cross_catch_unwind() {
    fn safe<T: std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    safe::<(Fit<Gaussian>, sgd::Checkpoint)>();
    #[cfg(feature = "data")]
    safe::<(sgd::data::Frame, sgd::data::ModelFile<sgd::models::Family>)>();
}

#[test]
fn the_main_types_cross_threads() {
    fn shared<T: Send + Sync>() {}
    shared::<(
        Sgd<Gaussian>,
        Fit<Gaussian, f32>,
        Dataset<'_>,
        sgd::Stream<Gaussian>,
        Online<Gaussian>,
        sgd::PathFit<Gaussian>,
        sgd::Error,
        sgd::History,
    )>();
}
