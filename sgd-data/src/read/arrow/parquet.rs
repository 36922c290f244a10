//! Parquet files as Arrow arrays, a row group at a time and with the columns shared among threads.

use std::collections::HashSet;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_schema::{DataType, Field, Fields, Schema, TimeUnit};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::Type;
use rayon::prelude::*;

use super::{Arrays, Arrow, Failure, Supply, guarded};
use crate::column::SAMPLE_ROWS;
use crate::error::{Error, Result};
use crate::read::{Options, Progress, Reader};

/// The most readers, each of which has the file open.
const MAX_READERS: usize = 16;

pub(in crate::read) fn open_parquet(path: &Path, name: &str, options: &Options) -> Result<Box<dyn Reader>> {
    let file = File::open(path).map_err(Error::io(name))?;
    let declared = guarded(name, || Ok(ArrowReaderMetadata::load(&file, ArrowReaderOptions::new())?))?;
    let metadata = guarded(name, || {
        let columns = declared.parquet_schema().columns().iter();
        let int96 = columns.filter(|column| column.physical_type() == Type::INT96).map(|column| column.path().string());
        let schema = Schema::new(best_types(declared.schema().fields(), "", &int96.collect()));
        let options = ArrowReaderOptions::new().with_schema(Arc::new(schema));
        Ok(ArrowReaderMetadata::try_new(Arc::clone(declared.metadata()), options)?)
    })?;
    let progress = options.progress.clone();
    let parquet = Parquet { path: path.into(), metadata, readers: Vec::new(), remaining: 0, next_group: 0, progress };
    Ok(Arrow::boxed(name, declared.schema(), parquet, options))
}

/// The types to decode to. Strings stay in their dictionaries, and INT96 counts microseconds, since nanoseconds wrap
/// in the year 2262.
fn best_types(fields: &Fields, prefix: &str, int96: &HashSet<String>) -> Fields {
    let retyped = |field: &Arc<Field>| {
        let name = format!("{prefix}{}", field.name());
        let stored = if let DataType::Dictionary(_, values) = field.data_type() { values } else { field.data_type() };
        let best = match stored {
            DataType::Struct(fields) => DataType::Struct(best_types(fields, &format!("{name}."), int96)),
            DataType::Timestamp(_, zone) if int96.contains(&name) => {
                DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
            }
            _ if stored.is_string() => DataType::Dictionary(DataType::Int32.into(), DataType::Utf8.into()),
            other => other.clone(),
        };
        Field::clone(field).with_data_type(best)
    };
    fields.iter().map(retyped).collect()
}

struct Parquet {
    path: PathBuf,
    metadata: ArrowReaderMetadata,
    /// Those of the current row group, each for some of the columns.
    readers: Vec<ParquetRecordBatchReader>,
    /// The rows left in that group.
    remaining: usize,
    next_group: usize,
    progress: Option<Progress>,
}

impl Parquet {
    /// A file has one position, so each reader opens it anew.
    fn builder(&self, roots: &[usize], rows: usize) -> std::io::Result<ParquetRecordBatchReaderBuilder<File>> {
        let columns = ProjectionMask::roots(self.metadata.parquet_schema(), roots.iter().copied());
        let builder =
            ParquetRecordBatchReaderBuilder::new_with_metadata(File::open(&self.path)?, self.metadata.clone());
        Ok(builder.with_projection(columns).with_batch_size(rows))
    }

    /// Returns whether there was another row group.
    fn start_group(&mut self, roots: &[usize], rows: usize) -> std::result::Result<bool, Failure> {
        let Some(group) = self.metadata.metadata().row_groups().get(self.next_group) else { return Ok(false) };
        self.remaining = group.num_rows().try_into()?;
        self.progress.iter().for_each(|progress| progress(group.compressed_size().unsigned_abs()));
        // More parts than threads even out columns that differ in cost.
        let parts = (2 * rayon::current_num_threads()).min(MAX_READERS);
        self.readers.clear();
        for part in roots.chunks(roots.len().div_ceil(parts).max(1)) {
            self.readers.push(self.builder(part, rows)?.with_row_groups(vec![self.next_group]).build()?);
        }
        self.next_group += 1;
        Ok(true)
    }
}

impl Supply for Parquet {
    fn is_empty(&self) -> bool {
        self.metadata.metadata().file_metadata().num_rows() == 0
    }

    /// A file's dictionaries are a means of compression, and each row group has its own.
    fn orders_categories(&self) -> bool {
        false
    }

    fn sample(&mut self, roots: &[usize]) -> std::result::Result<Vec<Arrays>, Failure> {
        let batch = self.builder(roots, SAMPLE_ROWS)?.build()?.next().transpose()?;
        Ok(batch.iter().map(|batch| Arrays { rows: batch.num_rows(), columns: batch.columns().to_vec() }).collect())
    }

    fn next(&mut self, roots: &[usize], rows: usize) -> std::result::Result<Option<Arrays>, Failure> {
        while self.remaining == 0 {
            if !self.start_group(roots, rows)? {
                return Ok(None);
            }
        }
        let mut arrays = Arrays { rows: rows.min(self.remaining), columns: Vec::new() };
        for batch in self.readers.par_iter_mut().map(Iterator::next).collect::<Vec<_>>() {
            let batch = batch.transpose()?.filter(|batch| batch.num_rows() == arrays.rows);
            arrays.columns.extend_from_slice(batch.ok_or("a column ends early")?.columns());
        }
        self.remaining -= arrays.rows;
        Ok(Some(arrays))
    }
}
