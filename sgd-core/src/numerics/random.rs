//! Seeded randomness that is the same on every platform and in every release.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Random bits addressed by a counter, so that a row draws the same in any order and on any thread.
#[inline(always)]
pub(crate) fn hash(seed: u64, counter: u64) -> u64 {
    mix(mix(seed) ^ counter)
}

/// SplitMix64's output function, here so that it inlines into the row loop.
#[inline(always)]
fn mix(bits: u64) -> u64 {
    let bits = bits.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

/// A number strictly between 0 and 1.
pub(crate) fn uniform(bits: u64) -> f64 {
    ((bits >> 12) as f64 + 0.5) / (1_u64 << 52) as f64
}

/// Moves a random `count` of the items to the front, in random order.
///
/// Fisher and Yates's method is spelled out because `rand` may change its own between versions.
pub(crate) fn shuffle<T>(items: &mut [T], count: usize, seed: u64) {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed);
    for first in 0..count.min(items.len()) {
        let offset = (u128::from(generator.next_u64()) * (items.len() - first) as u128) >> 64;
        items.swap(first, first + offset as usize);
    }
}
