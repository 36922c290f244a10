//! Some rows as one string of bytes, which is used where it lies.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sgd_core::cluster::wire::{self, Failure, Stamp};

use super::{Recipe, from_json};
use crate::column::{Column, Notation, Order};
use crate::design::{Extent, Plan};
use crate::error::{Error, Result};
use crate::request::Grouping;
use crate::table::{Floats, Table, Words};
use crate::{Batches, Frame, Input};

/// Bytes that somebody else may own.
pub type Bytes = Arc<dyn AsRef<[u8]> + Send + Sync>;

/// The header's length comes first, in so many bytes. Every array starts at a multiple of that.
const WORD: usize = size_of::<u64>();

/// Consecutive rows of a partition.
#[derive(Debug)]
pub struct Parcel {
    /// The rows.
    pub frame: Frame,
    /// The index of the partition, and of the first row in it.
    pub place: (usize, usize),
    /// Of the rows.
    pub stamp: Stamp,
    groups: Option<Grouping>,
}

#[derive(Serialize, Deserialize)]
struct Header {
    recipe: Recipe,
    place: (usize, usize),
    stamp: Stamp,
    words: Vec<Vec<String>>,
    columns: Vec<Shown>,
    dropped: usize,
    gaps: crate::Gaps,
    empty_column: Option<String>,
    notes: Vec<String>,
    /// The bytes of each array: of the rows, and of those that were dropped.
    lengths: [[usize; 4]; 2],
}

/// What a parcel's rows have shown of a column, beyond the plan.
#[derive(Serialize, Deserialize)]
struct Shown {
    order: Order,
    notation: Option<Notation>,
    is_point_presumed: bool,
}

impl Shown {
    fn of(column: &Column) -> Self {
        Self { order: column.order.clone(), notation: column.notation, is_point_presumed: column.is_point_presumed }
    }

    fn restore(self, column: &Column) -> Column {
        let Self { order, notation, is_point_presumed } = self;
        Column { order, notation, is_point_presumed, ..column.clone() }
    }
}

fn failure(place: (usize, usize), error: Error) -> Failure {
    let is_usage = matches!(error, Error::Formula(_) | Error::Fit(sgd_core::Error::Unsupported(_)));
    Failure { place, is_usage, message: error.to_string() }
}

/// Reads the rows that start at a place, and hands over a parcel in several slices. If they cannot be read, it says why
/// in each of its replies.
pub fn pack<R>(recipe: &[u8], input: Input, place: (usize, usize), join: impl FnOnce(&[&[u8]]) -> R) -> R {
    let read = read(recipe, input, place).map_err(|error| failure(place, error));
    let (header, frame) = match read {
        Ok((header, frame)) => (Ok(header), Some(frame)),
        Err(failure) => (Err(failure), None),
    };
    let (header, padding) = (wire::seal(&header), [0; WORD]);
    let length = (header.len() as u64).to_le_bytes();
    let arrays = frame.iter().flat_map(|frame| [&frame.table, &frame.dropped_rows]).flat_map(Table::arrays);
    let slices = [&length[..], &header].into_iter().chain(arrays);
    join(
        &slices
            .flat_map(|slice| [slice, &padding[..slice.len().next_multiple_of(WORD) - slice.len()]])
            .collect::<Vec<_>>(),
    )
}

fn read(recipe: &[u8], mut input: Input, place: (usize, usize)) -> Result<(Header, Frame)> {
    let recipe: Recipe = wire::unseal(recipe)?;
    input.options.is_single = recipe.is_single;
    input.options.decimal_comma = recipe.decimal_comma;
    input.options.rows_before = place.1;
    // A parcel's size is the engine's to bound, and it is never spooled.
    input.options.memory = input.options.memory.max(Table::ROOMY);
    let frame =
        Batches::for_plan(input.origins, input.options, from_json(&recipe.plan)?, place == (0, 0))?.read_all()?;
    // The order of levels is for the driver to judge, from all parcels.
    let on_orders = frame.plan.design.order_notes(&frame.schema);
    let header = Header {
        recipe,
        place,
        stamp: stamp(&frame, place)?,
        words: frame.schema.words.iter().map(|words| words.iter().map(String::from).collect()).collect(),
        columns: frame.schema.columns.iter().map(Shown::of).collect(),
        dropped: frame.dropped,
        gaps: frame.gaps.clone(),
        empty_column: frame.empty_column.clone(),
        notes: frame.notes.iter().filter(|note| !on_orders.contains(note)).cloned().collect(),
        lengths: [&frame.table, &frame.dropped_rows].map(|table| table.arrays().map(<[u8]>::len)),
    };
    if frame.table.is_in_memory() && frame.dropped_rows.is_in_memory() {
        Ok((header, frame))
    } else {
        Err(Error::Data(format!("partition {} has a batch of rows that does not fit in memory", place.0)))
    }
}

/// A label counts by its text, since its code depends on the order of the rows.
fn stamp(frame: &Frame, (partition, first_row): (usize, usize)) -> Result<Stamp> {
    /// One step of the hash that rustc calls Fx. The stamp mixes the result well.
    fn absorb(state: u64, word: u64) -> u64 {
        (state.rotate_left(23) ^ word).wrapping_mul(0x517c_c1b7_2722_0a95)
    }
    let (block, widths, mut stamp) = (frame.table.read_range(0..frame.rows())?, frame.schema.widths, Stamp::default());
    let digests = |words: &Words| words.iter().map(|word| wire::digest(word.as_bytes())).collect();
    let labels: Vec<Vec<u64>> = frame.schema.words.iter().map(digests).collect();
    for row in 0..frame.rows() {
        let cells = |width: usize| row * width..(row + 1) * width;
        let matrix = match &block.matrix {
            Floats::Double(values) => values[cells(widths.matrix)].iter().map(|value| value.to_bits()).fold(1, absorb),
            Floats::Single(values) => {
                values[cells(widths.matrix)].iter().map(|value| value.to_bits().into()).fold(1, absorb)
            }
        };
        let numbers = block.numbers[cells(widths.numbers)].iter().map(|value| value.to_bits());
        let codes = block.codes[cells(widths.codes)].iter().zip(&labels).map(|(&code, labels)| labels[code as usize]);
        stamp.add(partition, first_row + row, numbers.chain(codes).fold(matrix, absorb));
    }
    Ok(stamp)
}

impl Parcel {
    /// Opens what [`pack`] made.
    pub fn open(bytes: Bytes) -> std::result::Result<Self, Failure> {
        let damaged = || failure((0, 0), Error::Data("a cached partition is damaged".into()));
        let (length, rest) = (*bytes).as_ref().split_first_chunk::<WORD>().ok_or_else(damaged)?;
        let header = rest.get(..u64::from_le_bytes(*length) as usize).ok_or_else(damaged)?;
        let mut start = WORD + header.len().next_multiple_of(WORD);
        let header = wire::unseal::<std::result::Result<Header, Failure>>(header)??;
        let plan: Plan = from_json(&header.recipe.plan).map_err(|error| failure(header.place, error))?;
        let columns = header.columns.into_iter().zip(&plan.design.columns).map(|(shown, column)| shown.restore(column));
        let mut schema = plan.design.schema(columns.collect());
        schema.words = header.words.into_iter().map(|words| words.into_iter().collect()).collect();
        schema.files.push((format!("partition {}", header.place.0), "row"));
        let is_single = header.recipe.is_single && plan.may_narrow;
        let tables = header.lengths.map(|lengths| {
            let spans = lengths.map(|length| {
                let span = start..start + length;
                start += length.next_multiple_of(WORD);
                span
            });
            Table::shared(schema.widths, is_single, &bytes, spans)
        });
        let [Some(table), Some(dropped_rows)] = tables else { return Err(damaged()) };
        let frame = Frame {
            line_weights: None,
            plan: Arc::new(plan),
            schema: Arc::new(schema),
            table,
            dropped: header.dropped,
            gaps: header.gaps,
            dropped_rows,
            empty_column: header.empty_column,
            notes: header.notes,
            extent: Extent::Whole,
            budget: usize::MAX,
        };
        Ok(Self { frame, place: header.place, stamp: header.stamp, groups: header.recipe.groups })
    }

    /// Each row's cluster or fold, as an index into the keys of all of them.
    pub fn groups(&self, keys: &[u64]) -> Result<Option<Vec<u32>>> {
        let Some(grouping) = &self.groups else { return Ok(None) };
        let (mut numbers, own) = self.frame.keyed_groups(grouping)?;
        // A key can be missing only if no row has it, or if the stamp shows that the rows have changed.
        let indices: Vec<u32> = own.iter().map(|key| keys.binary_search(&key.whole).unwrap_or(0) as u32).collect();
        numbers.iter_mut().for_each(|number| *number = indices[*number as usize]);
        Ok(Some(numbers))
    }

    /// An error about these rows, for a reply.
    pub fn failure(&self, error: Error) -> Failure {
        failure(self.place, error)
    }
}
