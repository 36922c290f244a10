//! What a method returns.

use super::ascent::Point;
use super::certify::Outcome;
use crate::objective::Route;

/// An outcome, and what led to it.
pub(crate) struct Solution {
    pub(crate) outcome: Outcome,
    pub(crate) route: Route,
    pub(crate) passes: usize,
    /// The last full pass, at the outcome or a negligible step from it.
    pub(crate) point: Option<Point>,
}
