//! The largest of several values, by a knock-out of max(a, b) = b + 2^d · ReLU((a − b) >> d).

use super::Relu;
use crate::{
    protocol::{Context, Truncation},
    share::Shares,
};

/// The gate of each match. Its result is shifted back up, so its top bits are never read.
pub(in crate::protocol) fn max_relu(input: Truncation, ring: u32) -> Relu {
    Relu::new(input, ring.saturating_sub(input.shift))
}

/// The number of matches at each level of a knock-out among `taps`.
pub(in crate::protocol) fn max_levels(taps: usize) -> Vec<usize> {
    let left = std::iter::successors(Some(taps), |taps| Some(taps.div_ceil(2)));
    left.map(|taps| taps / 2).take_while(|&matches| matches > 0).collect()
}

/// `field` is `[input][tap][output]`.
pub(in crate::protocol) async fn max(
    context: &mut Context<'_>,
    input: Truncation,
    ring: u32,
    mut field: Shares,
    [mut taps, outputs]: [usize; 2],
) -> Shares {
    let relu = max_relu(input, ring);

    for matches in max_levels(taps) {
        let (size, paired) = (taps * outputs, matches * outputs);
        let mut leads = Vec::with_capacity(field.len() / 2);
        for field in field.0.chunks(size) {
            leads.extend(field[..paired].iter().zip(&field[paired..]).map(|(a, b)| a.wrapping_sub(*b)));
        }
        let leads = relu.run(context, &Shares(leads)).await;
        let mut winners = Vec::with_capacity(field.len() - leads.len());
        for (field, leads) in field.0.chunks(size).zip(leads.0.chunks(paired)) {
            winners.extend(field[paired..].iter().zip(leads).map(|(b, lead)| b.wrapping_add(lead << input.shift)));
            winners.extend_from_slice(&field[2 * paired..]);
        }
        (field, taps) = (Shares(winners), taps - matches);
    }
    field
}
