//! The functions of a likelihood's text. All but a few primitives are themselves written in that language.
//!
//! Names that start with a dot are for this file alone. `.scale(a, b)` is a product that is 0 if either factor is, so that
//! 0 * log(0) is 0.

use std::sync::LazyLock;

use sgd_core::__private::tape::{Tail, Unary};

use crate::formula::{Argument, Expr, Statement, program};

/// A function that the graph has an operation for.
#[derive(Clone, Copy)]
pub(super) enum Primitive {
    Unary(Unary),
    Scale,
    Select,
    Tail(Tail),
}

/// In some of R's functions other parameters stand before these, so that a place would mean another thing there.
pub(super) const SWITCHES: [&str; 3] = ["log", "lower.tail", "log.p"];

/// What a call of a function comes to.
pub(super) enum Body {
    Primitive(Primitive),
    Statements(Vec<Statement>),
}

pub(super) struct Function {
    pub(super) name: String,
    /// Each with its default, which may use the parameters before it. Those in [`SWITCHES`] must be given by name.
    pub(super) parameters: Vec<(String, Option<Expr>)>,
    pub(super) body: Body,
    /// For a density, the condition on its arguments outside which it is 0.
    pub(super) support: Option<Expr>,
}

/// Every function, those of one name in the order in which a call tries them.
pub(super) static LIBRARY: LazyLock<Vec<Function>> = LazyLock::new(|| {
    let primitives = PRIMITIVES.map(|(name, primitive)| {
        Function::new(&format!("{name}({})", primitive.parameters()), Body::Primitive(primitive))
    });
    let functions = FUNCTIONS.map(|(signature, body)| Function::written(signature, body));
    primitives.into_iter().chain(functions).chain(DISTRIBUTIONS.iter().flat_map(Distribution::functions)).collect()
});

fn parsed(text: &str) -> Vec<Statement> {
    program(text).expect("the library is well formed")
}

impl Function {
    fn new(signature: &str, body: Body) -> Self {
        let Expr::Call(name, arguments) = parsed(signature).remove(0).value else {
            panic!("{signature} is no signature")
        };
        let parameter = |Argument { name, value }| match name {
            Some(name) => (name, Some(value)),
            None => (value.to_string(), None),
        };
        Self { name, parameters: arguments.into_iter().map(parameter).collect(), body, support: None }
    }

    fn written(signature: &str, body: &str) -> Self {
        Self::new(signature, Body::Statements(parsed(body)))
    }
}

impl Primitive {
    fn parameters(self) -> &'static str {
        match self {
            Self::Unary(_) => "x",
            Self::Scale => "a, b",
            Self::Select => "test, yes, no",
            Self::Tail(_) => "x, a, b",
        }
    }
}

const PRIMITIVES: [(&str, Primitive); 30] = [
    ("abs", Primitive::Unary(Unary::Abs)),
    ("sign", Primitive::Unary(Unary::Sign)),
    ("floor", Primitive::Unary(Unary::Floor)),
    ("sqrt", Primitive::Unary(Unary::Sqrt)),
    ("exp", Primitive::Unary(Unary::Exp)),
    ("expm1", Primitive::Unary(Unary::Expm1)),
    ("log1p", Primitive::Unary(Unary::Log1p)),
    ("sin", Primitive::Unary(Unary::Sin)),
    ("cos", Primitive::Unary(Unary::Cos)),
    ("asin", Primitive::Unary(Unary::Asin)),
    ("atan", Primitive::Unary(Unary::Atan)),
    ("sinh", Primitive::Unary(Unary::Sinh)),
    ("cosh", Primitive::Unary(Unary::Cosh)),
    ("tanh", Primitive::Unary(Unary::Tanh)),
    ("asinh", Primitive::Unary(Unary::Asinh)),
    ("lgamma", Primitive::Unary(Unary::Gamma(0))),
    ("digamma", Primitive::Unary(Unary::Gamma(1))),
    ("trigamma", Primitive::Unary(Unary::Gamma(2))),
    ("ifelse", Primitive::Select),
    (".log", Primitive::Unary(Unary::Log)),
    (".round", Primitive::Unary(Unary::Round)),
    (".sigmoid", Primitive::Unary(Unary::Sigmoid)),
    (".softplus", Primitive::Unary(Unary::Softplus)),
    (".normal_below", Primitive::Unary(Unary::NormalLogCdf)),
    (".scale", Primitive::Scale),
    (".gamma_below", Primitive::Tail(Tail::GammaBelow)),
    (".gamma_above", Primitive::Tail(Tail::GammaAbove)),
    (".beta_below", Primitive::Tail(Tail::BetaBelow)),
    (".beta_above", Primitive::Tail(Tail::BetaAbove)),
    (".student_below", Primitive::Tail(Tail::StudentBelow)),
];

/// Functions as their signatures and bodies. Of two with one name, the first that takes a call's arguments is meant.
const FUNCTIONS: [(&str, &str); 16] = [
    ("log(x)", ".log(x)"),
    ("log(x, base)", ".log(x) / .log(base)"),
    ("log2(x)", "log(x, 2)"),
    ("log10(x)", "log(x, 10)"),
    ("tan(x)", "sin(x) / cos(x)"),
    ("acos(x)", "pi / 2 - asin(x)"),
    ("ceiling(x)", "-floor(-x)"),
    ("trunc(x)", "sign(x) * floor(abs(x))"),
    ("round(x, digits = 0)", ".round(x * 10^digits) / 10^digits"),
    ("I(x)", "x"),
    ("as.numeric(x)", "x"),
    ("as.integer(x)", "trunc(x)"),
    ("lbeta(a, b)", "lgamma(a) + lgamma(b) - lgamma(a + b)"),
    ("lfactorial(x)", "lgamma(x + 1)"),
    ("lchoose(n, k)", "lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)"),
    (".log1mexp(x)", "ifelse(x < -1, log1p(-exp(x)), log(-expm1(x)))"),
];

/// A family of R's, which gives a density `d<name>` and a distribution function `p<name>`. Its formulas are of `x`.
struct Distribution {
    name: &'static str,
    /// As in R, in R's order.
    parameters: &'static str,
    /// Outside these parameters, everything is NaN.
    valid: &'static str,
    /// Outside these values, the density is 0.
    support: &'static str,
    log_density: &'static str,
    /// The logarithms of the probabilities of being at most `x`, and above it.
    log_below: &'static str,
    log_above: &'static str,
}

impl Distribution {
    /// Its density and its distribution function. A switch that is a constant leaves only its own branch in the graph.
    fn functions(&self) -> [Function; 2] {
        let Self { name, parameters, valid, support, log_density, log_below, log_above } = self;
        let (steps, log_density) = log_density
            .rsplit_once("; ")
            .map_or((String::new(), *log_density), |(steps, last)| (format!("{steps};"), last));
        let density = format!(
            "{steps} value <- ifelse({valid}, ifelse({support}, {log_density}, -Inf), NaN); ifelse(log, value, exp(value))"
        );
        // The logistic function is its own node, whose logarithms and range the graph knows.
        let plain = match *name {
            "logis" => "ifelse(scale > 0, .sigmoid(ifelse(lower.tail, 1, -1) * (x - location) / scale), NaN)",
            _ => "exp(value)",
        };
        let cumulative = format!(
            "x <- q; value <- ifelse({valid}, ifelse(lower.tail, {log_below}, {log_above}), NaN); ifelse(log.p, value, {plain})"
        );
        let support = Some(parsed(support).remove(0).value);
        [
            Function { support, ..Function::written(&format!("d{name}(x, {parameters}, log = FALSE)"), &density) },
            Function::written(&format!("p{name}(q, {parameters}, lower.tail = TRUE, log.p = FALSE)"), &cumulative),
        ]
    }
}

const COUNTS: &str = "x >= 0 & x == floor(x)";

/// Of two with one name, the first that takes a call's arguments is meant.
const DISTRIBUTIONS: [Distribution; 13] = [
    Distribution {
        name: "norm",
        parameters: "mean = 0, sd = 1",
        valid: "sd > 0",
        support: "TRUE",
        log_density: "-0.5 * ((x - mean) / sd)^2 - (log(sd) + log(2 * pi) / 2)",
        log_below: ".normal_below((x - mean) / sd)",
        log_above: ".normal_below((mean - x) / sd)",
    },
    Distribution {
        name: "lnorm",
        parameters: "meanlog = 0, sdlog = 1",
        valid: "sdlog > 0",
        support: "x > 0",
        log_density: "dnorm(log(x), meanlog, sdlog, log = TRUE) - log(x)",
        log_below: "ifelse(x > 0, .normal_below((log(x) - meanlog) / sdlog), -Inf)",
        log_above: "ifelse(x > 0, .normal_below((meanlog - log(x)) / sdlog), 0)",
    },
    Distribution {
        name: "logis",
        parameters: "location = 0, scale = 1",
        valid: "scale > 0",
        support: "TRUE",
        log_density: "z <- (x - location) / scale; -.softplus(z) - .softplus(-z) - log(scale)",
        log_below: "-.softplus(-((x - location) / scale))",
        log_above: "-.softplus((x - location) / scale)",
    },
    Distribution {
        name: "t",
        parameters: "df",
        valid: "df > 0",
        support: "TRUE",
        log_density: "lgamma((df + 1) / 2) - lgamma(df / 2) - (log(df) + log(pi)) / 2 - (df + 1) / 2 * log1p(x^2 * (1 / df))",
        log_below: ".student_below(x, df, 0)",
        log_above: ".student_below(-x, df, 0)",
    },
    Distribution {
        name: "gamma",
        parameters: "shape, rate = 1",
        valid: "shape > 0 & rate > 0",
        support: "x >= 0",
        log_density: ".scale(shape - 1, log(x)) - x * rate + shape * log(rate) - lgamma(shape)",
        log_below: ".gamma_below(x * rate, shape, 0)",
        log_above: ".gamma_above(x * rate, shape, 0)",
    },
    Distribution {
        name: "gamma",
        parameters: "shape, scale",
        valid: "shape > 0 & scale > 0",
        support: "x >= 0",
        log_density: ".scale(shape - 1, log(x)) - x / scale - shape * log(scale) - lgamma(shape)",
        log_below: ".gamma_below(x / scale, shape, 0)",
        log_above: ".gamma_above(x / scale, shape, 0)",
    },
    Distribution {
        name: "exp",
        parameters: "rate = 1",
        valid: "rate > 0",
        support: "x >= 0",
        log_density: "log(rate) - rate * x",
        log_below: "ifelse(x > 0, .log1mexp(-rate * x), -Inf)",
        log_above: "ifelse(x > 0, -rate * x, 0)",
    },
    Distribution {
        name: "beta",
        parameters: "shape1, shape2",
        valid: "shape1 > 0 & shape2 > 0",
        support: "x >= 0 & x <= 1",
        log_density: ".scale(shape1 - 1, log(x)) + .scale(shape2 - 1, log1p(-x)) - lbeta(shape1, shape2)",
        log_below: ".beta_below(x, shape1, shape2)",
        log_above: ".beta_above(x, shape1, shape2)",
    },
    Distribution {
        name: "weibull",
        parameters: "shape, scale = 1",
        valid: "shape > 0 & scale > 0",
        support: "x >= 0",
        log_density: "z <- log(x) - log(scale); log(shape) - log(scale) + .scale(shape - 1, z) - exp(shape * z)",
        log_below: "ifelse(x > 0, .log1mexp(-exp(shape * (log(x) - log(scale)))), -Inf)",
        log_above: "ifelse(x > 0, -exp(shape * (log(x) - log(scale))), 0)",
    },
    Distribution {
        name: "pois",
        parameters: "lambda",
        valid: "lambda >= 0",
        support: COUNTS,
        log_density: ".scale(x, log(lambda)) - lambda - lfactorial(x)",
        log_below: "ifelse(x >= 0, ifelse(x < Inf, .gamma_above(lambda, floor(x) + 1, 0), 0), -Inf)",
        log_above: "ifelse(x >= 0, ifelse(x < Inf, .gamma_below(lambda, floor(x) + 1, 0), -Inf), 0)",
    },
    Distribution {
        name: "binom",
        parameters: "size, prob",
        valid: "size >= 0 & size == floor(size) & prob >= 0 & prob <= 1",
        support: "x >= 0 & x == floor(x) & x <= size",
        log_density: "lchoose(size, x) + .scale(x, log(prob)) + .scale(size - x, log1p(-prob))",
        log_below: "ifelse(x >= 0, ifelse(x < size, .beta_above(prob, floor(x) + 1, size - floor(x)), 0), -Inf)",
        log_above: "ifelse(x >= 0, ifelse(x < size, .beta_below(prob, floor(x) + 1, size - floor(x)), -Inf), 0)",
    },
    Distribution {
        name: "nbinom",
        parameters: "size, prob",
        valid: "size > 0 & prob > 0 & prob <= 1",
        support: COUNTS,
        log_density: "lgamma(x + size) - lgamma(size) - lfactorial(x) + size * log(prob) + .scale(x, log1p(-prob))",
        log_below: "ifelse(x >= 0, ifelse(x < Inf, .beta_below(prob, size, floor(x) + 1), 0), -Inf)",
        log_above: "ifelse(x >= 0, ifelse(x < Inf, .beta_above(prob, size, floor(x) + 1), -Inf), 0)",
    },
    Distribution {
        name: "nbinom",
        parameters: "size, mu",
        valid: "size > 0 & mu >= 0",
        support: COUNTS,
        log_density: "lgamma(x + size) - lgamma(size) - lfactorial(x) - (size + x) * log1p(mu / size) + \
            .scale(x, log(mu) - log(size))",
        log_below: "ifelse(x >= 0, ifelse(x < Inf, .beta_above(mu / (size + mu), floor(x) + 1, size), 0), -Inf)",
        log_above: "ifelse(x >= 0, ifelse(x < Inf, .beta_below(mu / (size + mu), floor(x) + 1, size), -Inf), 0)",
    },
];
