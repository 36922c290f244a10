//! Matching a request to a file's header, before any row is read.

use std::collections::{HashMap, HashSet};

use super::evaluate::FACTORS;
use super::{Design, Part, Variable, response, spline};
use crate::error::{Error, Result, quoted, suggestion};
use crate::formula::{Expr, Terms};
use crate::read::{Guess, Kind, Reader, SPARSE_COLUMNS, SparseLayout};
use crate::table::Column;
use crate::{Outcome, Request};

/// A header in which names can be looked up.
pub(crate) struct Header<'a> {
    reader: &'a dyn Reader,
    by_lowercase: HashMap<String, Vec<usize>>,
}

impl<'a> Header<'a> {
    pub(crate) fn new(reader: &'a dyn Reader) -> Self {
        let mut by_lowercase = HashMap::<_, Vec<_>>::new();
        reader
            .header()
            .iter()
            .enumerate()
            .for_each(|(index, name)| by_lowercase.entry(name.to_lowercase()).or_default().push(index));
        Self { reader, by_lowercase }
    }

    /// The column of this name, or the only one that differs from it in case alone.
    pub(crate) fn find(&self, name: &str) -> Result<usize> {
        let (names, place) = (self.reader.header(), self.reader.header_place());
        let similar =
            self.by_lowercase.get(&name.to_lowercase()).filter(|_| !name.is_empty()).map_or(&[][..], Vec::as_slice);
        let exact: Vec<usize> = similar.iter().copied().filter(|&index| names[index] == name).collect();
        match if exact.is_empty() { similar } else { &exact } {
            [only] => Ok(*only),
            [] => {
                let known = names.iter().map(String::as_str).filter(|name| !name.is_empty());
                Err(Error::Data(format!("{place}: there is no column {}; {}", quoted(name), suggestion(name, known))))
            }
            [first, second, ..] => Err(Error::Data(format!(
                "{place}: the header repeats {}, as columns {} and {}; rename one",
                quoted(name),
                first + 1,
                second + 1
            ))),
        }
    }

    /// Where each column is, for [`Reader::select`].
    pub(crate) fn locate(&self, columns: &[Column]) -> Result<Vec<(usize, Kind)>> {
        let mut seen = HashMap::new();
        let locate = |column: &Column| {
            let index = self.find(&column.name)?;
            match seen.insert(index, column.name.clone()) {
                Some(other) => Err(Error::Data(format!(
                    "{} and {} are the same column; spell it one way",
                    quoted(&other),
                    quoted(&column.name)
                ))),
                None => Ok((index, column.kind)),
            }
        };
        columns.iter().map(locate).collect()
    }
}

/// A design that has yet to see the rows.
#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub(crate) design: Design,
    /// The variables that only `.` brought in.
    pub(super) swept: HashSet<usize>,
    pub(crate) folds: Option<String>,
}

impl Plan {
    /// For more rows of a design that is already learnt.
    pub(crate) fn fixed(design: Design) -> Self {
        Self { design, swept: HashSet::new(), folds: None }
    }

    pub(crate) fn sparse(request: &Request) -> Result<Self> {
        let has_names = request.formula.is_some()
            || request.weights.is_some()
            || request.cluster.is_some()
            || request.folds.is_some();
        if has_names || matches!(request.outcome, Outcome::Survival | Outcome::Numbers) {
            return Err(Error::Formula("a LIBSVM file has one label and no named columns, so it takes no formula, weights, clusters or survival times".into()));
        }
        let mut design = Self::bare(request, vec![Variable::new(Expr::Name(SPARSE_COLUMNS[0].into()))]);
        design.columns = SPARSE_COLUMNS.map(|name| Column { name: name.into(), kind: Kind::Number }).into();
        design.libsvm = Some(SparseLayout { zero_based: false, columns: 0 });
        Ok(Self::fixed(design))
    }

    fn bare(request: &Request, response: Vec<Variable>) -> Design {
        Design {
            formula: request.formula.as_ref().map(ToString::to_string),
            columns: Vec::new(),
            outcome: request.outcome,
            response,
            variables: Vec::new(),
            terms: Vec::new(),
            intercept: !request.no_intercept,
            offsets: Vec::new(),
            strata: Vec::new(),
            weights: request.weights.clone(),
            cluster: request.cluster.clone(),
            libsvm: None,
        }
    }

    pub(crate) fn table(request: &Request, header: &Header<'_>) -> Result<Self> {
        let formula = request
            .formula
            .as_ref()
            .ok_or_else(|| Error::Formula("a table needs a formula, such as 'y ~ .'".into()))?;
        let mut design = Self::bare(request, response::parts(&formula.response, request.outcome)?);
        let roles: Vec<&str> =
            [&request.weights, &request.cluster, &request.folds].into_iter().flatten().map(String::as_str).collect();
        let reserved: HashSet<usize> = formula
            .response
            .columns()
            .into_iter()
            .chain(roles.iter().copied())
            .map(|name| header.find(name))
            .collect::<Result<_>>()?;
        // Where the formula spells a column differently, `.` follows it.
        let spellings: HashMap<usize, &str> = formula
            .predictors
            .columns()
            .into_iter()
            .map(|name| Ok((header.find(name)?, name)))
            .collect::<Result<_>>()?;
        let names = header
            .reader
            .header()
            .iter()
            .enumerate()
            .filter(|(index, name)| !name.is_empty() && !reserved.contains(index));
        let dot: Vec<&str> = names.map(|(index, name)| spellings.get(&index).copied().unwrap_or(name)).collect();
        let terms = Terms::new(&formula.predictors, &dot)?;

        let (mut renumbered, mut swept) = (HashMap::new(), HashSet::new());
        for term in &terms.terms {
            let parts = term.iter().map(|&index| {
                let variable = *renumbered.entry(index).or_insert_with(|| {
                    swept.extend(terms.swept.contains(&index).then_some(design.variables.len()));
                    design.variables.push(Variable::new(terms.variables[index].clone()));
                    design.variables.len() - 1
                });
                Part { variable, all_levels: false }
            });
            design.terms.push(parts.collect());
        }
        design.intercept &= terms.has_intercept;
        (design.offsets, design.strata) = (terms.offsets, terms.strata.into_iter().map(Variable::new).collect());
        if design.variables.iter().any(|variable| variable.expression == formula.response) {
            return Err(Error::Formula(format!("the response `{}` is also a term", formula.response)));
        }
        if !design.strata.is_empty() && request.outcome != Outcome::Survival {
            return Err(Error::Formula("strata(...) is for the Cox model; for a term, use factor(...)".into()));
        }
        if design.terms.is_empty() && (!design.intercept || request.outcome == Outcome::Survival) {
            return Err(Error::Formula("there is no coefficient to estimate".into()));
        }
        design.variables.iter().try_for_each(|variable| spline::check(&variable.expression))?;
        let mut plan = Self { design, swept, folds: request.folds.clone() };
        plan.choose_columns(header).map(|()| plan)
    }

    /// Lists the raw columns, and decides how each is read.
    fn choose_columns(&mut self, header: &Header<'_>) -> Result<()> {
        let design = &self.design;
        let is_class = design.outcome == Outcome::Class;
        // Each mention: the name, whether it is wanted as labels, and whether `.` swept it in.
        let mut mentions: Vec<(&str, bool, bool)> = Vec::new();
        let variables = design
            .variables
            .iter()
            .enumerate()
            .map(|(index, variable)| (variable.operand(), false, self.swept.contains(&index)));
        let others = design
            .strata
            .iter()
            .map(|variable| (&variable.expression, true))
            .chain(design.response.iter().map(|variable| (&variable.expression, is_class)));
        for (expr, is_labels, is_swept) in variables.chain(
            others
                .chain(design.offsets.iter().map(|offset| (offset, false)))
                .map(|(expr, labels)| (expr, labels, false)),
        ) {
            let is_labels = match expr.call(&FACTORS) {
                Some([only]) => matches!(only.value, Expr::Name(_)),
                _ => is_labels && matches!(expr, Expr::Name(_)),
            };
            mentions.extend(expr.columns().into_iter().map(|name| (name, is_labels, is_swept)));
        }
        mentions.extend(design.weights.iter().map(|name| (name.as_str(), false, false)));
        let in_formula = mentions.len();
        mentions.extend(design.cluster.iter().chain(&self.folds).map(|name| (name.as_str(), true, false)));

        let as_numbers: HashSet<&str> = mentions.iter().filter(|mention| !mention.1).map(|mention| mention.0).collect();
        let (mut columns, mut seen) = (Vec::new(), HashSet::new());
        for (position, &(name, _, is_swept)) in
            mentions.iter().enumerate().filter(|(_, mention)| seen.insert(mention.0))
        {
            let fail = |problem: &str| {
                Err(Error::Data(format!("{}: column {} {problem}", header.reader.header_place(), quoted(name))))
            };
            let kind = match header.reader.guess(header.find(name)?) {
                _ if position >= in_formula => Kind::Text,
                Guess::Dates(_) if is_swept => {
                    return fail(&format!(
                        "holds dates, and `.` would make it a term; leave it out with `- {}`, or name it in the formula",
                        Expr::Name(name.into())
                    ));
                }
                Guess::Plain(kind) | Guess::Dates(kind) => kind,
                Guess::Mixed | Guess::Decorated if !as_numbers.contains(name) => Kind::Text,
                Guess::Mixed => Kind::Number,
                Guess::Decorated => {
                    return fail(
                        "holds numbers with currency signs, percent signs or brackets; save them as plain numbers, or use factor(...)",
                    );
                }
            };
            columns.push(Column { name: name.into(), kind });
        }
        self.design.columns = columns;
        Ok(())
    }

    pub(crate) fn has_splines(&self) -> bool {
        self.design.variables.iter().any(|variable| variable.expression.call(&spline::FUNCTIONS).is_some())
    }
}
