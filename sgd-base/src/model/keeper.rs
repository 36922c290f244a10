//! How one pass holds on to a response after its batch has gone.

use alloc::vec;
use alloc::vec::Vec;
use core::any::Any;
use core::fmt;

type Pack<Y> = fn(&Y) -> Vec<f64>;
type Unpack<Y> = fn(&[f64]) -> Option<Y>;

/// The way to copy a model's responses, and to write them as numbers in a checkpoint.
///
/// The default one-pass method needs it, since it holds some rows. Numbers, `bool`, a few tuples and `Vec<f64>` have one
/// by default, and so has the `Clone` response of a derived model.
pub struct Keeper<Y> {
    #[doc(hidden)]
    pub copy: fn(&Y) -> Y,
    #[doc(hidden)]
    pub numbers: Option<(Pack<Y>, Unpack<Y>)>,
}

impl<Y: Clone> Keeper<Y> {
    /// By `Clone` alone. A checkpoint then keeps only a summary of the held rows, so a resumed fit is a little less exact
    /// than an unbroken one.
    pub fn cloning() -> Self {
        Self { copy: Y::clone, numbers: None }
    }

    /// By `Clone`, and in checkpoints as numbers, which `unpack` turns back or refuses.
    pub fn packing(pack: fn(&Y) -> Vec<f64>, unpack: fn(&[f64]) -> Option<Y>) -> Self {
        Self { copy: Y::clone, numbers: Some((pack, unpack)) }
    }
}

impl<Y: 'static> Keeper<Y> {
    /// The keeper of a usual type of response.
    #[doc(hidden)]
    pub fn standard() -> Option<Self> {
        macro_rules! whole {
            ($($Type:ty),*) => {[$(&Keeper::<$Type>::packing(|&y| vec![y as f64], |y| Some(*y.first()? as $Type)) as &dyn Any),*]};
        }
        let numbers = whole!(f64, f32, usize, u8, u16, u32, i32);
        let others: [&dyn Any; 5] = [
            &Keeper::<bool>::packing(|&y| vec![y.into()], |y| Some(*y.first()? != 0.0)),
            &Keeper::<Vec<f64>>::packing(Vec::clone, |y| Some(y.to_vec())),
            &Keeper::<[f64; 2]>::packing(|y| y.to_vec(), |y| y.try_into().ok()),
            &Keeper::<(f64, f64)>::packing(|&(a, b)| vec![a, b], |y| Some((*y.first()?, *y.get(1)?))),
            &Keeper::<(f64, bool)>::packing(|&(a, b)| vec![a, b.into()], |y| Some((*y.first()?, *y.get(1)? != 0.0))),
        ];
        numbers.into_iter().chain(others).find_map(|keeper| keeper.downcast_ref().copied())
    }
}

impl<Y> Clone for Keeper<Y> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<Y> Copy for Keeper<Y> {}

impl<Y> fmt::Debug for Keeper<Y> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keeper").field("packs", &self.numbers.is_some()).finish_non_exhaustive()
    }
}

/// Support for the derive, which writes `(&&Probe::<Y>::NEW).keeper()`: method resolution prefers [`ByClone`] if it fits.
#[allow(missing_docs, missing_debug_implementations)]
pub mod probe {
    use core::marker::PhantomData;

    use super::Keeper;

    pub struct Probe<Y>(PhantomData<Y>);

    impl<Y> Probe<Y> {
        pub const NEW: Self = Self(PhantomData);
    }

    pub trait ByClone<Y> {
        fn keeper(self) -> Option<Keeper<Y>>;
    }

    impl<Y: Clone + 'static> ByClone<Y> for &&Probe<Y> {
        fn keeper(self) -> Option<Keeper<Y>> {
            Keeper::standard().or(Some(Keeper::cloning()))
        }
    }

    pub trait WithoutClone<Y> {
        fn keeper(self) -> Option<Keeper<Y>>;
    }

    impl<Y> WithoutClone<Y> for &Probe<Y> {
        fn keeper(self) -> Option<Keeper<Y>> {
            None
        }
    }
}
