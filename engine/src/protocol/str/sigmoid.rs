//! The paper's Sigmoid: 1 / (1 + e^−x) by SecExp and SecDiv, on an input that SecCmp has clamped.
//!
//! Both reveal their value under a multiplicative mask, which tells x to within about ±10.

use std::{
    f64::consts::E,
    sync::{Arc, Mutex, PoisonError},
};

use futures::future::BoxFuture;

use crate::{
    Result,
    protocol::{
        Context, GateError, Material, SIGMOID_INTEGER_BITS, SIGMOID_SCALE, Truncation,
        suite::{Need, Party, Shared, Supply},
    },
    share::{Shares, Wide},
};

/// The material of each gate, in the order of its use.
pub(in crate::protocol) const SIGMOID_NEEDS: [Need; 3] = [Need::Widening, Need::ToAdditive, Need::Division];

/// Material that was dealt beforehand.
struct Stock(Mutex<Material>);

impl Supply for Stock {
    fn fetch(self: Arc<Self>, _: Need, count: usize) -> BoxFuture<'static, Material> {
        Box::pin(async move { self.0.lock().unwrap_or_else(PoisonError::into_inner).split_off(count) })
    }
}

/// Only an input whose alarm has already rung can be out of range, and it must not fail the rest of its batch.
pub(in crate::protocol) async fn sigmoid(
    context: &mut Context<'_>,
    input: Truncation,
    x: &Shares,
) -> Result<Shares, GateError> {
    let party = Party::new(context.party.clone(), Arc::new(Stock(Mutex::new(std::mem::take(&mut context.material)))));
    let quotients = async {
        let readings = x.0.iter().map(|&share| Wide::new(share.into()).rescaled(input.shift, 0).word());
        let x = party.widen(readings, input.width - SIGMOID_INTEGER_BITS).await?;
        let (power, _) = party.to_additive_unchecked(&x.neg().exponentiate(E)?).await?;
        let one = party.scalar(1.0)?;
        Result::<Shared>::Ok(party.div_unchecked(&one, &power.add(&one)?).await?.0)
    };
    let y = quotients.await.map_err(|error| GateError(error.to_string()))?;
    Ok(Shares(y.values.iter().map(|share| share.rescaled(y.scale, SIGMOID_SCALE).word()).collect()))
}
