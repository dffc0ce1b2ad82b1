//! A linear layer L with secret weights W, as the STR paper's SecMatMul with a Beaver triple in the layer's shape.
//!
//! The weights' half, E = W − B, was opened once and for all. For each query the dealer shares a mask A and L_B(A), and
//! the parties open F = x − A, which is uniform. Then L_W(x) = L_W(F) + L_E(A) + L_B(A). The last two terms do not depend
//! on the input, so a party adds them up beforehand.

use std::{any::Any, sync::Arc};

use strnn_kernel::{LANES, Vector};

use crate::{
    protocol::{
        BLOCK, Context, GateError, LinearLayer,
        opening::Form,
        packed::Packed,
        recipe::{Expansion, Recipe, Source},
        rows::{self, Column, Lazy},
        value::Share,
    },
    share::Shares,
};

/// The layer that is applied to the mask: L_B at the dealer and L_E at a party, on a batch and without any bias.
pub type OfflineMap = Arc<dyn Fn(&[u64]) -> Vec<u64> + Send + Sync>;

/// The gate of a layer with secret weights. What its orders count as gates are whole inputs of the model.
pub(crate) struct Weighted {
    pub inputs: usize,
    pub outputs: usize,
    pub ring: u32,
    /// Only dealing and expanding need the map.
    pub map: Option<OfflineMap>,
}

impl Weighted {
    /// Evaluates the layer on a batch. `layer` is L with this party's shares of the weights and the bias.
    pub(crate) async fn run(
        &self,
        context: &mut Context,
        x: &Shares,
        layer: &LinearLayer<'_>,
    ) -> Result<Shares, GateError> {
        let batch = context.alarm.batch();
        // The shares of L_W(A) were made on arrival. Those of A are expanded again, as they take less time than room.
        let triples: Vec<(Packed, Column)> = context.material.take_both(self, batch)?;
        let mask = |index: usize| {
            // A block of inputs has as many blocks of values as an input has values.
            triples[index / self.inputs].0.peek(|source| {
                source.pass_over(|source| source.random_rows(index % self.inputs * BLOCK / LANES));
                source.random_rows(BLOCK.min(x.len() - index * BLOCK).div_ceil(LANES))
            })
        };
        let masked = rows::by_block(
            x.len(),
            (x, Lazy(mask)),
            #[inline(always)]
            |(x, a)| x - a,
        );
        let f = context.party.open_blocks(Form::Ring(self.ring), x.len(), masked).await?.values();
        let mut y = layer.apply(&[&f], true);
        if y.len() != batch * self.outputs {
            return Err(GateError::new("its weights do not have the layer's shape"));
        }
        for (y, (_, product)) in y.chunks_mut(BLOCK * self.outputs).zip(&triples) {
            let product = Share::words(product, y.len());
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
        let mut product = source.derived_rows(
            rows,
            self.ring,
            #[inline(always)]
            |_, row| Vector::load(&mapped, row),
        );
        Vector::for_each(
            product.len(),
            #[inline(always)]
            |row| product[row] = product[row] + Share::load(&mapped, row),
        );
        Box::new(product)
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
