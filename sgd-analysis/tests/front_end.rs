//! The layer as a front end without a command line uses it.

use std::io::Cursor;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use sgd_analysis::options::{FitOptions, InputOptions, Keywords, Options, PathOptions, PredictOptions, Value};
use sgd_analysis::{Analysis, Error, ModelFile, Prediction, Predictor, Status, Stream};
use sgd_core::method::AiSgd;
use sgd_core::{Dataset, Ending, Progress, Sgd};
use sgd_data::Input;
use sgd_models::Gaussian;
use sgd_models::registry::ENTRIES;

fn input(text: impl Into<String>) -> Input {
    Input::reader("rows", Cursor::new(text.into()))
}

/// These rows of a noisy line.
fn line(rows: std::ops::Range<u32>) -> Input {
    let row = |row| {
        let x = f64::from(row).sin();
        format!("{},{x}\n", 1.0 + 2.0 * x + (f64::from(row) * 7.3).cos())
    };
    input("y,x\n".to_owned() + &rows.map(row).collect::<String>())
}

fn fit(pairs: &[(&str, &str)], input: Input) -> Result<Analysis, Error> {
    let options = FitOptions::from_pairs(pairs.iter().copied())?;
    sgd_analysis::fit(&options, &options.read(input)?, None)
}

#[test]
fn keywords_are_the_flags_with_underscores() {
    let pairs =
        [("formula", "y ~ x"), ("lambda_", "0.5"), ("alpha", "0"), ("no_intercept", "true"), ("group", "false")];
    let ridge = fit(&[&pairs[..], &[("no_standardize", "true")]].concat(), input("y,x\n2,1\n4,2\n")).unwrap();
    // mean(xy) / (mean(x^2) + lambda)
    assert!((ridge.report().estimates()[0] - 5.0 / 3.0).abs() < 1e-6, "{:?}", ridge.report().estimates());
    assert!(InputOptions::has("index_base") && !FitOptions::has("index_base"));
    for parameter in ENTRIES.iter().flat_map(|entry| entry.parameters) {
        assert!(FitOptions::has(parameter.name) && PathOptions::has(parameter.name), "{}", parameter.name);
    }
}

fn keyword(name: &str, value: Value) -> (String, Vec<Value>) {
    (name.into(), vec![value])
}

#[test]
fn keywords_flags_and_serde_give_the_same_options() {
    let typed = FitOptions::from_keywords([
        keyword("formula", Value::Text("y ~ x".into())),
        keyword("model", Value::Text("quantile".into())),
        keyword("tau", Value::Number(0.3)),
        keyword("lambda_", Value::Whole(1)),
        keyword("no_intercept", Value::Switch(true)),
        keyword("group", Value::Switch(false)),
        keyword("lower", Value::Term("x".into(), Box::new(Value::Number(0.5)))),
    ]);
    let flags = [("formula", "y ~ x"), ("model", "quantile"), ("tau", "0.3"), ("lambda", "1")];
    let parsed =
        FitOptions::from_pairs(flags.into_iter().chain([("no-intercept", "true"), ("lower", "x=0.5")])).unwrap();
    let sent: FitOptions = serde_json::from_str(&serde_json::to_string(&parsed).unwrap()).unwrap();
    assert_eq!(format!("{:?}", typed.unwrap()), format!("{parsed:?}"));
    assert_eq!(format!("{sent:?}"), format!("{parsed:?}"));
}

#[test]
fn a_saved_setting_counts_by_its_value_however_it_is_spelt() {
    let mut file =
        fit(&[("formula", "y ~ x"), ("passes", "1"), ("lambda", "0.001")], line(0..50)).unwrap().file().clone();
    let resume = |file: &ModelFile, lambda| {
        let options = FitOptions::from_keywords([keyword("lambda", Value::Number(lambda))]).unwrap();
        Stream::resume(&options, "state", file.clone()).map(drop)
    };
    file.settings.insert("lambda".into(), "1e-3".into());
    assert_eq!(resume(&file, 0.001), Ok(()));
    assert_eq!(resume(&file, 0.002), Err(Error::Usage("--lambda cannot change on resuming: state has 1e-3".into())));
    file.settings.insert("model".into(), "unheard-of".into());
    assert_eq!(resume(&file, 0.001), Err(Error::Data("state: the saved setting --model is damaged".into())));
}

#[test]
fn errors_say_whether_the_options_or_the_data_are_at_fault() {
    for (pair, word) in [
        (("modle", "cox"), "no option --modle"),
        (("model", "logistic"), "binomial"),
        (("model", "tweedie"), "needs --power"),
        (("tau", "0.3"), "--model quantile"),
        (("group", "yes"), "true or false"),
        (("level", "95"), "between 0 and 1"),
    ] {
        let error = fit(&[("formula", "y ~ x"), pair], line(0..9)).unwrap_err();
        assert!(matches!(&error, Error::Usage(message) if message.contains(word)), "{error:?}");
    }
    let error = fit(&[("formula", "y ~ x"), ("model", "poisson")], input("y,x\n1,1\n-1,2\n")).unwrap_err();
    assert!(matches!(&error, Error::Data(message) if message.contains("line 3")), "{error:?}");
}

#[test]
fn a_stream_gives_one_answer_however_its_rows_arrive() {
    let options = FitOptions::from_pairs([("formula", "y ~ x"), ("model", "huber"), ("method", "ai-sgd")]).unwrap();
    let feed = |stream: &mut Stream, rows| stream.update(line(rows), |_| ControlFlow::Continue(())).unwrap();
    let mut whole = Stream::new(&options).unwrap();
    feed(&mut whole, 0..5000);

    let mut parts = Stream::new(&options).unwrap();
    for rows in [0..100, 100..100, 100..900, 900..3000] {
        feed(&mut parts, rows);
    }
    assert!(parts.update(input("y,x\n1,oops\n"), |_| ControlFlow::Continue(())).is_err());
    let mut saved = Vec::new();
    parts.analysis().unwrap().file().write(&mut saved).unwrap();
    let no_options = FitOptions::from_pairs::<&str, &str>([]).unwrap();
    let mut resumed = Stream::resume(&no_options, "state", ModelFile::read("state", &saved[..]).unwrap()).unwrap();

    let expected = whole.analysis().unwrap();
    for stream in [&mut parts, &mut resumed] {
        feed(stream, 3000..5000);
        assert_eq!(stream.analysis().unwrap().report().table(0.9).unwrap(), expected.report().table(0.9).unwrap());
    }
}

#[test]
fn an_observer_cancels_a_fit() {
    let options = FitOptions::from_pairs([("formula", "y ~ x"), ("method", "ai-sgd"), ("passes", "50")]).unwrap();
    let stop = Arc::new(|_: &Progress<'_>| ControlFlow::Break(()));
    let analysis = sgd_analysis::fit(&options, &options.read(line(0..500)).unwrap(), Some(stop)).unwrap();
    assert_eq!(analysis.status(), Status::Interrupted);
    assert_eq!(analysis.warnings().last().unwrap(), "the fit was interrupted");
}

#[test]
fn a_loaded_model_prints_draws_and_predicts() {
    let fitted = fit(&[("formula", "y ~ x")], input("y,x\n1,0\n2,1\n6,2\n")).unwrap();
    let loaded = Analysis::from(fitted.file().clone());
    assert_eq!((loaded.text(), loaded.svg(None)), (fitted.text(), fitted.svg(None)));

    let options = PredictOptions::from_pairs([("type", "link")]).unwrap();
    let mut predictor = Predictor::new("model", loaded.file(), &options).unwrap();
    let predictions: Vec<_> =
        predictor.predict(input("x\n1\nNA\n")).unwrap().flat_map(|batch| batch.unwrap().rows).collect();
    // The line passes through the means.
    assert!(matches!(&predictions[..], [Prediction::Numbers(at), Prediction::Missing] if (at[0] - 3.0).abs() < 1e-9));
}

#[test]
fn a_stream_whose_update_is_stopped_is_as_it_was() {
    let mut stream = Stream::new(&FitOptions::from_pairs([("formula", "y ~ x")]).unwrap()).unwrap();
    stream.update(line(0..100), |_| ControlFlow::Continue(())).unwrap();
    let before = stream.analysis().unwrap();
    for rows in [100..200, 100..30_000] {
        assert_eq!(stream.update(line(rows), |_| ControlFlow::Break(())), Err(Error::Interrupted));
        assert_eq!(stream.analysis().unwrap().report(), before.report());
    }
}

#[test]
fn the_librarys_stream_undoes_an_update_that_is_cancelled() {
    let batch = |rows: std::ops::Range<u32>| {
        Dataset::from_rows(rows.map(f64::from).map(|row| ([row.sin()], (7.3 * row).cos()))).unwrap()
    };
    let is_stopping = Arc::new(AtomicBool::new(false));
    let stops = Arc::clone(&is_stopping);
    let sgd = Sgd::new(Gaussian::new()).keep(1000).observe(move |_: &Progress<'_>| {
        if stops.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    for sgd in [sgd.clone(), sgd.method(AiSgd)] {
        let mut stream = sgd.stream::<f64>(&batch(0..100)).unwrap();
        let mut untouched = stream.clone();
        is_stopping.store(true, Ordering::Relaxed);
        // The first batch is only held, and the second retires rows.
        for rows in [100..110, 100..5000] {
            stream.update(&batch(rows)).unwrap();
            let fit = stream.fit().unwrap();
            assert_eq!((fit.ending(), fit.rows()), (&Ending::Cancelled, 100));
        }
        is_stopping.store(false, Ordering::Relaxed);
        [&mut stream, &mut untouched].into_iter().for_each(|stream| stream.update(&batch(100..3000)).unwrap());
        assert_eq!(stream.fit().unwrap().report(), untouched.fit().unwrap().report());
    }
}

#[test]
fn a_file_that_shrinks_while_it_is_read_is_an_error() {
    let file = Arc::new(tempfile::NamedTempFile::new().unwrap());
    std::fs::write(file.path(), "y,x\n".to_owned() + &"1,2\n2,5\n".repeat(50_000)).unwrap();
    let input = Input::files([file.path()]).on_progress(move |_| file.as_file().set_len(200_004).unwrap());
    let error = fit(&[("formula", "y ~ x")], input).unwrap_err();
    assert!(matches!(&error, Error::Data(message) if message.contains("shrank from 400004 to 200004")), "{error:?}");
}
