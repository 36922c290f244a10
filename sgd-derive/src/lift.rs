//! Rewrites plain `f64` arithmetic so that it runs on the generic scalar `__S`.

use proc_macro2::Span;
use quote::ToTokens;
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{
    BinOp, Error, Expr, ExprAssign, ExprBinary, Fields, Ident, Lit, LitFloat, Path, Result, Type, parse_quote,
    parse_quote_spanned,
};

struct Lifter<'a> {
    root: &'a Path,
    fields: Vec<String>,
    /// The name of a response that is a struct, whose methods' results are lifted like those of `self`.
    response: Option<Ident>,
    error: Option<Error>,
}

pub(crate) fn lift(body: &Expr, fields: &Fields, response: Option<Ident>, root: &Path) -> Result<Expr> {
    let fields = fields.members().map(|member| member.to_token_stream().to_string()).collect();
    let (mut lifter, mut body) = (Lifter { root, fields, response, error: None }, body.clone());
    lifter.visit_expr_mut(&mut body);
    lifter.error.map_or(Ok(body), Err)
}

fn name(expr: &Expr) -> Option<&Ident> {
    if let Expr::Path(path) = expr { path.path.get_ident() } else { None }
}

fn is_float(ty: &Type) -> bool {
    matches!(ty, Type::Path(path) if path.path.is_ident("f64") || path.path.is_ident("f32"))
}

fn is_float_function(expr: &Expr, function: &str) -> bool {
    matches!(expr, Expr::Path(path) if path.path.segments.iter().map(|part| &part.ident).eq(["f64", function]))
}

fn is_assignment(operator: BinOp) -> bool {
    matches!(operator, BinOp::AddAssign(_) | BinOp::SubAssign(_) | BinOp::MulAssign(_) | BinOp::DivAssign(_))
}

/// By Rust's naming convention.
fn is_constant(path: &Path) -> bool {
    path.segments
        .last()
        .map(|last| last.ident.to_string())
        .is_some_and(|name| name.contains(char::is_uppercase) && !name.contains(char::is_lowercase))
}

impl Lifter<'_> {
    /// Converts `expr` if its type turns out to be a number.
    fn by_type(&self, expr: &mut Expr) {
        let root = self.root;
        *expr = parse_quote_spanned!(Span::call_site().located_at(expr.span())=> (&&&&&#root::__private::Lift(&#expr)).lift::<__S>());
    }

    /// Leaves the arithmetic of a conversion's operand in its own type, which may be an integer.
    fn visit_unlifted(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Lit(_) => {}
            Expr::Paren(inner) => self.visit_unlifted(&mut inner.expr),
            Expr::Binary(ExprBinary {
                left,
                op: BinOp::Add(_) | BinOp::Sub(_) | BinOp::Mul(_) | BinOp::Div(_) | BinOp::Rem(_),
                right,
                ..
            }) => [left, right].into_iter().for_each(|operand| self.visit_unlifted(operand)),
            other => self.visit_place(other),
        }
    }

    /// Checks a place such as `self.knots[0].x`, and leaves it as it is.
    fn visit_place(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Field(access) => {
                let member = access.member.to_token_stream().to_string();
                if name(&access.base).is_some_and(|base| base == "self") && !self.fields.contains(&member) {
                    let message =
                        format!("this model has no field `{member}`; {}", crate::suggest(&member, &self.fields));
                    self.error.get_or_insert(Error::new_spanned(&access.member, message));
                }
                self.visit_place(&mut access.base);
            }
            Expr::Index(index) => self.visit_place(&mut index.expr),
            Expr::Path(path) => self.visit_path_mut(&mut path.path),
            other => self.visit_expr_mut(other),
        }
    }
}

impl VisitMut for Lifter<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        let root = self.root;
        match expr {
            Expr::Lit(literal) => {
                let digits = match &literal.lit {
                    Lit::Float(value) => value.base10_digits(),
                    Lit::Int(value) if matches!(value.suffix(), "" | "f32" | "f64") => value.base10_digits(),
                    _ => return,
                };
                let value = LitFloat::new(
                    &format!("{digits}{}f64", if digits.ends_with('.') { "0" } else { "" }),
                    Span::call_site(),
                );
                *expr = parse_quote!(<__S as #root::Real>::of(#value));
            }
            Expr::Field(_) | Expr::Index(_) => {
                self.visit_place(expr);
                self.by_type(expr);
            }
            Expr::Path(path) if is_constant(&path.path) => self.by_type(expr),
            // `f64::max(a, b)` becomes the generic function of the same name.
            Expr::Path(path) if path.path.segments.len() == 2 && path.path.segments[0].ident == "f64" => {
                let function = &path.path.segments[1].ident;
                *expr = parse_quote!(<__S as #root::Real>::#function);
            }
            Expr::Call(call) if is_float_function(&call.func, "from") && call.args.len() == 1 => {
                let argument = &mut call.args[0];
                self.visit_unlifted(argument);
                *argument = parse_quote!((#argument));
                self.by_type(argument);
                *expr = parse_quote!(#root::__private::Indicator::<__S>::indicator(#argument));
            }
            Expr::Call(call) if is_float_function(&call.func, "powi") => {
                self.visit_expr_mut(&mut call.func);
                call.args.iter_mut().take(1).for_each(|base| self.visit_expr_mut(base));
            }
            Expr::Cast(cast) => {
                self.visit_unlifted(&mut cast.expr);
                if is_float(&cast.ty) {
                    *expr = parse_quote!((#expr));
                    self.by_type(expr);
                }
            }
            Expr::MethodCall(call) => {
                let is_own = name(&call.receiver)
                    .is_some_and(|receiver| receiver == "self" || Some(receiver) == self.response.as_ref());
                self.visit_expr_mut(&mut call.receiver);
                // These take an integer.
                if call.method != "powi" && call.method != "polygamma" {
                    call.args.iter_mut().for_each(|argument| self.visit_expr_mut(argument));
                }
                if is_own {
                    self.by_type(expr);
                }
            }
            Expr::Match(choice) => {
                self.visit_place(&mut choice.expr);
                choice.arms.iter_mut().for_each(|arm| self.visit_arm_mut(arm));
            }
            Expr::Reference(reference) => self.visit_place(&mut reference.expr),
            Expr::Repeat(array) => self.visit_expr_mut(&mut array.expr),
            Expr::Assign(ExprAssign { left, right, .. }) => {
                self.visit_place(left);
                self.visit_expr_mut(right);
            }
            Expr::Binary(binary) if is_assignment(binary.op) => {
                self.visit_place(&mut binary.left);
                self.visit_expr_mut(&mut binary.right);
            }
            Expr::ForLoop(repeat) => self.visit_block_mut(&mut repeat.body),
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_type_mut(&mut self, ty: &mut Type) {
        match ty {
            _ if is_float(ty) => *ty = parse_quote!(__S),
            Type::Array(array) => self.visit_type_mut(&mut array.elem),
            _ => visit_mut::visit_type_mut(self, ty),
        }
    }

    /// Inside a `macro_rules!` expansion, the author's `self` must be made to mean the method's.
    fn visit_ident_mut(&mut self, ident: &mut Ident) {
        if ident == "self" {
            ident.set_span(Span::call_site().located_at(ident.span()));
        }
    }

    /// Nested functions and constants cannot see `__S`.
    fn visit_item_mut(&mut self, _: &mut syn::Item) {}
}
