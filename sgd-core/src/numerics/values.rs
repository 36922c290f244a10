/// Stored numbers of either precision, so that the solvers are compiled once.
#[derive(Clone, Copy, Debug)]
pub enum Values<'a> {
    Single(&'a [f32]),
    Double(&'a [f64]),
}

/// The type of a stored number.
pub(crate) trait Stored: Copy + Default + Into<f64> {}

impl Stored for f32 {}
impl Stored for f64 {}

impl Values<'_> {
    pub(crate) fn get(self, index: usize) -> f64 {
        match self {
            Self::Single(values) => values[index].into(),
            Self::Double(values) => values[index],
        }
    }

    /// The memory that a range of the values occupies.
    #[inline(always)]
    pub(crate) fn addresses(self, range: std::ops::Range<usize>) -> std::ops::Range<usize> {
        let (base, size) = match self {
            Self::Single(values) => (values.as_ptr().addr(), 4),
            Self::Double(values) => (values.as_ptr().addr(), 8),
        };
        base + range.start * size..base + range.end * size
    }
}
