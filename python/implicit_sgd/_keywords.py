"""The keywords' types and meanings, for editors and type checkers. `None` always stands for the default."""

from collections.abc import Iterable, Mapping
from typing import SupportsFloat, SupportsIndex, TypedDict

from numpy.typing import ArrayLike

Switch = bool | None
Text = str | None
Number = SupportsFloat | None
Count = SupportsIndex | None
Texts = str | Iterable[str] | None
Numbers = str | SupportsFloat | Iterable[SupportsFloat] | None
ByTerm = Mapping[str, SupportsFloat] | Texts
"""A number for each term, as a dictionary or as texts such as `"age=0"`."""


class Reading(TypedDict, total=False):
    """How files are read."""

    memory: str | int | None
    """The memory for rows, such as `"64MB"`; more rows are streamed. The default is half of what is available."""
    format: Text
    """`"csv"`, `"parquet"`, `"arrow"` or `"libsvm"`. The default goes by the name and the content."""
    delimiter: Text
    """One character, or `"tab"`. The default is detected."""
    quotes: Text
    """How a quote is written inside a quoted field: `"doubled"` or `"backslash"`. With `"none"` it is plain text."""
    decimal: Text
    """The decimal mark, `"point"` or `"comma"`. The default is detected."""
    encoding: Text
    """Such as `"windows-1250"`. UTF-8, UTF-16 and Windows-1252 are detected."""
    skip: Count
    """The lines above the header. The default is detected."""
    na: Texts
    """The spellings of a missing value, in place of the usual ones."""
    index_base: Count
    """Whether LIBSVM indices start at 0 or at 1. The default is 0 if that index occurs."""
    columns: Count
    """The width of LIBSVM rows. The default is that of the largest index."""
    subset: Text
    """A condition that rows must meet, such as `"year > 2010"`."""


class Modelling(Reading, total=False):
    """What fits and paths share: the model, the solver and the constraints."""

    model: Text
    """The family or loss, such as `"binomial"`, `"poisson"`, `"cox"` or `"quantile"`. The default is `"gaussian"`."""
    link: Text
    """A GLM's link, such as `"log"` or `"probit"`. The default is R's for the family."""
    predictor: Texts
    """The terms of a model's other predictors, such as `"zero ~ a + b"`. The default is the formula's."""
    power: Number
    """Tweedie's variance power."""
    theta: Number
    """The negative binomial's theta. By default it is estimated."""
    symmetric: Switch
    """Gives a penalised multinomial model coefficients for every class, as glmnet does."""
    ties: Text
    """Cox's treatment of ties: `"efron"`, the default, or `"breslow"`."""
    threshold: Number
    """That of Huber's or the bisquare loss, in the response's units. The default follows an estimated scale."""
    tau: Number
    """The quantile. The default is 0.5."""
    weights: ArrayLike | None
    """The column of prior weights, or for a matrix an array of them."""
    frequencies: Text
    """The column of counts: a row stands for so many identical rows."""
    no_intercept: Switch
    """Fits no intercept."""

    loglik: Text
    """One row's log-likelihood in R's syntax, of `y`, `eta`, further predictors and any column."""
    score: Text
    """Its derivative by `eta`, or any estimating function."""
    mean: Text
    """What such a model predicts. The default is `eta`."""
    start: ByTerm
    """The values that its predictors start from."""

    method: Text
    """`"auto"` certifies the optimum. Any other, such as `"ai-sgd"` or `"saga"`, runs exactly that method."""
    passes: Count
    """Runs so many passes, instead of until converged."""
    max_passes: Count
    """Gives up after so many passes."""
    tolerance: Number
    """The distance from the optimum, in standard errors, that counts as converged. The default is 0.01."""
    order: Text
    """The order of the rows: `"shuffled"`, the default, or `"given"`, as in every stream."""
    keep: Count
    """The most rows that one pass holds. The default goes by the memory and the width."""
    half_life: Number
    """Makes one pass forget: a row this far back counts half."""
    rate: Text
    """The learning rate of a stochastic gradient method, such as `"adagrad"`. The default is `"one-dim"`."""
    rate_scale: Number
    """Multiplies the automatic first rate."""
    rate_initial: Number
    """The first rate `g` of `"one-dim"`, `"power"` or `"constant"`."""
    rate_decay: Number
    """The `a` of `"one-dim"`, whose rate at row `n` is `g (1 + a g n)^-c`."""
    rate_exponent: Number
    """The `c` of `"one-dim"` or `"power"`."""
    momentum: Number
    """That of the methods `"momentum"` and `"nesterov"`. The default is 0.9."""
    burn_in: Count
    """The updates that an average leaves out. The default is automatic."""
    precision: Text
    """What the predictors are held in: `"f64"`, or `"f32"`, which is the default for a `float32` matrix."""
    seed: Count
    """The seed of shuffles, folds and bootstrap weights. The default is 0."""

    penalty_factor: ByTerm
    """Multiplies a term's penalty. 0 leaves it unpenalised."""
    group: Switch
    """The group lasso, which selects each column for all classes or responses together."""
    no_standardize: Switch
    """Applies penalties and rates in the columns' own units."""
    lower: ByTerm
    """Keeps a term's coefficients at or above a number. The term `"."` stands for all slopes."""
    upper: ByTerm
    """Keeps them at or below a number."""


class Fitting(Modelling, total=False):
    """The keywords of `fit` and `Stream`."""

    lambda_: Number
    """The strength of the elastic-net penalty."""
    alpha: Number
    """The lasso's share of the penalty. The default is 1, or 0 for the hinge model."""

    instruments: Text
    """The endogenous terms and their instruments, such as `"price ~ cost + tax"`, for two-stage least squares."""

    criterion: Text
    """What chooses smoothness and variances: `"reml"`, the default for least squares or with a smooth, or `"ml"`."""
    select: Switch
    """Lets each smooth term shrink to nothing, and not just to a straight line."""
    quadrature: Count
    """The nodes of adaptive quadrature over a single random effect. The default, 1, is Laplace's approximation."""

    se: Text
    """The kind of standard errors, such as `"sandwich"`, `"hc3"`, `"bootstrap"` or `"none"`."""
    replicates: Count
    """The bootstrap's replicates. The default is 200."""
    bootstrap_weights: Text
    """`"double-or-nothing"`, the default online; `"exponential"`, the default otherwise; or `"poisson"`."""
    cluster: Texts
    """The column of cluster labels, or several for multi-way errors."""
    time: Text
    """The column of numbers or dates, for `se="hac"`."""
    lags: Number
    """How many times apart `se="hac"` lets errors be correlated."""
    small_sample: Switch
    """Gives clustered and HAC errors the small-sample factor of fixest and Stata."""
    no_level_errors: Switch
    """Gives the levels of large factors no standard errors, which can save much time and memory."""
    level: Number
    """The confidence level. The default is 0.95."""
    all_terms: Switch
    """Prints every term, with each level of the large factors."""
    test: Texts
    """The terms or coefficients of a joint Wald test that all are 0."""
    anova: Switch
    """Adds a type II Wald test of each term."""


class Tracing(Modelling, total=False):
    """The keywords of `path`."""

    lambda_: Numbers
    """The strengths of the penalty. By default they are automatic."""
    alpha: Numbers
    """The lasso's share, or with cross-validation a grid of them. The default is 1, or 0 for the hinge model."""
    lambda_count: Count
    """The number of automatic lambdas. The default is 100."""
    lambda_ratio: Number
    """The last automatic lambda over the first. The default is 0.0001, or 0.01 for wide data."""
    folds: Count
    """Cross-validates on so many random, stratified folds."""
    fold_column: Text
    """Cross-validates on the folds that this column labels."""
    measure: Text
    """What cross-validation scores: `"deviance"`, the default, `"mse"`, `"mae"`, `"error-rate"` or `"auc"`."""


class Choosing(Reading, total=False):
    """Which of a result's fits is used."""

    lambda_: str | Number
    """For a path: a lambda, `"min"` or `"1se"`. The default is `"1se"` if cross-validated, and else the smallest."""
    no_random_effects: Switch
    """Takes every random effect as 0, so that the rows need no grouping."""


class Predicting(Choosing, total=False):
    """The keywords of `predict` and `predict_frame`."""

    type: Text
    """`"response"`, the default, `"link"`, `"class"`, `"survival"`, `"residual"` or `"quantile-residual"`."""
    typed: bool
    """Gives classes as numbers or logicals, if the response had those."""
    interval: str | Switch
    """Adds the ends of an interval: `"confidence"` or `True` for the mean, or `"prediction"` for a new response."""
    level: Number
    """The confidence level. The default is 0.95."""
    times: Numbers
    """The times of `type="survival"`."""
    unseen: Text
    """For a level that the fit did not see: `"error"`, the default, `"missing"`, `"average"` or `"reference"`."""
    carry: Texts
    """The columns that `predict_frame` copies beside the predictions."""
    seed: Count
    """The seed of the random part of quantile residuals. The default is 0."""
    threads: int | None
    """The default is all cores."""
    progress: Switch
    """By default it is shown on a terminal and in a notebook."""


class Averaging(Choosing, total=False):
    """The keywords of `effects`."""

    type: Text
    """`"slope"`, the default, for slopes of numbers and contrasts of levels; `"contrast"` for both; or `"mean"`."""
    of: Texts
    """The columns whose effects are wanted. The default is all that are in terms, or none for means."""
    by: Texts
    """Averages separately for each value of these columns."""
    scale: Text
    """The prediction whose effects are taken: `"response"`, `"link"` or `"survival"`."""
    times: Numbers
    """The times of survival curves. The default is a grid."""
    weights: Text
    """The column of weights for the averages."""
    level: Number
    """The confidence level. The default is 0.95."""


class Checking(Choosing, total=False):
    """The keywords of `check`."""

    bins: Count
    """The bins of the calibration and the lift. The default is 10."""
    unseen: Text
    """For a level that the fit did not see: `"error"`, the default, `"missing"`, `"average"` or `"reference"`."""
