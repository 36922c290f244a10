//! Record batches that come whole: from memory, or from Arrow's own files and streams.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};

use super::{Arrays, Arrow, Failure, Supply, guarded};
use crate::column::SAMPLE_ROWS;
use crate::error::{Error, Result};
use crate::read::signature::Bytes;
use crate::read::{Counted, Options, Reader};

type Batches = Box<dyn RecordBatchReader + Send>;

pub(in crate::read) fn open_batches(batches: Batches, name: &str, options: &Options) -> Result<Box<dyn Reader>> {
    let schema = batches.schema();
    let mut stream = Stream { batches, pending: VecDeque::new() };
    guarded(name, || stream.fill(1))?;
    Ok(Arrow::boxed(name, &schema, stream, options))
}

pub(in crate::read) fn open_file(path: &Path, name: &str, options: &Options) -> Result<Box<dyn Reader>> {
    let file = Counted { bytes: File::open(path).map_err(Error::io(name))?, progress: options.progress.clone() };
    open_batches(guarded(name, || Ok(Box::new(FileReader::try_new_buffered(file, None)?)))?, name, options)
}

/// The file format is the stream format between a signature and a footer.
pub(in crate::read) fn open_stream(
    mut bytes: Bytes,
    is_file: bool,
    name: &str,
    options: &Options,
) -> Result<Box<dyn Reader>> {
    let batches = guarded(name, || {
        let mut word = [0; 8];
        if is_file {
            bytes.read_exact(&mut word)?;
        }
        // The signature may be padded with more zeros.
        bytes.read_exact(&mut word)?;
        while word == [0; 8] {
            bytes.read_exact(&mut word)?;
        }
        Ok(Box::new(StreamReader::try_new(BufReader::new(std::io::Cursor::new(word).chain(bytes)), None)?))
    })?;
    open_batches(batches, name, options)
}

struct Stream {
    batches: Batches,
    /// Batches that have rows, and have been taken but not handed on.
    pending: VecDeque<RecordBatch>,
}

impl Stream {
    /// Takes batches until so many rows are pending, or to the end.
    fn fill(&mut self, rows: usize) -> std::result::Result<(), Failure> {
        let mut held: usize = self.pending.iter().map(RecordBatch::num_rows).sum();
        while held < rows
            && let Some(batch) = self.batches.next().transpose()?
        {
            held += batch.num_rows();
            self.pending.extend((batch.num_rows() > 0).then_some(batch));
        }
        Ok(())
    }
}

fn first_rows(batch: &RecordBatch, roots: &[usize], rows: usize) -> Arrays {
    let rows = rows.min(batch.num_rows());
    Arrays { rows, columns: roots.iter().map(|&root| batch.column(root).slice(0, rows)).collect() }
}

impl Supply for Stream {
    const PIECE_FACTOR: usize = 16;

    fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    fn orders_categories(&self) -> bool {
        true
    }

    fn sample(&mut self, roots: &[usize]) -> std::result::Result<Vec<Arrays>, Failure> {
        self.fill(SAMPLE_ROWS)?;
        Ok(self.pending.iter().map(|batch| first_rows(batch, roots, SAMPLE_ROWS)).collect())
    }

    fn next(&mut self, roots: &[usize], rows: usize) -> std::result::Result<Option<Arrays>, Failure> {
        if self.pending.is_empty() {
            self.fill(1)?;
        }
        let Some(batch) = self.pending.pop_front() else { return Ok(None) };
        if batch.num_rows() > rows {
            self.pending.push_front(batch.slice(rows, batch.num_rows() - rows));
        }
        Ok(Some(first_rows(&batch, roots, rows)))
    }
}
