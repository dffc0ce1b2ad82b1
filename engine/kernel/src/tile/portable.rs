//! The tile for any processor, in plain arithmetic.

use std::marker::PhantomData;

use bytemuck::Pod;

use super::{Element, Format, Multiplier, Registers, Sums, Tile, sum};

/// The number of filters at a time, which keeps the sums of two rows in registers.
const WIDTH: usize = 4;

/// # Safety
/// The tile must pass the checks of [`Multiplier::multiply`].
pub(super) unsafe fn multiply(multiplier: Multiplier, tile: &Tile, sums: &mut [Sums]) {
    // SAFETY: the caller has checked the tile, and these need no features.
    unsafe {
        match multiplier.format {
            Format::Narrow => sum::<Plain<i32>, 2>(tile, sums),
            Format::Wide => sum::<Plain<u64>, 2>(tile, sums),
            Format::Single => sum::<Plain<f32>, 4>(tile, sums),
            Format::Double => sum::<Plain<f64>, 4>(tile, sums),
        }
    }
    multiplier.finish(tile.bias, sums);
}

/// A weight as a panel holds it.
trait Weight: Pod {
    type Sum: Pod;

    fn mul_add(self, value: u64, sum: Self::Sum) -> Self::Sum;

    /// The bits of `sum` as a 64-bit element.
    fn finish(sum: Self::Sum) -> u64 {
        bytemuck::cast(sum)
    }
}

impl Weight for i32 {
    type Sum = u64;

    fn mul_add(self, value: u64, sum: u64) -> u64 {
        sum.plus(value.times(self as u64))
    }
}

impl Weight for u64 {
    type Sum = u64;

    fn mul_add(self, value: u64, sum: u64) -> u64 {
        sum.plus(value.times(self))
    }
}

impl Weight for f32 {
    type Sum = f32;

    fn mul_add(self, value: u64, sum: f32) -> f32 {
        sum + f32::from_bits(value as u32) * self
    }

    fn finish(sum: f32) -> u64 {
        f64::from(sum).to_bits()
    }
}

impl Weight for f64 {
    type Sum = f64;

    fn mul_add(self, value: u64, sum: f64) -> f64 {
        sum.plus(f64::from_bits(value).times(self))
    }
}

struct Plain<W>(PhantomData<W>);

impl<W: Weight> Registers for Plain<W> {
    type Stored = [W; WIDTH];
    type Weights = [W; WIDTH];
    type Partial = [W::Sum; WIDTH];
    type Finished = [u64; WIDTH];

    #[inline(always)]
    unsafe fn load(stored: &Self::Stored) -> Self::Weights {
        *stored
    }

    #[inline(always)]
    unsafe fn mul_add(weights: Self::Weights, value: &u64, sums: Self::Partial) -> Self::Partial {
        std::array::from_fn(|lane| weights[lane].mul_add(*value, sums[lane]))
    }

    #[inline(always)]
    unsafe fn finish(sums: Self::Partial) -> Self::Finished {
        sums.map(W::finish)
    }
}
