//! The hot loops: convolution, matrix products, bit packing and bit slicing. The only home of `unsafe`.
//!
//! Each loop is written once, over eight lanes, and compiled for every instruction set that [`dispatch`] knows.
//! Only Winograd's products have a second form, for AVX2.

#![allow(unsafe_code)]

mod conv;
mod dense;
mod direct;
mod dispatch;
mod element;
pub(crate) mod pack;
mod tile;
mod vector;
mod window;
mod winograd;

pub(crate) use conv::Conv;
pub(crate) use dense::Dense;
pub(crate) use dispatch::{simd_level, vectorized};
pub(crate) use element::Element;
pub(crate) use vector::{LANES, Vector, bit_planes, prefetch, tabulate};
pub(crate) use window::{Axis, Window};

#[cfg(test)]
mod tests;
