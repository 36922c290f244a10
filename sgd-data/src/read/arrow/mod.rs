//! Typed tables: any stream of Arrow record batches, and the files that give one.

mod cells;
mod decode;
#[cfg(feature = "parquet")]
mod parquet;
mod stream;
mod types;

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_schema::{DataType, FieldRef, Fields, Schema};
use decode::{Decoded, Decoder};
#[cfg(feature = "parquet")]
pub(super) use parquet::open_parquet;
use rayon::prelude::*;
pub(super) use stream::{open_batches, open_file, open_stream};

use super::{Options, Reader, Target};
use crate::column::{self, Evidence, Missing};
use crate::error::{Error, Result, quoted};
use crate::table::{Lent, NO_LABEL, Piece, Place, Slot, Widths, transposed};

/// The fewest rows in a piece, which must pay for a visit to every column.
const MIN_PIECE_ROWS: usize = 128;

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// Some rows of some top-level columns.
struct Arrays {
    rows: usize,
    columns: Vec<ArrayRef>,
}

/// Where the arrays come from. `roots` are rising positions of top-level columns.
trait Supply: Send {
    /// How many times the usual bytes a piece has. Rows that are decoded already need long runs, to keep all cores copying.
    const PIECE_FACTOR: usize = 4;

    fn is_empty(&self) -> bool;
    /// Whether the order of a dictionary is one that somebody chose.
    fn orders_categories(&self) -> bool;
    /// The first rows, up to [`SAMPLE_ROWS`](column::SAMPLE_ROWS) or so. They are not used up.
    fn sample(&mut self, roots: &[usize]) -> std::result::Result<Vec<Arrays>, Failure>;
    /// The next rows, at most so many. The arguments are the same in every call.
    fn next(&mut self, roots: &[usize], rows: usize) -> std::result::Result<Option<Arrays>, Failure>;
}

/// A decoder may panic on a damaged file, which must reach the user as an error.
fn guarded<T>(name: &str, work: impl FnOnce() -> std::result::Result<T, Failure>) -> Result<T> {
    let outcome = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err("the file is damaged".into()));
    outcome.map_err(|failure| Error::Data(format!("{name}: {}", sgd_core::text::printable(&failure.to_string()))))
}

/// A column that is no struct. The fields of a struct are columns named `struct.field`.
struct Leaf {
    root: usize,
    /// The way down through structs.
    children: Vec<usize>,
    field: FieldRef,
    is_index: bool,
    /// Whether the writer vouches for the order of its dictionary.
    is_ordered: bool,
}

impl Leaf {
    /// The structs on the way to it, and then its own array.
    fn lineage<'a>(&self, roots: &[usize], arrays: &'a Arrays) -> Vec<&'a ArrayRef> {
        let mut lineage = vec![&arrays.columns[roots.partition_point(|&root| root < self.root)]];
        for &child in &self.children {
            lineage.push(lineage[lineage.len() - 1].as_struct().column(child));
        }
        lineage
    }
}

fn add_leaves(fields: &Fields, prefix: &str, path: &[usize], leaves: &mut Vec<(String, Vec<usize>, FieldRef)>) {
    for (position, field) in fields.iter().enumerate() {
        let (name, path) = (format!("{prefix}{}", field.name()), [path, &[position]].concat());
        match field.data_type() {
            DataType::Struct(fields) => add_leaves(fields, &format!("{name}."), &path, leaves),
            _ => leaves.push((name, path, field.clone())),
        }
    }
}

struct Arrow<S> {
    name: String,
    supply: S,
    header: Vec<String>,
    leaves: Vec<Leaf>,
    roots: Vec<usize>,
    decoders: Vec<Decoder>,
    widths: Widths,
    piece_bytes: usize,
    rows_read: usize,
    is_predicting: bool,
}

impl<S: Supply + 'static> Arrow<S> {
    fn boxed(name: &str, schema: &Schema, supply: S, options: &Options) -> Box<dyn Reader> {
        let mut found = Vec::new();
        let pandas = types::Pandas::of(schema);
        add_leaves(schema.fields(), "", &[], &mut found);
        let describe = |(name, path, field): (String, Vec<usize>, FieldRef)| {
            let is_index = pandas.index.contains(&name) || name.starts_with("__index_level_");
            let is_ordered = types::is_ordered(&field) || pandas.categoricals.contains(&name);
            let leaf = Leaf { root: path[0], children: path[1..].to_vec(), field, is_index, is_ordered };
            (column::decode(name.as_bytes()).trim().to_owned(), leaf)
        };
        let (header, leaves) = found.into_iter().map(describe).unzip();
        Box::new(Self {
            name: name.into(),
            supply,
            header,
            leaves,
            roots: Vec::new(),
            decoders: Vec::new(),
            widths: Widths::default(),
            piece_bytes: S::PIECE_FACTOR * options.pieces().0,
            rows_read: options.rows_before,
            is_predicting: options.is_predicting,
        })
    }

    fn roots_of(&self, fields: impl Iterator<Item = usize>) -> Vec<usize> {
        let mut roots: Vec<usize> = fields.map(|field| self.leaves[field].root).collect();
        roots.sort_unstable();
        roots.dedup();
        roots
    }

    fn declared(&self, field: usize) -> Option<Evidence> {
        types::declared(&self.leaves[field].field, self.supply.orders_categories())
    }

    fn read_piece(&mut self) -> std::result::Result<Option<Piece>, Failure> {
        let rows = (self.piece_bytes / size_of::<f64>() / (self.decoders.len() + 1)).max(MIN_PIECE_ROWS);
        let Some(arrays) = self.supply.next(&self.roots, rows)? else { return Ok(None) };
        let (leaves, roots) = (&self.leaves, &self.roots);
        let decode = |decoder: &mut Decoder| decoder.decode(&leaves[decoder.target.field].lineage(roots, &arrays));
        let columns: Vec<_> = self.decoders.par_iter_mut().map(decode).collect();
        let first = self.rows_read + 1;
        let columns = columns.into_iter().collect::<std::result::Result<Vec<_>, _>>();
        let columns = columns.map_err(|(row, problem)| format!("row {}: {problem}", first + row))?;
        self.rows_read += arrays.rows;
        Ok(Some(self.join(columns, first..first + arrays.rows)))
    }

    /// Turns columns into rows. A slot that the file does not fill is left missing, for its folders to fill.
    fn join(&self, mut columns: Vec<Decoded>, rows: std::ops::Range<usize>) -> Piece {
        let Widths { matrix, numbers, codes } = self.widths;
        let blank_rows = if columns.len() < matrix + numbers + codes { rows.len() } else { 0 };
        let (no_numbers, no_labels) = (vec![f64::NAN; blank_rows], vec![NO_LABEL; blank_rows]);
        let (mut numbers, mut codes) = (vec![&no_numbers[..]; numbers], vec![&no_labels[..]; codes]);
        let mut piece = Piece::new(self.widths);
        piece.columns = (0..matrix).map(|_| Box::new(no_numbers.clone()) as Lent).collect();
        for (decoder, column) in self.decoders.iter().zip(&mut columns) {
            piece.has_missing |= matches!(column, Decoded::Numbers { has_missing: true, .. });
            match (decoder.target.slot, column) {
                (Slot::Code(at), Decoded::Labels(values, labels)) => {
                    piece.labels[at] = std::mem::take(labels);
                    codes[at] = values;
                }
                (Slot::Matrix(at), Decoded::Numbers { values, .. }) => {
                    piece.columns[at] = Box::new(values.values().clone())
                }
                (Slot::Number(at), Decoded::Numbers { values, .. }) => numbers[at] = values.values(),
                _ => unreachable!("a decoder gives what its slot holds"),
            }
        }
        piece.numbers = transposed(&numbers);
        piece.codes = transposed(&codes);
        piece.places = rows.map(Place::line).collect();
        if self.is_predicting {
            piece.join_columns();
        }
        piece
    }
}

impl<S: Supply + 'static> Reader for Arrow<S> {
    fn header(&self) -> &[String] {
        &self.header
    }

    fn header_place(&self) -> String {
        self.name.clone()
    }

    fn is_index(&self, field: usize) -> bool {
        self.leaves[field].is_index
    }

    fn is_empty(&self) -> bool {
        self.supply.is_empty()
    }

    fn evidence(&mut self, fields: &[usize], missing: &Missing) -> Result<Vec<Evidence>> {
        let declared: Vec<_> = fields.iter().map(|&field| self.declared(field)).collect();
        let roots =
            self.roots_of(fields.iter().zip(&declared).filter(|(_, known)| known.is_none()).map(|(&field, _)| field));
        guarded(&self.name, || {
            let sample = if roots.is_empty() { Vec::new() } else { self.supply.sample(&roots)? };
            let leaves = &self.leaves;
            let tally = |field: usize| {
                let arrays = sample.iter().filter_map(|arrays| leaves[field].lineage(&roots, arrays).pop());
                cells::evidence(arrays, missing)
            };
            Ok(fields.par_iter().zip(declared).map(|(&field, known)| known.unwrap_or_else(|| tally(field))).collect())
        })
    }

    fn select(&mut self, targets: Vec<Target>, widths: Widths) -> Result<()> {
        for Target { field, .. } in &targets {
            if let Some(Evidence::Unusable(what)) = self.declared(*field) {
                let name = quoted(&self.header[*field]);
                return Err(Error::Data(format!(
                    "{}: column {name} holds {what}, which a model cannot use",
                    self.name
                )));
            }
        }
        self.roots = self.roots_of(targets.iter().map(|target| target.field));
        let decoder = |target: Target| {
            let is_ordered = self.leaves[target.field].is_ordered;
            Decoder::new(target, self.supply.orders_categories().then_some(is_ordered))
        };
        self.decoders = targets.into_iter().map(decoder).collect();
        self.widths = widths;
        Ok(())
    }

    fn read(&mut self) -> Result<Vec<Piece>> {
        guarded(&self.name.clone(), || self.read_piece()).map(Vec::from_iter)
    }

    fn unit(&self) -> &'static str {
        "row"
    }
}
