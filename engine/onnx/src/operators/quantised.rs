//! Integer-quantised operators, by their meaning in floats.
//!
//! A quantised tensor counts steps of a scale from a zero point. A constant's counts are rounded as ONNX defines. A
//! secret's are clipped to their type's range but not rounded, as that would cost far more than the layer itself. So
//! they are floats.

use strnn_model::graph::{Op, Select, Step, composites::Clip, kinds::Smooth};
use strnn_mpc::{error::require, protocol::Activation};

use super::{
    MANY, Operator,
    activation::{leaky_relu, softmax},
    arithmetic::{add, derive, extremum, mul},
    conv::conv,
    dense::{gemm, matmul},
    fold::{fold, fold_bent},
    indexing::join,
    pool::{Pool, pool},
    reduce::{Reduction, global},
};
use crate::{
    element::{DataType, Number},
    node::{Imported, Node, Value, place},
    tensor::Tensor,
};

/// A scale of 1/255 is rounded, so 255 steps of it may fall just short of 1.
const ALMOST_ONE: f64 = 1.0 - 1e-6;
const CONV: &[&str] = &["auto_pad", "dilations", "group", "kernel_shape", "pads", "strides"];

pub(super) const OPERATORS: &[Operator] = &[
    standard("QuantizeLinear", 3, quantize_linear).with(&[
        "axis",
        "block_size",
        "output_dtype",
        "precision",
        "saturate",
    ]),
    standard("DequantizeLinear", 3, |node| real(node, 0, node.int("axis")?.unwrap_or(1))).with(&[
        "axis",
        "block_size",
        "output_dtype",
    ]),
    standard("DynamicQuantizeLinear", 1, dynamic_quantize_linear).outputs(3),
    standard("ConvInteger", 4, |node| on_integers(node, [1, 0], conv)).with(CONV),
    standard("MatMulInteger", 4, |node| on_integers(node, [-2, -1], matmul)),
    standard("QLinearConv", 9, linear_conv).with(CONV),
    standard("QLinearMatMul", 8, |node| binary(node, [-2, -1], matmul)),
    contributed("QGemm", 9, linear_gemm).with(&["alpha", "transA", "transB"]),
    contributed("QLinearAdd", 8, |node| binary(node, [0, 0], |node| add(node, &node.input(0)?, &node.input(1)?))),
    contributed("QLinearMul", 8, |node| binary(node, [0, 0], |node| mul(node, &node.input(0)?, &node.input(1)?))),
    contributed("QLinearConcat", MANY, linear_concat).with(&["axis"]),
    contributed("QLinearSigmoid", 5, |node| {
        unary(node, |node| node.push(Smooth(Activation::Sigmoid), &[&node.input(0)?]))
    }),
    contributed("QLinearSoftmax", 5, linear_softmax).with(&["axis", "opset"]),
    contributed("DynamicQuantizeMatMul", 5, |node| float_matmul(node, node.input(0)?, [2, 3, 4])),
    contributed("MatMulIntegerToFloat", 7, |node| {
        let x = node.input(0)?;
        let grid = Grid::scattered(node, [2, 4], &x, -2)?;
        let x = dequantise(node, &x, &grid)?;
        float_matmul(node, x, [3, 5, 6])
    }),
    contributed("QLinearLeakyRelu", 5, |node| unary(node, leaky_relu)).with(&["alpha"]),
    contributed("QLinearGlobalAveragePool", 5, |node| unary(node, |node| global(node, Reduction::Mean)))
        .with(&["channels_last"]),
    contributed("QLinearAveragePool", 5, |node| unary(node, |node| pool(node, Pool::Mean))).with(&[
        "auto_pad",
        "ceil_mode",
        "channels_last",
        "count_include_pad",
        "kernel_shape",
        "pads",
        "strides",
    ]),
];

/// These take a model's integer input as it is, since they first make a float of it.
const fn standard(name: &'static str, most_inputs: usize, import: Importer) -> Operator {
    Operator::new(name, most_inputs, import).note("activations are not rounded").moves()
}

/// An operator of onnxruntime's own, which its quantiser writes.
const fn contributed(name: &'static str, most_inputs: usize, import: Importer) -> Operator {
    standard(name, most_inputs, import).domain("com.microsoft")
}

type Importer = fn(&mut Node) -> Imported;

/// The scale and the zero point of a quantised tensor, each in a shape that broadcasts to it.
struct Grid {
    scale: Tensor,
    zero: Tensor,
}

impl Grid {
    /// Reads the inputs `first` and the next for the tensor `x`. A list of them runs along `axis`.
    fn read(node: &mut Node, first: usize, x: &Value, axis: i64) -> Imported<Self> {
        Self::scattered(node, [first, first + 1], x, axis)
    }

    /// As [`read`](Self::read), for an operator that has the scale and the zero point at these places.
    fn scattered(node: &mut Node, [scale, zero]: [usize; 2], x: &Value, axis: i64) -> Imported<Self> {
        let scale = along(node, node.constant(scale)?, x, axis)?;
        let zero = zero_point(node, zero, x, axis)?;
        Ok(Self { scale, zero })
    }

    /// The scale and the zero point, if all values share them.
    fn uniform(&self) -> Option<[f64; 2]> {
        (self.scale.len() == 1 && self.zero.len() == 1).then(|| [&self.scale, &self.zero].map(|x| x.number(0).float()))
    }
}

fn zero_point(node: &mut Node, index: usize, x: &Value, axis: i64) -> Imported<Tensor> {
    node.optional_constant(index)?.map_or(Ok(Tensor::scalar(0.0)), |zero| along(node, zero, x, axis))
}

/// Shapes one number, a list along `axis` or a number for each block so that it broadcasts to `x`.
fn along(node: &mut Node, given: Tensor, x: &Value, axis: i64) -> Imported<Tensor> {
    let shape = node.shape(x);
    let block = node.int("block_size")?.unwrap_or(0);
    if given.len() == 1 {
        return Ok(Tensor { shape: Vec::new(), ..given });
    }
    let axis = place("attribute axis", axis, shape.len())?;
    if block > 0 {
        let mut blocks = shape.clone();
        blocks[axis] = shape[axis].div_ceil(block as usize);
        require!(given.shape == blocks, "its scales {:?} do not fit blocks of {block} in {shape:?}", given.shape);
        node.spend(shape.iter().product())?;
        let mut select = Select::all(&blocks);
        select.pick(axis, (0..shape[axis]).map(|at| Some(at / block as usize)));
        return Ok(Tensor::new(&shape, given.element, select.apply(&given.words)));
    }
    require!(given.shape == [shape[axis]], "its scales {:?} do not fit axis {axis} of {shape:?}", given.shape);
    Ok(Tensor { shape: [given.shape.clone(), vec![1; shape.len() - 1 - axis]].concat(), ..given })
}

/// The real values of the input `index`, whose scale and zero point follow it.
fn real(node: &mut Node, index: usize, axis: i64) -> Imported {
    let x = node.input(index)?;
    let grid = Grid::read(node, index + 1, &x, axis)?;
    dequantise(node, &x, &grid)
}

fn dequantise(node: &mut Node, x: &Value, grid: &Grid) -> Imported {
    node.element = DataType::Float;
    if let Value::Constant(x) = x {
        let real = |[x, zero, scale]: [Number; 3]| Ok(x.minus(zero).times(scale));
        return fold(node, DataType::Float, [x, &grid.zero, &grid.scale], real).map(Value::Constant);
    }
    if let Value::Quantised(layer, softmax, label, own) = x
        && grid.uniform() == Some(*own)
    {
        return Ok(Value::Finished(*layer, *softmax, label.clone()));
    }
    // Most often this undoes the layer before it, and then neither is needed.
    if let (Value::Secret(x), Some([scale, zero])) = (x, grid.uniform())
        && let last = &node.draft.nodes()[*x]
        && let Step::Layer(Op::Affine(_), weights) = &last.step
        && weights.factors == [scale.recip()]
        && weights.addends == [zero]
    {
        return Ok(Value::Secret(last.inputs[0]));
    }
    let shift = |[zero, scale]: [Number; 2]| Ok(Number::Float(-zero.float() * scale.float()));
    let shift = fold(node, DataType::Double, [&grid.zero, &grid.scale], shift)?;
    node.affine(x, &grid.scale, &shift)
}

/// Counts `x` in steps of `grid`, within the range of the type `element`.
fn quantise(node: &mut Node, x: &Value, grid: &Grid, element: DataType) -> Imported {
    let [least, most] = match element {
        DataType::Unsigned(bytes @ ..=2) => [0, (1 << (8 * bytes)) - 1],
        DataType::Signed(bytes @ ..=2) => [-(1 << (8 * bytes - 1)), (1 << (8 * bytes - 1)) - 1],
        _ => return Err(format!("it quantises to {}, and only 8 and 16 bits are supported", element.name()).into()),
    }
    .map(f64::from);
    require!(grid.scale.numbers().all(|scale| scale.float() > 0.0), "its scale must be positive");
    if let Value::Constant(x) = x
        && !node.gives_activation
    {
        // Single precision decides where a weight lies halfway between two steps.
        let count = |[x, scale, zero]: [Number; 3]| {
            let steps = (x.float() as f32 / scale.float() as f32).round_ties_even();
            Ok(Number::Float((f64::from(steps) + zero.float()).clamp(least, most)))
        };
        node.element = element;
        return fold_bent(node, element, [x, &grid.scale, &grid.zero], count);
    }
    node.element = DataType::Float;
    // A range that holds every probability clips nothing, so the Softmax can still be left to the client.
    if let (Value::Finished(layer, softmax, label), Some([scale, zero])) = (x, grid.uniform())
        && !softmax.logarithm
        && (most - zero) * scale >= ALMOST_ONE
    {
        return Ok(Value::Quantised(*layer, *softmax, label.clone(), [scale, zero]));
    }
    if let (Value::Secret(layer), Some([scale, zero])) = (x, grid.uniform()) {
        let is_positive = matches!(node.draft.nodes()[*layer].step, Step::Layer(Op::Relu(_), _));
        let low = Some((least - zero) * scale).filter(|&low| low > 0.0 || !is_positive);
        let clipped = node.composite(Clip { low, high: Some((most - zero) * scale) }, &[x])?;
        return node.linear(&clipped, scale.recip(), zero);
    }
    let inverse = derive(node, &grid.scale, f64::recip)?;
    let steps = mul(node, &Value::Constant(inverse), x)?;
    let steps = add(node, &steps, &Value::Constant(grid.zero.clone()))?;
    let steps = extremum(node, true, &steps, &Value::Constant(Tensor::scalar(least)))?;
    extremum(node, false, &steps, &Value::Constant(Tensor::scalar(most)))
}

fn quantize_linear(node: &mut Node) -> Imported {
    let stated = node.int("output_dtype")?.filter(|&code| code != 0);
    let stated = stated.map(|code| DataType::new(code.try_into().unwrap_or(0))).transpose()?;
    let x = node.input(0)?;
    let grid = Grid::read(node, 1, &x, node.int("axis")?.unwrap_or(1))?;
    let element = if node.has_input(2) { grid.zero.element } else { stated.unwrap_or(DataType::Unsigned(1)) };
    quantise(node, &x, &grid, element)
}

/// Its range is that of the values themselves, so nothing is clipped. A secret is not rounded, so any scale serves for
/// it. [`Units`](crate::dynamic_units::Units) refuses a model in which that choice would show.
fn dynamic_quantize_linear(node: &mut Node) -> Imported {
    let x = node.input(0)?;
    let [low, high] = match &x {
        Value::Constant(x) => [f32::min, f32::max].map(|end| x.numbers().map(|x| x.float() as f32).fold(0.0, end)),
        _ => [0.0; 2],
    };
    let scale = if low == high { 1.0 } else { (high - low) / 255.0 };
    let zero = (-low / scale).clamp(0.0, 255.0).round_ties_even();
    let grid = Grid {
        scale: Tensor { element: DataType::Float, ..Tensor::scalar(scale.into()) },
        zero: Tensor::new(&[], DataType::Unsigned(1), vec![zero as u64]),
    };
    node.further_outputs = [&grid.scale, &grid.zero].map(|part| Value::Constant(part.clone())).into();
    if node.is_secret(0) { Ok(x) } else { quantise(node, &x, &grid, DataType::Unsigned(1)) }
}

fn linear_softmax(node: &mut Node) -> Imported {
    node.opset = node.int("opset")?.ok_or("attribute opset is missing")?;
    unary(node, |node| softmax(node, false))
}

/// The product of the real `x` and the quantised input 1, whose scale, zero point and bias are the inputs at these places.
fn float_matmul(node: &mut Node, x: Value, [scale, zero, bias]: [usize; 3]) -> Imported {
    let weights = node.input(1)?;
    let grid = Grid::scattered(node, [scale, zero], &weights, -1)?;
    let weights = dequantise(node, &weights, &grid)?;
    let bias = node.optional_constant(bias)?;
    node.replace_inputs(vec![Some(x), Some(weights)]);
    let product = matmul(node)?;
    bias.map_or(Ok(product.clone()), |bias| add(node, &product, &Value::Constant(bias)))
}

/// Applies `import` to two inputs less their zero points, which run along `axes`.
fn on_integers(node: &mut Node, axes: [i64; 2], import: Importer) -> Imported {
    let mut operands = Vec::new();
    for (index, axis) in axes.into_iter().enumerate() {
        let x = node.input(index)?;
        let grid = Grid { scale: Tensor::scalar(1.0), zero: zero_point(node, 2 + index, &x, axis)? };
        operands.push(Some(dequantise(node, &x, &grid)?));
    }
    node.replace_inputs(operands);
    import(node)
}

/// Applies `import` to real `operands`, and quantises the result by the scale at the input `first` and its zero point.
fn requantised(
    node: &mut Node,
    operands: Vec<Option<Value>>,
    first: usize,
    import: impl FnOnce(&mut Node) -> Imported,
) -> Imported {
    require!(node.has_input(first + 1), "its output has no zero point to give its type; quantise the model again");
    let grid = Grid { scale: single(node, first)?, zero: single(node, first + 1)? };
    node.replace_inputs(operands);
    let y = import(node)?;
    quantise(node, &y, &grid, grid.zero.element)
}

fn single(node: &Node, index: usize) -> Imported<Tensor> {
    Ok(Tensor { shape: Vec::new(), ..super::constants::single(node, index)? })
}

fn unary(node: &mut Node, import: Importer) -> Imported {
    require!(!node.flag("channels_last", false)?, "attribute channels_last = 1 is not supported");
    let x = real(node, 0, 1)?;
    requantised(node, vec![Some(x)], 3, import)
}

fn binary(node: &mut Node, axes: [i64; 2], import: Importer) -> Imported {
    let operands = vec![Some(real(node, 0, axes[0])?), Some(real(node, 3, axes[1])?)];
    requantised(node, operands, 6, import)
}

/// The real values of a bias, which counts in the product of its layer's two scales and `factor`.
fn bias(node: &mut Node, index: usize, factor: f64) -> Imported<Option<Value>> {
    let Some(bias) = node.optional_constant(index)? else { return Ok(None) };
    let step = factor * single(node, 1)?.number(0).float();
    let real = |[bias, scale]: [Number; 2]| Ok(Number::Float(bias.float() * scale.float() * step));
    Ok(Some(Value::Constant(fold(node, DataType::Float, [&bias, &node.constant(4)?], real)?)))
}

fn linear_conv(node: &mut Node) -> Imported {
    let operands = vec![Some(real(node, 0, 1)?), Some(real(node, 3, 0)?), bias(node, 8, 1.0)?];
    requantised(node, operands, 6, conv)
}

fn linear_gemm(node: &mut Node) -> Imported {
    let columns = if node.flag("transB", false)? { 0 } else { 1 };
    let alpha = node.float("alpha")?.unwrap_or(1.0);
    let operands = vec![Some(real(node, 0, 0)?), Some(real(node, 3, columns)?), bias(node, 6, alpha)?];
    if node.has_input(7) {
        return requantised(node, operands, 7, gemm);
    }
    node.replace_inputs(operands);
    gemm(node)
}

fn linear_concat(node: &mut Node) -> Imported {
    let axis = node.int("axis")?.ok_or("attribute axis is missing")?;
    let starts = (2..node.inputs.len().max(3)).step_by(3);
    let parts = starts.map(|index| real(node, index, 1)).collect::<Imported<Vec<_>>>()?;
    requantised(node, Vec::new(), 0, |node| join(node, parts, axis))
}
