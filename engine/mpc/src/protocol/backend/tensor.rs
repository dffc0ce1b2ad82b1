//! Shares of any backend, as far as the executor and the composed gates compute with them.

use std::{
    borrow::Cow,
    num::Wrapping,
    ops::{Add, Sub},
};

use super::Session;
use crate::share::Shares;

/// One party's share of one value. It has only the linear operations, which a party can do on its own.
pub trait Scalar: Copy + Default + Add<Output = Self> + Sub<Output = Self> + Send + Sync {
    /// The product with a public `factor`.
    fn times(self, factor: u64) -> Self;

    /// The product with a public `bit`, without a branch.
    fn times_bit(self, bit: bool) -> Self;

    fn sum(shares: &[Self]) -> Self {
        shares.iter().fold(Self::default(), |sum, &share| sum + share)
    }
}

/// One party's shares of a tensor, or of a batch of tensors one after another.
pub trait Tensor: Default + Send + Sync {
    type Scalar: Scalar;

    fn len(&self) -> usize;

    fn from_scalars(scalars: Vec<Self::Scalar>) -> Self;

    fn scalars(&self) -> Cow<'_, [Self::Scalar]>;

    fn into_scalars(self) -> Vec<Self::Scalar> {
        self.scalars().into_owned()
    }

    /// The tensor that `moving` makes of each plane of this one's words. It may copy and drop words, but not compute.
    fn moved(&self, moving: impl Fn(&[u64]) -> Vec<u64>) -> Self;
}

pub type ScalarOf<S> = <<S as Session>::Tensor as Tensor>::Scalar;

impl Scalar for Wrapping<u64> {
    #[inline(always)]
    fn times(self, factor: u64) -> Self {
        self * Self(factor)
    }

    #[inline(always)]
    fn times_bit(self, bit: bool) -> Self {
        self & -Self(bit.into())
    }
}

/// Bare shares are their own scalars, so no conversion copies them.
impl Tensor for Shares {
    type Scalar = Wrapping<u64>;

    fn len(&self) -> usize {
        self.0.len()
    }

    fn from_scalars(scalars: Vec<Self::Scalar>) -> Self {
        Self(bytemuck::cast_vec(scalars))
    }

    fn scalars(&self) -> Cow<'_, [Self::Scalar]> {
        Cow::Borrowed(bytemuck::cast_slice(&self.0))
    }

    fn into_scalars(self) -> Vec<Self::Scalar> {
        bytemuck::cast_vec(self.0)
    }

    fn moved(&self, moving: impl Fn(&[u64]) -> Vec<u64>) -> Self {
        Self(moving(&self.0))
    }
}
