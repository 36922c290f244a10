//! Tests of the real binary.

mod anova;
mod answers;
mod certificates;
mod checks;
mod compare;
mod effects;
mod errors;
mod files;
mod inference;
mod joint;
mod levels;
#[cfg(unix)]
mod lost_work;
mod manual;
mod mixed;
mod one_pass_levels;
#[cfg(unix)]
mod outputs;
mod panel;
mod plots;
mod residuals;
mod rows;
mod saved;
mod smooths;
mod streaming;
mod support;
mod text;
mod unseen;
mod validity;
mod warnings;
mod wide;
