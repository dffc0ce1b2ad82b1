//! The joint view of n − 1 parties, tested statistically.
//!
//! Their own seeds and input shares are held fixed, as they know those. All else that they receive must then be
//! uniform over the remaining party's seed: each bit balanced, and no set of bits bound by a parity.

use crate::testing::View;

/// No honest bit among some 10^5 strays this many standard deviations.
const MOST_DEVIATIONS: f64 = 5.5;
/// With this many more samples than bits, uniform bits are bound by a parity with probability 2^−40.
const SPARE_SAMPLES: usize = 40;

/// Every bit of the view over the samples, 64 samples to a word.
pub struct Columns {
    pub bits: Vec<Vec<u64>>,
    samples: usize,
}

impl Columns {
    /// Takes enough samples for the test of parities.
    pub fn sample(view: impl Fn(u64) -> Vec<bool>) -> Self {
        Self::sample_some((view(0).len() + SPARE_SAMPLES).max(1024).next_multiple_of(64), view)
    }

    pub fn sample_some(samples: usize, view: impl Fn(u64) -> Vec<bool>) -> Self {
        let width = view(0).len();
        let mut bits = vec![vec![0; samples / 64]; width];
        for sample in 0..samples {
            let view = view(sample as u64);
            assert_eq!(view.len(), width, "the size of the view depends on the input");
            bits.iter_mut().zip(view).for_each(|(column, bit)| column[sample / 64] |= u64::from(bit) << (sample % 64));
        }
        Self { bits, samples }
    }

    /// The columns of `views`, which come in whole words of 64.
    pub fn of(views: &[Vec<bool>]) -> Self {
        Self::sample_some(views.len(), |sample| views[sample as usize].clone())
    }

    /// Whether no bit of the 64 `views` is constant, or equal or opposite to another. It takes little work for millions
    /// of bits, and uniform ones fail it with a probability of their number squared, over 2^64.
    pub fn repeats_nothing(views: &[Vec<bool>]) -> bool {
        assert_eq!(views.len(), 64);
        // Each column is taken relative to its first sample, so that opposite ones are equal and constant ones zero.
        let mut columns = vec![0u64; views[0].len()];
        for (sample, view) in views.iter().enumerate() {
            assert_eq!(view.len(), columns.len(), "the size of the view depends on the sample");
            let changes = view.iter().zip(&views[0]).map(|(bit, first)| u64::from(bit != first));
            columns.iter_mut().zip(changes).for_each(|(column, change)| *column |= change << sample);
        }
        columns.push(0);
        columns.sort_unstable();
        columns.windows(2).all(|pair| pair[0] != pair[1])
    }

    /// Leaves out those of the first `count` bits that have one value in all samples.
    pub fn drop_constants_before(&mut self, count: usize) {
        let rest = self.bits.split_off(count);
        self.bits.retain(|column| [0, u64::MAX].iter().all(|fill| column.iter().any(|word| word != fill)));
        self.bits.extend(rest);
    }

    /// For each bit its value, if it is constant, or else which of the distinct bits it is. Then those.
    pub fn set_aside_what_repeats(self) -> (Vec<Result<bool, usize>>, Self) {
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
    pub fn deviations(&self) -> impl Iterator<Item = f64> {
        let ones = self.bits.iter().map(|column| f64::from(column.iter().map(|word| word.count_ones()).sum::<u32>()));
        ones.map(|ones| (2.0 * ones - self.samples as f64) / (self.samples as f64).sqrt())
    }

    /// Whether each bit is balanced, and no set of bits is bound by a parity.
    pub fn is_uniform(&self) -> bool {
        self.deviations().all(|deviation| deviation.abs() < MOST_DEVIATIONS) && self.has_no_parity()
    }

    pub fn resembles(&self, other: &Self) -> bool {
        self.deviations().zip(other.deviations()).all(|(a, b)| (a - b).abs() < MOST_DEVIATIONS * 2f64.sqrt())
    }

    /// Gaussian elimination over GF(2), with the constant among the columns. It takes hardly more samples than bits,
    /// so that samples which repeat each other show too.
    pub fn has_no_parity(&self) -> bool {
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

/// The bits of `bytes`, the lowest of each first.
pub fn bits(bytes: &[u8]) -> impl Iterator<Item = bool> {
    bytes.iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1 == 1))
}

pub fn opened_bits(view: &View) -> impl Iterator<Item = bool> {
    view.opened.iter().flat_map(|opened| {
        opened.values.iter().flat_map(|value| (0..opened.bits).map(move |bit| value >> bit & 1 == 1))
    })
}
