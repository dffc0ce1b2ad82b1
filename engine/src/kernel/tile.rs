//! The register tile under both convolution and matrix products.

use bytemuck::Pod;

use super::{
    Element, LANES,
    dispatch::{Level, Set},
};

/// Where each term of a sum lies, counted from a start.
pub(super) struct Offsets {
    list: Vec<usize>,
    largest: usize,
}

impl Offsets {
    pub(super) fn new(list: Vec<usize>) -> Self {
        Self { largest: list.iter().copied().max().unwrap_or(0), list }
    }

    pub(super) fn len(&self) -> usize {
        self.list.len()
    }
}

/// `sums[row][run][lane]` = Σ_k `scalars[k][row]` × `runs[starts[run] + offsets[k] + lane]`.
#[inline(always)]
pub(super) fn tile<T: Element, const ROWS: usize, const RUNS: usize>(
    level: Level,
    scalars: &[T],
    runs: &[T],
    starts: [usize; RUNS],
    offsets: &Offsets,
) -> [[[T; LANES]; RUNS]; ROWS] {
    let operands = Operands { scalars, runs, starts, offsets };
    match level.set() {
        Set::Portable => operands.sum(|sum: [T; LANES], scalar, values| {
            std::array::from_fn(|lane| sum[lane].plus(scalar.times(values[lane])))
        }),
        // SAFETY: a level exists only where the processor has its features.
        #[cfg(target_arch = "x86_64")]
        Set::Avx2 => unsafe { operands.sum_avx2() },
        #[cfg(target_arch = "x86_64")]
        Set::Avx512 => unsafe { operands.sum_avx512() },
    }
}

struct Operands<'a, T, const RUNS: usize> {
    scalars: &'a [T],
    runs: &'a [T],
    starts: [usize; RUNS],
    offsets: &'a Offsets,
}

impl<T: Element, const RUNS: usize> Operands<'_, T, RUNS> {
    /// `Lanes` is whatever holds eight elements in registers. Left to itself, the compiler would scatter the sums.
    #[inline(always)]
    fn sum<Lanes: Pod, const ROWS: usize>(
        &self,
        mul_add: impl Fn(Lanes, T, Lanes) -> Lanes,
    ) -> [[[T; LANES]; RUNS]; ROWS] {
        let mut bases = [self.runs.as_ptr(); RUNS];
        for (base, &start) in bases.iter_mut().zip(&self.starts) {
            *base = self.runs[start..][..self.offsets.largest + LANES].as_ptr();
        }
        let mut sums = [[Lanes::zeroed(); RUNS]; ROWS];
        for (scalars, &offset) in self.scalars.as_chunks::<ROWS>().0.iter().zip(&self.offsets.list) {
            for run in 0..RUNS {
                // SAFETY: each base is followed by the largest offset and eight more elements.
                let values = bytemuck::cast(unsafe { bases[run].add(offset).cast::<[T; LANES]>().read() });
                for row in 0..ROWS {
                    sums[row][run] = mul_add(sums[row][run], scalars[row], values);
                }
            }
        }
        bytemuck::cast(sums)
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn sum_avx2<const ROWS: usize>(&self) -> [[[T; LANES]; RUNS]; ROWS] {
        // SAFETY: this function has the feature.
        self.sum(|sum: [_; 2], scalar, values| unsafe {
            [scalar.mul_add_avx2(values[0], sum[0]), scalar.mul_add_avx2(values[1], sum[1])]
        })
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,avx512dq")]
    fn sum_avx512<const ROWS: usize>(&self) -> [[[T; LANES]; RUNS]; ROWS] {
        // SAFETY: this function has the features.
        self.sum(|sum, scalar, values| unsafe { scalar.mul_add_avx512(values, sum) })
    }
}

/// Regroups the rows of a matrix, `group` at a time, as `[group of rows][column][row]`, filling up with zeros.
pub(super) fn interleave<T: Element>(matrix: &[T], columns: usize, group: usize) -> Vec<T> {
    let mut out = vec![T::default(); (matrix.len() / columns).next_multiple_of(group) * columns];
    for (row, values) in matrix.chunks(columns).enumerate() {
        let panel = &mut out[row / group * group * columns..];
        for (column, &value) in values.iter().enumerate() {
            panel[column * group + row % group] = value;
        }
    }
    out
}
