//! A sharing of zero from pairwise seeds, with which parties mask their answers.

use bytemuck::Pod;

use super::{Prg, Seed};

/// One party's shares of `count` zeros, from the seeds that it has sent to and received from each peer.
///
/// Each seed's stream is added by its sender and subtracted by its receiver, so the shares of all parties cancel.
pub fn zero_shares<T: Pod>(
    seeds: &[(Seed, Seed)],
    count: usize,
    add: fn(T, T) -> T,
    subtract: fn(T, T) -> T,
) -> Vec<T> {
    let mut zero = vec![T::zeroed(); count];
    for (sent, received) in seeds {
        let pairs = Prg::new(sent).words(count).into_iter().zip(Prg::new(received).words(count));
        zero.iter_mut().zip(pairs).for_each(|(zero, (sent, received))| *zero = subtract(add(*zero, sent), received));
    }
    zero
}
