//! Lifting calls of functions and methods.

use proc_macro2::Span;
use quote::quote;
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, ExprCall, ExprMethodCall, ExprPath, GenericArgument, Ident, Index, parse_quote};

use super::syntax::{FUNCTIONS, METHODS, is_float, is_float_function, is_foreign_function, is_lifted, is_one_of, name};
use super::{Binding, Lifter};
use crate::expand::hidden;

const FOREIGN: &str = "give it with its derivatives, as `x.foreign(|x| [value, slope, bend])`";

impl Lifter<'_> {
    /// What `f64::max` and its like become.
    pub(super) fn generic_function(&mut self, function: &Ident) -> Expr {
        if !is_one_of(function, METHODS) && !is_one_of(function, FUNCTIONS) {
            self.fail(function, format!("`{function}` is not among the methods of `Real`; {FOREIGN}"));
        }
        let root = self.root;
        parse_quote!(<GenericReal as #root::Real>::#function)
    }

    pub(super) fn visit_call(&mut self, expr: &mut Expr) {
        let (root, Expr::Call(call)) = (self.root, &mut *expr) else { return };
        if is_foreign_function(&call.func) {
            let message =
                format!("this function takes `f64`, which has no derivative; use a method of `Real`, or {FOREIGN}");
            self.fail(&call.func, message);
        } else if is_float_function(&call.func, "from") && call.args.len() == 1 {
            let argument = &mut call.args[0];
            self.visit_unlifted(argument, None);
            *argument = parse_quote!((#argument));
            self.by_type(argument);
            *expr = parse_quote!(#root::__private::Indicator::<GenericReal>::indicator(#argument));
        } else if is_float_function(&call.func, "powi") {
            self.visit_expr_mut(&mut call.func);
            call.args.iter_mut().take(1).for_each(|base| self.visit_operand(base));
            call.args.iter_mut().skip(1).for_each(|exponent| self.visit_integer(exponent, &parse_quote!(i32)));
        } else if let Some(signature) = self.signature_of_helper(call) {
            *expr = self.helper_call(call, &signature);
        } else {
            visit_mut::visit_expr_call_mut(self, call);
        }
    }

    /// The method that passes an argument which is known to be a number, by whether it has a derivative.
    fn way_to_pass(&self, argument: &Expr) -> Option<Ident> {
        let way = match argument {
            Expr::Lit(_) if is_lifted(argument) => "constant",
            Expr::Field(access) => match name(&access.base)?.to_string() {
                base if base == "self" && self.float_fields.contains(&access.member) => "constant",
                base if base.starts_with("__estimated_") => "estimate",
                _ => return None,
            },
            _ => return None,
        };
        Some(Ident::new(way, Span::call_site().located_at(argument.span())))
    }

    /// What finds the types of a plain function's parameters, if the call passes it a literal or a field.
    fn signature_of_helper(&self, call: &ExprCall) -> Option<Ident> {
        const SIGNATURES: [&str; 6] = ["one", "two", "three", "four", "five", "six"];
        let Expr::Path(ExprPath { qself: None, path, .. }) = &*call.func else { return None };
        let is_function = path.segments.last()?.ident.to_string().starts_with(char::is_lowercase)
            && path.segments[0].ident != "f64"
            && self.binding(&call.func).is_none()
            && !self.is_unsafe;
        // A closure takes the types of its parameters from a direct call.
        let has_closure = call.args.iter().any(|argument| matches!(argument, Expr::Closure(_)));
        let has_number = call.args.iter().any(|argument| self.way_to_pass(argument).is_some());
        let signature = SIGNATURES.get(call.args.len().checked_sub(1)?)?;
        (is_function && has_number && !has_closure).then(|| Ident::new(signature, Span::call_site()))
    }

    /// A call whose literals and fields stay `f64` where the function takes that.
    fn helper_call(&mut self, call: &mut ExprCall, signature: &Ident) -> Expr {
        let ways: Vec<_> = call.args.iter().map(|argument| self.way_to_pass(argument)).collect();
        visit_mut::visit_expr_call_mut(self, call);
        let (root, path, [function, parameters]) = (self.root, &call.func, ["function", "parameters"].map(hidden));
        let pass = |(place, (argument, way)): (usize, (&Expr, Option<Ident>))| {
            let place = Index::from(place);
            way.map_or_else(|| quote!(#argument), |way| quote!((&&&#parameters.#place).#way(#argument)))
        };
        let arguments = call.args.iter().zip(ways).enumerate().map(pass);
        parse_quote!(({
            let #function = &#path;
            let #parameters = #root::__private::helper::#signature(::core::marker::PhantomData::<GenericReal>, #function);
            #function(#(#arguments),*)
        }))
    }

    pub(super) fn visit_method_call(&mut self, expr: &mut Expr) {
        let Expr::MethodCall(call) = expr else { return };
        let is_own = self.is_own(&call.receiver);
        let is_of_number = is_one_of(&call.method, METHODS);
        if is_of_number {
            self.visit_operand(&mut call.receiver)
        } else {
            self.visit_expr_mut(&mut call.receiver)
        }
        let (method, item) = (call.method.to_string(), hidden("item"));
        let mut lifted: Expr = parse_quote!(#item);
        self.by_type(&mut lifted);
        match method.as_str() {
            "powi" => call.args.iter_mut().for_each(|exponent| self.visit_integer(exponent, &parse_quote!(i32))),
            "polygamma" => {}
            _ if is_own => call.args.iter_mut().for_each(|argument| self.visit_expr_mut(argument)),
            "foreign" => {}
            "get" | "nth" | "take" | "skip" | "windows" | "chunks" => {
                call.args.iter_mut().for_each(|index| self.visit_integer(index, &parse_quote!(usize)));
            }
            "sum" | "product" if is_float_total(call) => {
                let (receiver, method) = (&call.receiver, &call.method);
                return *expr = parse_quote!(#receiver.map(|#item| #lifted).#method::<GenericReal>());
            }
            "unwrap_or" if call.args.first().is_some_and(is_lifted) => {
                let receiver = &call.receiver;
                *call.receiver = parse_quote!(#receiver.map(|#item| #lifted));
                self.visit_expr_mut(&mut call.args[0]);
            }
            _ if is_of_number => call.args.iter_mut().for_each(|argument| self.visit_operand(argument)),
            _ => call.args.iter_mut().for_each(|argument| self.visit_argument(argument)),
        }
        if is_own {
            self.by_type(expr);
        }
    }

    /// A closure that is given to a method, such as `map`, has the types of its parameters from there.
    fn visit_argument(&mut self, argument: &mut Expr) {
        let Expr::Closure(closure) = argument else { return self.visit_expr_mut(argument) };
        self.scoped(|lifter| {
            closure.inputs.iter().for_each(|input| lifter.bind(input, Binding::Plain));
            visit_mut::visit_expr_closure_mut(lifter, closure);
        });
    }
}

/// Whether it totals an iterator, and does not ask for an integer.
fn is_float_total(call: &ExprMethodCall) -> bool {
    let is_float = |argument: &GenericArgument| matches!(argument, GenericArgument::Type(ty) if is_float(ty));
    let is_chain = matches!(&*call.receiver, Expr::MethodCall(inner) if inner.method != "lift");
    is_chain && call.turbofish.as_ref().is_none_or(|types| types.args.iter().all(is_float))
}
