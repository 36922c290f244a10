//! The cells of an Arrow array.

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef};
use arrow_schema::{DataType, IntervalUnit, TimeUnit};

use crate::column::{Cell, Evidence, Missing, Moment, SAMPLE_ROWS, Tally, as_text};

/// Gives the cell of a row that is not null.
type Getter<'a> = Box<dyn Fn(usize) -> Cell<'a> + 'a>;

/// The cell of each row; `None` for a null.
pub(super) fn cells(array: &dyn Array) -> impl Iterator<Item = Option<Cell<'_>>> {
    let (nulls, get) = (array.logical_nulls(), getter(array));
    (0..array.len()).map(move |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| get(row)))
}

/// What the first strings or bytes of a column show. Bytes that are no text are identifiers.
pub(super) fn evidence<'a>(arrays: impl Iterator<Item = &'a ArrayRef>, missing: &Missing) -> Evidence {
    let text = |cell| match cell {
        Cell::String(bytes) => Some(bytes),
        Cell::Bytes(bytes) => as_text(bytes).map(str::as_bytes),
        _ => None,
    };
    let texts: Option<Vec<_>> = arrays.flat_map(|array| cells(array)).take(SAMPLE_ROWS).flatten().map(text).collect();
    texts.map_or(Evidence::Categories { has_order: false }, |texts| {
        Evidence::Text(Tally::of(texts.into_iter(), missing, true))
    })
}

fn primitive<'a, T: ArrowPrimitiveType>(array: &'a dyn Array, cell: impl Fn(T::Native) -> Cell<'a> + 'a) -> Getter<'a> {
    let values = array.as_primitive::<T>().values();
    Box::new(move |row| cell(values[row]))
}

fn integer<T: ArrowPrimitiveType<Native: Into<i128>>>(array: &dyn Array) -> Getter<'_> {
    primitive::<T>(array, |value| Cell::Integer(value.into()))
}

/// Whole numbers up to this size are doubles.
const EXACT: u64 = 1 << 53;

/// One division rounds correctly if both its operands are exact. Any other decimal goes through its text.
fn decimal(digits: i128, scale: i8) -> Cell<'static> {
    match scale {
        0 => Cell::Integer(digits),
        1..=18 if digits.unsigned_abs() <= EXACT.into() => {
            Cell::Double(digits as f64 / 10_i64.pow(scale.unsigned_abs().into()) as f64)
        }
        _ => long_decimal(digits, scale),
    }
}

fn long_decimal(digits: impl std::fmt::Display, scale: i8) -> Cell<'static> {
    Cell::Double(format!("{digits}e{}", -i32::from(scale)).parse().unwrap_or(f64::INFINITY))
}

/// A count of nanoseconds since 1970 has more digits than a double, so its whole seconds are split off first.
fn instant(ticks: i64, per_second: i64) -> Cell<'static> {
    // In nanoseconds the largest count is a time in the year 2262, and in any longer unit DuckDB's infinity.
    if ticks.unsigned_abs() == i64::MAX.unsigned_abs() && per_second < 1_000_000_000 {
        return Cell::Moment(Moment::instant(f64::INFINITY.copysign(ticks as f64)));
    }
    let whole = if ticks.unsigned_abs() <= EXACT { 0 } else { ticks / per_second };
    Cell::Moment(Moment::instant(whole as f64 + (ticks - whole * per_second) as f64 / per_second as f64))
}

/// The largest count of days is DuckDB's infinity.
fn date<'a>(days: i32) -> Cell<'a> {
    let is_infinite = days.unsigned_abs() == i32::MAX.unsigned_abs();
    Cell::Moment(Moment::date(if is_infinite { f64::INFINITY.copysign(days.into()) } else { days.into() }))
}

/// A day counts as 24 hours, as it does in a difference of timestamps.
fn interval<'a>(IntervalMonthDayNano { months, days, nanoseconds }: IntervalMonthDayNano) -> Cell<'a> {
    const NANOSECONDS_PER_DAY: i128 = 86_400_000_000_000;
    let ticks = i128::from(days) * NANOSECONDS_PER_DAY + i128::from(nanoseconds);
    if months == 0 { Cell::Duration { ticks: ticks as f64, per_second: 1e9 } } else { Cell::Months(months) }
}

/// An array of times, whose cells `cell` makes from a count of ticks and the ticks in a second.
fn time<'a, T>(array: &'a dyn Array, unit: &TimeUnit, cell: fn(i64, i64) -> Cell<'static>) -> Getter<'a>
where
    T: ArrowPrimitiveType<Native: Into<i64>>,
{
    let per_second = match unit {
        TimeUnit::Second => 1,
        TimeUnit::Millisecond => 1000,
        TimeUnit::Microsecond => 1_000_000,
        TimeUnit::Nanosecond => 1_000_000_000,
    };
    primitive::<T>(array, move |ticks| cell(ticks.into(), per_second))
}

fn getter(array: &dyn Array) -> Getter<'_> {
    use DataType::*;
    use TimeUnit::{Microsecond, Millisecond, Nanosecond, Second};
    const MILLISECONDS_PER_DAY: f64 = 86_400_000.0;
    let duration = |ticks, per_second| Cell::Duration { ticks: ticks as f64, per_second: per_second as f64 };
    let of_day = |ticks, per_second| Cell::Time(ticks as f64 / per_second as f64);
    macro_rules! strings {
        ($cell:ident, $array:expr) => {{
            let array = $array;
            Box::new(move |row| Cell::$cell(array.value(row).as_ref()))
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
        &Decimal256(_, scale) => primitive::<Decimal256Type>(array, move |digits| long_decimal(digits, scale)),
        Date32 => primitive::<Date32Type>(array, date),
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
        Interval(IntervalUnit::MonthDayNano) => primitive::<IntervalMonthDayNanoType>(array, interval),
        Utf8 => strings!(String, array.as_string::<i32>()),
        LargeUtf8 => strings!(String, array.as_string::<i64>()),
        Utf8View => strings!(String, array.as_string_view()),
        Binary => strings!(Bytes, array.as_binary::<i32>()),
        LargeBinary => strings!(Bytes, array.as_binary::<i64>()),
        BinaryView => strings!(Bytes, array.as_binary_view()),
        FixedSizeBinary(_) => strings!(Bytes, array.as_fixed_size_binary()),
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
