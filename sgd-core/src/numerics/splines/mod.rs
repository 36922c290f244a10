//! The bases of smooth terms, and their roughness penalties (Wood 2017, chapter 5). Not public API.
//!
//! Every basis is turned so that its penalty is diagonal, and its first function is the constant. A tensor product's penalties
//! are then diagonal too. So no weight of a penalty, however large, costs the unpenalised functions any digits.

mod cubic;
mod eigen;
mod thin_plate;

use cubic::Cubics;
use thin_plate::Radial;

use super::{Matrix, orthonormal_columns};

/// The most functions in the basis of one margin. A thin-plate basis of this size takes some seconds to find.
pub const MAX_FUNCTIONS: usize = 400;

/// A basis as it is defined, before it is turned.
#[derive(Debug)]
pub struct Definition {
    functions: Functions,
    /// `R`, for the penalty `R'R`.
    root: Matrix,
    /// The coefficients of the unpenalised functions, the constant first.
    null: Matrix,
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(rename_all = "kebab-case"))]
enum Functions {
    Cubic(Cubics),
    Radial(Radial),
}

/// The functions of one variable, or of two on a common scale.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Margin {
    functions: Functions,
    /// The diagonal of the penalty, in units of the defining penalty's largest column sum.
    roughness: Vec<f64>,
}

impl Functions {
    fn dimension(&self) -> usize {
        if matches!(self, Self::Cubic(_)) { 1 } else { 2 }
    }

    /// A column for each point, given a list for each coordinate.
    fn at(&self, coordinates: &[Vec<f64>]) -> Matrix {
        match self {
            Self::Cubic(cubics) => cubics.at(&coordinates[0]),
            Self::Radial(radial) => radial.at(&coordinates[0], &coordinates[1]),
        }
    }

    /// The functions that have the columns of a matrix as their coefficients.
    fn combined(&self, coefficients: &Matrix) -> Self {
        match self {
            Self::Cubic(cubics) => Self::Cubic(cubics.combined(coefficients)),
            Self::Radial(radial) => Self::Radial(radial.combined(coefficients)),
        }
    }
}

/// Functions that are stored as so many numbers at a time, recombined.
fn combine(numbers: &[f64], coefficients: &Matrix) -> Vec<f64> {
    let stored = Matrix::from_column_slice(coefficients.nrows(), numbers.len() / coefficients.nrows(), numbers);
    (coefficients.transpose() * stored).as_slice().to_vec()
}

/// So many points from one end to the other.
pub fn evenly([low, high]: [f64; 2], count: usize) -> Vec<f64> {
    (0..count).map(|at| low + (high - low) * at as f64 / (count - 1) as f64).collect()
}

impl Definition {
    /// The same functions and penalty, with other coefficients. `old` maps new coefficients to old ones, and `new` is its inverse.
    fn reparameterized(&self, old: &Matrix, new: &Matrix) -> Self {
        Self { functions: self.functions.combined(old), root: &self.root * old, null: new * &self.null }
    }

    /// With the values at evenly spaced points as its coefficients, which makes its penalty a fair one in a tensor product.
    /// `None` if those values do not determine the functions.
    pub fn by_values(&self, range: [f64; 2]) -> Option<Self> {
        let values = self.functions.at(&[evenly(range, self.null.nrows())]).transpose();
        Some(self.reparameterized(&values.clone().try_inverse()?, &values))
    }

    /// For each point, the sum of the functions' sizes there.
    pub fn sizes(&self, coordinates: &[Vec<f64>]) -> Vec<f64> {
        self.functions.at(coordinates).column_iter().map(|values| values.abs().sum()).collect()
    }

    /// The unpenalised functions come first, and then the others from the smoothest. `None` if the numbers overflow.
    pub fn turned(&self) -> Option<Margin> {
        /// Enough for any matrix of finite numbers.
        const MAX_SWEEPS: usize = 100_000;
        let (size, free) = self.null.shape();
        let root = &self.root / self.root.amax();
        root.iter().all(|entry| entry.is_finite()).then_some(())?;
        let norm = root.tr_mul(&root).column_iter().map(|column| column.abs().sum()).fold(0.0, f64::max);
        // The singular values of the root keep twice the digits that the penalty's eigenvalues would.
        let parts = root.try_svd(false, true, f64::EPSILON, MAX_SWEEPS)?;
        let (mut turn, mut roughness) =
            (orthonormal_columns(self.null.clone()).resize_horizontally(size, 0.0), vec![0.0; free]);
        for (to, from) in (free..size).zip((0..size - free).rev()) {
            turn.set_column(to, &parts.v_t.as_ref()?.row(from).transpose());
            roughness.push(parts.singular_values[from].powi(2) / norm);
        }
        Some(Margin { functions: self.functions.combined(&turn), roughness }).filter(Margin::is_consistent)
    }
}

impl Margin {
    /// The number of variables.
    pub fn dimension(&self) -> usize {
        self.functions.dimension()
    }

    /// The penalty on each function.
    pub fn roughness(&self) -> &[f64] {
        &self.roughness
    }

    /// Whether it joins its ends, and so is never extrapolated.
    pub fn is_cyclic(&self) -> bool {
        matches!(&self.functions, Functions::Cubic(cubics) if cubics.is_cyclic)
    }

    /// All functions at each point in turn, given a list for each coordinate.
    pub fn at(&self, coordinates: &[Vec<f64>]) -> Vec<f64> {
        self.functions.at(coordinates).data.into()
    }

    /// Their derivatives by one of the variables, in the same form.
    pub fn slopes_at(&self, coordinates: &[Vec<f64>], axis: usize) -> Vec<f64> {
        let slopes = match &self.functions {
            Functions::Cubic(cubics) => cubics.slopes_at(&coordinates[0]),
            Functions::Radial(radial) => radial.slopes_at(&coordinates[0], &coordinates[1], axis),
        };
        slopes.data.into()
    }

    /// Whether the parts agree, as they might not in a file.
    pub fn is_consistent(&self) -> bool {
        let size = self.roughness.len();
        let is_whole = match &self.functions {
            Functions::Cubic(cubics) => cubics.is_consistent(size),
            Functions::Radial(radial) => radial.is_consistent(size),
        };
        is_whole
            && (2..=MAX_FUNCTIONS).contains(&size)
            && self.roughness.iter().all(|&own| (0.0..f64::INFINITY).contains(&own))
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    fn sites() -> Vec<f64> {
        (0..60).map(|at| (f64::from(at) / 20.0).exp()).collect()
    }

    /// Each penalty but the P-spline's is the integral of the squared second derivative, up to one factor.
    #[test]
    fn the_penalty_is_diagonal_and_is_the_bending_energy() {
        let (sites, knots) = (sites(), Vec::from_iter(sites().into_iter().step_by(7)));
        let definitions = [
            Definition::cubic(&knots),
            Definition::cyclic(&knots),
            Definition::thin_plate(std::slice::from_ref(&sites), 9),
        ];
        for (definition, ends) in definitions.into_iter().zip([&knots, &knots, &sites]) {
            let margin = definition.and_then(|own| own.turned()).unwrap();
            let grid = evenly([ends[0], ends[ends.len() - 1]], 20_001);
            let values = margin.functions.at(&[grid]);
            let bends = values.columns(0, 19_999) - values.columns(1, 19_999) * 2.0 + values.columns(2, 19_999);
            let (energy, last) = (&bends * bends.transpose(), margin.roughness.len() - 1);
            let expected = Matrix::from_diagonal(&margin.roughness.clone().into()) / margin.roughness[last];
            assert_relative_eq!(&energy / energy[(last, last)], expected, epsilon = 2e-3);
            assert_relative_eq!(values.row(0).min(), values.row(0).max(), epsilon = 1e-12);
        }
    }

    #[test]
    fn beyond_the_ends_a_spline_is_straight_and_a_cyclic_one_repeats() {
        let knots = [0.0, 1.0, 3.0, 4.0, 7.0];
        for definition in [Definition::cubic(&knots).unwrap(), Definition::p_spline([0.0, 7.0], 8)] {
            let values = definition.functions.at(&[vec![7.0 - 1e-6, 7.0, 9.0]]);
            let slope = (values.column(1) - values.column(0)) / 1e-6;
            assert_relative_eq!(values.column(2) - values.column(1), slope * 2.0, epsilon = 1e-4);
        }
        let values = Definition::cyclic(&knots).unwrap().functions.at(&[vec![2.0, 9.0, -12.0]]);
        assert_relative_eq!(values.columns(0, 2), values.columns(1, 2), epsilon = 1e-12);
    }
}
