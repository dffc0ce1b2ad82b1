//! `checked`: the gates of `sealed` on shares with MACs, so that no party can make the client accept a wrong answer.
//!
//! Ring values are SPDZ2k shares (Cramer, Damgård, Escudero, Scholl and Xing, 2018), and the bits of a comparison have
//! one MAC for each word. Every opening goes into a [ledger], which is [verified](verify) once, after the last layer.
//! `docs/security.md` gives the whole protocol and the argument.

mod alarm;
mod backend;
mod client;
mod comparison;
mod distance;
mod ends;
mod ledger;
mod limbs;
#[cfg(any(test, feature = "testing"))]
pub mod primitives;
mod products;
mod relu;
mod row_product;
mod select;
mod session;
mod share;
mod sign;
mod smooth;
mod tensor;
mod truncation;
mod verify;

pub(super) use backend::Checked;
pub use client::{ClientMasks, TRAILER_WORDS, accept};

/// The spare bits of a ring value, and the number of parity tests. A cheat passes with a probability near 2^−s.
const SECURITY: u32 = 40;

/// The bits in which a value must be shared if so many `read` bits of it are opened.
pub fn opened_bits(read: u32) -> u32 {
    read + security()
}

#[cfg(not(any(test, feature = "testing")))]
fn security() -> u32 {
    SECURITY
}

#[cfg(any(test, feature = "testing"))]
thread_local! {
    /// A test lowers s here, to see cheats pass.
    pub static TEST_SECURITY: std::cell::Cell<u32> = const { std::cell::Cell::new(SECURITY) };
}

#[cfg(any(test, feature = "testing"))]
fn security() -> u32 {
    TEST_SECURITY.get()
}
