//! What a fit asks of its objective.

use super::penalty::Penalty;
use super::{Bound, Limits};
use crate::pass::Selection;

/// Without a penalty the scaling only conditions the objective, and this many rows are enough to set it.
const SCALING_ROWS: usize = 8192;

#[derive(Clone, Debug)]
pub(crate) struct Specification {
    pub(crate) intercept: bool,
    /// Whether columns are scaled to unit variance.
    pub(crate) standardize: bool,
    pub(crate) penalty: Option<Penalty>,
    pub(crate) bounds: Vec<Bound>,
    /// Whether the solver can make use of sparse rows.
    pub(crate) allows_sparse: bool,
    /// The rows that set the scaling.
    pub(crate) rows: Selection<'static>,
    pub(crate) limits: Limits,
}

impl Specification {
    /// For a fit by full passes, with an intercept and no bounds. `standardize` says what a penalty acts on: without a
    /// penalty the optimum is the same either way, and standardised columns are better conditioned.
    pub(crate) fn exact(penalty: Option<Penalty>, standardize: bool) -> Self {
        Self {
            intercept: true,
            standardize: standardize || penalty.is_none(),
            rows: if penalty.is_some() { Selection::All } else { Selection::Sample { count: SCALING_ROWS, seed: 0 } },
            penalty,
            bounds: Vec::new(),
            allows_sparse: true,
            limits: Limits::default(),
        }
    }
}
