//! The meat of a sandwich: the outer products of the scores of rows, of clusters, or of neighbouring times.

use super::{Objective, memory};
use crate::numerics::Matrix;
use crate::pass::sums::{ClusterScores, ClusterSums, MappedScores, RowMap, SparseClusterScores, Weighting};
use crate::pass::{Scaling, Selection, UNKNOWN_CLUSTER};
use crate::{Error, Result};

/// What the scores are summed within.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Grouping {
    Rows,
    Clusters,
    /// The clusters are times, and those up to so many apart are correlated.
    Times {
        lags: usize,
    },
}

/// It has no small-sample factor.
pub(crate) struct Meat {
    pub(crate) matrix: Matrix,
    /// The number of clusters that it sums over, if not over rows.
    pub(crate) clusters: Option<usize>,
}

impl Objective<'_> {
    /// With each of the rows' labels read as its entry of this list, unless that is empty.
    pub(crate) fn with_clusters(&self, clusters: &[u32]) -> Self {
        match clusters {
            [] => self.clone(),
            _ => self.rescaled(Scaling { clusters: clusters.to_vec(), ..self.scaling().clone() }),
        }
    }

    /// The meat at `theta`: on all slots, or on the numbers of a map.
    pub(crate) fn meat(&self, theta: &[f64], map: Option<&RowMap>, grouping: Grouping) -> Result<Meat> {
        let (slots, is_clustered) = (self.scaling().slots(), grouping != Grouping::Rows);
        let of_rows = |matrix: Matrix| Ok(Meat { matrix, clusters: None });
        if let Some((dependence, offsets)) = self.dependence.as_ref().zip(self.offsets(theta)?) {
            let view = self.view(theta, Some(&offsets));
            let (by_row, by_cluster) = dependence.influences(self.task, view, &offsets, &slots, is_clustered)?;
            return if is_clustered { self.meat_of(&by_cluster, grouping) } else { of_rows(by_row) };
        }
        if let Some(map) = map {
            let sums = self.ask(MappedScores { map: map.clone(), is_clustered }, theta, Selection::All)?;
            let by_row = || Matrix::from_fn(map.size(), map.size(), |i, j| sums.by_row.get(i, j));
            return if is_clustered { self.meat_of(&sums.by_cluster, grouping) } else { of_rows(by_row()) };
        }
        if !is_clustered {
            return of_rows(self.cross_products(theta, &slots, Weighting::Scores, Selection::All)?);
        }
        if memory::has_sparse_scores(self, slots.len(), grouping) {
            let pass = SparseClusterScores::new(self.scaling(), &slots, self.predictors());
            let (matrix, labels) = self.ask(pass, theta, Selection::All)?.meat();
            return self.meat_over(matrix, &labels);
        }
        let meat = self.meat_of(&self.ask(ClusterScores { slots: slots.clone() }, theta, Selection::All)?, grouping)?;
        Ok(Meat { matrix: self.scaling().narrow(meat.matrix, &slots), ..meat })
    }

    fn meat_of(&self, sums: &ClusterSums, grouping: Grouping) -> Result<Meat> {
        let matrix = match grouping {
            Grouping::Times { lags } => {
                Error::require(
                    lags < sums.len().max(2),
                    "the number of lags",
                    lags as f64,
                    "below the number of times",
                )?;
                sums.meat_with_lags(lags)
            }
            _ => sums.meat(),
        };
        self.meat_over(matrix, sums.labels())
    }

    fn meat_over(&self, matrix: Matrix, labels: &[u32]) -> Result<Meat> {
        let known = self.scaling().clusters.len();
        if known > 0 && labels.contains(&UNKNOWN_CLUSTER) {
            return Err(Error::InvalidData(format!(
                "the ways of clustering have {known} entries, and some row's label is past them"
            )));
        }
        Ok(Meat { matrix, clusters: Some(labels.len()) })
    }
}
