//! Defines a tensor of additive shares, and all that can be done with it without a round.

use std::fmt;

use ndarray::{ArrayD, ArrayViewD, Axis};

use super::{RANGE_BITS, SCALE, array};
use crate::{
    Error, Result,
    share::{Wide, broadcast_shape, fixed::power},
};

/// A tensor has at most this many elements.
const MAX_ELEMENTS: usize = 1 << 22;

/// A `Shared` holds one party's additive shares of a tensor of real numbers below 2^40 (about 1.1e12) in magnitude.
#[derive(Clone)]
pub struct Shared {
    #[doc(hidden)]
    pub values: ArrayD<Wide>,
    /// The values have this many fraction bits.
    #[doc(hidden)]
    pub scale: u32,
}

impl fmt::Debug for Shared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shared").field("shape", &self.shape()).finish_non_exhaustive()
    }
}

impl Shared {
    /// Returns the length of each axis.
    pub fn shape(&self) -> &[usize] {
        self.values.shape()
    }

    /// Adds `other`, with broadcasting.
    pub fn add(&self, other: &Self) -> Result<Self> {
        let [a, b] = Self::broadcast(self, other)?;
        let scale = self.scale.max(other.scale);
        let sums = a.values.iter().zip(&b.values).map(|(x, y)| x.rescaled(a.scale, scale) + y.rescaled(b.scale, scale));
        Ok(Self::new(a.shape(), scale, sums))
    }

    /// Subtracts `other`, with broadcasting.
    pub fn sub(&self, other: &Self) -> Result<Self> {
        self.add(&other.neg())
    }

    /// Negates every element.
    pub fn neg(&self) -> Self {
        self.map(self.scale, |share| -share)
    }

    /// Swaps the last two axes. A vector stays as it is.
    pub fn transpose(&self) -> Self {
        let mut swapped = self.clone();
        if let rank @ 2.. = self.shape().len() {
            swapped.values.swap_axes(rank - 2, rank - 1);
        }
        swapped
    }

    /// Puts the same elements, in C order, into another shape.
    pub fn reshape(&self, shape: &[usize]) -> Result<Self> {
        if size(shape)? != self.len() {
            return Err(Error::InvalidInput(format!("cannot reshape {:?} to {shape:?}", self.shape())));
        }
        Ok(Self::new(shape, self.scale, self.values.iter().copied()))
    }

    /// Sums along `axis`, which is dropped.
    pub fn sum(&self, axis: usize) -> Result<Self> {
        let values = self.values.fold_axis(self.axis(axis)?, Wide::ZERO, |sum, share| *sum + *share);
        Ok(Self { values, scale: self.scale })
    }

    /// Takes the slices at `indices` along `axis`.
    pub fn select(&self, axis: usize, indices: &[usize]) -> Result<Self> {
        let length = self.values.len_of(self.axis(axis)?);
        if let Some(index) = indices.iter().find(|&&index| index >= length) {
            return Err(Error::InvalidInput(format!("axis {axis} of {:?} has no index {index}", self.shape())));
        }
        size(&[self.len() / length.max(1), indices.len()])?;
        Ok(Self { values: self.values.select(Axis(axis), indices), scale: self.scale })
    }

    fn axis(&self, axis: usize) -> Result<Axis> {
        let absent = || Error::InvalidInput(format!("a tensor of shape {:?} has no axis {axis}", self.shape()));
        (axis < self.shape().len()).then_some(Axis(axis)).ok_or_else(absent)
    }

    #[doc(hidden)]
    pub fn new(shape: &[usize], scale: u32, values: impl IntoIterator<Item = Wide>) -> Self {
        Self { values: array(shape, values), scale }
    }

    /// Encodes plain numbers as ring elements.
    #[doc(hidden)]
    pub fn encode(values: ArrayViewD<f64>) -> Result<Self> {
        size(values.shape())?;
        match values.iter().position(|value| !in_range(*value)) {
            Some(index) => Err(Error::InvalidInput(format!(
                "element {index} is NaN, or 2^40 or more in magnitude; scale the data"
            ))),
            None => Ok(Self { values: values.mapv(|value| Wide::encode(value, SCALE)), scale: SCALE }),
        }
    }

    /// Decodes the numbers that the sum of all parties' shares stands for.
    #[doc(hidden)]
    pub fn decode(&self) -> Result<ArrayD<f64>> {
        let values = self.values.mapv(|sum| sum.decode(self.scale));
        match values.iter().position(|value| !in_range(*value)) {
            Some(index) => Err(Error::Domain(format!(
                "element {index} of an output, or a value before it, reached 2^40; scale the data"
            ))),
            None => Ok(values),
        }
    }

    #[doc(hidden)]
    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub(crate) fn map(&self, scale: u32, f: impl FnMut(Wide) -> Wide) -> Self {
        Self::new(self.shape(), scale, self.values.iter().copied().map(f))
    }

    fn broadcast(a: &Self, b: &Self) -> Result<[Self; 2]> {
        let shape = broadcast_shape(a.shape(), b.shape()).map_err(Error::InvalidInput)?;
        Ok([a.expand(&shape)?, b.expand(&shape)?])
    }

    pub(super) fn expand(&self, shape: &[usize]) -> Result<Self> {
        size(shape)?;
        let misfit = || Error::InvalidInput(format!("shape {:?} does not broadcast to {shape:?}", self.shape()));
        Ok(Self { values: self.values.broadcast(shape).ok_or_else(misfit)?.to_owned(), scale: self.scale })
    }
}

pub(super) fn in_range(value: f64) -> bool {
    value.abs() < power(RANGE_BITS)
}

/// Counts the elements of `shape`, or fails if they are too many.
pub(super) fn size(shape: &[usize]) -> Result<usize> {
    let bound = shape
        .iter()
        .try_fold(1usize, |size, &length| size.checked_mul(length.max(1)))
        .filter(|&size| size <= MAX_ELEMENTS);
    let too_large =
        || Error::InvalidInput(format!("shape {shape:?} exceeds the limit of {MAX_ELEMENTS} elements; work in parts"));
    bound.map(|_| shape.iter().product()).ok_or_else(too_large)
}
