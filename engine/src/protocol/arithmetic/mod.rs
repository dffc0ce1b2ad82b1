//! The one-round gates. They open only uniform values, so both protocols use them as they are.

mod lift;
mod product;
mod weighted;

use lift::Lifted;
pub(super) use lift::{Lift, Mask};
pub(super) use product::{Product, Square};
pub(crate) use weighted::{OfflineMap, Weighted};
