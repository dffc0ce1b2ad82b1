//! Each value held between two bounds, of which either may be absent.

use super::{Composite, Lowering, elementwise};
use crate::graph::kinds::{Add, Relu, Sub};

/// `low` must not exceed `high`.
pub struct Clip {
    pub low: Option<f64>,
    pub high: Option<f64>,
}

impl Composite for Clip {
    fn shape(&self, inputs: &[&[usize]]) -> Result<Vec<usize>, String> {
        elementwise(inputs, 1)
    }

    /// It is x + ReLU(low − x) − ReLU(x − high), which is exact between the bounds however far apart they are.
    fn lower(&self, into: &mut Lowering, inputs: &[usize]) -> Result<usize, String> {
        let x = inputs[0];
        let raised = match self.low {
            None => x,
            Some(0.0) => into.push(Relu, &[x])?,
            Some(low) => {
                let below = into.line(x, -1.0, low)?;
                let below = into.push(Relu, &[below])?;
                into.push(Add, &[x, below])?
            }
        };
        let Some(high) = self.high else { return Ok(raised) };
        let above = into.line(x, 1.0, -high)?;
        let above = into.push(Relu, &[above])?;
        into.push(Sub, &[raised, above])
    }
}
