//! Forward-mode differentiation. Nesting gives second derivatives.

use core::cmp::Ordering;
use core::f64::consts::FRAC_2_SQRT_PI;
use core::iter::{Product, Sum};
use core::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use super::real::{Real, Sealed};

/// A value and its derivative. Comparisons look at the value alone.
#[derive(Clone, Copy, Debug)]
pub struct Dual<S> {
    pub(crate) value: S,
    pub(crate) slope: S,
}

impl<S: Real> Dual<S> {
    /// The variable that derivatives are taken by.
    #[inline(always)]
    pub(crate) fn variable(value: S) -> Self {
        Self { value, slope: S::of(1.0) }
    }

    /// A number that does not depend on that variable.
    #[doc(hidden)]
    #[inline(always)]
    pub fn constant(value: S) -> Self {
        Self { value, slope: S::of(0.0) }
    }

    /// The chain rule. A constant stays constant even where the derivative is infinite.
    ///
    /// A function that is finite at infinity is level there, as a distribution function is at the open end of an interval.
    #[inline(always)]
    fn chain(self, value: S, derivative: S) -> Self {
        let constant = self.slope.value() == 0.0 && !derivative.is_finite();
        let is_level = self.value.value().is_infinite() & value.is_finite();
        let slope = if constant { self.slope } else { self.slope * derivative };
        Self { value, slope: if is_level { S::of(0.0) } else { slope } }
    }
}

impl<S: Real> PartialEq for Dual<S> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl<S: Real> PartialOrd for Dual<S> {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        self.value.partial_cmp(&other.value)
    }
}

impl<S: Real> Neg for Dual<S> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self { value: -self.value, slope: -self.slope }
    }
}

macro_rules! operators {
    ($($Op:ident::$op:ident, $Assign:ident::$assign:ident = |$a:ident, $b:ident| $slope:expr;)*) => {$(
        impl<S: Real> $Op for Dual<S> {
            type Output = Self;

            #[inline(always)]
            fn $op(self, other: Self) -> Self {
                let slope = { let ($a, $b) = (self, other); $slope };
                Self { value: self.value.$op(other.value), slope }
            }
        }

        impl<S: Real> $Assign for Dual<S> {
            #[inline(always)]
            fn $assign(&mut self, other: Self) {
                *self = self.$op(other);
            }
        }
    )*};
}

operators! {
    Add::add, AddAssign::add_assign = |a, b| a.slope + b.slope;
    Sub::sub, SubAssign::sub_assign = |a, b| a.slope - b.slope;
    Mul::mul, MulAssign::mul_assign = |a, b| a.slope * b.value + a.value * b.slope;
    Div::div, DivAssign::div_assign = |a, b| (a.slope - a.value / b.value * b.slope) / b.value;
}

impl<S: Real> Sum for Dual<S> {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::of(0.0), Add::add)
    }
}

impl<S: Real> Product for Dual<S> {
    fn product<I: Iterator<Item = Self>>(factors: I) -> Self {
        factors.fold(Self::of(1.0), Mul::mul)
    }
}

/// Each derivative is given in terms of the argument and the function's value.
macro_rules! derivatives {
    ($($method:ident = |$x:ident, $value:pat_param| $derivative:expr;)*) => {$(
        #[inline(always)]
        fn $method(self) -> Self {
            let value = self.value.$method();
            let ($x, $value) = (self.value, value);
            self.chain(value, $derivative)
        }
    )*};
}

impl<S: Real> Sealed for Dual<S> {}

impl<S: Real> Real for Dual<S> {
    const PRECISION: f64 = S::PRECISION;

    #[inline(always)]
    fn of(value: f64) -> Self {
        Self { value: S::of(value), slope: S::of(0.0) }
    }

    #[inline(always)]
    fn value(self) -> f64 {
        self.value.value()
    }

    #[inline(always)]
    fn powi(self, exponent: i32) -> Self {
        if exponent == 0 {
            return Self::of(1.0);
        }
        self.chain(self.value.powi(exponent), S::of(exponent.into()) * self.value.powi(exponent - 1))
    }

    #[inline(always)]
    fn powf(self, exponent: Self) -> Self {
        let (x, a) = (self.value, exponent.value);
        let power = x.powf(a);
        let by_base = self.chain(power, a * x.powf(a - S::of(1.0)));
        let by_exponent = exponent.chain(power, power * x.ln());
        Self { value: power, slope: by_base.slope + by_exponent.slope }
    }

    #[inline(always)]
    fn atan2(self, x: Self) -> Self {
        let (angle, length) = (self.value.atan2(x.value), self.value.hypot(x.value));
        let by_y = self.chain(angle, x.value / length / length);
        Self { value: angle, slope: by_y.slope - x.chain(angle, self.value / length / length).slope }
    }

    #[inline(always)]
    fn hypot(self, other: Self) -> Self {
        let length = self.value.hypot(other.value);
        let by_self = self.chain(length, self.value / length);
        Self { value: length, slope: by_self.slope + other.chain(length, other.value / length).slope }
    }

    #[inline(always)]
    fn magnitude(self) -> f64 {
        self.value.magnitude() + self.slope.magnitude()
    }

    fn polygamma(self, order: u8) -> Self {
        self.chain(self.value.polygamma(order), self.value.polygamma(order.saturating_add(1)))
    }

    #[inline(always)]
    fn with_derivatives(self, derivatives: &[f64]) -> Self {
        let higher = derivatives.get(1..).unwrap_or_default();
        self.chain(self.value.with_derivatives(derivatives), self.value.with_derivatives(higher))
    }

    derivatives! {
        abs = |x, _| x.signum();
        sqrt = |_x, root| S::of(0.5) / root;
        exp = |_x, power| power;
        exp_m1 = |x, _| x.exp();
        ln = |x, _| x.recip();
        ln_1p = |x, _| (S::of(1.0) + x).recip();
        sin = |x, _| x.cos();
        cos = |x, _| -x.sin();
        atan = |x, _| (S::of(1.0) + x * x).recip();
        asin = |x, _| (S::of(1.0) - x * x).sqrt().recip();
        acos = |x, _| -(S::of(1.0) - x * x).sqrt().recip();
        cbrt = |_x, root| (S::of(3.0) * root * root).recip();
        asinh = |x, _| x.hypot(S::of(1.0)).recip();
        sinh = |x, _| x.cosh();
        cosh = |x, _| x.sinh();
        tanh = |_x, tanh| S::of(1.0) - tanh * tanh;
        sigmoid = |x, sigmoid| sigmoid * (-x).sigmoid();
        softplus = |x, _| x.sigmoid();
        log_gamma = |x, _| x.polygamma(0);
        erf = |x, _| S::of(FRAC_2_SQRT_PI) * (-x * x).exp();
        erfc = |x, _| S::of(-FRAC_2_SQRT_PI) * (-x * x).exp();
        normal_cdf = |x, _| x.normal_pdf();
        normal_log_cdf = |x, _| x.inverse_mills();
        inverse_mills = |x, ratio| -ratio * (x + ratio);
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;
    use num_dual::{Dual2_64, DualNum};

    use super::{Dual, Real};

    fn two_derivatives(x: f64, f: impl Fn(Dual<Dual<f64>>) -> Dual<Dual<f64>>) -> (f64, f64) {
        let slope = f(Dual::variable(Dual::variable(x))).slope;
        (slope.value, slope.slope)
    }

    #[test]
    fn agrees_with_num_dual() {
        macro_rules! formula {
            ($x:ident) => {
                ($x.sin() * $x.exp() - $x.ln_1p().sqrt()) / ($x.cosh() + $x.atan().powi(3))
                    + $x.tanh() * $x.exp_m1().ln()
                    - $x.sinh() * (-$x).cos()
                    + $x.asinh() * $x.cbrt()
                    + $x.tanh().asin() * $x.sin().acos()
                    + $x.cos().atan2($x.sin())
            };
        }
        for x in [0.1, 0.9, 2.5, 7.0] {
            let (first, second) = two_derivatives(x, |x| formula!(x) + x.powf(x));
            let peer = Dual2_64::new(x, 1.0, 0.0);
            let peer = formula!(peer) + peer.powd(peer);
            assert_relative_eq!(first, peer.v1, max_relative = 1e-12);
            assert_relative_eq!(second, peer.v2, max_relative = 1e-12);
        }
    }

    #[test]
    fn special_functions_agree_with_differences() {
        fn formula<S: Real>(x: S) -> S {
            x.sigmoid() + x.softplus() + (x * x).log_gamma() + x.normal_cdf() + x.normal_log_cdf() + x.erf() * x.erfc()
        }
        for x in [-25.0, -3.0, 0.4, 6.0] {
            let (first, second) = two_derivatives(x, formula);
            let (below, at, above) = (formula(x - 1e-4), formula(x), formula(x + 1e-4));
            assert_relative_eq!(first, (above - below) / 2e-4, max_relative = 1e-6);
            assert_relative_eq!(second, (above - 2.0 * at + below) / 1e-8, max_relative = 1e-4);
        }
    }

    #[test]
    fn a_length_has_the_derivatives_of_its_formula() {
        let (first, second) = two_derivatives(0.7, |x| x.hypot(x.cos()) - (x * x + x.cos().powi(2)).sqrt());
        assert_relative_eq!([first, second][..], [0.0; 2][..], epsilon = 1e-14);
    }

    #[test]
    fn a_distribution_function_is_level_at_infinity() {
        assert_eq!(two_derivatives(2.0, |scale| (Dual::of(f64::INFINITY) / scale).sigmoid()), (0.0, 0.0));
    }

    #[test]
    fn a_constant_exponent_allows_a_negative_base() {
        assert_eq!(two_derivatives(-3.0, |x| x.powf(Real::of(2.0))), (-6.0, 2.0));
    }
}
