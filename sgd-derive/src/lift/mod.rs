//! Rewrites plain `f64` arithmetic so that it runs on the type parameter `GenericReal`.
//!
//! A macro cannot see types. So whatever may be a number goes through `Lift`, which converts it only if it is one.

mod calls;
mod syntax;

use std::collections::HashMap;

use proc_macro2::Span;
use quote::ToTokens;
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{
    BinOp, Error, Expr, ExprAssign, ExprBinary, Ident, Lit, LitFloat, Local, Member, Pat, Path, Result, Type, UnOp,
    parse_quote, parse_quote_spanned,
};
use syntax::{behind_star, is_arithmetic, is_assignment, is_constant, is_float, is_integer, is_lifted, name};

use crate::fields::Parameter;

/// What is known of a variable.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Binding {
    /// A parameter of the formula that is a `GenericReal`.
    Number,
    /// The same, for a response.
    NumericResponse,
    /// A reference to a response of the author's type.
    Response,
    /// From a `let`: lifted, if it is a number.
    Lifted,
    /// From a pattern, or an integer by its annotation. It keeps its type until arithmetic needs a `GenericReal`.
    Plain,
}

pub(crate) struct Lifter<'a> {
    root: &'a Path,
    /// Those of `self`, if they are known.
    fields: Option<Vec<String>>,
    /// Those that are declared as `f64` or `f32`.
    float_fields: Vec<Member>,
    is_unsafe: bool,
    bindings: HashMap<String, Binding>,
    error: Option<Error>,
}

struct Names(Vec<String>);

impl VisitMut for Names {
    fn visit_pat_ident_mut(&mut self, pattern: &mut syn::PatIdent) {
        self.0.push(pattern.ident.to_string());
    }
}

impl<'a> Lifter<'a> {
    pub(crate) fn new(root: &'a Path, fields: Option<Vec<String>>) -> Self {
        Self { root, fields, float_fields: Vec::new(), is_unsafe: false, bindings: HashMap::new(), error: None }
    }

    /// For a formula of a model with these fields.
    pub(crate) fn of_model(root: &'a Path, fields: &[Parameter<'_>]) -> Self {
        let names = fields.iter().map(|own| own.member.to_token_stream().to_string()).collect();
        let float_fields = fields.iter().filter(|own| is_float(&own.field.ty)).map(|own| own.member.clone()).collect();
        Self { float_fields, ..Self::new(root, Some(names)) }
    }

    pub(crate) fn bind(&mut self, pattern: &Pat, binding: Binding) {
        let mut names = Names(Vec::new());
        names.visit_pat_mut(&mut pattern.clone());
        self.bindings.extend(names.0.into_iter().map(|name| (name, binding)));
    }

    pub(crate) fn lift(mut self, body: &Expr) -> Result<Expr> {
        let mut body = body.clone();
        self.visit_expr_mut(&mut body);
        self.error.map_or(Ok(body), Err)
    }

    fn fail(&mut self, place: impl ToTokens, message: String) {
        self.error.get_or_insert(Error::new_spanned(place, message));
    }

    fn binding(&self, expr: &Expr) -> Option<Binding> {
        self.bindings.get(&name(expr)?.to_string()).copied()
    }

    /// Forgets afterwards what `visit` binds.
    fn scoped(&mut self, visit: impl FnOnce(&mut Self)) {
        let outer = self.bindings.clone();
        visit(self);
        self.bindings = outer;
    }

    /// Converts `expr` if its type turns out to be a number.
    fn by_type(&self, expr: &mut Expr) {
        let root = self.root;
        *expr = parse_quote_spanned!(Span::call_site().located_at(expr.span())=> (&&&&&#root::__private::Lift(&#expr)).lift::<GenericReal>());
    }

    /// Whether it may be a number that is still of its own type, or a reference to one.
    fn is_plain(&self, expr: &Expr) -> bool {
        matches!(expr, Expr::MethodCall(call) if call.method == "len" && !self.is_own(&call.receiver))
            || matches!(self.binding(behind_star(expr)), Some(Binding::Response | Binding::Plain))
    }

    /// Whether it is the model or a response of the author's type, whose methods' results are lifted.
    fn is_own(&self, receiver: &Expr) -> bool {
        name(receiver).is_some_and(|receiver| receiver == "self") || self.binding(receiver) == Some(Binding::Response)
    }

    /// Visits what is used as a number.
    fn visit_operand(&mut self, expr: &mut Expr) {
        if self.is_plain(expr) { self.by_type(expr) } else { self.visit_expr_mut(expr) }
    }

    /// Visits what is used as a `bool`. A field there needs no lifting, and a misspelt one then gives one error.
    fn visit_condition(&mut self, expr: &mut Expr) {
        if matches!(expr, Expr::Field(_)) { self.visit_place(expr) } else { self.visit_expr_mut(expr) }
    }

    /// Leaves arithmetic in its own type. A variable that was lifted goes back to the type `plain`, if there is one.
    fn visit_unlifted(&mut self, expr: &mut Expr, plain: Option<&Type>) {
        let root = self.root;
        match expr {
            Expr::Lit(_) => {}
            Expr::Paren(inner) => self.visit_unlifted(&mut inner.expr, plain),
            Expr::Unary(unary) => self.visit_unlifted(&mut unary.expr, plain),
            Expr::Binary(ExprBinary { left, op, right, .. }) if is_arithmetic(*op) => {
                [left, right].into_iter().for_each(|operand| self.visit_unlifted(operand, plain));
            }
            Expr::Range(range) => {
                range.start.iter_mut().chain(&mut range.end).for_each(|end| self.visit_unlifted(end, plain));
            }
            _ if plain.is_some() && matches!(self.binding(expr), Some(Binding::Lifted | Binding::NumericResponse)) => {
                *expr = parse_quote!((&&#root::__private::Lift(&#expr)).kind().lower::<#plain, _>(#expr));
            }
            other => self.visit_place(other),
        }
    }

    /// Visits an index or an exponent. What it cannot take apart it leaves as it is, literals and all.
    fn visit_integer(&mut self, expr: &mut Expr, integer: &Type) {
        match expr {
            Expr::Paren(inner) => self.visit_integer(&mut inner.expr, integer),
            Expr::Binary(binary) => {
                [&mut binary.left, &mut binary.right].into_iter().for_each(|own| self.visit_integer(own, integer));
            }
            Expr::Range(range) => {
                range.start.iter_mut().chain(&mut range.end).for_each(|end| self.visit_integer(end, integer));
            }
            Expr::Cast(cast) => self.visit_integer(&mut cast.expr, &parse_quote!(f64)),
            Expr::Path(_) | Expr::Unary(_) => self.visit_unlifted(expr, Some(integer)),
            _ => {}
        }
    }

    /// Checks a place such as `self.knots[0].x`, and leaves it as it is.
    fn visit_place(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Field(access) => {
                let member = access.member.to_token_stream().to_string();
                if name(&access.base).is_some_and(|base| base == "self")
                    && let Some(fields) = &self.fields
                    && !fields.contains(&member)
                {
                    let remedy = crate::suggest(&member, fields);
                    self.fail(&access.member, format!("this model has no field `{member}`; {remedy}"));
                }
                if self.binding(&access.base) == Some(Binding::NumericResponse) {
                    let remedy = "name its type with `response = YourType`";
                    self.fail(&access, format!("the response is one number, and has no field `{member}`; {remedy}"));
                }
                self.visit_place(&mut access.base);
            }
            Expr::Index(index) => {
                self.visit_place(&mut index.expr);
                self.visit_integer(&mut index.index, &parse_quote!(usize));
            }
            Expr::Path(path) => self.visit_path_mut(&mut path.path),
            other => self.visit_expr_mut(other),
        }
    }

    fn visit_binary(&mut self, ExprBinary { left, op, right, .. }: &mut ExprBinary) {
        let is_number = |expr: &Expr| is_lifted(expr) || self.binding(expr).is_some() && !self.is_plain(expr);
        let is_cast = |expr: &Expr| matches!(behind_star(expr), Expr::Cast(cast) if is_integer(&cast.ty));
        let is_numeric = match op {
            _ if is_cast(left) || is_cast(right) => false,
            // Between two integers these mean something else.
            BinOp::Div(_) | BinOp::Rem(_) => !(self.is_plain(left) && self.is_plain(right)),
            _ => is_arithmetic(*op) || is_number(left) || is_number(right),
        };
        match *op {
            BinOp::And(_) | BinOp::Or(_) => [left, right].into_iter().for_each(|side| self.visit_condition(side)),
            _ if is_assignment(*op) => {
                self.visit_place(left);
                if self.is_plain(left) { self.visit_expr_mut(right) } else { self.visit_operand(right) }
            }
            _ if is_numeric && (self.is_plain(left) || self.is_plain(right)) => {
                for side in [left, right] {
                    if self.binding(side).is_some() { self.by_type(side) } else { self.visit_operand(side) }
                }
            }
            _ => [left, right].into_iter().for_each(|side| self.visit_expr_mut(side)),
        }
    }

    fn visit_cast(&mut self, expr: &mut Expr) {
        let Expr::Cast(cast) = expr else { return };
        if !is_float(&cast.ty) {
            return self.visit_unlifted(&mut cast.expr, Some(&parse_quote!(f64)));
        }
        self.visit_unlifted(&mut cast.expr, None);
        // A variable or a field may be generic already, and then has no cast.
        let is_exact = cast.ty.to_token_stream().to_string() == "f64";
        let is_place = matches!(*cast.expr, Expr::Field(_) | Expr::Index(_) | Expr::Path(_));
        *expr = if is_exact && is_place { (*cast.expr).clone() } else { parse_quote!((#expr)) };
        self.by_type(expr);
    }

    fn lift_literal(&self, literal: &Lit) -> Option<Expr> {
        let digits = match literal {
            Lit::Float(value) => value.base10_digits(),
            Lit::Int(value) if matches!(value.suffix(), "" | "f32" | "f64") => value.base10_digits(),
            _ => return None,
        };
        let (root, zero) = (self.root, if digits.ends_with('.') { "0" } else { "" });
        let value = LitFloat::new(&format!("{digits}{zero}f64"), Span::call_site());
        Some(parse_quote!(<GenericReal as #root::Real>::of(#value)))
    }
}

impl VisitMut for Lifter<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        match expr {
            Expr::Lit(literal) => self.lift_literal(&literal.lit).into_iter().for_each(|lifted| *expr = lifted),
            Expr::Field(_) | Expr::Index(_) => {
                self.visit_place(expr);
                self.by_type(expr);
            }
            Expr::Path(path) if is_constant(&path.path) => self.by_type(expr),
            Expr::Path(path) if path.path.segments.len() == 2 && path.path.segments[0].ident == "f64" => {
                *expr = self.generic_function(&path.path.segments[1].ident);
            }
            Expr::Call(_) => self.visit_call(expr),
            Expr::MethodCall(_) => self.visit_method_call(expr),
            Expr::Cast(_) => self.visit_cast(expr),
            Expr::Binary(binary) => self.visit_binary(binary),
            Expr::Unary(unary) if matches!(unary.op, UnOp::Neg(_)) => self.visit_operand(&mut unary.expr),
            Expr::Unary(unary) if matches!(unary.op, UnOp::Not(_)) => self.visit_condition(&mut unary.expr),
            Expr::Reference(reference) => self.visit_place(&mut reference.expr),
            Expr::Unsafe(inner) => {
                let was_unsafe = std::mem::replace(&mut self.is_unsafe, true);
                self.visit_block_mut(&mut inner.block);
                self.is_unsafe = was_unsafe;
            }
            Expr::Repeat(array) => self.visit_expr_mut(&mut array.expr),
            Expr::Assign(ExprAssign { left, right, .. }) => {
                self.visit_place(left);
                self.visit_expr_mut(right);
            }
            Expr::If(choice) => {
                self.scoped(|lifter| {
                    lifter.visit_condition(&mut choice.cond);
                    lifter.visit_block_mut(&mut choice.then_branch);
                });
                choice.else_branch.iter_mut().for_each(|(_, otherwise)| self.visit_expr_mut(otherwise));
            }
            Expr::Let(test) => {
                self.visit_expr_mut(&mut test.expr);
                self.bind(&test.pat, Binding::Plain);
            }
            Expr::Match(choice) => {
                self.visit_place(&mut choice.expr);
                for arm in &mut choice.arms {
                    self.scoped(|lifter| {
                        lifter.bind(&arm.pat, Binding::Plain);
                        lifter.visit_arm_mut(arm);
                    });
                }
            }
            Expr::ForLoop(repeat) => self.scoped(|lifter| {
                lifter.visit_integer(&mut repeat.expr, &parse_quote!(usize));
                lifter.bind(&repeat.pat, Binding::Plain);
                lifter.visit_block_mut(&mut repeat.body);
            }),
            // The types of its parameters may not be known yet, so nothing can be done by them.
            Expr::Closure(closure) => self.scoped(|lifter| {
                let mut names = Names(Vec::new());
                closure.inputs.iter_mut().for_each(|input| names.visit_pat_mut(input));
                lifter.bindings.retain(|name, _| !names.0.contains(name));
                visit_mut::visit_expr_closure_mut(lifter, closure);
            }),
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_block_mut(&mut self, block: &mut syn::Block) {
        self.scoped(|lifter| visit_mut::visit_block_mut(lifter, block));
    }

    fn visit_local_mut(&mut self, local: &mut Local) {
        let mut binding =
            if matches!(crate::expand::untyped(&local.pat), Pat::Ident(_)) { Binding::Lifted } else { Binding::Plain };
        match (&local.pat, &mut local.init) {
            (Pat::Type(typed), Some(init)) if is_integer(&typed.ty) => {
                self.visit_unlifted(&mut init.expr, Some(&typed.ty));
                binding = Binding::Plain;
            }
            (Pat::Type(typed), Some(init)) if is_float(&typed.ty) => {
                self.visit_operand(&mut init.expr);
                self.visit_pat_mut(&mut local.pat);
            }
            (_, Some(init)) if self.is_plain(&init.expr) => binding = Binding::Plain,
            _ => visit_mut::visit_local_mut(self, local),
        }
        self.bind(&local.pat, binding);
    }

    fn visit_type_mut(&mut self, ty: &mut Type) {
        match ty {
            _ if is_float(ty) => *ty = parse_quote!(GenericReal),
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

    /// Nested functions and constants cannot see `GenericReal`.
    fn visit_item_mut(&mut self, _: &mut syn::Item) {}
}
