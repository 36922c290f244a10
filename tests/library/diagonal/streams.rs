//! The diagonal method on streams that are split, interrupted, or gain columns and classes.

use std::ops::ControlFlow;

use approx::assert_relative_eq;
use sgd::method::Block;
use sgd::models::*;
use sgd::prelude::*;
use sgd::{Combination, Ending, Likelihood, Progress, WarningKind};

#[cfg(feature = "serde")]
use super::normal;
use super::{DESIGN, LEARNT, click, kinds, pass, simulate};
use crate::common::{Draw, mean};
use crate::wide::{Design, Wide, loss};

/// Any batches give the bits of the whole, with or without a checkpoint between them.
#[cfg(feature = "serde")]
fn check_splits<M: Likelihood<Observation: Clone>>(sgd: Sgd<M>, rows: &Wide<M::Observation>) {
    let whole = sgd.fit(&rows.part(0..7000).dataset()).unwrap();
    let mut stream = sgd.stream(&rows.part(0..1).dataset()).unwrap();
    for stops in [1, 2, 700, 2047, 2049, 2050, 5000, 7000].windows(2) {
        let saved = serde_json::to_string(stream.fit().unwrap().checkpoint().unwrap()).unwrap();
        if stops[0] % 100 == 0 {
            stream = sgd.resume(serde_json::from_str(&saved).unwrap()).unwrap();
        }
        stream.update(&rows.part(stops[0]..stops[1]).dataset()).unwrap();
    }
    assert!(stream.fit().unwrap().report() == whole.report(), "{}", whole.model_name());
}

#[test]
#[cfg(feature = "serde")]
fn a_split_stream_equals_the_whole() {
    let (rows, _) = simulate(normal);
    check_splits(pass(Gaussian::new()), &rows);
    check_splits(pass(Gaussian::new()).penalty(Penalty::elastic_net(0.01, 0.5)).half_life(1500.0), &rows);
    check_splits(pass(Huber::new()).half_life(3000.0), &rows);
    check_splits(pass(Quantile::new(0.7)), &rows);
    check_splits(
        pass(Ordinal::new(["a", "b", "c"])),
        &simulate(|draw, eta| (normal(draw, eta) + 1.0).clamp(0.0, 2.0) as usize).0,
    );
}

#[test]
fn a_refused_or_cancelled_batch_leaves_the_stream_as_it_was() {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicBool, Ordering};
    let (rows, is_cancelled) =
        (Design { rows: 80_000, ..DESIGN }.simulate(&mut Draw::new(1), click), Arc::new(AtomicBool::new(false)));
    let flag = Arc::clone(&is_cancelled);
    let observer = move |progress: &Progress<'_>| {
        assert_eq!((progress.estimates().len(), progress.progressive_loss().is_some()), (1501, true));
        if flag.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let mut stream = pass(Binomial::new()).observe(observer).stream(&rows.part(0..5000).dataset()).unwrap();
    let before = stream.fit().unwrap();
    let mut bad = rows.part(5000..6000);
    bad.rows[900].0[0].1 = f64::NAN;
    assert!(stream.update(&bad.dataset()).unwrap_err().to_string().contains("row 900"));
    is_cancelled.store(true, Ordering::Relaxed);
    for end in [6000, 80_000] {
        stream.update(&rows.part(5000..end).dataset()).unwrap();
        let after = stream.fit().unwrap();
        assert_eq!((after.estimates(), after.rows(), after.ending()), (before.estimates(), 5000, &Ending::Cancelled));
    }
}

/// A stream that has `first` columns until `at` rows, and all from then on, in the opposite order.
fn grown(sgd: &Sgd<Binomial>, rows: &Wide, first: usize, at: usize) -> (Fit<Binomial>, Wide) {
    let mut early = Wide { columns: first, ..rows.part(0..at) };
    early.rows.iter_mut().for_each(|(row, _)| row.retain(|entry| (entry.0 as usize) < first));
    let mut all = Wide { columns: rows.columns, rows: [&early.rows[..], &rows.rows[at..]].concat() };
    let last = rows.columns - 1;
    all.rows
        .iter_mut()
        .for_each(|(row, _)| *row = row.iter().rev().map(|&(column, x)| (last as u32 - column, x)).collect());
    let mut stream = sgd.stream(&early.dataset()).unwrap();
    let old = |new: usize| if last - new < first { Combination::column(last - new) } else { Combination::default() };
    stream.widen(&Vec::from_iter((0..=last).map(old)), None).unwrap();
    stream.update(&all.part(at..all.rows.len()).dataset()).unwrap();
    (stream.fit().unwrap(), all)
}

#[test]
fn late_columns_give_the_fit_of_the_whole() {
    let (rows, _) = simulate(click);
    // The first begins with the block method, which still holds all its rows.
    for (first, at) in [(100, 3000), (1100, 500), (1100, 9000)] {
        for sgd in [pass(Binomial::new()), pass(Binomial::new()).half_life(8000.0).penalty(Penalty::lasso(0.003))] {
            let (fit, all) = grown(&sgd, &rows, first, at);
            assert_relative_eq!(fit.estimates(), sgd.fit(&all.dataset()).unwrap().estimates(), epsilon = 1e-8);
        }
    }
}

#[test]
fn a_stream_that_outgrows_the_block_method_keeps_what_it_has_learnt() {
    let (rows, _) = Design { spread: 0.8, ..DESIGN }.simulate(&mut Draw::new(7), click).split(LEARNT);
    for sgd in [pass(Binomial::new()), pass(Binomial::new()).penalty(Penalty::elastic_net(0.004, 0.5))] {
        let (fit, all) = grown(&sgd.clone().keep(2000), &rows, 150, LEARNT - 50);
        assert_eq!(
            (fit.method_name(), fit.rows(), kinds(&fit)),
            ("diagonal", LEARNT, vec![WarningKind::MethodFallback])
        );
        let [moved, whole] = [&fit, &sgd.fit(&all.dataset()).unwrap()].map(|fit| all.mean_of(fit, loss(fit.model())));
        assert_relative_eq!(moved, whole, max_relative = 0.01);
    }
    let mut named = pass(Binomial::new()).method(Block).stream(&rows.without_columns().dataset()).unwrap();
    assert!(named.widen(&vec![Combination::default(); 5000], None).is_err() && named.is_block());
}

#[test]
fn late_classes_are_taken_in() {
    let (rows, test) = simulate(|draw, eta| (2.0 * eta + draw.normal() + 2.0).clamp(0.0, 3.0) as usize);
    fn check<M: Likelihood<Observation = usize>>(
        model: impl Fn(&[&str]) -> M,
        rows: &Wide<usize>,
        test: &Wide<usize>,
        old: [usize; 2],
    ) {
        let mut early = rows.part(0..6000);
        early.rows.retain_mut(|(_, y)| old.iter().position(|class| class == y).map(|code| *y = code).is_some());
        let (mut stream, all) =
            (pass(model(&["x", "y"])).stream(&early.dataset()).unwrap(), pass(model(&["a", "b", "c", "d"])));
        stream.regroup(&all, &old).unwrap();
        stream.update(&rows.part(6000..LEARNT).dataset()).unwrap();
        let surprise = |fit: &Fit<M>| {
            let each = |(row, y): &(Vec<(u32, f64)>, usize)| {
                -fit.predict_row(&Vec::from_iter(row.iter().map(|&(column, x)| (column as usize, x))), 0.0).unwrap()[*y]
                    .ln()
            };
            mean(test.rows.iter().map(each))
        };
        let [grown, late_alone] =
            [stream.fit(), all.fit(&rows.part(6000..LEARNT).dataset())].map(|fit| surprise(&fit.unwrap()));
        assert!(grown < 1.03 * late_alone, "{old:?}: {grown} for {late_alone}");
    }
    for old in [[0, 3], [1, 2]] {
        check(|labels| Ordinal::new(labels.to_vec()), &rows, &test, old);
        check(|labels| sgd::Vector::new(Multinomial::new(labels.to_vec())), &rows, &test, old);
    }
}
