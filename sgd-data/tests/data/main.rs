//! The crate as its users see it.

mod columns;
mod files;
mod formulas;
mod growth;
mod responses;
mod storage;
mod support;
mod text;
#[cfg(feature = "parquet")]
mod typed;
