//! Tables whose rows are spread over the workers of a cluster. Not public API.
//!
//! The driver makes an [`Outline`] from the table's column types. By its recipe each worker [packs](pack) its rows into
//! [`Parcel`]s, which the engine keeps. The design is then learnt from mergeable facts about them.

mod parcel;

use std::collections::{BTreeMap, HashMap};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sgd_core::cluster::wire::{self, Stamp};

pub use parcel::{Bytes, Parcel, pack};

use crate::design::{Extent, Facts, Findings, Inquiry, Survey};
use crate::error::{Error, Result};
use crate::request::Grouping;
use crate::{Design, Frame, Input, Reading, Request};

/// What a request makes of a table's columns, before any row is read.
#[derive(Debug)]
pub struct Outline {
    /// It has no rows.
    frame: Frame,
    recipe: Recipe,
}

/// How every worker reads its rows.
#[derive(Debug, Serialize, Deserialize)]
struct Recipe {
    /// As JSON.
    plan: Vec<u8>,
    /// The columns of clusters or of folds.
    groups: Option<Grouping>,
    is_single: bool,
    decimal_comma: Option<bool>,
}

/// What the jobs before a fit have found.
#[derive(Debug)]
pub struct Census {
    /// As it would be learnt from all rows in one place.
    pub design: Design,
    /// Of the rows that have every value.
    pub stamp: Stamp,
    /// The number of the others.
    pub dropped: usize,
    /// As [`Frame::gaps`].
    pub gaps: crate::Gaps,
    /// As [`Frame::notes`].
    pub notes: Vec<String>,
    /// The key of each cluster or fold, for [`Parcel::groups`].
    pub groups: Vec<u64>,
    /// As [`Frame::cluster_ways`].
    pub ways: Vec<Vec<u32>>,
}

impl Outline {
    /// `input` has the table's columns, and no rows. The groups are the request's folds, or else its clusters if they count.
    pub fn new(input: Input, request: &Request, uses_clusters: bool) -> Result<Self> {
        let (is_single, decimal_comma) = (input.options.is_single, input.options.decimal_comma);
        let frame = input.load(request)?;
        let plan = to_json(&*frame.plan)?;
        let clusters = Some(frame.plan.design.clusters.clone()).filter(|own| uses_clusters && !own.columns.is_empty());
        let groups = frame.plan.folds.as_ref().map(|name| Grouping::of([name])).or(clusters);
        Ok(Self { frame, recipe: Recipe { plan, groups, is_single, decimal_comma } })
    }

    /// For a question about a fit, which has this design.
    pub fn after_fit(input: Input, design: &Design, reading: &Reading) -> Result<Self> {
        let decimal_comma = input.options.decimal_comma;
        let frame = input.load_for(design, reading)?;
        Ok(Self {
            recipe: Recipe { plan: to_json(&*frame.plan)?, groups: None, is_single: false, decimal_comma },
            frame,
        })
    }

    /// The columns, without any rows.
    pub(crate) fn frame(&self) -> Result<Frame> {
        Ok(Frame { notes: self.frame.notes.clone(), ..self.frame.part(0..0)? })
    }

    /// The design, without what it is yet to learn.
    pub fn design(&self) -> &Design {
        &self.frame.plan.design
    }

    /// The columns that are used, as the formula spells them.
    pub fn columns(&self) -> Vec<String> {
        self.design().columns.iter().map(|column| column.name.clone()).collect()
    }

    /// For [`pack`].
    pub fn recipe(&self) -> Vec<u8> {
        wire::seal(&self.recipe)
    }

    /// Learns the design. `run` is a job: it has each parcel [answer](Parcel::answer), and [merges](merge) the replies.
    pub fn census<E: From<Error>>(
        &self,
        mut run: impl FnMut(&[u8]) -> std::result::Result<Vec<u8>, E>,
    ) -> std::result::Result<Census, E> {
        let (plan, mut facts, mut first) = (&*self.frame.plan, Facts::default(), None::<Stamp>);
        let mut inquiries = plan.opening_inquiries(self.frame.survey(), self.recipe.groups.as_ref());
        loop {
            let reply = run(&wire::seal(&inquiries))?;
            if reply.is_empty() {
                self.frame.require_rows()?;
            }
            let (stamp, findings) = wire::open::<Findings>(&reply).map_err(Error::from)?;
            stamp.require_rows_of(first.get_or_insert(stamp)).map_err(Error::from)?;
            facts.extend(inquiries, findings);
            let learnt = self.learn(&facts, stamp);
            inquiries = facts.take_wanted();
            if inquiries.is_empty() {
                return Ok(learnt?);
            }
        }
    }

    /// The result does not count if the facts then want more.
    fn learn(&self, facts: &Facts, stamp: Stamp) -> Result<Census> {
        let (plan, overview) = (&*self.frame.plan, facts.overview()?);
        if stamp.rows == 0 {
            return Err(self.frame.without_rows(overview.dropped, overview.empty_columns.first()));
        }
        let schema = facts.with_orders(&self.frame.schema)?;
        let mut notes = plan.check_texts(&schema, facts)?;
        notes.extend(overview.notes.iter().cloned());
        let mut design =
            plan.learn(Survey { schema: &schema, facts: Some(facts), ..self.frame.survey() }, Extent::Whole)?;
        overview.record_marks(&mut design.columns)?;
        notes.extend(design.order_notes(&schema));
        let keys = self.recipe.groups.as_ref().map(|grouping| facts.groups(grouping)).transpose()?;
        let (groups, ways) = keys.map(|keys| (keys.keys().copied().collect(), ways_of(keys))).unwrap_or_default();
        Ok(Census { design, stamp, dropped: overview.dropped, gaps: overview.gaps.clone(), notes, groups, ways })
    }
}

/// For each part of the keys, a number for each key that is the same where that part is.
fn ways_of(keys: &BTreeMap<u64, Vec<u64>>) -> Vec<Vec<u32>> {
    let way = |way: usize| {
        let mut numbers = HashMap::new();
        keys.values().zip(0..).map(|(parts, next)| *numbers.entry(parts[way]).or_insert(next)).collect()
    };
    (0..keys.values().next().map_or(0, Vec::len)).map(way).collect()
}

/// The reply of several parcels, from theirs.
pub fn merge(replies: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    wire::merge::<Findings>(replies)
}

/// A design or a plan as JSON, which is the only form that it has.
fn to_json(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(|error| Error::Data(error.to_string()))
}

fn from_json<T: DeserializeOwned>(json: &[u8]) -> Result<T> {
    serde_json::from_slice(json).map_err(|error| Error::Data(format!("the driver's plan is damaged: {error}")))
}

/// A design as it travels to the workers.
pub fn encode_design(design: &Design) -> Result<Vec<u8>> {
    to_json(design)
}

/// Opens what [`encode_design`] made.
pub fn decode_design(bytes: &[u8]) -> Result<Design> {
    from_json(bytes)
}

impl Parcel {
    /// The reply to a request of [`Outline::census`].
    pub fn answer(&self, request: &[u8]) -> Vec<u8> {
        let find = |inquiry: &Inquiry| inquiry.answer(&self.frame).map_err(|error| self.failure(error));
        let inquiries = wire::unseal::<Vec<Inquiry>>(request).map_err(|error| self.failure(error.into()));
        wire::reply::<Findings>(&inquiries.map(|inquiries| (self.stamp, inquiries.iter().map(find).collect())))
    }
}
