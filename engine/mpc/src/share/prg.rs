//! The generator that stretches a seed: AES-128 in counter mode.

use std::sync::Arc;

use aes::{
    Aes128,
    cipher::{Array, BlockCipherEncrypt, KeyInit},
};
use strnn_kernel::{RoundKeys, Vector};
use zeroize::Zeroize;

use super::Seed;

const BLOCK_BYTES: usize = 16;
const BLOCKS_PER_ROW: usize = size_of::<Vector>() / BLOCK_BYTES;
/// The `aes` crate is fastest on 64 blocks at a time.
const BATCH_BYTES: usize = 64 * BLOCK_BYTES;

/// An endless stream of pseudorandom bytes.
pub struct Prg {
    cipher: Arc<Cipher>,
    counter: u64,
    /// The last batch, of which `unread` bytes at the end are still to come.
    batch: Box<[u8; BATCH_BYTES]>,
    unread: usize,
}

/// Rows of a generator's stream that it has passed over, to be computed later. No two spans overlap.
pub struct Span {
    cipher: Arc<Cipher>,
    counter: u64,
    rows: usize,
}

/// Both forms of the key wipe themselves.
struct Cipher {
    portable: Aes128,
    vectorized: Option<RoundKeys>,
}

impl Prg {
    pub fn new(seed: &Seed) -> Self {
        let cipher = Cipher { portable: Aes128::new(seed.bytes().into()), vectorized: RoundKeys::new(seed.bytes()) };
        Self { cipher: Arc::new(cipher), counter: 0, batch: Box::new([0; BATCH_BYTES]), unread: 0 }
    }

    pub fn fill<T: bytemuck::Pod>(&mut self, out: &mut [T]) {
        let out: &mut [u8] = bytemuck::cast_slice_mut(out);
        let (head, rest) = out.split_at_mut(self.unread.min(out.len()));
        head.copy_from_slice(&self.batch[BATCH_BYTES - self.unread..][..head.len()]);
        self.unread -= head.len();
        let (whole, tail) = rest.split_at_mut(rest.len() / BATCH_BYTES * BATCH_BYTES);
        whole.chunks_mut(8 * BATCH_BYTES).for_each(|batches| self.cipher.fill(&mut self.counter, batches));
        if !tail.is_empty() {
            self.cipher.fill(&mut self.counter, &mut *self.batch);
            tail.copy_from_slice(&self.batch[..tail.len()]);
            self.unread = BATCH_BYTES - tail.len();
        }
    }

    pub fn words<T: bytemuck::Pod>(&mut self, count: usize) -> Vec<T> {
        let mut words = vec![T::zeroed(); count];
        self.fill(&mut words);
        words
    }

    /// The next `count` rows, from the next whole block of the cipher on.
    pub fn rows(&mut self, count: usize) -> Vec<Vector> {
        let counter = self.pass_over(count);
        self.cipher.rows(counter, count)
    }

    /// Sets aside what [`rows`](Self::rows) would give.
    pub fn span(&mut self, rows: usize) -> Span {
        Span { counter: self.pass_over(rows), cipher: self.cipher.clone(), rows }
    }

    /// A row that is no part of the stream, for secrets that last as long as the seed.
    pub(crate) fn key_row(&self) -> Vector {
        self.cipher.key_row()
    }

    /// Moves past so many `rows`, and returns the counter at which they begin.
    fn pass_over(&mut self, rows: usize) -> u64 {
        let start = self.counter - (std::mem::take(&mut self.unread) / BLOCK_BYTES) as u64;
        self.counter = start + (rows * BLOCKS_PER_ROW) as u64;
        start
    }
}

impl Drop for Prg {
    fn drop(&mut self) {
        self.batch.zeroize();
    }
}

impl Span {
    /// The [`Prg::key_row`] of the generator that this is from.
    pub(crate) fn key_row(&self) -> Vector {
        self.cipher.key_row()
    }

    /// The `count` rows from row `first` on.
    pub fn rows(&self, first: usize, count: usize) -> Vec<Vector> {
        // Rows beyond the span mask other values, so reading them would be worse than a panic.
        assert!(first + count <= self.rows, "a recipe reads more than its tally");
        self.cipher.rows(self.counter + (first * BLOCKS_PER_ROW) as u64, count)
    }
}

impl Cipher {
    fn key_row(&self) -> Vector {
        // No stream is long enough to reach these blocks.
        self.rows(1 << 63, 1)[0]
    }

    fn rows(&self, mut counter: u64, count: usize) -> Vec<Vector> {
        if let Some(keys) = &self.vectorized {
            return keys.rows(counter, count);
        }
        let mut rows = vec![Vector::ZERO; count];
        bytemuck::cast_slice_mut(&mut rows).chunks_mut(8 * BATCH_BYTES).for_each(|run| self.fill(&mut counter, run));
        rows
    }

    /// Counter mode in place. The `ctr` crate gives the same stream at half the speed, which a query would feel.
    fn fill(&self, counter: &mut u64, out: &mut [u8]) {
        let blocks = out.as_chunks_mut::<BLOCK_BYTES>().0;
        blocks.iter_mut().zip(*counter..).for_each(|(block, count)| *block = u128::from(count).to_le_bytes());
        *counter += blocks.len() as u64;
        self.portable.encrypt_blocks(Array::cast_slice_from_core_mut(blocks));
    }
}

#[cfg(test)]
mod tests {
    use aes::cipher::{KeyIvInit, StreamCipher};

    use super::*;

    const KEY: [u8; 16] = *b"a key for a test";

    fn reference(bytes: usize) -> Vec<u8> {
        let mut stream = vec![0; bytes];
        <ctr::Ctr64LE<Aes128> as KeyIvInit>::new(&KEY.into(), &Default::default()).apply_keystream(&mut stream);
        stream
    }

    #[test]
    fn the_stream_is_aes_and_does_not_depend_on_how_it_is_read() {
        let mut prg = Prg::new(&Seed::public(KEY));
        assert_eq!([7, 64, 0, 4096, 833, 20_000].map(|count| prg.words::<u8>(count)).concat(), reference(25_000));
    }

    #[test]
    fn rows_and_spans_are_that_stream_too_with_either_cipher() {
        for is_portable in [false, true] {
            let mut prg = Prg::new(&Seed::public(KEY));
            Arc::get_mut(&mut prg.cipher).unwrap().vectorized.take_if(|_| is_portable);
            let first = prg.words(1);
            let span = prg.span(300);
            let after = prg.rows(11);
            let rows = [first, span.rows(0, 7), span.rows(7, 293), after, prg.words(2)].concat();
            assert_eq!(bytemuck::cast_slice::<Vector, u8>(&rows), reference(314 * size_of::<Vector>()));
        }
    }

    #[test]
    #[should_panic(expected = "more than its tally")]
    fn a_span_gives_nothing_of_its_neighbour() {
        Prg::new(&Seed::public(KEY)).span(3).rows(2, 2);
    }
}
