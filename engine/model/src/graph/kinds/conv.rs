//! Convolution on `[image][channel][row][column]`.

use strnn_kernel as kernel;
use strnn_kernel::{Geometry, Window};

use super::prelude::*;
use crate::graph::{
    parameters::store_window,
    shape::{area, slide},
};

/// Its weights have a row for each filter, laid out as `[channel of its group][row][column]`.
#[derive(Clone)]
pub struct Conv {
    pub window: Window,
    pub groups: usize,
    pub filters: usize,
}

impl Kind for Conv {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        let &[x] = inputs else { return Err(misfit(inputs)) };
        let Self { window, groups, filters } = *self;
        let mut shape = slide(&window, x)?;
        let divides = groups > 0 && x[1].is_multiple_of(groups) && filters.is_multiple_of(groups);
        require!(divides, "its channels do not divide into {groups} groups");
        shape[1] = filters;
        count(&shape)?;
        let terms = x[1] / groups * area(&window);
        Ok(Signature { shape, terms, weight_counts: [filters * terms, filters] })
    }

    fn bound(&self, weights: &Weights, input: f64) -> f64 {
        weights.bound(input)
    }

    fn scaling(&self, inputs: &[&[usize]]) -> Scaling {
        let [down, across] = self.window;
        let [height, width] = [inputs[0][2], inputs[0][3]];
        Scaling::Mixes {
            input_run: height * width,
            taps: area(&self.window),
            groups: self.groups,
            output_run: down.outputs(height) * across.outputs(width),
        }
    }

    fn store(&self) -> Vec<usize> {
        [store_window(&self.window), vec![self.groups, self.filters]].concat()
    }

    fn restore(parameters: &mut Parameters) -> Result<Self, String> {
        Ok(Self { window: parameters.window()?, groups: parameters.number()?, filters: parameters.number()? })
    }
}

impl LinearKind for Conv {
    fn compile<T: Element>(&self, operands: Operands<T>) -> Linear<T> {
        let Operands { inputs, weights, ring, .. } = operands;
        let Self { window, groups, filters } = *self;
        let x = inputs[0];
        let geometry = Geometry { channels: x[1], plane: [x[2], x[3]], window, filters, groups };
        let kernel = kernel::Conv::new(geometry, &weights.factors, ring);
        let bits = kernel.exact_bits();
        Linear::with_addends(weights.addends, move |inputs, addends, threads| kernel.apply(inputs[0], addends, threads))
            .exact_in(bits)
    }
}
