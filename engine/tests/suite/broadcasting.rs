//! Checks that a broadcast operand is opened once, and still meets the right elements of the other.

use ndarray::{ArrayD, Axis, Ix2, array};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use strnn::suite::run;

use super::{assert_close, assert_outside, draw, on};

/// One party sends this many bytes to open a value under a uniform mask.
const MASKED: usize = 17;
/// It sends this many to reveal a divisor under its multiplicative mask, and to test it for zero.
const REVEALED: usize = 32 + 2 * 22;
/// It sends this many to truncate the numerator of one quotient, under a uniform mask.
const TRUNCATED: usize = 22;

/// Draws two shapes that broadcast, after the case of one divisor for a long vector.
fn shapes(rng: &mut StdRng) -> Vec<[Vec<usize>; 2]> {
    let mut pair = |_| {
        let common: Vec<usize> = (0..4).map(|_| rng.random_range(2..5)).collect();
        [(); 2].map(|()| {
            common[rng.random_range(0..3)..].iter().map(|&length| if rng.random() { length } else { 1 }).collect()
        })
    };
    [[vec![1000], vec![]]].into_iter().chain((0..12).map(&mut pair)).collect()
}

#[test]
fn div_and_mul_open_each_element_of_an_operand_once() {
    let rng = &mut StdRng::seed_from_u64(1);
    for shapes in shapes(rng) {
        let [x, y] = shapes.map(|shape| draw(rng, &shape, 0.1, 10.0));
        let quotient = run(2, [x.clone(), y.clone()], async |party, [x, y]| Ok([party.div(&x, &y).await?])).unwrap();
        assert_close(&quotient.outputs[0], &(&x / &y), 1e-14);
        let sent = (x.len() + y.len()) * MASKED + y.len() * REVEALED + quotient.outputs[0].len() * TRUNCATED;
        assert_eq!(quotient.cost.online_bytes, 2 * sent as u64);
        assert_eq!(quotient.cost.rounds, 2);

        let product = run(2, [x.clone(), y.clone()], async |party, [x, y]| Ok([party.mul(&x, &y).await?])).unwrap();
        assert_close(&product.outputs[0], &(&x * &y), 1e-14);
        assert_eq!(product.cost.online_bytes, (2 * (x.len() + y.len()) * MASKED) as u64);
    }
}

#[test]
fn matmul_opens_each_matrix_of_a_batch_once() {
    let rng = &mut StdRng::seed_from_u64(2);
    for [x_batch, y_batch] in shapes(rng) {
        let x = draw(rng, &[&x_batch[..], &[2, 3]].concat(), 0.1, 10.0);
        let y = draw(rng, &[&y_batch[..], &[3, 4]].concat(), 0.1, 10.0);
        let outcome = run(2, [x.clone(), y.clone()], async |party, [x, y]| Ok([party.matmul(&x, &y).await?])).unwrap();
        let terms = &x.view().insert_axis(Axis(x.ndim())) * &y.view().insert_axis(Axis(y.ndim() - 2));
        assert_close(&outcome.outputs[0], &terms.sum_axis(Axis(terms.ndim() - 2)), 1e-12);
        assert_eq!(outcome.cost.online_bytes, (2 * (x.len() + y.len()) * MASKED) as u64);
    }
}

#[test]
fn a_zero_divisor_is_named_by_its_own_place() {
    let divisors = array![[1.0, 2.0, 3.0], [0.0, 5.0, 6.0]].into_dyn();
    let divided = on(divisors, async |party, y| party.div(&party.constant(&array![1.0, 2.0, 3.0])?, &y).await);
    assert_outside(divided, "element 3 of the divisor");
}

#[test]
fn transposed_and_empty_operands_broadcast() {
    let x = array![[1.0, 2.0], [4.0, 8.0]];
    let got = on(x.clone().into_dyn(), async |party, x| party.div(&x, &x.transpose()).await).unwrap();
    assert_close(&got, &(&x / &x.t()).into_dyn(), 1e-14);
    let empty =
        on(ArrayD::zeros(vec![0, 1]), async |party, x| party.div(&x, &party.constant(&array![1.0, 2.0])?).await);
    assert_eq!(empty.unwrap().into_dimensionality::<Ix2>().unwrap().dim(), (0, 2));
}
