//! The stochastic methods: one row at a time.

mod average;
mod calibrate;
mod drift;
mod driver;
mod gradient_passes;
mod guard;
mod iterate;
mod lazy;
mod plug_in;
mod run;
mod variance_reduced;

pub(crate) use driver::solve;
pub(crate) use gradient_passes::gain;
pub(crate) use run::{Run, Tracking};
pub(crate) use variance_reduced::limit_on_a_path;
