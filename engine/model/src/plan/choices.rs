//! What a model without calibration is planned for: the kinds of input, from the most to the fewest.

use super::{
    accuracy::largest,
    evidence::is_large,
    probes::{Span, probes},
    ranges::has_products,
    scales::{Precision, precision},
};
use crate::{graph::Plain, interface::Interface};

const WIDE: Precision = precision(33, 28, 22);
/// This serves fewer kinds of input, whose smaller range leaves more bits to the weights.
const NARROWER: Precision = precision(29, 32, 26);
const LAST_RESORTS: [Precision; 2] = [precision(27, 32, 28), precision(25, 32, 30)];
/// How many times the largest value of a probe must still fit. The last resorts have less.
const HEADROOM: f64 = 16.0;
const LEAST_HEADROOM: f64 = 4.0;
const BYTES: Span = Span::Usual(0.0, 255.0);
/// From pixels in 0..1 to bytes, what the first gate reads grows by less than this if its biases were made for bytes.
const GROWTH_WITH_BYTES: f64 = 64.0;

/// Some kinds of input, and the plans to try for them.
pub(super) struct Choice {
    /// Each plan's precision and headroom.
    pub(super) rungs: Vec<(Precision, f64)>,
    /// The first is the likeliest.
    pub(super) spans: Vec<Span>,
    /// So many of the first spans are ordinary, and their answers must not be withheld.
    pub(super) ordinary: usize,
}

/// The plans to try, of which the first good one is taken.
pub(super) fn choices(plain: &Plain, interface: &Interface) -> Vec<Choice> {
    use Span::{Around, Own, OwnPhotos, Photos, Usual};
    let is_large = is_large(plain.graph());
    let widest = |spans: &[Span], ordinary| Choice { rungs: vec![(WIDE, HEADROOM)], spans: spans.to_vec(), ordinary };
    let narrower = |spans: &[Span], ordinary| {
        // The many layers of a large model need the weights' bits more than wide gates.
        let wide = (!is_large).then_some((WIDE, HEADROOM));
        let last_resorts = LAST_RESORTS.map(|precision| (precision, LEAST_HEADROOM));
        let rungs = wide.into_iter().chain([(NARROWER, HEADROOM)]).chain(last_resorts).collect();
        Choice { rungs, spans: spans.to_vec(), ordinary }
    };
    let mut choices = Vec::new();
    if expects_bytes(plain, interface) {
        choices.push(widest(&[BYTES, Own, Usual(-3.0, 3.0)], 2));
        choices.push(narrower(&[BYTES, Own], 2));
        choices.push(narrower(&[BYTES], 1));
    } else if !has_products(plain.graph()) {
        // Products have half the bits, which cannot cover every usual kind of input at once.
        choices.push(widest(&[Own, Usual(0.0, 1.0), Usual(-3.0, 3.0), BYTES], 1));
    }
    // The model's own range leads every choice from here on, so no wider one is served at its cost.
    let is_picture = interface.picture.is_some();
    choices.push(narrower(&[Own, Around(3.0)], 1));
    choices.extend(is_picture.then(|| narrower(&[OwnPhotos, Photos(3.0)], 1)));
    // A large model is refused soon, and not planned at length for inputs that few people have.
    choices.extend((!is_large).then(|| narrower(&[Own], 1)));
    choices.extend(is_picture.then(|| narrower(&[OwnPhotos], 1)));
    choices
}

/// Whether the model takes a picture whose values seem to run up to 255, although nothing says so.
fn expects_bytes(plain: &Plain, interface: &Interface) -> bool {
    let graph = plain.graph();
    let is_undeclared = interface.picture.is_some() && Span::Own.ends(interface) == [(0.0, 1.0)];
    let Some(first_gate) = graph.nodes().iter().find(|node| node.op.gated().is_some()).filter(|_| is_undeclared) else {
        return false;
    };
    let peak = |span: Span| {
        let noise = probes(interface, span, 0).next().unwrap_or_default();
        largest(&plain.up_to(first_gate.inputs[0], &noise))
    };
    peak(BYTES) < GROWTH_WITH_BYTES * peak(Span::Own)
}
