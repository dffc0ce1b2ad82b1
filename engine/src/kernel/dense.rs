//! The product of row vectors with a fixed matrix.

use super::{
    Element, LANES,
    dispatch::Level,
    tile::{Offsets, rows_of, tile},
};

const RUNS: usize = 2;
const PANEL: usize = RUNS * LANES;
/// Input rows that share one pass over the weights.
const ROWS: usize = 4;

/// A fully connected layer with its weights arranged for the register tile.
pub(crate) struct Dense<T> {
    outputs: usize,
    weights: Vec<T>,
    offsets: Offsets,
}

impl<T: Element> Dense<T> {
    /// `weights` is `[output][input]`.
    pub(crate) fn new(outputs: usize, weights: &[T]) -> Self {
        let inputs = weights.len() / outputs;
        let offsets = Offsets::new((0..inputs).map(|input| input * PANEL).collect());
        let mut panels = vec![T::default(); outputs.next_multiple_of(PANEL) * inputs];
        for (output, row) in weights.chunks(inputs).enumerate() {
            let column = panels[output / PANEL * PANEL * inputs + output % PANEL..].iter_mut().step_by(PANEL);
            column.zip(row).for_each(|(target, &weight)| *target = weight);
        }
        Self { outputs, weights: panels, offsets }
    }

    /// Multiplies each of the `rows` and adds one `bias` value per output.
    pub(crate) fn apply(&self, rows: &[T], bias: &[T]) -> Vec<T> {
        self.apply_at(Level::best(), rows, bias)
    }

    pub(super) fn apply_at(&self, level: Level, rows: &[T], bias: &[T]) -> Vec<T> {
        let inputs = self.offsets.len();
        let mut out = bias.repeat(rows.len() / inputs);
        if rows.len() == inputs {
            self.accumulate::<1>(level, rows, &mut out);
        } else {
            self.accumulate::<ROWS>(level, rows, &mut out);
        }
        out
    }

    fn accumulate<const AT_ONCE: usize>(&self, level: Level, rows: &[T], out: &mut [T]) {
        let inputs = self.offsets.len();
        for (panel, weights) in self.weights.chunks(inputs * PANEL).enumerate() {
            for (rows, out) in rows.chunks(inputs * AT_ONCE).zip(out.chunks_mut(self.outputs * AT_ONCE)) {
                tile::<T, AT_ONCE, RUNS>(
                    level,
                    rows_of(rows, inputs),
                    weights,
                    [0, LANES],
                    &self.offsets,
                    |row, run, sums| {
                        let out = out
                            .chunks_mut(self.outputs)
                            .nth(row)
                            .unwrap_or_default()
                            .iter_mut()
                            .skip(panel * PANEL + run * LANES);
                        out.zip(sums).for_each(|(out, sum)| *out = out.plus(sum));
                    },
                );
            }
        }
    }
}
