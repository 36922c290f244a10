//! Numbering clusters and folds.

use std::ops::ControlFlow;

use hashbrown::HashMap;
use sgd_core::cluster::wire::digest;

use crate::Frame;
use crate::column::has_lost_digits;
use crate::error::{Error, Result, quoted};
use crate::table::{Rows, Slot};

/// A number for each distinct value of a column, in order of appearance.
pub(super) enum Groups {
    /// The codes of labels are that already.
    Codes(usize),
    /// For a column that the formula needs as numbers, by their bits.
    Numbers(Slot, HashMap<u64, u32>),
}

fn bits(value: f64) -> u64 {
    (value + 0.0).to_bits()
}

impl Groups {
    pub(super) fn of(frame: &Frame, name: &str) -> Result<Self> {
        let (_, slot) =
            frame.schema.find(name).ok_or_else(|| Error::Data(format!("the frame has no column {}", quoted(name))))?;
        if let Slot::Code(at) = slot {
            return Ok(Self::Codes(at));
        }
        let mut numbers = HashMap::new();
        frame.table.scan(&frame.schema, |rows| {
            for (row, value) in rows.numbers(slot).into_iter().enumerate() {
                if has_lost_digits(value) {
                    let problem = format!(
                        "{} has more digits than a number keeps, so it cannot be both a term and a label",
                        quoted(name)
                    );
                    return Err(rows.fault(row, problem));
                }
                let next = numbers.len() as u32;
                numbers.entry(bits(value)).or_insert(next);
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(Self::Numbers(slot, numbers))
    }

    pub(super) fn numbers(&self, rows: Rows<'_>) -> Vec<u32> {
        match self {
            Self::Codes(at) => rows.codes(*at).collect(),
            Self::Numbers(slot, numbers) => {
                rows.numbers(*slot).into_iter().map(|value| numbers[&bits(value)]).collect()
            }
        }
    }
}

impl Frame {
    /// Each row's number among a column's groups, and for each number a key that is the same in every frame.
    pub(crate) fn keyed_groups(&self, name: &str) -> Result<(Vec<u32>, Vec<u64>)> {
        let groups = Groups::of(self, name)?;
        let keys = match &groups {
            Groups::Codes(at) => self.schema.words[*at].iter().map(|word| digest(word.as_bytes())).collect(),
            Groups::Numbers(_, numbers) => {
                let mut keys = vec![0; numbers.len()];
                numbers.iter().for_each(|(&bits, &number)| keys[number as usize] = bits);
                keys
            }
        };
        Ok((groups.numbers(self.table.read_range(0..self.rows())?.rows(&self.schema)), keys))
    }

    /// Each row's fold, if the request named a column for that.
    pub fn folds(&self) -> Result<Option<Vec<usize>>> {
        let Some(name) = &self.plan.folds else { return Ok(None) };
        // A label may have no rows left, and folds must be numbered without gaps.
        let (groups, mut folds, mut numbers) = (Groups::of(self, name)?, Vec::new(), HashMap::new());
        self.table.scan(&self.schema, |rows| {
            folds.extend(groups.numbers(rows).into_iter().map(|group| {
                let next = numbers.len();
                *numbers.entry(group).or_insert(next)
            }));
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(Some(folds))
    }
}
