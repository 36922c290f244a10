//! The parameters that the search moves, and the prior that they give the coefficients.
//!
//! A covariance is `L L'` for a triangular `L`, and a smooth term's weight is the inverse square of a number. The criterion is even
//! in those, so a variance of 0 or a correlation of 1 is a maximum like any other, and the search needs no bounds.

use nalgebra::DVector;

use super::rows::{Expansion, Rows};
use crate::Result;
use crate::numerics::Matrix;
use crate::numerics::grouped::Set;
use crate::solve::marginal::determinant::{Determinant, Logarithm, Part};
use crate::solve::marginal::penalties::{parts, penalized_directions, range};

/// The least size of a diagonal entry of `L`, where 1 shrinks a typical level by half. It keeps `L` invertible, and its square is too
/// small to show in the criterion.
pub(super) const FLOOR: f64 = 1e-4;

/// The range of a nuisance parameter. It reaches just beyond the range that a model is promised, so that one that stops there is
/// exactly at its end.
const NUISANCE_RANGE: (f64, f64) = (0.999_999e-8, 1.000_001e6);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Parameter {
    /// The logarithm of the model's nuisance parameter.
    Nuisance,
    /// The logarithm of the dispersion.
    Dispersion,
    /// An entry of a set's `L`.
    Root { set: usize, row: usize, column: usize },
    /// The spread that one of the penalties allows.
    Smoothness(usize),
}

impl Parameter {
    /// Whether the criterion is even in it about 0.
    pub(super) fn is_spread(self) -> bool {
        matches!(self, Self::Smoothness(_)) || matches!(self, Self::Root { row, column, .. } if row == column)
    }

    /// The nearest value that it may take. A spread that nears 0 keeps the sign that it had `before`.
    pub(super) fn confine(self, value: f64, before: f64) -> f64 {
        match self {
            Self::Nuisance => value.clamp(NUISANCE_RANGE.0.ln(), NUISANCE_RANGE.1.ln()),
            _ if self.is_spread() && value.abs() < FLOOR => FLOOR.copysign(before),
            _ => value,
        }
    }
}

/// The smooth terms' penalties on the dense coefficients.
pub(super) struct Penalties {
    /// Their sum, and the same on the directions that they act on.
    pub(super) whole: Determinant,
    in_range: Determinant,
    pub(super) directions: Matrix,
    /// The coefficients that, with those directions, span all.
    pub(super) unpenalized: Vec<usize>,
    /// Each one's weight at a spread of 1.
    weights: Vec<f64>,
}

/// What the parameters mean.
pub(super) struct Space {
    pub(super) parameters: Vec<Parameter>,
    /// For each effect of each set, what its row of `L` is multiplied by.
    pub(super) units: Vec<Vec<f64>>,
    pub(super) penalties: Penalties,
}

pub(super) struct Prior {
    pub(super) nuisance: Option<f64>,
    pub(super) dispersion: f64,
    /// For each set of random effects, `L` and its inverse.
    pub(super) roots: Vec<Option<[Matrix; 2]>>,
    pub(super) weights: Vec<f64>,
    /// The weighted penalties, and their determinant on the directions that they act on.
    pub(super) penalty: Matrix,
    pub(super) logarithm: Logarithm,
}

impl Penalties {
    /// A spread of 1 makes a penalty as strong as the information on a typical one of its coefficients.
    fn new(rows: &Rows<'_>, information: &Matrix) -> Result<Self> {
        let size = rows.places.len();
        let parts = rows.roughness.as_ref().map_or_else(Vec::new, |roughness| parts(roughness, &rows.places));
        let (kept, directions) = (range(&parts, size).1, penalized_directions(&rows.objective, &parts, &rows.places)?);
        let balance = |part: &Part| {
            let ratios =
                part.rows.iter().enumerate().map(|(own, &row)| information[(row, row)].abs() / part.matrix[(own, own)]);
            let logarithms = Vec::from_iter(ratios.map(f64::ln).filter(|own| own.is_finite()));
            (logarithms.iter().sum::<f64>() / logarithms.len().max(1) as f64).exp()
        };
        let given = rows.roughness.iter().flat_map(|own| own.wiggles.iter().zip(&own.weights));
        let weights =
            parts.iter().zip(given).map(|(part, (wiggle, &given))| if wiggle.is_fixed { given } else { balance(part) });
        Ok(Self {
            weights: weights.collect(),
            in_range: Determinant {
                base: Matrix::zeros(kept.len(), kept.len()),
                parts: parts.iter().map(|part| part.along(&directions)).collect(),
            },
            whole: Determinant { base: Matrix::zeros(size, size), parts },
            directions,
            unpenalized: (0..size).filter(|row| !kept.contains(row)).collect(),
        })
    }
}

impl Space {
    /// The units come from the information of the fit without random effects.
    pub(super) fn new(rows: &Rows<'_>, first: &Expansion, has_dispersion: bool) -> Result<Self> {
        let mut parameters = Vec::from_iter(rows.objective.properties().refreshes.then_some(Parameter::Nuisance));
        parameters.extend(has_dispersion.then_some(Parameter::Dispersion));
        for own in &rows.structure.covariances {
            let of_row =
                |row: usize| (own.effects.start..=row).map(move |column| Parameter::Root { set: own.set, row, column });
            parameters.extend(own.effects.clone().flat_map(of_row));
        }
        let wiggles = rows.roughness.iter().flat_map(|roughness| roughness.wiggles.iter().enumerate());
        parameters
            .extend(wiggles.filter(|(_, wiggle)| !wiggle.is_fixed).map(|(index, _)| Parameter::Smoothness(index)));
        let of_set = |(index, set): (usize, &Set)| {
            let unit = |effect: usize| {
                let own = rows
                    .pattern
                    .panels(index)
                    .map(|(_, span)| first.levels[span.start + effect * (set.effects + 1)].abs());
                let mean = own.sum::<f64>() / rows.structure.facts[index].seen() as f64;
                if mean.is_normal() { mean.sqrt().recip() } else { 1.0 }
            };
            (0..set.effects).map(unit).collect()
        };
        let units = rows.pattern.sets().iter().enumerate().map(of_set).collect();
        Ok(Self { parameters, units, penalties: Penalties::new(rows, &first.dense)? })
    }

    pub(super) fn position(&self, parameter: Parameter) -> Option<usize> {
        self.parameters.iter().position(|&own| own == parameter)
    }

    /// The `L` of a set. It is 0 if the set is fixed.
    pub(super) fn root(&self, index: usize, values: &[f64]) -> Matrix {
        let units = &self.units[index];
        let mut root = Matrix::zeros(units.len(), units.len());
        for (&parameter, value) in self.parameters.iter().zip(values) {
            if let Parameter::Root { set, row, column } = parameter
                && set == index
            {
                root[(row, column)] = units[row] * value;
            }
        }
        root
    }

    /// `None` if the penalties' weights are too far apart for working precision.
    pub(super) fn prior(&self, values: &[f64]) -> Option<Prior> {
        let value = |parameter: Parameter| self.position(parameter).map(|at| values[at]);
        let with_inverse = |root: Matrix| {
            let inverse = root.solve_lower_triangular(&Matrix::identity(root.nrows(), root.nrows()))?;
            Some([root, inverse])
        };
        let spread = |index: usize| value(Parameter::Smoothness(index)).unwrap_or(1.0);
        let weights =
            Vec::from_iter(self.penalties.weights.iter().enumerate().map(|(index, own)| own / spread(index).powi(2)));
        Some(Prior {
            nuisance: value(Parameter::Nuisance).map(f64::exp),
            dispersion: value(Parameter::Dispersion).map_or(1.0, f64::exp),
            roots: (0..self.units.len()).map(|set| with_inverse(self.root(set, values))).collect(),
            penalty: self.penalties.whole.sum(&weights),
            logarithm: self.penalties.in_range.at(&weights)?,
            weights,
        })
    }
}

/// A matrix's entries by rows.
pub(super) fn by_rows(matrix: &Matrix) -> Vec<f64> {
    matrix.transpose().data.into()
}

impl Prior {
    /// Overwrites the random effects among some levels with `L^-1 b`, and the fixed ones with 0.
    pub(super) fn make_spherical(&self, sets: &[Set], levels: &mut [f64]) {
        for (set, root) in sets.iter().zip(&self.roots) {
            match root {
                Some([_, inverse]) => set.multiply(&by_rows(inverse), levels),
                None => levels[set.rows()].fill(0.0),
            }
        }
    }

    /// The same on a copy of some coefficients.
    pub(super) fn spherical(&self, sets: &[Set], coefficients: &[f64]) -> Vec<f64> {
        let mut spherical = coefficients.to_vec();
        self.make_spherical(sets, &mut spherical);
        spherical
    }

    /// `P c`.
    pub(super) fn pull(&self, sets: &[Set], coefficients: &[f64]) -> Vec<f64> {
        let mut pull = self.spherical(sets, coefficients);
        for (set, [_, inverse]) in sets.iter().zip(&self.roots).filter_map(|(set, root)| Some((set, root.as_ref()?))) {
            set.multiply_transposed(&by_rows(inverse), &mut pull);
        }
        let dense = &mut pull[coefficients.len() - self.penalty.nrows()..];
        dense.copy_from_slice((&self.penalty * DVector::from_column_slice(dense)).as_slice());
        pull
    }
}
