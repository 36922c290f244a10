//! The numbers that models are written in.

mod dual;
mod elementary;
mod incomplete;
pub mod quantile;
mod real;
mod special;
mod traced;
mod values;

pub use dual::Dual;
pub use real::{Real, Scalar};
pub(crate) use traced::Traced;
pub use values::Values;

/// The best instruction set here, unless `SGD_SIMD` asks for `avx2` or `portable`.
#[cfg(feature = "simd")]
#[inline]
pub fn level() -> fearless_simd::Level {
    use std::sync::LazyLock;

    use fearless_simd::Level;

    static LEVEL: LazyLock<Level> = LazyLock::new(|| match std::env::var("SGD_SIMD").as_deref() {
        Ok("portable") => Level::baseline(),
        #[cfg(target_arch = "x86_64")]
        Ok("avx2") => Level::new().as_avx2().map_or(Level::baseline(), Level::Avx2),
        _ => Level::new(),
    });
    *LEVEL
}

/// Evaluates an expression with the instruction set of this machine enabled, if the feature `simd` is on.
macro_rules! vectorized {
    (_ => $body:expr) => {
        cfg_select! {
            feature = "simd" => { fearless_simd::dispatch!($crate::numerics::level(), _ => $body) }
            _ => { $body }
        }
    };
}
pub(crate) use vectorized;
