//! The rounding of a query's outputs, before they go to the client.

use crate::share::{Prg, Shares};

/// Which words of an answer are rounded, and how far. The default rounds none.
#[derive(Default)]
pub struct Grain {
    /// For each output, its number of values and the low bits that are rounded away.
    pub outputs: Vec<(usize, u32)>,
    /// The words of one input's answer, which begins with the outputs.
    pub answer_size: usize,
}

impl Grain {
    /// Rounds the outputs in a batch of `answers`, which are shares or masked values.
    ///
    /// Unrounded outputs would differ between repeats by small whole multiples of the last weights, which gives those
    /// away. Shares must be uniform, as they are after the sharing of zero: then the rounding is unbiased.
    pub fn round(&self, answers: &mut Shares) {
        for mut answer in answers.0.chunks_mut(self.answer_size.max(1)) {
            for &(size, bits) in &self.outputs {
                for word in answer.split_off_mut(..size).unwrap_or_default() {
                    *word = word.wrapping_add(1 << bits >> 1) >> bits << bits;
                }
            }
        }
    }

    /// Moves each output in a batch of masked `answers` by up to half its grain, at random.
    ///
    /// The client knows its masks. Without this it would know where the rounding falls, and could search for the exact
    /// value.
    pub(crate) fn dither(&self, answers: &mut Shares, mut generator: Prg) {
        let values = self.outputs.iter().map(|(size, _)| size).sum();
        for answer in answers.0.chunks_mut(self.answer_size.max(1)) {
            let noise: Vec<u64> = generator.words(values);
            let bits = self.outputs.iter().flat_map(|&(size, bits)| std::iter::repeat_n(bits, size));
            for ((word, noise), bits) in answer.iter_mut().zip(noise).zip(bits) {
                *word = word.wrapping_add(noise & ((1 << bits) - 1)).wrapping_sub(1 << bits >> 1);
            }
        }
    }
}
