//! Tensors joined along one axis.

use super::prelude::*;

#[derive(Clone)]
pub struct Concat {
    pub axis: usize,
}

impl Kind for Concat {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        let axis = self.axis;
        let first = inputs.first().filter(|first| axis < first.len()).ok_or_else(|| misfit(inputs))?;
        let fits = |x: &&[usize]| x.len() == first.len() && (0..x.len()).all(|at| at == axis || x[at] == first[at]);
        require!(inputs.iter().all(fits), "it cannot join {inputs:?} on axis {axis}");
        let mut signature = Signature::of(first);
        signature.shape[axis] = inputs.iter().map(|x| x[axis]).sum();
        Ok(signature)
    }

    fn bound(&self, _: &Weights, input: f64) -> f64 {
        input
    }

    fn scaling(&self, _: &[&[usize]]) -> Scaling {
        Scaling::Moves
    }

    fn store(&self) -> Vec<usize> {
        vec![self.axis]
    }

    fn restore(parameters: &mut Parameters) -> Result<Self, String> {
        Ok(Self { axis: parameters.number()? })
    }
}

impl LinearKind for Concat {
    fn compile<T: Element>(&self, operands: Operands<T>) -> Linear<T> {
        let factors: Vec<T> = (0..operands.inputs.len()).map(|place| (operands.factor)(place, 1.0)).collect();
        let runs: Vec<usize> = operands.inputs.iter().map(|x| x[self.axis..].iter().product()).collect();
        Linear::new(move |inputs: &[&[T]]| {
            let mut out = Vec::with_capacity(inputs.iter().map(|x| x.len()).sum());
            for outer in 0..inputs[0].len() / runs[0] {
                for ((x, &factor), &run) in inputs.iter().zip(&factors).zip(&runs) {
                    out.extend(x[outer * run..][..run].iter().map(|x| x.times(factor)));
                }
            }
            out
        })
    }
}
