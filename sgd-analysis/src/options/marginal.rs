//! The options about the marginal likelihood, which chooses the smoothness of smooth terms and the variances of random effects.

use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};
use sgd_core::Criterion;
use sgd_data::Design;

use super::field::{Field, Fields, fields};
use super::single::choices;
use crate::error::{Result, usage};
use crate::estimator::MarginalTerms;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub(super) enum CriterionName {
    Reml,
    Ml,
}

choices!(CriterionName);

#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(next_help_heading = "Smooth terms and random effects")]
pub(super) struct MarginalOptions {
    /// The marginal likelihood that chooses smoothness and variances [default: reml for least squares or with a smooth, else ml]
    #[arg(long, value_enum)]
    criterion: Option<CriterionName>,
    /// Let each smooth term shrink to nothing, and not just to a straight line
    #[arg(long)]
    select: bool,
    /// Nodes of adaptive quadrature over a single random effect; 1 is Laplace's approximation [default: 1]
    #[arg(long, value_name = "N")]
    quadrature: Option<usize>,
}

impl Fields for MarginalOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: criterion, select, quadrature)
    }
}

impl MarginalOptions {
    pub(super) fn terms(&self, design: &Design) -> Result<MarginalTerms> {
        let (smooths, random) = (design.smooths(self.select), design.random_effects());
        if self.select && smooths.is_empty() {
            return usage("--select is about smooth terms, and the formula has no s() or te()");
        } else if self.quadrature.is_some() && random.is_empty() {
            return usage("--quadrature is about a random effect, and the formula has none such as (1 | g)");
        } else if self.criterion.is_some() && smooths.is_empty() && random.is_empty() {
            return usage(
                "--criterion is about smooth terms and random effects, and the formula has no s(), te() or (1 | g)",
            );
        }
        let criterion =
            self.criterion.map(|name| if name == CriterionName::Ml { Criterion::Ml } else { Criterion::Reml });
        Ok(MarginalTerms { smooths, random, criterion, nodes: self.quadrature })
    }
}
