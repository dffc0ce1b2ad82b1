//! Whether a protocol covers a model, which follows from the primitives that its backend has.

use strnn_mpc::{Error, Protocol, Result};

use super::Manifest;

/// A refusal names so many layers at most.
const MOST_NAMED: usize = 5;

impl Manifest {
    /// Checks that `protocol` covers this model. `sealed` and `str` cover every model.
    ///
    /// # Errors
    /// [`Error::Unsupported`], with the names of the layers that it does not cover.
    pub fn check_protocol(&self, protocol: Protocol) -> Result<()> {
        let Some(uncovered) = self.uncovered(protocol) else { return Ok(()) };
        Err(Error::Unsupported(format!(
            "the protocol {protocol} does not cover {uncovered}; use sealed for this model"
        )))
    }

    /// What `protocol` cannot do of this model, if anything.
    fn uncovered(&self, protocol: Protocol) -> Option<String> {
        let needs = protocol.needs();
        if self.secret_weights && !needs.takes_secret_weights() {
            return Some("secret weights".into());
        }
        if self.end_phases(protocol, 1).is_none() {
            return Some("a guarded model".into());
        }
        let is_covered =
            |step: usize| self.layers[step].gate.is_none_or(|gate| needs.of_gate(&gate, step, 1, None).is_some());
        if (0..self.layers.len()).all(is_covered) {
            return None;
        }
        let mut layers = self.model_layers();
        layers.retain(|layer| !layer.steps.iter().copied().all(is_covered));
        let named: Vec<String> =
            layers.iter().take(MOST_NAMED).map(|layer| format!("{} {:?}", layer.operator, layer.name)).collect();
        Some(match layers.len() - named.len() {
            0 => named.join(", "),
            more => format!("{} and {more} more layers", named.join(", ")),
        })
    }
}
