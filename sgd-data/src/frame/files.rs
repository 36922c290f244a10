//! The pieces of an input's files, one file after another, with one code for each label.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use super::Reading;
use super::carried::{self, Passing};
use super::synonyms::Synonyms;
use crate::column::{Choice, Column, Converter, Evidence, Kind, Mark, Missing, Order, Spelling, Unit, choose_marks};
use crate::design::{Header, Plan};
use crate::error::{Error, Result, quoted};
use crate::likelihood::RESPONSE;
use crate::read::{self, Expected, Options, Origin, Reader, Target};
use crate::table::{Labels, Listing, MAX_LEVELS, NO_LABEL, Piece, Schema, Slot, Words};
use crate::values::stand_in;
use crate::{Design, Request};

/// A folder of parts could otherwise repeat a note for each.
const MAX_NOTES: usize = 50;

pub(super) struct Files {
    origins: VecDeque<Origin>,
    pub(super) options: Options,
    missing: Arc<Missing>,
    reader: Box<dyn Reader>,
    pub(super) plan: Arc<Plan>,
    pub(super) schema: Arc<Schema>,
    /// For each slot of codes, the schema's code for each of the reader's.
    translations: Vec<Vec<u32>>,
    /// Whether the spelling of each column's labels is known, so that they are made standard as they come.
    is_settled: bool,
    /// For each slot of codes, whether any label was a typed cell, whose spelling is standard from the start.
    are_typed: Vec<bool>,
    /// For each slot of codes, once its column has had labels of two types.
    synonyms: Vec<Option<Synonyms>>,
    /// For each slot of codes, the buckets that its labels are hashed into as they come.
    buckets: Vec<Option<usize>>,
    /// For each slot of codes, if its column is only carried.
    passing: Vec<Option<Passing>>,
    /// Whether the order of categories is still open, as it is unless the design is fixed.
    pub(super) follows_orders: bool,
    notes: Vec<String>,
    noted: HashSet<String>,
    pub(super) is_done: bool,
}

/// A file's name and its reader.
type Opened = (String, Box<dyn Reader>);

/// The next file that has rows, or else the last that has a header. One without rows shows nothing of its columns.
fn open_next(origins: &mut VecDeque<Origin>, options: &Options, expected: Expected<'_>) -> Result<Option<Opened>> {
    let mut last: Option<Opened> = None;
    while last.as_ref().is_none_or(|(_, reader)| reader.is_empty())
        && let Some(origin) = origins.pop_front()
    {
        let name = origin.name.clone();
        last = read::open(origin, options, expected)?.map(|reader| (name, reader)).or(last);
    }
    Ok(last)
}

fn open_first(origins: &mut VecDeque<Origin>, options: &Options, expected: Expected<'_>) -> Result<Opened> {
    let name = origins.front().ok_or_else(|| Error::Data("no file was given".into()))?.name.clone();
    open_next(origins, options, expected)?
        .ok_or_else(|| Error::Data(format!("{name} is empty; it needs a header and rows")))
}

fn names(columns: &[Column]) -> Vec<&str> {
    columns.iter().map(|column| column.name.as_str()).collect()
}

impl Files {
    /// Decides what the columns are from the first file.
    pub(super) fn for_request(origins: Vec<Origin>, options: Options, request: &Request) -> Result<Self> {
        let formulas = request.formulas()?;
        let responses = request.formula.iter().flat_map(|formula| formula.response.columns());
        let inputs = request.needs.inputs.iter().flat_map(|input| input.expr.columns());
        let predictors = formulas.iter().flat_map(|formula| formula.predictors.columns());
        let names: Vec<&str> = responses.chain(predictors).chain(inputs.filter(|&name| name != RESPONSE)).collect();
        let (mut origins, mut notes) = (Origin::expand(origins)?.into(), Vec::new());
        let (name, mut reader) = open_first(&mut origins, &options, Expected { names: &names, is_sparse: false })?;
        let (mut plan, evidence) = if reader.is_sparse() {
            (Plan::sparse(request)?, Vec::new())
        } else {
            Plan::table(request, &mut *reader, &Missing::new(options.missing.as_deref()), &mut notes)?
        };
        plan.design.missing.clone_from(&options.missing);
        let columns = plan.design.columns.clone();
        let mut files = Self::new(origins, options, reader, plan, columns);
        notes.into_iter().for_each(|note| files.note(note));
        files.select(name, Some(evidence)).map(|()| files)
    }

    /// Reads these columns of a design as it says.
    pub(super) fn for_design(
        origins: Vec<Origin>,
        mut options: Options,
        design: &Design,
        columns: Vec<Column>,
    ) -> Result<Self> {
        options.missing = options.missing.or_else(|| design.missing_in_new_rows());
        let follows_orders = options.is_growing;
        Ok(Self { follows_orders, ..Self::for_plan(origins, options, Plan::fixed(design.clone()), columns)? })
    }

    /// Reads what a design that has been learnt needs of new rows.
    pub(super) fn for_reading(
        origins: Vec<Origin>,
        mut options: Options,
        design: &Design,
        reading: &Reading,
    ) -> Result<Self> {
        let mut design = reading.narrow(design)?;
        (options.is_predicting, options.skips_labels, options.is_single) = (true, !reading.response, false);
        options.missing = options.missing.or_else(|| design.missing.clone());
        design.missing.clone_from(&options.missing);
        if let Some(layout) = design.libsvm {
            (options.zero_based, options.columns) = (Some(layout.zero_based), Some(layout.columns));
        }
        let mut origins = Origin::expand(origins)?.into();
        let expected = Expected { names: &design.used_columns(), is_sparse: design.libsvm.is_some() };
        let (name, mut reader) = open_first(&mut origins, &options, expected)?;
        let (plan, notes) = reading.plan(design, &mut *reader, &Missing::new(options.missing.as_deref()))?;
        let columns = plan.design.columns.clone();
        let mut files = Self { is_settled: true, ..Self::new(origins, options, reader, plan, columns) };
        notes.into_iter().for_each(|note| files.note(note));
        files.select(name, None).map(|()| files)
    }

    /// Reads these columns of a design that may be yet to learn.
    pub(super) fn for_plan(origins: Vec<Origin>, options: Options, plan: Plan, columns: Vec<Column>) -> Result<Self> {
        let mut origins = Origin::expand(origins)?.into();
        let expected = Expected { names: &names(&columns), is_sparse: plan.design.libsvm.is_some() };
        let (name, reader) = open_first(&mut origins, &options, expected)?;
        let mut files = Self { is_settled: true, ..Self::new(origins, options, reader, plan, columns) };
        files.select(name, None).map(|()| files)
    }

    fn new(
        origins: VecDeque<Origin>,
        options: Options,
        reader: Box<dyn Reader>,
        plan: Plan,
        columns: Vec<Column>,
    ) -> Self {
        let schema = plan.design.schema(columns);
        let is_hashing = plan.design.has_hash();
        let buckets = |position: usize| is_hashing.then(|| plan.buckets(&schema.columns[position].name)).flatten();
        let passing = |position: usize| plan.only_carries(&schema.columns[position].name).then(Passing::default);
        Self {
            passing: schema.label_columns().into_iter().map(passing).collect(),
            follows_orders: !plan.is_learnt,
            buckets: schema.label_columns().into_iter().map(buckets).collect(),
            origins,
            missing: Arc::new(Missing::new(options.missing.as_deref())),
            options,
            reader,
            plan: Arc::new(plan),
            translations: vec![Vec::new(); schema.widths.codes],
            synonyms: (0..schema.widths.codes).map(|_| None).collect(),
            are_typed: vec![false; schema.widths.codes],
            schema: Arc::new(schema),
            is_settled: false,
            notes: Vec::new(),
            noted: HashSet::new(),
            is_done: false,
        }
    }

    /// Each note is given once.
    pub(super) fn note(&mut self, note: String) {
        if self.noted.len() < MAX_NOTES && self.noted.insert(note.clone()) {
            self.options.listener.iter().for_each(|listener| listener(&note));
            self.notes.push(note);
        }
    }

    pub(super) fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes)
    }

    fn change_column(&mut self, position: usize, change: impl Fn(&mut Column)) {
        change(&mut Arc::make_mut(&mut self.schema).columns[position]);
        change(&mut Arc::make_mut(&mut self.plan).design.columns[position]);
    }

    /// Each column's decimal mark in the current file. A column of labels neither lends nor borrows one.
    fn marks(&mut self, evidence: &[Evidence]) -> Vec<Choice> {
        let (delimiter, given, schema) =
            (self.reader.delimiter(), self.options.decimal_comma, Arc::clone(&self.schema));
        let ballot = |(column, evidence): (&Column, &Evidence)| (evidence.votes(), column.notation);
        let columns = || schema.columns.iter().zip(evidence);
        let numeric: Vec<_> = columns().filter(|(column, _)| column.kind != Kind::Text).map(ballot).collect();
        let mut numeric = choose_marks(&numeric, delimiter, given).into_iter();
        let choices = columns().filter_map(|pair| match pair.0.kind {
            Kind::Text => choose_marks(&[ballot(pair)], delimiter, given).pop(),
            _ => numeric.next(),
        });
        let choices: Vec<_> = choices.collect();
        for (column, choice) in schema.columns.iter().zip(&choices) {
            if let Some(doubt) = choice.doubt {
                self.note(format!("in column {}, {doubt}; --decimal says otherwise", quoted(&column.name)));
            }
        }
        choices
    }

    /// Keeps the marks of the current file for later ones, and refuses a mark that shows earlier rows to be misread.
    fn record_marks(&mut self, name: &str, choices: &[Choice]) -> Result<()> {
        // The first file of a fit also gives a column the mark that it only borrows.
        let is_first = !self.is_settled && self.schema.files.is_empty();
        let delimiter = self.reader.delimiter();
        for (position, choice) in choices.iter().enumerate().filter(|(_, choice)| is_first || choice.is_used) {
            let column = &self.schema.columns[position];
            let is_number = column.kind != Kind::Text;
            if column.is_point_presumed && choice.mark == Mark::Comma && self.options.decimal_comma.is_none() {
                return Err(Error::Data(format!(
                    "{name}: column {} has decimal commas, but the point in earlier cells like 1.459 was read as the decimal mark; name the mark with --decimal",
                    quoted(&column.name)
                )));
            }
            let notation = column.notation.or(choice.mark.notation(delimiter).filter(|_| is_first || is_number));
            let is_presumed = is_number && choice.is_decisive && choice.mark == Mark::Presumed;
            self.change_column(position, |column| {
                column.notation = notation;
                column.is_point_presumed |= is_presumed;
            });
        }
        Ok(())
    }

    /// Sets up a reader that has just been opened.
    fn select(&mut self, name: String, evidence: Option<Vec<Evidence>>) -> Result<()> {
        if self.reader.is_sparse() != self.plan.design.libsvm.is_some() {
            let problem = match self.reader.is_sparse() {
                true => "the model was fitted to a table, so it takes tables, and no LIBSVM file",
                false => "the model was fitted to rows without named columns, so it takes such rows, and no table",
            };
            return Err(Error::Data(format!("{name}: {problem}")));
        }
        let header = Header::new(&*self.reader);
        if let Some(first) = &self.plan.dot_header
            && let Some((_, odd)) = header.candidates().find(|(_, name)| !first.contains(&name.to_lowercase()))
        {
            return Err(Error::Data(format!(
                "{name} has other columns than {}, so `.` is unclear: only it has {}; name the terms",
                self.schema.files[0].0,
                quoted(odd)
            )));
        }
        let fields = header.locate(names(&self.schema.columns).into_iter())?;
        let evidence = evidence.map_or_else(|| self.reader.evidence(&fields, &self.missing), Ok)?;
        let marks = self.marks(&evidence);
        if !self.options.is_predicting {
            self.record_marks(&name, &marks)?;
        }
        let converters = self.schema.columns.iter().zip(marks).map(|(column, Choice { mark, .. })| Converter {
            column: column.clone(),
            mark,
            // The identifier of a row may well be `NA`.
            missing: match self.plan.only_carries(&column.name) {
                true => Arc::new(Missing::new(Some(&[]))),
                false => Arc::clone(&self.missing),
            },
        });
        let targets = fields.into_iter().zip(&self.schema.slots).zip(converters);
        let targets = targets.map(|((field, &slot), converter)| Target { field, slot, converter }).collect();
        Arc::make_mut(&mut self.schema).files.push((name, self.reader.unit()));
        self.reader.select(targets, self.schema.widths)
    }

    /// The next pieces of this file or a later one; none at the end.
    pub(super) fn read(&mut self) -> Result<Vec<Piece>> {
        loop {
            let mut pieces = self.reader.read()?;
            self.reader.take_notes().into_iter().for_each(|note| self.note(note));
            for piece in &mut pieces {
                let file = self.schema.files.len() - 1;
                piece.places.iter_mut().for_each(|place| *place = place.in_file(file));
                self.translate(piece)?;
            }
            if !pieces.is_empty() {
                return Ok(pieces);
            }
            if self.origins.is_empty() {
                self.is_done = true;
                return Ok(pieces);
            }
            let expected =
                Expected { names: &names(&self.schema.columns), is_sparse: self.plan.design.libsvm.is_some() };
            if let Some((name, reader)) = open_next(&mut self.origins, &self.options, expected)?
                && !reader.is_empty()
            {
                self.reader = reader;
                self.select(name, None)?;
            }
        }
    }

    /// Replaces the reader's codes by the schema's.
    pub(super) fn translate(&mut self, piece: &mut Piece) -> Result<()> {
        let width = self.schema.widths.codes;
        if width == 0 {
            return Ok(());
        }
        for (at, position) in self.schema.label_columns().into_iter().enumerate() {
            match &mut self.passing[at] {
                Some(passing) => {
                    let cells = passing.take(piece, at, &self.schema);
                    piece.carried.push((at, cells));
                }
                None => self.adopt(at, position, std::mem::take(&mut piece.labels[at]))?,
            }
        }
        for row in piece.codes.chunks_exact_mut(width) {
            for (code, translation) in row.iter_mut().zip(&self.translations) {
                *code = translation.get(*code as usize).copied().unwrap_or(NO_LABEL);
            }
        }
        piece.has_missing |= piece.codes.contains(&NO_LABEL);
        Ok(())
    }

    /// The cells of each carried column.
    pub(super) fn carried_cells(&self, piece: &Piece) -> Vec<Vec<Option<String>>> {
        let cells = |name: &String| {
            let slot = self.schema.find(name).map(|(_, slot)| slot);
            let passed = piece.carried.iter().find(|(at, _)| slot == Some(Slot::Code(*at)));
            passed.map_or_else(|| carried::cells(piece.rows(&self.schema), name), |(_, cells)| cells.clone())
        };
        self.plan.carried.iter().map(cells).collect()
    }

    /// Gives labels that came as text in some rows and as typed values in others one spelling.
    fn unify(&mut self, at: usize, position: usize, labels: &mut Labels) -> Result<()> {
        let column = &self.schema.columns[position];
        let is_text = matches!(column.spelling, Spelling::Verbatim | Spelling::Declared) && column.unit == Unit::Plain;
        if !is_text || !(labels.are_typed || column.has_typed_labels) {
            return Ok(());
        }
        let synonyms = self.synonyms[at].get_or_insert_with(|| {
            Synonyms::of(self.plan.design.known_labels(&column.name).into_iter().chain(self.schema.words[at].iter()))
        });
        for label in labels.added.iter_mut().flatten() {
            *label = synonyms.resolve(std::mem::take(label), labels.are_typed).map_err(|problem| {
                Error::Data(format!("{}: column {} {problem}", self.reader.header_place(), quoted(&column.name)))
            })?;
        }
        if !self.options.is_predicting {
            self.change_column(position, |column| column.has_typed_labels = true);
        }
        Ok(())
    }

    /// Takes a piece's labels into the order of a categorical column.
    fn follow_order(&mut self, position: usize, labels: &Labels) {
        if self.schema.columns[position].spelling != Spelling::Declared || labels.added.iter().all(Option::is_none) {
            return;
        }
        let added = || labels.added.iter().flatten();
        // A stream cannot wait for the later dictionaries that would show numbers to be in the order of their rows. Nor
        // can it put right the classes 1, 10, 2 of an ordered response.
        let is_class = self.plan.design.ordered_column() == Some(&self.schema.columns[position].name);
        let is_suspect = labels.listing == Listing::Encoding || is_class && added().is_sorted();
        let is_by_value = self.options.is_growing && is_suspect && added().all(|label| label.parse::<f64>().is_ok());
        let order = &mut Arc::make_mut(&mut self.schema).columns[position].order;
        match labels.listing {
            Listing::Cells => order.admit(added()),
            _ if is_by_value && order.labels().is_none() => order.merge(Order::Sorted),
            Listing::Categories => order.merge(Order::Listed(added().cloned().collect())),
            Listing::Encoding => order.merge(Order::Incidental(added().cloned().collect())),
        }
    }

    fn adopt(&mut self, at: usize, position: usize, mut labels: Labels) -> Result<()> {
        if let Some(buckets) = self.buckets[at] {
            labels.added.iter_mut().flatten().for_each(|label| *label = stand_in(label, buckets));
        } else {
            self.are_typed[at] |= labels.are_typed;
            self.unify(at, position, &mut labels)?;
            if self.follows_orders {
                self.follow_order(position, &labels);
            }
        }
        self.translations[at].truncate(labels.kept);
        let Schema { columns, words, .. } = Arc::make_mut(&mut self.schema);
        let (column, words) = (&columns[position], &mut words[at]);
        let code = |label: Option<String>| {
            let Some(label) = label else { return NO_LABEL };
            let standard =
                (self.is_settled && self.buckets[at].is_none()).then(|| column.standard_label(&label)).flatten();
            words.code(standard.as_deref().unwrap_or(&label))
        };
        self.translations[at].extend(labels.added.into_iter().map(code));
        if words.len() > MAX_LEVELS {
            return Err(Error::Data(format!(
                "column {} has more than the limit of {MAX_LEVELS} different values; if it is an identifier, leave it out of the formula, or use hash() on it",
                quoted(&column.name)
            )));
        }
        Ok(())
    }

    /// Decides from all labels so far which are the same. Returns the new codes of each slot in which some were merged.
    pub(super) fn settle_spellings(&mut self) -> Vec<(usize, Vec<u32>)> {
        let mut merged = Vec::new();
        if std::mem::replace(&mut self.is_settled, true) {
            return merged;
        }
        for (at, position) in self.schema.label_columns().into_iter().enumerate() {
            let (column, words) = (&self.schema.columns[position], &self.schema.words[at]);
            if words.iter().all(|word| {
                column.spelling != Spelling::Logicals
                    && column.standard_label(word).is_some_and(|standard| standard == word)
            }) {
                continue;
            }
            if !self.are_typed[at] && !column.suits(words.iter()) {
                self.change_column(position, |column| column.spelling = Spelling::Verbatim);
                continue;
            }
            let mut standard = Words::default();
            let codes: Vec<u32> =
                words.iter().map(|word| standard.code(&column.standard_label(word).unwrap_or(word.into()))).collect();
            self.translations[at]
                .iter_mut()
                .filter(|code| **code != NO_LABEL)
                .for_each(|code| *code = codes[*code as usize]);
            merged.extend((standard.len() < codes.len()).then_some((at, codes)));
            Arc::make_mut(&mut self.schema).words[at] = standard;
        }
        merged
    }
}
