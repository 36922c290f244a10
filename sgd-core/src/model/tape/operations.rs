//! What a node of a graph can compute. The functions are those of [`Real`], so text and the derive agree.

use std::cell::Cell;

use sgd_base::numerics::Dual;

use crate::Real;
use crate::numerics::random::hash;

/// Declares some functions, each with its formula. `apply_to_all` picks the function outside its loop, which then vectorises.
macro_rules! functions {
    ($(#[$doc:meta])* $Name:ident($($argument:ident),*) { $($Variant:ident $(($order:ident))? => $formula:expr,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $Name {
            $($Variant $((functions!(@order $order)))?,)*
        }

        impl $Name {
            #[inline(always)]
            pub(super) fn apply(self, $($argument: f64),*) -> f64 {
                match self {
                    $(Self::$Variant $(($order))? => $formula,)*
                }
            }
        }

        functions!(@loops $Name ($($argument),*) { $($Variant $(($order))?)* });
    };
    (@order $order:ident) => { u8 };
    (@loops $Name:ident ($a:ident) { $($Variant:ident $(($order:ident))?)* }) => {
        impl $Name {
            #[inline(always)]
            pub(super) fn apply_to_all(self, a: &[f64], out: &mut [f64]) {
                match self {
                    $(Self::$Variant $(($order))? => for (out, &a) in out.iter_mut().zip(a) {
                        *out = Self::$Variant $(($order))?.apply(a);
                    },)*
                }
            }
        }
    };
    (@loops $Name:ident ($a:ident, $b:ident) { $($Variant:ident)* }) => {
        impl $Name {
            #[inline(always)]
            pub(super) fn apply_to_all(self, a: &[f64], b: &[f64], out: &mut [f64]) {
                match self {
                    $(Self::$Variant => for ((out, &a), &b) in out.iter_mut().zip(a).zip(b) {
                        *out = Self::$Variant.apply(a, b);
                    },)*
                }
            }
        }
    };
}

functions! {
    /// A function of one number. `Gamma(n)` is derivative `n` of the logarithm of the gamma function.
    Unary(x) {
        Negate => -x,
        Abs => x.abs(),
        Sign => if x == 0.0 { 0.0 } else { x.signum() },
        Floor => x.floor(),
        Round => x.round_ties_even(),
        Sqrt => x.sqrt(),
        Exp => Real::exp(x),
        Expm1 => x.exp_m1(),
        Log => Real::ln(x),
        Log1p => Real::ln_1p(x),
        Sin => x.sin(),
        Cos => x.cos(),
        Asin => x.asin(),
        Atan => x.atan(),
        Sinh => x.sinh(),
        Cosh => x.cosh(),
        Tanh => x.tanh(),
        Asinh => Real::asinh(x),
        Sigmoid => x.sigmoid(),
        Softplus => x.softplus(),
        NormalLogCdf => x.normal_log_cdf(),
        InverseMills => x.inverse_mills(),
        Gamma(order) => remembered_gamma(order, x),
    }
}

functions! {
    /// A function of two numbers. A comparison gives 0 or 1, or NaN if either number is. `Scale` is a product that is 0 if either
    /// factor is, whatever the other: the chain rule needs that where a derivative is infinite or a branch is not taken.
    Binary(a, b) {
        Add => a + b,
        Subtract => a - b,
        Multiply => a * b,
        Divide => a / b,
        Power => a.powf(b),
        Scale => if (a == 0.0) | (b == 0.0) { 0.0 } else { a * b },
        Less => truth(a < b, a, b),
        AtMost => truth(a <= b, a, b),
        Equal => truth(a == b, a, b),
    }
}

#[inline(always)]
fn truth(holds: bool, a: f64, b: f64) -> f64 {
    if a.is_nan() | b.is_nan() { f64::NAN } else { holds.into() }
}

/// R's `ifelse`.
#[inline(always)]
pub(super) fn select(condition: f64, yes: f64, no: f64) -> f64 {
    let chosen = if condition == 0.0 { no } else { yes };
    if condition.is_nan() { condition } else { chosen }
}

/// The gamma functions cost as much as the rest of a row, and their arguments repeat: a count, or a shape that all rows share.
fn remembered_gamma(order: u8, x: f64) -> f64 {
    const PLACES: usize = 512;
    thread_local! {
        /// Each order and argument with its result. No argument equals NaN, so the places begin empty.
        static KNOWN: [Cell<(u8, f64, f64)>; PLACES] = const { [const { Cell::new((0, f64::NAN, 0.0)) }; PLACES] };
    }
    KNOWN.with(|known| {
        let place = &known[hash(order.into(), x.to_bits()) as usize % PLACES];
        match place.get() {
            (own_order, own_x, result) if own_order == order && own_x == x => result,
            _ => {
                let result = order.checked_sub(1).map_or_else(|| x.log_gamma(), |order| x.polygamma(order));
                place.set((order, x, result));
                result
            }
        }
    })
}

/// The logarithm of a tail of a distribution, at a point and one or two shapes. Its derivatives have no closed form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Tail {
    GammaBelow,
    GammaAbove,
    BetaBelow,
    BetaAbove,
    StudentBelow,
}

impl Tail {
    fn of<S: Real>(self, [x, a, b]: [S; 3]) -> S {
        match self {
            Self::GammaBelow => x.gamma_log_cdf(a),
            Self::GammaAbove => x.gamma_log_sf(a),
            Self::BetaBelow => x.beta_log_cdf(a, b),
            Self::BetaAbove => x.beta_log_sf(a, b),
            Self::StudentBelow => x.student_log_cdf(a),
        }
    }

    /// Its derivative by the arguments at these places, of which there may be none.
    #[inline(never)]
    pub(super) fn apply(self, by: [Option<u8>; 2], at: [f64; 3]) -> f64 {
        fn varied<S: Real>(at: [S; 3], place: u8, variable: Dual<S>) -> [Dual<S>; 3] {
            let mut at = at.map(Dual::constant);
            at[usize::from(place)] = variable;
            at
        }
        fn slope<S: Real>(tail: Tail, at: [S; 3], place: u8) -> S {
            at[usize::from(place)].differentiate(|variable| tail.of(varied(at, place, variable)))
        }
        match by {
            [Some(first), Some(second)] => {
                at[usize::from(second)].differentiate(|variable| slope(self, varied(at, second, variable), first))
            }
            [Some(place), None] | [None, Some(place)] => slope(self, at, place),
            [None, None] => self.of(at),
        }
    }
}
