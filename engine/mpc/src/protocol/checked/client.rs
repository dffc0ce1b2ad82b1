//! The client's part: it masks the input, and believes an answer only if the parties' proofs agree.

use bytemuck::Zeroable;
use strnn_kernel::{LANES, Vector};

use super::verify::{Proof, Residues};
use crate::{
    protocol::{Ends, Grain},
    share::{Prg, Seed, Shares},
};

/// The words that follow the masked answer in a party's reply.
pub const TRAILER_WORDS: usize = size_of::<Proof>() / size_of::<u64>();

/// The masks of one query's input and answer. Only the dealer and the client know them.
pub struct ClientMasks {
    pub input: Shares,
    pub answer: Shares,
}

impl ClientMasks {
    /// The masks that the dealer draws from its own generator, which has this `seed`.
    ///
    /// The parties round the masked outputs, so their masks are rounded too. That leaves a multiple of the `grain`.
    pub fn new(seed: &Seed, ends: Ends, grain: &Grain) -> Self {
        let mut generator = Prg::new(seed);
        let mut draw = |words: usize| Shares(Vector::values(&generator.rows(words.div_ceil(LANES)), words).to_vec());
        let input = draw(ends.input);
        let mut answer = draw(ends.answer);
        grain.round(&mut answer);
        Self { input, answer }
    }
}

/// The masked answer, if all `replies` hold the same one and the same hash, and their residues add up to zero.
pub fn accept(replies: &[Shares]) -> Option<Shares> {
    let read = |reply: &Shares| {
        let (answer, trailer) = reply.0.split_at(reply.len().checked_sub(TRAILER_WORDS)?);
        Some((answer.to_vec(), bytemuck::pod_read_unaligned::<Proof>(bytemuck::cast_slice(trailer))))
    };
    let mut replies = replies.iter().map(read).collect::<Option<Vec<_>>>()?;
    let (first, Proof { hash, .. }) = replies.first()?;
    let agree = replies.iter().all(|(answer, proof)| answer == first && proof.hash == *hash);
    let residues = replies.iter().fold(Residues::zeroed(), |sum, (_, proof)| sum.plus(proof.residues));
    (agree && residues == Residues::zeroed()).then(|| Shares(replies.swap_remove(0).0))
}
