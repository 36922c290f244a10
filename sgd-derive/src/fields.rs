//! `#[param(...)]`: constraints on fields, checked when a fit starts, and the fields that it estimates.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::meta::ParseNestedMeta;
use syn::spanned::Spanned;
use syn::{Error, Expr, ExprRange, Field, Fields, Lit, Member, Path, RangeLimits, Result, Type, UnOp};

const WORDS: [&str; 6] = ["positive", "non_negative", "range", "estimate", "increasing", "names"];

/// What the attributes of one field say.
pub(crate) struct Parameter<'a> {
    pub(crate) field: &'a Field,
    pub(crate) member: Member,
    /// Each constraint as a test of `__value`, and in words.
    tests: Vec<(TokenStream, String)>,
    /// The calls that narrow an `Interval` to what the constraints allow.
    narrowing: TokenStream,
    pub(crate) is_estimated: bool,
    pub(crate) is_increasing: bool,
    pub(crate) names: Option<Expr>,
}

/// One for each field, with or without attributes.
pub(crate) fn parse<'a>(fields: &'a Fields, root: &Path) -> Result<Vec<Parameter<'a>>> {
    fields.iter().zip(fields.members()).map(|(field, member)| Parameter::parse(field, member, root)).collect()
}

impl<'a> Parameter<'a> {
    fn parse(field: &'a Field, member: Member, root: &Path) -> Result<Self> {
        let mut parameter = Self {
            field,
            member,
            tests: Vec::new(),
            narrowing: TokenStream::new(),
            is_estimated: false,
            is_increasing: false,
            names: None,
        };
        for attribute in field.attrs.iter().filter(|attribute| attribute.path().is_ident("param")) {
            attribute.parse_nested_meta(|meta| parameter.parse_word(&meta, root))?;
        }
        parameter.objection().map_or(Ok(()), |message| Err(Error::new_spanned(&field.ty, message)))?;
        Ok(parameter)
    }

    fn parse_word(&mut self, meta: &ParseNestedMeta<'_>, root: &Path) -> Result<()> {
        match meta.path.to_token_stream().to_string().as_str() {
            "positive" => self.constrain(quote!(__value > 0.0), "positive", quote!(.above(0.0))),
            "non_negative" => self.constrain(quote!(__value >= 0.0), "zero or positive", quote!(.above(0.0))),
            "range" => {
                let range = meta.value().and_then(|value| value.parse());
                self.add_range(
                    &range.map_err(|_| meta.error("write `range = 0.0..1.0` or `range = 0.0..=1.0`"))?,
                    root,
                )?;
            }
            "estimate" => self.is_estimated = true,
            "increasing" => self.is_increasing = true,
            "names" => self.names = Some(meta.value()?.parse()?),
            word => return Err(meta.error(format!("unknown constraint `{word}`; {}", crate::suggest(word, &WORDS)))),
        }
        Ok(())
    }

    fn constrain(&mut self, test: TokenStream, words: &str, narrowing: TokenStream) {
        self.tests.push((test, words.into()));
        self.narrowing.extend(narrowing);
    }

    fn add_range(&mut self, range: &ExprRange, root: &Path) -> Result<()> {
        let (low, high) = (range.start.as_deref(), range.end.as_deref());
        let is_closed = matches!(range.limits, RangeLimits::Closed(_));
        let ends = low.and_then(literal).zip(high.and_then(literal));
        if ends.is_some_and(|(low, high)| low > high || (low == high && !is_closed)) {
            let message = "this range is empty; put the smaller bound first, and use `..=` to include the larger";
            return Err(Error::new_spanned(range, message));
        }
        let lower = (quote!(>=), "at least", quote!(above));
        let upper =
            if is_closed { (quote!(<=), "at most", quote!(below)) } else { (quote!(<), "below", quote!(below)) };
        let (mut tests, mut words, mut narrowing) = (vec![quote!(true)], Vec::new(), TokenStream::new());
        for (bound, (comparison, word, side)) in low.zip(Some(lower)).into_iter().chain(high.zip(Some(upper))) {
            let tokens = bound.to_token_stream();
            let value = literal(bound).map_or_else(|| number(&tokens, bound.span(), root), |value| quote!(#value));
            tests.push(quote!(__value #comparison #value));
            narrowing.extend(quote!(.#side(#value)));
            words.push(format!(
                "{word} {}",
                literal(bound).map_or_else(|| tokens.to_string(), |value| value.to_string())
            ));
        }
        self.constrain(
            quote!(#(#tests)&&*),
            &if words.is_empty() { "finite".into() } else { words.join(" and ") },
            narrowing,
        );
        Ok(())
    }

    /// Catches the types that plainly do not suit the attributes. The compiler catches the rest.
    fn objection(&self) -> Option<&'static str> {
        const OTHERS: [&str; 7] = ["bool", "char", "String", "Vec", "Option", "Box", "PhantomData"];
        let ty = &self.field.ty;
        let may_be_number = !matches!(ty, Type::Array(_) | Type::Slice(_) | Type::Tuple(_) | Type::Reference(_))
            && !OTHERS.iter().any(|name| is_named(ty, name));
        let is_about_vector = self.is_increasing || self.names.is_some();
        if self.is_bounded() && !may_be_number && !self.is_vector() {
            Some("a `#[param]` constraint needs a number; remove it, or make this field an `f64`")
        } else if self.is_estimated && !self.is_vector() && !is_named(ty, "f64") {
            Some("an estimated field must be an `f64`, a `Vec<f64>` or an array of `f64`")
        } else if is_about_vector && !(self.is_estimated && self.is_vector()) {
            Some(
                "`increasing` and `names` are for a `Vec<f64>` or an array that is estimated: `#[param(increasing, estimate)]`",
            )
        } else {
            None
        }
    }

    pub(crate) fn is_bounded(&self) -> bool {
        !self.tests.is_empty()
    }

    pub(crate) fn is_vector(&self) -> bool {
        matches!(self.field.ty, Type::Array(_)) || is_named(&self.field.ty, "Vec")
    }

    pub(crate) fn label(&self) -> String {
        match &self.member {
            Member::Named(name) => name.to_string(),
            Member::Unnamed(index) => format!("field {}", index.index),
        }
    }

    /// The `Interval` that the constraints allow.
    pub(crate) fn interval(&self, root: &Path) -> TokenStream {
        let narrowing = &self.narrowing;
        quote!(#root::__private::Interval::ALL #narrowing)
    }

    /// The statements that check every constraint.
    pub(crate) fn checks(&self, root: &Path) -> TokenStream {
        let (member, label) = (&self.member, self.label());
        let value = |place: TokenStream| number(&place, self.field.ty.span(), root);
        let (each, value) = match self.is_vector() {
            true => (quote!(for __item in &self.#member), value(quote!(*__item))),
            false => (quote!(), value(quote!(self.#member))),
        };
        let check = |(test, requirement): &(TokenStream, String)| {
            quote!(#each {
                let __value = #value;
                #root::Error::require(#test, #label, __value, #requirement)?;
            })
        };
        self.tests.iter().map(check).collect()
    }
}

fn is_named(ty: &Type, name: &str) -> bool {
    match ty {
        Type::Group(group) => is_named(&group.elem, name),
        Type::Path(path) => path.path.segments.last().is_some_and(|last| last.ident == name),
        _ => false,
    }
}

fn number(value: &TokenStream, span: proc_macro2::Span, root: &Path) -> TokenStream {
    let lifted = quote_spanned!(span=> (&&&&&#root::__private::Lift(&(#value))).lift::<f64>());
    quote_spanned!(span=> #root::__private::Number::number(#lifted))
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
