//! Writing the `impl`.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::{DeriveInput, Error, Expr, Fields, Ident, Pat, Path, Result};

use crate::attributes::{Attributes, FORMULAS, Parameter, struct_fields};
use crate::constraint;
use crate::lift::lift;

pub(crate) fn derive(input: &DeriveInput, default_root: Path) -> TokenStream {
    let mut attributes = Attributes::default();
    let parsed = attributes.parse(input);
    let root = attributes.root.clone().unwrap_or(default_root);
    let methods = struct_fields(input)
        .and_then(|fields| parsed.and_then(|()| Expansion { attributes: &attributes, fields, root: &root }.methods()));
    // After a mistake the trait is still implemented, so that its uses add no errors of their own.
    let (methods, error) = match methods {
        Ok(methods) => (methods, None),
        Err(error) => (
            quote!(fn score<__S: #root::Real>(&self, eta: __S, _: &Self::Response) -> __S { eta }),
            Some(error.into_compile_error()),
        ),
    };
    let (name, response) = (&input.ident, attributes.response.as_ref().map_or(quote!(f64), ToTokens::to_token_stream));
    let mut generics = input.generics.clone();
    if generics.type_params().next().is_some() {
        generics
            .make_where_clause()
            .predicates
            .push(syn::parse_quote!(Self: ::core::marker::Send + ::core::marker::Sync));
    }
    let (parameters, arguments, conditions) = generics.split_for_impl();
    quote! {
        #error
        #[allow(clippy::all, clippy::pedantic, unused_qualifications)]
        const _: () = {
            #[allow(unused_imports)]
            use #root::{Real as _, __private::{Borrowed as _, Convertible as _, Copied as _, Flag as _, Primitive as _}};

            #[automatically_derived]
            impl #parameters #root::Model for #name #arguments #conditions {
                type Response = #response;
                #methods
            }
        };
    }
}

struct Expansion<'a> {
    attributes: &'a Attributes,
    fields: &'a Fields,
    root: &'a Path,
}

/// A name that the author's code cannot collide with.
fn hidden(name: &str) -> Ident {
    format_ident!("__{name}", span = Span::mixed_site())
}

fn ungrouped(expr: &Expr) -> &Expr {
    if let Expr::Group(group) = expr { ungrouped(&group.expr) } else { expr }
}

impl Expansion<'_> {
    fn methods(&self) -> Result<TokenStream> {
        let mut methods = TokenStream::new();
        for &(key, parameters) in FORMULAS {
            if let Some(formula) = self.attributes.get(key) {
                methods.extend(self.formula_method(key, self.body(ungrouped(formula), parameters)?));
            }
        }
        methods.extend(self.derived_score());
        methods.extend(self.settings()?);
        Ok(methods)
    }

    /// An expression that evaluates a formula on the method's hidden parameters.
    fn body(&self, formula: &Expr, parameters: &[Parameter]) -> Result<TokenStream> {
        let (root, y, is_struct) = (self.root, hidden("y"), self.attributes.response.is_some());
        let arguments = parameters.iter().map(|parameter| match parameter {
            Parameter::Number(name) => hidden(name).into_token_stream(),
            Parameter::Response if is_struct => quote!(#y),
            Parameter::Response => quote!(<__S as #root::Real>::of(*#y)),
        });
        let Expr::Closure(closure) = formula else {
            let is_method = matches!(formula, Expr::Path(path) if path.path.segments.first().is_some_and(|first| first.ident == "Self"));
            let receiver = is_method.then(|| quote!(self,));
            return Ok(quote!(#formula(#receiver #(#arguments),*)));
        };
        let patterns: Vec<&Pat> =
            closure.inputs.iter().map(|input| if let Pat::Type(typed) = input { &*typed.pat } else { input }).collect();
        let response = patterns.iter().zip(parameters).find_map(|pair| match pair {
            (Pat::Ident(name), Parameter::Response) if is_struct => Some(name.ident.clone()),
            _ => None,
        });
        let body = lift(&closure.body, self.fields, response, root)?;
        Ok(quote!({ #(let #patterns = #arguments;)* #body }))
    }

    fn formula_method(&self, key: &str, body: TokenStream) -> TokenStream {
        let (root, [eta, y, rate, norm]) = (self.root, ["eta", "y", "rate", "norm"].map(hidden));
        let (y, option) = (quote!(#y: &Self::Response), quote!(::core::option::Option));
        // A closure, so that `return` in a formula means what it says.
        let optional =
            quote!(::core::convert::Into::<#option<__S>>::into(#root::__private::call(#[inline(always)] || #body)));
        let name = Ident::new(key, Span::call_site());
        let method = match key {
            "loglik" => quote!(fn log_likelihood<__S: #root::Real>(&self, #eta: __S, #y) -> #option<__S> { #optional }),
            "step" => {
                quote!(fn step<__S: #root::Real>(&self, #eta: __S, #y, #rate: __S, #norm: __S) -> #option<__S> { #optional })
            }
            "inverse_link" => quote!(fn inverse_link<__S: #root::Real>(&self, #eta: __S) -> __S { #body }),
            "kink" | "saturated" | "observed" | "start" => {
                quote!(fn #name(&self, #y) -> #option<f64> { type __S = f64; #optional })
            }
            "domain" => {
                let expects = self
                    .attributes
                    .get("expects")
                    .map_or_else(|| self.domain_text().into_token_stream(), ToTokens::to_token_stream);
                quote!(fn check_response(&self, #y) -> ::core::result::Result<(), &'static str> {
                    type __S = f64;
                    if (|| #body)() { ::core::result::Result::Ok(()) } else { ::core::result::Result::Err(#expects) }
                })
            }
            _ => quote!(fn #name<__S: #root::Real>(&self, #eta: __S, #y) -> __S { #body }),
        };
        quote!(#[inline(always)] #method)
    }

    fn domain_text(&self) -> String {
        match self.attributes.get("domain").map(ungrouped) {
            Some(Expr::Closure(closure)) => format!("such that `{}`", closure.body.to_token_stream()),
            other => format!("accepted by `{}`", other.to_token_stream()),
        }
    }

    /// The score of a model that gives only its log-likelihood.
    fn derived_score(&self) -> Option<TokenStream> {
        let root = self.root;
        self.attributes.get("score").is_none().then(|| {
            quote! {
                #[inline(always)]
                fn score<__S: #root::Real>(&self, __eta: __S, __y: &Self::Response) -> __S {
                    __eta.differentiate(#[inline(always)] |__eta| {
                        #root::Model::log_likelihood(self, __eta, __y).unwrap_or(#root::Real::of(f64::NAN))
                    })
                }
            }
        })
    }

    fn dispersion(&self) -> Result<Option<TokenStream>> {
        const RULES: [&str; 3] = ["fixed", "pearson", "unknown"];
        let root = self.root;
        let word = match self.attributes.get("dispersion").map(ungrouped) {
            // A likelihood's curvature is its score's variance.
            None => return Ok(self.attributes.get("loglik").map(|_| quote!(#root::Dispersion::Fixed))),
            Some(Expr::Path(path)) if path.path.get_ident().is_some() => path.to_token_stream(),
            Some(Expr::Lit(literal)) => literal.to_token_stream(),
            Some(expression) => return Ok(Some(expression.to_token_stream())),
        };
        match word.to_string().trim_matches('"') {
            "fixed" => Ok(Some(quote!(#root::Dispersion::Fixed))),
            "pearson" => Ok(Some(quote!(#root::Dispersion::Pearson))),
            "unknown" => Ok(Some(quote!(#root::Dispersion::Unknown))),
            other => Err(Error::new_spanned(
                &word,
                format!("unknown dispersion rule `{other}`; {}", crate::suggest(other, &RULES)),
            )),
        }
    }

    /// The methods whose values are not lifted.
    fn settings(&self) -> Result<TokenStream> {
        let (root, get) = (self.root, |key| self.attributes.get(key).into_iter());
        let (option, result) = (quote!(::core::option::Option), quote!(::core::result::Result));
        let sample = quote!(__sample: &#root::Sample<'_, Self::Response>);
        let (checks, validate) = (constraint::checks(self.fields, root)?, get("validate"));
        let mut methods = quote! {
            fn validate(&self) -> #result<(), #root::Error> {
                #checks
                #(#validate(self)?;)*
                #result::Ok(())
            }
        };
        methods.extend(self.dispersion()?.map(|rule| quote!(fn dispersion(&self) -> #root::Dispersion { #rule })));
        methods.extend(get("name").map(|name| quote!(fn name(&self) -> &'static str { #name })));
        methods.extend(get("smoothness").map(|bound| quote!(#[inline(always)] fn smoothness(&self) -> #option<f64> { ::core::convert::Into::into(#bound) })));
        methods
            .extend(get("nuisance").map(|value| quote!(fn nuisance(&self) -> #option<(&'static str, f64)> { #value })));
        methods.extend(
            get("refresh")
                .map(|function| quote!(fn refresh(&self, #sample) -> #option<Self> { #function(self, __sample) })),
        );
        let keeper = get("keeper").next().map_or_else(
            || {
                quote!({
                    use #root::__private::{ByClone as _, WithoutClone as _};
                    (&&#root::__private::Probe::<Self::Response>::NEW).keeper()
                })
            },
            |keeper| quote!(#option::Some(#keeper)),
        );
        methods.extend(
            quote!(#[allow(unused_imports)] fn keeper(&self) -> #option<#root::Keeper<Self::Response>> { #keeper }),
        );
        methods.extend(get("caveat").map(|value| quote!(fn caveat(&self) -> #option<#root::Caveat> { #value })));
        if get("refresh").len() > get("nuisance").len() {
            // With no nuisance parameter to say when there is something to estimate, there always is.
            methods.extend(quote!(
                fn refreshes(&self) -> bool {
                    true
                }
            ));
        }
        methods.extend(get("total_loglik").map(|function| {
            quote! {
                fn total_log_likelihood(&self, __sum: f64, #sample) -> #option<f64> { #function(self, __sum, __sample) }
            }
        }));
        methods.extend(get("coupling").map(|function| quote! {
            fn coupling(&self, #sample) -> #result<#option<::std::boxed::Box<dyn #root::Coupling>>, #root::Error> { #function(self, __sample) }
        }));
        Ok(methods)
    }
}
