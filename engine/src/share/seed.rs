//! Seeds from the operating system, and the AES-128 counter-mode generator that stretches them.

use std::fmt;

use aes::{
    Aes128,
    cipher::{KeyIvInit, StreamCipher},
};
use serde::{Deserialize, Serialize};
use zeroize::ZeroizeOnDrop;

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

    /// A seed for coins that everyone may know.
    pub(crate) fn public(bytes: [u8; Self::BYTES]) -> Self {
        Self(bytes)
    }
}

impl fmt::Debug for Seed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Seed(..)")
    }
}

/// An endless stream of pseudorandom bytes.
pub(crate) struct Prg(ctr::Ctr64LE<Aes128>);

impl Prg {
    pub(crate) fn new(seed: &Seed) -> Self {
        Self(KeyIvInit::new(&seed.0.into(), &Default::default()))
    }

    pub(crate) fn fill<T: bytemuck::Pod>(&mut self, out: &mut [T]) {
        self.0.write_keystream(bytemuck::cast_slice_mut(out));
    }

    pub(crate) fn words<T: bytemuck::Pod>(&mut self, count: usize) -> Vec<T> {
        let mut words = vec![T::zeroed(); count];
        self.fill(&mut words);
        words
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stream_is_aes_and_does_not_depend_on_how_it_is_read() {
        let seed = Seed::public([0; 16]);
        let whole: Vec<u8> = Prg::new(&seed).words(5000);
        // AES-128 of the zero block under the zero key.
        assert_eq!(u128::from_be_bytes(whole[..16].try_into().unwrap()), 0x66e94bd4ef8a2c3b884cfa59ca342b2e);
        let mut prg = Prg::new(&seed);
        assert_eq!([7, 64, 4096, 833].map(|count| prg.words::<u8>(count)).concat(), whole);
    }

    #[test]
    fn debug_shows_nothing() {
        assert_eq!(format!("{:?}", Seed::fresh().unwrap()), "Seed(..)");
    }
}
