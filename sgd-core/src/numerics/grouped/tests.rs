use std::sync::Arc;

use approx::{assert_abs_diff_eq, assert_relative_eq};
use nalgebra::DVector;

use super::*;
use crate::numerics::Matrix;
use crate::numerics::random::{hash, uniform};

/// The information of 400 random rows, in which each set's level is a function of a random number.
fn example(sizes: &[(usize, usize)], level: impl Fn(usize, u64) -> usize) -> (Arc<Pattern>, Matrix) {
    let sets = Set::in_turn(sizes.iter().copied());
    let size = sets[sets.len() - 1].rows().end;
    let (mut matrix, mut pairs) = (Matrix::zeros(size, size), Vec::new());
    for row in 0..400 {
        let levels = Vec::from_iter(sets.iter().enumerate().map(|(index, set)| set.level(level(index, hash(1, row)))));
        let mut z = DVector::zeros(size);
        levels.iter().cloned().flatten().for_each(|at| z[at] = uniform(hash(row, at as u64)) - 0.3);
        matrix += &z * z.transpose();
        for (index, own) in levels.iter().enumerate() {
            pairs.extend(levels[index + 1..].iter().map(|later| pair(own.start as u32, later.start as u32)));
        }
    }
    (Arc::new(Pattern::new(sets, pairs)), matrix)
}

fn on_pattern(pattern: &Pattern, matrix: &Matrix) -> Vec<f64> {
    pattern.entries().map(|at| matrix[at]).collect()
}

/// Compares the factor with dense algebra. The inverse and the determinant may be off by `noise`.
fn compare((pattern, information): &(Arc<Pattern>, Matrix), method: TailMethod, noise: f64) {
    let root = |set: &Set| Vec::from_iter((0..set.effects.pow(2)).map(|at| uniform(hash(2, at as u64)) + 0.2));
    let roots = Vec::from_iter(pattern.sets().iter().map(|set| Root { block: root(set), is_flat: false }));
    let mut whole_root = Matrix::identity(pattern.size(), pattern.size());
    for column in whole_root.as_mut_slice().chunks_exact_mut(pattern.size()) {
        pattern.sets().iter().zip(&roots).for_each(|(set, root)| set.multiply(&root.block, column));
    }
    let matrix = whole_root.transpose() * information * &whole_root + Matrix::identity(pattern.size(), pattern.size());
    let (values, inverse) = (on_pattern(pattern, information), matrix.clone().try_inverse().unwrap());
    let factor = GroupFactor::new(pattern, &values, &roots, method).unwrap();

    let side = DVector::from_fn(pattern.size(), |row, _| (row as f64).sin());
    let (mut solution, mut product) = (side.clone(), DVector::zeros(side.len()));
    factor.solve(solution.as_mut_slice(), Accuracy::Relative(1e-9)).unwrap();
    assert_relative_eq!(solution, &inverse * &side, epsilon = 1e-7);
    pattern.add_product(0..pattern.sets().len(), &values, side.as_slice(), product.as_mut_slice());
    assert_relative_eq!(product, information * side, epsilon = 1e-10);

    let (logarithm, error) = factor.log_determinant().unwrap();
    assert_abs_diff_eq!(logarithm, matrix.determinant().ln(), epsilon = 4.0 * error + 1e-9);
    assert!(error <= 10.0 * noise, "{error}");
    assert_abs_diff_eq!(
        factor.selected_inverse((0, 1)).unwrap()[..],
        on_pattern(pattern, &inverse)[..],
        epsilon = noise
    );
}

#[test]
fn nested_sets_are_all_eliminated() {
    let nested = example(&[(24, 2), (6, 3), (2, 1)], |set, bits| bits as usize % 24 / [1, 4, 12][set]);
    assert!(nested.0.tail().is_empty());
    compare(&nested, TailMethod::Dense, 1e-12);
}

#[test]
fn crossed_sets_give_the_dense_answers_by_both_methods() {
    let level = |set: usize, bits: u64| [bits % 24, bits % 24 / 2, (bits >> 20) % 9, (bits >> 40) % 5][set] as usize;
    let crossed = example(&[(24, 1), (12, 2), (9, 3), (5, 1)], level);
    assert_eq!(crossed.0.tail().len(), 32);
    compare(&crossed, TailMethod::Dense, 1e-12);
    compare(&crossed, TailMethod::Iterations { octets: 200, seed: 3 }, 0.01);
}
