//! Vector kernels, and the choice of instruction set at run time.
//!
//! Kernels that take a `simd` token are inlined into a loop that [`vectorized!`] has compiled once
//! for each instruction set.

use fearless_simd::{f64x8, prelude::*};

use super::prefetch::Pieces;

/// The type of a stored number.
pub(crate) trait Stored: Copy + Default + Into<f64> {}

impl Stored for f32 {}
impl Stored for f64 {}

/// Dense rows are padded to a multiple of this.
pub(crate) const LANES: usize = 8;

/// Evaluates an expression with the instruction set of this machine enabled.
macro_rules! vectorized {
    ($simd:pat => $body:expr) => {
        fearless_simd::dispatch!(sgd_base::numerics::level(), $simd => $body)
    };
}
pub(crate) use vectorized;

/// The length of a row of so many numbers that fills whole vectors, and at least one.
pub(crate) fn padded(numbers: usize) -> usize {
    numbers.max(1).next_multiple_of(LANES)
}

#[inline(always)]
pub(crate) fn load<S: Simd>(simd: S, values: &[f64; LANES]) -> f64x8<S> {
    f64x8::load_array_ref(simd, values)
}

#[inline(always)]
pub(crate) fn dot_with<S: Simd>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b[..a.len()].as_chunks::<LANES>());
    let ((a_pairs, a_odd), (b_pairs, b_odd)) = (a.as_chunks::<2>(), b.as_chunks::<2>());
    // Two sums, so that one addition need not wait for the last.
    let [mut even, mut odd] = [f64x8::splat(simd, 0.0); 2];
    for (a, b) in a_pairs.iter().zip(b_pairs) {
        even = load(simd, &a[0]).mul_add(load(simd, &b[0]), even);
        odd = load(simd, &a[1]).mul_add(load(simd, &b[1]), odd);
    }
    for (a, b) in a_odd.iter().zip(b_odd) {
        even = load(simd, a).mul_add(load(simd, b), even);
    }
    a_rest.iter().zip(b_rest).fold((even + odd).reduce_sum(), |sum, (a, b)| sum + a * b)
}

/// `target += factor * x`.
#[inline(always)]
pub(crate) fn axpy_with<S: Simd>(simd: S, factor: f64, x: &[f64], target: &mut [f64]) {
    let (target, target_rest) = target[..x.len()].as_chunks_mut::<LANES>();
    let (x, x_rest) = x.as_chunks::<LANES>();
    for (target, x) in target.iter_mut().zip(x) {
        load(simd, x).mul_add(factor, load(simd, target)).store_array(target);
    }
    for (target, x) in target_rest.iter_mut().zip(x_rest) {
        *target += factor * x;
    }
}

/// `target += sum of factors[i] * row i`, for padded rows as long as `target`.
#[inline(always)]
pub(crate) fn add_rows<S: Simd>(simd: S, rows: &[f64], factors: [f64; 4], target: &mut [f64]) {
    let target = target.as_chunks_mut::<LANES>().0;
    let rows = rows.as_chunks::<LANES>().0;
    let [a, b, c, d] = [0, 1, 2, 3].map(|row| &rows[row * target.len()..][..target.len()]);
    for (j, target) in target.iter_mut().enumerate() {
        let sum = load(simd, &a[j]).mul_add(factors[0], load(simd, target));
        let sum = load(simd, &b[j]).mul_add(factors[1], sum);
        let sum = load(simd, &c[j]).mul_add(factors[2], sum);
        load(simd, &d[j]).mul_add(factors[3], sum).store_array(target);
    }
}

/// The map `(raw - center) * factor` for rows of one length, which then get an intercept and their padding.
#[derive(Clone, Copy)]
pub(crate) struct Affine<'a> {
    centers: &'a [[f64; LANES]],
    factors: &'a [[f64; LANES]],
    /// The same for the last vector. Its first `remainder` lanes are mapped, and the others are those of `ending`.
    last: [[f64; LANES]; 2],
    remainder: f64,
    ending: [f64; LANES],
}

#[inline(always)]
pub(crate) fn widen<S: Simd, T: Stored>(simd: S, values: &[T; LANES]) -> f64x8<S> {
    f64x8::from_fn(
        simd,
        #[inline(always)]
        |lane| values[lane].into(),
    )
}

/// Fewer values than a vector holds, and zeros.
#[inline(never)]
fn with_zeros<T: Copy + Default>(values: &[T]) -> [T; LANES] {
    std::array::from_fn(|lane| values.get(lane).copied().unwrap_or_default())
}

impl<'a> Affine<'a> {
    pub(crate) fn new(center: &'a [f64], factor: &'a [f64], intercept: f64) -> Self {
        let ((centers, last_centers), (factors, last_factors)) = (center.as_chunks(), factor.as_chunks());

        let (remainder, mut ending) = (last_centers.len(), [0.0; LANES]);
        ending[remainder] = intercept;
        Self {
            centers,
            factors,
            last: [with_zeros(last_centers), with_zeros(last_factors)],
            remainder: remainder as f64,
            ending,
        }
    }

    /// Maps some rows of a table into padded ones, and writes their products as [`apply`](Self::apply) gives them. Both
    /// kinds of row come with the distance from each to the next. A piece of `ahead` is fetched with each row.
    pub(crate) fn apply_to_rows<T: Stored>(
        &self,
        (raw, stride, rows): (&[T], usize, &[usize]),
        (outs, distance): (&mut [f64], usize),
        theta: Option<&[f64]>,
        products: &mut [f64],
        ahead: Pieces,
    ) {
        vectorized!(simd => {
            // Copies, which no store in the loop could change.
            let (affine, raw, stride) = (*self, raw, stride);
            let rows = rows.iter().zip(outs.chunks_mut(distance)).zip(products);
            match theta {
                Some(theta) => {
                    for (index, ((row, out), product)) in rows.enumerate() {
                        ahead.fetch(index);
                        *product = affine.apply(simd, &raw[row * stride..], out, Some(theta));
                    }
                }
                None => {
                    for ((row, out), product) in rows {
                        *product = affine.apply(simd, &raw[row * stride..], out, None);
                    }
                }
            }
        });
    }

    /// Maps the row that `raw` starts with into the padded row `out`. Returns the product of `out` with `theta`, or
    /// else with itself, which the same sweep gives for free.
    ///
    /// It is quickest if `raw` runs on beyond the row, so that the last vector can be read whole.
    #[inline(always)]
    fn apply<S: Simd, T: Stored>(&self, simd: S, raw: &[T], out: &mut [f64], theta: Option<&[f64]>) -> f64 {
        let whole = self.centers.len();
        let (raws, rest) = (&raw.as_chunks::<LANES>().0[..whole], &raw[whole * LANES..]);
        let (outs, thetas) = (&mut out.as_chunks_mut().0[..=whole], theta.map(|theta| &theta.as_chunks().0[..=whole]));
        let mut spare = None;
        let last = widen(simd, rest.first_chunk().unwrap_or_else(|| spare.insert(with_zeros(rest))));
        let is_mapped = f64x8::from_fn(
            simd,
            #[inline(always)]
            |lane| lane as f64,
        )
        .simd_lt(self.remainder);
        let last =
            is_mapped.select((last - load(simd, &self.last[0])) * load(simd, &self.last[1]), load(simd, &self.ending));
        last.store_array(&mut outs[whole]);
        let mut sum = last * if let Some(thetas) = thetas { load(simd, &thetas[whole]) } else { last };
        let factors = &self.factors[..whole];
        for j in 0..whole {
            let mapped = (widen(simd, &raws[j]) - load(simd, &self.centers[j])) * load(simd, &factors[j]);
            mapped.store_array(&mut outs[j]);
            sum = mapped.mul_add(if let Some(thetas) = thetas { load(simd, &thetas[j]) } else { mapped }, sum);
        }
        sum.reduce_sum()
    }
}

/// `target += factor * x`, then `total += target`, for padded rows.
#[inline(always)]
pub(crate) fn axpy_and_sum<S: Simd>(simd: S, factor: f64, x: &[f64], target: &mut [f64], total: &mut [f64]) {
    for ((target, total), x) in target.as_chunks_mut().0.iter_mut().zip(total.as_chunks_mut().0).zip(x.as_chunks().0) {
        let moved = load(simd, x).mul_add(factor, load(simd, target));
        moved.store_array(target);
        (load(simd, total) + moved).store_array(total);
    }
}

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    vectorized!(simd => dot_with(simd, a, b))
}

/// `target += factor * x`.
pub(crate) fn axpy(factor: f64, x: &[f64], target: &mut [f64]) {
    vectorized!(simd => axpy_with(simd, factor, x, target));
}

#[cfg(test)]
pub(super) mod tests {
    use fearless_simd::Level;

    use fearless_simd::dispatch;

    use super::*;

    /// Every instruction set that this machine has.
    pub(in crate::numerics) fn levels() -> Vec<Level> {
        let mut levels = vec![Level::new(), Level::baseline()];
        #[cfg(target_arch = "x86_64")]
        levels.extend(Level::new().as_avx2().map(Level::Avx2));
        levels.dedup_by_key(|level| format!("{level:?}"));
        levels
    }

    /// Small multiples of 1/4, on which the arithmetic is exact in any order.
    pub(in crate::numerics) fn numbers(len: usize, seed: u64) -> Vec<f64> {
        (0..len as u64).map(|i| (crate::numerics::random::hash(seed, i) % 65) as f64 / 4.0 - 8.0).collect()
    }

    #[test]
    fn kernels_equal_plain_loops_at_every_length() {
        for level in levels() {
            for len in 0..=130 {
                let [a, b, c] = [1, 2, 3].map(|seed| numbers(len, seed));
                let plain = |f: &dyn Fn(usize) -> f64| (0..len).map(f).collect::<Vec<_>>();
                assert_eq!(
                    dispatch!(level, simd => dot_with(simd, &a, &b)),
                    plain(&|j| a[j] * b[j]).iter().sum::<f64>()
                );

                let mut out = b.clone();
                dispatch!(level, simd => axpy_with(simd, 1.5, &a, &mut out));
                assert_eq!(out, plain(&|j| b[j] + 1.5 * a[j]));

                let (affine, width) = (Affine::new(&b, &c, 1.0), (len + 1).next_multiple_of(LANES));
                let (theta, single) = (numbers(width, 4), a.iter().map(|&x| x as f32).collect::<Vec<_>>());
                let mut expected = plain(&|j| (a[j] - b[j]) * c[j]);
                expected.extend((len..width).map(|j| f64::from(j == len)));
                let product: f64 = expected.iter().zip(&theta).map(|(x, theta)| x * theta).sum();
                let (mut outs, next_row) = ([(); 2].map(|()| vec![f64::NAN; width]), [f64::NAN; LANES]);
                let followed = [&a[..], &next_row].concat();
                assert_eq!(
                    dispatch!(level, simd => affine.apply(simd, &followed, &mut outs[0], Some(&theta))),
                    product
                );
                assert_eq!(
                    dispatch!(level, simd => affine.apply(simd, &single, &mut outs[1], None)),
                    dot(&expected, &expected)
                );
                assert_eq!(outs, [expected.clone(), expected]);

                if len % LANES == 0 {
                    let (rows, mut out) = ([&a[..], &b, &c, &a].concat(), b.clone());
                    dispatch!(level, simd => add_rows(simd, &rows, [1.0, 2.0, 3.0, 4.0], &mut out));
                    assert_eq!(out, plain(&|j| 5.0 * a[j] + 3.0 * b[j] + 3.0 * c[j]));

                    let (mut out, mut total) = (b.clone(), c.clone());
                    dispatch!(level, simd => axpy_and_sum(simd, 2.0, &a, &mut out, &mut total));
                    assert_eq!((out, total), (plain(&|j| b[j] + 2.0 * a[j]), plain(&|j| c[j] + b[j] + 2.0 * a[j])));
                }
            }
        }
    }
}
