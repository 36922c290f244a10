//! The basis of R's `poly()`.
//!
//! The orthonormal polynomials of a sample follow the recurrence
//! `b[k + 1] q[k + 1](x) = (x - a[k]) q[k](x) - b[k] q[k - 1](x)` from `q[0] = 1 / b[0]`, and Stieltjes' procedure takes
//! each `a` and `b` from the polynomials before.

use serde::{Deserialize, Serialize};

use super::sample::Sample;
use crate::error::{Error, Result};
use crate::formula::Expr;
use crate::values::Scope;

/// Beyond this the recurrence loses orthogonality on ordinary data.
pub(super) const MAX_DEGREE: usize = 25;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Polynomial {
    pub(super) degree: usize,
    /// `None` for plain powers.
    recurrence: Option<Recurrence>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Recurrence {
    /// The `a`.
    centres: Vec<f64>,
    /// The `b`.
    norms: Vec<f64>,
}

impl Recurrence {
    /// `q[1](x)`, `q[2](x)` and so on, as far as the norms go.
    fn values(&self, x: f64) -> impl Iterator<Item = f64> {
        let steps = self.centres.iter().zip(self.norms.windows(2));
        steps.scan([0.0, 1.0 / self.norms[0]], move |last, (centre, norms)| {
            *last = [last[1], ((x - centre) * last[1] - norms[0] * last[0]) / norms[1]];
            Some(last[1])
        })
    }

    /// The derivatives of the [`values`](Self::values), by the derivative of the recurrence.
    fn slopes(&self, x: f64) -> impl Iterator<Item = f64> {
        let before = std::iter::once(1.0 / self.norms[0]).chain(self.values(x));
        let steps = self.centres.iter().zip(self.norms.windows(2)).zip(before);
        steps.scan([0.0; 2], move |last, ((centre, norms), value)| {
            *last = [last[1], (value + (x - centre) * last[1] - norms[0] * last[0]) / norms[1]];
            Some(last[1])
        })
    }

    fn highest(&self, x: f64) -> f64 {
        self.values(x).last().unwrap_or(1.0 / self.norms[0])
    }

    fn of(sample: &Sample, degree: usize) -> Self {
        let (mut recurrence, mean) = (Self { centres: Vec::new(), norms: vec![sample.rows().sqrt()] }, sample.mean());
        for next in 1..=degree {
            recurrence.centres.push(mean + sample.sum(|x| (x - mean) * recurrence.highest(x).powi(2)));
            recurrence.norms.push(1.0);
            recurrence.norms[next] = sample.sum(|x| recurrence.highest(x).powi(2)).sqrt();
        }
        recurrence
    }
}

impl Polynomial {
    /// The degree, and whether plain powers are asked for.
    fn settings(expr: &Expr, scope: Scope<'_>) -> Result<(usize, bool)> {
        let (_, [_, degree, raw]) = expr.bind(["x", "degree", "raw"])?;
        match degree.map_or(Ok(1.0), |degree| scope.scalar(degree)) {
            Ok(degree) if degree.fract() == 0.0 && (1.0..=MAX_DEGREE as f64).contains(&degree) => {
                Ok((degree as usize, scope.switch(raw, false)?))
            }
            _ => Err(expr.mistake(format!("poly takes one column, and a degree from 1 to {MAX_DEGREE}"))),
        }
    }

    pub(super) fn learn(expr: &Expr, scope: Scope<'_>, sample: impl FnOnce() -> Result<Sample>) -> Result<Self> {
        let (degree, is_raw) = Self::settings(expr, scope)?;
        if is_raw {
            return Ok(Self { degree, recurrence: None });
        }
        let sample = sample()?;
        Some(Self { degree, recurrence: Some(Recurrence::of(&sample, degree)) })
            .filter(|polynomial| sample.distinct() > degree && polynomial.is_consistent())
            .ok_or_else(|| {
                Error::Data(format!(
                    "`{expr}` needs a column with more than {degree} different values, of moderate size"
                ))
            })
    }

    pub(super) fn is_consistent(&self) -> bool {
        (1..=MAX_DEGREE).contains(&self.degree)
            && self.recurrence.as_ref().is_none_or(|Recurrence { centres, norms }| {
                (centres.len(), norms.len()) == (self.degree, self.degree + 1)
                    && norms.iter().all(|norm| norm.is_normal())
            })
    }

    /// `degree` numbers for each value.
    pub(super) fn basis(&self, values: &[f64]) -> Vec<f64> {
        match &self.recurrence {
            Some(recurrence) => values.iter().flat_map(|&x| recurrence.values(x)).collect(),
            None => values.iter().flat_map(|&x| (1..=self.degree as i32).map(move |power| x.powi(power))).collect(),
        }
    }

    /// The derivatives of the [`basis`](Self::basis).
    pub(super) fn slopes(&self, values: &[f64]) -> Vec<f64> {
        let of_powers = |x: f64| (1..=self.degree as i32).map(move |power| f64::from(power) * x.powi(power - 1));
        match &self.recurrence {
            Some(recurrence) => values.iter().flat_map(|&x| recurrence.slopes(x)).collect(),
            None => values.iter().flat_map(|&x| of_powers(x)).collect(),
        }
    }
}
