//! Small tables with awkward columns: rare and separated levels, nested factors, calendar years, weights with zeros.

use sgd::{Dataset, Features, Penalty, StandardErrors, Term};

use crate::common::Draw;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Second {
    None,
    Crossed,
    /// Each of its levels is a union of the first factor's.
    Nesting,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Year {
    None,
    Common,
    /// A trend for each level of the second factor.
    ByLevel,
}

/// Something further that a problem asks for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Twist {
    TwoWays,
    Hac,
    /// Two last columns are instruments for `x`.
    Instruments,
    BoundOnSlope,
    BoundOnAll,
    /// The link has a boundary.
    Boundary,
    /// `x` and `z` share a quadratic penalty, whose weight is to be chosen.
    Smooth,
}

impl Twist {
    /// Those that take turns in [`Problem::twisted`].
    const ALL: [Self; 6] =
        [Self::TwoWays, Self::Hac, Self::Instruments, Self::BoundOnSlope, Self::BoundOnAll, Self::Boundary];
}

#[derive(Clone)]
pub struct Row {
    /// The levels of the two factors. Level 0 is the reference.
    pub levels: [u32; 2],
    pub x: f64,
    pub z: f64,
    pub year: f64,
    pub weight: f64,
    pub cluster: u32,
    /// The true linear predictor. `None` in a level whose responses are all the least that there can be.
    pub eta: Option<f64>,
}

/// What a problem has besides its rows.
#[derive(Clone, Debug)]
pub struct Design {
    pub levels: [u32; 2],
    pub second: Second,
    pub year: Year,
    /// Whether a last column is the sum of `x` and `z`.
    pub has_sum: bool,
    pub is_weighted: bool,
    pub has_rare_levels: bool,
    pub extreme_level: Option<u32>,
    pub errors: StandardErrors,
    pub penalty: Option<Penalty>,
    pub twist: Option<Twist>,
}

#[derive(Clone)]
pub struct Problem {
    pub seed: u64,
    pub design: Design,
    pub rows: Vec<Row>,
}

fn below(draw: &mut Draw, count: u32) -> u32 {
    (draw.uniform() * f64::from(count)) as u32
}

fn pick<T: Clone>(draw: &mut Draw, choices: &[T]) -> T {
    choices[below(draw, choices.len() as u32) as usize].clone()
}

impl Design {
    fn new(draw: &mut Draw) -> Self {
        use StandardErrors::{Auto, Cluster, Hc1, Sandwich};
        let second = pick(draw, &[Second::None, Second::Crossed, Second::Crossed, Second::Nesting]);
        let levels = [6 + below(draw, 6), 3];
        let trend = if second == Second::Crossed { Year::ByLevel } else { Year::Common };
        Self {
            levels,
            second,
            year: pick(draw, &[Year::None, Year::Common, trend]),
            has_sum: draw.uniform() < 0.2,
            is_weighted: draw.uniform() < 0.4,
            has_rare_levels: draw.uniform() < 0.3,
            extreme_level: (draw.uniform() < 0.25).then(|| pick(draw, &[0, 2])),
            errors: pick(draw, &[Auto, Auto, Auto, Sandwich, Hc1, Cluster]),
            penalty: pick(draw, &[None, None, None, None, Some(Penalty::ridge(0.02)), Some(Penalty::lasso(0.01))]),
            twist: None,
        }
    }

    pub fn instruments(&self) -> usize {
        if self.twist == Some(Twist::Instruments) { 2 } else { 0 }
    }

    fn terms(&self) -> Vec<Term> {
        let columns = |factor: usize| self.levels[factor] as usize - 1;
        let mut terms = vec![Term::factor("g", columns(0))];
        terms.extend((self.second != Second::None).then(|| Term::factor("h", columns(1))));
        terms.extend([Term::number(), Term::number()]);
        terms.extend((self.year == Year::Common).then(Term::number));
        terms.extend((self.year == Year::ByLevel).then(|| Term::factor_by_number("h:year", columns(1) + 1)));
        terms.extend(self.has_sum.then(Term::number));
        terms.extend(vec![Term::number(); self.instruments()]);
        terms
    }

    pub fn names(&self) -> Vec<String> {
        let of =
            |factor: &'static str, levels: std::ops::Range<u32>| levels.map(move |level| format!("{factor}{level}"));
        let mut names: Vec<String> = of("g", 1..self.levels[0]).collect();
        names.extend(of("h", 1..if self.second == Second::None { 0 } else { self.levels[1] }));
        names.extend(["x".into(), "z".into()]);
        names.extend((self.year == Year::Common).then(|| "year".into()));
        names.extend(of("trend", 0..if self.year == Year::ByLevel { self.levels[1] } else { 0 }));
        names.extend(self.has_sum.then(|| "sum".into()));
        names.extend(of("instrument", 0..self.instruments() as u32));
        names
    }

    pub fn features(&self, rows: &[Row]) -> Features<'static, f64> {
        let (mut codes, mut numbers) = (Vec::new(), Vec::new());
        for row in rows {
            let dummy = |factor: usize| row.levels[factor].checked_sub(1).unwrap_or(Term::NO_COLUMN);
            codes.push(dummy(0));
            codes.extend((self.second != Second::None).then(|| dummy(1)));
            codes.extend((self.year == Year::ByLevel).then_some(row.levels[1]));
            numbers.extend([row.x, row.z]);
            numbers.extend((self.year != Year::None).then_some(row.year));
            numbers.extend(self.has_sum.then_some(row.x + row.z));
            numbers.extend([7.0, 11.0].map(|speed| row.x + (speed * row.z).sin()).into_iter().take(self.instruments()));
        }
        Features::compact(&self.terms(), codes, numbers, rows.len()).unwrap()
    }

    pub fn dataset<Y: Send + Sync>(&self, rows: &[Row], responses: Vec<Y>) -> Dataset<'static, f64, Y> {
        let mut data = Dataset::new(self.features(rows), responses).unwrap().with_names(self.names()).unwrap();
        if self.is_weighted {
            data = data.with_weights(rows.iter().map(|row| row.weight)).unwrap();
        }
        if matches!(self.errors, StandardErrors::Cluster | StandardErrors::Hac { .. }) {
            data = data.with_clusters(rows.iter().map(|row| row.cluster)).unwrap();
        }
        data
    }
}

impl Problem {
    pub fn new(seed: u64) -> Self {
        let draw = &mut Draw::new(seed);
        let mut design = Design::new(draw);
        // Half of the ridges spare the factors, whose levels can then be aliased or separated.
        if design.penalty.as_ref().is_some_and(|penalty| penalty.alpha() == 0.0) && seed.is_multiple_of(2) {
            let factors = design.names().into_iter().map(|name| f64::from(!name.starts_with(['g', 'h'])));
            design.penalty = design.penalty.map(|penalty| penalty.with_factors(factors));
        }
        let effects = draw.normals(design.levels[0] as usize);
        let count = 300 + below(draw, 300);
        // The last level then has one row, and the one before it two.
        let common = design.levels[0] - if design.has_rare_levels { 2 } else { 0 };
        let row = |index: u32| {
            let first = match index {
                100 if design.has_rare_levels => common + 1,
                50 | 250 if design.has_rare_levels => common,
                _ => below(draw, common),
            };
            let second = if design.second == Second::Nesting { first % 3 } else { below(draw, 3) };
            // Binary fractions, so that their sum and a shift are exact.
            let mut number = || (64.0 * draw.normal()).round() / 64.0;
            let (x, own) = (number(), number());
            let year = 2000.0 + f64::from(below(draw, 20));
            let eta =
                0.4 * effects[first as usize] + 0.1 * f64::from(second) + 0.5 * x - 0.3 * own + 0.02 * (year - 2010.0);
            Row {
                levels: [first, second],
                x,
                z: own + 0.5 * x,
                year,
                weight: pick(draw, &[0.0, 0.5, 1.0, 1.0, 2.0]),
                cluster: below(draw, 40),
                eta: (design.extreme_level != Some(first)).then_some(eta),
            }
        };
        Self { seed, rows: (0..count).map(row).collect(), design }
    }

    /// An unpenalised problem with the twist whose turn it is.
    pub fn twisted(seed: u64) -> Self {
        let (mut problem, twist) = (Self::new(seed), Twist::ALL[seed as usize % Twist::ALL.len()]);
        let design = &mut problem.design;
        (design.twist, design.penalty) = (Some(twist), None);
        match twist {
            Twist::TwoWays => design.errors = StandardErrors::Cluster,
            Twist::Hac => design.errors = StandardErrors::Hac { lags: 3 },
            // Under bounds aliased columns stay, and the optimum is then not unique.
            Twist::BoundOnSlope | Twist::BoundOnAll => {
                design.has_sum = false;
                design.second = if design.second == Second::Nesting { Second::None } else { design.second };
            }
            Twist::Instruments => design.has_sum = false,
            Twist::Boundary | Twist::Smooth => {}
        }
        problem
    }

    /// An unpenalised problem with a smooth term.
    pub fn with_smooth(seed: u64) -> Self {
        let mut problem = Self::new(seed);
        (problem.design.twist, problem.design.penalty) = (Some(Twist::Smooth), None);
        problem
    }

    /// The same problem with each row changed.
    pub fn with_rows(&self, change: impl Fn(&mut Row)) -> Self {
        let mut other = self.clone();
        other.rows.iter_mut().for_each(change);
        other
    }
}
