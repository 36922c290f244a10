use core::f64::consts::{LN_2, LN_10};
use core::fmt::{Debug, Display};
use core::iter::{Product, Sum};
use core::ops::{Add, AddAssign, Div, DivAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use num_traits::Float;

use super::{Values, elementary, incomplete, special};

pub trait Sealed {}

/// A number that a model can be evaluated at: `f32`, `f64`, or a dual number that carries a derivative.
///
/// The methods mean what they mean on `f64`. This trait is sealed.
///
/// ```
/// use sgd_base::Real;
///
/// fn logistic_score<S: Real>(eta: S, y: S) -> S {
///     y - eta.sigmoid()
/// }
/// assert_eq!(logistic_score(0.0_f32, 1.0), 0.5);
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a number that a formula can run on",
    note = "a function that a formula calls takes `S: Real`, and may be marked `#[sgd::formula]`"
)]
pub trait Real:
    Sealed
    + Copy
    + Debug
    + PartialOrd
    + Send
    + Sync
    + 'static
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + AddAssign
    + SubAssign
    + MulAssign
    + DivAssign
    + Sum
    + Product
{
    /// The distance from 1 to the next number of this precision.
    const PRECISION: f64;

    /// The constant `value`.
    fn of(value: f64) -> Self;
    /// The value as an `f64`, without any derivative.
    fn value(self) -> f64;
    /// The absolute value.
    fn abs(self) -> Self;
    /// The square root.
    fn sqrt(self) -> Self;
    /// An integer power.
    fn powi(self, exponent: i32) -> Self;
    /// A real power.
    fn powf(self, exponent: Self) -> Self;
    /// e^x.
    fn exp(self) -> Self;
    /// e^x - 1, accurate near 0.
    fn exp_m1(self) -> Self;
    /// The natural logarithm.
    fn ln(self) -> Self;
    /// ln(1 + x), accurate near 0.
    fn ln_1p(self) -> Self;
    /// The sine.
    fn sin(self) -> Self;
    /// The cosine.
    fn cos(self) -> Self;
    /// The arctangent.
    fn atan(self) -> Self;
    /// The arcsine.
    fn asin(self) -> Self;
    /// The arccosine.
    fn acos(self) -> Self;
    /// The angle of the point whose coordinates are `x` and `self`.
    fn atan2(self, x: Self) -> Self;
    /// The root of the sum of two squares, without overflow.
    fn hypot(self, other: Self) -> Self;
    /// The cube root.
    fn cbrt(self) -> Self;
    /// The inverse hyperbolic sine.
    fn asinh(self) -> Self;
    /// The hyperbolic sine.
    fn sinh(self) -> Self;
    /// The hyperbolic cosine.
    fn cosh(self) -> Self;
    /// The hyperbolic tangent.
    fn tanh(self) -> Self;
    /// 1 / (1 + e^-x), accurate in both tails.
    fn sigmoid(self) -> Self;
    /// ln(1 + e^x), without overflow.
    fn softplus(self) -> Self;
    /// ln Gamma(x), for x > 0.
    fn log_gamma(self) -> Self;
    /// Derivative `order + 1` of ln Gamma(x), for x > 0. Order 0 is the digamma function.
    fn polygamma(self, order: u8) -> Self;
    /// The error function.
    fn erf(self) -> Self;
    /// 1 - erf(x), accurate in the tail.
    fn erfc(self) -> Self;
    /// The standard normal distribution function.
    fn normal_cdf(self) -> Self;
    /// The logarithm of the standard normal distribution function, accurate in both tails.
    fn normal_log_cdf(self) -> Self;
    /// The standard normal density over its distribution function, accurate in both tails.
    fn inverse_mills(self) -> Self;

    /// The logarithm of the standard normal density.
    #[inline(always)]
    fn normal_log_pdf(self) -> Self {
        Self::of(-0.5) * self * self - Self::of(special::LN_SQRT_TAU)
    }

    /// The standard normal density.
    #[inline(always)]
    fn normal_pdf(self) -> Self {
        self.normal_log_pdf().exp()
    }

    /// The regularised lower incomplete gamma function P(`shape`, x): the distribution function of a gamma variable of scale 1.
    ///
    /// Like the other incomplete functions, it has derivatives by every argument. It is NaN unless the shape is positive, and
    /// near the mean of a shape above about 1e8.
    #[doc(alias = "incomplete_gamma")]
    fn gamma_cdf(self, shape: Self) -> Self {
        self.gamma_log_cdf(shape).exp()
    }

    /// The logarithm of [`gamma_cdf`](Self::gamma_cdf), accurate in both tails.
    fn gamma_log_cdf(self, shape: Self) -> Self {
        incomplete::gamma(self, shape).log_lower()
    }

    /// The logarithm of the upper incomplete gamma function Q = 1 - P, which is the survival function.
    fn gamma_log_sf(self, shape: Self) -> Self {
        incomplete::gamma(self, shape).log_upper()
    }

    /// The regularised incomplete beta function I(x; `a`, `b`): the distribution function of a beta variable.
    #[doc(alias = "incomplete_beta")]
    fn beta_cdf(self, a: Self, b: Self) -> Self {
        self.beta_log_cdf(a, b).exp()
    }

    /// The logarithm of [`beta_cdf`](Self::beta_cdf), accurate in both tails.
    fn beta_log_cdf(self, a: Self, b: Self) -> Self {
        incomplete::beta(self, a, b).log_lower()
    }

    /// The logarithm of one less [`beta_cdf`](Self::beta_cdf).
    fn beta_log_sf(self, a: Self, b: Self) -> Self {
        incomplete::beta(self, a, b).log_upper()
    }

    /// The logarithm of the distribution function of Student's t with these degrees of freedom.
    fn student_log_cdf(self, freedom: Self) -> Self {
        incomplete::student(self, freedom).log_lower()
    }

    /// The size of the value and of all its derivatives together, which tells when a series has converged.
    #[doc(hidden)]
    #[inline(always)]
    fn magnitude(self) -> f64 {
        f64::abs(self.value())
    }

    /// 1 / x.
    #[inline(always)]
    fn recip(self) -> Self {
        Self::of(1.0) / self
    }

    /// `self * factor + addend`.
    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        self * factor + addend
    }

    /// 1 or -1, by the sign.
    #[inline(always)]
    fn signum(self) -> Self {
        Self::of(f64::signum(self.value()))
    }

    /// The largest integer that is not above it.
    #[inline(always)]
    fn floor(self) -> Self {
        Self::of(Float::floor(self.value()))
    }

    /// The smallest integer that is not below it.
    #[inline(always)]
    fn ceil(self) -> Self {
        Self::of(Float::ceil(self.value()))
    }

    /// The nearest integer.
    #[inline(always)]
    fn round(self) -> Self {
        Self::of(Float::round(self.value()))
    }

    /// The tangent.
    #[inline(always)]
    fn tan(self) -> Self {
        self.sin() / self.cos()
    }

    /// The logarithm to base 2.
    #[inline(always)]
    fn log2(self) -> Self {
        self.ln() / Self::of(LN_2)
    }

    /// The logarithm to base 10.
    #[inline(always)]
    fn log10(self) -> Self {
        self.ln() / Self::of(LN_10)
    }

    /// The larger of two numbers; NaN if `self` is.
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        if self < other { other } else { self }
    }

    /// The smaller of two numbers; NaN if `self` is.
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        if self > other { other } else { self }
    }

    /// The nearest number between `low` and `high`.
    #[inline(always)]
    fn clamp(self, low: Self, high: Self) -> Self {
        self.max(low).min(high)
    }

    /// Whether the value is neither infinite nor NaN.
    #[inline(always)]
    fn is_finite(self) -> bool {
        self.value().is_finite()
    }

    /// Whether the value is NaN.
    #[inline(always)]
    fn is_nan(self) -> bool {
        self.value().is_nan()
    }

    /// Applies a function that exists for `f64` only. It returns its value, and its first and second derivatives.
    ///
    /// ```
    /// use sgd_base::Real;
    ///
    /// fn atanh<S: Real>(x: S) -> S {
    ///     x.foreign(|x| [x.atanh(), 1.0 / (1.0 - x * x), 2.0 * x / (1.0 - x * x).powi(2)])
    /// }
    /// assert_eq!(0.5.differentiate(atanh), 1.0 / 0.75);
    /// ```
    #[inline(always)]
    fn foreign(self, function: impl FnOnce(f64) -> [f64; 3]) -> Self {
        self.with_derivatives(&function(self.value()))
    }

    /// A function of this number, from its value and derivatives here. Any further ones are taken as 0.
    #[doc(hidden)]
    #[inline(always)]
    fn with_derivatives(self, derivatives: &[f64]) -> Self {
        Self::of(derivatives.first().copied().unwrap_or(0.0))
    }

    /// The derivative of a function written for [`Real`], at this point.
    ///
    /// `function` receives a dual number; `Real::of` makes constants of the same type.
    #[inline(always)]
    fn differentiate(self, function: impl FnOnce(super::Dual<Self>) -> super::Dual<Self>) -> Self {
        function(super::Dual::variable(self)).slope
    }
}

/// The precision that data is stored in: `f32` or `f64`. This trait is sealed.
pub trait Scalar: Real + Display + num_traits::NumAssign {
    #[doc(hidden)]
    fn erase(values: &[Self]) -> Values<'_>;

    /// The same slice if `Self` is `f64`, so that generic code can borrow it.
    #[doc(hidden)]
    fn from_doubles(values: &[f64]) -> Option<&[Self]>;
}

/// Methods that both precisions evaluate in `f64`.
macro_rules! in_double {
    ($($method:ident = $function:expr;)*) => {$(
        #[inline(always)]
        fn $method(self) -> Self {
            Self::of($function(self.value()))
        }
    )*};
}

#[inline(always)]
fn sigmoid(x: f64) -> f64 {
    let small = elementary::exp(-f64::abs(x));
    (1.0 / (1.0 + small)) * if x < 0.0 { small } else { 1.0 }
}

#[inline(always)]
fn softplus(x: f64) -> f64 {
    Real::max(x, 0.0) + elementary::ln_1p(elementary::exp(-f64::abs(x)))
}

macro_rules! primitive {
    ($float:ident, $variant:ident, $from_doubles:expr) => {
        impl Sealed for $float {}

        impl Real for $float {
            const PRECISION: f64 = $float::EPSILON as f64;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $float
            }

            #[inline(always)]
            fn value(self) -> f64 {
                self.into()
            }

            #[inline(always)]
            fn powi(self, exponent: i32) -> Self {
                Float::powi(self, exponent)
            }

            #[inline(always)]
            fn powf(self, exponent: Self) -> Self {
                Float::powf(self, exponent)
            }

            #[inline(always)]
            fn atan2(self, x: Self) -> Self {
                Float::atan2(self, x)
            }

            #[inline(always)]
            fn hypot(self, other: Self) -> Self {
                Float::hypot(self, other)
            }

            fn polygamma(self, order: u8) -> Self {
                Self::of(special::polygamma(order.into(), self.value()))
            }

            in_double! {
                abs = f64::abs;
                sqrt = Float::sqrt;
                exp = elementary::exp;
                exp_m1 = Float::exp_m1;
                ln = elementary::ln;
                ln_1p = elementary::ln_1p;
                sin = Float::sin;
                cos = Float::cos;
                atan = Float::atan;
                asin = Float::asin;
                acos = Float::acos;
                cbrt = Float::cbrt;
                asinh = libm::asinh;
                sinh = Float::sinh;
                cosh = Float::cosh;
                tanh = Float::tanh;
                sigmoid = sigmoid;
                softplus = softplus;
                log_gamma = libm::lgamma;
                erf = libm::erf;
                erfc = libm::erfc;
                normal_cdf = special::normal_cdf;
                normal_log_cdf = special::normal_ln_cdf;
                inverse_mills = special::inverse_mills;
            }
        }

        impl Scalar for $float {
            fn erase(values: &[Self]) -> Values<'_> {
                Values::$variant(values)
            }

            fn from_doubles(values: &[f64]) -> Option<&[Self]> {
                $from_doubles(values)
            }
        }
    };
}

primitive!(f32, Single, |_| None);
primitive!(f64, Double, Some);
