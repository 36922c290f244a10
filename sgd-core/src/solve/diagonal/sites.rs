//! What the rows have said of each coefficient.

use crate::numerics::Octet;

/// For each candidate, the quadratic `pull * b - precision * b^2 / 2` that stands for the rows' log-likelihood of one coefficient.
///
/// The prior and the penalty are not in it, but are applied when it is read. So they may change at no cost.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(from = "[Octet; 2]", into = "[Octet; 2]")
)]
pub(super) struct Site {
    pub(super) pull: Octet,
    pub(super) precision: Octet,
}

impl From<[Octet; 2]> for Site {
    fn from([pull, precision]: [Octet; 2]) -> Self {
        Self { pull, precision }
    }
}

impl From<Site> for [Octet; 2] {
    fn from(site: Site) -> Self {
        [site.pull, site.precision]
    }
}

impl Site {
    #[inline(always)]
    pub(super) fn faded(self, factor: f64) -> Self {
        Self { pull: self.pull * factor, precision: self.precision * factor }
    }
}

/// For each slot, a site for each linear predictor.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Sites {
    pub(super) all: Vec<Site>,
    pub(super) linear: usize,
}

impl Sites {
    #[inline(always)]
    pub(super) fn of(&self, slot: u32) -> &[Site] {
        &self.all[slot as usize * self.linear..][..self.linear]
    }

    #[inline(always)]
    pub(super) fn of_mut(&mut self, slot: u32) -> &mut [Site] {
        &mut self.all[slot as usize * self.linear..][..self.linear]
    }

    /// Gives empty sites to any of so many slots that are new.
    pub(super) fn cover(&mut self, slots: usize) {
        self.all.resize(slots * self.linear, Site::default());
    }
}
