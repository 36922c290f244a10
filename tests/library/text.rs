//! The functions of a likelihood's text, against R's values and derivatives from `tests/data/likelihoods/make.R`.

use approx::relative_eq;
use serde::Deserialize;
use sgd::Likelihood;
use sgd::data::likelihood::{Definition, TextLikelihood};

#[derive(Deserialize)]
struct Answers {
    functions: Vec<Function>,
}

#[derive(Deserialize)]
struct Function {
    text: String,
    rows: Vec<Row>,
}

#[derive(Deserialize)]
struct Row {
    y: f64,
    /// These are absent where R's value is not finite.
    value: Option<f64>,
    score: Option<[f64; 2]>,
    information: Option<[f64; 4]>,
}

const LANES: [f64; 2] = [0.3, -0.4];

#[test]
fn every_function_has_the_value_and_the_derivatives_of_rs() {
    let answers: Answers = serde_json::from_str(include_str!("../data/likelihoods/answers.json")).unwrap();
    let mut faults = Vec::new();
    for Function { text, rows } in answers.functions {
        let definition =
            Definition { loglik: Some(text.clone()), predictors: vec!["s".into()], ..Definition::default() };
        let model = TextLikelihood::new(definition).unwrap();
        for row in rows {
            let (mut score, mut information) = ([0.0; 2], [0.0; 4]);
            let value = model.evaluate_row(&LANES, &TextLikelihood::respond(&[row.y]), &mut score, &mut information);
            let agrees = match (row.value, row.score, row.information) {
                (Some(theirs), Some(slopes), Some(bends)) => {
                    relative_eq!(value, theirs, max_relative = 1e-10, epsilon = 1e-14)
                        && relative_eq!(score[..], slopes[..], max_relative = 1e-6, epsilon = 1e-8)
                        && relative_eq!(information[..], bends[..], max_relative = 1e-5, epsilon = 1e-6)
                }
                _ => !value.is_finite(),
            };
            if !agrees {
                let theirs = (row.value, row.score, row.information);
                faults.push(format!("{text} at {}: {:?}, not {theirs:?}", row.y, (value, score, information)));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
