//! The product of a lifted value and a secret bit, once the bit has been opened under a pad.
//!
//! The opening tells whether the bit is ρ or 1 − ρ, for a dealt bit ρ. A [`Lift`] leaves its value as C + W·t − r, with
//! C and W public, so ρ times that value is linear in the dealt shares of ρ, ρ·t and ρ·r.

use strnn_kernel::Vector;

use crate::protocol::{
    arithmetic::{Lift, Lifted, Mask},
    recipe::{AtDealer, Source},
    rows::columns,
    value::{Constants, Public, RingShare, Share},
};

pub(in crate::protocol) struct Selector<T = Share> {
    rho: T,
    rho_mask: T,
    rho_top: T,
}
columns!(Selector { rho, rho_mask, rho_top });

impl<S: RingShare> Selector<Vec<S>> {
    /// Deals the bit that `secret` gives for each row, and its products with the `mask` of `lift`, each in its own ring.
    pub(super) fn deal(
        source: &mut Source,
        [bit_ring, ring]: [u32; 2],
        lift: &Lift,
        mask: &Mask<Vec<S>>,
        secret: impl FnMut(AtDealer, usize) -> Vector,
    ) -> Self {
        let rho = S::derive(source, bit_ring, secret);
        let rho_mask = S::derive(
            source,
            ring,
            #[inline(always)]
            |dealer, row| -dealer.value(rho[row]) & lift.secret(dealer, mask, row).r,
        );
        let rho_top = S::derive(
            source,
            ring.saturating_sub(lift.input.width),
            #[inline(always)]
            |dealer, row| dealer.value(rho[row]) & lift.secret(dealer, mask, row).top,
        );
        Self { rho, rho_mask, rho_top }
    }
}

impl<S: RingShare> Selector<S> {
    /// Shares of the bit, which is ρ ⊕ `flip`.
    #[inline(always)]
    pub(super) fn bit(&self, party: &impl Constants<S>, flip: Public) -> S {
        (-flip).select(party.constant(Public::splat(1)) - self.rho, self.rho)
    }

    /// Shares of that bit times `v`.
    #[inline(always)]
    pub(super) fn times(&self, party: &impl Constants<S>, flip: Public, v: Lifted<S>) -> S {
        let rho_v = v.public * self.rho + v.wrap * self.rho_top - self.rho_mask;
        (-flip).select(party.constant(v.public) + v.private - rho_v, rho_v)
    }
}
