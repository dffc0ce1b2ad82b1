//! Interpolation along one axis: each position becomes a weighted sum of a few positions of the input.

use super::prelude::*;

/// Its weights have a row for each position of the output, with a factor for each tap.
#[derive(Clone)]
pub struct Resample {
    pub axis: usize,
    pub taps: usize,
    /// The position that each tap of each row reads.
    pub sources: Vec<usize>,
}

impl Resample {
    /// Applies it to a batch of tensors of `shape`.
    pub fn apply<T: Element>(&self, shape: &[usize], factors: &[T], addends: &[T], x: &[T]) -> Vec<T> {
        let run: usize = shape[self.axis + 1..].iter().product();
        let block = shape[self.axis] * run;
        let mut out = Vec::with_capacity(x.len() / block * addends.len() * run);
        for x in x.chunks(block) {
            let rows = self.sources.chunks(self.taps).zip(factors.chunks(self.taps));
            for ((sources, factors), &addend) in rows.zip(addends) {
                let start = out.len();
                out.resize(start + run, addend);
                for (&source, &factor) in sources.iter().zip(factors) {
                    let terms = out[start..].iter_mut().zip(&x[source * run..]);
                    terms.for_each(|(sum, x)| *sum = sum.plus(x.times(factor)));
                }
            }
        }
        out
    }
}

impl Kind for Resample {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        let &[x] = inputs else { return Err(misfit(inputs)) };
        let length = *x.get(self.axis).ok_or_else(|| misfit(inputs))?;
        let has_rows = self.taps > 0 && self.sources.len().is_multiple_of(self.taps);
        require!(has_rows && self.sources.iter().all(|&source| source < length), "its taps do not fit {x:?}");
        let rows = self.sources.len() / self.taps;
        let mut shape = x.to_vec();
        shape[self.axis] = rows;
        Ok(Signature { shape, terms: self.taps, weight_counts: [self.sources.len(), rows] })
    }

    fn bound(&self, weights: &Weights, input: f64) -> f64 {
        weights.bound(input)
    }

    /// All channels share its addends, so they cannot each have a power of their own.
    fn scaling(&self, _: &[&[usize]]) -> Scaling {
        Scaling::Fixed
    }

    fn store(&self) -> Vec<usize> {
        [&[self.axis, self.taps], &self.sources[..]].concat()
    }

    fn restore(parameters: &mut Parameters) -> Result<Self, String> {
        Ok(Self { axis: parameters.number()?, taps: parameters.number()?, sources: parameters.rest() })
    }
}

impl LinearKind for Resample {
    fn compile<T: Element>(&self, operands: Operands<T>) -> Linear<T> {
        let layer = self.clone();
        let shape = operands.inputs[0].to_vec();
        let Weights { factors, addends } = operands.weights;
        Linear::with_addends(addends, move |inputs, addends, _| layer.apply(&shape, &factors, addends, inputs[0]))
    }
}
