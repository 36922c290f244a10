//! The questions that a pass can answer. Each is a [`Pass`](super::Pass), and has a line in `questions!`.

mod arrangement;
mod cluster_leverage;
mod cluster_scores;
mod cross_products;
mod determinant;
mod diagonal;
mod effects;
mod extent;
mod fingerprint;
mod gather;
mod gradient;
mod groups;
mod held_out;
mod lane_products;
mod level_products;
mod level_rows;
mod leverage;
mod moments;
mod nested;
mod quadratic_form;
mod residuals;
mod resistance;
mod responses;
mod row_map;
mod soundness;
mod sparse_scores;
mod squares;
mod stiffness;
mod triangular;

pub(crate) use cluster_leverage::{ClusterLeverage, Shares};
pub(crate) use cluster_scores::{ClusterScores, ClusterSums};
pub(crate) use cross_products::{CrossProducts, Weighting, pair_index, pairs};
pub(crate) use determinant::{DeterminantSlopes, Differences, Inverse};
pub(crate) use diagonal::{Diagonal, DiagonalSums};
pub(crate) use effects::{
    Census, CensusSums, Effect, EffectInformation, EffectNodes, EffectSlopes, EffectSums, Effects, NodeSums, Regressed,
    SetColumns,
};
pub(crate) use extent::{Extent, Interval};
pub(crate) use fingerprint::{Checksums, Fingerprint, USUAL_PREDICTOR};
pub(crate) use gather::Gather;
pub(crate) use gradient::{Gradient, Summary};
pub(crate) use groups::{GroupTriangles, Supports};
pub use held_out::Measure;
pub(crate) use held_out::{Classes, HeldOut};
pub(crate) use lane_products::LaneProducts;
pub(crate) use level_products::{Blocks, LevelProducts};
pub(crate) use level_rows::LevelRows;
pub(crate) use leverage::{HighLeverage, RowPart};
pub(crate) use moments::{ColumnMoments, Moments};
pub(crate) use nested::Nested;
pub(crate) use quadratic_form::QuadraticForm;
pub(crate) use residuals::{ResidualSample, Residuals};
pub(crate) use resistance::{Moved, Resistance, Runaways};
pub(crate) use responses::{Responses, Saturated, Survey};
pub(crate) use row_map::{MappedScores, RowMap};
pub(crate) use soundness::Soundness;
pub(crate) use sparse_scores::SparseClusterScores;
pub(crate) use squares::Squares;
pub(crate) use stiffness::{Stiffness, StiffnessSums};
pub(crate) use triangular::Triangular;

/// The matrix comes first, since its arithmetic hides the wait for the next block.
pub(crate) type Derivatives = (CrossProducts, Gradient);

/// The design's cross-products under four weightings, which show the directions that one cluster alone informs.
pub(crate) type ClusterContrasts = Box<((CrossProducts, CrossProducts), (CrossProducts, CrossProducts))>;

/// What the checks of clustered errors need.
pub(crate) type Leverages = (HighLeverage, ClusterLeverage);

/// The information of a fit with random effects.
pub(crate) type EffectDerivatives = Box<EffectInformation>;
