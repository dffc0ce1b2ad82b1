//! What the linear layers compute with: ring elements for shares, f64 for plain evaluation.

use super::Vector;

/// A number of 64 bits. The kernels move it as a `u64`, and only their arithmetic tells the two kinds apart.
pub trait Element: bytemuck::Pod + Default + PartialEq + Send + Sync {
    /// Whether this is the ring.
    const WRAPS: bool;

    fn plus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
}

impl Element for u64 {
    const WRAPS: bool = true;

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
    const WRAPS: bool = false;

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        self + other
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        self * other
    }
}

/// The sums of lanes that hold elements of type `T`.
#[inline(always)]
pub(super) fn plus<T: Element>(x: Vector, y: Vector) -> Vector {
    x.zip(y, |x, y| bytemuck::cast(T::plus(bytemuck::cast(x), bytemuck::cast(y))))
}

/// The products of lanes that hold elements of type `T`.
#[inline(always)]
pub(super) fn times<T: Element>(x: Vector, y: Vector) -> Vector {
    x.zip(y, |x, y| bytemuck::cast(T::times(bytemuck::cast(x), bytemuck::cast(y))))
}
