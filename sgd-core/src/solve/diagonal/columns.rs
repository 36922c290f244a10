//! The facts of each column that has had a value: its centre, its size and its factor.
//!
//! A column gets a *slot* when it first has a value, so columns that never occur cost four bytes each.

use crate::data::Factor;
use crate::numerics::prefetch::prefetch_value;
use crate::objective::penalty::Penalty;

/// The slot of a column that has none.
pub(super) const UNSEEN: u32 = u32::MAX;

/// A column's size is uncertain until it has had more values than this.
const FEW_VALUES: usize = 4;

/// One value's surprise is cut to this, which already takes away all of a coefficient.
const MAX_SURPRISE: f64 = 1e12;

/// A column's own facts.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[repr(align(64))]
pub(super) struct Slot {
    /// It is subtracted from each value, so that a column like a year is not a copy of the intercept.
    pub(super) center: f64,
    /// The weight of the rows whose centred value is not 0, and the weighted sums of those values and their squares.
    weight: f64,
    sum: f64,
    squares: f64,
    /// The number of those rows.
    count: u32,
    /// 0 outside factors, and otherwise 1 more than the index of its factor.
    pub(super) group: u32,
    /// The number of rows up to its last entry.
    seen: u64,
    /// Its one value other than 0, while it has had no other.
    sole: Option<f64>,
}

/// What is needed first of a column. For a dummy it is all, which spares a look at its slot, which is seldom in cache.
#[derive(Clone, Copy, Debug)]
struct Shortcut {
    /// [`UNSEEN`] until it has been looked up.
    slot: u32,
    /// 1 more than the group of a dummy, and 0 for any other column.
    dummy: u32,
}

/// A factor, whose columns share a prior.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Group {
    pub(super) factor: Factor,
    /// The slot of the reference level, if that is shrunk like any other. Its value is 1 less those of the factor's columns.
    pub(super) reference: Option<u32>,
}

/// A column's centred value in one row, with all that its coefficients' priors need.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Entry {
    pub(super) slot: u32,
    pub(super) column: u32,
    pub(super) group: u32,
    pub(super) value: f64,
    /// The column's typical squared value, which makes its prior free of its unit.
    pub(super) square: f64,
    /// The penalty's terms on the total loss so far.
    pub(super) ridge: f64,
    pub(super) lasso: f64,
    /// What its sites have faded by since its last entry.
    pub(super) fade: f64,
}

/// The terms on which rows are taken in.
#[derive(Clone, Copy)]
pub(super) struct Terms<'a> {
    pub(super) half_life: Option<f64>,
    /// What one row leaves of the weight of those before it.
    pub(super) decay: f64,
    pub(super) penalty: Option<&'a Penalty>,
}

impl<'a> Terms<'a> {
    pub(super) fn new(half_life: Option<f64>, penalty: Option<&'a Penalty>) -> Self {
        Self { half_life, decay: half_life.map_or(1.0, |rows| (-rows.recip()).exp2()), penalty }
    }
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Columns {
    /// The rows so far, and their weight after any fading.
    pub(super) now: u64,
    weight: f64,
    /// Each column's slot.
    pub(super) index: Vec<u32>,
    pub(super) slots: Vec<Slot>,
    /// The columns that have a centre.
    pub(super) centered: Vec<u32>,
    pub(super) groups: Vec<Group>,
    standardize: bool,
    /// By column, as of its last value. They may be forgotten at any time.
    #[cfg_attr(feature = "serde", serde(skip))]
    shortcuts: Vec<Shortcut>,
    /// For columns with each of the first few numbers of values: the sum of the next value's square over their typical one,
    /// and how many they are.
    surprises: [[f64; 2]; FEW_VALUES],
}

impl Columns {
    pub(super) fn new(columns: usize, standardize: bool) -> Self {
        Self {
            index: vec![UNSEEN; columns],
            slots: Vec::new(),
            now: 0,
            weight: 0.0,
            centered: Vec::new(),
            groups: Vec::new(),
            standardize,
            shortcuts: Vec::new(),
            surprises: Default::default(),
        }
    }

    pub(super) fn is_consistent(&self, columns: usize) -> bool {
        let is_slot = |slot: u32| (slot as usize) < self.slots.len();
        let fits = |Group { factor, reference }: &Group| {
            reference.is_none_or(is_slot) && factor.columns.start <= factor.columns.end && factor.columns.end <= columns
        };
        self.index.len() == columns
            && self.index.iter().all(|&slot| slot == UNSEEN || is_slot(slot))
            && self.centered.iter().all(|&column| self.index.get(column as usize).is_some_and(|&slot| is_slot(slot)))
            && self.slots.iter().all(|slot| slot.group as usize <= self.groups.len() && slot.seen <= self.now)
            && self.groups.iter().all(fits)
    }

    pub(super) fn add_slot(&mut self, group: u32) -> u32 {
        self.slots.push(Slot { group, ..Slot::default() });
        self.slots.len() as u32 - 1
    }

    /// A column's slot, which is made if it has none.
    #[inline(always)]
    pub(super) fn slot(&mut self, column: usize) -> u32 {
        if self.index[column] == UNSEEN {
            self.index[column] = self.add_slot(self.group_of(column));
        }
        self.index[column]
    }

    /// Is called before rows are encoded.
    pub(super) fn prepare_shortcuts(&mut self) {
        self.shortcuts.resize(self.index.len(), Shortcut { slot: UNSEEN, dummy: 0 });
    }

    /// Asks for the memory of a column's shortcut.
    #[inline(always)]
    pub(super) fn prefetch_shortcut(&self, column: u32) {
        prefetch_value(&self.shortcuts[column as usize]);
    }

    /// Asks for that of its slot, unless it is a dummy.
    #[inline(always)]
    pub(super) fn prefetch_slot(&self, column: u32) {
        let Shortcut { slot, dummy } = self.shortcuts[column as usize];
        if let Some(slot) = self.slots.get(std::hint::select_unpredictable(dummy == 0, slot, 0) as usize) {
            prefetch_value(slot);
        }
    }

    pub(super) fn group_of(&self, column: usize) -> u32 {
        self.groups.iter().position(|group| group.factor.columns.contains(&column)).map_or(0, |index| index as u32 + 1)
    }

    pub(super) fn set_center(&mut self, column: usize, center: f64) {
        let slot = self.slot(column);
        self.slots[slot as usize].center = center;
        self.centered.push(column as u32);
    }

    /// Takes note of a batch's factors, which are told from each other by name. A new one that is `symmetric` gets a
    /// slot for its reference level.
    pub(super) fn adopt(&mut self, factors: &[Factor], symmetric: &[bool]) {
        let mut has_changed = false;
        for (index, factor) in factors.iter().enumerate() {
            let namesakes = factors[..index].iter().filter(|other| other.name == factor.name).count();
            let known = self.groups.iter_mut().filter(|group| group.factor.name == factor.name).nth(namesakes);
            if let Some(group) = known {
                has_changed |= group.factor != *factor;
                group.factor.clone_from(factor);
            } else {
                let reference = symmetric[index].then(|| self.add_slot(self.groups.len() as u32 + 1));
                self.groups.push(Group { factor: factor.clone(), reference });
                has_changed = true;
            }
        }
        if !has_changed {
            return;
        }
        self.forget_shortcuts();
        for (column, &slot) in self.index.iter().enumerate().filter(|&(_, &slot)| slot != UNSEEN) {
            self.slots[slot as usize].group = self.group_of(column);
        }
    }

    /// Appends the entries of a row of this weight, from its values other than 0, and counts those in their columns' facts.
    /// `shares` has a 0 for each group, and is left so.
    #[inline(always)]
    pub(super) fn encode(
        &mut self,
        values: &[(u32, f64)],
        weight: f64,
        terms: Terms<'_>,
        shares: &mut [f64],
        entries: &mut Vec<Entry>,
    ) {
        self.now += 1;
        self.weight = terms.decay * self.weight + weight;
        entries.reserve(values.len());
        for &(column, value) in values {
            let entry = match self.shortcuts[column as usize] {
                Shortcut { slot, dummy: dummy @ 1.. } if value == 1.0 => {
                    Entry { slot, column, group: dummy - 1, value, square: 1.0, fade: 1.0, ..Entry::default() }
                }
                _ => self.count_stored(column, value, weight, terms),
            };
            if entry.group != 0 {
                shares[entry.group as usize] += value;
            }
            entries.push(entry);
        }
        for at in 0..self.centered.len() {
            let (column, slot) = (self.centered[at], self.index[self.centered[at] as usize]);
            if self.slots[slot as usize].seen != self.now {
                entries.push(self.count(slot, column, 0.0, weight, terms));
            }
        }
        for at in 0..self.groups.len() {
            let (Group { factor, reference }, rest) = (&self.groups[at], 1.0 - std::mem::take(&mut shares[at + 1]));
            if let Some(slot) = reference.filter(|_| rest != 0.0) {
                entries.push(self.count(slot, factor.columns.start as u32, rest, weight, terms));
            }
        }
    }

    /// The entry of a value that a row has in a column.
    #[inline(always)]
    fn count_stored(&mut self, column: u32, value: f64, weight: f64, terms: Terms<'_>) -> Entry {
        let slot = match self.shortcuts[column as usize].slot {
            UNSEEN => self.slot(column as usize),
            slot => slot,
        };
        let own = self.slots[slot as usize];
        // A few equal values have shown a column's size, and unless that fades or is penalised, more of them add nothing.
        let is_plain = terms.half_life.is_none() && terms.penalty.is_none() && own.center == 0.0;
        let is_known = is_plain && own.sole == Some(value) && own.count as usize > FEW_VALUES;
        self.shortcuts[column as usize] =
            Shortcut { slot, dummy: if is_known && value == 1.0 { own.group + 1 } else { 0 } };
        if is_known {
            Entry { value, ..self.describe(slot, column, &own, terms) }
        } else {
            self.count(slot, column, value, weight, terms)
        }
    }

    /// Is called when columns have changed their places or their factors.
    pub(super) fn forget_shortcuts(&mut self) {
        self.shortcuts.clear();
    }

    #[inline(always)]
    fn count(&mut self, slot: u32, column: u32, value: f64, weight: f64, terms: Terms<'_>) -> Entry {
        let own = &mut self.slots[slot as usize];
        let is_uncertain = own.has_uncertain_size(&self.groups);
        let (value, fade) = (value - own.center, own.fade(self.now, terms.half_life));
        if value != 0.0 && is_uncertain {
            let [sum, count] = &mut self.surprises[own.count as usize - 1];
            *sum += (value * value / own.typical_square()).min(MAX_SURPRISE);
            *count += 1.0;
        }
        own.weight = fade * own.weight + if value != 0.0 { weight } else { 0.0 };
        own.sum = fade * own.sum + weight * value;
        own.squares = fade * own.squares + weight * value * value;
        own.sole = (own.count == 0 || own.sole == Some(value)).then_some(value);
        own.count = own.count.saturating_add((value != 0.0).into());
        own.seen = self.now;
        let own = *own;
        Entry { value, fade, ..self.describe(slot, column, &own, terms) }
    }

    /// The entry of a column with these facts, which are up to date.
    #[inline(always)]
    fn describe(&self, slot: u32, column: u32, own: &Slot, terms: Terms<'_>) -> Entry {
        let square = if self.standardize || terms.penalty.is_some() { own.typical_square() } else { 1.0 };
        let mut entry = Entry { slot, column, group: own.group, square, fade: 1.0, ..Entry::default() };
        if let Some(Penalty { lambda, alpha, factors, .. }) = terms.penalty {
            let strength = self.weight * lambda * factors.as_ref().map_or(1.0, |factors| factors[column as usize]);
            let variance = if self.standardize { own.variance(self.weight) } else { 1.0 };
            entry.ridge = (strength * (1.0 - alpha) * variance).min(f64::MAX);
            entry.lasso = (strength * alpha * variance.sqrt()).min(f64::MAX);
        }
        entry
    }

    /// The entry that a slot's coefficients are read by, when no row is at hand.
    ///
    /// A row's own value bounds its step, but a prediction may meet any value. So a column that has had only a few gets the
    /// size that such columns' next values turned out to have.
    pub(super) fn resting(&self, slot: u32, column: u32, terms: Terms<'_>) -> Entry {
        let own = self.slots[slot as usize];
        let fade = own.fade(self.now, terms.half_life);
        let faded = Slot { weight: fade * own.weight, sum: fade * own.sum, squares: fade * own.squares, ..own };
        let mut entry = Entry { fade, ..self.describe(slot, column, &faded, terms) };
        if own.has_uncertain_size(&self.groups) && self.standardize && terms.penalty.is_none() {
            let [sum, count] = self.surprises[own.count as usize - 1];
            entry.square *= (sum / count).max(1.0);
        }
        entry
    }

    /// Each slot's [resting](Self::resting) entry without a penalty.
    pub(super) fn at_rest(&self, half_life: Option<f64>) -> impl Iterator<Item = Entry> {
        let terms = Terms::new(half_life, None);
        (0..self.slots.len() as u32).map(move |slot| self.resting(slot, 0, terms))
    }

    /// Takes all facts to be those of so many rows of this weight.
    pub(super) fn stand_for(&mut self, rows: u64, weight: f64) {
        (self.now, self.weight) = (rows, weight);
        self.slots.iter_mut().for_each(|slot| slot.seen = rows);
    }

    /// A column whose values are all so small that their squares are lost.
    pub(super) fn underflowed(&self) -> Option<usize> {
        let has_underflowed = |own: &Slot| own.weight > 1e-100 && own.squares < 1e-300 * own.weight;
        self.index.iter().position(|&slot| self.slots.get(slot as usize).is_some_and(has_underflowed))
    }
}

impl Slot {
    /// Whether it has had only a few values, and is not a level's dummy.
    #[inline(always)]
    fn has_uncertain_size(&self, groups: &[Group]) -> bool {
        (1..=FEW_VALUES).contains(&(self.count as usize))
            && (self.group == 0 || groups[self.group as usize - 1].factor.has_numbers)
    }

    #[inline(always)]
    fn fade(&self, now: u64, half_life: Option<f64>) -> f64 {
        if let Some(half_life) = half_life { (-((now - self.seen) as f64) / half_life).exp2() } else { 1.0 }
    }

    #[inline(always)]
    fn typical_square(&self) -> f64 {
        if self.squares > 0.0 && self.weight > 0.0 { self.squares / self.weight } else { 1.0 }
    }

    /// Over all rows, whose weight this is. A constant column has its size in place of that.
    #[inline(always)]
    fn variance(&self, weight: f64) -> f64 {
        let variance = self.squares / weight - (self.sum / weight).powi(2);
        if variance > 0.0 { variance } else { self.typical_square() }
    }
}
