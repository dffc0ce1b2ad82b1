//! Direct convolution, as a cache-blocked matrix product: every panel of filters is applied to each staged block.

use super::{
    Geometry, Vector,
    panels::{PANEL, Panels},
    pool::Output,
    staging::{Staged, Staging},
    tile::{Multiplier, Offsets, ROWS, Tile},
    transpose::Matrix,
};

pub(super) struct Direct {
    staging: Staging,
    pub(super) multiplier: Multiplier,
    panels: Panels,
    offsets: Offsets,
}

impl Direct {
    pub(super) fn new(geometry: Geometry, multiplier: Multiplier, weights: &[u64]) -> Self {
        let staging = Staging::new(geometry);
        let filters = geometry.filters / geometry.groups;
        let panels = Panels::new(multiplier.level, multiplier.format, weights, filters, geometry.terms());
        Self { offsets: Offsets::new(staging.offsets()), staging, multiplier, panels }
    }

    pub(super) fn apply(&self, images: &[u64], bias: &[u64], threads: usize) -> Vec<u64> {
        let filters = self.staging.geometry.filters / self.staging.geometry.groups;
        let tasks = self.staging.tasks(images, filters.div_ceil(PANEL));
        // SAFETY: the blocks cover each plane once, and a task writes its block of the planes of its panels.
        unsafe {
            tasks.run(threads, &|index, panels, scratch, output| {
                let block = self.staging.stage(images, index, scratch, |values| self.multiplier.prepare(values));
                let bias = &bias[block.group * filters..][..filters];
                panels.for_each(|panel| self.multiply(&block, panel, bias, output));
            })
        }
    }

    /// Applies one `panel` of the block's group, all of whose filters have a value in `bias`.
    fn multiply(&self, block: &Staged, panel: usize, bias: &[u64], output: &Output) {
        let area = self.staging.geometry.output_area();
        let corner = block.corner + panel * PANEL * area;
        let index = block.group * bias.len().div_ceil(PANEL) + panel;
        let bias = &bias[panel * PANEL..bias.len().min((panel + 1) * PANEL)];
        let panel = self.panels.get(index);
        let mut upcoming = self.panels.pieces_after(index, block.starts.len().div_ceil(ROWS));
        let mut sums = [[Vector::ZERO; 2]; ROWS];
        for (start, starts) in (corner..).step_by(ROWS).zip(block.starts.chunks(ROWS)) {
            let upcoming = upcoming.next().unwrap_or(panel);
            let tile = Tile { panel, values: block.values, starts, offsets: &self.offsets, bias, upcoming };
            output.prefetch(start + ROWS - 1, area, bias.len());
            self.multiplier.multiply(&tile, &mut sums);
            let values = bytemuck::cast_slice(&sums);
            let sums = Matrix { values, pitch: PANEL, rows: starts.len(), columns: bias.len() };
            output.write_transposed(self.multiplier.level, start, area, sums);
        }
    }
}
