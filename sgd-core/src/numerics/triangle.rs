//! The triangular factor R of a QR decomposition, built a few rows at a time.
//!
//! `R'R` is the matrix of cross-products, but R has the condition of the columns and not its square. Householder
//! reflections fold each block of rows into it, and one factor folds into another the same way (Demmel, Grigori, Hoemmen
//! and Langou 2012).

use super::{axpy, dot};

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Triangle {
    size: usize,
    /// By rows.
    entries: Vec<f64>,
}

impl Triangle {
    pub(crate) fn new(size: usize) -> Self {
        Self { size, entries: vec![0.0; size * size] }
    }

    /// Takes in rows that are stored one after another, and overwrites them.
    pub(crate) fn add(&mut self, rows: &mut [f64]) {
        let (size, mut products) = (self.size, vec![0.0; self.size]);
        for (j, own) in self.entries.chunks_exact_mut(size).enumerate() {
            let below: f64 = rows.chunks_exact(size).map(|row| row[j] * row[j]).sum();
            if below == 0.0 {
                continue;
            }
            // The reflection is along (head, the rows' column j), and takes that column to the diagonal.
            let diagonal = -(own[j] * own[j] + below).sqrt().copysign(own[j]);
            let (head, products) = (own[j] - diagonal, &mut products[j + 1..]);
            products.iter_mut().zip(&own[j + 1..]).for_each(|(product, value)| *product = head * value);
            rows.chunks_exact(size).for_each(|row| axpy(row[j], &row[j + 1..], products));
            let factor = 1.0 / (diagonal * head);
            axpy(factor * head, products, &mut own[j + 1..]);
            rows.chunks_exact_mut(size).for_each(|row| axpy(factor * row[j], products, &mut row[j + 1..]));
            own[j] = diagonal;
        }
    }

    pub(crate) fn merge(&mut self, mut other: Self) {
        self.add(&mut other.entries);
    }

    /// A short vector with the same inner products as the column of the rows.
    pub(crate) fn column(&self, index: usize) -> Vec<f64> {
        self.entries[index..].iter().step_by(self.size).copied().collect()
    }
}

/// An orthonormal basis that grows by Gram and Schmidt's method.
#[derive(Default)]
pub(crate) struct Orthonormal(Vec<Vec<f64>>);

impl Orthonormal {
    /// Takes the basis out of a vector, and returns its coordinates there. Doing it twice leaves no rounding behind.
    pub(crate) fn project_out(&self, vector: &mut [f64]) -> Vec<f64> {
        let mut coordinates = vec![0.0; self.0.len()];
        for _ in 0..2 {
            for (coordinate, direction) in coordinates.iter_mut().zip(&self.0) {
                let along = dot(direction, vector);
                axpy(-along, direction, vector);
                *coordinate += along;
            }
        }
        coordinates
    }

    /// Adds a vector that is orthogonal to the basis, and not 0.
    pub(crate) fn push(&mut self, vector: &[f64]) {
        let length = dot(vector, vector).sqrt();
        self.0.push(vector.iter().map(|value| value / length).collect());
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::super::Matrix;
    use super::super::simd::tests::numbers;
    use super::*;

    #[test]
    fn merged_blocks_have_the_cross_products_of_all_rows() {
        let rows = numbers(70 * 5, 1);
        let [mut first, mut second] = [Triangle::new(5), Triangle::new(5)];
        rows[..150].to_vec().chunks_mut(15).for_each(|block| first.add(block));
        second.add(&mut rows[150..].to_vec());
        first.merge(second);
        let (x, r) = (Matrix::from_row_slice(70, 5, &rows), Matrix::from_row_slice(5, 5, &first.entries));
        assert_relative_eq!(r.tr_mul(&r), x.tr_mul(&x), epsilon = 1e-10);
    }
}
