//! The sets of levels of a fit, and the covariances within them.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use crate::model::Dispersion;
use crate::numerics::grouped::{MAX_EFFECTS, Pattern, Set};
use crate::numerics::{Matrix, Octet, Triangle};
use crate::objective::{MAX_BORDER, MAX_DIMENSION, Objective, RandomEffects, shortage};
use crate::pass::sums::{Census, CensusSums, Effect, Effects, SetColumns};
use crate::pass::{Membership, Selection, Task};
use crate::refusal::Rule;
use crate::text::printable;
use crate::{Error, Result};

/// An effect whose numbers the earlier ones explain but for this share of their length is aliased with them.
const ALIASED: f64 = 1e-11;

/// The copies of the information that a search holds at its peak: sums, factors and inverses at two points.
const COPIES: usize = 6;

/// Effects of one set that are correlated with each other, and with no others.
#[derive(Clone)]
pub(crate) struct Covariance {
    pub(crate) set: usize,
    pub(crate) effects: Range<usize>,
}

/// What a set has beside its columns.
#[derive(Clone, Default)]
pub(crate) struct SetFacts {
    /// The name of each effect. A fixed factor has none.
    pub(crate) names: Vec<String>,
    /// Whether each level has rows.
    pub(crate) is_seen: Vec<bool>,
}

pub(crate) struct Structure {
    /// The groupings, and the large fixed factors in each predictor, from the largest down.
    pub(crate) effects: Arc<Effects>,
    pub(crate) facts: Vec<SetFacts>,
    /// In the order in which they were given.
    pub(crate) covariances: Vec<Covariance>,
    /// The slots of the fixed terms that are in no set.
    pub(super) slots: Vec<usize>,
}

impl SetFacts {
    pub(crate) fn is_random(&self) -> bool {
        !self.names.is_empty()
    }

    pub(crate) fn seen(&self) -> usize {
        self.is_seen.iter().filter(|&&is_seen| is_seen).count()
    }
}

fn no_effects(name: &str, levels: usize) -> SetColumns {
    let set = Set { levels, ..Set::default() };
    SetColumns { name: name.into(), set, effects: Vec::new(), whitening: Vec::new(), is_held: Vec::new() }
}

/// Gathers the random effects by grouping, with an effect for each predictor that has its columns.
fn random_sets(task: &dyn Task, given: &[RandomEffects]) -> (Vec<(SetColumns, SetFacts)>, Vec<Covariance>) {
    let (shape, properties) = (task.shape(), task.properties());
    let membership = Membership::new(&properties, shape.predictors, shape.columns, true, None);
    let (mut sets, mut covariances) = (Vec::<(SetColumns, SetFacts)>::new(), Vec::new());
    for own in given {
        let set = sets.iter().position(|(columns, _)| columns.name == own.group).unwrap_or(sets.len());
        sets.extend((set == sets.len()).then(|| (no_effects(&own.group, own.levels()), SetFacts::default())));
        let (columns, facts) = &mut sets[set];
        let first = columns.effects.len();
        for lane in 0..properties.linear_predictors() {
            let label = properties.labels.get(lane).map(|label| format!("{label}:")).unwrap_or_default();
            for (name, range) in &own.effects {
                if membership.as_ref().is_none_or(|membership| membership.shares[lane].uses(range.start)) {
                    columns.effects.push(Effect { column: range.start, lane });
                    facts.names.push(format!("{label}{name}"));
                }
            }
        }
        let together = |a: &Effect, b: &Effect| own.are_correlated && (a.lane == b.lane || !properties.is_joint);
        columns.effects[first..].chunk_by(together).fold(first, |start, run| {
            covariances.push(Covariance { set, effects: start..start + run.len() });
            start + run.len()
        });
    }
    (sets, covariances)
}

impl Structure {
    /// Also refuses a structure that is too large. It reads no rows.
    pub(super) fn new(task: &dyn Task, objective: &Objective<'_>, given: &[RandomEffects]) -> Result<Self> {
        let ((mut sets, mut covariances), mut slots) = (random_sets(task, given), objective.scaling().slots());
        if let Some((columns, _)) = sets.iter().find(|(own, _)| !(1..=MAX_EFFECTS).contains(&own.effects.len())) {
            let (name, count) = (printable(&columns.name), columns.effects.len());
            return Err(Error::InvalidData(format!(
                "each level of {name} has {count} random effects in the model's predictors, and may have from 1 to {MAX_EFFECTS}"
            )));
        }
        for factor in objective.large_factors().into_iter().filter(|_| !objective.is_coupled()) {
            slots.retain(|slot| !factor.columns.contains(slot));
            for lane in objective.lanes_with(factor) {
                let effects = vec![Effect { column: factor.columns.start, lane }];
                sets.push((
                    SetColumns { effects, ..no_effects(&factor.name, factor.columns.len()) },
                    SetFacts::default(),
                ));
            }
        }
        let mut order = Vec::from_iter(0..sets.len());
        order.sort_by_key(|&index| Reverse(sets[index].0.set.levels));
        for covariance in &mut covariances {
            covariance.set = order.iter().take_while(|&&index| index != covariance.set).count();
        }
        let (mut columns, facts): (Vec<_>, Vec<_>) = order.into_iter().map(|index| sets[index].clone()).unzip();
        let placed = Set::in_turn(columns.iter().map(|own| (own.set.levels, own.effects.len())));
        for (columns, set) in columns.iter_mut().zip(placed) {
            columns.whitening = Matrix::identity(set.effects, set.effects).data.into();
            columns.set = set;
        }
        let structure = Self { effects: Arc::new(Effects(columns)), facts, covariances, slots };
        structure.require_room(objective).map(|()| structure)
    }

    pub(crate) fn sets(&self) -> impl Iterator<Item = (&SetColumns, &SetFacts)> + Clone {
        self.effects.0.iter().zip(&self.facts)
    }

    /// Whether a slot of a predictor is no level of a large fixed factor.
    pub(crate) fn has_in_matrix(&self, (slot, lane): (usize, usize)) -> bool {
        !self.sets().any(|(own, facts)| !facts.is_random() && own.effects[0].lane == lane && own.of(0).contains(&slot))
    }

    pub(super) fn has_one_effect(&self) -> bool {
        matches!(&self.effects.0[..], [only] if only.effects.len() == 1)
    }

    pub(super) fn has_fixed_levels(&self) -> bool {
        self.facts.iter().any(|facts| !facts.is_random())
    }

    /// The levels of fixed factors that are estimated.
    pub(super) fn fixed_levels(&self) -> usize {
        self.facts.iter().filter(|facts| !facts.is_random()).map(SetFacts::seen).sum()
    }

    fn require_room(&self, objective: &Objective<'_>) -> Result<()> {
        let (size, dense) = (self.effects.size(), objective.coordinates().places(&self.slots).len());
        if dense > objective.limits().max_matrix {
            return Err(Rule::RandomNeedsAMatrix.into());
        } else if objective.is_coupled() && size + dense > MAX_DIMENSION {
            return Err(Rule::FrailtyNeedsAMatrix.into());
        }
        let (sets, rows) = (&self.effects.0, objective.survey().rows);
        let shared = |a: &Set, b: &Set| a.levels.saturating_mul(b.levels).min(rows) * a.effects * b.effects;
        let of_set = |(index, own): (usize, &SetColumns)| {
            own.set.rows().len() * own.set.effects
                + sets[index + 1..].iter().map(|later| shared(&own.set, &later.set)).sum::<usize>()
        };
        let border = size.saturating_mul(dense.next_multiple_of(Octet::LEN));
        let numbers = sets.iter().enumerate().map(of_set).fold(border, usize::saturating_add).saturating_mul(COPIES);
        let needed = match shortage(numbers) {
            Some(gigabytes) => format!("about {gigabytes:.1} GB of memory, which is more than can be had"),
            None if border > MAX_BORDER => format!("{border} products of the two, and the limit is {MAX_BORDER}"),
            None => return Ok(()),
        };
        Err(Error::InvalidData(format!(
            "{size} effects of levels beside {dense} other coefficients need {needed}; use fewer terms or levels"
        )))
    }

    /// Reads the rows once, to check the groupings, to whiten the effects and to find the pattern of their information.
    pub(super) fn take_census(&mut self, objective: &Objective<'_>) -> Result<Arc<Pattern>> {
        let CensusSums { cases, triangles, pairs, .. } =
            objective.ask_design(Census(Arc::clone(&self.effects)), Selection::All)?;
        for (facts, cases) in self.facts.iter_mut().zip(&cases) {
            facts.is_seen = cases.iter().map(|&cases| cases > 0.0).collect();
        }
        for covariance in self.covariances.clone() {
            self.check_levels(&covariance, &cases[covariance.set], objective)?;
            self.whiten(&covariance, &triangles[covariance.set], objective.survey().weight)?;
        }
        let sets = self.effects.0.iter().map(|columns| columns.set.clone()).collect();
        Ok(Arc::new(if objective.is_coupled() { Pattern::full(sets) } else { Pattern::new(sets, pairs) }))
    }

    fn check_levels(
        &self,
        Covariance { set, effects }: &Covariance,
        cases: &[f64],
        objective: &Objective<'_>,
    ) -> Result<()> {
        let (name, levels) = (printable(&self.effects.0[*set].name), self.facts[*set].seen());
        let has_noise = objective.properties().dispersion == Dispersion::Pearson;
        Err(Error::InvalidData(match levels {
            // The effects are then 0 in every row, which `whiten` says.
            0 => return Ok(()),
            1 => format!("{name} has one level in the rows used, and a random effect needs at least two"),
            _ if has_noise && cases.iter().all(|&cases| cases <= 1.0) => format!(
                "{name} has a level for each row, so its variance cannot be told from the dispersion; leave it out"
            ),
            _ if has_noise && cases.iter().all(|&cases| cases <= effects.len() as f64) => format!(
                "no level of {name} has more rows than its {} correlated effects, so their variances cannot be told from the \
                 dispersion; use fewer effects",
                effects.len()
            ),
            _ => return Ok(()),
        }))
    }

    /// Makes the numbers that a covariance's effects multiply uncorrelated, with a mean square of 1. A slope on a calendar year is
    /// then as easy as one on a centred column.
    fn whiten(&mut self, Covariance { set, effects }: &Covariance, triangle: &Triangle, weight: f64) -> Result<()> {
        let (columns, mut first) = (&mut Arc::make_mut(&mut self.effects).0[*set], effects.start);
        let size = columns.effects.len();
        for count in columns.effects[effects.clone()].chunk_by(|a, b| a.lane == b.lane).map(<[_]>::len) {
            let numbers = Matrix::from_iterator(size, count, (first..first + count).flat_map(|j| triangle.column(j)));
            let factor = numbers.qr().r() / weight.sqrt();
            if let Some(j) = (0..count).find(|&j| factor[(j, j)].abs() <= ALIASED * factor.column(j).norm()) {
                let (effect, group) = (printable(&self.facts[*set].names[first + j]), printable(&columns.name));
                return Err(Error::InvalidData(format!(
                    "the random effect {effect} | {group} is 0 in every row, or a combination of those before it; leave it out"
                )));
            }
            let mut inverse = Matrix::identity(count, count);
            factor.solve_upper_triangular_mut(&mut inverse);
            for (i, row) in inverse.row_iter().enumerate() {
                columns.whitening[(first + i) * size + first..]
                    .iter_mut()
                    .zip(&row)
                    .for_each(|(out, entry)| *out = *entry);
            }
            first += count;
        }
        Ok(())
    }

    /// Holds the levels of fixed factors that are aliased, or at these places.
    pub(super) fn hold(&mut self, objective: &Objective<'_>, pinned: &[usize]) {
        let (scaling, mut pinned) = (objective.scaling(), pinned.to_vec());
        pinned.sort_unstable();
        let sets = Arc::make_mut(&mut self.effects).0.iter_mut().zip(&mut self.facts);
        for (columns, facts) in sets.filter(|(_, facts)| !facts.is_random()) {
            let lane = columns.effects[0].lane;
            let is_pinned = |column: usize| pinned.binary_search(&(lane * scaling.width() + column)).is_ok();
            columns.is_held = columns.of(0).map(|column| !scaling.is_free(lane, column) || is_pinned(column)).collect();
            facts.is_seen.iter_mut().zip(&columns.is_held).for_each(|(is_seen, is_held)| *is_seen &= !is_held);
        }
    }
}
