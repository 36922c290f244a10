//! Formulas that can be fitted, but may not mean what their writer takes them to.

use std::collections::{HashMap, HashSet};

use super::Design;
use crate::column::{Evidence, Moment};
use crate::error::quoted;
use crate::formula::Expr;
use crate::values::bare;

impl Design {
    /// `evidence` is that on each column.
    pub(super) fn doubts(&self, evidence: &[Evidence]) -> Vec<String> {
        [self.responses_among_terms(), self.times_without_zones(evidence)].concat()
    }

    fn responses_among_terms(&self) -> Vec<String> {
        // The start of a spell is known before its outcome, and so is a fair term.
        let known_before = usize::from(self.outcome.is_spell() && self.response.len() == 3);
        let parts = self.response.iter().skip(known_before);
        let mut unseen: HashSet<&str> = parts.flat_map(|part| part.expression.columns()).collect();
        unseen.retain(|name| self.columns.iter().any(|column| column.name == *name));
        let mut notes = Vec::new();
        for term in self.variables.iter().chain(&self.strata).map(|variable| &variable.expression) {
            notes.extend(term.columns().into_iter().filter(|name| unseen.remove(name)).map(|name| {
                format!(
                    "column {} is in the response and also in the term `{term}`, so the response may be explaining itself",
                    quoted(name)
                )
            }));
        }
        notes
    }

    /// A date or a time without a zone is in UTC, which is a surprise beside a column that is in another zone.
    fn times_without_zones(&self, evidence: &[Evidence]) -> Vec<String> {
        let dates = self.columns.iter().zip(evidence).filter(|(column, _)| column.unit.is_date());
        let dates: HashMap<&str, &Evidence> = dates.map(|(column, shown)| (column.name.as_str(), shown)).collect();
        let zone_of = |expr: &Expr| dates.get(bare(expr).column()?).map(|evidence| evidence.zone());
        let lacks_zone = |expr: &&Expr| match expr {
            Expr::Text(text) => Moment::parse(text).is_some() && Moment::zone(text).is_none(),
            _ => zone_of(expr) == Some(None),
        };
        let note = |chain: &Expr| {
            let zoned = |part| Some((part, zone_of(part)?.filter(|zone| !Moment::is_utc(zone))?));
            let (column, zone) = chain.parts().into_iter().find_map(zoned)?;
            let plain = chain.descendants().into_iter().find(lacks_zone)?;
            Some(format!(
                "in `{chain}`, {plain} has no time zone and was taken as UTC, though `{column}` is in the zone {}; a time with its offset is written like \"2024-01-31 00:00+09:00\"",
                quoted(zone)
            ))
        };
        let chains = self.expressions().flat_map(Expr::descendants).filter(|expr| matches!(expr, Expr::Chain(..)));
        chains.filter_map(note).collect()
    }
}
