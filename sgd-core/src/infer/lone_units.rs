//! Which terms a sandwich can give an error.
//!
//! A sandwich takes a term's variance from the residuals of its *units*: rows, or clusters. Whatever one unit alone
//! informs is fitted exactly, and leaves no residual. So there is one condition: **a term must stay about as well
//! determined when any one unit is left out**. Leaving out each unit in turn would cost a fit apiece, and these find the
//! same terms from sums:
//!
//! | unit | without it | found by |
//! | --- | --- | --- |
//! | a row | the term's variance about doubles, or more | its leverage: [`Units::on_few_rows`] |
//! | a cluster | the same | its share of the variance: [`Units::on_few_clusters`] |
//! | a cluster | the term is aliased, however small that share | the design alone: [`aliased_without_a_cluster`] |
//!
//! Coupled rows are judged as the independent rows that have the same scores, with their offsets fixed and an intercept.

use super::reduced::Reduced;
use crate::Result;
use crate::model::Curvature;
use crate::numerics::{Matrix, Pivoted, dot, product};
use crate::objective::{Flat, Objective};
use crate::pass::sums::{ClusterLeverage, ClusterSums, HighLeverage, RowPart, Shares, Weighting};
use crate::pass::{Scaling, Selection};

/// A row with a leverage near 1 may have this share of a term's variance. Without the row that part grows tenfold or more.
pub(super) const DOUBTFUL_SHARE: f64 = 0.1;

/// A term that rests on fewer clusters than this, in effect, has no variance between clusters to speak of. A dummy for
/// two clusters against many rests on two.
const LEAST_CLUSTERS: f64 = 2.5;

/// With few clusters every term rests on few, and there is a warning for that. So it must also be under this share.
const LEAST_SHARE_OF_CLUSTERS: f64 = 0.25;

/// A cluster with less than this share of a term's variance does not count against it. So few clusters count.
const NOTABLE_SHARE: f64 = 0.2;

/// Beyond so many shares, 32 MB, a first pass picks the clusters that may have a notable one.
const MAX_SHARES: usize = 1 << 22;

/// A sum of squares that cancels to this share is 0. A direction that is found so is confirmed if its own sum of squares
/// cancels to the second share, since nearly collinear columns make any sum small.
const CANCELLED: f64 = 1e-12;
const CONFIRMED: f64 = 1e-4;

/// The objective of independent rows that stands for coupled ones. It has one more term, the first.
fn with_intercept<'a>(objective: &Objective<'a>) -> Option<Objective<'a>> {
    let scaling = || Scaling { has_intercept: true, ..objective.scaling().clone() };
    objective.is_coupled().then(|| objective.rows_alone(scaling()))
}

/// Independent rows at an estimate, with their inverse information on all slots.
pub(super) struct Units<'a> {
    pub(super) rows: &'a Reduced<'a>,
    pub(super) bread: &'a Matrix,
}

impl Units<'_> {
    /// For each term, whether it rests on few rows, and whether it rests on few of so many clusters.
    pub(super) fn examine(rows: &Reduced<'_>, bread: &Matrix, clusters: Option<usize>) -> Result<[Vec<bool>; 2]> {
        let Some(independent) = with_intercept(&rows.objective) else { return Units { rows, bread }.judge(clusters) };
        let (slots, weighting) = (independent.scaling().slots(), Weighting::Information(Curvature::Expected));
        let bread =
            &Pivoted::new(&independent.outer_products(&rows.theta, &slots, weighting, Selection::All)?).inverse();
        let found = Units { rows: &Reduced::whole(independent, &rows.theta), bread }.judge(clusters)?;
        Ok(found.map(|terms| terms.into_iter().skip(1).collect()))
    }

    /// Lets the examination share the job of the sandwich's meat, unless the clusters may be too many.
    pub(super) fn anticipate(rows: &Reduced<'_>, bread: &Matrix, is_clustered: bool) -> Result<()> {
        let (units, Reduced { objective, theta, .. }) = (Units { rows, bread }, rows);
        match is_clustered {
            _ if objective.is_coupled() => Ok(()),
            true => objective.anticipate(theta, || (units.high_leverage(), units.shares(units.first_shares()))),
            false => objective.anticipate(theta, || units.high_leverage()),
        }
    }

    fn judge(&self, clusters: Option<usize>) -> Result<[Vec<bool>; 2]> {
        let Some(clusters) = clusters else {
            let parts = self.rows.objective.ask(self.high_leverage(), &self.rows.theta, Selection::All)?;
            return Ok([self.on_few_rows(&parts), Vec::new()]);
        };
        let first = self.first_shares();
        let pass = (self.high_leverage(), self.shares(first.clone()));
        let (parts, mut shares) = self.rows.objective.ask(pass, &self.rows.theta, Selection::All)?;
        if matches!(first, Shares::Summed) {
            let totals = shares.labels().iter().zip(shares.sums());
            let mut notable: Vec<u32> =
                totals.filter(|(_, sum)| sum[0] >= NOTABLE_SHARE).map(|(&own, _)| own).collect();
            notable.sort_unstable();
            shares = match notable.is_empty() {
                true => ClusterSums::default(),
                false => self.rows.objective.ask(self.shares(Shares::Of(notable)), &self.rows.theta, Selection::All)?,
            };
        }
        Ok([self.on_few_rows(&parts), self.on_few_clusters(&shares, clusters)])
    }

    pub(super) fn high_leverage(&self) -> HighLeverage {
        HighLeverage::new(&self.rows.objective.scaling().slots(), self.rows.map().cloned(), self.bread.clone())
    }

    /// There are no more clusters than rows.
    fn first_shares(&self) -> Shares {
        if self.rows.objective.survey().rows.saturating_mul(self.bread.nrows()) <= MAX_SHARES {
            Shares::All
        } else {
            Shares::Summed
        }
    }

    fn shares(&self, shares: Shares) -> ClusterLeverage {
        let mut map = self.rows.in_terms(self.bread);
        for (mut row, variance) in map.row_iter_mut().zip(self.rows.variances(self.bread)) {
            row *= if variance > 0.0 { variance.sqrt().recip() } else { 0.0 };
        }
        ClusterLeverage { map: self.rows.map_then(&map), shares }
    }

    /// The terms that owe much of their variance to rows with a leverage near 1, given those rows' parts of the bread.
    pub(super) fn on_few_rows(&self, parts: &[RowPart]) -> Vec<bool> {
        if parts.is_empty() {
            return Vec::new();
        }
        let variances = self.rows.variances(self.bread);
        let mut owed = vec![0.0; variances.len()];
        for part in parts {
            let in_terms = self.rows.in_terms(&Matrix::from_column_slice(part.others.len(), 1, &part.others));
            owed.iter_mut().zip(&in_terms).for_each(|(owed, part)| *owed += part * part);
        }
        owed.into_iter().zip(variances).map(|(owed, variance)| owed > DOUBTFUL_SHARE * variance).collect()
    }

    /// The terms with a tiny effective number of clusters: one over the sum of the squares of the clusters' shares in the
    /// variance (Carter, Schnepel and Steigerwald 2017).
    fn on_few_clusters(&self, shares: &ClusterSums, clusters: usize) -> Vec<bool> {
        let least = LEAST_CLUSTERS.min(LEAST_SHARE_OF_CLUSTERS * clusters as f64);
        let mut squares = vec![0.0; shares.sums().next().map_or(0, <[f64]>::len)];
        for own in shares.sums() {
            let notable =
                squares.iter_mut().zip(own).filter(|(_, share)| (NOTABLE_SHARE..f64::INFINITY).contains(share));
            notable.for_each(|(sum, share)| *sum += share * share);
        }
        squares.into_iter().map(|sum| least > 1.0 && least * sum > 1.0).collect()
    }
}

/// For each term, whether it moves along a combination of these slots that is 0 outside one cluster.
pub(super) fn aliased_without_a_cluster(objective: &Objective<'_>, slots: &[usize]) -> Result<Vec<bool>> {
    if let Some(independent) = with_intercept(objective) {
        let lone = confined(&independent, &[&[independent.scaling().columns()], slots].concat(), 0)?;
        return Ok(lone.involves(independent.coordinates()).split_off(1));
    }
    let (scaling, mut lone) = (objective.scaling(), Flat::default());
    let mut last: Option<(Vec<usize>, Flat)> = None;
    for predictor in 0..objective.properties().linear_predictors() {
        let has = |&slot: &usize| {
            scaling.is_free(predictor, slot)
                || (slot == scaling.columns() && objective.coordinates().can_shift(predictor))
        };
        let own: Vec<usize> = slots.iter().copied().filter(has).collect();
        let found = match last.take().filter(|(slots, _)| *slots == own) {
            // The same directions, one predictor further on.
            Some((_, found)) => found.mapped(|direction| {
                [&vec![0.0; scaling.width()], &direction[..direction.len() - scaling.width()]].concat()
            }),
            None => confined(objective, &own, predictor)?,
        };
        lone = lone.join(found.clone());
        last = Some((own, found));
    }
    Ok(lone.involves(objective.coordinates()))
}

/// The combinations of one predictor's slots that are 0 outside one cluster. A sample that has none rules them out.
fn confined(objective: &Objective<'_>, slots: &[usize], predictor: usize) -> Result<Flat> {
    let count = objective.rows_for_rank(slots.len());
    if 4 * count < objective.survey().rows {
        let (design, found) = confined_in(objective, slots, Selection::Sample { count, seed: 0 })?;
        if design.dependent.is_empty() && found.dependent.is_empty() {
            return Ok(Flat::default());
        }
    }
    let (design, found) = confined_in(objective, slots, Selection::All)?;
    let places: Vec<usize> =
        design.kept.iter().map(|&at| predictor * objective.scaling().width() + slots[at]).collect();
    Ok(Flat::new(&found, &places, objective.dimension()))
}

/// The factor of the design's cross-products, and one on its kept columns whose dependent variables are those combinations.
///
/// Multiply each cluster's rows by a random number. A combination that lies within one cluster is only rescaled, and so
/// is still a combination of the columns; any other is not. So these are the null vectors of the cross-products of what
/// the columns leave of the multiplied ones. A second draw removes those that a short table has by chance.
fn confined_in(objective: &Objective<'_>, slots: &[usize], rows: Selection<'_>) -> Result<(Pivoted, Pivoted)> {
    let products = |weighting| objective.products_pass(slots, weighting);
    let [first, second, squared] = [Some(0), Some(1), None].map(|draw| products(Weighting::ByCluster(draw)));
    let pass = Box::new(((products(Weighting::Design), squared), (first, second)));
    let ((design, squared), (first, second)) = *objective.ask_design(pass, rows)?;

    let design = Pivoted::new(&design.matrix(1.0));
    let kept = |matrix: Matrix| matrix.select_rows(&design.kept).select_columns(&design.kept);
    let squared = kept(squared.matrix(1.0));
    let mut left = &squared - Matrix::from_diagonal(&squared.diagonal()) * CANCELLED;
    for multiplied in [first, second] {
        left -= design.factor.explained(&kept(multiplied.matrix(1.0)));
    }
    let mut found = Pivoted::new(&left);
    let size = |matrix: &Matrix, vector: &[f64]| dot(vector, &product(matrix, vector));
    found.dependent.retain(|own| {
        let lowered: f64 =
            own.combination.iter().zip(&squared.diagonal()).map(|(x, entry)| CANCELLED * entry * x * x).sum();
        own.pivot + lowered <= CONFIRMED * size(&squared, &own.combination)
    });
    Ok((design, found))
}
