//! Links: the monotone maps between a GLM's mean `mu` and its linear predictor `eta`.

use sgd_core::Real;

/// A link function. Two methods and a name are enough; derivatives come from dual numbers.
///
/// ```
/// use sgd_core::Real;
/// use sgd_models::{Binomial, link::Link};
///
/// #[derive(Clone)]
/// struct Cauchit;
///
/// impl Link for Cauchit {
///     fn name(&self) -> &'static str {
///         "cauchit"
///     }
///
///     fn mean<S: Real>(&self, eta: S) -> S {
///         S::of(0.5) + eta.atan() / S::of(std::f64::consts::PI)
///     }
///
///     fn predictor(&self, mean: f64) -> f64 {
///         (std::f64::consts::PI * (mean - 0.5)).tan()
///     }
/// }
///
/// let model = Binomial::new().with_link(Cauchit);
/// ```
pub trait Link: Clone + Send + Sync {
    /// The link's name.
    fn name(&self) -> &'static str;

    /// The inverse link: `mu` for a given `eta`.
    fn mean<S: Real>(&self, eta: S) -> S;

    /// The link itself. Its values at the ends of a family's range of means bound `eta`; NaN is no bound.
    fn predictor(&self, mean: f64) -> f64;

    /// `ln(mu)`. Override it if that can be had without underflow.
    #[inline(always)]
    fn log_mean<S: Real>(&self, eta: S) -> S {
        self.mean(eta).ln()
    }

    /// `ln(1 - mu)`. Override it if that can be had without cancellation.
    #[inline(always)]
    fn log_complement<S: Real>(&self, eta: S) -> S {
        (-self.mean(eta)).ln_1p()
    }

    /// Which standard link this is, so that a family can use a shorter formula.
    #[inline(always)]
    fn standard(&self) -> Option<StandardLink> {
        None
    }
}

macro_rules! links {
    ($($(#[$doc:meta])* $Name:ident = $name:literal, |$eta:ident| $mean:expr, |$mu:ident| $predictor:expr $(, $method:ident $formula:expr)*;)*) => {
        $(
            $(#[$doc])*
            #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
            #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
            pub struct $Name;

            impl Link for $Name {
                fn name(&self) -> &'static str {
                    $name
                }

                #[inline(always)]
                fn mean<S: Real>(&self, $eta: S) -> S {
                    $mean
                }

                #[inline(always)]
                fn predictor(&self, $mu: f64) -> f64 {
                    $predictor
                }

                #[inline(always)]
                fn standard(&self) -> Option<StandardLink> {
                    Some(StandardLink::$Name)
                }

                $(
                    #[inline(always)]
                    fn $method<S: Real>(&self, $eta: S) -> S {
                        $formula
                    }
                )*
            }
        )*

        /// One of the built-in links, chosen at run time. A link's own type is faster.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
        #[non_exhaustive]
        pub enum StandardLink {
            $($(#[$doc])* $Name,)*
        }

        impl Link for StandardLink {
            fn name(&self) -> &'static str {
                match self { $(Self::$Name => $name,)* }
            }

            fn mean<S: Real>(&self, eta: S) -> S {
                match self { $(Self::$Name => $Name.mean(eta),)* }
            }

            fn predictor(&self, mean: f64) -> f64 {
                match self { $(Self::$Name => $Name.predictor(mean),)* }
            }

            fn log_mean<S: Real>(&self, eta: S) -> S {
                match self { $(Self::$Name => $Name.log_mean(eta),)* }
            }

            fn log_complement<S: Real>(&self, eta: S) -> S {
                match self { $(Self::$Name => $Name.log_complement(eta),)* }
            }

            #[inline(always)]
            fn standard(&self) -> Option<StandardLink> {
                Some(*self)
            }
        }
    };
}

links! {
    /// `eta = mu`.
    Identity = "identity", |eta| eta, |mu| mu;
    /// `eta = ln(mu)`.
    Log = "log", |eta| eta.exp(), |mu| mu.ln(), log_mean eta, log_complement (-eta.exp_m1()).ln();
    /// `eta = ln(mu / (1 - mu))`.
    Logit = "logit", |eta| eta.sigmoid(), |mu| (mu / (1.0 - mu)).ln(), log_mean -(-eta).softplus(), log_complement -eta.softplus();
    /// `eta` is the standard normal quantile of `mu`.
    Probit = "probit", |eta| eta.normal_cdf(), |mu| sgd_core::normal_quantile(mu), log_mean eta.normal_log_cdf(), log_complement (-eta).normal_log_cdf();
    /// `eta = ln(-ln(1 - mu))`.
    Cloglog = "cloglog", |eta| -(-eta.exp()).exp_m1(), |mu| (-(-mu).ln_1p()).ln(), log_mean cloglog_log_mean(eta), log_complement -eta.exp();
    /// `eta = 1 / mu`, for positive means.
    Inverse = "inverse", |eta| eta.recip(), |mu| mu.recip(), log_mean -eta.ln();
    /// `eta = 1 / mu^2`.
    InverseSquare = "inverse-square", |eta| eta.sqrt().recip(), |mu| (mu * mu).recip(), log_mean S::of(-0.5) * eta.ln();
    /// `eta = sqrt(mu)`.
    Sqrt = "sqrt", |eta| eta * eta, |mu| mu.sqrt(), log_mean S::of(2.0) * eta.ln();
}

fn cloglog_log_mean<S: Real>(eta: S) -> S {
    match eta.value() {
        ..-20.0 => eta - S::of(0.5) * eta.exp(),
        ..1.0 => (-(-eta.exp()).exp_m1()).ln(),
        _ => (-(-eta.min(S::of(7.0)).exp()).exp()).ln_1p(),
    }
}
