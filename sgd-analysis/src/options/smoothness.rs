//! The options about how smooth terms choose their smoothness.

use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};
use sgd_core::{Criterion, Smooth};
use sgd_data::Design;

use super::field::{Field, Fields, fields};
use super::single::choices;
use crate::error::{Result, usage};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub(super) enum CriterionName {
    Reml,
    Ml,
}

choices!(CriterionName);

#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(next_help_heading = "Smooth terms")]
pub(super) struct SmoothnessOptions {
    /// The marginal likelihood that chooses the smoothness of s() and te() [default: reml]
    #[arg(long, value_enum)]
    criterion: Option<CriterionName>,
    /// Let each smooth term shrink to nothing, and not just to a straight line
    #[arg(long)]
    select: bool,
}

impl Fields for SmoothnessOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: criterion, select)
    }
}

impl SmoothnessOptions {
    pub(super) fn criterion(&self) -> Criterion {
        if self.criterion == Some(CriterionName::Ml) { Criterion::Ml } else { Criterion::Reml }
    }

    pub(super) fn smooths(&self, design: &Design) -> Result<Vec<Smooth>> {
        let smooths = design.smooths(self.select);
        match (&smooths[..], self.select, self.criterion) {
            ([], true, _) => usage("--select is about smooth terms, and the formula has no s() or te()"),
            ([], _, Some(_)) => usage("--criterion is about smooth terms, and the formula has no s() or te()"),
            _ => Ok(smooths),
        }
    }
}
