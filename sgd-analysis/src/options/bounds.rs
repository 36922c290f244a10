//! Bounds on coefficients, which a fit and a path share.

use clap::Args;
use serde::{Deserialize, Serialize};
use sgd_data::Design;

use super::field::{Field, Fields, fields};
use super::single::{TermValue, parse};

#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(next_help_heading = "Bounds")]
pub(super) struct BoundOptions {
    /// Keep a term's coefficients at or above X; the term . stands for all slopes. Repeat it for more terms
    #[arg(long, value_name = "TERM=X", value_parser = parse::<TermValue>)]
    lower: Vec<TermValue>,
    /// Keep a term's coefficients at or below X
    #[arg(long, value_name = "TERM=X", value_parser = parse::<TermValue>)]
    upper: Vec<TermValue>,
}

impl Fields for BoundOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: lower, upper)
    }
}

/// Names of columns or coefficients, with their bounds.
#[derive(Default)]
pub(crate) struct Bounds {
    pub(crate) lower: Vec<(String, f64)>,
    pub(crate) upper: Vec<(String, f64)>,
}

impl BoundOptions {
    /// A term of the formula stands for all its columns.
    pub(super) fn bounds(&self, design: &Design) -> Bounds {
        let expand = |(term, bound): &(String, f64)| match design.columns_of(term) {
            Some(columns) => design.names().drain(columns).map(|name| (name, *bound)).collect(),
            None => vec![(term.clone(), *bound)],
        };
        Bounds {
            lower: self.lower.iter().flat_map(expand).collect(),
            upper: self.upper.iter().flat_map(expand).collect(),
        }
    }
}
