//! A precedence-climbing parser for the part of R's syntax that formulas use.

use unicode_normalization::char::is_combining_mark;

use super::{Argument, Expr, Formula, Operator};
use crate::error::{Error, Result, quoted};

const MAX_LENGTH: usize = 1_000_000;
const MAX_DEPTH: usize = 64;

pub(super) fn formula(text: &str) -> Result<Formula> {
    let mut parser = Parser::new(text)?;
    if parser.eat("~") {
        return Err(Error::Formula("there is no response; write it as `response ~ terms`".into()));
    }
    let response = parser.expression(0)?;
    parser.expect("~")?;
    let predictors = parser.expression(0)?;
    parser.finish().map(|()| Formula { response, predictors })
}

pub(super) fn expression(text: &str) -> Result<Expr> {
    let mut parser = Parser::new(text)?;
    let expr = parser.expression(0)?;
    parser.finish().map(|()| expr)
}

/// One statement of a program: a value, and the name that it is given.
pub(crate) struct Statement {
    pub(crate) name: Option<String>,
    pub(crate) value: Expr,
    /// Where it starts in the text, in bytes.
    pub(crate) start: usize,
    /// Where each name and each call in the value starts, in the order of the text.
    pub(crate) places: Vec<usize>,
}

/// Statements that end at a semicolon or, as in R, at a line's end where they are complete. A `#` starts a comment.
pub(crate) fn program(text: &str) -> Result<Vec<Statement>> {
    let (mut parser, mut statements) = (Parser { is_program: true, ..Parser::new(text)? }, Vec::new());
    parser.advance(0);
    while !parser.rest.is_empty() {
        statements.push(parser.statement()?);
        if !parser.eat(";") && !parser.is_on_new_line {
            parser.finish()?;
        }
    }
    Ok(statements)
}

/// A place in a text, for a message: its character and what stands there.
pub(crate) fn place(text: &str, byte: usize) -> String {
    let (before, rest) = text.split_at(byte);
    format!("character {}, at {}", before.chars().count() + 1, quoted(rest))
}

/// The length of the unquoted name that `text` starts with.
pub(super) fn name_length(text: &str) -> usize {
    let is_number = text.strip_prefix('.').unwrap_or(text).starts_with(|c: char| c.is_ascii_digit());
    if is_number {
        0
    } else {
        // Persian and the scripts of India write joiners inside words.
        let is_letter = |c: char| c.is_alphanumeric() || is_combining_mark(c) || "._\u{200c}\u{200d}".contains(c);
        text.find(|c| !is_letter(c)).unwrap_or(text.len())
    }
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    depth: usize,
    is_program: bool,
    /// The brackets that are open, and whether a line has ended since the last token.
    brackets: usize,
    is_on_new_line: bool,
    /// See [`Statement::places`].
    places: Vec<usize>,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Result<Self> {
        if text.len() > MAX_LENGTH {
            return Err(Error::Formula(format!(
                "it is longer than the limit of {MAX_LENGTH} bytes; use `.` for many columns"
            )));
        }
        Ok(Self {
            text,
            rest: text.trim_start(),
            depth: 0,
            is_program: false,
            brackets: 0,
            is_on_new_line: false,
            places: Vec::new(),
        })
    }

    fn fail<T>(&self, expected: &str) -> Result<T> {
        let position = self.text[..self.offset()].chars().count() + 1;
        let found = if self.rest.is_empty() { "the end".into() } else { quoted(self.rest) };
        Err(Error::Formula(format!("expected {expected} at character {position}, but found {found}")))
    }

    fn offset(&self) -> usize {
        self.text.len() - self.rest.len()
    }

    fn advance(&mut self, bytes: usize) {
        let after = &self.rest[bytes..];
        self.rest = after.trim_start();
        while self.is_program && self.rest.starts_with('#') {
            self.rest = self.rest.split_once('\n').map_or("", |(_, rest)| rest.trim_start());
        }
        self.is_on_new_line = after[..after.len() - self.rest.len()].contains('\n');
    }

    /// Whether what has been read is a whole statement, however the next line starts.
    fn is_cut_off(&self) -> bool {
        self.is_program && self.brackets == 0 && self.is_on_new_line
    }

    fn statement(&mut self) -> Result<Statement> {
        let start = self.offset();
        let (name, value) = match self.expression(0)? {
            Expr::Name(name) if !self.is_cut_off() && (self.eat("<-") || self.eat("=")) => {
                self.places.clear();
                (Some(name), self.expression(0)?)
            }
            value => (None, value),
        };
        Ok(Statement { name, value, start, places: std::mem::take(&mut self.places) })
    }

    /// Reads what is within a bracket that has just been opened.
    fn bracketed<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.brackets += 1;
        let inner = read(self)?;
        self.brackets -= 1;
        Ok(inner)
    }

    fn eat(&mut self, symbol: &str) -> bool {
        let is_next = self.rest.starts_with(symbol);
        if is_next {
            self.advance(symbol.len());
        }
        is_next
    }

    fn expect(&mut self, symbol: &str) -> Result<()> {
        if self.eat(symbol) { Ok(()) } else { self.fail(&format!("`{symbol}`")) }
    }

    fn finish(&self) -> Result<()> {
        if self.rest.is_empty() { Ok(()) } else { self.fail("an operator (a name with spaces needs `backquotes`)") }
    }

    fn operator(&self) -> Option<Operator> {
        let mut known =
            Operator::ALL.iter().filter(|(operator, _)| !self.is_program || *operator != Operator::DoubleBar);
        known.find(|(_, symbol)| self.rest.starts_with(symbol)).map(|&(operator, _)| operator)
    }

    /// The operator that goes on from a complete operand.
    fn infix(&self) -> Option<Operator> {
        let has_ended = self.is_cut_off() || (self.is_program && self.rest.starts_with("<-"));
        self.operator().filter(|&next| next != Operator::Not && !has_ended)
    }

    /// An expression whose operators all bind more tightly than `floor`.
    fn expression(&mut self, floor: u8) -> Result<Expr> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(Error::Formula(format!("it is nested more deeply than the limit of {MAX_DEPTH}")));
        }
        let mut left = self.operand()?;
        while let Some(level) = self.infix().map(Operator::precedence).filter(|&level| level > floor) {
            let mut rest = Vec::new();
            while let Some(operator) = self.infix().filter(|next| next.precedence() == level) {
                self.advance(operator.symbol().len());
                // A power groups from the right.
                rest.push((operator, self.expression(level - u8::from(operator == Operator::Power))?));
            }
            left = Expr::Chain(Box::new(left), rest);
        }
        self.depth -= 1;
        Ok(left)
    }

    fn operand(&mut self) -> Result<Expr> {
        if let Some(operator @ (Operator::Plus | Operator::Minus | Operator::Not)) = self.operator() {
            self.advance(1);
            return Ok(Expr::Unary(
                operator,
                Box::new(self.expression(if operator == Operator::Not {
                    operator.precedence()
                } else {
                    Operator::SIGN
                })?),
            ));
        }
        if self.eat("(") {
            let inner = self.bracketed(|parser| parser.expression(0))?;
            return self.expect(")").map(|()| Expr::Group(Box::new(inner)));
        }
        match (self.rest.chars().next(), name_length(self.rest)) {
            (Some(quote @ ('"' | '\'')), _) => self.quoted(quote).map(Expr::Text),
            (Some('.'), 1) => self.expect(".").map(|()| Expr::Dot),
            (Some('`'), _) | (_, 1..) => self.name_or_call(),
            _ => self.number(),
        }
    }

    fn name_or_call(&mut self) -> Result<Expr> {
        if self.is_program {
            if &self.rest[..name_length(self.rest)] == "if" {
                return self.fail("`ifelse(test, yes, no)`, which R also applies row by row,");
            }
            self.places.push(self.offset());
        }
        let mut path = vec![self.name()?];
        while self.eat("::") {
            path.push(self.name()?);
        }
        if path.len() == 1 && (!self.rest.starts_with('(') || self.is_cut_off()) {
            return Ok(Expr::Name(path.concat()));
        }
        self.expect("(")?;
        Ok(Expr::Call(path.join("::"), self.bracketed(Self::arguments)?))
    }

    fn name(&mut self) -> Result<String> {
        match name_length(self.rest) {
            _ if self.rest.starts_with('`') => self.quoted('`'),
            0 => self.fail("a name"),
            length => {
                let name = self.rest[..length].into();
                self.advance(length);
                Ok(name)
            }
        }
    }

    fn number(&mut self) -> Result<Expr> {
        match fast_float2::parse_partial::<f64, _>(self.rest) {
            Ok((value, length)) if value.is_finite() => {
                self.advance(length + usize::from(self.rest[length..].starts_with('L')));
                Ok(Expr::Number(value))
            }
            _ => self.fail("a name, a number or `(`"),
        }
    }

    fn quoted(&mut self, quote: char) -> Result<String> {
        let (mut text, mut characters) = (String::new(), self.rest.char_indices().skip(1));
        while let Some((at, next)) = characters.next() {
            match next {
                '\\' => text.extend(characters.next().map(|(_, escaped)| escaped)),
                _ if next == quote => {
                    self.advance(at + 1);
                    return Ok(text);
                }
                _ => text.push(next),
            }
        }
        self.fail(&format!("a closing {quote} for the one"))
    }

    fn arguments(&mut self) -> Result<Vec<Argument>> {
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if !arguments.is_empty() && !self.eat(",") {
                return self.fail("`,` or `)`");
            }
            arguments.push(match self.expression(0)? {
                Expr::Name(name) if self.eat("=") => {
                    self.places.pop();
                    Argument { name: Some(name), value: self.expression(0)? }
                }
                value => Argument { name: None, value },
            });
        }
        Ok(arguments)
    }
}
