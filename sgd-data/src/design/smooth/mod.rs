//! The smooth terms `s()` and `te()`: their columns, and their penalties.
//!
//! A smooth is a term of its own, whose first part is its basis and whose second, if it has one, is its `by`.

mod call;
mod learn;
mod sites;

pub(crate) use call::Call;
pub(super) use learn::sums;
use serde::{Deserialize, Serialize};
use sgd_core::__private::splines::Margin;
use sgd_core::nalgebra::{DMatrix, DVector};
pub(super) use sites::Sites;

use super::{Coding, Design, Part, Variable};
use crate::error::Result;
use crate::values::{Scope, Slopes};

/// The products of one function from each margin, of which the first margin's vary fastest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Smooth {
    margins: Vec<Margin>,
    /// What multiplies the margins' penalties, so that a weight of 1 is a moderate one whatever the units of the data.
    unit: f64,
    /// If there are any, the constant is left out, and these are subtracted from the other products.
    means: Vec<f64>,
    /// The weight of each margin's penalty, if it is given.
    weights: Vec<Option<f64>>,
    /// Whether the functions that those penalties spare have one of their own.
    selects: bool,
    /// For each variable, its range and its values at some of the points that were seen.
    ranges: Vec<[f64; 2]>,
    rug: Vec<Vec<f64>>,
}

/// One smooth function of a design: a smooth term, or its share for one level of its `by`. Not public API.
#[doc(hidden)]
#[derive(Debug)]
pub struct SmoothFunction<'a> {
    pub name: String,
    pub variables: Vec<String>,
    columns: Vec<usize>,
    smooth: &'a Smooth,
}

impl Smooth {
    fn products(&self) -> usize {
        self.margins.iter().map(|margin| margin.roughness().len()).fold(1, usize::saturating_mul)
    }

    pub(super) fn width(&self) -> usize {
        self.products() - usize::from(!self.means.is_empty())
    }

    pub(super) fn is_consistent(&self, call: Call<'_>) -> bool {
        let variables = call.variables().len();
        self.margins.iter().map(Margin::dimension).eq(call.groups().iter().map(Vec::len))
            && self.margins.iter().all(Margin::is_consistent)
            && (2..=call::MAX_WIDTH).contains(&self.products())
            && [0, self.products() - 1].contains(&self.means.len())
            && (self.weights.len(), self.ranges.len(), self.rug.len()) == (self.margins.len(), variables, variables)
            && self.rug.iter().all(|own| own.len() == self.rug[0].len())
    }

    /// The values of each of a call's variables.
    pub(super) fn coordinates(call: Call<'_>, scope: Scope<'_>) -> Result<Vec<Vec<f64>>> {
        call.variables().into_iter().map(|variable| scope.numbers(variable)).collect()
    }

    /// All products at each point. With a variable's index, its margin is differentiated by it.
    fn products_at(&self, coordinates: &[Vec<f64>], by: Option<usize>) -> Vec<f64> {
        let mut first = 0;
        let mut of_margin = |margin: &Margin| {
            let own = first..first + margin.dimension();
            first = own.end;
            let values = match by.filter(|by| own.contains(by)) {
                Some(by) => margin.slopes_at(&coordinates[own.clone()], by - own.start),
                None => margin.at(&coordinates[own]),
            };
            (values, margin.roughness().len())
        };
        let cross = |(left, width): (Vec<f64>, usize), (right, count): (Vec<f64>, usize)| {
            let mut products = Vec::with_capacity(left.len() * count);
            for (left, right) in left.chunks_exact(width).zip(right.chunks_exact(count)) {
                right.iter().for_each(|b| products.extend(left.iter().map(|a| a * b)));
            }
            (products, width * count)
        };
        self.margins.iter().map(&mut of_margin).reduce(cross).expect("a smooth has a margin").0
    }

    /// The derivatives of the [`basis`](Self::basis) as its variables move at these paces, unless none does.
    pub(super) fn slopes(&self, coordinates: &[Vec<f64>], paces: &[Slopes]) -> Option<Vec<f64>> {
        let (mut sums, left_out) = (None, self.products() - self.width());
        for (by, paces) in paces.iter().enumerate().filter_map(|(by, paces)| Some((by, paces.as_ref()?))) {
            let (sums, slopes) = (
                sums.get_or_insert_with(|| vec![0.0; paces.len() * self.width()]),
                self.products_at(coordinates, Some(by)),
            );
            for ((sums, slopes), pace) in
                sums.chunks_exact_mut(self.width()).zip(slopes.chunks_exact(self.products())).zip(paces)
            {
                sums.iter_mut().zip(&slopes[left_out..]).for_each(|(sum, slope)| *sum += pace * slope);
            }
        }
        sums
    }

    /// [`width`](Self::width) numbers for each point.
    pub(super) fn basis(&self, coordinates: &[Vec<f64>]) -> Vec<f64> {
        let (products, width) = (self.products_at(coordinates, None), self.products());
        if self.means.is_empty() {
            return products;
        }
        let mut centered = Vec::with_capacity(products.len());
        for row in products.chunks_exact(width) {
            centered.extend(row[1..].iter().zip(&self.means).map(|(value, mean)| value - mean));
        }
        centered
    }

    /// Whether a point is beyond the range of a variable that is not cyclic.
    pub(super) fn extrapolates(&self, coordinates: &[Vec<f64>], point: usize) -> bool {
        let margins = self.margins.iter().flat_map(|margin| std::iter::repeat_n(margin, margin.dimension()));
        let is_beyond = |((margin, [low, high]), values): ((&Margin, &[f64; 2]), &Vec<f64>)| {
            !margin.is_cyclic() && !(*low..=*high).contains(&values[point])
        };
        margins.zip(&self.ranges).zip(coordinates).any(is_beyond)
    }

    /// The diagonal of each penalty, with its weight if that is given.
    fn penalties(&self, selects: bool) -> Vec<(Vec<f64>, Option<f64>)> {
        let (mut penalties, mut stride, products) = (Vec::new(), 1, self.products() - self.width()..self.products());
        for (margin, &weight) in self.margins.iter().zip(&self.weights) {
            let own = margin.roughness();
            penalties
                .push((Vec::from_iter(products.clone().map(|at| self.unit * own[at / stride % own.len()])), weight));
            stride *= own.len();
        }
        let spared =
            Vec::from_iter((0..self.width()).map(|at| f64::from(penalties.iter().all(|(own, _)| own[at] == 0.0))));
        let is_chosen = self.weights.contains(&None);
        penalties.extend(((selects || self.selects) && is_chosen && spared.contains(&1.0)).then_some((spared, None)));
        penalties
    }
}

impl SmoothFunction<'_> {
    /// The range of each variable in the rows that set the design.
    pub fn ranges(&self) -> &[[f64; 2]] {
        &self.smooth.ranges
    }

    /// Some of those rows' distinct points, as a list for each variable.
    pub fn rug(&self) -> &[Vec<f64>] {
        &self.smooth.rug
    }

    /// Its `(column, value)` pairs at each of some points, which are given in the same way.
    pub fn rows(&self, coordinates: &[Vec<f64>]) -> Vec<Vec<(usize, f64)>> {
        let row = |values: &[f64]| self.columns.iter().copied().zip(values.iter().copied()).collect();
        self.smooth.basis(coordinates).chunks_exact(self.columns.len()).map(row).collect()
    }
}

impl Variable {
    pub(super) fn smooth(&self) -> Option<(Call<'_>, &Smooth)> {
        let Coding::Smooth(smooth) = &self.coding else { return None };
        Some((Call::of(&self.expression)?, smooth))
    }
}

impl Design {
    pub(super) fn is_smooth(&self, term: &[Part]) -> bool {
        Call::of(&self.variables[term[0].variable].expression).is_some()
    }

    /// A term's smooth functions, with its columns counted from `start`.
    pub(super) fn functions_of(&self, term: &[Part], start: usize) -> Vec<SmoothFunction<'_>> {
        let Some((call, smooth)) = self.variables[term[0].variable].smooth() else { return Vec::new() };
        let (strides, variables) =
            (self.strides(term), Vec::from_iter(call.variables().iter().map(ToString::to_string)));
        let names = match term.get(1) {
            Some(by) => self.part_names(by).into_iter().map(|level| format!("{}:{level}", call.label())).collect(),
            None => vec![call.label()],
        };
        let function = |(level, name): (usize, String)| {
            let first = start + level * strides.get(1).unwrap_or(&0);
            let columns = (0..smooth.width()).map(|at| first + at * strides[0]).collect();
            SmoothFunction { name, variables: variables.clone(), columns, smooth }
        };
        names.into_iter().enumerate().map(function).collect()
    }

    /// The names of a smooth term's columns, such as `s(age):sexmale.3`.
    pub(super) fn smooth_names(&self, term: &[Part]) -> Vec<String> {
        let mut names = vec![String::new(); self.term_width(term)];
        for SmoothFunction { name, columns, .. } in self.functions_of(term, 0) {
            columns.into_iter().zip(1..).for_each(|(column, number)| names[column] = format!("{name}.{number}"));
        }
        names
    }

    /// The functions of all smooth terms, in the order of [`smooths`](Self::smooths).
    #[doc(hidden)]
    pub fn smooth_functions(&self) -> Vec<SmoothFunction<'_>> {
        self.terms.iter().zip(self.term_starts()).flat_map(|(term, start)| self.functions_of(term, start)).collect()
    }

    /// The formula's smooth terms with their penalties, one for each level of any `by`. Each must be given to
    /// [`Sgd::smooth`](sgd_core::Sgd::smooth), or its columns are not penalised.
    ///
    /// With `select`, a term's straight lines get a penalty too, so that it can shrink to nothing.
    pub fn smooths(&self, select: bool) -> Vec<sgd_core::Smooth> {
        let convert = |SmoothFunction { name, columns, smooth, .. }: SmoothFunction<'_>| {
            smooth.penalties(select).into_iter().fold(
                sgd_core::Smooth::new(name, columns),
                |term, (diagonal, weight)| {
                    let matrix = DMatrix::from_diagonal(&DVector::from(diagonal));
                    match weight {
                        Some(weight) => term.fixed_penalty(matrix, weight),
                        None => term.penalty(matrix),
                    }
                },
            )
        };
        self.smooth_functions().into_iter().map(convert).collect()
    }
}
