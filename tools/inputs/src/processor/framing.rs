//! How a Hugging Face processor resizes, crops and pads.

use anyhow::{Result, ensure};
use serde_json::Value;
use strnn::{ConvertOptions, Placement, Resize, SizeRule};

use super::{class::Processor, config::pixels};

/// From this size on, ConvNeXt's processor stretches and does not crop.
const CONVNEXT_STRETCHES_FROM: usize = 384;
/// A detector's longest edge, where its file gives only the shortest as one number.
const DETECTOR_LONGEST_EDGE: usize = 1333;
/// A processor that keeps the image's proportions is taken to see photographs of 4 by 3.
const PHOTO_SHAPE: [u32; 2] = [4000, 3000];
const OVERRIDE: &str = "choose a way to resize by hand, or give arrays";

/// Sets the way to resize and the model's size. It gives a warning if only some images come out as the processor's do.
///
/// A stretch or a crop is chosen where it does the same as a placement, as clients of earlier releases know those.
pub(super) fn set(processor: &Processor, options: &mut ConvertOptions) -> Result<Option<&'static str>> {
    let Processor { family, config } = processor;
    let mut steps = resizing(processor)?;
    if config.is_on("do_center_crop")? {
        steps.crop = config.sides("crop_size")?;
    }
    let mut fraction = None;
    // ConvNeXt crops as a part of its resizing.
    if let Some(kept) =
        config.number("crop_pct")?.filter(|_| family != "PoolFormer" && steps.rule == SizeRule::ShortestEdge)
    {
        let size = [steps.lengths[0]; 2];
        ensure!(steps.crop.is_none_or(|crop| crop == size), "it crops twice, by crop_pct and crop_size; {OVERRIDE}");
        if size[0] < CONVNEXT_STRETCHES_FROM {
            steps.crop = Some(size);
            fraction = Some(kept);
        } else {
            steps.rule = SizeRule::Exact;
        }
    }
    let canvas = padding(processor, &steps)?;
    let shown = canvas.or(steps.crop).or(match steps.rule {
        SizeRule::Unchanged => None,
        SizeRule::Exact | SizeRule::Within => Some(steps.lengths),
        SizeRule::ShortestEdge | SizeRule::LongestEdge if steps.multiple == 0 => Some(steps.lengths),
        _ => {
            let [width, height] = crate::placement::size_by_rule(PHOTO_SHAPE, &steps);
            Some([height as usize, width as usize])
        }
    });
    options.example_shape = shown.map(|[height, width]| vec![3, height, width]);

    let is_padded = canvas.is_some_and(|canvas| steps.rule != SizeRule::Exact || canvas != steps.lengths);
    let share = |crop: [usize; 2], axis: usize| crop[axis] as f64 / steps.lengths[axis] as f64;
    let is_plain_crop = |crop| (0.1..=1.0).contains(&share(crop, 0)) && share(crop, 0) == share(crop, 1);
    let (resize, fraction) = match (steps.rule, steps.crop) {
        _ if fraction.is_some() => (Resize::Crop, fraction),
        (SizeRule::Exact, Some(crop)) if is_plain_crop(crop) => (Resize::Stretch, Some(share(crop, 0))),
        (SizeRule::ShortestEdge, Some(crop)) if is_plain_crop(crop) => (Resize::Crop, Some(share(crop, 0))),
        (SizeRule::Exact | SizeRule::Unchanged, None) if !is_padded => (Resize::Stretch, Some(1.0)),
        (SizeRule::ShortestEdge, None) if !is_padded && steps.multiple == 0 => (Resize::Crop, Some(1.0)),
        _ => (Resize::Placed, Some(1.0)),
    };
    options.resize = Some(resize);
    options.crop_fraction = fraction;
    options.placement = (resize == Resize::Placed).then_some(steps);
    let has_one_size = canvas.is_some() || steps.crop.is_some() || steps.rule == SizeRule::Exact;
    Ok((!has_one_size).then_some(match resize {
        Resize::Stretch => {
            "its processor keeps each image's size, but the model has one size, so other images are stretched"
        }
        Resize::Crop => {
            "its processor keeps each image's shape, but the model has one shape, so other images are cropped"
        }
        _ => "its processor keeps each image's shape, but the model has one shape, so other images are padded",
    }))
}

/// The first step: the size that the image is resized to.
fn resizing(processor: &Processor) -> Result<Placement> {
    let Processor { family, config } = processor;
    let mut steps = Placement::default();
    ensure!(!config.is_on("do_pan_and_scan")?, "its do_pan_and_scan makes several images of one; {OVERRIDE}");
    if !config.is_on("do_resize")? || config.get("size").is_none() {
        ensure!(
            !config.is_on("do_resize")? || config.get("crop_size").is_none(),
            "it resizes, but states no size; add one"
        );
        return Ok(steps);
    }
    ensure!(
        !config.is_on("keep_aspect_ratio")?,
        "its keep_aspect_ratio gives each image a size of its own, and the model can have only one; {OVERRIDE}"
    );
    (steps.rule, steps.lengths) = stated_size(processor)?;
    let enlarged = |lengths: [usize; 2], factor: f64| lengths.map(|length| (length as f64 / factor) as usize);
    match (&family[..], steps.rule) {
        ("CLIP", _) if config.is_on("use_square_size")? => (steps.rule, steps.lengths) = (SizeRule::Exact, [224; 2]),
        ("Levit", SizeRule::ShortestEdge) => {
            steps.lengths = steps.lengths.map(|length| (256.0 / 224.0 * length as f64) as usize);
        }
        ("PoolFormer", _) => {
            if let Some(kept) = config.number("crop_pct")? {
                if steps.lengths[0] == steps.lengths[1] {
                    steps.rule = SizeRule::ShortestEdge;
                }
                steps.lengths = enlarged(steps.lengths, kept);
            }
        }
        ("DPT", _) => {
            let multiple = config.get("ensure_multiple_of").and_then(pixels).unwrap_or(1);
            steps.lengths =
                steps.lengths.map(|length| (length as f64 / multiple as f64).round_ties_even() as usize * multiple);
        }
        ("Yolos", SizeRule::BothEdges) => steps.multiple = 16,
        ("MaskFormer" | "Mask2Former", rule) => {
            let multiple = config.get("size_divisor").and_then(pixels).unwrap_or(1);
            if rule == SizeRule::Exact {
                steps.lengths = steps.lengths.map(|length| length.next_multiple_of(multiple));
            } else {
                steps.multiple = multiple;
                steps.rounds_up = true;
            }
        }
        _ => {}
    }
    Ok(steps)
}

/// What the setting `size` means in its class.
fn stated_size(Processor { family, config }: &Processor) -> Result<(SizeRule, [usize; 2])> {
    let size = config.get("size").unwrap_or(&Value::Null);
    let has_both_edges = family.ends_with("Detr") && family != "RTDetr"
        || matches!(&family[..], "GroundingDino" | "Yolos" | "MaskFormer" | "Mask2Former");
    let lengths = ["shortest_edge", "longest_edge", "max_height", "max_width"].map(|key| pixels(&size[key]));
    Ok(match (pixels(size), lengths) {
        (Some(edge), _) if has_both_edges => {
            (SizeRule::BothEdges, [edge, config.get("max_size").and_then(pixels).unwrap_or(DETECTOR_LONGEST_EDGE)])
        }
        (Some(edge), _) if !config.is_on("default_to_square")? => (SizeRule::ShortestEdge, [edge; 2]),
        (_, [Some(edge), ..]) if matches!(&family[..], "ConvNext" | "Levit" | "PoolFormer") => {
            (SizeRule::ShortestEdge, [edge; 2])
        }
        (_, [Some(shortest), Some(longest), ..]) if family != "Sam" => (SizeRule::BothEdges, [shortest, longest]),
        (_, [_, Some(edge), ..]) => (SizeRule::LongestEdge, [edge; 2]),
        (_, [Some(edge), ..]) => (SizeRule::ShortestEdge, [edge; 2]),
        (_, [.., Some(height), Some(width)]) => (SizeRule::Within, [height, width]),
        _ => (SizeRule::Exact, config.sides("size")?.unwrap_or_default()),
    })
}

/// The height and the width to which the image is padded below and to the right, if the file says so.
fn padding(Processor { family, config }: &Processor, steps: &Placement) -> Result<Option<[usize; 2]>> {
    if !config.is_on("do_pad")? && !matches!(&family[..], "MaskFormer" | "Mask2Former") {
        return Ok(None);
    }
    ensure!(family != "Llava", "its do_pad makes the image square before it is resized; {OVERRIDE}");
    if family == "DPT" {
        let divisor = config.get("size_divisor").and_then(pixels).unwrap_or(1);
        let is_idle =
            divisor == 1 || steps.rule == SizeRule::Exact && steps.lengths.iter().all(|side| side % divisor == 0);
        ensure!(is_idle, "its do_pad pads all four sides to a multiple of its size_divisor; {OVERRIDE}");
        return Ok(None);
    }
    let Some(canvas) = config.sides("pad_size")? else { return Ok(None) };
    ensure!(steps.crop.is_none_or(|crop| crop == canvas), "it both crops and pads; {OVERRIDE}");
    Ok(Some(canvas).filter(|_| steps.crop.is_none()))
}
