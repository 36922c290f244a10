//! `#[formula]`: a function that is generic over `Real`, written like a formula.

use proc_macro2::TokenStream;
use quote::quote;
use syn::visit_mut::VisitMut;
use syn::{Error, Expr, FnArg, Ident, ItemFn, Path, Result, parse_quote};

use crate::lift::{Binding, Lifter};

/// Gives the lifter's type parameter the author's name.
struct Rename(Ident);

impl VisitMut for Rename {
    fn visit_ident_mut(&mut self, ident: &mut Ident) {
        if ident == "GenericReal" {
            ident.clone_from(&self.0);
        }
    }
}

pub(crate) fn expand(mut function: ItemFn, root: &Path) -> Result<TokenStream> {
    let signature = &function.sig;
    let Some(number) = signature.generics.type_params().next().map(|parameter| parameter.ident.clone()) else {
        let message =
            format!("a formula is generic over its numbers: write `fn {}<S: Real>(x: S) -> S`", signature.ident);
        return Err(Error::new_spanned(&signature.ident, message));
    };
    let mut lifter = Lifter::new(root, None);
    for input in &signature.inputs {
        if let FnArg::Typed(input) = input {
            let is_generic = matches!(&*input.ty, syn::Type::Path(ty) if ty.path.is_ident(&number));
            lifter.bind(&input.pat, if is_generic { Binding::Number } else { Binding::Plain });
        }
    }
    let (block, imports) = (&function.block, crate::expand::imports(root));
    let mut body: Expr = lifter.lift(&parse_quote!(#block))?;
    Rename(number).visit_expr_mut(&mut body);
    let Expr::Block(body) = body else { unreachable!("a block is lifted to a block") };
    let statements = body.block.stmts;
    function.block = parse_quote!({ #imports #(#statements)* });
    Ok(quote!(#[allow(clippy::all, clippy::pedantic, unused_braces, unused_parens)] #function))
}
