//! One party's evaluation of a model on shares.

use futures::future::try_join_all;

use crate::{
    Layer, Model, Protocol,
    protocol::{Alarm, Coefficients, Context, GateError, Material, Party, SUMS},
    share::{Seed, Shares},
};

/// What a party prepares for one query before any input arrives.
pub(crate) struct Query {
    protocol: Protocol,
    batch: usize,
    /// The material of each layer.
    material: Vec<Material>,
    coefficients: Coefficients,
}

impl Query {
    /// The alarm's coefficients are drawn from `seed`, which must be the same at every party.
    pub(crate) fn new(model: &Model, protocol: Protocol, batch: usize, material: Vec<Material>, seed: &Seed) -> Self {
        let watched = model.manifest().gates().map(|(_, gate)| gate.watched()).max().unwrap_or(0);
        Self { protocol, batch, material, coefficients: Coefficients::new(seed, watched) }
    }

    /// Shares of each evaluation's answer: its outputs, then each gate's alarm sums.
    pub(crate) async fn execute(
        mut self,
        model: &Model,
        party: &Party,
        input: Shares,
        threads: usize,
    ) -> Result<Shares, GateError> {
        let graph = model.plan().graph();
        let layers = model.manifest().layers();
        let program = model.program();
        // Shares of a secret bias are added by every party, and a public one by the leader.
        let adds_bias = party.leads() || model.manifest().has_secret_weights();

        let mut values: Vec<Shares> = graph.split_inputs(&input.0).into_iter().map(Shares).collect();
        drop(input);
        values.resize(layers.len(), Shares::default());
        let mut uses = graph.uses();
        let mut alarms = vec![Vec::new(); layers.len()];
        for together in schedule(layers, graph.inputs().len()) {
            let runs = together.iter().map(|&index| {
                let mut context = Context {
                    party: party.in_layer(index),
                    material: std::mem::take(&mut self.material[index]),
                    alarm: Alarm::new(&self.coefficients, self.batch),
                };
                let inputs: Vec<&Shares> = graph.nodes()[index].inputs.iter().map(|&input| &values[input]).collect();
                let linear = move |inputs: &[&[u64]]| {
                    let linear = program.linear[index].as_ref();
                    linear.map(|linear| linear.apply_on(threads, inputs, adds_bias)).unwrap_or_default()
                };
                async move {
                    let output = match layers[index].gate {
                        Some(gate) => gate.run(self.protocol, &mut context, &inputs, |x| linear(&[x])).await?,
                        None => Shares(linear(&inputs.iter().map(|x| &x.0[..]).collect::<Vec<_>>())),
                    };
                    Ok::<_, GateError>((output, context.alarm.finish()))
                }
            });
            for (&index, outcome) in together.iter().zip(try_join_all(runs).await?) {
                (values[index], alarms[index]) = outcome;
                for &input in &graph.nodes()[index].inputs {
                    uses[input] -= 1;
                    if uses[input] == 0 {
                        values[input] = Shares::default();
                    }
                }
            }
        }

        let mut answers = Vec::with_capacity(self.batch * model.manifest().answer_size());
        for item in 0..self.batch {
            for &output in graph.outputs() {
                let size = graph.nodes()[output].len();
                answers.extend(&values[output].0[item * size..][..size]);
            }
            for (layer, _) in model.manifest().gates() {
                answers.extend(&alarms[layer][item * SUMS..][..SUMS]);
            }
        }
        Ok(Shares(answers))
    }
}

/// The layers from `first` on in the order of their evaluation, in groups that run together.
///
/// The gates of a stage share their rounds. Each linear layer runs alone, as it may read the one before.
fn schedule(layers: &[Layer], first: usize) -> Vec<Vec<usize>> {
    let turn = |&index: &usize| (layers[index].stage, layers[index].gate.is_none());
    let mut order: Vec<usize> = (first..layers.len()).collect();
    order.sort_by_key(turn);
    order.chunk_by(|a, b| turn(a) == turn(b) && layers[*a].gate.is_some()).map(<[usize]>::to_vec).collect()
}
