//! The steps of one pass that are the diagonal method's own.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::Checkpoint;
use super::pass::OnePass;
use crate::Result;
use crate::fit::plan::Plan;
use crate::infer::StandardErrors;
use crate::objective::survey;
use crate::pass::{Selection, Task};
use crate::solve::diagonal::{DiagonalFit, Given, STRIDE};
use crate::solve::kept::AnyModel;
use crate::solve::method::{Diagonal, Method};

/// The state before any row, once the first rows' responses have been checked.
pub(super) fn begin(first: &dyn Task, model: &dyn AnyModel, plan: &Plan) -> Result<Checkpoint> {
    survey(first)?;
    let mut state = Checkpoint::new(&first.properties(), plan, plan.diagonal_errors(plan.wishes().standard_errors)?);
    let (rows, given) = (plan.settings().visit(0, first.shape().rows), Given { model, penalty: plan.penalty() });
    let fit = DiagonalFit::new((first, rows), given, &plan.specification(), plan.wishes().keeping.half_life)?;
    state.diagonal = Some(Arc::new(fit));
    Ok(state)
}

/// Takes in all of a checked batch or, if that fails or is cancelled, none of it.
///
/// A copy of the state costs O(p). So a short batch asks the observers first, and then cannot fail.
pub(super) fn take_in_whole(
    fit: &mut Arc<DiagonalFit>,
    batch: &dyn Task,
    model: &dyn AnyModel,
    plan: &Plan,
) -> Result<ControlFlow<()>> {
    let (rows, given, observers) =
        ((batch, Selection::All), Given { model, penalty: plan.penalty() }, &plan.settings().observers);
    if fit.is_filtering() && batch.is_in_memory() && batch.shape().rows <= STRIDE {
        return match fit.report_progress(given, observers, 0.0) {
            ControlFlow::Continue(()) => Arc::make_mut(fit).take_in(rows, given, &[]),
            cancelled => Ok(cancelled),
        };
    }
    let mut draft = DiagonalFit::clone(fit);
    let flow = draft.take_in(rows, given, observers)?;
    if flow.is_continue() {
        *fit = Arc::new(draft);
    }
    Ok(flow)
}

impl OnePass {
    /// This pass by the diagonal method, if it is the block method's and is about to outgrow that.
    pub(super) fn moved_over(&self, coefficients: usize, model: &dyn AnyModel) -> Result<Option<Self>> {
        let Checkpoint { block: Some(block), run: None, may_give_way, errors, .. } = &self.state else {
            return Ok(None);
        };
        if !self.plan.is_outgrown(block, coefficients, *may_give_way, errors) {
            return Ok(None);
        }
        let fit = DiagonalFit::from_block(block, Given { model, penalty: self.plan.penalty() }, &self.plan.refit())?;
        let wanted = if *errors == Ok(StandardErrors::None) { StandardErrors::None } else { StandardErrors::Auto };
        let mut state = self.state.with_block(None);
        state.method = Diagonal.name().into();
        state.errors = self.plan.diagonal_errors(wanted)?;
        state.diagonal = Some(Arc::new(fit));
        Ok(Some(Self {
            plan: self.plan.with(|wishes| wishes.use_method(Diagonal)),
            state,
            is_cancelled: self.is_cancelled,
        }))
    }
}
