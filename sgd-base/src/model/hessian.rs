//! The gradient and Hessian of a function of a few variables, from one evaluation in nested dual numbers for each pair.

use core::ops::Range;

use super::PerLane;
use crate::Real;
use crate::numerics::Dual;

type Nested = Dual<Dual<f64>>;
type Function<'a> = dyn Fn(&[Nested]) -> Nested + 'a;

/// With more parameters than this, as with cut points, it pays to find the few that a row depends on.
const FEW_PARAMETERS: usize = 2;

/// Returns the value at `at`, and fills in the gradient and minus the Hessian. All but the first `linear` variables are
/// parameters.
pub(super) fn differentiate(
    function: &Function<'_>,
    at: &[f64],
    linear: usize,
    score: &mut [f64],
    information: &mut [f64],
) -> f64 {
    let k = at.len();
    let mut point: PerLane<Nested> = at.iter().map(|&value| Nested::of(value)).collect();
    let has_many = k - linear > FEW_PARAMETERS;
    let mut used = PerLane::from_iter(0..if has_many { linear } else { k });
    if has_many {
        find_used(function, &mut point, linear..k, &mut used);
    }
    score.fill(0.0);
    information.fill(0.0);
    let mut value = f64::NAN;
    for (count, &i) in used.iter().enumerate() {
        for &j in &used[..=count] {
            let result = seeded(function, &mut point, [i..i + 1, j..j + 1], 1.0);
            value = result.value.value;
            score[i] = result.value.slope;
            information[i * k + j] = -result.slope.slope;
            information[j * k + i] = -result.slope.slope;
        }
    }
    // A formula that returns minus infinity outside its support has no slope there.
    if value.is_nan() || (value == f64::NEG_INFINITY && score.iter().all(|&slope| slope == 0.0)) {
        score.fill(f64::NAN);
    }
    value
}

/// The function with this slope in one run of variables for the inner derivative, and in another for the outer.
#[inline(always)]
fn seeded(function: &Function<'_>, point: &mut [Nested], [inner, outer]: [Range<usize>; 2], seed: f64) -> Nested {
    let set = |point: &mut [Nested], slope: f64| {
        point[inner.clone()].iter_mut().for_each(|variable| variable.value.slope = slope);
        point[outer.clone()].iter_mut().for_each(|variable| variable.slope.value = slope);
    };
    set(point, seed);
    let result = function(point);
    set(point, 0.0);
    result
}

/// Appends those of two or more variables that the function depends on. One evaluation tests both halves of them.
///
/// A NaN slope reaches the result exactly if its variable does, even where the derivative happens to be 0.
fn find_used(function: &Function<'_>, point: &mut [Nested], among: Range<usize>, used: &mut PerLane<usize>) {
    let middle = among.start.midpoint(among.end);
    let halves = [among.start..middle, middle..among.end];
    let result = seeded(function, point, halves.clone(), f64::NAN);
    for (half, slope) in halves.into_iter().zip([result.value.slope, result.slope.value]) {
        match half.len() {
            _ if !slope.is_nan() => {}
            1 => used.push(half.start),
            _ => find_used(function, point, half, used),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_variable_with_no_slope_keeps_its_cross_derivative() {
        let (mut score, mut information) = ([9.0; 4], [9.0; 16]);
        let value =
            differentiate(&|x| x[0] * x[2] + x[3] * x[3], &[0.0, 1.0, 5.0, 3.0], 1, &mut score, &mut information);
        assert_eq!((value, score), (9.0, [5.0, 0.0, 0.0, 6.0]));
        assert_eq!(
            information.as_chunks().0,
            [[0.0, 0.0, -1.0, 0.0], [0.0; 4], [-1.0, 0.0, 0.0, 0.0], [0.0, 0.0, 0.0, -2.0]]
        );
    }

    #[test]
    fn any_two_of_many_parameters_are_found() {
        for (a, b) in (1..14).flat_map(|a| (1..a).map(move |b| (a, b))) {
            let (mut score, mut information) = ([9.0; 14], [9.0; 196]);
            differentiate(&|x| x[0] + x[a] * x[b], &[2.0; 14], 1, &mut score, &mut information);
            assert_eq!((score[0], score[a], score[b], score.iter().sum::<f64>()), (1.0, 2.0, 2.0, 5.0));
            assert_eq!((information[14 * a + b], information.iter().sum::<f64>()), (-1.0, -2.0));
        }
    }
}
