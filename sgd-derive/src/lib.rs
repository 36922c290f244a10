//! `#[derive(Model)]` for the [`sgd`](https://docs.rs/sgd) framework, where it is documented.

mod attributes;
mod expand;
mod fields;
mod helper;
mod joint;
mod lift;

use proc_macro::TokenStream;
use syn::{DeriveInput, parse_macro_input, parse_quote};

/// Implements `sgd_core::Model`, for a crate that depends on `sgd-core` and not on `sgd`.
#[proc_macro_derive(Model, attributes(model, param))]
pub fn derive_for_core(input: TokenStream) -> TokenStream {
    expand::derive(&parse_macro_input!(input as DeriveInput), parse_quote!(::sgd_core)).into()
}

// A macro cannot tell which crate it was reached through, so the facade has an entry of its own.
#[doc(hidden)]
#[proc_macro_derive(FacadeModel, attributes(model, param))]
pub fn derive_for_facade(input: TokenStream) -> TokenStream {
    expand::derive(&parse_macro_input!(input as DeriveInput), parse_quote!(::sgd)).into()
}

#[doc(hidden)]
#[proc_macro_derive(BaseModel, attributes(model, param))]
pub fn derive_for_base(input: TokenStream) -> TokenStream {
    expand::derive(&parse_macro_input!(input as DeriveInput), parse_quote!(::sgd_base)).into()
}

// The facade documents it.
#[doc(hidden)]
#[proc_macro_attribute]
pub fn formula(root: TokenStream, function: TokenStream) -> TokenStream {
    expand_formula(root, function, parse_quote!(::sgd))
}

#[doc(hidden)]
#[proc_macro_attribute]
pub fn base_formula(root: TokenStream, function: TokenStream) -> TokenStream {
    expand_formula(root, function, parse_quote!(::sgd_base))
}

fn expand_formula(root: TokenStream, function: TokenStream, default_root: syn::Path) -> TokenStream {
    let root = if root.is_empty() { default_root } else { parse_macro_input!(root as syn::Path) };
    helper::expand(parse_macro_input!(function as syn::ItemFn), &root)
        .unwrap_or_else(syn::Error::into_compile_error)
        .into()
}

/// The remedy for an unknown name: the nearest known one, or all of them.
fn suggest(unknown: &str, known: &[impl AsRef<str>]) -> String {
    let names = known.iter().map(AsRef::as_ref);
    match names.clone().map(|name| (strsim::jaro_winkler(unknown, name), name)).max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((similarity, name)) if similarity > 0.75 => format!("did you mean `{name}`?"),
        Some(_) => format!("expected one of `{}`", names.collect::<Vec<_>>().join("`, `")),
        None => "there are none".into(),
    }
}
