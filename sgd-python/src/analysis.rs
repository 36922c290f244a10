//! The result of a fit or a path.

use std::path::PathBuf;
use std::sync::Arc;

use clap::ValueEnum;
use pyo3::prelude::*;
use sgd_analysis::options::{PlotChoice, PlotKind};
use sgd_analysis::{Concern, Error, LevelTable, Result, Status};
use sgd_core::nalgebra::DMatrix;
use sgd_core::text::printable;
use sgd_core::{Estimate, Path};

use crate::after::{Finding, question};
use crate::arrays::Numbers;
use crate::job::Job;
use crate::options::Keywords;
use crate::predict::{Predictions, predict};
use crate::source::Source;

/// A test's statistic, degrees of freedom and p-value.
type Test = (f64, usize, f64);

/// A grouping, an effect, and each level's label, estimate and standard error.
type Levels = (String, String, Vec<String>, Numbers, Numbers);

/// Each term's name and any test, and each warning with its kind.
type Anova = (Vec<(String, Option<Test>)>, Vec<(String, &'static str)>);

fn figures(test: sgd_core::Test) -> Test {
    (test.statistic, test.freedom, test.p_value)
}

/// The value that has this name. `what` is the noun for such values in a message.
pub fn choice<T: ValueEnum>(what: &str, name: &str) -> Result<T> {
    T::from_str(name, false).map_err(|_| {
        let values = T::value_variants().iter().filter_map(ValueEnum::to_possible_value);
        let values = sgd_core::text::list(values.map(|value| value.get_name().to_owned()));
        Error::Usage(format!("there is no {what} {name:?}; the {what}s are {values}"))
    })
}

pub fn plot_kind(name: Option<String>) -> Result<Option<PlotKind>> {
    name.map(|name| choice("plot", &name)).transpose()
}

/// The result of a fit or a path.
#[derive(Debug)]
#[pyclass(frozen, module = "implicit_sgd._native")]
pub struct Analysis(pub Arc<sgd_analysis::Analysis>);

impl Analysis {
    pub fn new(analysis: sgd_analysis::Analysis) -> Self {
        Self(Arc::new(analysis))
    }

    fn ask<T: Send + 'static>(
        &self,
        job: &Job,
        question: impl FnOnce(&sgd_analysis::Analysis) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let analysis = Arc::clone(&self.0);
        job.run(move |_| question(&analysis))
    }
}

#[pymethods]
impl Analysis {
    #[getter]
    fn is_path(&self) -> bool {
        self.0.file().path.is_some()
    }

    /// An option that a one-pass fit was begun with.
    fn setting(&self, flag: &str) -> Option<String> {
        self.0.file().settings.get(flag).cloned()
    }

    #[getter]
    fn width(&self) -> usize {
        self.0.file().design.width()
    }

    #[getter]
    fn classes(&self) -> Option<Vec<String>> {
        self.0.file().model.classes.clone()
    }

    /// Whether the classes were numbers or logicals in the data, and not text.
    #[getter]
    fn has_typed_classes(&self) -> bool {
        self.0.file().design.has_typed_classes()
    }

    #[getter]
    fn passes(&self) -> usize {
        self.0.report().passes()
    }

    #[getter]
    fn names(&self) -> Vec<String> {
        self.0.report().names().to_vec()
    }

    #[getter]
    fn has_formula(&self) -> bool {
        self.0.file().design.formula().is_some()
    }

    /// With 0 for an aliased term.
    #[getter]
    fn estimates(&self) -> Numbers {
        Numbers(self.0.report().estimates().to_vec())
    }

    /// Each warning, its kind, and whether it says that no optimum was reached.
    #[getter]
    fn warnings(&self) -> Vec<(String, &'static str, bool)> {
        let file = self.0.file();
        let ending = file.path.as_ref().map_or(file.fit.ending(), Path::ending).to_string();
        let is_short = self.0.status() != Status::Done;
        let failed_test = self.0.requested_test().err().map(|error| format!("no test was made: {error}"));
        let kinds = self.0.warning_kinds().iter().chain([&Concern::NoTest]);
        let all = self.0.warnings().iter().chain(&failed_test).zip(kinds);
        all.map(|(text, kind)| (printable(text), kind.name(), is_short && text.contains(&ending))).collect()
    }

    fn text(&self, job: Job) -> PyResult<String> {
        self.ask(&job, sgd_analysis::Analysis::text)
    }

    fn json(&self, job: Job) -> PyResult<Vec<u8>> {
        self.ask(&job, |analysis| {
            let mut bytes = Vec::new();
            analysis.write_json(&mut bytes).map_err(|error| Error::Data(error.to_string()))?;
            Ok(bytes)
        })
    }

    /// The contents of the model file.
    fn dumps(&self, job: Job) -> PyResult<Vec<u8>> {
        self.ask(&job, |analysis| {
            let mut bytes = Vec::new();
            analysis.file().write(&mut bytes)?;
            Ok(bytes)
        })
    }

    fn save(&self, job: Job, path: PathBuf) -> PyResult<()> {
        self.ask(&job, move |analysis| analysis.save(&path))
    }

    fn svg(&self, job: Job, kind: Option<String>, terms: Vec<String>) -> PyResult<String> {
        self.ask(&job, |analysis| analysis.svg(PlotChoice { kind: plot_kind(kind)?, terms }))
    }

    fn save_plot(&self, job: Job, path: PathBuf, kind: Option<String>, terms: Vec<String>) -> PyResult<()> {
        self.ask(&job, move |analysis| analysis.save_plot(&path, PlotChoice { kind: plot_kind(kind)?, terms }))
    }

    /// For each term its estimate, its standard error and the ends of its interval, or NaN for what it lacks.
    fn table(&self, job: Job, level: f64) -> PyResult<Numbers> {
        let row = |entry: Option<Estimate>| {
            let (low, high) = entry.and_then(|entry| entry.interval).unzip();
            let cells = [entry.map(|entry| entry.value), entry.and_then(|entry| entry.std_error), low, high];
            cells.map(|cell| cell.unwrap_or(f64::NAN))
        };
        self.ask(&job, move |analysis| Ok(Numbers(analysis.report().table(level)?.into_iter().flat_map(row).collect())))
    }

    fn random_effects(&self, job: Job) -> PyResult<Vec<Levels>> {
        let columns =
            |own: LevelTable| (own.group, own.effect, own.levels, Numbers(own.estimates), Numbers(own.std_errors));
        self.ask(&job, move |analysis| Ok(analysis.random_effects()?.into_iter().map(columns).collect()))
    }

    fn covariance(&self, job: Job) -> PyResult<Option<Numbers>> {
        self.ask(&job, |analysis| Ok(analysis.report().covariance().map(|matrix| Numbers(matrix.data.into()))))
    }

    fn test(&self, job: Job, terms: Vec<String>) -> PyResult<Test> {
        self.ask(&job, move |analysis| analysis.test(&terms).map(figures))
    }

    fn anova(&self, job: Job) -> PyResult<Anova> {
        self.ask(&job, |analysis| {
            let (tests, warnings) = analysis.anova();
            let tests = tests.into_iter().map(|own| (own.name, own.test.ok().map(figures)));
            Ok((tests.collect(), warnings.into_iter().map(|own| (own.text, own.kind.name())).collect()))
        })
    }

    #[getter]
    fn bic(&self) -> Option<f64> {
        self.0.bic()
    }

    /// The restrictions come a row after a row.
    fn wald_test(&self, job: Job, restrictions: Vec<f64>, shape: (usize, usize), values: Vec<f64>) -> PyResult<Test> {
        self.ask(&job, move |analysis| {
            let restrictions = DMatrix::from_row_slice(shape.0, shape.1, &restrictions);
            Ok(figures(analysis.report().wald_test(&restrictions, &values)?))
        })
    }

    fn likelihood_ratio_test(&self, job: Job, smaller: &Self) -> PyResult<Test> {
        let smaller = Arc::clone(&smaller.0);
        self.ask(&job, move |analysis| Ok(figures(analysis.report().likelihood_ratio_test(smaller.report())?)))
    }

    fn estimate(&self, job: Job, combinations: Vec<String>, as_ratios: bool, level: f64) -> PyResult<Finding> {
        self.ask(&job, move |analysis| analysis.estimates(&combinations, as_ratios, level).map(Finding))
    }

    /// A check, or else effects.
    fn answer(
        &self,
        job: Job,
        source: Source,
        keywords: Keywords,
        is_check: bool,
        fitted: Option<Source>,
    ) -> PyResult<Finding> {
        let analysis = Arc::clone(&self.0);
        job.run_on(source, move |_, source| {
            let (question, reading) = question(keywords, is_check)?;
            let fitted = fitted.map(|rows| rows.input(&reading)).transpose()?;
            question.answer("the model", analysis.file(), source.input(&reading)?, fitted).map(Finding)
        })
    }

    fn predict(&self, job: Job, source: Source, keywords: Keywords) -> PyResult<Predictions> {
        let analysis = Arc::clone(&self.0);
        job.run_on(source, move |watch, source| predict(analysis.file(), source, keywords, watch))
    }
}
