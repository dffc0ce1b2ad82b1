//! SecMatInv reveals Y = Z·X for the dealer's random Z, and computes X⁻¹ = Y⁻¹·Z.

use nalgebra::{DMatrix, DVector};

use super::{
    Need, PRODUCT_SCALE, Party, Shared,
    matrix::{LARGEST_NOISE, deal_product, decode, encode, product, square_size},
    sampler::{FACTOR_SCALE, Sampler},
};
use crate::{Error, Result, share::Wide};

/// Up to this condition number an inverse in f64 has about six digits, and each refinement adds as many.
const WORST_CONDITION: f64 = 1e10;
const REFINEMENTS: usize = 2;
const COARSE_MASK_SCALE: u32 = 60;
const INVERSE_SCALE: u32 = 84;

/// Deals the product by Z, and a coarser copy of Z. A Gaussian Z would now and then be ill-conditioned itself, so its
/// singular values are drawn within a factor of 4.
pub(super) fn deal(sampler: &mut Sampler, size: usize) -> Vec<Wide> {
    let stretch = DMatrix::from_diagonal(&DVector::from_fn(size, |_, _| (2.0 * sampler.unit()).exp2()));
    let z = sampler.orthogonal(size) * stretch * sampler.orthogonal(size) * sampler.log_factor().exp2();
    let material = deal_product(sampler, &z);
    let coarsen = |z: &Wide| z.rescaled(FACTOR_SCALE, COARSE_MASK_SCALE).signed(128);
    let coarse_z = material[size * size..][..size * size].iter().map(coarsen).collect();
    [material, coarse_z].concat()
}

impl Party {
    /// SecMatInv computes the inverse, in two rounds. It reveals Z·X for a random Z, and with that XᵀX up to a mask
    /// and a distortion of at most 16. A positive definite X is the root of XᵀX, so **the parties see such a matrix
    /// itself**, roughly and up to its scale.
    ///
    /// Domain: up to 256 rows. A singular matrix is an error, and so may be one with a condition number beyond 1e7 or
    /// a singular value below 1e-8. If a singular value is below 1e-6, the error of every entry is relative to the
    /// largest one.
    #[doc(alias = "SecMatInv")]
    pub async fn inverse(&self, x: &Shared) -> Result<Shared> {
        let size = square_size(x)?;
        let area = size * size;
        let material = self.take(Need::Inverse(size), x.len() / area).await?;
        let items: Vec<&[Wide]> = material.chunks(Need::Inverse(size).size()).collect();
        let revealed = self.reveal_matrices(x, &items).await;
        let mut inverses = Vec::with_capacity(x.len());
        for (index, (y, item)) in revealed.chunks(area).zip(items).enumerate() {
            let inverse = invert(y, size).ok_or_else(|| {
                Error::Domain(format!(
                    "matrix {index} is singular, or too near it to be inverted; scale its rows and columns to a like \
                     size, or add a multiple of the identity"
                ))
            })?;
            inverses.extend(product(&inverse, &item[3 * area..], size));
        }
        Ok(Shared::new(x.shape(), INVERSE_SCALE + COARSE_MASK_SCALE, inverses))
    }
}

/// Inverts a revealed matrix by iterative refinement: the residual of an inverse in f64 is computed exactly in the ring.
fn invert(y: &[Wide], size: usize) -> Option<Vec<Wide>> {
    let rounded = decode(y, PRODUCT_SCALE);
    let norm = rounded.norm();
    let is_sound = |inverse: &DMatrix<f64>| inverse.norm() < (WORST_CONDITION / norm).min(LARGEST_NOISE.recip());
    let estimate = rounded.lu().try_inverse().filter(is_sound)?;
    let mut inverse = encode(&estimate, INVERSE_SCALE);
    for _ in 0..REFINEMENTS {
        let mut excess = product(y, &inverse, size);
        for diagonal in excess.iter_mut().step_by(size + 1) {
            *diagonal = *diagonal - (Wide::new(1) << (PRODUCT_SCALE + INVERSE_SCALE));
        }
        let correction = encode(&(&estimate * decode(&excess, PRODUCT_SCALE + INVERSE_SCALE)), INVERSE_SCALE);
        inverse.iter_mut().zip(correction).for_each(|(entry, correction)| *entry = *entry - correction);
    }
    Some(inverse)
}
