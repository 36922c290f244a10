//! The result of a fit or a path.

use std::collections::BTreeMap;
use std::time::Duration;

use sgd_core::text::list;
use sgd_core::{Ending, Path, Report, Route, Test, WarningKind};
use sgd_data::{Gaps, TermTest};
use sgd_models::{Baseline, Family};

use crate::error::{Error, Result};
use crate::options::{FitOptions, LEVEL, PathOptions, SolverOptions};
use crate::trace::Trace;
use crate::warnings::{self, Concern, Warning};

/// The model file of the front ends.
pub type ModelFile = sgd_data::ModelFile<Family>;

/// A fit or a path, with all that its output shows.
#[derive(Clone, Debug)]
pub struct Analysis {
    pub(crate) file: ModelFile,
    pub(crate) history: History,
    pub(crate) level: f64,
    pub(crate) all_terms: bool,
    pub(crate) trace: Option<Trace>,
    test: Option<Result<Test>>,
    /// If the options asked for it.
    pub(crate) anova: Option<Vec<TermTest>>,
    warnings: Vec<String>,
    /// One for each warning.
    warning_kinds: Vec<Concern>,
    is_interrupted: bool,
}

/// Whether an analysis did what was asked of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It converged, or ran the passes asked for.
    Done,
    /// There are estimates, but no optimum was reached or none exists.
    NoOptimum,
    /// It was stopped on the way.
    Interrupted,
}

/// What happened on the way to a fit, which its model file does not keep.
#[derive(Clone, Debug, Default)]
pub(crate) struct History {
    /// The rows left out for a missing value.
    pub(crate) dropped: usize,
    pub(crate) gaps: Gaps,
    /// The readers' guesses about the files.
    pub(crate) notes: Vec<String>,
    /// The wall time spent on getting raw values into memory.
    pub(crate) reading: Duration,
    /// The wall time spent on everything after that.
    pub(crate) fitting: Duration,
}

/// A saved model, with the warnings that it still calls for.
impl From<ModelFile> for Analysis {
    fn from(file: ModelFile) -> Self {
        Self::new(file, History::default(), Vec::new(), None)
    }
}

impl Analysis {
    fn new(file: ModelFile, history: History, about_options: Vec<Warning>, solver: Option<&SolverOptions>) -> Self {
        let about_ending = match &file.path {
            Some(path) => {
                warnings::about_ending(path.ending(), "this was at one or more lambdas, or in a fold", solver)
            }
            None => warnings::about_ending(file.fit.ending(), &file.fit.optimality().to_string(), solver),
        };
        let about_formula = file.design.is_one_or().then(|| {
            Concern::DoubtfulFormula.says(
                "`|` in this formula means \"or\", since what follows it is logical or holds only 0 and 1; if that is meant, \
                 write I(a | b); for a fixed effect, write | factor(b); for a random one, (a | factor(b)); for a second predictor, use --predictor",
            )
        });
        let about_data = history.notes.iter().map(|note| Concern::DataNote.says(note));
        let about_estimates =
            file.fit.warning_kinds().zip(file.fit.warnings()).map(|(kind, text)| Concern::Fit(kind).says(text));
        let warnings: Vec<Warning> = about_options
            .into_iter()
            .chain(about_formula)
            .chain(about_data)
            .chain(about_ending)
            .chain(about_estimates)
            .collect();
        let mut analysis = Self {
            file,
            history,
            level: LEVEL,
            all_terms: false,
            trace: None,
            test: None,
            anova: None,
            warnings: Vec::new(),
            warning_kinds: Vec::new(),
            is_interrupted: false,
        };
        warnings.into_iter().for_each(|warning| analysis.add_warning(warning));
        analysis
    }

    pub(crate) fn of_fit(file: ModelFile, options: &FitOptions, history: History, trace: Option<Trace>) -> Self {
        let mut analysis = Self::new(file, history, options.doubts(), Some(&options.solver));
        if options.inference.anova {
            let (tests, warnings) = analysis.anova();
            warnings.into_iter().for_each(|warning| analysis.add_warning(warning));
            analysis.anova = Some(tests);
        }
        let tested = &options.inference.test;
        let test = (!tested.is_empty()).then(|| analysis.test(tested));
        Self { level: options.inference.level, all_terms: options.inference.all_terms, trace, test, ..analysis }
    }

    pub(crate) fn of_path(file: ModelFile, options: &PathOptions, history: History) -> Self {
        Self::new(file, history, options.doubts(), Some(&options.solver))
    }

    /// What a model file holds: enough to predict, and to resume.
    pub fn file(&self) -> &ModelFile {
        &self.file
    }

    /// The estimates and their uncertainty. For a path, those at the lambda to predict with by default.
    pub fn report(&self) -> &Report {
        &self.file.fit
    }

    /// How the estimates were reached; for a path, at its smallest lambda. A file that was saved without one has none.
    pub fn route(&self) -> Option<Route> {
        self.file.path.as_ref().map_or(self.file.fit.route(), Path::route)
    }

    /// Whether it did what was asked of it. If not, one of the [`warnings`](Self::warnings) says why.
    pub fn status(&self) -> Status {
        match self.file.path.as_ref().map_or(self.file.fit.ending(), Path::ending) {
            _ if self.is_interrupted => Status::Interrupted,
            Ending::Cancelled => Status::Interrupted,
            Ending::Converged | Ending::PassesDone => Status::Done,
            _ => Status::NoOptimum,
        }
    }

    /// Everything that the user should be told, each thing once: about the options, the files, the estimates and the
    /// ending, in that order.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// What each of the [`warnings`](Self::warnings) is about, in the same order.
    pub fn warning_kinds(&self) -> &[Concern] {
        &self.warning_kinds
    }

    /// Adds a warning of the front end's own, so that the JSON has it too.
    pub fn add_warning(&mut self, warning: Warning) {
        if !self.warnings.contains(&warning.text) {
            self.warnings.push(warning.text);
            self.warning_kinds.push(warning.kind);
        }
    }

    /// [Adds a warning](Self::add_warning) of no particular kind.
    pub fn warn(&mut self, warning: String) {
        self.add_warning(Concern::Fit(WarningKind::Other).says(warning));
    }

    /// Records that the user cut the input short, which the fit itself cannot tell from its end.
    pub fn mark_interrupted(&mut self) {
        self.is_interrupted = true;
        self.add_warning(Concern::Interrupted.says(Error::Interrupted.to_string()));
    }

    /// The test that the options asked for. Its failure does not cost the fit, so it shows only here.
    pub fn requested_test(&self) -> Result<Option<Test>> {
        self.test.clone().transpose()
    }

    /// The Wald test that these terms or coefficients are all 0. A term of the formula stands for all its columns, in
    /// every predictor.
    pub fn test(&self, terms: &[String]) -> Result<Test> {
        let ModelFile { fit: report, design, .. } = &self.file;
        let mut coefficients = Vec::new();
        for term in terms {
            match design.columns_of(term) {
                Some(columns) => {
                    coefficients.extend(report.terms_of_columns(columns).map(|term| &report.names()[term]))
                }
                None => coefficients.push(term),
            }
        }
        Ok(report.test_terms(&coefficients)?)
    }

    /// The test of each term, and warnings that say why any have none.
    pub fn anova(&self) -> (Vec<TermTest>, Vec<Warning>) {
        let tests = self.file.design.anova(self.report());
        let mut untested = BTreeMap::<&String, Vec<&String>>::new();
        for TermTest { name, test, .. } in &tests {
            test.as_ref().err().into_iter().for_each(|reason| untested.entry(reason).or_default().push(name));
        }
        let warning = |(reason, names)| Concern::NoTest.says(format!("there is no test of {}: {reason}", list(names)));
        let warnings = untested.into_iter().map(warning).collect();
        (tests, warnings)
    }

    /// Schwarz's criterion. As in R, the cases of Cox's model are its events.
    pub fn bic(&self) -> Option<f64> {
        self.report().bic(self.file.model.baseline.as_ref().map_or(self.report().rows(), Baseline::events))
    }
}
