//! Support for `#[derive(Model)]`, which cannot see types.
//!
//! It writes `(&&&&&Lift(&value)).lift::<S>()`, and method resolution takes the first rule that fits:
//! a `bool` stays, a number becomes an `S`, and anything else is copied or borrowed.

#![allow(missing_docs, missing_debug_implementations)]

use num_traits::{Bounded, NumCast, ToPrimitive};

use crate::Real;

pub struct Lift<'a, T: ?Sized>(pub &'a T);

/// The traits that lifted code imports.
pub mod rules {
    pub use super::super::helper::{Generic as _, Other as _, Plain as _};
    pub use super::{
        Borrowed as _, Convertible as _, Copied as _, Flag as _, IsGeneric as _, IsPlain as _, Primitive as _,
        ToGeneric as _, ToPlain as _,
    };
}

macro_rules! rule {
    ($Rule:ident<$($T:ident: [$($bound:tt)*])?> for $Lift:ty => $Output:ty = |$value:ident| $body:expr) => {
        pub trait $Rule<'a $(, $T: $($bound)*)?> {
            fn lift<S: Real>(self) -> $Output;
        }

        impl<'a $(, $T: $($bound)*)?> $Rule<'a $(, $T)?> for $Lift {
            #[inline(always)]
            fn lift<S: Real>(self) -> $Output {
                let $value = self.0;
                $body
            }
        }
    };
}

// A type that is unknown after another error fits the first rule. As a number, it seldom causes a second error.
rule!(Primitive<T: [ToPrimitive]> for &&&&&Lift<'a, T> => S = |value| S::of(value.to_f64().unwrap_or(f64::NAN)));
rule!(Flag<> for &&&&Lift<'a, bool> => bool = |value| *value);
rule!(ToPlain<T: [ToPrimitive]> for &&&&Lift<'a, &T> => S = |value| S::of(value.to_f64().unwrap_or(f64::NAN)));
rule!(Convertible<T: [Clone + Into<f64>]> for &&&Lift<'a, T> => S = |value| S::of(value.clone().into()));
rule!(ToGeneric<T: [Real]> for &&&Lift<'a, &T> => T = |value| **value);
rule!(Copied<T: [Copy]> for &&Lift<'a, T> => T = |value| *value);
rule!(Borrowed<T: [?Sized + 'a]> for &Lift<'a, T> => &'a T = |value| value);

/// The way back, for a variable that serves as an index: `(&&Lift(&k)).kind().lower::<usize, _>(k)`.
pub trait IsGeneric: Sized {
    #[inline(always)]
    fn kind(self) -> Generic {
        Generic
    }
}

pub trait IsPlain: Sized {
    #[inline(always)]
    fn kind(self) -> Plain {
        Plain
    }
}

impl<T: Real> IsGeneric for &&Lift<'_, T> {}
impl<T> IsPlain for &Lift<'_, T> {}

pub struct Generic;
pub struct Plain;

impl Generic {
    /// A value that does not fit becomes the largest, which is out of any bounds.
    #[inline(always)]
    pub fn lower<I: NumCast + Bounded, S: Real>(self, value: S) -> I {
        I::from(value.value()).unwrap_or_else(I::max_value)
    }
}

impl Plain {
    #[inline(always)]
    pub fn lower<I, T>(self, value: T) -> T {
        value
    }
}

#[diagnostic::on_unimplemented(
    message = "a fit copies a model in order to hold its estimates, so `{Self}` must be `Clone`",
    label = "derive `Clone` for this field's type, or put it in an `Arc`"
)]
pub trait Copyable {
    fn copy(&self) -> Self;
}

#[diagnostic::do_not_recommend]
impl<T: Clone> Copyable for T {
    fn copy(&self) -> Self {
        self.clone()
    }
}

/// What `f64::from` becomes.
pub trait Indicator<S> {
    fn indicator(self) -> S;
}

impl<S: Real> Indicator<S> for S {
    #[inline(always)]
    fn indicator(self) -> S {
        self
    }
}

impl<S: Real> Indicator<S> for bool {
    #[inline(always)]
    fn indicator(self) -> S {
        S::of(self.into())
    }
}

#[inline(always)]
pub fn call<R>(formula: impl FnOnce() -> R) -> R {
    formula()
}

#[diagnostic::on_unimplemented(
    message = "a `#[param]` constraint needs a number, not `{Self}`",
    label = "remove the constraint, or make this field a number"
)]
pub trait Number {
    fn number(self) -> f64;
}

impl Number for f64 {
    fn number(self) -> f64 {
        self
    }
}
