//! One pass over rows that arrive in batches.

mod checkpoint;
mod diagonal;
mod pass;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

pub use checkpoint::Checkpoint;
use pass::OnePass;
pub(super) use pass::fit_in_one_pass;

use super::plan::{Plan, Wishes};
use crate::pass::{ModelData, Selection};
use crate::{Combination, Dataset, Error, Fit, Likelihood, ProgressiveLoss, Scalar, Sgd};

/// A one-pass fit in progress, whose memory does not grow with the rows. Any split into batches gives the same bits.
///
/// It comes from [`Sgd::stream`](crate::Sgd::stream) or [`Sgd::resume`](crate::Sgd::resume). For single rows of a fixed
/// size, see [`Online`](crate::Online).
pub struct Stream<M, T = f64> {
    model: Arc<M>,
    pass: OnePass,
    precision: PhantomData<T>,
}

impl<M: Likelihood, T: Scalar> Stream<M, T> {
    pub(crate) fn begin(
        model: &Arc<M>,
        wishes: &Wishes,
        first: &Dataset<'_, T, M::Observation>,
    ) -> Result<Self, Error> {
        let task = ModelData::new(Arc::clone(model), first);
        let mut pass = OnePass::begin(&task, model, Plan::for_stream(wishes, &task, model)?)?;
        // Beginning may have estimated a nuisance parameter.
        let model = task.model();
        let task = ModelData::new(Arc::clone(&model), first);
        pass.check(&task)?;
        pass.take_in_first((&task, Selection::All), &model)?;
        Ok(Self { model, pass, precision: PhantomData })
    }

    pub(crate) fn resume(model: &Arc<M>, wishes: &Wishes, state: Checkpoint) -> Result<Self, Error> {
        Ok(Self { model: Arc::clone(model), pass: OnePass::resume(model, wishes, state)?, precision: PhantomData })
    }

    /// Takes in all of a batch, in its given order, or none of it.
    ///
    /// An error or a cancellation leaves the state unchanged. After a cancellation, [`fit`](Self::fit) ends as
    /// [`Cancelled`](crate::Ending::Cancelled) until the next update.
    pub fn update(&mut self, batch: &Dataset<'_, T, M::Observation>) -> Result<(), Error> {
        self.pass.update(&ModelData::new(Arc::clone(&self.model), batch), &self.model)
    }

    /// The estimate so far, with its standard errors and a checkpoint. The stream can go on after it.
    pub fn fit(&self) -> Result<Fit<M, T>, Error> {
        let mut model = Arc::clone(&self.model);
        let (report, checkpoint) = self.pass.results(&mut model)?;
        Ok(Fit::new(model, report, Some(checkpoint)))
    }

    /// Whether the method is the [`Block`](crate::method::Block) one.
    pub fn is_block(&self) -> bool {
        self.pass.state.is_block()
    }

    /// Whether it can take in new columns and classes, as the block and the [`Diagonal`](crate::method::Diagonal) method can.
    pub fn can_grow(&self) -> bool {
        self.pass.state.can_grow()
    }

    /// For the diagonal method, how well it has predicted the recent rows. Unlike a [`fit`](Self::fit), this costs nothing.
    pub fn progressive_loss(&self) -> Option<ProgressiveLoss> {
        self.pass.state.diagonal.as_ref()?.recent_loss()
    }

    /// Changes to these columns for the batches to come, as when a level first appears. Each says what it was on the rows
    /// so far. A penalty's factors follow the columns, and are 1 for a new one.
    ///
    /// If no method was named, a stream that outgrows the block method goes over to the diagonal one. That method needs each
    /// old column to stay a column.
    ///
    /// ```
    /// # use sgd_core::{Combination, Dataset, Model, Real, Sgd};
    /// # struct Line;
    /// # impl Model for Line {
    /// #     type Response = f64;
    /// #     fn score<S: Real>(&self, eta: S, y: &f64) -> S { S::of(*y) - eta }
    /// # }
    /// let mut stream = Sgd::new(Line).stream(&Dataset::row_major(&[1.0, 2.0, 3.0], 1, &[2.0, 4.0, 6.0])?)?;
    /// stream.widen(&[Combination::column(0), Combination::default()], None)?;
    /// stream.update(&Dataset::row_major(&[1.0, 1.0], 2, &[7.0])?)?;
    /// assert!((stream.fit()?.coefficients()[1] - 5.0).abs() < 1e-9);
    /// # Ok::<(), sgd_core::Error>(())
    /// ```
    pub fn widen(&mut self, columns: &[Combination], names: Option<Vec<String>>) -> Result<(), Error> {
        self.pass.widen(columns, names, &self.model)
    }

    /// Changes to the model of `other`, which has more classes or has them in another order. The responses are indices of
    /// classes, and `classes` has the new index of each old one.
    pub fn regroup(&mut self, other: &Sgd<M>, classes: &[usize]) -> Result<(), Error> {
        let model = other.model();
        model.check_parameters()?;
        self.pass.regroup(classes, &self.model, &model.properties())?;
        self.model = model;
        Ok(())
    }
}

/// A copy goes on by itself, so it can undo several updates.
impl<M, T> Clone for Stream<M, T> {
    fn clone(&self) -> Self {
        Self { model: Arc::clone(&self.model), pass: self.pass.clone(), precision: PhantomData }
    }
}

impl<M, T> fmt::Debug for Stream<M, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stream")
            .field("method", &self.pass.state.method)
            .field("rows", &self.pass.state.rows)
            .finish_non_exhaustive()
    }
}
