//! Bringing rows from their storage into a block.

use std::ops::Range;

use super::Block;
use crate::Result;
use crate::data::Layout;
use crate::numerics::prefetch::{Pieces, prefetch_slice};
use crate::numerics::{Aligned, Stored, Values, dot, vectorized};
use crate::pass::selection::Rows;

impl Block<'_> {
    pub(super) fn load(&mut self, span: Range<usize>, theta: Option<&[f64]>) -> Result<()> {
        let window = self.window;
        self.span = span.clone();
        window.weights(span.clone(), &mut self.weights);
        self.offsets.resize(span.len(), 0.0);
        self.load_offsets();
        self.eta.resize(span.len() * self.predictors, 0.0);
        self.norms.resize(if theta.is_none() { span.len() } else { 0 }, 0.0);
        let mut predicted = match window.values {
            _ if self.whole.is_some() => self.load_projected().map(|()| 0)?,
            Values::Single(values) => self.load_values(values, theta),
            Values::Double(values) => self.load_values(values, theta),
        };
        if let Some(basis) = &self.scaling.basis {
            basis.enter_rows(&mut self.values[..span.len() * self.scaling.width()], self.scaling.width());
            predicted = 0;
        }
        let Some(theta) = theta else {
            if predicted == 0 {
                self.measure();
            }
            return Ok(());
        };
        if predicted < self.predictors {
            self.predict(theta, predicted);
        }
        // Any NaN or infinity in a row reaches its predictor.
        if !self.eta.iter().fold(true, |finite, eta| finite & eta.is_finite()) {
            span.into_iter().try_for_each(|position| window.check_finite(position))?;
        }
        Ok(())
    }

    fn load_offsets(&mut self) {
        let (window, span) = (self.window, self.span.clone());
        match window.offsets {
            Some(offsets) => window.local.gather_into(span.clone(), offsets, &mut self.offsets),
            None if self.shifts.is_empty() => {}
            None => self.offsets.fill(0.0),
        }
        for (offset, position) in self.offsets.iter_mut().zip(span).filter(|_| !self.shifts.is_empty()) {
            *offset += self.shifts.get(window.global.get(position)).unwrap_or(&0.0);
        }
    }

    /// Computes the rows' squared lengths.
    fn measure(&mut self) {
        for row in 0..self.len() {
            self.norms[row] = dot(self.row(row).values(), self.row(row).values());
        }
    }

    /// Returns 1 if the first predictor, or else the norm, was computed on the way.
    fn load_values<T: Stored>(&mut self, raw: &[T], theta: Option<&[f64]>) -> usize {
        match *self.window.layout {
            _ if self.compact.is_some() => return self.load_compact(raw, theta),
            _ if self.scaling.sparse => self.load_sparse(raw),
            _ if self.scaling.columns() == 0 => return self.load_intercepts(theta),
            Layout::Dense { stride } => {
                self.load_dense(raw, stride, theta);
                return 1;
            }
            Layout::Compact(ref compact) if compact.starts_with_numbers(self.scaling.columns()) => {
                self.load_dense(raw, compact.numbers, theta);
                return 1;
            }
            Layout::Sparse { .. } | Layout::Compact(_) => self.expand(),
        }
        0
    }

    fn load_dense<T: Stored>(&mut self, raw: &[T], stride: usize, theta: Option<&[f64]>) {
        let (count, mut early) = (self.len(), Pieces::default());
        self.ahead = self.following_rows(raw, stride);
        // A pass with coefficients spends about as long here as in its sums, so each fetches half of the next block.
        if let Some(ahead) = self.ahead.as_mut().filter(|_| theta.is_some()) {
            [early, *ahead] = ahead.halves(count);
        }
        let (rows, outs) = (&mut self.rows[..count], (&mut *self.values, self.scaling.width()));
        self.window.local.copy_into(self.span.clone(), rows);
        let products = if theta.is_some() { &mut self.products[..] } else { &mut self.norms };
        self.affine.apply_to_rows((raw, stride, rows), outs, theta, products, early);
        if theta.is_some() {
            self.set_first_predictors();
        }
    }

    /// The memory after this block's rows, a row to a piece, if the next block's rows will fill it.
    fn following_rows<T>(&self, raw: &[T], stride: usize) -> Option<Pieces> {
        let Rows::Range(all) = self.window.local else { return None };
        let size = stride * size_of::<T>();
        (stride <= self.scaling.width())
            .then(|| Pieces { start: raw.as_ptr().addr() + (all.start + self.span.end) * size, size })
    }

    fn set_first_predictors(&mut self) {
        let sums = self.offsets.iter().zip(&self.products).map(|(offset, product)| offset + product);
        match self.predictors {
            // Apart, so that it vectorises.
            1 => self.eta.iter_mut().zip(sums).for_each(|(eta, sum)| *eta = sum),
            k => self.eta.iter_mut().step_by(k).zip(sums).for_each(|(eta, sum)| *eta = sum),
        }
    }

    /// Rows without columns never change.
    fn load_intercepts(&mut self, theta: Option<&[f64]>) -> usize {
        let Some(theta) = theta.filter(|_| self.predictors == 1) else { return 0 };
        let constant = self.scaling.intercept() * theta[0];
        self.eta.iter_mut().zip(&self.offsets).for_each(|(eta, offset)| *eta = offset + constant);
        1
    }

    /// Makes dense rows of sparse or compact ones.
    fn expand(&mut self) {
        let (center, factor) = (&*self.scaling.center, &*self.scaling.factor);
        for (position, out) in self.span.clone().zip(self.values.chunks_exact_mut(self.scaling.width())) {
            out.iter_mut().zip(center.iter().zip(factor)).for_each(|(out, (center, factor))| *out = -center * factor);
            for (column, value) in self.window.entries(position).filter(|&(column, _)| column < center.len()) {
                out[column] = (value - center[column]) * factor[column];
            }
        }
    }

    fn load_sparse<T: Stored>(&mut self, raw: &[T]) {
        let (window, scaling) = (self.window, self.scaling);
        let spans = self.span.clone().map(|position| window.layout.span(window.local.get(position), scaling.columns()));
        let codes = window.shape.factors.len();
        let needed: usize = spans.clone().map(|span| span.len() + codes + self.centered.len() + 1).sum();
        if self.values.len() < needed {
            self.values = Aligned::zeros(2 * needed);
        }
        self.slots.clear();
        self.starts.clear();
        self.starts.push(0);
        let mut scratch = Default::default();
        for (position, span) in self.span.clone().zip(spans) {
            let start = self.slots.len();
            if let Layout::Sparse { indices, .. } = window.layout
                && scaling.columns() >= window.shape.columns
            {
                self.slots.extend_from_slice(&indices[span.clone()]);
                self.values[start..].iter_mut().zip(&raw[span]).for_each(|(out, &value)| *out = value.into());
            } else {
                for (column, value) in window.entries(position).filter(|&(column, _)| column < scaling.columns()) {
                    self.values[self.slots.len()] = value;
                    self.slots.push(column as u32);
                }
            }
            let stored = start..self.slots.len();
            for &column in &self.centered {
                if self.slots[stored.clone()].binary_search(&column).is_err() {
                    self.values[self.slots.len()] = 0.0;
                    self.slots.push(column);
                }
            }
            let entries = self.values[start..].iter_mut().zip(&self.slots[start..]);
            match (scaling.identity, self.centered.is_empty()) {
                (true, _) => {}
                // With very many columns each look-up misses the cache.
                (false, true) => entries.for_each(|(value, &slot)| *value *= scaling.factor[slot as usize]),
                (false, false) => entries.for_each(|(value, &slot)| {
                    *value = (*value - scaling.center[slot as usize]) * scaling.factor[slot as usize];
                }),
            }
            if let Some(basis) = &scaling.level_basis {
                basis.enter_row(&self.slots[start..], &mut self.values[start..], &mut scratch);
            }
            if scaling.intercept() != 0.0 {
                self.values[self.slots.len()] = 1.0;
                self.slots.push(scaling.columns() as u32);
            }
            self.starts.push(self.slots.len());
        }
    }

    fn load_compact<T: Stored>(&mut self, raw: &[T], theta: Option<&[f64]>) -> usize {
        let count = self.len();
        let (Some(compact), rows) = (&mut self.compact, &mut self.rows[..count]) else { return 0 };
        self.window.local.copy_into(self.span.clone(), rows);
        compact.load(raw, rows, theta, &mut self.products);
        if self.window.local.run(self.span.clone()) == count {
            // The next block most likely follows, and is so small that it can be asked for at once.
            compact.look_ahead(raw, rows[0] + count..rows[0] + 2 * count);
        }
        self.set_first_predictors();
        usize::from(theta.is_some())
    }

    /// Loads the whole rows, and maps them to the few columns of the projection.
    fn load_projected(&mut self) -> Result<()> {
        let (Some(whole), Some(projection)) = (&mut self.whole, &self.scaling.projection) else { return Ok(()) };
        whole.load(self.span.clone(), Some(&projection.fixed))?;
        self.offsets.copy_from_slice(&whole.eta);
        let width = self.scaling.width();
        if let Some(rows) = whole.compact() {
            rows.for_each_coded(whole.len(), |slot| prefetch_slice(&projection.map[slot * width..][..width]));
        }
        vectorized!(simd => for (row, out) in self.values.chunks_exact_mut(width).take(whole.len()).enumerate() {
            whole.row(row).map_into(simd, &projection.map, out);
        });
        Ok(())
    }
}
