//! What a job asks of every partition, and what it finds.

use serde::{Deserialize, Serialize};

use super::pools::{PooledScores, Pools};
use super::replay::{Recording, Replay};
use super::sample::{Allowance, Description};
use super::wire::{Failure, Mergeable};
use crate::Perturbation;
use crate::numerics::Matrix;
use crate::numerics::random::hash;
use crate::pass::sums::ClusterSums;
use crate::pass::{Answer, Band, DrawnFold, Merge, Request, View, mismatch};

#[derive(Serialize, Deserialize)]
pub(super) struct Job<'a> {
    /// The number of rows in all partitions.
    pub(super) rows: usize,
    /// The keys of the pools, in the order of a view's offsets.
    pub(super) pools: Vec<u64>,
    /// Each is an encoded [`Query`].
    #[serde(borrow)]
    pub(super) queries: Vec<&'a [u8]>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Query<'a> {
    pub(super) model: Vec<u8>,
    pub(super) draw: Option<Draw>,
    pub(super) about: About<'a>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum About<'a> {
    /// The columns, and a sample of at most about this number of rows.
    Rows(usize),
    /// The columns, and some of the rows in a band.
    Band(View<'a>, Band, Allowance),
    Pass(Request<'a>),
    Replay(Replay<'a>),
    Pools(View<'a>, Vec<usize>),
    PooledScores(View<'a>, PooledScores),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Finding {
    Rows(Description),
    Pass(Answer),
    Replay(Recording),
    Pools(Pools),
    PooledScores(Matrix, ClusterSums),
}

/// One finding for each query. A query that was only anticipated may fail without harm.
pub(super) type Findings = Vec<Result<Finding, Failure>>;

impl Mergeable for Finding {
    fn merge(&mut self, other: Self) -> Result<(), Failure> {
        match (self, other) {
            (Self::Rows(own), Self::Rows(other)) => own.merge(other)?,
            (Self::Pass(own), Self::Pass(other)) => own.merge(other).map(|()| own.condense())?,
            (Self::Replay(own), Self::Replay(other)) => own.merge(other),
            (Self::Pools(own), Self::Pools(other)) => own.merge(other)?,
            (Self::PooledScores(rows, clusters), Self::PooledScores(other_rows, other_clusters)) => {
                *rows += other_rows;
                clusters.merge(other_clusters);
            }
            _ => return Err(mismatch().into()),
        }
        Ok(())
    }
}

/// The weights of a fold or a bootstrap replicate, which each row draws for itself.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Draw {
    Fold(DrawnFold),
    Bootstrap(Perturbation, u64),
}

impl Draw {
    /// The sum of the factors on the weights of the `count` cases that a row stands for.
    pub(super) fn total(self, identity: u64, cluster: Option<u32>, count: f64) -> f64 {
        match self {
            Self::Fold(fold) => {
                let label = cluster.map_or_else(|| hash(fold.seed, identity), u64::from);
                count * f64::from((label % fold.count as u64 == fold.index as u64) == fold.is_held_out)
            }
            Self::Bootstrap(kind, seed) => kind.total(hash(seed, identity), count),
        }
    }
}
