//! The equation that made a column aliased, which says whether a new row's prediction depends on that column.

/// A relation holds for a row if it fails by less than this share of its terms. That allows for values in `f32`.
const HOLDS: f64 = 1e-5;

/// An equation that every fitted row met, and that made one column aliased.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Relation {
    pub(crate) column: usize,
    /// Rising columns, with their multipliers.
    entries: Vec<(usize, f64)>,
    constant: f64,
}

impl Relation {
    pub(super) fn new(column: usize, entries: Vec<(usize, f64)>, constant: f64) -> Self {
        Self { column, entries, constant }
    }

    pub(crate) fn columns(&self) -> impl Iterator<Item = usize> {
        self.entries.iter().map(|&(column, _)| column)
    }

    pub(crate) fn multiplier(&self, column: usize) -> Option<f64> {
        self.entries.binary_search_by_key(&column, |entry| entry.0).ok().map(|at| self.entries[at].1)
    }

    /// Whether it holds for a sum of multiples of rows, whose multiples add up to `total`.
    pub(crate) fn holds(&self, sum: &[(usize, f64)], total: f64) -> bool {
        let multiplier = |column: usize| self.multiplier(column);
        let terms = sum.iter().filter_map(|&(column, value)| Some(multiplier(column)? * value));
        // A row of zeros, like a reference level's, is held to the size of the multipliers.
        let least = multiplier(self.column).map_or(0.0, |own| (own * total).abs());
        let (size, constant) = (terms.clone().map(f64::abs).sum::<f64>().max(least), self.constant * total);
        (terms.sum::<f64>() - constant).abs() <= HOLDS * (size + constant.abs())
    }
}
