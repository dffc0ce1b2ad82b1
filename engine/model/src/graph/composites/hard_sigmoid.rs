//! A line clipped to the span from 0 to 1.

use super::{Clip, Composite, Lowering, elementwise};

pub struct HardSigmoid {
    pub slope: f64,
    pub offset: f64,
}

impl Composite for HardSigmoid {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>, String> {
        elementwise(inputs, 1)
    }

    fn lower(&self, into: &mut Lowering, inputs: &[usize]) -> Result<usize, String> {
        let line = into.line(inputs[0], self.slope, self.offset)?;
        Clip { low: Some(0.0), high: Some(1.0) }.lower(into, &[line])
    }
}
