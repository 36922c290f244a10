//! `exp` and `ln` without branches, tables or calls, so that loops over a model's score vectorise.
//!
//! Both are within two units in the last place. They use no fused multiply-add, which the portable
//! path would have to emulate.

use core::f64::consts::{FRAC_1_SQRT_2, LOG2_E};

/// ln 2 in two parts; the first has trailing zeros, so its product with an exponent is exact.
const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
/// Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

#[inline(always)]
fn power_of_two(exponent: i64) -> f64 {
    f64::from_bits((exponent.wrapping_add(1023) as u64) << 52)
}

/// exp(x) = 2^k exp(r) with |r| <= ln(2) / 2, and Taylor's series for exp(r) by Estrin's scheme.
#[inline(always)]
pub(super) fn exp(x: f64) -> f64 {
    let x = x.clamp(-746.0, 710.0);
    let rounded = x * LOG2_E + ROUNDER;
    let k = rounded - ROUNDER;
    let r = (x - k * LN_2_HIGH) - k * LN_2_LOW;
    let r2 = r * r;
    let r4 = r2 * r2;
    let pair = |factorial: f64, next: f64| 1.0 / factorial + r * (1.0 / (factorial * next));
    let tail = (pair(2.0, 3.0) + r2 * pair(24.0, 5.0))
        + r4 * (pair(720.0, 7.0) + r2 * pair(40_320.0, 9.0))
        + (r4 * r4) * (pair(3_628_800.0, 11.0) + r2 * pair(479_001_600.0, 13.0));
    // Two factors, because 2^k itself may overflow or be subnormal.
    let k = rounded.to_bits().wrapping_sub(ROUNDER.to_bits()) as i64;
    (1.0 + (r + r2 * tail)) * power_of_two(k >> 1) * power_of_two(k.wrapping_sub(k >> 1))
}

/// ln(x) = k ln 2 + 2 atanh(s), where x = 2^k m, m is within a factor sqrt(2) of 1, s = (m-1)/(m+1).
#[inline(always)]
pub(super) fn ln(x: f64) -> f64 {
    let (normal, bias) = if x < f64::MIN_POSITIVE { (x * power_of_two(54), 54.0) } else { (x, 0.0) };
    let k = (normal.to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits()) as i64) >> 52;
    let f = f64::from_bits(normal.to_bits().wrapping_sub((k as u64) << 52)) - 1.0;
    let k = f64::from_bits(ROUNDER.to_bits().wrapping_add(k as u64)) - ROUNDER - bias;
    let s = f / (2.0 + f);
    let z = s * s;
    let z2 = z * z;
    let z4 = z2 * z2;
    let pair = |odd: f64| 2.0 / odd + z * (2.0 / (odd + 2.0));
    let tail = (pair(3.0) + z2 * pair(7.0)) + z4 * ((pair(11.0) + z2 * pair(15.0)) + z4 * pair(19.0));
    let value = k * LN_2_HIGH + (f - (s * (f - z * tail) - k * LN_2_LOW));
    let edge = if x == 0.0 {
        f64::NEG_INFINITY
    } else if x > 0.0 {
        x
    } else {
        f64::NAN
    };
    if x > 0.0 && x < f64::INFINITY { value } else { edge }
}

/// ln(1 + x), with the rounding error of the sum put back to first order.
#[inline(always)]
pub(super) fn ln_1p(x: f64) -> f64 {
    let sum = 1.0 + x;
    let lost = (x - (sum - 1.0)) / sum;
    ln(sum) + if lost.is_nan() { 0.0 } else { lost }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_close(ours: f64, exact: f64, at: f64) {
        let apart = ours.to_bits().abs_diff(exact.to_bits());
        assert!(apart <= 2 || ours == exact || (ours.is_nan() && exact.is_nan()), "at {at:e}: {ours:e}, not {exact:e}");
    }

    #[test]
    fn agrees_with_the_standard_library_over_the_whole_range() {
        let edges = [0.0, -1.0, 1.0, f64::MAX, f64::MIN, 5e-324, f64::INFINITY, f64::NEG_INFINITY, f64::NAN];
        let grid = (-800_000..800_000).map(|i| f64::from(i) * 0.001_003);
        for x in grid.flat_map(|x| [x, x.exp(), -x.exp()]).chain(edges) {
            assert_close(exp(x), x.exp(), x);
            assert_close(ln(x), x.ln(), x);
            assert_close(ln_1p(x), x.ln_1p(), x);
        }
    }
}
