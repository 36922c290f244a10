//! "Converged" is true, and what cannot be certified is said.

#[path = "../../examples/common/mod.rs"]
mod common;

mod boundary;
mod hypotheses;
mod own_models;
mod sweep;
