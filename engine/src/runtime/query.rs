//! One party's evaluation of a model on shares.

use futures::future::try_join_all;
use tokio::sync::mpsc;

use crate::{
    Layer, Manifest, Model, Protocol,
    protocol::{Alarm, Coefficients, Context, GateError, Guard, Material, Party, Released, SUMS},
    share::{Seed, Shares},
};

/// All that a party needs for one query besides its input.
pub(crate) struct Query {
    protocol: Protocol,
    batch: usize,
    /// The material of each layer.
    material: Vec<Material>,
    /// Where the material of a streamed query arrives, in the sequence of [`Manifest::stages`].
    stages: Option<mpsc::Receiver<Stage>>,
    coefficients: Coefficients,
    guard_seed: Seed,
}

/// The material of the layers that run together, each with its layer's number.
pub(crate) type Stage = Vec<(usize, Material)>;

/// Why a party could not evaluate a model.
#[derive(Debug)]
pub(crate) enum QueryError {
    Gate(GateError),
    /// The material of a streamed query stopped coming.
    Starved,
}

impl From<GateError> for QueryError {
    fn from(error: GateError) -> Self {
        Self::Gate(error)
    }
}

impl Query {
    /// The alarm's coefficients are drawn from `seed`, which must be the same at every party and unknown to the client.
    pub(crate) fn new(model: &Model, protocol: Protocol, batch: usize, material: Vec<Material>, seed: &Seed) -> Self {
        let watched = model.manifest().gates().map(|(_, gate)| gate.watched()).max().unwrap_or(0);
        let coefficients = Coefficients::new(seed, watched);
        Self { protocol, batch, material, stages: None, coefficients, guard_seed: seed.derived() }
    }

    /// The same query, with its material still to come from `stages`.
    pub(crate) fn streamed(self, stages: mpsc::Receiver<Stage>) -> Self {
        Self { stages: Some(stages), ..self }
    }

    /// Waits for the material of the next stage, if the query is streamed.
    async fn fetch_stage(&mut self) -> Result<(), QueryError> {
        if let Some(stages) = &mut self.stages {
            for (layer, material) in stages.recv().await.ok_or(QueryError::Starved)? {
                self.material[layer].append(material);
            }
        }
        Ok(())
    }

    /// Shares of each evaluation's answer: its outputs, then each gate's alarm sums or a guard's one bit.
    pub(crate) async fn execute(
        mut self,
        model: &Model,
        party: &Party,
        input: Shares,
        threads: usize,
    ) -> Result<Shares, QueryError> {
        let graph = model.plan().graph();
        let layers = model.manifest().layers();
        let program = model.program();
        // Shares of a secret bias are added by every party, and a public one by the leader.
        let adds_bias = party.leads() || model.manifest().has_secret_weights();

        let mut values: Vec<Shares> = graph.split_inputs(&input.0).into_iter().map(Shares).collect();
        drop(input);
        let guard = model.manifest().guard();
        let mut guarding = guard.as_ref().map(|guard| guard.begin(self.batch, &self.guard_seed));
        if let Some(guarding) = &mut guarding {
            self.fetch_stage().await?;
            guarding.supply(std::mem::take(&mut self.material[Guard::LAYER]));
            values = guarding.admit(party, values).await?;
        }
        values.resize(layers.len(), Shares::default());
        let mut uses = graph.uses();
        let mut alarms = vec![Vec::new(); layers.len()];
        for together in schedule(layers, graph.inputs().len()) {
            if layers[together[0]].gate.is_some() {
                self.fetch_stage().await?;
            }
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

        let mut outputs = Shares::default();
        for item in 0..self.batch {
            for &output in graph.outputs() {
                let size = graph.nodes()[output].len();
                outputs.0.extend(&values[output].0[item * size..][..size]);
            }
        }
        Ok(match guarding {
            Some(mut guarding) => {
                self.fetch_stage().await?;
                guarding.supply(std::mem::take(&mut self.material[Guard::LAYER]));
                let released = guarding.release(&party.in_layer(layers.len() - 1), outputs, &alarms).await?;
                guarded_answers(model.manifest(), &released)
            }
            None => answers(model.manifest(), &outputs, &alarms),
        })
    }
}

/// Each input's outputs, followed by the alarm sums of each gate.
fn answers(manifest: &Manifest, outputs: &Shares, alarms: &[Vec<u64>]) -> Shares {
    let mut answers = Vec::new();
    for (item, outputs) in outputs.0.chunks(manifest.interface().answered_size()).enumerate() {
        answers.extend(outputs);
        for (layer, _) in manifest.gates() {
            answers.extend(&alarms[layer][item * SUMS..][..SUMS]);
        }
    }
    Shares(answers)
}

/// The same layout with the one bit in the place of every sum, so that a client which knows of no guard sees the alarm.
fn guarded_answers(manifest: &Manifest, released: &Released) -> Shares {
    let size = manifest.interface().answered_size();
    let sums = manifest.answer_size() - size;
    let mut answers = Vec::new();
    for (outputs, &alarm) in released.outputs.0.chunks(size).zip(&released.alarms.0) {
        // A model without a gate has no sums. Its alarm is an output that every client finds out of range.
        let signal = if sums == 0 { alarm << 62 } else { 0 };
        answers.extend(outputs.iter().map(|output| output.wrapping_add(signal)));
        answers.extend(std::iter::repeat_n(alarm, sums));
    }
    Shares(answers)
}

/// The layers from `first` on in the order of their evaluation, in groups that run together.
///
/// The gates of a stage share their rounds. Each linear layer runs alone, as it may read the one before.
pub(super) fn schedule(layers: &[Layer], first: usize) -> Vec<Vec<usize>> {
    let turn = |&index: &usize| (layers[index].stage, layers[index].gate.is_none());
    let mut order: Vec<usize> = (first..layers.len()).collect();
    order.sort_by_key(turn);
    order.chunk_by(|a, b| turn(a) == turn(b) && layers[*a].gate.is_some()).map(<[usize]>::to_vec).collect()
}
