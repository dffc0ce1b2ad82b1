//! A linear layer L with secret weights W, as the STR paper's SecMatMul with a Beaver triple in the layer's shape.
//!
//! The weights' half, E = W − B, was opened once and for all. For each query the dealer shares a mask A and L_B(A), and
//! the parties open F = x − A, which is uniform. Then L_W(x) = L_W(F) + L_E(A) + L_B(A). The last two terms do not depend
//! on the input, so a party adds them up beforehand.

use std::{any::Any, sync::Arc};

use crate::{
    kernel::{LANES, Vector, tabulate},
    protocol::{
        BLOCK, Context, GateError,
        opening::Form,
        recipe::{Expansion, Recipe, Source},
        rows::{self, Column},
        value::Share,
    },
    share::Shares,
};

/// The layer that is applied to the mask: L_B at the dealer and L_E at a party, on a batch and without any bias.
pub(crate) type OfflineMap = Arc<dyn Fn(&[u64]) -> Vec<u64> + Send + Sync>;

/// The gate of a layer with secret weights. What its orders count as gates are whole inputs of the model.
pub(crate) struct Weighted {
    pub(crate) inputs: usize,
    pub(crate) outputs: usize,
    pub(crate) ring: u32,
    /// Only dealing and expanding need the map.
    pub(crate) map: Option<OfflineMap>,
}

/// The part of the Beaver triple that is fresh in each query.
struct Triple {
    /// The shares of A.
    mask: Column,
    /// The shares of L_W(A).
    product: Column,
}

impl Weighted {
    /// Evaluates the layer on a batch. `layer` is L with this party's shares of the weights and the bias.
    pub(crate) async fn run(
        &self,
        context: &mut Context<'_>,
        x: &Shares,
        layer: impl FnOnce(&[u64]) -> Vec<u64>,
    ) -> Result<Shares, GateError> {
        let batch = context.alarm.batch();
        let triples: Vec<Triple> = context.material.take(self, batch)?;
        let masks: Vec<&[Share]> = triples.iter().flat_map(|triple| triple.mask.chunks(BLOCK / LANES)).collect();
        let masked = rows::to_open(
            x.len(),
            (x, &masks),
            #[inline(always)]
            |(x, a)| x - a,
        );
        let f = context.party.open(self.ring, masked).await?;
        let mut y = layer(&f.values().collect::<Vec<_>>().concat());
        if y.len() != batch * self.outputs {
            return Err(GateError::new("its weights do not have the layer's shape"));
        }
        for (y, triple) in y.chunks_mut(BLOCK * self.outputs).zip(&triples) {
            let product = Share::words(&triple.product, y.len());
            y.iter_mut().zip(product).for_each(|(y, product)| *y = y.wrapping_add(*product));
        }
        Ok(Shares(y))
    }
}

impl Recipe for Weighted {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let inputs = source.gates() * self.inputs;
        let rows = (source.gates() * self.outputs).div_ceil(LANES);
        let mask = source.random_rows(inputs.div_ceil(LANES));
        // This is L_B(A) at the dealer, a share of L_E(A) at a party, and nothing for a tally, which has no mask.
        let mapped = match &self.map {
            Some(map) if !mask.is_empty() => map(Share::words(&mask, inputs)),
            _ => Vec::new(),
        };
        let dealt = source.derived_rows(rows, self.ring, |_, row| Vector::load(&mapped, row));
        let product = tabulate(dealt.len(), |row| dealt[row] + Share::load(&mapped, row));
        Box::new(Triple { mask, product })
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![Form::Tensor(self.ring, self.inputs)]]
    }

    fn expansion(&self) -> Expansion {
        Expansion::OnArrival
    }
}

/// Material fits any layer of the same shape, as far as a party can tell.
impl PartialEq for Weighted {
    fn eq(&self, other: &Self) -> bool {
        (self.inputs, self.outputs, self.ring) == (other.inputs, other.outputs, other.ring)
    }
}
