//! Asking for memory before it is needed.

use std::ops::Range;

/// The bytes in a line of the cache.
const LINE: usize = 64;

/// Asks for these values to be brought into cache.
#[inline(always)]
pub(crate) fn prefetch_slice<T>(values: &[T]) {
    prefetch(values.as_ptr().addr()..values.as_ptr_range().end.addr());
}

/// Asks for the line that a value begins in.
#[inline(always)]
pub(crate) fn prefetch_value<T: ?Sized>(value: &T) {
    let line = std::ptr::from_ref(value).addr() / LINE * LINE;
    prefetch(line..line + LINE);
}

/// Asks for the memory at these addresses to be brought into cache.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn prefetch(addresses: Range<usize>) {
    let mut line = addresses.start / LINE * LINE;
    while line < addresses.end {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch is a hint that reads nothing and cannot fault, and every x86-64 has SSE.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T1>(std::ptr::without_provenance(line));
        }
        line += LINE;
    }
}

/// A list that [prefers huge pages](prefer_huge_pages), with so many copies of a value.
pub(crate) fn huge_filled<T: Clone>(value: T, length: usize) -> Vec<T> {
    let mut list = Vec::with_capacity(length);
    prefer_huge_pages(&mut list);
    list.resize(length, value);
    list
}

/// The same with a copy of some values.
pub(crate) fn huge_copy<T: Clone>(values: &[T]) -> Vec<T> {
    let mut list = Vec::with_capacity(values.len());
    prefer_huge_pages(&mut list);
    list.extend_from_slice(values);
    list
}

/// Asks for a list's spare capacity to be given huge pages, if the system has any. For megabytes that are read at random, finding
/// each small page otherwise takes a fifth of the time.
#[allow(unsafe_code)]
pub(crate) fn prefer_huge_pages<T>(list: &mut Vec<T>) {
    const HUGE_PAGE: usize = 2 << 20;
    let spare = list.spare_capacity_mut().as_mut_ptr_range();
    let pages = spare.start.addr().next_multiple_of(HUGE_PAGE)..spare.end.addr() / HUGE_PAGE * HUGE_PAGE;
    if !pages.is_empty() {
        #[cfg(target_os = "linux")]
        // SAFETY: the pages are the list's own, and this advice changes neither their contents nor their protection.
        unsafe {
            libc::madvise(spare.start.with_addr(pages.start).cast(), pages.len(), libc::MADV_HUGEPAGE);
        }
    }
}

/// A stretch of memory that a loop asks for in equal pieces, one in each turn. The default is empty.
///
/// A core has only so many requests under way. A steady flow in rising order keeps them all in use, where a burst
/// stalls the core and is followed by idle memory.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pieces {
    pub(crate) start: usize,
    pub(crate) size: usize,
}

impl Pieces {
    /// Asks for the lines that begin in a piece.
    #[inline(always)]
    pub(crate) fn fetch(self, index: usize) {
        let start = self.start + index * self.size;
        prefetch(start.next_multiple_of(LINE)..start + self.size);
    }

    /// The same memory for two loops of `count` turns each, of which the first asks for the first half.
    pub(crate) fn halves(self, count: usize) -> [Self; 2] {
        let size = self.size / 2;
        [Self { size, ..self }, Self { start: self.start + count * size, size }]
    }
}
