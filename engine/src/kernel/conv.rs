//! 2-D convolution on channel-first images, by whichever method is faster.

use std::ops::Range;

use super::{
    Element, Window,
    direct::Direct,
    dispatch::Level,
    winograd::{FILTERS_AT_ONCE, Winograd},
};

/// Fewer multiply-adds than this do not pay for starting a thread.
const WORK_PER_THREAD: usize = if cfg!(test) { 1 } else { 1 << 22 };

pub(crate) struct Conv<T> {
    level: Level,
    pub(super) method: Method<T>,
    image_size: usize,
    groups: usize,
    /// The number of multiply-adds for one image.
    work: usize,
}

pub(super) enum Method<T> {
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
        Self::new_at(Level::best(), image, window, [filters, groups], weights, ring)
    }

    pub(super) fn new_at(
        level: Level,
        image: [usize; 3],
        window: Window,
        [filters, groups]: [usize; 2],
        weights: &[T],
        ring: u32,
    ) -> Self {
        let method = if T::WRAPS && groups == 1 && Winograd::suits(image, window, filters, ring) {
            Method::Winograd(Winograd::new(level, image, window, bytemuck::cast_slice(weights), ring))
        } else {
            Method::Direct(Direct::new(image, window, groups, weights))
        };
        let work = weights.len() * window[0].outputs(image[1]) * window[1].outputs(image[2]);
        Self { level, method, image_size: image.iter().product(), groups, work }
    }

    /// Convolves each of the `images` and adds one `bias` value per filter, on up to `threads` threads.
    pub(crate) fn apply(&self, images: &[T], bias: &[T], threads: usize) -> Vec<T> {
        let part = |images: &[T], filters: Range<usize>| match &self.method {
            Method::Direct(direct) => direct.apply(self.level, images, &bias[filters.clone()], filters.start),
            Method::Winograd(winograd) => {
                let [images, bias] = [images, &bias[filters.clone()]].map(bytemuck::cast_slice);
                bytemuck::cast_vec(winograd.apply(self.level, images, bias, filters.start))
            }
        };
        let count = images.len() / self.image_size;
        let threads = threads.min(count.saturating_mul(self.work) / WORK_PER_THREAD).max(1);
        // Either way the parts follow each other in the output.
        let parts: Vec<(&[T], Range<usize>)> = if count == 1 && self.groups == 1 {
            let step = bias.len().div_ceil(threads).next_multiple_of(FILTERS_AT_ONCE);
            (0..bias.len()).step_by(step).map(|first| (images, first..bias.len().min(first + step))).collect()
        } else {
            images.chunks(count.div_ceil(threads) * self.image_size).map(|images| (images, 0..bias.len())).collect()
        };
        std::thread::scope(|scope| {
            let others: Vec<_> =
                parts[1..].iter().map(|(images, filters)| scope.spawn(|| part(images, filters.clone()))).collect();
            let mut out = part(parts[0].0, parts[0].1.clone());
            others
                .into_iter()
                .for_each(|other| out.extend(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))));
            out
        })
    }
}
