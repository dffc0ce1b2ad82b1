//! The sum under a sliding window, in which padding counts as zero.

use strnn_kernel::Window;

use super::prelude::*;
use crate::graph::{
    parameters::store_window,
    shape::{area, slide},
};

#[derive(Clone)]
pub struct SumPool(pub Window);

impl Kind for SumPool {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        let &[x] = inputs else { return Err(misfit(inputs)) };
        let shape = slide(&self.0, x)?;
        Ok(Signature { terms: area(&self.0), ..Signature::of(&shape) })
    }

    fn bound(&self, _: &Weights, input: f64) -> f64 {
        area(&self.0) as f64 * input
    }

    fn scaling(&self, _: &[&[usize]]) -> Scaling {
        Scaling::Pools
    }

    fn store(&self) -> Vec<usize> {
        store_window(&self.0)
    }

    fn restore(parameters: &mut Parameters) -> Result<Self, String> {
        parameters.window().map(Self)
    }
}

impl LinearKind for SumPool {
    fn compile<T: Element>(&self, operands: Operands<T>) -> Linear<T> {
        let window = self.0;
        let [height, width] = [operands.inputs[0][2], operands.inputs[0][3]];
        Linear::new(move |inputs| sum_pool(inputs[0], &window, height, width))
    }
}

/// Sums the rows under the window into a band, and then the band's columns.
fn sum_pool<T: Element>(x: &[T], [down, across]: &Window, height: usize, width: usize) -> Vec<T> {
    let rows = down.outputs(height);
    let columns = across.outputs(width);
    let mut out = vec![T::default(); x.len() / (height * width) * rows * columns];
    let mut band = vec![T::default(); across.padded(width)];
    for (plane, out) in x.chunks(height * width).zip(out.chunks_mut(rows * columns)) {
        for (row, out) in out.chunks_mut(columns).enumerate() {
            band.fill(T::default());
            for y in (0..down.size).filter_map(|tap| down.source(row, tap, height)) {
                let sums = band[across.pad_before..].iter_mut();
                sums.zip(&plane[y * width..][..width]).for_each(|(sum, value)| *sum = sum.plus(*value));
            }
            for tap in 0..across.size {
                let values = band[tap * across.dilation..].chunks(across.stride);
                out.iter_mut().zip(values).for_each(|(sum, value)| *sum = sum.plus(value[0]));
            }
        }
    }
    out
}
