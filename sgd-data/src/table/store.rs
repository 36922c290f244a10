//! A growing array in memory that can move to a temporary file.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Mutex, PoisonError};

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use memmap2::{MmapMut, MmapOptions};
use rayon::prelude::*;

use crate::cluster::Bytes;
use crate::error::{Error, Result};

pub(crate) struct Store<E> {
    len: usize,
    place: Place<E>,
}

enum Place<E> {
    Heap(Vec<E>),
    /// Address space for the whole budget, of which only the written part takes memory. It never has
    /// to move as it grows, and it can have huge pages, which make both filling and fitting faster.
    Mapped(MmapMut),
    Disk(Mutex<File>),
    /// Somebody else's, from this byte on. It is only read.
    Shared(Bytes, usize),
}

// A frame may cross `catch_unwind`. Shared bytes are only read, so no panic leaves them half changed.
impl<E: UnwindSafe> UnwindSafe for Place<E> {}
impl<E: RefUnwindSafe> RefUnwindSafe for Place<E> {}

/// The size in bytes at which a store leaves the heap.
const SMALL: usize = 2 << 20;

fn on_disk<T>(result: io::Result<T>) -> Result<T> {
    result.map_err(|source| Error::io(format!("a temporary file in {}", std::env::temp_dir().display()))(source))
}

impl<E: Pod> Store<E> {
    pub(crate) fn new() -> Self {
        Self { len: 0, place: Place::Heap(Vec::new()) }
    }

    /// The values in a span of some bytes, which are copied only if they are not aligned.
    pub(crate) fn shared(bytes: &Bytes, span: Range<usize>) -> Option<Self> {
        let own = (**bytes).as_ref().get(span.clone())?;
        let place = match bytemuck::try_cast_slice::<u8, E>(own) {
            Ok(_) => Place::Shared(Bytes::clone(bytes), span.start),
            Err(_) => Place::Heap(own.chunks_exact(size_of::<E>()).map(bytemuck::pod_read_unaligned).collect()),
        };
        Some(Self { len: own.len() / size_of::<E>(), place })
    }

    /// Of the values in memory.
    pub(crate) fn as_bytes(&self) -> &[u8] {
        cast_slice(self.in_memory().unwrap_or_default())
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn bytes(&self) -> usize {
        self.len * size_of::<E>()
    }

    /// All values, unless they are on disk.
    pub(crate) fn in_memory(&self) -> Option<&[E]> {
        match &self.place {
            Place::Heap(values) => Some(values),
            Place::Mapped(map) => Some(cast_slice(&map[..self.bytes()])),
            Place::Shared(bytes, start) => Some(cast_slice(&(**bytes).as_ref()[*start..][..self.bytes()])),
            Place::Disk(_) => None,
        }
    }

    /// `budget` is the most bytes that it is likely to hold in memory.
    pub(crate) fn extend(&mut self, values: &[E], budget: usize) -> Result<()> {
        self.extend_with(values.len(), budget, |new| new.copy_from_slice(values))
    }

    /// The same for so many values, which `fill` writes.
    pub(crate) fn extend_with(&mut self, count: usize, budget: usize, fill: impl FnOnce(&mut [E])) -> Result<()> {
        if count == 0 {
            return Ok(());
        }
        let (used, needed) = (self.bytes(), self.bytes() + count * size_of::<E>());
        match &self.place {
            Place::Heap(held) if used <= SMALL && needed > SMALL => {
                if let Ok(mut map) = MmapOptions::new().len(budget.max(needed)).no_reserve_swap().map_anon() {
                    #[cfg(target_os = "linux")]
                    let _ = map.advise(memmap2::Advice::HugePage);
                    map[..used].copy_from_slice(cast_slice(held));
                    self.place = Place::Mapped(map);
                }
            }
            Place::Mapped(map) if needed > map.len() => self.place = Place::Heap(cast_slice(&map[..used]).to_vec()),
            _ => {}
        }
        match &mut self.place {
            Place::Heap(held) => {
                held.resize(self.len + count, E::zeroed());
                fill(&mut held[self.len..]);
            }
            Place::Mapped(map) => fill(cast_slice_mut(&mut map[used..needed])),
            Place::Disk(file) => {
                let mut values = vec![E::zeroed(); count];
                fill(&mut values);
                write_at(file, used, &values)?;
            }
            Place::Shared(..) => unreachable!("shared rows are only read"),
        }
        self.len += count;
        Ok(())
    }

    pub(crate) fn move_to_disk(&mut self) -> Result<()> {
        if let Some(values) = self.in_memory() {
            let mut file = Mutex::new(on_disk(tempfile::tempfile())?);
            write_at(&mut file, 0, values)?;
            self.place = Place::Disk(file);
        }
        Ok(())
    }

    /// The values of rising ranges, one after another.
    pub(crate) fn read(&self, ranges: &[Range<usize>]) -> Result<Cow<'_, [E]>> {
        if self.len == 0 {
            return Ok(Cow::Borrowed(&[]));
        }
        let Place::Disk(file) = &self.place else {
            let all = self.in_memory().unwrap_or_default();
            return Ok(if let [only] = ranges {
                all[only.clone()].into()
            } else {
                ranges.iter().flat_map(|range| &all[range.clone()]).copied().collect()
            });
        };
        let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
        let mut read = |start: usize, out: &mut [E]| {
            on_disk(
                file.seek(SeekFrom::Start((start * size_of::<E>()) as u64))
                    .and_then(|_| file.read_exact(cast_slice_mut(out))),
            )
        };
        let (mut values, mut done, mut spare) = (vec![E::zeroed(); ranges.iter().map(Range::len).sum()], 0, Vec::new());
        // Ranges with small gaps are read in one go, a bounded stretch at a time.
        for near in ranges.chunk_by(|a, b| b.start - a.end < 1024 && a.start >> 17 == b.end >> 17) {
            let span = near[0].start..near[near.len() - 1].end;
            if near.len() == 1 {
                read(span.start, &mut values[done..][..span.len()])?;
                done += span.len();
                continue;
            }
            spare.resize(span.len(), E::zeroed());
            read(span.start, &mut spare)?;
            for range in near {
                values[done..][..range.len()].copy_from_slice(&spare[range.start - span.start..][..range.len()]);
                done += range.len();
            }
        }
        Ok(values.into())
    }

    /// Changes every row of `width` values.
    pub(crate) fn change_rows(&mut self, width: usize, change: impl Fn(&mut [E]) + Sync) -> Result<()>
    where
        E: Send,
    {
        let (stretch, bytes) = ((1_usize << 18).next_multiple_of(width), self.bytes());
        let change_all = |values: &mut [E]| {
            values.par_chunks_mut(stretch).for_each(|some| some.chunks_exact_mut(width).for_each(&change))
        };
        match &mut self.place {
            Place::Heap(held) => change_all(held),
            Place::Mapped(map) => change_all(cast_slice_mut(&mut map[..bytes])),
            Place::Disk(_) => return self.change_on_disk(stretch, change_all),
            Place::Shared(..) => unreachable!("shared rows are only read"),
        }
        Ok(())
    }

    fn change_on_disk(&mut self, stretch: usize, change: impl Fn(&mut [E])) -> Result<()> {
        for start in (0..self.len).step_by(stretch) {
            let range = start..self.len.min(start + stretch);
            let mut values = self.read(std::slice::from_ref(&range))?.into_owned();
            change(&mut values);
            if let Place::Disk(file) = &mut self.place {
                write_at(file, start * size_of::<E>(), &values)?;
            }
        }
        Ok(())
    }
}

fn write_at<E: Pod>(file: &mut Mutex<File>, position: usize, values: &[E]) -> Result<()> {
    let file = file.get_mut().unwrap_or_else(PoisonError::into_inner);
    on_disk(file.seek(SeekFrom::Start(position as u64)).and_then(|_| file.write_all(cast_slice(values))))
}
