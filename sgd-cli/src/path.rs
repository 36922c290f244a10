//! `sgd path`.

use std::time::Instant;

use sgd_core::{CrossValidation, Lambdas, Likelihood, Measure, Path, Report, Scalar};
use sgd_data::{Design, Frame, ModelFile, Request};
use sgd_models::Baseline;

use crate::arguments;
use crate::catalog::{Job, Kit};
use crate::failure::{self, Result, usage, warn};
use crate::fit::Seconds;
use crate::progress::Bar;
use crate::session::all_of;
use crate::tuning::set;
use crate::{interrupt, json, plot, text};

pub fn run(arguments: &arguments::Path) -> Result<u8> {
    let common = &arguments.common;
    common.check()?;
    let is_validated = arguments.folds.is_some() || arguments.fold_column.is_some();
    if arguments.alpha.len() > 1 && !is_validated {
        return usage("a grid of --alpha is chosen from by cross-validation, so it needs --folds or --fold-column");
    }
    let plot_kind = plot::choose_for_path(common.plot_kind, is_validated)?;

    let (bar, began) = (Bar::new(), Instant::now());
    let frame =
        common.input.open(&bar)?.load(&set(common.request()?, arguments.fold_column.clone(), Request::folds))?;
    let read = began.elapsed();
    if common.save.is_some() {
        interrupt::catch();
    }
    let design = frame.design()?;
    let traced = common.model.dispatch(
        &design,
        common.solver.precision,
        Tracing { arguments, design: &design, frame: &frame, bar: &bar },
    )?;
    let seconds = Seconds { read, fit: began.elapsed() - read };
    bar.clear();
    frame.notes().iter().for_each(warn);
    let Some((path, chosen, baseline)) = traced else { return Ok(failure::INTERRUPTED) };

    let mut file = ModelFile::new(common.model.family(&design, chosen.nuisance(), baseline), design, chosen);
    file.path = Some(path.clone());
    all_of([
        common.save.as_ref().map_or(Ok(()), |target| Ok(file.save(target)?)),
        if common.json {
            json::print_path(&path, &file.model, frame.dropped(), seconds)
        } else {
            text::print_path(&path, &file.fit, frame.dropped())
        },
        common.plot.as_ref().map_or(Ok(()), |target| plot::draw_path(target, plot_kind, &path)),
    ])?;
    Ok(failure::status(path.ending(), "this was at one or more lambdas, or in a fold"))
}

struct Tracing<'a> {
    arguments: &'a arguments::Path,
    design: &'a Design,
    frame: &'a Frame,
    bar: &'a Bar,
}

impl Job for Tracing<'_> {
    /// With the fit at the lambda to predict with; `None` if it was interrupted before the first.
    type Output = Option<(Path, Report, Option<Baseline>)>;

    fn run<M: Likelihood, T: Scalar>(self, kit: Kit<M, T>) -> Result<Self::Output> {
        let Self { arguments, design, frame, bar } = self;
        let penalty = arguments.common.penalty(1.0, arguments.alpha.first().copied(), design)?;
        let sgd = arguments
            .common
            .configure(kit.sgd)
            .penalty(penalty)
            .observe(bar.fitting(frame.rows(), Some(1)))
            .observe(interrupt::observer);
        let lambdas = match &arguments.lambda[..] {
            [] => set(Lambdas::automatic(arguments.lambda_count), arguments.lambda_ratio, Lambdas::ratio),
            given => Lambdas::given(given.iter().copied()),
        };
        let measure = arguments.measure.map(|measure| match measure {
            arguments::Measure::Deviance => Measure::Deviance,
            arguments::Measure::Mse => Measure::Mse,
            arguments::Measure::Mae => Measure::Mae,
            arguments::Measure::ErrorRate => Measure::ErrorRate,
            arguments::Measure::Auc => Measure::Auc,
        });
        let data = frame.dataset(design, kit.respond)?;
        let path = match frame.folds()?.map(CrossValidation::given).or(arguments.folds.map(CrossValidation::folds)) {
            Some(plan) => sgd.cross_validate(
                &data,
                &lambdas,
                &set(plan, measure, CrossValidation::measure).alphas(arguments.alpha.clone()),
            ),
            None => sgd.path(&data, &lambdas),
        };
        let path = path.map_err(|error| frame.explain(error))?;
        let Some(smallest) = path.points().iter().map(|point| point.lambda).reduce(f64::min) else { return Ok(None) };
        let chosen = path.at(path.validation().map_or(smallest, |scores| scores.lambda_1se))?;
        let baseline = (kit.baseline)(&chosen, &data).map_err(|error| frame.explain(error))?;
        Ok(Some((path.path().clone(), chosen.report().clone(), baseline)))
    }
}
