use crate::numerics::normal_quantile;
use crate::numerics::random::{hash, uniform};

/// Up to so many cases of a row get a weight each. The sum of more is nearly a gamma variable.
const MAX_DRAWS: f64 = 16.0;

/// The distribution of the bootstrap's random weights. Each has mean 1 and variance 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
#[non_exhaustive]
pub enum Perturbation {
    /// 0 or 2. It halves the work, and implicit steps do not shrink it as they do large weights.
    DoubleOrNothing,
    /// Exponential. No row is ever left out.
    Exponential,
    /// Poisson, which is close to resampling rows.
    Poisson,
}

impl Perturbation {
    pub(crate) fn weight(self, bits: u64) -> f64 {
        match self {
            Self::DoubleOrNothing => 2.0 * (bits & 1) as f64,
            Self::Exponential => -libm::log(uniform(bits)),
            Self::Poisson => {
                let (mut rest, mut mass, mut count) = (uniform(bits), 1.0 / std::f64::consts::E, 0.0);
                while rest > mass && count < 20.0 {
                    (rest, count) = (rest - mass, count + 1.0);
                    mass /= count;
                }
                count
            }
        }
    }

    /// The sum of the weights of so many cases.
    pub(crate) fn total(self, bits: u64, count: f64) -> f64 {
        if count <= MAX_DRAWS {
            return (0..count as u64).map(|case| self.weight(if case == 0 { bits } else { hash(bits, case) })).sum();
        }
        // Wilson and Hilferty's cube of a normal variable is a gamma one with this mean and variance.
        let spread = 1.0 / (3.0 * count.sqrt());
        count * (1.0 - spread * spread + spread * normal_quantile(uniform(bits))).powi(3)
    }

    /// Lists the copies, out of at most 64, that a row has a positive weight in. Returns their number.
    #[inline(always)]
    pub(crate) fn draw(self, bits: u64, copies: &mut [usize], weights: &mut [f64]) -> usize {
        let mut count = 0;
        if self == Self::DoubleOrNothing {
            let mut chosen = bits >> (64 - copies.len());
            while chosen != 0 {
                (copies[count], weights[count]) = (chosen.trailing_zeros() as usize, 2.0);
                (chosen, count) = (chosen & (chosen - 1), count + 1);
            }
            return count;
        }
        for copy in 0..copies.len() {
            (copies[count], weights[count]) = (copy, self.weight(hash(bits, copy as u64)));
            count += usize::from(weights[count] > 0.0);
        }
        count
    }
}
