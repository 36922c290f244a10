//! A block's rows when each factor is one integer.
//!
//! A row has one entry for each *coded* term, whose slot its code picks, and then the *plain* numbers and the intercept,
//! whose slots never change. Together they are a sparse row. But the plain part is padded like a dense one, so that the
//! kernels here take it in vectors, and gather or scatter only once for each factor.

use std::hint::select_unpredictable;

use crate::Term;
use crate::data::{Compact, Place};
use crate::numerics::simd::{Affine, LANES};
use crate::numerics::{Aligned, Panel, vectorized};
use crate::pass::{Row, Scaling};

pub(crate) struct CompactRows<'a> {
    layout: &'a Compact<'a>,
    scaling: &'a Scaling,
    coded: Vec<Coded>,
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
    /// Where its number is among a stored row's, if it has one.
    number: Option<usize>,
    /// It is 0 unless the term has just one column.
    center: f64,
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
        let (coded, numbers): (Vec<Place>, Vec<Place>) = layout.places.iter().partition(|place| place.code.is_some());
        let of_numbers = |by_column: &[f64]| numbers.iter().map(|place| by_column[place.first]).collect();
        let intercept = scaling.has_intercept().then_some(scaling.columns());
        let plain: Vec<usize> = numbers.iter().map(|place| place.first).chain(intercept).collect();
        let stride = coded.len() + (numbers.len() + 1).next_multiple_of(LANES);
        let mut slots = vec![0; stride];
        slots[coded.len()..].iter_mut().zip(&plain).for_each(|(out, &slot)| *out = slot as u32);
        let code = |place: &Place| Coded {
            first: place.first as u32,
            number: place.number,
            center: scaling.center[place.first],
        };
        Some(Self {
            layout,
            scaling,
            sources: numbers.iter().filter_map(|place| place.number).collect(),
            centers: of_numbers(&scaling.center),
            factors: of_numbers(&scaling.factor),
            length: coded.len() + plain.len(),
            coded: coded.iter().map(code).collect(),
            plain,
            stride,
            slots: slots.repeat(capacity),
            values: Aligned::zeros(capacity * stride),
        })
    }

    /// Standardises these rows of the table, and writes their products with `theta`.
    pub(super) fn load<T: Copy + Into<f64>>(
        &mut self,
        raw: &[T],
        rows: &[usize],
        theta: Option<&[f64]>,
        products: &mut [f64],
    ) {
        self.load_plain(raw, rows, theta, products);
        // Without coefficients the products are of no use, and any vector as long will do.
        let theta = theta.unwrap_or(&self.scaling.factor);
        for term in 0..self.coded.len() {
            match self.coded[term].number {
                None => self.load_coded(term, rows, theta, products, |_| 1.0),
                Some(at) => {
                    let numbers = self.layout.numbers;
                    self.load_coded(term, rows, theta, products, |row| raw[row * numbers + at].into());
                }
            }
        }
    }

    fn load_plain<T: Copy + Into<f64>>(
        &mut self,
        raw: &[T],
        rows: &[usize],
        theta: Option<&[f64]>,
        products: &mut [f64],
    ) {
        let (coded, numbers) = (self.coded.len(), self.layout.numbers);
        let mut own = vec![0.0; self.stride - coded];
        theta.iter().for_each(|theta| own.iter_mut().zip(&self.plain).for_each(|(own, &slot)| *own = theta[slot]));
        let affine = Affine::new(&self.centers, &self.factors, self.scaling.intercept());
        let outs = self.values.chunks_exact_mut(self.stride).zip(products);
        let mut chosen = Vec::new();
        vectorized!(simd => for (&row, (out, product)) in rows.iter().zip(outs) {
            let mut raw = &raw[row * numbers..];
            if self.sources.len() < numbers {
                chosen.clear();
                chosen.extend(self.sources.iter().map(|&at| raw[at]));
                raw = &chosen;
            }
            *product = affine.apply(simd, raw, &mut out[coded..], Some(&own));
        });
    }

    /// A row without a column of the term has 0 in its first. That is common, and so no branch may depend on it.
    #[inline(always)]
    fn load_coded(
        &mut self,
        term: usize,
        rows: &[usize],
        theta: &[f64],
        products: &mut [f64],
        number: impl Fn(usize) -> f64,
    ) {
        let Coded { first, center, .. } = self.coded[term];
        let (codes, count) = (&self.layout.codes[term..], self.coded.len());
        let (factors, theta) = (&*self.scaling.factor, &theta[..self.scaling.columns()]);
        let outs =
            self.slots[term..].iter_mut().step_by(self.stride).zip(self.values[term..].iter_mut().step_by(self.stride));
        for ((&row, product), (slot, value)) in rows.iter().zip(products).zip(outs) {
            let code = codes[row * count];
            let has_column = code != Term::NO_COLUMN;
            let column = first + select_unpredictable(has_column, code, 0);
            let number = f64::from_bits(select_unpredictable(has_column, number(row).to_bits(), 0));
            let mapped = (number - center) * factors[column as usize];
            *product += mapped * theta[column as usize];
            (*slot, *value) = (column, mapped);
        }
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
