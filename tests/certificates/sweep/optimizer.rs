//! A plain optimiser: damped Newton steps, with a logarithmic barrier for the domain and a rounded lasso.

use sgd::Real;
use sgd::nalgebra::{DMatrix, DVector};

use super::case::Case;
use super::family::{Family, mean};

/// A value, its gradient, and minus its Hessian. The derivatives are summed only if they are wanted.
struct Expansion {
    value: f64,
    gradient: DVector<f64>,
    information: DMatrix<f64>,
    has_derivatives: bool,
}

/// How far outside the domain rounding may put a predictor, as a share of the coefficients' size.
const ROUNDING: f64 = 1e-11;

impl Case {
    /// The penalised log-likelihood.
    pub fn objective(&self, beta: &DVector<f64>) -> f64 {
        self.expand(beta, 0.0, false).value
    }

    /// Pearson's dispersion, or 1.
    pub fn dispersion(&self, beta: &DVector<f64>) -> f64 {
        let (Family::Power(power), true) = (self.family, self.family.has_dispersion()) else { return 1.0 };
        let means = (&self.z * beta + &self.offsets).map(|eta| mean(self.link, eta)[0]);
        let square = |row: usize| self.weights[row] * (self.y[row] - means[row]).powi(2) / means[row].powf(power);
        crate::common::mean((0..self.y.len()).map(square).filter(|square| square.is_finite()))
    }

    /// What the negative binomial gains from the best of some other thetas, up to its cap, with the means held.
    pub fn gain_by_theta(&self, beta: &DVector<f64>, theta: f64) -> f64 {
        let means = (&self.z * beta + &self.offsets).map(|eta| mean(self.link, eta)[0].max(1e-300));
        let height = |theta: f64| {
            let row = |((&y, mu), weight): ((&f64, &f64), &f64)| {
                let constant = Real::log_gamma(y + theta) - Real::log_gamma(theta) - Real::log_gamma(y + 1.0);
                weight * (constant - y * (theta / mu).ln_1p() - theta * (mu / theta).ln_1p())
            };
            self.y.iter().zip(&means).zip(&self.weights).map(row).sum::<f64>()
        };
        let others = [0.5, 0.9, 0.99, 1.01, 1.1, 2.0].map(|factor| height((factor * theta).min(1e6)));
        others.into_iter().fold(f64::NEG_INFINITY, f64::max) - height(theta)
    }

    /// The best objective on the way from `beta`. The barrier and the rounding start by costing about `slack`.
    pub fn climb(&self, mut beta: DVector<f64>, mut slack: f64, unit: f64) -> f64 {
        let (low, high) = self.family.domain(self.link);
        let is_smooth = low.is_infinite() && high.is_infinite() && self.lambda * self.alpha == 0.0;
        let mut best = self.objective(&beta);
        while slack > 1e-7 {
            slack = if is_smooth { 0.0 } else { 0.1 * slack };
            for _ in 0..60 {
                let Some(next) = self.step(&beta, slack * unit, 1e-8 * unit) else { break };
                beta = next;
            }
            best = best.max(self.objective(&beta));
        }
        best
    }

    fn step(&self, beta: &DVector<f64>, slack: f64, negligible: f64) -> Option<DVector<f64>> {
        let here = self.expand(beta, slack, true);
        let damped = |damping: f64| {
            let diagonal = here.information.diagonal().map(|entry| damping * entry.abs() + 1e-300);
            (&here.information + DMatrix::from_diagonal(&diagonal)).cholesky()
        };
        let step = (-14..4).find_map(|power| damped(10_f64.powi(power)))?.solve(&here.gradient);
        let shares = (0..40).map(|halvings| 0.5_f64.powi(halvings));
        let promising = shares.take_while(|share| share * step.dot(&here.gradient) > negligible);
        promising.map(|share| beta + &step * share).find(|next| self.expand(next, slack, false).value > here.value)
    }

    fn expand(&self, beta: &DVector<f64>, slack: f64, has_derivatives: bool) -> Expansion {
        let (gradient, information) = (DVector::zeros(beta.len()), DMatrix::zeros(beta.len(), beta.len()));
        let mut sum = Expansion { value: 0.0, gradient, information, has_derivatives };
        match self.family {
            Family::Cox => self.add_risk_sets(&mut sum, beta),
            Family::Multinomial(classes) => self.add_classes(&mut sum, beta, classes),
            _ => self.add_rows(&mut sum, beta, slack),
        }
        for (j, (&b, factor)) in beta.iter().zip(self.factors.iter().cycle()).enumerate() {
            let strength = self.weights.iter().sum::<f64>() * self.lambda * factor;
            let (l1, l2) = (strength * self.alpha, strength * (1.0 - self.alpha));
            let width = if l1 > 0.0 { slack / l1 } else { 1.0 };
            let size = b.hypot(width);
            sum.value -= l1 * size + 0.5 * l2 * b * b;
            sum.gradient[j] -= l1 * b / size + l2 * b;
            sum.information[(j, j)] += l1 * width * width / size.powi(3) + l2;
        }
        sum
    }

    fn add_rows(&self, sum: &mut Expansion, beta: &DVector<f64>, slack: f64) {
        let (low, high) = self.family.domain(self.link);
        let (rounding, barrier) = (if slack > 0.0 { 0.0 } else { ROUNDING * beta.amax() }, slack / self.y.len() as f64);
        let (etas, mut slopes, mut bends) = (&self.z * beta + &self.offsets, Vec::new(), Vec::new());
        for ((&eta, &y), weight) in etas.iter().zip(&self.y).zip(&self.weights) {
            if !(eta > low - rounding && eta < high + rounding) {
                sum.value = f64::NEG_INFINITY;
                return;
            }
            let [mut value, mut slope, mut bend] =
                self.family.row(self.link, eta.clamp(low, high), y).map(|it| weight * it);
            for gap in [eta - low, eta - high].into_iter().filter(|gap| gap.is_finite() && barrier > 0.0) {
                value += barrier * gap.abs().ln();
                slope += barrier / gap;
                bend -= barrier / (gap * gap);
            }
            sum.value += value;
            slopes.push(slope);
            bends.push(-bend);
        }
        if sum.has_derivatives {
            sum.gradient = self.z.tr_mul(&DVector::from_vec(slopes));
            sum.information = self.cross_products(|row| bends[row]);
        }
    }

    fn cross_products(&self, weight: impl Fn(usize) -> f64) -> DMatrix<f64> {
        self.z.tr_mul(&self.z.map_with_location(|row, _, value| weight(row) * value))
    }

    fn add_classes(&self, sum: &mut Expansion, beta: &DVector<f64>, classes: usize) {
        let p = self.z.ncols();
        let mut shares = (&self.z * DMatrix::from_column_slice(p, classes - 1, beta.as_slice())).insert_column(0, 0.0);
        for (row, mut eta) in shares.row_iter_mut().enumerate() {
            let top = eta.max();
            let log_total = top + eta.iter().map(|eta| (eta - top).exp()).sum::<f64>().ln();
            sum.value += self.weights[row] * (eta[self.y[row] as usize] - log_total);
            eta.apply(|eta| *eta = (*eta - log_total).exp());
        }
        for a in (1..classes).filter(|_| sum.has_derivatives) {
            let score = |row: usize, _| self.weights[row] * (f64::from(self.y[row] == a as f64) - shares[(row, a)]);
            sum.gradient.rows_mut((a - 1) * p, p).copy_from(&self.z.tr_mul(&DVector::from_fn(self.y.len(), score)));
            for b in 1..classes {
                let weight = |row: usize| self.weights[row] * shares[(row, a)] * (f64::from(a == b) - shares[(row, b)]);
                sum.information.view_mut(((a - 1) * p, (b - 1) * p), (p, p)).copy_from(&self.cross_products(weight));
            }
        }
    }

    /// The rows by falling time.
    pub fn latest_first(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.y.len()).collect();
        order.sort_by(|&a, &b| self.y[b].total_cmp(&self.y[a]));
        order
    }

    /// Efron's partial likelihood. The moments of the first column, of ones, are the lower moments of the others.
    fn add_risk_sets(&self, sum: &mut Expansion, beta: &DVector<f64>) {
        let (eta, p) = (&self.z * beta + &self.offsets, if sum.has_derivatives { self.z.ncols() } else { 1 });
        let (mut at_risk, mut top) = (DMatrix::zeros(p, p), f64::NEG_INFINITY);
        for tied in self.latest_first().chunk_by(|&a, &b| self.y[a] == self.y[b]) {
            let greatest = tied.iter().map(|&row| eta[row]).fold(top, f64::max);
            at_risk *= (std::mem::replace(&mut top, greatest) - greatest).exp();
            let (mut dying, mut deaths) = (DMatrix::zeros(p, p), 0);
            for &row in tied {
                let (z, risk) = (self.z.row(row).columns(0, p).transpose(), (eta[row] - top).exp());
                at_risk.ger(risk, &z, &z, 1.0);
                if self.events[row] {
                    dying.ger(risk, &z, &z, 1.0);
                    deaths += 1;
                    sum.value += eta[row] - top;
                    sum.gradient += self.z.row(row).transpose();
                }
            }
            for death in 0..deaths {
                let moments = &at_risk - &dying * (f64::from(death) / f64::from(deaths));
                sum.value -= moments[0].ln();
                if sum.has_derivatives {
                    let center = moments.column(0) / moments[0];
                    sum.information += &moments / moments[0] - &center * center.transpose();
                    sum.gradient -= center;
                }
            }
        }
        // A constant changes nothing.
        sum.gradient[0] = 0.0;
        sum.information[0] = 1.0;
    }
}
