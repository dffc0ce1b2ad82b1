//! Tests the suite as a library user meets it. Inputs come from seeded generators, and masks are fresh in every run.

mod broadcasting;
mod matrices;
mod numbers;

use std::{cmp::Ordering, f64::consts::E};

use futures::future::try_join3;
use ndarray::{Array, ArrayD, IxDyn, array};
use rand::{RngExt, rngs::StdRng};
use strnn::{
    Error, Result,
    suite::{Party, Shared, run},
};

fn on(x: ArrayD<f64>, function: impl AsyncFn(&Party, Shared) -> Result<Shared> + Sync) -> Result<ArrayD<f64>> {
    run(3, [x], async |party, [x]| Ok([function(party, x).await?])).map(|outcome| outcome.outputs[0].clone())
}

#[track_caller]
fn assert_close(got: &ArrayD<f64>, expected: &ArrayD<f64>, tolerance: f64) {
    assert_eq!(got.shape(), expected.shape());
    for (got, expected) in got.iter().zip(expected) {
        assert!((got - expected).abs() <= tolerance * expected.abs().max(1.0), "{got:e} for {expected:e}");
    }
}

#[track_caller]
fn assert_outside(outcome: Result<ArrayD<f64>>, words: &str) {
    assert!(matches!(&outcome, Err(Error::Domain(why)) if why.contains(words)), "{words}: {outcome:?}");
}

/// Draws magnitudes log-uniformly from `least` to `most`, with random signs.
fn draw(rng: &mut StdRng, shape: &[usize], least: f64, most: f64) -> ArrayD<f64> {
    ArrayD::from_shape_fn(shape, |_| least * (most / least).powf(rng.random()) * if rng.random() { 1.0 } else { -1.0 })
}

#[test]
fn a_chain_of_five_keeps_its_digits() {
    let x = Array::logspace(10.0, -3.0, 3.0, 200).into_dyn();
    let expected = x.mapv(|x: f64| ((x.ln().sin().exp() / x).atan()).powi(3));
    for parties in [2, 3, 5] {
        let chain = run(parties, [x.clone()], async |party, [x]| {
            let y = party.exp(&party.sin(&party.log(&x, E).await?).await?, E).await?;
            Ok([party.pow(&party.arctan(&party.div(&y, &x).await?).await?, 3).await?])
        });
        let chain = chain.unwrap();
        assert_close(&chain.outputs[0], &expected, 1e-5);
        assert_eq!(chain.cost.rounds, 2 + 1 + 1 + 2 + 2 + 3);
    }
}

#[test]
fn the_finest_shares_feed_every_protocol() {
    let x = array![0.7, -0.002, 0.3].into_dyn();
    let outcome = run(2, [x.clone()], async |party, [x]| {
        let x = party.div(&x, &party.scalar(1.0)?).await?;
        let mut scaled = x.clone();
        for _ in 0..6 {
            scaled = party.times(&scaled, -3.1).await?;
        }
        Ok([scaled, party.exp(&x, 1e9).await?, party.cos(&x).await?, party.arcsin(&x).await?, party.mul(&x, &x).await?])
    });
    let references: [fn(f64) -> f64; 5] = [|x| x * 3.1f64.powi(6), |x| 1e9f64.powf(x), f64::cos, f64::asin, |x| x * x];
    for (got, reference) in outcome.unwrap().outputs.iter().zip(references) {
        assert_close(got, &x.mapv(reference), 1e-6);
    }
}

#[test]
fn computed_inputs_at_the_edge_of_a_domain_are_served() {
    let quotient =
        async |party: &Party, x: Shared| party.exp(&party.div(&x, &party.scalar(1.0)?).await?, 1.0 + 2e-9).await;
    assert_close(&on(array![1e9].into_dyn(), quotient).unwrap(), &array![(1.0 + 2e-9f64).powf(1e9)].into_dyn(), 1e-6);
    let zeros = ArrayD::zeros(IxDyn(&[200]));
    assert_close(&on(zeros.clone(), async |party, x| party.arccos(&party.cos(&x).await?).await).unwrap(), &zeros, 1e-6);
}

#[test]
fn joined_protocols_share_rounds_and_revealed_signs_can_steer() {
    let outcome = run(4, [array![3.0, 0.5, -1.0].into_dyn()], async |party, [x]| {
        let half = party.scalar(0.5)?;
        let (order, sine, cube) = try_join3(party.compare(&x, &half), party.sin(&x), party.pow(&x, 3)).await?;
        assert_eq!(order, array![Ordering::Greater, Ordering::Equal, Ordering::Less].into_dyn());
        Ok([if order[0].is_gt() { cube } else { sine }])
    });
    let outcome = outcome.unwrap();
    assert_close(&outcome.outputs[0], &array![27.0, 0.125, -1.0].into_dyn(), 1e-9);
    assert_eq!(outcome.cost.rounds, 3);
}

#[test]
fn matmul_takes_numpys_shapes() {
    let filled = |shape: &[usize]| ArrayD::from_elem(IxDyn(shape), 2.0);
    let cases: [(&[usize], &[usize], &[usize]); 5] = [
        (&[3], &[3], &[]),
        (&[2, 3], &[3], &[2]),
        (&[3], &[5, 3, 4], &[5, 4]),
        (&[6, 1, 2, 3], &[5, 3, 4], &[6, 5, 2, 4]),
        (&[0, 3], &[3, 2], &[0, 2]),
    ];
    for (left, right, shape) in cases {
        let outcome =
            run(2, [filled(left), filled(right)], async |party, [x, y]| Ok([party.matmul(&x, &y).await?])).unwrap();
        assert_close(&outcome.outputs[0], &(filled(shape) * 6.0), 1e-12);
    }
    let misfit = on(filled(&[2, 3]), async |party, x| party.matmul(&x, &x).await);
    assert!(matches!(misfit, Err(Error::InvalidInput(why)) if why.contains("[2, 3]")));
}

#[test]
fn local_operations_follow_ndarray() {
    let x = array![[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]];
    let got = on(x.into_dyn(), async |_, x| x.transpose().select(0, &[2, 0])?.sub(&x.sum(1)?)?.reshape(&[4]));
    assert_close(&got.unwrap(), &array![-3.0, -9.0, -5.0, -11.0].into_dyn(), 1e-12);
    let ratio = on(array![-2.0, 5.0].into_dyn(), async |party, x| {
        let x = party.to_multiplicative(&x).await?;
        party.to_additive(&x.pow(4).div(&x)?).await
    });
    assert_close(&ratio.unwrap(), &array![-8.0, 125.0].into_dyn(), 1e-9);
}

#[test]
fn a_broken_domain_is_an_error_every_time() {
    for _ in 0..5 {
        let with = |value: f64| array![1.0, value].into_dyn();
        assert_outside(on(with(0.0), async |party, x| party.div(&x, &x).await), "element 1 of the divisor");
        let cancelled =
            async |party: &Party, x: Shared| party.div(&x, &party.mul(&x, &x).await?.sub(&party.scalar(9.0)?)?).await;
        assert_outside(on(with(3.0), cancelled), "element 1 of the divisor");
        assert_outside(on(with(-2.0), async |party, x| party.log(&x, E).await), "not positive");
        assert_outside(on(with(0.0), async |party, x| party.pow(&x, -1).await), "zero");
        assert_outside(on(with(-4.0), async |party, x| party.pow_rational(&x, 1, 2).await), "negative");
        assert_outside(on(with(35.0), async |party, x| party.exp(&x, E).await), "2^40");
        assert_outside(on(with(1.001), async |party, x| party.arcsin(&x).await), "outside");
        assert_outside(on(with(-0.999), async |party, x| party.arcsec(&x).await), "element 1 lies between");
        for singular in [array![[1.0, 2.0], [0.1, 0.2]], array![[0.0, 0.0], [0.0, 0.0]]] {
            assert_outside(on(singular.into_dyn(), async |party, x| party.inverse(&x).await), "singular");
        }
        let turn = array![[0.0, -1.0], [1.0, 0.0]].into_dyn();
        assert_outside(on(turn, async |party, x| Ok(party.eigen(&x).await?.0)), "complex");
    }
    let not_a_number = on(array![f64::NAN].into_dyn(), async |_, x| Ok(x));
    assert!(matches!(not_a_number, Err(Error::InvalidInput(why)) if why.contains("element 0 is NaN")));
}

#[test]
fn zero_and_repeated_eigenvalues_are_within_the_domain() {
    let x = array![0.0, -8.0].into_dyn();
    assert_close(&on(x.clone(), async |party, x| party.pow(&x, 2).await).unwrap(), &array![0.0, 64.0].into_dyn(), 1e-9);
    assert_close(
        &on(x, async |party, x| party.pow_rational(&x, 4, 6).await).unwrap(),
        &array![0.0, 4.0].into_dyn(),
        1e-9,
    );
    for value in [0.0, 2.0] {
        let values = on((Array::eye(4) * value).into_dyn(), async |party, x| Ok(party.eigen(&x).await?.0));
        assert_close(&values.unwrap(), &Array::from_elem(4, value).into_dyn(), 1e-9);
    }
}

#[test]
#[should_panic = "the user's own"]
fn a_panic_in_the_function_reaches_the_caller() {
    on(array![1.0].into_dyn(), async |_, _| panic!("the user's own")).ok();
}
