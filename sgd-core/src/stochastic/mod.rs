//! The stochastic methods: one row at a time.

mod calibrate;
mod iterate;
mod lazy;
mod plug_in;
mod reduced;
mod run;
mod trail;

pub(crate) use reduced::Reduced;
pub(crate) use run::{Run, Tracking};
pub(crate) use trail::automatic_burn_in;
