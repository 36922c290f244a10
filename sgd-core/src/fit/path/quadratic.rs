//! Cross-validation of a quadratic log-likelihood, such as that of least squares, from each fold's cross-products.
//!
//! Each fold's rows are summed once. The other folds' sums are then a fold's training rows, and its own give its deviances.

use super::folds::FoldScores;
use crate::Result;
use crate::numerics::{Matrix, axpy, difference, dot, product};
use crate::objective::{AddedTerm, Objective, Products};
use crate::pass::sums::{ColumnMoments, Gradient, Moments, Saturated, Summary, Weighting};
use crate::pass::{Askable, Merge, Selection, View};

/// The most numbers in all folds' matrices: 400 MB.
const MAX_NUMBERS: usize = 50_000_000;

/// Adding up the other folds' sums takes longer than their rows would, unless each fold has this many rows for each other fold.
const LEAST_ROWS_PER_FOLD: usize = 4;

/// The training rows that stay rows, for a solver to start from.
const KEPT_ROWS: usize = 256;

/// The log-likelihood of some rows, as a quadratic about a point.
#[derive(Clone)]
struct Expansion {
    center: Vec<f64>,
    at_center: Summary,
    /// A row and a column for each place of the coefficients.
    information: Matrix,
}

impl Expansion {
    fn of(objective: &Objective<'_>, center: &[f64], rows: Selection<'_>) -> Result<Self> {
        let slots = objective.scaling().slots();
        let products = objective.products_pass(&slots, Weighting::Information(objective.observed()));
        let (grams, at_center) = objective.ask((products, Gradient::Plain), center, rows)?;
        let (compact, places) = (grams.matrix(1.0), objective.coordinates().places(&slots));
        let mut information = Matrix::zeros(center.len(), center.len());
        for (j, &column) in places.iter().enumerate() {
            places.iter().enumerate().for_each(|(i, &row)| information[(row, column)] = compact[(i, j)]);
        }
        Ok(Self { center: center.to_vec(), at_center, information })
    }

    /// Adds a multiple of other rows' expansion about the same point.
    fn add(&mut self, factor: f64, Self { at_center, information, .. }: &Self) {
        self.at_center.log_likelihood += factor * at_center.log_likelihood;
        self.at_center.magnitude += factor * at_center.magnitude;
        self.at_center.score_squares += factor * at_center.score_squares;
        self.at_center.curvature += factor * at_center.curvature;
        axpy(factor, &at_center.gradient, &mut self.at_center.gradient);
        axpy(factor, information.as_slice(), self.information.as_mut_slice());
    }

    /// The same quadratic once each place's column has been multiplied by its ratio.
    fn rescale(&mut self, ratios: &[f64]) {
        for (place, ratio) in ratios.iter().enumerate() {
            self.center[place] /= ratio;
            self.at_center.gradient[place] *= ratio;
            self.information
                .column_mut(place)
                .iter_mut()
                .zip(ratios)
                .for_each(|(entry, other)| *entry *= ratio * other);
        }
    }

    /// The log-likelihood's rise from the centre, and the fall of its gradient.
    fn change(&self, theta: &[f64]) -> (f64, Vec<f64>) {
        let step = difference(theta, &self.center);
        let bend = product(&self.information, &step);
        (dot(&self.at_center.gradient, &step) - 0.5 * dot(&bend, &step), bend)
    }
}

/// The training rows that are not kept as rows.
struct Rest {
    expansion: Expansion,
    /// That of one row of weight 1 in one predictor, which relates the squared scores to the log-likelihood.
    row_curvature: f64,
}

impl AddedTerm for Rest {
    fn add_to(&self, summary: &mut Summary, theta: &[f64], _: &Gradient) {
        let ((rise, bend), at_center) = (self.expansion.change(theta), &self.expansion.at_center);
        summary.log_likelihood += at_center.log_likelihood + rise;
        summary.magnitude += at_center.magnitude.abs() + rise.abs();
        summary.score_squares += (at_center.score_squares - 2.0 * self.row_curvature * rise).abs();
        summary.curvature += at_center.curvature;
        axpy(1.0, &difference(&at_center.gradient, &bend), &mut summary.gradient);
    }

    fn add_products(&self, matrix: &mut Matrix, &Products { weighting, places, .. }: &Products<'_>) {
        if matches!(weighting, Weighting::Information(_) | Weighting::Absolute(_)) {
            *matrix += self.expansion.information.select_rows(places).select_columns(places);
        }
    }
}

struct FoldSums {
    expansion: Expansion,
    moments: ColumnMoments,
    /// The log-likelihood of a perfect fit.
    saturated: f64,
}

/// The sums of all folds, in the coordinates of all rows.
pub(super) struct QuadraticFolds<'a> {
    whole: &'a Objective<'a>,
    folds: Vec<FoldSums>,
}

impl<'a> QuadraticFolds<'a> {
    /// Whether so many folds of an objective are exact this way, and quicker.
    pub(super) fn suit(whole: &Objective<'_>, folds: usize) -> bool {
        let is_plain =
            whole.is_sum_over_rows() && whole.scaling().membership.is_none() && !whole.properties().refreshes;
        let is_exact =
            is_plain && whole.is_quadratic() && whole.has_row_curvature() && !whole.coordinates().has_bounds();
        let (rows, size) = (whole.survey().rows, whole.dimension());
        let has_matrix =
            size <= whole.limits().max_working_set && 2 * size <= rows && folds * size * size <= MAX_NUMBERS;
        is_exact
            && has_matrix
            && whole.survey().has_log_likelihood
            && rows >= KEPT_ROWS.max(LEAST_ROWS_PER_FOLD * folds * folds)
    }

    /// `center` should be a close fit, so that no digits of a deviance cancel.
    pub(super) fn new(whole: &'a Objective<'a>, folds: &[&[usize]], center: &[f64]) -> Result<Self> {
        let sums = |&rows: &&[usize]| {
            let rows = Selection::Listed(rows);
            let saturated = Saturated.run(whole.task(), View::without_columns(whole.predictors()), rows)?;
            Ok(FoldSums {
                expansion: Expansion::of(whole, center, rows)?,
                moments: whole.ask_design(Moments, rows)?,
                saturated: saturated.0.unwrap_or(0.0),
            })
        };
        Ok(Self { whole, folds: folds.iter().map(sums).collect::<Result<_>>()? })
    }

    /// A fold's total deviance at each of these coefficient vectors.
    pub(super) fn deviances(&self, fold: usize, thetas: &[Vec<f64>]) -> FoldScores {
        let FoldSums { expansion, moments, saturated } = &self.folds[fold];
        let at_center = saturated - expansion.at_center.log_likelihood;
        let scores = thetas.iter().map(|theta| 2.0 * (at_center - expansion.change(theta).0)).collect();
        FoldScores { scores, weight: moments.weight }
    }

    /// Lends `user` the objective of a fold's training rows, standardised on them if that is wanted. It is `None` if
    /// they leave some column nearly constant, which only the rows themselves can settle.
    pub(super) fn with_training<R>(
        &self,
        (fold, held_out): (usize, &[usize]),
        standardize: bool,
        user: impl FnOnce(&Objective<'_>) -> Result<R>,
    ) -> Result<Option<R>> {
        let (whole, (mut expansion, moments)) = (self.whole, self.all_but(fold));
        let kept = (0..whole.task().shape().rows).filter(|row| held_out.binary_search(row).is_err());
        let kept: Vec<usize> = kept.take(KEPT_ROWS).collect();
        let task = whole.task().subset(Selection::Listed(&kept));
        let (few, mut scaling) = (whole.with_other_rows(&*task)?, whole.scaling().clone());
        if few.survey().rows == 0 {
            return Ok(None);
        }
        let mut ratios = vec![1.0; scaling.width()];
        for column in (0..scaling.columns()).filter(|&column| whole.scaling().is_used(column)) {
            let Some(variance) = moments.variance(column).filter(|_| !moments.is_off_center(column)) else {
                return Ok(None);
            };
            ratios[column] = if standardize { variance.sqrt().recip() } else { 1.0 };
            scaling.factor[column] *= ratios[column];
        }
        scaling.identity &= !standardize;
        let row_curvature = expansion.at_center.curvature / (moments.weight * whole.predictors() as f64);
        expansion.add(-1.0, &Expansion::of(&few, &expansion.center, Selection::All)?);
        expansion.rescale(&ratios.repeat(whole.predictors()));
        let training = few.rescaled(scaling).standing_for(whole.survey().with_weight(moments.weight));
        user(&training.plus(Rest { expansion, row_curvature })).map(Some)
    }

    /// The other folds are added up, since taking this one from all would lose their digits beside an extreme row in it.
    fn all_but(&self, fold: usize) -> (Expansion, ColumnMoments) {
        let mut others = self.folds[..fold].iter().chain(&self.folds[fold + 1..]);
        let first = others.next().expect("there are two folds or more");
        let (mut expansion, mut moments) = (first.expansion.clone(), first.moments.clone());
        for other in others {
            expansion.add(1.0, &other.expansion);
            moments.merge(other.moments.clone());
        }
        (expansion, moments)
    }
}
