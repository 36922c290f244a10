//! Support for `#[derive(Model)]`, when a formula passes a literal or a field to a function whose signature it cannot see.
//!
//! It writes `(&&&two(&function).1).constant(value)`, and method resolution takes the first rule that fits the parameter: a
//! generic one gets the number as it is, and an `f64` gets the value of a constant. An estimated field has a derivative,
//! which an `f64` would drop.

#![allow(missing_docs)]

use core::marker::PhantomData;

use crate::Real;

/// A function's parameter of type `A`, in a formula that runs on `S`.
pub struct Parameter<A, S>(PhantomData<(A, S)>);

macro_rules! signatures {
    ($($name:ident($($A:ident),*);)*) => {$(
        #[inline(always)]
        pub fn $name<S, R, $($A),*>(_: PhantomData<S>, _: &impl Fn($($A),*) -> R) -> ($(Parameter<$A, S>,)*) {
            ($(Parameter::<$A, S>(PhantomData),)*)
        }
    )*};
}

signatures! {
    one(A);
    two(A, B);
    three(A, B, C);
    four(A, B, C, D);
    five(A, B, C, D, E);
    six(A, B, C, D, E, F);
}

/// The parameter has the formula's own type.
pub trait Generic<S> {
    #[inline(always)]
    fn constant(&self, value: S) -> S {
        value
    }

    #[inline(always)]
    fn estimate(&self, value: S) -> S {
        value
    }
}

impl<S> Generic<S> for &&Parameter<S, S> {}

/// The parameter is an `f64`.
pub trait Plain<S: Real> {
    #[inline(always)]
    fn constant(&self, value: S) -> f64 {
        value.value()
    }

    fn estimate<E: WithoutDerivative>(&self, _: E) -> f64 {
        f64::NAN
    }
}

impl<S: Real> Plain<S> for &Parameter<f64, S> {}

/// The parameter has some other type, and the compiler will say so.
pub trait Other<S> {
    fn constant(&self, value: S) -> S {
        value
    }

    fn estimate(&self, value: S) -> S {
        value
    }
}

impl<A, S> Other<S> for Parameter<A, S> {}

#[diagnostic::on_unimplemented(
    message = "this function takes an `f64`, which would drop the derivative of an estimated field",
    label = "give the function's parameter its generic type, as in `fn name<S: Real>(x: S, width: S) -> S`"
)]
pub trait WithoutDerivative {}
