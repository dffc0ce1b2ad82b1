//! Makes dark ink on paper look like MNIST: white strokes on black.

/// Below this difference between paper and ink, stretching further would turn noise into strokes.
const MIN_CONTRAST: u32 = 48;

/// The new value of each pixel value, or `None` when the border of the picture is not light.
///
/// Photographed paper is grey, and plain inversion would leave a grey background that MNIST models have never seen.
/// So the paper becomes 0 and the darkest ink 255.
pub(crate) fn inversion(greys: &[u8], width: usize) -> Option<[u8; 256]> {
    let on_border = |at: usize| at < width || at + width >= greys.len() || (at + 1) % width <= 1;
    let mut border: Vec<u32> = (0..greys.len()).filter(|&at| on_border(at)).map(|at| greys[at].into()).collect();
    border.sort_unstable();
    let median = *border.get(border.len() / 2)?;
    let (darkest, lightest) = (u32::from(*greys.iter().min()?), u32::from(*greys.iter().max()?));

    // Paper in dim light is below mid-grey, but still among the lightest things in the picture.
    let dim_paper = median >= 64 && median - darkest > 2 * (lightest - median);
    if median < 128 && !dim_paper {
        return None;
    }
    // The shaded side of the paper sets the level, unless it is so dark that it must be ink or a frame.
    let paper = border[border.len() / 4].max(median * 3 / 4);
    let contrast = (paper - darkest).max(MIN_CONTRAST);
    Some(std::array::from_fn(|value| {
        ((paper.saturating_sub(value as u32) * 255 + contrast / 2) / contrast).min(255) as u8
    }))
}
