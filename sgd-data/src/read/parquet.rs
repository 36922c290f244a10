//! Parquet, through its column readers, without Arrow.

use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;
use rayon::prelude::*;

use super::{Guess, Kind, Options, Piece, Reader, Words, cell};
use crate::error::{Error, Result, quoted};
use crate::formula::number_text;

type Failure = Box<dyn std::error::Error + Send + Sync>;

pub(super) struct Parquet {
    name: String,
    /// Decoding runs in parallel, but a file has one position, so each part of the columns has its own.
    files: Vec<SerializedFileReader<File>>,
    header: Vec<String>,
    selected: Vec<(usize, Kind)>,
    /// The readers of the current row group, the rows left in it, and the next group.
    readers: Vec<ColumnReader>,
    remaining: usize,
    next_group: usize,
    rows_read: usize,
    options: Options,
}

/// The decoder may panic on a damaged file, which must reach the user as an error.
fn guarded<T>(name: &str, work: impl FnOnce() -> std::result::Result<T, Failure>) -> Result<T> {
    let outcome = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err("the file is damaged".into()));
    outcome.map_err(|failure| Error::Data(format!("{name}: {}", sgd_core::text::printable(&failure.to_string()))))
}

impl Parquet {
    pub(super) fn open(path: &Path, name: String, options: &Options) -> Result<Self> {
        let open = |_| {
            let file = File::open(path).map_err(Error::io(&name))?;
            guarded(&name, || Ok(SerializedFileReader::new(file)?))
        };
        let files: Vec<_> = (0..rayon::current_num_threads().min(8)).map(open).collect::<Result<_>>()?;
        let columns = files[0].metadata().file_metadata().schema_descr().columns();
        // Pandas stores its row labels under this name.
        let header = columns
            .iter()
            .map(|column| {
                Some(column.path().string()).filter(|name| !name.starts_with("__index_level_")).unwrap_or_default()
            })
            .collect();
        Ok(Self {
            name,
            files,
            header,
            selected: Vec::new(),
            readers: Vec::new(),
            remaining: 0,
            next_group: 0,
            rows_read: 0,
            options: options.clone(),
        })
    }

    fn descriptor(&self, column: usize) -> &ColumnDescriptor {
        &self.files[0].metadata().file_metadata().schema_descr().columns()[column]
    }

    fn part_size(&self) -> usize {
        self.selected.len().div_ceil(self.files.len()).max(1)
    }

    fn read_piece(&mut self) -> std::result::Result<Vec<Piece>, Failure> {
        while self.remaining == 0 {
            let Some(group) = self.files[0].metadata().row_groups().get(self.next_group) else { return Ok(Vec::new()) };
            self.remaining = group.num_rows().try_into()?;
            self.options.progress.iter().for_each(|progress| progress(group.compressed_size().unsigned_abs()));
            self.readers.clear();
            for (file, part) in self.files.iter().zip(self.selected.chunks(self.part_size())) {
                let group = file.get_row_group(self.next_group)?;
                part.iter().try_for_each(|&(column, _)| {
                    group.get_column_reader(column).map(|reader| self.readers.push(reader))
                })?;
            }
            self.next_group += 1;
        }
        let (width, mut readers) = (self.selected.len() + 1, std::mem::take(&mut self.readers));
        let rows = (self.options.pieces().0 / 8 / width).max(128).min(self.remaining);
        let (schema, header, rows_read) =
            (self.files[0].metadata().file_metadata().schema_descr(), &self.header, self.rows_read);
        let decode = |(readers, selected): (&mut [ColumnReader], &[(usize, Kind)])| {
            let columns = readers.iter_mut().zip(selected).map(|(reader, &(column, kind))| {
                let mut decoder =
                    Decoder { descriptor: &schema.columns()[column], kind, rows, words: Words::default() };
                let values = decoder.read(reader).map_err(|(row, problem)| {
                    format!("row {}: column {} {problem}", rows_read + row + 1, quoted(&header[column]))
                })?;
                Ok((values, decoder.words))
            });
            columns.collect::<Vec<std::result::Result<_, String>>>()
        };
        let parts: Vec<_> = readers
            .par_chunks_mut(self.part_size())
            .zip(self.selected.par_chunks(self.part_size()))
            .map(decode)
            .collect();
        let (columns, words): (Vec<Vec<f64>>, _) =
            parts.into_iter().flatten().collect::<std::result::Result<_, _>>()?;
        let mut cells = vec![0.0; rows * width];
        cells.par_chunks_mut(32 * width).enumerate().for_each(|(tile, cells)| {
            for (slot, column) in columns.iter().enumerate() {
                cells.chunks_exact_mut(width).zip(&column[32 * tile..]).for_each(|(row, &value)| row[slot] = value);
            }
            cells
                .chunks_exact_mut(width)
                .zip(rows_read + 32 * tile + 1..)
                .for_each(|(row, number)| row[width - 1] = number as f64);
        });
        let has_missing =
            columns.iter().any(|column| column.iter().fold(false, |missing, value| missing | value.is_nan()));
        (self.readers, self.remaining, self.rows_read) = (readers, self.remaining - rows, self.rows_read + rows);
        Ok(vec![Piece { cells, words, has_missing, ..Piece::default() }])
    }
}

impl Reader for Parquet {
    fn header(&self) -> &[String] {
        &self.header
    }

    fn header_place(&self) -> String {
        self.name.clone()
    }

    fn guess(&self, column: usize) -> Guess {
        let descriptor = self.descriptor(column);
        let is_time = matches!(
            descriptor.logical_type_ref(),
            Some(LogicalType::Date | LogicalType::Time { .. } | LogicalType::Timestamp { .. })
        ) || matches!(
            descriptor.converted_type(),
            ConvertedType::DATE | ConvertedType::TIMESTAMP_MILLIS | ConvertedType::TIMESTAMP_MICROS
        );
        match descriptor.physical_type() {
            Type::BOOLEAN => Guess::Plain(Kind::Logical),
            physical if is_time || physical == Type::INT96 => Guess::Dates(Kind::Number),
            Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY if !is_decimal(descriptor) && !is_half(descriptor) => {
                Guess::Plain(Kind::Text)
            }
            _ => Guess::Plain(Kind::Number),
        }
    }

    fn select(&mut self, columns: &[(usize, Kind)]) -> Result<()> {
        if let Some(&(column, _)) = columns.iter().find(|&&(column, _)| self.descriptor(column).max_rep_level() > 0) {
            return Err(Error::Data(format!(
                "{}: column {} holds lists, which a model cannot use",
                self.name,
                quoted(&self.header[column])
            )));
        }
        self.selected = columns.to_vec();
        Ok(())
    }

    fn read(&mut self) -> Result<Vec<Piece>> {
        guarded(&self.name.clone(), || self.read_piece())
    }

    fn unit(&self) -> &'static str {
        "row"
    }
}

fn is_decimal(descriptor: &ColumnDescriptor) -> bool {
    descriptor.converted_type() == ConvertedType::DECIMAL
        || matches!(descriptor.logical_type_ref(), Some(LogicalType::Decimal { .. }))
}

/// What a stored integer is divided by. Times count in seconds, so that files in different units agree.
fn stored_per_unit(descriptor: &ColumnDescriptor) -> f64 {
    let unit = match descriptor.logical_type_ref() {
        Some(LogicalType::Time(time)) => Some(&time.unit),
        Some(LogicalType::Timestamp(time)) => Some(&time.unit),
        _ => None,
    };
    match (unit, descriptor.converted_type()) {
        _ if is_decimal(descriptor) => 10.0_f64.powi(descriptor.type_scale()),
        (Some(TimeUnit::MILLIS), _) | (_, ConvertedType::TIME_MILLIS | ConvertedType::TIMESTAMP_MILLIS) => 1e3,
        (Some(TimeUnit::MICROS), _) | (_, ConvertedType::TIME_MICROS | ConvertedType::TIMESTAMP_MICROS) => 1e6,
        (Some(TimeUnit::NANOS), _) => 1e9,
        _ => 1.0,
    }
}

fn is_half(descriptor: &ColumnDescriptor) -> bool {
    matches!(descriptor.logical_type_ref(), Some(LogicalType::Float16))
}

fn half(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 31), f64::from(bits & 1023) / 1024.0);
    let size = match exponent {
        0 => fraction * 2.0_f64.powi(-14),
        31 => f64::INFINITY * if fraction == 0.0 { 1.0 } else { 0.0 },
        _ => (1.0 + fraction) * 2.0_f64.powi(exponent - 15),
    };
    if bits >> 15 == 1 { -size } else { size }
}

/// A big-endian two's complement integer.
fn integer(bytes: &[u8]) -> f64 {
    let is_negative = bytes.first().is_some_and(|&first| first >= 128);
    let size = bytes.iter().fold(0.0, |size, &byte| 256.0 * size + f64::from(if is_negative { !byte } else { byte }));
    if is_negative { -size - 1.0 } else { size }
}

/// The row within the batch, and the problem.
type Decoded<T> = std::result::Result<T, (usize, String)>;

struct Decoder<'a> {
    descriptor: &'a ColumnDescriptor,
    kind: Kind,
    rows: usize,
    words: Words,
}

impl Decoder<'_> {
    fn read(&mut self, reader: &mut ColumnReader) -> Decoded<Vec<f64>> {
        use ConvertedType::{UINT_32, UINT_64};
        let converted = self.descriptor.converted_type();
        let scale = stored_per_unit(self.descriptor);
        match reader {
            ColumnReader::BoolColumnReader(reader) => self.decode(reader, |this, &value| match this.kind {
                Kind::Text => this.text(if value { b"TRUE" } else { b"FALSE" }),
                _ => Ok(value.into()),
            }),
            ColumnReader::Int32ColumnReader(reader) => self.decode(reader, |this, &value| {
                this.number(if converted == UINT_32 { value.cast_unsigned().into() } else { f64::from(value) / scale })
            }),
            ColumnReader::Int64ColumnReader(reader) => self.decode(reader, |this, &value| match this.kind {
                // Identifiers may have more digits than a float.
                Kind::Text if value.unsigned_abs() > 1 << 49 => this.text(value.to_string().as_bytes()),
                _ => {
                    this.number(if converted == UINT_64 { value.cast_unsigned() as f64 } else { value as f64 / scale })
                }
            }),
            ColumnReader::Int96ColumnReader(reader) => {
                self.decode(reader, |this, value| this.number(value.to_nanos() as f64 / 1e9))
            }
            ColumnReader::FloatColumnReader(reader) => self.decode(reader, |this, &value| this.number(value.into())),
            ColumnReader::DoubleColumnReader(reader) => self.decode(reader, |this, &value| this.number(value)),
            ColumnReader::ByteArrayColumnReader(reader) => {
                self.decode(reader, |this, value| this.bytes(value.data(), scale))
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                self.decode(reader, |this, value| this.bytes(value.data(), scale))
            }
        }
    }

    fn decode<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        convert: impl Fn(&mut Self, &T::T) -> std::result::Result<f64, String>,
    ) -> Decoded<Vec<f64>> {
        let (mut levels, mut values) = (Vec::new(), Vec::new());
        let (rows, ..) = reader
            .read_records(self.rows, Some(&mut levels), None, &mut values)
            .map_err(|failure| (0, format!("cannot be read: {failure}")))?;
        if rows < self.rows {
            return Err((rows, "ends early".into()));
        }
        let (present, mut values, mut column) = (self.descriptor.max_def_level(), values.iter(), vec![f64::NAN; rows]);
        for (row, cell) in
            column.iter_mut().enumerate().filter(|(row, _)| levels.get(*row).is_none_or(|&level| level == present))
        {
            *cell = values
                .next()
                .map_or_else(|| Err("ends early".into()), |value| convert(self, value))
                .map_err(|problem| (row, problem))?;
        }
        Ok(column)
    }

    #[inline(always)]
    fn number(&mut self, value: f64) -> std::result::Result<f64, String> {
        match self.kind {
            _ if value.is_nan() => Ok(value),
            Kind::Number if value.is_finite() => Ok(value),
            Kind::Number => Err(format!("has {value}, which is not finite")),
            _ => self.text(number_text(value).as_bytes()),
        }
    }

    fn bytes(&mut self, bytes: &[u8], scale: f64) -> std::result::Result<f64, String> {
        match bytes {
            _ if is_decimal(self.descriptor) => self.number(integer(bytes) / scale),
            &[low, high] if is_half(self.descriptor) => self.number(half(u16::from_le_bytes([low, high]))),
            _ => self.text(bytes),
        }
    }

    /// Text meets another kind when an earlier file or a saved model has set the column's kind.
    fn text(&mut self, text: &[u8]) -> std::result::Result<f64, String> {
        let number = || cell::number(text, false).filter(|value| value.is_finite());
        let value = match self.kind {
            _ if text.is_empty() => Some(f64::NAN),
            Kind::Text => Some(self.words.code(text, || cell::decode(text).into())),
            Kind::Logical => cell::logical(text).or_else(|| number().filter(|&value| value == 0.0 || value == 1.0)),
            Kind::Number => number(),
        };
        value.ok_or_else(|| {
            format!(
                "has {}, which is not {}",
                quoted(&cell::decode(text)),
                if self.kind == Kind::Number { "a number" } else { "TRUE or FALSE" }
            )
        })
    }
}
