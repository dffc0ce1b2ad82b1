//! A matrix applied along the last axis.

use strnn_kernel as kernel;

use super::prelude::*;

/// Its weights have a row for each output.
#[derive(Clone)]
pub struct Dense {
    pub outputs: usize,
}

impl Kind for Dense {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        let &[[leading @ .., terms]] = inputs else { return Err(misfit(inputs)) };
        let shape = [leading, &[self.outputs]].concat();
        count(&shape)?;
        Ok(Signature { shape, terms: *terms, weight_counts: [self.outputs * terms, self.outputs] })
    }

    fn bound(&self, weights: &Weights, input: f64) -> f64 {
        weights.bound(input)
    }

    fn scaling(&self, _: &[&[usize]]) -> Scaling {
        Scaling::Mixes { input_run: 1, taps: 1, groups: 1, output_run: 1 }
    }

    fn store(&self) -> Vec<usize> {
        vec![self.outputs]
    }

    fn restore(parameters: &mut Parameters) -> Result<Self, String> {
        Ok(Self { outputs: parameters.number()? })
    }
}

impl LinearKind for Dense {
    fn compile<T: Element>(&self, operands: Operands<T>) -> Linear<T> {
        let Operands { weights, ring, .. } = operands;
        let kernel = kernel::Dense::in_ring(self.outputs, &weights.factors, ring);
        let bits = kernel.exact_bits();
        Linear::with_addends(weights.addends, move |inputs, addends, threads| {
            kernel.apply_on(threads, inputs[0], addends)
        })
        .exact_in(bits)
    }
}
