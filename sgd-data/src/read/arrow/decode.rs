//! From the arrays of one column to its numbers or labels.

use arrow_array::cast::AsArray;
use arrow_array::types::{ArrowPrimitiveType, Float32Type, Float64Type, Int32Type, Int64Type};
use arrow_array::{Array, ArrayRef, Float64Array};
use arrow_schema::DataType;
use hashbrown::HashMap;

use super::cells::{cells, keys};
use crate::column::Cell;
use crate::read::Target;
use crate::table::{Labels, Listing, NO_LABEL, Slot};

/// A failure is the row within the array, and the problem.
type Result<T> = std::result::Result<T, (usize, String)>;

pub(super) enum Decoded {
    Numbers { values: Float64Array, has_missing: bool },
    Labels(Vec<u32>, Labels),
}

pub(super) struct Decoder {
    pub(super) target: Target,
    /// Whether the writer vouches for the order of a dictionary; `None` if the format's dictionaries have no order.
    is_ordered: Option<bool>,
    /// The dictionary of the array before, which the next is likely to share.
    dictionary: Option<ArrayRef>,
    /// The codes of the integers so far, which spare a large factor a label for every row.
    integers: HashMap<i128, u32>,
}

impl Decoder {
    pub(super) fn new(target: Target, is_ordered: Option<bool>) -> Self {
        Self { target, is_ordered, dictionary: None, integers: HashMap::new() }
    }

    /// `lineage` has any structs that the array is in, and then the array.
    pub(super) fn decode(&mut self, lineage: &[&ArrayRef]) -> Result<Decoded> {
        let (&array, structs) = lineage.split_last().expect("a lineage ends in an array");
        let mut decoded = match self.target.slot {
            Slot::Code(_) if array.as_any_dictionary_opt().is_some() => self.categories(array)?,
            Slot::Code(_) => self.labels(array)?,
            _ => self.numbers(array)?,
        };
        // The fields of a null struct may hold anything.
        for nulls in structs.iter().filter_map(|parent| parent.nulls()).filter(|nulls| nulls.null_count() > 0) {
            match &mut decoded {
                Decoded::Numbers { values, has_missing } => {
                    let cells = values
                        .values()
                        .iter()
                        .zip(nulls)
                        .map(|(&value, is_valid)| if is_valid { value } else { f64::NAN });
                    *values = Float64Array::from_iter_values(cells);
                    *has_missing = true;
                }
                Decoded::Labels(codes, _) => {
                    codes.iter_mut().zip(nulls).filter(|(_, is_valid)| !is_valid).for_each(|(code, _)| *code = NO_LABEL)
                }
            }
        }
        Ok(decoded)
    }

    fn numbers(&self, array: &dyn Array) -> Result<Decoded> {
        let is_finite = |values: &Float64Array| values.values().iter().fold(true, |all, value| all & value.is_finite());
        if let Some(values) = self.plain_numbers(array).filter(is_finite) {
            return Ok(Decoded::Numbers { values, has_missing: false });
        }
        let number = |(row, cell): (usize, Option<Cell<'_>>)| {
            cell.map_or(Ok(f64::NAN), |cell| self.target.converter.number(cell)).map_err(|problem| (row, problem))
        };
        let values: Vec<f64> = cells(array).enumerate().map(number).collect::<Result<_>>()?;
        Ok(Decoded::Numbers { has_missing: values.iter().any(|value| value.is_nan()), values: values.into() })
    }

    /// The usual case, in which the converter would change nothing.
    fn plain_numbers(&self, array: &dyn Array) -> Option<Float64Array> {
        fn widened<T: ArrowPrimitiveType>(array: &dyn Array, widen: impl Fn(T::Native) -> f64) -> Float64Array {
            array.as_primitive::<T>().unary(widen)
        }
        let converter = &self.target.converter;
        Some(match array.data_type() {
            _ if array.null_count() > 0 || !converter.takes_plain_numbers() => return None,
            DataType::Float64 => array.as_primitive::<Float64Type>().clone(),
            DataType::Float32 if !converter.column.is_compared => widened::<Float32Type>(array, f64::from),
            DataType::Int32 => widened::<Int32Type>(array, f64::from),
            DataType::Int64 => widened::<Int64Type>(array, |value| value as f64),
            _ => return None,
        })
    }

    /// A dictionary's keys are codes already. All its values become labels, so that they keep their order.
    fn categories(&mut self, array: &dyn Array) -> Result<Decoded> {
        let values = array.as_any_dictionary().values();
        let keys = keys(array);
        let is_shared = self.dictionary.as_ref().is_some_and(|before| before.to_data().ptr_eq(&values.to_data()));
        let labels = if is_shared {
            Labels { kept: values.len(), ..Labels::default() }
        } else {
            let label = |(key, cell): (usize, Option<Cell<'_>>)| {
                let row = || keys.iter().position(|&used| used == key).unwrap_or(0);
                cell.map_or(Ok(None), |cell| self.target.converter.label(cell)).map_err(|problem| (row(), problem))
            };
            let added = cells(values).enumerate().map(label).collect::<Result<_>>()?;
            let listing = match self.is_ordered {
                None => Listing::Cells,
                Some(false) if is_by_first_row(&keys, array) => Listing::Encoding,
                Some(_) => Listing::Categories,
            };
            Labels { kept: 0, added, listing, are_typed: is_typed(values) }
        };
        self.dictionary = Some(ArrayRef::clone(values));
        let nulls = array.nulls();
        let code = |(row, key)| if nulls.is_some_and(|nulls| nulls.is_null(row)) { NO_LABEL } else { key as u32 };
        Ok(Decoded::Labels(keys.into_iter().enumerate().map(code).collect(), labels))
    }

    fn labels(&mut self, array: &dyn Array) -> Result<Decoded> {
        /// So many integers are remembered between batches. An identifier that is hashed may have no end of them.
        const MAX_REMEMBERED: usize = 1 << 20;
        if self.integers.len() > MAX_REMEMBERED {
            self.integers.clear();
        }
        let mut labels = Labels { kept: self.integers.len(), are_typed: is_typed(array), ..Labels::default() };
        let (mut strings, mut floats) = (HashMap::new(), HashMap::new());
        let mut codes = Vec::with_capacity(array.len());
        for (row, cell) in cells(array).enumerate() {
            let next = (labels.kept + labels.added.len()) as u32;
            let code = match cell {
                None => NO_LABEL,
                Some(Cell::Months(_)) => next,
                Some(Cell::Integer(value)) => *self.integers.entry(value).or_insert(next),
                Some(Cell::Logical(value)) => *self.integers.entry(value.into()).or_insert(next),
                Some(Cell::Text(bytes) | Cell::String(bytes) | Cell::Bytes(bytes)) => {
                    *strings.entry(bytes).or_insert(next)
                }
                Some(Cell::Single(value)) => *floats.entry(f64::from(value).to_bits()).or_insert(next),
                Some(Cell::Moment(moment)) => *floats.entry(moment.seconds.to_bits()).or_insert(next),
                Some(Cell::Double(value) | Cell::Time(value) | Cell::Duration { ticks: value, .. }) => {
                    *floats.entry(value.to_bits()).or_insert(next)
                }
            };
            if let Some(cell) = cell.filter(|_| code == next) {
                labels.added.push(self.target.converter.label(cell).map_err(|problem| (row, problem))?);
            }
            codes.push(code);
        }
        Ok(Decoded::Labels(codes, labels))
    }
}

fn is_typed(array: &dyn Array) -> bool {
    !array.data_type().is_string() && !array.data_type().is_binary()
}

/// Whether each new key is the next one, as it is when a dictionary is built by going through the rows.
fn is_by_first_row(keys: &[usize], array: &dyn Array) -> bool {
    let mut used = keys.iter().enumerate().filter(|&(row, _)| array.is_valid(row));
    used.try_fold(0, |next, (_, &key)| (key <= next).then_some(next.max(key + 1))).is_some()
}
