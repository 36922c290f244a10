//! Wide, sparse rows, whose columns are as unevenly common as words.

#![allow(dead_code, reason = "each program uses some of them")]

use std::ops::Range;

use sgd::{Dataset, Features, Model, Report};

use super::common::{Draw, mean};

/// Draws ranks by Zipf's law: the `r`th is `1 / r` times as common as the first.
pub struct Zipf(Vec<f64>);

impl Zipf {
    pub fn new(size: usize) -> Self {
        Self(Vec::from_iter((1..=size).scan(0.0, |total, rank| {
            *total += 1.0 / rank as f64;
            Some(*total)
        })))
    }

    pub fn draw(&self, draw: &mut Draw) -> u32 {
        let height = draw.uniform() * self.0[self.0.len() - 1];
        self.0.partition_point(|&total| total < height) as u32
    }
}

/// A row's rising columns and their values.
pub type Row = Vec<(u32, f64)>;

#[derive(Clone)]
pub struct Wide<Y = f64> {
    pub columns: usize,
    pub rows: Vec<(Row, Y)>,
}

/// The distinct columns among so many draws, each with a value.
pub fn row(words: &Zipf, length: usize, draw: &mut Draw, value: impl Fn(&mut Draw) -> f64) -> Row {
    let mut columns: Vec<u32> = (0..length).map(|_| words.draw(draw)).collect();
    columns.sort_unstable();
    columns.dedup();
    columns.into_iter().map(|column| (column, value(draw))).collect()
}

pub fn product(row: &Row, coefficients: &[f64]) -> f64 {
    row.iter().map(|&(column, value)| value * coefficients[column as usize]).sum()
}

/// How rows are simulated.
#[derive(Clone, Copy)]
pub struct Design {
    pub rows: usize,
    pub columns: usize,
    /// The columns that are drawn for each row.
    pub length: usize,
    /// The standard deviation of the normal coefficients.
    pub spread: f64,
    /// Whether values are standard normal, and not 1.
    pub is_real: bool,
}

impl Design {
    /// `respond` gets a linear predictor whose mean is 0.
    pub fn simulate<Y>(self, draw: &mut Draw, respond: impl Fn(&mut Draw, f64) -> Y) -> Wide<Y> {
        let (words, truth) = (Zipf::new(self.columns), draw.normals(self.columns));
        let value = |draw: &mut Draw| if self.is_real { draw.normal() } else { 1.0 };
        let rows: Vec<Row> = (0..self.rows).map(|_| row(&words, self.length, draw, value)).collect();
        let center = mean(rows.iter().map(|row| product(row, &truth)));
        let with_response = |row: Row| {
            let eta = self.spread * (product(&row, &truth) - center);
            (row, respond(draw, eta))
        };
        Wide { columns: self.columns, rows: rows.into_iter().map(with_response).collect() }
    }
}

impl<Y: Clone> Wide<Y> {
    pub fn part(&self, rows: Range<usize>) -> Self {
        Self { columns: self.columns, rows: self.rows[rows].to_vec() }
    }

    /// So many rows to learn from, and the others to test on.
    pub fn split(&self, at: usize) -> (Self, Self) {
        (self.part(0..at), self.part(at..self.rows.len()))
    }

    pub fn dataset(&self) -> Dataset<'static, f64, Y> {
        let ends = self.rows.iter().scan(0, |end, (row, _)| {
            *end += row.len();
            Some(*end)
        });
        let starts: Vec<usize> = [0].into_iter().chain(ends).collect();
        let (indices, values): (Vec<u32>, Vec<f64>) = self.rows.iter().flat_map(|(row, _)| row).copied().unzip();
        let responses = self.rows.iter().map(|(_, y)| y.clone()).collect();
        Features::compressed(starts, indices, values, self.columns)
            .and_then(|x| Dataset::new(x, responses))
            .expect("the shapes agree")
    }

    /// The mean of some measure of each row's linear predictors and response.
    pub fn mean_of(&self, fit: &Report, measure: impl Fn(&[f64], &Y) -> f64) -> f64 {
        mean(self.rows.iter().map(|(row, y)| {
            let row: Vec<_> =
                row.iter().filter(|_| fit.columns() > 0).map(|&(column, value)| (column as usize, value)).collect();
            measure(&fit.linear_predictors(&row).expect("the columns are the fit's"), y)
        }))
    }

    /// The same responses with no column.
    pub fn without_columns(&self) -> Self {
        Self { columns: 0, rows: self.rows.iter().map(|(_, y)| (Vec::new(), y.clone())).collect() }
    }
}

/// A model's loss, as a measure for [`Wide::mean_of`].
pub fn loss<M: Model>(model: &M) -> impl Fn(&[f64], &M::Response) -> f64 {
    |eta, y| -model.log_likelihood(eta[0], y).expect("the model has a log-likelihood")
}
