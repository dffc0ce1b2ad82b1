//! The guard of a model whose weights are secret, or that reveals only the class.

use strnn_mpc::{
    protocol::{Bounded, Guard},
    share::fixed,
};

use super::Manifest;
use crate::{graph::VALUE_BITS, interface::Reveal};

impl Manifest {
    /// Whether the parties defend the model against a client that deviates: its weights are secret, or it reveals only
    /// the class. Then the dealer service must deal.
    #[doc(hidden)]
    pub fn is_guarded(&self) -> bool {
        self.secret_weights || self.interface.reveal != Reveal::Scores
    }

    pub(crate) fn guard(&self) -> Option<Guard> {
        let inputs = self.interface.inputs().iter().zip(&self.layers).map(|(port, layer)| {
            let bits = fixed::magnitude(layer.range.next_down()) + layer.fraction_bits;
            // A lift takes two bits more, and needs one to spare.
            Bounded { size: port.size(), bits: bits.clamp(1, 61) as u32 }
        });
        self.is_guarded().then(|| Guard {
            inputs: inputs.collect(),
            output: Bounded { size: self.interface.answered_size(), bits: VALUE_BITS as u32 + 1 },
            winner: self.interface.winner(),
        })
    }

    /// The fraction bits with which the parties answer for the output at `port`.
    pub(crate) fn answer_scale(&self, port: usize) -> i32 {
        match self.interface.reveal {
            Reveal::Scores => self.layers[self.outputs[port]].fraction_bits,
            Reveal::Class => 0,
        }
    }
}
