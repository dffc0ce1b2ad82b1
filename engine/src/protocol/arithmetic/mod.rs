//! The one-round gates. They open only uniform values, so both protocols use them as they are.

mod lift;
mod product;
mod weighted;

pub(super) use lift::{Lift, LiftBlock};
pub(super) use product::{Product, Square};
pub(crate) use weighted::{OfflineMap, Weighted};
