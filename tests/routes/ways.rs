//! The ways to fit one problem.

use std::ops::Range;

use sgd::__private::Limits;
use sgd::cluster::{Executor, Partition, merge};
use sgd::prelude::*;
use sgd::{Error, Likelihood, Portable, Predictor, Report, Route, Source};

use crate::Tally;
use crate::common::Draw;
use crate::compare::{Comparison, Likeness};
use crate::design::{Problem, Row, Twist};

/// How well a model's optimum is determined.
#[derive(Clone, Copy, PartialEq)]
pub enum Optimum {
    Unique,
    /// A loss with linear pieces may be least on a whole face.
    OnAFace,
    /// There may be other maxima, and a route may reach another.
    Local,
}

pub trait Suited: Likelihood<Observation: Portable + Clone> + Portable + Clone {}

impl<M: Likelihood<Observation: Portable + Clone> + Portable + Clone> Suited for M {}

/// A problem, with a model and its responses.
#[derive(Clone)]
pub struct Subject<M: Suited> {
    problem: Problem,
    model: M,
    responses: Vec<M::Observation>,
}

pub struct Partitions<M: Suited>(pub Vec<Partition<'static, M>>, pub usize);

impl<M: Suited> Executor for Partitions<M> {
    fn rows(&self) -> usize {
        self.1
    }

    fn run(&self, request: &[u8]) -> Result<Vec<u8>, Box<dyn std::error::Error + Send + Sync>> {
        Ok(merge(self.0.iter().map(|partition| partition.answer(request))))
    }
}

impl<M: Suited> Source<f64, M::Observation> for Subject<M> {
    fn rows(&self) -> usize {
        self.responses.len()
    }

    fn window(&self) -> usize {
        211
    }

    fn read(&self, ranges: &[Range<usize>]) -> Result<Dataset<'static, f64, M::Observation>, Error> {
        Ok(self.dataset(ranges.iter().flat_map(Range::clone)))
    }
}

impl<M: Suited> Subject<M> {
    pub fn new(problem: &Problem, model: M, respond: impl Fn(&mut Draw, Option<f64>) -> M::Observation) -> Self {
        let draw = &mut Draw::new(!problem.seed);
        let responses = problem.rows.iter().map(|row| respond(draw, row.eta)).collect();
        Self { problem: problem.clone(), model, responses }
    }

    fn dataset(&self, indices: impl Iterator<Item = usize>) -> Dataset<'static, f64, M::Observation> {
        let (rows, responses): (Vec<Row>, _) =
            indices.map(|index| (self.problem.rows[index].clone(), self.responses[index].clone())).unzip();
        self.with_predictors(self.problem.design.dataset(&rows, responses))
    }

    /// The chance of an extra zero is a constant. With a column for each level it would hardly ever have an optimum.
    fn with_predictors<'a>(&self, data: Dataset<'a, f64, M::Observation>) -> Dataset<'a, f64, M::Observation> {
        match std::any::type_name::<M>().ends_with("ZeroInflatedPoisson") {
            true => data.with_predictor(Predictor::new("zero", [])).unwrap(),
            false => data,
        }
    }

    fn sgd(&self, limits: Limits) -> Sgd<M> {
        let design = &self.problem.design;
        let sgd = Sgd::new(self.model.clone()).limits(limits);
        let names = design.names();
        let sgd = match design.twist {
            Some(Twist::TwoWays) => {
                sgd.cluster_ways([|own| own % 13, |own| own / 3].map(|way: fn(u32) -> u32| (0..40).map(way)))
            }
            Some(Twist::Instruments) => sgd.instruments(
                names.iter().position(|name| name == "x"),
                names.len() - design.instruments()..names.len(),
            ),
            Some(Twist::BoundOnSlope) => sgd.lower("z", -0.1).upper("x", 0.4),
            Some(Twist::Smooth) => {
                let columns = (0..names.len()).filter(|&column| ["x", "z"].contains(&&*names[column]));
                sgd.smooth(sgd::Smooth::new("s", columns).penalty(sgd::nalgebra::DMatrix::from_row_slice(
                    2,
                    2,
                    &[2.0, 1.0, 1.0, 2.0],
                )))
            }
            Some(Twist::BoundOnAll) => sgd.lower(".", 0.0),
            _ => sgd,
        };
        match &design.penalty {
            Some(penalty) => sgd.penalty(penalty.clone()),
            None if design.errors == StandardErrors::Cluster => sgd,
            None => sgd.standard_errors(design.errors),
        }
    }

    fn fit(&self, sgd: Sgd<M>) -> Result<Report, Error> {
        Ok(sgd.fit(&self.dataset(0..self.responses.len()))?.report().clone())
    }

    fn spooled(&self, limits: Limits) -> Result<Report, Error> {
        let data = self.with_predictors(Dataset::streamed(self.clone())?.with_names(self.problem.design.names())?);
        Ok(self.sgd(limits).fit(&data)?.report().clone())
    }

    /// The driver's sample is a fraction of the rows, and so lacks the rare levels.
    fn partitioned(&self, limits: Limits) -> Result<Report, Error> {
        let rows = self.responses.len();
        let part = |index: usize| Partition::new(index, self.dataset(index * rows / 3..(index + 1) * rows / 3));
        Ok(self.sgd(limits).keep(128).fit_on(&Partitions::<M>((0..3).map(part).collect(), rows))?.report().clone())
    }

    fn with_rows(&self, change: impl Fn(&mut Row)) -> Self {
        Self { problem: self.problem.with_rows(change), ..self.clone() }
    }

    fn reversed(&self) -> Self {
        let mut other = self.clone();
        other.problem.rows.reverse();
        other.responses.reverse();
        other
    }

    pub fn examine(&self, optimum: Optimum) -> Tally {
        let dense = Limits::forcing(Route::Dense);
        let mut comparison = Comparison::new(&self.problem, optimum, self.fit(self.sgd(dense)));
        let sparse = dense.keeping_rows_sparse();
        comparison.check("sparse rows", self.fit(self.sgd(sparse)), Likeness::Same);
        let mut taken = vec![dense, sparse];
        for route in [Route::Qr, Route::Eliminated, Route::ConjugateGradients, Route::WorkingSet, Route::LimitedMemory]
        {
            if route == Route::LimitedMemory
                && matches!(self.problem.design.twist, Some(Twist::Instruments | Twist::Smooth))
            {
                continue;
            }
            let is_sparse = route == Route::LimitedMemory && (self.problem.seed / 19).is_multiple_of(2);
            let limits = Limits::forcing(route);
            let sgd = self.sgd(if is_sparse { limits.keeping_rows_sparse() } else { limits });
            // Too wide a fit has no standard errors to ask for.
            let fit =
                self.fit(if route == Route::LimitedMemory { sgd.standard_errors(StandardErrors::Auto) } else { sgd });
            if fit.as_ref().is_ok_and(|fit| fit.route() != Some(route)) {
                continue;
            }
            comparison.check(route.name(), fit, Likeness::Same);
            taken.extend((route != Route::LimitedMemory).then_some(Limits::forcing(route)));
        }
        if matches!(self.problem.design.twist, None | Some(Twist::TwoWays | Twist::Hac | Twist::Smooth)) {
            self.examine_one_pass(&mut comparison);
        }

        // Where the rows are, and how they are written, is tried on each route in turn.
        let limits = |turn: usize| taken[(self.problem.seed as usize / 19 + turn) % taken.len()];
        comparison.check("spooled", self.spooled(limits(0)), Likeness::Same);
        comparison.check("partitioned", self.partitioned(limits(1)), Likeness::Same);
        let reversed = self.reversed();
        comparison.check("reordered", reversed.fit(reversed.sgd(limits(2))), Likeness::Same);
        let shifted = self.with_rows(|row| (row.x, row.year) = (row.x + 4096.0, row.year - 2010.0));
        let last = self.problem.design.levels[0] - 1;
        let renamed = self.with_rows(|row| row.levels[0] = last - row.levels[0]);
        // A penalty or a bound on dummies and trends depends on their reference level and their origin.
        if self.problem.design.penalty.is_none() && self.problem.design.twist != Some(Twist::BoundOnAll) {
            comparison.check("shifted", shifted.fit(shifted.sgd(limits(3))), Likeness::SameSlopes);
            comparison.check("renamed", renamed.fit(renamed.sgd(limits(4))), Likeness::SameSlopes);
        }
        comparison.finish()
    }

    /// Once with all rows held, and once with the fewest that may be, so that most are retired.
    fn examine_one_pass(&self, comparison: &mut Comparison<'_>) {
        let sgd = self.sgd(Limits::default()).method(sgd::method::Block);
        let held = self.fit(sgd.clone());
        if held
            .as_ref()
            .is_err_and(|error| matches!(error.refusal(), Some(sgd::Refusal::OnePass | sgd::Refusal::Smooths)))
        {
            return;
        }
        comparison.check("one-pass", held, Likeness::Same);
        comparison.check("one-pass with retired rows", self.fit(sgd.keep_within(0)), Likeness::WithinItsDistance);
    }
}
