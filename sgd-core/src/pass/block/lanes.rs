//! The lanes that each row of a block depends on. Among many cut points a row has two, and should cost no more than that.

use std::ops::Range;

use sgd_base::model::PerLane;

pub(super) struct UsedLanes {
    all: PerLane<usize>,
    /// For each row, `None` if it may use all. There is no such list unless the lanes are tracked.
    rows: Option<Vec<Option<PerLane<usize>>>>,
}

impl UsedLanes {
    pub(super) fn new(lanes: usize, is_tracked: bool) -> Self {
        Self { all: (0..lanes).collect(), rows: is_tracked.then(Vec::new) }
    }

    pub(super) fn is_tracked(&self) -> bool {
        self.rows.is_some()
    }

    #[inline(always)]
    pub(super) fn of(&self, row: usize) -> &[usize] {
        self.rows.as_ref().and_then(|rows| rows[row].as_deref()).unwrap_or(&self.all)
    }

    /// For a model to fill in.
    pub(super) fn of_rows(&mut self, span: Range<usize>) -> &mut [Option<PerLane<usize>>] {
        self.rows.as_mut().map_or(&mut [], |rows| &mut rows[span])
    }

    /// If the lanes are tracked, undoes the last evaluation, and makes ready for one of so many rows.
    pub(super) fn clear(&mut self, count: usize, scores: &mut [f64], informations: &mut [f64]) {
        (0..self.rows.as_ref().map_or(0, Vec::len)).for_each(|row| self.clear_row(row, scores, informations));
        if let Some(rows) = &mut self.rows {
            rows.clear();
            rows.resize(count, None);
        }
    }

    /// Sets one row's part of a block's scores and information to 0.
    pub(super) fn clear_row(&self, row: usize, scores: &mut [f64], informations: &mut [f64]) {
        let (k, lanes) = (self.all.len(), self.of(row));
        let (score, information) = (&mut scores[row * k..][..k], &mut informations[row * k * k..][..k * k]);
        if lanes.len() == k {
            score.fill(0.0);
            return information.fill(0.0);
        }
        for &lane in lanes {
            score[lane] = 0.0;
            lanes.iter().for_each(|other| information[lane * k + other] = 0.0);
        }
    }
}
