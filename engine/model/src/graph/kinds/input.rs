//! One of the model's inputs.

use super::prelude::*;

/// Holds the input's shape.
#[derive(Clone)]
pub struct Input(pub Vec<usize>);

impl Kind for Input {
    fn signature(&self, inputs: &[&[usize]]) -> Result<Signature, String> {
        require!(inputs.is_empty(), "{}", misfit(inputs));
        Ok(Signature::of(&self.0))
    }

    fn bound(&self, _: &Weights, input: f64) -> f64 {
        input
    }

    fn scaling(&self, _: &[&[usize]]) -> Scaling {
        Scaling::Fixed
    }

    fn store(&self) -> Vec<usize> {
        self.0.clone()
    }

    fn restore(parameters: &mut Parameters) -> Result<Self, String> {
        Ok(Self(parameters.rest()))
    }
}
