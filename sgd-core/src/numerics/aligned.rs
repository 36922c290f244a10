use std::ops::{Deref, DerefMut};

use super::simd::LANES;

/// Numbers that start on a cache line, so that no vector load straddles two.
#[derive(Debug, Default)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(from = "Vec<f64>", into = "Vec<f64>")
)]
pub(crate) struct Aligned {
    storage: Vec<f64>,
    skipped: usize,
}

impl Aligned {
    pub(crate) fn zeros(len: usize) -> Self {
        let mut storage = vec![0.0; len + LANES];
        let skipped = storage.as_ptr().align_offset(LANES * size_of::<f64>()).min(LANES);
        storage.truncate(skipped + len);
        Self { storage, skipped }
    }

    pub(crate) fn copy_of(values: &[f64]) -> Self {
        let mut copy = Self::zeros(values.len());
        copy.copy_from_slice(values);
        copy
    }
}

impl Clone for Aligned {
    fn clone(&self) -> Self {
        Self::copy_of(self)
    }
}

impl From<Vec<f64>> for Aligned {
    fn from(values: Vec<f64>) -> Self {
        Self::copy_of(&values)
    }
}

impl From<Aligned> for Vec<f64> {
    fn from(values: Aligned) -> Self {
        values.to_vec()
    }
}

impl Deref for Aligned {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.storage[self.skipped..]
    }
}

impl DerefMut for Aligned {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.storage[self.skipped..]
    }
}
