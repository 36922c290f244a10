//! Formulas, file readers and model files for [`sgd`](https://docs.rs/sgd).
//!
//! [`Fitted`] goes from a formula and a file to a saved model and its predictions. Step by step,
//! an [`Input`] and a [`Request`] give a [`Frame`] of raw values. A [`Design`] learnt from it fixes
//! factor levels and spline knots, and turns any frame into a [`Dataset`](sgd_core::Dataset).
//!
//! ```
//! use sgd_data::{Input, Request};
//!
//! let csv = "y,dose,site\n1.5,1,north\n2.5,2,south\n4.0,3,north\n";
//! let frame = Input::reader("example", csv.as_bytes()).load(&Request::new("y ~ log(dose) + site".parse()?))?;
//! let design = frame.design()?;
//! assert_eq!(design.names(), ["log(dose)", "sitesouth"]);
//! let data = frame.dataset::<f64, _>(&design, |y| y[0])?;
//! assert_eq!(data.rows(), 3);
//! # Ok::<(), sgd_data::Error>(())
//! ```

#[doc(hidden)]
pub mod after;
mod atomic;
#[doc(hidden)]
pub mod cluster;
mod column;
mod design;
mod error;
mod fitted;
mod formula;
mod frame;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
mod input;
#[doc(hidden)]
pub mod likelihood;
mod memory;
mod model_file;
mod read;
mod request;
mod response;
mod table;
mod values;

#[doc(inline)]
pub use after::{
    CalibrationBin, Check, CheckRequest, Effect, EffectKind, EffectScale, Effects, EffectsRequest, Lift,
    Overdispersion, ResidualKind, Residuals,
};
#[cfg(feature = "arrow")]
pub use arrow_array;
pub use atomic::write_atomically;
#[doc(hidden)]
pub use design::SmoothFunction;
pub use design::{Combination, Design, GroupLevels, Growth, LinearPredictor, TermTest, Unseen};
pub use error::Error;
pub use fitted::Fitted;
pub use formula::Formula;
pub use frame::{Backlog, Batches, Frame, Gaps, PredictorRow};
#[doc(hidden)]
pub use frame::{Observed, ReadRow, Reading};
pub use input::Input;
pub use model_file::ModelFile;
pub use read::{Format, Quoting};
#[doc(hidden)]
pub use read::{Unshrinking, decompressed};
pub use request::{Outcome, Request};
pub use response::{Response, Spell};
pub use table::Setting;

#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
