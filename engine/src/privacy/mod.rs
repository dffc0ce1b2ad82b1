//! The joint view of n − 1 parties, tested statistically.
//!
//! Their own seeds and input shares are held fixed, as they know those. All else that they receive must then be
//! uniform over the remaining party's seed: each bit balanced, and no set of bits bound by a parity.

mod gates;
mod models;

use crate::testing::View;

/// No honest bit among some 10^5 strays this many standard deviations.
const MOST_DEVIATIONS: f64 = 5.5;
/// With this many more samples than bits, uniform bits are bound by a parity with probability 2^−40.
const SPARE_SAMPLES: usize = 40;

/// Every bit of the view over the samples, 64 samples to a word.
struct Columns {
    bits: Vec<Vec<u64>>,
    samples: usize,
}

impl Columns {
    fn sample(view: impl Fn(u64) -> Vec<bool>) -> Self {
        Self::sample_some((view(0).len() + SPARE_SAMPLES).max(1024).next_multiple_of(64), view)
    }

    fn sample_some(samples: usize, view: impl Fn(u64) -> Vec<bool>) -> Self {
        let width = view(0).len();
        let mut bits = vec![vec![0; samples / 64]; width];
        for sample in 0..samples {
            let view = view(sample as u64);
            assert_eq!(view.len(), width, "the size of the view depends on the input");
            bits.iter_mut().zip(view).for_each(|(column, bit)| column[sample / 64] |= u64::from(bit) << (sample % 64));
        }
        Self { bits, samples }
    }

    /// For each bit its value, if it is constant, or else which of the distinct bits it is. Then those.
    fn set_aside_what_repeats(self) -> (Vec<Result<bool, usize>>, Self) {
        let mut distinct = Vec::new();
        let classify =
            |column: Vec<u64>| match [0, u64::MAX].into_iter().find(|&fill| column.iter().all(|&word| word == fill)) {
                Some(fill) => Ok(fill != 0),
                None => Err(distinct.iter().position(|known| *known == column).unwrap_or_else(|| {
                    distinct.push(column);
                    distinct.len() - 1
                })),
            };
        (self.bits.into_iter().map(classify).collect(), Self { bits: distinct, samples: self.samples })
    }

    /// How far each bit's count of ones is from a half, in standard deviations.
    fn deviations(&self) -> impl Iterator<Item = f64> {
        let ones = self.bits.iter().map(|column| f64::from(column.iter().map(|word| word.count_ones()).sum::<u32>()));
        ones.map(|ones| (2.0 * ones - self.samples as f64) / (self.samples as f64).sqrt())
    }

    fn is_uniform(&self) -> bool {
        self.deviations().all(|deviation| deviation.abs() < MOST_DEVIATIONS) && self.has_no_parity()
    }

    fn resembles(&self, other: &Self) -> bool {
        self.deviations().zip(other.deviations()).all(|(a, b)| (a - b).abs() < MOST_DEVIATIONS * 2f64.sqrt())
    }

    /// Gaussian elimination over GF(2), with the constant among the columns. It takes hardly more samples than bits,
    /// so that samples which repeat each other show too.
    fn has_no_parity(&self) -> bool {
        let words = (self.bits.len() + SPARE_SAMPLES).div_ceil(64);
        let mut pivots: Vec<Option<Vec<u64>>> = vec![None; 64 * words];
        self.bits.iter().map(|column| column[..words].to_vec()).chain([vec![u64::MAX; words]]).all(|mut column| {
            for word in 0..column.len() {
                while column[word] != 0 {
                    match &mut pivots[64 * word + column[word].trailing_zeros() as usize] {
                        Some(pivot) => column[word..].iter_mut().zip(&pivot[word..]).for_each(|(a, b)| *a ^= b),
                        free => return free.replace(column).is_none(),
                    }
                }
            }
            false
        })
    }
}

fn opened_bits(view: &View) -> impl Iterator<Item = bool> {
    view.opened.iter().flat_map(|opened| {
        opened.values.iter().flat_map(|value| (0..opened.bits).map(move |bit| value >> bit & 1 == 1))
    })
}
