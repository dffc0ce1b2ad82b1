//! Whether a free first axis is a batch, whose members may be evaluated one at a time.

use strnn_model::{ConvertOptions, Port, graph::MAX_VALUES};
use strnn_mpc::Result;

use super::{
    fingerprint::{Print, fingerprints},
    import::{Importer, Sketch},
    ports,
};

/// A model, imported for the inputs of one evaluation.
pub(super) struct Batched {
    pub(super) inputs: Vec<Port>,
    pub(super) sketch: Sketch,
    /// Whether evaluations side by side may differ from the model on their stacked inputs.
    pub(super) mixes: bool,
}

/// Imports a model for one member of its batch, or for the whole batch that the `options` show if members mix.
pub(super) fn import(importer: &Importer, single: Vec<Port>, options: &ConvertOptions) -> Result<Batched> {
    let alone = importer.sketch(&single)?;
    let whole = ports::whole_batch(&single, options);
    let sketch_whole = || if whole == single { None } else { importer.sketch(&whole).ok()?.ok() };
    let (mut inputs, sketch) = match alone {
        Ok(sketch) if is_separable(importer, &single, &sketch) => {
            return Ok(Batched { inputs: single, sketch, mixes: false });
        }
        // Where the whole batch exceeds a limit, a batch of one still serves, and a stack is refused when it comes.
        Ok(sketch) => sketch_whole().map_or((single, sketch), |sketch| (whole, sketch)),
        Err(refusals) => {
            let sketch = sketch_whole().ok_or(refusals)?;
            (whole, sketch)
        }
    };
    inputs.iter_mut().for_each(|port| port.batch_axis = None);
    Ok(Batched { inputs, sketch, mixes: true })
}

/// Whether the model gives each member of a batch what the sketch `alone` gives it on the `single` inputs.
fn is_separable(importer: &Importer, single: &[Port], alone: &Sketch) -> bool {
    // Where only some inputs have a batch, the others belong to no one member.
    let free_axes = single.iter().filter(|port| port.batch_axis.is_some()).count();
    if free_axes < single.len() {
        return free_axes == 0;
    }
    // Three members tell the ends of a batch from its middle. A large model may have room only for two.
    let mut always_misfits = true;
    for members in [3, 2] {
        let grown = |port: &Port| port.with_shape(stacked(&port.shape, members));
        match importer.sketch(&single.iter().map(grown).collect::<Vec<_>>()) {
            Ok(Ok(together)) if values(&together) <= MAX_VALUES => return agree(single, alone, &together, members),
            Ok(Err(refusals)) => always_misfits &= refusals.has_misfit(),
            Ok(Ok(_)) | Err(_) => always_misfits = false,
        }
    }
    // Exporters often leave a batch of 1 in a constant. Such a model has no other meaning than one input at a time.
    always_misfits
}

/// The number of values in all tensors. A draft has no limit on it, and fingerprints take time for each.
fn values(sketch: &Sketch) -> usize {
    sketch.draft.nodes().iter().map(|node| node.shape.iter().product::<usize>()).sum()
}

/// Whether the outputs of `together` are those of `alone` for each of its `members`, stacked along the first axis.
fn agree(single: &[Port], alone: &Sketch, together: &Sketch, members: usize) -> bool {
    let is_stacked = |(one, all): (&[usize], &[usize])| stacked(one, members) == all;
    if alone.thresholds != together.thresholds || !alone.output_shapes().zip(together.output_shapes()).all(is_stacked) {
        return false;
    }
    let (Ok(one), Ok(all)) = (fingerprints(alone, inputs(single, 1)), fingerprints(together, inputs(single, members)))
    else {
        return false;
    };
    one.iter().zip(&all).all(|(one, all)| {
        let mut parts = all.chunks(one.len()).enumerate();
        parts.all(|(member, own)| own.iter().zip(one).all(|(own, first)| *own == first.for_member(member)))
    })
}

/// The fingerprints of each input, for a batch of `members`.
fn inputs(single: &[Port], members: usize) -> Vec<Vec<Print>> {
    let input = |(index, port): (usize, &Port)| {
        let values = |member| (0..port.size()).map(move |place| Print::input(index, place, member));
        (0..members).flat_map(values).collect()
    };
    single.iter().enumerate().map(input).collect()
}

/// The shape of `members` tensors of `shape`, joined along the first axis.
fn stacked(shape: &[usize], members: usize) -> Vec<usize> {
    match shape.split_first() {
        Some((first, rest)) => [&[members * first], rest].concat(),
        None => vec![members],
    }
}
