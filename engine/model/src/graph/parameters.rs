//! A layer's parameters as a list of whole numbers, which lets a model file hold any kind of layer.

use strnn_kernel::{Axis, Window};

/// The stored parameters that a layer has yet to read.
pub struct Parameters<'a>(pub(super) &'a [usize]);

impl Parameters<'_> {
    pub(super) fn take(&mut self, count: usize) -> Result<&[usize], String> {
        self.0.split_off(..count).ok_or_else(|| "it has too few parameters".into())
    }

    pub(super) fn number(&mut self) -> Result<usize, String> {
        Ok(self.take(1)?[0])
    }

    pub(super) fn rest(&mut self) -> Vec<usize> {
        std::mem::take(&mut self.0).to_vec()
    }

    pub(super) fn window(&mut self) -> Result<Window, String> {
        let mut axis = || -> Result<Axis, String> {
            Ok(Axis {
                size: self.number()?,
                stride: self.number()?,
                dilation: self.number()?,
                pad_before: self.number()?,
                pad_after: self.number()?,
            })
        };
        Ok([axis()?, axis()?])
    }
}

/// The parameters that [`Parameters::window`] reads.
pub(super) fn store_window(window: &Window) -> Vec<usize> {
    window.iter().flat_map(|axis| [axis.size, axis.stride, axis.dilation, axis.pad_before, axis.pad_after]).collect()
}
