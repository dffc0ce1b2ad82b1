//! Checks that `inverse` and `eigen` are right or refuse, on hard matrices whose answers are known exactly.

use nalgebra::DMatrix;
use ndarray::{Array1, Array2, ArrayD, array};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use strnn::{Result, suite::run};

use super::{assert_close, assert_outside, on};

const REFUSAL: &str = "complex, or too sensitive to rounding";

fn to_array(matrix: &DMatrix<f64>) -> ArrayD<f64> {
    Array2::from_shape_fn(matrix.shape(), |place| matrix[place]).into_dyn()
}

/// Returns the eigenvalues, once it has checked that each eigenvector belongs to its value.
fn eigenvalues(x: &DMatrix<f64>) -> Result<ArrayD<f64>> {
    let [values, vectors] = run(2, [to_array(x)], async |party, [x]| Ok(party.eigen(&x).await?.into()))?.outputs;
    let vectors = DMatrix::from_row_iterator(x.nrows(), x.nrows(), vectors);
    for (vector, value) in vectors.column_iter().zip(&values) {
        assert!((vector.norm() - 1.0).abs() < 1e-12);
        assert!((x * vector - vector * *value).norm() <= 1e-6 * value.abs().max(1.0), "{value} of {x}");
    }
    Ok(values)
}

fn sorted(values: impl IntoIterator<Item = f64>) -> ArrayD<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    Array1::from(values).into_dyn()
}

#[test]
fn eigenvalues_that_rounding_moves_are_refused_every_time() {
    let sheared = DMatrix::from_row_slice(2, 2, &[1.0, 1e8, 0.0, 2.0]);
    let rotation_beside =
        |large: f64, turn: f64| DMatrix::from_row_slice(3, 3, &[0.0, -turn, 0.0, turn, 0.0, 0.0, 0.0, 0.0, large]);
    let lopsided = DMatrix::from_row_slice(2, 2, &[1e12, 0.0, 0.0, 1.0]);
    for x in [sheared, rotation_beside(1e12, 1.0), rotation_beside(1e12, 1e-5), rotation_beside(1e7, 1e-5), lopsided] {
        for _ in 0..8 {
            assert_outside(eigenvalues(&x), REFUSAL);
        }
    }
}

#[test]
fn the_eigenvalues_of_a_triangle_are_its_diagonal_or_refused() {
    let rng = &mut StdRng::seed_from_u64(1);
    for case in 0..150 {
        let size = rng.random_range(2..7);
        let shear = 10f64.powf(rng.random_range(-3.0..6.0));
        let scale = 10f64.powf(rng.random_range(-6.0..5.0));
        let is_repeated = case % 5 == 0;
        let x = DMatrix::from_fn(size, size, |row, column| match row.cmp(&column) {
            std::cmp::Ordering::Less => scale * shear * rng.random_range(-1.0..1.0),
            std::cmp::Ordering::Equal => scale * if is_repeated { 1.0 } else { row as f64 - 1.0 },
            std::cmp::Ordering::Greater => 0.0,
        });
        match eigenvalues(&x) {
            Ok(values) => assert_close(&values, &sorted(x.diagonal().iter().copied()), 1e-6),
            refused => {
                assert!(is_repeated || shear > 3.0, "a tame matrix was refused: {x}");
                assert_outside(refused, REFUSAL);
            }
        }
    }
}

#[test]
fn a_singular_symmetric_matrix_is_served_up_to_entries_of_a_million() {
    let rng = &mut StdRng::seed_from_u64(2);
    for size in [2, 3, 4, 8, 30].into_iter().cycle().take(60) {
        let points = DMatrix::from_fn(size, size / 2, |_, _| f64::from(rng.random_range(-9..10)));
        let gram = &points * points.transpose();
        let x = &gram * (10f64.powf(rng.random_range(-3.0..6.0)) / gram.amax().max(1.0));
        assert_close(&eigenvalues(&x).unwrap(), &sorted(x.symmetric_eigenvalues().iter().copied()), 1e-6);
    }
}

#[test]
fn a_large_matrix_is_served_if_all_its_eigenvalues_are_large() {
    let x = DMatrix::from_row_slice(2, 2, &[3e11, 1e11, 1e11, 3e11]);
    assert_close(&eigenvalues(&x).unwrap(), &array![2e11, 4e11].into_dyn(), 1e-12);
}

#[test]
fn a_refusal_names_its_matrix_in_the_batch() {
    let batch = array![[[2.0, 0.0], [0.0, 1.0]], [[1e5, 0.0], [0.0, 0.0]], [[1e10, 0.0], [0.0, 0.0]]].into_dyn();
    assert_outside(on(batch, async |party, x| Ok(party.eigen(&x).await?.0)), "matrix 2 has");
}

/// Makes an integer matrix and its integer inverse from row operations, so that both are exact.
fn unimodular(rng: &mut StdRng, size: usize, largest: f64) -> [DMatrix<f64>; 2] {
    let mut x = DMatrix::<f64>::identity(size, size);
    let mut inverse = x.clone();
    while x.amax().max(inverse.amax()) < largest {
        let from = rng.random_range(0..size);
        let to = (from + rng.random_range(1..size)) % size;
        let mut step = DMatrix::zeros(size, size);
        step[(to, from)] = f64::from(rng.random_range(-3..4));
        x += &step * &x;
        inverse -= &inverse * step;
    }
    [x, inverse]
}

#[test]
fn every_entry_of_an_ill_conditioned_inverse_is_right_or_it_is_refused() {
    let rng = &mut StdRng::seed_from_u64(3);
    for _ in 0..100 {
        let size = rng.random_range(2..9);
        let largest = 10f64.powf(rng.random_range(1.0..6.0));
        // An identity block beside it puts small entries into the inverse, where an error would show.
        let [x, expected] = unimodular(rng, size, largest).map(|block| {
            let mut matrix = block.resize(size + 1, size + 1, 0.0);
            matrix[(size, size)] = 1.0;
            matrix
        });
        match on(to_array(&x), async |party, x| party.inverse(&x).await) {
            Ok(inverse) => assert_close(&inverse, &to_array(&expected), 1e-8),
            refused => {
                assert!(x.norm() * expected.norm() > 1e9, "a tame matrix was refused: {x}");
                assert_outside(refused, "singular, or too near it");
            }
        }
    }
}
