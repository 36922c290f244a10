//! `#[param(...)]`: constraints on fields, checked when a fit starts.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Error, Expr, ExprRange, Field, Fields, Lit, Member, Path, RangeLimits, Result, Type, UnOp};

/// The statements that check every constraint.
pub(crate) fn checks(fields: &Fields, root: &Path) -> Result<TokenStream> {
    let mut checks = TokenStream::new();
    for (field, member) in fields.iter().zip(fields.members()) {
        for attribute in field.attrs.iter().filter(|attribute| attribute.path().is_ident("param")) {
            require_number(field)?;
            attribute.parse_nested_meta(|meta| {
                let name = meta.path.to_token_stream().to_string();
                let (test, requirement) = match name.as_str() {
                    "positive" => (quote!(__value > 0.0), "positive".into()),
                    "non_negative" => (quote!(__value >= 0.0), "zero or positive".into()),
                    "range" => {
                        let range = meta
                            .value()
                            .and_then(|value| value.parse())
                            .map_err(|_| meta.error("write `range = 0.0..1.0` or `range = 0.0..=1.0`"))?;
                        range_test(&range, root)?
                    }
                    _ => {
                        return Err(meta.error(format!(
                            "unknown constraint `{name}`; {}",
                            crate::suggest(&name, &["positive", "non_negative", "range"])
                        )));
                    }
                };
                let label = match &member {
                    Member::Named(name) => name.to_string(),
                    Member::Unnamed(index) => format!("field {}", index.index),
                };
                let value = number(&quote!(self.#member), field.ty.span(), root);
                checks.extend(quote!({
                    let __value = #value;
                    #root::Error::require(#test, #label, __value, #requirement)?;
                }));
                Ok(())
            })?;
        }
    }
    Ok(checks)
}

fn number(value: &TokenStream, span: proc_macro2::Span, root: &Path) -> TokenStream {
    let lifted = quote_spanned!(span=> (&&&&&#root::__private::Lift(&(#value))).lift::<f64>());
    quote_spanned!(span=> #root::__private::Number::number(#lifted))
}

/// Catches the types that are plainly not numbers. The compiler catches the rest.
fn require_number(field: &Field) -> Result<()> {
    const OTHERS: [&str; 7] = ["bool", "char", "String", "Vec", "Option", "Box", "PhantomData"];
    let may_be_number = match &field.ty {
        Type::Path(path) => path.path.segments.last().is_some_and(|last| !OTHERS.iter().any(|name| last.ident == name)),
        Type::Array(_) | Type::Slice(_) | Type::Tuple(_) | Type::Reference(_) => false,
        _ => true,
    };
    if may_be_number {
        Ok(())
    } else {
        Err(Error::new_spanned(
            &field.ty,
            "a `#[param]` constraint needs a number; remove it, or make this field an `f64`",
        ))
    }
}

fn literal(bound: &Expr) -> Option<f64> {
    match bound {
        Expr::Lit(bound) => match &bound.lit {
            Lit::Float(value) => value.base10_parse().ok(),
            Lit::Int(value) => value.base10_parse().ok(),
            _ => None,
        },
        Expr::Unary(negated) if matches!(negated.op, UnOp::Neg(_)) => literal(&negated.expr).map(|value| -value),
        _ => None,
    }
}

fn range_test(range: &ExprRange, root: &Path) -> Result<(TokenStream, String)> {
    let (low, high) = (range.start.as_deref(), range.end.as_deref());
    let is_closed = matches!(range.limits, RangeLimits::Closed(_));
    if low
        .and_then(literal)
        .zip(high.and_then(literal))
        .is_some_and(|(low, high)| low > high || (low == high && !is_closed))
    {
        return Err(Error::new_spanned(
            range,
            "this range is empty; put the smaller bound first, and use `..=` to include the larger",
        ));
    }
    let upper = if is_closed { (quote!(<=), "at most") } else { (quote!(<), "below") };
    let (mut tests, mut words) = (vec![quote!(true)], Vec::new());
    for (bound, (comparison, word)) in
        low.map(|low| (low, (quote!(>=), "at least"))).into_iter().chain(high.map(|high| (high, upper)))
    {
        let value =
            literal(bound).map_or_else(|| number(&bound.to_token_stream(), bound.span(), root), |value| quote!(#value));
        tests.push(quote!(__value #comparison #value));
        words.push(format!(
            "{word} {}",
            literal(bound).map_or_else(|| bound.to_token_stream().to_string(), |value| value.to_string())
        ));
    }
    Ok((quote!(#(#tests)&&*), if words.is_empty() { "finite".into() } else { words.join(" and ") }))
}
