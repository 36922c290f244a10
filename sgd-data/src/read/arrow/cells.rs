//! The cells of an Arrow array.

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef};
use arrow_schema::{DataType, TimeUnit};

use crate::column::{Cell, Missing, Moment, SAMPLE_ROWS, Tally};

/// Gives the cell of a row that is not null.
type Getter<'a> = Box<dyn Fn(usize) -> Cell<'a> + 'a>;

/// The cell of each row; `None` for a null.
pub(super) fn cells(array: &dyn Array) -> impl Iterator<Item = Option<Cell<'_>>> {
    let (nulls, get) = (array.logical_nulls(), getter(array));
    (0..array.len()).map(move |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| get(row)))
}

/// The first strings of a column.
pub(super) fn tally<'a>(arrays: impl Iterator<Item = &'a ArrayRef>, missing: &Missing) -> Tally {
    let cells = arrays.flat_map(|array| cells(array)).take(SAMPLE_ROWS);
    Tally::of(
        cells.filter_map(|cell| if let Some(Cell::String(bytes)) = cell { Some(bytes) } else { None }),
        missing,
        true,
    )
}

fn primitive<'a, T: ArrowPrimitiveType>(array: &'a dyn Array, cell: impl Fn(T::Native) -> Cell<'a> + 'a) -> Getter<'a> {
    let values = array.as_primitive::<T>().values();
    Box::new(move |row| cell(values[row]))
}

fn integer<T: ArrowPrimitiveType<Native: Into<i128>>>(array: &dyn Array) -> Getter<'_> {
    primitive::<T>(array, |value| Cell::Integer(value.into()))
}

fn decimal(digits: i128, scale: i8) -> Cell<'static> {
    if scale == 0 { Cell::Integer(digits) } else { Cell::Double(digits as f64 / 10_f64.powi(scale.into())) }
}

/// An array of times, whose cells `cell` makes from a count of ticks and the ticks in a second.
fn time<'a, T>(array: &'a dyn Array, unit: &TimeUnit, cell: fn(f64, f64) -> Cell<'static>) -> Getter<'a>
where
    T: ArrowPrimitiveType<Native: Into<i64>>,
{
    let per_second = match unit {
        TimeUnit::Second => 1.0,
        TimeUnit::Millisecond => 1e3,
        TimeUnit::Microsecond => 1e6,
        TimeUnit::Nanosecond => 1e9,
    };
    primitive::<T>(array, move |ticks| cell(ticks.into() as f64, per_second))
}

fn getter(array: &dyn Array) -> Getter<'_> {
    use DataType::*;
    use TimeUnit::{Microsecond, Millisecond, Nanosecond, Second};
    const MILLISECONDS_PER_DAY: f64 = 86_400_000.0;
    let instant = |ticks, per_second| Cell::Moment(Moment::instant(ticks / per_second));
    let duration = |ticks, per_second| Cell::Duration { ticks, per_second };
    let of_day = |ticks, per_second| Cell::Time(ticks / per_second);
    macro_rules! strings {
        ($array:expr) => {{
            let array = $array;
            Box::new(move |row| Cell::String(array.value(row).as_ref()))
        }};
    }
    match array.data_type() {
        Boolean => Box::new(move |row| Cell::Logical(array.as_boolean().value(row))),
        Int8 => integer::<Int8Type>(array),
        Int16 => integer::<Int16Type>(array),
        Int32 => integer::<Int32Type>(array),
        Int64 => integer::<Int64Type>(array),
        UInt8 => integer::<UInt8Type>(array),
        UInt16 => integer::<UInt16Type>(array),
        UInt32 => integer::<UInt32Type>(array),
        UInt64 => integer::<UInt64Type>(array),
        Float16 => primitive::<Float16Type>(array, |value| Cell::Single(value.to_f32())),
        Float32 => primitive::<Float32Type>(array, Cell::Single),
        Float64 => primitive::<Float64Type>(array, Cell::Double),
        &Decimal32(_, scale) => primitive::<Decimal32Type>(array, move |digits| decimal(digits.into(), scale)),
        &Decimal64(_, scale) => primitive::<Decimal64Type>(array, move |digits| decimal(digits.into(), scale)),
        &Decimal128(_, scale) => primitive::<Decimal128Type>(array, move |digits| decimal(digits, scale)),
        &Decimal256(_, scale) => primitive::<Decimal256Type>(array, move |digits| {
            Cell::Double(format!("{digits}e{}", -i32::from(scale)).parse().unwrap_or(f64::INFINITY))
        }),
        Date32 => primitive::<Date32Type>(array, |days| Cell::Moment(Moment::date(days.into()))),
        Date64 => {
            primitive::<Date64Type>(array, |ticks| Cell::Moment(Moment::date(ticks as f64 / MILLISECONDS_PER_DAY)))
        }
        Timestamp(unit @ Second, _) => time::<TimestampSecondType>(array, unit, instant),
        Timestamp(unit @ Millisecond, _) => time::<TimestampMillisecondType>(array, unit, instant),
        Timestamp(unit @ Microsecond, _) => time::<TimestampMicrosecondType>(array, unit, instant),
        Timestamp(unit @ Nanosecond, _) => time::<TimestampNanosecondType>(array, unit, instant),
        Duration(unit @ Second) => time::<DurationSecondType>(array, unit, duration),
        Duration(unit @ Millisecond) => time::<DurationMillisecondType>(array, unit, duration),
        Duration(unit @ Microsecond) => time::<DurationMicrosecondType>(array, unit, duration),
        Duration(unit @ Nanosecond) => time::<DurationNanosecondType>(array, unit, duration),
        Time32(unit @ Second) => time::<Time32SecondType>(array, unit, of_day),
        Time32(unit) => time::<Time32MillisecondType>(array, unit, of_day),
        Time64(unit @ Microsecond) => time::<Time64MicrosecondType>(array, unit, of_day),
        Time64(unit) => time::<Time64NanosecondType>(array, unit, of_day),
        Utf8 => strings!(array.as_string::<i32>()),
        LargeUtf8 => strings!(array.as_string::<i64>()),
        Utf8View => strings!(array.as_string_view()),
        Binary => strings!(array.as_binary::<i32>()),
        LargeBinary => strings!(array.as_binary::<i64>()),
        BinaryView => strings!(array.as_binary_view()),
        FixedSizeBinary(_) => strings!(array.as_fixed_size_binary()),
        Dictionary(..) => {
            let (keys, get) = (keys(array), getter(array.as_any_dictionary().values()));
            Box::new(move |row| get(keys[row]))
        }
        // Only nulls are left: other types are refused when their column is selected.
        _ => Box::new(|_| Cell::Double(f64::NAN)),
    }
}

/// The keys of a dictionary. That of a null is arbitrary.
pub(super) fn keys(array: &dyn Array) -> Vec<usize> {
    let dictionary = array.as_any_dictionary();
    if dictionary.values().is_empty() { vec![0; array.len()] } else { dictionary.normalized_keys() }
}
