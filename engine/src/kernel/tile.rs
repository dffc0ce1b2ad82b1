//! The register tile under both convolution and matrix products.

use super::{LANES, dispatch::keep_lanes};

/// What the linear layers compute with: ring elements for shares, f64 for plain evaluation.
pub(crate) trait Element: Copy + Default + PartialEq + Send + Sync + 'static {
    fn plus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
}

impl Element for u64 {
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self.wrapping_add(other)
    }
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        self.wrapping_mul(other)
    }
}

// Never fused, so that every processor calibrates a model to the same bits.
impl Element for f64 {
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self + other
    }
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        self * other
    }
}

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
    scalars: &[T],
    runs: &[T],
    starts: [usize; RUNS],
    offsets: &Offsets,
) -> [[[T; LANES]; RUNS]; ROWS] {
    let bases = starts.map(|start| runs[start..][..offsets.largest + LANES].as_ptr());
    let mut sums = [[[T::default(); LANES]; RUNS]; ROWS];
    for (scalars, &offset) in scalars.as_chunks::<ROWS>().0.iter().zip(&offsets.list) {
        keep_lanes();
        for run in 0..RUNS {
            // SAFETY: each base is followed by the largest offset and eight more elements.
            let values = unsafe { bases[run].add(offset).cast::<[T; LANES]>().read() };
            for row in 0..ROWS {
                for lane in 0..LANES {
                    sums[row][run][lane] = sums[row][run][lane].plus(scalars[row].times(values[lane]));
                }
            }
        }
    }
    sums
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
