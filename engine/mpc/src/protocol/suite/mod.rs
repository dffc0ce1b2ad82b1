//! This module has the STR paper's protocols, on tensors of additive shares in Z_2^256.
//!
//! Each begins with a masked opening of its inputs: c = x + r modulo 2^136, for a uniform r and at 64 fraction bits.
//! The sum all but never wraps, so x is c − r, and any product of x with something that the dealer knows is linear in
//! dealt shares. That opening also truncates the fraction bits that earlier products gathered, so truncation seldom
//! takes a round of its own.

mod angle;
mod broadcast;
mod divide;
mod divide_unchecked;
mod eigen;
mod exponential;
mod inverse;
mod matrix;
mod multiply;
mod need;
mod resharing;
mod reveal;
mod sampler;
mod shared;
mod sine;
mod spectrum;
mod widen;

use std::sync::Arc;

use futures::future::BoxFuture;
use ndarray::{ArrayBase, ArrayD, Data, Dimension, IxDyn};
pub use need::Need;
pub use resharing::Multiplicative;
pub use shared::Shared;

use super::Material;
use crate::{Error, Result, share::Wide};

const RING_BITS: u32 = 8 * Wide::BYTES as u32;
/// Every protocol truncates its inputs to this many fraction bits.
const SCALE: u32 = 64;
/// A masked opening takes this many bytes. A value of magnitude 2^m wraps in it with probability 2^(m − 72).
const MASKED_BYTES: usize = 17;
/// A finer share would have too few bits above its fraction for a masked opening.
const FINEST_SCALE: u32 = RING_BITS - 8 * MASKED_BYTES as u32 + SCALE;
/// A value times a multiplicative mask has this many fraction bits.
const PRODUCT_SCALE: u32 = SCALE + sampler::FACTOR_SCALE;
/// A share of such a product has this many bytes left once it is truncated to [`SCALE`].
const TRUNCATED_BYTES: usize = (RING_BITS - sampler::FACTOR_SCALE) as usize / 8;
/// Values must stay below 2^40.
const RANGE_BITS: i32 = 40;

/// A supply hands a party its material from the dealer.
pub trait Supply: Send + Sync {
    /// Fetches the material of `count` items. It is called in the same order at every party.
    fn fetch(self: Arc<Self>, need: Need, count: usize) -> BoxFuture<'static, Material>;
}

/// A `Party` is one party's handle on a computation. Every party runs the same function, each with its own shares.
///
/// Protocols work elementwise and broadcast as NumPy does, unless they are for matrices. Their rounds do not depend
/// on the size of the tensors or the number of parties, and protocols that are joined share rounds. What a protocol
/// reveals, it reveals to every party. One that must tell whether a value is zero reveals that too.
///
/// A *mask* is a factor drawn log-uniformly from 1 to 2^28. It hides a magnitude only in part: a party learns it to
/// within a factor of 2^14 either way, and better from repeated calls on one value.
pub struct Party {
    inner: super::Party,
    supply: Arc<dyn Supply>,
}

impl Party {
    #[doc(hidden)]
    pub fn new(inner: super::Party, supply: Arc<dyn Supply>) -> Self {
        Self { inner, supply }
    }

    /// Makes shares of public `values`.
    pub fn constant<S: Data<Elem = f64>, D: Dimension>(&self, values: &ArrayBase<S, D>) -> Result<Shared> {
        let values = Shared::encode(values.view().into_dyn())?;
        Ok(values.map(SCALE, |value| self.public(value)))
    }

    /// Makes shares of one public number, which broadcasts to any shape.
    pub fn scalar(&self, value: f64) -> Result<Shared> {
        self.constant(&ndarray::arr0(value))
    }

    /// Returns this party's share of a public element.
    fn public(&self, value: Wide) -> Wide {
        if self.inner.leads() { value } else { Wide::ZERO }
    }

    /// Takes the shares that the dealer makes for `count` items of `need`, item after item.
    async fn take(&self, need: Need, count: usize) -> Result<Vec<Wide>> {
        need.check(count)?;
        let mut material = self.inner.between_rounds(self.supply.clone().fetch(need, count)).await;
        let blocks = material.take::<Vec<Wide>, _>(&need, count);
        Ok(blocks.map_err(|error| Error::system("take the dealt material")(error.0))?.concat())
    }

    async fn take_each<const N: usize>(&self, need: Need, count: usize) -> Result<Vec<[Wide; N]>> {
        Ok(self.take(need, count).await?.as_chunks().0.to_vec())
    }

    /// Opens each of `x` plus its uniform mask, in one round.
    async fn open_masked(&self, x: &Shared, masks: impl Iterator<Item = Wide>) -> Vec<Wide> {
        let masked = x.values.iter().zip(masks).map(|(share, mask)| share.rescaled(x.scale, SCALE) + mask);
        self.inner.open_wide(MASKED_BYTES, masked.collect()).await
    }

    /// Opens shares of values times their multiplicative masks, in one round.
    async fn reveal(&self, products: impl Iterator<Item = Wide>) -> Vec<f64> {
        let opened = self.inner.open_wide(Wide::BYTES, products.collect()).await;
        opened.into_iter().map(|product| product.decode(PRODUCT_SCALE)).collect()
    }
}

/// Fails if `broken` holds for any of `items`. The message gives the first one's place, and never a value.
fn require_none<T>(items: &[T], broken: impl Fn(&T) -> bool, problem: &str) -> Result<()> {
    items.iter().position(broken).map_or(Ok(()), |index| Err(Error::Domain(format!("element {index} {problem}"))))
}

fn array<T>(shape: &[usize], values: impl IntoIterator<Item = T>) -> ArrayD<T> {
    ArrayD::from_shape_vec(IxDyn(shape), values.into_iter().collect()).expect("one value was made for each place")
}
