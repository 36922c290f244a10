//! The standard errors of a fit with random effects: those of its fixed terms, and those of the effects and of predictions.

use nalgebra::DVector;

use super::factored::{Factored, Levels};
use super::failure::Inferred;
use super::validity::Withheld;
use super::{Reference, StandardErrors, Uncertainty};
use crate::numerics::{Matrix, Pivoted, axpy, dot};
use crate::pass::sums::SetColumns;
use crate::solve::mixed::MixedSolution;
use crate::warning::Warning;

/// The covariances between levels of two groupings are kept if they are at most so many for each effect, and so many more. That
/// takes in all nested designs, and keeps a model file of the size of its levels.
const LINKS_PER_EFFECT: usize = 8;
const SPARE_LINKS: usize = 200_000;

/// What an error in the effects adds to that of a prediction.
///
/// With `x` some independent standard normals, the error of each dense term and of each whitened effect has a part that is its
/// *loadings* times `x`. The effects' other parts are independent of `x`.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct EffectErrors {
    /// Rising, with the loadings of each.
    terms: Vec<(usize, Vec<f64>)>,
    groups: Vec<GroupErrors>,
    /// The number of loadings, and of shared parts, that an effect has.
    widths: [usize; 2],
}

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct GroupErrors {
    /// The upper triangular matrix, by rows, that makes a level's effects from its whitened ones.
    whitening: Vec<f64>,
    loadings: Vec<f64>,
    /// The covariance of each level's other parts.
    own: Vec<f64>,
    /// For each later group, the covariances of two effects whose levels share a row, by rising pairs.
    links: Vec<Vec<([u32; 2], f64)>>,
    /// For any other two, the covariance is taken to be the inner product of these.
    shared: Vec<f64>,
}

/// A multiple of one effect of one level. A group has `size` effects for each level.
#[derive(Clone, Copy)]
pub(crate) struct EffectEntry {
    pub(crate) group: usize,
    pub(crate) size: usize,
    pub(crate) level: usize,
    pub(crate) effect: usize,
    pub(crate) value: f64,
}

/// A sum of multiples of terms and of effects.
#[derive(Default)]
pub(crate) struct Contrast {
    pub(crate) terms: Vec<(usize, f64)>,
    pub(crate) effects: Vec<EffectEntry>,
}

impl EffectEntry {
    fn index(&self) -> usize {
        self.level * self.size + self.effect
    }
}

/// Columns whose outer products sum to a positive semi-definite matrix.
fn root(matrix: &Matrix) -> Matrix {
    let Pivoted { factor, kept, .. } = Pivoted::new(matrix);
    let mut root = matrix.select_rows(&kept);
    root.as_mut_slice().chunks_exact_mut(kept.len().max(1)).for_each(|own| factor.forward(own));
    root.transpose()
}

impl EffectErrors {
    pub(crate) fn new(solution: &MixedSolution<'_>) -> Self {
        let MixedSolution { structure, pattern, dense, levels, .. } = solution;
        let root = root(&dense.covariance);
        let of_terms = &dense.map * &root;
        let mut terms = Vec::from_iter(
            dense.terms.iter().zip(of_terms.row_iter()).map(|(&term, row)| (term, Vec::from_iter(row.iter().copied()))),
        );
        terms.sort_by_key(|(term, _)| *term);
        let random = Vec::from_iter(
            structure
                .sets()
                .enumerate()
                .filter(|(_, (_, facts))| facts.is_random())
                .map(|(index, (columns, _))| (index, columns)),
        );
        let keeps_links = pattern.len()
            <= LINKS_PER_EFFECT * pattern.size()
                + SPARE_LINKS
                + structure.sets().map(|(own, _)| own.set.rows().len() * own.set.effects).sum::<usize>();
        let of_group = |(at, &(index, columns)): (usize, &(usize, &SetColumns))| {
            let (rows, size) = (columns.set.rows(), columns.set.effects);
            let links = |&(_, later): &(usize, &SetColumns)| {
                let pairs = pattern
                    .entries()
                    .zip(&levels.covariance)
                    .filter(|((row, column), _)| rows.contains(column) && later.set.rows().contains(row));
                let mut links = Vec::from_iter(pairs.map(|((row, column), &value)| {
                    ([(column - rows.start) as u32, (row - later.set.first) as u32], value)
                }));
                links.sort_by_key(|(pair, _)| *pair);
                links
            };
            GroupErrors {
                whitening: columns.whitening.clone(),
                loadings: (-root.transpose() * levels.regression.rows_range(rows.clone()).transpose()).data.into(),
                own: pattern
                    .panels(index)
                    .flat_map(|(_, span)| &levels.covariance[span][..size * size])
                    .copied()
                    .collect(),
                links: random[at + 1..].iter().filter(|_| keeps_links).map(links).collect(),
                shared: levels.shared.rows_range(rows.clone()).transpose().data.into(),
            }
        };
        let groups = random.iter().enumerate().map(of_group).collect();
        Self { terms, groups, widths: [root.ncols(), levels.shared.ncols()] }
    }

    /// The same multiples, as ones of the whitened effects.
    fn whitened(&self, entries: &[EffectEntry]) -> Vec<EffectEntry> {
        let mut whitened = Vec::<EffectEntry>::new();
        for entry in entries {
            for (effect, factor) in
                self.groups[entry.group].whitening[entry.effect * entry.size..][..entry.size].iter().enumerate()
            {
                let own = EffectEntry { effect, value: factor * entry.value, ..*entry };
                match whitened.iter_mut().find(|other| (other.group, other.index()) == (own.group, own.index())) {
                    Some(other) => other.value += own.value,
                    None => whitened.push(own),
                }
            }
        }
        whitened
    }

    /// The covariance of the parts of two whitened effects that are not in their loadings.
    fn own_covariance(&self, a: &EffectEntry, b: &EffectEntry) -> f64 {
        let [a, b] = if a.group <= b.group { [a, b] } else { [b, a] };
        let group = &self.groups[a.group];
        if (a.group, a.level) == (b.group, b.level) {
            return group.own[a.index() * a.size + b.effect];
        }
        let links =
            (b.group - a.group).checked_sub(1).and_then(|later| group.links.get(later)).map_or(&[][..], Vec::as_slice);
        let shared =
            |own: &EffectEntry| &self.groups[own.group].shared[own.index() * self.widths[1]..][..self.widths[1]];
        let found = links.binary_search_by_key(&[a.index() as u32, b.index() as u32], |(pair, _)| *pair);
        found.map_or_else(|_| dot(shared(a), shared(b)), |at| links[at].1)
    }

    /// What the effects add to the covariance that the terms give some contrasts.
    pub(crate) fn covariance(&self, contrasts: &[Contrast]) -> Matrix {
        let (width, effects) =
            (self.widths[0], Vec::from_iter(contrasts.iter().map(|own| self.whitened(&own.effects))));
        let (mut of_terms, mut of_effects) =
            (Matrix::zeros(width, contrasts.len()), Matrix::zeros(width, contrasts.len()));
        for (j, (contrast, effects)) in contrasts.iter().zip(&effects).enumerate() {
            for &(term, value) in &contrast.terms {
                if let Ok(at) = self.terms.binary_search_by_key(&term, |(term, _)| *term) {
                    axpy(value, &self.terms[at].1, of_terms.column_mut(j).as_mut_slice());
                }
            }
            for entry in effects {
                axpy(
                    entry.value,
                    &self.groups[entry.group].loadings[entry.index() * width..][..width],
                    of_effects.column_mut(j).as_mut_slice(),
                );
            }
        }
        let own = |i: usize, j: usize| {
            let with_all =
                |a: &EffectEntry| effects[j].iter().map(|b| a.value * b.value * self.own_covariance(a, b)).sum::<f64>();
            effects[i].iter().map(with_all).sum()
        };
        let cross = of_terms.tr_mul(&of_effects);
        cross.transpose()
            + cross
            + of_effects.tr_mul(&of_effects)
            + Matrix::from_fn(contrasts.len(), contrasts.len(), own)
    }

    /// Whether it suits groups of these numbers of levels and effects, as one from a file might not.
    #[cfg(feature = "serde")]
    pub(crate) fn is_consistent(&self, sizes: &[(usize, usize)]) -> bool {
        let suits = |(group, &(levels, size)): (&GroupErrors, &(usize, usize))| {
            let lengths = [size, self.widths[0], self.widths[1]].map(|each| (levels * size).checked_mul(each));
            group.whitening.len() == size * size
                && lengths == [&group.own, &group.loadings, &group.shared].map(|own| Some(own.len()))
        };
        self.groups.len() == sizes.len()
            && self.groups.iter().zip(sizes).all(suits)
            && self.terms.iter().all(|(_, loadings)| loadings.len() == self.widths[0])
    }
}

/// Satterthwaite's degrees of freedom of each dense term, from how uncertain its variance is.
fn freedoms(solution: &MixedSolution<'_>, most: f64) -> DVector<f64> {
    let dense = &solution.dense;
    let variances = |covariance: &Matrix| (&dense.map * covariance).component_mul(&dense.map).column_sum();
    let squares = dense.covariance_changes.iter().map(|change| variances(change).map(|own| own * own));
    let noise = squares.fold(DVector::zeros(dense.terms.len()), |sum, square| sum + square);
    variances(&dense.covariance)
        .zip_map(&noise, |variance, noise| (2.0 * variance * variance / noise).min(most).max(1.0))
}

/// The errors of the fixed terms. The levels of large fixed factors get none.
pub(crate) fn of_fixed_terms(solution: &MixedSolution<'_>) -> Inferred<(Uncertainty, Vec<Warning>)> {
    let MixedSolution { objective, dense, outcome, .. } = solution;
    let (coordinates, residual) =
        (objective.coordinates(), objective.survey().cases - objective.coefficients_in_use() as f64);
    let reported = coordinates.reported();
    let is_in_matrix = |&term: &usize| solution.structure.has_in_matrix(reported[term]);
    let terms = Vec::from_iter((0..reported.len()).filter(is_in_matrix));
    let mut map = Matrix::zeros(terms.len(), dense.places.len());
    for (term, row) in dense.terms.iter().zip(dense.map.row_iter()) {
        map.set_row(terms.partition_point(|own| own < term), &row);
    }
    let has_freedom = !dense.covariance_changes.is_empty();
    let reference = if has_freedom { Reference::Student(residual.max(1.0)) } else { Reference::Normal };
    let mut own =
        Uncertainty::from_matrix(StandardErrors::Model, reference, &(&map * &dense.covariance * map.transpose()))
            .finite()?;
    if terms.len() < reported.len() {
        let mut std_errors = vec![f64::INFINITY; reported.len()];
        terms.iter().zip(&own.std_errors).for_each(|(&term, &error)| std_errors[term] = error);
        let factored =
            Factored { terms, covariance: own.covariance.take().unwrap_or_default(), levels: Levels::default() };
        own = Uncertainty { std_errors, factored: Some(factored), ..own };
    }
    if has_freedom {
        own.freedoms = dense.terms.iter().copied().zip(freedoms(solution, residual).iter().copied()).collect();
        own.freedoms.sort_by_key(|(term, _)| *term);
    }
    match own.std_errors.is_empty() {
        true => Ok((own, Vec::new())),
        false => Withheld::new(coordinates, outcome).apply(own),
    }
}
