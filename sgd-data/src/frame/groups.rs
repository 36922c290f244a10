//! Numbering clusters and folds.

use std::ops::ControlFlow;

use hashbrown::HashMap;
use sgd_core::cluster::wire::digest;

use crate::Frame;
use crate::column::has_lost_digits;
use crate::error::{Error, Result, quoted};
use crate::request::{Grouping, MAX_WAYS};
use crate::table::{Rows, Slot};

/// A number for each distinct value of a column or of several: in order of appearance, or for times in their own.
pub(super) enum Groups {
    /// The codes of labels are that already.
    Codes(usize),
    /// For a column that the formula needs as numbers, by their bits.
    Numbers(Slot, HashMap<u64, u32>),
    /// For several columns, by their own numbers.
    Cells(Vec<Self>, HashMap<Cell, u32>),
}

type Cell = [u32; MAX_WAYS];

/// What stands for a group in every frame. That of a time rises with it.
pub(crate) struct Key {
    pub(crate) whole: u64,
    /// With several columns, the key in each.
    pub(crate) parts: Vec<u64>,
}

/// They rise with the value.
fn bits(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    if value < 0.0 { !bits } else { bits | 1 << 63 }
}

fn cells(ways: &[Groups], rows: Rows<'_>) -> Vec<Cell> {
    let mut cells = vec![Cell::default(); rows.len()];
    for (way, groups) in ways.iter().enumerate() {
        cells.iter_mut().zip(groups.numbers(rows)).for_each(|(cell, number)| cell[way] = number);
    }
    cells
}

/// The entries of a map in the order of their numbers.
fn in_order<K: Copy + Default>(numbers: &HashMap<K, u32>) -> Vec<K> {
    let mut keys = vec![K::default(); numbers.len()];
    numbers.iter().for_each(|(&key, &number)| keys[number as usize] = key);
    keys
}

impl Groups {
    /// `None` for no column.
    pub(super) fn of(frame: &Frame, grouping: &Grouping) -> Result<Option<Self>> {
        let mut ways = grouping.columns.iter().map(|name| Self::of_column(frame, name)).collect::<Result<Vec<_>>>()?;
        if ways.len() > 1 {
            let mut numbers = HashMap::new();
            frame.table.scan(&frame.schema, |rows| {
                for cell in cells(&ways, rows) {
                    let next = numbers.len() as u32;
                    numbers.entry(cell).or_insert(next);
                }
                Ok(ControlFlow::Continue(()))
            })?;
            return Ok(Some(Self::Cells(ways, numbers)));
        }
        match (ways.pop(), grouping.is_time) {
            (Some(Self::Numbers(slot, numbers)), true) => {
                let mut times = in_order(&numbers);
                times.sort_unstable();
                Ok(Some(Self::Numbers(slot, times.into_iter().zip(0..).collect())))
            }
            (Some(_), true) => Err(Error::Data(format!(
                "column {} holds labels, which have no order in time; give numbers or dates",
                quoted(&grouping.columns[0])
            ))),
            (only, _) => Ok(only),
        }
    }

    fn of_column(frame: &Frame, name: &str) -> Result<Self> {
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
            Self::Cells(ways, numbers) => cells(ways, rows).iter().map(|cell| numbers[cell]).collect(),
        }
    }

    /// For each number.
    fn keys(&self, frame: &Frame) -> Vec<Key> {
        let plain = |whole: u64| Key { whole, parts: Vec::new() };
        match self {
            Self::Codes(at) => frame.schema.words[*at].iter().map(|word| plain(digest(word.as_bytes()))).collect(),
            Self::Numbers(_, numbers) => in_order(numbers).into_iter().map(plain).collect(),
            Self::Cells(ways, numbers) => {
                let ways = Vec::from_iter(ways.iter().map(|way| way.keys(frame)));
                let key = |cell: Cell| {
                    let parts = Vec::from_iter(ways.iter().zip(cell).map(|(keys, number)| keys[number as usize].whole));
                    Key { whole: digest(&Vec::from_iter(parts.iter().flat_map(|part| part.to_le_bytes()))), parts }
                };
                in_order(numbers).into_iter().map(key).collect()
            }
        }
    }
}

impl Frame {
    /// Each row's number among some groups, and the key of each number.
    pub(crate) fn keyed_groups(&self, grouping: &Grouping) -> Result<(Vec<u32>, Vec<Key>)> {
        let Some(groups) = Groups::of(self, grouping)? else { return Ok((Vec::new(), Vec::new())) };
        Ok((groups.numbers(self.table.read_range(0..self.rows())?.rows(&self.schema)), groups.keys(self)))
    }

    /// What `Sgd::cluster_ways` takes, if the request named several columns of [clusters](crate::Request::clusters), and else
    /// nothing.
    pub fn cluster_ways(&self) -> Result<Vec<Vec<u32>>> {
        let grouping = Some(&self.plan.design.clusters).filter(|own| own.columns.len() > 1);
        let Some(Groups::Cells(ways, numbers)) = grouping.map_or(Ok(None), |own| Groups::of(self, own))? else {
            return Ok(Vec::new());
        };
        let cells = in_order(&numbers);
        Ok((0..ways.len()).map(|way| cells.iter().map(|cell| cell[way]).collect()).collect())
    }

    /// Each row's fold, if the request named a column for that.
    pub fn folds(&self) -> Result<Option<Vec<usize>>> {
        let Some(name) = &self.plan.folds else { return Ok(None) };
        // A label may have no rows left, and folds must be numbered without gaps.
        let (groups, mut folds, mut numbers) = (Groups::of_column(self, name)?, Vec::new(), HashMap::new());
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
