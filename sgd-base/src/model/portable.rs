/// A model or a response that can be sent to a cluster's workers: any type that serde can write and read.
///
/// The format does not describe itself, so the type must not be untagged or flattened, nor leave out fields by their value.
#[cfg(feature = "serde")]
pub trait Portable: serde::Serialize + serde::de::DeserializeOwned {}

#[cfg(feature = "serde")]
impl<T: serde::Serialize + serde::de::DeserializeOwned> Portable for T {}

/// With the feature `serde`, a model or a response that can be sent to a cluster's workers. Without it, any type.
#[cfg(not(feature = "serde"))]
pub trait Portable {}

#[cfg(not(feature = "serde"))]
impl<T> Portable for T {}
