//! What must hold for any bytes given to a parser. The fuzzer and the property tests both call these.

use sgd_core::__private::{Curvature, Smoothing, Terms};
use sgd_core::{Likelihood, Model, Real, Sgd};

use crate::likelihood::{Definition, TextLikelihood};
use crate::{Design, Format, Formula, Input, ModelFile, Outcome, Request};

const TABLE: &str = "y,a,b,g\n1,0.5,2,u\n0,1.5,3,v\n1,2.5,1,u\n0,4,7,w\n";

/// Rows with levels and values that [`TABLE`] lacks.
const LATER: &str = "y,a,b,g\n2,-3,0,a\n1,9,,u\n0,1.5,8,z\n";

/// A formula's text parses back to itself, and it can be used for any outcome without a panic.
pub fn formula(bytes: &[u8]) {
    let Ok(formula) = String::from_utf8_lossy(bytes).parse::<Formula>() else { return };
    let text = formula.to_string();
    assert_eq!(text.parse::<Formula>().map(|again| again.to_string()).ok(), Some(text));
    let outcomes = [Outcome::Number, Outcome::Binary, Outcome::Ordered, Outcome::Numbers, Outcome::Survival];
    for request in outcomes.map(|outcome| Request::new(formula.clone()).outcome(outcome)) {
        exercise([TABLE.as_bytes(), LATER.as_bytes()], None, &request);
    }
    let second = Request::new(formula.clone()).predictor(format!("zero ~ 0 + g + {}", formula.predictors));
    exercise([TABLE.as_bytes(), LATER.as_bytes()], None, &second.frequencies("y"));
}

/// A likelihood's text is refused with a message, or else runs without a panic, and alike on one row and on many.
pub fn likelihood(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes).into_owned();
    for predictors in [Vec::new(), vec!["s".to_owned()]] {
        let (k, definition) =
            (1 + predictors.len(), Definition { loglik: Some(text.clone()), predictors, ..Definition::default() });
        drop(TextLikelihood::new(Definition {
            loglik: Some("eta".into()),
            mean: Some(text.clone()),
            ..Definition::default()
        }));
        let Ok(model) = TextLikelihood::new(definition) else { continue };
        let request = model.reading(Request::new("y ~ a".parse().expect("it is a formula")));
        exercise([TABLE.as_bytes(), LATER.as_bytes()], None, &request);
        let rows = Vec::from_iter((0..8).map(|row| TextLikelihood::respond(&[f64::from(row % 3), 0.5, -2.0])));
        let eta = Vec::from_iter((0..8 * k).map(|at| if at % k == 0 { at as f64 - 3.0 } else { 0.25 }));
        let (mut values, mut score, mut information) = ([0.0; 8], vec![0.0; 8 * k], vec![0.0; 8 * k * k]);
        let out = Terms {
            score: &mut score,
            information: &mut information,
            curvature: Curvature::Observed,
            log_likelihood: &mut values,
            at_kink: &mut [0.0; 8],
            used: &mut [],
        };
        model.terms(&eta, &rows, Smoothing::Exact, out);
        for ((lanes, y), together) in eta.chunks(k).zip(&rows).zip(values) {
            drop((model.check_row(0, y), model.corner(y)));
            let alone = model.evaluate_row(lanes, y, &mut score[..k], &mut information[..k * k]);
            assert!(alone == together || (alone.is_nan() && together.is_nan()), "{alone} and {together}");
        }
    }
}

/// Reading LIBSVM does not panic. The rows after a form feed come later in the stream.
pub fn libsvm(bytes: &[u8]) {
    exercise(halves(bytes), Some(Format::Libsvm), &Request::default());
}

/// Reading text of any kind does not panic. The file after a form feed comes later in the stream.
pub fn delimited(bytes: &[u8]) {
    for formula in ["y ~ .", "y ~ factor(x) + cluster(y)"].into_iter().flat_map(str::parse) {
        exercise(halves(bytes), None, &Request::new(formula));
    }
}

fn halves(bytes: &[u8]) -> [&[u8]; 2] {
    memchr::memchr(b'\x0c', bytes).map_or([bytes; 2], |at| [&bytes[..at], &bytes[at + 1..]])
}

/// A model file that opens can be printed, predicted with and resumed without a panic.
pub fn model_file(bytes: &[u8]) {
    let Ok(file) = ModelFile::<serde_json::Value>::read("model", bytes) else { return };
    drop((
        file.fit.summary(0.9),
        file.fit.percentile_intervals(0.9),
        file.path.map(|path| (path.to_string(), path.report_at(0.01))),
    ));
    let input = || reader(if file.design.formula().is_some() { TABLE.as_bytes() } else { b"1 1:2\n0 2:1\n" });
    for row in input().predictors(&file.design, true).into_iter().flatten().flatten().flatten().flatten() {
        drop((file.fit.linear_predictors(&row.entries), file.fit.linear_predictor_errors(&row.entries)));
    }
    let mut stream = file.checkpoint.and_then(|checkpoint| Sgd::new(Squares).resume::<f64>(checkpoint).ok());
    drop((file.design.predictors(), file.design.check_variation()));
    for frame in input().resume(&file.design, file.backlog).into_iter().flatten().flatten() {
        drop(frame.grow(&mut file.design.clone()));
        if let (Ok(data), Some(stream)) = (frame.dataset(&file.design, |y| y[0]), &mut stream) {
            drop(stream.update(&data).and_then(|()| stream.fit()));
        }
    }
}

fn reader(bytes: &[u8]) -> Input {
    Input::reader("bytes", std::io::Cursor::new(bytes.to_vec()))
}

/// Learns a design from the first file, saves it, and predicts and grows on the second.
fn exercise([first, second]: [&[u8]; 2], format: Option<Format>, request: &Request) {
    // A wide design is sound, but slow to grow.
    const WIDE: usize = 10_000;
    let input = |bytes| format.into_iter().fold(reader(bytes).growing(true), Input::format);
    let Some(Ok(frame)) = input(first).batches(request).ok().and_then(|mut batches| batches.next()) else { return };
    let Some(design) = frame.design().ok().filter(|design| design.width() < WIDE) else { return };
    if let Ok(data) = frame.dataset::<f64, _>(&design, |y| y[0]) {
        assert_eq!((data.rows(), data.columns()), (frame.rows(), design.width()));
    }
    let text = serde_json::to_string(&design).expect("a design can be saved");
    let mut saved: Design = serde_json::from_str(&text).expect("a saved design opens");
    assert!(saved.is_consistent() && saved.names() == design.names() && saved.predictors() == design.predictors());
    for row in input(second).predictors(&saved, true).into_iter().flatten().flatten().flatten().flatten() {
        assert!(row.entries.iter().all(|&(column, _)| column < design.width()));
    }
    let later = if design.libsvm.is_some() { input(second).columns(WIDE) } else { input(second) };
    for frame in later.resume(&design, frame.backlog().ok().flatten()).into_iter().flatten().flatten() {
        if let Ok(Some(growth)) = frame.grow(&mut saved) {
            assert_eq!(growth.columns.len(), saved.width());
        }
        drop((frame.dataset::<f32, _>(&saved, |y| y[0]), saved.check_variation()));
    }
}

struct Squares;

impl Model for Squares {
    type Response = f64;

    fn score<S: Real>(&self, eta: S, y: &f64) -> S {
        S::of(*y) - eta
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::Value;
    use sgd_core::{Bootstrap, StandardErrors};

    use super::*;

    fn soup(tokens: &'static [&'static str], most: usize) -> impl Strategy<Value = String> {
        prop::collection::vec(prop::sample::select(tokens), 0..most).prop_map(|tokens| tokens.concat())
    }

    fn expression() -> impl Strategy<Value = String> {
        prop::sample::select(
            &["a", "b", "g", ".", "0", "1", "2", "`a`", "\"u\"", "TRUE", "pi", "Inf", "c(0, 2, 9)"][..],
        )
        .prop_map(String::from)
        .prop_recursive(4, 12, 2, |inner| {
            let operator = prop::sample::select(&["+", "-", "*", ":", "/", "^", "==", "+-", "%in%", "%%", ","][..]);
            let function = prop::sample::select(
                &[
                    "",
                    "I",
                    "log",
                    "factor",
                    "offset",
                    "bs",
                    "ns",
                    "strata",
                    "-",
                    "!",
                    "poly",
                    "scale",
                    "cut",
                    "hash",
                    "relevel",
                    "ifelse",
                    "pmin",
                    "interaction",
                    "as.numeric",
                    "quantile",
                    "cluster",
                    "seq",
                ][..],
            );
            prop_oneof![
                (inner.clone(), operator, inner.clone()).prop_map(|(left, operator, right)| left + operator + &right),
                (function, inner, soup(&[", df = 4", ", 2", ", g", ", 'u'", ", 1:3"], 3))
                    .prop_map(|(function, inner, more)| format!("{function}({inner}{more})")),
            ]
        })
    }

    fn saved(kind: StandardErrors) -> Value {
        let table = TABLE.to_owned()
            + &(0..200).map(|row| format!("{},{},{},u\n", row % 5, row % 7, row % 11)).collect::<String>();
        let frame = reader(table.as_bytes())
            .load(&Request::new("y ~ ns(a, 2) + g + poly(b, 2) + cut(scale(a), 2):b + offset(b)".parse().unwrap()))
            .unwrap();
        let design = frame.design().unwrap();
        let fit = Sgd::new(Squares)
            .passes(1)
            .standard_errors(kind)
            .fit(&frame.dataset::<f64, _>(&design, |y| y[0]).unwrap())
            .unwrap();
        let mut file = ModelFile::new((), design, fit.report().clone());
        (file.checkpoint, file.backlog) = (fit.checkpoint().cloned(), frame.backlog().unwrap());
        serde_json::to_value(file).unwrap()
    }

    /// Follows `route` down the tree, and damages what it finds.
    fn damage(value: &mut Value, route: &[usize], with: &Value) {
        match (value, route) {
            (Value::Array(items), [step]) if !items.is_empty() => drop(items.remove(step % items.len())),
            (Value::Array(items), [step, rest @ ..]) if !items.is_empty() => {
                let index = step % items.len();
                damage(&mut items[index], rest, with);
            }
            (Value::Object(fields), [step, rest @ ..]) if !fields.is_empty() => {
                let index = step % fields.len();
                fields.values_mut().skip(index).take(1).for_each(|field| damage(field, rest, with));
            }
            (value, _) => *value = with.clone(),
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn any_formula(valid in expression(), junk in soup(&["y", "~", "a", "(", ")", "`", "'", "\\", ",", "=", "^", "-", "1e", ".", "é", " "], 10)) {
            formula(format!("y ~ {valid}").as_bytes());
            formula(junk.as_bytes());
        }

        #[test]
        fn any_likelihood(valid in expression(), junk in soup(&["y", "eta", "s", "a", "z <- ", "z", ";", "\n", "(", ")", ",", "^", "-", "*", "/", "<", "0", "2", "log(", "ifelse(", "dt(", "pgamma(", "log = TRUE", "é"], 12)) {
            likelihood(format!("eta * s * ({valid})").as_bytes());
            likelihood(format!("eta - exp({})", valid.replace('b', "eta")).as_bytes());
            likelihood(junk.as_bytes());
        }

        #[test]
        fn any_libsvm(text in soup(&["1", "0", "-1 ", " 3:", " 0:", " 7:2", ":", " ", "\n", "\r", "#", "e9", ".", "qid:", "\x0c", "99999999999"], 16)) {
            libsvm(text.as_bytes());
        }

        #[test]
        fn any_delimited(text in soup(&["y", "x", "1", "2,5", ",", ",", ";", "\t", "\"", "\n", "\n", "\r", " ", "NA", "\u{feff}", "sep=", "\\", "#", "$", "%", "(", "1.200", "2024-01-31", "T", "\x0c"], 24)) {
            delimited(format!("y,x\n{text}").as_bytes());
            delimited(text.as_bytes());
        }

        #[test]
        fn any_damage_to_a_model_file(which in 0..3_usize, route in prop::collection::vec(0..1000_usize, 1..9), with in prop::sample::select(&["0", "1", "7", "-1.5", "1e300", "4000000000", "null", "true", "[]", "\"b\""][..])) {
            static FILES: std::sync::LazyLock<[Value; 3]> =
                std::sync::LazyLock::new(|| [StandardErrors::PlugIn, StandardErrors::RandomScaling, StandardErrors::Bootstrap(Bootstrap::new(4))].map(saved));
            let mut file = FILES[which].clone();
            damage(&mut file, &route, &serde_json::from_str(with).unwrap());
            model_file(file.to_string().as_bytes());
        }
    }
}
