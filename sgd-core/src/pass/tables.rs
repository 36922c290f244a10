//! A data set without its precision, so that reading it is compiled once for each type of response, and not for each model.

use std::ops::Range;

use super::selection::Rows;
use super::{Flow, Selection, Shape};
use crate::data::{Layout, Storage, Table};
use crate::numerics::Values;
use crate::{Dataset, Error, Result, Scalar};

/// A table in memory, and which of its rows are visited.
pub(super) struct Lent<'a, Y> {
    pub(super) values: Values<'a>,
    pub(super) layout: &'a Layout<'a>,
    pub(super) responses: &'a [Y],
    pub(super) weights: Option<&'a [f64]>,
    pub(super) frequencies: Option<&'a [f64]>,
    pub(super) offsets: Option<&'a [f64]>,
    pub(super) clusters: Option<&'a [u32]>,
    /// Each visited row's number in this table, and in the whole data set.
    pub(super) local: &'a Rows<'a>,
    pub(super) global: &'a Rows<'a>,
}

impl<'a, Y> Lent<'a, Y> {
    fn new<T: Scalar>(table: &'a Table<'a, T, Y>, local: &'a Rows<'a>, global: &'a Rows<'a>) -> Self {
        Self {
            values: T::erase(&table.features.values),
            layout: &table.features.layout,
            responses: &table.responses,
            weights: table.weights.as_deref(),
            frequencies: table.frequencies.as_deref(),
            offsets: table.offsets.as_deref(),
            clusters: table.clusters.as_deref(),
            local,
            global,
        }
    }
}

/// Rows with responses of the type `Y`, which come a table at a time.
pub(super) trait Tables<Y>: Sync {
    fn shape(&self) -> Shape<'_>;
    fn is_in_memory(&self) -> bool;
    fn for_each(&self, selection: Selection<'_>, each: &mut dyn FnMut(Lent<'_, Y>) -> Flow) -> Result<()>;
}

impl<T: Scalar, Y: Send + Sync> Tables<Y> for Dataset<'_, T, Y> {
    fn shape(&self) -> Shape<'_> {
        Shape {
            rows: self.rows(),
            columns: self.columns(),
            sparse_length: self.sparse_length,
            factors: &self.factors,
            clustered: self.clustered,
            allows_intercept: self.allows_intercept,
            precision: self.precision,
            names: self.names.as_deref(),
            predictors: &self.predictors,
        }
    }

    fn is_in_memory(&self) -> bool {
        matches!(self.storage, Storage::Memory(_))
    }

    fn for_each(&self, selection: Selection<'_>, each: &mut dyn FnMut(Lent<'_, Y>) -> Flow) -> Result<()> {
        let source = match &self.storage {
            Storage::Streamed(source) => source,
            Storage::Memory(table) => {
                let mut pieces = selection.pieces(self.rows(), usize::MAX);
                return pieces.try_for_each(|rows| each(Lent::new(table, &rows, &rows)).map(drop));
            }
        };
        let read = |global: &Rows<'_>| {
            let (ranges, local) = global.gather();
            let data = source.read(&ranges)?;
            Error::require_length("the rows from the source", ranges.iter().map(Range::len).sum(), data.rows())?;
            Error::require_length("the columns from the source", self.columns(), data.columns())?;
            match data.storage {
                Storage::Memory(table) => Ok((table, local)),
                Storage::Streamed(_) => Err(Error::unsupported("a source must return rows in memory")),
            }
        };
        let loads = selection.pieces(self.rows(), source.window().max(1)).map(|global| (read(&global), global));
        read_ahead(loads, |loads| {
            for (loaded, global) in loads {
                let (table, local) = loaded?;
                if each(Lent::new(&table, &local, &global))?.is_break() {
                    break;
                }
            }
            Ok(())
        })
    }
}

/// Lends `consume` the items, each made on another thread while the one before is in use.
///
/// A worker of rayon's pool makes them itself: that thread may need the pool, and would wait for ever if all
/// its workers were waiting here.
fn read_ahead<I: Send, R>(
    mut items: impl Iterator<Item = I> + Send,
    consume: impl FnOnce(&mut dyn Iterator<Item = I>) -> R,
) -> R {
    if rayon::current_thread_index().is_some() {
        return consume(&mut items);
    }
    std::thread::scope(|scope| {
        let (sender, receiver) = std::sync::mpsc::sync_channel(0);
        scope.spawn(move || items.try_for_each(|item| sender.send(item).ok()));
        consume(&mut receiver.into_iter())
    })
}
