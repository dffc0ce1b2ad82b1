//! A model's one input and one output, with free axes made definite.

use super::{ConvertOptions, proto, tensor::DataType};
use crate::{error::require, graph::count, plan::Port};

pub(super) fn input(graph: &proto::Graph, options: &ConvertOptions) -> Result<Port, String> {
    // Old exporters list the weights as inputs too.
    let weights: std::collections::HashSet<&String> = graph.initializer.iter().map(|tensor| &tensor.name).collect();
    let info = only("input", graph.input.iter().filter(|input| !weights.contains(&input.name)).collect())?;
    let element = DataType::new(tensor_type(info).map_or(0, |kind| kind.elem_type))?;
    let mut readers = graph.node.iter().filter(|node| node.input.contains(&info.name));
    let is_real = element.is_float() || readers.all(|node| node.op_type == "Cast");
    require!(is_real, "the input has type {}; export the model with a float input", element.name());

    let declared: Option<Vec<Option<usize>>> = dimensions(info).map(|dimensions| {
        dimensions.iter().map(|axis| usize::try_from(axis.dim_value).ok().filter(|&length| length > 0)).collect()
    });
    let shape = match (declared, options.input_shape.as_ref().or(options.example_shape.as_ref())) {
        (Some(declared), _) if declared.iter().skip(1).all(Option::is_some) => {
            let shape: Vec<usize> = declared.iter().map(|length| length.unwrap_or(1)).collect();
            if let Some(wanted) = &options.input_shape
                && count(wanted)? != count(&shape)?
            {
                fit(&declared, wanted)?;
            }
            shape
        }
        (Some(declared), Some(wanted)) => fit(&declared, wanted)?,
        (None, Some(wanted)) => [&[1], &wanted[usize::from(wanted.len() == 4)..]].concat(),
        (declared, None) => {
            let shown = declared.map_or("no stated shape".into(), |declared| format!("the shape {}", show(&declared)));
            return Err(format!("the input {:?} has {shown}; give its size with --input-shape C,H,W", info.name));
        }
    };
    count(&shape)?;
    Ok(port(info, shape))
}

pub(super) fn output<'a>(graph: &'a proto::Graph, options: &ConvertOptions) -> Result<&'a proto::ValueInfo, String> {
    let is_kept = |output: &&proto::ValueInfo| options.outputs.as_ref().is_none_or(|kept| kept.contains(&output.name));
    only("output", graph.output.iter().filter(is_kept).collect())
}

pub(super) fn port(info: &proto::ValueInfo, shape: Vec<usize>) -> Port {
    let first = dimensions(info).and_then(<[_]>::first);
    let element = tensor_type(info).and_then(|kind| DataType::new(kind.elem_type).ok()).unwrap_or(DataType::Float);
    let batch_axis = first.filter(|axis| axis.dim_value <= 0).map(|axis| axis.dim_param.clone());
    Port { name: info.name.clone(), shape, batch_axis, element: element.name() }
}

fn only<'a>(kind: &str, ports: Vec<&'a proto::ValueInfo>) -> Result<&'a proto::ValueInfo, String> {
    let names: Vec<&String> = ports.iter().map(|port| &port.name).take(10).collect();
    require!(ports.len() == 1, "the model has {} {kind}s {names:?}; export it with exactly one", ports.len());
    Ok(ports[0])
}

fn tensor_type(info: &proto::ValueInfo) -> Option<&proto::TensorType> {
    info.kind.as_ref()?.tensor_type.as_ref()
}

fn dimensions(info: &proto::ValueInfo) -> Option<&[proto::Dimension]> {
    Some(&tensor_type(info)?.shape.as_ref()?.dim)
}

/// `wanted` may have the batch axis or not, and C,H,W also serves an NHWC model.
fn fit(declared: &[Option<usize>], wanted: &[usize]) -> Result<Vec<usize>, String> {
    let mut readings = vec![wanted.to_vec(), wanted.iter().skip(1).copied().collect()];
    if let &[channels, height, width] = wanted {
        readings.push(vec![height, width, channels]);
    }
    let fits = |shape: &Vec<usize>| {
        let mut axes = shape.iter().zip(declared.iter().skip(1));
        shape.len() + 1 == declared.len()
            && axes.all(|(length, declared)| declared.is_none_or(|declared| declared == *length))
    };
    match readings.into_iter().find(fits) {
        Some(shape) => Ok([vec![declared[0].unwrap_or(1)], shape].concat()),
        None => Err(format!("the shape {wanted:?} does not fit the model's input {}", show(declared))),
    }
}

fn show(declared: &[Option<usize>]) -> String {
    let axes: Vec<String> =
        declared.iter().take(16).map(|length| length.map_or("?".into(), |length| length.to_string())).collect();
    format!("[{}]", axes.join(", "))
}
