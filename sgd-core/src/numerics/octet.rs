//! Eight numbers that go through the same arithmetic side by side.

use std::ops::{Add, AddAssign, Div, Index, IndexMut, Mul, MulAssign, Neg, Sub};

/// One line of the cache. Inside [`vectorized!`](super::vectorized) each operation is one or two instructions, and none is
/// fused, so every instruction set gives the same bits.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[repr(align(64))]
pub(crate) struct Octet(pub(crate) [f64; Octet::LEN]);

impl Octet {
    pub(crate) const LEN: usize = 8;
    pub(crate) const ZERO: Self = Self::splat(0.0);

    #[inline(always)]
    pub(crate) const fn splat(value: f64) -> Self {
        Self([value; Self::LEN])
    }

    #[inline(always)]
    pub(crate) fn from_fn(value: impl Fn(usize) -> f64) -> Self {
        let mut all = Self::ZERO;
        for index in 0..Self::LEN {
            all[index] = value(index);
        }
        all
    }

    /// The greater of each number and `floor`. A NaN becomes the floor.
    #[inline(always)]
    pub(crate) fn at_least(self, floor: f64) -> Self {
        Self::from_fn(
            #[inline(always)]
            |index| if self[index] > floor { self[index] } else { floor },
        )
    }

    /// Each number moved towards 0 by `threshold`, and no further.
    #[inline(always)]
    pub(crate) fn soft_threshold(self, threshold: f64) -> Self {
        self - (-(-self).at_least(-threshold)).at_least(-threshold)
    }

    /// With 0 for each number that is not finite.
    #[inline(always)]
    pub(crate) fn finite_or_zero(self) -> Self {
        Self::from_fn(
            #[inline(always)]
            |index| if self[index].is_finite() { self[index] } else { 0.0 },
        )
    }

    #[inline(always)]
    pub(crate) fn is_finite(self) -> bool {
        self.0.iter().fold(true, |all, value| all & value.is_finite())
    }

    pub(crate) fn dot(self, other: Self) -> f64 {
        (self * other).0.iter().sum()
    }
}

macro_rules! operators {
    ($($Trait:ident $method:ident),*) => {$(
        impl $Trait for Octet {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(#[inline(always)] |index| self[index].$method(other[index]))
            }
        }

        impl $Trait<f64> for Octet {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(Self::splat(other))
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);

impl Neg for Octet {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self::from_fn(
            #[inline(always)]
            |index| -self[index],
        )
    }
}

impl AddAssign for Octet {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl MulAssign<f64> for Octet {
    #[inline(always)]
    fn mul_assign(&mut self, factor: f64) {
        *self = *self * factor;
    }
}

impl Index<usize> for Octet {
    type Output = f64;

    #[inline(always)]
    fn index(&self, index: usize) -> &f64 {
        &self.0[index]
    }
}

impl IndexMut<usize> for Octet {
    #[inline(always)]
    fn index_mut(&mut self, index: usize) -> &mut f64 {
        &mut self.0[index]
    }
}
