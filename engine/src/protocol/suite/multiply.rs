//! Products of numbers.

use futures::future::join;

use super::{FINEST_SCALE, Need, Party, SCALE, Shared, coins::Coins, shared::in_range};
use crate::{
    Error, Result,
    share::{Wide, fixed::magnitude},
};

/// All of an f64's digits.
pub(super) const CONSTANT_BITS: i32 = 53;
/// The least digits of a public factor that are worth saving a round for.
const LEAST_CONSTANT_BITS: i32 = 36;

pub(super) fn deal(coins: &mut Coins) -> [Wide; 3] {
    let (a, b) = (coins.mask(), coins.mask());
    [a, b, a * b]
}

impl Party {
    /// SecMul: x·y, in one round. It opens x + a and y + b, which are uniform.
    ///
    /// Domain: the product is in range.
    #[doc(alias = "SecMul")]
    pub async fn mul(&self, x: &Shared, y: &Shared) -> Result<Shared> {
        let [x, y] = Shared::broadcast(x, y)?;
        let triples = self.take_each(Need::Triple, x.len()).await?;
        let (e, f) =
            join(self.read(&x, triples.iter().map(|[a, _, _]| *a)), self.read(&y, triples.iter().map(|[_, b, _]| *b)))
                .await;
        let products = triples
            .iter()
            .zip(e.into_iter().zip(f))
            .map(|(&[a, b, ab], (e, f))| self.public(e * f) - e * b - f * a + ab);
        Ok(Shared::new(x.shape(), 2 * SCALE, products))
    }

    /// x times a public `factor`. It is local, except that it takes one round, which opens a uniform value, when x
    /// has gathered too many fraction bits: after a division, or after another such product.
    ///
    /// Domain: the factor and the product are in range.
    pub async fn times(&self, x: &Shared, factor: f64) -> Result<Shared> {
        if !in_range(factor) {
            return Err(Error::InvalidInput("the factor is NaN, or 2^40 or more in magnitude".into()));
        }
        let wanted = |digits: i32| (digits - magnitude(factor)).clamp(0, (FINEST_SCALE - SCALE) as i32) as u32;
        let x = if x.scale + wanted(LEAST_CONSTANT_BITS) > FINEST_SCALE { &self.rescale(x).await? } else { x };
        Ok(x.times(factor, wanted(CONSTANT_BITS).min(FINEST_SCALE - x.scale)))
    }

    pub(super) async fn rescale(&self, x: &Shared) -> Result<Shared> {
        let masks = self.take(Need::Reading, x.len()).await?;
        let opened = self.read(x, masks.iter().copied()).await;
        Ok(Shared::new(x.shape(), SCALE, opened.into_iter().zip(masks).map(|(c, r)| self.public(c) - r)))
    }
}

impl Shared {
    /// This times `factor` at `bits` fraction bits. The caller sees to it that the scale stays usable.
    pub(super) fn times(&self, factor: f64, bits: u32) -> Self {
        let factor = Wide::encode(factor, bits);
        self.map(self.scale + bits, |share| share * factor)
    }
}
