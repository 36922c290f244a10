//! A log-likelihood that is known only at run time: a graph of operations, which is differentiated once and then run as a
//! tape over blocks of rows.
//!
//! | file | job |
//! | --- | --- |
//! | `operations` | what a node can compute |
//! | `graph` | nodes, each made once, and the algebra that keeps them few and accurate |
//! | `derivative` | the nodes of a derivative |
//! | `run` | the tape |

mod derivative;
mod graph;
mod operations;
mod run;

pub use graph::{Graph, Node};
pub use operations::{Binary, Tail, Unary};
pub use run::{Inputs, Tape};
