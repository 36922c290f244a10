//! Kept rows as the kernels take them: the numbers in a dense block, and the levels beside it.
//!
//! A factor then costs a gather or a scatter, whatever its size. For that its columns must stay uncentred, so these
//! coordinates differ from those of the sums: each predictor has the padded numbers with the intercept, and then the levels.

use super::values::Values;
use crate::Result;
use crate::numerics::{Matrix, axpy, column, vectorized};
use crate::pass::{Block, InOrder, Scaling, Selection, Task};

pub(super) struct Split<'a> {
    /// The rows without their factors, and the scaling for those.
    task: &'a dyn Task,
    narrow: Scaling,
    /// That of the sums.
    pub(super) whole: &'a Scaling,
    values: &'a Values,
    /// The slot in the sums of each place of a predictor; `None` for padding.
    slots: Vec<Option<usize>>,
    /// The place of each factor's first level.
    pub(super) starts: Vec<usize>,
    pub(super) predictors: usize,
}

impl<'a> Split<'a> {
    /// `task` has the [plain features](Values::plain_features) of the values.
    pub(super) fn new(task: &'a dyn Task, values: &'a Values, whole: &'a Scaling) -> Self {
        let plain: Vec<usize> = values.packing().gaps(whole.columns()).flatten().collect();
        let narrow = Scaling {
            center: plain.iter().map(|&column| whole.center[column]).collect::<Vec<_>>().into(),
            identity: false,
            membership: whole.membership.clone(),
            ..Scaling::identity(plain.len(), whole.has_intercept(), false)
        };
        let mut slots: Vec<_> = plain.into_iter().chain([whole.columns()]).map(Some).collect();
        slots.resize(narrow.width(), None);
        let mut starts = Vec::new();
        for factor in &values.packing().factors {
            starts.push(slots.len());
            slots.extend(factor.clone().map(Some));
        }
        Self { task, narrow, whole, values, slots, starts, predictors: task.properties().predictors }
    }

    pub(super) fn rows(&self) -> usize {
        self.task.shape().rows
    }

    /// The length of a block's rows.
    pub(super) fn width(&self) -> usize {
        self.narrow.width()
    }

    /// The places of one predictor.
    pub(super) fn size(&self) -> usize {
        self.slots.len()
    }

    /// The places and values of the levels of a block's row.
    #[inline(always)]
    pub(super) fn levels(&self, block: &Block<'_>, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let levels = self.values.levels(block.global(row)).iter().zip(&self.starts);
        levels.map(|(level, start)| (start + level.code as usize, level.value))
    }

    /// Calls `each` with blocks of these rows, whose predictors are those of coefficients of the sums.
    pub(super) fn for_each_block(
        &self,
        rows: &[usize],
        theta: &[f64],
        mut each: impl FnMut(&mut Block<'_>),
    ) -> Result<()> {
        let (k, mut own) = (self.predictors, Vec::new());
        self.enter(theta, &mut own);
        let plain: Vec<f64> = own.chunks_exact(self.size()).flat_map(|own| &own[..self.width()]).copied().collect();
        let in_order = InOrder { task: self.task, scaling: &self.narrow, offsets: &[], predictors: k };
        in_order.for_each_long_block(Selection::Listed(rows), &plain, |block| {
            for (lane, own) in own.chunks_exact(self.size()).enumerate().filter(|_| !self.starts.is_empty()) {
                for row in 0..block.len() {
                    let effects: f64 = self.levels(block, row).map(|(place, value)| value * own[place]).sum();
                    block.eta[row * k + lane] += effects;
                }
            }
            each(block);
            Ok(())
        })
    }

    /// Adds each of a block's rows, times `factor(row, predictor)`, to that predictor's part of a sum.
    #[inline(always)]
    pub(super) fn add_rows(&self, block: &Block<'_>, factor: impl Fn(usize, usize) -> f64, sum: &mut [f64]) {
        vectorized!(simd => for (lane, sum) in sum.chunks_exact_mut(self.size()).enumerate() {
            for row in 0..block.len() {
                let factor = factor(row, lane);
                block.row(row).add_to(simd, factor, sum);
                self.levels(block, row).for_each(|(place, value)| sum[place] += factor * value);
            }
        });
    }

    /// The place, the slot and the centre of each level.
    fn level_slots(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let places = self.slots.iter().enumerate().skip(self.width());
        places.filter_map(|(place, &slot)| slot.map(|slot| (place, slot, self.whole.center[slot])))
    }

    /// Appends the coefficients that give the same predictors as those of the sums do.
    fn enter(&self, theta: &[f64], own: &mut Vec<f64>) {
        for theta in theta.chunks_exact(self.whole.width()) {
            let intercept = own.len() + self.narrow.columns();
            own.extend(self.slots.iter().map(|slot| slot.map_or(0.0, |slot| theta[slot])));
            own[intercept] -= self.level_slots().map(|(_, slot, center)| center * theta[slot]).sum::<f64>();
        }
    }

    /// Appends a sum of rows, as it is for the centred rows of the sums.
    fn leave(&self, own: &[f64], sum: &mut Vec<f64>) {
        for own in own.chunks_exact(self.size()) {
            let first = sum.len();
            sum.resize(first + self.whole.width(), 0.0);
            let (sum, total) = (&mut sum[first..], own[self.narrow.columns()]);
            self.slots.iter().zip(own).for_each(|(slot, &value)| slot.iter().for_each(|&slot| sum[slot] = value));
            self.level_slots().for_each(|(_, slot, center)| sum[slot] -= center * total);
        }
    }

    /// A sum of rows in the coordinates of the sums.
    pub(super) fn whole_sum(&self, own: &[f64]) -> Vec<f64> {
        let mut sum = Vec::new();
        self.leave(own, &mut sum);
        sum
    }

    /// Adds a symmetric sum of outer products, given by its entries, to the block of two predictors in a matrix of the sums.
    ///
    /// Centring the levels at `c` takes `c u' + u c'` from it, where `u` is the intercept's column less half its own entry times `c`.
    pub(super) fn add_products(
        &self,
        entries: impl Iterator<Item = (usize, usize, f64)>,
        (a, b): (usize, usize),
        whole: &mut Matrix,
    ) {
        let (width, intercept) = (self.whole.width(), self.whole.columns());
        let (mut centers, mut totals) = (vec![0.0; width], vec![0.0; width]);
        entries.filter_map(|(i, j, sum)| Some((self.slots[i]?, self.slots[j]?, sum))).for_each(|(i, j, sum)| {
            whole[(a * width + i, b * width + j)] += sum;
            totals[i] += if j == intercept { sum } else { 0.0 };
        });
        if self.level_slots().all(|(_, _, center)| center == 0.0) {
            return;
        }
        self.level_slots().for_each(|(_, slot, center)| centers[slot] = center);
        axpy(-0.5 * totals[intercept], &centers, &mut totals);
        let size = whole.nrows();
        let columns = whole.as_mut_slice().chunks_exact_mut(size).skip(b * width);
        for (column, (&center, &total)) in columns.zip(centers.iter().zip(&totals)) {
            axpy(-total, &centers, &mut column[a * width..][..width]);
            axpy(-center, &totals, &mut column[a * width..][..width]);
        }
    }

    /// The covariance of one predictor's coefficients, from that of all in the coordinates of the sums.
    pub(super) fn covariance(&self, whole: &Matrix, predictor: usize) -> Matrix {
        let (first, width) = (predictor * self.whole.width(), self.whole.width());
        let whole = whole.view((first, first), (width, width)).into_owned();
        on_both_sides(&whole, self.size(), |theta, own| self.enter(theta, own))
    }
}

/// `A M A'` for a symmetric `M`, where `map` appends `A` times a vector, which is `size` numbers.
fn on_both_sides(matrix: &Matrix, size: usize, map: impl Fn(&[f64], &mut Vec<f64>)) -> Matrix {
    let on_columns = |matrix: &Matrix| {
        let mut entries = Vec::with_capacity(size * matrix.ncols());
        (0..matrix.ncols()).for_each(|index| map(column(matrix, index), &mut entries));
        Matrix::from_vec(size, matrix.ncols(), entries)
    };
    on_columns(&on_columns(matrix).transpose())
}
