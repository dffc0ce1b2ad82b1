//! A model's inputs and outputs, with free axes made definite.

use std::collections::HashSet;

use strnn_model::{
    ConvertOptions,
    graph::count,
    interface::{MAX_PORTS, Port},
};
use strnn_mpc::{error::require, setting::Hint};

use super::{element::DataType, proto};

pub(super) fn inputs(graph: &proto::Graph, options: &ConvertOptions) -> Result<Vec<Port>, String> {
    let infos = graph.true_inputs();
    check_number("inputs", infos.len())?;
    infos.iter().map(|info| input(info, options, infos.len() == 1)).collect()
}

/// The `inputs` with the batch that the options show for each, where they show one.
pub(super) fn whole_batch(inputs: &[Port], options: &ConvertOptions) -> Vec<Port> {
    let whole = |port: &Port| {
        let shown = shown_shapes(&port.name, options, inputs.len() == 1);
        let is_batch =
            |shape: &&[usize]| port.batch_axis.is_some() && shape.get(1..) == port.shape.get(1..) && shape[0] > 0;
        let shape = shown.into_iter().flatten().find(is_batch).unwrap_or(&port.shape);
        port.with_shape(shape.to_vec())
    };
    inputs.iter().map(whole).collect()
}

/// The stated shape and the example's shape of the input `name`, the one that counts first.
fn shown_shapes<'a>(name: &str, options: &'a ConvertOptions, is_only: bool) -> [Option<&'a [usize]>; 2] {
    let named = options.example_shapes.iter().find(|(other, _)| other == name).map(|(_, shape)| &shape[..]);
    let example = named.or(options.example_shape.as_deref().filter(|_| is_only));
    let stated = options.input_shape.as_deref();
    // One stated shape cannot be meant for every input, so among several it yields to an input's own example.
    if is_only { [stated, example] } else { [example, stated] }
}

fn input(info: &proto::ValueInfo, options: &ConvertOptions, is_only: bool) -> Result<Port, String> {
    let code = tensor_type(info).map_or(0, |kind| kind.elem_type);
    DataType::new(code).map_err(|why| format!("the input {:?}: {why}", info.name))?;
    let wanted = shown_shapes(&info.name, options, is_only).into_iter().flatten().next();

    let declared: Option<Vec<Option<usize>>> = dimensions(info).map(|dimensions| {
        dimensions.iter().map(|axis| usize::try_from(axis.dim_value).ok().filter(|&length| length > 0)).collect()
    });
    let shape = match (declared, wanted) {
        (Some(declared), _) if declared.iter().skip(1).all(Option::is_some) => {
            let shape: Vec<usize> = declared.iter().map(|length| length.unwrap_or(1)).collect();
            if let Some(wanted) = &options.input_shape
                && is_only
                && count(wanted)? != count(&shape)?
            {
                fit(&declared, wanted)?;
            }
            shape
        }
        (Some(declared), Some(wanted)) if is_only => fit(&declared, wanted)?,
        (Some(declared), Some(wanted)) => {
            fit(&declared, wanted).map_err(|why| format!("{why} called {:?}", info.name))?
        }
        (None, Some(wanted)) => {
            // An example is the tensor itself, but a stated shape may leave the batch out.
            let has_batch = wanted.len() == 4 || options.input_shape.as_deref() != Some(wanted);
            let shape = wanted.get(usize::from(has_batch)..).map_or(Vec::new(), |rest| [&[1], rest].concat());
            count(&shape)?;
            let mut port = port(info, shape);
            port.batch_axis = (!port.shape.is_empty()).then(String::new);
            return Ok(port);
        }
        (declared, None) => {
            let shown = declared.map_or("no stated shape".into(), |declared| format!("the shape {}", show(&declared)));
            return Err(format!("the input {:?} has {shown}; {}", info.name, Hint::GiveInputShape));
        }
    };
    count(&shape)?;
    Ok(port(info, shape))
}

/// The outputs that the options keep.
pub(super) fn outputs<'a>(
    graph: &'a proto::Graph,
    options: &ConvertOptions,
) -> Result<Vec<&'a proto::ValueInfo>, String> {
    let find = |name: &String| {
        graph.output.iter().find(|output| output.name == *name).ok_or_else(|| {
            let names: Vec<&String> = graph.output.iter().map(|output| &output.name).take(20).collect();
            format!("the model has no output {name:?}, only {names:?}; {}", Hint::ChooseOutputs)
        })
    };
    let mut infos: Vec<&proto::ValueInfo> = match &options.outputs {
        Some(kept) => kept.iter().map(find).collect::<Result<_, _>>()?,
        None => graph.output.iter().collect(),
    };
    // An output that is listed twice is still one tensor.
    let mut names = HashSet::new();
    infos.retain(|info| names.insert(&info.name));
    check_number("outputs", infos.len())?;
    Ok(infos)
}

pub(super) fn element(info: &proto::ValueInfo) -> Option<DataType> {
    DataType::new(tensor_type(info)?.elem_type).ok()
}

pub(super) fn port(info: &proto::ValueInfo, shape: Vec<usize>) -> Port {
    let first = dimensions(info).and_then(<[_]>::first);
    let element = element(info).unwrap_or(DataType::Float);
    let batch_axis = first.filter(|axis| axis.dim_value <= 0).map(|axis| axis.dim_param.clone());
    Port::new(info.name.clone(), shape, batch_axis, element.name())
}

fn check_number(kind: &str, number: usize) -> Result<(), String> {
    require!((1..=MAX_PORTS).contains(&number), "the model has {number} {kind}; export it with 1 to {MAX_PORTS}");
    Ok(())
}

fn tensor_type(info: &proto::ValueInfo) -> Option<&proto::TensorType> {
    info.kind.as_ref()?.tensor_type.as_ref()
}

fn dimensions(info: &proto::ValueInfo) -> Option<&[proto::Dimension]> {
    Some(&tensor_type(info)?.shape.as_ref()?.dim)
}

/// `wanted` may have the batch axis or not, and C,H,W also serves an NHWC model.
fn fit(declared: &[Option<usize>], wanted: &[usize]) -> Result<Vec<usize>, String> {
    let mut candidates = vec![wanted.to_vec(), wanted.iter().skip(1).copied().collect()];
    if let &[channels, height, width] = wanted {
        candidates.push(vec![height, width, channels]);
    }
    let fits = |shape: &Vec<usize>| {
        let mut axes = shape.iter().zip(declared.iter().skip(1));
        shape.len() + 1 == declared.len()
            && axes.all(|(length, declared)| declared.is_none_or(|declared| declared == *length))
    };
    match candidates.into_iter().find(fits) {
        Some(shape) => Ok([vec![declared[0].unwrap_or(1)], shape].concat()),
        None => Err(format!("the shape {wanted:?} does not fit the model's input {}", show(declared))),
    }
}

fn show(declared: &[Option<usize>]) -> String {
    let axes: Vec<String> =
        declared.iter().take(16).map(|length| length.map_or("?".into(), |length| length.to_string())).collect();
    format!("[{}]", axes.join(", "))
}
