//! The regularised incomplete gamma and beta functions (Abramowitz and Stegun 1964, 6.5.29, 6.5.31 and 26.5.8).
//!
//! They are written on any [`Real`], so dual numbers give the derivatives by the shapes, which have no closed form.

use super::Real;

/// Near the mean the expansions need about nine terms for each unit of the root of the shape.
const MAX_TERMS: u32 = 100_000;

/// An expansion has converged when a term changes it by less than this many roundings.
const ROUNDINGS: f64 = 8.0;

/// The logarithm of a distribution's tail, on the side where it can be had accurately.
pub(super) enum Tail<S> {
    Lower(S),
    Upper(S),
}

impl<S: Real> Tail<S> {
    pub(super) fn log_lower(self) -> S {
        match self {
            Self::Lower(log) => log,
            Self::Upper(log) if log.value() < -1.0 => (-log.exp()).ln_1p(),
            Self::Upper(log) => (-log.exp_m1()).ln(),
        }
    }

    pub(super) fn log_upper(self) -> S {
        self.mirrored().log_lower()
    }

    fn mirrored(self) -> Self {
        match self {
            Self::Lower(log) => Self::Upper(log),
            Self::Upper(log) => Self::Lower(log),
        }
    }

    /// The tail at a point that is not strictly within the support, or for shapes that are not valid.
    fn outside(x: S, [low, high]: [f64; 2], shapes: [S; 2]) -> Option<Self> {
        if x.is_nan() || !shapes.iter().all(|shape| shape.value() > 0.0 && shape.is_finite()) {
            Some(Self::Lower(S::of(f64::NAN)))
        } else if x.value() <= low {
            Some(Self::Lower(S::of(f64::NEG_INFINITY)))
        } else {
            (x.value() >= high).then(|| Self::Upper(S::of(f64::NEG_INFINITY)))
        }
    }
}

pub(super) fn gamma<S: Real>(x: S, a: S) -> Tail<S> {
    if let Some(tail) = Tail::outside(x, [0.0, f64::INFINITY], [a, a]) {
        return tail;
    }
    let (one, log_kernel) = (S::of(1.0), a * x.ln() - x - a.log_gamma());
    if x < a + one {
        return Tail::Lower(log_kernel + (gamma_series(x, a) / a).ln());
    }
    let term = |n: S| (n * (a - n), x - a + n + n + one);
    Tail::Upper(log_kernel - continued_fraction(x - a + one, |n| term(S::of(n.into()))).ln())
}

/// The sum of x^n / ((a + 1) ... (a + n)).
fn gamma_series<S: Real>(x: S, a: S) -> S {
    let (mut sum, mut term) = (S::of(1.0), S::of(1.0));
    for n in 1..MAX_TERMS {
        term *= x / (a + S::of(n.into()));
        sum += term;
        if is_negligible(term, sum.magnitude()) {
            return sum;
        }
    }
    S::of(f64::NAN)
}

pub(super) fn beta<S: Real>(x: S, a: S, b: S) -> Tail<S> {
    if let Some(tail) = Tail::outside(x, [0.0, 1.0], [a, b]) {
        return tail;
    }
    let log_kernel = a * x.ln() + b * (-x).ln_1p() - log_beta(a, b);
    if is_below_mean(x, a, b) {
        Tail::Lower(log_kernel - beta_fraction(x, a, b).ln())
    } else {
        Tail::Upper(log_kernel - beta_fraction(S::of(1.0) - x, b, a).ln())
    }
}

/// The share of a t distribution between 0 and `t` is half an incomplete beta function of t^2 / (freedom + t^2). Its root of
/// that ratio is taken by hand, so that the derivatives exist at 0.
pub(super) fn student<S: Real>(t: S, freedom: S) -> Tail<S> {
    if let Some(tail) = Tail::outside(t, [f64::NEG_INFINITY, f64::INFINITY], [freedom, freedom]) {
        return tail;
    }
    let (half, b, total) = (S::of(0.5), S::of(0.5) * freedom, freedom + t * t);
    let log_kernel = -b * (t * t / freedom).ln_1p() - log_beta(half, b) - half * total.ln();
    if is_below_mean(t * t / total, half, b) {
        return Tail::Lower((half + half * t * log_kernel.exp() / beta_fraction(t * t / total, half, b)).ln());
    }
    let tail = Tail::Lower(log_kernel + (half * t.abs() / beta_fraction(freedom / total, b, half)).ln());
    if t.value() < 0.0 { tail } else { tail.mirrored() }
}

fn log_beta<S: Real>(a: S, b: S) -> S {
    a.log_gamma() + b.log_gamma() - (a + b).log_gamma()
}

/// Whether the fraction of the lower tail converges sooner than that of the upper.
fn is_below_mean<S: Real>(x: S, a: S, b: S) -> bool {
    x.value() * (a.value() + b.value() + 2.0) < a.value() + 1.0
}

/// What divides x^a (1 - x)^b / B(a, b) to give the lower tail.
fn beta_fraction<S: Real>(x: S, a: S, b: S) -> S {
    let term = |n: u32| {
        let (m, place) = (S::of((n / 2).into()), a + S::of(n.into()));
        let numerator = if n.is_multiple_of(2) { m * (b - m) } else { -(a + m) * (a + b + m) };
        (numerator * x / (place * (place - S::of(1.0))), S::of(1.0))
    };
    a * continued_fraction(S::of(1.0), term)
}

/// `first + a1 / (b1 + a2 / (b2 + ...))` by Lentz's method, where `term(n)` gives `(an, bn)`.
///
/// At a whole shape the value is exact after a few terms while its derivatives are not, so those must settle too.
fn continued_fraction<S: Real>(first: S, term: impl Fn(u32) -> (S, S)) -> S {
    let (mut value, mut forward, mut backward, mut was_settled) = (first, first, S::of(0.0), false);
    for n in 1..MAX_TERMS {
        let (a, b) = term(n);
        forward = b + a / forward;
        backward = (b + a * backward).recip();
        value *= forward * backward;
        let is_settled = is_negligible(forward * backward - S::of(1.0), forward.magnitude() * backward.magnitude());
        if is_settled && was_settled {
            return value;
        }
        was_settled = is_settled;
    }
    S::of(f64::NAN)
}

/// NaN counts as negligible, since further terms cannot mend it.
fn is_negligible<S: Real>(change: S, size: f64) -> bool {
    let excess = change.magnitude() - ROUNDINGS * S::PRECISION * size;
    excess <= 0.0 || excess.is_nan()
}

#[cfg(test)]
mod tests {
    use core::f64::consts::PI;

    use approx::assert_relative_eq;

    use super::Real;
    use crate::numerics::Dual;

    #[test]
    fn the_values_are_the_closed_forms() {
        for x in [1e-9_f64, 0.3, 1.0, 2.5, 40.0, 900.0] {
            assert_relative_eq!(x.gamma_log_sf(1.0), -x, max_relative = 1e-12);
            assert_relative_eq!(
                x.gamma_log_sf(3.0),
                (x + x * x / 2.0).ln_1p() - x,
                epsilon = 1e-15,
                max_relative = 1e-12
            );
            assert_relative_eq!(x.gamma_cdf(0.5), libm::erf(x.sqrt()), max_relative = 1e-12);
            for t in [-x, 0.0, x] {
                assert_relative_eq!(t.student_log_cdf(1.0).exp(), 0.5 + t.atan() / PI, max_relative = 1e-11);
            }
        }
        for x in [1e-9_f64, 0.2, 0.5, 0.97] {
            assert_relative_eq!(x.beta_log_cdf(7.5, 1.0), 7.5 * x.ln(), max_relative = 1e-12);
            assert_relative_eq!(x.beta_log_sf(1.0, 300.0), 300.0 * (-x).ln_1p(), max_relative = 1e-10);
            assert_relative_eq!(x.beta_cdf(0.5, 0.5), 2.0 / PI * x.sqrt().asin(), max_relative = 1e-12);
            assert_relative_eq!((x as f32).beta_cdf(2.0, 2.0), (x * x * (3.0 - 2.0 * x)) as f32, max_relative = 1e-4);
        }
    }

    #[test]
    fn the_ends_are_exact_and_a_bad_shape_has_no_value() {
        assert_eq!(
            [0.0.gamma_cdf(2.0), f64::INFINITY.gamma_cdf(2.0), 0.0.beta_cdf(1.0, 2.0), 1.0.beta_cdf(1.0, 2.0)],
            [0.0, 1.0, 0.0, 1.0]
        );
        assert!(
            [1.0_f64.gamma_cdf(0.0), 0.5.beta_cdf(1.0, -1.0), 0.5.student_log_cdf(f64::NAN)]
                .iter()
                .all(|value| value.is_nan())
        );
    }

    /// Whole shapes end the continued fractions early.
    #[test]
    fn the_derivatives_by_a_shape_agree_with_differences() {
        fn formula<S: Real>(x: f64, a: S) -> S {
            let (x, share) = (S::of(x), S::of(x / (1.0 + x)));
            x.gamma_log_sf(a)
                + share.beta_log_cdf(a, S::of(3.0))
                + share.beta_log_sf(S::of(2.0), a)
                + (-x).student_log_cdf(a)
        }
        for (x, a) in [0.1, 1.0, 2.5, 30.0].into_iter().flat_map(|x| [0.4, 1.0, 2.0, 25.0].map(|a| (x, a))) {
            let slope = formula(x, Dual::variable(Dual::variable(a))).slope;
            let step = 1e-3 * a;
            let [below, at, above] = [-step, 0.0, step].map(|by| formula(x, a + by));
            assert_relative_eq!(slope.value, (above - below) / (2.0 * step), max_relative = 1e-4);
            assert_relative_eq!(slope.slope, (above - 2.0 * at + below) / (step * step), max_relative = 1e-4);
        }
    }
}
