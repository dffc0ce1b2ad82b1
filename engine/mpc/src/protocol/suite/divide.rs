//! SecDiv reveals t·y for the dealer's mask t, and divides shares of t·x by it.

use futures::future::join;

use super::{
    FINEST_SCALE, Need, PRODUCT_SCALE, Party, SCALE, Shared, TRUNCATED_BYTES,
    broadcast::{Broadcast, Group},
    require_none,
    reveal::{TESTED_SIZE, TOLERANCE, deal_tested},
    sampler::Sampler,
};
use crate::{Result, share::Wide};

/// Counts the ring elements that [`deal`] makes.
pub(super) fn material_size(Group { left, right }: Group) -> usize {
    left + TESTED_SIZE * right + 2 * left * right
}

/// Deals a uniform mask a for each numerator and a tested mask t for each divisor. Then for each pair of them it deals
/// a·t, and the uniform mask under which t·x is truncated.
pub(super) fn deal(sampler: &mut Sampler, group: Group, tolerance: f64) -> Vec<Wide> {
    let mut material = sampler.masks(group.left);
    for _ in 0..group.right {
        let factor = sampler.sign() * sampler.log_factor().exp2();
        material.extend(deal_tested(sampler, factor, tolerance));
    }
    for (numerator, divisor) in group.pairs() {
        let t = material[group.left + TESTED_SIZE * divisor + 1];
        material.extend([material[numerator] * t, sampler.bits(8 * TRUNCATED_BYTES as u32)]);
    }
    material
}

impl Party {
    /// SecDiv computes x / y, in two rounds. It reveals each element of y once, times a mask of either sign, however
    /// often it is broadcast. It reveals nothing of x.
    ///
    /// Domain: the quotient is in range. A divisor below 5e-10 in magnitude is an error.
    #[doc(alias = "SecDiv")]
    pub async fn div(&self, x: &Shared, y: &Shared) -> Result<Shared> {
        self.divide(x, y, TOLERANCE, "of the divisor is zero, or within 5e-10 of it; leave it out or scale it up").await
    }

    /// Divides, or fails with `problem` if a divisor is within `tolerance` of zero.
    pub(super) async fn divide(&self, x: &Shared, y: &Shared, tolerance: f64, problem: &str) -> Result<Shared> {
        let broadcast = Broadcast::new(x.shape(), y.shape())?;
        if broadcast.is_empty() {
            return Ok(Shared::new(&broadcast.shape, SCALE, []));
        }
        let group = broadcast.group;
        let material = self.take(Need::Quotient { group, tolerance }, broadcast.groups).await?;
        let mut masks = Vec::new();
        let mut divisors = Vec::new();
        let mut pairs = Vec::new();
        for (index, item) in material.chunks(material_size(group)).enumerate() {
            let (item_masks, rest) = item.split_at(group.left);
            let (item_divisors, item_pairs) = rest.split_at(TESTED_SIZE * group.right);
            masks.extend_from_slice(item_masks);
            divisors.extend(item_divisors.chunks(TESTED_SIZE));
            pairs.extend(group.pairs().zip(item_pairs.as_chunks().0).map(|((left, right), &[product, mask])| Pair {
                numerator: index * group.left + left,
                divisor: index * group.right + right,
                product,
                mask,
            }));
        }

        let [x, y] = broadcast.gather([x, y], [1, 1]);
        // Truncating t·x shares the round that reveals t·y, and leaves room for all the digits of the reciprocal.
        let numerators = async {
            let opened = self.open_masked(&x, masks.into_iter()).await;
            let product = |pair: &Pair| opened[pair.numerator] * divisors[pair.divisor][1] - pair.product;
            let masked = pairs.iter().map(|pair| product(pair).rescaled(PRODUCT_SCALE, SCALE) + pair.mask);
            self.inner.open_wide(TRUNCATED_BYTES, masked.collect()).await
        };
        let (numerators, revealed) = join(numerators, self.reveal_tested(&y, &divisors)).await;

        let mut is_zero = vec![false; y.len()];
        for (&place, divisor) in broadcast.right.iter().zip(&revealed) {
            is_zero[place] = divisor.sign.is_eq();
        }
        require_none(&is_zero, |&is_zero| is_zero, problem)?;
        let quotient = |(pair, c): (&Pair, Wide)| {
            (self.public(c) - pair.mask) * Wide::encode(revealed[pair.divisor].product.recip(), FINEST_SCALE - SCALE)
        };
        let quotients: Vec<Wide> = pairs.iter().zip(numerators).map(quotient).collect();
        Ok(Shared::new(&broadcast.shape, FINEST_SCALE, broadcast.scatter(&quotients)))
    }
}

/// A pair holds the indices of one quotient's operands, and its shares of a·t and of the truncation's mask.
struct Pair {
    numerator: usize,
    divisor: usize,
    product: Wide,
    mask: Wide,
}
