//! The protocols on matrices share these steps. The last two axes hold a matrix, and any before them a batch.

use nalgebra::DMatrix;

use super::{
    Party, Shared,
    sampler::{FACTOR_SCALE, Sampler},
};
use crate::{Error, Result, share::Wide};

/// A matrix to invert or decompose has at most this many rows.
const MAX_SIZE: usize = 256;
/// A revealed matrix carries noise of about 2^−64 times its mask, which stays below this for any mask.
pub(super) const LARGEST_NOISE: f64 = 1.0 / (1u32 << 30) as f64;

/// Adds a·b to `sum`. All three are in C order, and `b` has `inner` rows.
pub(super) fn add_product(sum: &mut [Wide], a: &[Wide], b: &[Wide], inner: usize) {
    let columns = b.len() / inner;
    for (sum, a) in sum.chunks_mut(columns).zip(a.chunks(inner)) {
        for (&a, b) in a.iter().zip(b.chunks(columns)) {
            sum.iter_mut().zip(b).for_each(|(sum, &b)| *sum = *sum + a * b);
        }
    }
}

/// Computes a·b for square matrices of `size` rows.
pub(super) fn product(a: &[Wide], b: &[Wide], size: usize) -> Vec<Wide> {
    let mut product = vec![Wide::ZERO; size * size];
    add_product(&mut product, a, b, size);
    product
}

/// Computes a·b − c for square matrices of `size` rows.
pub(super) fn product_less(a: &[Wide], b: &[Wide], c: &[Wide], size: usize) -> Vec<Wide> {
    product(a, b, size).into_iter().zip(c).map(|(product, &c)| product - c).collect()
}

/// Turns a matrix into ring elements in C order.
pub(super) fn encode(matrix: &DMatrix<f64>, scale: u32) -> Vec<Wide> {
    matrix.transpose().iter().map(|&value| Wide::encode(value, scale)).collect()
}

/// Turns ring elements in C order into a square matrix.
pub(super) fn decode(elements: &[Wide], scale: u32) -> DMatrix<f64> {
    let size = elements.len().isqrt();
    DMatrix::from_row_iterator(size, size, elements.iter().map(|element| element.decode(scale)))
}

/// Deals a uniform mask R, `factor` as Z, and Z·R less noise.
pub(super) fn deal_product(sampler: &mut Sampler, factor: &DMatrix<f64>) -> Vec<Wide> {
    let r = sampler.masks(factor.len());
    let z: Vec<Wide> = factor.transpose().iter().map(|&value| sampler.dithered(value, FACTOR_SCALE)).collect();
    let largest = factor.amax();
    let noise: Vec<Wide> = r.iter().map(|_| sampler.noise(largest)).collect();
    let zr = product_less(&z, &r, &noise, factor.nrows());
    [r, z, zr].concat()
}

/// Returns the number of rows of the square matrices in `x`.
pub(super) fn square_size(x: &Shared) -> Result<usize> {
    match x.shape() {
        [.., rows @ 1..=MAX_SIZE, columns] if rows == columns => Ok(*rows),
        shape => Err(Error::InvalidInput(format!("shape {shape:?} does not end in a square of 1 to {MAX_SIZE} rows"))),
    }
}

impl Party {
    /// Reveals each Z·X in two rounds, at [`PRODUCT_SCALE`](super::PRODUCT_SCALE). Each of `items` begins with what
    /// [`deal_product`] makes.
    pub(super) async fn reveal_matrices(&self, x: &Shared, items: &[&[Wide]]) -> Vec<Wide> {
        let size = x.shape()[x.shape().len() - 1];
        let area = size * size;
        let opened = self.open_masked(x, items.iter().flat_map(|item| &item[..area]).copied()).await;
        let products = items
            .iter()
            .zip(opened.chunks(area))
            .flat_map(|(item, c)| product_less(&item[area..][..area], c, &item[2 * area..], size));
        self.inner.open_wide(Wide::BYTES, products.collect()).await
    }
}
