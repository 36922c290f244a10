//! Running the nodes that some outputs need, for one row or for many.
//!
//! For many rows each operation is one vector loop over a chunk of them, which spreads the cost of interpreting it. An operation
//! whose operands are the same in all rows, as those of a predictor with only an intercept are, is done once.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};

use smallvec::SmallVec;

use super::graph::Operation;
use super::operations::select;
use super::{Graph, Node};
use crate::numerics::{Aligned, vectorized};

/// The rows of a chunk, which takes a whole block. The registers of a usual formula then stay in cache.
const CHUNK: usize = 128;

/// Fewer rows than this are quicker one at a time.
const FEW_ROWS: usize = 4;

/// A row's own numbers: its response, and then any others that the formula uses.
pub type Inputs = SmallVec<[f64; 3]>;

/// Operations in the order of their use. Each has the register of its own index.
#[derive(Clone, Debug)]
pub struct Tape {
    /// Only its clones have the same.
    id: u64,
    operations: Vec<Operation>,
    outputs: Vec<Node>,
}

/// Kept between calls, so that none allocates.
#[derive(Default)]
struct Registers {
    /// The value in one row.
    single: Vec<f64>,
    /// Those in a chunk of rows.
    chunks: Aligned,
    varies: Vec<bool>,
    /// What the registers that do not vary were filled for: a tape, and the bits of each lane that is the same in all rows.
    prepared: Option<(u64, Steady)>,
}

type Steady = SmallVec<[Option<u64>; 8]>;

static TAPES: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static REGISTERS: RefCell<Registers> = RefCell::default();
}

impl Tape {
    pub fn new(graph: &mut Graph, outputs: &[Node]) -> Self {
        let outputs = graph.expanded(outputs);
        let needed = graph.needed_by(&outputs);
        let registers: HashMap<Node, Node> =
            needed.iter().enumerate().map(|(index, &node)| (node, Node(index))).collect();
        Self {
            id: TAPES.fetch_add(1, Ordering::Relaxed),
            operations: needed
                .iter()
                .map(|&node| graph.operation(node).map_operands(|node| registers[&node]))
                .collect(),
            outputs: outputs.iter().map(|node| registers[node]).collect(),
        }
    }

    /// Calls `write(output, value)` with each output for one row. An input that the row lacks is NaN.
    #[inline]
    pub fn run_one(&self, lanes: &[f64], inputs: &[f64], mut write: impl FnMut(usize, f64)) {
        REGISTERS.with_borrow_mut(|Registers { single, .. }| {
            self.fill_single(lanes, inputs, single);
            self.outputs.iter().enumerate().for_each(|(output, node)| write(output, single[node.0]));
        });
    }

    fn fill_single(&self, lanes: &[f64], inputs: &[f64], single: &mut Vec<f64>) {
        single.resize(self.operations.len(), 0.0);
        for (register, &operation) in self.operations.iter().enumerate() {
            single[register] = match operation {
                Operation::Lane(lane) => lanes[lane],
                Operation::Input(index) => inputs.get(index).copied().unwrap_or(f64::NAN),
                _ => operation.apply(|node| single[node.0]),
            };
        }
    }

    /// Calls `write(output, first, values)` with each output for runs of rows, of which `first` is the first. `eta` has the
    /// lanes of one row after another.
    pub fn run(&self, eta: &[f64], rows: &[Inputs], write: &mut dyn FnMut(usize, usize, &[f64])) {
        let Some(k) = eta.len().checked_div(rows.len()) else { return };
        if rows.len() < FEW_ROWS {
            for (row, (lanes, inputs)) in eta.chunks_exact(k).zip(rows).enumerate() {
                self.run_one(lanes, inputs, |output, value| write(output, row, &[value]));
            }
            return;
        }
        REGISTERS.with_borrow_mut(|registers| {
            self.prepare(eta, rows, registers);
            for (chunk, (eta, rows)) in eta.chunks(CHUNK * k).zip(rows.chunks(CHUNK)).enumerate() {
                self.fill_chunk(eta, rows, registers);
                for (output, node) in self.outputs.iter().enumerate() {
                    write(output, chunk * CHUNK, &registers.chunks[node.0 * CHUNK..][..rows.len()]);
                }
            }
        });
    }

    /// Finds the registers that vary between these rows, and fills the others.
    fn prepare(&self, eta: &[f64], rows: &[Inputs], Registers { single, chunks, varies, prepared }: &mut Registers) {
        let k = eta.len() / rows.len();
        let steady =
            |lane: usize| eta[lane..].iter().step_by(k).all(|&value| value == eta[lane]).then(|| eta[lane].to_bits());
        let wanted = (self.id, (0..k).map(steady).collect::<Steady>());
        if prepared.as_ref() == Some(&wanted) {
            return;
        }
        let (_, steady) = prepared.insert(wanted);
        if chunks.len() < self.operations.len() * CHUNK {
            *chunks = Aligned::zeros(self.operations.len() * CHUNK);
        }
        self.fill_single(&eta[..k], &rows[0], single);
        varies.clear();
        for ((operation, chunk), &first) in self.operations.iter().zip(chunks.as_chunks_mut::<CHUNK>().0).zip(&*single)
        {
            let own = match operation {
                &Operation::Lane(lane) => steady[lane].is_none(),
                Operation::Input(_) => true,
                _ => operation.operands().iter().any(|node| varies[node.0]),
            };
            varies.push(own);
            if !own {
                chunk.fill(first);
            }
        }
    }

    fn fill_chunk(&self, eta: &[f64], rows: &[Inputs], Registers { chunks, varies, .. }: &mut Registers) {
        let (k, len, chunks) = (eta.len() / rows.len(), rows.len(), chunks.as_chunks_mut::<CHUNK>().0);
        vectorized!(_ => for (register, &operation) in self.operations.iter().enumerate() {
            if !varies[register] {
                continue;
            }
            let (earlier, later) = chunks.split_at_mut(register);
            let (of, out) = (|node: Node| &earlier[node.0][..len], &mut later[0][..len]);
            match operation {
                Operation::Lane(_) if k == 1 => out.copy_from_slice(eta),
                Operation::Lane(lane) => out.iter_mut().zip(eta.chunks_exact(k)).for_each(|(out, lanes)| *out = lanes[lane]),
                Operation::Input(index) => {
                    out.iter_mut().zip(rows).for_each(|(out, inputs)| *out = inputs.get(index).copied().unwrap_or(f64::NAN));
                }
                Operation::Unary(function, x) => function.apply_to_all(of(x), out),
                Operation::Binary(function, [a, b]) => function.apply_to_all(of(a), of(b), out),
                Operation::Select([condition, yes, no]) => {
                    for (((out, &condition), &yes), &no) in out.iter_mut().zip(of(condition)).zip(of(yes)).zip(of(no)) {
                        *out = select(condition, yes, no);
                    }
                }
                Operation::Tail(tail, by, at) => {
                    out.iter_mut().enumerate().for_each(|(row, out)| *out = tail.apply(by, at.map(|node| of(node)[row])));
                }
                Operation::Constant(_) => {}
            }
        });
    }
}
