//! The entries between the levels of different large factors: as they are gathered, and sorted by level.
//!
//! There may be one for each row of the data. So they are dealt out among a few *bands* by their lower level as they come,
//! and each band is sorted on its own, in cache and in parallel.

use rayon::prelude::*;

/// Band `b` has the levels `b`, `b + BANDS` and so on, which evens out their sizes.
pub(super) const BANDS: usize = 16;

/// A term of the entry between two levels.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Link {
    pub(super) low: u32,
    pub(super) high: u32,
    pub(super) value: f64,
}

/// Links in the order of their rows, in as many pieces as there were parts of those.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Links {
    earlier: Vec<[Vec<Link>; BANDS]>,
    last: Box<[Vec<Link>; BANDS]>,
}

/// The links of the leading levels in one band, by rows, with the other levels counted from 0.
pub(super) struct Band {
    starts: Vec<usize>,
    others: Vec<u32>,
    values: Vec<f64>,
    /// The links between two other levels.
    pub(super) rest: Vec<Link>,
}

impl Links {
    #[inline(always)]
    pub(crate) fn push(&mut self, a: u32, b: u32, value: f64) {
        self.last[a.min(b) as usize % BANDS].push(Link { low: a.min(b), high: a.max(b), value });
    }

    pub(crate) fn append(&mut self, later: Self) {
        self.earlier.push(*std::mem::replace(&mut self.last, later.last));
        self.earlier.extend(later.earlier);
    }

    pub(super) fn band(&self, band: usize) -> impl Iterator<Item = &Link> + Clone {
        self.earlier.iter().chain([&*self.last]).flat_map(move |piece| &piece[band])
    }

    /// The first `leading` of all levels are those of one factor.
    pub(super) fn sort(&self, leading: usize, levels: usize) -> Vec<Band> {
        let sort = |band: usize| {
            let mut band = Band::new(self.band(band), leading);
            band.merge_repeats(levels - leading);
            band
        };
        (0..BANDS).into_par_iter().map(sort).collect()
    }

    /// Every link, in an order that does not depend on the pieces.
    #[cfg(all(test, feature = "serde"))]
    pub(crate) fn all(&self) -> Vec<(u32, u32, f64)> {
        (0..BANDS).flat_map(|band| self.band(band)).map(|link| (link.low, link.high, link.value)).collect()
    }
}

impl Band {
    /// A counting sort.
    fn new<'a>(links: impl Iterator<Item = &'a Link> + Clone, leading: usize) -> Self {
        let (rows, leading) = (leading.div_ceil(BANDS), leading as u32);
        let mut starts = vec![0; rows + 1];
        links.clone().filter(|link| link.low < leading).for_each(|link| starts[link.low as usize / BANDS + 1] += 1);
        (0..rows).for_each(|row| starts[row + 1] += starts[row]);
        let (mut next, total) = (starts.clone(), starts[rows]);
        let mut band = Self { starts, others: vec![0; total], values: vec![0.0; total], rest: Vec::new() };
        links.for_each(|&Link { low, high, value }| {
            if low < leading {
                let at = &mut next[low as usize / BANDS];
                (band.others[*at], band.values[*at]) = (high - leading, value);
                *at += 1;
            } else {
                band.rest.push(Link { low: low - leading, high: high - leading, value });
            }
        });
        band
    }

    fn merge_repeats(&mut self, others: usize) {
        // One more than where each other level was last put.
        let (mut last, mut kept) = (vec![0; if self.values.is_empty() { 0 } else { others }], 0);
        for row in 0..self.starts.len() - 1 {
            let (span, first) = (self.starts[row]..self.starts[row + 1], kept);
            self.starts[row] = first;
            for at in span {
                let (other, value) = (self.others[at], self.values[at]);
                if last[other as usize] > first {
                    self.values[last[other as usize] - 1] += value;
                } else {
                    (self.others[kept], self.values[kept]) = (other, value);
                    kept += 1;
                    last[other as usize] = kept;
                }
            }
        }
        self.starts.last_mut().into_iter().for_each(|end| *end = kept);
    }

    /// The number of links that the leading levels have.
    pub(super) fn len(&self) -> usize {
        self.starts[self.starts.len() - 1]
    }

    /// The links of one of its levels.
    #[inline(always)]
    pub(super) fn row(&self, level: usize) -> impl Iterator<Item = (usize, f64)> {
        let span = self.starts[level / BANDS]..self.starts[level / BANDS + 1];
        self.others[span.clone()].iter().zip(&self.values[span]).map(|(&other, &value)| (other as usize, value))
    }
}
