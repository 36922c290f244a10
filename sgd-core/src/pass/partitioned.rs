//! An executor that stands for other processes, to show that every kind of pass can be sent to them.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::request::Question;
use super::selection::Subset;
use super::sums::*;
use super::{Answer, Askable, Executor, Group, Groups, ModelData, Request, Scaling, Selection, View};
use crate::Result;
use crate::model::{Curvature, Smoothing};
use crate::numerics::Matrix;
use crate::numerics::grouped::{Pattern, Set};
use crate::numerics::random::{hash, uniform};
use crate::{Dataset, Model, Real};

/// A logistic model with a small corner, so that no question has an empty answer.
struct Everything;

impl Model for Everything {
    type Response = f64;

    fn score<S: Real>(&self, eta: S, y: &f64) -> S {
        S::of(*y) - eta.sigmoid() + S::of(if eta.value() < 0.0 { 0.01 } else { 0.0 })
    }

    fn log_likelihood<S: Real>(&self, eta: S, y: &f64) -> Option<S> {
        Some(S::of(*y) * eta - eta.softplus() + S::of(0.01) * eta.min(S::of(0.0)))
    }

    fn kink(&self, _: &f64) -> Option<f64> {
        Some(0.0)
    }

    fn saturated(&self, y: &f64) -> Option<f64> {
        Some(-y)
    }
}

fn rows(range: std::ops::Range<u64>) -> Dataset<'static> {
    let draw = |row: u64, column: u64| uniform(hash(row, column));
    let data =
        Dataset::from_rows(range.clone().map(|row| ([1, 2, 3].map(|j| draw(row, j) - 0.3), draw(row, 0).round())));
    data.and_then(|data| data.with_weights(range.clone().map(|row| 0.5 + draw(row, 4))))
        .and_then(|data| data.with_frequencies(range.clone().map(|row| (row % 3) as f64)))
        .and_then(|data| data.with_offsets(range.clone().map(|row| draw(row, 5))))
        .and_then(|data| data.with_clusters(range.map(|row| (row % 7) as u32)))
        .unwrap()
}

fn sent<T: Serialize + DeserializeOwned>(value: &T) -> T {
    serde_json::from_slice(&serde_json::to_vec(value).unwrap()).unwrap()
}

/// Partitions that get each request as bytes, and answer in bytes.
struct Partitions {
    parts: Vec<Dataset<'static>>,
    asked: Mutex<BTreeSet<&'static str>>,
}

impl Executor for Partitions {
    fn run(&self, request: &Request<'_>) -> Result<Answer> {
        assert!(matches!(request.rows, Subset::All));
        self.asked.lock().unwrap().insert(request.question.name());
        let bytes = serde_json::to_vec(request).unwrap();
        let mut answers = self.parts.iter().map(|part| {
            let request: Request<'_> = serde_json::from_slice(&bytes).unwrap();
            ModelData::new(Arc::new(Everything), part).run(&request).map(|answer| sent(&answer))
        });
        let first = answers.next().unwrap()?;
        answers.try_fold(first, |mut total, answer| total.merge(answer?).map(|()| total))
    }
}

#[track_caller]
fn assert_same(ours: &Value, whole: &Value) {
    match (ours, whole) {
        (Value::Number(a), Value::Number(b)) => {
            approx::assert_relative_eq!(
                a.as_f64().unwrap(),
                b.as_f64().unwrap(),
                epsilon = 1e-10,
                max_relative = 1e-12
            );
        }
        (Value::Array(a), Value::Array(b)) if a.len() == b.len() => {
            a.iter().zip(b).for_each(|(a, b)| assert_same(a, b))
        }
        (Value::Object(a), Value::Object(b)) if a.keys().eq(b.keys()) => {
            a.values().zip(b.values()).for_each(|(a, b)| assert_same(a, b));
        }
        _ => assert_eq!(ours, whole),
    }
}

struct Comparison {
    whole: Dataset<'static>,
    partitions: Partitions,
    view: View<'static>,
}

impl Comparison {
    /// `meaning` is the part of an answer that does not depend on the split.
    #[track_caller]
    fn check_by<P: Askable + Clone, R: Serialize>(&self, pass: P, meaning: impl Fn(P::Answer) -> R) {
        let whole = ModelData::new(Arc::new(Everything), &self.whole);
        let [ours, whole] = [&self.partitions as &dyn Executor, &whole].map(|executor| {
            serde_json::to_value(meaning(pass.clone().run(executor, self.view.clone(), Selection::All).unwrap()))
                .unwrap()
        });
        assert!(whole.to_string().contains(|c: char| c.is_ascii_alphanumeric()), "the answer is empty");
        assert_same(&ours, &whole);
    }

    #[track_caller]
    fn check<P: Askable<Answer: Serialize> + Clone>(&self, pass: P) {
        self.check_by(pass, |answer| answer);
    }

    /// The last two columns serve as slopes of two groupings that have one level each.
    fn check_effects(&self) {
        let sets = Set::in_turn([(1, 1), (1, 1)]);
        let columns = |(set, column): (&Set, usize)| SetColumns {
            name: "g".into(),
            set: set.clone(),
            effects: vec![Effect { column, lane: 0 }],
            whitening: vec![2.0],
            is_held: Vec::new(),
        };
        let effects = Arc::new(Effects(sets.iter().zip(1..).map(columns).collect()));
        let (pattern, values) = (Arc::new(Pattern::full(sets)), vec![0.2, -0.1]);
        self.check_by(Census(effects.clone()), |sums| {
            (sums.cases, BTreeSet::from_iter(sums.pairs), sums.triangles[0].column(0)[0].abs())
        });
        let products = CrossProducts::new(&self.view.scaling, &[3, 0], Weighting::Information(Curvature::Observed));
        let pass = EffectInformation {
            effects: effects.clone(),
            pattern: pattern.clone(),
            values: values.clone(),
            places: vec![3, 0],
            products,
        };
        self.check_by(Box::new(pass), |sums| {
            (sums.grams.matrix(1.0), sums.summary, sums.gradient, sums.information, sums.border)
        });
        let (modes, spreads, probabilities) = (values.clone(), vec![0.3; 2], vec![0.5; 4]);
        self.check(EffectNodes { effects: effects.clone(), modes, spreads, nodes: vec![-1.0, 1.0], probabilities });
        let differences = Differences { steps: vec![1e-4], curvature: Curvature::Observed };
        self.check(EffectSlopes {
            effects,
            pattern,
            values,
            inverse: vec![1.0, 0.2, 2.0],
            regressed: None,
            differences,
        });
    }
}

#[test]
fn every_kind_of_pass_gives_the_same_answer_from_serialised_partitions() {
    let (scaling, slots) = (Scaling::identity(3, true, false), vec![3, 0, 1, 2]);
    let comparison = Comparison {
        whole: rows(0..500),
        partitions: Partitions { parts: [0..1, 1..130, 130..131, 131..500].map(rows).into(), asked: Mutex::default() },
        view: View {
            scaling: std::borrow::Cow::Owned(scaling.clone()),
            theta: vec![0.5, -1.0, 0.25, -0.4, 0.0, 0.0, 0.0, 0.0].into(),
            offsets: Vec::new().into(),
            smoothing: Smoothing::Round(0.1),
        },
    };
    let inverse = |size: f64| Matrix::identity(4, 4) * size;
    comparison.check(Classes);
    let map = RowMap::new(8, 2, slots.iter().map(|&slot| (slot, [0.1, slot as f64])));
    let leverage = |shares| ClusterLeverage { map: map.clone(), shares };
    comparison.check((HighLeverage::new(&slots, None, inverse(2.0)), leverage(Shares::Summed)));
    comparison.check(leverage(Shares::Of(vec![1, 4])));
    let products = |draw| CrossProducts::new(&scaling, &slots, Weighting::ByCluster(draw));
    comparison.check(Box::new(((products(Some(0)), products(Some(1))), (products(None), products(None)))));
    comparison.check_by(SparseClusterScores::new(&scaling, &slots, 1), |scores| scores.meat().0.as_slice().to_vec());
    comparison.check(ClusterScores { slots: slots.clone() });
    comparison.check(CrossProducts::new(&scaling, &slots, Weighting::Information(Curvature::Observed)));
    comparison.check(CrossProducts::leave_one_out(&scaling, &slots, inverse(0.1)));
    comparison.check((CrossProducts::new(&scaling, &slots, Weighting::Design), Gradient::Plain));
    let leverage = Inverse::Any(Box::new(HighLeverage::new(&slots, None, inverse(2.0))));
    for inverse in [leverage, Inverse::Plain(QuadraticForm::new(&inverse(2.0), &slots, &scaling, &[]))] {
        comparison.check(DeterminantSlopes {
            inverse,
            differences: Differences { steps: vec![1e-4], curvature: Curvature::Observed },
        });
    }
    comparison.check(Diagonal);
    comparison.check_effects();
    comparison.check(Soundness::Finite);
    comparison.check(Extent::OfPredictors);
    // Positions are counted within a partition.
    comparison.check_by(Fingerprint::Scores, |sums| (sums.unordered, sums.size));
    comparison.check(Gather);
    comparison.check(Gradient::Pearson);
    comparison.check(HeldOut(Measure::Auc));
    comparison.check(HighLeverage::new(&slots, None, inverse(2.0)));
    let levels = LevelProducts::new(&scaling, &[], &[3, 0], &[1, 2], Weighting::Design);
    let meaning = |Blocks { dense, border, diagonal, links }| (dense, border, diagonal, links.all());
    comparison.check_by(levels.clone(), |sums| meaning(levels.blocks(sums, &[3, 0])));
    let lanes = LaneProducts::new(&[1, 2], &[3, 0], 8, Weighting::Absolute(Curvature::Observed));
    comparison.check_by(lanes.clone(), |sums| meaning(lanes.blocks(sums, 8)));
    comparison.check(LevelRows::new(&[1, 2], 8));
    comparison.check(MappedScores { map: map.clone(), is_clustered: true });
    comparison.check(Moments);
    comparison.check(Nested(1..2));
    comparison.check(Residuals::FromCorners);
    comparison.check(Resistance { moving: vec![0..1, 0..1], terms: 8 });
    comparison.check(Moved { predictor: 0, least: 0.3, terms: 8 });
    comparison.check(Responses { tries_information: true });
    comparison.check(Runaways);
    comparison.check(Saturated);
    comparison.check(Squares(vec![vec![1.0; 8]]));
    comparison.check(Stiffness);
    comparison.check_by(Supports, |sums| format!("{sums:?}"));
    // A QR factor's rows have no fixed sign.
    comparison.check_by(Triangular { slots: slots.clone() }, |triangle| {
        (0..4).flat_map(|j| triangle.column(j)).map(f64::abs).collect::<Vec<_>>()
    });
    let groups = Groups::new(vec![Group { slots: vec![0, 2], indicator: None }], 8);
    comparison.check_by(GroupTriangles(groups), |all| all.0[0].column(2).into_iter().map(f64::abs).collect::<Vec<_>>());
    assert_eq!(*comparison.partitions.asked.lock().unwrap(), Question::NAMES.iter().copied().collect());
}
