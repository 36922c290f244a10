//! The partial likelihood and its derivatives.
//!
//! Risks are kept relative to the largest so far, and hazards as logarithms, so that no size of
//! predictor overflows.

use std::sync::{Arc, PoisonError};

use rayon::prelude::*;
use sgd_core::{Coupling, Error, OrderedRows, PooledAdjustment, Real, ScoreAdjustment};

use super::Ties;
use super::risk_sets::{NEVER, RiskSets};

/// Fewer rows are done before another thread has woken.
const LEAST_SHARED: usize = 1 << 15;

/// One event time's sums. With d tied events there are d denominators, `survivors + f * events` for
/// f = 1, 1 - 1/d, ... by Efron's rule and f = 1 by Breslow's, each with the events' mean weight.
#[derive(Clone, Copy, Default)]
pub(super) struct Sums {
    /// All risks are divided by e to this power.
    shift: f64,
    /// What the running sums were multiplied by on arriving here: 0 if they start again.
    rescale: f64,
    /// Where this time's changes end in the [`Sweep`], and how many of the last are events.
    end: usize,
    event_count: usize,
    event_weight: f64,
    /// The risks of the rows that survive this time, and of those that do not.
    survivors: f64,
    events: f64,
    log_likelihood: f64,
    /// Weighted sums of 1 and f over the denominators, and of 1, f and f^2 over their squares.
    first: [f64; 2],
    second: [f64; 3],
}

/// The changes to the risk set, in order.
#[derive(Default)]
pub(super) struct Sweep {
    eta: Vec<f64>,
    rows: Vec<usize>,
    /// Weighted risks, negative for a row that leaves.
    risks: Vec<f64>,
    times: Vec<Sums>,
}

fn log_sum(a: f64, b: f64) -> f64 {
    if a == f64::NEG_INFINITY { b } else { a + (b - a).softplus() }
}

impl RiskSets {
    fn denominators(&self, count: usize, weight: f64) -> impl Iterator<Item = (f64, f64)> {
        let terms = if self.ties == Ties::Efron { count } else { 1 };
        (0..terms).map(move |k| (1.0 - k as f64 / terms as f64, weight / terms as f64))
    }

    /// The offsets, the information and the influences all need the sweep at the same predictors, so the last is kept.
    pub(super) fn sweep(&self, eta: &[f64]) -> Arc<Sweep> {
        let last = || self.last_sweep.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(sweep) = last().clone().filter(|sweep| sweep.eta == eta) {
            return sweep;
        }
        *last() = None;
        let sweep = Arc::new(Sweep { eta: eta.to_vec(), ..self.sweep_afresh(eta) });
        *last() = Some(Arc::clone(&sweep));
        sweep
    }

    fn sweep_afresh(&self, eta: &[f64]) -> Sweep {
        let changes = self.entering.len() + self.leaving.len();
        let mut sweep =
            Sweep { rows: Vec::with_capacity(changes), risks: Vec::with_capacity(changes), ..Sweep::default() };
        let (mut shift, mut total, mut peak, mut oldest) = (f64::NEG_INFINITY, 0.0, 0.0_f64, 0);
        // One tight loop of scattered reads is far quicker than reading as the sums need them.
        let entering: Vec<f64> =
            self.entering.par_iter().with_min_len(LEAST_SHARED).map(|&row| eta[row as usize]).collect();
        for (index, time) in self.times.iter().enumerate() {
            let risk = |row: u32, shift: f64| self.weight(row) * (eta[row as usize] - shift).exp();
            let left = &self.leaving[time.left.clone()];
            // When most of the risk has left, subtraction has lost its digits, and the sums start again.
            let restarts = time.is_first || total - left.iter().map(|&row| risk(row, shift)).sum::<f64>() < 1e-4 * peak;
            let mut staying = Vec::new();
            if time.is_first {
                oldest = time.censored.start;
            } else if restarts {
                let is_staying = |row: &u32| self.spells[*row as usize].end as usize > index;
                oldest += self.entering[oldest..time.censored.start].iter().take_while(|row| !is_staying(row)).count();
                staying.extend(self.entering[oldest..time.censored.start].iter().copied().filter(is_staying));
            }
            let joining = time.censored.start..time.events.end;
            let before = if restarts { f64::NEG_INFINITY } else { shift };
            shift = staying
                .iter()
                .map(|&row| eta[row as usize])
                .chain(entering[joining.clone()].iter().copied())
                .fold(before, f64::max);
            let rescale = if before == shift { 1.0 } else { (before - shift).exp() };

            let began = sweep.rows.len();
            let (moved, sign) = if restarts { (&staying[..], 1.0) } else { (left, -1.0) };
            sweep.rows.extend(moved.iter().chain(&self.entering[joining.clone()]).map(|&row| row as usize));
            sweep.risks.extend(moved.iter().map(|&row| sign * risk(row, shift)));
            sweep.risks.extend(joining.map(|at| self.weights[at] * (entering[at] - shift).exp()));
            let (end, event_count) = (sweep.rows.len(), time.events.len());
            let survivors = total * rescale + sweep.risks[began..end - event_count].iter().sum::<f64>();
            let events: f64 = sweep.risks[end - event_count..].iter().sum();
            total = survivors + events;
            peak = (peak * rescale).max(total);

            let mut sums = Sums { shift, rescale, end, event_count, survivors, events, ..Sums::default() };
            for at in time.events.clone() {
                sums.event_weight += self.weights[at];
                sums.log_likelihood += self.weights[at] * (entering[at] - shift);
            }
            sweep.times.push(sums);
        }
        // The denominators are most of the work, and no time's depend on another's.
        let least_times = LEAST_SHARED.saturating_mul(self.times.len()) / self.entering.len() + 1;
        let times = sweep.times.par_iter_mut().zip(&self.times).with_min_len(least_times);
        times.for_each(|(sums, time)| self.add_denominators(sums, time.cases));
        sweep
    }

    fn add_denominators(&self, sums: &mut Sums, cases: usize) {
        let (mut first, mut second, mut logarithms) = ([0.0; 2], [0.0; 3], 0.0);
        for (f, weight) in self.denominators(cases, sums.event_weight) {
            let inverse = 1.0 / (sums.survivors + f * sums.events);
            logarithms += weight * inverse.ln();
            let (once, twice) = (weight * inverse, weight * inverse * inverse);
            first = [first[0] + once, first[1] + f * once];
            second = [second[0] + twice, second[1] + f * twice, second[2] + f * f * twice];
        }
        *sums = Sums { first, second, log_likelihood: sums.log_likelihood + logarithms, ..*sums };
    }

    /// At each event time the log cumulative hazard: for a row that survives it, and for one that does not.
    pub(super) fn log_hazards(&self, sweep: &Sweep) -> Vec<[f64; 2]> {
        let mut hazards = vec![[0.0; 2]; self.times.len()];
        // The cumulative hazard so far in the units of the jumps, which seldom change.
        let mut scaled = 0.0;
        for (index, sums) in sweep.times.iter().enumerate().rev() {
            let earlier = self.earlier(index).map_or(f64::NEG_INFINITY, |earlier| hazards[earlier][0]);
            if self.earlier(index).is_none_or(|earlier| sweep.times[earlier].shift != sums.shift) {
                scaled = (earlier + sums.shift).exp();
            }
            // Beside a hazard that overflows in these units, a jump is nothing.
            let cumulative = |jump: f64| if scaled.is_finite() { (scaled + jump).ln() - sums.shift } else { earlier };
            hazards[index] = if sums.first[0] == sums.first[1] {
                [cumulative(sums.first[0]); 2]
            } else {
                sums.first.map(cumulative)
            };
            scaled += sums.first[0];
        }
        hazards
    }
}

impl Sweep {
    /// Calls `each(sums, survivors, events)` with the risk-weighted sums of the rows at each event time.
    fn for_each_time(&self, rows: &OrderedRows<'_>, mut each: impl FnMut(&Sums, &[f64], &[f64])) -> Result<(), Error> {
        let (mut survivors, mut events) = (vec![0.0; rows.width()], vec![0.0; rows.width()]);
        let (mut position, mut time) = (0, 0);
        rows.for_each(&self.rows, |x| {
            let (sums, risk) = (&self.times[time], self.risks[position]);
            let target = if position + sums.event_count < sums.end { &mut survivors } else { &mut events };
            target.iter_mut().zip(x).for_each(|(sum, x)| *sum += risk * x);
            position += 1;
            if position == sums.end {
                each(sums, &survivors, &events);
                time += 1;
                let rescale = self.times.get(time).map_or(0.0, |next| next.rescale);
                survivors
                    .iter_mut()
                    .zip(&mut events)
                    .for_each(|(sum, event)| *sum = rescale * (*sum + std::mem::take(event)));
            }
        })
    }
}

impl Coupling for RiskSets {
    fn offsets(&self, eta: &[f64], offsets: &mut [f64]) -> f64 {
        let sweep = self.sweep(eta);
        let hazards = self.log_hazards(&sweep);
        let rows = offsets.par_iter_mut().zip(&self.spells).zip(eta).with_min_len(LEAST_SHARED);
        rows.for_each(|((offset, spell), eta)| {
            let by_stop =
                hazards.get(spell.first as usize).map_or(f64::NEG_INFINITY, |hazard| hazard[usize::from(spell.event)]);
            let during = match hazards.get(spell.end as usize) {
                None => by_stop,
                Some([by_start, _]) if by_stop - by_start > 1e-6 => by_stop + (-(by_start - by_stop).exp_m1()).ln(),
                // The difference has lost its digits, so the jumps are summed one by one.
                Some(_) => (spell.first..spell.end).fold(f64::NEG_INFINITY, |sum, time| {
                    let sums = &sweep.times[time as usize];
                    log_sum(sum, sums.first[usize::from(spell.event && time == spell.first)].ln() - sums.shift)
                }),
            };
            // A row that is never at risk has no hazard, but offsets must be finite.
            *offset = f64::max(during, -eta - 1e3);
        });
        sweep.times.iter().map(|sums| sums.log_likelihood).sum()
    }

    fn correct_information(
        &self,
        eta: &[f64],
        rows: &OrderedRows<'_>,
        subtract: &mut dyn FnMut(&[f64], f64),
    ) -> Result<(), Error> {
        let mut mean = vec![0.0; rows.width()];
        self.sweep(eta).for_each_time(rows, |sums, survivors, events| {
            // Completing the square turns all of a time's denominators into two outer products.
            let [plain, cross, square] = sums.second;
            mean.iter_mut()
                .zip(survivors.iter().zip(events))
                .for_each(|(mean, (survivor, event))| *mean = survivor + cross / plain * event);
            subtract(&mean, plain);
            if cross != plain {
                subtract(events, square - cross * cross / plain);
            }
        })
    }

    fn score_adjustment<'a>(&'a self, eta: &'a [f64], rows: &OrderedRows<'_>) -> Result<ScoreAdjustment<'a>, Error> {
        let adjust = self.pooled_adjustment(eta, rows)?;
        Ok(Box::new(move |row, influence| adjust(row, 1.0, influence)))
    }

    /// A row's influence is its score times x, less the risk set's mean at its event, plus its risk
    /// times the hazard-weighted sum of those means over its spell.
    fn pooled_adjustment<'a>(&'a self, eta: &'a [f64], rows: &OrderedRows<'_>) -> Result<PooledAdjustment<'a>, Error> {
        let (sweep, width) = (self.sweep(eta), rows.width());
        let hazards = self.log_hazards(&sweep);
        // Three vectors a time: the two sums over their cumulative hazards, then the mean.
        let mut means = Vec::with_capacity(3 * width * hazards.len());
        sweep.for_each_time(rows, |sums, survivors, events| {
            let [survivor, event] = hazards[means.len() / (3 * width)].map(|hazard| (-sums.shift - hazard).exp());
            let ([plain, cross, square], [whole, part]) = (sums.second, sums.first);
            for (a, b, scale) in
                [(plain, cross, survivor), (cross, square, event), (whole, part, 1.0 / sums.event_weight)]
            {
                means.extend(survivors.iter().zip(events).map(|(survivor, event)| scale * (a * survivor + b * event)));
            }
        })?;
        for index in (0..hazards.len()).rev().filter(|&index| self.earlier(index).is_some()) {
            let (own, earlier) = means[3 * width * index..].split_at_mut(3 * width);
            for (own, hazard) in own.chunks_exact_mut(width).zip(hazards[index]) {
                let share = (hazards[index + 1][0] - hazard).exp();
                own.iter_mut().zip(&*earlier).for_each(|(own, earlier)| *own += share * earlier);
            }
        }
        Ok(Box::new(move |row, relative_risk, influence| {
            let spell = self.spells[row];
            let mut add = |time: u32, which: usize, factor: f64| {
                influence
                    .iter_mut()
                    .zip(&means[(3 * time as usize + which) * width..])
                    .for_each(|(sum, mean)| *sum += factor * mean);
            };
            for (time, which, sign) in [(spell.first, usize::from(spell.event), 1.0), (spell.end, 0, -1.0)] {
                if time != NEVER {
                    add(time, which, sign * relative_risk * (eta[row] + hazards[time as usize][which]).exp());
                }
            }
            // An event of no weight makes no event time, and so may come before them all.
            if spell.event && spell.first != NEVER {
                add(spell.first, 2, -1.0);
            }
        }))
    }

    fn adjustment_length(&self) -> usize {
        3 * self.times.len()
    }

    fn saturated(&self) -> f64 {
        let best = self.times.iter().flat_map(|time| {
            let total: f64 = self.weights[time.events.clone()].iter().sum();
            self.denominators(time.cases, total).map(move |(f, weight)| -weight * (f * total).ln())
        });
        best.sum()
    }

    fn is_event(&self, row: usize) -> bool {
        self.spells[row].event
    }
}
