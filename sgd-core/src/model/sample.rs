use std::cell::RefCell;
use std::fmt;

use crate::Error;
use crate::error::Result;

/// Visits the rows with `(eta, response, weight, count)`. The flag says whether `eta` is wanted.
pub(crate) type Visit<'a, Y> = dyn Fn(bool, &mut dyn FnMut(&[f64], &Y, f64, f64)) -> Result<()> + 'a;

/// All rows of a fit, in order, for a model that must see more than one at a time.
///
/// Each call is a pass over the data. Rows of weight 0 are included. If reading fails, the pass
/// ends early and the fit returns that error.
pub struct Sample<'a, Y> {
    visit: &'a Visit<'a, Y>,
    failure: RefCell<Option<Error>>,
}

impl<'a, Y> Sample<'a, Y> {
    pub(crate) fn lend<R>(visit: &'a Visit<'a, Y>, user: impl FnOnce(&Self) -> R) -> Result<R> {
        let sample = Self { visit, failure: RefCell::new(None) };
        let result = user(&sample);
        sample.failure.into_inner().map_or(Ok(result), Err)
    }

    /// Calls `each(response, weight)`.
    pub fn for_each(&self, mut each: impl FnMut(&Y, f64)) {
        self.run(false, &mut |_, y, weight, _| each(y, weight));
    }

    /// Calls `each(eta, response, weight)` with the current linear predictor, offset included; with the first,
    /// if the model has several.
    pub fn for_each_fitted(&self, mut each: impl FnMut(f64, &Y, f64)) {
        self.run(true, &mut |eta, y, weight, _| each(eta[0], y, weight));
    }

    /// Calls `each(response, weight, count)` for a row that stands for `count` cases, each of this weight. The other
    /// methods give it their total weight, which is enough for a sum that is linear in the weights.
    pub fn for_each_counted(&self, mut each: impl FnMut(&Y, f64, f64)) {
        self.run(false, &mut |_, y, weight, count| each(y, if count > 0.0 { weight / count } else { 0.0 }, count));
    }

    fn run(&self, fitted: bool, each: &mut EachRow<'_, Y>) {
        if let Err(error) = (self.visit)(fitted, each) {
            self.failure.borrow_mut().get_or_insert(error);
        }
    }
}

/// Takes a row's predictors, response, total weight and number of cases.
type EachRow<'a, Y> = dyn FnMut(&[f64], &Y, f64, f64) + 'a;

impl<Y> fmt::Debug for Sample<'_, Y> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sample").finish_non_exhaustive()
    }
}
