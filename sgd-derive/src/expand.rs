//! Writing the `impl`.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::{DeriveInput, Error, Expr, Ident, Pat, Path, Result};

use crate::attributes::{Attributes, FORMULAS, Parameter, struct_fields};
use crate::lift::{Binding, Lifter};
use crate::{fields, joint};

pub(crate) fn derive(input: &DeriveInput, default_root: Path) -> TokenStream {
    let mut attributes = Attributes::default();
    let parsed = attributes.parse(input);
    let root = attributes.root.clone().unwrap_or(default_root);
    let expanded = struct_fields(input).and_then(|fields| {
        let parameters = &parsed.and_then(|()| fields::parse(fields, &root))?;
        Expansion { attributes: &attributes, parameters, root: &root }.implementation(input)
    });
    // After a mistake the trait is still implemented, so that its uses add no errors of their own.
    expanded.unwrap_or_else(|error| {
        let stub = quote!(fn score<S: #root::Real>(&self, eta: S, _: &Self::Response) -> S { eta });
        let stub = Expansion { attributes: &attributes, parameters: &[], root: &root }.wrap(input, false, &stub);
        let error = error.into_compile_error();
        quote!(#error #stub)
    })
}

/// The traits whose methods lifted code calls.
pub(crate) fn imports(root: &Path) -> TokenStream {
    quote! {
        #[allow(unused_imports)]
        use #root::{Real as _, __private::rules::*};
    }
}

pub(crate) struct Expansion<'a> {
    pub(crate) attributes: &'a Attributes,
    /// One for each field.
    pub(crate) parameters: &'a [fields::Parameter<'a>],
    pub(crate) root: &'a Path,
}

/// A name that the author's code cannot collide with.
pub(crate) fn hidden(name: &str) -> Ident {
    format_ident!("__{name}", span = Span::mixed_site())
}

pub(crate) fn ungrouped(expr: &Expr) -> &Expr {
    if let Expr::Group(group) = expr { ungrouped(&group.expr) } else { expr }
}

pub(crate) fn untyped(pattern: &Pat) -> &Pat {
    if let Pat::Type(typed) = pattern { &typed.pat } else { pattern }
}

impl Expansion<'_> {
    fn implementation(&self, input: &DeriveInput) -> Result<TokenStream> {
        let has_several =
            ["loglik", "score"].iter().any(|key| self.attributes.get(key).and_then(joint::predictors).is_some());
        let is_joint = has_several || self.parameters.iter().any(|parameter| parameter.is_estimated);
        let methods = if is_joint { self.joint_methods() } else { self.methods() }?;
        Ok(self.wrap(input, is_joint, &methods))
    }

    /// The `impl` of `Model` or, if `is_joint`, of its counterpart for several lanes.
    fn wrap(&self, input: &DeriveInput, is_joint: bool, methods: &TokenStream) -> TokenStream {
        let (root, name, mut generics) = (self.root, &input.ident, input.generics.clone());
        if generics.type_params().next().is_some() {
            let conditions = &mut generics.make_where_clause().predicates;
            conditions.push(syn::parse_quote!(Self: ::core::marker::Send + ::core::marker::Sync));
            for ty in self.parameters.iter().filter(|_| is_joint).map(|parameter| &parameter.field.ty) {
                conditions.push(syn::parse_quote!(#ty: ::core::clone::Clone));
            }
        }
        let (parameters, arguments, conditions) = generics.split_for_impl();
        let response = self.attributes.response.as_ref().map_or(quote!(f64), ToTokens::to_token_stream);
        let implemented = if is_joint { quote!(__private::joint::Joint) } else { quote!(Model) };
        let likelihood =
            is_joint.then(|| quote!(#root::joint_likelihood!([#parameters] #name #arguments [#conditions]);));
        let imports = imports(root);
        quote! {
            #[allow(clippy::all, clippy::pedantic, unused_braces, unused_parens, unused_qualifications)]
            const _: () = {
                #imports

                #[automatically_derived]
                impl #parameters #root::#implemented for #name #arguments #conditions {
                    type Response = #response;
                    #methods
                }

                #likelihood
            };
        }
    }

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
    pub(crate) fn body(&self, formula: &Expr, parameters: &[Parameter]) -> Result<TokenStream> {
        let (root, y, is_struct) = (self.root, hidden("y"), self.attributes.response.is_some());
        let arguments = parameters.iter().map(|parameter| match parameter {
            Parameter::Number(name) => hidden(name).into_token_stream(),
            Parameter::Response if is_struct => quote!(#y),
            Parameter::Response => quote!(<GenericReal as #root::Real>::of(*#y)),
        });
        let Expr::Closure(closure) = formula else {
            let is_method = matches!(formula, Expr::Path(path) if path.path.segments.first().is_some_and(|first| first.ident == "Self"));
            let receiver = is_method.then(|| quote!(self,));
            return Ok(quote!(#formula(#receiver #(#arguments),*)));
        };
        let patterns: Vec<&Pat> = closure.inputs.iter().map(untyped).collect();
        let mut lifter = Lifter::of_model(root, self.parameters);
        for (pattern, parameter) in patterns.iter().zip(parameters) {
            let binding = match (parameter, pattern) {
                (Parameter::Number(_), _) => Binding::Number,
                (Parameter::Response, _) if !is_struct => Binding::NumericResponse,
                (Parameter::Response, Pat::Ident(_)) => Binding::Response,
                (Parameter::Response, _) => Binding::Plain,
            };
            lifter.bind(pattern, binding);
        }
        let body = lifter.lift(&closure.body)?;
        Ok(quote!({ #(let #patterns = #arguments;)* #body }))
    }

    pub(crate) fn formula_method(&self, key: &str, body: TokenStream) -> TokenStream {
        let (root, [eta, y, rate, norm]) = (self.root, ["eta", "y", "rate", "norm"].map(hidden));
        let (y, option) = (quote!(#y: &Self::Response), quote!(::core::option::Option));
        // A closure, so that `return` in a formula means what it says.
        let optional = quote!(::core::convert::Into::<#option<GenericReal>>::into(#root::__private::call(#[inline(always)] || #body)));
        let name = Ident::new(key, Span::call_site());
        let method = match key {
            "loglik" => {
                quote!(fn log_likelihood<GenericReal: #root::Real>(&self, #eta: GenericReal, #y) -> #option<GenericReal> { #optional })
            }
            "step" => {
                quote!(fn step<GenericReal: #root::Real>(&self, #eta: GenericReal, #y, #rate: GenericReal, #norm: GenericReal) -> #option<GenericReal> { #optional })
            }
            "inverse_link" => {
                quote!(fn inverse_link<GenericReal: #root::Real>(&self, #eta: GenericReal) -> GenericReal { #body })
            }
            "kink" | "saturated" | "observed" | "start" => {
                quote!(fn #name(&self, #y) -> #option<f64> { type GenericReal = f64; #optional })
            }
            "domain" => {
                let expects = self
                    .attributes
                    .get("expects")
                    .map_or_else(|| self.domain_text().into_token_stream(), ToTokens::to_token_stream);
                quote!(fn check_response(&self, #y) -> ::core::result::Result<(), &'static str> {
                    type GenericReal = f64;
                    if (|| #body)() { ::core::result::Result::Ok(()) } else { ::core::result::Result::Err(#expects) }
                })
            }
            _ => quote!(fn #name<GenericReal: #root::Real>(&self, #eta: GenericReal, #y) -> GenericReal { #body }),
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
                fn score<GenericReal: #root::Real>(&self, __eta: GenericReal, __y: &Self::Response) -> GenericReal {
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
    pub(crate) fn settings(&self) -> Result<TokenStream> {
        let (root, get) = (self.root, |key| self.attributes.get(key).into_iter());
        let (option, result) = (quote!(::core::option::Option), quote!(::core::result::Result));
        let sample = quote!(__sample: &#root::Sample<'_, Self::Response>);
        let (checks, validate) = (self.parameters.iter().map(|parameter| parameter.checks(root)), get("validate"));
        let mut methods = quote! {
            fn validate(&self) -> #result<(), #root::Error> {
                #(#checks)*
                #(#validate(self)?;)*
                #result::Ok(())
            }
        };
        methods.extend(self.dispersion()?.map(|rule| quote!(fn dispersion(&self) -> #root::Dispersion { #rule })));
        if get("loglik").len() > get("dispersion").len() {
            methods.extend(quote!(
                fn presumes_likelihood(&self) -> bool {
                    true
                }
            ));
        }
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
        methods.extend(get("nuisance_error").map(|value| quote!(fn nuisance_error(&self) -> #option<f64> { #value })));
        methods.extend(get("with_nuisance").map(
            |function| quote!(fn with_nuisance(&self, __value: f64) -> #option<Self> { #function(self, __value) }),
        ));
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
            fn coupling(&self, #sample) -> #result<#option<#root::__private::Box<dyn #root::Coupling>>, #root::Error> { #function(self, __sample) }
        }));
        Ok(methods)
    }
}
