//! A block's rows when each factor is one integer.
//!
//! A row has one entry for each *coded* term, whose slot its code picks, and then the *plain* numbers and the intercept,
//! whose slots never change. Together they are a sparse row. But the plain part is padded like a dense one, so that the
//! kernels here take it in vectors, and gather or scatter only once for each factor.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::Term;
use crate::data::{Compact, Place};
use crate::numerics::prefetch::{Pieces, prefetch_slice};
use crate::numerics::simd::{Affine, LANES};
use crate::numerics::{Aligned, Panel, Stored, vectorized};
use crate::pass::{Row, Scaling};

pub(crate) struct CompactRows<'a> {
    layout: &'a Compact<'a>,
    scaling: &'a Scaling,
    coded: Vec<Coded>,
    /// The coded terms that take a number.
    slopes: Vec<Place>,
    /// For each plain number: where it is among a stored row's numbers, its centre and its factor.
    sources: Vec<usize>,
    centers: Vec<f64>,
    factors: Vec<f64>,
    /// The slots of the plain numbers and the intercept.
    plain: Vec<usize>,
    /// The entries in a row, and the distance from one row to the next.
    length: usize,
    stride: usize,
    slots: Vec<u32>,
    values: Aligned,
}

struct Coded {
    first: u32,
    /// Its centred entry in a row without a column of it, and in a row with one. The centre is 0 unless it has just one
    /// column. Both are 0 if it takes a number.
    centered: [f64; 2],
}

impl<'a> CompactRows<'a> {
    /// `None` if a column among several of a factor is centred, since it then has an entry in every row.
    pub(super) fn new(
        layout: &'a Compact<'a>,
        scaling: &'a Scaling,
        centered: &[u32],
        capacity: usize,
    ) -> Option<Self> {
        let is_term = |&column: &u32| {
            let at = layout.places.binary_search_by_key(&(column as usize), |place| place.first);
            at.is_ok_and(|at| layout.places[at].columns == 1)
        };
        centered.iter().all(is_term).then_some(())?;
        let places = layout.places.iter().take_while(|place| place.first < scaling.columns());
        let (coded, numbers): (Vec<Place>, Vec<Place>) = places.partition(|place| place.code.is_some());
        let of_numbers = |by_column: &[f64]| numbers.iter().map(|place| by_column[place.first]).collect();
        let intercept = scaling.has_intercept().then_some(scaling.columns());
        let plain: Vec<usize> = numbers.iter().map(|place| place.first).chain(intercept).collect();
        let stride = coded.len() + (numbers.len() + 1).next_multiple_of(LANES);
        let mut slots = vec![0; stride];
        slots[coded.len()..].iter_mut().zip(&plain).for_each(|(out, &slot)| *out = slot as u32);
        let code = |place: &Place| {
            let centered = [0.0, 1.0].map(|entry| entry - scaling.center[place.first]);
            Coded { first: place.first as u32, centered: if place.number.is_some() { [0.0; 2] } else { centered } }
        };
        Some(Self {
            layout,
            scaling,
            sources: numbers.iter().filter_map(|place| place.number).collect(),
            centers: of_numbers(&scaling.center),
            factors: of_numbers(&scaling.factor),
            length: coded.len() + plain.len(),
            coded: coded.iter().map(code).collect(),
            slopes: coded.into_iter().filter(|place| place.number.is_some()).collect(),
            plain,
            stride,
            slots: slots.repeat(capacity),
            values: Aligned::zeros(capacity * stride),
        })
    }

    /// Standardises these rows of the table, and writes their products with `theta`.
    pub(super) fn load<T: Stored>(&mut self, raw: &[T], rows: &[usize], theta: Option<&[f64]>, products: &mut [f64]) {
        self.load_plain(raw, rows, theta, products);
        // Without coefficients the products are of no use, and any vector as long will do.
        let theta = &theta.unwrap_or(&self.scaling.factor)[..self.scaling.columns()];
        self.load_coded(rows, theta, products);
        self.load_slopes(raw, rows, theta, products);
    }

    fn load_plain<T: Stored>(&mut self, raw: &[T], rows: &[usize], theta: Option<&[f64]>, products: &mut [f64]) {
        let (coded, numbers) = (self.coded.len(), self.layout.numbers);
        let mut own = vec![0.0; self.stride - coded];
        theta.iter().for_each(|theta| own.iter_mut().zip(&self.plain).for_each(|(own, &slot)| *own = theta[slot]));
        let affine = Affine::new(&self.centers, &self.factors, self.scaling.intercept());
        let outs = (&mut self.values[coded..], self.stride);
        if self.slopes.is_empty() {
            return affine.apply_to_rows((raw, numbers, rows), outs, Some(&own), products, Pieces::default());
        }
        let chosen =
            Vec::from_iter(rows.iter().flat_map(|row| self.sources.iter().map(move |at| raw[row * numbers + at])));
        let in_order = Vec::from_iter(0..rows.len());
        affine.apply_to_rows((&chosen, self.sources.len(), &in_order), outs, Some(&own), products, Pieces::default());
    }

    /// A row without a column of a term has 0 in its first. That is common, and so no branch may depend on it.
    #[inline(never)]
    fn load_coded(&mut self, rows: &[usize], theta: &[f64], products: &mut [f64]) {
        let (terms, factors) = (&self.coded[..], &self.scaling.factor[..theta.len()]);
        let outs = self.slots.chunks_exact_mut(self.stride).zip(self.values.chunks_exact_mut(self.stride));
        for ((&row, product), (slots, values)) in rows.iter().zip(products).zip(outs) {
            let codes = &self.layout.codes[row * self.layout.factors.len()..][..terms.len()];
            let mut sum = *product;
            for ((term, &code), (slot, value)) in terms.iter().zip(codes).zip(slots.iter_mut().zip(values)) {
                let has_column = code != Term::NO_COLUMN;
                *slot = term.first + select_unpredictable(has_column, code, 0);
                *value = term.centered[usize::from(has_column)] * factors[*slot as usize];
                sum += *value * theta[*slot as usize];
            }
            *product = sum;
        }
    }

    fn load_slopes<T: Stored>(&mut self, raw: &[T], rows: &[usize], theta: &[f64], products: &mut [f64]) {
        for (place, term) in self.slopes.iter().filter_map(|place| Some((place, place.code?))) {
            for (index, (&row, product)) in rows.iter().zip(&mut *products).enumerate() {
                let number = self.layout.entry(row, place).and_then(|(_, at)| at).map_or(0.0, |at| raw[at].into());
                let (at, center) = (index * self.stride + term, self.scaling.center[place.first]);
                let slot = self.slots[at] as usize;
                self.values[at] = (number - center) * self.scaling.factor[slot];
                *product += self.values[at] * theta[slot];
            }
        }
    }

    /// Starts fetching these rows of the table, as far as it has them.
    pub(super) fn look_ahead<T>(&self, raw: &[T], rows: Range<usize>) {
        let cells = |each: usize| rows.start * each..rows.end * each;
        prefetch_slice(raw.get(cells(self.layout.numbers)).unwrap_or_default());
        prefetch_slice(self.layout.codes.get(cells(self.layout.factors.len())).unwrap_or_default());
    }

    #[inline(always)]
    pub(super) fn row(&self, row: usize) -> Row<'_> {
        let span = row * self.stride..row * self.stride + self.length;
        Row::Sparse(&self.slots[span.clone()], &self.values[span])
    }

    /// A coded term's slot and value in each row.
    #[inline(always)]
    pub(crate) fn entries(&self, term: usize) -> impl Iterator<Item = (usize, f64)> {
        let (slots, values) = (self.slots.chunks_exact(self.stride), self.values.chunks_exact(self.stride));
        slots.zip(values).map(move |(slots, values)| (slots[term] as usize, values[term]))
    }

    /// Calls `each` with the slot of each coded entry in so many rows.
    #[inline(always)]
    pub(super) fn for_each_coded(&self, rows: usize, mut each: impl FnMut(usize)) {
        for slots in self.slots.chunks_exact(self.stride).take(rows) {
            slots[..self.coded.len()].iter().for_each(|&slot| each(slot as usize));
        }
    }

    /// The rows' padded plain parts.
    pub(crate) fn plain(&self) -> Panel<'_> {
        Panel { rows: &self.values[self.coded.len()..], stride: self.stride, width: self.stride - self.coded.len() }
    }

    /// Adds a function of each entry, times its row's factor, to the entry's slot of `target`.
    #[inline(always)]
    pub(crate) fn add_to(&self, factors: &[f64], target: &mut [f64], of: impl Fn(f64) -> f64) {
        let (coded, plain) = (self.coded.len(), self.plain());
        vectorized!(_ => for (slots, first) in self.plain.chunks(LANES).zip((0..).step_by(LANES)) {
            let mut sums = [0.0; LANES];
            for (row, factor) in factors.iter().enumerate() {
                sums.iter_mut().zip(plain.lanes(row, first)).for_each(|(sum, &value)| *sum += factor * of(value));
            }
            slots.iter().zip(sums).for_each(|(&slot, sum)| target[slot] += sum);
        });
        // Row by row, so that two additions to a common level are far apart.
        let rows = self.slots.chunks_exact(self.stride).zip(self.values.chunks_exact(self.stride));
        for ((slots, values), factor) in rows.zip(factors) {
            slots[..coded].iter().zip(values).for_each(|(&slot, &value)| target[slot as usize] += factor * of(value));
        }
    }
}
