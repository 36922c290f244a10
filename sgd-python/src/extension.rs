//! Another crate's extension module, which has that crate's models.

pub use pyo3;
use pyo3::prelude::*;

use crate::{OwnModel, error};

/// Defines a Python module that has all of `implicit_sgd`, with models of your own beside the built-in ones.
///
/// It takes the module's name, which must be that of the `cdylib`, and a list of [`OwnModel`]s. Where the module is imported, the
/// same release of the package `implicit-sgd` must be installed. The crate in `examples/shipped` is such a module.
#[macro_export]
macro_rules! extension {
    ($name:ident, $models:expr $(,)?) => {
        #[$crate::extension::pyo3::pymodule]
        #[pyo3(crate = "::sgd_python::extension::pyo3")]
        fn $name(
            module: &$crate::extension::pyo3::Bound<'_, $crate::extension::pyo3::types::PyModule>,
        ) -> $crate::extension::pyo3::PyResult<()> {
            $crate::extension::host(module, $models)
        }
    };
}

/// Each shared library has its own copy of this crate, so these models are known to no other module.
pub fn host(module: &Bound<'_, PyModule>, models: impl IntoIterator<Item = OwnModel>) -> PyResult<()> {
    let adopt = module.py().import("implicit_sgd._extension")?.getattr("adopt")?;
    sgd_analysis::ship(models).map_err(error::raised)?;
    let native = PyModule::new(module.py(), &format!("{}._native", module.name()?))?;
    crate::fill(&native)?;
    adopt.call1((module, native)).map(drop)
}
