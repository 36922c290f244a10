//! What the responses and weights show, without any column.

use crate::Dispersion;
use crate::Result;
use crate::model::Properties;
use crate::pass::{Block, Merge, Pass, View};

/// Informations that differ by more than this share are not one number with rounding errors.
const SAME_INFORMATION: f64 = 1e-9;

/// Checks every response, and counts the rows.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Responses {
    /// Whether to find out if the information depends on the response, which only Pearson's statistic needs.
    pub(crate) tries_information: bool,
}

impl Responses {
    pub(crate) fn of(model: &Properties) -> Self {
        Self { tries_information: model.dispersion == Dispersion::Pearson }
    }
}

#[derive(Copy, Default, Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Survey {
    /// Rows of positive weight.
    pub(crate) rows: usize,
    /// The cases that they stand for: the rows of the long table.
    pub(crate) cases: f64,
    pub(crate) weight: f64,
    pub(crate) has_log_likelihood: bool,
    pub(crate) has_corner: bool,
    /// The least and the greatest information among the responses tried, at one predictor.
    informations: Option<(f64, f64)>,
}

impl Survey {
    /// The mean weight of a case: of a row of the long table, if rows have frequencies.
    pub(crate) fn mean_weight(&self) -> f64 {
        self.weight / self.cases
    }

    /// The mean weight of a stored row, which is what a stochastic step takes in.
    pub(crate) fn mean_row_weight(&self) -> f64 {
        self.weight / self.rows as f64
    }

    /// For the part of the rows that has this weight, if that is like the rest.
    pub(crate) fn with_weight(self, weight: f64) -> Self {
        let share = weight / self.weight;
        Self { rows: (share * self.rows as f64).ceil() as usize, cases: share * self.cases, weight, ..self }
    }

    /// The same rows, under a loss of our own.
    pub(crate) fn with_log_likelihood(self) -> Self {
        Self { has_log_likelihood: true, ..self }
    }

    /// Whether the information depends on the response, as an expected one does not.
    pub(crate) fn has_observed_information(&self) -> bool {
        self.informations.is_some_and(|(least, greatest)| greatest - least > SAME_INFORMATION * least.abs())
    }

    fn include_informations(&mut self, (low, high): (f64, f64)) {
        let (least, greatest) = self.informations.unwrap_or((low, high));
        self.informations = Some((least.min(low), greatest.max(high)));
    }
}

impl Pass for Responses {
    type Answer = Survey;

    fn empty(&self, _: &View<'_>) -> Survey {
        Survey::default()
    }

    fn add(&self, _: &View<'_>, survey: &mut Survey, block: &mut Block<'_>) -> Result<()> {
        let loss = block.window.loss;
        survey.has_corner |= loss.check(block.window, block.span.clone())?;
        survey.has_log_likelihood |= loss.has_log_likelihood(block.local(0));
        if block.window.is_weighted() {
            survey.rows += block.weighted().count();
            survey.cases += block.weighted().map(|(row, _)| block.count(row)).sum::<f64>();
            survey.weight += block.weights.iter().sum::<f64>();
        } else {
            survey.rows += block.len();
            survey.cases += block.len() as f64;
            survey.weight += block.len() as f64;
        }
        if self.tries_information {
            // A few rows of each block show it in long data, and all of them in short.
            let stride = block.window.shape.rows / 1000 + 1;
            for row in (0..block.len()).step_by(stride) {
                let information = loss.typical_information(block.local(row));
                survey.include_informations((information, information));
            }
        }
        Ok(())
    }
}

impl Merge for Survey {
    fn merge(&mut self, later: Self) {
        self.rows += later.rows;
        self.cases += later.cases;
        self.weight += later.weight;
        self.has_log_likelihood |= later.has_log_likelihood;
        self.has_corner |= later.has_corner;
        later.informations.into_iter().for_each(|range| self.include_informations(range));
    }
}

/// The log-likelihood of a perfect fit.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Saturated;

/// A sum that is `None` if any term is.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct OptionalSum(pub(crate) Option<f64>);

impl Pass for Saturated {
    type Answer = OptionalSum;

    fn empty(&self, _: &View<'_>) -> OptionalSum {
        OptionalSum(Some(0.0))
    }

    fn add(&self, _: &View<'_>, total: &mut OptionalSum, block: &mut Block<'_>) -> Result<()> {
        let terms = block.weighted().map(|(row, weight)| Some(weight * block.window.loss.saturated(block.local(row))?));
        total.merge(OptionalSum(terms.sum()));
        Ok(())
    }
}

impl Merge for OptionalSum {
    fn merge(&mut self, later: Self) {
        self.0 = self.0.zip(later.0).map(|(sum, later)| sum + later);
    }
}
