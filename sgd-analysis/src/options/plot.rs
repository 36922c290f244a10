//! The kinds of plot, and which analysis has which.

use clap::ValueEnum;

use crate::error::{Result, usage};

/// A kind of plot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
#[expect(missing_docs, reason = "a doc comment would become a paragraph of help")]
pub enum PlotKind {
    Coefficients,
    Trace,
    Bootstrap,
    Survival,
    Path,
    Cv,
    Smooths,
    RandomEffects,
}

impl PlotKind {
    /// The plot that was asked for if a single fit has it, or else the default.
    pub(crate) fn for_fit(asked: Option<Self>, has_replicates: bool, has_baseline: bool) -> Result<Self> {
        match asked {
            None => Ok(if has_replicates { Self::Bootstrap } else { Self::Coefficients }),
            Some(Self::Path | Self::Cv) => usage("the path and cv plots belong to `sgd path`"),
            Some(Self::Bootstrap) if !has_replicates => usage("the bootstrap plot needs --se bootstrap"),
            Some(Self::Survival) if !has_baseline => usage("the survival plot needs --model cox"),
            Some(kind) => Ok(kind),
        }
    }

    /// The same for a path.
    pub(crate) fn for_path(asked: Option<Self>, is_validated: bool) -> Result<Self> {
        match asked {
            None | Some(Self::Cv) if is_validated => Ok(Self::Cv),
            None | Some(Self::Path) => Ok(Self::Path),
            Some(_) => usage("`sgd path` draws the path plot or, with --folds, the cv plot"),
        }
    }
}
