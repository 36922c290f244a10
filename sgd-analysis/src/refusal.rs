//! The choices that this layer refuses before the core sees them, with the kinds that the core would give them.

use sgd_core::Refusal;

use crate::error::Error;

pub(crate) const PENALTY_HAS_NO_ERRORS: &str = "--cluster is about standard errors, and a penalised fit has none";
pub(crate) const NEEDS_CLUSTERS: &str = "--se cluster-t needs --cluster";
pub(crate) const IGNORES_CLUSTERS: &str = "is for independent rows; with --cluster, use --se sandwich or cluster-t";
pub(crate) const CLUSTERS_NEED_SECOND_PASS: &str = "--cluster needs a second pass, and a stream is read once";
pub(crate) const STREAM_MAKES_ONE_PASS: &str = "a stream, or --resume, makes one pass over the new rows";

/// As in the core, a reason ends its error's message, which is how the error keeps its kind.
const REASONS: [(&str, Refusal); 5] = [
    (PENALTY_HAS_NO_ERRORS, Refusal::StandardErrors),
    (NEEDS_CLUSTERS, Refusal::StandardErrors),
    (IGNORES_CLUSTERS, Refusal::StandardErrors),
    (CLUSTERS_NEED_SECOND_PASS, Refusal::StandardErrors),
    (STREAM_MAKES_ONE_PASS, Refusal::OnePass),
];

impl Error {
    /// What was refused, if this error is about choices that do not go together.
    pub fn refusal(&self) -> Option<Refusal> {
        let Self::Usage(message) = self else { return None };
        let own = REASONS.iter().find(|(reason, _)| message.ends_with(reason)).map(|&(_, kind)| kind);
        own.or_else(|| sgd_core::Error::Unsupported(message.clone()).refusal())
    }
}
