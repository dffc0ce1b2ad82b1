//! The gates that need no comparison. They open only uniform values, so `sealed` and `str` use them as they are.

mod lift;
mod matmul;
mod product;
mod row_product;
mod weighted;

pub(super) use lift::{Lift, Lifted, Mask};
pub(super) use matmul::MatMul;
pub(super) use product::{Product, Square};
pub(super) use row_product::RowProduct;
pub use weighted::OfflineMap;
pub(crate) use weighted::Weighted;
