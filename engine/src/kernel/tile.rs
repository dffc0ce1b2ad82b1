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

/// Calls `store(row, run, sums)`, where `sums[lane]` = Σ_k `scalars[row][k]` × `runs[starts[run] + offsets[k] + lane]`.
#[inline(always)]
pub(super) fn tile<T: Element, const ROWS: usize, const RUNS: usize>(
    level: Level,
    scalars: [&[T]; ROWS],
    runs: &[T],
    starts: [usize; RUNS],
    offsets: &Offsets,
    store: impl FnMut(usize, usize, [T; LANES]),
) {
    let operands = Operands { scalars, runs, starts, offsets };
    match level.set() {
        Set::Portable => operands.sum(
            store,
            |sum: [T; LANES], scalar, values: [T; LANES]| {
                std::array::from_fn(|lane| sum[lane].plus(scalar.times(values[lane])))
            },
            |sum| sum,
        ),
        // SAFETY: a level exists only where the processor has its features.
        #[cfg(target_arch = "x86_64")]
        Set::Avx2 => unsafe { operands.sum_avx2(store) },
        #[cfg(target_arch = "x86_64")]
        Set::Avx512 => unsafe { operands.sum_avx512(store) },
    }
}

struct Operands<'a, T, const ROWS: usize, const RUNS: usize> {
    scalars: [&'a [T]; ROWS],
    runs: &'a [T],
    starts: [usize; RUNS],
    offsets: &'a Offsets,
}

impl<T: Element, const ROWS: usize, const RUNS: usize> Operands<'_, T, ROWS, RUNS> {
    /// `Lanes` and `Sums` are whatever holds eight elements in registers. Left to itself, the compiler would scatter the sums.
    #[inline(always)]
    fn sum<Lanes: Pod, Sums: Pod>(
        &self,
        mut store: impl FnMut(usize, usize, [T; LANES]),
        mul_add: impl Fn(Sums, &T, Lanes) -> Sums,
        finish: impl Fn(Sums) -> Lanes,
    ) {
        let mut bases = [self.runs.as_ptr(); RUNS];
        let mut scalars = self.scalars;
        for (base, &start) in bases.iter_mut().zip(&self.starts) {
            *base = self.runs[start..][..self.offsets.largest + LANES].as_ptr();
        }
        for row in &mut scalars {
            *row = &row[..self.offsets.len()];
        }
        let mut sums = [[Sums::zeroed(); RUNS]; ROWS];
        for (term, &offset) in self.offsets.list.iter().enumerate() {
            for run in 0..RUNS {
                // SAFETY: each base is followed by the largest offset and eight more elements.
                let values = bytemuck::cast(unsafe { bases[run].add(offset).cast::<[T; LANES]>().read() });
                for row in 0..ROWS {
                    sums[row][run] = mul_add(sums[row][run], &scalars[row][term], values);
                }
            }
        }
        for (row, sums) in { sums }.iter().enumerate() {
            for (run, &sums) in sums.iter().enumerate() {
                store(row, run, bytemuck::cast(finish(sums)));
            }
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn sum_avx2(&self, store: impl FnMut(usize, usize, [T; LANES])) {
        // SAFETY: this function has the feature.
        unsafe {
            self.sum(store, |sums, scalar, values| scalar.mul_add_avx2(values, sums), |sums| T::lanes_avx2(sums))
        };
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,avx512dq")]
    fn sum_avx512(&self, store: impl FnMut(usize, usize, [T; LANES])) {
        // SAFETY: this function has the features.
        self.sum(store, |sum, scalar, values| unsafe { scalar.mul_add_avx512(values, sum) }, |sum| sum);
    }
}

/// `ROWS` rows of `matrix`, each of `columns` values. Where it has fewer, the last is repeated.
#[inline(always)]
pub(super) fn rows_of<T, const ROWS: usize>(matrix: &[T], columns: usize) -> [&[T]; ROWS] {
    std::array::from_fn(|row| &matrix[(row * columns).min(matrix.len() - columns)..])
}
