//! Which rows a pass visits, and in what order.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;

use crate::numerics::random::{hash, shuffle};

/// Row numbers in the order of a visit.
#[derive(Clone, Debug)]
pub(crate) enum Rows<'a> {
    Range(Range<usize>),
    List(Cow<'a, [usize]>),
}

impl Rows<'_> {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Range(range) => range.len(),
            Self::List(list) => list.len(),
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self, position: usize) -> usize {
        match self {
            Self::Range(range) => range.start + position,
            Self::List(list) => list[position],
        }
    }

    /// Writes the numbers of the rows at these positions.
    pub(crate) fn copy_into(&self, positions: Range<usize>, out: &mut [usize]) {
        match self {
            Self::Range(range) => {
                out.iter_mut().zip(positions).for_each(|(out, position)| *out = range.start + position)
            }
            Self::List(list) => out.copy_from_slice(&list[positions]),
        }
    }

    /// Copies the values of the rows at these positions.
    pub(crate) fn gather_into(&self, positions: Range<usize>, by_row: &[f64], out: &mut [f64]) {
        match self {
            Self::Range(range) => out.copy_from_slice(&by_row[range.start..][positions]),
            Self::List(list) => out.iter_mut().zip(&list[positions]).for_each(|(out, &row)| *out = by_row[row]),
        }
    }

    /// How many of these positions, from the first on, have consecutive rows.
    #[inline(always)]
    pub(crate) fn run(&self, positions: Range<usize>) -> usize {
        match self {
            Self::Range(_) => positions.len(),
            Self::List(list) => 1 + list[positions].windows(2).take_while(|pair| pair[1] == pair[0] + 1).count(),
        }
    }

    /// The rising ranges that hold these rows, and where each row lands when they are read.
    pub(crate) fn gather(&self) -> (Vec<Range<usize>>, Rows<'static>) {
        let list = match self {
            Self::Range(range) => return (vec![range.clone()], Rows::Range(0..range.len())),
            Self::List(list) => list,
        };
        let mut order: Vec<usize> = (0..list.len()).collect();
        order.sort_unstable_by_key(|&position| list[position]);
        let (mut ranges, mut places, mut read) = (Vec::<Range<usize>>::new(), vec![0; list.len()], 0);
        for position in order {
            let row = list[position];
            read += usize::from(ranges.last().is_none_or(|last| row >= last.end));
            match ranges.last_mut() {
                Some(last) if row <= last.end => last.end = row + 1,
                _ => ranges.push(row..row + 1),
            }
            places[position] = read - 1;
        }
        (ranges, Rows::List(places.into()))
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Selection<'a> {
    All,
    /// The first so many rows.
    Leading(usize),
    /// About `count` rows, in short runs spread over all of the data.
    Sample {
        count: usize,
        seed: u64,
    },
    /// About `count` rows in random order.
    Shuffled {
        count: usize,
        seed: u64,
    },
    Listed(&'a [usize]),
}

/// A [`Selection`] that can be sent elsewhere. A sum has no use for an order.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Subset<'a> {
    All,
    Leading(usize),
    Sample { count: usize, seed: u64 },
    Listed(Cow<'a, [usize]>),
}

impl<'a> From<Selection<'a>> for Subset<'a> {
    fn from(selection: Selection<'a>) -> Self {
        match selection {
            Selection::All => Self::All,
            Selection::Leading(count) => Self::Leading(count),
            Selection::Sample { count, seed } | Selection::Shuffled { count, seed } => Self::Sample { count, seed },
            Selection::Listed(rows) => Self::Listed(rows.into()),
        }
    }
}

impl Subset<'_> {
    pub(super) fn selection(&self) -> Selection<'_> {
        match *self {
            Self::All => Selection::All,
            Self::Leading(count) => Selection::Leading(count),
            Self::Sample { count, seed } => Selection::Sample { count, seed },
            Self::Listed(ref rows) => Selection::Listed(rows),
        }
    }
}

/// Neighbouring rows that are read together.
const RUN: usize = 16;

/// All of so many rows in an order that mixes them well, for a method so quick that finding each row in memory would be much
/// of its time. Short runs of neighbours are shuffled, and then the rows within each stretch of such runs.
pub(crate) fn mixed_rows(rows: usize, seed: u64) -> Vec<usize> {
    /// A run fills about a page of memory, and the processor keeps track of the pages of a stretch.
    const LONGEST_RUN: usize = 32;
    const STRETCH: usize = 4096;
    /// A short table has shorter runs, so that they are at least this many.
    const LEAST_RUNS: usize = 16_384;
    let run = (rows / LEAST_RUNS).clamp(1, LONGEST_RUN);
    let mut starts: Vec<usize> = (0..rows).step_by(run).collect();
    shuffle(&mut starts, usize::MAX, seed);
    let mut list = Vec::with_capacity(rows);
    starts.into_iter().for_each(|start| list.extend(start..rows.min(start + run)));
    list.par_chunks_mut(STRETCH)
        .enumerate()
        .for_each(|(index, stretch)| shuffle(stretch, usize::MAX, hash(seed, index as u64)));
    list
}

impl<'a> Selection<'a> {
    /// Splits the selection from `rows` rows into pieces of at most `window`.
    pub(crate) fn pieces(self, rows: usize, window: usize) -> Box<dyn Iterator<Item = Rows<'a>> + Send + 'a> {
        let spans = move |end: usize, step: usize| {
            (0..end).step_by(step).map(move |start| start..end.min(start.saturating_add(step)))
        };
        match self {
            Self::All => Self::Leading(rows).pieces(rows, window),
            Self::Leading(count) => Box::new(spans(count.min(rows), window).map(Rows::Range)),
            Self::Listed(list) => Box::new(list.chunks(window).map(|list| Rows::List(list.into()))),
            Self::Sample { count, .. } if count >= rows / 2 => Self::All.pieces(rows, window),
            Self::Sample { count, seed } => {
                let runs = count.div_ceil(RUN);
                let stride = rows as f64 / runs as f64;
                let row = move |position: usize| {
                    let run = position / RUN;
                    let slack = hash(seed, run as u64) % (stride as u64 + 1 - RUN as u64);
                    (run as f64 * stride) as usize + slack as usize + position % RUN
                };
                Box::new(spans(runs * RUN, window).map(move |span| Rows::List(span.map(row).collect())))
            }
            Self::Shuffled { count, seed } => {
                // A window mixes runs from all over the data, so sorted input does no harm.
                let run = if window >= rows { 1 } else { (window / 1024).clamp(1, 256) };
                let mut runs: Vec<usize> = (0..rows).step_by(run).collect();
                shuffle(&mut runs, count.div_ceil(run), seed);
                runs.truncate(count.div_ceil(run));
                if window >= rows {
                    return Box::new(std::iter::once(Rows::List(runs.into())));
                }
                Box::new(spans(runs.len(), window / run).map(move |span| {
                    let mut list: Vec<usize> =
                        runs[span.clone()].iter().flat_map(|&start| start..rows.min(start + run)).collect();
                    shuffle(&mut list, usize::MAX, hash(seed, span.start as u64));
                    Rows::List(list.into())
                }))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn visited(selection: Selection<'_>, rows: usize, window: usize) -> Vec<usize> {
        let pieces = selection.pieces(rows, window).inspect(|piece| assert!(piece.len() <= window));
        pieces.flat_map(|piece| (0..piece.len()).map(move |position| piece.get(position))).collect()
    }

    #[test]
    fn a_shuffle_visits_each_row_once() {
        for window in [1, 7, 5000, usize::MAX] {
            let mut rows = visited(Selection::Shuffled { count: 10_007, seed: 3 }, 10_007, window);
            assert!(!rows.is_sorted());
            rows.sort_unstable();
            assert!(rows.into_iter().eq(0..10_007));
        }
    }

    #[test]
    fn mixed_rows_are_all_rows_with_every_part_in_each_stretch() {
        let mut rows = mixed_rows(600_001, 3);
        for stretch in rows.as_chunks::<4096>().0 {
            assert!((1300..2800).contains(&stretch.iter().filter(|&&row| row < 300_000).count()));
        }
        rows.sort_unstable();
        assert!(rows.into_iter().eq(0..600_001));
    }

    #[test]
    fn a_sample_rises_and_spans_the_data() {
        let rows = visited(Selection::Sample { count: 1000, seed: 3 }, 2345, 100);
        assert!(rows.is_sorted_by(|a, b| a < b));
        assert!(rows[0] < 40 && (2300..2345).contains(&rows[rows.len() - 1]));
    }

    #[test]
    fn gathering_finds_repeated_rows() {
        let (ranges, places) = Rows::List(vec![9, 3, 4, 9, 0].into()).gather();
        assert_eq!(ranges, [0..1, 3..5, 9..10]);
        assert_eq!([0, 1, 2, 3, 4].map(|position| places.get(position)), [3, 1, 2, 3, 0]);
    }
}
