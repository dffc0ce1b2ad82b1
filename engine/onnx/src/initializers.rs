//! A model's stored constants, dense or sparse.

use std::collections::HashSet;

use strnn_model::graph::MAX_WEIGHTS;
use strnn_mpc::error::require;

use super::{element::DataType, import::Source, node::extent, proto, tensor::Tensor};

/// The values that sparse tensors may unfold to, besides a number for each that is stored.
const FREE_ZEROS: usize = 1 << 22;
const ZEROS_PER_STORED: usize = 256;

/// An initializer under its name. One of a type that strnn lacks holds the reason, to be listed among other refusals.
pub(super) type Initializer<'a> = (&'a str, Result<Tensor, String>);

/// Reads the initializers that are `wanted`.
pub(super) fn read<'a>(source: &Source<'a>, wanted: &HashSet<&str>) -> Result<Vec<Initializer<'a>>, String> {
    let dense = source.graph.initializer.iter().map(|stored| (stored, None));
    let sparse = source.graph.sparse_initializer.iter().map(|sparse| (&sparse.values, Some(sparse)));
    let mut initializers = Vec::new();
    let mut room = MAX_WEIGHTS;
    let mut zeros = FREE_ZEROS;
    for (stored, sparse) in dense.chain(sparse).filter(|(stored, _)| wanted.contains(&stored.name[..])) {
        if let Err(why) = DataType::new(stored.data_type) {
            initializers.push((&stored.name[..], Err(why)));
            continue;
        }
        let tensor = Tensor::read(stored, source.file, room).and_then(|values| {
            let Some(sparse) = sparse else { return Ok(values) };
            zeros += ZEROS_PER_STORED * values.len();
            let tensor = unfold(source, sparse, &values, room.min(zeros))?;
            zeros -= tensor.len();
            Ok(tensor)
        });
        let tensor = tensor.map_err(|why| format!("tensor {:?}: {why}", stored.name))?;
        room -= tensor.len();
        initializers.push((&stored.name[..], Ok(tensor)));
    }
    Ok(initializers)
}

/// The dense form of `sparse`, if that has at most `most` values.
fn unfold(source: &Source, sparse: &proto::SparseTensor, values: &Tensor, most: usize) -> Result<Tensor, String> {
    let shape: Vec<usize> = sparse.dims.iter().map(|&length| usize::try_from(length).unwrap_or(usize::MAX)).collect();
    let size = extent(&shape).ok().filter(|&size| size <= most);
    let size = size.ok_or_else(|| format!("it unfolds to more than the limit of {most} values; store it densely"))?;
    let indices = Tensor::read(&sparse.indices, source.file, shape.len().max(1) * values.len().max(1))?;
    // An index is one flat position, or a position along each axis.
    let lengths = if indices.shape.len() == 1 { vec![size] } else { shape.clone() };
    require!(!lengths.is_empty() && indices.len() == values.len() * lengths.len(), "its indices do not fit its values");
    let mut words = vec![0; size];
    for (index, &word) in indices.integers().chunks(lengths.len()).zip(values.words.iter()) {
        let step = |flat: usize, (&at, &length): (&i64, &usize)| {
            usize::try_from(at).ok().filter(|&at| at < length).map(|at| flat * length + at)
        };
        words[index.iter().zip(&lengths).try_fold(0, step).ok_or("one of its indices is out of range")?] = word;
    }
    Ok(Tensor::new(&shape, values.element, words))
}
