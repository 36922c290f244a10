//! How files are read.

use clap::{Args, ValueEnum, value_parser};
use sgd_data::{Format, Input, Quoting};

/// How files are read. Whatever is not given is detected.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Input")]
pub struct InputOptions {
    /// Memory for rows, such as 64MB; more is streamed [default: half of what is available]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    memory: Option<usize>,
    /// File format [default: by name and content]
    #[arg(long)]
    format: Option<FormatName>,
    /// Field delimiter: one character, or tab [default: detected]
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    delimiter: Option<u8>,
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
    #[arg(long, value_name = "0|1", value_parser = value_parser!(u8).range(0..=1))]
    index_base: Option<u8>,
    /// Width of LIBSVM rows [default: that of the largest index]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=100_000_000))]
    columns: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum FormatName {
    #[value(alias = "tsv")]
    Csv,
    Parquet,
    Arrow,
    Libsvm,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Decimal {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Quotes {
    Doubled,
    Backslash,
    None,
}

impl InputOptions {
    /// The input, to be read by these options.
    pub fn configure(&self, mut input: Input) -> Input {
        if let Some(bytes) = self.memory {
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
        if let Some(delimiter) = self.delimiter {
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
            input = input.zero_based(base == 0);
        }
        if let Some(columns) = self.columns {
            input = input.columns(columns as usize);
        }
        input
    }
}

fn size(text: &str) -> Result<usize, &'static str> {
    let (number, unit) = text.split_at(text.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(text.len()));
    let unit = unit.to_lowercase();
    let prefix = unit.trim_end_matches('b').trim_end_matches('i');
    let power = ["", "k", "m", "g", "t"].into_iter().zip(0..).find(|&(known, _)| known == prefix);
    let bytes = number.trim().parse::<f64>().ok().zip(power).map(|(number, (_, power))| number * 1024_f64.powi(power));
    match bytes {
        Some(bytes @ 1024.0..) => Ok(bytes as usize),
        _ => Err("expected a size of at least 1KB, such as 64MB or 2GB"),
    }
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[only] => Ok(only),
        _ => Err("expected one character, or tab"),
    }
}
