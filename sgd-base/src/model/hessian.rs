//! The gradient and Hessian of a row's log-likelihood, from one evaluation in nested dual numbers for each pair of its lanes.

use super::{PerLane, Terms};
use crate::Real;
use crate::numerics::{Dual, Traced};

type Nested = Dual<Dual<f64>>;

/// With more parameters than this, as with cut points, it pays to find the few that a row depends on.
const FEW_PARAMETERS: usize = 2;

/// A log-likelihood as a function of a row's number and its lanes, for two kinds of number.
pub(super) struct Formula<'a> {
    pub(super) nested: &'a dyn Fn(usize, &[Nested]) -> Nested,
    pub(super) traced: &'a dyn Fn(usize, &[Traced]) -> Traced,
    /// All lanes but the first so many are parameters.
    pub(super) linear: usize,
}

/// The lanes of one row after another, in both kinds of number.
struct Workspace<'a> {
    formula: &'a Formula<'a>,
    nested: PerLane<Nested>,
    /// Empty if the parameters are few.
    traced: PerLane<Traced>,
    /// The lanes that the row depends on, in rising order.
    used: PerLane<usize>,
}

impl Formula<'_> {
    /// Returns a row's value at these lanes, and fills in the gradient and minus the Hessian.
    pub(super) fn evaluate(&self, row: usize, lanes: &[f64], score: &mut [f64], information: &mut [f64]) -> f64 {
        score.fill(0.0);
        information.fill(0.0);
        Workspace::new(self, lanes.len()).evaluate(row, lanes, score, information)
    }

    /// The same for each row.
    pub(super) fn fill(&self, eta: &[f64], out: &mut Terms<'_>) {
        let Some(k) = eta.len().checked_div(out.log_likelihood.len()) else { return };
        if out.used.is_empty() {
            out.score.fill(0.0);
            out.information.fill(0.0);
        }
        let mut workspace = Workspace::new(self, k);
        let outputs = out.score.chunks_exact_mut(k).zip(out.information.chunks_exact_mut(k * k));
        for (row, (lanes, (score, information))) in eta.chunks_exact(k).zip(outputs).enumerate() {
            out.log_likelihood[row] = workspace.evaluate(row, lanes, score, information);
            if let Some(used) = out.used.get_mut(row) {
                *used = Some(PerLane::from_slice(&workspace.used));
            }
        }
    }
}

impl<'a> Workspace<'a> {
    fn new(formula: &'a Formula<'a>, k: usize) -> Self {
        let is_traced = k - formula.linear > FEW_PARAMETERS && k <= Traced::VARIABLES;
        let (traced, used) = if is_traced { (k, formula.linear) } else { (0, k) };
        Self {
            formula,
            nested: PerLane::from_elem(Nested::of(0.0), k),
            traced: PerLane::from_slice(Traced::variables(traced)),
            used: (0..used).collect(),
        }
    }

    fn find_used(&mut self, row: usize, lanes: &[f64]) {
        let Formula { traced, linear, .. } = *self.formula;
        self.traced.iter_mut().zip(lanes).for_each(|(variable, &value)| variable.value = value);
        self.used.truncate(linear);
        traced(row, &self.traced).for_each_source(|lane| self.used.extend((lane >= linear).then_some(lane)));
    }

    /// It writes only the entries of the lanes that the row depends on.
    fn evaluate(&mut self, row: usize, lanes: &[f64], score: &mut [f64], information: &mut [f64]) -> f64 {
        if !self.traced.is_empty() {
            self.find_used(row, lanes);
        }
        let (k, point, mut value) = (lanes.len(), &mut self.nested[..], f64::NAN);
        point.iter_mut().zip(lanes).for_each(|(variable, &value)| variable.value.value = value);
        for (count, &i) in self.used.iter().enumerate() {
            for &j in &self.used[..=count] {
                (point[i].value.slope, point[j].slope.value) = (1.0, 1.0);
                let result = (self.formula.nested)(row, point);
                (point[i].value.slope, point[j].slope.value) = (0.0, 0.0);
                value = result.value.value;
                score[i] = result.value.slope;
                information[i * k + j] = -result.slope.slope;
                information[j * k + i] = -result.slope.slope;
            }
        }
        // A formula that returns minus infinity outside its support has no slope there.
        if value.is_nan() || (value == f64::NEG_INFINITY && score.iter().all(|&slope| slope == 0.0)) {
            self.used.iter().for_each(|&lane| score[lane] = f64::NAN);
        }
        value
    }
}

/// The [`Formula`] of a function that is generic over its numbers.
macro_rules! formula {
    ($linear:expr, |$row:pat_param, $lanes:ident| $value:expr) => {
        $crate::model::hessian::Formula {
            nested: &|$row, $lanes| $value,
            traced: &|$row, $lanes| $value,
            linear: $linear,
        }
    };
}
pub(super) use formula;

#[cfg(test)]
mod tests {
    use alloc::vec;

    use super::*;

    #[test]
    fn a_variable_with_no_slope_keeps_its_cross_derivative() {
        let (mut score, mut information) = ([9.0; 4], [9.0; 16]);
        let value = formula!(1, |_, x| x[0] * x[2] + x[3] * x[3]).evaluate(
            0,
            &[0.0, 1.0, 5.0, 3.0],
            &mut score,
            &mut information,
        );
        assert_eq!((value, score), (9.0, [5.0, 0.0, 0.0, 6.0]));
        assert_eq!(
            information.as_chunks().0,
            [[0.0, 0.0, -1.0, 0.0], [0.0; 4], [-1.0, 0.0, 0.0, 0.0], [0.0, 0.0, 0.0, -2.0]]
        );
    }

    #[test]
    fn any_two_of_many_parameters_are_found() {
        const K: usize = Traced::VARIABLES;
        let lanes = [1, 2, 62, 63, 64, 65, 127, 128, 200, K - 1];
        for (a, b) in lanes.into_iter().flat_map(|a| lanes.map(|b| (a, b))).filter(|(a, b)| b < a) {
            let (mut score, mut information) = ([9.0; K], vec![9.0; K * K]);
            formula!(1, |_, x| x[0] + x[a] * x[b]).evaluate(0, &[2.0; K], &mut score, &mut information);
            assert_eq!((score[0], score[a], score[b], score.iter().sum::<f64>()), (1.0, 2.0, 2.0, 5.0));
            assert_eq!((information[K * a + b], information.iter().sum::<f64>()), (-1.0, -2.0));
        }
    }

    #[test]
    fn tracing_the_parameters_gives_what_trying_all_pairs_does() {
        fn of_row<S: Real>(row: usize, x: &[S]) -> S {
            match row {
                0 => x[1].foreign(|own| [own * own, 2.0 * own, 2.0]) * x[0] + x[0].powf(x[4]),
                1 => x[0].gamma_log_cdf(x[2]) + x[3].hypot(x[5]).max(x[1]) + x[4].floor(),
                _ => x[0].differentiate(|own| (own * Dual::constant(x[5])).sin()) + x[1..3].iter().copied().product(),
            }
        }
        let lanes = [0.7, 0.4, 2.5, -1.0, 1.5, 0.3];
        let terms = |linear: usize, row: usize| {
            let (mut score, mut information) = ([0.0; 6], [0.0; 36]);
            let value = formula!(linear, |row, x| of_row(row, x)).evaluate(row, &lanes, &mut score, &mut information);
            (value, score, information)
        };
        (0..3).for_each(|row| assert_eq!(terms(1, row), terms(6, row)));
    }
}
