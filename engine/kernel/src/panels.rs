//! A matrix of weights, held as narrow as it can be and in the order in which the register tile reads it.

use bytemuck::Pod;

use super::{
    Element, LANES, Vector,
    dispatch::{Level, keep_lanes},
    transpose::Matrix,
    vectorized,
};

/// The number of filters that the register tile applies at once.
pub(super) const PANEL: usize = 2 * LANES;

/// The type in which weights are held.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Format {
    /// Ring elements that fit an `i32`, as public weights nearly always do.
    Narrow,
    /// Any ring elements, such as shares of secret weights.
    Wide,
    /// `f32`, in which the sums are formed too.
    Single,
    /// `f64`.
    Double,
}

impl Format {
    /// The narrowest format that holds `growth` times any of the `weights`, and gives results of `ring` bits.
    pub(super) fn of<T: Element>(weights: &[T], growth: u64, ring: u32) -> Self {
        if !T::WRAPS {
            return if ring <= 32 { Self::Single } else { Self::Double };
        }
        let limit = (1 << 31) / growth;
        let mut misfits = false;
        vectorized(
            #[inline(always)]
            || {
                for weight in bytemuck::cast_slice::<T, u64>(weights) {
                    misfits |= weight.wrapping_add(limit) >= 2 * limit;
                }
            },
        );
        if misfits { Self::Wide } else { Self::Narrow }
    }

    /// The number of vectors that hold one weight of each filter of a panel.
    pub(super) const fn vectors(self) -> usize {
        match self {
            Self::Narrow | Self::Single => 1,
            Self::Wide | Self::Double => 2,
        }
    }
}

/// Weights as `[group][panel][term][filter of the panel]`. Zeros fill up the last panel of each group.
pub(super) struct Panels {
    vectors: Vec<Vector>,
    panel_size: usize,
}

impl Panels {
    /// Packs `weights`, which is `[group][filter][term]` with so many `filters` in each group.
    pub(super) fn new(level: Level, format: Format, weights: &[u64], filters: usize, terms: usize) -> Self {
        let panel_size = terms * format.vectors();
        let groups = weights.chunks(filters * terms);
        let mut vectors = Vec::with_capacity(groups.len() * filters.div_ceil(PANEL) * panel_size);
        for panel in groups.flat_map(|group| group.chunks(PANEL * terms)) {
            match format {
                Format::Narrow => pack(level, panel, terms, &mut vectors, |weight| weight as u32),
                Format::Single => pack(level, panel, terms, &mut vectors, |weight| f64::from_bits(weight) as f32),
                Format::Wide | Format::Double => pack(level, panel, terms, &mut vectors, |weight| weight),
            }
        }
        Self { vectors, panel_size }
    }

    /// The panel at `index`, counted through all groups.
    pub(super) fn get(&self, index: usize) -> &[Vector] {
        &self.vectors[index * self.panel_size..][..self.panel_size]
    }

    /// The panel after the one at `index`, in `count` pieces for as many tiles to prefetch. The first follows the last.
    pub(super) fn pieces_after(&self, index: usize, count: usize) -> impl Iterator<Item = &[Vector]> {
        let next = (index + 1) % (self.vectors.len() / self.panel_size);
        self.get(next).chunks(self.panel_size.div_ceil(count))
    }
}

/// Appends one panel, a piece at a time so that the transposition stays in the first-level cache.
fn pack<W: Pod>(level: Level, panel: &[u64], terms: usize, vectors: &mut Vec<Vector>, convert: impl Fn(u64) -> W) {
    const PIECE: usize = 64;
    let mut transposed = [[Vector::ZERO; 2]; PIECE];
    let transposed: &mut [u64] = bytemuck::cast_slice_mut(&mut transposed);
    for first in (0..terms).step_by(PIECE) {
        let columns = PIECE.min(terms - first);
        let piece = Matrix { values: &panel[first..], pitch: terms, rows: panel.len() / terms, columns };
        piece.transpose(level, transposed, PANEL);
        level.run(
            #[inline(always)]
            || {
                for weights in transposed[..columns * PANEL].chunks_exact(size_of::<Vector>() / size_of::<W>()) {
                    keep_lanes();
                    let mut vector = [Vector::ZERO];
                    let lanes: &mut [W] = bytemuck::cast_slice_mut(&mut vector);
                    lanes.iter_mut().zip(weights).for_each(|(lane, &weight)| *lane = convert(weight));
                    vectors.push(vector[0]);
                }
            },
        );
    }
}
