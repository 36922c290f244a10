//! Parsing and checking `#[model(...)]`.

use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use syn::ext::IdentExt;
use syn::parse::ParseStream;
use syn::{Data, DeriveInput, Error, Expr, Fields, Ident, LitStr, Pat, Path, Result, Stmt, Token, Type};

use crate::expand::untyped;

/// A parameter of a formula.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Parameter {
    Number(&'static str),
    Response,
}

use Parameter::{Number, Response};

const SEVERAL: &str = "several predictors go in square brackets, as in `loglik = |[mean, log_sd], y| ...`";

const ETA: Parameter = Number("eta");

/// The keys whose value is a closure or a function, and their parameters.
pub(crate) const FORMULAS: &[(&str, &[Parameter])] = &[
    ("score", &[ETA, Response]),
    ("loglik", &[ETA, Response]),
    ("curvature", &[ETA, Response]),
    ("information", &[ETA, Response]),
    ("step", &[ETA, Response, Number("rate"), Number("norm")]),
    ("inverse_link", &[ETA]),
    ("domain", &[Response]),
    ("kink", &[Response]),
    ("saturated", &[Response]),
    ("observed", &[Response]),
    ("start", &[Response]),
];

/// The keys whose value is used as it stands.
const OTHERS: &[&str] = &[
    "response",
    "crate",
    "name",
    "expects",
    "dispersion",
    "smoothness",
    "nuisance",
    "nuisance_error",
    "with_nuisance",
    "refresh",
    "caveat",
    "keeper",
    "coupling",
    "total_loglik",
    "validate",
];

#[derive(Default)]
pub(crate) struct Attributes {
    pub(crate) root: Option<Path>,
    pub(crate) response: Option<Type>,
    keys: Vec<Ident>,
    values: Vec<(String, Expr)>,
}

impl Attributes {
    /// Parses into `self`, which keeps what came before an error.
    pub(crate) fn parse(&mut self, input: &DeriveInput) -> Result<()> {
        for attribute in input.attrs.iter().filter(|attribute| attribute.path().is_ident("model")) {
            attribute.parse_args_with(|stream: ParseStream<'_>| {
                while !stream.is_empty() {
                    self.parse_entry(stream)?;
                    if !stream.is_empty() {
                        stream.parse::<Token![,]>()?;
                    }
                }
                Ok(())
            })?;
        }
        if self.get("score").is_none() && self.get("loglik").is_none() {
            return Err(Error::new_spanned(
                &input.ident,
                "a model needs `#[model(score = |eta, y| ...)]` or `#[model(loglik = |eta, y| ...)]`",
            ));
        }
        match self.keys.iter().find(|key| *key == "expects") {
            Some(key) if self.get("domain").is_none() => {
                Err(Error::new_spanned(key, "`expects` describes a domain; add `domain = |y| ...`"))
            }
            _ => Ok(()),
        }
    }

    fn parse_entry(&mut self, stream: ParseStream<'_>) -> Result<()> {
        let key = stream.call(Ident::parse_any)?;
        let name = key.to_string();
        let known: Vec<&str> = FORMULAS.iter().map(|(key, _)| *key).chain(OTHERS.iter().copied()).collect();
        if name == "link" {
            let message =
                "a model gives the inverse of its link: for the log link, write `inverse_link = |eta| eta.exp()`";
            return Err(Error::new_spanned(&key, message));
        }
        if !known.contains(&name.as_str()) {
            return Err(Error::new_spanned(&key, format!("unknown key `{name}`; {}", crate::suggest(&name, &known))));
        }
        if self.keys.contains(&key) {
            return Err(Error::new_spanned(&key, format!("`{name}` is given twice; remove one")));
        }
        stream
            .parse::<Token![=]>()
            .map_err(|_| Error::new_spanned(&key, format!("`{name}` needs a value: write `{name} = ...`")))?;
        self.keys.push(key);
        match name.as_str() {
            "response" => self.response = Some(stream.parse()?),
            "crate" if stream.peek(LitStr) => self.root = Some(stream.parse::<LitStr>()?.parse()?),
            "crate" => self.root = Some(stream.parse()?),
            _ => {
                let value = stream.parse()?;
                check_formula(&name, &value)?;
                check_order(&name, &value)?;
                check_function(&name, &value)?;
                self.values.push((name, value));
            }
        }
        Ok(())
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = &Ident> {
        self.keys.iter()
    }

    pub(crate) fn get(&self, key: &str) -> Option<&Expr> {
        self.values.iter().find(|(name, _)| name == key).map(|(_, value)| value)
    }
}

fn check_formula(key: &str, value: &Expr) -> Result<()> {
    let Some((_, parameters)) = FORMULAS.iter().find(|(name, _)| *name == key) else { return Ok(()) };
    let names: Vec<&str> =
        parameters.iter().map(|parameter| if let Number(name) = parameter { name } else { "y" }).collect();
    let remedy = format!("write `{key} = |{}| ...`", names.join(", "));
    match value {
        Expr::Closure(closure) if closure.inputs.len() != names.len() => {
            let (open, inputs, close) = (&closure.inputs_begin, &closure.inputs, &closure.inputs_end);
            let plural = if names.len() == 1 { "" } else { "s" };
            let mut message =
                format!("`{key}` takes {} parameter{plural}, not {}; {remedy}", names.len(), inputs.len());
            if inputs.len() > names.len() && ["loglik", "inverse_link"].contains(&key) {
                message += &format!("; {SEVERAL}");
            }
            Err(Error::new_spanned(quote::quote!(#open #inputs #close), message))
        }
        Expr::Closure(closure) => match (parameters[0], untyped(&closure.inputs[0])) {
            (Number(_), tuple @ Pat::Tuple(_)) => {
                Err(Error::new_spanned(tuple, format!("a tuple is no predictor; {SEVERAL}")))
            }
            _ => check_has_value(&closure.body),
        },
        Expr::Path(_) => Ok(()),
        Expr::Group(group) => check_formula(key, &group.expr),
        _ => Err(Error::new_spanned(value, format!("expected a closure or the path of a generic function; {remedy}"))),
    }
}

fn check_has_value(body: &Expr) -> Result<()> {
    let Expr::Block(body) = body else { return Ok(()) };
    match body.block.stmts.last() {
        Some(Stmt::Expr(_, Some(semicolon))) if !mentions(body.to_token_stream(), "return") => {
            Err(Error::new_spanned(semicolon, "a formula's value is its last expression; remove this `;`"))
        }
        _ => Ok(()),
    }
}

fn mentions(tokens: TokenStream, word: &str) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Group(group) => mentions(group.stream(), word),
        TokenTree::Ident(ident) => ident == word,
        _ => false,
    })
}

/// Only the names can show a swap. A formula that another macro passes on is taken as it is.
fn check_order(key: &str, value: &Expr) -> Result<()> {
    let Expr::Closure(closure) = value else { return Ok(()) };
    let [first, second, ..] = closure.inputs.iter().map(untyped).collect::<Vec<_>>()[..] else { return Ok(()) };
    let is = |pattern: &Pat, name: &str| matches!(pattern, Pat::Ident(own) if own.ident == name);
    if FORMULAS.iter().any(|(name, _)| *name == key) && (is(first, "y") || is(second, "eta")) {
        let message = format!("the predictor comes before the response: write `{key} = |eta, y| ...`");
        return Err(Error::new_spanned(&closure.inputs, message));
    }
    Ok(())
}

fn check_function(key: &str, value: &Expr) -> Result<()> {
    let signature = match key {
        "refresh" => "(&self, sample: &Sample<'_, Response>) -> Option<Self>",
        "with_nuisance" => "(&self, value: f64) -> Option<Self>",
        "validate" => "(&self) -> sgd::Result<()>",
        "total_loglik" => "(&self, sum: f64, sample: &Sample<'_, Response>) -> Option<f64>",
        "coupling" => "(&self, sample: &Sample<'_, Response>) -> sgd::Result<Option<Box<dyn Coupling>>>",
        _ => return Ok(()),
    };
    let Expr::Closure(closure) = value else { return Ok(()) };
    let (open, inputs, close) = (&closure.inputs_begin, &closure.inputs, &closure.inputs_end);
    let aside = if key == "refresh" { "; or just mark the field `#[param(estimate)]`" } else { "" };
    let message =
        format!("`{key}` takes a path, not a closure: write `{key} = Self::name`, with `fn name{signature}`{aside}");
    Err(Error::new_spanned(quote::quote!(#open #inputs #close), message))
}

pub(crate) fn struct_fields(input: &DeriveInput) -> Result<&Fields> {
    let message = "`Model` can only be derived for a struct; wrap this type in one, or implement the trait by hand";
    match &input.data {
        Data::Struct(data) => Ok(&data.fields),
        Data::Enum(data) => Err(Error::new_spanned(data.enum_token, message)),
        Data::Union(data) => Err(Error::new_spanned(data.union_token, message)),
    }
}
