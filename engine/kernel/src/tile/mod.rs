//! The register tile under convolution and matrix products: up to eight rows of values times a panel of 16 filters.
//!
//! The filters are the lanes, and each value is broadcast from wherever it lies. So one loop serves any stride,
//! dilation and size of plane. Every level adds the terms of a sum in the same order, and gives the same bits.
//! Floats are never fused, as a processor without FMA could match that only at a tenth of the speed.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod portable;

use bytemuck::Pod;

use super::{
    Element, Vector,
    dispatch::{Level, Set},
    panels::{Format, PANEL},
    prefetch,
};

/// The most rows that share one pass over a panel.
pub(super) const ROWS: usize = 8;
/// The width of an IFMA product. Where that is enough, every level extends the sign from there.
const IFMA_BITS: u32 = 52;

/// One result for each filter of a panel.
pub(super) type Sums = [Vector; 2];

/// Where each term of a sum lies, counted from the start of its row.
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

/// The operands of `sums[row][filter]` = Σ_k `panel[k][filter]` × `values[starts[row] + offsets[k]]` + `bias[filter]`.
#[derive(Clone, Copy)]
pub(super) struct Tile<'a> {
    pub(super) panel: &'a [Vector],
    /// They have been through [`Multiplier::prepare`].
    pub(super) values: &'a [u64],
    pub(super) starts: &'a [usize],
    pub(super) offsets: &'a Offsets,
    /// It has a value for each filter that the panel really has. Sums beyond those may be left as they were.
    pub(super) bias: &'a [u64],
    /// Weights that a later tile needs, to be brought into the cache meanwhile.
    pub(super) upcoming: &'a [Vector],
}

/// The arithmetic of one layer.
#[derive(Clone, Copy)]
pub(super) struct Multiplier {
    pub(super) level: Level,
    pub(super) format: Format,
    /// A ring element's result is a signed number of this many bits.
    pub(super) bits: u32,
}

impl Multiplier {
    /// Only the low `ring` bits of a ring element's result need be right.
    pub(super) fn new(level: Level, format: Format, ring: u32) -> Self {
        Self { level, format, bits: if ring <= IFMA_BITS { IFMA_BITS } else { 64 } }
    }

    /// Puts `values` into the form in which the tile reads them. Zero stays zero.
    pub(super) fn prepare(self, values: &mut [u64]) {
        self.level.run(
            #[inline(always)]
            || match (self.level.set(), self.format) {
                (_, Format::Single) => {
                    values.iter_mut().for_each(|value| *value = (f64::from_bits(*value) as f32).to_bits().into());
                }
                #[cfg(target_arch = "x86_64")]
                (Set::Avx2, Format::Narrow) => values.iter_mut().for_each(|value| *value = avx2::signed_halves(*value)),
                _ => {}
            },
        );
    }

    /// Fills one of the `sums` for each start of the `tile`.
    pub(super) fn multiply(self, tile: &Tile, sums: &mut [Sums]) {
        assert_eq!(tile.panel.len(), tile.offsets.len() * self.format.vectors());
        assert!(tile.starts.iter().all(|start| start + tile.offsets.largest < tile.values.len()));
        let sums = &mut sums[..tile.starts.len()];
        // SAFETY: the tile was checked above, and a level exists only where the processor has its features.
        unsafe {
            match self.level.set() {
                Set::Portable => portable::multiply(self, tile, sums),
                #[cfg(target_arch = "x86_64")]
                Set::Avx2 => avx2::multiply(self, tile, sums),
                #[cfg(target_arch = "x86_64")]
                Set::Avx512 => avx512::multiply(self, tile, sums),
            }
        }
    }

    /// Adds the `bias` to each of the `sums`.
    #[inline(always)]
    fn finish(self, bias: &[u64], sums: &mut [Sums]) {
        let bias = [Vector::load(bias, 0), Vector::load(bias, 1)];
        let sign = Vector::splat(1 << (self.bits - 1));
        for sums in sums {
            super::dispatch::keep_lanes();
            for (sum, bias) in sums.iter_mut().zip(bias) {
                *sum = match self.format {
                    Format::Narrow | Format::Wide => (*sum + bias + sign).low(self.bits) - sign,
                    Format::Single | Format::Double => {
                        sum.zip(bias, |sum, bias| f64::from_bits(sum).plus(f64::from_bits(bias)).to_bits())
                    }
                };
            }
        }
    }
}

/// One format's multiply-add in the registers of one level, for a panel or half of one.
///
/// The functions are unsafe because the processor must have that level's features.
trait Registers {
    /// One term's weights as they lie in the panel.
    type Stored: Pod;
    /// The same, ready to be multiplied.
    type Weights: Copy;
    /// Running sums, in whatever form suits the instructions.
    type Partial: Pod;
    /// The sums as 64-bit elements.
    type Finished: Pod;

    unsafe fn load(stored: &Self::Stored) -> Self::Weights;
    unsafe fn mul_add(weights: Self::Weights, value: &u64, sums: Self::Partial) -> Self::Partial;
    unsafe fn finish(sums: Self::Partial) -> Self::Finished;
}

/// Computes the sums without their bias: `MOST` rows at a time, then four, then one.
///
/// # Safety
/// The processor must have the features of `R`, and the tile must pass the checks of [`Multiplier::multiply`].
#[inline(always)]
unsafe fn sum<R: Registers, const MOST: usize>(tile: &Tile, sums: &mut [Sums]) {
    let filters_at_once = size_of::<R::Finished>() / size_of::<u64>();
    for part in 0..tile.bias.len().min(PANEL).div_ceil(filters_at_once) {
        let mut row = 0;
        while row < sums.len() {
            let starts = &tile.starts[row..];
            let sums = &mut sums[row..];
            // SAFETY: the caller's promises are the same.
            row += unsafe {
                match sums.len() {
                    left if left >= MOST => sum_rows::<R, MOST>(tile, part, starts, sums),
                    4.. if MOST > 4 => sum_rows::<R, 4>(tile, part, starts, sums),
                    _ => sum_rows::<R, 1>(tile, part, starts, sums),
                }
            };
        }
    }
}

/// Computes one `part` of the first `COUNT` sums, and returns `COUNT`.
///
/// # Safety
/// As for [`sum`]. The `starts` must be among the tile's.
#[inline(always)]
unsafe fn sum_rows<R: Registers, const COUNT: usize>(
    tile: &Tile,
    part: usize,
    starts: &[usize],
    sums: &mut [Sums],
) -> usize {
    let parts = size_of::<Sums>() / size_of::<R::Finished>();
    let mut rows = [tile.values.as_ptr(); COUNT];
    for (row, &start) in rows.iter_mut().zip(starts) {
        *row = row.wrapping_add(start);
    }
    let mut partial = [<R::Partial as bytemuck::Zeroable>::zeroed(); COUNT];
    let terms = bytemuck::cast_slice::<_, R::Stored>(tile.panel).chunks_exact(parts);
    let upcoming: &[u8] = bytemuck::cast_slice(tile.upcoming);
    let step = upcoming.len().div_ceil(tile.offsets.len());
    let mut fetched = 0;
    for (stored, &offset) in terms.zip(&tile.offsets.list) {
        prefetch(upcoming, fetched);
        fetched += step;
        // SAFETY: the processor has the features, and every start is followed by the largest offset.
        unsafe {
            let weights = R::load(&stored[part]);
            for row in 0..COUNT {
                partial[row] = R::mul_add(weights, &*rows[row].add(offset), partial[row]);
            }
        }
    }
    for (sums, partial) in sums[..COUNT].iter_mut().zip(partial) {
        // SAFETY: the processor has the features.
        bytemuck::cast_slice_mut(sums)[part] = unsafe { R::finish(partial) };
    }
    COUNT
}
