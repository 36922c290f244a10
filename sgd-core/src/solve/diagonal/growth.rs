//! Columns and classes that first appear late. Every earlier row keeps its linear predictors.

use std::ops::Range;

use super::columns::{Columns, Group, UNSEEN};
use super::constants::Constant;
use super::filter::Filter;
use super::sites::{Site, Sites};
use super::{DiagonalFit, Stage};
use crate::Error;
use crate::Result;
use crate::model::Properties;
use crate::numerics::{Matrix, Octet};
use crate::pass::column_name;
use crate::solve::growth::{self, Combination, right_inverse};

/// A new class starts with this gap between its cut points, which gives it a few percent of the rows at most.
const NEW_GAP: f64 = 0.1;

/// A new class at either end starts with its cut point this far out.
const NEW_END: f64 = 3.0;

impl DiagonalFit {
    pub(crate) fn widen(&mut self, columns: &[Combination], names: Option<Vec<String>>) -> Result<()> {
        growth::check_columns(columns, names.as_deref(), self.shape.columns, self.shape.intercept)?;
        match &mut self.stage {
            Stage::Waiting(kept) => kept.restate(columns, self.shape.columns),
            Stage::Filtering(filter) => filter.columns.widen(columns, &mut filter.sites).map_err(|lost| {
                Error::unsupported(format!(
                    "the diagonal method cannot restate what it has learnt of {}, which is no longer a column; if the reference \
                     level has changed, fix it with relevel(...)",
                    crate::text::printable(&column_name(self.shape.names.as_deref(), lost))
                ))
            })?,
        }
        (self.shape.columns, self.shape.names) = (columns.len(), names);
        // They come again with the next rows.
        self.shape.predictors.clear();
        self.shape.factors.clear();
        Ok(())
    }

    /// `classes` has the new index of each old class.
    pub(crate) fn regroup(&mut self, classes: &[usize], from: &Properties, to: &Properties) -> Result<()> {
        let map = growth::old_predictors(classes, from, to)?;
        match &mut self.stage {
            Stage::Waiting(kept) => kept.responses.recode(classes),
            Stage::Filtering(_) if map.is_square() && map.is_identity(0.0) => Ok(()),
            Stage::Filtering(filter) => {
                filter.regroup(&map, to);
                Ok(())
            }
        }
    }
}

impl Columns {
    /// Gives each old column's slot to the new column that is the same. If there is none for some old column, it returns that
    /// one and changes nothing.
    fn widen(&mut self, columns: &[Combination], sites: &mut Sites) -> Result<(), usize> {
        let mut places = vec![None; self.index.len()];
        for (new, own) in columns.iter().enumerate().rev() {
            own.as_column().into_iter().for_each(|old| places[old] = Some(new));
        }
        let changes: Vec<Change> =
            self.groups.iter().map(|group| self.change(group, columns, &places)).collect::<Result<_, _>>()?;
        let is_lost = |&old: &usize| {
            places[old].is_none()
                && self.index[old] != UNSEEN
                && !changes.iter().any(|change| change.demoted == Some(old))
        };
        (0..places.len()).find(is_lost).map_or(Ok(()), Err)?;

        self.forget_shortcuts();
        let old_index = std::mem::replace(&mut self.index, vec![UNSEEN; columns.len()]);
        for (place, &slot) in places.iter().zip(&old_index) {
            place.iter().for_each(|&new| self.index[new] = slot);
        }
        self.centered = self.centered.iter().filter_map(|&old| Some(places[old as usize]? as u32)).collect();
        for (group, Change { promoted, demoted, split, columns }) in changes.into_iter().enumerate() {
            self.groups[group].factor.columns = columns;
            let Some(reference) = self.groups[group].reference else { continue };
            split.into_iter().for_each(|new| self.index[new] = self.copy_slot(reference, sites));
            if let Some(new) = promoted {
                self.index[new] = reference;
                let slot = demoted.map_or_else(|| self.add_slot(group as u32 + 1), |old| old_index[old]);
                self.groups[group].reference = Some(slot);
                sites.cover(self.slots.len());
            }
        }
        Ok(())
    }

    /// `places` has the new column of each old one.
    fn change(&self, group: &Group, columns: &[Combination], places: &[Option<usize>]) -> Result<Change, usize> {
        let levels = &group.factor.columns;
        let mut change = Change::default();
        for (new, own) in columns.iter().enumerate().filter(|_| group.reference.is_some()) {
            let is_inside = |&(old, _): &(usize, f64)| levels.contains(&old);
            if !own.entries.last().is_some_and(is_inside) || (own.constant == 0.0 && own.entries.iter().all(is_inside))
            {
                continue;
            }
            let is_rest = own.constant == 1.0 && own.entries.iter().copied().eq(levels.clone().map(|old| (old, -1.0)));
            if is_rest && change.promoted.is_none() {
                change.promoted = Some(new)
            } else if !is_rest {
                change.split.push(new)
            }
        }
        let is_dropped =
            |&old: &usize| places[old].is_none() && self.index[old] != UNSEEN && !self.centered.contains(&(old as u32));
        change.demoted = change.promoted.and(levels.clone().find(is_dropped));

        let members =
            levels.clone().filter_map(|old| places[old]).chain(change.promoted).chain(change.split.iter().copied());
        change.columns = members.clone().min().zip(members.max()).map_or(0..0, |(first, last)| first..last + 1);
        let stranger =
            |new: usize| columns[new].as_column().filter(|old| places[*old] == Some(new) && !levels.contains(old));
        change.columns.clone().find_map(stranger).map_or(Ok(change), Err)
    }

    fn copy_slot(&mut self, slot: u32, sites: &mut Sites) -> u32 {
        self.slots.push(self.slots[slot as usize]);
        sites.all.extend(sites.of(slot).to_vec());
        self.slots.len() as u32 - 1
    }
}

/// What becomes of a factor's levels.
#[derive(Default)]
struct Change {
    /// The new column of the old reference level, and the old column of the new one.
    promoted: Option<usize>,
    demoted: Option<usize>,
    /// In an interaction, new columns for some of the cells that had none.
    split: Vec<usize>,
    /// The new columns that are known to be the factor's, until the next batch says which are.
    columns: Range<usize>,
}

impl Filter {
    /// The old predictors are `map` times the new ones.
    fn regroup(&mut self, map: &Matrix, to: &Properties) {
        let (inverse, linear) = (right_inverse(map), to.linear_predictors());
        let mixed = |new: usize, old: &mut dyn Iterator<Item = Octet>| {
            old.enumerate().fold(Octet::ZERO, |sum, (old, value)| sum + value * inverse[(new, old)])
        };
        // A predictor that is in no old one takes after the first.
        let source = |new: usize| map.column(new).iamax();
        let priors = self.priors.taking_after(&Vec::from_iter((0..to.predictors).map(source)), linear);

        let mut sites = Vec::with_capacity(self.columns.slots.len() * linear);
        for entry in self.columns.at_rest(None) {
            let old = self.sites.of(entry.slot);
            let means: Vec<Octet> =
                old.iter().enumerate().map(|(predictor, site)| self.priors.of(predictor).mean(&entry, site)).collect();
            sites.extend((0..linear).map(|new| {
                let precision = old
                    .iter()
                    .enumerate()
                    .fold(Octet::ZERO, |sum, (old, site)| sum + site.precision * map[(old, new)].powi(2));
                let pull = mixed(new, &mut means.iter().copied()) * (precision + priors.of(new).precision(&entry));
                Site { pull: pull.finite_or_zero(), precision }
            }));
        }
        // The new classes' shares are yet to be learnt, and every constant has a say in them.
        let constant = |new: usize| {
            let mean = mixed(new, &mut self.constants.iter().map(|constant| constant.mean));
            Constant::new(mean, priors.units[new], self.constants[source(new)].is_free || new >= linear)
        };
        let mut constants: Vec<Constant> = (0..to.predictors).map(constant).collect();
        if let Some(cuts) = to.increasing() {
            let is_known: Vec<bool> = cuts.clone().map(|cut| map.column(cut).amax() > 0.0).collect();
            open_gaps(&mut constants[cuts.clone()], &is_known);
            self.cut_points.iter_mut().for_each(|own| own.lanes = cuts.clone());
        }
        (self.sites, self.constants, self.priors) = (Sites { all: sites, linear }, constants, priors);
    }
}

/// Makes room for new classes between the cut points, of which those that border an old class are known.
fn open_gaps(cuts: &mut [Constant], is_known: &[bool]) {
    let first = is_known.iter().position(|&is_known| is_known).unwrap_or(0);
    for cut in (0..first).rev() {
        cuts[cut].mean = cuts[cut + 1].mean - NEW_END;
    }
    for cut in first + 1..cuts.len() {
        let (below, own) = (cuts[cut - 1].mean, cuts[cut].mean);
        let is_beyond = !is_known[cut..].contains(&true);
        cuts[cut].mean = below
            + if is_known[cut] {
                (own - below).at_least(NEW_GAP)
            } else {
                Octet::splat(if is_beyond { NEW_END } else { NEW_GAP })
            };
    }
}
