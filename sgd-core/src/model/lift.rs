//! Support for `#[derive(Model)]`, which cannot see types.
//!
//! It writes `(&&&&&Lift(&value)).lift::<S>()`, and method resolution takes the first rule that fits:
//! a `bool` stays, a number becomes an `S`, and anything else is copied or borrowed.

#![allow(missing_docs, missing_debug_implementations)]

use num_traits::ToPrimitive;

use crate::Real;

pub struct Lift<'a, T: ?Sized>(pub &'a T);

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

rule!(Flag<> for &&&&&Lift<'a, bool> => bool = |value| *value);
rule!(Primitive<T: [ToPrimitive]> for &&&&Lift<'a, T> => S = |value| S::of(value.to_f64().unwrap_or(f64::NAN)));
rule!(Convertible<T: [Clone + Into<f64>]> for &&&Lift<'a, T> => S = |value| S::of(value.clone().into()));
rule!(Copied<T: [Copy]> for &&Lift<'a, T> => T = |value| *value);
rule!(Borrowed<T: [?Sized + 'a]> for &Lift<'a, T> => &'a T = |value| value);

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
