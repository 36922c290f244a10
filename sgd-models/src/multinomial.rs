use sgd_core::{Dispersion, Real, Vector, VectorModel};

use crate::registry::{Builtin, Entry, Intervals, Parameter, ParameterKind, ResponseKind, Specification, Visitor};

/// Multinomial logistic regression. The response is the index of a class.
///
/// Each class but the first has a linear predictor: its log odds against the first. Predictions are
/// the probabilities of all classes.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Multinomial {
    classes: Vec<String>,
    symmetric: bool,
}

impl Multinomial {
    /// For classes with these names.
    pub fn new(classes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { classes: classes.into_iter().map(Into::into).collect(), symmetric: false }
    }

    /// Whether the first class has a predictor too, as in glmnet. A penalty then treats all classes
    /// alike, and is needed to pin the coefficients down.
    #[must_use]
    pub fn symmetric(self, symmetric: bool) -> Self {
        Self { symmetric, ..self }
    }

    /// The number of classes whose predictor is fixed at 0.
    fn fixed(&self) -> usize {
        usize::from(!self.symmetric).min(self.classes.len())
    }

    /// Fills in the probabilities of the classes with a predictor, and returns the log of the normaliser.
    fn softmax(&self, eta: &[f64], probabilities: &mut [f64]) -> f64 {
        let base = if self.symmetric { f64::NEG_INFINITY } else { 0.0 };
        let top = eta.iter().copied().fold(base, f64::max);
        probabilities.iter_mut().zip(eta).for_each(|(out, eta)| *out = Real::exp(eta - top));
        let total = Real::exp(base - top) + probabilities.iter().sum::<f64>();
        probabilities.iter_mut().for_each(|probability| *probability /= total);
        top + total.ln()
    }
}

impl VectorModel for Multinomial {
    type Response = usize;

    fn predictors(&self) -> &[String] {
        &self.classes[self.fixed()..]
    }

    fn evaluate(&self, eta: &[f64], &class: &usize, score: &mut [f64], information: &mut [f64]) -> f64 {
        let normalizer = self.softmax(eta, score);
        // One less a probability near 1 has no digits left, so the likeliest class's complement is the others' sum.
        let likeliest = score.iter().position(|&probability| probability > 0.5);
        let others = likeliest.map(|top| {
            let fixed = if self.symmetric { 0.0 } else { Real::exp(-normalizer) };
            fixed + score[..top].iter().sum::<f64>() + score[top + 1..].iter().sum::<f64>()
        });
        let complement =
            |k: usize, probability: f64| others.filter(|_| likeliest == Some(k)).unwrap_or(1.0 - probability);
        for (k, row) in information.chunks_exact_mut(eta.len()).enumerate() {
            row.iter_mut().zip(&*score).for_each(|(out, other)| *out = -score[k] * other);
            row[k] = score[k] * complement(k, score[k]);
        }
        let own = class.checked_sub(self.fixed());
        for (k, score) in score.iter_mut().enumerate() {
            *score = if own == Some(k) { complement(k, *score) } else { -*score };
        }
        own.map_or(0.0, |own| eta[own]) - normalizer
    }

    fn inverse_link(&self, eta: &[f64]) -> Vec<f64> {
        let mut probabilities = vec![0.0; self.classes.len()];
        let normalizer = self.softmax(eta, &mut probabilities[self.fixed()..]);
        probabilities[..self.fixed()].fill((-normalizer).exp());
        probabilities
    }

    fn observed(&self, &class: &usize) -> Option<Vec<f64>> {
        Some((0..self.classes.len()).map(|other| f64::from(other == class)).collect())
    }

    fn check_response(&self, &class: &usize) -> Result<(), &'static str> {
        if class < self.classes.len() { Ok(()) } else { Err("the index of one of the classes") }
    }

    fn name(&self) -> &'static str {
        "multinomial"
    }

    fn dispersion(&self) -> Dispersion {
        Dispersion::Fixed
    }

    fn is_concave(&self) -> bool {
        true
    }

    fn is_shift_invariant(&self) -> bool {
        self.symmetric
    }

    fn saturated(&self, _: &usize) -> Option<f64> {
        Some(0.0)
    }
}

pub(crate) const SYMMETRIC: Parameter = Parameter {
    name: "symmetric",
    help: "Give a penalised multinomial model coefficients for every class, as glmnet does",
    kind: ParameterKind::Switch { needs_penalty: true },
};

impl Builtin for Multinomial {
    const ENTRY: Entry = Entry {
        response: ResponseKind::Class,
        parameters: &[SYMMETRIC],
        intervals: Intervals::Joint,
        ..Entry::new("multinomial")
    };

    fn build<V: Visitor>(specification: &Specification, visitor: V) -> V::Output {
        visitor.visit(Vector::new(Self::new(specification.labels()).symmetric(specification.is_on(&SYMMETRIC))))
    }
}
