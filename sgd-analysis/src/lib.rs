//! From a model's name, options and rows to a fit, its warnings, its file, predictions and plots.
//!
//! This is the layer that the front ends of [`sgd`](https://docs.rs/sgd) share. **It is not public API**: it changes
//! with them, in any release. Its only global state is the list of a program's own models, and it never
//! prints or exits.
//!
//! ```
//! use sgd_analysis::options::{FitOptions, Keywords, Value};
//! use sgd_data::Input;
//!
//! let text = |name: &str, text: &str| (name.to_owned(), vec![Value::Text(text.into())]);
//! let options = FitOptions::from_keywords([text("formula", "count ~ 1"), text("model", "poisson")])?;
//! let rows = options.read(Input::reader("example", "count\n1\n2\n6\n".as_bytes()))?;
//! let analysis = sgd_analysis::fit(&options, &rows, None)?;
//! assert!((analysis.report().estimates()[0] - 3_f64.ln()).abs() < 1e-6);
//! println!("{}", analysis.text()?);
//! # Ok::<(), sgd_analysis::Error>(())
//! ```
//!
//! | to | see |
//! | --- | --- |
//! | say what is wanted | [`options`] |
//! | fit | [`fit`], [`path`], [`Stream`] |
//! | fit rows that are on a cluster | [`cluster`] |
//! | read, save or draw the result | [`Analysis`] |
//! | put results side by side | [`compare`] |
//! | predict | [`Predictor`] |
//! | take effects, or check a fit | [`Question`] |
//! | add a program's own models | [`ship`] |

mod after;
mod analysis;
mod claim;
pub mod cluster;
mod error;
mod estimator;
mod fit;
pub mod matrix;
pub mod options;
mod output;
mod own;
mod predict;
mod refusal;
mod saved;
mod specification;
mod stream;
mod trace;
mod warnings;

pub use after::{Finding, Question};
pub use analysis::{Analysis, ModelFile, Status};
pub use claim::Claim;
pub use error::{Error, Result};
pub use fit::{Rows, fit, path};
pub use output::{Document, LevelTable, TableFormat, compare};
pub use own::{OwnModel, ship};
pub use predict::{Prediction, Predictions, Predictor};
pub use stream::Stream;
pub use warnings::{Concern, Warning};
