//! Convolution with very few filters, as at the end of a segmentation or denoising network. A panel would be mostly
//! empty, so eight neighbouring outputs are the lanes.

use super::{
    Element, Geometry, LANES, Vector,
    dispatch::{Level, keep_lanes},
    element::{plus, times},
    staging::Staging,
};

/// With more filters in a group, the register tile is faster.
const MOST_FILTERS: usize = 4;
/// The number of vectors that share the load of each weight.
const AT_ONCE: usize = 4;

pub(super) struct Thin {
    staging: Staging,
    level: Level,
    weights: Vec<u64>,
    offsets: Vec<usize>,
}

impl Thin {
    pub(super) fn suits(geometry: &Geometry) -> bool {
        let has_long_rows = geometry.window[1].stride == 1 && geometry.output_plane()[1] >= LANES;
        has_long_rows && geometry.filters / geometry.groups <= MOST_FILTERS
    }

    pub(super) fn new(geometry: Geometry, level: Level, weights: &[u64]) -> Self {
        let staging = Staging::new(geometry);
        Self { offsets: staging.offsets(), staging, level, weights: weights.to_vec() }
    }

    pub(super) fn apply<T: Element>(&self, images: &[u64], bias: &[u64], threads: usize) -> Vec<u64> {
        let geometry = &self.staging.geometry;
        let filters = geometry.filters / geometry.groups;
        let area = geometry.output_area();
        // SAFETY: the blocks cover each plane once, and a task writes its block of the planes of its filters.
        unsafe {
            self.staging.tasks(images, filters).run(threads, &|index, own_filters, scratch, output| {
                let block = self.staging.stage(images, index, scratch, |_| {});
                for (row, starts) in block.starts.chunks(block.width).enumerate() {
                    for column in (0..block.width).step_by(AT_ONCE * LANES) {
                        let count = (block.width - column).min(AT_ONCE * LANES);
                        let values = &block.values[starts[column]..];
                        for filter in own_filters.clone() {
                            let at = block.group * filters + filter;
                            let mut sums = [Vector::ZERO; AT_ONCE];
                            self.convolve::<T>(values, at, bias[at], &mut sums[..count.div_ceil(LANES)]);
                            output.write(
                                block.corner + filter * area + row * block.width + column,
                                Vector::values(&sums, count),
                            );
                        }
                    }
                }
            })
        }
    }

    /// Fills `sums` with the outputs of one `filter` whose windows begin at the start of `values` and after it.
    fn convolve<T: Element>(&self, values: &[u64], filter: usize, bias: u64, sums: &mut [Vector]) {
        let weights = &self.weights[filter * self.offsets.len()..];
        self.level.run(
            #[inline(always)]
            || {
                if let Ok(all) = <&mut [Vector; AT_ONCE]>::try_from(&mut *sums) {
                    *all = self.sum::<T, AT_ONCE>(values, weights, bias);
                    return;
                }
                for (at, sum) in sums.iter_mut().enumerate() {
                    [*sum] = self.sum::<T, 1>(&values[at * LANES..], weights, bias);
                }
            },
        );
    }

    #[inline(always)]
    fn sum<T: Element, const COUNT: usize>(&self, values: &[u64], weights: &[u64], bias: u64) -> [Vector; COUNT] {
        let mut sums = [Vector::ZERO; COUNT];
        for (&weight, &offset) in weights.iter().zip(&self.offsets) {
            keep_lanes();
            for (sum, &values) in sums.iter_mut().zip(values[offset..][..COUNT * LANES].as_chunks().0) {
                *sum = plus::<T>(*sum, times::<T>(Vector::splat(weight), Vector(values)));
            }
        }
        for sum in &mut sums {
            *sum = plus::<T>(*sum, Vector::splat(bias));
        }
        sums
    }
}
