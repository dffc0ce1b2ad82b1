//! A plane of the [comparison](super::borrow) as a formula, which is what `checked` verifies.

use crate::protocol::value::Public;

/// The XOR of a public plane and of some terms, each of which is a public plane AND a dealt plane.
pub(in crate::protocol) struct Terms {
    pub(in crate::protocol) constant: Public,
    /// Dealt planes are numbered in the sequence in which they are dealt.
    pub(in crate::protocol) terms: Vec<(Public, usize)>,
}

impl Terms {
    pub(super) fn constant(constant: Public) -> Self {
        Self { constant, terms: Vec::with_capacity(16) }
    }

    /// The same with one more term.
    pub(super) fn plus(mut self, public: Public, dealt: usize) -> Self {
        self.terms.push((public, dealt));
        self
    }
}
