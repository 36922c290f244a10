/// The columns of one of a model's linear predictors, for [`Dataset::with_predictor`](super::Dataset::with_predictor).
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Predictor {
    pub(crate) name: Option<String>,
    pub(crate) columns: Vec<usize>,
    pub(crate) has_intercept: bool,
}

impl Predictor {
    /// The predictor of this name has an intercept and these columns, counted from 0.
    pub fn new(name: impl Into<String>, columns: impl IntoIterator<Item = usize>) -> Self {
        Self { name: Some(name.into()), ..Self::others(columns) }
    }

    /// The same for every predictor that is not given by name.
    pub fn others(columns: impl IntoIterator<Item = usize>) -> Self {
        Self { name: None, columns: columns.into_iter().collect(), has_intercept: true }
    }

    /// Whether it has an intercept, if the fit has any.
    #[must_use]
    pub fn intercept(self, has_intercept: bool) -> Self {
        Self { has_intercept, ..self }
    }
}
