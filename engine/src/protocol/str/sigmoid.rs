//! The STR paper's Sigmoid: 1 / (1 + e^−x) by SecExp and SecDiv, on an input that SecCmp has clamped.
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

/// A supply of material that was all dealt before the input came.
struct Predealt(Mutex<Material>);

impl Supply for Predealt {
    fn fetch(self: Arc<Self>, _: Need, count: usize) -> BoxFuture<'static, Material> {
        Box::pin(async move { self.0.lock().unwrap_or_else(PoisonError::into_inner).split_off(count) })
    }
}

/// Evaluates Sigmoid with the suite's protocols, but without their range checks.
///
/// Only an input whose alarm has already rung can be out of range, and it must not fail the rest of its batch.
pub(in crate::protocol) async fn sigmoid(
    context: &mut Context<'_>,
    input: Truncation,
    x: &Shares,
) -> Result<Shares, GateError> {
    let supply = Arc::new(Predealt(Mutex::new(std::mem::take(&mut context.material))));
    let party = Party::new(context.party.clone(), supply.clone());
    let quotients = async {
        let truncated = x.0.iter().map(|&share| Wide::new(share.into()).rescaled(input.shift, 0).word());
        let x = party.widen(truncated, input.width - SIGMOID_INTEGER_BITS).await?;
        let (power, _) = party.to_additive_unchecked(&x.neg().exponentiate(E)?).await?;
        let one = party.scalar(1.0)?;
        Result::<Shared>::Ok(party.div_unchecked(&one, &power.add(&one)?).await?.0)
    };
    let y = quotients.await.map_err(|error| GateError::new(error.to_string()))?;
    context.material = std::mem::take(&mut supply.0.lock().unwrap_or_else(PoisonError::into_inner));
    Ok(Shares(y.values.iter().map(|share| share.rescaled(y.scale, SIGMOID_SCALE).word()).collect()))
}
