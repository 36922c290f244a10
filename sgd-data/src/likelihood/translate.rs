//! From the statements of a text to the nodes of a graph.

use std::collections::BTreeMap;

use sgd_core::__private::tape::{Binary, Graph, Node, Unary};

use super::library::{Body, Function, LIBRARY, Primitive, SWITCHES};
use super::{RESPONSE, RowInput};
use crate::error::{Error, Result, quoted, suggestion};
use crate::formula::{Argument, Expr, Operator, Statement, constant, place, program};
use crate::values::reads_columns;

/// The longest text, in bytes.
const MAX_LENGTH: usize = 20_000;

/// The most of a row's own numbers that a text may use.
const MAX_INPUTS: usize = 256;

/// The most operations in a text with its derivatives. Each takes a kilobyte on each thread.
pub(super) const MAX_OPERATIONS: usize = 100_000;

/// Names with their values.
type Scope = BTreeMap<String, Node>;

/// Translates the texts of one model into one graph.
#[derive(Default)]
pub(super) struct Translator {
    pub(super) graph: Graph,
    /// What must be read of each row besides its response.
    pub(super) inputs: Vec<RowInput>,
    /// The parts that depend on a row alone and may not be finite for it, each with its words.
    pub(super) suspects: Vec<(Node, String)>,
    /// Where a text first uses `pi`, which a column of that name would hide in R.
    pub(super) use_of_pi: Option<String>,
}

/// A text of the user's, for the places of its mistakes.
pub(super) struct Text<'a> {
    /// What it is, such as "the log-likelihood".
    pub(super) role: &'a str,
    pub(super) text: &'a str,
    /// Whether it may use the response and the columns.
    pub(super) has_rows: bool,
}

impl Text<'_> {
    pub(super) fn mistake(&self, problem: impl std::fmt::Display) -> Error {
        Error::Likelihood(format!("in {}: {problem}", self.role))
    }
}

/// One statement of such a text. The library's statements have none.
struct Origin<'a> {
    text: &'a Text<'a>,
    statement: &'a Statement,
}

impl Origin<'_> {
    /// Where the first name or call of an expression stands.
    fn place(&self, expr: &Expr) -> String {
        let (all, first) = (self.statement.value.in_order(), expr.in_order().first().copied());
        let index = first.and_then(|first| all.iter().position(|&own| std::ptr::eq(own, first)));
        let byte = index.and_then(|index| self.statement.places.get(index)).unwrap_or(&self.statement.start);
        format!("{}, {}", self.text.role, place(self.text.text, *byte))
    }
}

/// Where an expression is translated.
#[derive(Clone, Copy)]
struct Context<'a> {
    scope: &'a Scope,
    origin: Option<&'a Origin<'a>>,
}

impl Context<'_> {
    fn mistake(self, expr: &Expr, problem: impl std::fmt::Display) -> Error {
        let place = self.origin.map_or_else(|| format!("`{expr}`"), |origin| origin.place(expr));
        Error::Likelihood(format!("in {place}: {problem}"))
    }
}

impl Translator {
    /// The value of a text's last statement.
    pub(super) fn text(&mut self, text: &Text<'_>, predictors: &[String]) -> Result<Node> {
        if text.text.len() > MAX_LENGTH {
            return Err(text.mistake(format!("it is longer than the limit of {MAX_LENGTH} bytes")));
        }
        // Headers are read with their accents composed, too.
        let composed = crate::column::decode(text.text.as_bytes());
        let text = &Text { text: &composed, ..*text };
        let statements = program(text.text).map_err(|error| match error {
            Error::Formula(problem) => text.mistake(problem),
            other => other,
        })?;
        if let Some(idle) = statements.iter().rev().skip(1).rfind(|statement| statement.name.is_none()) {
            let place = place(text.text, idle.start);
            let problem = "this value is not used; end a line with its operator, if the next goes on from it";
            return Err(Error::Likelihood(format!("in {}, {place}: {problem}", text.role)));
        }
        let scope = predictors.iter().enumerate().map(|(lane, name)| (name.clone(), self.graph.lane(lane))).collect();
        self.statements(&statements, scope, Some(text))?.ok_or_else(|| text.mistake("it is empty"))
    }

    fn statements(
        &mut self,
        statements: &[Statement],
        mut scope: Scope,
        text: Option<&Text<'_>>,
    ) -> Result<Option<Node>> {
        let mut last = None;
        for statement in statements {
            let origin = text.map(|text| Origin { text, statement });
            let value = self.expression(&statement.value, Context { scope: &scope, origin: origin.as_ref() })?;
            scope.extend(statement.name.clone().map(|name| (name, value)));
            last = Some(value);
        }
        Ok(last)
    }

    fn expression(&mut self, expr: &Expr, context: Context<'_>) -> Result<Node> {
        let node = match expr {
            Expr::Number(value) => self.graph.constant(*value),
            Expr::Name(name) => self.name(name, expr, context)?,
            Expr::Group(inner) | Expr::Unary(Operator::Plus, inner) => self.expression(inner, context)?,
            Expr::Unary(operator, operand) => {
                let operand = self.expression(operand, context)?;
                if *operator == Operator::Not { self.not(operand) } else { self.graph.unary(Unary::Negate, operand) }
            }
            _ if context.origin.is_some() && needs_labels(expr, context.scope) => self.input(expr, context)?,
            Expr::Chain(first, rest) => {
                rest.iter().try_fold(self.expression(first, context)?, |left, (operator, next)| {
                    let right = self.expression(next, context)?;
                    let problem = || context.mistake(expr, format!("`{}` has no meaning here", operator.symbol()));
                    self.operator(*operator, left, right).ok_or_else(problem)
                })?
            }
            Expr::Call(..) => self.call(expr, context)?,
            Expr::Text(_) | Expr::Dot => return Err(context.mistake(expr, format!("{expr} is not a number"))),
        };
        if context.origin.is_some() && self.graph.is_partial(node) {
            self.suspect(node, expr);
        }
        match context.origin {
            Some(origin) if self.graph.size() > MAX_OPERATIONS => Err(too_large(origin.text)),
            _ => Ok(node),
        }
    }

    fn suspect(&mut self, node: Node, expr: &Expr) {
        let is_of_row = self.graph.is_fixed(node) && self.graph.value(node).is_none();
        if is_of_row && self.suspects.iter().all(|(own, _)| *own != node) {
            self.suspects.push((node, format!("{} in the likelihood", quoted(&expr.to_string()))));
        }
    }

    fn name(&mut self, name: &str, expr: &Expr, context: Context<'_>) -> Result<Node> {
        let value = match name {
            _ if let Some(&node) = context.scope.get(name) => return Ok(node),
            "NaN" | "NA" => f64::NAN,
            // A column may well have one of these names, and the formula's reader knows whether one does.
            "T" | "F" => return self.input(expr, context),
            _ if let Some((value, _)) = constant(name) => value,
            _ => return self.input(expr, context),
        };
        if let Some(origin) = context.origin.filter(|origin| name == "pi" && origin.text.has_rows) {
            self.use_of_pi.get_or_insert_with(|| origin.place(expr));
        }
        Ok(self.graph.constant(value))
    }

    /// A number that the formula's reader gives for each row.
    fn input(&mut self, expr: &Expr, context: Context<'_>) -> Result<Node> {
        let Some(origin) = context.origin.filter(|origin| origin.text.has_rows) else {
            let names = suggestion(&expr.to_string(), context.scope.keys().map(String::as_str));
            return Err(
                context.mistake(expr, format!("only the predictors can be used here, and not `{expr}`; {names}"))
            );
        };
        if let Some(computed) = expr.columns().into_iter().find(|&name| context.scope.contains_key(name)) {
            let hint = if expr.call(&["min", "max"]).is_some() { "; pmin and pmax compare row by row" } else { "" };
            return Err(context
                .mistake(expr, format!("`{expr}` is read from the columns, so it cannot use `{computed}`{hint}")));
        }
        if expr.column() == Some(RESPONSE) {
            return Ok(self.graph.input(0));
        }
        let known = self.inputs.iter().position(|input| input.expr == *expr);
        if known.is_none() && self.inputs.len() == MAX_INPUTS {
            return Err(context.mistake(expr, format!("it uses more than the limit of {MAX_INPUTS} columns")));
        }
        let index = known.unwrap_or_else(|| {
            self.inputs.push(RowInput { expr: expr.clone(), place: origin.place(expr) });
            self.inputs.len() - 1
        });
        Ok(self.graph.input(1 + index))
    }

    fn not(&mut self, node: Node) -> Node {
        let zero = self.graph.constant(0.0);
        self.graph.binary(Binary::Equal, node, zero)
    }

    /// As in R, it is false if either is, even when the other is NaN.
    fn both(&mut self, a: Node, b: Node) -> Node {
        let product = self.graph.binary(Binary::Scale, a, b);
        let is_false = self.not(product);
        self.not(is_false)
    }

    fn operator(&mut self, operator: Operator, a: Node, b: Node) -> Option<Node> {
        let (function, a, b) = match operator {
            Operator::Plus => (Binary::Add, a, b),
            Operator::Minus => (Binary::Subtract, a, b),
            Operator::Times => (Binary::Multiply, a, b),
            Operator::Over => (Binary::Divide, a, b),
            Operator::Power => (Binary::Power, a, b),
            Operator::Equal => (Binary::Equal, a, b),
            Operator::Less => (Binary::Less, a, b),
            Operator::AtMost => (Binary::AtMost, a, b),
            Operator::Greater => (Binary::Less, b, a),
            Operator::AtLeast => (Binary::AtMost, b, a),
            Operator::And => return Some(self.both(a, b)),
            Operator::Or => {
                let [a, b] = [a, b].map(|node| self.not(node));
                let neither = self.both(a, b);
                return Some(self.not(neither));
            }
            Operator::Unequal => return self.operator(Operator::Equal, a, b).map(|equal| self.not(equal)),
            Operator::Quotient => {
                return self.operator(Operator::Over, a, b).map(|ratio| self.graph.unary(Unary::Floor, ratio));
            }
            Operator::Modulo => {
                let quotient = self.operator(Operator::Quotient, a, b)?;
                (Binary::Subtract, a, self.graph.binary(Binary::Multiply, quotient, b))
            }
            Operator::In | Operator::DoubleBar | Operator::Colon | Operator::Not => return None,
        };
        Some(self.graph.binary(function, a, b))
    }

    fn call(&mut self, expr: &Expr, context: Context<'_>) -> Result<Node> {
        let (name, arguments) = expr.function().unwrap_or_default();
        if let "pmin" | "pmax" = name {
            return self.extreme(expr, context);
        }
        let is_visible = |function: &&Function| context.origin.is_none() || !function.name.starts_with('.');
        let candidates: Vec<&Function> =
            LIBRARY.iter().filter(is_visible).filter(|function| function.name == name).collect();
        if candidates.is_empty() {
            let known = LIBRARY.iter().filter(is_visible).map(|function| &*function.name).chain(["pmin", "pmax"]);
            return Err(
                context.mistake(expr, format!("there is no function {}; {}", quoted(name), suggestion(name, known)))
            );
        }
        let Some((function, given)) = candidates.iter().find_map(|&own| Some((own, bind(own, arguments)?))) else {
            let forms: Vec<String> = candidates.iter().map(|function| usage(function)).collect();
            return Err(context.mistake(expr, format!("write {}", forms.join(", or "))));
        };
        let (mut scope, mut values) = (Scope::new(), Vec::new());
        for ((parameter, default), given) in function.parameters.iter().zip(given) {
            let value = match (given, default) {
                (Some(switch), _) if SWITCHES.contains(&&**parameter) => self.switch(switch, context)?,
                (Some(given), _) => self.expression(given, context)?,
                (None, default) => {
                    let default = default.as_ref().expect("a parameter that is left out has a default");
                    self.expression(default, Context { scope: &scope, origin: None })?
                }
            };
            scope.insert(parameter.clone(), value);
            values.push(value);
        }
        if let Some(support) = function.support.as_ref().filter(|_| context.origin.is_some()) {
            let is_inside = self.expression(support, Context { scope: &scope, origin: None })?;
            let logarithm = self.graph.unary(Unary::Log, is_inside);
            self.suspect(logarithm, expr);
        }
        match &function.body {
            Body::Primitive(primitive) => Ok(self.primitive(*primitive, &values)),
            Body::Statements(statements) => {
                Ok(self.statements(statements, scope, None)?.expect("a function has a body"))
            }
        }
    }

    fn primitive(&mut self, primitive: Primitive, values: &[Node]) -> Node {
        match primitive {
            Primitive::Unary(function) => self.graph.unary(function, values[0]),
            Primitive::Scale => self.graph.binary(Binary::Scale, values[0], values[1]),
            Primitive::Select => self.graph.select(values[0], values[1], values[2]),
            Primitive::Tail(tail) => self.graph.tail(tail, [values[0], values[1], values[2]]),
        }
    }

    fn switch(&mut self, expr: &Expr, context: Context<'_>) -> Result<Node> {
        match expr {
            Expr::Name(name) if let Some((value, true)) = constant(name) => Ok(self.graph.constant(value)),
            _ => Err(context.mistake(expr, format!("`{expr}` must be TRUE or FALSE"))),
        }
    }

    /// `pmin` or `pmax`.
    fn extreme(&mut self, expr: &Expr, context: Context<'_>) -> Result<Node> {
        let (name, arguments) = expr.function().unwrap_or_default();
        let Some((first, rest)) = arguments.split_first().filter(|_| arguments.iter().all(|own| own.name.is_none()))
        else {
            return Err(context.mistake(expr, "give the values without names"));
        };
        rest.iter().try_fold(self.expression(&first.value, context)?, |best, next| {
            let next = self.expression(&next.value, context)?;
            let is_less = self.graph.binary(Binary::Less, best, next);
            Ok(if name == "pmin" {
                self.graph.select(is_less, best, next)
            } else {
                self.graph.select(is_less, next, best)
            })
        })
    }
}

pub(super) fn too_large(text: &Text<'_>) -> Error {
    text.mistake(format!("with its derivatives it takes more than the limit of {MAX_OPERATIONS} operations"))
}

/// Whether an expression works on labels or on whole columns, as only the formula's reader can.
fn needs_labels(expr: &Expr, scope: &Scope) -> bool {
    match expr {
        Expr::Chain(_, rest) => {
            rest[0].0 == Operator::In || expr.parts().iter().any(|part| matches!(part, Expr::Text(_)))
        }
        // A conversion of a computed number is in the library.
        _ if expr.call(&["as.numeric", "as.integer"]).is_some() => {
            expr.columns().iter().all(|&name| !scope.contains_key(name))
        }
        _ => expr.function().is_some_and(|(name, _)| reads_columns(name)),
    }
}

/// Matches arguments to parameters as R does: by name, and the rest in order. `None` if they do not suit the function.
fn bind<'a>(function: &Function, arguments: &'a [Argument]) -> Option<Vec<Option<&'a Expr>>> {
    let mut bound = vec![None; function.parameters.len()];
    let (named, others): (Vec<_>, Vec<_>) = arguments.iter().partition(|argument| argument.name.is_some());
    for Argument { name, value } in named.into_iter().chain(others) {
        let suits = |parameter: &str| name.as_ref().map_or(!SWITCHES.contains(&parameter), |name| name == parameter);
        let place = (0..bound.len()).find(|&at| bound[at].is_none() && suits(&function.parameters[at].0))?;
        bound[place] = Some(value);
    }
    function
        .parameters
        .iter()
        .zip(&bound)
        .all(|((_, default), given)| given.or(default.as_ref()).is_some())
        .then_some(bound)
}

fn usage(function: &Function) -> String {
    let parameter = |(name, default): &(String, Option<Expr>)| {
        default.as_ref().map_or(name.clone(), |default| format!("{name} = {default}"))
    };
    format!("{}({})", function.name, function.parameters.iter().map(parameter).collect::<Vec<_>>().join(", "))
}
