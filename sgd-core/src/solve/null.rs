//! The fit without any column, which a deviance is compared with.

use super::observer::Monitor;
use super::settings::Settings;
use super::{certify, start};
use crate::Result;
use crate::objective::Objective;

/// The best log-likelihood without any column, at the present nuisance parameter. Its passes read no predictors.
pub(crate) fn null_log_likelihood(objective: &Objective<'_>) -> Result<Option<f64>> {
    let null = objective.rows_alone(objective.scaling().without_columns()).holding_nuisance();
    let settings = Settings::default();
    let mut optimizer = certify::optimizer(&null, start::automatic(&null, &settings)?, 0)?;
    if !optimizer.point().summary.is_finite() {
        return Ok(None);
    }
    if null.scaling().has_intercept() {
        optimizer.maximize(&null, settings.goal(&null), &mut Monitor::default())?;
    }
    Ok(Some(optimizer.point().summary.log_likelihood))
}
