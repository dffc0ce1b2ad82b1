//! Resize and Upsample, one axis after another.

use strnn_model::graph::{Select, Weights, count, kinds::Resample};
use strnn_mpc::error::require;

use super::{
    Operator,
    interpolation::{Interpolation, Stretch},
};
use crate::{
    element::Number,
    node::{Imported, Node, Value, axes},
    tensor::Tensor,
};

pub(super) const OPERATORS: &[Operator] = &[
    Operator::new("Resize", 4, resize)
        .with(&[
            "antialias",
            "axes",
            "coordinate_transformation_mode",
            "cubic_coeff_a",
            "exclude_outside",
            "extrapolation_value",
            "keep_aspect_ratio_policy",
            "mode",
            "nearest_mode",
        ])
        .note("constant scales or sizes")
        .moves(),
    Operator::new("Upsample", 2, resize).with(&["mode", "scales"]).note("constant scales").moves(),
];

fn resize(node: &mut Node) -> Imported {
    let interpolation = Interpolation::read(node)?;
    let outside = node.float("extrapolation_value")?.unwrap_or(0.0);
    let stretches = stretches(node, interpolation.crops)?;
    count(&stretches.iter().map(|stretch| stretch.to).collect::<Vec<_>>())?;
    // Where onnxruntime sees no change of size it copies, even if the coordinates would move.
    let mut x = node.input(0)?;
    if stretches.iter().all(|stretch| stretch.from == stretch.to) {
        return Ok(x);
    }
    let stays = |stretch: Stretch| stretch.from == stretch.to && (stretch.scale == 1.0 || interpolation.antialiases);
    let mut order: Vec<usize> = (0..stretches.len()).filter(|&axis| !stays(stretches[axis])).collect();
    // Axes that shrink go first, so that no tensor on the way is larger than both ends.
    order.sort_by_key(|&axis| stretches[axis].to > stretches[axis].from);
    let mut copies = Vec::new();
    for axis in order {
        let stretch = stretches[axis];
        node.spend(stretch.to.saturating_mul(interpolation.most_taps(stretch).saturating_add(4)))?;
        let rows: Vec<_> = (0..stretch.to).map(|position| interpolation.taps(position, stretch)).collect();
        if rows.iter().all(|taps| taps.len() == 1) {
            copies.push((axis, rows));
        } else {
            x = resample(node, &x, axis, &rows, outside)?;
        }
    }
    let mut select = Select::all(&node.shape(&x));
    copies.iter().for_each(|(axis, rows)| select.pick(*axis, rows.iter().map(|taps| Some(taps[0].0))));
    node.select(&x, select)
}

/// What becomes of each axis of the input.
fn stretches(node: &Node, crops: bool) -> Imported<Vec<Stretch>> {
    let policy = node.text("keep_aspect_ratio_policy")?;
    let common_scale: Option<fn(f32, f32) -> f32> = match policy.as_deref() {
        None | Some("stretch") => None,
        Some("not_larger") => Some(f32::min),
        Some("not_smaller") => Some(f32::max),
        Some(other) => return Err(format!("attribute keep_aspect_ratio_policy = {other:?} is not supported").into()),
    };
    let list = |index: usize| {
        let list = node.optional_constant(index)?.filter(|list| list.len() > 0);
        Imported::Ok(list.map(|list| list.floats().to_vec()))
    };
    let is_early = node.opset < 11 || node.proto.op_type == "Upsample";
    let scales = node.floats("scales")?.or(list(if is_early { 1 } else { 2 })?);
    let sizes = list(3)?;
    let shape = node.shape(&node.input(0)?);
    count(&shape)?;
    let resized = node.ints("axes")?.map_or(Ok((0..shape.len()).collect()), |list| axes("axes", &list, shape.len()))?;

    let unchanged = |&length: &usize| Stretch { from: length, to: length, scale: 1.0, region: [0.0, 1.0] };
    let mut stretches: Vec<Stretch> = shape.iter().map(unchanged).collect();
    match (scales, sizes) {
        (Some(scales), None) if scales.len() == resized.len() => {
            for (&axis, scale) in resized.iter().zip(scales) {
                stretches[axis].scale = scale as f32;
                stretches[axis].to = (scale as f32 * shape[axis] as f32) as usize;
            }
        }
        (None, Some(sizes)) if sizes.len() == resized.len() => {
            let scales = || resized.iter().zip(&sizes).map(|(&axis, &size)| size as f32 / shape[axis] as f32);
            let common = common_scale.and_then(|pick| scales().reduce(pick));
            for ((&axis, &size), scale) in resized.iter().zip(&sizes).zip(scales()) {
                stretches[axis].scale = common.unwrap_or(scale);
                stretches[axis].to =
                    common.map_or(size as usize, |scale| (scale * shape[axis] as f32).round() as usize);
            }
        }
        _ => return Err(format!("it needs either scales or sizes, for {} axes", resized.len()).into()),
    }
    if crops {
        let region = list(1)?.filter(|region| region.len() == 2 * resized.len());
        let region = region.ok_or("its roi must have a start and an end for each axis")?;
        for (at, &axis) in resized.iter().enumerate() {
            stretches[axis].region = [region[at] as f32, region[resized.len() + at] as f32];
        }
    }
    Ok(stretches)
}

/// Makes each position along `axis` the weighted sum that its row gives, or `outside` for an empty row.
fn resample(node: &mut Node, x: &Value, axis: usize, rows: &[Vec<(usize, f64)>], outside: f64) -> Imported {
    require!(node.element.is_float(), "it interpolates values of type {}; cast them to float", node.element.name());
    let taps = rows.iter().map(Vec::len).max().unwrap_or(0).max(1);
    let filled = rows.iter().flat_map(|row| (0..taps).map(|tap| row.get(tap).copied().unwrap_or((0, 0.0))));
    let (sources, factors): (Vec<usize>, Vec<f64>) = filled.unzip();
    let addends: Vec<f64> = rows.iter().map(|row| if row.is_empty() { outside } else { 0.0 }).collect();
    let layer = Resample { axis, taps, sources };
    let Value::Constant(x) = x else { return node.weighted(layer, Weights { factors, addends }, x) };
    let mut shape = x.shape.clone();
    shape[axis] = rows.len();
    node.spend(count(&shape)? * taps.div_ceil(4))?;
    let values = layer.apply(&x.shape, &factors, &addends, &x.floats());
    Ok(Value::Constant(Tensor::cast_from(&shape, x.element, values.into_iter().map(Number::Float))?))
}
