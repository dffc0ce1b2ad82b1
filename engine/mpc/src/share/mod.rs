//! Additive shares in Z_2^64, the fixed-point numbers they stand for, and the randomness behind them.

pub mod fixed;
mod prg;
mod seed;
mod shape;
mod wide;
mod zero;

use std::fmt;

pub use prg::Prg;
pub(crate) use prg::Span;
pub use seed::Seed;
pub use shape::broadcast_shape;
pub use wide::Wide;
pub use zero::zero_shares;

use crate::Result;

/// One party's additive shares of a tensor, or of a batch of tensors one after another.
///
/// Only the low bits that later steps read are meaningful. `Debug` shows only how many shares there are.
#[derive(Clone, Default)]
pub struct Shares(pub Vec<u64>);

impl Shares {
    /// Splits `secrets` afresh. Any `parties − 1` of the results are uniform.
    pub fn split(secrets: &[u64], parties: usize) -> Result<Vec<Self>> {
        let mut prg = Prg::new(&Seed::fresh()?);
        let mut shares = vec![Self(secrets.to_vec())];
        for _ in 1..parties {
            let share = Self(prg.words(secrets.len()));
            shares[0].subtract(&share);
            shares.push(share);
        }
        Ok(shares)
    }

    /// The secrets, from every party's shares.
    pub fn reconstruct(shares: impl IntoIterator<Item = Self>) -> Vec<u64> {
        let sum = shares.into_iter().reduce(|mut sum, share| {
            sum.add(&share);
            sum
        });
        sum.unwrap_or_default().0
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(x, y)| *x = x.wrapping_add(*y));
    }

    pub fn subtract(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(x, y)| *x = x.wrapping_sub(*y));
    }
}

impl fmt::Debug for Shares {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Shares(.. {} values)", self.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn debug_shows_no_share() {
        assert_eq!(format!("{:?}", Shares(vec![12345; 3])), "Shares(.. 3 values)");
    }

    #[test]
    fn every_split_is_fresh_and_adds_up() {
        let secrets = [0, 1, u64::MAX];
        let first = Shares::split(&secrets, 3).unwrap();
        let second = Shares::split(&secrets, 3).unwrap();
        assert!(first.iter().zip(&second).all(|(a, b)| a.0.iter().zip(&b.0).all(|(a, b)| a != b)));
        assert_eq!(Shares::reconstruct(first), secrets);
    }
}
