//! Sums over rows, wherever the rows are.
//!
//! A [`Pass`] gives the sums of one tile of rows. Those of all tiles are merged in their order, so no result depends on the threads.

use std::borrow::Cow;
use std::cell::RefCell;
use std::fmt;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use sgd_core::cluster::wire::{self, Failure, Mergeable, Stamp};

use super::Subject;
use super::check::Scoring;
use super::effects::{Averages, Ranges};
use super::hazards::{Drifts, Exits, RiskSums};
use crate::cluster::{Outline, Parcel};
use crate::design::{Coders, Plan};
use crate::error::{Error, Result};
use crate::frame::RowMaker;
use crate::table::{Block, CHUNK, Rows, Schema, in_order};
use crate::{Design, Frame, Gaps, Input, Observed, PredictorRow, Reading, Unseen};

/// The tiles whose sums are held at once.
const TILES_AT_ONCE: usize = 32;

/// Runs one job: takes a request to every parcel, and returns the merged reply.
pub type Engine<'a> = &'a dyn Fn(&[u8]) -> Result<Vec<u8>>;

pub(super) trait Pass: Sync + Sized {
    type Sums: Mergeable + Default + Send;

    fn sums(&self, subject: &Subject<'_>, tile: Tile<'_>) -> Result<Self::Sums>;

    fn tile_rows(&self, _: &Subject<'_>) -> usize {
        CHUNK
    }

    /// What becomes of a level that the fit did not see, if the user has a say in that.
    fn unseen(&self) -> Option<Unseen> {
        None
    }
}

/// Some complete rows.
pub(super) struct Tile<'a> {
    pub(super) plan: &'a Plan,
    pub(super) coders: &'a Coders,
    pub(super) schema: &'a Schema,
    block: Block<'a>,
    unseen: Unseen,
}

impl Tile<'_> {
    pub(super) fn rows(&self) -> Rows<'_> {
        self.block.rows(self.schema)
    }

    /// Visits each row of positive weight as the model has it. An error gets the row's place.
    pub(super) fn for_each_observed(
        self,
        mut visit: impl FnMut(Option<PredictorRow>, &Observed) -> Result<()>,
    ) -> Result<()> {
        let maker =
            RowMaker { design: &self.plan.design, coders: self.coders, schema: self.schema, unseen: self.unseen };
        let (observed, places) = (maker.observed(self.rows())?, self.block.places.to_vec());
        for ((draft, observed), place) in maker.drafts(self.block)?.into_iter().zip(observed).zip(places) {
            if observed.weight > 0.0 {
                let located = |error| Error::Data(format!("{}: {error}", self.schema.describe(place)));
                visit(maker.finish(draft), &observed).map_err(located)?;
            }
        }
        Ok(())
    }
}

fn over_frame<P: Pass>(pass: &P, subject: &Subject<'_>, frame: &Frame) -> Result<P::Sums> {
    let (plan, schema, size) = (&*frame.plan, &*frame.schema, pass.tile_rows(subject));
    let coders = pass.unseen().into_iter().fold(Coders::new(&plan.design, schema), Coders::predicting);
    let of_tile = |&start: &usize| {
        let block = frame.table.read_range(start..frame.rows().min(start + size))?;
        pass.sums(subject, Tile { plan, coders: &coders, schema, block, unseen: pass.unseen().unwrap_or_default() })
    };
    let mut total = P::Sums::default();
    for starts in Vec::from_iter((0..frame.rows()).step_by(size)).chunks(TILES_AT_ONCE) {
        for sums in in_order(starts.par_iter().map(of_tile))? {
            total.merge(sums).map_err(sgd_core::Error::from)?;
        }
    }
    Ok(total)
}

/// The failure of sums that pass a limit.
pub(super) fn too_large(problem: String) -> Failure {
    sgd_core::Error::unsupported(problem).into()
}

/// A pass that can travel to a worker.
pub(super) trait Travels: Pass {
    fn question(&self) -> Question<'_>;
    fn sums_in(answer: Answer) -> Option<Self::Sums>;
}

macro_rules! passes {
    ($($Pass:ident),*) => {
        #[derive(Serialize, Deserialize)]
        pub(super) enum Question<'a> {
            $($Pass(Cow<'a, $Pass>),)*
        }

        #[derive(Serialize, Deserialize)]
        pub(super) enum Answer {
            $($Pass(<$Pass as Pass>::Sums),)*
        }

        impl Question<'_> {
            fn answer(&self, subject: &Subject<'_>, frame: &Frame) -> Result<Answer> {
                match self {
                    $(Self::$Pass(pass) => over_frame(&**pass, subject, frame).map(Answer::$Pass),)*
                }
            }
        }

        impl Mergeable for Answer {
            fn merge(&mut self, other: Self) -> std::result::Result<(), Failure> {
                match (self, other) {
                    $((Self::$Pass(own), Self::$Pass(other)) => own.merge(other),)*
                    _ => Err(sgd_core::Error::InvalidData(CONFUSED.into()).into()),
                }
            }
        }

        $(impl Travels for $Pass {
            fn question(&self) -> Question<'_> {
                Question::$Pass(Cow::Borrowed(self))
            }

            fn sums_in(answer: Answer) -> Option<Self::Sums> {
                if let Answer::$Pass(sums) = answer { Some(sums) } else { None }
            }
        })*
    };
}

passes!(Averages, Ranges, Scoring, Exits, Drifts, RiskSums);

const CONFUSED: &str = "a worker answered another question than it was asked";

/// The rows that lacked a value.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Absences {
    dropped: usize,
    gaps: Gaps,
}

impl Absences {
    fn of(frame: &Frame) -> Self {
        Self { dropped: frame.dropped, gaps: frame.gaps.clone() }
    }
}

#[derive(Serialize, Deserialize)]
struct Reply(Absences, Answer);

impl Mergeable for Reply {
    fn merge(&mut self, Self(other, answer): Self) -> std::result::Result<(), Failure> {
        self.0.dropped += other.dropped;
        self.0.gaps.merge(&other.gaps);
        self.1.merge(answer)
    }
}

/// The rows that a question is about.
pub struct Passes<'a> {
    /// On a cluster it has only the columns.
    frame: Frame,
    engine: Option<Engine<'a>>,
    /// What the first job found.
    first: RefCell<Option<(Stamp, Absences)>>,
}

impl<'a> Passes<'a> {
    /// Reads the rows of an input, to memory or beyond its budget to disk.
    pub fn here(input: Input, design: &Design, reading: &Reading) -> Result<Self> {
        let frame = input.load_for(design, reading)?;
        frame.require_rows()?;
        Ok(Self { frame, engine: None, first: RefCell::default() })
    }

    /// For rows that were packed by an outline's recipe. The engine has each parcel [answer](Subject::answer), and [merges](merge) the replies.
    pub fn on_cluster(outline: &Outline, engine: Engine<'a>) -> Result<Self> {
        Ok(Self { frame: outline.frame()?, engine: Some(engine), first: RefCell::default() })
    }

    pub(super) fn plan(&self) -> &Plan {
        &self.frame.plan
    }

    pub(super) fn run<P: Travels>(&self, subject: &Subject<'_>, pass: &P) -> Result<P::Sums> {
        let Some(engine) = self.engine else { return over_frame(pass, subject, &self.frame) };
        let reply = engine(&wire::seal(&pass.question()))?;
        if reply.is_empty() {
            self.frame.require_rows()?;
        }
        let (stamp, Reply(absences, answer)) = wire::open(&reply)?;
        if stamp.rows == 0 {
            return Err(self.frame.without_rows(absences.dropped, None));
        }
        stamp.require_rows_of(&self.first.borrow_mut().get_or_insert((stamp, absences)).0)?;
        P::sums_in(answer).ok_or_else(|| Error::Data(CONFUSED.into()))
    }

    /// The readers' guesses, and the rows that they dropped.
    pub(super) fn notes(&self, subject: &Subject<'_>) -> Vec<String> {
        let (here, first) = (Absences::of(&self.frame), self.first.borrow());
        let Absences { dropped, gaps } = first.as_ref().map_or(&here, |(_, absences)| absences);
        let dropped = (*dropped > 0).then(|| format!("{dropped} rows dropped for missing values ({gaps})"));
        let of_fit = subject.design.subset().filter(|_| self.plan().design.subset.is_none());
        let other_rows =
            of_fit.map(|condition| format!("the fit took only the rows where {condition}, but all rows count here"));
        self.frame.notes.iter().cloned().chain(dropped).chain(other_rows).collect()
    }
}

impl fmt::Debug for Passes<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Passes").field("frame", &self.frame).finish_non_exhaustive()
    }
}

impl Subject<'_> {
    /// A parcel's reply to a request of some [`Passes`].
    pub fn answer(&self, request: &[u8], parcel: &Parcel) -> Vec<u8> {
        let answer =
            wire::unseal::<Question<'_>>(request).map_err(Error::from).and_then(|own| own.answer(self, &parcel.frame));
        let reply = answer.map(|answer| (parcel.stamp, Reply(Absences::of(&parcel.frame), answer)));
        wire::reply(&reply.map_err(|error| parcel.failure(error)))
    }
}

/// The reply of several parcels, from theirs.
pub fn merge(replies: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    wire::merge::<Reply>(replies)
}
