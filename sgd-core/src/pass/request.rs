//! A pass as a value: a request, and an answer that can be merged.

use std::borrow::Cow;

use super::selection::Subset;
use super::{Block, InOrder, Scaling, Selection, Task, sums, threads};
use crate::Error;
use crate::Result;
use crate::model::Smoothing;

/// Runs requests over all parts of the rows. The order of merging must not depend on timing.
pub(crate) trait Executor: Sync {
    fn run(&self, request: &Request<'_>) -> Result<Answer>;
}

/// One kind of sum over rows.
pub(crate) trait Pass: Sync {
    type Answer: Merge + Send;

    /// The answer for no rows.
    fn empty(&self, view: &View<'_>) -> Self::Answer;

    /// Adds a block of rows, whose linear predictors are those of the view.
    fn add(&self, view: &View<'_>, answer: &mut Self::Answer, block: &mut Block<'_>) -> Result<()>;

    /// About how many numbers an answer holds. A large one is not worth starting for a few rows.
    fn size(&self, view: &View<'_>) -> usize {
        view.theta.len()
    }
}

/// An answer for some rows, which can take in the answer for the rows after them.
pub(crate) trait Merge {
    fn merge(&mut self, later: Self);

    /// Takes the form in which it is smallest, before it is sent anywhere.
    #[cfg(feature = "serde")]
    fn condense(&mut self) {}
}

impl<T> Merge for Vec<T> {
    fn merge(&mut self, later: Self) {
        self.extend(later);
    }
}

/// Two sums from one reading of the rows.
impl<A: Pass, B: Pass> Pass for (A, B) {
    type Answer = (A::Answer, B::Answer);

    fn empty(&self, view: &View<'_>) -> Self::Answer {
        (self.0.empty(view), self.1.empty(view))
    }

    fn add(&self, view: &View<'_>, answer: &mut Self::Answer, block: &mut Block<'_>) -> Result<()> {
        self.0.add(view, &mut answer.0, block)?;
        self.1.add(view, &mut answer.1, block)
    }

    fn size(&self, view: &View<'_>) -> usize {
        self.0.size(view) + self.1.size(view)
    }
}

/// A large pass, which would otherwise set the size of every [`Question`] and [`Answer`].
impl<P: Pass> Pass for Box<P> {
    type Answer = Box<P::Answer>;

    fn empty(&self, view: &View<'_>) -> Self::Answer {
        Box::new(P::empty(self, view))
    }

    fn add(&self, view: &View<'_>, answer: &mut Self::Answer, block: &mut Block<'_>) -> Result<()> {
        P::add(self, view, answer, block)
    }

    fn size(&self, view: &View<'_>) -> usize {
        P::size(self, view)
    }
}

impl<A: Merge> Merge for Box<A> {
    fn merge(&mut self, later: Self) {
        A::merge(self, *later);
    }

    #[cfg(feature = "serde")]
    fn condense(&mut self) {
        A::condense(self);
    }
}

impl<A: Merge, B: Merge> Merge for (A, B) {
    fn merge(&mut self, later: Self) {
        self.0.merge(later.0);
        self.1.merge(later.1);
    }

    #[cfg(feature = "serde")]
    fn condense(&mut self) {
        self.0.condense();
        self.1.condense();
    }
}

/// How a pass sees the rows.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct View<'a> {
    pub(crate) scaling: Cow<'a, Scaling>,
    /// The coefficients, in the scaling's coordinates.
    pub(crate) theta: Cow<'a, [f64]>,
    /// One more offset for each row of the data set, if the rows depend on each other.
    pub(crate) offsets: Cow<'a, [f64]>,
    pub(crate) smoothing: Smoothing,
}

impl View<'_> {
    /// For a question about the responses alone, which then reads no column.
    pub(crate) fn without_columns(predictors: usize) -> Self {
        let scaling = Scaling::identity(0, false, false);
        Self {
            theta: vec![0.0; predictors * scaling.width()].into(),
            scaling: Cow::Owned(scaling),
            offsets: Cow::default(),
            smoothing: Smoothing::Exact,
        }
    }

    /// A task's rows as this view sees them, to go through one by one.
    pub(crate) fn in_order<'s>(&'s self, task: &'s dyn Task) -> InOrder<'s> {
        InOrder { task, scaling: &self.scaling, offsets: &self.offsets, predictors: self.predictors() }
    }

    /// The number of linear predictors.
    pub(crate) fn predictors(&self) -> usize {
        self.theta.len() / self.scaling.width()
    }
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Request<'a> {
    pub(crate) rows: Subset<'a>,
    pub(crate) view: View<'a>,
    pub(crate) question: Question,
}

/// A [`Pass`] that an executor can be asked for, because it is listed in [`Question`].
pub(crate) trait Askable: Pass + Sized {
    fn into_question(self) -> Question;

    fn from_answer(answer: Answer) -> Option<Self::Answer>;

    fn request<'a>(self, view: View<'a>, rows: Selection<'a>) -> Request<'a> {
        Request { rows: rows.into(), view, question: self.into_question() }
    }

    /// Has the executor run this pass over some rows.
    fn run(self, executor: &dyn Executor, view: View<'_>, rows: Selection<'_>) -> Result<Self::Answer> {
        Self::from_answer(executor.run(&self.request(view, rows))?).ok_or_else(mismatch)
    }
}

pub(crate) fn mismatch() -> Error {
    Error::unsupported("an executor answered another question than it was asked")
}

macro_rules! questions {
    ($($Name:ident),* $(,)?) => {
        /// Every kind of pass.
        #[derive(Clone, Debug)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        pub(crate) enum Question {
            $($Name(sums::$Name),)*
        }

        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        pub(crate) enum Answer {
            $($Name(<sums::$Name as Pass>::Answer),)*
        }

        $(impl Askable for sums::$Name {
            fn into_question(self) -> Question {
                Question::$Name(self)
            }

            fn from_answer(answer: Answer) -> Option<Self::Answer> {
                if let Answer::$Name(answer) = answer { Some(answer) } else { None }
            }
        })*

        impl Request<'_> {
            /// Answers the request for a task's rows, on this process's threads.
            pub(super) fn run_here(&self, task: &dyn Task) -> Result<Answer> {
                let rows = self.rows.selection();
                match &self.question {
                    $(Question::$Name(pass) => threads::fold(task, pass, &self.view, rows).map(Answer::$Name),)*
                }
            }
        }

        #[cfg(feature = "serde")]
        impl Question {
            pub(crate) const NAMES: &[&str] = &[$(stringify!($Name)),*];

            #[cfg(test)]
            pub(super) fn name(&self) -> &'static str {
                match self {
                    $(Self::$Name(_) => stringify!($Name),)*
                }
            }
        }

        #[cfg(feature = "serde")]
        impl Answer {
            pub(crate) fn condense(&mut self) {
                match self {
                    $(Self::$Name(answer) => answer.condense(),)*
                }
            }

            pub(crate) fn merge(&mut self, later: Self) -> Result<()> {
                match (self, later) {
                    $((Self::$Name(answer), Self::$Name(later)) => answer.merge(later),)*
                    _ => return Err(mismatch()),
                }
                Ok(())
            }
        }
    };
}

questions! {
    Census,
    Classes,
    ClusterContrasts,
    ClusterLeverage,
    ClusterScores,
    CrossProducts,
    Derivatives,
    DeterminantSlopes,
    Diagonal,
    EffectDerivatives,
    EffectNodes,
    EffectSlopes,
    Extent,
    Fingerprint,
    Gather,
    Gradient,
    GroupTriangles,
    HeldOut,
    HighLeverage,
    LaneProducts,
    LevelProducts,
    LevelRows,
    Leverages,
    MappedScores,
    Moments,
    Moved,
    Nested,
    Residuals,
    Resistance,
    Responses,
    Runaways,
    Saturated,
    Soundness,
    SparseClusterScores,
    Squares,
    Stiffness,
    Supports,
    Triangular,
}
