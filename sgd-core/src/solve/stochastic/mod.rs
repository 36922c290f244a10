//! The stochastic methods: one row at a time.

mod average;
mod calibrate;
mod iterate;
mod lazy;
pub mod method;
mod plug_in;
pub mod rate;
mod run;
mod variance_reduced;

pub(crate) use average::automatic_burn_in;
pub(crate) use run::{Run, Tracking};
pub(crate) use variance_reduced::VarianceReduced;
