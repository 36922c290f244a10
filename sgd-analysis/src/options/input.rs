//! How files are read.

use clap::{Args, ValueEnum};
use serde::{Deserialize, Serialize};
use sgd_data::{Format, Input, Quoting};

use super::Value;
use super::field::{Field, Fields, fields};
use super::single::{Single, choices, parse};

/// How files are read. Whatever is not given is detected.
#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(next_help_heading = "Input")]
pub struct InputOptions {
    /// Memory for rows, such as 64MB; more is streamed [default: half of what is available]
    #[arg(long, value_name = "SIZE", value_parser = parse::<Size>)]
    memory: Option<Size>,
    /// File format [default: by name and content]
    #[arg(long)]
    format: Option<FormatName>,
    /// Field delimiter: one character, or tab [default: detected]
    #[arg(long, value_name = "CHAR", value_parser = parse::<Delimiter>)]
    delimiter: Option<Delimiter>,
    /// How a quote is written inside a quoted field; none makes quotes plain text [default: detected]
    #[arg(long, value_name = "RULE")]
    quotes: Option<Quotes>,
    /// Decimal mark; the other one may separate thousands [default: detected]
    #[arg(long, value_name = "MARK")]
    decimal: Option<Decimal>,
    /// Text encoding, such as windows-1250 [default: UTF-8, UTF-16 or Windows-1252]
    #[arg(long, value_name = "LABEL")]
    encoding: Option<String>,
    /// Lines above the header [default: detected]
    #[arg(long, value_name = "LINES")]
    skip: Option<usize>,
    /// Comma-separated spellings of a missing value, in place of the usual ones
    #[arg(long, value_name = "TEXT", value_delimiter = ',', allow_hyphen_values = true)]
    na: Option<Vec<String>>,
    /// Where LIBSVM indices start [default: 0 if an index 0 occurs]
    #[arg(long, value_name = "0|1", hide_possible_values = true)]
    index_base: Option<IndexBase>,
    /// Width of LIBSVM rows [default: that of the largest index]
    #[arg(long, value_name = "N", value_parser = parse::<Width>)]
    columns: Option<Width>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum FormatName {
    #[value(alias = "tsv")]
    Csv,
    Parquet,
    Arrow,
    Libsvm,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum Decimal {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum Quotes {
    Doubled,
    Backslash,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
enum IndexBase {
    #[value(name = "0")]
    Zero,
    #[value(name = "1")]
    One,
}

choices!(FormatName, Decimal, Quotes, IndexBase);

impl Fields for InputOptions {
    fn fields(&mut self) -> Vec<Field<'_>> {
        fields!(self: memory, format, delimiter, quotes, decimal, encoding, skip, na, index_base, columns)
    }
}

impl InputOptions {
    /// The input, to be read by these options.
    pub fn configure(&self, mut input: Input) -> Input {
        if let Some(Size(bytes)) = self.memory {
            input = input.memory(bytes);
        }
        if let Some(format) = self.format {
            input = input.format(match format {
                FormatName::Csv => Format::Delimited,
                FormatName::Parquet => Format::Parquet,
                FormatName::Arrow => Format::Arrow,
                FormatName::Libsvm => Format::Libsvm,
            });
        }
        if let Some(Delimiter(delimiter)) = self.delimiter {
            input = input.delimiter(delimiter);
        }
        if let Some(quotes) = self.quotes {
            input = input.quoting(match quotes {
                Quotes::Doubled => Quoting::Doubled,
                Quotes::Backslash => Quoting::Backslash,
                Quotes::None => Quoting::None,
            });
        }
        if let Some(mark) = self.decimal {
            input = input.decimal_comma(mark == Decimal::Comma);
        }
        if let Some(label) = &self.encoding {
            input = input.encoding(label);
        }
        if let Some(lines) = self.skip {
            input = input.skip_lines(lines);
        }
        if let Some(spellings) = &self.na {
            input = input.missing(spellings);
        }
        if let Some(base) = self.index_base {
            input = input.zero_based(base == IndexBase::Zero);
        }
        if let Some(Width(columns)) = self.columns {
            input = input.columns(columns);
        }
        input
    }
}

/// A number of bytes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Size(usize);

impl Single for Size {
    fn from_value(value: &Value) -> Result<Self, String> {
        let text = value.to_string().to_lowercase();
        let (number, unit) = text.split_at(text.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(text.len()));
        let prefix = unit.trim_end_matches('b').trim_end_matches('i');
        let power = ["", "k", "m", "g", "t"].into_iter().zip(0..).find(|&(known, _)| known == prefix);
        let bytes =
            number.trim().parse::<f64>().ok().zip(power).map(|(number, (_, power))| number * 1024_f64.powi(power));
        match bytes {
            Some(bytes @ 1024.0..) => Ok(Self(bytes as usize)),
            _ => Err("expected a size of at least 1KB, such as 64MB or 2GB".into()),
        }
    }

    fn text(&self) -> String {
        self.0.to_string()
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Delimiter(u8);

impl Single for Delimiter {
    fn from_value(value: &Value) -> Result<Self, String> {
        match value.to_string().as_bytes() {
            b"tab" | b"\\t" => Ok(Self(b'\t')),
            &[only] => Ok(Self(only)),
            _ => Err("expected one character, or tab".into()),
        }
    }

    fn text(&self) -> String {
        char::from(self.0).into()
    }
}

/// The number of columns in LIBSVM rows.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Width(usize);

impl Single for Width {
    fn from_value(value: &Value) -> Result<Self, String> {
        match usize::from_value(value) {
            Ok(columns @ 1..=100_000_000) => Ok(Self(columns)),
            _ => Err("expected a whole number from 1 to 100000000".into()),
        }
    }

    fn text(&self) -> String {
        self.0.to_string()
    }
}
