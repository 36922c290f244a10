//! A number that knows which variables it was computed from.

use core::cmp::Ordering;
use core::iter::{Product, Sum};
use core::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use super::real::{Real, Sealed};

const WORDS: usize = Traced::VARIABLES / u64::BITS as usize;

/// A value, and a bit for each variable that has a way to change it smoothly. Comparisons look at the value alone.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Traced {
    pub(crate) value: f64,
    sources: [u64; WORDS],
}

impl Traced {
    /// The most variables that can be told apart.
    pub(crate) const VARIABLES: usize = 256;

    /// So many variables, all at 0.
    pub(crate) fn variables(count: usize) -> &'static [Self] {
        static ALL: [Traced; Traced::VARIABLES] = {
            let (mut all, mut number) = ([Traced { value: 0.0, sources: [0; WORDS] }; Traced::VARIABLES], 0);
            while number < all.len() {
                all[number].sources[number / u64::BITS as usize] = 1 << (number % u64::BITS as usize);
                number += 1;
            }
            all
        };
        &ALL[..count]
    }

    /// Calls `each` with the numbers of the variables that it comes from, in rising order.
    #[inline]
    pub(crate) fn for_each_source(self, mut each: impl FnMut(usize)) {
        for (mut word, first) in self.sources.into_iter().zip((0..).step_by(u64::BITS as usize)) {
            while word != 0 {
                each(first + word.trailing_zeros() as usize);
                word &= word - 1;
            }
        }
    }

    /// A value that comes from this number and from another.
    #[inline(always)]
    fn joined(self, other: Self, value: f64) -> Self {
        Self { value, sources: core::array::from_fn(|word| self.sources[word] | other.sources[word]) }
    }
}

impl PartialEq for Traced {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl PartialOrd for Traced {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        self.value.partial_cmp(&other.value)
    }
}

impl Neg for Traced {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self { value: -self.value, ..self }
    }
}

macro_rules! operators {
    ($($Op:ident::$op:ident, $Assign:ident::$assign:ident;)*) => {$(
        impl $Op for Traced {
            type Output = Self;

            #[inline(always)]
            fn $op(self, other: Self) -> Self {
                self.joined(other, self.value.$op(other.value))
            }
        }

        impl $Assign for Traced {
            #[inline(always)]
            fn $assign(&mut self, other: Self) {
                *self = self.$op(other);
            }
        }
    )*};
}

operators! {
    Add::add, AddAssign::add_assign;
    Sub::sub, SubAssign::sub_assign;
    Mul::mul, MulAssign::mul_assign;
    Div::div, DivAssign::div_assign;
}

impl Sum for Traced {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::of(0.0), Add::add)
    }
}

impl Product for Traced {
    fn product<I: Iterator<Item = Self>>(factors: I) -> Self {
        factors.fold(Self::of(1.0), Mul::mul)
    }
}

macro_rules! functions {
    (of one: $($unary:ident)*; of two: $($binary:ident)*;) => {
        $(#[inline(always)]
        fn $unary(self) -> Self {
            Self { value: Real::$unary(self.value), ..self }
        })*

        $(#[inline(always)]
        fn $binary(self, other: Self) -> Self {
            self.joined(other, Real::$binary(self.value, other.value))
        })*
    };
}

impl Sealed for Traced {}

impl Real for Traced {
    const PRECISION: f64 = f64::EPSILON;

    #[inline(always)]
    fn of(value: f64) -> Self {
        Self { value, sources: [0; WORDS] }
    }

    #[inline(always)]
    fn value(self) -> f64 {
        self.value
    }

    #[inline(always)]
    fn powi(self, exponent: i32) -> Self {
        Self { value: Real::powi(self.value, exponent), ..self }
    }

    fn polygamma(self, order: u8) -> Self {
        Self { value: self.value.polygamma(order), ..self }
    }

    #[inline(always)]
    fn with_derivatives(self, derivatives: &[f64]) -> Self {
        Self { value: self.value.with_derivatives(derivatives), ..self }
    }

    functions! {
        of one: abs sqrt exp exp_m1 ln ln_1p sin cos atan asin acos cbrt asinh sinh cosh tanh sigmoid softplus log_gamma erf
            erfc normal_cdf normal_log_cdf inverse_mills;
        of two: powf atan2 hypot;
    }
}
