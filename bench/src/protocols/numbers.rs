//! Measures the protocols on numbers.

use std::f64::consts::{E, FRAC_PI_2};

use ndarray::{Array, ArrayD};
use rand::RngExt;
use strnn::{
    Result,
    suite::{Party, Shared, run},
};

use super::{Case, Measured, Trial, largest_error, paper};

/// Inputs are drawn log-uniformly in magnitude from `least` to `most`, with both ends among them.
#[derive(Clone, Copy)]
struct Domain {
    least: f64,
    most: f64,
    signed: bool,
}

const ANY: Domain = Domain { least: 1e-3, most: 1e3, signed: true };
const POSITIVE: Domain = Domain { signed: false, ..ANY };
const UNIT: Domain = Domain { most: 1.0, ..ANY };
const BEYOND_UNIT: Domain = Domain { least: 1.0, ..ANY };

/// Makes the case of a protocol that takes one input and the given arguments, and is held to `reference`.
macro_rules! unary {
    ($name:literal, $paper:expr, $domain:expr, $method:ident($($argument:expr),*), $reference:expr) => {
        Case {
            name: $name,
            paper: $paper,
            measure: |trial| {
                let x = draw(trial, $domain);
                measure(trial, [x], async |party, [x]| party.$method(&x, $($argument),*).await, |[x]| ($reference)(x))
            },
        }
    };
}

pub(super) const CASES: &[Case] = &[
    Case { name: "SecMul", paper: paper(1, "2n²−2n", "3n"), measure: mul },
    Case { name: "SecMulResh", paper: paper(1, "n²−n", "2n"), measure: to_additive },
    Case { name: "SecAddResh", paper: paper(2, "2n²−n−1", "5n"), measure: to_multiplicative },
    Case { name: "SecExp", paper: paper(1, "n²−n", "2n"), measure: exp },
    unary!("SecLog", paper(2, "2n²−n−1", "5n"), POSITIVE, log(E), f64::ln),
    unary!("SecPow", paper(3, "3n²−2n−1", "7n"), ANY, pow(-3), |x: f64| x.powi(-3)),
    unary!("SecPRE", None, ANY, pow_rational(5, 3), |x: f64| x.cbrt().powi(5)),
    unary!("SecSin", paper(1, "(n²−n)·2^(n−1)", "n·2^n"), ANY, sin(), f64::sin),
    unary!("SecCos", None, ANY, cos(), f64::cos),
    unary!("SecTan", None, ANY, tan(), f64::tan),
    unary!("SecCot", None, ANY, cot(), |x: f64| x.tan().recip()),
    unary!("SecSec", None, ANY, sec(), |x: f64| x.cos().recip()),
    unary!("SecCsc", None, ANY, csc(), |x: f64| x.sin().recip()),
    unary!("SecArctan", paper(5, "", ""), ANY, arctan(), f64::atan),
    unary!("SecArccot", None, ANY, arccot(), |x: f64| FRAC_PI_2 - x.atan()),
    unary!("SecArcsin", None, UNIT, arcsin(), f64::asin),
    unary!("SecArccos", None, UNIT, arccos(), f64::acos),
    unary!("SecArcsec", None, BEYOND_UNIT, arcsec(), |x: f64| x.recip().acos()),
    unary!("SecArccsc", None, BEYOND_UNIT, arccsc(), |x: f64| x.recip().asin()),
    Case { name: "SecCmp", paper: paper(2, "3n²−3n", "4n"), measure: compare },
    Case { name: "SecDiv", paper: paper(2, "5n²−5n", "7n"), measure: div },
];

fn draw(trial: &mut Trial, Domain { least, most, signed }: Domain) -> ArrayD<f64> {
    let value = |index: usize| {
        let size = [least, least, most, most]
            .get(index)
            .copied()
            .unwrap_or_else(|| least * (most / least).powf(trial.rng.random()));
        if signed && (index % 2 == 1) != (index >= 4 && trial.rng.random()) { -size } else { size }
    };
    Array::from_iter((0..trial.count).map(value)).into_dyn()
}

fn measure<const N: usize>(
    trial: &Trial,
    inputs: [ArrayD<f64>; N],
    protocol: impl AsyncFn(&Party, [Shared; N]) -> Result<Shared> + Sync,
    reference: impl Fn([f64; N]) -> f64,
) -> Result<Measured> {
    let outcome = run(trial.parties, inputs.clone(), async |party, inputs| Ok([protocol(party, inputs).await?]))?;
    let expected = (0..trial.count).map(|at| reference(inputs.each_ref().map(|input| input[at])));
    Ok(Measured { cost: outcome.cost, items: trial.count, error: largest_error(&outcome.outputs[0], expected) })
}

fn mul(trial: &mut Trial) -> Result<Measured> {
    let inputs = [draw(trial, ANY), draw(trial, ANY)];
    measure(trial, inputs, async |party, [x, y]| party.mul(&x, &y).await, |[x, y]| x * y)
}

fn div(trial: &mut Trial) -> Result<Measured> {
    let inputs = [draw(trial, ANY), draw(trial, ANY)];
    measure(trial, inputs, async |party, [x, y]| party.div(&x, &y).await, |[x, y]| x / y)
}

/// The ends of the domain are the same in both inputs, which gives ties.
fn compare(trial: &mut Trial) -> Result<Measured> {
    let inputs = [draw(trial, ANY), draw(trial, ANY)];
    let signs = async |party: &Party, [x, y]: [Shared; 2]| {
        party.constant(&party.compare(&x, &y).await?.mapv(|order| f64::from(order as i8)))
    };
    measure(trial, inputs, signs, |[x, y]| f64::from(x.total_cmp(&y) as i8))
}

fn exp(trial: &mut Trial) -> Result<Measured> {
    let x = draw(trial, ANY).mapv(|x| if x > 27.0 { -x } else { x });
    measure(trial, [x], async |party, [x]| party.exp(&x, E).await, |[x]| x.exp())
}

/// Multiplicative shares of 2^x take no round, so the cost is that of the resharing alone.
fn to_additive(trial: &mut Trial) -> Result<Measured> {
    let x = draw(trial, POSITIVE).mapv(f64::log2);
    measure(trial, [x], async |party, [x]| party.to_additive(&x.exponentiate(2.0)?).await, |[x]| x.exp2())
}

/// The cost is of the resharing alone, and the error of the way there and back.
fn to_multiplicative(trial: &mut Trial) -> Result<Measured> {
    let x = draw(trial, ANY);
    let cost = run(trial.parties, [x.clone()], async |party, [x]| party.to_multiplicative(&x).await.map(|_| []))?.cost;
    let there_and_back =
        async |party: &Party, [x]: [Shared; 1]| party.to_additive(&party.to_multiplicative(&x).await?).await;
    Ok(Measured { cost, ..measure(trial, [x], there_and_back, |[x]| x)? })
}
