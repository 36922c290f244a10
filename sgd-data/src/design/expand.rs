//! Building the model's rows.

use std::borrow::Cow;

use rayon::prelude::*;
use sgd_core::{Features, Scalar};

use super::evaluate::Coder;
use super::{Coding, Design};
use crate::error::Result;
use crate::formula::Expr;
use crate::read::Kind;
use crate::table::{Raw, Rows, Schema};

/// The rows that are expanded together, while their columns are in cache.
const CHUNK: usize = 1024;

/// What a row has besides its predictors. A list is empty if the design has no such thing.
#[derive(Default)]
pub(crate) struct Observations {
    pub(crate) responses: Vec<f64>,
    pub(crate) weights: Vec<f64>,
    pub(crate) offsets: Vec<f64>,
    pub(crate) strata: Vec<u32>,
    pub(crate) clusters: Vec<u32>,
}

fn coders(variables: &[super::Variable]) -> Vec<Coder<'_>> {
    variables.iter().map(Coder::new).collect()
}

/// Borrows values that have the right precision already.
fn narrow<T: Scalar>(values: Cow<'_, [f64]>) -> Cow<'_, [T]> {
    match values {
        Cow::Borrowed(values) if let Some(same) = T::from_doubles(values) => same.into(),
        Cow::Borrowed(values) => values.par_iter().map(|&value| T::of(value)).collect::<Vec<T>>().into(),
        Cow::Owned(values) => values.into_iter().map(T::of).collect::<Vec<T>>().into(),
    }
}

impl Design {
    /// Whether the model's columns are the first raw columns as they stand.
    pub(crate) fn is_plain(&self, schema: &Schema) -> bool {
        self.terms.iter().enumerate().all(|(slot, term)| match term[..] {
            [part] => {
                let variable = &self.variables[part.variable];
                variable.coding == Coding::Number && matches!(&variable.expression, Expr::Name(name) if schema.slot(name) == Some(slot) && schema.columns[slot].kind == Kind::Number)
            }
            _ => false,
        })
    }

    /// The most entries that are not 0 in a row, if few enough to store rows as sparse.
    pub(crate) fn sparse_length(&self) -> Option<usize> {
        let entries = |part: &super::Part| {
            Some(&self.variables[part.variable])
                .filter(|variable| variable.levels().is_none())
                .map_or(1, |variable| variable.width(true))
        };
        let length: usize = self.terms.iter().map(|term| term.iter().map(entries).product::<usize>()).sum();
        (self.width() > 4 * length.max(8)).then_some(length)
    }

    pub(crate) fn features<'a, T: Scalar>(&self, schema: &Schema, raw: Raw<'a>) -> Result<Features<'a, T>> {
        let (rows, width) = (Rows { schema, cells: &raw.cells }, self.width());
        let count = rows.len();
        if self.libsvm.is_some() {
            let ends = rows.column(2).scan(0, |end, length| {
                *end += length as usize;
                Some(*end)
            });
            return Ok(Features::compressed(
                [0].into_iter().chain(ends).collect::<Vec<_>>(),
                raw.indices,
                narrow(raw.values),
                width,
            )?);
        }
        if self.is_plain(schema) {
            return Ok(Features::strided(narrow(raw.cells), count, width, schema.width())?);
        }
        let (coders, chunks) =
            (coders(&self.variables), raw.cells.par_chunks(CHUNK * schema.width()).map(|cells| Rows { schema, cells }));
        if self.sparse_length().is_none() {
            let mut values = vec![T::of(0.0); count * width];
            let results: Vec<_> = chunks
                .zip(values.par_chunks_mut(CHUNK * width.max(1)))
                .map(|(rows, out)| {
                    self.for_each_entry(&coders, &rows, |row, column, value| out[row * width + column] = T::of(value))
                })
                .collect();
            results.into_iter().collect::<Result<()>>()?;
            return Ok(Features::row_major(values, count, width)?);
        }
        let parts: Vec<Result<_>> = chunks
            .map(|rows| {
                let (mut lengths, mut entries) = (vec![0; rows.len()], Vec::new());
                self.for_each_entry(&coders, &rows, |row, column, value| {
                    lengths[row] += 1;
                    entries.push((column as u32, T::of(value)));
                })
                .map(|()| (lengths, entries))
            })
            .collect();
        let (mut starts, mut entries) = (vec![0], (Vec::new(), Vec::new()));
        for part in parts {
            let (lengths, these) = part?;
            lengths.into_iter().for_each(|length| starts.push(starts[starts.len() - 1] + length));
            entries.extend(these);
        }
        Ok(Features::compressed(starts, entries.0, entries.1, width)?)
    }

    /// Calls `emit(row, column, value)` row by row, with rising columns.
    fn for_each_entry(
        &self,
        coders: &[Coder<'_>],
        rows: &Rows<'_>,
        mut emit: impl FnMut(usize, usize, f64),
    ) -> Result<()> {
        let code = |coder: &Coder<'_>| {
            coder.code(rows).map(|values| {
                if let Coding::Spline(spline) = &coder.variable.coding { spline.basis(&values) } else { values }
            })
        };
        let values: Vec<Vec<f64>> = coders.iter().map(code).collect::<Result<_>>()?;
        let (mut entries, mut crossed) = (Vec::new(), Vec::new());
        for row in 0..rows.len() {
            let mut first = 0;
            for term in &self.terms {
                entries.clear();
                entries.push((first, 1.0));
                // The first variable's columns vary fastest.
                let mut stride = 1;
                for part in term {
                    let (variable, values) = (&self.variables[part.variable], &values[part.variable]);
                    let width = variable.width(part.all_levels);
                    match &variable.coding {
                        Coding::Number => entries.iter_mut().for_each(|entry| entry.1 *= values[row]),
                        Coding::Levels(_) => match (values[row] as usize).checked_sub(usize::from(!part.all_levels)) {
                            Some(column) => entries.iter_mut().for_each(|entry| entry.0 += column * stride),
                            None => entries.clear(),
                        },
                        Coding::Spline(_) => {
                            crossed.clear();
                            for (column, basis) in values[row * width..][..width].iter().enumerate() {
                                crossed
                                    .extend(entries.iter().map(|&(at, value)| (at + column * stride, value * basis)));
                            }
                            std::mem::swap(&mut entries, &mut crossed);
                        }
                    }
                    stride *= width;
                }
                entries.iter().for_each(|&(column, value)| emit(row, column, value));
                first += stride;
            }
        }
        Ok(())
    }

    /// For each row, the `bs()` terms whose boundary knots it lies beyond.
    pub(crate) fn extrapolations(&self, rows: Rows<'_>) -> Result<Vec<Vec<String>>> {
        let mut terms = vec![Vec::new(); rows.len()];
        for variable in &self.variables {
            let Coding::Spline(spline) = &variable.coding else { continue };
            for (terms, value) in terms.iter_mut().zip(rows.numbers(variable.operand())?) {
                terms.extend(spline.extrapolates(value).then(|| variable.expression.to_string()));
            }
        }
        Ok(terms)
    }

    /// Responses, weights and clusters only when `is_fitting`; strata when `with_strata`.
    pub(crate) fn observations(&self, rows: Rows<'_>, is_fitting: bool, with_strata: bool) -> Result<Observations> {
        let (response, strata) = (coders(&self.response), coders(if with_strata { &self.strata } else { &[] }));
        let chunk = |cells| {
            let (rows, mut part) = (Rows { cells, ..rows }, Observations::default());
            for offset in &self.offsets {
                part.offsets.resize(rows.len(), 0.0);
                part.offsets.iter_mut().zip(rows.numbers(offset)?).for_each(|(sum, value)| *sum += value);
            }
            part.strata.resize(if self.outcome == crate::Outcome::Survival { rows.len() } else { 0 }, 0);
            for coder in strata.iter().rev() {
                let levels = coder.variable.width(true) as u32;
                part.strata
                    .iter_mut()
                    .zip(coder.code(&rows)?)
                    .for_each(|(stratum, level)| *stratum = stratum.wrapping_mul(levels).wrapping_add(level as u32));
            }
            if is_fitting {
                let weights;
                (part.responses, weights) = self.responses(&response, &part.strata, &rows)?;
                part.weights = weights.unwrap_or_default();
                part.clusters.extend(
                    self.cluster_slot(rows.schema)
                        .into_iter()
                        .flat_map(|slot| rows.column(slot).map(move |label| rows.schema.group(slot, label))),
                );
            }
            Ok(part)
        };
        let parts: Vec<Result<Observations>> =
            rows.cells.par_chunks(8 * CHUNK * rows.schema.width()).map(chunk).collect();
        let mut all = Observations {
            responses: Vec::with_capacity(rows.len() * self.response_width()),
            ..Observations::default()
        };
        for part in parts {
            let part = part?;
            all.responses.extend(part.responses);
            all.weights.extend(part.weights);
            all.offsets.extend(part.offsets);
            all.strata.extend(part.strata);
            all.clusters.extend(part.clusters);
        }
        Ok(all)
    }
}
