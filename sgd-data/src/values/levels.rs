//! The functions that make factors, and the order that each gives its levels.

use hashbrown::HashMap;

use super::factor::JOINT;
use super::{Factor, Scope, bare, bucket_levels, hashed, shown};
use crate::column::{Kind, Spelling};
use crate::error::{Error, Result, quoted, suggestion};
use crate::formula::Expr;
use crate::table::Slot;

pub(crate) const FACTOR_PARAMETERS: [&str; 4] = ["x", "levels", "labels", "ordered"];

/// The values that `factor(x, levels, labels)` knows, and the label of each.
struct Listing {
    values: Vec<String>,
    labels: Vec<String>,
}

impl<'a> Scope<'a> {
    fn factor(&self, expr: &Expr) -> Result<Factor<'a>> {
        self.evaluate(expr).map(Factor::from)
    }

    pub(super) fn factor_call(&self, name: &str, expr: &Expr) -> Result<Factor<'a>> {
        match name {
            "interaction" => self.interaction(expr),
            "hash" if let Some((x, buckets)) = hashed(expr)? => self.hash(x, buckets),
            "lump" => self.lump(expr),
            "relevel" => self.factor(expr.bind(["x", "ref"])?.0),
            "factor" | "ordered" => {
                let factor = self.factor(expr.bind(FACTOR_PARAMETERS)?.0)?;
                let Some(Listing { values, labels }) = self.listing(expr)? else { return Ok(factor) };
                let positions = factor.positions_in(&values);
                let keys = (0..self.rows.len()).map(|row| positions[factor.code(row)?]);
                Ok(Factor::from_keys(keys, |position| labels[position].clone()))
            }
            _ => self.factor(expr.bind(["x"])?.0),
        }
    }

    fn listing(&self, expr: &Expr) -> Result<Option<Listing>> {
        let (_, [_, levels, labels, _]) = expr.bind(FACTOR_PARAMETERS)?;
        let values = levels.map(|levels| self.texts(levels)).transpose()?;
        let Some(values) = values.or_else(|| self.learnt_levels(expr).map(<[_]>::to_vec)) else { return Ok(None) };
        let labels = labels.map_or_else(|| Ok(values.clone()), |labels| self.texts(labels))?;
        if labels.len() != values.len() {
            return Err(expr.mistake(format!("there are {} labels for {} levels", labels.len(), values.len())));
        }
        Ok(Some(Listing { values, labels }))
    }

    /// The factors in `interaction(a, b, sep = ".")`, and the text between their labels.
    fn crossed<'e>(&self, expr: &'e Expr) -> Result<(Vec<&'e Expr>, String)> {
        let (mut factors, mut separator) = (Vec::new(), ".".to_owned());
        for argument in expr.call(&["interaction"]).unwrap_or_default() {
            let is_nested = argument.value.descendants().iter().any(|inner| inner.call(&["interaction"]).is_some());
            match argument.name.as_deref() {
                None if !is_nested => factors.push(&argument.value),
                Some("sep") => separator = self.texts(&argument.value)?.concat(),
                // Levels without rows are always dropped.
                Some("drop") => {}
                _ => return Err(expr.mistake("interaction takes factors, sep and drop")),
            }
        }
        Ok((factors, format!("{separator}{JOINT}")))
    }

    fn interaction(&self, expr: &Expr) -> Result<Factor<'a>> {
        let (factors, joint) = self.crossed(expr)?;
        let (first, rest) = factors.split_first().ok_or_else(|| expr.mistake("the factors are missing"))?;
        rest.iter().try_fold(self.factor(first)?, |left, next| {
            let right = self.factor(next)?;
            let keys = (0..self.rows.len()).map(|row| left.code(row).zip(right.code(row)));
            Ok(Factor::from_keys(keys, |(a, b)| format!("{}{joint}{}", left.labels[a], right.labels[b])))
        })
    }

    /// All levels of a call that lists them, also those that no row has.
    pub(crate) fn listed_levels(&self, expr: &Expr) -> Result<Option<Vec<String>>> {
        let expr = bare(expr);
        match expr.function() {
            Some(("factor" | "ordered", _)) => Ok(self.listing(expr)?.map(|listing| listing.labels)),
            Some(("hash", _)) => Ok(hashed(expr)?.map(|(_, buckets)| bucket_levels(buckets))),
            Some(("lump", _)) => Ok(self.levels_of_lump(expr).map(<[_]>::to_vec)),
            Some(("cut", _)) => Ok(self.intervals(expr)?.labels),
            _ => Ok(None),
        }
    }

    /// Puts distinct labels of an expression in R's order.
    pub(crate) fn sort_levels(&self, expr: &Expr, levels: &mut Vec<String>) -> Result<()> {
        let expr = bare(expr);
        if let Some(listed) = self.listed_levels(expr)? {
            let positions: HashMap<&String, usize> =
                listed.iter().enumerate().rev().map(|(at, level)| (level, at)).collect();
            levels.sort_by_cached_key(|level| positions.get(level).copied());
            return Ok(());
        }
        match (expr.column().and_then(|name| self.rows.schema.find(name)), expr.function()) {
            (Some((column, Slot::Code(_))), _) if column.spelling == Spelling::Declared => column.order.sort(levels),
            (Some((column, Slot::Code(_))), _) => column.spelling.sort(levels),
            (_, Some(("factor" | "ordered", _))) => self.sort_levels(expr.bind(FACTOR_PARAMETERS)?.0, levels)?,
            (_, Some(("relevel", _))) => self.relevel(expr, levels)?,
            (_, Some(("interaction", _))) => self.sort_crossed(expr, levels)?,
            _ if self.evaluate(expr)?.kind() == Kind::Number => Spelling::Numerals.sort(levels),
            _ => Spelling::Verbatim.sort(levels),
        }
        Ok(())
    }

    /// Where the reference of `relevel(x, ref)` is among the levels, or else what it is. A number is a position.
    fn reference(&self, expr: &Expr, levels: &[String]) -> Result<std::result::Result<usize, String>> {
        match expr.bind(["x", "ref"])?.1[1] {
            Some(Expr::Text(wanted)) => {
                Ok(levels.iter().position(|level| shown(level) == *wanted).ok_or_else(|| quoted(wanted)))
            }
            Some(&Expr::Number(position)) if position >= 1.0 && position.fract() == 0.0 => {
                Ok(Some(position as usize - 1)
                    .filter(|&at| at < levels.len())
                    .ok_or_else(|| format!("number {position}")))
            }
            _ => Err(expr.mistake("ref must be a level in quotes, or the position of one")),
        }
    }

    fn relevel(&self, expr: &Expr, levels: &mut Vec<String>) -> Result<()> {
        self.sort_levels(expr.bind(["x", "ref"])?.0, levels)?;
        if let Ok(position) = self.reference(expr, levels)? {
            levels[..=position].rotate_right(1);
        }
        Ok(())
    }

    /// Refuses a `relevel` whose reference is none of the final levels. In a stream it may yet come.
    pub(crate) fn require_reference(&self, expr: &Expr, levels: &[String]) -> Result<()> {
        let expr = bare(expr);
        match expr.call(&["relevel"]).map(|_| self.reference(expr, levels)).transpose()? {
            Some(Err(wanted)) => Err(Error::Data(format!(
                "`{expr}` has no level {wanted} in the rows used; {}",
                suggestion(&wanted, levels.iter().map(String::as_str))
            ))),
            _ => Ok(()),
        }
    }

    /// The first factor varies fastest, so stable sorts by each in turn give the order.
    fn sort_crossed(&self, expr: &Expr, levels: &mut [String]) -> Result<()> {
        let (factors, joint) = self.crossed(expr)?;
        for (index, factor) in factors.into_iter().enumerate() {
            let part = |level: &String| level.split(&joint).nth(index).unwrap_or_default().to_owned();
            let mut own: Vec<String> = levels.iter().map(part).collect::<hashbrown::HashSet<_>>().into_iter().collect();
            self.sort_levels(factor, &mut own)?;
            let positions: HashMap<String, usize> = own.into_iter().zip(0..).collect();
            levels.sort_by_cached_key(|level| positions[&part(level)]);
        }
        Ok(())
    }
}
