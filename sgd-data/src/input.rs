use std::fmt;
use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;

use crate::read::{Options, Origin, Source};
use crate::{Backlog, Batches, Design, Error, Format, Frame, Quoting, ReadRow, Reading, Request};

/// Files or a stream to read rows from. Whatever is not set is detected.
pub struct Input {
    pub(crate) origins: Vec<Origin>,
    pub(crate) options: Options,
}

impl Input {
    /// Files, or folders of files, which count as one data set. A folder named like `region=south` adds a column.
    pub fn files(paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self::of(paths.into_iter().map(|path| Origin::file(path.into())).collect())
    }

    /// A stream, with the name that messages give it.
    pub fn reader(name: impl Into<String>, reader: impl Read + Send + 'static) -> Self {
        Self::of(vec![Origin::new(&name.into(), Source::Stream(Box::new(reader)))])
    }

    /// Arrow record batches, with the name that messages give them.
    ///
    /// Cells are read by the same rules as in files. A dictionary is a factor, and keeps its own order of levels.
    #[cfg(feature = "arrow")]
    pub fn arrow(name: impl Into<String>, batches: impl arrow_array::RecordBatchReader + Send + 'static) -> Self {
        Self::of(vec![Origin::new(&name.into(), Source::Batches(Box::new(batches)))])
    }

    fn of(origins: Vec<Origin>) -> Self {
        Self { origins, options: Options::default() }
    }

    fn with(mut self, change: impl FnOnce(&mut Options)) -> Self {
        change(&mut self.options);
        self
    }

    /// Sets the format, which otherwise comes from a file's name and first bytes.
    #[must_use]
    pub fn format(self, format: Format) -> Self {
        self.with(|options| options.format = Some(format))
    }

    /// Sets the delimiter, which is otherwise the comma, semicolon, tab, bar or space that fits.
    #[must_use]
    pub fn delimiter(self, delimiter: u8) -> Self {
        self.with(|options| options.delimiter = Some(delimiter))
    }

    /// Sets the rule for quotes, which is otherwise the one under which the first rows are well-formed.
    #[must_use]
    pub fn quoting(self, quoting: Quoting) -> Self {
        self.with(|options| options.quoting = Some(quoting))
    }

    /// Says whether the decimal mark is a comma. The other mark may then separate thousands.
    #[must_use]
    pub fn decimal_comma(self, comma: bool) -> Self {
        self.with(|options| options.decimal_comma = Some(comma))
    }

    /// Sets the encoding by a label such as `windows-1250`.
    #[must_use]
    pub fn encoding(self, label: impl Into<String>) -> Self {
        self.with(|options| options.encoding = Some(label.into()))
    }

    /// Says how many lines stand above the header.
    #[must_use]
    pub fn skip_lines(self, lines: usize) -> Self {
        self.with(|options| options.skip = Some(lines))
    }

    /// Replaces the usual spellings of a missing value. An empty cell and a null are always missing.
    ///
    /// A number matches however it is written or stored. A design keeps the list for the rows that come later.
    #[must_use]
    pub fn missing(self, spellings: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.with(|options| options.missing = Some(spellings.into_iter().map(Into::into).collect()))
    }

    /// Says whether LIBSVM indices start at 0. They are otherwise taken to if an index 0 occurs.
    #[must_use]
    pub fn zero_based(self, zero_based: bool) -> Self {
        self.with(|options| options.zero_based = Some(zero_based))
    }

    /// Sets the width of LIBSVM rows, which is otherwise that of the largest index, up to 2^24.
    #[must_use]
    pub fn columns(self, columns: usize) -> Self {
        self.with(|options| options.columns = Some(columns))
    }

    /// Sets the bytes that rows may take in memory. Beyond that they go to a temporary file, which has no
    /// name and so outlives no exit. The default is half of the memory that is available.
    #[must_use]
    pub fn memory(self, bytes: usize) -> Self {
        self.with(|options| options.memory = bytes)
    }

    /// Says whether the fit will be in `f32`. The model's plain numeric columns are then held in that, and borrowed.
    #[must_use]
    pub fn single_precision(self, is_single: bool) -> Self {
        self.with(|options| options.is_single = is_single)
    }

    /// Says whether a stream's design may [grow](Frame::grow). Its first batch may then have a single level or class,
    /// and later LIBSVM rows may be wider.
    #[must_use]
    pub fn growing(self, is_growing: bool) -> Self {
        self.with(|options| options.is_growing = is_growing)
    }

    /// Says what becomes of a row to predict that has a level which the fit did not see.
    #[must_use]
    pub fn unseen(self, unseen: crate::Unseen) -> Self {
        self.with(|options| options.unseen = unseen)
    }

    /// Says whether the rows before one that cannot be read make a last, short batch, ahead of the error.
    #[doc(hidden)]
    #[must_use]
    pub fn salvaging(self, is_salvaging: bool) -> Self {
        self.with(|options| options.is_salvaging = is_salvaging)
    }

    /// Gives each line of one LIBSVM text a weight, for which that format has no place.
    #[doc(hidden)]
    #[must_use]
    pub fn line_weights(self, weights: Option<&[f64]>) -> Self {
        self.with(|options| options.line_weights = weights.map(Into::into))
    }

    /// Calls `progress` with each number of bytes of the input that is read.
    #[must_use]
    pub fn on_progress(self, progress: impl Fn(u64) + Send + Sync + 'static) -> Self {
        self.with(|options| options.progress = Some(Arc::new(progress)))
    }

    /// Calls `listener` with each of the [notes](Frame::notes) as it is made. Rows to predict have them only this way.
    #[must_use]
    pub fn on_note(self, listener: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.with(|options| options.listener = Some(Arc::new(listener)))
    }

    /// Reads all rows.
    pub fn load(self, request: &Request) -> Result<Frame, Error> {
        Batches::open(self.origins, self.options, request)?.read_all()
    }

    /// Reads rows a batch at a time, for one pass in constant memory. Learn the [`Design`] from the first.
    pub fn batches(self, request: &Request) -> Result<Batches, Error> {
        Batches::open(self.origins, self.options, request)
    }

    /// Reads further rows for an existing design, after any that an earlier fit set aside.
    pub fn resume(self, design: &Design, backlog: Option<Backlog>) -> Result<Batches, Error> {
        Batches::resume(self.origins, self.options, design, backlog)
    }

    /// Reads the predictors of a design, and its strata if asked: batches with one entry for every input
    /// row, `None` where a value is missing.
    pub fn predictors(
        self,
        design: &Design,
        strata: bool,
    ) -> Result<impl Iterator<Item = Result<Vec<Option<crate::PredictorRow>>, Error>> + use<>, Error> {
        let batches = self.rows(design, &Reading { strata, ..Reading::default() })?;
        Ok(batches.map(|batch| Ok(batch?.into_iter().map(|row| row.predictors).collect())))
    }

    /// The same, with whatever else is to be read of each row.
    #[doc(hidden)]
    pub fn rows(
        self,
        design: &Design,
        reading: &Reading,
    ) -> Result<impl Iterator<Item = Result<Vec<ReadRow>, Error>> + use<>, Error> {
        crate::frame::read_rows(self.origins, self.options, design, reading)
    }

    /// Reads all rows that have those values.
    pub(crate) fn load_for(self, design: &Design, reading: &Reading) -> Result<Frame, Error> {
        Batches::for_reading(self.origins, self.options, design, reading)?.read_all()
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Input")
            .field("origins", &self.origins.iter().map(|origin| &origin.name).collect::<Vec<_>>())
            .finish_non_exhaustive()
    }
}
