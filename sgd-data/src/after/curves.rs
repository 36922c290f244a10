//! What is predicted for some rows, with its first and second derivatives by their lanes.

use super::Subject;

/// The step of a difference, as a share of a lane or of 1. Both derivatives then keep about eight digits.
const STEP: f64 = 1e-4;

/// A step is too long if a mean changes by more than this share over it, as near the pole of an inverse link.
const MOST_CHANGE: f64 = 1e-2;

/// One prediction for each of some rows.
pub(super) struct Curve {
    pub(super) values: Vec<f64>,
    /// The derivatives by each lane.
    pub(super) first: Vec<Vec<f64>>,
    /// For each linear predictor, the derivatives of those by it. It is empty unless they were asked for.
    pub(super) second: Vec<Vec<Vec<f64>>>,
}

impl Curve {
    fn zeros(rows: usize, lanes: usize, moving: usize) -> Self {
        let first = vec![vec![0.0; rows]; lanes];
        Self { values: vec![0.0; rows], second: vec![first.clone(); moving], first }
    }

    fn scalar([values, first, second]: [Vec<f64>; 3]) -> Self {
        Self { values, first: vec![first], second: vec![vec![second]] }
    }
}

/// The means a step to either side in one lane.
struct Sides {
    step: f64,
    below: Vec<f64>,
    above: Vec<f64>,
}

/// A second difference over the product of its steps, or 0 if it is only rounding. A mean that is linear then has no curvature.
fn bend(difference: f64, size: f64, steps: f64) -> f64 {
    if difference.abs() <= 16.0 * f64::EPSILON * size { 0.0 } else { difference / steps }
}

impl Subject<'_> {
    fn lanes_of_row(&self, eta: &[Vec<f64>], row: usize) -> Vec<f64> {
        eta.iter().map(|own| own[row]).chain(self.report.parameters().iter().copied()).collect()
    }

    /// Each linear predictor itself.
    pub(super) fn link_curves(&self, eta: &[Vec<f64>]) -> Vec<Curve> {
        let curve = |(predictor, values): (usize, &Vec<f64>)| {
            let mut curve = Curve { values: values.clone(), ..Curve::zeros(values.len(), self.lane_count(), 0) };
            curve.first[predictor].fill(1.0);
            curve
        };
        eta.iter().enumerate().map(curve).collect()
    }

    /// Each mean. A model with several lanes gives its means only as plain numbers, so it is differenced in its lanes, row by row.
    pub(super) fn mean_curves(&self, eta: &[Vec<f64>], needs_second: bool) -> Vec<Curve> {
        if let Some(exact) = self.model.scalar_means(&eta[0]) {
            return vec![Curve::scalar(exact)];
        }
        let (rows, moving) = (eta[0].len(), if needs_second { eta.len() } else { 0 });
        let mut curves = Vec::from_iter((0..self.outputs).map(|_| Curve::zeros(rows, self.lane_count(), moving)));
        (0..rows).for_each(|row| self.difference(&self.lanes_of_row(eta, row), row, &mut curves));
        curves
    }

    fn means_moved(&self, lanes: &[f64], moves: &[(usize, f64)]) -> Vec<f64> {
        let mut moved = lanes.to_vec();
        moves.iter().for_each(|&(lane, by)| moved[lane] += by);
        let mut means = self.model.means(&moved);
        means.resize(self.outputs, f64::NAN);
        means
    }

    fn sides(&self, lanes: &[f64], lane: usize, means: &[f64]) -> Sides {
        /// A step shrinks by this factor, at most so many times.
        const SHRINKING: (f64, i32) = (16.0, 8);
        let (size, largest) = (lanes[lane].abs(), means.iter().fold(0.0, |most: f64, mean| most.max(mean.abs())));
        let at = |step: f64| {
            let [below, above] = [-step, step].map(|by| self.means_moved(lanes, &[(lane, by)]));
            Sides { step, below, above }
        };
        let is_short =
            |own: &Sides| own.below.iter().zip(&own.above).all(|(a, b)| (a - b).abs() <= MOST_CHANGE * largest);
        let mut sides = at(STEP * size.max(1.0));
        // A mean of 0 changes by all of its size over any step, and only rounding would come of a shorter one.
        let is_straight = |own: &Sides| {
            let ends = own.below.iter().zip(&own.above).zip(means);
            ends.into_iter().all(|((a, b), mean)| (a + b - 2.0 * mean).abs() <= STEP * (a - b).abs())
        };
        for _ in 0..SHRINKING.1 {
            if is_short(&sides) || is_straight(&sides) {
                break;
            }
            sides = at(sides.step / SHRINKING.0);
        }
        sides
    }

    /// Fills in one row of the curves by central differences.
    fn difference(&self, lanes: &[f64], row: usize, curves: &mut [Curve]) {
        let means = self.means_moved(lanes, &[]);
        let sides = Vec::from_iter((0..lanes.len()).map(|lane| self.sides(lanes, lane, &means)));
        for (output, curve) in curves.iter_mut().enumerate() {
            curve.values[row] = means[output];
            for (first, own) in curve.first.iter_mut().zip(&sides) {
                first[row] = (own.above[output] - own.below[output]) / (2.0 * own.step);
            }
        }
        for (moving, lane) in
            (0..curves[0].second.len()).flat_map(|moving| (0..lanes.len()).map(move |lane| (moving, lane)))
        {
            let (a, b) = (&sides[moving], &sides[lane]);
            let corner = |sign: f64| self.means_moved(lanes, &[(moving, sign * a.step), (lane, sign * b.step)]);
            let [below, above] = [-1.0, 1.0].map(corner);
            for (output, curve) in curves.iter_mut().enumerate() {
                let along = |ends: [&Vec<f64>; 2]| ends[0][output] + ends[1][output] - 2.0 * means[output];
                let mixed = along([&below, &above]) - along([&a.below, &a.above]) - along([&b.below, &b.above]);
                let size = below[output].abs().max(above[output].abs());
                curve.second[moving][lane][row] = bend(mixed, size, 2.0 * a.step * b.step);
            }
        }
    }

    /// The probability of outlasting a time, for a parametric model. It is the likelihood of a spell that is censored then.
    pub(super) fn duration_curve(&self, eta: &[Vec<f64>], time: f64) -> Curve {
        let (lanes, censored) = (self.lane_count(), [f64::NEG_INFINITY, time, 0.0, 0.0]);
        let mut curve = Curve::zeros(eta[0].len(), lanes, eta.len());
        if time <= 0.0 {
            curve.values.fill(1.0);
            return curve;
        }
        for row in 0..eta[0].len() {
            let terms = self.model.terms(&self.lanes_of_row(eta, row), &censored);
            curve.values[row] = terms.log_likelihood.exp();
            for (lane, score) in terms.score.iter().enumerate().filter(|_| curve.values[row] > 0.0) {
                curve.first[lane][row] = curve.values[row] * score;
                for (moving, second) in curve.second.iter_mut().enumerate() {
                    second[lane][row] =
                        curve.values[row] * (terms.score[moving] * score - terms.information[moving * lanes + lane]);
                }
            }
        }
        curve
    }
}

/// The same for Cox's model, from each row's log cumulative hazard.
pub(super) fn hazard_curve(log_hazards: impl Iterator<Item = f64>) -> Curve {
    let mut columns = [Vec::new(), Vec::new(), Vec::new()];
    for hazard in log_hazards.map(|own| own.exp().min(f64::MAX)) {
        let (survival, slope) = ((-hazard).exp(), -hazard * (-hazard).exp());
        columns
            .iter_mut()
            .zip([survival, slope, slope * (1.0 - hazard)])
            .for_each(|(column, value)| column.push(value));
    }
    Curve::scalar(columns)
}
