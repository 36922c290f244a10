//! Objectives that are made from another.

use std::sync::Arc;

use super::penalty::{Penalty, Shrinkage};
use super::profile::Profile;
use super::{AddedTerm, Coordinates, Objective, Rank, predictors, survey};
use crate::Result;
use crate::model::{Dispersion, Properties, Smoothing};
use crate::pass::sums::{Diagonal, Survey};
use crate::pass::{Scaling, Selection, Task};

/// Objectives that differ from this one in one respect. Their passes count as its own.
impl Objective<'_> {
    /// With a smooth stand-in for each row's loss.
    pub(crate) fn smoothed(&self, smoothing: Smoothing) -> Self {
        Self { smoothing, ..self.clone() }
    }

    /// One whose curvature near `theta` serves for rates and standard errors. At a corner that takes a kernel, whose
    /// bandwidth comes from the residuals of these rows.
    pub(crate) fn with_statistical_curvature(&self, theta: &[f64], rows: Selection<'_>) -> Result<Self> {
        if self.has_row_curvature() {
            return Ok(self.clone());
        }
        let residuals = self.residuals(theta, rows)?;
        let count = if matches!(rows, Selection::All) { self.survey.cases } else { residuals.cases() };
        Ok(self.smoothed(Smoothing::Kernel(residuals.bandwidth(count))))
    }

    /// With one more term, which is stated in this objective's coordinates.
    pub(crate) fn plus(&self, term: impl AddedTerm + 'static) -> Self {
        let mut sum = self.clone();
        sum.added.push(Arc::new(term));
        sum
    }

    /// With this penalty on the mean loss, in place of any other.
    pub(crate) fn with_penalty(&self, penalty: Option<Penalty>) -> Self {
        let shrinkage = self.coordinates.shrinkage(penalty.as_ref(), self.survey.weight);
        Self { given_penalty: penalty.map(Arc::new), penalty: Arc::new(shrinkage), ..self.clone() }
    }

    /// With a penalty on the total loss that is already laid out.
    pub(crate) fn with_shrinkage(&self, penalty: Shrinkage) -> Self {
        Self { penalty: Arc::new(penalty), ..self.clone() }
    }

    /// With the model's nuisance parameter fixed at its present value.
    pub(crate) fn holding_nuisance(&self) -> Self {
        let properties = Properties { refreshes: false, ..self.current_properties().into_owned() };
        Self { coordinates: Arc::new(Coordinates { properties, ..self.coordinates().clone() }), ..self.clone() }
    }

    /// For rows that stand for a larger table, of which this is the survey.
    pub(crate) fn standing_for(&self, survey: Survey) -> Self {
        Self { survey, ..self.clone() }.with_penalty(self.given_penalty().cloned())
    }

    /// With no factor eliminated that has any of these columns.
    pub(crate) fn keeping_dense(&self, columns: impl IntoIterator<Item = usize>) -> Self {
        Self { never_eliminated: columns.into_iter().collect(), ..self.clone() }
    }

    /// With another scaling of the same slots.
    pub(crate) fn rescaled(&self, scaling: Scaling) -> Self {
        let coordinates = Arc::new(Coordinates { scaling, ..self.coordinates().clone() });
        Self { coordinates, memo: Arc::default(), ..self.clone() }
    }

    /// With units in which each predictor has about the first one's curvature on these rows, and `theta` in those units.
    /// A penalised predictor keeps its own unit, which the penalty is stated in.
    pub(crate) fn balanced(&self, mut theta: Vec<f64>, rows: Selection<'_>) -> Result<(Self, Vec<f64>)> {
        if !self.properties().is_joint || self.coordinates.bounds.is_some() {
            return Ok((self.clone(), theta));
        }
        let totals = self.ask(Diagonal, &theta, rows)?.totals;
        let scaling = predictors::balance(self.scaling(), &totals, self.is_penalized(), &mut theta);
        Ok((self.rescaled(scaling), theta))
    }
}

/// Objectives that serve another fit. Each counts its own passes.
impl<'a> Objective<'a> {
    /// The same model, coordinates, added terms and penalty, for some of the rows or for other weights.
    pub(crate) fn with_other_rows<'b>(&self, task: &'b dyn Task) -> Result<Objective<'b>>
    where
        'a: 'b,
    {
        let mut survey = survey(task)?;
        survey.has_corner = self.survey.has_corner;
        Ok(Objective { task, dependence: task.dependence()?, ..self.afresh() }.standing_for(survey))
    }

    /// The same objective, which can be solved beside this one.
    pub(crate) fn apart(&self) -> Self {
        let (memo, passes) = Default::default();
        Self { memo, passes, ..self.clone() }
    }

    /// As [`with_other_rows`](Self::with_other_rows), for a copy of all the rows, which has their rank.
    pub(crate) fn with_copied_rows<'b>(&self, task: &'b dyn Task) -> Result<Objective<'b>>
    where
        'a: 'b,
    {
        Ok(Objective { rank: self.rank, ..self.with_other_rows(task)? })
    }

    /// The rows' log-likelihood alone, with no added term, penalty or bound, in a scaling that may have other slots.
    pub(crate) fn rows_alone(&self, scaling: Scaling) -> Self {
        let coordinates = Arc::new(Coordinates { scaling, bounds: None, ..self.coordinates().clone() });
        Self { coordinates, added: Vec::new(), roughness: None, ..self.afresh() }.with_penalty(None)
    }

    /// The same rows and penalty, for a task that has only these columns.
    pub(crate) fn with_other_columns<'b>(&self, task: &'b dyn Task, columns: &[usize]) -> Objective<'b>
    where
        'a: 'b,
    {
        let penalty = self.given_penalty().map(|penalty| penalty.select(columns));
        Objective { task, ..self.rows_alone(self.scaling().select(columns)) }.with_penalty(penalty)
    }

    /// Another loss on the same rows: a convex one, of each row's distance from the model's guess at its predictor. It is
    /// least squares until it is [smoothed](Self::smoothed) by a finite [`Smoothing::Convex`] width.
    pub(crate) fn regression_on_guesses(&self) -> Self {
        /// A width beyond any residual.
        const LEAST_SQUARES: f64 = 1e150;
        let properties = Properties {
            dispersion: Dispersion::Unknown,
            smoothness: None,
            refreshes: false,
            is_concave: true,
            ..self.properties().clone()
        };
        Self {
            survey: self.survey.with_log_likelihood(),
            profile: Profile::declared(&properties),
            coordinates: Arc::new(Coordinates { properties, ..self.coordinates().clone() }),
            smoothing: Smoothing::Convex(LEAST_SQUARES),
            ..self.afresh()
        }
    }

    fn afresh(&self) -> Self {
        Self { rank: Rank::Unknown, smoothing: Smoothing::Exact, ..self.apart() }
    }
}
