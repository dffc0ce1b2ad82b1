//! 2-D convolution on channel-first images, by whichever method is fastest.

use std::marker::PhantomData;

use super::{
    Element, Geometry, depthwise::Depthwise, direct::Direct, dispatch::Level, panels::Format, thin::Thin,
    tile::Multiplier, winograd::Winograd,
};

pub struct Conv<T> {
    pub(super) method: Method,
    element: PhantomData<T>,
}

pub(super) enum Method {
    Direct(Direct),
    Depthwise(Depthwise),
    Thin(Thin),
    Winograd(Winograd),
}

impl<T: Element> Conv<T> {
    /// `weights` is `[filter][channel of its group][row][column]`.
    ///
    /// Only the low `ring` bits of a ring element's result need be right. The bits above them are such that a result
    /// which fits `ring` bits as a signed number comes out whole. For floats, a `ring` of at most 32 says that single
    /// precision is enough. Either way, every level and any number of threads give the same bits.
    pub fn new(geometry: Geometry, weights: &[T], ring: u32) -> Self {
        Self::new_at(Level::best(), geometry, weights, ring)
    }

    pub fn new_at(level: Level, geometry: Geometry, weights: &[T], ring: u32) -> Self {
        let words = bytemuck::cast_slice(weights);
        let method = if Depthwise::suits(&geometry) {
            Method::Depthwise(Depthwise::new(geometry, level, words))
        } else if Thin::suits(&geometry) {
            Method::Thin(Thin::new(geometry, level, words))
        } else if T::WRAPS && Winograd::suits(&geometry, ring) {
            Method::Winograd(Winograd::new(geometry, level, words, ring))
        } else {
            Method::Direct(Direct::new(geometry, Multiplier::new(level, Format::of(weights, 1, ring), ring), words))
        };
        Self { method, element: PhantomData }
    }

    /// The low bits of a ring element's result that are right, which may be more than were asked for.
    pub fn exact_bits(&self) -> u32 {
        match &self.method {
            Method::Direct(direct) => direct.multiplier.bits,
            Method::Winograd(winograd) => winograd.exact_bits(),
            Method::Depthwise(_) | Method::Thin(_) => 64,
        }
    }

    /// Convolves each of the `images` and adds one `bias` value per filter, on up to `threads` threads.
    pub fn apply(&self, images: &[T], bias: &[T], threads: usize) -> Vec<T> {
        let [images, bias] = [images, bias].map(bytemuck::cast_slice);
        bytemuck::cast_vec(match &self.method {
            Method::Direct(direct) => direct.apply(images, bias, threads),
            Method::Depthwise(depthwise) => depthwise.apply::<T>(images, bias, threads),
            Method::Thin(thin) => thin.apply::<T>(images, bias, threads),
            Method::Winograd(winograd) => winograd.apply(images, bias, threads),
        })
    }
}
