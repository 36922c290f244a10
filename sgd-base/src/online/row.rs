//! What [`Online`](super::Online) takes as a row.

use alloc::boxed::Box;
use alloc::rc::Rc;
use alloc::vec::Vec;

use nalgebra::{Const, Dim, Dyn, RawStorage, Vector};

/// A row of predictors of length `N`: an array, a slice, a `Vec` or a `nalgebra` vector.
///
/// Where both its length and the estimator's are static, a mismatch does not compile.
pub trait Row<T, N: Dim> {
    /// The values, in order.
    fn values(&self) -> impl ExactSizeIterator<Item = T>;
}

impl<T: Copy, N: Dim, S: RawStorage<T, N>> Row<T, N> for Vector<T, N, S> {
    fn values(&self) -> impl ExactSizeIterator<Item = T> {
        (0..self.len()).map(|column| self[column])
    }
}

impl<T: Copy, const N: usize> Row<T, Const<N>> for [T; N] {
    fn values(&self) -> impl ExactSizeIterator<Item = T> {
        self.iter().copied()
    }
}

impl<T: Copy> Row<T, Dyn> for [T] {
    fn values(&self) -> impl ExactSizeIterator<Item = T> {
        self.iter().copied()
    }
}

impl<T: Copy> Row<T, Dyn> for Vec<T> {
    fn values(&self) -> impl ExactSizeIterator<Item = T> {
        self.iter().copied()
    }
}

macro_rules! through {
    ($($pointer:ty),*) => {$(
        impl<T, N: Dim, R: Row<T, N> + ?Sized> Row<T, N> for $pointer {
            fn values(&self) -> impl ExactSizeIterator<Item = T> {
                R::values(self)
            }
        }
    )*};
}

through!(&R, &mut R, Box<R>, Rc<R>);
#[cfg(target_has_atomic = "ptr")]
through!(alloc::sync::Arc<R>);
through!(core::cell::Ref<'_, R>, core::cell::RefMut<'_, R>);
#[cfg(feature = "std")]
through!(std::sync::MutexGuard<'_, R>, std::sync::RwLockReadGuard<'_, R>, std::sync::RwLockWriteGuard<'_, R>);
