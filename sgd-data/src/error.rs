/// Why data, a formula or a model file could not be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file could not be read or written.
    #[error("{path}: {source}")]
    #[non_exhaustive]
    Io {
        /// The file.
        path: String,
        /// The cause.
        source: std::io::Error,
    },
    /// The formula is malformed, or does not suit the model.
    #[error("in the formula: {0}")]
    Formula(String),
    /// A likelihood that was given as text is malformed. The message names the place.
    #[error("{0}")]
    Likelihood(String),
    /// The data is malformed, or does not suit the formula. The message names the place.
    #[error("{0}")]
    Data(String),
    /// A model file is damaged, foreign or too new.
    #[error("{path}: {problem}")]
    #[non_exhaustive]
    ModelFile {
        /// The file.
        path: String,
        /// What is wrong with it.
        problem: String,
    },
    /// The rows could not be fitted.
    #[error(transparent)]
    Fit(#[from] sgd_core::Error),
}

impl Error {
    /// For a request that is at fault, whatever the rows.
    pub(crate) fn usage(problem: impl Into<String>) -> Self {
        sgd_core::Error::unsupported(problem).into()
    }

    /// For `map_err`.
    pub(crate) fn io(path: impl std::fmt::Display) -> impl FnOnce(std::io::Error) -> Self {
        move |source| Self::Io { path: path.to_string(), source }
    }
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// A user's text for a message: quoted, escaped and cut short.
pub(crate) fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(60).collect();
    format!("\"{}{}\"", sgd_core::text::printable(&shown), if shown.len() < text.len() { "..." } else { "" })
}

/// The nearest of the known names, or a list of some.
pub(crate) fn suggestion<'a>(unknown: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    let short = |name: &str| name.chars().take(100).collect::<String>().to_lowercase();
    let similarity = |name: &str| strsim::normalized_damerau_levenshtein(&short(unknown), &short(name));
    match known.clone().map(|name| (similarity(name), name)).max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((similarity, name)) if similarity >= 0.6 => format!("did you mean {}?", quoted(name)),
        _ => {
            let more = if known.clone().count() > 20 { ", ..." } else { "" };
            format!("the choices are {}{more}", known.take(20).map(quoted).collect::<Vec<_>>().join(", "))
        }
    }
}
