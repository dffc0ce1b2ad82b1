//! A linear layer L with secret weights W, as SecMatMul with the triple in the layer's own shape.
//!
//! The weights' half, E = W − B, was opened once and for all. For each query the dealer shares a mask A and L_B(A), and
//! the parties open F = x − A, which is uniform. Then L_W(x) = L_W(F) + L_E(A) + L_B(A). The last two terms do not depend
//! on the input, so a party adds them up beforehand.

use std::{any::Any, sync::Arc};

use crate::{
    kernel::{LANES, Vector},
    protocol::{
        BLOCK, Context,
        material::{Recipe, Source},
        opening::{Form, block_sizes},
    },
    share::Shares,
};

/// L_B at the dealer and L_E at a party, on a batch and without any bias.
pub(crate) type OfflineMap = Arc<dyn Fn(&[u64]) -> Vec<u64> + Send + Sync>;

/// Its "gates" are whole inputs of the model.
pub(crate) struct Weighted {
    pub(crate) inputs: usize,
    pub(crate) outputs: usize,
    pub(crate) ring: u32,
    /// Whoever only counts bytes has none.
    pub(crate) map: Option<OfflineMap>,
}

struct WeightedBlock {
    mask: Vec<Vector>,
    /// The shares of L_W(A).
    product: Vec<Vector>,
}

impl Recipe for Weighted {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let (inputs, rows) = (source.gates() * self.inputs, (source.gates() * self.outputs).div_ceil(LANES));
        let mask = source.random_rows(inputs.div_ceil(LANES));
        let mapped = self
            .map
            .as_ref()
            .filter(|_| !mask.is_empty())
            .map(|map| map(Vector::values(&mask, inputs)))
            .unwrap_or_default();
        let dealt = source.derived_rows(rows, self.ring, |row| Vector::load(&mapped, row));
        Box::new(WeightedBlock {
            product: Vector::tabulate(dealt.len(), |row| dealt[row] + Vector::load(&mapped, row)),
            mask,
        })
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![Form::Tensor(self.ring, self.inputs)]]
    }
}

impl Weighted {
    /// `layer` is L with this party's shares of the weights and the bias.
    pub(crate) async fn run(
        &self,
        context: &mut Context<'_>,
        x: &Shares,
        layer: impl FnOnce(&[u64]) -> Vec<u64>,
    ) -> Shares {
        let batch = x.len() / self.inputs;
        let blocks: Vec<WeightedBlock> = context.material.take(batch);
        let masks: Vec<&[Vector]> = blocks.iter().flat_map(|block| block.mask.chunks(BLOCK / LANES)).collect();
        let mask = |(x, mask): (&[u64], &[Vector])| {
            Vector::tabulate(
                mask.len(),
                #[inline(always)]
                |row| Vector::load(x, row) - mask[row],
            )
        };
        let opened =
            context.party.open(Form::Ring(self.ring), x.len(), x.0.chunks(BLOCK).zip(masks).map(mask).collect()).await;
        let opened: Vec<&[u64]> =
            opened.iter().zip(block_sizes(x.len())).map(|(rows, count)| Vector::values(rows, count)).collect();
        let mut y = layer(&opened.concat());
        for (y, block) in y.chunks_mut(BLOCK * self.outputs).zip(&blocks) {
            let product = Vector::values(&block.product, y.len());
            y.iter_mut().zip(product).for_each(|(y, product)| *y = y.wrapping_add(*product));
        }
        Shares(y)
    }
}
