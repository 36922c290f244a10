//! What is read of a table for a design that has been learnt.

use std::collections::HashMap;

use crate::Design;
use crate::column::{Column, Evidence, Kind, Missing, Spelling, Unit, Usage, decode};
use crate::design::{Header, Plan, subset};
use crate::error::{Error, Result, quoted};
use crate::formula::constant;
use crate::read::Reader;

/// What is read besides the predictors.
#[derive(Clone, Debug, Default)]
#[expect(missing_docs, reason = "not public API")]
pub struct Reading {
    pub strata: bool,
    /// With any weights of the fit that the table has.
    pub response: bool,
    /// The fit's frequencies, if the table has them.
    pub frequencies: bool,
    /// A condition that chooses rows. That of the fit does not apply.
    pub subset: Option<String>,
    /// Columns whose labels make groups of rows.
    pub groups: Vec<String>,
    /// A column of weights for averages.
    pub weights: Option<String>,
    /// Columns that are only handed on.
    pub carried: Vec<String>,
}

impl Reading {
    /// The design without the parts that are not read.
    pub(super) fn narrow(&self, design: &Design) -> Result<Design> {
        let has_names = self.subset.is_some() || self.weights.is_some() || self.groups.len() + self.carried.len() > 0;
        if design.libsvm.is_some() && has_names {
            return Err(Error::usage("these rows have no named columns to choose, group or carry"));
        }
        let mut design = design.narrowed(self.response, self.strata);
        design.frequencies = design.frequencies.filter(|_| self.frequencies);
        design.subset = self.subset.as_deref().map(subset::condition).transpose()?;
        Ok(design)
    }

    /// Matches a [narrowed](Self::narrow) design to a file, and adds the columns that the fit did not have. Also returns the notes.
    pub(super) fn plan(
        &self,
        mut design: Design,
        reader: &mut dyn Reader,
        missing: &Missing,
    ) -> Result<(Plan, Vec<String>)> {
        if design.libsvm.is_some() || reader.is_sparse() {
            design.columns = design.fit_columns().to_vec();
            return Ok((Plan::learnt(design), Vec::new()));
        }
        let (header, mut notes) = (Header::new(reader), Vec::new());
        for role in [&mut design.weights, &mut design.frequencies] {
            let absent = role.take_if(|name| !header.has(name));
            notes.extend(absent.map(|name| format!("there is no column {}, so every row counts once", quoted(&name))));
        }
        let known = std::mem::take(&mut design.columns);
        let by_name: HashMap<&str, &Column> = known.iter().map(|column| (column.name.as_str(), column)).collect();
        // A name that differs from one of the fit's in case alone is that column.
        let spelt = |name: &String| {
            let (name, field) = (decode(name.as_bytes()).into_owned(), header.find(&decode(name.as_bytes()))?);
            Ok(known.iter().find(|own| header.find(&own.name).ok() == Some(field)).map_or(name, |own| own.name.clone()))
        };
        let all = |names: &[String]| names.iter().map(spelt).collect::<Result<Vec<_>>>();
        let (groups, carried) = (all(&self.groups)?, all(&self.carried)?);
        let averaging = self.weights.as_ref().map(spelt).transpose()?;
        let mut plan = Plan::learnt(design);
        (plan.groups, plan.averaging, plan.carried) = (groups, averaging, carried);

        let (mut columns, mut new) = (Vec::new(), Vec::new());
        for (name, usage) in plan.usages() {
            match by_name.get(name) {
                Some(&column) => columns.push(for_usage(column.clone(), usage)),
                // A name such as `pi` that was no column in the fit stays a constant.
                None if constant(name).is_some() && (!header.has(name) || plan.design.mentions(name)) => {}
                None => new.push((name, usage)),
            }
        }
        let fields = header.locate(new.iter().map(|&(name, _)| name))?;
        let evidence = if new.is_empty() { Vec::new() } else { reader.evidence(&fields, missing)? };
        for ((name, usage), evidence) in new.into_iter().zip(evidence) {
            let refusal = |why| Error::Data(format!("{}: column {} {why}", reader.header_place(), quoted(name)));
            let (column, _) = Column::decide(name, &evidence, usage).map_err(refusal)?;
            columns.push(if plan.only_carries(name) { verbatim(column, &evidence) } else { column });
        }
        plan.design.columns = columns;
        Ok((plan, notes))
    }
}

/// A column that the fit took only as labels is read as numbers, if it has numbers and a condition now needs them.
fn for_usage(column: Column, usage: Usage) -> Column {
    match (column.kind, column.spelling, usage.as_number) {
        (Kind::Text, Spelling::Numerals, true) => Column { kind: Kind::Number, spelling: Spelling::Verbatim, ..column },
        _ => column,
    }
}

/// Text is handed on as it is written.
fn verbatim(column: Column, evidence: &Evidence) -> Column {
    if matches!(evidence, Evidence::Text(_)) { Column::new(&column.name, Kind::Text, Unit::Plain) } else { column }
}
