//! The mode of the coefficients at some parameters, and the criterion there.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::posterior::{Levels, Posterior};
use super::prior::{Parameter, Prior, Space};
use super::quadrature::{Hermite, Quadrature};
use super::rows::{Expansion, Rows};
use super::scale::Scale;
use crate::numerics::grouped::{Accuracy, TailMethod};
use crate::numerics::{Matrix, axpy, dot};
use crate::objective::Criterion;
use crate::solve::settings::Settings;
use crate::{Error, Result};

/// The mode is found to within this many standard errors, on a small table and on any other. Differences of the gradient over a
/// hundredth of one then keep three digits.
const SMALL_MODE_TOLERANCE: f64 = 1e-8;
const MODE_TOLERANCE: f64 = 1e-5;

/// Below this distance a step that brings no progress has met the rounding of the gradient.
const ROUNDING_DISTANCE: f64 = 1e-3;

const MAX_STEPS: usize = 100;
const MAX_HALVINGS: i32 = 30;

/// A fall of this share of the log-likelihood's terms may be rounding.
pub(super) const ROUNDING: f64 = 1e-12;

/// Least squares is expanded anew once its deviance has fallen to this share, since the rest is a difference of larger sums.
const CANCELLED: f64 = 1e-4;

/// A tail is factored only if summing it takes at most this many multiplications, which is about a second.
const MAX_WORK_OF_TAIL: usize = 1_000_000_000;

/// The marginal likelihood of some rows.
pub(super) struct Marginal<'a> {
    pub(super) rows: Rows<'a>,
    pub(super) space: Space,
    pub(super) scale: Scale,
    pub(super) criterion: Criterion,
    pub(super) is_joint: bool,
    /// `None` for Laplace's approximation.
    pub(super) hermite: Option<Hermite>,
    pub(super) method: TailMethod,
    /// Whether the criterion is exact, and so quick that saving trials is pointless.
    pub(super) is_quick: bool,
    /// The distance from the mode that is near enough, in standard errors.
    pub(super) mode_tolerance: f64,
    /// The coefficients that are integrated over without a prior, and the logarithm of their unit volume in the units of the data.
    pub(super) flat: f64,
    log_volume: f64,
    /// That of the dense coefficients in the fit without random effects.
    pub(super) pooled_information: Matrix,
}

/// Where the search for a mode starts: some coefficients, and an expansion that is near them.
#[derive(Clone)]
pub(super) struct Guess {
    pub(super) coefficients: Vec<f64>,
    pub(super) expansion: Arc<Expansion>,
}

struct Mode {
    coefficients: Vec<f64>,
    penalized: f64,
    posterior: Posterior,
}

/// The criterion at some parameters and outer coefficients.
pub(super) struct Point {
    pub(super) parameters: Vec<f64>,
    pub(super) prior: Prior,
    pub(super) coefficients: Vec<f64>,
    /// The [`Scale::fit`] of the penalised log-likelihood.
    pub(super) fit: f64,
    /// On the coefficients that are integrated over, and on those that were moved to their mode.
    pub(super) integrated: Posterior,
    pub(super) moved: Posterior,
    pub(super) quadrature: Option<Quadrature>,
    pub(super) value: f64,
    /// Its Monte Carlo standard error.
    pub(super) error: f64,
}

impl Point {
    pub(super) fn expansion(&self) -> &Arc<Expansion> {
        &self.moved.levels.expansion
    }

    pub(super) fn guess(&self) -> Guess {
        Guess { coefficients: self.coefficients.clone(), expansion: Arc::clone(self.expansion()) }
    }
}

/// The error for a fit that has no criterion where it must have one.
pub(super) fn undefined() -> Error {
    Error::InvalidData(
        "the marginal likelihood cannot be computed. The random effects may fit the response exactly, or within rounding, and then \
         belong among the fixed terms; or the log-likelihood has an edge, or no peak"
            .into(),
    )
}

impl<'a> Marginal<'a> {
    /// Also returns the guess that the fit without random effects gives.
    pub(super) fn new(
        rows: Rows<'a>,
        criterion: Criterion,
        nodes: usize,
        settings: &Settings,
    ) -> Result<(Self, Guess)> {
        let (objective, pattern) = (&rows.objective, &rows.pattern);
        let first = rows.expand(&rows.origin(), false)?.ok_or_else(undefined)?;
        let scale = Scale::new(objective, first.log_likelihood, first.magnitude)?;
        let space = Space::new(&rows, &first, scale.cases().is_some())?;
        let is_cheap =
            pattern.tail().len() <= objective.limits().max_dense_effects && pattern.work_of_tail() <= MAX_WORK_OF_TAIL;
        let is_dense = is_cheap || pattern.tail().is_empty() || objective.is_coupled();
        let is_quick = is_dense && objective.is_small();
        let (flat, log_volume) = match criterion {
            Criterion::Ml => (0, 0.0),
            Criterion::Reml => {
                (space.penalties.unpenalized.len() + rows.structure.fixed_levels(), log_volume(rows.map_to_terms().1))
            }
        };
        let marginal = Self {
            is_joint: criterion == Criterion::Reml || objective.is_quadratic() || objective.is_coupled(),
            hermite: (nodes > 1 && !objective.is_quadratic()).then(|| Hermite::new(nodes)),
            method: if is_dense {
                TailMethod::Dense
            } else {
                TailMethod::Iterations { octets: 1, seed: settings.seed }
            },
            is_quick,
            mode_tolerance: if is_quick { SMALL_MODE_TOLERANCE } else { MODE_TOLERANCE },
            flat: flat as f64,
            log_volume,
            pooled_information: first.dense.clone(),
            rows,
            space,
            scale,
            criterion,
        };
        Ok((marginal, Guess { coefficients: first.at.clone(), expansion: Arc::new(first) }))
    }

    /// On all coefficients, or else on the penalised ones. It takes over the levels of another posterior where they are the same.
    pub(super) fn posterior(
        &self,
        expansion: &Arc<Expansion>,
        prior: &Prior,
        is_whole: bool,
        other: Option<&Posterior>,
    ) -> Option<Posterior> {
        let levels = match other.filter(|_| !self.rows.structure.has_fixed_levels()) {
            Some(other) => Arc::clone(&other.levels),
            None => Levels::new(&self.rows.pattern, expansion, prior, (is_whole, self.method))?,
        };
        Posterior::new(levels, prior, (!is_whole).then_some(&self.space.penalties.directions))
    }

    /// The penalised log-likelihood and its gradient, as an expansion has them.
    pub(super) fn penalize(&self, expansion: &Expansion, prior: &Prior, coefficients: &[f64]) -> (f64, Vec<f64>) {
        let (value, mut gradient) = expansion.extrapolate(&self.rows.pattern, coefficients);
        let pull = prior.pull(self.rows.pattern.sets(), coefficients);
        axpy(-1.0, &pull, &mut gradient);
        (value - 0.5 * dot(&pull, coefficients), gradient)
    }

    /// Newton's step, and the posterior unless the information had to be turned upwards for it.
    fn newton_step(
        &self,
        expansion: &Arc<Expansion>,
        prior: &Prior,
        gradient: &[f64],
    ) -> Result<Option<(Vec<f64>, Option<Posterior>)>> {
        let accuracy = Accuracy::Absolute(self.mode_tolerance * prior.dispersion.sqrt());
        let solve = |expansion: &Arc<Expansion>| {
            let posterior = self.posterior(expansion, prior, self.is_joint, None)?;
            Some((posterior.solve(gradient.to_vec(), accuracy)?, posterior))
        };
        if let Some((step, posterior)) = solve(expansion) {
            return Ok(Some((step, Some(posterior))));
        }
        Ok(self
            .rows
            .expand(&expansion.at, true)?
            .and_then(|upturned| solve(&upturned.into()))
            .map(|(step, _)| (step, None)))
    }

    /// Newton's method. The first step goes by the guess's expansion, and for least squares it is the only one.
    fn mode(&self, prior: &Prior, Guess { mut coefficients, mut expansion }: Guess) -> Result<Option<Mode>> {
        let (mut is_exact, mut last_distance) =
            (prior.nuisance.is_none() && expansion.at == coefficients, f64::INFINITY);
        for _ in 0..MAX_STEPS {
            let (value, gradient) = self.penalize(&expansion, prior, &coefficients);
            let Some((step, posterior)) = self.newton_step(&expansion, prior, &gradient)? else { break };
            let gain = 0.5 * dot(&gradient, &step);
            let distance = (2.0 * gain.abs() / prior.dispersion).sqrt();
            let is_near =
                distance <= self.mode_tolerance || (distance < ROUNDING_DISTANCE && distance > 0.5 * last_distance);
            let has_digits = || {
                let size = |value: f64| self.scale.fit(value).abs();
                size(value + gain) >= CANCELLED * size(expansion.log_likelihood).max(size(value))
            };
            if (is_exact && is_near) || (self.rows.objective.is_quadratic() && has_digits()) {
                axpy(1.0, &step, &mut coefficients);
                return Ok(posterior.map(|posterior| Mode { coefficients, penalized: value + gain, posterior }));
            }
            let least = if is_exact { value - ROUNDING * expansion.magnitude } else { f64::NEG_INFINITY };
            last_distance = if is_exact { distance } else { f64::INFINITY };
            drop((posterior, expansion));
            let Some(next) = self.step(prior, &coefficients, &step, least)? else { break };
            (coefficients, expansion, is_exact) = (next.at.clone(), Arc::new(next), true);
        }
        Ok(None)
    }

    /// The expansion at the longest part of a step where the penalised log-likelihood is at least `least`.
    fn step(&self, prior: &Prior, from: &[f64], step: &[f64], least: f64) -> Result<Option<Expansion>> {
        for halvings in 0..MAX_HALVINGS {
            let mut trial = from.to_vec();
            axpy(0.5_f64.powi(halvings), step, &mut trial);
            let next = self.rows.expand(&trial, false)?.filter(|next| self.penalize(next, prior, &trial).0 >= least);
            if next.is_some() {
                return Ok(next);
            }
        }
        Ok(None)
    }

    /// Gives the model the nuisance parameter of a prior.
    pub(super) fn set_nuisance(&self, prior: &Prior) {
        if let Some(value) = prior.nuisance {
            self.rows.objective.task().set_nuisance(value);
        }
    }

    /// `None` where the criterion is not defined. If it `refits` the dispersion, that becomes the one that the deviance suggests.
    pub(super) fn evaluate(&self, mut parameters: Vec<f64>, guess: Guess, refits: bool) -> Result<Option<Point>> {
        let Some(mut prior) = self.space.prior(&parameters) else { return Ok(None) };
        self.set_nuisance(&prior);
        let Some(Mode { coefficients, penalized, posterior: moved }) = self.mode(&prior, guess)? else {
            return Ok(None);
        };
        let fit = self.scale.fit(penalized);
        if let Some((at, cases)) = self.space.position(Parameter::Dispersion).zip(self.scale.cases()).filter(|_| refits)
        {
            prior.dispersion = -2.0 * fit / (cases - self.flat).max(1.0);
            parameters[at] = prior.dispersion.ln();
        }
        let integrated = match self.is_joint && self.criterion == Criterion::Ml {
            true => self.posterior(&moved.levels.expansion, &prior, false, Some(&moved)),
            false => Some(moved.clone()),
        };
        let Some(((determinant, error), integrated)) =
            integrated.and_then(|own| Some((own.levels.factor.log_determinant()?, own)))
        else {
            return Ok(None);
        };
        let of_levels = |hermite| Quadrature::new(hermite, &self.rows, &prior, &integrated.levels, &coefficients);
        let quadrature = self.hermite.as_ref().map(of_levels).transpose()?;
        let value = fit / prior.dispersion
            + self.scale.constant(&self.rows.objective, prior.dispersion)?.unwrap_or(0.0)
            + 0.5 * (prior.logarithm.value - determinant - integrated.dense_log_determinant)
            + 0.5 * self.flat * (TAU * prior.dispersion).ln()
            + self.log_volume
            + quadrature.as_ref().map_or(0.0, |own| own.correction);
        let error = 0.5 * error;
        Ok(value.is_finite().then_some(Point {
            parameters,
            prior,
            coefficients,
            fit,
            integrated,
            moved,
            quadrature,
            value,
            error,
        }))
    }
}

/// The logarithm of the size of a square matrix's determinant.
fn log_volume(map: Matrix) -> f64 {
    if map.is_empty() { 0.0 } else { map.lu().u().diagonal().iter().map(|entry| entry.abs().ln()).sum() }
}
