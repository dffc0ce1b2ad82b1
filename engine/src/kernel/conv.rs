//! 2-D convolution on channel-first images, by whichever method is faster.

use super::{Element, Window, direct::Direct, dispatch::Level, winograd::Winograd};

pub(crate) enum Conv<T> {
    Direct(Direct<T>),
    Winograd(Winograd),
}

impl<T: Element> Conv<T> {
    /// `weights` is `[filter][channel of its group][row][column]`. Only the low `ring` bits of a ring element's
    /// result need be right.
    pub(crate) fn new(
        image: [usize; 3],
        window: Window,
        filters: usize,
        groups: usize,
        weights: &[T],
        ring: u32,
    ) -> Self {
        if T::WRAPS && groups == 1 && Winograd::suits(image, window, filters, ring) {
            Self::Winograd(Winograd::new(image, window, bytemuck::cast_slice(weights)))
        } else {
            Self::Direct(Direct::new(image, window, filters, groups, weights))
        }
    }

    /// Convolves each of the `images` and adds one `bias` value per filter.
    pub(crate) fn apply(&self, images: &[T], bias: &[T]) -> Vec<T> {
        self.apply_at(Level::best(), images, bias)
    }

    pub(super) fn apply_at(&self, level: Level, images: &[T], bias: &[T]) -> Vec<T> {
        match self {
            Self::Direct(direct) => direct.apply(level, images, bias),
            Self::Winograd(winograd) => {
                bytemuck::cast_vec(winograd.apply(level, bytemuck::cast_slice(images), bytemuck::cast_slice(bias)))
            }
        }
    }
}
