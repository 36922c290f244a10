//! What the type of an Arrow field says of its column.

use arrow_schema::{DataType, Field, IntervalUnit};

use crate::column::{Evidence, Kind, Unit};
use crate::error::quoted;

/// Extension types whose storage holds their values as they are meant.
const TRANSPARENT: [&str; 2] = ["arrow.uuid", "arrow.json"];

/// `None` for strings and bytes, whose cells must be looked at. `orders_categories` is false for a format whose
/// dictionaries are a means of compression.
pub(super) fn declared(field: &Field, orders_categories: bool) -> Option<Evidence> {
    match field.extension_type_name() {
        Some("arrow.bool8") => Some(Evidence::Typed(Kind::Logical, Unit::Plain)),
        // The storage of any other may be a code, as the ordinal of a period is.
        Some(name) if !TRANSPARENT.contains(&name) && !field.data_type().is_string() => Some(unusable(name)),
        _ => of_type(field.data_type(), orders_categories),
    }
}

fn unusable(name: &str) -> Evidence {
    Evidence::Unusable(format!("values of the type {}", quoted(name)))
}

fn of_type(data_type: &DataType, orders_categories: bool) -> Option<Evidence> {
    use DataType::{Boolean, Date32, Date64, Dictionary, Duration, Interval, Null, Time32, Time64, Timestamp};
    Some(match data_type {
        Dictionary(_, values) => match of_type(values, orders_categories) {
            Some(unusable @ Evidence::Unusable(_)) => unusable,
            _ if orders_categories => Evidence::Categories { has_order: true },
            other => other.unwrap_or(Evidence::Categories { has_order: false }),
        },
        Boolean => Evidence::Typed(Kind::Logical, Unit::Plain),
        Date32 | Date64 => Evidence::Typed(Kind::Number, Unit::Days),
        Timestamp(_, zone) => Evidence::Timestamps { zone: zone.as_deref().map(String::from) },
        // The other intervals are left out: Parquet's arrive without their months.
        Duration(_) | Time32(_) | Time64(_) | Interval(IntervalUnit::MonthDayNano) => {
            Evidence::Typed(Kind::Number, Unit::Duration)
        }
        _ if data_type.is_numeric() || *data_type == Null => Evidence::Typed(Kind::Number, Unit::Plain),
        _ if data_type.is_string() || data_type.is_binary() => return None,
        _ if data_type.is_list() => Evidence::Unusable("lists".into()),
        other => unusable(&other.to_string()),
    })
}

/// Whether the field itself says that its dictionary is in a chosen order, as that of polars' `Enum` does.
pub(super) fn is_ordered(field: &Field) -> bool {
    field.dict_is_ordered() == Some(true) || field.metadata().keys().any(|key| key.starts_with("_PL_ENUM"))
}

/// What pandas has noted of the frame that a table was.
#[derive(Default)]
pub(super) struct Pandas {
    /// The columns in which it keeps its row labels.
    pub(super) index: Vec<String>,
    pub(super) categoricals: Vec<String>,
}

impl Pandas {
    pub(super) fn of(schema: &arrow_schema::Schema) -> Self {
        let json = schema.metadata().get("pandas").and_then(|json| serde_json::from_str(json).ok());
        let json: serde_json::Value = json.unwrap_or_default();
        let list = |key: &str| json[key].as_array().into_iter().flatten();
        let categoricals = list("columns").filter(|column| column["pandas_type"] == "categorical");
        Self {
            index: list("index_columns").filter_map(|name| name.as_str().map(String::from)).collect(),
            categoricals: categoricals.filter_map(|column| column["field_name"].as_str().map(String::from)).collect(),
        }
    }
}
