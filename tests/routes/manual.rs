//! The manual's table of what works with what is true.

use sgd::__private::Limits;
use sgd::cluster::Partition;
use sgd::method::{AiSgd, Saga};
use sgd::models::{Binomial, Cox, Ordinal, Survival};
use sgd::prelude::*;
use sgd::{Bootstrap, CrossValidation, Error, Lambdas, Measure, Refusal, Regularizer, Report, Route};

use crate::common::Draw;
use crate::ways::{Partitions, Suited};

const MANUAL: &str = include_str!("../../docs/combinations.md");
const ROWS: usize = 600;

struct Absolute;

impl Regularizer for Absolute {
    fn value(&self, coefficient: f64, lambda: f64) -> f64 {
        lambda * coefficient.abs()
    }

    fn proximal(&self, value: f64, step: f64, lambda: f64) -> f64 {
        value - value.clamp(-step * lambda, step * lambda)
    }
}

enum Call {
    Fit,
    Path,
    CrossValidate(Measure),
}

/// What the table's cell should say of a call, when the rows are read in the way of this column.
fn cell<M: Suited>(
    sgd: Sgd<M>,
    call: Call,
    way: &str,
    data: impl Fn() -> Dataset<'static, f64, M::Observation>,
) -> &'static str {
    let sgd = match way {
        "one pass" => sgd.passes(1),
        "`ai-sgd`, several passes" => sgd.method(AiSgd).passes(4),
        "`saga`" => sgd.method(Saga),
        _ => sgd,
    };
    let (lambdas, cluster) = (&Lambdas::automatic(3), &Partitions::<M>(vec![Partition::new(0, data())], ROWS));
    let of_path = |path: sgd::PathFit<M>| path.report_at(path.points()[0].lambda).unwrap();
    let folds = |measure| CrossValidation::folds(3).measure(measure);
    let result: Result<Report, Error> = match (call, way) {
        (Call::Fit, "stream") => sgd.stream(&data()).and_then(|stream| stream.fit()).map(|fit| fit.report().clone()),
        (Call::Fit, "cluster") => sgd.fit_on(cluster).map(|fit| fit.report().clone()),
        (Call::Fit, _) => sgd.fit(&data()).map(|fit| fit.report().clone()),
        (_, "stream") => return "no such call",
        (Call::Path, "cluster") => sgd.path_on(cluster, lambdas).map(of_path),
        (Call::Path, _) => sgd.path(&data(), lambdas).map(of_path),
        (Call::CrossValidate(measure), "cluster") => {
            sgd.cross_validate_on(cluster, lambdas, &folds(measure)).map(of_path)
        }
        (Call::CrossValidate(measure), _) => sgd.cross_validate(&data(), lambdas, &folds(measure)).map(of_path),
    };
    match result {
        Ok(report) if report.method_name() == "ai-sgd" && !way.contains("ai-sgd") => "by AI-SGD",
        Ok(_) => "yes",
        Err(error) if error.refusal().is_some() => "refused",
        Err(error) => panic!("{way}: {error}"),
    }
}

fn rows<Y: Send + Sync>(respond: impl Fn(&mut Draw, f64) -> Y) -> Dataset<'static, f64, Y> {
    let draw = &mut Draw::new(1);
    let row = |_| {
        let x = [draw.normal(), draw.normal()];
        (x, respond(draw, 0.5 * x[0]))
    };
    Dataset::from_rows((0..ROWS).map(row)).unwrap()
}

fn try_choice(choice: &str, way: &str) -> &'static str {
    let binary = || rows(|draw, eta| draw.bernoulli(eta.sigmoid()));
    let logistic = Sgd::new(Binomial::new());
    let fit = |sgd| cell(sgd, Call::Fit, way, binary);
    let errors = |kind| fit(logistic.clone().standard_errors(kind));
    match choice {
        "a model with one predictor" => fit(logistic),
        "a model with several predictors" => {
            let classes = || rows(|draw, eta| (eta + draw.normal() + 1.5).clamp(0.0, 2.0) as usize);
            cell(Sgd::new(Ordinal::new(["a", "b", "c"])), Call::Fit, way, classes)
        }
        "Cox's model" => {
            let times = || rows(|draw, eta| Survival::new(draw.exponential() / eta.exp(), true));
            cell(Sgd::new(Cox::new()), Call::Fit, way, times)
        }
        "the lasso, ridge or elastic net" => fit(logistic.penalty(Penalty::elastic_net(0.01, 0.5))),
        "bounds" => fit(logistic.lower("x2", 0.0)),
        "a custom penalty" => fit(logistic.penalty(Penalty::custom(0.01, Absolute))),
        "smooth terms" => {
            fit(logistic.smooth(sgd::Smooth::new("s", [0, 1]).penalty(sgd::nalgebra::DMatrix::identity(2, 2))))
        }
        "random effects" => {
            let grouped = || {
                let level = |row: usize| [0, 1, 2].map(|level| f64::from(row % 3 == level));
                Dataset::from_rows((0..ROWS).map(|row| (level(row), f64::from(row % 7 <= row % 3)))).unwrap()
            };
            cell(logistic.random(sgd::RandomEffects::new("g").effect("(Intercept)", 0..3)), Call::Fit, way, grouped)
        }
        "a path" => cell(logistic, Call::Path, way, binary),
        "cross-validation by the deviance" => cell(logistic, Call::CrossValidate(Measure::Deviance), way, binary),
        "cross-validation by the AUC" => cell(logistic, Call::CrossValidate(Measure::Auc), way, binary),
        "a half-life" => fit(logistic.half_life(300.0)),
        "model-based errors" => errors(StandardErrors::Model),
        "sandwich errors" => errors(StandardErrors::Sandwich),
        "HC3 errors" => errors(StandardErrors::Hc3),
        "clustered errors" => {
            let clustered = || binary().with_clusters((0..ROWS as u32).map(|row| row % 50)).unwrap();
            cell(logistic.standard_errors(StandardErrors::Cluster), Call::Fit, way, clustered)
        }
        "bootstrap errors" => errors(StandardErrors::Bootstrap(Bootstrap::new(8))),
        "plug-in errors" => errors(StandardErrors::PlugIn),
        "errors under a penalty" => {
            fit(logistic.penalty(Penalty::ridge(0.01)).standard_errors(StandardErrors::Sandwich))
        }
        other => panic!("the manual has a row that is not tested: {other}"),
    }
}

#[test]
fn the_table_of_what_works_with_what_is_true() {
    let cells = |line: &'static str| line.trim_matches('|').split('|').map(str::trim).collect::<Vec<_>>();
    let mut table = MANUAL.lines().skip_while(|line| !line.starts_with('|')).take_while(|line| line.starts_with('|'));
    let ways = cells(table.next().unwrap());
    let rows: Vec<_> = table.skip(1).map(cells).collect();
    assert_eq!((rows.len(), ways.len()), (19, 7));
    for row in rows {
        let found: Vec<_> = ways[1..].iter().map(|way| try_choice(row[0], way)).collect();
        assert_eq!(found, row[1..], "{}", row[0]);
    }
}

#[test]
fn a_custom_penalty_that_is_too_wide_for_the_default_method_runs_by_saga() {
    let (data, limits) = (rows(|draw, eta| draw.bernoulli(eta.sigmoid())), Limits::forcing(Route::LimitedMemory));
    let custom = Sgd::new(Binomial::new()).limits(limits).penalty(Penalty::custom(0.02, Absolute));
    assert_eq!(custom.fit(&data).unwrap_err().refusal(), Some(Refusal::Constraint));
    let by_saga = custom.method(Saga).fit(&data).unwrap();
    let lasso = Sgd::new(Binomial::new()).penalty(Penalty::lasso(0.02)).fit(&data).unwrap();
    assert!(by_saga.converged(), "{}", by_saga.ending());
    approx::assert_relative_eq!(by_saga.estimates(), lasso.estimates(), epsilon = 1e-3);
}
