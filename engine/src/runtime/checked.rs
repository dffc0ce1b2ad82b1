//! One party's evaluation of a model on shares with MACs.

use futures::future::try_join_all;

use super::{limbs::Limbs, query::schedule};
use crate::{
    Model,
    protocol::{
        GateError, Material, Party, SUMS,
        checked::{self, Ends, Proof, Residues, Session, Tensor},
    },
    share::{Seed, Shares},
};

/// All that a party needs for one query under `checked`.
pub(crate) struct CheckedQuery {
    pub(crate) batch: usize,
    /// The material of each layer.
    pub(crate) material: Vec<Material>,
    /// It must be the same at every honest party, and unknown to the client.
    pub(crate) own_seed: Seed,
    /// This party's part of a sharing of zero, which keeps its residues from a client that has dealt.
    pub(crate) zero: Residues,
}

impl CheckedQuery {
    /// This party's reply to the client for the `masked` input, or `None` if it has seen that somebody cheats.
    pub(crate) async fn execute(
        mut self,
        model: &Model,
        party: &Party,
        masked: Shares,
        threads: usize,
    ) -> Result<Option<Shares>, GateError> {
        let graph = model.plan().graph();
        let manifest = model.manifest();
        let layers = manifest.layers();
        let of_ends = std::mem::take(&mut self.material[Ends::LAYER]);
        let (mut session, input) = Session::begin(party, of_ends, &self.own_seed, &model.digest(), &masked.0).await?;
        let coefficients = session.coefficients(manifest.gates().map(|(_, gate)| gate.watched()).max().unwrap_or(0));
        let mut values: Vec<Tensor> = layers.iter().map(|_| Tensor::default()).collect();
        for (plane, words) in input.0.into_iter().enumerate() {
            values.iter_mut().zip(graph.split_inputs(&words)).for_each(|(tensor, words)| tensor.0[plane] = words);
        }

        let mut alarms: Vec<Tensor> = layers.iter().map(|_| Tensor::default()).collect();
        let mut uses = graph.uses();
        for together in schedule(layers, graph.inputs().len()) {
            let runs = together.iter().map(|&index| {
                let material = std::mem::take(&mut self.material[index]);
                let mut context = session.context(party.in_layer(index), material, &coefficients, self.batch);
                let inputs: Vec<&Tensor> = graph.nodes()[index].inputs.iter().map(|&input| &values[input]).collect();
                let addend_factors = session.addend_factors();
                async move {
                    let linear = model.program().linear[index].as_ref();
                    let taps = |plane: &[u64]| linear.map(|taps| taps.apply(&[plane], false)).unwrap_or_default();
                    let output = match layers[index].gate {
                        Some(gate) => gate.run_checked(&mut context, &inputs, taps).await?,
                        None => apply_linear(model, index, &inputs, addend_factors, threads)?,
                    };
                    Ok::<_, GateError>((output, context.finish()))
                }
            });
            for (&index, (output, (alarm, ledger))) in together.iter().zip(try_join_all(runs).await?) {
                values[index] = output;
                alarms[index] = alarm;
                session.record(ledger);
                for &input in &graph.nodes()[index].inputs {
                    uses[input] -= 1;
                    if uses[input] == 0 {
                        values[input] = Tensor::default();
                    }
                }
            }
        }

        // Each input's outputs are followed by the alarm sums of each gate, as under `sealed`.
        let outputs = graph.outputs().iter().map(|&output| (&values[output], graph.nodes()[output].len()));
        let parts: Vec<(&Tensor, usize)> =
            outputs.chain(manifest.gates().map(|(layer, _)| (&alarms[layer], SUMS))).collect();
        let answer = Tensor(std::array::from_fn(|plane| {
            let of_item =
                |item: usize| parts.iter().flat_map(move |&(part, size)| &part.0[plane][item * size..][..size]);
            (0..self.batch).flat_map(of_item).copied().collect()
        }));
        let dither = session.dither();
        let finished = session.finish(&party.in_layer(layers.len() - 1), answer).await?;
        Ok(finished.map(|(masked, mut proof): (Vec<u64>, Proof)| {
            let mut reply = Shares(masked);
            manifest.dither_outputs(&mut reply, dither);
            manifest.round_outputs(&mut reply);
            proof.residues = proof.residues.plus(self.zero);
            reply.0.extend_from_slice(bytemuck::cast_slice(&[proof]));
            reply
        }))
    }
}

/// Applies the linear layer at `index` to the values and to the MACs.
fn apply_linear(
    model: &Model,
    index: usize,
    inputs: &[&Tensor],
    addend_factors: [u128; 2],
    threads: usize,
) -> Result<Tensor, GateError> {
    let program = model.program();
    let ring_bits = checked::opened_bits(model.plan().ring(index));
    let limbs =
        program.linear[index].as_ref().and_then(|linear| Limbs::new(linear, *program.gain_bits.get(index)?, ring_bits));
    let limbs = limbs.ok_or_else(|| GateError::new("a layer's weights are too large for the protocol checked"))?;
    let [[a, b], [c, d]] = [0, 1].map(|half| {
        let words: Vec<_> = inputs.iter().map(|input| [&input.0[2 * half][..], &input.0[2 * half + 1][..]]).collect();
        limbs.apply(&words, addend_factors[half], threads)
    });
    Ok(Tensor([a, b, c, d]))
}
