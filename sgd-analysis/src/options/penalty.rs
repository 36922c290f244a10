//! The shape of a penalty, which a fit and a path share.

use std::collections::HashMap;

use clap::Args;
use serde::{Deserialize, Serialize};
use sgd_core::Penalty;
use sgd_core::text::list;
use sgd_data::Design;

use super::field::{Field, Fields, fields};
use super::single::{TermValue, parse};
use crate::error::{Result, usage};

#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(next_help_heading = "Penalty")]
pub(super) struct PenaltyOptions {
    /// Multiply one term's penalty; 0 leaves it unpenalised. Repeat it for more terms
    #[arg(long, value_name = "TERM=X", value_parser = parse::<TermValue>)]
    pub(super) penalty_factor: Vec<TermValue>,
    /// Group lasso: select each column for all classes or responses together
    #[arg(long)]
    pub(super) group: bool,
    /// Apply penalties and rates in the columns' own units
    #[arg(long)]
    pub(super) no_standardize: bool,
}

impl Fields for PenaltyOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: penalty_factor, group, no_standardize)
    }
}

impl PenaltyOptions {
    pub(super) fn elastic_net(&self, lambda: f64, alpha: f64, design: &Design) -> Result<Penalty> {
        let penalty = Penalty::elastic_net(lambda, alpha).grouped(self.group);
        Ok(if self.penalty_factor.is_empty() { penalty } else { penalty.with_factors(self.factors(design)?) })
    }

    /// One for each column. A name is that of a term of the formula, or else of a column.
    fn factors(&self, design: &Design) -> Result<Vec<f64>> {
        let names = design.names();
        let (mut factors, mut by_name) = (vec![1.0; design.width()], HashMap::<&str, Vec<usize>>::new());
        names.iter().enumerate().for_each(|(column, name)| by_name.entry(name).or_default().push(column));
        for (term, factor) in &self.penalty_factor {
            let columns: Vec<usize> = match design.columns_of(term) {
                Some(columns) => columns.collect(),
                None => by_name.get(term.as_str()).cloned().unwrap_or_default(),
            };
            if columns.is_empty() {
                return usage(format!("--penalty-factor: there is no term {term:?}; the terms are {}", list(&names)));
            }
            columns.into_iter().for_each(|column| factors[column] = *factor);
        }
        Ok(factors)
    }
}
