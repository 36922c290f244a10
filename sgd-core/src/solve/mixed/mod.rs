//! Fits with random effects, by Laplace's approximation to the marginal likelihood.
//!
//! The effects `b` of each level are normal with the covariance `dispersion * L L'`. With `H` the information of the coefficients
//! that are integrated over, `P` their prior's precision and `c` all coefficients, the criterion is
//!
//! ```text
//! (loglik(c) - c'Pc / 2) / dispersion + log|P| / 2 - log|H + P| / 2 + a function of the dispersion
//! ```
//!
//! at the mode of those coefficients. For least squares it is exact. `P` also has the penalties of any smooth terms. The restricted
//! likelihood integrates over all coefficients, and the other over the penalised ones.
//!
//! | word | meaning |
//! | --- | --- |
//! | coefficients | one vector: the effects of all levels, and then the *dense* coefficients, which are no levels |
//! | parameters | what sets the prior and the model: the entries of each `L`, the smoothness, the dispersion, a nuisance parameter |
//! | outer | the coefficients that are not integrated over. They maximise the criterion, as the parameters do |
//! | joint | a fit whose coefficients are all at their joint mode, so that none is outer |
//!
//! | file | job |
//! | --- | --- |
//! | `structure` | the sets of levels and their covariances, with the checks that come before the work |
//! | `rows`, `coupled` | the rows' log-likelihood and its derivatives at some coefficients |
//! | `scale`, `prior` | the dispersion's part of the criterion; the parameters, and the prior that they give |
//! | `posterior` | systems in `H + P` |
//! | `criterion`, `quadrature` | the mode, and the criterion's value there |
//! | `gradient` | its exact gradient |
//! | `curvature` | its Hessian, first approximate and then by differences |
//! | `start`, `search` | its maximum, and the certificate |
//! | `result` | what a report needs of that |

mod coupled;
mod criterion;
mod curvature;
mod gradient;
mod posterior;
mod prior;
mod quadrature;
mod result;
mod rows;
mod scale;
mod search;
mod start;
mod structure;

use criterion::Marginal;
pub(crate) use result::{Component, MixedSolution};
use structure::Structure;

use super::observer::Monitor;
use super::settings::Settings;
use super::start::starting_point;
use super::{Ending, auto};
use crate::Result;
use crate::model::Dispersion;
use crate::objective::{Criterion, Flat, Objective, RandomEffects};
use crate::pass::{Scaling, Task};
use crate::refusal::Rule;

/// The fit without the random effects is only a start, and may be this many of its standard errors from its optimum.
const POOLED_TOLERANCE: f64 = 0.1;

/// A fit's random effects, and how they are integrated over.
#[derive(Clone)]
pub(crate) struct Mixing {
    pub(crate) effects: Vec<RandomEffects>,
    /// The nodes of the quadrature. One is Laplace's approximation.
    pub(crate) nodes: usize,
}

impl Default for Mixing {
    fn default() -> Self {
        Self { effects: Vec::new(), nodes: 1 }
    }
}

/// Refuses a model that has no marginal likelihood.
pub(crate) fn check_model(objective: &Objective<'_>) -> Result<()> {
    let properties = objective.current_properties();
    let can_set = |(_, value)| properties.dispersion == Dispersion::Fixed && objective.task().set_nuisance(value);
    if !objective.survey().has_log_likelihood
        || !objective.has_row_curvature()
        || properties.dispersion == Dispersion::Unknown
    {
        Err(Rule::RandomNeedsLikelihood.into())
    } else if properties.refreshes && !properties.nuisance.is_some_and(can_set) {
        Err(Rule::RandomNeedsNuisance.into())
    } else {
        Ok(())
    }
}

/// Maximises the marginal likelihood. The `objective` has the fixed terms of the task's rows, with any smooth terms' penalties.
pub(crate) fn solve<'a>(
    task: &'a dyn Task,
    objective: &Objective<'a>,
    (mixing, criterion): (&Mixing, Option<Criterion>),
    settings: &Settings,
    monitor: &mut Monitor<'_>,
) -> Result<MixedSolution<'a>> {
    let prefers_reml = objective.roughness().is_some() || (objective.is_least_squares() && mixing.nodes == 1);
    let criterion = criterion.unwrap_or(if prefers_reml { Criterion::Reml } else { Criterion::Ml });
    let mut structure = Structure::new(task, objective, &mixing.effects)?;
    let is_plain = criterion == Criterion::Ml && objective.roughness().is_none() && !objective.is_coupled();
    if mixing.nodes > 1 && !(is_plain && structure.has_one_effect()) {
        return Err(Rule::QuadratureNeedsOneEffect.into());
    }
    let pattern = structure.take_census(objective)?;

    let rough =
        Settings { tolerance: POOLED_TOLERANCE, is_rough: true, start: settings.start.clone(), ..settings.exact() };
    let (objective, theta) = starting_point(objective, &rough)?;
    let mut pooled = auto::solve(&objective, theta.clone(), &rough, &mut Monitor::default())
        .map_err(|error| objective.with_row(error, &theta))?
        .outcome;
    if !matches!(pooled.ending, Ending::Separation { .. }) {
        pooled.flat = Flat::default();
    }
    // Levels are read as they are stored, and a frailty's matrix has the columns themselves.
    let basis = objective.scaling().basis.clone().filter(|_| !objective.is_coupled());
    let scaling = Scaling { basis, level_basis: None, ..objective.scaling().clone() };
    pooled.theta = scaling.convert(&pooled.theta, objective.scaling());
    let objective = objective.rescaled(scaling);
    structure.hold(&objective, &pooled.flat.pinned);

    let rows = rows::Rows::new(task, &objective, structure, pattern, &pooled)?;
    let (mut marginal, first) = Marginal::new(rows, criterion, mixing.nodes, settings)?;
    let start = start::start(&mut marginal, first)?;
    let summit = search::maximize(&mut marginal, start, settings, monitor)?;
    if !matches!(pooled.ending, Ending::Separation { .. }) {
        summit.curvature.whole.check_digits()?;
    }
    result::gather(marginal, &summit, &pooled, settings.tolerance)
}
