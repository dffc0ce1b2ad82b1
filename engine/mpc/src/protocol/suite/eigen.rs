//! SecMatEigen reveals Y = t·PᵀXP, which has X's eigenvalues times t and its eigenvectors turned by Pᵀ.
//!
//! The dealer supplies an orthogonal P and a positive t, which keeps the order and the lengths and saves the paper's
//! rounds for P⁻¹ and 1/t.

use super::{
    Need, PRODUCT_SCALE, Party, SCALE, Shared,
    matrix::{deal_product, decode, encode, product, product_less, square_size},
    sampler::{FACTOR_SCALE, SPAN_BITS, Sampler},
    spectrum::Spectrum,
};
use crate::{Error, Result, share::Wide};

const ROTATION_SCALE: u32 = 52;
/// The least mask that an accurate result needs is rounded to this many fraction bits.
const LEAST_MASK_SCALE: u32 = 16;

/// Deals the product by t·Pᵀ, and then a uniform mask R, P, R·P and 1/t.
pub(super) fn deal(sampler: &mut Sampler, size: usize) -> Vec<Wide> {
    let rotation = sampler.orthogonal(size);
    let t = sampler.log_factor().exp2();
    let masking = deal_product(sampler, &(rotation.transpose() * t));
    let r = sampler.masks(size * size);
    let p = encode(&rotation, ROTATION_SCALE);
    let rp = product(&r, &p, size);
    [masking, r, p, rp, vec![Wide::encode(t.recip(), FACTOR_SCALE)]].concat()
}

fn refusal(matrix: usize) -> Error {
    Error::Domain(format!(
        "matrix {matrix} has eigenvalues that are complex, or too sensitive to rounding to be found within 1e-6; \
         pass a symmetric matrix, scaled to entries below 1e6"
    ))
}

impl Party {
    /// SecMatEigen finds the eigenvalues in rising order, and the eigenvectors as columns of unit length, in three
    /// rounds. It reveals the matrix in a random basis times a mask: so the ratios of its eigenvalues, their signs,
    /// and the angles between its eigenvectors.
    ///
    /// The parties estimate the error of each eigenvalue λ, and refuse a matrix if one may be off by more than
    /// 1e-6 × max(1, |λ|). Where that depends on the matrix's hidden scale, as for a singular one, they take two more
    /// rounds to [`compare`](Self::compare) the estimate with its limit. An eigenvector v has |Xv − λv| within the same
    /// limit, so the vectors of close eigenvalues may be mixed.
    ///
    /// Domain: up to 256 rows. Complex eigenvalues are an error, and so are real ones that rounding moves too far:
    /// those of a matrix that is far from symmetric, and small ones beside entries of about 1e8.
    #[doc(alias = "SecMatEigen")]
    pub async fn eigen(&self, x: &Shared) -> Result<(Shared, Shared)> {
        let size = square_size(x)?;
        let area = size * size;
        let material = self.take(Need::Eigen(size), x.len() / area).await?;
        let items: Vec<&[Wide]> = material.chunks(Need::Eigen(size).size()).collect();
        let r = |item: usize| &items[item][3 * area..][..area];
        let p = |item: usize| &items[item][4 * area..][..area];
        let rp = |item: usize| &items[item][5 * area..][..area];
        let reciprocal_t = |item: usize| items[item][6 * area];

        let opened = self.open_masked(x, (0..items.len()).flat_map(r).copied()).await;
        let xp = opened.chunks(area).enumerate().flat_map(|(item, c)| product_less(c, p(item), rp(item), size));
        let revealed = self.reveal_matrices(&Shared::new(x.shape(), SCALE + ROTATION_SCALE, xp), &items).await;

        let mut values = Vec::new();
        let mut vectors = Vec::new();
        let mut doubts = Vec::new();
        for (item, y) in revealed.chunks(area).enumerate() {
            let spectrum = Spectrum::of(&decode(y, PRODUCT_SCALE))
                .filter(|spectrum| spectrum.least_mask < SPAN_BITS.exp2())
                .ok_or_else(|| refusal(item))?;
            values.extend(spectrum.values.iter().map(|&value| Wide::encode(value, SCALE) * reciprocal_t(item)));
            vectors.extend(product(p(item), &encode(&spectrum.vectors, ROTATION_SCALE), size));
            if spectrum.least_mask > 1.0 {
                doubts.push((item, Wide::encode(spectrum.least_mask, LEAST_MASK_SCALE) * reciprocal_t(item)));
            }
        }
        self.require_at_most_one(&doubts).await?;
        let values = Shared::new(&x.shape()[..x.shape().len() - 1], SCALE + FACTOR_SCALE, values);
        Ok((values, Shared::new(x.shape(), 2 * ROTATION_SCALE, vectors)))
    }

    /// Takes matrices' indices, each with a share of its error over the limit, and refuses the first that is above 1.
    async fn require_at_most_one(&self, doubts: &[(usize, Wide)]) -> Result<()> {
        if doubts.is_empty() {
            return Ok(());
        }
        let ratios = Shared::new(&[doubts.len()], LEAST_MASK_SCALE + FACTOR_SCALE, doubts.iter().map(|doubt| doubt.1));
        let orders = self.compare(&ratios, &self.scalar(1.0)?).await?;
        orders.iter().position(|order| order.is_gt()).map_or(Ok(()), |at| Err(refusal(doubts[at].0)))
    }
}
