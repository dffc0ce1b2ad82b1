//! Reveals a value x times the dealer's multiplicative mask t, and tests whether x is zero. SecCmp is that test alone.
//!
//! The product t·x cannot tell a zero from a small number, because t spans 2^28 and a computed zero is never exact. So
//! the test reveals x − ε and x + ε as well, each under a mask of its own, and their signs differ exactly if |x| < ε.
//! Those masks are within a factor of 2 of t, so they tell next to nothing more about an x that is far above ε.

use std::cmp::Ordering;

use futures::future::join;
use ndarray::ArrayD;

use super::{
    Need, PRODUCT_SCALE, Party, SCALE, Shared, TRUNCATED_BYTES, array,
    sampler::{FACTOR_SCALE, Sampler},
};
use crate::{Result, share::Wide};

/// Values that are closer than this count as equal. It is the ε of the zero test, unless a protocol needs another.
pub(super) const TOLERANCE: f64 = 5e-10;
/// [`deal_tested`] makes this many ring elements.
pub(super) const TESTED_SIZE: usize = 7;

/// This is what every party learns of a value x.
pub(super) struct Revealed {
    /// This is t·x.
    pub(super) product: f64,
    /// This is the sign of t·x, or `Equal` if x is within the tolerance of zero.
    pub(super) sign: Ordering,
}

/// Deals `factor` as t, and t·r less noise. With c = x + r opened, c·t less the second is t·x plus that noise.
pub(super) fn deal_product(sampler: &mut Sampler, r: Wide, factor: f64) -> [Wide; 2] {
    let t = sampler.dithered(factor, FACTOR_SCALE);
    [t, t * r - sampler.noise(factor)]
}

/// Deals the products with x − ε and x + ε. A negative factor swaps the two, so that they hide the sign of x as it does.
fn deal_zero_test(sampler: &mut Sampler, r: Wide, factor: f64, tolerance: f64) -> Vec<Wide> {
    let offset = Wide::encode(tolerance.copysign(factor), SCALE);
    let deal = |shifted: Wide| {
        let factor = factor * sampler.unit().exp2();
        deal_product(sampler, shifted, factor)
    };
    [r + offset, r - offset].map(deal).concat()
}

/// Deals a uniform mask r, the product by `factor`, and the zero test. So the second element is t.
pub(super) fn deal_tested(sampler: &mut Sampler, factor: f64, tolerance: f64) -> Vec<Wide> {
    let r = sampler.mask();
    [&[r][..], &deal_product(sampler, r, factor), &deal_zero_test(sampler, r, factor, tolerance)].concat()
}

pub(super) fn deal_comparison(sampler: &mut Sampler) -> Vec<Wide> {
    let r = sampler.mask();
    let factor = sampler.log_factor().exp2();
    [vec![r], deal_zero_test(sampler, r, factor, TOLERANCE)].concat()
}

impl Party {
    /// SecCmp tells how x compares with y, in two rounds. It reveals that, and x − y times a positive mask.
    ///
    /// Values less than 5e-10 apart are equal, so that rounding does not part a computed value from its exact twin.
    #[doc(alias = "SecCmp")]
    pub async fn compare(&self, x: &Shared, y: &Shared) -> Result<ArrayD<Ordering>> {
        let difference = x.sub(y)?;
        let material = self.take_each::<5>(Need::Comparison, difference.len()).await?;
        let opened = self.open_masked(&difference, material.iter().map(|item| item[0])).await;
        let signs = self.test_zero(&opened, material.iter().map(|item| &item[1..])).await;
        Ok(array(difference.shape(), signs))
    }

    /// Reveals t·x and tests x for zero, in two rounds. Each of `items` begins with what [`deal_tested`] makes.
    pub(super) async fn reveal_tested(&self, x: &Shared, items: &[&[Wide]]) -> Vec<Revealed> {
        let opened = self.open_masked(x, items.iter().map(|item| item[0])).await;
        let products = opened.iter().zip(items).map(|(&c, item)| c * item[1] - item[2]);
        let tests = items.iter().map(|item| &item[3..]);
        let (products, signs) = join(self.reveal(products), self.test_zero(&opened, tests)).await;
        products.into_iter().zip(signs).map(|(product, sign)| Revealed { product, sign }).collect()
    }

    /// Finds the sign of each t·x from the opened x + r, in one round.
    async fn test_zero(&self, opened: &[Wide], tests: impl Iterator<Item = &[Wide]>) -> Vec<Ordering> {
        let products = opened.iter().zip(tests).flat_map(|(&c, test)| [c * test[0] - test[1], c * test[2] - test[3]]);
        let truncated = products.map(|product| product.rescaled(PRODUCT_SCALE, SCALE));
        let revealed = self.inner.open_wide(TRUNCATED_BYTES, truncated.collect()).await;
        let sign = |pair: &[Wide; 2]| match pair.map(|product| product.bit(8 * TRUNCATED_BYTES as u32 - 1)) {
            [false, false] => Ordering::Greater,
            [true, true] => Ordering::Less,
            _ => Ordering::Equal,
        };
        revealed.as_chunks().0.iter().map(sign).collect()
    }
}
