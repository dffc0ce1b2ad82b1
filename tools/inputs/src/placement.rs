//! Resizes and places an image as Hugging Face's processors do. `web/placement.js` does the same for the page.

use strnn::{Picture, Placement, SizeRule};

/// The width and the height that an image of the `source` size is resized to.
pub(crate) fn resized_size(source: [u32; 2], placement: &Placement, picture: &Picture) -> [u32; 2] {
    let size = size_by_rule(source, placement);
    let input = [picture.width as u32, picture.height as u32];
    if placement.crop.is_some() || size[0] <= input[0] && size[1] <= input[1] {
        return size;
    }
    let [across, down] = [0, 1].map(|axis| f64::from(size[axis]) / f64::from(input[axis]));
    size.map(|side| ((f64::from(side) / across.max(down)).round() as u32).max(1))
}

/// The size before it is made to fit. The arithmetic is in transformers' order, as that decides how a side is rounded.
pub(crate) fn size_by_rule(source: [u32; 2], placement: &Placement) -> [u32; 2] {
    let source = source.map(f64::from);
    let [first, second] = placement.lengths.map(|length| length as f64);
    let shorter = source[0].min(source[1]);
    let longer = source[0].max(source[1]);
    let size = match placement.rule {
        SizeRule::Exact => [second, first],
        SizeRule::LongestEdge => source.map(|side| side * (second / longer) + 0.5),
        SizeRule::BothEdges if longer / shorter * first > second => {
            let edge = second * shorter / longer;
            if edge.round_ties_even() == shorter {
                source
            } else {
                source.map(|side| if side == shorter { edge.round_ties_even() } else { edge * side / shorter })
            }
        }
        SizeRule::ShortestEdge | SizeRule::BothEdges => source.map(|side| first * side / shorter),
        SizeRule::Within => source.map(|side| side * (first / source[1]).min(second / source[0])),
        _ => source,
    };
    let multiple = placement.multiple.max(1) as f64;
    let round = if placement.rounds_up { f64::ceil } else { f64::floor };
    size.map(|side| (round(side.floor() / multiple).max(1.0) * multiple) as u32)
}
