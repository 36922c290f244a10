pub use sgd_core::*;
#[doc(inline)]
pub use sgd_derive::FacadeModel as Model;
pub use sgd_models as models;
