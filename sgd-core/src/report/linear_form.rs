//! A sum of multiples of terms, from its text.
//!
//! A term's name may hold any character, as `I(age^2)` and `age30-35` do. So the text is not cut into tokens first: wherever a term may
//! stand, the longest name that fits is taken.

use std::collections::{BTreeMap, HashMap};

use crate::text::printable;
use crate::{Error, Result};

/// The limits on a text's bytes and on its brackets.
const MAX_LENGTH: usize = 1_000_000;
const MAX_DEPTH: usize = 64;

#[derive(Debug, Default, PartialEq)]
pub(super) struct LinearForm {
    pub(super) multiples: BTreeMap<usize, f64>,
    pub(super) constant: f64,
}

impl LinearForm {
    fn times(mut self, factor: f64) -> Self {
        self.multiples.values_mut().chain([&mut self.constant]).for_each(|multiple| *multiple *= factor);
        self
    }

    fn add(&mut self, other: Self) {
        other.multiples.into_iter().for_each(|(term, multiple)| *self.multiples.entry(term).or_default() += multiple);
        self.constant += other.constant;
    }
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    /// `None` for a name that two terms have.
    terms: HashMap<&'a str, Option<usize>>,
    longest_name: usize,
}

pub(super) fn parse(text: &str, names: &[String]) -> Result<LinearForm> {
    Error::require(text.len() <= MAX_LENGTH, "the length of a combination", text.len() as f64, "at most 1,000,000")?;
    let mut terms = HashMap::new();
    for (term, name) in names.iter().enumerate() {
        terms.entry(name.as_str()).and_modify(|known| *known = None).or_insert(Some(term));
    }
    let longest_name = names.iter().map(String::len).max().unwrap_or(0);
    let mut parser = Parser { text, rest: text.trim(), terms, longest_name };
    let form = parser.sum(0)?;
    if parser.rest.is_empty() { Ok(form) } else { Err(parser.mistake("+, -, * or / must come next")) }
}

fn is_in_word(letter: char) -> bool {
    letter.is_alphanumeric() || matches!(letter, '_' | '.' | ':')
}

impl Parser<'_> {
    fn mistake(&self, problem: &str) -> Error {
        let start = |text: &str| printable(&text.chars().take(60).collect::<String>());
        let place = if self.rest.is_empty() { "its end".into() } else { format!("`{}`", start(self.rest)) };
        Error::unsupported(format!("in the combination `{}`, at {place}: {problem}", start(self.text)))
    }

    fn skip(&mut self, bytes: usize) {
        self.rest = self.rest[bytes..].trim_start();
    }

    fn take(&mut self, symbols: &[char]) -> Option<char> {
        let symbol = self.rest.chars().next().filter(|next| symbols.contains(next))?;
        self.skip(symbol.len_utf8());
        Some(symbol)
    }

    fn sum(&mut self, depth: usize) -> Result<LinearForm> {
        let mut sum = self.product(depth)?;
        while let Some(sign) = self.take(&['+', '-']) {
            sum.add(self.product(depth)?.times(if sign == '-' { -1.0 } else { 1.0 }));
        }
        Ok(sum)
    }

    fn product(&mut self, depth: usize) -> Result<LinearForm> {
        let mut product = self.factor(depth)?;
        while let Some(symbol) = self.take(&['*', '/']) {
            let next = self.factor(depth)?;
            product = match (symbol, product.multiples.is_empty(), next.multiples.is_empty()) {
                ('/', _, true) => product.times(next.constant.recip()),
                ('*', _, true) => product.times(next.constant),
                ('*', true, false) => next.times(product.constant),
                _ => return Err(self.mistake("a term can be multiplied or divided only by a number")),
            };
        }
        Ok(product)
    }

    fn factor(&mut self, depth: usize) -> Result<LinearForm> {
        if depth > MAX_DEPTH {
            return Err(self.mistake("brackets and signs may be nested 64 deep"));
        } else if let Some((term, length)) = self.name() {
            let term = term.ok_or_else(|| self.mistake("two terms have this name; rename a column"))?;
            self.skip(length);
            return Ok(LinearForm { multiples: [(term, 1.0)].into(), constant: 0.0 });
        }
        match self.take(&['+', '-', '(']) {
            Some('(') => {
                let inner = self.sum(depth + 1)?;
                self.take(&[')']).map(|_| inner).ok_or_else(|| self.mistake("a bracket is not closed"))
            }
            Some(sign) => Ok(self.factor(depth + 1)?.times(if sign == '-' { -1.0 } else { 1.0 })),
            None => self.number().ok_or_else(|| self.mistake("a number or the name of a coefficient must come next")),
        }
    }

    /// The starts of the rest that have at most so many bytes and do not end within a word, from the longest.
    fn starts(&self, most: usize) -> impl Iterator<Item = &str> {
        let parts = (1..=most.min(self.rest.len())).rev().filter_map(|length| self.rest.split_at_checked(length));
        parts.filter(|(_, after)| !after.starts_with(is_in_word)).map(|(start, _)| start)
    }

    /// The term that the rest starts with, and the bytes of its name.
    fn name(&self) -> Option<(Option<usize>, usize)> {
        let quoted = || self.rest.strip_prefix('`')?.split_once('`');
        let bare = self.starts(self.longest_name).find_map(|name| Some((*self.terms.get(name)?, name.len())));
        bare.or_else(|| quoted().and_then(|(name, _)| Some((*self.terms.get(name)?, name.len() + 2))))
    }

    fn number(&mut self) -> Option<LinearForm> {
        /// More digits than a number keeps, with an exponent.
        const LONGEST_NUMBER: usize = 40;
        let number = |text: &str| Some((text.parse().ok().filter(|value: &f64| value.is_finite())?, text.len()));
        let (constant, length) = self.starts(LONGEST_NUMBER).find_map(number)?;
        self.skip(length);
        Some(LinearForm { multiples: BTreeMap::new(), constant })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(text: &str) -> Result<LinearForm> {
        parse(text, &["(Intercept)", "a", "a:b", "age30", "age30-35", "I(a^2)", "twice", "twice"].map(String::from))
    }

    #[test]
    fn names_may_hold_brackets_and_signs() {
        let form = parsed(" ((Intercept) + 2*a:b - age30-35) / 2 - `age30`-35 + I(a^2) * -1e-1 + a - a").unwrap();
        let multiples = [(0, 0.5), (1, 0.0), (2, 1.0), (3, -1.0), (4, -0.5), (5, -0.1)].into();
        assert_eq!(form, LinearForm { multiples, constant: -35.0 });
    }

    #[test]
    fn each_mistake_is_named_with_its_place() {
        for (text, words) in [
            ("a * a", "only by a number"),
            ("1 / a", "only by a number"),
            ("a + ab", "at `ab`: a number or the name"),
            ("a:c", "at `a:c`"),
            ("a +", "at its end"),
            ("2 a", "must come next"),
            ("(a", "not closed"),
            ("twice", "two terms"),
            (&"(".repeat(100), "64 deep"),
        ] {
            let message = parsed(text).unwrap_err().to_string();
            assert!(message.contains(words), "{text}: {message}");
        }
    }
}
