//! Holds the protocols on numbers to f64, at the ends of their domains and on inputs that other protocols computed.

use std::f64::consts::{E, FRAC_PI_2, PI};

use ndarray::{Array, ArrayD, array};
use rand::{SeedableRng, rngs::StdRng};
use strnn::{
    Error, Result,
    suite::{Party, Shared, run},
};

use super::{assert_close, assert_outside, draw, on};

/// A refusal that depended on the mask would be missed in this many runs only by rare chance.
const REPEATS: usize = 12;

async fn signs(party: &Party, x: &Shared, y: &Shared) -> Result<Shared> {
    party.constant(&party.compare(x, y).await?.mapv(|order| f64::from(order as i8)))
}

/// Computes x again by several routes.
async fn twins(party: &Party, x: &Shared) -> Result<[Shared; 4]> {
    let tripled = party.times(x, 3.0).await?;
    let cube = party.pow(x, 3).await?;
    let tiny = party.times(&party.mul(x, &party.scalar(1e6)?).await?, 1e-6).await?;
    Ok([
        party.div(&tripled, &party.scalar(3.0)?).await?,
        party.pow_rational(&cube, 1, 3).await?,
        party.to_additive(&party.to_multiplicative(x).await?).await?,
        tiny,
    ])
}

#[test]
fn a_quotient_has_the_digits_of_f64_across_the_range() {
    let rng = &mut StdRng::seed_from_u64(1);
    for (numerators, divisors, tolerance) in
        [([1e-3, 1e9], [1e-2, 1e12], 1e-15), ([1e11, 1e12], [1e11, 1e12], 1e-15), ([1e-12, 1e2], [1e-9, 1e-3], 1e-9)]
    {
        let [x, y] = [numerators, divisors].map(|[least, most]| draw(rng, &[500], least, most));
        let outcome = run(3, [x.clone(), y.clone()], async |party, [x, y]| Ok([party.div(&x, &y).await?])).unwrap();
        assert_close(&outcome.outputs[0], &(x / y), tolerance);
    }
}

#[test]
fn a_computed_value_equals_its_exact_twin() {
    let sixes = ArrayD::from_elem(vec![500], 6.0);
    let halved = async |party: &Party, x: Shared| {
        signs(party, &party.div(&x, &party.scalar(3.0)?).await?, &party.scalar(2.0)?).await
    };
    assert_close(&on(sixes.clone(), halved).unwrap(), &(sixes * 0.0), 0.0);

    let x = draw(&mut StdRng::seed_from_u64(2), &[500], 1e-2, 1e3);
    let outcome = run(3, [x.clone()], async |party, [x]| {
        let mut orders = twins(party, &x).await?;
        for twin in &mut orders {
            *twin = signs(party, twin, &x).await?;
        }
        Ok(orders)
    });
    outcome.unwrap().outputs.iter().for_each(|orders| assert_close(orders, &(&x * 0.0), 0.0));
}

#[test]
fn the_tolerance_of_a_comparison_does_not_depend_on_the_mask() {
    let rng = &mut StdRng::seed_from_u64(3);
    for (least, most) in [(1e-19, 4.9e-10), (4.8e-10, 4.99e-10), (5.01e-10, 5.2e-10), (5.1e-10, 1e12)] {
        let x = draw(rng, &[500], least, most);
        let got = on(x.clone(), async |party, x| signs(party, &x, &party.scalar(0.0)?).await);
        assert_close(&got.unwrap(), &x.mapv(|x| if x.abs() < 5e-10 { 0.0 } else { x.signum() }), 0.0);
    }
}

#[test]
fn a_computed_one_is_within_the_domain_of_the_inverse_functions() {
    let mut x = draw(&mut StdRng::seed_from_u64(4), &[500], 1e-4, 1e12);
    x.iter_mut().take(100).for_each(|x| *x = 3.0);
    let outcome = run(3, [x.clone(), x.abs()], async |party, [x, size]| {
        let one = party.div(&x, &size).await?;
        Ok([party.arccos(&one).await?, party.arcsec(&one).await?, party.arcsin(&one).await?, party.arccsc(&one).await?])
    });
    for (got, reference) in outcome.unwrap().outputs.iter().zip([f64::acos, f64::acos, f64::asin, f64::asin]) {
        assert_close(got, &x.signum().mapv(reference), 1e-6);
    }
}

#[test]
fn a_value_within_the_tolerance_of_a_closed_domain_is_clamped() {
    let excess = draw(&mut StdRng::seed_from_u64(5), &[300], 1e-16, 4.9e-10).abs();
    assert_close(&on(&excess + 1.0, async |party, x| party.arccos(&x).await).unwrap(), &(&excess * 0.0), 1e-9);
    assert_close(&on(-&excess - 1.0, async |party, x| party.arccos(&x).await).unwrap(), &(&excess * 0.0 + PI), 1e-9);
    assert_close(&on(-&excess, async |party, x| party.pow_rational(&x, 1, 2).await).unwrap(), &(&excess * 0.0), 1e-9);
    assert_close(
        &on(excess.clone(), async |party, x| party.pow_rational(&x, 1, 2).await).unwrap(),
        &excess.sqrt(),
        1e-9,
    );
}

#[test]
fn the_edge_of_a_domain_does_not_depend_on_the_mask() {
    let one = |value: f64| array![value].into_dyn();
    for _ in 0..REPEATS {
        assert_outside(on(one(4e-10), async |party, x| party.div(&x, &x).await), "divisor is zero");
        assert_outside(on(one(4e-10), async |party, x| party.log(&x, E).await), "no logarithm");
        assert_outside(on(one(-4e-10), async |party, x| party.pow(&x, -1).await), "which this exponent forbids");
        assert_outside(on(one(1.0 + 6e-10), async |party, x| party.arccos(&x).await), "lies outside");
        assert_outside(on(one(1.0 - 1e-12), async |party, x| party.arcsec(&x).await), "lies between");
        assert_outside(on(one(FRAC_PI_2 + 1e-9), async |party, x| party.tan(&x).await), "pole");
    }
    let x = ArrayD::from_elem(vec![300], 6e-10);
    assert_close(&on(x.clone(), async |party, x| party.log(&x, E).await).unwrap(), &x.ln(), 1e-9);
    assert_close(&on(x.clone(), async |party, x| party.pow(&x, -1).await).unwrap(), &x.recip(), 1e-9);
    let x = ArrayD::from_elem(vec![300], FRAC_PI_2 + 1.1e-8);
    assert_close(&on(x.clone(), async |party, x| party.tan(&x).await).unwrap(), &x.mapv(f64::tan), 1e-6);
}

#[test]
fn a_huge_exponent_is_an_error_and_a_hugely_negative_one_gives_zero() {
    let rng = &mut StdRng::seed_from_u64(6);
    for base in [E, 1e300] {
        let x = draw(rng, &[REPEATS], 1e9, 1e12).abs();
        for &x in x.iter().chain(&[1e9]) {
            assert_outside(on(array![x].into_dyn(), async |party, x| party.exp(&x, base).await), "2^40 or more");
        }
        let finest = async |party: &Party, x: Shared| {
            party.to_additive(&party.div(&x, &party.scalar(1.0)?).await?.exponentiate(base)?).await
        };
        assert_outside(on(array![1e12].into_dyn(), finest), "2^40 or more");
        let x = -draw(rng, &[500], 1e2, 1.09e12).abs();
        assert_close(&on(x.clone(), async |party, x| party.exp(&x, base).await).unwrap(), &(&x * 0.0), 1e-19);
        assert_close(&on(x.clone(), finest).unwrap(), &(&x * 0.0), 1e-19);
    }
}

#[test]
fn a_tiny_power_has_the_digits_to_be_scaled_up_again() {
    let x = Array::linspace(20.0, 27.0, 500).into_dyn();
    let product =
        async |party: &Party, x: Shared| party.mul(&party.exp(&x.neg(), E).await?, &party.exp(&x, E).await?).await;
    assert_close(&on(x.clone(), product).unwrap(), &(&x * 0.0 + 1.0), 1e-7);
    let product = async |party: &Party, x: Shared| party.mul(&party.pow(&x, -8).await?, &party.pow(&x, 8).await?).await;
    assert_close(&on(x.clone(), product).unwrap(), &(&x * 0.0 + 1.0), 1e-7);
}

#[test]
fn a_base_near_one_is_served_or_refused() {
    let base = 1.0 + 1.1e-9;
    let x = draw(&mut StdRng::seed_from_u64(7), &[500], 1e-12, 1e-6) + 1.0;
    assert_close(&on(x.clone(), async |party, x| party.log(&x, base).await).unwrap(), &x.mapv(|x| x.log(base)), 1e-6);
    let refused =
        on(x, async |party, x| party.to_additive(&party.div(&x, &party.scalar(1.0)?).await?.exponentiate(base)?).await);
    assert!(matches!(refused, Err(Error::InvalidInput(why)) if why.contains("too near 1")));
}

#[test]
fn a_product_of_powers_of_two_does_not_wrap_to_zero() {
    let large = 2f64.powi(39);
    let scaled = async |party: &Party, x: Shared| party.times(&party.div(&x, &party.scalar(1.0)?).await?, large).await;
    assert_outside(on(array![large].into_dyn(), scaled), "reached 2^40");
    assert_outside(on(array![large].into_dyn(), async |party, x| party.mul(&x, &x).await), "reached 2^40");
    assert_outside(on(array![large].into_dyn(), async |party, x| party.pow(&x, 1 << 20).await), "2^40 or more");
}

#[test]
fn angles_are_right_across_the_range() {
    let x = draw(&mut StdRng::seed_from_u64(8), &[500], 1e-12, 1.09e12);
    let outcome = run(3, [x.clone()], async |party, [x]| Ok([party.sin(&x).await?, party.arctan(&x).await?])).unwrap();
    assert_close(&outcome.outputs[0], &x.mapv(f64::sin), 1e-9);
    assert_close(&outcome.outputs[1], &x.mapv(f64::atan), 1e-14);
}
