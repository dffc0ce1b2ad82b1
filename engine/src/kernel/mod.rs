//! The hot loops: convolution, matrix products, bit packing and bit slicing. The only home of `unsafe`.
//!
//! Each loop is written once, over eight lanes, and compiled for every instruction set that [`dispatch`] knows.
//! Only the register [`tile`], the [`transpose`] and the [`carryless`] products have a form for each.

#![allow(unsafe_code)]

mod carryless;
mod conv;
mod dense;
mod depthwise;
mod direct;
mod dispatch;
mod element;
mod keystream;
mod long;
pub(crate) mod pack;
mod pairs;
mod panels;
#[cfg(feature = "workloads")]
pub(crate) mod peak;
mod planes;
mod pool;
mod staging;
mod thin;
mod tile;
mod transpose;
mod vector;
mod window;
mod winograd;

pub(crate) use carryless::{Field, dual};
pub(crate) use conv::Conv;
pub(crate) use dense::Dense;
#[cfg(feature = "workloads")]
pub(crate) use dispatch::Level;
pub(crate) use dispatch::{simd_level, vectorized};
pub(crate) use element::Element;
pub(crate) use keystream::RoundKeys;
pub(crate) use long::Long;
pub(crate) use pairs::multiply_pairs;
pub(crate) use planes::Geometry;
pub(crate) use vector::{LANES, Vector, append, append_rows, bit_planes, prefetch, tabulate};
pub(crate) use window::{Axis, Window};

#[cfg(test)]
mod tests;
