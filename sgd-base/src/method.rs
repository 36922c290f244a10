//! How the coefficients move when a row arrives.
//!
//! | method | update | averaged |
//! | --- | --- | --- |
//! | [`Auto`] | [`AiSgd`], then full passes to a certified optimum | |
//! | [`Block`] | one pass, with an exact step on each block of rows and a summary of those before | |
//! | [`Diagonal`] | one pass, with implicit steps under a diagonal Fisher rate and a prior that it chooses | |
//! | [`Explicit`], [`Asgd`] | `theta += g * score(x' theta) * C x` | no, yes |
//! | [`Implicit`], [`AiSgd`] | the same, with the score taken at the new `theta` | no, yes |
//! | [`Momentum`], [`Nesterov`] | explicit, and a share of the last move | no |
//! | [`Saga`], [`PointSaga`], [`Svrg`] | variance-reduced, at a constant step | no |

use alloc::boxed::Box;

use crate::Error;

/// A way to fit. A new stochastic method describes its [`Update`], and every model, rate, penalty and
/// kind of data then works with it.
///
/// ```
/// use sgd_base::method::{Method, Update};
///
/// /// Half an explicit step and half an implicit one.
/// struct Trapezoid;
///
/// impl Method for Trapezoid {
///     fn name(&self) -> &'static str {
///         "trapezoid"
///     }
///
///     fn update(&self) -> Update {
///         Update::new().explicit(0.5).implicit(0.5).averaged()
///     }
/// }
/// ```
pub trait Method {
    /// The name that output shows.
    fn name(&self) -> &'static str;

    /// What to do with each row.
    fn update(&self) -> Update;
}

impl<M: Method + ?Sized> Method for Box<M> {
    fn name(&self) -> &'static str {
        (**self).name()
    }

    fn update(&self) -> Update {
        (**self).update()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "snake_case"))]
#[doc(hidden)]
pub enum Move {
    Explicit(f64),
    Implicit(f64),
    Coast(f64),
}

/// The solver that runs a [`Method`]. A method's [`Update`] carries it, since that is all that the trait returns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[doc(hidden)]
pub enum Algorithm {
    /// A stochastic gradient method, which makes the update's moves for each row.
    #[default]
    Stochastic,
    Auto,
    Block,
    Diagonal,
    Saga,
    Svrg,
}

impl Algorithm {
    /// Whether it makes one pass and no more, and can take in new columns and let old rows fade.
    pub fn is_for_streams(self) -> bool {
        matches!(self, Self::Block | Self::Diagonal)
    }
}

/// Up to four moves, made in order for each row. A penalty's proximal step follows them.
///
/// For a penalty to have its stated strength, the shares of the rate must add up to one less the
/// momentum.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Update {
    moves: [Option<Move>; 4],
    #[doc(hidden)]
    pub averaged: bool,
    #[cfg_attr(feature = "serde", serde(skip))]
    #[doc(hidden)]
    pub algorithm: Algorithm,
    #[cfg_attr(feature = "serde", serde(skip))]
    overfull: bool,
}

impl Update {
    /// No moves yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// A step along the gradient at the current coefficients, with this share of the rate.
    #[must_use]
    pub fn explicit(self, share: f64) -> Self {
        self.then(Move::Explicit(share))
    }

    /// A step along the gradient at the new coefficients, with this share of the rate.
    #[must_use]
    pub fn implicit(self, share: f64) -> Self {
        self.then(Move::Implicit(share))
    }

    /// Repeats this share of the previous row's whole move. It makes sparse rows cost O(p).
    #[must_use]
    pub fn coast(self, momentum: f64) -> Self {
        self.then(Move::Coast(momentum))
    }

    /// Reports the average of the iterates after a burn-in, in place of the last.
    #[must_use]
    pub fn averaged(self) -> Self {
        Self { averaged: true, ..self }
    }

    fn then(mut self, next: Move) -> Self {
        match self.moves.iter_mut().find(|slot| slot.is_none()) {
            Some(slot) => *slot = Some(next),
            None => self.overfull = true,
        }
        self
    }

    fn by(self, algorithm: Algorithm) -> Self {
        Self { algorithm, ..self }
    }

    #[inline(always)]
    #[doc(hidden)]
    pub fn moves(&self) -> impl Iterator<Item = Move> {
        self.moves.iter().map_while(|step| *step)
    }

    #[doc(hidden)]
    pub fn has_explicit(&self) -> bool {
        self.moves().any(|step| matches!(step, Move::Explicit(_)))
    }

    #[doc(hidden)]
    pub fn has_momentum(&self) -> bool {
        self.moves().any(|step| matches!(step, Move::Coast(_)))
    }

    #[doc(hidden)]
    pub fn validate(&self) -> Result<(), Error> {
        if self.overfull || self.moves().all(|step| matches!(step, Move::Coast(_))) {
            return Err(Error::unsupported("an update needs an explicit or implicit step, and has at most four moves"));
        }
        self.moves().try_for_each(|step| match step {
            Move::Coast(momentum) => {
                Error::require((0.0..1.0).contains(&momentum), "the momentum", momentum, "at least 0 and below 1")
            }
            Move::Explicit(share) | Move::Implicit(share) => {
                Error::require(share > 0.0, "a step's share of the rate", share, "positive")
            }
        })
    }
}

macro_rules! methods {
    ($($(#[$doc:meta])* $Name:ident = $name:literal, $update:expr;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default)]
        pub struct $Name;

        impl Method for $Name {
            fn name(&self) -> &'static str {
                $name
            }

            fn update(&self) -> Update {
                $update
            }
        }
    )*};
}

methods! {
    /// AI-SGD over as many rows as pay, then full passes until the optimum is certified. The default.
    Auto = "auto", AiSgd.update().by(Algorithm::Auto);
    /// One pass of implicit steps on blocks of rows, which is nearly exact and measures its own error. It is what
    /// [`Auto`] means for one pass.
    Block = "block", AiSgd.update().by(Algorithm::Block);
    /// One pass of implicit steps with a rate for each coefficient, at a cost of O(non-zeros) a row. It shrinks the estimates
    /// by a prior that it chooses on the way, and is for prediction. It is what [`Auto`] means for one pass over wide rows.
    Diagonal = "diagonal", Implicit.update().by(Algorithm::Diagonal);
    /// Classical stochastic gradient descent.
    Explicit = "sgd", Update::new().explicit(1.0);
    /// Implicit stochastic gradient descent, which is stable at any rate.
    Implicit = "implicit", Update::new().implicit(1.0);
    /// Averaged explicit SGD (Ruppert; Polyak and Juditsky).
    Asgd = "asgd", Explicit.update().averaged();
    /// Averaged implicit SGD: stable, and efficient in one pass.
    AiSgd = "ai-sgd", Implicit.update().averaged();
    /// Proximal SAGA, which stores one score per row. It chooses its own step.
    Saga = "saga", Explicit.update().by(Algorithm::Saga);
    /// SAGA with an implicit step, which needs no bound on the curvature.
    PointSaga = "point-saga", Implicit.update().by(Algorithm::Saga);
    /// Proximal SVRG, which stores nothing per row. It chooses its own step.
    Svrg = "svrg", Explicit.update().by(Algorithm::Svrg);
}

macro_rules! with_momentum {
    ($($(#[$doc:meta])* $Name:ident = $name:literal, |$momentum:ident| $update:expr;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug)]
        pub struct $Name(f64);

        impl $Name {
            /// With a momentum from 0 up to 1. The default is 0.9.
            pub fn new(momentum: f64) -> Self {
                Self(momentum)
            }
        }

        impl Default for $Name {
            fn default() -> Self {
                Self(0.9)
            }
        }

        impl Method for $Name {
            fn name(&self) -> &'static str {
                $name
            }

            fn update(&self) -> Update {
                let $momentum = self.0;
                $update
            }
        }
    )*};
}

with_momentum! {
    /// Polyak's classical momentum. The gradient is damped by `1 - momentum`, so rates keep their meaning.
    Momentum = "momentum", |momentum| Update::new().explicit(1.0 - momentum).coast(momentum);
    /// Nesterov's momentum, which takes the gradient after coasting.
    Nesterov = "nesterov", |momentum| Update::new().coast(momentum).explicit(1.0 - momentum);
}
