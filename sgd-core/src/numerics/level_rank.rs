//! Which dummies of several factors are combinations of earlier ones, found exactly.
//!
//! A null vector gives each level a number, and those of each row sum to 0. So a row with one undetermined level determines it.
//! When no such row is left, one level is *freed* as a variable. Every level is then a short combination of the freed ones, and
//! the rows that were not used are a small system in those. It is solved modulo a prime, where nothing is rounded.

use std::collections::HashMap;

use super::random::hash;
use super::{MAX_WEAK_DIRECTIONS, WeakEntry};

const PRIME: u64 = (1 << 31) - 1;

/// The search gives up once the levels' combinations have so many entries on average.
const MAX_MEAN_ENTRIES: usize = 512;

/// Rising variables, each with a multiplier that is not 0.
type Combination = Vec<(u32, u64)>;

/// The levels that are combinations of earlier ones, from the last down, and the [null vectors](NullSpace::basis). `None` if that
/// would take too long. Each row is a list of levels below `count`.
pub(crate) fn dependent_levels(rows: &[&[u32]], count: usize) -> Option<(Vec<usize>, Vec<WeakEntry>)> {
    let (combinations, variables) = Propagation::new(rows, count).run()?;
    let mut space = NullSpace::new(variables, combinations);
    rows.iter().for_each(|row| _ = space.require_zero(row));
    let basis = space.basis();
    Some(((0..count).rev().filter(|&level| space.require_zero(&[level as u32])).collect(), basis))
}

/// The sum of some combinations, each times a multiplier.
fn sum<'a>(parts: impl Iterator<Item = (&'a [(u32, u64)], u64)>) -> Combination {
    let scaled = parts.flat_map(|(part, by)| part.iter().map(move |&(variable, value)| (variable, value * by % PRIME)));
    let mut all = Vec::from_iter(scaled);
    all.sort_unstable_by_key(|entry| entry.0);
    let total = |alike: &[(u32, u64)]| (alike[0].0, alike.iter().map(|entry| entry.1).sum::<u64>() % PRIME);
    all.chunk_by(|a, b| a.0 == b.0).map(total).filter(|entry| entry.1 != 0).collect()
}

/// By Fermat's little theorem.
fn inverse(value: u64) -> u64 {
    (0..31)
        .rev()
        .fold(1, |power, bit| power * power % PRIME * if (PRIME - 2) >> bit & 1 == 1 { value } else { 1 } % PRIME)
}

struct Propagation<'a> {
    rows: &'a [&'a [u32]],
    rows_of: Vec<Vec<u32>>,
    combinations: Vec<Option<Combination>>,
    /// For each row, its undetermined levels; and the rows that came to have one, and two.
    open: Vec<usize>,
    waiting: [Vec<u32>; 2],
}

impl<'a> Propagation<'a> {
    fn new(rows: &'a [&'a [u32]], count: usize) -> Self {
        let (mut rows_of, mut waiting) = (vec![Vec::new(); count], [Vec::new(), Vec::new()]);
        for (row, index) in rows.iter().zip(0..) {
            row.iter().for_each(|&level| rows_of[level as usize].push(index));
            waiting.get_mut(row.len().wrapping_sub(1)).into_iter().for_each(|list| list.push(index));
        }
        Self {
            rows,
            rows_of,
            combinations: vec![None; count],
            open: rows.iter().map(|row| row.len()).collect(),
            waiting,
        }
    }

    /// Each level as a combination of so many variables.
    fn run(mut self) -> Option<(Vec<Combination>, usize)> {
        let mut rest = 0..self.combinations.len();
        let (mut variables, mut budget) = (0, MAX_MEAN_ENTRIES * rest.len());
        loop {
            let (level, combination) = if let Some((row, level)) = self.next_with(1) {
                let known = row.iter().filter_map(|&other| self.combinations[other as usize].as_deref());
                (level, sum(known.map(|known| (known, PRIME - 1))))
            } else {
                let near = self.next_with(2).map(|(_, level)| level);
                let Some(level) = near.or_else(|| rest.find(|&level| self.combinations[level].is_none())) else {
                    break;
                };
                variables += 1;
                (level, vec![(variables - 1, 1)])
            };
            budget = budget.checked_sub(combination.len())?;
            self.determine(level, combination);
        }
        Some((self.combinations.into_iter().map(Option::unwrap_or_default).collect(), variables as usize))
    }

    /// A row with so many undetermined levels, and that of them which has the most rows.
    fn next_with(&mut self, open: usize) -> Option<(&'a [u32], usize)> {
        let row = std::iter::from_fn(|| self.waiting[open - 1].pop()).find(|&row| self.open[row as usize] == open)?;
        let row = self.rows[row as usize];
        let levels = row.iter().map(|&level| level as usize).filter(|&level| self.combinations[level].is_none());
        Some((row, levels.max_by_key(|&level| self.rows_of[level].len())?))
    }

    fn determine(&mut self, level: usize, combination: Combination) {
        self.combinations[level] = Some(combination);
        for &row in &self.rows_of[level] {
            self.open[row as usize] -= 1;
            self.waiting.get_mut(self.open[row as usize].wrapping_sub(1)).into_iter().for_each(|list| list.push(row));
        }
    }
}

/// The variables that meet the equations so far, with a random point among them. An equation that the point meets, they all do.
struct NullSpace {
    levels: Vec<Combination>,
    /// Each level's number at the point, and how many equations there were when it was computed.
    numbers: Vec<Option<(usize, u64)>>,
    equations: usize,
    /// Each variable as a combination of those that are still free, and the variables whose combinations may have it.
    solved: Vec<Combination>,
    users: Vec<Vec<u32>>,
    point: Vec<u64>,
}

impl NullSpace {
    fn new(variables: usize, levels: Vec<Combination>) -> Self {
        let all = || 0..variables as u32;
        Self {
            numbers: vec![None; levels.len()],
            levels,
            equations: 0,
            solved: all().map(|variable| vec![(variable, 1)]).collect(),
            users: all().map(|variable| vec![variable]).collect(),
            point: all().map(|variable| 1 + hash(0, variable.into()) % (PRIME - 1)).collect(),
        }
    }

    /// A null vector for each free variable, or none if they are too many to be of use. One with a fraction is left out, since it
    /// is no small number modulo the prime.
    fn basis(&self) -> Vec<WeakEntry> {
        /// The largest residue that is taken for a whole number.
        const SMALL: f64 = 1000.0;
        if self.solved.len() - self.equations > MAX_WEAK_DIRECTIONS {
            return Vec::new();
        }
        let (mut directions, mut entries) = (HashMap::new(), Vec::new());
        for (level, own) in self.levels.iter().enumerate() {
            for (variable, residue) in sum(own.iter().map(|&(variable, by)| (&self.solved[variable as usize][..], by)))
            {
                let next = directions.len();
                let value = if residue > PRIME / 2 { residue as f64 - PRIME as f64 } else { residue as f64 };
                entries.push(WeakEntry { level, direction: *directions.entry(variable).or_insert(next), value });
            }
        }
        let mut is_whole = vec![true; directions.len()];
        entries.iter().for_each(|entry| is_whole[entry.direction] &= entry.value.abs() <= SMALL);
        entries.retain(|entry| is_whole[entry.direction]);
        entries
    }

    fn at_point(&self, combination: &Combination) -> u64 {
        combination.iter().map(|&(variable, by)| by * self.point[variable as usize] % PRIME).sum::<u64>() % PRIME
    }

    fn number(&mut self, level: usize) -> u64 {
        let known = self.numbers[level].filter(|&(equations, _)| equations == self.equations);
        let current = known.unwrap_or_else(|| (self.equations, self.at_point(&self.levels[level])));
        self.numbers[level].insert(current).1
    }

    /// Makes the numbers of these levels sum to 0. Returns whether that was a new equation.
    fn require_zero(&mut self, levels: &[u32]) -> bool {
        if levels.iter().map(|&level| self.number(level as usize)).sum::<u64>().is_multiple_of(PRIME) {
            return false;
        }
        let entries = levels.iter().flat_map(|&level| &self.levels[level as usize]);
        let equation = sum(entries.map(|&(variable, by)| (&self.solved[variable as usize][..], by)));
        let Some(&(pivot, size)) = equation.last() else { return false };
        let cancelling = PRIME - inverse(size);
        let mut changed = Vec::new();
        for user in std::mem::take(&mut self.users[pivot as usize]) {
            let own = &mut self.solved[user as usize];
            let Ok(at) = own.binary_search_by_key(&pivot, |entry| entry.0) else { continue };
            *own = sum([(&own[..], 1), (&equation[..], own[at].1 * cancelling % PRIME)].into_iter());
            equation[..equation.len() - 1].iter().for_each(|&(variable, _)| self.users[variable as usize].push(user));
            changed.push(user as usize);
        }
        changed.into_iter().for_each(|user| self.point[user] = self.at_point(&self.solved[user]));
        self.equations += 1;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Matrix, Pivoted};
    use super::*;

    #[test]
    fn the_levels_are_those_that_a_dense_factor_passes_over() {
        let trade = (0..80)
            .map(|at| (at / 16, at / 4 % 4, at % 4))
            .map(|(t, i, j)| [5 * i + t, 20 + 5 * j + t, 40 + 4 * i + j]);
        let random = |seed: u64| {
            Vec::from_iter(
                (0..30 + seed)
                    .map(|row| [0, 1, 2].map(|k| 18 * k + (hash(seed + 99 * k, row) % 18)).map(|level| level as u32)),
            )
        };
        for rows in (0..40).map(random).chain([trade.collect()]) {
            let x = Matrix::from_fn(rows.len(), 56, |row, level| f64::from(rows[row].contains(&(level as u32))));
            let expected = Vec::from_iter(Pivoted::new(&x.tr_mul(&x)).dependent.iter().rev().map(|found| found.index));
            let rows = Vec::from_iter(rows.iter().map(|row| &row[..]));
            let (levels, entries) = dependent_levels(&rows, 56).unwrap();
            let mut basis = Matrix::zeros(56, levels.len());
            entries.iter().for_each(|entry| basis[(entry.level, entry.direction)] = entry.value);
            assert_eq!(levels, expected);
            assert!(basis.amax() > 0.0 && (x * basis).amax() == 0.0);
        }
    }
}
