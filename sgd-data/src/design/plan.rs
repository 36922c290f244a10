//! Matching a request to a file's header, before any row is read.

use std::collections::{HashMap, HashSet};

use sgd_core::__private::Rule;

use super::panel::{Bar, Either, Instruments};
use super::predictors::{Predictor, Share};
use super::random::{self, RandomTerm, Written};
use super::smooth::Call;
use super::{BASES, Design, Header, Part, Variable, response, subset};
use crate::column::{Column, Evidence, Kind, Missing, Unit, decode};
use crate::error::{Error, Result, quoted};
use crate::formula::{Expr, Terms, constant};
use crate::likelihood::{Needs, RESPONSE, RowInput};
use crate::read::{LABEL, Reader, SparseLayout};
use crate::request::{Grouping, MAX_WAYS};
use crate::{Formula, Outcome, Request};

/// A design that has yet to see the rows.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Plan {
    pub(crate) design: Design,
    pub(crate) folds: Option<String>,
    /// If a formula has a `.`, the names in the first file, in lower case. A later file may have no others.
    pub(crate) dot_header: Option<HashSet<String>>,
    /// The variables that only `.` brought in.
    pub(crate) swept: HashSet<usize>,
    /// The variables that stand alone as `strata(g)`.
    pub(super) strata_terms: HashSet<usize>,
    /// Whether no column of the matrix has another use, for which single precision might not do.
    pub(crate) may_narrow: bool,
    /// What the user should be told of the formula, whatever the rows.
    pub(crate) doubts: Vec<String>,
    /// The designs in which some `|` means "or", from the one with the most.
    pub(super) either: Vec<Either>,
    /// Whether the design is that of a fit that is done. Only then are there any of the rest, as a [`Reading`](crate::Reading) has them.
    pub(crate) is_learnt: bool,
    pub(crate) groups: Vec<String>,
    pub(crate) averaging: Option<String>,
    pub(crate) carried: Vec<String>,
}

/// The terms of all predictors so far, each once.
#[derive(Default)]
struct Union {
    variables: HashMap<String, usize>,
    terms: HashMap<Vec<usize>, usize>,
    /// The variable of each grouping of random effects, by its name.
    groupings: HashMap<String, usize>,
    /// The text of each `strata(g)` that stands alone.
    strata: Vec<String>,
}

fn refuse<T>(problem: impl Into<String>) -> Result<T> {
    Err(Error::Formula(problem.into()))
}

impl Request {
    /// The formula and then the other predictors, whose left-hand sides are their names.
    pub(crate) fn formulas(&self) -> Result<Vec<Formula>> {
        self.formula.iter().cloned().map(Ok).chain(self.predictors.iter().map(|text| text.parse())).collect()
    }

    fn has_roles(&self) -> bool {
        [&self.weights, &self.frequencies, &self.folds, &self.instruments, &self.subset]
            .into_iter()
            .any(Option::is_some)
            || !self.clusters.columns.is_empty()
    }
}

/// A column's name as a header's is read.
fn decoded(name: &str) -> String {
    decode(name.as_bytes()).into()
}

impl Plan {
    /// For more rows of a design that is already learnt.
    pub(crate) fn fixed(design: Design) -> Self {
        let mut plan = Self {
            design,
            folds: None,
            dot_header: None,
            swept: HashSet::new(),
            strata_terms: HashSet::new(),
            may_narrow: false,
            doubts: Vec::new(),
            either: Vec::new(),
            is_learnt: false,
            groups: Vec::new(),
            averaging: None,
            carried: Vec::new(),
        };
        plan.may_narrow = plan.has_plain_matrix();
        plan
    }

    /// For new rows, after the fit.
    pub(crate) fn learnt(design: Design) -> Self {
        Self { is_learnt: true, ..Self::fixed(design) }
    }

    pub(crate) fn sparse(request: &Request) -> Result<Self> {
        if let Some(RowInput { expr, place }) = request.needs.inputs.first() {
            return Err(Error::Likelihood(format!(
                "in {place}: these rows have no named columns to read `{expr}` from"
            )));
        }
        let has_names = request.formula.is_some() || !request.predictors.is_empty() || request.has_roles();
        if has_names || request.outcome.is_spell() || request.outcome == Outcome::Numbers {
            return refuse(
                "these rows have one response and no named columns, so no formula, weights, subset, clusters or survival times can name any",
            );
        }
        Ok(Self::fixed(Design {
            columns: vec![Column::new(LABEL, Kind::Number, Unit::Plain)],
            intercept: !request.no_intercept,
            libsvm: Some(SparseLayout { zero_based: false, columns: 0 }),
            ..Design::of_response(request.outcome, vec![Variable::new(Expr::Name(LABEL.into()))])
        }))
    }

    /// Also returns the evidence on each column, and adds to the notes.
    pub(crate) fn table(
        request: &Request,
        reader: &mut dyn Reader,
        missing: &Missing,
        notes: &mut Vec<String>,
    ) -> Result<(Self, Vec<Evidence>)> {
        let header = Header::new(reader);
        let mut plan = Self::of_request(request, &header)?;
        let mut usages = plan.usages();
        usages.retain(|(name, _)| is_column(name, &header));
        let fields = header.locate(usages.iter().map(|&(name, _)| name))?;
        let evidence = reader.evidence(&fields, missing)?;
        let mut columns = Vec::new();
        for ((name, usage), evidence) in usages.into_iter().zip(&evidence) {
            let refusal = |why| Error::Data(format!("{}: column {} {why}", reader.header_place(), quoted(name)));
            let (column, note) = Column::decide(name, evidence, usage).map_err(refusal)?;
            notes.extend(note.map(|note| format!("column {} {note}", quoted(name))));
            columns.push(column);
        }
        plan.design.columns = columns;
        plan.doubts.extend(plan.design.doubts(&evidence));
        plan.may_narrow = plan.has_plain_matrix();
        Ok((plan, evidence))
    }

    /// The columns that have a part other than in a formula.
    pub(super) fn roles(&self) -> impl Iterator<Item = &str> {
        let design = &self.design;
        [&design.weights, &design.frequencies, &self.folds, &self.averaging]
            .into_iter()
            .flatten()
            .chain(&design.clusters.columns)
            .chain(&self.groups)
            .map(String::as_str)
    }

    /// What follows a `|` is fixed effects, or a second predictor's terms.
    fn of_request(request: &Request, header: &Header<'_>) -> Result<Self> {
        let given = request.formulas()?;
        let Some(formula) = &request.formula else { return refuse("a table needs a formula, such as 'y ~ .'") };
        let (bar, mut formulas, mut effects) = (Bar::of(formula), given.clone(), Vec::new());
        match (bar, &request.after_bar) {
            (None, _) => {}
            (Some(bar), Some(name)) => {
                formulas[0].predictors = bar.left.clone();
                formulas.push(Formula { response: Expr::Name(name.clone()), predictors: bar.right.clone() });
            }
            (Some(bar), None) => (formulas[0].predictors, effects) = (bar.with_fixed_effects(), bar.fixed_effects()),
        }
        if let Some(constant) = effects.iter().find(|effect| effect.columns().is_empty()) {
            return Err(constant.mistake("a fixed effect needs a column"));
        }
        let bars = Vec::from_iter(formulas.iter().flat_map(|formula| random::possible_ors(&formula.predictors)));
        let as_or = |formulas: &[Formula], effects: &[Expr], ors: &[Bar<'_>]| {
            Self::of_terms(request, formulas, (effects, ors), header).ok().map(|plan| Either::new(ors, plan.design))
        };
        let whole = bar.filter(Bar::may_be_or).and_then(|bar| as_or(&given, &[], &[bar]));
        let either =
            whole.into_iter().chain(subsets(&bars).iter().filter_map(|ors| as_or(&formulas, &effects, ors))).collect();
        Ok(Self { either, ..Self::of_terms(request, &formulas, (&effects, &[]), header)? })
    }

    /// `effects` are the variables of the first formula that are fixed effects, and `ors` the bars that are no random terms.
    fn of_terms(
        request: &Request,
        formulas: &[Formula],
        (effects, ors): (&[Expr], &[Bar<'_>]),
        header: &Header<'_>,
    ) -> Result<Self> {
        let formula = &formulas[0];
        let sides = formulas.iter().map(|formula| random::split(&formula.predictors, ors));
        let (fixed, random): (Vec<Expr>, Vec<Vec<Written>>) = sides.collect::<Result<_>>()?;
        let [weights, frequencies, folds] =
            [&request.weights, &request.frequencies, &request.folds].map(|name| name.as_deref().map(decoded));
        let clusters = match &request.clusters.columns[..] {
            [] => Grouping::of(formula.cluster()),
            named => Grouping { columns: named.iter().map(|name| decoded(name)).collect(), ..request.clusters },
        };
        if clusters.columns.len() > MAX_WAYS {
            return refuse(format!("errors can be clustered by at most {MAX_WAYS} columns"));
        }
        let design = Design {
            formula: request.formula.as_ref().map(Formula::to_string),
            clusters,
            weights,
            frequencies,
            subset: request.subset.as_deref().map(subset::condition).transpose()?,
            inputs: inputs(&request.needs, &formula.response, header)?,
            ..Design::of_response(request.outcome, response::parts(&formula.response, request.outcome)?)
        };
        let mut plan = Self { folds, ..Self::fixed(design) };
        let instruments: Option<Formula> = request.instruments.as_deref().map(str::parse).transpose()?;
        let groupings = random.iter().flatten().flat_map(|own| &own.groupings).map(|(_, factor)| factor);
        let apart = effects.iter().chain(groupings).chain(instruments.iter().map(|own| &own.predictors));
        let dot = plan.dot(formulas, apart, header)?;
        let (dot, mut union) = (Vec::from_iter(dot.iter().map(String::as_str)), Union::default());
        for (index, (Formula { response, .. }, predictors)) in formulas.iter().zip(&fixed).enumerate() {
            let mut terms = Terms::new(predictors, &dot)?;
            take_smooths(&mut terms)?;
            let name = if index == 0 {
                plan.take_specials(&terms, header).map(|()| None)
            } else {
                plan.name_of(response, &terms).map(Some)
            }?;
            let intercept = terms.has_intercept && !(index == 0 && request.no_intercept);
            let shares = terms.terms.iter().filter_map(|term| plan.add_term(term, &terms, &mut union)).collect();
            plan.design.predictors.push(Predictor { name, intercept, terms: shares });
        }
        plan.design
            .variables
            .iter_mut()
            .for_each(|variable| variable.is_fixed_effect = effects.contains(&variable.expression));
        if instruments.is_some() && random.iter().any(|own| !own.is_empty()) {
            return Err(sgd_core::Error::from(Rule::RandomTakesNoPenalty).into());
        }
        for (predictor, written) in random.iter().enumerate() {
            written.iter().for_each(|written| plan.add_random(predictor, written, &mut union));
        }
        instruments.iter().try_for_each(|formula| plan.add_instruments(formula, &mut union))?;
        plan.design.intercept = plan.design.predictors[0].intercept;
        if formulas.len() == 1 {
            plan.design.predictors.clear();
        }
        plan.strata_terms = union.strata.iter().filter_map(|text| union.variables.get(text).copied()).collect();
        if formulas.iter().any(|formula| formula.predictors.descendants().contains(&&Expr::Dot)) {
            let mentioned = formulas.iter().flat_map(|formula| formula.predictors.columns());
            plan.dot_header =
                Some(header.candidates().map(|(_, name)| name).chain(mentioned).map(str::to_lowercase).collect());
        }
        plan.check_variables(&formula.response).map(|()| plan)
    }

    /// The columns that `.` stands for. Where a formula spells one differently, `.` follows it.
    fn dot<'a>(
        &'a self,
        formulas: &'a [Formula],
        apart: impl Iterator<Item = &'a Expr>,
        header: &Header<'a>,
    ) -> Result<Vec<String>> {
        let observed = std::iter::once(&formulas[0].response).chain(&self.design.inputs).chain(apart);
        let reserved = observed.flat_map(Expr::columns).filter(|name| is_column(name, header)).chain(self.roles());
        let reserved: HashSet<usize> = reserved.map(|name| header.find(name)).collect::<Result<_>>()?;
        let mentioned =
            formulas.iter().flat_map(|formula| formula.predictors.columns()).filter(|name| is_column(name, header));
        let spellings: HashMap<usize, &str> =
            mentioned.map(|name| Ok((header.find(name)?, name))).collect::<Result<_>>()?;
        let free = header.candidates().filter(|(field, _)| !reserved.contains(field));
        Ok(free.map(|(field, name)| spellings.get(&field).copied().unwrap_or(name).into()).collect())
    }

    /// From `endogenous ~ instruments`. The formula's other terms are their own instruments.
    fn add_instruments(&mut self, Formula { response, predictors }: &Formula, union: &mut Union) -> Result<()> {
        let (first_term, first_variable) = (self.design.terms.len(), self.design.variables.len());
        let mut indices = |side: &Expr| {
            let terms = Terms::new(side, &[])?;
            let shares = terms.terms.iter().filter_map(|term| self.add_term(term, &terms, union));
            Ok::<_, Error>(Vec::from_iter(shares.map(|share| share.term)))
        };
        let (endogenous, excluded) = (indices(response)?, indices(predictors)?);
        let (design, label) = (&self.design, |term: usize| self.design.term_label(&self.design.terms[term]));
        if let Some(&stray) = endogenous.iter().find(|&&term| term >= first_term) {
            return refuse(format!("`{}` is instrumented, but is no term of the formula", label(stray)));
        } else if let Some(&own) = excluded.iter().find(|term| endogenous.contains(term)) {
            return refuse(format!("`{}` cannot be its own instrument", label(own)));
        }
        let columns = |term: usize| {
            design.terms[term].iter().flat_map(|part| design.variables[part.variable].expression.columns())
        };
        let is_made_of = |other: usize, term: usize| columns(term).all(|name| columns(other).any(|own| own == name));
        let made_of_endogenous = (0..first_term)
            .filter(|other| !endogenous.contains(other) && endogenous.iter().any(|&term| is_made_of(*other, term)));
        let doubt =
            |other| format!("`{}` is made of an endogenous term, but is taken to be its own instrument", label(other));
        self.doubts = made_of_endogenous.map(doubt).collect();
        self.design.instruments = Some(Instruments { endogenous, first_term, first_variable });
        Ok(())
    }

    /// Adds a random term to a predictor. No other shares its columns.
    fn add_random(
        &mut self,
        predictor: usize,
        Written { effects, groupings, are_correlated }: &Written,
        union: &mut Union,
    ) {
        for (group, factor) in groupings {
            let variable = *union.groupings.entry(group.clone()).or_insert_with(|| {
                self.design.variables.push(Variable { is_grouping: true, ..Variable::new(factor.clone()) });
                self.design.variables.len() - 1
            });
            let first = self.design.terms.len();
            for term in effects.has_intercept.then_some(&Vec::new()).into_iter().chain(&effects.terms) {
                let slopes = term.iter().map(|&index| self.add_variable(&effects.variables[index], false, union));
                let slopes = slopes.map(|variable| Part { variable, all_levels: false });
                let parts = Vec::from_iter([Part { variable, all_levels: true }].into_iter().chain(slopes));
                self.design.predictors[predictor]
                    .terms
                    .push(Share { term: self.design.terms.len(), parts: parts.clone() });
                self.design.terms.push(parts);
            }
            let terms = first..self.design.terms.len();
            self.design.random.push(RandomTerm { group: group.clone(), terms, are_correlated: *are_correlated });
        }
    }

    /// The offsets, strata and cluster of the main formula.
    fn take_specials(&mut self, terms: &Terms, header: &Header<'_>) -> Result<()> {
        let design = &mut self.design;
        design.offsets.clone_from(&terms.offsets);
        let fields = design.clusters.columns.iter().map(|name| header.find(name)).collect::<Result<Vec<_>>>()?;
        if let Some(twice) = (1..fields.len()).find(|&at| fields[..at].contains(&fields[at])) {
            return refuse(format!("the clusters of {} are given twice", quoted(&design.clusters.columns[twice])));
        }
        for name in &terms.clusters {
            if !fields.contains(&header.find(name)?) {
                return refuse(format!("cluster({name}) is a second column of clusters; give one"));
            }
        }
        let used: HashSet<usize> = terms.terms.iter().flatten().copied().collect();
        let variables = terms.variables.iter().enumerate().filter(|(index, _)| used.contains(index));
        for (_, variable) in variables {
            let Some(arguments) = variable.call(&["strata"]) else { continue };
            if design.outcome != Outcome::Survival {
                return refuse("strata(...) is for the Cox model; for a term, use factor(...)");
            }
            if arguments.is_empty() || arguments.iter().any(|argument| argument.name.is_some()) {
                return Err(variable.mistake("strata takes one or more columns"));
            }
            for stratum in arguments.iter().map(|argument| Variable::new(argument.value.clone())) {
                design.strata.extend((!design.strata.contains(&stratum)).then_some(stratum));
            }
        }
        Ok(())
    }

    /// The name of a further predictor.
    fn name_of(&self, left: &Expr, terms: &Terms) -> Result<String> {
        let Some(name) = left.column() else {
            return refuse(format!("`{left}` is no name for a predictor; write `name ~ terms`"));
        };
        if self.design.predictors.iter().any(|other| other.name.as_deref() == Some(name)) {
            return refuse(format!("the predictor `{left}` is given twice"));
        }
        let has_strata = terms.variables.iter().any(|variable| variable.call(&["strata"]).is_some());
        if has_strata || !terms.offsets.is_empty() || !terms.clusters.is_empty() {
            return refuse(format!("offset, strata and cluster belong in the main formula, and not in `{left}`"));
        }
        Ok(name.into())
    }

    /// A term's share, with the term added to the design if it is new. `strata(g)` alone makes none.
    fn add_term(&mut self, term: &[usize], terms: &Terms, union: &mut Union) -> Option<Share> {
        if let [only] = term
            && terms.variables[*only].call(&["strata"]).is_some()
        {
            union.strata.push(terms.variables[*only].to_string());
            return None;
        }
        let variables: Vec<usize> = term
            .iter()
            .map(|&index| self.add_variable(&terms.variables[index], terms.swept.contains(&index), union))
            .collect();
        let mut key = variables.clone();
        key.sort_unstable();
        let term = *union.terms.entry(key).or_insert_with(|| {
            self.design
                .terms
                .push(variables.into_iter().map(|variable| Part { variable, all_levels: false }).collect());
            self.design.terms.len() - 1
        });
        Some(Share { term, parts: self.design.terms[term].clone() })
    }

    fn add_variable(&mut self, expression: &Expr, is_swept: bool, union: &mut Union) -> usize {
        let variable = *union.variables.entry(expression.to_string()).or_insert_with(|| {
            self.swept.insert(self.design.variables.len());
            self.design.variables.push(Variable::new(expression.clone()));
            self.design.variables.len() - 1
        });
        if !is_swept {
            self.swept.remove(&variable);
        }
        variable
    }

    fn check_variables(&self, response: &Expr) -> Result<()> {
        for Variable { expression, .. } in self.design.variables.iter().filter(|variable| !variable.is_grouping) {
            let is_ordered = expression.call(&["ordered", "as.ordered"]).is_some()
                || expression
                    .call(&["factor"])
                    .is_some_and(|given| given.iter().any(|given| given.name.as_deref() == Some("ordered")));
            if expression == response {
                return refuse(format!("the response `{response}` is also a term"));
            } else if random::sides(expression)
                .is_some_and(|(bar, is_single)| !is_single || *bar.left == Expr::Number(1.0))
            {
                return Err(expression.mistake("a random term must be added to the others, in brackets of its own"));
            } else if is_ordered {
                return Err(
                    expression.mistake("R would use polynomial contrasts, which are not offered; write factor(...)")
                );
            } else if expression.call(&["strata"]).is_some_and(|columns| columns.len() > 1) {
                return Err(
                    expression.mistake("an interaction takes strata of one column; write strata(interaction(...))")
                );
            }
        }
        Ok(())
    }
}

/// The sets of some bars that may mean "or", from the largest. Past a few bars, they all do or none does.
fn subsets<'a>(bars: &[Bar<'a>]) -> Vec<Vec<Bar<'a>>> {
    /// Each further bar doubles the designs that are kept.
    const FEW_BARS: usize = 5;
    if bars.len() > FEW_BARS {
        return vec![bars.to_vec()];
    }
    let subset =
        |bits: usize| (0..bars.len()).filter(|index| bits >> index & 1 == 1).map(|index| bars[index]).collect();
    (1..1 << bars.len()).rev().map(subset).collect()
}

/// Gives each smooth its `by` as a second variable, and puts it after the other terms. A straight line that is written beside its
/// smooth then keeps its coefficient.
fn take_smooths(terms: &mut Terms) -> Result<()> {
    let is_smooth =
        |variables: &[Expr], term: &[usize]| term.iter().any(|&index| Call::of(&variables[index]).is_some());
    let Terms { variables, terms, .. } = terms;
    terms.sort_by_key(|term| is_smooth(variables, term));
    let first = terms.partition_point(|term| !is_smooth(variables, term));
    for term in &mut terms[first..] {
        let call = term.iter().find_map(|&index| Call::of(&variables[index])).expect("the term has a smooth");
        if term.len() > 1 {
            return refuse(format!(
                "`{}` cannot be part of an interaction; write s(x, by = g), or te(x, z)",
                call.label()
            ));
        }
        call.check()?;
        if let Some(by) = call.by().cloned() {
            if by.call(&BASES).is_some() || Call::of(&by).is_some() {
                return Err(by.mistake("a smooth's by is one number or one factor"));
            }
            term.push(variables.len());
            variables.push(by);
        }
    }
    Ok(())
}

/// What a likelihood as text reads, in terms of this header's columns.
fn inputs(needs: &Needs, response: &Expr, header: &Header<'_>) -> Result<Vec<Expr>> {
    if let Some(place) = needs.use_of_pi.as_ref().filter(|_| header.candidates().any(|(_, name)| name == "pi")) {
        return Err(Error::Likelihood(format!("in {place}: `pi` is both a constant and a column; rename the column")));
    }
    let response = Expr::Group(Box::new(response.clone()));
    let input = |RowInput { expr, place }: &RowInput| {
        for name in expr.columns().into_iter().filter(|&name| name != RESPONSE && is_column(name, header)) {
            header.find(name).map_err(|error| {
                let name = Expr::Name(name.into());
                Error::Likelihood(format!("in {place}: {error} (to estimate it, declare the predictor '{name} ~ 1')"))
            })?;
        }
        Ok(expr.replacing(RESPONSE, &response))
    };
    needs.inputs.iter().map(input).collect()
}

/// A column of the data hides a constant such as `pi`.
fn is_column(name: &str, header: &Header<'_>) -> bool {
    constant(name).is_none() || header.has(name)
}
