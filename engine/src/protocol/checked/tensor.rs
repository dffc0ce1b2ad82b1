//! A tensor of shares with their MACs.

use super::share::Authenticated;
use crate::{
    kernel::{LANES, Long, Vector, tabulate},
    protocol::BLOCK,
};

/// One party's shares of a tensor, or of a batch of tensors one after another.
///
/// It is four planes of words, so that the kernels of `sealed` can work on it: the low and the high word of each value,
/// and the same of each MAC.
#[derive(Default)]
pub(crate) struct Tensor(pub(crate) [Vec<u64>; 4]);

impl Tensor {
    pub(crate) fn len(&self) -> usize {
        self.0[0].len()
    }

    pub(super) fn with_capacity(values: usize) -> Self {
        Self(std::array::from_fn(|_| Vec::with_capacity(values)))
    }

    /// The tensor whose blocks `block` gives, for so many `values`.
    pub(super) fn of_blocks(values: usize, mut block: impl FnMut(usize) -> Vec<Authenticated>) -> Self {
        let mut tensor = Self::with_capacity(values.next_multiple_of(LANES));
        (0..values.div_ceil(BLOCK)).for_each(|index| tensor.extend(&block(index)));
        tensor.0.iter_mut().for_each(|plane| plane.truncate(values));
        tensor
    }

    /// Appends whole `rows`.
    pub(super) fn extend(&mut self, rows: &[Authenticated]) {
        for &Authenticated { value, mac } in rows {
            for (plane, words) in self.0.iter_mut().zip([value.low, value.high, mac.low, mac.high]) {
                plane.extend_from_slice(&words.0);
            }
        }
    }

    /// The rows of block `index`, filled up with zeros past the tensor's end.
    pub(super) fn block(&self, index: usize) -> Vec<Authenticated> {
        let [a, b, c, d] = self.0.each_ref().map(|plane| &plane[index * BLOCK..]);
        tabulate(
            a.len().min(BLOCK).div_ceil(LANES),
            #[inline(always)]
            |row| Authenticated {
                value: Long { low: Vector::load(a, row), high: Vector::load(b, row) },
                mac: Long { low: Vector::load(c, row), high: Vector::load(d, row) },
            },
        )
    }

    /// The tensor that `moving` makes of this one. It may copy and drop values, but must not compute.
    pub(crate) fn moved(&self, moving: impl Fn(&[u64]) -> Vec<u64>) -> Self {
        Self(self.0.each_ref().map(|plane| moving(plane)))
    }

    /// Applies `algebra` to each row of this tensor and of an `other` of the same size.
    #[inline(always)]
    pub(super) fn zip(&self, other: &Self, algebra: impl Fn(Authenticated, Authenticated) -> Authenticated) -> Self {
        Self::of_blocks(self.len(), |index| {
            let [own, other] = [self, other].map(|tensor| tensor.block(index));
            tabulate(
                own.len(),
                #[inline(always)]
                |row| algebra(own[row], other[row]),
            )
        })
    }
}
