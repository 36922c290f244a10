//! Plots, as SVG.

mod bootstrap;
mod canvas;
mod checks;
mod coefficients;
mod effects;
mod levels;
mod path;
mod progressive;
mod smooths;
mod survival;
mod trace;

use crate::after::Body;
use crate::error::{Result, usage};
use crate::options::{PlotChoice, PlotKind};
use crate::{Analysis, Finding};

impl Analysis {
    /// A plot as an SVG document. The default is of the cross-validation, the path, the smooth terms, the bootstrap, the progressive
    /// loss or else the coefficients: the first that there is. The progressive loss is the diagonal method's trace.
    pub fn svg(&self, choice: impl Into<PlotChoice>) -> Result<String> {
        let choice = choice.into();
        let kind = choice.asked_kind()?;
        if let Some(path) = &self.file.path {
            return match (PlotKind::for_path(kind, path.validation().is_some())?, path.validation()) {
                (PlotKind::Cv, Some(scores)) => path::validation(path, scores),
                _ => path::profiles(path),
            };
        }
        let report = self.report();
        if let (None | Some(PlotKind::Trace), Some(record)) = (kind, report.progressive()) {
            return progressive::draw(record);
        }
        if kind == Some(PlotKind::Smooths) || (kind.is_none() && !report.smooths().is_empty()) {
            return smooths::draw(report, &self.file.design, self.level);
        }
        if kind == Some(PlotKind::RandomEffects) {
            return levels::draw(&self.random_effects()?, self.level);
        }
        let baseline = self.file.model.baseline.as_ref();
        let kind = PlotKind::for_fit(kind, report.replicates().is_some(), baseline.is_some())?;
        match (kind, &self.trace, report.replicates(), baseline) {
            (PlotKind::Trace, Some(trace), ..) => trace::draw(&trace.record(), report),
            (PlotKind::Trace, None, ..) => usage("the trace plot must be asked for before the fit, which records it"),
            (PlotKind::Bootstrap, _, Some(replicates), _) => bootstrap::draw(report, replicates),
            (PlotKind::Survival, .., Some(baseline)) => survival::draw(baseline, &self.file.design),
            _ => coefficients::draw(self, &choice.terms),
        }
    }
}

impl Finding {
    /// Its plot, as an SVG document.
    pub fn svg(&self) -> Result<String> {
        let title = self.body.title();
        match &self.body {
            Body::Effects(own, ..) => {
                let has_intervals =
                    own.effects.iter().any(|effect| effect.estimate.is_some_and(|own| own.interval.is_some()));
                effects::draw(&own.effects, &canvas::with_level(title, has_intervals.then_some(own.level)))
            }
            Body::Check(check) => checks::draw(check, &title),
            Body::Estimates { estimates, ratio, level } => {
                let shown = estimates.iter().filter(|(name, _)| !is_intercept(name) || estimates.len() == 1);
                let shown = shown.filter_map(|(name, estimate)| Some((name.clone(), (*estimate)?)));
                coefficients::draw_estimates(shown.collect(), &title, *level, f64::from(ratio.is_some()))
            }
        }
    }
}

/// An intercept is on a scale of its own, so a plot of other terms leaves it out.
fn is_intercept(name: &str) -> bool {
    name.ends_with("(Intercept)")
}
