//! The arguments of `s()` and `te()`, as mgcv's users write them.

use sgd_core::__private::splines::MAX_FUNCTIONS;

use crate::error::Result;
use crate::formula::{Argument, Expr};
use crate::values::Scope;

pub(crate) const FUNCTIONS: [&str; 2] = ["s", "te"];

/// The most variables in a tensor product.
pub(super) const MAX_VARIABLES: usize = 4;

/// The most columns that a smooth may have for each level of its `by`.
pub(super) const MAX_WIDTH: usize = 1000;

const SETTINGS: [&str; 7] = ["k", "bs", "by", "sp", "fx", "select", "knots"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    ThinPlate,
    Cubic,
    Cyclic,
    PSpline,
}

/// A call of one of the [`FUNCTIONS`].
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub(super) expr: &'a Expr,
    pub(super) is_tensor: bool,
    arguments: &'a [Argument],
}

/// One factor of a tensor product, or the whole of any other smooth.
pub(super) struct MarginSettings<'a> {
    pub(super) variables: Vec<&'a Expr>,
    pub(super) kind: Kind,
    pub(super) size: usize,
    /// None, two ends, or all knots.
    pub(super) knots: Vec<f64>,
}

impl<'a> Call<'a> {
    pub(crate) fn of(expr: &'a Expr) -> Option<Self> {
        expr.call(&FUNCTIONS).map(|arguments| Self { expr, is_tensor: expr.call(&["te"]).is_some(), arguments })
    }

    /// What it is a function of: the arguments without a name.
    pub(crate) fn variables(self) -> Vec<&'a Expr> {
        self.arguments.iter().filter(|argument| argument.name.is_none()).map(|argument| &argument.value).collect()
    }

    fn setting(self, name: &str) -> Option<&'a Expr> {
        self.arguments.iter().find(|argument| argument.name.as_deref() == Some(name)).map(|argument| &argument.value)
    }

    /// The number that it is multiplied by, or the factor for each of whose levels there is one.
    pub(crate) fn by(self) -> Option<&'a Expr> {
        self.setting("by")
    }

    /// The grouping of `s(g, bs = "re")`, which is `(1 | g)`.
    pub(crate) fn random_grouping(self) -> Option<Result<&'a Expr>> {
        self.setting("bs").filter(|kind| matches!(kind, Expr::Text(name) if name == "re"))?;
        Some(match self.variables()[..] {
            [group] if self.arguments.len() == 2 && !self.is_tensor => Ok(group),
            _ => Err(self
                .expr
                .mistake("bs = \"re\" takes one grouping and no other setting; for slopes, write (0 + x | g)")),
        })
    }

    /// Its name without its settings, such as `te(x,z)`.
    pub(crate) fn label(self) -> String {
        let variables = Vec::from_iter(self.variables().into_iter().map(Expr::to_string));
        format!("{}({})", if self.is_tensor { "te" } else { "s" }, variables.join(","))
    }

    /// The variables of each margin.
    pub(crate) fn groups(self) -> Vec<Vec<&'a Expr>> {
        self.variables().chunks(if self.is_tensor { 1 } else { usize::MAX }).map(<[_]>::to_vec).collect()
    }

    /// Checks what can be checked without any value.
    pub(crate) fn check(self) -> Result<()> {
        let (names, variables) =
            (Vec::from_iter(self.arguments.iter().filter_map(|own| own.name.as_deref())), self.variables());
        let is_amiss = |&at: &usize| !SETTINGS.contains(&names[at]) || names[..at].contains(&names[at]);
        let problem = match variables.len() {
            _ if let Some(at) = (0..names.len()).find(is_amiss) => {
                format!("`{}` is no setting, or is given twice; the settings are {}", names[at], SETTINGS.join(", "))
            }
            0 => "a column is missing".into(),
            _ if variables.iter().any(|variable| variable.columns().is_empty()) => {
                "settings need their names, as in k = 20".into()
            }
            3.. if !self.is_tensor => "s() takes one or two variables; for more, use te()".into(),
            count if count > MAX_VARIABLES => format!("te() takes at most {MAX_VARIABLES} variables"),
            count if (1..count).any(|at| variables[..at].contains(&variables[at])) => {
                "a variable is given twice".into()
            }
            _ => return self.kinds().map(drop),
        };
        Err(self.expr.mistake(problem))
    }

    /// One value for each of so many, from as many or from one for all.
    fn spread<T: Clone>(self, name: &str, values: Vec<T>, count: usize) -> Result<Vec<T>> {
        match &values[..] {
            [only] => Ok(vec![only.clone(); count]),
            _ if values.len() == count => Ok(values),
            _ => Err(self.expr.mistake(format!("{name} has {} values, and needs {count}", values.len()))),
        }
    }

    fn kinds(self) -> Result<Vec<Kind>> {
        let kind = |given: &Expr| match given {
            Expr::Text(name) if name == "tp" => Ok(Kind::ThinPlate),
            Expr::Text(_) if !self.is_tensor && self.variables().len() > 1 => {
                Err(self.expr.mistake("only bs = \"tp\" takes two variables; for the others, use te()"))
            }
            Expr::Text(name) if name == "cr" => Ok(Kind::Cubic),
            Expr::Text(name) if name == "cc" => Ok(Kind::Cyclic),
            Expr::Text(name) if name == "ps" => Ok(Kind::PSpline),
            Expr::Text(name) if name == "re" => Err(self.expr.mistake("a random effect must be a term of its own")),
            _ => Err(self.expr.mistake("bs must be \"tp\", \"cr\", \"cc\", \"ps\" or \"re\"")),
        };
        let kinds = match self.setting("bs") {
            None => vec![if self.is_tensor { Kind::Cubic } else { Kind::ThinPlate }],
            Some(list) if list.call(&["c"]).is_some() => list.parts().into_iter().map(kind).collect::<Result<_>>()?,
            Some(only) => vec![kind(only)?],
        };
        self.spread("bs", kinds, self.groups().len())
    }

    pub(super) fn margins(self, scope: Scope<'_>) -> Result<Vec<MarginSettings<'a>>> {
        let (groups, numbers) =
            (self.groups(), |name: &str| self.setting(name).map(|given| scope.constants(given)).transpose());
        let knots = numbers("knots")?.unwrap_or_default();
        let default = match (self.is_tensor, self.variables().len()) {
            _ if knots.len() > 2 => knots.len() as f64,
            (true, _) => 5.0,
            (false, 1) => 10.0,
            (false, _) => 30.0,
        };
        let sizes = self.spread("k", numbers("k")?.unwrap_or(vec![default]), groups.len())?;
        if sizes.iter().product::<f64>() > MAX_WIDTH as f64 && self.is_tensor {
            return Err(self.expr.mistake(format!("the product of k must be at most {MAX_WIDTH}")));
        }
        let margin = |((variables, kind), size): ((Vec<&'a Expr>, Kind), f64)| {
            let least = if kind == Kind::Cubic || (kind, variables.len()) == (Kind::ThinPlate, 1) { 3 } else { 4 };
            if size.fract() != 0.0 || !(least as f64..=MAX_FUNCTIONS as f64).contains(&size) {
                return Err(self.expr.mistake(format!("k must be a whole number from {least} to {MAX_FUNCTIONS}")));
            }
            let margin = MarginSettings { variables, kind, size: size as usize, knots: knots.clone() };
            self.check_knots(&margin).map(|()| margin)
        };
        groups.into_iter().zip(self.kinds()?).zip(sizes).map(margin).collect()
    }

    fn check_knots(self, MarginSettings { kind, size, knots, .. }: &MarginSettings<'_>) -> Result<()> {
        let are_enough = knots.len() == 2 || (knots.len() == *size && *kind != Kind::PSpline);
        let suit = self.variables().len() == 1 && *kind != Kind::ThinPlate && are_enough;
        if knots.is_empty() || (suit && knots.is_sorted_by(|a, b| a < b) && knots.iter().all(|knot| knot.is_finite())) {
            return Ok(());
        }
        Err(self.expr.mistake(
            "knots are for one variable with bs = \"cr\", \"cc\" or \"ps\": two rising ends or, but for \"ps\", all k",
        ))
    }

    /// The weight of each margin's penalty, if it is given. As in mgcv, a negative one is not.
    pub(super) fn weights(self, scope: Scope<'_>) -> Result<Vec<Option<f64>>> {
        let given = self.setting("sp").map_or(Ok(vec![-1.0]), |given| scope.constants(given))?;
        if !given.iter().all(|weight| weight.is_finite()) {
            return Err(self.expr.mistake("sp must be finite"));
        }
        let is_unpenalized = scope.switch(self.setting("fx"), false)?;
        let weight = |given: f64| if is_unpenalized { Some(0.0) } else { Some(given).filter(|&own| own >= 0.0) };
        Ok(self.spread("sp", given, self.groups().len())?.into_iter().map(weight).collect())
    }

    pub(super) fn selects(self, scope: Scope<'_>) -> Result<bool> {
        scope.switch(self.setting("select"), false)
    }
}
