//! Which method makes one pass: the block method if it can, the diagonal one for wide rows, and AI-SGD for the rest.

use super::{ErrorKind, Plan, Wishes};
use crate::Error;
use crate::Result;
use crate::infer::StandardErrors;
use crate::objective::MAX_DIMENSION;
use crate::pass::Task;
use crate::refusal::Rule;
use crate::solve::block::{self, BlockFit};
use crate::solve::kept::AnyModel;
use crate::solve::method::{AiSgd, Algorithm, Auto, Block, Diagonal, Method};
use crate::solve::settings::Order;

/// The block method pays O(p^2) for a sparse row too. It counts as slow beyond this many coefficients, if a row has at most
/// one column in so many.
const MAX_QUICK_COEFFICIENTS: usize = 512;
const SPARSE_ONE_IN: f64 = 16.0;

/// A table whose rows times its squared coefficients are at most this takes the block method a few seconds.
const QUICK_WORK: f64 = 3e10;

/// The default for one pass is the block method, unless some wish is for a method with a rate.
pub(super) fn choose(wishes: &mut Wishes) {
    let is_tuned = wishes.names_rate || wishes.settings.rate_scale != 1.0 || wishes.settings.burn_in.is_some();
    let kind = wishes.standard_errors;
    let is_online = !matches!(kind, StandardErrors::Auto | StandardErrors::None) && !kind.needs_optimum();
    if is_tuned || is_online {
        wishes.use_method(AiSgd);
    } else {
        wishes.settings = std::mem::take(&mut wishes.settings).by(Block.update());
    }
}

/// The block and the diagonal method make one pass, and only they have a half-life, for which they take the rows in their
/// given order.
pub(super) fn settle(wishes: &mut Wishes) -> Result<()> {
    let is_for_streams = wishes.settings.algorithm.is_for_streams();
    if let Some(rows) = wishes.keeping.half_life {
        Error::require(rows >= 1.0, "the half-life", rows, "at least 1 row")?;
        if !is_for_streams {
            return Err(Rule::HalfLifeNeedsBlock.into());
        }
        wishes.settings.order = Order::Given;
    }
    if is_for_streams && wishes.settings.passes.replace(1).is_some_and(|passes| passes != 1) {
        return Err(Rule::BlockMakesOnePass.after(format_args!("the {}", wishes.method)));
    }
    Ok(())
}

fn coefficients(task: &dyn Task) -> usize {
    (task.shape().columns + 1) * task.properties().predictors
}

/// Why a task cannot be fitted by the block method, if it cannot.
pub(in crate::fit) fn block_objection(task: &dyn Task, model: &dyn AnyModel) -> Result<Option<String>> {
    Ok(if coefficients(task) > block::MAX_COEFFICIENTS {
        Some(format!("{} {}", coefficients(task), Rule::BlockTooWide.reason()))
    } else if task.dependence()?.is_some() {
        Some(Rule::BlockNeedsIndependence.reason().into())
    } else if model.responses().is_none() {
        Some(Rule::BlockHoldsResponses.reason().into())
    } else {
        None
    })
}

impl Plan {
    /// Settles the method of one pass, now that the model and the shape of the rows are known.
    pub(super) fn for_task(mut self, task: &dyn Task, model: &dyn AnyModel) -> Result<Self> {
        task.check_parameters()?;
        if self.algorithm() == Algorithm::Diagonal {
            let refusal = |rule: Rule| Err(rule.after("the diagonal method cannot be used:"));
            return self.diagonal_objection(task, model)?.map_or(Ok(self), refusal);
        }
        if (coefficients(task) > block::MAX_COEFFICIENTS || self.is_block_slow(task))
            && self.may_give_way(task, model)?
        {
            self.wishes.use_method(Diagonal);
            return Ok(self);
        }
        match block_objection(task, model)? {
            Some(reason) => self.falling_back(reason),
            None => Ok(self),
        }
    }

    /// Turns to AI-SGD, unless this method was asked for.
    pub(super) fn falling_back(mut self, reason: String) -> Result<Self> {
        let method = if self.algorithm() == Algorithm::Diagonal { Diagonal.name() } else { Block.name() };
        let needs_it = self.wishes.keeping.half_life.is_some() || !self.wishes.smoothness.smooths.is_empty();
        if self.wishes.method == method || needs_it {
            return Err(Error::Unsupported(format!("the {method} method cannot be used: {reason}")));
        }
        self.wishes.use_method(AiSgd);
        Ok(Self { fallback: Some(reason), ..self })
    }

    fn diagonal_objection(&self, task: &dyn Task, model: &dyn AnyModel) -> Result<Option<Rule>> {
        let properties = task.properties();
        Ok(if task.dependence()?.is_some() {
            Some(Rule::BlockNeedsIndependence)
        } else if properties.refreshes && model.responses().is_none() {
            Some(Rule::BlockHoldsResponses)
        } else if self.wishes.is_grouped() && properties.linear_predictors() > 1 {
            Some(Rule::DiagonalTakesNoGroups)
        } else {
            None
        })
    }

    /// Whether the diagonal method may stand in for the block one. It has no use for a start, and no standard errors for
    /// someone who has asked for a kind.
    pub(in crate::fit) fn may_give_way(&self, task: &dyn Task, model: &dyn AnyModel) -> Result<bool> {
        let needs_errors = match self.wishes.standard_errors {
            StandardErrors::None => false,
            StandardErrors::Auto => task.shape().clustered,
            _ => true,
        };
        let is_free = self.wishes.method == Auto.name() && self.settings().start.is_none() && !needs_errors;
        Ok(is_free && self.wishes.smoothness.smooths.is_empty() && self.diagonal_objection(task, model)?.is_none())
    }

    /// A factor's columns count as one for the block method. A stream may be short, so it keeps any standard errors.
    fn is_block_slow(&self, task: &dyn Task) -> bool {
        let (shape, size) = (task.shape(), coefficients(task));
        let is_sparse = shape.sparse_length.is_some_and(|length| SPARSE_ONE_IN * length <= shape.columns as f64);
        let is_worth_leaving = match self.settings().order {
            Order::Given => !self.settings().wants_errors || self.penalty().is_some(),
            Order::Shuffled => shape.rows as f64 * (size as f64).powi(2) > QUICK_WORK,
        };
        is_sparse
            && shape.factors.is_empty()
            && size > MAX_QUICK_COEFFICIENTS
            && self.wishes.keeping.rows.is_none()
            && is_worth_leaving
    }

    /// Whether a stream of the block method goes over to the diagonal one as it grows to so many coefficients. `may_give_way`
    /// was settled when it began, unless that was in a release without the diagonal method.
    ///
    /// While it holds all rows, it does so at the width where it would have begun that way. A stream that has gone further
    /// keeps its standard errors for as long as it can have them.
    pub(in crate::fit) fn is_outgrown(
        &self,
        block: &BlockFit,
        coefficients: usize,
        may_give_way: Option<bool>,
        errors: &ErrorKind,
    ) -> bool {
        let has_errors = errors.as_ref().is_ok_and(|&kind| kind != StandardErrors::None);
        match may_give_way {
            Some(false) => false,
            Some(true) if block.holds_all() || !has_errors => coefficients > block::MAX_COEFFICIENTS,
            Some(true) => coefficients > MAX_DIMENSION,
            None => coefficients > MAX_DIMENSION && self.wishes.method == Auto.name() && !self.wishes.is_grouped(),
        }
    }

    /// The diagonal method has no standard errors. A kind that was asked for by name is refused.
    pub(in crate::fit) fn diagonal_errors(&self, wanted: StandardErrors) -> Result<ErrorKind> {
        let rule = if self.penalty().is_some() { Rule::PenaltyBiases } else { Rule::DiagonalShrinks };
        match wanted {
            StandardErrors::None => Ok(Ok(StandardErrors::None)),
            StandardErrors::Auto => Ok(Err(rule.reason().into())),
            _ => Err(rule.after(format_args!("no {} standard errors:", wanted.name()))),
        }
    }
}
