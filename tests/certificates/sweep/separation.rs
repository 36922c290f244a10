//! Separation by a linear program (Konis 2007): is there a direction in which no row loses, and some row gains?

use microlp::{ComparisonOp, OptimizationDirection, Problem};
use sgd::nalgebra::DVector;

use super::case::Case;
use super::family::Family;

/// For a direction within the unit cube: a loss that is the solver's rounding, and a gain that is not.
const NO_LOSS: f64 = 1e-6;
const REAL_GAIN: f64 = 1e-3;

impl Case {
    pub fn is_separated(&self) -> bool {
        let margins = self.margins();
        let total = margins.iter().fold(self.constant() * 0.0, |total, margin| total + margin);
        // Few of the constraints matter, so they are added as they are found to be broken.
        let mut binding: Vec<&DVector<f64>> = Vec::new();
        loop {
            let direction = self.best_direction(&total, &binding);
            let mut gains: Vec<_> = margins.iter().map(|margin| (margin.dot(&direction), margin)).collect();
            gains.sort_by(|a, b| a.0.total_cmp(&b.0));
            if gains.first().is_none_or(|worst| worst.0 > -NO_LOSS) {
                return gains.last().is_some_and(|best| best.0 > REAL_GAIN);
            }
            binding.extend(gains.iter().take(3).map(|broken| broken.1));
        }
    }

    fn best_direction(&self, total: &DVector<f64>, binding: &[&DVector<f64>]) -> DVector<f64> {
        let mut program = Problem::new(OptimizationDirection::Maximize);
        let variable =
            |(&gain, &factor): (&f64, &f64)| program.add_var(gain, if factor > 0.0 { (0.0, 0.0) } else { (-1.0, 1.0) });
        let variables: Vec<_> = total.iter().zip(self.factors.iter().cycle()).map(variable).collect();
        for margin in binding {
            let terms: Vec<_> =
                variables.iter().copied().zip(margin.iter().copied()).filter(|term| term.1 != 0.0).collect();
            program.add_constraint(&terms[..], ComparisonOp::Ge, 0.0);
        }
        let solution = program.solve().unwrap().into_solution().unwrap();
        DVector::from_iterator(total.len(), variables.iter().map(|&variable| solution.var_value(variable)))
    }

    /// Linear forms in the coefficients, each of which the likelihood rises with.
    fn margins(&self) -> Vec<DVector<f64>> {
        let (rows, z) = (0..self.y.len(), |row: usize| self.z.row(row).transpose());
        match self.family {
            Family::Cox => self.rivals().into_iter().map(|(event, other)| z(event) - z(other)).collect(),
            Family::Multinomial(classes) => {
                let of_class = |row: usize, class: usize| {
                    DVector::from_fn(classes - 1, |k, _| f64::from(k + 1 == class)).kronecker(&z(row))
                };
                let pairs = rows.flat_map(|row| (0..classes).map(move |class| (row, class)));
                pairs.map(|(row, class)| of_class(row, self.y[row] as usize) - of_class(row, class)).collect()
            }
            _ => rows
                .flat_map(|row| match self.family.way_out(self.link, self.y[row]) {
                    0.0 => vec![z(row), -z(row)],
                    sign => vec![z(row) * sign],
                })
                .collect(),
        }
    }

    /// Pairs of an event and a row at risk at its time. The other such pairs follow from these by transitivity.
    fn rivals(&self) -> Vec<(usize, usize)> {
        let (mut pairs, mut waiting) = (Vec::new(), Vec::new());
        for tied in self.latest_first().chunk_by(|&a, &b| self.y[a] == self.y[b]) {
            waiting.extend_from_slice(tied);
            let mut events = tied.iter().copied().filter(|&row| self.events[row]);
            let Some(first) = events.next() else { continue };
            pairs.extend(events.map(|event| (event, first)));
            pairs.extend(std::mem::replace(&mut waiting, vec![first]).into_iter().map(|other| (first, other)));
        }
        pairs
    }
}
