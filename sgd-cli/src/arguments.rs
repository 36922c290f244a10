//! The command line's grammar.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum, value_parser};

/// The default of `--momentum`.
pub const MOMENTUM: f64 = 0.9;

#[derive(Parser)]
#[command(
    name = "sgd",
    version,
    about = "Fit GLMs, Cox models and lasso paths to files of any size",
    after_help = "Examples:
  sgd fit wages.csv --formula 'log(wage) ~ experience + I(experience^2) + education + region'
  sgd path wages.csv --formula 'log(wage) ~ .^2' --folds 10 --save lasso.json
  sgd predict lasso.json wages.csv

Exit status: 0 done, 1 bad data or a diverged fit, 2 bad usage, 3 no optimum reached, 130 interrupted."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Worker threads; no result depends on them [default: all cores]
    #[arg(long, global = true, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Fit a model, and print its coefficient table
    #[command(
        allow_negative_numbers = true,
        after_help = "Examples:
  sgd fit wages.csv --formula 'log(wage) ~ ns(experience, df = 4) + education * smsa'
  sgd fit wages.csv --formula 'parttime ~ . - wage' --model binomial --se sandwich
  sgd fit wages.csv --formula 'wage ~ education' --model quantile --tau 0.9
  cat wages.csv | sgd fit - --formula 'log(wage) ~ education' --passes 1 --save online.json"
    )]
    Fit(Fit),
    /// Fit an elastic-net path, and cross-validate it
    #[command(
        allow_negative_numbers = true,
        after_help = "Examples:
  sgd path wages.csv --formula 'log(wage) ~ .^2' --plot path.svg
  sgd path wages.csv --formula 'parttime ~ .' --model binomial --alpha 0.5,1 --folds 5 --measure auc"
    )]
    Path(Path),
    /// Predict from a saved model: CSV with one line for each input row
    #[command(
        allow_negative_numbers = true,
        after_help = "Examples:
  sgd fit wages.csv --formula 'parttime ~ education + region' --model binomial --save model.json
  sgd predict model.json wages.csv --interval
  sgd predict model.json wages.csv --type class"
    )]
    Predict(Predict),
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct Fit {
    #[command(flatten)]
    pub common: Common,
    /// Strength of the elastic-net penalty
    #[arg(long, help_heading = "Penalty")]
    pub lambda: Option<f64>,
    /// The lasso's share of the penalty [default: 1, or 0 for the hinge model]
    #[arg(long, help_heading = "Penalty")]
    pub alpha: Option<f64>,
    /// Kind of standard errors
    #[arg(long, default_value = "auto", help_heading = "Inference")]
    pub se: ErrorKind,
    /// Bootstrap replicates [default: 200]
    #[arg(long, value_name = "B", help_heading = "Inference")]
    pub replicates: Option<usize>,
    /// The bootstrap's weights [default: double-or-nothing online, else exponential]
    #[arg(long, value_name = "KIND", help_heading = "Inference")]
    pub bootstrap_weights: Option<BootstrapWeights>,
    /// Column of cluster labels, for cluster-robust errors
    #[arg(long, value_name = "COLUMN", help_heading = "Inference")]
    pub cluster: Option<String>,
    /// Confidence level
    #[arg(long, default_value_t = 0.95, value_parser = level, help_heading = "Inference")]
    pub level: f64,
    /// Wald test that this term or coefficient is 0; repeat it for a joint test
    #[arg(long, value_name = "TERM", help_heading = "Inference")]
    pub test: Vec<String>,
    /// Continue a saved stochastic fit with one pass over new rows, in their given order
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub resume: Option<PathBuf>,
}

#[derive(Args)]
pub struct Path {
    #[command(flatten)]
    pub common: Common,
    /// Comma-separated strengths [default: automatic]
    #[arg(long, value_delimiter = ',', help_heading = "Penalty")]
    pub lambda: Vec<f64>,
    /// The lasso's share; with cross-validation, a comma-separated grid [default: 1, or 0 for the hinge model]
    #[arg(long, value_delimiter = ',', help_heading = "Penalty")]
    pub alpha: Vec<f64>,
    /// Number of automatic lambdas
    #[arg(long, value_name = "N", default_value_t = 100, conflicts_with = "lambda", help_heading = "Penalty")]
    pub lambda_count: usize,
    /// The last automatic lambda over the first [default: 0.0001, or 0.01 for wide data]
    #[arg(long, value_name = "RATIO", conflicts_with = "lambda", help_heading = "Penalty")]
    pub lambda_ratio: Option<f64>,
    /// Cross-validate on this many random, stratified folds
    #[arg(long, value_name = "K", group = "validation", help_heading = "Cross-validation")]
    pub folds: Option<usize>,
    /// Cross-validate on the folds that this column labels
    #[arg(long, value_name = "COLUMN", group = "validation", help_heading = "Cross-validation")]
    pub fold_column: Option<String>,
    /// What cross-validation scores [default: deviance]
    #[arg(long, requires = "validation", help_heading = "Cross-validation")]
    pub measure: Option<Measure>,
    /// Accepted for symmetry with fit: a path has no standard errors
    #[arg(long, hide = true, value_parser = ["auto", "none"])]
    pub se: Option<String>,
}

#[derive(Args)]
pub struct Predict {
    /// A file written by --save
    pub model: PathBuf,
    #[command(flatten)]
    pub input: Input,
    /// What to predict
    #[arg(long = "type", value_name = "TYPE", default_value = "response")]
    pub kind: Prediction,
    /// Add the ends of an interval: for the mean, or for a new Gaussian response
    #[arg(long, value_name = "KIND", num_args = 0..=1, default_missing_value = "confidence")]
    pub interval: Option<Interval>,
    /// Confidence level
    #[arg(long, default_value_t = 0.95, value_parser = level, requires = "interval")]
    pub level: f64,
    /// For a saved path: a lambda, min or 1se [default: 1se if cross-validated, else the smallest]
    #[arg(long)]
    pub lambda: Option<String>,
    /// Comma-separated times, for --type survival
    #[arg(long, value_delimiter = ',', required_if_eq("kind", "survival"))]
    pub times: Vec<f64>,
}

#[derive(Args)]
pub struct Input {
    /// CSV, TSV, Parquet or LIBSVM files with the same columns, or - for standard input
    #[arg(required = true)]
    pub data: Vec<PathBuf>,
    /// Memory for rows, such as 64MB; more is streamed [default: half of what is available]
    #[arg(long, value_name = "SIZE", value_parser = size, help_heading = "Input")]
    pub memory: Option<usize>,
    /// File format [default: by name and content]
    #[arg(long, help_heading = "Input")]
    pub format: Option<Format>,
    /// Field delimiter: one character, or tab [default: detected]
    #[arg(long, value_name = "CHAR", value_parser = delimiter, help_heading = "Input")]
    pub delimiter: Option<u8>,
    /// Decimal mark; the other one may separate thousands [default: detected]
    #[arg(long, value_name = "MARK", help_heading = "Input")]
    pub decimal: Option<Decimal>,
    /// Text encoding, such as windows-1250 [default: UTF-8, UTF-16 or Windows-1252]
    #[arg(long, value_name = "LABEL", help_heading = "Input")]
    pub encoding: Option<String>,
    /// Lines above the header [default: detected]
    #[arg(long, value_name = "LINES", help_heading = "Input")]
    pub skip: Option<usize>,
    /// Comma-separated spellings of a missing value, in place of the usual ones
    #[arg(long, value_name = "TEXT", value_delimiter = ',', help_heading = "Input")]
    pub na: Option<Vec<String>>,
    /// Where LIBSVM indices start [default: 0 if an index 0 occurs]
    #[arg(long, value_name = "0|1", value_parser = value_parser!(u8).range(0..=1), help_heading = "Input")]
    pub index_base: Option<u8>,
    /// Width of LIBSVM rows [default: that of the largest index]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=100_000_000), help_heading = "Input")]
    pub columns: Option<u32>,
}

/// What `fit` and `path` share.
#[derive(Args)]
pub struct Common {
    #[command(flatten)]
    pub model: Model,
    #[command(flatten)]
    pub solver: Solver,
    #[command(flatten)]
    pub input: Input,
    /// Multiply one term's penalty; 0 leaves it unpenalised. Repeat it for more terms
    #[arg(long, value_name = "TERM=X", value_parser = factor, help_heading = "Penalty")]
    pub penalty_factor: Vec<(String, f64)>,
    /// Group lasso: select each column for all classes or responses together
    #[arg(long, help_heading = "Penalty")]
    pub group: bool,
    /// Apply penalties and rates in the columns' own units
    #[arg(long, help_heading = "Penalty")]
    pub no_standardize: bool,
    /// Print JSON
    #[arg(long, help_heading = "Output")]
    pub json: bool,
    /// Save the model, also on Ctrl-C
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub save: Option<PathBuf>,
    /// Draw a plot
    #[arg(long, value_name = "FILE.svg", help_heading = "Output")]
    pub plot: Option<PathBuf>,
    /// Which plot [default: coefficients, or bootstrap, path or cv when that was computed]
    #[arg(long, value_name = "KIND", requires = "plot", help_heading = "Output")]
    pub plot_kind: Option<Plot>,
}

#[derive(Args, Clone)]
pub struct Model {
    /// The model's formula, as in R; LIBSVM files take none
    #[arg(long, help_heading = "Model")]
    pub formula: Option<String>,
    /// The family or loss
    #[arg(id = "model", long, value_name = "MODEL", default_value = "gaussian", help_heading = "Model")]
    pub name: ModelName,
    /// A GLM's link [default: R's for the family]
    #[arg(long, help_heading = "Model")]
    pub link: Option<Link>,
    /// Tweedie's variance power
    #[arg(long, required_if_eq("model", "tweedie"), help_heading = "Model")]
    pub power: Option<f64>,
    /// The negative binomial's theta [default: estimated]
    #[arg(long, help_heading = "Model")]
    pub theta: Option<f64>,
    /// Huber's threshold in units of the response [default: 1.345 times an estimated scale]
    #[arg(long, help_heading = "Model")]
    pub threshold: Option<f64>,
    /// The quantile [default: 0.5]
    #[arg(long, help_heading = "Model")]
    pub tau: Option<f64>,
    /// Cox's treatment of ties [default: efron]
    #[arg(long, help_heading = "Model")]
    pub ties: Option<Ties>,
    /// Give a penalised multinomial model coefficients for every class, as glmnet does
    #[arg(long, help_heading = "Model")]
    pub symmetric: bool,
    /// Column of prior weights
    #[arg(long, value_name = "COLUMN", help_heading = "Model")]
    pub weights: Option<String>,
    /// Fit no intercept
    #[arg(long, help_heading = "Model")]
    pub no_intercept: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Solver")]
pub struct Solver {
    /// auto certifies the optimum; any other runs exactly that method
    #[arg(long, default_value = "auto")]
    pub method: Method,
    /// Run this many passes, instead of until converged
    #[arg(long, value_name = "N")]
    pub passes: Option<usize>,
    /// Give up after this many passes
    #[arg(long, value_name = "N", conflicts_with = "passes")]
    pub max_passes: Option<usize>,
    /// The distance from the optimum, in standard errors, that counts as converged
    #[arg(long, value_name = "X", default_value_t = 0.01)]
    pub tolerance: f64,
    /// Order of the rows; a stream's is always given
    #[arg(long, default_value = "shuffled")]
    pub order: Order,
    /// Learning rate of a stochastic gradient method
    #[arg(long, default_value = "one-dim")]
    pub rate: Rate,
    /// Multiply the automatic initial rate
    #[arg(long, value_name = "X", default_value_t = 1.0)]
    pub rate_scale: f64,
    /// The first rate of one-dim, power or constant
    #[arg(long, value_name = "G")]
    pub rate_initial: Option<f64>,
    /// The a of one-dim, G * (1 + a * G * n)^-c
    #[arg(long, value_name = "A")]
    pub rate_decay: Option<f64>,
    /// The c of one-dim or power
    #[arg(long, value_name = "C")]
    pub rate_exponent: Option<f64>,
    /// The momentum of momentum and nesterov
    #[arg(long, value_name = "X", default_value_t = MOMENTUM)]
    pub momentum: f64,
    /// Updates that an average leaves out [default: automatic]
    #[arg(long, value_name = "N")]
    pub burn_in: Option<u64>,
    /// Precision that predictors are held in while fitting
    #[arg(long, default_value = "f64")]
    pub precision: Precision,
    /// Seed of shuffles, folds and bootstrap weights
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub seed: u64,
}

macro_rules! choices {
    ($($Name:ident { $($(#[$attribute:meta])* $Variant:ident),* })*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
        pub enum $Name { $($(#[$attribute])* $Variant),* }
    )*};
}

choices! {
    ModelName {
        Gaussian, Binomial, Poisson, QuasiPoisson, QuasiBinomial, Gamma, InverseGaussian, Tweedie, NegativeBinomial,
        Multinomial, MultiGaussian, Cox, Huber, Quantile, Hinge
    }
    Link { Identity, Log, Logit, Probit, Cloglog, Inverse, InverseSquare, Sqrt }
    Ties { Efron, Breslow }
    Method { Auto, AiSgd, Implicit, Asgd, Sgd, Momentum, Nesterov, Saga, PointSaga, Svrg }
    Rate { OneDim, Power, Constant, Eigen, Adagrad, Rmsprop, Fisher, FullFisher }
    Order { Shuffled, Given }
    Precision { F64, F32 }
    ErrorKind { Auto, Model, Sandwich, PlugIn, Bootstrap, RandomScaling, LastIterate, None }
    BootstrapWeights { DoubleOrNothing, Exponential, Poisson }
    Measure { Deviance, Mse, Mae, ErrorRate, Auc }
    Prediction { Response, Link, Class, Survival }
    Interval { Confidence, Prediction }
    Plot { Coefficients, Trace, Bootstrap, Survival, Path, Cv }
    Format { #[value(alias = "tsv")] Csv, Parquet, Libsvm }
    Decimal { #[value(alias = ".")] Point, #[value(alias = ",")] Comma }
}

/// A choice as it is typed.
pub fn spelling(choice: impl ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().into()).unwrap_or_default()
}

fn level(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|level| *level > 0.0 && *level < 1.0)
        .ok_or("expected a number between 0 and 1, such as 0.95")
}

fn size(text: &str) -> Result<usize, &'static str> {
    let (number, unit) = text.split_at(text.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(text.len()));
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|prefix| *prefix == unit.to_lowercase().trim_end_matches('b').trim_end_matches('i'));
    let bytes =
        number.trim().parse::<f64>().ok().zip(power).map(|(number, power)| number * 1024_f64.powi(power as i32));
    bytes
        .filter(|&bytes| bytes >= 1024.0)
        .map(|bytes| bytes as usize)
        .ok_or("expected a size of at least 1KB, such as 64MB or 2GB")
}

fn delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[only] => Ok(only),
        _ => Err("expected one character, or tab"),
    }
}

fn factor(text: &str) -> Result<(String, f64), &'static str> {
    text.rsplit_once('=')
        .and_then(|(term, value)| Some((term.trim().into(), value.trim().parse().ok()?)))
        .ok_or("expected TERM=X, such as age=0")
}
