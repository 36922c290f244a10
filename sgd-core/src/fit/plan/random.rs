//! What goes with random effects.

use super::{Plan, Wishes};
use crate::infer::StandardErrors;
use crate::refusal::Rule;
use crate::solve::method::Algorithm;
use crate::{Error, Result};

/// More nodes than this add nothing in double precision.
const MAX_NODES: usize = 100;

impl Wishes {
    /// It names no column, so a cluster can ask before it knows any.
    pub(super) fn check_random_effects(&self) -> Result<()> {
        let nodes = self.mixing.nodes;
        Error::require(
            (1..=MAX_NODES).contains(&nodes),
            "the number of quadrature nodes",
            nodes as f64,
            "from 1 to 100",
        )?;
        let is_penalized = self.penalty.as_ref().is_some_and(|penalty| penalty.lambda != 0.0);
        if self.mixing.effects.is_empty() {
            Ok(())
        } else if is_penalized || !self.bounds.is_empty() || self.instruments.is_some() {
            Err(Rule::RandomTakesNoPenalty.into())
        } else if self.settings.algorithm != Algorithm::Auto
            || self.settings.passes.is_some()
            || self.keeping.half_life.is_some()
        {
            Err(Rule::RandomNeedsNewton.into())
        } else if !matches!(self.standard_errors, StandardErrors::Auto | StandardErrors::Model | StandardErrors::None) {
            Err(Rule::RandomHasModelErrors.into())
        } else {
            Ok(())
        }
    }
}

impl Plan {
    /// Errors that ignored the rows' clusters would mislead.
    pub(in crate::fit) fn check_clusters_for_random_effects(&self, is_clustered: bool) -> Result<()> {
        let has_errors = self.wishes.standard_errors != StandardErrors::None;
        if is_clustered && has_errors { Err(Rule::RandomHasModelErrors.into()) } else { Ok(()) }
    }
}
