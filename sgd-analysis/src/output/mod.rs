//! An analysis as a table, as JSON, as a plot and as a file.

mod document;
mod json;
mod levels;
mod plot;
mod text;

pub use document::Document;
pub use levels::LevelTable;
