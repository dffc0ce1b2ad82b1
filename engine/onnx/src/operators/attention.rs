//! The Attention operator: softmax(Q·Kᵀ · scale + mask) · V for each head.

use strnn_model::{
    graph::{Select, composites::Tanh},
    interface::Softmax,
};
use strnn_mpc::error::require;

use super::{Operator, arithmetic::add, dense::product, indexing::join};
use crate::{
    element::DataType,
    node::{Imported, Node, Value, extent, fits},
    tensor::Tensor,
};

/// `softmax_precision` only sets the precision of a float computation.
pub(super) const OPERATORS: &[Operator] = &[Operator::new("Attention", 7, attention)
    .with(&[
        "is_causal",
        "kv_num_heads",
        "left_window_size",
        "q_num_heads",
        "qk_matmul_output_mode",
        "right_window_size",
        "scale",
        "softcap",
        "softmax_precision",
    ])
    .outputs(4)
    .note("a boolean mask and the lengths must be constants")];

fn attention(node: &mut Node) -> Imported {
    node.gives_scores = true;
    let shown_step = node.int("qk_matmul_output_mode")?.unwrap_or(0);
    require!((0..4).contains(&shown_step), "attribute qk_matmul_output_mode = {shown_step} is not supported");
    let softcap = node.float("softcap")?.filter(|&softcap| softcap > 0.0);
    let query = by_head(node, 0, "q_num_heads")?;
    let [keys, values] = [with_past(node, 1)?, with_past(node, 2)?];
    let &[images, heads, queries, width] = &node.shape(&query)[..] else {
        return Err("Q must have 3 or 4 axes".into());
    };
    let length = node.shape(&keys)[2];

    let query = node.linear(&query, node.float("scale")?.unwrap_or((width as f64).sqrt().recip()), 0.0)?;
    let each_key = for_each_head(node, &keys, heads)?;
    let each_key = node.transpose(&each_key, &[0, 1, 3, 2])?;
    let scores = product(node, &query, &each_key)?;
    let capped = match softcap {
        Some(softcap) => {
            let relative = node.linear(&scores, softcap.recip(), 0.0)?;
            let relative = node.composite(Tanh, &[&relative])?;
            node.linear(&relative, softcap, 0.0)?
        }
        None => scores.clone(),
    };
    let biased = match node.has_input(3) {
        true => given_mask(node, length).and_then(|mask| add(node, &capped, &mask))?,
        false => capped.clone(),
    };
    let reach = reach(node, [images, queries, length])?;
    let biased = add(node, &biased, &Value::Constant(reach))?;
    let weights = node.softmax(&biased, Softmax { length, stride: 1, logarithm: false })?;
    let each_value = for_each_head(node, &values, heads)?;
    let y = product(node, &weights, &each_value)?;

    let shown = [scores, capped, biased, weights][shown_step as usize].clone();
    node.further_outputs.extend([keys, values, shown]);
    if node.shape(&node.input(0)?).len() == 4 {
        return Ok(y);
    }
    let y = node.transpose(&y, &[0, 2, 1, 3])?;
    node.reshape(&y, &[images, queries, heads * node.shape(&y)[3]])
}

/// An input with the axes batch, head, token and feature. If it has no axis for its heads, `attribute` counts them.
fn by_head(node: &mut Node, input: usize, attribute: &str) -> Imported {
    let x = node.input(input)?;
    match node.shape(&x)[..] {
        [_, _, _, _] => Ok(x),
        [images, tokens, features] => {
            let heads = node.int(attribute)?.ok_or(format!("attribute {attribute} is missing"))?;
            let heads: usize = heads.try_into().unwrap_or(0);
            fits!(heads > 0 && features.is_multiple_of(heads), "{heads} heads do not divide {features} features");
            let x = node.reshape(&x, &[images, tokens, heads, features / heads])?;
            node.transpose(&x, &[0, 2, 1, 3])
        }
        _ => Err(format!("its input {input} must have 3 or 4 axes").into()),
    }
}

/// The keys or the values, behind any that are cached.
fn with_past(node: &mut Node, input: usize) -> Imported {
    let own = by_head(node, input, "kv_num_heads")?;
    if node.has_input(input + 3) { join(node, vec![node.input(input + 3)?, own], 2) } else { Ok(own) }
}

/// Repeats each head of `x` for the query heads that share it.
fn for_each_head(node: &mut Node, x: &Value, heads: usize) -> Imported {
    let shape = node.shape(x);
    let &[_, own, _, _] = &shape[..] else { return Err("its cache must have 4 axes".into()) };
    fits!(own > 0 && heads.is_multiple_of(own), "its {heads} query heads are no multiple of its {own} others");
    let mut select = Select::all(&shape);
    select.pick(1, (0..heads).map(|head| Some(head / (heads / own))));
    node.select(x, select)
}

/// The input `attn_mask` as addends for `length` keys. Keys beyond its end are masked.
fn given_mask(node: &mut Node, length: usize) -> Imported {
    let mut mask = node.input(3)?;
    if node.input_type(3)? == DataType::Bool {
        let open = node.constant(3)?;
        let addends = open.numbers().map(|open| if open.is_true() { 0.0 } else { f64::NEG_INFINITY });
        mask = Value::Constant(Tensor::doubles(&open.shape, addends.collect()));
    }
    let mut rest = node.shape(&mask);
    match rest.last_mut() {
        Some(given) if *given < length => *given = length - *given,
        _ => return Ok(mask),
    }
    require!(!node.is_secret(3), "a mask that depends on the input must cover every key");
    let size = extent(&rest)?;
    node.spend(size)?;
    let Value::Constant(mask) = mask else { unreachable!("it is no secret") };
    let parts =
        [Tensor::doubles(&mask.shape, mask.floats().into()), Tensor::doubles(&rest, vec![f64::NEG_INFINITY; size])];
    join(node, parts.map(Value::Constant).into(), -1)
}

/// Addends that mask the keys which a query must not see: later ones, those outside its window, and padding.
fn reach(node: &mut Node, [images, queries, keys]: [usize; 3]) -> Imported<Tensor> {
    let bound = |name: &str| node.int(name).map(|size| size.filter(|&size| size >= 0));
    let behind = bound("left_window_size")?;
    let ahead = if node.flag("is_causal", false)? { Some(0) } else { bound("right_window_size")? };
    let cached = if node.has_input(4) { node.shape(&node.input(4)?).get(2).copied().unwrap_or(0) } else { 0 };
    // For each image, the number of its true keys and the position of its first query among them.
    let spans: Vec<[i64; 2]> = match node.optional_constant(6)? {
        Some(lengths) => lengths.integers().into_iter().map(|own| [own, own.saturating_sub(queries as i64)]).collect(),
        None if behind.is_none() && ahead.is_none() => return Ok(Tensor::scalar(0.0)),
        None => vec![[keys as i64, cached as i64]],
    };
    fits!([1, images].contains(&spans.len()), "its lengths do not fit its batch of {images}");
    let shape = [spans.len(), 1, queries, keys];
    node.spend(extent(&shape)?)?;
    let addend = |at: usize| {
        let [length, first] = spans[at / (queries * keys)];
        let key = (at % keys) as i64;
        let lead = i128::from(key) - i128::from(first) - (at / keys % queries) as i128;
        let within = |bound: Option<i64>, distance: i128| bound.is_none_or(|bound| distance <= i128::from(bound));
        if key < length && within(ahead, lead) && within(behind, -lead) { 0.0 } else { f64::NEG_INFINITY }
    };
    Ok(Tensor::doubles(&shape, (0..spans.len() * queries * keys).map(addend).collect()))
}
