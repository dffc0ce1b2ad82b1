//! One party's evaluation of a model on shares.

use futures::future::try_join_all;

use super::Model;
use crate::{
    Protocol,
    protocol::{Alarm, Coefficients, Context, GateError, Material, Party, SUMS},
    share::{Seed, Shares},
};

/// What a party prepares for one query before any input arrives.
pub(crate) struct Query {
    protocol: Protocol,
    batch: usize,
    /// For each layer.
    material: Vec<Material>,
    coins: Coefficients,
}

impl Query {
    /// `coins` is public, and the same at every party.
    pub(crate) fn new(model: &Model, protocol: Protocol, batch: usize, material: Vec<Material>, coins: &Seed) -> Self {
        let watched = model.manifest().gates().map(|(_, gate)| gate.watched()).max().unwrap_or(0);
        Self { protocol, batch, material, coins: Coefficients::new(coins, watched) }
    }

    /// Shares of each input's answer: its output, then each gate's alarm sums.
    pub(crate) async fn execute(
        mut self,
        model: &Model,
        party: &Party,
        input: Shares,
        threads: usize,
    ) -> Result<Shares, GateError> {
        let (nodes, layers) = (model.graph.nodes(), model.manifest().layers());
        let mut schedule: Vec<usize> = (1..layers.len()).collect();
        let step = |&index: &usize| (layers[index].stage, layers[index].gate.is_none());
        schedule.sort_by_key(step);

        let (mut values, mut uses) = (vec![Shares::default(); layers.len()], model.graph.uses());
        let mut alarms = vec![Vec::new(); layers.len()];
        values[0] = input;
        // The gates of a stage run together. Each linear layer runs alone, as it may read the one before.
        for together in schedule.chunk_by(|a, b| step(a) == step(b) && layers[*a].gate.is_some()) {
            let runs = together.iter().map(|&index| {
                let material = std::mem::take(&mut self.material[index]);
                let mut context =
                    Context { party: party.in_layer(index), material, alarm: Alarm::new(&self.coins, self.batch) };
                let inputs: Vec<&Shares> = nodes[index].inputs.iter().map(|&input| &values[input]).collect();
                async move {
                    // Shares of a secret bias are added by every party, and a public one by the leader.
                    let adds_bias = party.leads() || model.manifest().has_secret_weights();
                    let linear = |inputs: &[&[u64]]| {
                        model.linear[index]
                            .as_ref()
                            .map(|linear| linear.apply_on(threads, inputs, adds_bias))
                            .unwrap_or_default()
                    };
                    let output = match layers[index].gate {
                        Some(gate) => gate.run(self.protocol, &mut context, &inputs, |x| linear(&[x])).await?,
                        None => Shares(linear(&inputs.iter().map(|x| &x.0[..]).collect::<Vec<_>>())),
                    };
                    Ok((output, context.alarm.finish()))
                }
            });
            for (&index, outcome) in together.iter().zip(try_join_all(runs).await?) {
                (values[index], alarms[index]) = outcome;
                for &input in &nodes[index].inputs {
                    uses[input] -= 1;
                    if uses[input] == 0 {
                        values[input] = Shares::default();
                    }
                }
            }
        }

        let (output, mut answers) = (&values[layers.len() - 1].0, Vec::new());
        for (input, output) in output.chunks(output.len() / self.batch).enumerate() {
            answers.extend(output);
            model.manifest().gates().for_each(|(layer, _)| answers.extend(&alarms[layer][input * SUMS..][..SUMS]));
        }
        Ok(Shares(answers))
    }
}
