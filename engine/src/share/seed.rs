//! Seeds from the operating system, and the AES-128 counter-mode generator that stretches them.

use std::fmt;

use aes::{
    Aes128,
    cipher::{Array, BlockCipherEncrypt, KeyInit},
};
use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, ZeroizeOnDrop};

use crate::{Error, Result};

/// The key of a [`Prg`].
#[derive(Clone, Serialize, Deserialize, ZeroizeOnDrop)]
pub(crate) struct Seed([u8; Self::BYTES]);

impl Seed {
    pub(crate) const BYTES: usize = 16;

    pub(crate) fn fresh() -> Result<Self> {
        Self::fresh_bytes().map(Self)
    }

    /// Bytes that nobody can guess, also for names that need not stay secret.
    pub(crate) fn fresh_bytes() -> Result<[u8; Self::BYTES]> {
        let mut bytes = [0; Self::BYTES];
        getrandom::fill(&mut bytes).map_err(|e| Error::system("get randomness from the system")(e.to_string()))?;
        Ok(bytes)
    }

    /// A seed for randomness that everyone may know.
    #[cfg(any(test, feature = "workloads"))]
    pub(crate) fn public(bytes: [u8; Self::BYTES]) -> Self {
        Self(bytes)
    }

    /// The seed whose [`bytes`](Self::bytes) a share file holds.
    pub(crate) fn stored(bytes: [u8; Self::BYTES]) -> Self {
        Self(bytes)
    }

    /// The XOR of two seeds, which nobody can guess who lacks either.
    pub(crate) fn mixed(&self, other: &Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at] ^ other.0[at]))
    }

    /// A seed for another purpose, whose stream is independent of this one's.
    pub(crate) fn derived(&self) -> Self {
        // No stream is long enough to reach this block.
        let mut block = Array::from([u8::MAX; Self::BYTES]);
        Aes128::new(&self.0.into()).encrypt_block(&mut block);
        Self(block.into())
    }

    /// The secret itself, for a share file.
    pub(crate) fn bytes(&self) -> &[u8; Self::BYTES] {
        &self.0
    }
}

impl fmt::Debug for Seed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Seed(..)")
    }
}

/// AES is fastest on this many blocks at a time.
const BLOCKS_AT_ONCE: usize = 64;
const BATCH_BYTES: usize = 16 * BLOCKS_AT_ONCE;

/// An endless stream of pseudorandom bytes.
pub(crate) struct Prg {
    cipher: Aes128,
    counter: u64,
    /// The last batch, of which `unread` bytes at the end are still to come.
    batch: Box<[u8; BATCH_BYTES]>,
    unread: usize,
}

impl Prg {
    pub(crate) fn new(seed: &Seed) -> Self {
        Self { cipher: Aes128::new(&seed.0.into()), counter: 0, batch: Box::new([0; BATCH_BYTES]), unread: 0 }
    }

    pub(crate) fn fill<T: bytemuck::Pod>(&mut self, out: &mut [T]) {
        let out: &mut [u8] = bytemuck::cast_slice_mut(out);
        let (head, rest) = out.split_at_mut(self.unread.min(out.len()));
        head.copy_from_slice(&self.batch[BATCH_BYTES - self.unread..][..head.len()]);
        self.unread -= head.len();
        let (whole, tail) = rest.split_at_mut(rest.len() / BATCH_BYTES * BATCH_BYTES);
        whole.chunks_mut(8 * BATCH_BYTES).for_each(|batches| keystream(&self.cipher, &mut self.counter, batches));
        if !tail.is_empty() {
            keystream(&self.cipher, &mut self.counter, &mut *self.batch);
            tail.copy_from_slice(&self.batch[..tail.len()]);
            self.unread = BATCH_BYTES - tail.len();
        }
    }

    pub(crate) fn words<T: bytemuck::Pod>(&mut self, count: usize) -> Vec<T> {
        let mut words = vec![T::zeroed(); count];
        self.fill(&mut words);
        words
    }
}

/// The cipher wipes its own key.
impl Drop for Prg {
    fn drop(&mut self) {
        self.batch.zeroize();
    }
}

/// Counter mode in place. The `ctr` crate gives the same stream at half the speed, which a query would feel.
fn keystream(cipher: &Aes128, counter: &mut u64, out: &mut [u8]) {
    let blocks = out.as_chunks_mut::<16>().0;
    blocks.iter_mut().zip(*counter..).for_each(|(block, count)| *block = u128::from(count).to_le_bytes());
    *counter += blocks.len() as u64;
    cipher.encrypt_blocks(Array::cast_slice_from_core_mut(blocks));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stream_is_aes_and_does_not_depend_on_how_it_is_read() {
        use aes::cipher::{KeyIvInit, StreamCipher};
        let seed = Seed::public([9; 16]);
        let mut whole = vec![0; 25_000];
        <ctr::Ctr64LE<Aes128> as KeyIvInit>::new(&[9; 16].into(), &Default::default()).apply_keystream(&mut whole);
        let mut prg = Prg::new(&seed);
        assert_eq!([7, 64, 0, 4096, 833, 20_000].map(|count| prg.words::<u8>(count)).concat(), whole);
    }

    #[test]
    fn debug_shows_nothing() {
        assert_eq!(format!("{:?}", Seed::fresh().unwrap()), "Seed(..)");
    }
}
