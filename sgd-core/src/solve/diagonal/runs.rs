//! The runs of responses above and below a constant, which show whether the rows are sorted.

/// With fewer changes of side than this to be expected, chance could leave out most of them.
const LEAST_EXPECTED: f64 = 20.0;

/// Rows count as sorted if they change sides less often than this share of what a random order gives. A constant that wavers
/// about one value of a discrete response costs far fewer changes.
const SORTED_SHARE: f64 = 0.25;

/// The counts of Wald and Wolfowitz's test.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Runs {
    below: f64,
    above: f64,
    changes: f64,
    was_above: bool,
}

impl Runs {
    /// For a response that is already known to vary.
    pub(super) const VARIED: Self = Self { below: 1.0, above: 1.0, changes: 1.0, was_above: false };

    /// Counts a row by the sign of its score at the constant.
    #[inline(always)]
    pub(super) fn record(&mut self, score: f64) {
        let is_above = score > 0.0;
        self.below += f64::from(score < 0.0);
        self.above += f64::from(is_above);
        self.changes += f64::from(is_above != self.was_above);
        self.was_above = is_above;
    }

    pub(super) fn has_both_sides(&self) -> bool {
        self.below > 0.0 && self.above > 0.0
    }

    pub(super) fn are_sorted(&self) -> bool {
        let expected = 2.0 * self.below * self.above / (self.below + self.above);
        expected >= LEAST_EXPECTED && self.changes < SORTED_SHARE * expected
    }
}
