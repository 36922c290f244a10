//! What the lifter can tell from an expression's form alone.

use syn::{BinOp, Expr, Ident, Lit, Path, Type, UnOp};

/// The methods of `Real`.
pub(super) const METHODS: &[&str] = &[
    "abs",
    "acos",
    "asin",
    "asinh",
    "atan",
    "atan2",
    "beta_cdf",
    "beta_log_cdf",
    "beta_log_sf",
    "cbrt",
    "ceil",
    "clamp",
    "cos",
    "cosh",
    "erf",
    "erfc",
    "exp",
    "exp_m1",
    "floor",
    "foreign",
    "gamma_cdf",
    "gamma_log_cdf",
    "gamma_log_sf",
    "hypot",
    "inverse_mills",
    "is_finite",
    "is_nan",
    "ln",
    "ln_1p",
    "log10",
    "log2",
    "log_gamma",
    "max",
    "min",
    "mul_add",
    "normal_cdf",
    "normal_log_cdf",
    "normal_log_pdf",
    "normal_pdf",
    "polygamma",
    "powf",
    "powi",
    "recip",
    "round",
    "sigmoid",
    "signum",
    "sin",
    "sinh",
    "softplus",
    "sqrt",
    "student_log_cdf",
    "tan",
    "tanh",
];

/// Its other functions.
pub(super) const FUNCTIONS: &[&str] = &["of", "value", "differentiate"];

pub(super) fn name(expr: &Expr) -> Option<&Ident> {
    if let Expr::Path(path) = expr { path.path.get_ident() } else { None }
}

pub(super) fn is_one_of(name: &Ident, names: &[&str]) -> bool {
    names.iter().any(|known| name == known)
}

/// `x` for `*x`, and otherwise the expression itself.
pub(super) fn behind_star(expr: &Expr) -> &Expr {
    match expr {
        Expr::Unary(unary) if matches!(unary.op, UnOp::Deref(_)) => &unary.expr,
        Expr::Paren(inner) => behind_star(&inner.expr),
        other => other,
    }
}

fn is_type(ty: &Type, names: &[&str]) -> bool {
    matches!(ty, Type::Path(path) if path.path.get_ident().is_some_and(|name| is_one_of(name, names)))
}

pub(super) fn is_float(ty: &Type) -> bool {
    is_type(ty, &["f64", "f32"])
}

pub(super) fn is_integer(ty: &Type) -> bool {
    is_type(ty, &["usize", "u8", "u16", "u32", "u64", "isize", "i8", "i16", "i32", "i64"])
}

pub(super) fn is_float_function(expr: &Expr, function: &str) -> bool {
    matches!(expr, Expr::Path(path) if path.path.segments.iter().map(|part| &part.ident).eq(["f64", function]))
}

/// Whether it is in one of the usual crates of special functions, which all take `f64`.
pub(super) fn is_foreign_function(expr: &Expr) -> bool {
    let Expr::Path(path) = expr else { return false };
    path.path.segments.len() > 1 && is_one_of(&path.path.segments[0].ident, &["libm", "statrs", "puruspe"])
}

pub(super) fn is_arithmetic(operator: BinOp) -> bool {
    matches!(operator, BinOp::Add(_) | BinOp::Sub(_) | BinOp::Mul(_) | BinOp::Div(_) | BinOp::Rem(_))
}

pub(super) fn is_assignment(operator: BinOp) -> bool {
    matches!(operator, BinOp::AddAssign(_) | BinOp::SubAssign(_) | BinOp::MulAssign(_) | BinOp::DivAssign(_))
}

/// By Rust's naming convention.
pub(super) fn is_constant(path: &Path) -> bool {
    path.segments
        .last()
        .map(|last| last.ident.to_string())
        .is_some_and(|name| name.contains(char::is_uppercase) && !name.contains(char::is_lowercase))
}

/// Whether the expression is lifted if it is a number.
pub(super) fn is_lifted(expr: &Expr) -> bool {
    match expr {
        Expr::Lit(literal) => match &literal.lit {
            Lit::Int(value) => matches!(value.suffix(), "" | "f32" | "f64"),
            other => matches!(other, Lit::Float(_)),
        },
        Expr::Unary(unary) => matches!(unary.op, UnOp::Neg(_)) && is_lifted(&unary.expr),
        Expr::Paren(inner) => is_lifted(&inner.expr),
        Expr::Path(path) => is_constant(&path.path),
        Expr::Binary(binary) => is_arithmetic(binary.op) && (is_lifted(&binary.left) || is_lifted(&binary.right)),
        _ => matches!(expr, Expr::Field(_) | Expr::Index(_)),
    }
}
