//! A stream's design takes in what comes late.

use proptest::prelude::*;
use sgd_data::{Combination, Design, Error, Growth, Outcome, Request};

use crate::support::*;

fn start(table: &str, request: &Request) -> Design {
    text(table).growing(true).batches(request).unwrap().next().unwrap().unwrap().design().unwrap()
}

/// Saves, resumes on more rows, and grows.
fn grow(design: &mut Design, table: &str) -> Result<Option<Growth>, Error> {
    *design = saved(design);
    let frame = text(table).growing(true).resume(design, None)?.next().unwrap()?;
    let growth = frame.grow(design)?;
    frame.dataset::<f64, _>(design, |y| y[0]).map(|_| growth)
}

fn restated(columns: &[Combination], row: &[f64]) -> Vec<f64> {
    let value = |column: &Combination| {
        column.intercept + column.entries.iter().map(|&(at, factor)| factor * row[at]).sum::<f64>()
    };
    columns.iter().map(value).collect()
}

const TERMS: [&str; 10] = [
    "g + x",
    "0 + g + h",
    "g * h * factor(k)",
    "x * g + h",
    "g:h + g:factor(k)",
    "0 + g:h + x:g",
    "g / x + g / h",
    "poly(x, 2, raw = TRUE) * g",
    "interaction(g, k) + relevel(factor(h), 'b')",
    "factor(g, levels = c('d', 'c', 'b', 'a')) * cut(k, c(0, 5, 9, 20))",
];

fn rows() -> impl Strategy<Value = String> {
    prop::collection::vec("1,[1-9],[a-d],[a-c],(2|7|10|11)\n", 1..6).prop_map(|rows| rows.concat())
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn the_map_restates_the_earlier_rows(main in prop::sample::select(&TERMS[..]), other in prop::option::of(prop::sample::select(&TERMS[..])), batches in prop::collection::vec(rows(), 2..4)) {
        let request = other.into_iter().fold(ask(&format!("y ~ {main}")), |request, terms| request.predictor(format!("zero ~ {terms}")));
        let table = |batches: &[String]| format!("y,x,g,h,k\n{}", batches.concat());
        let mut design = start(&table(&batches[..1]), &request);
        for next in 1..batches.len() {
            let (old, earlier) = (design.clone(), table(&batches[..next]));
            let Some(growth) = grow(&mut design, &table(&batches[next..=next])).unwrap() else {
                prop_assert_eq!(&design, &old);
                continue;
            };
            for (before, after) in matrix(text(&earlier), &old).iter().zip(matrix(text(&earlier), &design)) {
                prop_assert_eq!(&restated(&growth.columns, before), &after);
                for ((columns, new), old) in growth.predictors.iter().zip(design.predictors()).zip(old.predictors()) {
                    prop_assert_eq!(restated(columns, before), Vec::from_iter(new.columns.iter().map(|&at| after[at])));
                    prop_assert!(columns.iter().all(|column| (old.has_intercept || column.intercept == 0.0) && column.entries.iter().all(|(at, _)| old.columns.contains(at))));
                }
            }
        }
        prop_assert_eq!(design.names(), start(&table(&batches), &request).names());
    }
}

#[test]
fn a_reference_that_cannot_be_restated_is_refused() {
    let mut design = start("y,x,z,g\n1,2,3,b\n1,2,3,c\n", &ask("y ~ x:z + x:g"));
    assert!(grow(&mut design, "y,x,z,g\n1,2,3,d\n").unwrap().is_some());
    let before = design.clone();
    assert_refused(grow(&mut design, "y,x,z,g\n1,2,3,a\n"), &["x:g", "relevel"]);
    assert_eq!(design, before);
}

#[test]
fn late_classes_take_their_places() {
    let mut design = start("y\nb\nd\n", &ask("y ~ 1").outcome(Outcome::Class));
    assert_eq!(grow(&mut design, "y\nb\n").unwrap(), None);
    assert_eq!(grow(&mut design, "y\nc\na\n").unwrap().unwrap().classes, [1, 3]);
    assert_eq!(design.classes().unwrap(), ["a", "b", "c", "d"]);
}

#[test]
fn a_second_class_may_come_late() {
    for (first, second, classes) in [
        ("no", "yes", Some([0, 1])),
        ("yes", "no", Some([1, 0])),
        ("1", "2", Some([1, 0])),
        ("1", "-1", Some([0, 1])),
        ("-1", "1", Some([0, 1])),
        ("2", "1", Some([1, 0])),
        ("1", "0", None),
        ("0", "0.5", None),
        ("TRUE", "FALSE", None),
    ] {
        let (request, table) = (ask("y ~ 1").outcome(Outcome::Binary), |cells: &str| format!("y\n{cells}\n"));
        let mut design = start(&table(first), &request);
        assert_eq!(grow(&mut design, &table(first)).unwrap(), None);
        assert_eq!(design.check_variation().is_ok(), first == "TRUE");
        assert_eq!(
            grow(&mut design, &table(second)).unwrap().map(|growth| growth.classes),
            classes.map(Vec::from),
            "{first} {second}"
        );
        let whole = text(table(&format!("{first}\n{second}"))).load(&request).unwrap().design().unwrap();
        assert!(design.classes() == whole.classes() && design.check_variation().is_ok());
    }
    assert_refused(
        grow(&mut start("y\na\nb\n", &ask("y ~ 1").outcome(Outcome::Binary)), "y\nc\n"),
        &["more than 2 classes"],
    );
}

#[test]
fn libsvm_rows_may_widen_and_turn_out_to_start_at_0() {
    let sources = |growth: Option<Growth>| {
        Vec::from_iter(growth.unwrap().columns.iter().map(|column| column.entries.first().map(|entry| entry.0)))
    };
    let mut design = start("1 1:1 2:1\n", &Request::default());
    assert_eq!(grow(&mut design, "1 1:1\n").unwrap(), None);
    assert_eq!(sources(grow(&mut design, "1 3:1\n").unwrap()), [Some(0), Some(1), None]);
    assert_eq!(sources(grow(&mut design, "1 0:1\n").unwrap()), [None, Some(0), Some(1), Some(2)]);
    assert_eq!(matrix(text("0:5 3:7\n"), &design), [[5.0, 0.0, 0.0, 7.0]]);
}

#[test]
fn one_stream_grows_across_its_batches_and_only_if_asked() {
    let table = format!("y,g\n{}1,b\n2,a\n", "1,b\n".repeat(100_000));
    let batches = |is_growing| {
        text(&table).memory(1 << 20).growing(is_growing).batches(&ask("y ~ g")).unwrap().map(Result::unwrap)
    };
    assert_refused(batches(false).next().unwrap().design(), &["one level"]);
    let mut batches = batches(true);
    let mut design = batches.next().unwrap().design().unwrap();
    assert_refused(design.check_variation(), &["one level"]);
    let growths: Vec<Growth> = batches.filter_map(|frame| frame.grow(&mut design).unwrap()).collect();
    assert_eq!((growths.len(), restated(&growths[0].columns, &[]), design.names()), (1, vec![1.0], vec!["gb".into()]));
}
