//! Computes a fit's standard errors, and withholds those that would be false.
//!
//! | file | job |
//! | --- | --- |
//! | `standard_errors`, `kind` | the kinds, and what each needs of a fit |
//! | `evidence`, `failure` | what errors are computed from, and why there may be none |
//! | `estimate` | sends each kind to the file that computes it |
//! | `at_optimum` | model-based errors and sandwiches, from full passes |
//! | `reduced`, `eliminated`, `factored` | the same beside large factors, and their covariance in little memory |
//! | `level_errors` | the errors of those factors' own levels |
//! | `panel` | clusters in several ways, and the small-sample factor |
//! | `smooths` | a smooth term's effective degrees of freedom, and its test |
//! | `mixed` | the errors of a fit with random effects, and of its effects |
//! | `two_stage` | least squares with instruments, and its tests |
//! | `from_run`, `last_iterate` | errors from what a stochastic run recorded |
//! | `bootstrap` | replicates |
//! | `validity` | the terms whose errors would be false, which get none |
//! | `lone_units` | the terms that rest on one row or cluster, whose variance a sandwich cannot see |
//! | `separated` | the degrees of freedom that separated rows take with them |
//! | `agreement` | whether a presumed likelihood's errors agree with the sandwich |
//! | `nesting` | what a likelihood-ratio test checks of two fits |
//! | `uncertainty`, `reference` | the result in the units of the data, and its distribution |

mod agreement;
mod at_optimum;
mod bootstrap;
mod eliminated;
mod estimate;
mod evidence;
mod factored;
mod failure;
mod from_run;
mod kind;
mod last_iterate;
mod level_errors;
mod lone_units;
pub(crate) mod mixed;
mod nesting;
mod panel;
mod reduced;
mod reference;
mod separated;
mod smooths;
mod standard_errors;
mod two_stage;
mod uncertainty;
mod validity;

pub(crate) use estimate::{Inference, infer};
pub(crate) use evidence::Evidence;
pub(crate) use failure::Failure;
pub(crate) use nesting::Nesting;
pub(crate) use panel::Panel;
pub(crate) use reference::{Reference, chi_squared_tail, f_tail};
pub(crate) use separated::Separated;
pub(crate) use smooths::Effective;
pub use standard_errors::{Bootstrap, StandardErrors};
pub(crate) use two_stage::{Instruments, Strength, TwoStage};
pub(crate) use uncertainty::Uncertainty;
