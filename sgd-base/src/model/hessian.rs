//! The gradient and Hessian of a function of a few variables, from one evaluation in nested dual numbers for each pair.

use super::PerLane;
use crate::Real;
use crate::numerics::Dual;

type Nested = Dual<Dual<f64>>;

/// With more parameters than this, as with cut points, it pays to find the few that a row depends on.
const FEW_PARAMETERS: usize = 2;

/// Returns the value at `at`, and fills in the gradient and minus the Hessian. All but the first `linear` variables are
/// parameters.
pub(super) fn differentiate(
    function: &dyn Fn(&[Nested]) -> Nested,
    at: &[f64],
    linear: usize,
    score: &mut [f64],
    information: &mut [f64],
) -> f64 {
    let k = at.len();
    let mut point: PerLane<Nested> = at.iter().map(|&value| Nested::of(value)).collect();
    let mut seeded = |inner: usize, outer: usize, seed: f64| {
        point[inner].value.slope = seed;
        point[outer].slope.value = seed;
        let result = function(&point);
        point[inner].value.slope = 0.0;
        point[outer].slope.value = 0.0;
        result
    };
    // A NaN slope reaches the result exactly if the variable does, even where its derivative happens to be 0.
    let used: PerLane<usize> = (0..k)
        .filter(|&i| i < linear || k - linear <= FEW_PARAMETERS || seeded(i, i, f64::NAN).slope.value.is_nan())
        .collect();
    score.fill(0.0);
    information.fill(0.0);
    let mut value = f64::NAN;
    for (count, &i) in used.iter().enumerate() {
        for &j in &used[..=count] {
            let result = seeded(i, j, 1.0);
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
}
