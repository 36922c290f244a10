//! Bringing rows from their storage into a block.

use std::ops::Range;

use super::Block;
use crate::Term;
use crate::data::{Compact, Layout};
use crate::error::Result;
use crate::numerics::simd::{Affine, axpy_with};
use crate::numerics::{Aligned, Values, dot, vectorized};

impl Block<'_> {
    pub(super) fn load(&mut self, span: Range<usize>, theta: Option<&[f64]>) -> Result<()> {
        let window = self.window;
        self.span = span.clone();
        window.weights(span.clone(), &mut self.weights);
        self.offsets.resize(span.len(), 0.0);
        if window.offsets.is_some() || !self.shifts.is_empty() {
            for (offset, position) in self.offsets.iter_mut().zip(span.clone()) {
                *offset = window.offsets.map_or(0.0, |offsets| offsets[window.local.get(position)])
                    + self.shifts.get(window.global.get(position)).unwrap_or(&0.0);
            }
        }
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
            for row in (0..self.len()).filter(|_| predicted == 0) {
                self.norms[row] = dot(self.row(row).values(), self.row(row).values());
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

    /// Returns 1 if the first predictor, or else the norm, was computed on the way.
    fn load_values<T: Copy + Into<f64>>(&mut self, raw: &[T], theta: Option<&[f64]>) -> usize {
        let (window, scaling, span) = (self.window, self.scaling, self.span.clone());
        let (columns, width, center, factor) = (scaling.columns(), scaling.width(), &*scaling.center, &*scaling.factor);
        let is_regular = matches!(window.layout, Layout::Compact(compact) if self.stores_centered(compact));
        let outs = self.values.chunks_exact_mut(width);
        match *window.layout {
            Layout::Compact(ref compact) if scaling.sparse && is_regular => self.load_compact(compact, raw),
            _ if scaling.sparse => self.load_sparse(raw),
            _ if columns == 0 => {}
            Layout::Dense { stride } => {
                let (affine, k) = (Affine { center, factor }, self.predictors);
                let rows = span.map(|position| &raw[window.local.get(position) * stride..][..columns]).zip(outs);
                vectorized!(simd => match theta {
                    Some(theta) => {
                        for (((raw, out), eta), offset) in rows.zip(self.eta.chunks_exact_mut(k)).zip(&self.offsets) {
                            eta[0] = offset + affine.apply(simd, raw, out, Some(theta));
                        }
                    }
                    None => {
                        for ((raw, out), norm) in rows.zip(&mut self.norms) {
                            *norm = affine.apply(simd, raw, out, None);
                        }
                    }
                });
                return 1;
            }
            Layout::Sparse { .. } | Layout::Compact(_) => {
                for (position, out) in span.zip(outs) {
                    out.iter_mut()
                        .zip(center.iter().zip(factor))
                        .for_each(|(out, (center, factor))| *out = -center * factor);
                    for (column, value) in window.entries(position) {
                        out[column] = (value - center[column]) * factor[column];
                    }
                }
            }
        }
        0
    }

    fn load_sparse<T: Copy + Into<f64>>(&mut self, raw: &[T]) {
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
        for (position, span) in self.span.clone().zip(spans) {
            let start = self.slots.len();
            if let Layout::Sparse { indices, .. } = window.layout {
                self.slots.extend_from_slice(&indices[span.clone()]);
                self.values[start..].iter_mut().zip(&raw[span]).for_each(|(out, &value)| *out = value.into());
            } else {
                for (column, value) in window.entries(position) {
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
            if !scaling.identity {
                for (value, &slot) in self.values[start..].iter_mut().zip(&self.slots[start..]) {
                    *value = (*value - scaling.center[slot as usize]) * scaling.factor[slot as usize];
                }
            }
            if scaling.intercept() != 0.0 {
                self.values[self.slots.len()] = 1.0;
                self.slots.push(scaling.columns() as u32);
            }
            self.starts.push(self.slots.len());
        }
    }

    /// Compact rows all have one length, so they are filled a term at a time, with no branch.
    fn load_compact<T: Copy + Into<f64>>(&mut self, compact: &Compact<'_>, raw: &[T]) {
        let (scaling, count) = (self.scaling, self.span.len());
        let length = compact.places.len() + usize::from(scaling.has_intercept());
        if self.starts.is_empty() {
            // The intercept's entries are never written over.
            self.starts = (0..=self.capacity).map(|row| row * length).collect();
            self.slots = vec![scaling.columns() as u32; self.capacity * length];
            self.values = vec![1.0; self.capacity * length].into();
        }
        let mut rows = [0; super::MAX_ROWS];
        rows.iter_mut().zip(self.span.clone()).for_each(|(row, position)| *row = self.window.local.get(position));
        let (codes, stride, factors) = (&*compact.codes, compact.factors.len(), &*scaling.factor);
        for (index, place) in compact.places.iter().enumerate() {
            let center = scaling.center[place.first];
            let outs = self.slots.chunks_exact_mut(length).zip(self.values.chunks_exact_mut(length));
            for (&row, (slots, values)) in rows[..count].iter().zip(outs) {
                let code = place.code.map_or(0, |at| codes[row * stride + at]);
                let number = place.number.map_or(1.0, |at| raw[row * compact.numbers + at].into());
                let (code, number) = if code == Term::NO_COLUMN { (0, 0.0) } else { (code as usize, number) };
                slots[index] = (place.first + code) as u32;
                values[index] = (number - center) * factors[place.first + code];
            }
        }
    }

    /// Whether every centred column is a term of its own, and so has an entry in each compact row.
    fn stores_centered(&self, compact: &Compact<'_>) -> bool {
        let is_term =
            |&column: &u32| compact.places.iter().any(|place| (place.first, place.columns) == (column as usize, 1));
        self.centered.iter().all(is_term)
    }

    /// Loads the whole rows, and maps them to the few columns of the projection.
    fn load_projected(&mut self) -> Result<()> {
        let (Some(whole), Some(projection)) = (&mut self.whole, &self.scaling.projection) else { return Ok(()) };
        whole.load(self.span.clone(), Some(&projection.fixed))?;
        self.offsets.copy_from_slice(&whole.eta);
        let width = self.scaling.width();
        vectorized!(simd => for (row, out) in self.values.chunks_exact_mut(width).take(whole.len()).enumerate() {
            out.fill(0.0);
            whole.row(row).for_each(#[inline(always)] |slot, value| axpy_with(simd, value, &projection.map[slot * width..][..width], out));
        });
        Ok(())
    }
}
