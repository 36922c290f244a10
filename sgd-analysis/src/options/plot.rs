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

/// Which plot to draw.
#[derive(Clone, Debug, Default)]
pub struct PlotChoice {
    /// `None` for the default.
    pub kind: Option<PlotKind>,
    /// The terms or coefficients that the coefficient plot shows, if not its usual ones.
    pub terms: Vec<String>,
}

impl From<Option<PlotKind>> for PlotChoice {
    fn from(kind: Option<PlotKind>) -> Self {
        Self { kind, terms: Vec::new() }
    }
}

impl PlotChoice {
    /// The kind that was named, or that the terms imply.
    pub fn asked_kind(&self) -> Result<Option<PlotKind>> {
        match (self.kind, self.terms.is_empty()) {
            (kind, true) => Ok(kind),
            (None | Some(PlotKind::Coefficients), false) => Ok(Some(PlotKind::Coefficients)),
            _ => usage("--plot-term is for the plot of the coefficients"),
        }
    }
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
