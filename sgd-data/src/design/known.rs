//! The labels that a design knows a raw column to have.

use super::{Design, Variable};
use crate::column::{Column, Order, Spelling};
use crate::formula::Expr;
use crate::values::{Learnt, bare, crossed_part};

/// The expression whose labels these are, in whatever order.
fn source(expr: &Expr) -> &Expr {
    match bare(expr).call(&["relevel", "as.character", "lump"]) {
        Some([first, ..]) => source(&first.value),
        _ => bare(expr),
    }
}

impl Variable {
    /// The labels of a column that are its levels, or parts of them.
    pub(super) fn labels_of(&self, name: &str) -> Vec<&str> {
        let (expr, levels) = (source(&self.expression), self.levels().unwrap_or_default().iter());
        let is_column = |expr: &Expr| source(expr).column() == Some(name);
        match expr.call(&["interaction"]).and_then(|parts| parts.iter().position(|part| is_column(&part.value))) {
            Some(index) => levels.filter_map(|level| crossed_part(level, index)).collect(),
            None if is_column(expr) => levels.map(String::as_str).collect(),
            None => Vec::new(),
        }
    }
}

impl Design {
    fn all_variables(&self) -> impl Iterator<Item = &Variable> {
        self.response.iter().chain(&self.variables).chain(&self.strata)
    }

    /// A column's labels among the levels, and the texts that the formula compares it with.
    pub(crate) fn known_labels(&self, name: &str) -> Vec<&str> {
        let mut labels: Vec<&str> = self.all_variables().flat_map(|variable| variable.labels_of(name)).collect();
        for expr in self.expressions().flat_map(Expr::descendants).filter(|expr| expr.columns().contains(&name)) {
            if let Some(Learnt::Levels(levels)) = self.learnt.get(&expr.to_string()) {
                labels.extend(levels.iter().map(String::as_str));
            }
            let Some(parts) = compared_parts(expr, name) else { continue };
            labels.extend(parts.into_iter().flat_map(Expr::descendants).filter_map(|part| match part {
                Expr::Text(text) => Some(text.as_str()),
                _ => None,
            }));
        }
        labels
    }

    /// The columns for more rows of a fit. Where the order of categories was not kept, the levels stand for it.
    pub(crate) fn resumed_columns(&self) -> Vec<Column> {
        let mut columns = self.fit_columns().to_vec();
        for column in columns.iter_mut().filter(|own| own.spelling == Spelling::Declared && own.order == Order::Unseen)
        {
            let is_column = |variable: &&Variable| bare(&variable.expression).column() == Some(&column.name);
            if let Some(levels) = self.all_variables().filter(is_column).find_map(Variable::levels) {
                column.order = Order::Listed(levels.to_vec());
            }
        }
        columns
    }
}

/// The parts that a column's labels are matched with, in `g == "a"`, `g %in% c("a")` or `factor(g, levels = c("a"))`.
fn compared_parts<'e>(expr: &'e Expr, name: &str) -> Option<Vec<&'e Expr>> {
    let is_column = |part: &&Expr| source(part).column() == Some(name);
    match expr {
        Expr::Chain(..) => {
            Some(expr.parts().into_iter().collect()).filter(|parts: &Vec<_>| parts.iter().any(is_column))
        }
        _ => {
            expr.call(&["factor", "ordered"])?;
            let (x, [_, levels, ..]) = expr.bind(crate::values::FACTOR_PARAMETERS).ok()?;
            is_column(&x).then(|| levels.into_iter().collect())
        }
    }
}
