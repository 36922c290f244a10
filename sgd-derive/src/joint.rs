//! The methods of a model with several predictors, or with estimated fields.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::visit_mut::{self, VisitMut};
use syn::{Error, Expr, Ident, Pat, Result, parse_quote};

use crate::attributes::FORMULAS;
use crate::expand::{Expansion, hidden, ungrouped, untyped};
use crate::fields::Parameter;

/// The keys that make sense without a single `eta`.
const KEYS: [&str; 14] = [
    "loglik",
    "inverse_link",
    "domain",
    "expects",
    "kink",
    "saturated",
    "observed",
    "start",
    "response",
    "crate",
    "name",
    "dispersion",
    "validate",
    "keeper",
];

/// The patterns of a formula's predictors, if its first parameter is an array.
pub(crate) fn predictors(formula: &Expr) -> Option<Vec<&Pat>> {
    let Expr::Closure(closure) = ungrouped(formula) else { return None };
    if let Pat::Slice(array) = untyped(closure.inputs.first()?) { Some(array.elems.iter().collect()) } else { None }
}

/// The local variable that stands for an estimated field in a formula.
fn stand_in(parameter: &Parameter<'_>) -> Ident {
    hidden(&format!("estimated_{}", parameter.member.to_token_stream()).replace("r#", ""))
}

/// Replaces each estimated field by its stand-in, and keeps the first such place.
struct Substitution<'a> {
    parameters: &'a [Parameter<'a>],
    first: Option<Expr>,
}

impl VisitMut for Substitution<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        if let Expr::Field(access) = expr
            && matches!(&*access.base, Expr::Path(base) if base.path.is_ident("self"))
            && let Some(parameter) = self.parameters.iter().find(|own| own.is_estimated && own.member == access.member)
        {
            // As a field of a tuple it is a place, and is lifted like any other field.
            let name = stand_in(parameter);
            let place = if parameter.is_vector() { parse_quote!((*#name)) } else { parse_quote!(#name.0) };
            self.first.get_or_insert(std::mem::replace(expr, place));
        } else {
            visit_mut::visit_expr_mut(self, expr);
        }
    }
}

/// Whether a formula uses `self` as a whole, as a call of a method does, or has a macro, which may.
fn may_read_fields(mut formula: Expr) -> bool {
    struct Search(bool);

    impl VisitMut for Search {
        fn visit_expr_mut(&mut self, expr: &mut Expr) {
            let is_self = |expr: &Expr| matches!(expr, Expr::Path(path) if path.path.is_ident("self"));
            match expr {
                Expr::Field(access) if is_self(&access.base) => {}
                _ if is_self(expr) => self.0 = true,
                _ => visit_mut::visit_expr_mut(self, expr),
            }
        }

        fn visit_macro_mut(&mut self, _: &mut syn::Macro) {
            self.0 = true;
        }
    }

    let mut search = Search(false);
    search.visit_expr_mut(&mut formula);
    search.0
}

impl Expansion<'_> {
    pub(crate) fn joint_methods(&self) -> Result<TokenStream> {
        let names = self.predictor_names()?;
        let mut methods = quote!(const PREDICTORS: &'static [&'static str] = &[#(#names),*];);
        for &(key, parameters) in FORMULAS {
            let Some(formula) = self.attributes.get(key) else { continue };
            let mut formula = ungrouped(formula).clone();
            methods.extend(match key {
                "loglik" | "inverse_link" => {
                    self.substitute(&mut formula);
                    let (body, may_read) = (self.body(&formula, parameters)?, may_read_fields(formula.clone()));
                    let fact = (key == "loglik").then(|| quote!(const MAY_READ_FIELDS: bool = #may_read;));
                    let method = self.method_of_lanes(key, &formula, names.len(), &body)?;
                    quote!(#fact #method)
                }
                "kink" if let Some(place) = self.substitute(&mut formula.clone()) => {
                    return Err(Error::new_spanned(place, "the place of a corner cannot depend on an estimated field"));
                }
                "saturated" if let Some(place) = self.substitute(&mut formula.clone()) => {
                    return Err(Error::new_spanned(
                        place,
                        "a deviance cannot depend on an estimated field; remove `saturated`",
                    ));
                }
                "observed" | "start" => self.method_of_numbers(key, &self.body(&formula, parameters)?),
                _ => self.formula_method(key, self.body(&formula, parameters)?),
            });
        }
        methods.extend([self.field_methods(), self.settings()?]);
        Ok(methods)
    }

    fn substitute(&self, formula: &mut Expr) -> Option<Expr> {
        let mut substitution = Substitution { parameters: self.parameters, first: None };
        substitution.visit_expr_mut(formula);
        substitution.first
    }

    /// None if there is just `eta`.
    fn predictor_names(&self) -> Result<Vec<String>> {
        let kind = "a model with several predictors or an estimated field";
        if let Some(key) = self.attributes.keys().find(|key| !KEYS.iter().any(|allowed| key == allowed)) {
            return Err(Error::new_spanned(
                key,
                format!("{kind} takes no `{key}`; its derivatives all come from `loglik`"),
            ));
        }
        let formula = self.attributes.get("loglik").map(ungrouped);
        let Some(formula @ Expr::Closure(_)) = formula else {
            return Err(Error::new_spanned(formula, format!("{kind} needs a closure here: `loglik = |eta, y| ...`")));
        };
        let name = |pattern: &Pat| match pattern {
            Pat::Ident(name) => Ok(name.ident.to_string().replace("r#", "")),
            other => Err(Error::new_spanned(other, "name each predictor, as in `|[mean, log_sd], y|`")),
        };
        predictors(formula).into_iter().flatten().map(name).collect()
    }

    /// `named` is the number of predictors, or 0 for a plain `eta`.
    fn method_of_lanes(&self, key: &str, formula: &Expr, named: usize, body: &TokenStream) -> Result<TokenStream> {
        let (root, [eta, y, lanes, rest]) = (self.root, ["eta", "y", "lanes", "rest"].map(hidden));
        if matches!(formula, Expr::Closure(_)) && predictors(formula).map_or(0, |own| own.len()) != named {
            return Err(Error::new_spanned(formula, format!("`{key}` must take the same predictors as `loglik`")));
        }
        let (indices, linear) = (0..named, named.max(1));
        let predictors = if named == 0 { quote!(#lanes[0]) } else { quote!([#(#lanes[#indices]),*]) };
        let mut bindings = quote! {
            let #eta = #predictors;
            let mut #rest = #root::__private::Lanes(&#lanes[#linear..]);
        };
        let mut is_ordered = quote!(true);
        for parameter in self.estimated() {
            let (name, value) = (stand_in(parameter), self.next_value(parameter));
            bindings.extend(if parameter.is_vector() {
                quote!(let #name = #value;)
            } else {
                quote!(let #name = (#value,);)
            });
            is_ordered.extend(parameter.is_increasing.then(|| quote!(&& #name.is_sorted_by(|a, b| a < b))));
        }
        Ok(match key {
            "loglik" => quote! {
                #[allow(unused_mut)]
                fn log_likelihood<GenericReal: #root::Real>(&self, #lanes: &[GenericReal], #y: &Self::Response) -> GenericReal {
                    #bindings
                    if !(#is_ordered) {
                        return #root::Real::of(f64::NAN);
                    }
                    #body
                }
            },
            _ => quote! {
                #[allow(unused_mut)]
                fn inverse_link(&self, #lanes: &[f64]) -> #root::__private::PerLane<f64> {
                    type GenericReal = f64;
                    #bindings
                    #root::__private::Numbers::numbers(#root::__private::call(|| #body))
                }
            },
        })
    }

    fn method_of_numbers(&self, key: &str, body: &TokenStream) -> TokenStream {
        let (root, y, name) = (self.root, hidden("y"), quote::format_ident!("{key}"));
        quote! {
            fn #name(&self, #y: &Self::Response) -> ::core::option::Option<#root::__private::PerLane<f64>> {
                type GenericReal = f64;
                let numbers = #root::__private::Numbers::numbers(#root::__private::call(|| #body));
                (!numbers.is_empty()).then_some(numbers)
            }
        }
    }

    fn estimated(&self) -> impl Iterator<Item = &Parameter<'_>> {
        self.parameters.iter().filter(|parameter| parameter.is_estimated)
    }

    /// Takes a field's value from the lanes that are left.
    fn next_value(&self, parameter: &Parameter<'_>) -> TokenStream {
        let (rest, member, interval) = (hidden("rest"), &parameter.member, parameter.interval(self.root));
        match (parameter.is_vector(), parameter.is_bounded()) {
            (true, false) => quote!(#rest.vector(self.#member.len())),
            (true, true) => quote!(&#rest.bounded_vector(self.#member.len(), #interval)[..]),
            (false, _) => quote!(#rest.number(#interval)),
        }
    }

    fn field_methods(&self) -> TokenStream {
        let (root, [each, rest, copy]) = (self.root, ["each", "rest", "copy"].map(hidden));
        let describe = |parameter: &Parameter<'_>| {
            let Parameter { member, is_increasing, .. } = parameter;
            let (name, interval) = (parameter.label(), parameter.interval(root));
            let names = match &parameter.names {
                Some(names) => quote!(::core::option::Option::Some(&#names)),
                None => quote!(::core::option::Option::None),
            };
            match parameter.is_vector() {
                true => {
                    quote!(Vector { name: #name, values: &self.#member, interval: #interval, is_increasing: #is_increasing, names: #names })
                }
                false => quote!(Number { name: #name, value: self.#member, interval: #interval }),
            }
        };
        let assign = |parameter: &Parameter<'_>| {
            let (member, value) = (&parameter.member, self.next_value(parameter));
            if parameter.is_vector() {
                quote!(#copy.#member.copy_from_slice(#value);)
            } else {
                quote!(#copy.#member = #value;)
            }
        };
        let (fields, assignments) = (self.estimated().map(describe), self.estimated().map(assign));
        let members = self.parameters.iter().map(|parameter| &parameter.member);
        quote! {
            fn for_each_field(&self, #each: &mut dyn ::core::ops::FnMut(#root::__private::Field<'_>)) {
                #(#each(#root::__private::Field::#fields);)*
            }

            #[allow(unused_mut)]
            fn with_estimates(&self, #rest: &[f64]) -> Self {
                let mut #rest = #root::__private::Lanes(#rest);
                let mut #copy = Self { #(#members: #root::__private::Copyable::copy(&self.#members)),* };
                #(#assignments)*
                #copy
            }
        }
    }
}
