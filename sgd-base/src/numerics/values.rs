/// Stored numbers of either precision, so that the solvers are compiled once.
#[derive(Clone, Copy, Debug)]
pub enum Values<'a> {
    Single(&'a [f32]),
    Double(&'a [f64]),
}

impl Values<'_> {
    pub fn get(self, index: usize) -> f64 {
        match self {
            Self::Single(values) => values[index].into(),
            Self::Double(values) => values[index],
        }
    }

    /// The memory that a range of the values occupies.
    #[inline(always)]
    pub fn addresses(self, range: core::ops::Range<usize>) -> core::ops::Range<usize> {
        let (base, size) = match self {
            Self::Single(values) => (values.as_ptr().addr(), 4),
            Self::Double(values) => (values.as_ptr().addr(), 8),
        };
        base + range.start * size..base + range.end * size
    }
}
